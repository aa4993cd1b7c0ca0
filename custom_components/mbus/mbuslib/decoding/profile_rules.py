"""Profile rules and tables, and `TableProfile`, which decodes a meter with them.

A rule selects records and assigns their meaning. A table holds the rules and properties
of the meters that it matches.
"""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import lru_cache, partial
from typing import Any, NamedTuple, override

from ..protocol.address import SecondaryAddress
from ..protocol.datatypes import (
    INTEGER_CODINGS,
    REAL_CODING,
    FieldParser,
    RawValue,
    read_bits,
)
from ..protocol.media import MEDIUM_UNKNOWN
from ..protocol.quantity import Quantity
from ..protocol.records import RecordHeader
from ..protocol.telegram import Telegram
from ..protocol.vif import ONE, VIFE_MANUFACTURER, Modifier, ModifierEffect
from .faults import FaultBits
from .manufacturers import resolve_manufacturer_code
from .meaning import RecordMeaning, build_key, read_tariff_or_quadrant
from .profile import Profile
from .reading import MeterModel
from .units import FLAG_QUANTITIES, QUANTITY_UNITS

type RuleAssignments = Mapping[str, Any]
"""The parsed values of the keys under `then`."""

_EXTENSION_BIT = 0x80
# Scaled units, each with the sensor's base unit and the factor to convert to it.
SCALED_UNITS = {
    **{
        f"{m}{u}": (f"k{u}", f)
        for u in ("Wh", "varh", "VAh")
        for m, f in (("", ONE / 1000), ("M", ONE * 1000))
    },
    **{f"k{unit}": (unit, ONE * 1000) for unit in ("W", "var", "VA")},
    **{f"m{unit}": (unit, ONE / 1000) for unit in ("V", "A", "Hz")},
    "MJ": ("GJ", ONE / 1000),
    "L": ("m³", ONE / 1000),
    "L/h": ("m³/h", ONE / 1000),
}
# With one of these keys, a rule explains the header fields that it matched.
_EXPLAINING_KEYS = frozenset(
    (
        "quantity",
        "direction",
        "phase",
        "tariff",
        "channel",
        "input",
        "detail",
        "partial",
    )
)
_NUMBERED_FIELDS = ("subunit", "tariff", "storage")
_MEANING_FIELDS_BY_KEY = {
    **{key: key for key in ("direction", "phase", "tariff", "storage", "function")},
    "channel": "subunit",
    "input": "pulse_input",
    "medium": "medium",
    "kind": "kind",
    "name": "label",
    "inferred": "is_inferred",
    "unexplained": "is_guess",
    "faults": "faults",
    "missing_during": "invalidating_faults",
}
# These assignments are discarded when a later rule assigns a quantity.
_QUANTITY_DEPENDENT_KEYS = (
    "unit",
    "factor",
    "offset",
    "partial",
    "kind",
    "inferred",
    "faults",
    "format",
)

_DIRECTIONS = {"forward": "import", "backward": "export"}
_HEADER_FIELD_GETTERS: dict[str, Callable[[RecordHeader], object]] = {
    "header": lambda header: header.raw,
    "quantity": lambda header: header.info.quantity,
    "subunit": lambda header: header.subunit,
    "tariff": lambda header: header.tariff,
    "storage": lambda header: header.storage,
    "function": lambda header: header.function,
    "direction": lambda header: _DIRECTIONS.get(
        header.info.direction or "", header.info.direction
    ),
    "phase": lambda header: header.info.phase,
    "scale": lambda header: header.info.factor,
    "text": lambda header: header.info.text.lower(),
}


def split_code_groups(codes: bytes | None) -> tuple[bytes, ...]:
    """Return the groups of `codes` that follow each FF, with their extension bits.

    So `80 FF 00` differs from `00 FF 80`.
    """
    if codes is None:
        return ()
    encoded = bytes(code | _EXTENSION_BIT for code in codes[:-1]) + codes[-1:]
    return tuple(encoded.split(bytes([VIFE_MANUFACTURER | _EXTENSION_BIT])))


@dataclass(frozen=True, slots=True)
class RuleCondition:
    """Matches records as the meter sends them, regardless of other rules."""

    allowed_values: Mapping[str, Container[object]]
    codes: tuple[tuple[bytes, ...], ...] = ()
    """The record must have all groups of one of these."""
    order: tuple[int, ...] = ()
    """The positions to select among the otherwise matching records, from 1."""
    count: tuple[int, ...] = ()
    """The required number of otherwise matching records."""

    def find_matching_indexes(self, headers: Sequence[RecordHeader]) -> list[int]:
        """Return the indexes of the matching `headers`."""
        indexes = list(range(len(headers)))
        for field_name, allowed in self.allowed_values.items():
            indexes = [
                index
                for index in indexes
                if _HEADER_FIELD_GETTERS[field_name](headers[index]) in allowed
            ]
        if self.codes:
            indexes = [
                index
                for index in indexes
                if self.match_code_groups(headers[index]) is not None
            ]
        if self.count and len(indexes) not in self.count:
            return []
        return [
            index
            for position, index in enumerate(indexes, 1)
            if not self.order or position in self.order
        ]

    def match_code_groups(self, header: RecordHeader) -> tuple[bytes, ...] | None:
        """Return the code groups by which `header` matches, or None."""
        record_groups = split_code_groups(header.info.manufacturer_codes)
        if "header" in self.allowed_values and not self.codes:
            return record_groups
        for groups in self.codes:
            if set(groups) <= set(record_groups) and bool(groups) == bool(
                record_groups
            ):
                return groups
        return None


@dataclass(frozen=True, slots=True)
class RecordRule:
    """An item of a profile's `rules`."""

    when: RuleCondition
    then: RuleAssignments
    line: int


def apply_rules(
    rules: Sequence[RecordRule],
    headers: Sequence[RecordHeader],
    meanings: Sequence[RecordMeaning | None],
) -> list[RecordMeaning | None]:
    """Return `meanings` with all matching `rules` applied; a later rule overrides."""
    rules_by_index: dict[int, list[RecordRule]] = {}
    for rule in rules:
        for index in rule.when.find_matching_indexes(headers):
            rules_by_index.setdefault(index, []).append(rule)
    return [
        _apply_record_rules(rules_by_index[index], headers[index], meaning)
        if index in rules_by_index
        else meaning
        for index, meaning in enumerate(meanings)
    ]


def _apply_record_rules(
    rules: list[RecordRule], header: RecordHeader, base_meaning: RecordMeaning | None
) -> RecordMeaning | None:
    assignments: dict[str, Any] = {"ignore": base_meaning is None}
    meaning = base_meaning or RecordMeaning.from_header(header)
    unexplained_groups = set(split_code_groups(header.info.manufacturer_codes))
    for rule in rules:
        when, then = rule.when, rule.then
        if "quantity" in then:
            assignments = {
                key: assignments[key]
                for key in assignments
                if key not in _QUANTITY_DEPENDENT_KEYS
            }
        if not _EXPLAINING_KEYS.isdisjoint(then):
            matches_whole_header = "header" in when.allowed_values
            cleared_fields: dict[str, Any] = {
                name: 0
                for name in _NUMBERED_FIELDS
                if matches_whole_header or name in when.allowed_values
            }
            if "text" in when.allowed_values or (
                matches_whole_header and "quantity" in then
            ):
                cleared_fields |= {"text": "", "reserved": b""}
            unexplained_groups -= set(when.match_code_groups(header) or ())
            if not unexplained_groups:
                cleared_fields["codes"] = None
            meaning = replace(meaning, **cleared_fields)
            assignments |= {"ignore": False, "unexplained": False}
            if when.order or "channel" in then or "tariff" in then:
                meaning = replace(meaning, is_confirmed=True)
        assignments |= then
    return (
        None
        if assignments["ignore"]
        else _apply_assignments(meaning, header, assignments)
    )


def _apply_assignments(
    meaning: RecordMeaning, header: RecordHeader, assignments: RuleAssignments
) -> RecordMeaning:
    fields = {
        field: assignments[key]
        for key, field in _MEANING_FIELDS_BY_KEY.items()
        if key in assignments
    }
    meaning = replace(meaning, **fields)
    if "detail" in assignments:
        header_modifiers = [
            modifier
            for modifier in meaning.modifiers
            if modifier in header.info.modifiers
        ]
        detail_modifiers = [
            Modifier((detail,), ModifierEffect.VARIANT)
            for detail in assignments["detail"]
            if detail
        ]
        meaning = replace(meaning, modifiers=(*header_modifiers, *detail_modifiers))
    if not {"quantity", "unit", "factor"}.isdisjoint(assignments):
        meaning = _apply_quantity_and_unit(meaning, header, assignments)
    if "offset" in assignments:
        _, step = SCALED_UNITS.get(assignments.get("unit", ""), ("", ONE))
        meaning = replace(meaning, offset=assignments["offset"] * step)
    if assignments.get("partial"):
        meaning = meaning.as_partial()
    read = meaning.read
    if meaning.quantity in FLAG_QUANTITIES and meaning.coding in INTEGER_CODINGS:
        read = read_bits
    elif meaning.quantity is Quantity.ACTIVE_TARIFF and "quantity" in assignments:
        read = read_tariff_or_quadrant
    if assignments.get("format") == "unsigned" and meaning.coding in INTEGER_CODINGS:
        read = read_bits
    elif assignments.get("format") == "quadrants":
        read = partial(_read_quadrant_power_factor, read)
    if "missing" in assignments or "missing_data" in assignments:
        missing_values = {
            value / meaning.factor for value in assignments.get("missing", ())
        }
        read = partial(
            _read_unless_missing,
            read,
            missing_values,
            assignments.get("missing_data", ()),
        )
    return replace(meaning, read=read)


def _apply_quantity_and_unit(
    meaning: RecordMeaning, header: RecordHeader, assignments: RuleAssignments
) -> RecordMeaning:
    """Return `meaning` with the quantity, unit and factor from `assignments`."""
    quantity, unit, factor = meaning.quantity, meaning.unit, header.info.factor
    if "quantity" in assignments:
        units = QUANTITY_UNITS.get(quantity := assignments["quantity"], (unit,))
        unit = header.info.unit if header.info.unit in units else units[0]
    if "unit" in assignments:
        unit, step = SCALED_UNITS.get(assignments["unit"], (assignments["unit"], ONE))
        factor *= step
    factor *= assignments.get("factor", ONE)
    return replace(
        meaning,
        quantity=quantity,
        unit=unit,
        factor=factor,
        has_stated_unit="unit" in assignments,
        # An assigned quantity, such as a level, does not inherit the kind of a total.
        kind=meaning.kind
        if "kind" in assignments or "quantity" not in assignments
        else None,
    )


def _read_quadrant_power_factor(read: FieldParser, data: bytes) -> RawValue:
    """Return the power factor in `data`.

    A value beyond 1 encodes the quadrant: 1.1 is 0.9, leading.
    """
    value = read(data)
    if not isinstance(value, Decimal) or abs(value) <= 1:
        return value
    return Decimal(2).copy_sign(value) - value if abs(value) <= 2 else None


def _read_unless_missing(
    read: FieldParser,
    missing_values: set[Decimal],
    missing_prefixes: tuple[bytes, ...],
    data: bytes,
) -> RawValue:
    raw = read(data)
    return (
        None
        if raw in missing_values or data[::-1].startswith(missing_prefixes)
        else raw
    )


class ProfileKey(NamedTuple):
    """The fields of a meter's address by which a profile is matched."""

    manufacturer_code: str | None
    medium: int
    version: int
    raw_manufacturer_code: str | None
    """The code as received, before swapped bytes are corrected."""


# Compared by identity, which makes it a cheap cache key.
@dataclass(frozen=True, slots=True, eq=False)
class ProfileTable:
    """The top level of a profile, or an item of its `models`."""

    match_criteria: Mapping[str, frozenset[object]]
    """The allowed manufacturers, media, versions and IDs. No key allows any."""
    required_records: tuple[RuleCondition, ...] = ()
    """Records that the first telegram must have."""
    rules: tuple[RecordRule, ...] = ()
    model: Mapping[str, Any] = field(default_factory=dict)
    """Fields of `MeterModel`."""
    traits: Mapping[str, Any] = field(default_factory=dict)
    """The remaining keys."""
    file: str = ""
    """The name of its file. A meter's own explanations have none."""

    def matches_key(self, profile_key: ProfileKey) -> bool:
        """Return whether `profile_key` satisfies `match_criteria`, but for the ID."""
        actual_values = {
            "maker": (profile_key.manufacturer_code, profile_key.raw_manufacturer_code),
            "medium": (profile_key.medium,),
            "version": (profile_key.version,),
        }
        return not any(
            allowed.isdisjoint(actual_values[key])
            for key, allowed in self.match_criteria.items()
            if key != "id"
        )

    def matches_telegram(self, telegram: Telegram) -> bool:
        """Return whether `telegram`, a meter's first, has the ID and the records."""
        if (meter_ids := self.match_criteria.get("id")) is not None and not (
            telegram.secondary and telegram.secondary.id in meter_ids
        ):
            return False
        return all(
            condition.find_matching_indexes(telegram.headers)
            for condition in self.required_records
        )


type ProfileTables = tuple[ProfileTable, ...]
"""A whole profile."""


def _get_trait(tables: ProfileTables, key: str, default: Any = None) -> Any:
    return next(
        (table.traits[key] for table in tables[::-1] if key in table.traits), default
    )


@dataclass(frozen=True)
class TableProfile(Profile):
    """Applies tables on top of the standard profile, or of a profile in Python."""

    base: Profile
    builtin_tables: ProfileTables
    user_tables: ProfileTables
    reported_name: str | None

    @classmethod
    def from_tables(
        cls,
        base: Profile,
        builtin_tables: ProfileTables,
        user_tables: ProfileTables,
        first_telegram: Telegram,
    ) -> TableProfile:
        """Return the profile of the meter that sent `first_telegram`."""
        name = None
        if _get_trait(builtin_tables + user_tables, "sends_model"):
            model_records = (
                record
                for record in first_telegram.records
                if record.header.info.quantity is Quantity.MODEL
            )
            name = next(
                (
                    record.value
                    for record in model_records
                    if isinstance(record.value, str)
                ),
                None,
            )
        medium = _get_trait(builtin_tables + user_tables, "read_as", base.medium)
        return cls(
            base.manufacturer_code, medium, base, builtin_tables, user_tables, name
        )

    @property
    def _tables(self) -> ProfileTables:
        return self.builtin_tables + self.user_tables

    @property
    def _base(self) -> Profile:
        return replace(self.base, medium=self.medium)

    @property
    @override
    def status_bits(self) -> FaultBits:  # type: ignore[override]
        bits = dict(self.base.status_bits)
        for table in self._tables:
            rows = [
                *table.traits.get("status", ()),
                *table.traits.get("status_codes", ()),
            ]
            for mask, _, _ in rows:
                bits = {key: old for key, old in bits.items() if not key[0] & mask}
            bits |= {(mask, value): fault for mask, value, fault in rows if fault}
        return bits

    @override
    def get_model(self) -> MeterModel:
        model_fields = {
            key: value for table in self._tables for key, value in table.model.items()
        }
        model = replace(self._base.get_model(), **model_fields)
        return replace(model, name=self.reported_name or model.name)

    @override
    def is_ready(self) -> bool:
        return self.base.is_ready()

    @override
    def get_meanings(
        self, headers: Sequence[RecordHeader]
    ) -> list[RecordMeaning | None]:
        tables = self._tables
        rules = [rule for table in tables for rule in table.rules]
        meanings = apply_rules(rules, headers, self._base.get_meanings(headers))
        if not _get_trait(tables, "repeats_as_floats"):
            return meanings
        # Compare by header, since a rule may match only the exact record.
        keys = [build_key(RecordMeaning.from_header(header)) for header in headers]
        exact_keys = {
            k
            for k, header in zip(keys, headers, strict=True)
            if header.coding != REAL_CODING
        }
        return [
            None if header.coding == REAL_CODING and key in exact_keys else meaning
            for header, key, meaning in zip(headers, keys, meanings, strict=True)
        ]

    @override
    def get_notices(self) -> Container[str]:
        notices: Container[str] = _get_trait(self._tables, "notices", ())
        return notices

    @override
    def get_sums(self) -> dict[str, tuple[str, ...]]:
        return self.base.get_sums()

    @override
    def get_max_power(self) -> Decimal | None:
        limit: Decimal | None = _get_trait(
            self._tables, "max_power", self.base.get_max_power()
        )
        return limit

    @override
    def get_energy_ratio(self) -> Decimal | None:
        return self.base.get_energy_ratio()

    @override
    def get_rollover_limits(self) -> tuple[Decimal, ...]:
        return tuple(
            _get_trait(self._tables, "wraps_at", self.base.get_rollover_limits())
        )

    @override
    def decode_error_flags(self, flags: int) -> list[str]:
        return self.base.decode_error_flags(flags)


@lru_cache(maxsize=1024)
def get_profile_key(address: SecondaryAddress | None) -> ProfileKey:
    """Return the key by which profiles are matched to the meter at `address`."""
    if address is None:
        return ProfileKey(None, MEDIUM_UNKNOWN, 0, None)
    raw_code = address.manufacturer_code
    return ProfileKey(
        resolve_manufacturer_code(address), address.medium, address.version, raw_code
    )
