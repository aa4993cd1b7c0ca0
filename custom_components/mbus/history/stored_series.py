"""Extraction of a meter's stored values, and the check that they form a series."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from ..mbuslib import (
    Measurand,
    MeasurandKind,
    Quantity,
    Reading,
    RejectionReason,
    StoredValue,
    Telegram,
    read_stored_totals,
)
from ..totals.segment import Sample
from .readings import DisplayReading

_MAX_MONTH_DAYS = 32
# Between two stored values, a register that rolls over gains less than this fraction of
# its modulus.
_MAX_ROLLOVER_FRACTION = Decimal("0.05")
# A step up from 0 is false if it is this much steeper than any other.
_MAX_INITIAL_SLOPE_FACTOR = 2


@dataclass(frozen=True, slots=True)
class StoredSeries:
    """One register's raw stored values, as transmitted."""

    values: Mapping[datetime, Decimal]
    rejected_values: tuple[StoredValue, ...]
    due_date: datetime | None = None


def extract_stored_series(
    telegrams: Sequence[Telegram], readings: Mapping[str, Reading], now: float
) -> dict[str, StoredSeries]:
    """Return the stored series of each total, by its key in `readings`."""
    clock = datetime.fromtimestamp(now, UTC).replace(tzinfo=None)
    stored_values = read_stored_totals(telegrams, readings, clock)
    return {
        key: replace(
            _build_series(values),
            due_date=_find_due_date(readings[key].measurand, values),
        )
        for key, values in stored_values.items()
    }


def _build_series(stored_values: Sequence[StoredValue]) -> StoredSeries:
    values_by_timestamp, rejected = (
        defaultdict(set),
        [
            stored_value
            for stored_value in stored_values
            if stored_value.rejection_reason
        ],
    )
    for stored_value in stored_values:
        if (
            stored_value.timestamp
            and stored_value.value is not None
            and not stored_value.rejection_reason
        ):
            values_by_timestamp[stored_value.timestamp].add(stored_value.value)
    values = {}
    for timestamp, reported_values in values_by_timestamp.items():
        # Beside another value of its date, a zero is an unfilled storage.
        if len(distinct_values := reported_values - {0} or reported_values) == 1:
            (values[timestamp],) = distinct_values
        else:
            rejected += [
                StoredValue(v, timestamp, RejectionReason.NOT_RISING)
                for v in sorted(distinct_values)
            ]
    return StoredSeries(values, tuple(rejected))


def _find_due_date(total: Measurand, values: Sequence[StoredValue]) -> datetime | None:
    """Return the time of an allocator's storage 1, unless that is its newest month."""
    times = {v.storage: v.timestamp for v in values if not v.rejection_reason}
    due_date, second = times.get(1), times.get(2)
    is_month = due_date and second and 0 < (due_date - second).days < _MAX_MONTH_DAYS
    is_allocator = (
        total.quantity is Quantity.HEAT_COST_UNITS
        and total.kind is MeasurandKind.PARTIAL
    )
    return due_date if is_allocator and not is_month else None


class ProjectedValue(NamedTuple):
    """A stored value, and the sensor's value at its time or a rejection reason."""

    reading: DisplayReading
    sensor_value: Decimal | RejectionReason


def validate_earlier_samples(
    samples: Sequence[Sample], anchor: Sample, rollover_moduli: Sequence[Decimal]
) -> list[Decimal | RejectionReason]:
    """Return each value of `samples`, or a reason if it does not lead to `anchor`.

    `anchor` is the first reading, and the values must increase toward it. Those before
    a rollover become negative: 99,991 before 4 and 15 becomes -9.
    """
    values = [sample.value for sample in samples]
    rollovers = [
        (index, modulus)
        for index, (old, new) in enumerate(pairwise([*values, anchor.value]), 1)
        for modulus in rollover_moduli
        if new
        and 0 < modulus - old + new <= modulus * _MAX_ROLLOVER_FRACTION
        and old < modulus
    ]
    for end, modulus in rollovers[-1:]:
        values[:end] = [v - modulus if v > anchor.value else v for v in values[:end]]
    usable_samples = [
        Sample(value, sample.timestamp)
        for value, sample in zip(values, samples, strict=True)
        if value and value <= anchor.value and sample.value > 0
    ]
    outlier_indexes = find_outlier_indexes([sample.value for sample in usable_samples])
    increasing = [
        *(
            sample
            for i, sample in enumerate(usable_samples)
            if i not in outlier_indexes
        ),
        anchor,
    ]
    zeros = [
        sample
        for sample in samples
        if not sample.value and sample.timestamp < increasing[0].timestamp
    ]
    if _has_steep_start([*zeros[-1:], *increasing]):
        zeros, increasing = [], [sample for sample in increasing if sample.value > 0]
    valid_timestamps = {sample.timestamp for sample in (*zeros, *increasing)}
    return [
        value
        if sample.timestamp in valid_timestamps
        else RejectionReason.NOT_RISING
        if sample.value
        else RejectionReason.UNFILLED
        for value, sample in zip(values, samples, strict=True)
    ]


def _has_steep_start(samples: Sequence[Sample]) -> bool:
    """Return whether the step from 0 in `samples` is far steeper than all others.

    Unfilled storages hold zeros or nines, which pass for a new meter or a rollover. In
    0, 9,000, 9,100 and 9,200, the meter has not counted 9,000 in one month.
    """
    crossing, others = list[float](), list[float]()
    for old, new in pairwise(samples):
        (crossing if old.value <= 0 < new.value else others).append(_get_rate(old, new))
    return bool(crossing and others) and crossing[0] > _MAX_INITIAL_SLOPE_FACTOR * max(
        others
    )


def _get_rate(old: Sample, new: Sample) -> float:
    return float(new.value - old.value) / max(new.timestamp - old.timestamp, 1)


def find_outlier_indexes(values: Sequence[Decimal]) -> set[int]:
    """Return the indexes of `values` outside the longest increasing subsequence.

    In 1, 2, 9, 3, 4 that is the 9. In 1, 3, 2, 4 it could be the 3 or the 2, so both.
    """
    forward = _get_increasing_subsequence_lengths(values)
    backward = _get_increasing_subsequence_lengths(
        [-value for value in reversed(values)]
    )[::-1]
    longest = max(forward, default=0)
    length_by_index = {i: n for i, n in enumerate(forward) if n + backward[i] > longest}
    length_counts = Counter(length_by_index.values())
    return {
        i
        for i in range(len(values))
        if i not in length_by_index or length_counts[length_by_index[i]] > 1
    }


def _get_increasing_subsequence_lengths(values: Sequence[Decimal]) -> list[int]:
    """Return the longest increasing subsequence's length up to each of `values`."""
    ends: list[Decimal] = []
    lengths = []
    for value in values:
        length = bisect_right(ends, value)
        ends[length : length + 1] = [value]
        lengths.append(length + 1)
    return lengths
