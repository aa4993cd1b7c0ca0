"""The rows of a total's statistics after a correction. No database access."""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from itertools import accumulate, pairwise
from math import inf
from typing import NamedTuple, Self

from ..totals.corrections import Anchor, Restatement, correct_value
from ..totals.segment import ZERO
from .access import HOUR
from .import_plan import is_close


class SumRow(NamedTuple):
    """An hour or five minutes by its `end`, so that both kinds form one series."""

    end: float
    state: Decimal
    sum: Decimal

    @classmethod
    def create(cls, end: float, state: float | None, total: float | None) -> Self:
        """Return the row for the recorder's floats `state` and `total`."""
        return cls(end, Decimal(str(state)), Decimal(str(total)))


def correct_rows(
    rows: Sequence[SumRow], anchors: Sequence[Anchor], *, bidirectional: bool = False
) -> list[SumRow]:
    """Return `rows` with their states corrected by `anchors`, and sums to match.

    Each row's change is multiplied like the increase of its state. So a change that
    was left out, by an import or by hand, stays out, and none becomes negative.
    """
    rows = _prepend_origin(rows)
    if is_rising := not bidirectional and _is_sorted(row.state for row in rows):
        # The sensor was held while a later anchor is lower, so no row has that value.
        minima = [*accumulate((a.old_value for a in reversed(anchors)), min)][::-1]
        anchors = [
            a for a, low in zip(anchors, minima, strict=True) if a.old_value == low
        ]
    states = [
        correct_value(anchors, row.state, None if is_rising else row.end)
        for row in rows
    ]
    changes = (
        (row.sum - previous.sum) * (new - old) / increase
        if (increase := row.state - previous.state)
        else row.sum - previous.sum + new - old
        for (previous, row), (old, new) in zip(
            pairwise(rows), pairwise(states), strict=True
        )
    )
    ends = (row.end for row in rows[1:])
    return list(map(SumRow, ends, states[1:], accumulate(changes), strict=True))


def restate_rows(
    rows: list[SumRow],
    restatement: Restatement,
    scale: Decimal,
    copied_starts: Collection[float],
    *,
    bidirectional: bool,
) -> list[SumRow]:
    """Return `rows` after `restatement`. `scale` converts it to their unit.

    The hours of another sensor that precede the total, in `copied_starts`, keep their
    changes.
    """
    old, new = restatement.old_value * scale, restatement.new_value * scale
    anchors = [Anchor(t, a * scale, b * scale) for t, a, b in restatement.anchors]
    last = rows[-1]
    if not anchors and (old == new or (last.state > min(old, new)) == (new > old)):
        # No row has any of the old counting.
        return rows
    anchors = anchors or [Anchor(inf, old, new)]
    _, old_peak, new_peak = anchors[-1]
    totals = rows
    if has_restarted := old_peak != old:
        # A partial counter's states restart from 0, so only its sums show the total.
        shift = old_peak - (old - last.state if old >= last.state else old) - last.sum
        totals = [row._replace(state=row.sum + shift) for row in rows]
    old_conflicts, new_conflicts = _count_conflicts(totals, anchors)
    if restatement.anchors and new_conflicts < old_conflicts and not bidirectional:
        # The rows are corrected already, and the total comes from an older backup.
        return rows
    if not (restatement.anchors and restatement.since):
        first = anchors[0]
        copied_ends = [s + HOUR for s in copied_starts if s + HOUR <= first.timestamp]
        since = max([restatement.since, *copied_ends])
        value = _find_adjacent_states(totals, since)[0] if since else ZERO
        new_value = (
            value + new - old + restatement.excess * scale
            if restatement.since
            else value * (first.new_value / first.old_value if first.old_value else 1)
        )
        anchors.insert(0, Anchor(since, value, new_value))
    totals = correct_rows(totals, anchors, bidirectional=bidirectional)
    if not has_restarted:
        return totals
    # The recorder continues the sum from the last state.
    states = [*(row.state for row in rows[:-1]), new - new_peak + totals[-1].state]
    return [row._replace(state=s) for row, s in zip(totals, states, strict=True)]


def _prepend_origin(rows: Sequence[SumRow]) -> list[SumRow]:
    """Return `rows` after the row at which their sum was 0."""
    return [SumRow(rows[0].end - HOUR, rows[0].state - rows[0].sum, ZERO), *rows]


def _is_sorted(values: Iterable[Decimal]) -> bool:
    return all(a <= b or is_close(float(a), float(b)) for a, b in pairwise(values))


def _find_adjacent_states(rows: Sequence[SumRow], timestamp: float) -> list[Decimal]:
    """Return the last state up to `timestamp`, and the next one if there is one."""
    rows = _prepend_origin(rows)
    index = max(bisect_right(rows, timestamp, key=lambda row: row.end), 1)
    return [row.state for row in rows[index - 1 : index + 1]]


def _count_conflicts(
    rows: Sequence[SumRow], anchors: Iterable[Anchor]
) -> tuple[int, int]:
    """Return how many old, and how many new values of `anchors` do not fit `rows`."""
    old_count = new_count = 0
    is_rising = _is_sorted(row.state for row in rows)
    for timestamp, old, new in anchors:
        if is_rising and timestamp >= rows[0].end - HOUR:
            before, *after = _find_adjacent_states(rows, timestamp)
            old_count += not _is_sorted((before, old, *after))
            new_count += not _is_sorted((before, new, *after))
    return old_count, new_count
