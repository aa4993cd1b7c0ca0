"""Lookup of each meter's display values, current or at a past time."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

from ..mbuslib import RejectionReason
from ..totals.segment import ZERO
from ..totals.validation_context import HOUR
from .meter_history import MeterHistory
from .readings import (
    DisplayReading,
    MeterReadings,
    ReadingSource,
    RegisterReadings,
    get_meter_id,
    get_timestamp,
)
from .timeline import STORED_TIMESTAMP_TOLERANCE, RequestedTime

# A meter that was replaced stays on the list for one yearly bill.
_BILLING_PERIOD = 400 * 86400


class TotalReading(NamedTuple):
    """One total's display value. A sum of tariffs has a part for each."""

    parts: tuple[DisplayReading, ...]
    source: ReadingSource
    timestamp: float
    """The Unix time. An idle tariff may have been recorded at another time."""

    @property
    def value(self) -> Decimal:
        """The sum of the parts, in `unit`."""
        return sum((part.value for part in self.parts), ZERO)

    @property
    def unit(self) -> str | None:
        """The display's unit, which can differ from the sensor's if replaced."""
        return self.parts[0].scaling.unit


type TotalReadings = dict[str, TotalReading]
"""By the total's key."""


@dataclass(frozen=True, slots=True)
class PhysicalMeterReadings:
    """The readings of one physical meter at the requested time."""

    physical_id: str
    is_installed: bool
    readings: TotalReadings
    first_readings: TotalReadings | None
    """Its first readings, if it has replaced another meter."""
    last_readings: TotalReadings | None
    """Its last readings, if it was replaced."""

    @property
    def id(self) -> str | None:
        """The ID that is printed on the meter."""
        return get_meter_id(self.physical_id)


@dataclass(frozen=True)
class ReadingLookup:
    """Looks up the readings of one configured meter, across its replacements."""

    history: MeterHistory
    up_to_date_keys: Collection[str]
    """The keys of the totals that are up to date: neither held nor unavailable."""

    @cached_property
    def _readings(self) -> MeterReadings:
        """The readings, without the entered ones that are not valid."""
        readings = dict(self.history.readings)
        for name, register in readings.items():
            if register.entered_readings and name[1] in self.history.totals:
                points = self.history.get_register(*name).timeline.entered_points
                timestamps = set(map(get_timestamp, points))
                valid = [
                    r for r in register.entered_readings if r.timestamp in timestamps
                ]
                readings[name] = replace(register, entered_readings=valid)
        return readings

    def get_readings(
        self, requested_time: RequestedTime | None, now: float
    ) -> list[PhysicalMeterReadings]:
        """Return each physical meter's readings at `requested_time`, or `now`.

        The meter installed at that time comes first, then its predecessors and
        successors.
        """
        timestamp, time_ranges = (
            requested_time.timestamp if requested_time else now,
            self._get_time_ranges(now),
        )
        order = list(time_ranges)
        installed_id = [
            order[0],
            *(
                physical_id
                for physical_id in order
                if time_ranges[physical_id][0] <= timestamp
            ),
        ][-1]
        meters = []
        for physical_id in sorted(
            order, key=lambda physical_id: physical_id != installed_id
        ):
            if (
                physical_id != installed_id
                and time_ranges[physical_id][1] < timestamp - _BILLING_PERIOD
            ):
                continue
            first, last = (
                self._get_endpoint_readings(physical_id, min),
                self._get_endpoint_readings(physical_id, max),
            )
            is_removed = (
                physical_id != installed_id and time_ranges[physical_id][0] <= timestamp
            )
            readings = (
                last
                if is_removed
                else self._get_readings_at(physical_id, requested_time)
            )
            endpoints = (
                first if physical_id != order[0] else None,
                last if physical_id != order[-1] else None,
            )
            meters.append(
                PhysicalMeterReadings(
                    physical_id, physical_id == installed_id, readings, *endpoints
                )
            )
        return meters

    def _get_time_ranges(self, now: float) -> dict[str, tuple[float, float]]:
        """Return each meter's first and last timestamp, the current meter last."""
        time_ranges: dict[str, tuple[float, float]] = {}
        timestamps = (
            (reading.timestamp, physical_id)
            for (physical_id, _), history in self._readings.items()
            for reading in history.all_readings
        )
        for timestamp, physical_id in sorted(timestamps):
            time_ranges[physical_id] = (
                time_ranges.get(physical_id, (timestamp, timestamp))[0],
                timestamp,
            )
        time_ranges[self.history.current_physical_id] = time_ranges.pop(
            self.history.current_physical_id, (now, now)
        )
        return time_ranges

    def _get_registers(self, physical_id: str) -> dict[str, RegisterReadings]:
        return {
            key: history
            for (register_physical_id, key), history in self._readings.items()
            if register_physical_id == physical_id
        }

    def _get_endpoint_readings(
        self, physical_id: str, select: Callable[..., Any]
    ) -> TotalReadings:
        registers = self._get_registers(physical_id).items()
        endpoints = {
            key: select(history.all_readings, key=get_timestamp)
            for key, history in registers
            if history.all_readings
        }
        return self._build_total_readings(endpoints, select)

    def _get_readings_at(
        self, physical_id: str, requested_time: RequestedTime | None
    ) -> TotalReadings:
        if requested_time is None:
            return {
                key: reading._replace(source=ReadingSource.CURRENT)
                if key in self.up_to_date_keys
                and reading.source is ReadingSource.RECORDED
                else reading
                for key, reading in self._get_endpoint_readings(
                    physical_id, max
                ).items()
            }
        readings = {}
        for key, history in self._get_registers(physical_id).items():
            if reading := self._find_stored_value(
                physical_id, key, requested_time
            ) or history.find_last_reading(requested_time.timestamp):
                readings[key] = reading
        return self._build_total_readings(readings, max)

    def _find_stored_value(
        self, physical_id: str, key: str, requested_time: RequestedTime
    ) -> DisplayReading | None:
        """Return the stored value of register `key` for `requested_time`, or None.

        It must be consistent with the segments and the other stored values.
        """
        if key not in self.history.totals:
            return None
        register = self.history.get_register(physical_id, key)
        matching_readings = [
            reading
            for reading in register.stored_readings
            if requested_time.since
            <= reading.timestamp
            <= requested_time.timestamp + STORED_TIMESTAMP_TOLERANCE
            and (
                isinstance(value := register.get_sensor_value(reading), Decimal)
                or value is RejectionReason.NOT_MONOTONIC
            )
        ]
        return max(matching_readings, key=get_timestamp, default=None)

    def _build_total_readings(
        self, registers: Mapping[str, DisplayReading], select: Callable[..., Any]
    ) -> TotalReadings:
        """Return each total's reading from `registers`, using `select` to choose.

        A sum of tariffs can have readings of its own, if they were entered for it.
        """
        readings = {}
        for key, total in self.history.totals.items():
            options = []
            for keys in ((key,), total.parts):
                parts = tuple(registers[part] for part in keys if part in registers)
                if keys and len(parts) == len(keys) and _are_simultaneous(parts):
                    chosen = select(parts, key=get_timestamp)
                    options.append(TotalReading(parts, chosen.source, chosen.timestamp))
            if options:
                readings[key] = select(options, key=get_timestamp)
        return readings


def _are_simultaneous(parts: Collection[DisplayReading]) -> bool:
    """Return whether the timestamps of `parts` are close enough for a sum.

    If tariff 1 has been held since 08:00, there is no sum for 18:00. Readings derived
    from hourly statistics can be an hour apart. A stored or entered reading represents
    its whole day.
    """
    timestamps = [part.timestamp for part in parts]
    has_recorded = any(part.source is ReadingSource.RECORDED for part in parts)
    return not has_recorded or max(timestamps) - min(timestamps) <= HOUR
