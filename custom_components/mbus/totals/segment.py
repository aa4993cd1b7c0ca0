"""Segments, which map a register linearly to a total, and transformer ratios."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from typing import Any, NamedTuple, Self

from ..mbuslib import Reading, TransformerScaling

ZERO = Decimal(0)
ONE = Decimal(1)
TIMESTAMP_TOLERANCE = 0.001
"""Timestamps closer than this many seconds are equal: the journal has milliseconds."""
NO_PHYSICAL_ID = ""
"""A placeholder for a physical ID: the total continues from the next sample."""


class Sample(NamedTuple):
    """A register's value before any factor, and the Unix time at which it was read."""

    value: Decimal
    timestamp: float


class Scale(NamedTuple):
    """The multipliers that convert a register's increase to its total's increase."""

    ratio: Decimal = ONE
    """The transformer ratio."""
    gain: Decimal = ONE
    """The factor that a profile or the user has given the register."""

    @property
    def factor(self) -> Decimal:
        """The combined multiplier, always positive.

        With a negative gain, the register value itself is negated.
        """
        return self.ratio * abs(self.gain)


class SegmentCause(StrEnum):
    """Why a segment was opened."""

    NEW_METER = "meter"
    """The first sample of a physical meter."""
    BLANK_READOUT = "blank"
    """Like `NEW_METER`, but the whole readout was zeros, which may have been false."""
    SCALE_CHANGE = "scale"
    USER_FACTOR = "explained"
    """The user gave a factor in the dialog. Undo recomputes from this segment."""
    ROLLOVER = "wrap"
    RESET = "reset"
    COMMANDED_RESET = "erased"
    """A reset by the integration itself."""
    STARTING_POINT = "leap"
    """The user declared an implausible increase or a decrease a new starting point."""
    RESUMED = "return"
    """The user confirmed a return to the value before the last discontinuity."""
    ENTERED_READING = "entered"
    """The total has gained the consumption that an entered reading showed missing."""
    LATE_DECISION = "late"
    """The total has gained what the user decided about an overtaken jump."""
    RESTORED = "restored"
    """Rebuilt after a lost or outdated store. Its true beginning is earlier."""


@dataclass(frozen=True, slots=True)
class Segment:
    """A range of one register in which the total is `offset + register * factor`.

    An old meter ends at 9,000 and a new one begins at 5. The new meter's segment has
    the offset 8,995, so the total is 9,002 when that meter shows 7.
    """

    physical_id: str
    cause: SegmentCause
    first: Sample
    last: Sample
    scale: Scale
    offset: Decimal

    @classmethod
    def create(
        cls,
        physical_id: str,
        cause: SegmentCause,
        first: Sample,
        scale: Scale,
        start_total: Decimal,
    ) -> Self:
        """Return a segment whose total at the sample `first` is `start_total`."""
        offset = strip_trailing_zeros(start_total - first.value * scale.factor)
        return cls(physical_id, cause, first, first, scale, offset)

    def to_total(self, register: Decimal) -> Decimal:
        """Return the total for the register value `register`."""
        # A register value that was computed from a total can be a recurring decimal.
        return round_decimal(self.offset + register * self.scale.factor, 12)

    def to_register(self, total: Decimal) -> Decimal:
        """Return the register value for `total`."""
        return strip_trailing_zeros((total - self.offset) / self.scale.factor)

    @property
    def start(self) -> Decimal:
        """The total at the first sample."""
        return self.to_total(self.first.value)

    @property
    def end(self) -> Decimal:
        """The total at the last sample."""
        return self.to_total(self.last.value)

    def extend_to(self, last: Sample) -> Segment:
        """Return a copy of this segment that ends at the sample `last`."""
        return Segment(
            self.physical_id, self.cause, self.first, last, self.scale, self.offset
        )

    def create_next(self, cause: SegmentCause, first: Sample) -> Segment:
        """Return the meter's next segment, whose total at `first` is `self.end`."""
        return self.create(self.physical_id, cause, first, self.scale, self.end)


def drop_reverted_segments(segments: Iterable[Segment]) -> list[Segment]:
    """Return `segments` without those that a later `RESUMED` one has proved false."""
    kept: list[Segment] = []
    for segment in segments:
        while (
            segment.cause is SegmentCause.RESUMED
            and len(kept) > 1
            and kept[-2].physical_id == segment.physical_id
            and kept[-1].last.timestamp > segment.first.timestamp
        ):
            kept.pop()
        kept.append(segment)
    return kept


def add_offset(value: Decimal, offset: Decimal, modulus: Decimal) -> Decimal:
    """Return the display value of a register `value` that rolls over at `modulus`.

    A module that counts 700 above the dial rolls over first. At 5, the dial has 99,305.
    """
    if not offset:
        return value
    return value + offset + (modulus if value + offset < 0 else ZERO)


def round_decimal(number: Decimal, decimals: int) -> Decimal:
    """Return `number` rounded to `decimals`, or unchanged if it needs no rounding."""
    rounded = Decimal(f"{number:.{decimals}f}")
    return number if number == rounded else strip_trailing_zeros(rounded)


def strip_trailing_zeros(number: Decimal) -> Decimal:
    """Return `number` without trailing zeros: 2.5 for 2.50.

    An offset's trailing zeros would appear in every later value.
    """
    return Decimal(f"{number.normalize():f}") + 0


@dataclass(frozen=True, slots=True)
class TransformerRatios:
    """The current and voltage transformer ratios of a meter with secondary values."""

    current: Decimal = ONE
    voltage: Decimal = ONE
    scale_energy: bool = False

    def get_factor(self, scaling: TransformerScaling) -> Decimal:
        """Return the multiplier for a value with `scaling`."""
        match scaling:
            case TransformerScaling.CURRENT:
                return self.current
            case TransformerScaling.VOLTAGE:
                return self.voltage
            case TransformerScaling.POWER:
                return self.current * self.voltage
            case TransformerScaling.ENERGY if self.scale_energy:
                return self.current * self.voltage
        return ONE

    def scale_readings(self, readings: Iterable[Reading]) -> dict[str, Any]:
        """Return the values of `readings` by key, converted to the primary side."""
        is_direct = self.current == self.voltage == ONE
        return {
            reading.measurand.key: value
            if not isinstance(value := reading.display_value, Decimal) or is_direct
            else value * self.get_factor(reading.measurand.scaling)
            for reading in readings
        }
