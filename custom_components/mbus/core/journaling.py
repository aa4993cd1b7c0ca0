"""Derives the journal events from a change of a meter's state."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import partial
from typing import Any, cast

from ..history import events
from ..history.events import (
    CandidateResolvedEvent,
    ClockCorrection,
    JournalEvent,
    RegisterKey,
    SampleEvent,
    StoredValuesEvent,
)
from ..history.stored_series import extract_stored_series
from ..history.validation_events import create_sample_event, derive_validation_events
from ..mbuslib import Interpretation, RejectionReason, Telegram
from ..totals import OpenQuestion, TotalsState
from ..totals.segment import Sample
from .meter_state import MeterState, StoredValuesState
from .sensor_layout import SensorLayout


def get_register_name(meter: MeterState, key: str) -> RegisterKey:
    """Return the `RegisterKey` of the total `key` on the current physical meter."""
    return RegisterKey(meter.settings.unique_id, meter.physical_id, key)


def iter_resolution_events(
    previous: TotalsState, meter: MeterState
) -> Iterator[JournalEvent]:
    """Yield events for the candidates in `previous` that `meter` has resolved."""
    for key, total in previous.totals.items():
        if total.candidates or total.open_questions:
            is_bidirectional = key in meter.catalog.bidirectional
            register_key = get_register_name(meter, key)
            yield from derive_validation_events(
                register_key,
                total,
                meter.totals_state[key],
                bidirectional=is_bidirectional,
            )


def iter_reading_events(
    previous: TotalsState, meter: MeterState, layout: SensorLayout
) -> Iterator[JournalEvent]:
    """Yield a sample event for each register in `layout` changed since `previous`."""
    ratios, unique_id, physical_id = (
        meter.settings.ratios,
        meter.settings.unique_id,
        meter.physical_id,
    )
    for measurand in layout.sensors.values():
        scaling = layout.scalings.get(measurand.key)
        if (
            scaling
            and (total := meter.totals_state[measurand.key])
            is not previous[measurand.key]
        ):
            register_key, ratio = (
                RegisterKey(unique_id, physical_id, measurand.key),
                ratios.get_factor(measurand.scaling),
            )
            is_billed = measurand.key in layout.billed_electricity_keys
            if event := create_sample_event(
                register_key,
                scaling,
                measurand,
                total,
                ratio,
                is_billed_electricity=is_billed,
            ):
                yield event


def correct_timestamps(
    meter: MeterState, correction: ClockCorrection
) -> tuple[MeterState, list[JournalEvent]]:
    """Apply `correction` to the meter's totals, as the journal does to its readings."""
    totals_state = _correct_samples(meter.totals_state, correction)
    # With the true elapsed time, an implausible increase may be plausible.
    reclassified = {
        key: replace(totals_state[key], pending_candidate=None)
        for key, total in meter.totals_state.totals.items()
        if total.pending_candidate
        and total.pending_candidate.first.timestamp > correction.start
        and correction.step > 0
    }
    meter = replace(
        meter,
        totals_state=totals_state.replace_totals(reclassified),
        successor=_correct_samples(meter.successor, correction),
    )
    return meter, [*iter_resolution_events(totals_state, meter)]


def _correct_samples[T](value: T, correction: ClockCorrection) -> T:
    """Return a copy of `value` with the timestamp of each nested `Sample` corrected."""
    correct = partial(_correct_samples, correction=correction)
    result: Any = value
    if isinstance(value, Sample):
        result = Sample(value.value, correction.apply(value.timestamp))
    elif type(value) is tuple:
        result = tuple(map(correct, result))
    elif isinstance(value, Mapping):
        result = {key: correct(item) for key, item in value.items()}
    elif is_dataclass(value) and not isinstance(value, type):
        changes = {f.name: correct(getattr(value, f.name)) for f in fields(value)}
        result = replace(value, **changes)
    return cast("T", result)


def iter_successor_events(
    meter: MeterState, layout: SensorLayout
) -> Iterator[JournalEvent]:
    """Yield events for the first and last accepted samples of `meter.successor`."""
    assert meter.successor is not None
    physical_id, totals_state = meter.successor.identity, meter.successor.totals_state
    for measurand in layout.sensors.values():
        if (scaling := layout.scalings.get(measurand.key)) and (
            total := totals_state[measurand.key]
        ).segments:
            register_key = RegisterKey(
                meter.settings.unique_id, physical_id, measurand.key
            )
            for value, timestamp in (
                total.segments[0].first,
                total.current_segment.last,
            ):
                sample, ratio = (
                    Sample(scaling.to_raw_value(value, measurand), timestamp),
                    total.current_segment.scale.ratio,
                )
                yield SampleEvent(
                    register_key, scaling, sample, ratio, events.UNCONFIRMED_METER
                )


def iter_confirmation_events(
    meter: MeterState, answered: OpenQuestion
) -> Iterator[JournalEvent]:
    """Yield events that accept the readings of an unconfirmed meter, by `answered`.

    They include its totals that counted nothing, which its sum of tariffs needs.
    """
    physical_id = answered.physical_id
    for key, total in (
        meter.totals_state.totals.items() if answered.is_overtaken else ()
    ):
        if all(q.physical_id != physical_id for q in total.overtaken_questions):
            register_key = RegisterKey(meter.settings.unique_id, physical_id, key)
            yield CandidateResolvedEvent(register_key, events.UNCONFIRMED_METER, True)


def extract_monthly_values(
    meter: MeterState,
    layout: SensorLayout,
    telegrams: Sequence[Telegram],
    interpretation: Interpretation,
    now: float,
) -> tuple[StoredValuesState, list[JournalEvent]]:
    """Return the updated state and the events for the stored values in `telegrams`."""
    stored_values, journal_events = meter.stored_values, list[JournalEvent]()
    for key, series in extract_stored_series(
        telegrams, interpretation.readings, now
    ).items():
        if (measurand := layout.sensors.get(key)) and (
            scaling := layout.scalings.get(measurand.key)
        ):
            journal_events.append(
                StoredValuesEvent(
                    get_register_name(meter, measurand.key),
                    scaling,
                    series.values,
                    series.due_date,
                )
            )
            rejected_values = tuple(
                replace(stored, value=stored.value and stored.value * scaling.factor)
                for stored in series.rejected_values
            )
            has_dates = any(
                stored.rejection_reason is not RejectionReason.UNDATED
                for stored in rejected_values
            )
            stored_values = replace(
                stored_values,
                has_dates=stored_values.has_dates or has_dates or bool(series.values),
                rejected_values={
                    **stored_values.rejected_values,
                    measurand.key: rejected_values,
                },
            )
    return stored_values, journal_events
