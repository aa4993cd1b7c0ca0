"""Applies the user's decisions about a meter."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal

from ..history.events import StoredValuesEvent
from ..mbuslib import Measurand, MeasurandKind, Telegram
from ..totals import OpenQuestion, UserDecision
from ..totals.questions import answer_questions
from ..totals.segment import Sample, Scale
from . import journaling
from .encryption import check_key, set_pending_key
from .manager import MeterManager
from .meter import Meter
from .meter_source import MeterSource
from .meter_state import Effects, MeterResult
from .reinterpretation import (
    Rescaling,
    apply_corrections,
    apply_profile,
    increase_total,
)


def apply_decision(
    meter: Meter,
    questions: Mapping[str, OpenQuestion],
    decision: UserDecision,
    now: float,
) -> Effects:
    """Answer `questions`, by their total's key, with `decision` at the Unix time `now`.

    A question that a readout has withdrawn or changed in the meantime is skipped.
    """
    previous, catalog = meter.state.totals_state, meter.state.catalog
    questions = {
        key: current
        for key, question in questions.items()
        for current in previous[key].questions
        if current.candidate.first == question.candidate.first
        and decision in current.candidate.decision_options
    }
    if decision is UserDecision.BIDIRECTIONAL:
        # Their sums become bidirectional too, as do partial counters that decreased.
        bidirectional_keys = catalog.bidirectional.union(
            key
            for key, measurand in catalog.totals.items()
            if key in questions
            or not set(measurand.parts).isdisjoint(questions)
            or (
                measurand.kind is MeasurandKind.PARTIAL
                and (previous[key].pending_candidate or previous[key].is_held_at_peak)
            )
        )
        catalog = replace(catalog, bidirectional=bidirectional_keys)
    totals = answer_questions(previous, questions, decision, catalog.totals)
    meter.state = replace(
        meter.state, catalog=catalog, totals_state=previous.replace_totals(totals)
    )
    # The meter may be silent, or may not have the register of a former one.
    if any(question.is_overtaken for question in questions.values()):
        meter.state = apply_corrections(meter.state, totals, (), now)
    events = [*journaling.iter_resolution_events(previous, meter.state)]
    if decision is not UserDecision.DISCARD:
        for question in questions.values():
            events += journaling.iter_confirmation_events(meter.state, question)
    return Effects(events, is_critical=True)


async def resolve_question(
    source: MeterSource,
    meter: Meter,
    questions: Mapping[str, OpenQuestion],
    decision: UserDecision,
) -> None:
    """Apply and publish `decision` on `questions`, then read `meter`."""
    async with source.manager.lock.acquire(urgent=True):
        await meter.recovered.wait()
        effects = apply_decision(meter, questions, decision, source.manager.clock())
        await source.manager.publish_result(MeterResult(meter.state, effects))
    await source.try_read(meter)


async def apply_explanations(
    manager: MeterManager,
    meter: Meter,
    telegrams: Sequence[Telegram],
    profile: str,
    rescaling: Rescaling,
) -> None:
    """Reinterpret `telegrams` with the user's `profile`, also for a silent meter."""
    previous, now = meter.state.totals_state, manager.clock()
    state, layout = apply_profile(
        meter.state, meter.profiles, telegrams, profile, now, rescaling
    )
    meter.state = state
    scaling_events = [
        StoredValuesEvent(journaling.get_register_name(state, key), scaling, {})
        for key, scaling in layout.scalings.items()
    ]
    events = [*journaling.iter_resolution_events(previous, state), *scaling_events]
    await manager.publish_result(MeterResult(state, Effects(events, is_critical=True)))


async def enter_key(source: MeterSource, meter: Meter, key: str) -> bool:
    """Save the encryption `key`, read `meter`, and return whether the key fits."""
    settings = set_pending_key(meter.state.settings, key, meter.state.latest.readout)
    await source.manager.update_settings(meter, settings)
    await source.try_read(meter)
    return bool(check_key(meter.state.latest.readout, key))


def add_unread_amount(
    meter: Meter, key: str, amount: Decimal, since: float, now: float
) -> None:
    """Add to the total `key` an `amount` that only entered readings show."""
    if amount and meter.state.totals_state[key].segments:
        meter.state = increase_total(meter.state, key, amount, since, now)


def set_first_sample(meter: Meter, measurand: Measurand, sample: Sample) -> None:
    """Start the total of a meter that has not been read at an entered `sample`."""
    state = meter.state
    scale = Scale(state.settings.ratios.get_factor(measurand.scaling), measurand.factor)
    total = state.totals_state[measurand.key].start_at_sample(
        state.physical_id, sample, scale
    )
    meter.state = replace(
        meter.state,
        totals_state=state.totals_state.replace_totals({measurand.key: total}),
    )
