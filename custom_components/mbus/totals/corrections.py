"""Correct a total when the scale of its register changes.

By default a new factor applies from now on (`apply_gain_forward`). `revert_gain`
implements Undo, and `restate_gain` applies the factor to the whole history.
`restate_ratios` applies dated transformer ratios, and keeps the sensor's value.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from math import inf
from operator import attrgetter
from typing import NamedTuple

from .segment import (
    ONE,
    ZERO,
    Sample,
    Segment,
    SegmentCause,
    round_decimal,
    strip_trailing_zeros,
)
from .total import Total

_get_timestamp = attrgetter("timestamp")

type DatedRatios = Sequence[tuple[float, Decimal]]
"""Each ratio after the Unix time from which it applies, in chronological order."""


class Anchor(NamedTuple):
    """A total at `timestamp`, before and after a correction."""

    timestamp: float
    old_value: Decimal
    new_value: Decimal


@dataclass(frozen=True, slots=True)
class Restatement:
    """A sensor's change from `old_value` to `new_value` by a recomputed history."""

    since: float
    """The Unix time from which it applies.

    0 if the whole history was multiplied by `new_value / old_value`.
    """
    old_value: Decimal
    new_value: Decimal
    excess: Decimal
    """How much less the total has accumulated after `since`."""
    anchors: tuple[Anchor, ...] = ()
    """The correction is linear between two of these. The last is at the peak.

    Without any, `excess` is taken from all consumption after `since` in proportion.
    """

    @property
    def changes_consumption(self) -> bool:
        """Whether the consumption between any two anchors changes."""
        return len({round_decimal(new - old, 9) for _, old, new in self.anchors}) > 1


@dataclass(frozen=True, slots=True)
class MeanConversion:
    """A measurement's change from `value` to `value * gain + offset`."""

    gain: Decimal
    offset: Decimal
    since: float
    """The Unix time of the first row that it applies to."""
    created_at: float
    """The Unix time of the change, which distinguishes two equal conversions."""


@dataclass(frozen=True, slots=True)
class StatisticsAmendment:
    """The changes that a correction requires in one sensor's statistics."""

    key: str
    old_unit: str | None
    new_unit: str | None
    """The values are not converted: 230 of `old_unit` becomes 230 of this unit."""
    restatements: tuple[Restatement, ...] = ()
    clears_statistics: bool = False
    """Whether the statistics are to be deleted."""
    initial_value: Decimal | None = None
    """The sensor value at which the sum is to begin, if the statistics have none."""
    mean_conversion: MeanConversion | None = None


def correct_value(
    anchors: Sequence[Anchor], value: Decimal, timestamp: float | None = None
) -> Decimal:
    """Return the total `value` after the correction that `anchors` describe.

    A total that can fall needs the `timestamp` of `value`. Outside `anchors`, a value
    moves by as much as the nearest one.
    """
    index = (
        bisect_right(anchors, value, key=attrgetter("old_value"))
        if timestamp is None
        else bisect_left(anchors, timestamp, key=_get_timestamp)
    )
    low, high = anchors[max(index - 1, 0)], anchors[min(index, len(anchors) - 1)]
    old_increase = high.old_value - low.old_value
    slope = (high.new_value - low.new_value) / old_increase if old_increase else 1
    return low.new_value + (value - low.old_value) * slope


def apply_gain_forward(total: Total, gain: Decimal, cause: SegmentCause) -> Total:
    """Return `total` with the same value, counting with `gain` from now on.

    The new segment gets `cause`. A total is at 9,000 and gets the factor 10. At a
    register value of 9,001 it is 9,010.
    """
    scale = total.current_segment.scale
    # A pending jump was classified with the old factor, so it becomes an open question.
    # A gain of the opposite sign makes it a different register.
    if (
        total.pending_candidate and total.pending_candidate.is_repeated_jump
    ) or gain * scale.gain < 0:
        return total.detach_meter()
    new_total = total.rescale(scale._replace(gain=gain))
    return replace(
        new_total,
        segments=(
            *new_total.segments[:-1],
            replace(new_total.current_segment, cause=cause),
        ),
    )


def revert_gain(total: Total, gain: Decimal) -> tuple[Total, list[Restatement]]:
    """Return `total` recomputed with `gain`, and the restatements.

    The recomputation begins at the first segment with a factor that the user gave.
    """
    causes = [segment.cause for segment in total.current_meter_segments]
    if (
        SegmentCause.USER_FACTOR not in causes
        or gain * total.current_segment.scale.gain < 0
    ):
        return restate_gain(total, gain)
    segments = tuple(
        replace(segment, cause=SegmentCause.SCALE_CHANGE)
        if segment.cause is SegmentCause.USER_FACTOR
        else segment
        for segment in total.segments
    )
    segment_count = len(causes) - causes.index(SegmentCause.USER_FACTOR)
    return _replace_gain(replace(total, segments=segments), segment_count, gain)


def restate_gain(total: Total, gain: Decimal) -> tuple[Total, list[Restatement]]:
    """Return `total` recomputed with `gain`, and the restatements.

    The recomputation goes back to the last segment that had `gain`. A total got the
    factor 10 at 9,000, and its register is at 9,001. If it returns to the factor 1, it
    is 9,001 again. If it gets the factor 10 for its whole history, it is 90,010.
    """
    gains = [segment.scale.gain for segment in reversed(total.current_meter_segments)]
    if gain * gains[0] < 0:
        return total.detach_meter(), []
    if not (segment_count := [*gains, gain].index(gain)):
        return total, []
    is_whole = segment_count == len(total.segments) and not total.segments[0].offset
    return _replace_gain(total, segment_count, gain, is_whole=is_whole)


def _replace_gain(
    total: Total, segment_count: int, gain: Decimal, *, is_whole: bool = False
) -> tuple[Total, list[Restatement]]:
    """Recompute the last `segment_count` segments; from a total of 0 if `is_whole`."""
    rescaled = [
        replace(segment, scale=segment.scale._replace(gain=gain))
        for segment in total.segments[-segment_count:]
    ]
    new_total = _rebuild_total(total, [*total.segments[:-segment_count], *rescaled])
    if is_whole:
        new_total = _shift_total(new_total, -new_total.segments[0].offset)
    since = 0 if is_whole else rescaled[0].first.timestamp
    anchors = create_anchors(total, new_total)
    return new_total, [create_restatement(total, new_total, since, anchors)]


def restate_ratios(
    total: Total,
    ratios: Mapping[str, DatedRatios],
    samples: Mapping[str, Collection[Sample]],
    final_amount: Decimal,
) -> tuple[Total, Restatement]:
    """Return `total` recomputed with `ratios`, and its restatement.

    `ratios` and `samples` are by physical ID. `samples` are the readings next to each
    change of ratio. `final_amount` is what the predecessor's final reading has added.

    The sensor keeps its value, because helpers and automations would take a jump for
    consumption. So a total that counted from 1,000 to 1,015 without its ratio of 40 has
    then counted from 415 to 1,015.
    """
    pieces = [
        piece
        for segment in total.segments
        for piece in _split_segment(
            segment,
            ratios.get(segment.physical_id, [(0, segment.scale.ratio)]),
            samples.get(segment.physical_id, ()),
        )
    ]
    old_total = replace(total, segments=tuple(segment for segment, _ in pieces))
    new_total = _rebuild_total(
        old_total,
        [replace(s, scale=s.scale._replace(ratio=ratio)) for s, ratio in pieces],
        final_amount,
    )
    new_total = replace(
        _shift_total(new_total, total.peak - new_total.peak),
        peak=total.peak,
        reset_baseline=total.reset_baseline,
    )
    since = total.segments[0].first.timestamp
    anchors = create_anchors(old_total, new_total)
    return new_total, create_restatement(total, new_total, since, anchors)


def _split_segment(
    segment: Segment, ratios: DatedRatios, samples: Collection[Sample]
) -> Iterator[tuple[Segment, Decimal]]:
    """Yield the parts of `segment`, each with the one of `ratios` that applies.

    A ratio begins at the sample nearest to its date, as it does in a statement.
    """
    (_, ratio), *changes = ratios
    for valid_from, next_ratio in changes:
        first, last = segment.first, segment.last
        inner = (s for s in samples if first.timestamp < s.timestamp < last.timestamp)
        nearest = min(first, last, *inner, key=lambda s: abs(s.timestamp - valid_from))
        if nearest == last and valid_from > first.timestamp:
            break
        if nearest != first:
            yield segment.extend_to(nearest), ratio
            segment = replace(segment, cause=SegmentCause.SCALE_CHANGE, first=nearest)
        ratio = next_ratio
    yield segment, ratio


def restate_sum_history(
    total: Total,
    part_anchors: Collection[Sequence[Anchor]],
    physical_ids: Collection[str],
    since: float,
) -> tuple[Total, Restatement]:
    """Return the tariff sum `total` corrected like its parts, and its restatement.

    Its register is the sum of the parts in the segments of `physical_ids`.
    """

    def sum_parts(timestamp: float) -> Anchor:
        parts = [_interpolate_anchor(anchors, timestamp) for anchors in part_anchors]
        old_sum = sum((part.old_value for part in parts), ZERO)
        return Anchor(timestamp, old_sum, sum((p.new_value for p in parts), ZERO))

    def move_sample(sample: Sample, timestamp: float) -> Sample:
        _, old, new = sum_parts(timestamp)
        return sample._replace(value=round_decimal(sample.value + new - old, 12))

    # A sum's segment begins with the value that its parts had after the last meter.
    starts = [-inf, *(segment.last.timestamp for segment in total.segments)]
    new_total = _rebuild_total(
        total,
        [
            replace(
                segment,
                first=move_sample(segment.first, start),
                last=move_sample(segment.last, segment.last.timestamp),
            )
            if segment.physical_id in physical_ids
            else segment
            for segment, start in zip(total.segments, starts, strict=False)
        ],
    )
    new_total = _shift_total(
        new_total, total.current_segment.offset - new_total.current_segment.offset
    )
    sums = {sum_parts(part.timestamp) for anchors in part_anchors for part in anchors}
    inner_anchors = [
        Anchor(timestamp, old.to_total(old_sum), new.to_total(new_sum))
        for old, new in zip(total.segments, new_total.segments, strict=True)
        for timestamp, old_sum, new_sum in sums
        if old.physical_id in physical_ids
        and old.first.timestamp < timestamp < old.last.timestamp
    ]
    anchors = sorted(
        (*create_anchors(total, new_total), *inner_anchors), key=_get_timestamp
    )
    return new_total, create_restatement(total, new_total, since, anchors)


def _interpolate_anchor(anchors: Sequence[Anchor], timestamp: float) -> Anchor:
    """Return the anchor at `timestamp`, assuming an even load between `anchors`."""
    index = bisect_right(anchors, timestamp, key=_get_timestamp)
    if index in (0, len(anchors)):
        return anchors[max(index - 1, 0)]
    low, high = anchors[index - 1 : index + 1]
    fraction = Decimal((timestamp - low.timestamp) / (high.timestamp - low.timestamp))
    return Anchor(
        timestamp,
        low.old_value + (high.old_value - low.old_value) * fraction,
        low.new_value + (high.new_value - low.new_value) * fraction,
    )


def restate_tariff_sum(
    total: Total, parts: Iterable[Total], since: float
) -> tuple[Total, Restatement]:
    """Return the tariff sum `total` recomputed from `parts`, and its restatement.

    `since` is the Unix time from which one of `parts` was recomputed.
    """
    parts_sum = sum((part.current_segment.end for part in parts), ZERO)
    segment = total.current_segment.extend_to(
        total.current_segment.last._replace(value=parts_sum)
    )
    segments = (*total.segments[:-1], segment)
    new_total = Total(segments, segment.end, open_questions=total.open_questions)
    return new_total, create_restatement(total, new_total, since)


def create_restatement(
    old: Total, new: Total, since: float, anchors: Iterable[Anchor] = ()
) -> Restatement:
    """Return the restatement from `old` to `new`, effective from `since`."""
    return Restatement(
        since,
        old.peak - old.reset_baseline,
        new.peak - new.reset_baseline,
        old.peak - new.peak,
        tuple(anchors),
    )


def create_anchors(old: Total, new: Total) -> list[Anchor]:
    """Return an anchor for both ends of each pair of segments, and for the peak."""
    anchors = [
        anchor
        for before, after in zip(old.segments, new.segments, strict=True)
        for anchor in (
            Anchor(before.first.timestamp, before.start, after.start),
            Anchor(before.last.timestamp, before.end, after.end),
        )
    ]
    return [*anchors, Anchor(anchors[-1].timestamp, old.peak, new.peak)]


def _rebuild_total(
    total: Total, new_segments: Iterable[Segment], final_amount: Decimal = ZERO
) -> Total:
    """Return `total` with its start, and with `new_segments` joined end to start.

    Each of `new_segments` replaces one segment, and may differ in scale or samples.
    A gap is scaled like the segment before it, with two exceptions. The `final_amount`
    of entered readings is the predecessor's. A late decision adds what an earlier gap
    has subtracted.
    """
    segments, gaps, slope = list[Segment](), dict[Decimal, Decimal](), ONE
    old_end = new_end = total.segments[0].start
    for old, new in zip(total.segments, new_segments, strict=True):
        gap, fixed = old.start - old_end, ZERO
        if old.cause is SegmentCause.ENTERED_READING and total.is_tracking_meter(
            old.physical_id
        ):
            fixed = max(min(gap, final_amount), ZERO)
        final_amount -= fixed
        gaps[gap] = round_decimal(fixed + (gap - fixed) * slope, 12)
        is_late = old.cause is SegmentCause.LATE_DECISION and -gap in gaps
        start = new_end + (-gaps[-gap] if is_late else gaps[gap])
        segment = Segment.create(
            new.physical_id, new.cause, new.first, new.scale, start
        )
        segments.append(segment.extend_to(new.last))
        old_end, new_end = old.end, segments[-1].end
        slope = new.scale.factor / old.scale.factor
    peak = new_end + strip_trailing_zeros((total.peak - old_end) * slope)
    new_total = replace(total, segments=tuple(segments), peak=peak)
    if baseline := total.reset_baseline:
        baseline = correct_value(create_anchors(total, new_total), baseline)
    return replace(new_total, reset_baseline=strip_trailing_zeros(baseline))


def _shift_total(total: Total, amount: Decimal) -> Total:
    """Return `total` with `amount` added to its whole history."""
    return replace(
        total,
        segments=tuple(
            replace(segment, offset=strip_trailing_zeros(segment.offset + amount))
            for segment in total.segments
        ),
        peak=total.peak + amount,
        reset_baseline=total.reset_baseline and total.reset_baseline + amount,
    )
