"""Planning of the hourly rows that an import or a copy adds to a total's statistics.

An import adds the total's past values, and a copy adds another statistic's hours.
Amounts are in the unit of the total's statistics. This module does not access the
database.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from math import ceil

from ..mbuslib import RejectionReason
from .access import HOUR, StatisticRow

# The recorder adds floats.
_FLOAT_TOLERANCE = 1e-6

_DAY = 24 * HOUR


@dataclass(frozen=True, slots=True)
class ImportPlan:
    """The changes of an import to one sensor's statistics, in execution order.

    Say that the statistics began at 9,000 kWh, and the oldest stored month is 2,160.
    `initial_row` has the state 9,000 and the sum 0, in the hour before the first
    recorded one. Then all sums increase by 6,840, which that row shows as one tall bar.
    Last, `rows` distribute the bar over the months. No step leaves a negative bar, so
    an interrupted import does no harm, and the next one completes it.

    If the newest stored month is 8,000, `initial_row` keeps a bar of 1,000: the current
    month. To exclude that, `newest_month_row` is written right after `initial_row`,
    also with the sum 0. The sums then increase by 5,840, and the tall bar is that
    month's.
    """

    initial_row: StatisticRow | None = None
    newest_month_row: StatisticRow | None = None
    sum_adjustment: float = 0
    rows: list[StatisticRow] = field(default_factory=list)
    consumption: float = 0
    """The consumption that `rows` add."""
    current_month_consumption: float = 0
    """From the newest stored month to `initial_row`, whether included or not."""
    current_month_row_start: float = 0
    """The start of the hour that gets the current month."""
    rejected: dict[float, RejectionReason] = field(default_factory=dict)
    """The rejection reasons, by the value's timestamp."""
    adjustment_start: float = 0
    """From when the sums increase by `sum_adjustment`."""


def build_import_plan(
    values: Mapping[float, float],
    existing_rows: Sequence[StatisticRow],
    first_row: StatisticRow,
    *,
    exclude_current_month: bool | None = None,
) -> ImportPlan:
    """Return the plan that inserts `values` before and between `existing_rows`.

    `values` is keyed by timestamp. `first_row` is the sensor's oldest row, which may be
    a five-minute row. With `exclude_current_month` False, and not None, the plan also
    adds a current month that an earlier import has excluded.
    """
    starts = [row.start for row in existing_rows]
    baseline_row = _get_baseline_row(starts[0], first_row)
    added: dict[float, StatisticRow] = {}
    origins: dict[int, float] = {}
    ends: dict[int, float] = {}
    rejected, sum_adjustment, is_first_row_imported = {}, 0.0, False
    for timestamp, state in sorted(values.items()):
        start = get_hour_start(timestamp)
        index = bisect_left(starts, start)
        if index == len(existing_rows) or starts[index] == start:
            rejected[timestamp] = RejectionReason.ALREADY_RECORDED
            if start == first_row.start and is_close(state, first_row.state):
                is_first_row_imported = len(existing_rows) > 1
                # Earlier releases wrote the rows first, and could stop before adjusting
                # the sums.
                sum_adjustment = max(0, -first_row.sum)
            continue
        low, high = (
            (existing_rows[index - 1], existing_rows[index])
            if index
            else (baseline_row, first_row)
        )
        # A user may have adjusted the sum by hand, to take a gap's consumption out.
        is_consistent = is_close(high.state - low.state, high.sum - low.sum)
        is_between = state <= high.state + _FLOAT_TOLERANCE and (
            not index or state >= low.state - _FLOAT_TOLERANCE
        )
        if not (is_consistent and is_between):
            rejected[timestamp] = RejectionReason.CONTRADICTS_STATISTICS
            continue
        total = min(low.sum + state - low.state, high.sum)
        added[start] = StatisticRow(
            start, state, max(total, low.sum) if index else total
        )
        origins.setdefault(
            index, low.state if index else min(state, baseline_row.state)
        )
        ends[index] = state if index else max(state, baseline_row.state)
    consumption = sum(ends[index] - origin for index, origin in origins.items())
    initial_row, newest_month_row, current_month_consumption = None, None, 0.0
    if 0 in origins:
        months = [row for row in added.values() if row.start <= baseline_row.start]
        if ends[0] <= baseline_row.state and not is_first_row_imported:
            if months[-1].start < baseline_row.start:
                current_month_consumption = baseline_row.state - months[-1].state
            if current_month_consumption and exclude_current_month:
                added |= {
                    r.start: r._replace(sum=r.sum + current_month_consumption)
                    for r in months
                }
                added[months[-1].start] = newest_month_row = months[-1]._replace(
                    sum=baseline_row.sum
                )
                consumption -= current_month_consumption
            # It takes the current month, which the first recorded hour must not.
            added[baseline_row.start] = initial_row = baseline_row
        sum_adjustment = max(0, -added[min(added)].sum)
    current_month_row_start, adjustment_start = baseline_row.start, 0.0
    if exclude_current_month is False and not (sum_adjustment or 0 in origins):
        month_starts = set(map(get_hour_start, values))
        for newest, row in pairwise(existing_rows):
            if newest.start not in month_starts:
                break
            if row.start not in month_starts and is_close(row.sum, newest.sum):
                sum_adjustment = current_month_consumption = row.state - newest.state
                current_month_row_start = adjustment_start = row.start
                consumption += sum_adjustment
                added |= {row.start: row} if sum_adjustment else {}
    rows = [
        row._replace(sum=row.sum + sum_adjustment * (row.start >= adjustment_start))
        for row in sorted(added.values())
    ]
    return ImportPlan(
        initial_row,
        newest_month_row,
        sum_adjustment,
        rows,
        consumption,
        current_month_consumption,
        current_month_row_start,
        rejected,
        adjustment_start,
    )


def _get_baseline_row(
    first_hour: float, first_row: StatisticRow, *, bidirectional: bool = False
) -> StatisticRow:
    """Return the hour before `first_hour`, with the values before `first_row`."""
    change = first_row.sum if bidirectional else max(first_row.sum, 0)
    return StatisticRow(
        first_hour - HOUR, first_row.state - change, first_row.sum - change
    )


def get_hour_start(timestamp: float) -> float:
    """Return the start of the hour that contains `timestamp` or ends at it."""
    return (ceil(timestamp / HOUR) - 1) * HOUR


def is_close(a: float, b: float) -> bool:
    """Return whether `a` and `b` differ by no more than the recorder's rounding."""
    return abs(a - b) <= _FLOAT_TOLERANCE * max(1, abs(a) / 1000)


@dataclass(frozen=True, slots=True)
class TargetStatistics:
    """A total's statistics before the source's hours are copied."""

    existing_rows: Sequence[StatisticRow]
    """Its hours, and a last row for the time that the recorder has yet to compile."""
    first_row: StatisticRow
    """Its oldest row, which may be one of five minutes."""
    copied_hours: set[float]
    stored_values: Mapping[float, float]
    """The meter's own stored values, by their time."""
    bidirectional: bool


@dataclass(frozen=True, slots=True)
class CopyPlan:
    """The changes of a copy to a total's statistics, in execution order.

    `anchor_rows` are the oldest and the newest source hour before the target's first.
    Then all sums increase, so that the oldest is no longer negative. From then on the
    overall sum is correct, and `rows` only distribute it over the hours, so writing
    them can be interrupted at any point.
    """

    anchor_rows: list[StatisticRow]
    sum_adjustment: float
    rows: list[StatisticRow]
    gap_consumption: float | None
    """The consumption between source and target. None for an offset."""


def build_copy_plan(
    source_rows: Sequence[StatisticRow], target: TargetStatistics
) -> CopyPlan:
    """Return the plan that copies the `source_rows` that `target` lacks."""
    start = target.existing_rows[0].start
    anchor_rows: list[StatisticRow] = []
    sum_adjustment, gap_consumption = 0.0, None
    if leading_rows := [row for row in source_rows if row.start < start]:
        baseline_row = _get_baseline_row(
            start, target.first_row, bidirectional=target.bidirectional
        )
        gap_consumption = _get_gap_consumption(
            source_rows, len(leading_rows), baseline_row, target
        )
        anchor_rows = _build_anchor_rows(
            leading_rows, baseline_row, gap_consumption or 0, target.stored_values
        )
        sum_adjustment = source_rows[0].sum - anchor_rows[0].sum
    elif start == source_rows[0].start and start in target.copied_hours:
        # An interrupted copy may have written only the anchor rows.
        sum_adjustment = source_rows[0].sum - target.first_row.sum
    sum_adjustment = 0 if is_close(sum_adjustment, 0) else sum_adjustment
    anchors = [
        row._replace(sum=row.sum + sum_adjustment)
        for row in (*anchor_rows, *target.existing_rows[:-1])
    ]
    rows = list(
        _iterate_inner_rows(source_rows, anchors, bidirectional=target.bidirectional)
    )
    return CopyPlan(
        anchor_rows, sum_adjustment, rows, gap_consumption if leading_rows else 0
    )


def _get_gap_consumption(
    source_rows: Sequence[StatisticRow],
    leading_row_count: int,
    baseline_row: StatisticRow,
    target: TargetStatistics,
) -> float | None:
    last, first_target_row = source_rows[leading_row_count - 1], target.existing_rows[0]
    if (
        len(target.existing_rows) > 1
        and len(source_rows) > leading_row_count + 1
        and source_rows[leading_row_count].start == first_target_row.start
    ):
        # The source covers the target's whole first hour, the target only its end.
        missed = (
            source_rows[leading_row_count].sum
            - last.sum
            - (first_target_row.sum - baseline_row.sum)
        )
        return missed if target.bidirectional else max(missed, 0)
    step, days = (
        baseline_row.state - last.state,
        (baseline_row.start - last.start) / _DAY,
    )
    # With 24 kWh on its busiest day, the register rises by 72 at most in two days. A
    # total's rate limit would be too wide here: it takes most offsets for consumption.
    limit = _get_max_daily_consumption(source_rows) * (days + 1)
    if is_close(baseline_row.state, last.state):
        return 0
    return step if (-limit if target.bidirectional else 0) <= step <= limit else None


def _get_max_daily_consumption(source_rows: Sequence[StatisticRow]) -> float:
    starts = [row.start for row in source_rows]
    return max(
        abs(
            row.sum
            - source_rows[max(bisect_right(starts, row.start - _DAY) - 1, 0)].sum
        )
        for row in source_rows
    )


def _build_anchor_rows(
    leading_rows: Sequence[StatisticRow],
    baseline_row: StatisticRow,
    gap_consumption: float,
    stored_values: Mapping[float, float],
) -> list[StatisticRow]:
    """Return the first and last of `leading_rows`, relative to `baseline_row`.

    The states are on the target's scale, so that stored months can be fitted to them.
    """
    last, sums = leading_rows[-1], {row.start: row.sum for row in leading_rows}
    state = baseline_row.state - gap_consumption
    if (has_gap := last.start < baseline_row.start) and not gap_consumption:
        # Across an offset, only a stored month tells where the register stood.
        for timestamp, value in stored_values.items():
            if (total := sums.get(get_hour_start(timestamp))) is not None:
                state = min(value + last.sum - total, baseline_row.state)
    anchor_rows = [
        StatisticRow(
            start,
            state - (last.sum - total),
            baseline_row.sum - gap_consumption - (last.sum - total),
        )
        for start, _, total in dict.fromkeys((leading_rows[0], last))
    ]
    return (
        [*anchor_rows, baseline_row]
        if has_gap and state != baseline_row.state
        else anchor_rows
    )


def _iterate_inner_rows(
    source_rows: Sequence[StatisticRow],
    anchors: Sequence[StatisticRow],
    *,
    bidirectional: bool,
) -> Iterator[StatisticRow]:
    """Yield the `source_rows` between `anchors`, distributing the anchors' sums."""
    starts, sums = (
        [row.start for row in anchors],
        {row.start: row.sum for row in source_rows},
    )
    existing_starts = set(starts)
    missing_rows = (row for row in source_rows if row.start not in existing_starts)
    for index, group in groupby(
        missing_rows, lambda row: bisect_left(starts, row.start)
    ):
        if index == len(anchors):
            return
        low, high, rows = anchors[index - 1], anchors[index], list(group)
        if low.start in sums:
            shift = low.sum - sums[low.start]
        elif high.start in sums:
            shift = high.sum - sums[high.start]
        else:
            is_same_scale = low.state <= rows[0].state <= high.state
            shift = low.sum + (rows[0].state - low.state) * is_same_scale - rows[0].sum
        # Where the old sums meet both anchors, a spike that the user keeps is intact.
        meets_anchors = all(
            anchor.start in sums and is_close(sums[anchor.start] + shift, anchor.sum)
            for anchor in (low, high)
        )
        for row in rows:
            total = row.sum + shift
            if not (bidirectional or meets_anchors):
                total = max(min(total, high.sum), low.sum)
            yield StatisticRow(row.start, low.state + total - low.sum, total)
