"""Keeps a measurement's statistics on the scale that the user's explanation gives it.

Each change converts all rows, so Undo is the inverse conversion. Converting only the
explained period could not restore an hour whose mean includes both scales.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ..history.assignments import MeterRole
from ..mbuslib import Interpretation, Measurand, MeasurandKind, Quantity
from ..totals.corrections import MeanConversion, StatisticsAmendment
from .catalog import INVERTED_SUFFIX
from .meter_state import MeterState


def plan_mean_conversions(
    meter: MeterState,
    measurands: Iterable[Measurand],
    default_interpretation: Interpretation,
    now: float,
) -> tuple[list[StatisticsAmendment], dict[str, float]]:
    """Return the amendments for the new `measurands`, and the new `converted_since`.

    `default_interpretation` is that of the readout without any explanation.
    """
    default_scales = {
        m.record: (m.factor, m.offset)
        for m in (r.measurand for r in default_interpretation.readings.values())
    }
    amendments = list[StatisticsAmendment]()
    converted_since = dict(meter.catalog.converted_since)
    for new in measurands:
        old = meter.catalog.measurands.get(new.key, new)
        had_means = old.kind is MeasurandKind.MEASUREMENT or new.key in converted_since
        if had_means and (old.factor, old.offset) == default_scales.get(old.record):
            converted_since[new.key] = _get_replacement_timestamp(meter)
        elif not had_means and new.kind is MeasurandKind.MEASUREMENT:
            converted_since[new.key] = 0
        # An explanation from an earlier release has no entry: its rows have two scales.
        if had_means and (since := converted_since.get(new.key)) is not None:
            amendments += _iter_amendments(meter, old, new, since, now)
    return amendments, converted_since


def _get_replacement_timestamp(meter: MeterState) -> float:
    """Return the Unix time at which `meter` followed its predecessor, or 0."""
    return min(
        (
            total.current_meter_segments[0].first.timestamp
            for total in meter.totals_state.totals.values()
            if total.is_tracking_meter(meter.physical_id)
            and len(total.current_meter_segments) < len(total.segments)
        ),
        default=0,
    )


def _iter_amendments(
    meter: MeterState, old: Measurand, new: Measurand, since: float, now: float
) -> Iterator[StatisticsAmendment]:
    """Yield an amendment from `old` to `new` for each sensor that shows the value."""
    old_ratio, new_ratio = (
        meter.settings.ratios.get_factor(measurand.scaling) for measurand in (old, new)
    )
    gain = new.factor * new_ratio / (old.factor * old_ratio)
    offset = new.offset * new_ratio - old.offset * old_ratio * gain
    if gain == 1 and not offset:
        return
    conversion = MeanConversion(gain, offset, since, now)
    yield StatisticsAmendment(new.key, new.unit, new.unit, mean_conversion=conversion)
    powers = [m for m in (old, new) if m.quantity is Quantity.POWER and not m.details]
    if powers and meter.settings.building.role is MeterRole.PRODUCTION:
        yield StatisticsAmendment(
            new.key + INVERTED_SUFFIX,
            powers[0].unit,
            powers[0].unit,
            mean_conversion=replace(conversion, offset=-offset),
        )
