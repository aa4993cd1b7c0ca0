"""The expected consumption and remarks of a total in any period.

The simulator knows which readings the database must have, but not which others have
survived a `kill -9` or a damaged file. So a reading that any statement cites counts
too, once it is verified against the display.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from .building import MeteringPoint, PhysicalMeter
from .calendar_days import DAY, HOUR, get_end_of_day, get_start_of_day, is_midnight
from .context import MAX_READOUT_SECONDS
from .expected_totals import ONE

KWH_PER_UNIT = {"kWh": ONE, "GJ": 1000 / Decimal("3.6"), "m³": ONE}
_REMARK_DISTANCE, _MAX_DISTANCE = 3 * HOUR, 14 * DAY


class Reading(NamedTuple):
    """A display value, before any factor or ratio."""

    timestamp: float
    physical_meter: PhysicalMeter
    value: Decimal
    tolerance: float = 0
    """If not 0, the database has a reading up to this many seconds away instead."""


class Part(NamedTuple):
    """The first and last reading of one physical meter, and the kWh or m³ between."""

    start: Reading
    end: Reading
    consumption: Decimal


@dataclass(slots=True)
class Figure:
    """An expected consumption in kWh or m³, or None if it must be null."""

    consumption: Decimal | None
    remarks: set[str] = field(default_factory=set)
    optional_remarks: set[str] = field(default_factory=set)
    parts: Sequence[Part] = ()


def add_figures(figures: Sequence[Figure]) -> Figure:
    """Return the sum of `figures` with all their remarks. It is null if one is."""
    known = [figure.consumption for figure in figures if figure.consumption is not None]
    return Figure(
        sum(known, Decimal(0)) if len(known) == len(figures) else None,
        {remark for figure in figures for remark in figure.remarks},
        {remark for figure in figures for remark in figure.optional_remarks},
    )


class ExpectedRegister:
    """The readings of the total `key` of one metering point, across replacements."""

    def __init__(
        self,
        metering_point: MeteringPoint,
        key: str,
        cited: Iterable[Reading],
        tariffs: Sequence[ExpectedRegister] = (),
    ) -> None:
        self._tariffs = tariffs
        self._point, self._key = metering_point, key
        self._cited = list(cited)
        self._first = self._read_display(
            metering_point.physical_meters[0], metering_point.added_at
        )
        self._dated = list(self._iter_dated_readings())
        self._polled = list(self._iter_polled_readings())

    def compute_figure(self, start_day: date, end_day: date, now: float) -> Figure:
        """Return the figure from `start_day` to `end_day`, as of timestamp `now`."""
        start_time, end_time = get_start_of_day(start_day), get_end_of_day(end_day)
        point, figure = self._point, Figure(None)
        if end_time <= min(r.timestamp for r in (self._first, *self._dated)):
            return Figure(None, {"no_readings"})
        start, is_known = self._select_start(figure, start_time, end_time, now)
        if point.deleted_at is not None and point.deleted_at < end_time:
            end = self._read_display(point.current, point.deleted_at)
            figure.remarks.add("partial")
            figure.optional_remarks |= {"unfinished"} if end_time > now else set()
        elif end_time > now:
            end = self._find_nearest(now, now)
            figure.remarks.add("unfinished")
            if now - end.timestamp > _REMARK_DISTANCE or point.meter.silent:
                figure.optional_remarks.add("nearest_end")
        else:
            end = self._find_nearest(end_time, now)
            is_known &= _add_distance_remark(figure, "nearest_end", end, end_time)
        if self._tariffs:
            figures = [t.compute_figure(start_day, end_day, now) for t in self._tariffs]
            is_known = add_figures(figures).consumption is not None
        else:
            is_known &= start.timestamp != end.timestamp
        if not is_known:
            # Any remark that names the cause will do.
            causes = {"no_readings", "nearest_start", "nearest_end"}
            return Figure(None, set(), figure.remarks | causes)
        figure.parts = list(self._iter_parts(figure, start, end, now))
        figure.consumption = sum((part.consumption for part in figure.parts), Decimal())
        if len(figure.parts) > 1:
            figure.remarks.add("gap")
        return figure

    def _select_start(
        self, figure: Figure, start_time: float, end_time: float, now: float
    ) -> tuple[Reading, bool]:
        """Return the first reading and whether it is usable; add its remarks."""
        start = self._find_nearest(start_time, now)
        # A stored value that ends the previous period must also begin this one.
        offset = start.timestamp - start_time
        is_given = (
            any(start.timestamp == r.timestamp for r in self._dated)
            and -_MAX_DISTANCE <= offset <= _REMARK_DISTANCE
        )
        if start_time <= self._first.timestamp < end_time and not is_given:
            figure.remarks.add("partial")
            later = [r for r in (self._first, *self._dated) if r.timestamp > start_time]
            return min(later, key=lambda reading: reading.timestamp), True
        return start, _add_distance_remark(figure, "nearest_start", start, start_time)

    def _iter_dated_readings(self) -> Iterator[Reading]:
        """Yield the stored and the entered readings."""
        for meter in self._point.physical_meters:
            for day, display in meter.months.items():
                yield Reading(get_end_of_day(day), meter, display[self._key])
            for timestamp in meter.entered_times.values():
                yield self._read_display(meter, timestamp)

    def _iter_polled_readings(self) -> Iterator[Reading]:
        """Yield the readings that the database must have, within their tolerance."""
        for meter in self._point.physical_meters:
            previous_value = None
            for timestamp, resolution in meter.polls:
                # A successor's first poll is dated up to 10 s before its installation.
                if timestamp < meter.timeline.times[0]:
                    continue
                tolerance = resolution + MAX_READOUT_SECONDS
                reading = self._read_display(meter, timestamp, tolerance)
                # In the statistics, only a changed value proves a readout.
                if resolution < HOUR or reading.value != previous_value:
                    yield reading
                previous_value = reading.value

    def _read_display(
        self, meter: PhysicalMeter, timestamp: float, tolerance: float = 0
    ) -> Reading:
        value = meter.timeline.get_display_at(timestamp)[self._key]
        return Reading(timestamp, meter, value, tolerance)

    def _find_nearest(self, timestamp: float, now: float) -> Reading:
        """Return the reading nearest to `timestamp`, of those that exist at `now`."""
        if self._tariffs:
            # After a loss of readings, each tariff's nearest may have another time.
            parts = [tariff._find_nearest(timestamp, now) for tariff in self._tariffs]
            farthest = max(parts, key=lambda part: abs(part.timestamp - timestamp))
            return farthest._replace(value=sum((p.value for p in parts), Decimal(0)))
        readings = [
            *self._dated,
            *(reading for reading in self._cited if reading.timestamp <= now),
            *(r for r in self._polled if r.timestamp < now - MAX_READOUT_SECONDS),
        ]
        readings.append(self._first._replace(tolerance=HOUR))
        # Of two at the same distance, the earlier one counts.
        readings.sort(key=lambda reading: reading.timestamp)
        return min(readings, key=lambda r: abs(r.timestamp - timestamp) + r.tolerance)

    def _iter_parts(
        self, figure: Figure, start: Reading, end: Reading, now: float
    ) -> Iterator[Part]:
        """Yield each physical meter's part, and add its remarks to `figure`."""
        meters = self._point.physical_meters
        first_index, last_index = (
            meters.index(reading.physical_meter) for reading in (start, end)
        )
        for meter in meters[first_index : last_index + 1]:
            first = self._read_display(meter, meter.timeline.times[0])
            last = self._read_display(meter, meter.removed_at or now)
            first = start if meter is start.physical_meter else first
            last = end if meter is end.physical_meter else last
            amount = self._apply_ratios(figure, first, last, now)
            scaling = meter.scalings[self._key]
            if any(m.scalings[self._key].unit != scaling.unit for m in meters):
                # The row may have another unit than these readings.
                figure.optional_remarks.add("adjusted")
            yield Part(
                first, last, amount * scaling.factor * KWH_PER_UNIT[scaling.unit]
            )

    def _apply_ratios(
        self, figure: Figure, start: Reading, end: Reading, now: float
    ) -> Decimal:
        """Return the increase times each ratio, and add the remarks to `figure`."""
        meter, ratios = start.physical_meter, start.physical_meter.ratios
        # Each ratio with the reading from which it applies.
        spans = [(start, ratios.default)]
        for since, ratio in ratios.changes.items():
            if since <= meter.timeline.times[0]:
                reading = start
            elif is_midnight(since):
                reading = self._find_nearest(since, now)
            else:
                reading = self._read_display(meter, since)
            if reading.timestamp <= start.timestamp:
                spans = [(start, ratio)]
            elif reading.timestamp < end.timestamp:
                spans.append((reading, ratio))
            is_inexact = since > meter.timeline.times[0] and (
                abs(reading.timestamp - since) > _REMARK_DISTANCE
            )
            if is_inexact and start.timestamp <= reading.timestamp <= end.timestamp:
                figure.optional_remarks.add("ratio_change")
                if len(spans) > 1 and spans[-1][0] is reading and spans[-2][1] != ratio:
                    figure.remarks.add("ratio_change")
        increases = [
            (after.value - before.value, ratio)
            for (before, ratio), (after, _) in pairwise([*spans, (end, ONE)])
        ]
        for increase, ratio in increases:
            if ratio != ONE:
                (figure.remarks if increase else figure.optional_remarks).add(
                    "adjusted"
                )
        return sum((increase * ratio for increase, ratio in increases), Decimal(0))


def _add_distance_remark(
    figure: Figure, remark: str, reading: Reading, boundary: float
) -> bool:
    """Add `remark` if `reading` is far from `boundary`; return whether it is usable."""
    distance = abs(reading.timestamp - boundary)
    if distance > _REMARK_DISTANCE:
        figure.remarks.add(remark)
    return distance <= _MAX_DISTANCE
