"""The readings of one total on one physical meter, and the choice of a boundary.

Two readings alone do not determine the consumption. A water meter that shows 99,999 and
then 3 has counted 4. So each point has a cumulative value, which continues across
rollovers and resets.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from functools import cached_property
from math import inf
from typing import NamedTuple

from ..totals.segment import ZERO
from .readings import ReadingSource, get_timestamp

STORED_TIMESTAMP_TOLERANCE = 60
"""Meters stamp the end of a day with 23:59, so stored times may be this far off."""
MAX_EXACT_DISTANCE = 3 * 3600
"""A reading that is more seconds away from a midnight gets a remark."""


class RequestedTime(NamedTuple):
    """The time for which readings are requested."""

    timestamp: float
    since: float
    """The earliest timestamp of a matching stored value: a date is a whole day."""
    max_distance: float = MAX_EXACT_DISTANCE
    """A reading that is more seconds away gets a remark."""

    @classmethod
    def from_timestamp(cls, timestamp: float) -> RequestedTime:
        """Return the request for the instant `timestamp`."""
        return cls(timestamp, timestamp - STORED_TIMESTAMP_TOLERANCE)


def get_end_of_day(day: date, time_zone: tzinfo) -> RequestedTime:
    """Return the request for the end of `day` in `time_zone`."""
    start, end = (
        datetime.combine(day + timedelta(n), time(), time_zone).timestamp()
        for n in (0, 1)
    )
    return RequestedTime(end, start + STORED_TIMESTAMP_TOLERANCE)


class TimelinePoint(NamedTuple):
    """A display reading, and its cumulative value."""

    timestamp: float
    value: Decimal
    unit: str | None
    source: ReadingSource
    cumulative_value: Decimal
    """In the sensor's unit, with a profile's factor and without a transformer ratio."""


def sum_points(parts: Sequence[TimelinePoint], timestamp: float) -> TimelinePoint:
    """Return the sum of `parts`, dated like the part farthest from `timestamp`."""
    return max(parts, key=lambda part: abs(part.timestamp - timestamp))._replace(
        value=sum((part.value for part in parts), ZERO),
        cumulative_value=sum((part.cumulative_value for part in parts), ZERO),
    )


def _select_boundary(
    points: Sequence[TimelinePoint], moment: RequestedTime, *, is_start: bool
) -> TimelinePoint:
    """Return the stored value for `moment` in the sorted `points`, or else the nearest.

    An allocator has two points on its due date: its year's total, and the next year's
    0, which is the one for `is_start`.
    """
    latest = moment.timestamp + STORED_TIMESTAMP_TOLERANCE
    low = bisect_left(points, moment.since, key=get_timestamp)
    high = bisect_right(points, latest, key=get_timestamp)
    stored = [p for p in points[low:high] if p.source is ReadingSource.STORED]
    return min(
        stored or points[max(low - 2, 0) : high + 2],
        key=lambda point: (
            abs(point.timestamp - moment.timestamp),
            point.timestamp,
            point.value if is_start else -point.value,
        ),
    )


@dataclass(frozen=True)
class Timeline:
    """The points of one total on one physical meter, each list sorted by time."""

    physical_id: str
    registers: Sequence[Sequence[TimelinePoint]]
    """The transmitted points. A sum of tariffs has a register for each."""
    entered_points: Sequence[TimelinePoint] = ()

    def __bool__(self) -> bool:
        return bool(self.registers or self.entered_points)

    def get_boundary(
        self, moment: RequestedTime, *, is_start: bool = False
    ) -> TimelinePoint:
        """Return the one point that represents `moment` in all periods that meet there.

        So two adjacent periods add up to the whole, even if the meter did not respond
        between them.
        """
        parts = [_select_boundary(r, moment, is_start=is_start) for r in self.registers]
        if len(parts) == 1 and not self.entered_points:
            return parts[0]
        transmitted = [sum_points(parts, moment.timestamp)] if parts else []
        points = sorted([*transmitted, *self.entered_points], key=get_timestamp)
        return _select_boundary(points, moment, is_start=is_start)

    def is_one_reading(
        self,
        first: TimelinePoint,
        last: TimelinePoint,
        start: RequestedTime,
        end: RequestedTime,
    ) -> bool:
        """Return whether the boundaries `first` and `last` share a reading.

        They are those for `start` and `end`. In a sum, one tariff's reading suffices.
        """
        if len(self.registers) < 2 or ReadingSource.ENTERED in (
            first.source,
            last.source,
        ):
            return first.timestamp == last.timestamp
        return any(
            _select_boundary(points, start, is_start=True).timestamp
            == _select_boundary(points, end, is_start=False).timestamp
            for points in self.registers
        )

    def get_adjacent_points(self, timestamp: float) -> list[TimelinePoint]:
        """Return the last transmitted point up to `timestamp`, and the next one."""
        adjacent = []
        for offset in (-1, 0) if self.registers else ():
            parts = [
                points[index]
                for points in self.registers
                if 0
                <= (
                    index := bisect_right(points, timestamp, key=get_timestamp) + offset
                )
                < len(points)
            ]
            if len(parts) == len(self.registers):
                adjacent.append(sum_points(parts, min(timestamp, self._end_timestamp)))
        return adjacent

    @cached_property
    def _end_timestamp(self) -> float:
        return max(points[-1].timestamp for points in self.registers)

    def restrict(self, since: float, until: float) -> Timeline:
        """Return the timeline of the points after `since` and up to `until`."""
        entered, *registers = (
            [point for point in points if since < point.timestamp <= until]
            for points in (self.entered_points, *self.registers)
        )
        return Timeline(self.physical_id, registers if all(registers) else [], entered)

    @cached_property
    def first(self) -> TimelinePoint:
        """The earliest point, transmitted or entered."""
        points = [*self.get_adjacent_points(0), *self.entered_points]
        return min(points, key=get_timestamp)

    @cached_property
    def last(self) -> TimelinePoint:
        """The latest point, transmitted or entered."""
        points = [*self.entered_points, *self.get_adjacent_points(inf)]
        return max(points, key=get_timestamp)

    @cached_property
    def added_at(self) -> float:
        """The time of the first readout, or infinity if there has been none."""
        timestamps = (
            point.timestamp
            for points in self.registers
            for point in points
            if point.source is ReadingSource.RECORDED
        )
        return min(timestamps, default=inf)
