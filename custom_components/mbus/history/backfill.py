"""Fills a gap in the journal from the totals' segments and the recorder.

A sensor's recorded value is not a reading by itself. It may differ from the register,
and it stays constant while the meter is not read. So a value is accepted only where the
segments or the "meter display" sensor confirm it.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import accumulate, pairwise
from math import inf

from ..mbuslib import Measurand, MeasurandKind
from ..totals import Total
from ..totals.segment import (
    ONE,
    ZERO,
    Sample,
    Segment,
    SegmentCause,
    drop_reverted_segments,
    round_decimal,
)
from ..totals.validation_context import TYPICAL_MAX_RATES
from .events import RegisterKey, RegisterScaling, SampleEvent, get_transmitted_unit

_HOUR = 3600
# The recorder dates a state at most this many seconds after its reading.
_RECORDING_DELAY = 5


@dataclass(frozen=True, slots=True)
class RecorderHistory:
    """The recorder's data for a total's sensor, in the sensor's own unit."""

    hourly_samples: Sequence[Sample] = ()
    """The sensor's value at the end of each hour."""
    state_samples: Sequence[Sample] = ()
    """The sensor's states of the last days, with their write timestamps."""
    unavailable_timestamps: Sequence[float] = ()
    """When the sensor became unavailable in those days."""
    display_values: frozenset[Decimal] = frozenset()
    """The values of its "meter display" sensor in those days."""
    adjusted_at: float | None = None
    """When it first differed from the display. None if it never has, 0 if unknown."""

    @property
    def unadjusted_until(self) -> float:
        """The Unix time before which the sensor showed what the display did."""
        return inf if self.adjusted_at is None else self.adjusted_at - _RECORDING_DELAY

    def may_have_displayed(self, state: Sample, display_value: Decimal) -> bool:
        """Return False if the meter did not show `display_value` at `state`."""
        if state.timestamp < self.unadjusted_until:
            return display_value == state.value
        return not self.display_values or display_value in self.display_values


def infer_register_scaling(measurand: Measurand, gain: Decimal) -> RegisterScaling:
    """Return a register's scaling from only its sensor's `measurand` and `gain`."""
    transmitted_unit = (
        "" if measurand.has_stated_unit else get_transmitted_unit(measurand.unit)
    )
    return RegisterScaling(
        gain, measurand.unit, transmitted_unit, sensor_unit=measurand.unit
    )


def _create_event(
    unique_id: str, measurand: Measurand, segment: Segment, sample: Sample
) -> SampleEvent:
    register_key = RegisterKey(unique_id, segment.physical_id, measurand.key)
    scaling = infer_register_scaling(measurand, segment.scale.gain)
    return SampleEvent(
        register_key,
        scaling,
        Sample(scaling.to_raw_value(sample.value, measurand), sample.timestamp),
        segment.scale.ratio,
    )


def convert_event(
    event: SampleEvent, measurand: Measurand, scaling: RegisterScaling | None
) -> SampleEvent:
    """Return `event` with its register's known `scaling`, not the inferred one.

    An event sets the scaling of all readings of its register. The meter may count in GJ
    while its sensor has kWh, or the factor may have changed since the event's segment.
    """
    if scaling is None:
        return event
    value, timestamp = event.sample
    register = event.scaling.to_raw_value(value, measurand)
    # A unit that was stated for a successor has not changed this register's segments.
    measurand = replace(measurand, unit=scaling.sensor_unit or measurand.unit)
    sample = Sample(scaling.to_raw_value(register, measurand), timestamp)
    return replace(event, scaling=scaling, sample=sample)


def derive_events_from_segments(
    unique_id: str, measurand: Measurand, total: Total
) -> Iterator[SampleEvent]:
    """Yield the last sample of each segment of `total`, and each meter's first."""
    for segment in drop_reverted_segments(total.segments):
        if segment.physical_id and segment.cause in (
            SegmentCause.NEW_METER,
            SegmentCause.BLANK_READOUT,
        ):
            yield _create_event(unique_id, measurand, segment, segment.first)
        if segment.physical_id:
            yield _create_event(unique_id, measurand, segment, segment.last)


def derive_events_from_statistics(
    unique_id: str,
    measurand: Measurand,
    total: Total,
    history: RecorderHistory,
    interval: int,
    original_physical_id: str | None,
) -> Iterator[SampleEvent]:
    """Yield the readings in `history` that the segments of `total` can explain.

    `interval` is the polling interval in seconds. `original_physical_id` identifies the
    physical meter that was first added, if known.
    """
    segments = [s for s in drop_reverted_segments(total.segments) if s.physical_id]
    if not segments:
        return
    readouts = _find_readouts(history, total.segments[0].first.timestamp)
    samples = [
        *readouts,
        *_find_idle_hours(history, set(readouts), measurand, interval, total.value),
    ]
    has_ratio_changes = any(s.cause is SegmentCause.SCALE_CHANGE for s in segments)
    states = set(history.state_samples)
    for sample in samples:
        started_segments = [
            segment
            for segment in segments
            if segment.first.timestamp <= sample.timestamp
        ]
        if not started_segments:
            continue
        segment = started_segments[-1]
        register = _get_register_value(segment, sample, total.reset_baseline)
        is_certain = sample.timestamp <= segment.last.timestamp
        if measurand.kind is MeasurandKind.PARTIAL and (
            sample.timestamp < history.unadjusted_until
        ):
            register = round_decimal(sample.value / abs(segment.scale.gain), 9)
        elif segment.start < total.reset_baseline and total.reset_baseline:
            # The sensor has restarted from 0 since, and its baseline then is unknown.
            is_certain = False
        elif segment.cause in (SegmentCause.STARTING_POINT, SegmentCause.RESET):
            # Until the user answered, the sensor was held while the register advanced.
            is_certain &= register != segment.first.value
        if has_ratio_changes and sample in states:
            # A corrected ratio rewrites the segments, but not the recorded states.
            is_certain &= history.may_have_displayed(
                sample, register * abs(segment.scale.gain)
            )
        low, high = sorted((segment.first.value, segment.last.value))
        if is_certain and (
            low <= register <= high or measurand.kind is MeasurandKind.NET
        ):
            yield _create_event(
                unique_id, measurand, segment, Sample(register, sample.timestamp)
            )
    if segments[0].cause is SegmentCause.RESTORED:
        earlier = [
            sample
            for sample in samples
            if sample.timestamp < segments[0].first.timestamp
        ]
        yield from _derive_events_before_segments(
            unique_id, measurand, segments[0], earlier, history, original_physical_id
        )


def _get_register_value(
    segment: Segment, sample: Sample, baseline: Decimal = ZERO
) -> Decimal:
    return round_decimal(segment.to_register(sample.value + baseline), 9)


def _derive_events_before_segments(
    unique_id: str,
    measurand: Measurand,
    segment: Segment,
    samples: Sequence[Sample],
    history: RecorderHistory,
    original_physical_id: str | None,
) -> Iterator[SampleEvent]:
    """Yield the readings for the `samples` that precede a restored `segment`.

    A restored segment does not record since when its offset applies, or to which meter.
    Until `history.adjusted_at`, the sensor showed the register of
    `original_physical_id`. Later samples are confirmed by the "meter display" sensor.
    """
    if not (original_physical_id and history.adjusted_at):
        # The sensor has never differed from the display, or `adjusted_at` is unknown.
        original_physical_id = segment.physical_id
    unadjusted_segment = Segment(
        original_physical_id,
        SegmentCause.NEW_METER,
        segment.first,
        segment.last,
        segment.scale._replace(ratio=ONE),
        ZERO,
    )
    until = history.unadjusted_until
    for sample in samples:
        if sample.timestamp < until:
            yield _create_event(
                unique_id,
                measurand,
                unadjusted_segment,
                Sample(
                    _get_register_value(unadjusted_segment, sample), sample.timestamp
                ),
            )
    later = [
        Sample(_get_register_value(segment, recorded), recorded.timestamp)
        for recorded in samples
        if recorded.timestamp >= until
    ]
    display_start = (
        history.state_samples[0].timestamp
        if history.display_values and history.state_samples
        else inf
    )
    is_confirmed = {
        sample: sample.value * abs(segment.scale.gain) in history.display_values
        for sample in later
        if sample.timestamp >= display_start
    }
    has_one_change = (
        original_physical_id == segment.physical_id or segment.scale.ratio == ONE
    )
    is_likely = (
        bool(history.adjusted_at)
        and measurand.kind is not MeasurandKind.PARTIAL
        and has_one_change
        and all(is_confirmed.values())
    )
    for sample in later:
        if sample.value >= 0 and is_confirmed.get(sample, is_likely):
            yield _create_event(unique_id, measurand, segment, sample)


def _merge_samples(history: RecorderHistory) -> list[Sample]:
    """Return the state samples of `history`, preceded by older hourly samples."""
    start = history.state_samples[0].timestamp if history.state_samples else inf
    return [
        *(hour for hour in history.hourly_samples if hour.timestamp < start),
        *history.state_samples,
    ]


def _find_changed_samples(history: RecorderHistory) -> list[Sample]:
    """Return the samples of `history` whose value changed."""
    samples = _merge_samples(history)
    return samples[:1] + [
        new for old, new in pairwise(samples) if new.value != old.value
    ]


def _find_readouts(history: RecorderHistory, started_at: float) -> list[Sample]:
    """Return the changed samples of `history` whose readout was within an hour.

    After hours without a row, a change may be days old: Home Assistant fills ten days
    of a downtime with the last state. An imported month is no readout either.
    """
    hours = [hour.timestamp for hour in history.hourly_samples]
    dated = {later for earlier, later in pairwise(hours) if later - earlier == _HOUR}
    if hours and hours[0] + _HOUR in dated:
        dated.add(hours[0])
    # A downtime may have begun before the first full hour after `started_at`. Its rows
    # are all equal, and an import may have put one row before them.
    rows = [hour for hour in history.hourly_samples if hour.timestamp > started_at][:3]
    if any(a.value == b.value for a, b in pairwise(rows)) and (
        rows[0].timestamp > started_at + 2 * _HOUR
    ):
        dated -= {row.timestamp for row in rows[:2]}
    dated.update(state.timestamp for state in history.state_samples)
    return [s for s in _find_changed_samples(history) if s.timestamp in dated]


def _find_idle_hours(
    history: RecorderHistory,
    readouts: set[Sample],
    measurand: Measurand,
    interval: int,
    last_value: Decimal | None,
) -> Iterator[Sample]:
    """Yield the hourly samples of `history` in which the meter itself was idle.

    Hours also repeat the last value while Home Assistant is off or a total is held. The
    step that ends such hours is larger than the meter's other hourly steps. The
    hours after the last change count if the last reading still gave `last_value`.
    """
    changes = _find_changed_samples(history)
    change_timestamps = [sample.timestamp for sample in changes]
    hour_ends = {hour.timestamp for hour in history.hourly_samples}
    hourly_steps = [
        abs(c.value - b.value)
        for a, b, c in zip(
            history.hourly_samples,
            history.hourly_samples[1:],
            history.hourly_samples[2:],
            strict=False,
        )
        if a.value != b.value and c.timestamp - a.timestamp == 2 * _HOUR
    ]
    max_hourly_step = max(hourly_steps, default=ZERO)
    # The substitute for a meter that has never counted in two consecutive hours.
    steps = (abs(new.value - old.value) for old, new in pairwise(changes))
    max_earlier_steps = [*accumulate(steps, max, initial=ZERO)]
    for hour in history.hourly_samples:
        index = bisect_left(change_timestamps, hour.timestamp)
        if index == len(changes):
            if hour.value == last_value and hour.timestamp - _HOUR in hour_ends:
                yield hour
        elif index and changes[index - 1].value == hour.value and 0 < interval <= _HOUR:
            end, max_step = changes[index], TYPICAL_MAX_RATES[measurand.unit]
            if (
                not history.state_samples
                or hour.timestamp < history.state_samples[0].timestamp
            ):
                max_step = max_hourly_step or min(
                    max_step, max_earlier_steps[index - 1] or max_step
                )
            was_unavailable = any(
                hour.timestamp < timestamp < end.timestamp
                for timestamp in history.unavailable_timestamps
            )
            # Only a later poll with the same value confirms that the meter was idle.
            was_confirmed = end.timestamp - hour.timestamp > interval + _RECORDING_DELAY
            if (
                was_confirmed
                and readouts.issuperset((changes[index - 1], end))
                and abs(end.value - hour.value) <= max_step
                and not was_unavailable
            ):
                yield hour
