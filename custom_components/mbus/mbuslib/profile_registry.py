"""Selects a meter's profile, and converts a readout's telegrams to readings by it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import StrEnum
from functools import lru_cache
from importlib.resources import files
from typing import ClassVar, NamedTuple, Self

from . import profiles
from .decoding.faults import decode_fault_flags, get_telegram_faults
from .decoding.meaning import RecordMeaning, read_context
from .decoding.plan import (
    DecodingPlan,
    DecodingPlanCache,
    build_unique_keys,
    filter_readable_meanings,
)
from .decoding.profile import Profile, collect_records
from .decoding.profile_document import MAX_PROFILE_BYTES
from .decoding.profile_editor import parse_meter_profile
from .decoding.profile_parser import parse_profile
from .decoding.profile_rules import (
    ProfileKey,
    ProfileTables,
    TableProfile,
    get_profile_key,
)
from .decoding.reading import Interpretation, Measurand, Reading
from .profiles.abb import AbbSeries, DeltaMeter
from .profiles.saia_burgess import SaiaBurgess
from .protocol.address import SecondaryAddress
from .protocol.media import GATEWAY_MEDIA, MEDIUM_UNKNOWN
from .protocol.quantity import Quantity
from .protocol.readout import Readout
from .protocol.records import RecordHeader
from .protocol.telegram import Telegram


def apply_profile_to_telegrams(
    telegrams: Sequence[Telegram], profile: Profile, plans: DecodingPlanCache
) -> Interpretation:
    """Interpret `telegrams` with `profile`, reusing a plan from `plans`."""
    faults = [
        fault
        for telegram in telegrams
        for fault in get_telegram_faults(telegram, profile.status_bits)
    ]
    if not profile.is_ready():
        fault_keys = tuple(dict.fromkeys(faults or ["no_values"]))
        record_keys = (None,) * len(collect_records(telegrams))
        return Interpretation(
            profile.get_model(), False, {}, fault_keys, record_keys=record_keys
        )

    # A meter that ignores an extra request may repeat its previous telegram.
    distinct_telegrams = {telegram.layout: telegram for telegram in telegrams}.values()
    records = collect_records(distinct_telegrams)
    headers: tuple[RecordHeader, ...] = ()
    for telegram in distinct_telegrams:
        headers += telegram.headers
    is_truncated = any(
        telegram.more_follows or telegram.error for telegram in telegrams[-1:]
    )
    plan = plans.get(profile, read_context(records, is_truncated=is_truncated), headers)

    readings = {
        decoder.measurand.key: decoder.decode_reading(records[decoder.index].data)
        for decoder in plan.decoders
    }
    faults += _collect_flag_faults(plan, profile, readings)
    for fault, key in plan.invalidated_keys:
        if fault in faults:
            readings[key] = replace(readings[key], value=None, alternatives=())
    for measurand in plan.sums:
        readings[measurand.key] = _sum_parts(measurand, readings)

    has_manufacturer_data = any(telegram.manufacturer_data for telegram in telegrams)
    if not plan.is_explained and (readings or has_manufacturer_data):
        faults.append("manufacturer_data_only")
    elif not readings and not faults and profile.medium not in GATEWAY_MEDIA:
        faults.append("no_values")
    tariff = readings.get(Quantity.ACTIVE_TARIFF)
    version = (
        None if plan.firmware_index is None else records[plan.firmware_index].value
    )
    notices = dict.fromkeys(f for f in faults if f in profile.get_notices())
    return Interpretation(
        plan.model,
        bool(records) or has_manufacturer_data,
        readings,
        tuple(dict.fromkeys(fault for fault in faults if fault not in notices)),
        None if version is None else str(version),
        readings[plan.main_key] if plan.main_key else None,
        int(tariff.value) if tariff and isinstance(tariff.value, Decimal) else None,
        plan.record_keys if len(telegrams) == 1 else _get_record_keys(telegrams, plan),
        plan,
        profile.get_energy_ratio(),
        tuple(notices),
    )


def _get_record_keys(
    telegrams: Sequence[Telegram], plan: DecodingPlan
) -> tuple[str | None, ...]:
    """Return the key that `plan` gives each record of `telegrams`.

    A repeated telegram has the keys of its first occurrence.
    """
    keys, start = {}, 0
    for telegram in telegrams:
        if telegram.layout not in keys:
            keys[telegram.layout] = plan.record_keys[
                start : start + len(telegram.records)
            ]
            start += len(telegram.records)
    return tuple(key for telegram in telegrams for key in keys[telegram.layout])


def _sum_parts(measurand: Measurand, readings: dict[str, Reading]) -> Reading:
    """Return the reading of `measurand`: the sum of its parts in `readings`."""
    parts = [readings[key] for key in measurand.parts]
    values = [part.value for part in parts if isinstance(part.value, Decimal)]
    total = sum(values, Decimal(0)) if len(values) == len(parts) else None
    resolution = min(
        (part.resolution for part in parts if part.resolution), default=None
    )
    # Only one tariff counts at a time, and only the parts roll over.
    return Reading(measurand, total, resolution, (), parts[0].max_rate)


def _collect_flag_faults(
    plan: DecodingPlan, profile: Profile, readings: dict[str, Reading]
) -> list[str]:
    """Return the faults in the error and warning flags among `readings`."""
    faults = []
    for key, table in plan.flags:
        flags = readings[key].value
        if not flags or not isinstance(flags, Decimal):
            continue
        if table is not None:
            faults += decode_fault_flags(int(flags), table)
        elif readings[key].measurand.quantity is Quantity.WARNING_FLAGS:
            faults.append("warning_flags")
        else:
            faults += profile.decode_error_flags(int(flags))
    return faults


# For what a table cannot express. The first that recognizes a meter decodes it.
PYTHON_PROFILES: tuple[type[Profile], ...] = (SaiaBurgess, DeltaMeter, AbbSeries)

# Read on import, which Home Assistant does outside its event loop.
BUILTIN_TABLES: ProfileTables = tuple(
    table
    for file in sorted(files(profiles).iterdir(), key=lambda file: file.name)
    if file.name.endswith(".yaml") and not file.name.startswith(".")
    for table in parse_profile(file.read_bytes(), file.name)
)


class RuleOrigin(StrEnum):
    """Where a rule comes from."""

    PYTHON = "python"
    SHIPPED = "shipped"
    USER = "user"
    EXPLANATION = "explanation"


class RuleLocation(NamedTuple):
    """Where a rule is defined."""

    origin: RuleOrigin
    file: str = ""
    line: int = 0


@dataclass(frozen=True, slots=True)
class ProfileFile:
    """A parsed YAML profile. `ProfileFile()` matches no meter."""

    MAX_BYTES: ClassVar[int] = MAX_PROFILE_BYTES

    tables: ProfileTables = ()

    @classmethod
    def parse(cls, data: bytes, file_name: str = "") -> Self:
        """Parse `data`, or raise `ProfileError`."""
        return cls(parse_profile(data, file_name))

    @property
    def rule_lines(self) -> set[int]:
        """The line numbers of all rules."""
        return {rule.line for table in self.tables for rule in table.rules}

    def matches_manufacturer(self, address: SecondaryAddress | None) -> bool:
        """Return whether any `maker` in the file is the manufacturer in `address`."""
        code = get_profile_key(address).manufacturer_code
        return any(
            code in table.match_criteria.get("maker", ()) for table in self.tables
        )

    def find_matching_rule_lines(
        self, address: SecondaryAddress | None, readout: Readout | None
    ) -> set[int] | None:
        """Return the line numbers of the rules that match a record of `readout`.

        None if the file does not apply to the meter at `address`. Without a `readout`
        no rule can be excluded, so all lines are returned.
        """
        tables = [
            table
            for table in self.tables
            if table.matches_key(get_profile_key(address))
            and (readout is None or table.matches_telegram(readout.telegrams[0]))
        ]
        if not tables:
            return None
        if readout is None:
            return self.rule_lines
        headers = _get_distinct_headers(readout.all_telegrams)
        return {
            rule.line
            for table in tables
            for rule in table.rules
            if rule.when.find_matching_indexes(headers)
        }


type RecordMeanings = Sequence[RecordMeaning | None]
type ReviseMeanings = Callable[
    [str | None, int, int, RecordMeanings, RecordMeanings], RecordMeanings
]
"""Takes the manufacturer code, medium, version, standard and shipped meanings."""


class ProfileRegistry:
    """The shipped profiles, overridden by `user_profiles` in their order."""

    def __init__(self, user_profiles: Iterable[ProfileFile] = ()) -> None:
        self._plans = DecodingPlanCache()
        self.set_user_profiles(user_profiles)

    def set_user_profiles(self, user_profiles: Iterable[ProfileFile]) -> None:
        """Replace the user profiles with `user_profiles`."""
        user_tables = [table for file in user_profiles for table in file.tables]

        @lru_cache(maxsize=256)
        def find_tables(key: ProfileKey) -> tuple[ProfileTables, ProfileTables]:
            return (
                tuple(table for table in BUILTIN_TABLES if table.matches_key(key)),
                tuple(table for table in user_tables if table.matches_key(key)),
            )

        self._find_tables = find_tables

    def get_user_tables(self, address: SecondaryAddress | None) -> ProfileTables:
        """Return the user's tables that may apply to the meter at `address`."""
        return self._find_tables(get_profile_key(address))[1]

    def interpret(
        self, telegrams: Sequence[Telegram], meter_profile: str = ""
    ) -> Interpretation:
        """Interpret a whole readout, or its first telegram alone. Never raises.

        `meter_profile` is the YAML of a profile for this meter, which overrides all.
        """
        profile = self._select_profile(telegrams, meter_profile)
        return apply_profile_to_telegrams(telegrams, profile, self._plans)

    def trace_rules(
        self, telegrams: Sequence[Telegram], meter_profile: str = ""
    ) -> list[list[RuleLocation]]:
        """Return the matching rules for each record. The last rule takes precedence."""
        profile = self._select_profile(telegrams, meter_profile)
        headers = _get_distinct_headers(telegrams)
        base = profile.base if isinstance(profile, TableProfile) else profile
        standard = Profile(base.manufacturer_code, base.medium).get_meanings(headers)
        locations = [
            [RuleLocation(RuleOrigin.PYTHON)] * (meaning != standard_meaning)
            for meaning, standard_meaning in zip(
                base.get_meanings(headers), standard, strict=True
            )
        ]
        if isinstance(profile, TableProfile):
            for table in profile.builtin_tables + profile.user_tables:
                origin = RuleOrigin.USER if table.file else RuleOrigin.EXPLANATION
                origin = (
                    RuleOrigin.SHIPPED if table in profile.builtin_tables else origin
                )
                for rule in table.rules:
                    for index in rule.when.find_matching_indexes(headers):
                        locations[index].append(
                            RuleLocation(origin, table.file, rule.line)
                        )
        # A repeated telegram has the rules of its first occurrence.
        remaining_locations, by_layout = iter(locations), {}
        for telegram in telegrams:
            if telegram.layout not in by_layout:
                by_layout[telegram.layout] = [
                    next(remaining_locations) for _ in telegram.records
                ]
        return [
            list(dict.fromkeys(rules))
            for telegram in telegrams
            for rules in by_layout[telegram.layout]
        ]

    def build_revised_keys(
        self, telegrams: Sequence[Telegram], revise: ReviseMeanings
    ) -> dict[str, str]:
        """Return each reading's key by its `Measurand.record`, without user rules.

        If shipped tables apply, `revise` chooses each record's meaning. So a caller
        can reproduce keys that it has stored under other tables.
        """
        headers = _get_distinct_headers(telegrams)
        profile = self._select_profile(telegrams, "")
        base = profile.base if isinstance(profile, TableProfile) else profile
        meanings: RecordMeanings = base.get_meanings(headers)
        if isinstance(profile, TableProfile) and profile.builtin_tables:
            shipped = replace(profile, user_tables=()).get_meanings(headers)
            version = get_profile_key(telegrams[0].secondary).version
            meanings = revise(
                base.manufacturer_code, base.medium, version, meanings, shipped
            )
        records = build_unique_keys(
            dict(enumerate(map(RecordMeaning.from_header, headers)))
        )
        keys = build_unique_keys(filter_readable_meanings(meanings))
        return {records[index]: key for index, key in keys.items()}

    def _select_profile(
        self, telegrams: Sequence[Telegram], meter_profile: str
    ) -> Profile:
        """Layer the user's tables, then `meter_profile`, over the shipped profile."""
        if not telegrams:
            return Profile(None, MEDIUM_UNKNOWN)
        first = telegrams[0]
        key = get_profile_key(first.secondary)
        builtin, user = self._find_tables(key)
        for candidate in PYTHON_PROFILES if first.secondary else ():
            if profile := candidate.recognize(
                key.manufacturer_code, key.medium, telegrams
            ):
                builtin = ()
                break
        else:
            profile = Profile(key.manufacturer_code, key.medium)
        user += tuple(
            table
            for table in parse_meter_profile(meter_profile)
            if table.matches_key(key)
        )
        builtin, user = (
            tuple(table for table in tables if table.matches_telegram(first))
            for tables in (builtin, user)
        )
        if builtin or user:
            return TableProfile.from_tables(profile, builtin, user, first)
        return profile


def _get_distinct_headers(telegrams: Sequence[Telegram]) -> list[RecordHeader]:
    distinct_telegrams = {telegram.layout: telegram for telegram in telegrams}.values()
    return [header for telegram in distinct_telegrams for header in telegram.headers]
