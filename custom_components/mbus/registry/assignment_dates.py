"""Check and date a ratio that the user enters, and correct the date of any change."""

from datetime import date
from decimal import Decimal

from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.dispatcher import async_dispatcher_send

from ..const import SIGNAL_CHECK_RATIOS
from ..core.meter_state import MeterState
from ..core.settings import MeterSettings
from ..history.assignments import (
    ALWAYS,
    AssignmentField,
    AssignmentKey,
    Assignments,
)
from ..mbuslib import TransformerScaling
from ..totals.segment import strip_trailing_zeros
from .assignments import async_assign, get_assignments, resolve_valid_from
from .journal_access import async_get_journal
from .translations import to_local_datetime


def get_energy_ratio(settings: MeterSettings) -> Decimal:
    """Return the factor that `settings` apply to energy, with no trailing zeros."""
    return strip_trailing_zeros(settings.ratios.get_factor(TransformerScaling.ENERGY))


def can_set_ratios(meter: MeterState) -> bool:
    """Return whether `meter` takes ratios, or has some while its model is unknown."""
    model, settings = meter.catalog.model, meter.settings
    return (
        bool(model and model.takes_ratios)
        or settings.current_ratio != 1
        or settings.voltage_ratio != 1
    )


def find_duplicate_ratio(meter: MeterState, energy_ratio: Decimal) -> Decimal | None:
    """Return the ratio set in `meter` if a new `energy_ratio` would multiply it."""
    is_new = energy_ratio not in (1, get_energy_ratio(meter.settings))
    return meter.own_ratio if is_new else None


def get_ratio_key(meter: MeterState) -> AssignmentKey:
    """Return the key of the ratio of the physical meter that is installed."""
    return AssignmentKey(AssignmentField.RATIO, meter.physical_id)


def get_start_date(valid_from: float) -> date | None:
    """Return the local day of the Unix time `valid_from`, or None for `ALWAYS`."""
    return None if valid_from == ALWAYS else to_local_datetime(valid_from).date()


def get_ratio_start(hass: HomeAssistant, meter: MeterState) -> float:
    """Return the `valid_from` of the present energy ratio of `meter`."""
    assignments = get_assignments(hass, meter.settings.unique_id)
    return assignments.get_changes(get_ratio_key(meter))[-1].valid_from


@callback
def async_redate(
    hass: HomeAssistant, meter: MeterState, key: AssignmentKey, valid_from: float
) -> None:
    """Make the latest value of `key` of `meter` apply from `valid_from`.

    If that is later than before, the previous value (or the default) fills the gap.
    """
    unique_id = meter.settings.unique_id
    assignments = get_assignments(hass, unique_id)
    *earlier, latest = assignments.get_changes(key)
    changes = {key: tuple(earlier) or Assignments().get_changes(key)}
    async_get_journal(hass).async_set_assignments(
        unique_id,
        Assignments({**assignments.changes, **changes}).assign(
            key, latest._replace(valid_from=valid_from)
        ),
    )
    # No setting changes, so no readout would show that past statistics now differ.
    async_dispatcher_send(hass, SIGNAL_CHECK_RATIOS, meter.id)


@callback
def async_assign_ratio(
    hass: HomeAssistant, meter: MeterState, settings: MeterSettings, day: date | None
) -> None:
    """Apply the energy ratio of `settings` to `meter` from `day`, or to all readings.

    Call it before `settings` are saved.
    """
    unique_id, key = settings.unique_id, get_ratio_key(meter)
    ratio, old_start = get_energy_ratio(settings), get_ratio_start(hass, meter)
    has_same_date = day == get_start_date(old_start)
    # A change that the meter reported has a time of day, which the form does not show.
    valid_from = (
        old_start if has_same_date else resolve_valid_from(hass, unique_id, key, day)
    )
    if ratio != get_energy_ratio(meter.settings):
        async_assign(hass, unique_id, key, str(ratio), valid_from)
    elif not has_same_date:
        async_redate(hass, meter, key, valid_from)
