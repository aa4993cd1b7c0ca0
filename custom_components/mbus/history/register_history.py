"""Projects the readings of one register through its total's segments.

`get_sensor_value` gives what the sensor showed, with the factor and the ratio of that
time. `get_consumption` gives what the meter counted, as it is known today. A register
went from 0 to 100, got the ratio 40, and went on to 110. Its sensor shows 500, and its
consumption is 4,400.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta, tzinfo
from decimal import Decimal
from functools import cached_property
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np

from ..mbuslib import Measurand, MeasurandKind, RejectionReason, get_unit_factor
from ..totals import Total
from ..totals.segment import (
    ONE,
    TIMESTAMP_TOLERANCE,
    ZERO,
    Sample,
    Scale,
    Segment,
    SegmentCause,
    drop_reverted_segments,
    round_decimal,
)
from .due_dates import AllocatorYear, apply_due_dates
from .quarter_hours import FloatArray, sample_quarter_hours
from .readings import (
    DisplayReading,
    ReadingSource,
    RegisterReadings,
    get_reading_date,
    get_timestamp,
)
from .stored_series import find_outlier_indexes, validate_earlier_samples
from .timeline import RequestedTime, Timeline, TimelinePoint

_UNCOUNTED_CAUSES = (
    SegmentCause.RESET,
    SegmentCause.STARTING_POINT,
    SegmentCause.NEW_METER,
)


class _Location(NamedTuple):
    """A register value on the segment `index`, shifted if a rollover precedes it."""

    segment_index: int
    register: Decimal


@dataclass(frozen=True)
class RegisterHistory:
    """One total on one physical meter."""

    measurand: Measurand
    physical_id: str
    total: Total
    readings: RegisterReadings
    ratios: Sequence[tuple[float, Decimal]]
    """Each transformer ratio after the Unix time from which it applies."""
    time_zone: tzinfo
    tariffs: Sequence[RegisterHistory] = ()
    """The registers that add up to this one."""

    def get_consumption(self, start: TimelinePoint, end: TimelinePoint) -> Decimal:
        """Return the consumption from `start` to `end`, in the sensor's unit."""
        consumption, ratio = ZERO, self.ratios[0][1]
        for pivot, next_ratio in self._ratio_changes:
            if pivot.timestamp >= end.timestamp:
                break
            if pivot.timestamp > start.timestamp:
                consumption += (pivot.cumulative_value - start.cumulative_value) * ratio
                start = pivot
            ratio = next_ratio
        consumption += (end.cumulative_value - start.cumulative_value) * ratio
        return round_decimal(consumption, 9)

    def compute_quarter_hours(
        self, start: TimelinePoint, boundaries: FloatArray
    ) -> FloatArray:
        """Return the consumption from `start` to each of `boundaries`, or NaN."""
        counts = self._sample_cumulative_values(boundaries)
        values = (counts - float(start.cumulative_value)) * float(self.ratios[0][1])
        for pivot, ratio in self._ratio_changes:
            origin = max(start, pivot, key=get_timestamp)
            later = (counts - float(origin.cumulative_value)) * float(ratio)
            later += float(self.get_consumption(start, origin))
            values = np.where(boundaries >= pivot.timestamp, later, values)
        return values

    def _sample_cumulative_values(self, boundaries: FloatArray) -> FloatArray:
        """Return the cumulative value at each of `boundaries`, or NaN."""
        if self._is_sum:
            parts = [t._sample_cumulative_values(boundaries) for t in self.tariffs]
            return sum(parts, np.zeros_like(boundaries))
        counts = np.full_like(boundaries, np.nan)
        for timestamps, raw_values, scaling in self.readings.series:
            unit = DisplayReading(0, ONE, scaling).to_sample(self.segment_measurand)
            offsets = np.full_like(timestamps, np.nan)
            # Reversed, as a rollover's segment begins with its predecessor's sample.
            for segment in reversed(self._counting_segments):
                since = segment.first.timestamp - TIMESTAMP_TOLERANCE
                until = segment.last.timestamp + TIMESTAMP_TOLERANCE
                low, high = np.searchsorted(timestamps, [since, until])
                offsets[low:high] = float(segment.offset)
            values = (raw_values * float(unit.value) + offsets) * float(self._gain)
            found = sample_quarter_hours(timestamps, values, boundaries)
            counts = np.where(np.isnan(found), counts, found)
        return counts

    @cached_property
    def _ratio_changes(self) -> list[tuple[TimelinePoint, Decimal]]:
        """Each ratio but the first, after the point from which it applies."""
        return [
            (self.timeline.get_boundary(RequestedTime.from_timestamp(time)), ratio)
            for time, ratio in self.ratios[1:]
        ]

    def get_sensor_value(self, stored: DisplayReading) -> Decimal | RejectionReason:
        """Return the sensor's value for `stored`, one of `stored_readings`."""
        if self.measurand.kind is not MeasurandKind.LIFETIME:
            is_filled = bool(stored.raw_value)
            return (RejectionReason.UNFILLED, RejectionReason.NOT_MONOTONIC)[is_filled]
        location = self._stored_locations[stored]
        if isinstance(location, RejectionReason):
            return location
        segment = self._segments[location.segment_index]
        if stored.timestamp >= self._segments[0].first.timestamp or self._is_sum:
            return segment.to_total(location.register)
        point = self._create_point(stored, location)
        first = point._replace(
            timestamp=segment.first.timestamp,
            cumulative_value=self._counting_segments[0].start * self._gain,
        )
        consumption = self.get_consumption(point, first) / self._unit_factor
        return segment.start - round_decimal(consumption, 6)

    @property
    def has_readings(self) -> bool:
        """Whether it has readings, or all of its tariffs have."""
        has_own = bool(self.readings.readings or self.readings.entered_readings)
        return has_own or (
            bool(self.tariffs) and all(t.has_readings for t in self.tariffs)
        )

    @property
    def _is_sum(self) -> bool:
        """Whether the meter transmits only the tariffs of this total."""
        return bool(self.tariffs) and not self.readings.readings

    @cached_property
    def segment_measurand(self) -> Measurand:
        """`measurand` in the unit that its sensor had when the segments were made."""
        if not self._recorded_readings or self.total.is_tracking_meter(
            self.physical_id
        ):
            return self.measurand
        unit = self._recorded_readings[-1].scaling.sensor_unit
        return replace(self.measurand, unit=unit or self.measurand.unit)

    @cached_property
    def _unit_factor(self) -> Decimal:
        return get_unit_factor(self.segment_measurand.unit, self.measurand.unit)

    @cached_property
    def _gain(self) -> Decimal:
        """The factor from a segment's register value to a cumulative value."""
        newest = (self._recorded_readings or self.stored_readings)[-1]
        return abs(newest.scaling.factor) * self._unit_factor

    @cached_property
    def _recorded_readings(self) -> list[DisplayReading]:
        return sorted(self.readings.readings, key=get_timestamp)

    @cached_property
    def stored_readings(self) -> list[DisplayReading]:
        """The meter's stored values in order. A sum has those of all its tariffs."""
        if not self._is_sum:
            return [
                reading._replace(
                    timestamp=time.replace(tzinfo=self.time_zone).timestamp()
                )
                for time, reading in sorted(self.readings.stored_values.items())
            ]
        return [
            parts[0]._replace(
                raw_value=sum((part.value for part in parts), ZERO),
                scaling=parts[0].scaling._replace(factor=ONE, offset=ZERO),
            )
            for parts in self._stored_tariffs
        ]

    @cached_property
    def _stored_tariffs(self) -> list[list[DisplayReading]]:
        """The tariffs' stored values at each time at which all are valid."""
        by_time = [
            {
                reading.timestamp: reading
                for reading in tariff.stored_readings
                if isinstance(tariff.get_sensor_value(reading), Decimal)
            }
            for tariff in self.tariffs
        ]
        timestamps = sorted(set(by_time[0]).intersection(*by_time))
        return [[values[time] for values in by_time] for time in timestamps]

    @cached_property
    def _segments(self) -> list[Segment]:
        """The meter's segments, back to its oldest consistent reading."""
        segments = drop_reverted_segments(
            s for s in self.total.segments if s.physical_id == self.physical_id
        )
        samples = [r.to_sample(self.segment_measurand) for r in self._recorded_readings]
        if samples and not segments:
            cause = SegmentCause.RESTORED
            segments = [
                Segment.create(self.physical_id, cause, samples[-1], Scale(), ZERO)
            ]
        if not segments:
            return []
        segments = apply_due_dates(segments, self._iter_allocator_years(), samples)
        first = segments[0].first
        # A successor's earlier samples may precede a jump that was never counted.
        if self._installed_after and segments[0].cause is SegmentCause.NEW_METER:
            return segments
        # An unknown discontinuity follows an older sample that is higher.
        older = takewhile(
            lambda sample: (
                sample.value <= first.value or self.measurand.kind is MeasurandKind.NET
            ),
            (s for s in reversed(samples) if s.timestamp < first.timestamp),
        )
        segments[0] = replace(segments[0], first=[first, *older][-1])
        return segments

    def _iter_allocator_years(self) -> Iterator[AllocatorYear]:
        """Yield the year that each stored value on the due date closes."""
        if (due_date := self.readings.due_date) is None:
            return
        first = self.total.segments[:1]
        is_successor = bool(first) and first[0].physical_id != self.physical_id
        for time, reading in self.readings.stored_values.items():
            if (time.month, time.day) == (due_date.month, due_date.day):
                end = time.replace(tzinfo=self.time_zone)
                start = end - timedelta(365)
                start -= timedelta(start.day != end.day)
                sample = reading._replace(timestamp=end.timestamp())
                # A predecessor's time is not this meter's.
                if not is_successor or sample.timestamp > self._installed_after:
                    yield AllocatorYear(
                        max(start.timestamp(), self._installed_after),
                        sample.to_sample(self.segment_measurand),
                    )

    @cached_property
    def _installed_after(self) -> float:
        """The time of the predecessor's last sample, or 0."""
        earlier = takewhile(
            lambda segment: segment.physical_id != self.physical_id, self.total.segments
        )
        return max((segment.last.timestamp for segment in earlier), default=0)

    @cached_property
    def absences(self) -> list[tuple[float, float]]:
        """The time ranges in which another meter stood in, as during a calibration."""
        others = [
            segment.first.timestamp
            for segment in self.total.segments
            if segment.physical_id not in (self.physical_id, "")
        ]
        return [
            (closed.last.timestamp, opened.first.timestamp)
            for closed, opened in pairwise(self._segments)
            if any(closed.last.timestamp < t < opened.first.timestamp for t in others)
        ]

    @cached_property
    def uncounted_ranges(self) -> list[tuple[float, float]]:
        """The time ranges in which the register was set to an unrelated value."""
        if self._is_sum:
            return [item for tariff in self.tariffs for item in tariff.uncounted_ranges]
        return [
            (closed.last.timestamp, opened.first.timestamp)
            for closed, opened in pairwise(self._segments)
            if opened.cause in _UNCOUNTED_CAUSES
        ]

    @cached_property
    def _counting_segments(self) -> list[Segment]:
        """`_segments` without factors, ratios and added amounts."""
        segments = [
            replace(first, scale=Scale(), offset=ZERO) for first in self._segments[:1]
        ]
        for closed, opened in pairwise(self._segments):
            start, gap = (
                segments[-1].end,
                (closed.last.timestamp, opened.first.timestamp),
            )
            if opened.cause is not SegmentCause.RESUMED and gap not in self.absences:
                start += self._get_restored_amount(closed, opened) / closed.scale.factor
            offset = start - opened.first.value
            segments.append(replace(opened, scale=Scale(), offset=offset))
        return segments

    def _get_restored_amount(self, closed: Segment, opened: Segment) -> Decimal:
        """Return what a lost state had counted between `closed` and `opened`."""
        since, until = closed.last.timestamp, opened.first.timestamp
        return sum(
            (step for time, step in self._restored_steps if since < time <= until), ZERO
        )

    @cached_property
    def _restored_steps(self) -> list[tuple[float, Decimal]]:
        return [
            (after.first.timestamp, after.start - before.end)
            for before, after in pairwise(self.total.segments)
            if after.cause is SegmentCause.RESTORED
        ]

    def _locate_sample(self, sample: Sample, *, is_recorded: bool) -> _Location | None:
        """Return the segment that has `sample` by its time and its value, or None.

        A recorded sample has been validated, so its time suffices where a segment
        spans it. A stored one may also lie between two segments.
        """
        segments, (value, timestamp) = self._counting_segments, sample
        for index, segment in enumerate(segments):
            if (
                segment.first.timestamp <= timestamp <= segment.last.timestamp
                and segment.first.value <= value <= segment.last.value
            ):
                return _Location(index, value)
        # Only now by time, since the segments of two meters without an ID can overlap.
        for index, segment in enumerate(segments):
            before, after = segments[max(index - 1, 0)], segments[index + 1 : index + 2]
            low, high, is_spanned = segment.start, segment.end, False
            if timestamp < segment.first.timestamp - TIMESTAMP_TOLERANCE:
                if not index or timestamp < before.last.timestamp:
                    break
                low, high = before.end, segment.start
            elif timestamp <= segment.last.timestamp + TIMESTAMP_TOLERANCE:
                is_spanned = True
            elif not after:
                return _Location(index, value) if is_recorded else None
            elif timestamp < after[0].first.timestamp:
                low, high = segment.end, after[0].start
            else:
                continue
            # A rollover's segment begins with the last sample before it, made negative.
            modulus = before.last.value - segment.first.value
            shifts = (
                (ZERO, modulus) if segment.cause is SegmentCause.ROLLOVER else (ZERO,)
            )
            for shift in shifts:
                if low <= segment.to_total(value - shift) <= high:
                    return _Location(index, value - shift)
            if is_recorded and is_spanned:
                return _Location(index, value)
        return None

    @cached_property
    def _stored_locations(self) -> dict[DisplayReading, _Location | RejectionReason]:
        """The location or the rejection reason of each of `stored_readings`."""
        readings, segments = self.stored_readings, self._counting_segments
        if not (readings and segments):
            return dict.fromkeys(readings, RejectionReason.OTHER_METER)
        samples = self._get_stored_samples()
        earlier = [s for s in samples if s.timestamp < segments[0].first.timestamp]
        locations = self._locate_earlier_samples(earlier)
        for sample in samples[len(earlier) :]:
            reason = RejectionReason.NOT_RISING
            if sample.timestamp > segments[-1].last.timestamp:
                is_current = self.total.is_tracking_meter(self.physical_id)
                reason = (RejectionReason.OTHER_METER, RejectionReason.WRONG_CLOCK)[
                    is_current
                ]
            is_net = self.measurand.kind is MeasurandKind.NET
            locations.append(self._locate_sample(sample, is_recorded=is_net) or reason)
        if self.measurand.kind is not MeasurandKind.NET:
            values = {
                index: segments[location.segment_index].offset + location.register
                for index, location in enumerate(locations)
                if isinstance(location, _Location)
            }
            indexes = list(values)
            for outlier in find_outlier_indexes(list(values.values())):
                locations[indexes[outlier]] = RejectionReason.NOT_RISING
        return dict(zip(readings, locations, strict=True))

    def _get_stored_samples(self) -> list[Sample]:
        """Return `stored_readings` as samples. A sum adds up sensor values."""
        if not self._is_sum:
            return [
                reading.to_sample(self.segment_measurand)
                for reading in self.stored_readings
            ]
        return [
            Sample(
                sum(
                    map(
                        Decimal,
                        map(
                            RegisterHistory.get_sensor_value,
                            self.tariffs,
                            parts,
                            strict=True,
                        ),
                    ),
                    ZERO,
                ),
                parts[0].timestamp,
            )
            for parts in self._stored_tariffs
        ]

    def _locate_earlier_samples(
        self, samples: list[Sample]
    ) -> list[_Location | RejectionReason]:
        """Return the locations of stored `samples` that precede the first segment."""
        # A segment without a meter may stand for a replacement by a meter of the same
        # name, and the stored values would then be the new meter's.
        segments = self.total.segments
        if (
            not segments
            or self._installed_after
            or not all(segment.physical_id for segment in segments)
            or self.measurand.kind is MeasurandKind.PARTIAL
        ):
            return [RejectionReason.OTHER_METER] * len(samples)
        values: Sequence[Decimal | RejectionReason] = [s.value for s in samples]
        if self.measurand.kind is MeasurandKind.NET:
            values = [value or RejectionReason.UNFILLED for value in values]
        elif not self._is_sum:
            last = self.stored_readings[-1]
            moduli = [
                last._replace(raw_value=modulus).to_sample(self.segment_measurand).value
                for modulus in last.scaling.rollover_moduli
            ]
            values = validate_earlier_samples(samples, self._segments[0].first, moduli)
        return [
            v if isinstance(v, RejectionReason) else _Location(0, v) for v in values
        ]

    def _create_point(
        self, reading: DisplayReading, location: _Location
    ) -> TimelinePoint:
        count = (
            self._counting_segments[location.segment_index].offset + location.register
        )
        return TimelinePoint(
            reading.timestamp,
            reading.value,
            reading.scaling.unit,
            reading.source,
            count * self._gain,
        )

    def _iter_transmitted_points(self) -> Iterator[TimelinePoint]:
        for reading in self._recorded_readings:
            sample = reading.to_sample(self.segment_measurand)
            if location := self._locate_sample(sample, is_recorded=True):
                yield self._create_point(reading, location)
        for reading, stored_location in self._stored_locations.items():
            if isinstance(stored_location, _Location):
                yield self._create_point(reading, stored_location)
        # Downsampling does not keep these readings, but the segments have them.
        timestamps = [time for time, _ in self.ratios[1:]]
        timestamps += [time for absence in self.absences for time in absence]
        due_times = [
            time
            for year in self._iter_allocator_years()
            for time in (year.start, year.end.timestamp)
        ]
        scaling = self._recorded_readings[-1].scaling
        for index, segment in enumerate(self._segments):
            for value, timestamp in (segment.first, segment.last):
                is_zero = not value and timestamp in due_times
                if is_zero or (
                    value >= 0
                    and any(
                        abs(timestamp - t) <= TIMESTAMP_TOLERANCE for t in timestamps
                    )
                ):
                    source = ReadingSource.STORED if is_zero else ReadingSource.RECORDED
                    raw_value = scaling.to_raw_value(value, self.segment_measurand)
                    reading = DisplayReading(timestamp, raw_value, scaling, source)
                    yield self._create_point(reading, _Location(index, value))

    @cached_property
    def timeline(self) -> Timeline:
        """The valid readings. Empty if there is none."""
        registers: list[Sequence[TimelinePoint]] = []
        if self._is_sum:
            registers = [[*t.timeline.registers, []][0] for t in self.tariffs]
        elif self._recorded_readings:
            registers = [sorted(self._iter_transmitted_points(), key=get_timestamp)]
        transmitted = Timeline(self.physical_id, registers if all(registers) else [])
        entered = [
            point
            for timestamp, value, unit in self._iter_entered_values()
            if (
                point := self._create_entered_point(transmitted, timestamp, value, unit)
            )
        ]
        return replace(transmitted, entered_points=sorted(entered, key=get_timestamp))

    def build_displayed_timeline(self) -> Timeline:
        """Return `timeline` with the samples of open questions, to check an entry."""
        registers = [list(points) for points in self.timeline.registers]
        histories = self.tariffs if self._is_sum else [self]
        for points, history in zip(registers, histories, strict=False):
            last = points[-1]
            factor = history._gain * get_unit_factor(self.measurand.unit, last.unit)
            scaling = history._recorded_readings[-1].scaling
            points += (
                last._replace(
                    timestamp=timestamp,
                    value=scaling.to_display_value(round_decimal(value * factor, 9)),
                )
                for samples in history.unanswered_ranges
                for value, timestamp in samples
            )
            points.sort(key=get_timestamp)
        return replace(self.timeline, registers=registers)

    def _iter_entered_values(self) -> Iterator[tuple[float, Decimal, str | None]]:
        """Yield the entered readings, and the sum for each day that has all tariffs."""
        for reading in self.readings.entered_readings:
            yield reading.timestamp, reading.value, reading.scaling.unit
        by_day = [
            {
                get_reading_date(point.timestamp, self.time_zone): point
                for point in t.timeline.entered_points
            }
            for t in self.tariffs
            # A tariff that has never counted need not be entered.
            if not t.timeline or t.timeline.entered_points or t.timeline.last.value
        ]
        for day in set(by_day[0]).intersection(*by_day) if by_day else ():
            parts = [points[day] for points in by_day]
            value = sum((part.value for part in parts), ZERO)
            yield max(map(get_timestamp, parts)), value, parts[0].unit

    def _create_entered_point(
        self, transmitted: Timeline, timestamp: float, value: Decimal, unit: str | None
    ) -> TimelinePoint | None:
        """Return the point for an entered `value`, or None if it is not valid now.

        Its cumulative value derives from the adjacent transmitted point that is nearer
        in value, as a rollover may lie toward the other.
        """
        adjacent = transmitted.get_adjacent_points(timestamp)
        anchor = min(adjacent, key=lambda point: abs(point.value - value), default=None)
        increase = (value - anchor.value) if anchor else value
        count = increase * get_unit_factor(unit, self.measurand.unit)
        count += anchor.cumulative_value if anchor else ZERO
        # 520 was entered for a silent meter that later transmits 503.
        is_refuted = self.measurand.kind is MeasurandKind.LIFETIME and any(
            point.timestamp > timestamp and point.cumulative_value < count
            for point in adjacent
        )
        read_at = max(
            (p.timestamp for p in adjacent if p.timestamp <= timestamp), default=0
        )
        awaits_answer = any(
            read_at < first.timestamp <= timestamp
            for first, _ in self.unanswered_ranges
        )
        if is_refuted or awaits_answer:
            return None
        return TimelinePoint(timestamp, value, unit, ReadingSource.ENTERED, count)

    @cached_property
    def unanswered_ranges(self) -> list[tuple[Sample, Sample]]:
        """The first and last sample of each open question about this register."""
        if self._is_sum:
            return [
                item for tariff in self.tariffs for item in tariff.unanswered_ranges
            ]
        return [
            (question.candidate.first, question.candidate.last)
            for question in self.total.questions
            if question.physical_id == self.physical_id
        ]
