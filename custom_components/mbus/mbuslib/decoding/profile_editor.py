"""Edits the YAML profile of a single meter, one rule for each record."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
import logging
from typing import Any, cast

import yaml

from ..protocol.address import SecondaryAddress
from ..protocol.media import INPUT_MEDIA
from ..protocol.records import RecordHeader
from ..protocol.telegram import Telegram
from .profile_document import (
    ProfileError,
    ProfileNode,
    is_valid_name,
    parse_document,
    parse_factor,
    parse_offset,
)
from .profile_parser import DIRECTIONS, PHASE_NAMES, parse_profile
from .profile_rules import ProfileTables, get_profile_key, split_code_groups
from .units import QUANTITY_UNITS

_LOGGER = logging.getLogger(__name__)

type ProfileFragment = dict[str, Any]
"""A part of a profile, as it is written in the file."""


@lru_cache(maxsize=256)
def parse_meter_profile(profile: str) -> ProfileTables:
    """Return the tables of the YAML `profile`, or none if it is empty or invalid."""
    try:
        return parse_profile(profile.encode()) if profile else ()
    except ProfileError as error:
        _LOGGER.warning("A meter's stored explanations are damaged: %s", error)
        return ()


class ProfileEditor:
    """Edits the YAML text `profile`. An `index` is that of a record in `telegrams`."""

    DIRECTIONS = DIRECTIONS
    PHASES = PHASE_NAMES
    MEDIA = tuple(INPUT_MEDIA)
    QUANTITIES = frozenset(QUANTITY_UNITS)
    """The quantities that a rule can assign."""

    is_valid_name = staticmethod(is_valid_name)

    @staticmethod
    def parse_factor(text: str) -> Decimal | None:
        """Return `text` as a rule's factor, 1 if it is blank, or None if invalid."""
        try:
            return parse_factor(ProfileNode(text.strip() or "1", 1))
        except ProfileError:
            return None

    @staticmethod
    def parse_offset(text: str) -> Decimal | None:
        """Return `text` as a rule's offset, 0 if it is blank, or None if invalid."""
        try:
            return parse_offset(ProfileNode(text.strip() or "0", 1))
        except ProfileError:
            return None

    @staticmethod
    def build_match_fragment(address: SecondaryAddress | None) -> ProfileFragment:
        """Return the fields by which a profile matches the meter at `address`."""
        manufacturer_code, medium, version, _ = get_profile_key(address)
        return {
            "maker": manufacturer_code or "none",
            "medium": f"{medium:02X}",
            "version": f"{version:02X}",
        }

    def __init__(self, profile: str, telegrams: Sequence[Telegram]) -> None:
        distinct_telegrams = {
            telegram.layout: telegram for telegram in telegrams
        }.values()
        self.telegrams = list(distinct_telegrams)
        self.headers = [
            header for telegram in distinct_telegrams for header in telegram.headers
        ]
        self._match_fragment = self.build_match_fragment(
            address := telegrams[0].secondary
        )
        self._meter_id = address.id if address else ""
        self._rules: list[ProfileFragment] = []
        self._offset_rules: dict[str, list[ProfileFragment]] = {}
        """By meter ID, since an offset must not apply to a successor."""
        # The rules for a predecessor of another model do not apply to this meter.
        if any(
            table.matches_key(get_profile_key(address))
            for table in parse_meter_profile(profile)
        ):
            document = cast(
                "ProfileFragment", parse_document(profile.encode()).to_plain_data()
            )
            self._rules = document["rules"]
            self._offset_rules = {
                model.get("id", ""): model["rules"]
                for model in document.get("models", ())
            }

    def get_explanation(self, index: int) -> ProfileFragment | None:
        """Return the `then` of the user's rule for the record at `index`, or None."""
        rules = (
            rule["then"]
            for rule in self._rules
            if index in self._find_matching_indexes(rule["when"])
        )
        return next(rules, None)

    def render_with_rule(self, index: int, then: Mapping[str, str] | None) -> str:
        """Return the YAML with `then` as the rule for the record at `index`.

        If `then` is None, the record's rule is removed.
        """
        fields = dict(then or {})
        offset_fields = {"offset": fields.pop("offset")} if "offset" in fields else {}
        rules = self._replace_rule(self._rules, index, fields)
        offset_rules = self._offset_rules | {
            self._meter_id: self._replace_rule(
                self._offset_rules.get(self._meter_id, []), index, offset_fields
            )
        }
        models = [
            {"id": meter_id, "rules": items} if meter_id else {"rules": items}
            for meter_id, items in offset_rules.items()
            if items
        ]
        if not rules:
            return ""
        return self._render_profile(rules, {"models": models} if models else {})

    def render_without_offsets(self) -> str:
        """Return the YAML without any offset, for a successor with the same ID."""
        return self._render_profile(self._rules, {}) if self._rules else ""

    def _replace_rule(
        self, rules: list[ProfileFragment], index: int, then: ProfileFragment
    ) -> list[ProfileFragment]:
        """Return `rules` with `then`, or without a rule if it is empty, for `index`."""
        kept = [r for r in rules if index not in self._find_matching_indexes(r["when"])]
        new_rule = {"when": self._build_condition(index), "then": then}
        return [*kept, new_rule] if then else kept

    def _render_profile(
        self, rules: list[ProfileFragment], extra_fields: ProfileFragment
    ) -> str:
        text: str = yaml.safe_dump(
            {**self._match_fragment, "rules": rules, **extra_fields},
            sort_keys=False,
            allow_unicode=True,
            default_flow_style=None,
            width=1000,
        )
        return text

    def _find_matching_indexes(self, when: ProfileFragment) -> list[int]:
        text = self._render_profile([{"when": when, "then": {"ignore": "true"}}], {})
        return (
            parse_profile(text.encode())[0]
            .rules[0]
            .when.find_matching_indexes(self.headers)
        )

    def _build_condition(self, index: int) -> ProfileFragment:
        when = _describe_header(self.headers[index])
        if len(indexes := self._find_matching_indexes(when)) > 1:
            when["order"] = str(indexes.index(index) + 1)
        return when


def _describe_header(header: RecordHeader) -> ProfileFragment:
    """Return a rule condition that matches `header`.

    It uses the decoded fields where they suffice, since the record's scale and length
    may change.
    """
    info = header.info
    if info.modifiers or info.reserved or info.text:
        return {"header": header.raw.hex(" ").upper()}
    groups = split_code_groups(info.manufacturer_codes)
    return {
        "quantity": info.quantity.value,
        "subunit": str(header.subunit),
        "tariff": str(header.tariff),
        "storage": str(header.storage),
        "function": header.function.value,
        "direction": info.direction or "none",
        "phase": info.phase or "none",
        "codes": b"".join(b"\xff" + group for group in groups).hex(" ").upper()
        or "none",
    }
