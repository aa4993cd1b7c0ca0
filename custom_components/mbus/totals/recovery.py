"""Advance a total to the value that Home Assistant last recorded for its sensor.

The recorder can be newer than the journal, after a power cut or a restore. Continuing
from the journal alone could then make a total appear to decrease.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

from ..mbuslib import Measurand, MeasurandKind
from .segment import (
    NO_PHYSICAL_ID,
    ZERO,
    Sample,
    Scale,
    Segment,
    SegmentCause,
)
from .total import Total
from .validation_context import HOUR

# A sample is published within this many seconds.
_MAX_PUBLISH_DELAY = 2

type ValuesByUnit = Mapping[str | None, Decimal]
"""One amount, in each unit that can express it."""


@dataclass(frozen=True, slots=True)
class PublishedValue:
    """A total's sensor, as Home Assistant last recorded it."""

    values_by_unit: ValuesByUnit
    since: float
    """The Unix time of publication. For an hourly statistic, the end of the hour."""
    bidirectional: bool = False
    display_values: ValuesByUnit | None = None
    """The value on the meter's display at that time, if it was recorded."""
    is_adjusted: bool = False
    """Whether the sensor has ever differed from the display."""
    is_hourly: bool = False


def derive_sum(
    total: Total, parts: Sequence[Total], physical_id: str, published: Decimal
) -> Total:
    """Return the tariff sum `total`, continued from its recovered `parts`.

    It is unchanged if a part does not track `physical_id`.
    """
    if not all(part.is_tracking_meter(physical_id) for part in parts):
        return total
    parts_sum = sum((part.current_segment.end for part in parts), ZERO)
    peak_excess = sum((part.peak for part in parts), ZERO) - parts_sum
    timestamp = max(part.current_segment.last.timestamp for part in parts)
    return advance_to_sample(
        *(total, MeasurandKind.LIFETIME, physical_id, Scale()),
        *(Sample(parts_sum, timestamp), published - peak_excess),
    )


def advance_to_sample(
    total: Total,
    kind: MeasurandKind,
    physical_id: str,
    scale: Scale,
    sample: Sample,
    sensor_value: Decimal,
) -> Total:
    """Return `total` advanced to `sample`, for which its sensor showed `sensor_value`.

    If the last segment yields another value, a rollover or a reset has been missed.
    A restored segment then begins at `sample`.
    """
    segment = total.current_segment if total.segments else None
    matches_segment = (
        segment
        and segment.physical_id == physical_id
        and segment.to_total(sample.value) - total.reset_baseline == sensor_value
    )
    # A partial counter's sensor equals its register both before and after a reset, so
    # only a lower sample reveals a missed reset.
    if (
        segment
        and matches_segment
        and (kind is not MeasurandKind.PARTIAL or sample.value >= segment.last.value)
    ):
        return total.accept_sample(sample, bidirectional=kind is MeasurandKind.NET)
    if (
        segment
        and kind is MeasurandKind.LIFETIME
        and total.segments[0].physical_id not in (physical_id, NO_PHYSICAL_ID)
        and (segment.physical_id, segment.scale) == (physical_id, scale)
        and sample.value >= segment.last.value
        and (excess := sensor_value - segment.to_total(sample.value)) > 0
    ):
        # Only readings entered for a replacement let a sensor outrun its register.
        # They may be entered again, and must not count twice.
        total = total.accept_sample(sample, bidirectional=False)
        return total.add_unrecorded_consumption(excess)
    # A partial counter's sensor has restarted from 0, but its segments continue.
    has_restarted = kind is MeasurandKind.PARTIAL and sensor_value < (total.value or 0)
    baseline = total.peak if has_restarted else total.reset_baseline
    restored = Segment.create(
        physical_id, SegmentCause.RESTORED, sample, scale, sensor_value + baseline
    )
    return Total(
        (*total.segments, restored),
        sensor_value + baseline,
        baseline,
        open_questions=total.open_questions,
    )


def advance_to_published_value(
    total: Total,
    measurand: Measurand,
    physical_id: str,
    scale: Scale,
    published: PublishedValue,
) -> Total:
    """Return `total` advanced to `published`, if that is newer than its last sample.

    The register value is taken from the "meter display" sensor, or else computed from
    the current segment. If neither is possible, the total continues from the next
    sample.
    """
    known_value, value, published_at = (
        total.value,
        published.values_by_unit[measurand.unit],
        published.since,
    )
    if known_value is not None:
        read_at = max(
            [
                total.current_segment.last.timestamp,
                *(candidate.last.timestamp for candidate in total.candidates),
            ]
        )
        if value == known_value or published_at <= read_at + (
            HOUR if published.is_hourly else _MAX_PUBLISH_DELAY
        ):
            # The value predates the last sample, and may be held at the peak.
            is_peak = value > known_value and measurand.kind is not MeasurandKind.NET
            return (
                replace(total, peak=value + total.reset_baseline) if is_peak else total
            )
    if (
        known_value is not None
        and value < known_value
        and measurand.kind is MeasurandKind.LIFETIME
    ):
        return total
    if published.display_values and not measurand.parts:
        register = published.display_values[measurand.unit] / abs(scale.gain)
    elif (
        total.register_value is not None
        and total.current_segment.physical_id == physical_id
        and (value > (known_value or 0) or measurand.kind is MeasurandKind.NET)
    ):
        register = total.current_segment.to_register(value + total.reset_baseline)
    else:
        # The register value is unknown, so the next sample opens a segment.
        return advance_to_sample(
            total,
            measurand.kind,
            NO_PHYSICAL_ID,
            scale,
            Sample(ZERO, published_at),
            value,
        )
    return advance_to_sample(
        total, measurand.kind, physical_id, scale, Sample(register, published_at), value
    )
