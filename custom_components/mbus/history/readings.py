"""The readings of a register as the journal returns them, with their scaling."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime, tzinfo
from decimal import Decimal
from enum import StrEnum
from operator import attrgetter
from typing import NamedTuple

from ..mbuslib import Measurand, convert_unit, get_unit_factor
from ..totals.segment import Sample, round_decimal
from .events import RegisterScaling
from .quarter_hours import RawSeries

MAX_READING_AGE = 86400
"""The maximum age in seconds of a reading that represents a requested time."""
get_timestamp = attrgetter("timestamp")


def get_reading_date(timestamp: float, time_zone: tzinfo) -> date:
    """Return the local date of `timestamp`. Midnight belongs to the preceding day."""
    return datetime.fromtimestamp(int(timestamp - 0.0005), time_zone).date()


def get_meter_id(physical_id: str) -> str | None:
    """Return the ID between manufacturer and medium in `physical_id`, or None."""
    return physical_id.split("-")[1] if "-" in physical_id else None


class ReadingSource(StrEnum):
    """Where a reading comes from."""

    CURRENT = "current"
    STORED = "stored"
    RECORDED = "recorded"
    ENTERED = "entered"


class DisplayReading(NamedTuple):
    """A raw value from the journal, with the Unix time at which it was displayed."""

    timestamp: float
    raw_value: Decimal
    scaling: RegisterScaling
    source: ReadingSource = ReadingSource.RECORDED

    @property
    def value(self) -> Decimal:
        """The display value, in `scaling.unit`."""
        return self.scaling.to_display_value(self.raw_value * self.scaling.factor)

    def to_sample(self, sensor_measurand: Measurand) -> Sample:
        """Return the sample in `sensor_measurand.unit`, before any factor."""
        register = self.raw_value if self.scaling.factor > 0 else -self.raw_value
        if self.scaling.unit == sensor_measurand.unit:
            return Sample(register, self.timestamp)
        converted_value = convert_unit(
            register,
            replace(sensor_measurand, unit=self.scaling.unit),
            sensor_measurand.unit,
        )
        return Sample(
            register if converted_value is None else converted_value, self.timestamp
        )


@dataclass(slots=True)
class RegisterReadings:
    """The journal's data for one register of one physical meter."""

    readings: list[DisplayReading] = field(default_factory=list)
    """The first, the last, and those adjacent to the requested timestamps."""
    entered_readings: list[DisplayReading] = field(default_factory=list)
    due_date: datetime | None = None
    """A heat cost allocator restarts at 0 on each anniversary of it."""
    stored_values: dict[datetime, DisplayReading] = field(default_factory=dict)
    """By the meter's clock. They have no Unix time until a time zone gives them one."""
    candidates: dict[int, list[tuple[DisplayReading, Decimal]]] = field(
        default_factory=dict
    )
    """The readings that are not accepted yet, each with its transformer ratio."""
    series: list[RawSeries] = field(default_factory=list)
    """Read only for solar shares. There is one for each transmitted unit."""

    @property
    def all_readings(self) -> list[DisplayReading]:
        """The recorded and the entered readings."""
        return [*self.readings, *self.entered_readings]

    def apply_offset(self, offset: Decimal, modulus: Decimal) -> RegisterReadings:
        """Return a copy with `offset`. Entered readings are the display's already.

        `modulus` is the register value of the last rollover, in the sensor's unit.
        """

        def shift(reading: DisplayReading) -> DisplayReading:
            scaling = reading.scaling
            factor = get_unit_factor(scaling.sensor_unit, scaling.unit)
            display_modulus = round_decimal(modulus * factor * abs(scaling.factor), 6)
            return reading._replace(
                scaling=scaling._replace(offset=offset, offset_modulus=display_modulus)
            )

        return replace(
            self,
            readings=[*map(shift, self.readings)],
            stored_values={t: shift(r) for t, r in self.stored_values.items()},
        )

    def find_last_reading(self, timestamp: float) -> DisplayReading | None:
        """Return the last reading up to `timestamp`, or None if over a day older."""
        recent_readings = [
            reading
            for reading in self.all_readings
            if timestamp - MAX_READING_AGE < reading.timestamp <= timestamp
        ]
        return max(recent_readings, key=get_timestamp, default=None)


type MeterReadings = Mapping[tuple[str, str], RegisterReadings]
"""One configured meter's registers, by the physical meter and the sensor's key."""
