"""Rebuilds the segments that a store lacks, from the readings and breaks of journal 1.

A store kept only a total's last 24 segments, and after its loss it began again at the
last reading, say 40. If the meter was reset from 30 to 0 before that, it has counted 40
since it showed 30, and not 10.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from math import inf
import sqlite3
from typing import NamedTuple

from ...core.meter_state import MeterState
from ...history.events import RegisterKey
from ...mbuslib import MeasurandKind
from ...totals.segment import (
    ONE,
    TIMESTAMP_TOLERANCE,
    ZERO,
    Sample,
    Scale,
    Segment,
    SegmentCause,
)
from ..meter_tables import to_sensor_sample


class _Point(NamedTuple):
    """A reading, or one side of a discontinuity."""

    sample: Sample
    scale: Scale | None = None
    reverted_amount: Decimal | None = None
    """Set on the first sample after a discontinuity."""
    order: int = 0
    """Sorts that sample before or after a reading of the same time."""


def rebuild_lost_segments(
    db: sqlite3.Connection, meters: dict[str, MeterState]
) -> None:
    """Give the totals of `meters` a segment for each of their readings in `db`."""
    points = _read_points(db, meters)
    for unique_id, key in {register[::2] for register in points}:
        meter = meters[unique_id]
        total, measurand = meter.totals_state[key], meter.catalog.totals.get(key)
        kind = measurand.kind if measurand else MeasurandKind.LIFETIME
        meter_points = {
            register.physical_id: register_points
            for register, register_points in points.items()
            if register[::2] == (unique_id, key)
        }
        segments: list[Segment] = []
        for segment in total.segments:
            earlier = [s for s in segments if s.physical_id == segment.physical_id]
            since = earlier[-1].last.timestamp if earlier else -inf
            lost_points = [
                point
                for point in meter_points.get(segment.physical_id, ())
                if (not earlier or segment.cause is SegmentCause.RESTORED)
                and point.sample.timestamp > since + TIMESTAMP_TOLERANCE
                and _is_before_sample(point, segment.first)
            ]
            segments += _extend_backward(segment, lost_points, kind)
        former_ids = meter_points.keys() - {s.physical_id for s in segments}
        for physical_id in sorted(
            former_ids, key=lambda i: -meter_points[i][0].sample.timestamp
        ):
            chain = _build_chain(physical_id, meter_points[physical_id], kind)
            segments[:0] = _shift_chain(chain, segments[0].start - chain[-1].end)
        totals = {key: replace(total, segments=tuple(segments))}
        meters[unique_id] = replace(
            meter, totals_state=meter.totals_state.replace_totals(totals)
        )


def _is_before_sample(point: _Point, sample: Sample) -> bool:
    """Return whether `point` is `sample` or earlier.

    A reset's segment begins with 0, at the time of the first reading after it.
    """
    lead = sample.timestamp - point.sample.timestamp
    is_other_reading = point.scale and point.sample.value != sample.value
    return lead > (TIMESTAMP_TOLERANCE if is_other_reading else -TIMESTAMP_TOLERANCE)


def _read_points(
    db: sqlite3.Connection, meters: dict[str, MeterState]
) -> dict[RegisterKey, list[_Point]]:
    """Return, in order, the points of the registers that have lost segments."""
    registers, points = {}, defaultdict[RegisterKey, list[_Point]](list)
    for register_id, first_at, factor, unit, sensor_unit, *names in db.execute(
        "SELECT id, first_at, factor, unit, sensor_unit, unique_id, meter, key"
        " FROM registers JOIN ends ON register = id"
    ):
        register = RegisterKey(*names)
        meter = meters.get(register.unique_id)
        segments = meter.totals_state[register.key].segments if meter else ()
        own = [s for s in segments if s.physical_id == register.physical_id]
        until = max(
            (
                s.first.timestamp
                for s in own
                if s is own[0] or s.cause is SegmentCause.RESTORED
            ),
            default=segments[0].first.timestamp if segments else 0,
        )
        if first_at / 1000 < until - TIMESTAMP_TOLERANCE:
            registers[register_id] = register, until, (factor, unit, sensor_unit)
    selection = f"register IN ({','.join(map(str, registers))})"
    for register_id, milliseconds, value, ratio in db.execute(
        "SELECT register, at, value, ratio FROM readings"
        f" WHERE {selection} AND run IS NULL"
    ):
        register, until, scaling = registers[register_id]
        if milliseconds / 1000 <= until + TIMESTAMP_TOLERANCE:
            scale = Scale(Decimal(ratio or ONE), Decimal(scaling[0]))
            sample = to_sensor_sample(milliseconds, value, *scaling)
            points[register].append(_Point(sample, scale))
    # The table was added after the first release of journal 1.
    if db.execute("SELECT 1 FROM sqlite_schema WHERE name = 'breaks'").fetchone():
        for register_id, before_at, before, after_at, after, reverted in db.execute(
            f"SELECT * FROM breaks WHERE {selection}"
        ):
            # A rollover's segment begins at the time of the last reading before it.
            order = -1 if after_at > before_at else 1
            opening = Sample(Decimal(after), after_at / 1000)
            points[registers[register_id][0]] += (
                _Point(Sample(Decimal(before), before_at / 1000)),
                _Point(opening, None, Decimal(reverted), order),
            )
    return {
        register: sorted(items, key=lambda point: (point.sample.timestamp, point.order))
        for register, items in points.items()
    }


def _build_chain(
    physical_id: str, points: Sequence[_Point], kind: MeasurandKind
) -> list[Segment]:
    """Return the segments through `points`, since their last unexplained decrease."""
    scale = next((point.scale for point in points if point.scale), Scale())
    chain: list[Segment] = []
    for sample, point_scale, reverted_amount, _ in points:
        scale, cause = point_scale or scale, SegmentCause.RESTORED
        last = chain[-1] if chain else None
        is_decrease = last and sample.value < last.last.value
        if last and reverted_amount is not None:
            cause = SegmentCause.RESET if is_decrease else SegmentCause.STARTING_POINT
            start = last.end - reverted_amount * scale.factor
            chain.append(Segment.create(physical_id, cause, sample, scale, start))
        elif last is None or (is_decrease and kind is MeasurandKind.LIFETIME):
            chain = [Segment.create(physical_id, cause, sample, scale, ZERO)]
        elif is_decrease and kind is MeasurandKind.PARTIAL:
            zero = Sample(ZERO, last.last.timestamp)
            chain.append(
                Segment.create(physical_id, SegmentCause.RESET, zero, scale, last.end)
            )
        elif scale != last.scale:
            cause = SegmentCause.SCALE_CHANGE
            chain.append(Segment.create(physical_id, cause, last.last, scale, last.end))
        chain[-1] = chain[-1].extend_to(sample)
    return chain


def _shift_chain(chain: Sequence[Segment], amount: Decimal) -> Iterator[Segment]:
    return (replace(segment, offset=segment.offset + amount) for segment in chain)


def _extend_backward(
    segment: Segment, points: Sequence[_Point], kind: MeasurandKind
) -> list[Segment]:
    """Return `segment`, preceded by the segments through the earlier `points`."""
    points = [
        point._replace(
            scale=point.scale and point.scale._replace(gain=segment.scale.gain)
        )
        for point in (*points, _Point(segment.first, segment.scale))
    ]
    *closed, opened = chain = _build_chain(segment.physical_id, points, kind)
    is_known_cause = opened.first.value == segment.first.value or not closed
    cause = segment.cause if is_known_cause else opened.cause
    return [
        *_shift_chain(closed, segment.start - chain[-1].end),
        replace(segment, cause=cause, first=opened.first)
        if len(points) > 1
        else segment,
    ]
