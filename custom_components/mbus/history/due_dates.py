"""The years of a heat cost allocator, which restarts at 0 on its due date.

It was last read at 970 and next at 12, and has stored 1,000 for its due date. So it has
counted 42 in between. The stored value also dates two zeros: that of the new year, and
that of the year before.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..totals.segment import ZERO, Sample, Segment, SegmentCause

# The meter's clock may be off by this many seconds.
_CLOCK_TOLERANCE = 2 * 86400
_MAX_YEAR_SECONDS = 366 * 86400 + _CLOCK_TOLERANCE
# No allocator counts a whole year's units in this time.
_MIN_RECOUNT_SECONDS = 14 * 86400


class AllocatorYear(NamedTuple):
    """A year from the Unix time `start` to the stored due-date value `end`."""

    start: float
    end: Sample


def apply_due_dates(
    segments: Sequence[Segment],
    years: Iterable[AllocatorYear],
    samples: Sequence[Sample],
) -> list[Segment]:
    """Return `segments` with a reset at the end of each of `years`.

    `samples` are the recorded ones, in order. Only the causes and the samples of the
    result are valid, and not its offsets.
    """
    result = list(segments)
    for start, end in sorted(years, reverse=True):
        index = next(
            (
                index
                for index, opened in enumerate(result)
                if end.timestamp
                <= opened.first.timestamp + bool(index) * _CLOCK_TOLERANCE
                and (not index or opened.cause is SegmentCause.RESET)
            ),
            len(result),
        )
        closed = result[index - 1] if index else None
        if closed and end.timestamp < closed.last.timestamp - _CLOCK_TOLERANCE:
            # It was not read for so long that its next value was an increase.
            if not _has_counted_on(end, samples):
                result = _split_segment(result, end)
        elif index < len(result) and (
            result[index].first.timestamp - end.timestamp < _MAX_YEAR_SECONDS
        ):
            opened = result[index]
            if closed and closed.last.timestamp > start:
                # The readings determine the time if the meter's clock is off.
                timestamp = max(end.timestamp, closed.last.timestamp)
                timestamp = min(timestamp, opened.first.timestamp)
                last = Sample(max(end.value, closed.last.value), timestamp)
                zero = Sample(ZERO, timestamp)
                earlier = [*result[: index - 1], closed.extend_to(last)]
            elif _has_counted_on(end, samples):
                continue
            else:
                zero = Sample(ZERO, min(end.timestamp, opened.first.timestamp))
                year = replace(opened, first=Sample(ZERO, start), last=end)
                earlier = [year] if end.value else []
            opened = replace(opened, cause=SegmentCause.RESET, first=zero)
            result[: index + 1] = *earlier, opened
    return result


def _has_counted_on(end: Sample, samples: Sequence[Sample]) -> bool:
    """Return whether `samples` show that there was no restart at `end`."""
    later = next((s for s in samples if s.timestamp > end.timestamp), end)
    is_soon = later.timestamp - end.timestamp < _MIN_RECOUNT_SECONDS
    return is_soon and later.value >= end.value > 0


def _split_segment(segments: list[Segment], end: Sample) -> list[Segment]:
    """Return `segments` with a reset after `end`, in the segment that spans it."""
    zero = Sample(ZERO, end.timestamp)
    return [
        part
        for old in segments
        for part in (
            (old.extend_to(end), replace(old, cause=SegmentCause.RESET, first=zero))
            if old.first.timestamp < end.timestamp < old.last.timestamp
            and end.value >= old.first.value
            else (old,)
        )
    ]
