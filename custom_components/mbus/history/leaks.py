"""Leak detection: a continuous flow, a burst, or a main meter's steady remainder."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from .continuous_flow import DEFAULT_LEAK_HOURS, HOUR, MAX_SAMPLE_INTERVAL
from .water_history import SAMPLE_PERIOD, WaterHistory

STEADY_FLOW_HOURS = 72
_DAY = 24 * HOUR
_CHANGE_PERIOD = 2 * SAMPLE_PERIOD
# Flow rates are in l/h. An open tap gives at least 5 litres a minute.
_MIN_BURST_RATE = 300
# Two hours of watering and a bath are shorter. Three hourly readings are longer.
_MIN_BURST_HOURS = 2.75
# Over a shorter period, a bath would be the peak rate.
_PEAK_SECONDS = 40 * 60
# A building's morning peak is about three times its mean flow.
_MIN_BURST_TO_MEAN_RATIO = 8
# Flats without a meter can water their gardens in turn, but at different rates.
_MIN_MAIN_METER_PEAK_SHARE = 0.8
# One flush in each hour of a night is no more than this.
_MIN_REMAINDER_RATE = 9
_STEADY_RATE_TOLERANCE = 0.15
# A register that counts litres shows 5 l/h as 4 to 6.
_MIN_RATE_TOLERANCE = 2
# A household leaves a leak alone for at least four hours a day.
_MIN_STEADY_SHARE = 4 / 24
# A sub-meter's interpolated volume is too high in the hours around a large draw.
_MAX_LOWER_SHARE = 3 / 24


class Leak(NamedTuple):
    """A detected leak."""

    since: float
    min_flow_rate: float
    """In l/h."""


class SubMeter(NamedTuple):
    """The readings of a meter that has been below its main meter since `valid_from`."""

    history: WaterHistory
    valid_from: float


class _Interval(NamedTuple):
    start: float
    end: float
    litres: float

    @property
    def flow_rate(self) -> float:
        return self.litres * HOUR / (self.end - self.start)


def find_leak(
    history: WaterHistory, sub_meters: Sequence[SubMeter], hours: int
) -> Leak | None:
    """Return the leak in the part of `history` that `sub_meters` do not explain.

    `hours` is the minimum duration of a continuous flow; 0 disables all detection.
    """
    if not hours or (flow := history.flow) is None:
        return None
    if sub_meters:
        leak = _find_steady_flow(history, sub_meters, hours, _MIN_REMAINDER_RATE)
    # Sparse readings hide a household's pauses, but they still show a steady rate.
    elif flow.is_leak(hours) or (
        hours == DEFAULT_LEAK_HOURS
        and flow.is_leak(STEADY_FLOW_HOURS)
        and _find_steady_flow(history, (), STEADY_FLOW_HOURS, 0)
    ):
        leak = Leak(flow.since, flow.get_min_flow_rate(hours))
    else:
        leak = None
    return leak or _find_burst(history, sub_meters)


def _get_interval(history: WaterHistory, first: int, last: int) -> _Interval:
    """Return the interval between the readings at the indexes `first` and `last`."""
    _, timestamps, litres, _ = history
    return _Interval(timestamps[first], timestamps[last], litres[last] - litres[first])


def _estimate_remainder(
    interval: _Interval, sub_meters: Sequence[SubMeter]
) -> _Interval | None:
    """Return `interval` less the volume of `sub_meters`, or None if that is unknown."""
    start, end, litres = interval
    for history, valid_from in sub_meters:
        if valid_from < end:
            first = history.estimate_litres(max(start, valid_from))
            last = history.estimate_litres(end)
            if first is None or last is None:
                return None
            litres -= last - first
    return _Interval(start, end, litres)


def _iter_hours(history: WaterHistory) -> Iterator[_Interval]:
    """Yield the intervals between each hour's first readings, newest first."""
    timestamps = history.timestamps
    last = bisect_left(timestamps, timestamps[-1] // HOUR * HOUR)
    while last and timestamps[last] - timestamps[last - 1] <= 2 * MAX_SAMPLE_INTERVAL:
        first = bisect_left(timestamps, timestamps[last - 1] // HOUR * HOUR)
        yield _get_interval(history, first, last)
        last = first


def _find_steady_flow(
    history: WaterHistory, sub_meters: Sequence[SubMeter], hours: int, threshold: float
) -> Leak | None:
    """Return a flow above `threshold` that `sub_meters` leave unexplained for `hours`.

    Flats without a meter can use water in every hour, but the volume varies. A leak of
    20 l/h leaves no hour below 20 litres, and many hours at 20 to 23. Once a window of
    `hours` has shown that, the leak lasts until an hour is at or below `threshold`.
    """
    starts, max_rates, rates = list[float](), list[float](), list[float | None]()
    for interval in _iter_hours(history):
        start, end, litres = interval
        # Sub-meters are read at other times, so only their certain volume refutes.
        litres -= sum(
            sub_history.get_min_volume(max(start, valid_from), end)
            for sub_history, valid_from in sub_meters
        )
        if (max_rate := _Interval(start, end, litres).flow_rate) <= threshold:
            break
        remainder = _estimate_remainder(interval, sub_meters)
        starts.append(start)
        max_rates.append(max_rate)
        rates.append(remainder and remainder.flow_rate)
    # The hour in which the leak began does not count.
    size = max(hours - 1, 1)
    for stop in range(len(starts), size - 1, -1):
        window = slice(stop - size, stop)
        if _is_steady(rates[window], min(max_rates[window])):
            return Leak(starts[stop - 1], min(max_rates[:size]))
    return None


def _is_steady(rates: Sequence[float | None], min_rate: float) -> bool:
    """Return whether many of the hourly `rates` are near `min_rate`, and few below."""
    tolerance = max(min_rate * _STEADY_RATE_TOLERANCE, _MIN_RATE_TOLERANCE)
    deviations = [rate - min_rate for rate in rates if rate is not None]
    steady_count = sum(abs(deviation) <= tolerance for deviation in deviations)
    lower_count = sum(deviation < -tolerance for deviation in deviations)
    return (
        steady_count >= len(rates) * _MIN_STEADY_SHARE
        and lower_count <= len(rates) * _MAX_LOWER_SHARE
    )


def _iter_changes(history: WaterHistory, end: float) -> Iterator[int]:
    """Yield the indexes at which the register rose until `end`, newest first.

    There is at most one in ten minutes, so that a coarse register shows a flow rate.
    They follow the clock, so that a new reading does not move the earlier ones.
    """
    _, timestamps, litres, _ = history
    while (index := bisect_right(timestamps, end) - 1) >= 0:
        index = bisect_left(litres, litres[index])
        yield index
        end = (timestamps[index] - SAMPLE_PERIOD) // _CHANGE_PERIOD * _CHANGE_PERIOD


def _find_burst(history: WaterHistory, sub_meters: Sequence[SubMeter]) -> Leak | None:
    """Return a high flow that has lasted for hours, and that is unusual here."""
    now = history.timestamps[-1]
    last_times = (t for sub in sub_meters for t in sub.history.timestamps[-1:])
    end = min(now, min(last_times, default=now) + SAMPLE_PERIOD)
    intervals: list[_Interval] = []
    first_index = 0
    for last, first in pairwise(_iter_changes(history, end)):
        interval = _estimate_remainder(_get_interval(history, first, last), sub_meters)
        if (
            interval is None
            or interval.end - interval.start > MAX_SAMPLE_INTERVAL
            or interval.flow_rate < _MIN_BURST_RATE
        ):
            break
        intervals.append(interval)
        first_index = first
    if not intervals or max(now - end, end - intervals[0].end) >= MAX_SAMPLE_INTERVAL:
        return None
    before = _get_interval(history, 0, first_index)
    start, end, litres = _estimate_remainder(before, sub_meters) or before
    # In a building, a high flow can be normal. It takes a day to know.
    if sub_meters and end - start < _DAY:
        return None
    usual_rate = litres * HOUR / max(end - start, _DAY)
    min_peak_share = _MIN_MAIN_METER_PEAK_SHARE if sub_meters else 0
    if not _is_burst(intervals[::-1], usual_rate, min_peak_share):
        return None
    return Leak(end, min(interval.flow_rate for interval in intervals))


def _is_burst(
    intervals: Sequence[_Interval], usual_rate: float, min_peak_share: float
) -> bool:
    """Return whether the consecutive `intervals` were a burst at any of their ends.

    The duration is the volume divided by the peak rate. So hourly readings of 600, 1200
    and 600 litres are two hours of watering, not three. Intervals below
    `min_peak_share` of the peak rate do not count.
    """
    peak_rate, first = 0.0, 0
    for count, (_, end, _) in enumerate(intervals, 1):
        while first + 1 < count and end - intervals[first + 1].start >= _PEAK_SECONDS:
            first += 1
        litres = sum(interval.litres for interval in intervals[first:count])
        if end - (start := intervals[first].start) >= _PEAK_SECONDS:
            peak_rate = max(peak_rate, _Interval(start, end, litres).flow_rate)
        if peak_rate > _MIN_BURST_TO_MEAN_RATIO * max(usual_rate, 0):
            litres = sum(
                interval.litres
                for interval in intervals[:count]
                if interval.flow_rate >= min_peak_share * peak_rate
            )
            if litres >= _MIN_BURST_HOURS * peak_rate:
                return True
    return False
