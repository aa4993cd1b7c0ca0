"""Removes a "not available" marker that is stored as a meter's first reading.

Only a readout gives the width of a field, so no migration can do this. A total that
rests on 2,147,483,647 is first detached, so that the next reading, 702, is no rollover.
Once that reading is accepted, the marker's segment is dropped and the sensor shows 702.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import takewhile

from ..history.events import JournalEvent, RegisterKey, SamplesInvalidatedEvent
from ..mbuslib import Reading
from ..totals import Total, TotalsState
from ..totals.corrections import (
    StatisticsAmendment,
    create_restatement,
    restate_tariff_sum,
)
from ..totals.segment import NO_PHYSICAL_ID, ZERO, Segment
from . import journaling
from .meter_state import MeterState
from .reinterpretation import apply_corrections


def detach_from_markers(
    totals_state: TotalsState, readings: Iterable[Reading], physical_id: str
) -> TotalsState:
    """Detach each total whose only readings of `physical_id` were markers."""
    totals = {}
    for reading in readings:
        total = totals_state[key := reading.measurand.key]
        segments = _find_marker_segments(total, reading, physical_id)
        if (
            segments
            and segments[-1] is total.current_segment
            and total.is_tracking_meter(physical_id)
        ):
            totals[key] = total.replace_meter(physical_id, Total())
    return totals_state.replace_totals(totals)


def discard_markers(
    meter: MeterState, previous: TotalsState, readings: Iterable[Reading], now: float
) -> tuple[MeterState, list[JournalEvent]]:
    """Drop the marker segments of `meter` that an accepted reading has followed.

    Return the updated `meter` and the events that delete the markers from the journal,
    also for the totals that were detached since `previous`.
    """
    events, totals = list[JournalEvent](), dict[str, Total]()
    for reading in readings:
        total = meter.totals_state[key := reading.measurand.key]
        if not (segments := _find_marker_segments(total, reading, meter.physical_id)):
            continue
        if segments[-1] is not total.current_segment:
            totals[key] = _drop_segments(total, segments)
        if key in totals or previous[key].is_tracking_meter(meter.physical_id):
            events.append(
                _build_invalidation(journaling.get_register_name(meter, key), segments)
            )
    if not totals:
        return meter, events
    old, measurands = meter.totals_state, meter.catalog.totals
    for key, measurand in measurands.items():
        if old[key].segments and not totals.keys().isdisjoint(measurand.parts):
            parts = [totals.get(part, old[part]) for part in measurand.parts]
            totals[key], _ = restate_tariff_sum(old[key], parts, now)
    amendments = [
        _build_amendment(key, measurands[key].unit, old[key], total)
        for key, total in totals.items()
        if total.value != old[key].value
    ]
    return apply_corrections(meter, totals, amendments, now), events


def _find_marker_segments(
    total: Total, reading: Reading, physical_id: str
) -> list[Segment]:
    """Return the first segments of `physical_id` if they rest on a marker.

    The gap that detaching has left after them is included.
    """
    # After a lost journal, only the sensor's last state may be left of the marker.
    if gaps := [
        s
        for s in total.segments[:1]
        if s.physical_id == NO_PHYSICAL_ID and s.end in reading.markers
    ]:
        return gaps
    first = next((s for s in total.segments if s.physical_id == physical_id), None)
    gain = abs(reading.measurand.factor)
    if first is None or first.first.value * gain not in reading.markers:
        return []

    def is_marker_or_gap(segment: Segment) -> bool:
        is_marker = segment.first.value == segment.last.value == first.first.value
        return is_marker or segment.physical_id == NO_PHYSICAL_ID

    return [*takewhile(is_marker_or_gap, total.segments[total.segments.index(first) :])]


def _build_invalidation(
    register_key: RegisterKey, segments: list[Segment]
) -> SamplesInvalidatedEvent:
    """Return the event that invalidates all samples up to the end of `segments`.

    The range is exclusive, and a restored segment lacks its true beginning.
    """
    return SamplesInvalidatedEvent(register_key, 0, segments[-1].last.timestamp + 0.1)


def _drop_segments(total: Total, segments: list[Segment]) -> Total:
    """Return `total` without `segments`; with no predecessor it equals the register."""
    remaining = [segment for segment in total.segments if segment not in segments]
    shift = -remaining[0].offset if segments[0] is total.segments[0] else ZERO
    return replace(
        total,
        segments=tuple(replace(s, offset=s.offset + shift) for s in remaining),
        peak=total.peak + shift,
        reset_baseline=max(total.reset_baseline + shift, ZERO),
    )


def _build_amendment(
    key: str, unit: str | None, old: Total, new: Total
) -> StatisticsAmendment:
    """Return an amendment that moves the states from `old` to `new`, not the sums.

    A restatement since a time needs consumption since then. With none, the states are
    scaled instead, which leaves sums of 0 unchanged.
    """
    first = old.segments[0]
    since = 0 if old.peak == first.start else first.first.timestamp
    restatement = replace(create_restatement(old, new, since), excess=ZERO)
    return StatisticsAmendment(key, unit, unit, (restatement,))
