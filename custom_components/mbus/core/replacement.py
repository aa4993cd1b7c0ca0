"""Tracks an unexpected meter at a configured address, and makes it the successor."""

from collections.abc import Sequence
from dataclasses import replace

from ..history.events import UNCONFIRMED_METER, CandidateResolvedEvent, RegisterKey
from ..mbuslib import ProfileRegistry, Telegram
from ..totals import TotalsState
from . import journaling
from .meter import Meter
from .meter_state import Effects, MeterState
from .settings import Successor, get_physical_id
from .startup_recovery import StartupRecovery
from .stored_markers import detach_from_markers
from .transformers import inherit_ratios


def register_unexpected_meter(meter: MeterState, physical_id: str) -> MeterState:
    """Return `meter` after the meter `physical_id` has answered at its address."""
    is_repeated, successor = (
        physical_id == meter.health.unexpected_meter_id,
        meter.successor,
    )
    health = replace(
        meter.health, unexpected_meter_id=physical_id, is_displaced=is_repeated
    )
    if successor is None or (is_repeated and successor.identity != physical_id):
        successor = _create_successor(physical_id, successor)
    return replace(meter, health=health, successor=successor)


def _create_successor(physical_id: str, previous: Successor | None) -> Successor:
    """Return the successor `physical_id`, with questions about the `previous` one."""
    totals = previous.totals_state.totals if previous else {}
    return Successor(
        physical_id,
        TotalsState(
            {key: total.convert_to_questions() for key, total in totals.items()}
        ),
    )


def track_successor(
    meter: Meter, telegrams: Sequence[Telegram], now: float
) -> Effects | None:
    """Count `telegrams` for the possible successor; None if they are not its own."""
    successor = meter.state.successor
    if successor is None or successor.identity != get_physical_id(
        telegrams[0].secondary
    ):
        return None
    meter.state, effects = _update_successor(
        meter.state, meter.profiles, meter.recovery, telegrams, now
    )
    return effects


def _update_successor(
    meter: MeterState,
    profiles: ProfileRegistry,
    recovery: StartupRecovery,
    telegrams: Sequence[Telegram],
    now: float,
) -> tuple[MeterState, Effects]:
    """Accumulate `telegrams` for `meter.successor`, without publishing its totals.

    Return the updated `meter` and the effects.
    """
    assert meter.successor is not None
    physical_id, totals_state = meter.successor.identity, meter.successor.totals_state
    interpretation = meter.interpret(profiles, telegrams)
    catalog = meter.catalog.prepare_for_replacement(interpretation.readings.keys())
    layout = replace(meter, catalog=catalog).build_layout(interpretation)
    meter = recovery.recover_pending_totals(meter, layout.sensors.values())
    readings = recovery.remove_withheld(layout.get_readings(interpretation))
    registers = [reading for reading in readings if not reading.measurand.parts]
    ratios = inherit_ratios(meter.settings, interpretation).ratios
    totals_state = detach_from_markers(totals_state, registers, physical_id)
    validation = totals_state.validate_readout(registers, physical_id, ratios, now)
    meter = replace(meter, successor=Successor(physical_id, validation.totals_state))
    events = [*journaling.iter_successor_events(meter, layout)]
    is_critical = validation.needs_save or validation.needs_confirmation_readout
    return meter, Effects(
        events, {}, is_critical, validation.needs_confirmation_readout
    )


def switch_to_successor(meter: Meter, telegram: Telegram, now: float) -> Effects:
    """Continue the totals on the meter that sent `telegram`."""
    meter.recent_values.clear()
    physical_id, old = get_physical_id(telegram.secondary), meter.state
    state = old
    if state.successor is None or state.successor.identity != physical_id:
        state = replace(
            state, successor=_create_successor(physical_id, state.successor)
        )
        state, _ = _update_successor(
            state, meter.profiles, meter.recovery, [telegram], now
        )
    assert state.successor is not None
    successor_totals, catalog = state.successor.totals_state, state.catalog
    state = replace(
        state,
        catalog=catalog.prepare_for_replacement(
            state.interpret(meter.profiles, [telegram]).readings.keys()
        ),
        totals_state=state.totals_state.replace_meter(
            physical_id, successor_totals, catalog.totals.values()
        ),
        successor=None,
        pending_write=None,
        restore_command=None,
        silence=None,
        transmit_pattern=None,
        reception=None,
        flow=None,
    )
    events = [*journaling.iter_resolution_events(old.totals_state, state)]
    for key in successor_totals.totals:
        register_key = RegisterKey(state.settings.unique_id, physical_id, key)
        events.append(CandidateResolvedEvent(register_key, UNCONFIRMED_METER, True))
    meter.state = state
    return Effects(events, is_critical=True)
