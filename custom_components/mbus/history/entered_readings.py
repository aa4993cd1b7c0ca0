"""Validation of manually entered readings, and the consumption that they add."""

from collections.abc import Container, Mapping, Sequence
from decimal import Decimal
from itertools import pairwise
from math import inf
from typing import NamedTuple

from ..totals.segment import ZERO, SegmentCause, round_decimal
from ..totals.validation_context import TYPICAL_MAX_RATES
from .meter_history import MeterHistory
from .readings import ReadingSource, get_timestamp
from .register_history import RegisterHistory
from .timeline import TimelinePoint

_HOUR = 3600
# A large plant may count this many times as fast as it has on average.
_PEAK_RATE_FACTOR = 5


class TimeWindow(NamedTuple):
    """The Unix times between which a reading was taken."""

    earliest: float
    latest: float


class InconsistentReadingError(Exception):
    """An entered reading contradicts `conflicting_point`."""

    def __init__(self, conflicting_point: TimelinePoint) -> None:
        super().__init__()
        self.conflicting_point = conflicting_point


def find_consistent_timestamp(
    value: Decimal, window: TimeWindow, other_points: Sequence[TimelinePoint]
) -> float:
    """Return the latest time in `window` at which `value` fits `other_points`.

    Raise `InconsistentReadingError` if there is none. If 0.000 is entered for 3 May,
    and the meter was first read that day at 14:00 with 0.250, the entered reading is
    from before 14:00.
    """
    other_points = sorted(other_points, key=get_timestamp)
    intervals = zip((None, *other_points), (*other_points, None), strict=True)
    conflicting_point = None
    for before, after in reversed(list(intervals)):
        timestamp = (
            min(window.latest, after.timestamp - 0.001) if after else window.latest
        )
        if timestamp < max(window.earliest, before.timestamp if before else 0):
            continue
        is_too_low = before and not _is_plausible_increase(
            before.value, value, timestamp - before.timestamp, other_points
        )
        since = max(window.earliest, before.timestamp if before else 0)
        is_too_high = after and not _is_plausible_increase(
            value, after.value, after.timestamp - since, other_points
        )
        # If the register rolled over or was reset in between, one side suffices.
        has_discontinuity = before and after and after.value < before.value
        if not (
            is_too_low and is_too_high
            if has_discontinuity
            else is_too_low or is_too_high
        ):
            return timestamp
        conflicting_point = conflicting_point or (before if is_too_low else after)
    if conflicting_point:
        raise InconsistentReadingError(conflicting_point)
    return window.latest


def _is_plausible_increase(
    old: Decimal, new: Decimal, seconds: float, points: Sequence[TimelinePoint]
) -> bool:
    """Return whether the register can go from `old` to `new` within `seconds`.

    The limit is a typical maximum rate, or this meter's own peak rate by `points`.
    """
    first, last = points[0], points[-1]
    mean_rate = (
        (last.value - first.value)
        * _HOUR
        / int(last.timestamp - first.timestamp + _HOUR)
    )
    rate = max(TYPICAL_MAX_RATES[first.unit], _PEAK_RATE_FACTOR * mean_rate)
    return 0 <= new - old <= rate * int(seconds + _HOUR) / _HOUR


def compute_missing_amounts(
    history: MeterHistory, previous: Mapping[str, Decimal]
) -> dict[str, Decimal]:
    """Return, by key, what each total must gain to include the entered readings.

    `previous` is the result of `compute_unrecorded_consumption` before the change. A
    total that was restored from its sensor has that without a segment for it.
    """
    missing = {}
    for key, amount in compute_unrecorded_consumption(history).items():
        steps = (
            opened.start - closed.end
            for closed, opened in pairwise(history.totals_state[key].segments)
            if opened.cause is SegmentCause.ENTERED_READING
        )
        missing[key] = amount - max(sum(steps, ZERO), previous.get(key, ZERO))
    return missing


def compute_unrecorded_consumption(
    history: MeterHistory, *, unremoved_id: str | None = None
) -> dict[str, Decimal]:
    """Return, by key, what the entered readings in `history` add at replacements.

    An old meter was last read at 500.0 and removed at 500.1. The new one was fitted at
    0.000 and first read at 0.250. That is 0.35. The final reading of the physical meter
    `unremoved_id` is left out.

    A sum of tariffs gains whatever its tariffs gain. So its own amount is only what a
    reading of the sum shows beyond those of the tariffs.
    """
    installed_ids = history.current_physical_id, unremoved_id
    amounts_by_key = {
        key: _compute_unrecorded_by_endpoint(history.get_registers(key), installed_ids)
        for key in history.totals
    }
    amounts = {}
    for key, endpoint_amounts in amounts_by_key.items():
        tariffs = [amounts_by_key.get(part, {}) for part in history.totals[key].parts]
        accumulated = sum(
            (tariff.get(end, ZERO) for tariff in tariffs for end in endpoint_amounts),
            ZERO,
        )
        amounts[key] = round_decimal(
            sum(endpoint_amounts.values(), ZERO) - accumulated, 9
        )
    return amounts


def _compute_unrecorded_by_endpoint(
    registers: Sequence[RegisterHistory], installed_ids: Container[str | None]
) -> dict[tuple[str, float], Decimal]:
    """Return the unrecorded amounts in `registers`, by physical ID and endpoint.

    The endpoint is 0 for the installation, and infinity for the removal.
    """
    endpoints = [
        (old, inf, old.timeline.last)
        for old in registers
        if old.physical_id not in installed_ids
    ]
    endpoints += [(new, 0, new.timeline.first) for new in registers[1:]]
    amounts = {
        (register.physical_id, end): abs(
            register.get_consumption(*sorted((point, transmitted[0])))
        )
        for register, end, point in endpoints
        if point.source is ReadingSource.ENTERED
        and (transmitted := register.timeline.get_adjacent_points(end))
    }
    # A total that was restored across a replacement has what its sensor had counted.
    for closed, opened in pairwise(registers[0].total.segments if registers else ()):
        old_id, new_id = closed.physical_id, opened.physical_id
        if opened.cause is SegmentCause.RESTORED and old_id != new_id:
            counted = max(opened.start - closed.end, ZERO)
            for endpoint in amounts.keys() & {(old_id, inf), (new_id, 0)}:
                deduction = min(counted, amounts[endpoint])
                amounts[endpoint] -= deduction
                counted -= deduction
    return amounts
