"""The events that polling sends to the journal. Timestamps are Unix times."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from ..mbuslib import Measurand, Reading, convert_unit
from ..totals.segment import ONE, ZERO, Sample, add_offset, round_decimal

UNCONFIRMED_METER = 0
"""The `candidate_start` of a possible successor's samples, until it is confirmed."""


class RegisterKey(NamedTuple):
    """One register of one physical meter."""

    unique_id: str
    """The configured meter's unique ID, which a replacement does not change."""
    physical_id: str
    """The physical meter's manufacturer, ID and medium."""
    key: str
    """The sensor's key, which a new interpretation of the register does not change."""


class RegisterScaling(NamedTuple):
    """A register's scaling: the display shows `raw_value * factor` in `unit`."""

    factor: Decimal
    unit: str | None
    transmitted_unit: str = ""
    """GJ or Gcal, if the record says so. A meter can be switched to those from kWh."""
    rollover_moduli: tuple[Decimal, ...] = ()
    """The raw values at which the register rolls over."""
    sensor_unit: str | None = None
    """A sensor keeps its kWh when a meter that counts in GJ takes over."""
    offset: Decimal = ZERO
    """What the display shows more, in `unit`. The catalog stores it."""
    offset_modulus: Decimal = ZERO
    """The value in `unit` at which a register with an `offset` has rolled over."""

    @classmethod
    def from_reading(
        cls, reading: Reading, sensor_measurand: Measurand
    ) -> RegisterScaling:
        """Return the scaling of `reading` as displayed, before any unit conversion."""
        measurand = reading.measurand
        rollover_moduli = tuple(
            capacity / abs(measurand.factor) for capacity in reading.capacities
        )
        return cls(
            measurand.factor,
            measurand.unit,
            get_transmitted_unit(measurand.sent_unit),
            rollover_moduli,
            sensor_measurand.unit,
        )

    def to_display_value(self, value: Decimal) -> Decimal:
        """Return `value`, which has the factor and `unit`, with the offset."""
        return add_offset(value, self.offset, self.offset_modulus)

    def to_raw_value(self, register: Decimal, sensor_measurand: Measurand) -> Decimal:
        """Return the raw value for `register`, given in `sensor_measurand.unit`."""
        if sensor_measurand.unit != self.unit:
            register = round_decimal(
                convert_unit(register, sensor_measurand, self.unit) or register, 9
            )
        return register if self.factor > 0 else -register


def get_transmitted_unit(unit: str | None) -> str:
    """Return `RegisterScaling.transmitted_unit` for a record's `unit`."""
    return unit if unit in ("GJ", "Gcal") else ""


@dataclass(frozen=True, slots=True)
class SampleEvent:
    """A raw value that the meter transmitted."""

    register: RegisterKey
    scaling: RegisterScaling
    sample: Sample
    ratio: Decimal = ONE
    candidate_start: float | None = None
    """The first timestamp of its candidate, if the sample is not accepted yet."""
    is_billed_electricity: bool = False
    """Whether its register keeps a reading of each quarter hour for three years."""


@dataclass(frozen=True, slots=True)
class CandidateResolvedEvent:
    """A candidate has ended. Its samples are now accepted, or else deleted."""

    register: RegisterKey
    candidate_start: float
    is_accepted: bool


@dataclass(frozen=True, slots=True)
class SamplesInvalidatedEvent:
    """The accepted samples between `since` and `until` were invalid."""

    register: RegisterKey
    since: float
    until: float
    threshold: Decimal | None = None
    """If given, only the readings that were higher. It is in the sensor's unit."""


@dataclass(frozen=True, slots=True)
class StoredValuesEvent:
    """Raw stored values, by the meter's clock. If empty, it records `scaling`."""

    register: RegisterKey
    scaling: RegisterScaling
    values: Mapping[datetime, Decimal]
    due_date: datetime | None = None
    """The timestamp of the value with which a heat cost allocator closed its year."""


@dataclass(frozen=True, slots=True)
class EnteredReadingEvent:
    """A manually entered reading. It replaces any other for the same `day`."""

    register: RegisterKey
    scaling: RegisterScaling
    day: date
    sample: Sample


@dataclass(frozen=True, slots=True)
class UniqueIdRestoredEvent:
    """A meter that was added on a second bus has got its old unique ID back."""

    unique_id: str
    old_unique_id: str


@dataclass(frozen=True, slots=True)
class MeterErasedEvent:
    """The user has erased all data of a deleted meter."""

    unique_id: str


@dataclass(frozen=True, slots=True)
class GapFoundEvent:
    """The statistics may have readings of a meter after `since` that we lack."""

    unique_id: str
    since: float


@dataclass(frozen=True, slots=True)
class BackfillCompletedEvent:
    """A meter's gap has been filled from the statistics."""

    unique_id: str


@dataclass(frozen=True, slots=True)
class ClockCorrection:
    """The timestamps after `start` are from a wrong clock, and `step` too early."""

    start: float
    step: int
    minimum: float
    """The end of the correct timestamps. No reading is moved to it or before it."""
    undated_until: float = 0
    """Timestamps up to this one are from an earlier process, with an unknown error."""
    is_undo: bool = False
    """Whether it reverts an earlier correction, whose undated readings were correct."""

    def apply(self, timestamp: float) -> float:
        """Return the corrected `timestamp`."""
        if timestamp <= self.start:
            return timestamp
        return max(timestamp + self.step, self.minimum)


class ClockGap(NamedTuple):
    """A range of time that was skipped: a downtime, or a step of the clock."""

    start: float
    end: float


@dataclass(frozen=True, slots=True)
class ClockState:
    """The state that `JournalClock` needs after a restart."""

    gaps: tuple[ClockGap, ...]
    provisional_since: float | None


type JournalEvent = (
    SampleEvent
    | CandidateResolvedEvent
    | SamplesInvalidatedEvent
    | StoredValuesEvent
    | EnteredReadingEvent
    | UniqueIdRestoredEvent
    | MeterErasedEvent
    | GapFoundEvent
    | BackfillCompletedEvent
    | ClockCorrection
    | ClockState
)
