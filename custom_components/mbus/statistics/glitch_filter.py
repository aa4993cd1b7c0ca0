"""Derivation of consumption from another sensor's hourly states and sums.

The recorder treats every large decrease as a reset, so its sum gains the whole register
at each glitch. The state shows what happened, and therefore decides.

A glitch is a decrease or a jump of the state that is reverted later, so its rows are
not meter readings. Its shape decides, never its size: a wallbox draws 2,000 times as
much while charging as at rest.
"""

from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from heapq import nlargest
from itertools import accumulate, pairwise
from statistics import median
from typing import NamedTuple

from homeassistant.util import dt as dt_util

from .access import HOUR, StatisticRow
from .import_plan import is_close

# The recorder assumes a reset when a state falls below this fraction of the last one.
RESET_RATIO = 0.9
# In a glitch, jumps cover at least this fraction of the distance. After a reset, the
# register covers it in many small steps.
_JUMP_RATIO = 0.9
_MIN_CYCLE_COUNT = 3
_MIN_COUNTING_RUNS = 3
_DAY_ROWS, _WEEK_ROWS = 24, 168
# How many different values a spike is followed through.
_MAX_SPIKE_LEVELS = 8
# For a bidirectional total: a jump's size in median steps, and how many stay open.
_JUMP_FACTOR = 10
_MAX_OPEN_JUMPS = 8

# An amount that no other state confirms may be this many times the peak hour.
_UNCONFIRMED_FACTOR = 5
# The fraction of the rows that shows that the state is no meter reading.
_STATELESS_RATIO = 0.9
_ORIGIN = StatisticRow(0, 0, 0)


@dataclass(slots=True)
class _OpenDip:
    """A state that the register fell from and has not reached again."""

    position: int
    level: float
    minimum: float
    start_distance: float
    """The distance that the series had covered in small steps before this dip."""

    @property
    def depth(self) -> float:
        return self.level - self.minimum


def find_cycle_starts(rows: Sequence[StatisticRow], *, bidirectional: bool) -> set[int]:
    """Return the indexes at which a daily, weekly or per-session counter restarts.

    On such a counter, 7, 0, 11 is 11 kWh of consumption. On a register it is a glitch
    and 4 kWh. Only the whole series can tell them apart.
    """
    states = [row.state for row in rows]
    peaks = {
        index: previous.state
        for index, (previous, row) in enumerate(pairwise(rows), 1)
        if abs(row.sum - previous.sum - (row.state - previous.state))
        >= RESET_RATIO * abs(previous.state)
        > 0
        or (not bidirectional and 0 <= row.state < RESET_RATIO * previous.state)
    }
    is_idle = all(is_close(peak, states[0]) for peak in peaks.values())
    grows_daily = _is_growing(states, _DAY_ROWS)
    if is_idle or (grows_daily and _is_growing(states, _WEEK_ROWS)):
        return set()
    # The local hour of each restart, and its weekday if a cycle is longer than a day.
    times = {
        index: (time.weekday() if grows_daily else None, time.hour)
        for index in peaks
        for time in [dt_util.as_local(dt_util.utc_from_timestamp(rows[index].start))]
    }
    counts = Counter(times.values())
    # A reset at midnight UTC has two local hours, because of daylight saving time.
    min_count = max(_MIN_CYCLE_COUNT, len(peaks) / 4)
    if scheduled := {index for index in peaks if counts[times[index]] >= min_count}:
        return scheduled
    low = median(abs(state) for state in states if state) / 2
    sessions = [peak for index, peak in peaks.items() if abs(states[index]) < low]
    decrease_count = sum(later < earlier for earlier, later in pairwise(sessions))
    has_sessions = not grows_daily and decrease_count >= _MIN_CYCLE_COUNT
    return set(peaks) if has_sessions else set()


def _is_growing(states: Sequence[float], lag: int) -> bool:
    """Return whether the state is usually higher than `lag` rows earlier.

    A series that is too short to tell counts as growing, as most registers are.
    """
    trend = Counter(
        later > earlier
        for earlier, later in zip(states, states[lag:], strict=False)
        if earlier and later and not is_close(earlier, later)
    )
    return len(states) <= 2 * lag or trend[True] > 2 * trend[False]


def find_glitches(states: Sequence[float], *, bidirectional: bool) -> set[int]:
    """Return the indexes of the glitches in `states`, which span at most one cycle."""
    starts = [
        index
        for index, state in enumerate(states)
        if index == 0 or state != states[index - 1]
    ]
    values, bounds = [states[index] for index in starts], [*starts, len(states)]
    valid = set(
        _select_bidirectional(values, bounds)
        if bidirectional
        else _IncreasingRegister(values, bounds).select_runs()
    )
    return {
        index
        for run, (start, end) in enumerate(pairwise(bounds))
        if run not in valid
        for index in range(start, end)
    }


class _IncreasingRegister:
    """Selects the valid runs of equal states. Run `n` begins at row `bounds[n]`.

    Inner glitches are removed first. Where a change can either end one glitch or begin
    another, the shorter glitch is assumed.
    """

    def __init__(self, values: Sequence[float], bounds: Sequence[int]) -> None:
        self._values, self._bounds = values, bounds
        self._next_higher = _find_next_at_least(values)
        self._next_lower = _find_next_at_least([-value for value in values])
        self._valid = [0]
        # The positions in `_valid` at which a non-decreasing stretch begins.
        self._stretches = [0]
        self._dips: list[_OpenDip] = []
        self._distance = 0.0

    def select_runs(self) -> list[int]:
        """Return the indexes of the runs that are not glitches."""
        valid, dips = self._valid, self._dips
        for run, value in enumerate(self._values[1:], 1):
            step = value - self._values[valid[-1]]
            if dips and 0 < step < (1 - _JUMP_RATIO) * dips[-1].depth:
                self._distance += step
            base = self._find_spike_base(run) if step < 0 else self._close_dips(run)
            if base is not None:
                del valid[base + 1 :]
                while self._stretches[-1] > base:
                    self._stretches.pop()
                while dips and dips[-1].position >= base:
                    dips.pop()
            elif step < 0:
                self._open_dip(value)
            valid.append(run)
        return valid

    def _open_dip(self, value: float) -> None:
        # The last state may be a spike, so a return to the one before it counts too.
        for position in (len(self._valid) - 1, len(self._valid) - 2):
            level = self._values[self._valid[position]]
            if position >= self._stretches[-1] and level > value:
                self._dips.append(_OpenDip(position, level, value, self._distance))
        self._stretches.append(len(self._valid))

    def _close_dips(self, candidate: int) -> int | None:
        """Close the dips that `candidate` reaches; return the index before a glitch."""
        dips, value, base = self._dips, self._values[candidate], None
        jump = value - min(self._values[previous] for previous in self._valid[-2:])
        while dips and (dip := dips[-1]).level <= value:
            is_glitch = (
                jump >= _JUMP_RATIO * dip.depth
                and self._distance - dip.start_distance < dip.depth / 2
            )
            if is_glitch and self._is_spike_after_reset(candidate, dip):
                break
            dips.pop()
            if is_glitch:
                base = dip.position
            elif dips:
                dips[-1].minimum = min(dips[-1].minimum, dip.minimum)
        return base

    def _is_spike_after_reset(self, candidate: int, dip: _OpenDip) -> bool:
        """Return whether a register that counts within `dip` soon resumes there.

        After a reset at 9,000, the states 40, 41, 42, 12,000, 43 are no return.
        """
        values = self._values
        if len(self._valid) - dip.position <= _MIN_COUNTING_RUNS:
            return False
        end: int | None = candidate
        for _ in range(_MAX_SPIKE_LEVELS):
            if end is not None and values[end] >= dip.level:
                end = self._next_lower[end]
        return (
            end is not None
            and self._is_shorter(candidate, end, dip.position)
            and any(dip.minimum < value < dip.level for value in values[end : end + 2])
        )

    def _find_spike_base(self, candidate: int) -> int | None:
        """Return the position before the spike that `candidate` ends, or None."""
        values, valid, first = self._values, self._valid, self._stretches[-1]
        base = bisect_right(valid, values[candidate], first, key=values.__getitem__) - 1
        # An increase from 0 may be the return from a glitch at the very start.
        if base < first or not (level := values[valid[base]]):
            return None
        height = values[valid[-1]] - level
        jump = values[valid[min(base + 2, len(valid) - 1)]] - level
        is_spike = (
            jump >= height / 2 and values[candidate] - level < _JUMP_RATIO * height
        )
        is_dip = self._is_shorter(candidate, self._next_higher[valid[-1]], base)
        return base if is_spike and not is_dip else None

    def _is_shorter(self, candidate: int, end: int | None, base: int) -> bool:
        """Return whether `candidate` to `end` is no longer than `base` to it."""
        bounds, start = self._bounds, self._valid[base + 1]
        return (
            end is not None
            and bounds[end] - bounds[candidate] <= bounds[candidate] - bounds[start]
        )


def _find_next_at_least(values: Sequence[float]) -> list[int | None]:
    """Return for each of `values` the index of the next one that is not smaller."""
    result: list[int | None] = [None] * len(values)
    pending_indexes: list[int] = []
    for index, value in enumerate(values):
        while pending_indexes and values[pending_indexes[-1]] <= value:
            result[pending_indexes.pop()] = index
        pending_indexes.append(index)
    return result


def _select_bidirectional(values: Sequence[float], bounds: Sequence[int]) -> list[int]:
    """Return the valid runs of a net total, where small decreases are normal.

    A real load that is taken for a jump loses nothing: it stays unless another jump
    undoes it, and then the net change is kept.
    """
    steps = [abs(later - earlier) for earlier, later in pairwise(values)]
    min_jump = _JUMP_FACTOR * median(steps or [0])
    valid, distance = [0], 0.0
    # Each has the run before the jump, and the distance covered in small steps by then.
    jumps = deque[tuple[int, float]](maxlen=_MAX_OPEN_JUMPS)
    for run, step in enumerate(steps, 1):
        if step <= min_jump:
            distance += step
        else:
            tolerance = (1 - _JUMP_RATIO) * step
            bases = [
                base
                for base, start_distance in jumps
                if distance - start_distance <= tolerance
                and abs(values[run] - values[base])
                <= min(tolerance, min_jump * (bounds[run] - bounds[base]))
            ]
            if bases:
                del valid[bisect_right(valid, bases[0]) :]
                while jumps and jumps[-1][0] >= bases[0]:
                    jumps.pop()
            else:
                jumps.append((run - 1, distance))
        valid.append(run)
    return valid


class HourlyRateLimits(NamedTuple):
    """A total's limits per hour, in the unit of the rows."""

    max_rate: float
    plausible_rate: float
    """A high load for one building."""


class HourCorrection(NamedTuple):
    """An hour whose recorded `change` is replaced by `consumption`."""

    start: float
    change: float
    consumption: float


def clean_rows(
    rows: Sequence[StatisticRow], limits: HourlyRateLimits, *, bidirectional: bool
) -> tuple[list[StatisticRow], list[HourCorrection]]:
    """Return `rows` with sums that hold only consumption, and the hours that differ.

    The states 9,000, 0 and 9,002 are recorded as 9,002 kWh, and become 2 kWh.
    """
    changes = [row.sum - previous.sum for previous, row in pairwise([_ORIGIN, *rows])]
    if not _has_readings(rows, changes):
        rows = [row._replace(state=row.sum) for row in rows]
    series = _RowSeries(rows, changes, limits, bidirectional=bidirectional)
    states, amounts = zip(*series.iterate_consumption(), strict=True)
    cleaned, corrections = [], []
    for row, state, change, amount, total in zip(
        rows, states, changes, amounts, accumulate(amounts), strict=True
    ):
        cleaned.append(StatisticRow(row.start, state, total))
        if not is_close(row.sum, row.sum - change + amount):
            corrections.append(HourCorrection(row.start, change, amount))
    return cleaned, corrections


def _has_readings(rows: Sequence[StatisticRow], changes: Sequence[float]) -> bool:
    """Return False if the state is a constant, or each hour's own consumption."""
    is_unrelated = [
        bool(change) and (is_close(row.state, change) or row.state == previous.state)
        for (previous, row), change in zip(
            pairwise([_ORIGIN, *rows]), changes, strict=True
        )
        if change or row.state
    ]
    return sum(is_unrelated) < _STATELESS_RATIO * len(is_unrelated)


class _RowSeries:
    """One statistic's rows, with its cycles, glitches and peak load."""

    def __init__(
        self,
        rows: Sequence[StatisticRow],
        changes: Sequence[float],
        limits: HourlyRateLimits,
        *,
        bidirectional: bool,
    ) -> None:
        self._rows, self._changes = rows, changes
        self._limits, self._bidirectional = limits, bidirectional
        self._cycle_starts = find_cycle_starts(rows, bidirectional=bidirectional)
        self._glitches = {
            start + index
            for start, end in pairwise([0, *sorted(self._cycle_starts), len(rows)])
            for index in find_glitches(
                [row.state for row in rows[start:end]], bidirectional=bidirectional
            )
        }
        valid = [index for index in range(len(rows)) if index not in self._glitches]
        steps = {
            index: (rows[index].state - rows[previous].state)
            / self._get_hours(previous, index)
            for previous, index in pairwise(valid)
            if rows[index].state != rows[previous].state
        }
        self._final_steps = {
            index
            for index, following in pairwise([*steps, None])
            if following is None or (steps[following] < 0 and not bidirectional)
        }
        rates = (abs(step) if bidirectional else step for step in steps.values())
        # The second highest, since the highest may be the amount in question.
        peaks = nlargest(2, (rate for rate in rates if 0 < rate <= limits.max_rate))
        self._unconfirmed_rate = min(
            _UNCONFIRMED_FACTOR * peaks[1] if peaks[1:] else limits.plausible_rate,
            limits.max_rate,
        )

    def _get_hours(self, earlier: int, later: int) -> float:
        return (self._rows[later].start - self._rows[earlier].start) / HOUR

    def _select_amount(self, limit: float, *amounts: float) -> float:
        """Return the first of `amounts` that is within `limit`, or else 0."""
        lower = -limit if self._bidirectional else 0
        return next((amount for amount in amounts if lower <= amount <= limit), 0)

    def iterate_consumption(self) -> Iterator[tuple[float, float]]:
        """Yield each row's last valid state and its consumption."""
        level, last_valid, last_change = self._rows[0].state, 0, 0
        has_counted = False
        # Many statistics begin with the whole register as their first sum.
        yield level, self._select_amount(self._unconfirmed_rate, self._changes[0])
        for index, row in enumerate(self._rows[1:], 1):
            hours, change = self._get_hours(last_valid, index), self._changes[index]
            unconfirmed_limit = self._unconfirmed_rate * hours
            plausible_limit = max(
                unconfirmed_limit, self._limits.plausible_rate * hours
            )
            if index in self._cycle_starts:
                amount = self._select_amount(plausible_limit, change, row.state)
            elif index in self._glitches or self._is_backflow(level, row.state):
                yield level, 0
                continue
            elif self._is_reset(level, row.state, unconfirmed_limit):
                # The new state is consumption, unless a used meter was put in.
                amount = self._select_amount(unconfirmed_limit, change, row.state)
                has_counted = False
            else:
                amount = row.state - level
                if last_valid == index - 1 and self._is_adjusted(index):
                    amount = change
                if not has_counted and abs(level) < RESET_RATIO * abs(row.state):
                    # The first state may be a glitch whose beginning was not recorded.
                    limit = unconfirmed_limit
                elif index in self._final_steps:
                    # No later state shows whether this increase lasts.
                    limit = plausible_limit
                else:
                    # A sensor that was stuck catches up in one hour.
                    stuck_hours = self._get_hours(last_change, index) + 1
                    limit = max(
                        self._limits.max_rate * hours,
                        self._unconfirmed_rate * stuck_hours,
                    )
                amount = self._select_amount(limit, amount)
                has_counted = has_counted or amount != 0
            last_change = last_change if row.state == level else index
            level, last_valid = row.state, index
            yield level, amount

    def _is_backflow(self, level: float, state: float) -> bool:
        """Return whether to hold `level` until it is passed, as our own totals do."""
        lower = max(RESET_RATIO * level, level - self._unconfirmed_rate)
        return not self._bidirectional and lower <= state < level

    def _is_reset(self, level: float, state: float, limit: float) -> bool:
        """Return whether the lasting change from `level` to `state` is a restart."""
        if self._bidirectional:
            return abs(level) - abs(state) > limit
        return state < level

    def _is_adjusted(self, index: int) -> bool:
        """Return whether the user has set this hour's change by hand.

        The recorder's change is the state's, except that a glitch within the hour adds
        the whole register, and that the sum restarts at 0 after a long gap.
        """
        previous, row = self._rows[index - 1 : index + 1]
        change, step = self._changes[index], row.state - previous.state
        is_restart = row.start - previous.start > HOUR and abs(row.sum) <= abs(change)
        if is_restart or is_close(row.sum, previous.sum + step):
            return False
        return (change >= 0 or self._bidirectional) and (
            abs(change) < abs(step)
            or abs(change - step) < RESET_RATIO * abs(previous.state)
        )
