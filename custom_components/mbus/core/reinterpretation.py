"""Updates totals and statistics when a release, profile or user changes a measurand."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from enum import Enum, auto

from ..mbuslib import (
    Measurand,
    MeasurandKind,
    MeterModel,
    ProfileRegistry,
    Reading,
    Telegram,
    TransformerScaling,
)
from ..totals import Total
from ..totals.billing import find_water_total
from ..totals.corrections import (
    DatedRatios,
    Restatement,
    StatisticsAmendment,
    apply_gain_forward,
    create_anchors,
    create_restatement,
    restate_gain,
    restate_ratios,
    restate_sum_history,
    restate_tariff_sum,
    revert_gain,
)
from ..totals.segment import Sample, SegmentCause
from .catalog import UNKNOWN_UNIT
from .measurement_rescaling import plan_mean_conversions
from .meter_state import MeterState
from .sensor_layout import SensorLayout

# The recorder has no row yet for a total that began within this many seconds.
_MAX_NEW_TOTAL_AGE = 600


class Rescaling(Enum):
    """How a new factor is applied to a total."""

    CONTINUE = auto()
    """The sensor keeps its value."""
    CONTINUE_EXPLAINED = auto()
    """Like `CONTINUE`, for an explanation that the user can undo."""
    UNDO = auto()
    RESTATE = auto()
    """The sensor takes the new value, and its statistics are recalculated."""
    RESTART = auto()
    """The sensor takes the new value, and its statistics are deleted."""


_CAUSES = {
    Rescaling.CONTINUE: SegmentCause.SCALE_CHANGE,
    Rescaling.CONTINUE_EXPLAINED: SegmentCause.USER_FACTOR,
}


def apply_new_measurands(
    meter: MeterState,
    model: MeterModel,
    changed_readings: Collection[Reading],
    now: float,
    rescaling: Rescaling = Rescaling.CONTINUE,
) -> MeterState:
    """Return `meter` with `model` and the measurands of `changed_readings`.

    `rescaling` determines how a changed factor is applied to a total.
    """
    if (
        catalog := meter.catalog.merge_readings(model, changed_readings)
    ) is meter.catalog:
        return meter
    catalog = catalog.update_offsets(meter.physical_id, changed_readings)
    totals_state, restatements = meter.totals_state, dict[str, list[Restatement]]()
    for measurand in (reading.measurand for reading in changed_readings):
        if (
            totals_state[measurand.key].segments
            and measurand.is_total
            and not measurand.parts
        ):
            total, restatements[measurand.key] = _rescale_total(
                meter, measurand, rescaling, now
            )
            totals_state = totals_state.replace_totals({measurand.key: total})
    for key, measurand in catalog.totals.items():
        if totals_state[key].segments and (
            timestamps := [
                s.since for p in measurand.parts for s in restatements.get(p, ())
            ]
        ):
            part_anchors = [
                restatements[part][0].anchors
                if restatements.get(part)
                else create_anchors(totals_state[part], totals_state[part])
                for part in measurand.parts
                if totals_state[part].segments
            ]
            total, restatement = restate_sum_history(
                totals_state[key], part_anchors, [meter.physical_id], min(timestamps)
            )
            totals_state, restatements[key] = (
                totals_state.replace_totals({key: total}),
                [restatement],
            )
    amendments = [
        amendment
        for key in dict.fromkeys(
            [*(r.measurand.key for r in changed_readings), *restatements]
        )
        if (
            amendment := _build_amendment(
                meter,
                catalog.measurands[key],
                totals_state[key],
                restatements.get(key, []),
                now,
                rescaling,
            )
        )
    ]
    unadjusted_keys = {
        measurand.key
        for measurand in (reading.measurand for reading in changed_readings)
        if measurand.key in meter.catalog.measurands
        and not (measurand.is_total and totals_state[measurand.key].is_adjusted)
    }
    # `flow` holds the readings of one total, and a new medium can select another.
    water_totals = (
        find_water_total(totals.values(), model.medium)
        for totals in (meter.catalog.totals, catalog.totals)
    )
    old_key, new_key = (measurand and measurand.key for measurand in water_totals)
    return replace(
        meter,
        flow=meter.flow if old_key == new_key else None,
        catalog=replace(catalog, adjusted=catalog.adjusted - unadjusted_keys),
        totals_state=totals_state,
        amendments=(*meter.amendments, *amendments),
        corrected_at={**meter.corrected_at, **{a.key: now for a in amendments}},
    )


def apply_profile(
    meter: MeterState,
    profiles: ProfileRegistry,
    telegrams: Sequence[Telegram],
    profile: str,
    now: float,
    rescaling: Rescaling,
) -> tuple[MeterState, SensorLayout]:
    """Return the state and layout of `meter` with `profile` applied to `telegrams`."""
    interpretation = profiles.interpret(telegrams, profile)
    layout = meter.build_layout(interpretation)
    changed_readings = meter.catalog.find_changed_readings(
        layout.get_readings(interpretation)
    )
    amendments, converted_since = plan_mean_conversions(
        meter,
        (reading.measurand for reading in changed_readings),
        profiles.interpret(telegrams),
        now,
    )
    previous_totals = meter.catalog.totals
    meter = apply_new_measurands(
        meter,
        meter.catalog.model or interpretation.model,
        changed_readings,
        now,
        rescaling,
    )
    totals = {key: meter.totals_state[key] for key in meter.catalog.totals}
    values = {
        **meter.latest.values,
        **meter.settings.ratios.scale_readings(changed_readings),
    }
    for key in values.keys() & totals.keys():
        values[key] = None if values[key] is None else totals[key].value
    for reading in changed_readings:
        # A value that becomes a total again may have counted on since its last sample.
        key, gain = reading.measurand.key, abs(reading.measurand.factor)
        if key in totals.keys() - previous_totals.keys() and (
            reading.value != (totals[key].register_value or 0) * gain
        ):
            values[key] = None
    adjusted = {key for key in layout.scalings if totals[key].is_adjusted}
    catalog = meter.catalog.update_total_flags(set(), adjusted)
    return replace(
        apply_corrections(meter, {}, amendments, now),
        settings=replace(meter.settings, profile=profile),
        catalog=replace(catalog, converted_since=converted_since),
        latest=replace(meter.latest, values=values),
    ), layout


def restate_energy_totals(
    meter: MeterState,
    ratios: Mapping[str, DatedRatios],
    samples: Mapping[str, Mapping[str, Collection[Sample]]],
    final_amounts: Mapping[str, Decimal],
) -> dict[str, tuple[Total, list[Restatement]]]:
    """Return each energy total of `meter` recomputed with `ratios`, by key.

    `ratios` are by physical ID. `samples` has the readings next to their dates, by key
    and physical ID. A meter with readings only of a total's tariffs has not sent that
    total: it is their sum, and has their ratio already. `final_amounts` has what the
    predecessor's final readings have added, by key.
    """
    totals = {
        key: meter.totals_state[key]
        for key, measurand in meter.catalog.totals.items()
        if measurand.scaling is TransformerScaling.ENERGY
        and meter.totals_state[key].segments
    }
    results = dict[str, tuple[Total, list[Restatement]]]()
    # The key of a sum is a prefix of the keys of its tariffs, which must come first.
    for key in sorted(totals, reverse=True):
        parts = meter.catalog.totals[key].parts or [
            other for other in totals if other.startswith(f"{key}_tariff_")
        ]
        sum_ids = {n for part in parts for n in samples.get(part, ())}
        sum_ids -= samples.get(key, {}).keys()
        total, restatement = restate_ratios(
            totals[key],
            {n: dated for n, dated in ratios.items() if n not in sum_ids},
            samples.get(key, {}),
            final_amounts.get(key, Decimal(0)),
        )
        results[key] = total, [restatement]
        if sum_ids:
            part_anchors = [results[p][1][0].anchors for p in parts if p in results]
            total, sum_restatement = restate_sum_history(
                total, part_anchors, sum_ids, restatement.since
            )
            results[key] = total, [restatement, sum_restatement]
    return {key: results[key] for key in totals}


def apply_restated_totals(
    meter: MeterState,
    results: Mapping[str, tuple[Total, list[Restatement]]],
    now: float,
) -> MeterState:
    """Return `meter` with the totals of `results`, and their amendments pending."""
    amendments = [
        _build_amendment(
            meter, meter.catalog.measurands[key], *result, now, Rescaling.RESTATE
        )
        for key, result in results.items()
    ]
    totals = {key: total for key, (total, _) in results.items()}
    return apply_corrections(meter, totals, [*filter(None, amendments)], now)


def increase_total(
    meter: MeterState, key: str, amount: Decimal, since: float, now: float
) -> MeterState:
    """Return `meter` with `amount` added to the total `key` and to its sums.

    A negative `amount` reverts what was added after `since`, in the statistics too.
    """
    old, known = meter.totals_state, meter.catalog.totals
    totals = {key: old[key].add_unrecorded_consumption(amount)}
    for name, measurand in known.items():
        if key in measurand.parts and old[name].segments:
            parts = [totals.get(part, old[part]) for part in measurand.parts]
            totals[name], _ = restate_tariff_sum(old[name], parts, since)
    amendments = [
        StatisticsAmendment(name, known[name].unit, known[name].unit, (restatement,))
        for name, total in totals.items()
        if (restatement := create_restatement(old[name], total, since)).excess > 0
    ]
    return apply_corrections(meter, totals, amendments, now)


def apply_corrections(
    meter: MeterState,
    totals: Mapping[str, Total],
    amendments: Sequence[StatisticsAmendment],
    now: float,
) -> MeterState:
    """Publish the corrected `totals`, and pause the statistics that are amended."""
    values = dict(meter.latest.values)
    values |= {
        n: total.value for n, total in totals.items() if values.get(n) is not None
    }
    return replace(
        meter,
        totals_state=meter.totals_state.replace_totals(totals),
        latest=replace(meter.latest, values=values),
        amendments=(*meter.amendments, *amendments),
        corrected_at={**meter.corrected_at, **{a.key: now for a in amendments}},
    )


def _rescale_total(
    meter: MeterState, measurand: Measurand, rescaling: Rescaling, now: float
) -> tuple[Total, list[Restatement]]:
    total, old = (
        meter.totals_state[measurand.key],
        meter.catalog.measurands.get(measurand.key, measurand),
    )
    if (
        old.kind is not measurand.kind
        and measurand.key not in meter.catalog.bidirectional
    ):
        # The candidates were validated for another kind of measurand.
        total = replace(total, pending_candidate=None, interrupted_candidate=None)
    if total.current_segment.physical_id != meter.physical_id:
        return total, []
    if rescaling is Rescaling.UNDO:
        return revert_gain(total, measurand.factor)
    if total.current_segment.scale.gain == measurand.factor:
        return total, []
    if not old.record:
        # Without its record, the factor of the accumulated value is unknown.
        return total.detach_meter(), []
    # A profile that is corrected within minutes leaves no history worth keeping.
    is_early_correction = (
        rescaling is Rescaling.CONTINUE
        and old.factor != 1
        and _is_new_total(total, now)
    )
    # A sensor that was not a total in the meantime has no value to continue from.
    if rescaling in _CAUSES and old.is_total and not is_early_correction:
        return apply_gain_forward(total, measurand.factor, _CAUSES[rescaling]), []
    return restate_gain(total, measurand.factor)


def _is_new_total(total: Total, now: float) -> bool:
    return now - total.segments[0].first.timestamp < _MAX_NEW_TOTAL_AGE


def _build_amendment(
    meter: MeterState,
    measurand: Measurand,
    total: Total,
    restatements: list[Restatement],
    now: float,
    rescaling: Rescaling,
) -> StatisticsAmendment | None:
    """Return the amendment that the statistics of `measurand` need, or None."""
    sensor = meter.catalog.sensors.get(measurand.key)
    old = meter.catalog.measurands.get(measurand.key, measurand)
    if (
        sensor is None
        or sensor.unit == UNKNOWN_UNIT
        or old.kind is measurand.kind is MeasurandKind.OTHER
    ):
        return None
    is_total = measurand.is_total and bool(total.segments)
    is_total_again = is_total and old.kind is MeasurandKind.MEASUREMENT
    if not (restatements or is_total_again or sensor.unit != measurand.unit):
        return None
    is_restart = bool(restatements) and rescaling is Rescaling.RESTART
    opening_value = total.value if is_total else None
    if (
        is_total
        and not (is_restart or total.reset_baseline)
        and _is_new_total(total, now)
    ):
        opening_value = total.segments[0].start
    return StatisticsAmendment(
        measurand.key,
        sensor.unit,
        measurand.unit,
        tuple(restatements),
        is_restart,
        opening_value,
    )
