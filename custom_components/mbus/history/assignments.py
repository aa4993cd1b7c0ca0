"""A meter's dated configuration: its area, main meter, role and transformer ratios."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

ALWAYS = 0.0
"""The `valid_from` of a value that applies to a meter's whole past."""


class MeterRole(StrEnum):
    """What a meter measures in its building."""

    CONSUMPTION = "consumption"
    GRID = "grid"
    PRODUCTION = "production"


class AssignmentField(StrEnum):
    """The settings that have dates. The values are stored."""

    AREA = "area"
    MAIN_METER = "main_meter"
    ROLE = "role"
    RATIO = "ratio"
    """The transformer ratio that we apply to a physical meter's energy."""
    LIST_DATE = "list_date"
    """The `Valid from` of the last list row applied, so that it applies only once."""


_DEFAULTS = {AssignmentField.ROLE: MeterRole.CONSUMPTION, AssignmentField.RATIO: "1"}


class AssignmentKey(NamedTuple):
    """One dated setting of a configured meter."""

    field: AssignmentField
    physical_id: str = ""
    """Only a ratio belongs to a physical meter."""


AREA = AssignmentKey(AssignmentField.AREA)
MAIN_METER = AssignmentKey(AssignmentField.MAIN_METER)
ROLE = AssignmentKey(AssignmentField.ROLE)


class Assignment(NamedTuple):
    """A value that applies from the Unix time `valid_from` until the next one."""

    valid_from: float
    value: str
    """An area ID, a unique ID, a `MeterRole` or a decimal number. "" is none."""
    label: str = ""
    """An area's name, which outlasts the area."""


@dataclass(frozen=True, slots=True)
class Assignments:
    """The dated settings of one configured meter, each in chronological order."""

    changes: Mapping[AssignmentKey, tuple[Assignment, ...]] = field(
        default_factory=dict
    )

    def get_changes(self, key: AssignmentKey) -> tuple[Assignment, ...]:
        """Return the values of `key`. The first is valid from `ALWAYS`."""
        default = Assignment(ALWAYS, _DEFAULTS.get(key.field, ""))
        return self.changes.get(key, (default,))

    def get_value_at(self, key: AssignmentKey, timestamp: float) -> Assignment:
        """Return the value of `key` that applies at `timestamp`."""
        first, *later = self.get_changes(key)
        return [first, *(item for item in later if item.valid_from <= timestamp)][-1]

    def get_ratios(self, physical_id: str) -> list[tuple[float, Decimal]]:
        """Return each energy ratio of `physical_id` after its `valid_from`."""
        changes = self.get_changes(AssignmentKey(AssignmentField.RATIO, physical_id))
        return [(change.valid_from, Decimal(change.value)) for change in changes]

    @property
    def ratio_dates(self) -> list[float]:
        """The Unix times at which the ratio of any physical meter changed."""
        return [
            change.valid_from
            for key, changes in self.changes.items()
            if key.field is AssignmentField.RATIO
            for change in changes[1:]
        ]

    def resolve_valid_from(
        self, key: AssignmentKey, requested: float | None, today: float
    ) -> float:
        """Return from when the user's new value of `key` applies.

        `requested` is the date that the user gave, and `today` the start of the day.
        """
        if key.field is AssignmentField.RATIO:
            return requested or ALWAYS
        return (requested or today) if key in self.changes else ALWAYS

    def rename_areas(self, names: Mapping[str, str]) -> Assignments:
        """Return a copy with the `names` of the areas that exist, by area ID."""
        renamed = tuple(
            area._replace(label=names.get(area.value, area.label))
            for area in self.changes.get(AREA, ())
        )
        return Assignments({**self.changes, AREA: renamed}) if renamed else self

    def assign(self, key: AssignmentKey, new: Assignment) -> Assignments:
        """Return a copy in which `new` replaces all values from `new.valid_from` on."""
        kept = [old for old in self.get_changes(key) if old.valid_from < new.valid_from]
        if not kept or kept[-1].value != new.value:
            kept.append(new)
        return Assignments({**self.changes, key: tuple(kept)})
