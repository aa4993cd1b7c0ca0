"""Read the history of meters from the journal."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import partial

from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError
from homeassistant.util import dt as dt_util

from ..const import DOMAIN
from ..core.decisions import add_unread_amount
from ..core.manager import MeterManager
from ..core.meter import Meter
from ..core.meter_state import MeterState
from ..history.entered_readings import (
    compute_missing_amounts,
    compute_unrecorded_consumption,
)
from ..history.meter_history import MeterHistory
from ..history.readings import MeterReadings
from ..history.stored_series import ProjectedValue
from ..storage.journal_queries import read_meter_histories
from ..storage.schema import JournalError
from ..totals.segment import ZERO
from .assignments import get_assignments
from .errors import create_error
from .journal_access import async_get_journal


def build_history(
    hass: HomeAssistant, meter: MeterState, readings: MeterReadings
) -> MeterHistory:
    """Return the history of `meter` for its `readings`, with their offsets."""
    readings = {
        (physical_id, key): register.apply_offset(
            offset, meter.totals_state[key].get_rollover_modulus(physical_id)
        )
        if (offset := meter.catalog.offsets.get(physical_id, {}).get(key))
        else register
        for (physical_id, key), register in readings.items()
    }
    return MeterHistory(
        meter.catalog.totals,
        readings,
        meter.totals_state,
        get_assignments(hass, meter.settings.unique_id),
        meter.physical_id,
        dt_util.get_default_time_zone(),
    )


async def async_read_readings(
    hass: HomeAssistant,
    unique_ids: Iterable[str],
    timestamps: Collection[float] = (),
    series_ids: Collection[str] = (),
) -> dict[str, MeterReadings]:
    """Return the readings of `unique_ids` around `timestamps` and ratio changes.

    Those of `series_ids` include all between `timestamps`, as arrays.
    """
    extra_timestamps = {
        unique_id: get_assignments(hass, unique_id).ratio_dates
        for unique_id in unique_ids
    }
    query = partial(
        read_meter_histories,
        unique_ids=extra_timestamps.keys(),
        timestamps=timestamps,
        extra_timestamps=extra_timestamps,
        series_ids=series_ids,
    )
    try:
        return await async_get_journal(hass).async_read(query)
    except JournalError as error:
        raise create_error("journal_unreadable", DOMAIN, error=error) from error


async def async_read_meter_history(
    hass: HomeAssistant, meter: MeterState, timestamps: Collection[float] = ()
) -> MeterHistory:
    """Return the history of `meter` with its readings around `timestamps`."""
    unique_id = meter.settings.unique_id
    readings = await async_read_readings(hass, [unique_id], timestamps)
    return build_history(hass, meter, readings[unique_id])


async def async_accumulate_final_readings(
    hass: HomeAssistant, manager: MeterManager, meter: Meter, old_physical_id: str
) -> None:
    """Accumulate the readings entered for `old_physical_id` after its last readout."""
    state, now = meter.state, manager.clock()
    with suppress(HomeAssistantError):
        history = await async_read_meter_history(hass, state)
        previous = compute_unrecorded_consumption(history, unremoved_id=old_physical_id)
        for key, amount in compute_missing_amounts(history, previous).items():
            add_unread_amount(meter, key, max(amount, ZERO), now, now)
    if meter.state.totals_state is not state.totals_state:
        await manager.commit_state(meter)


async def async_project_stored_values(
    hass: HomeAssistant, meter: MeterState
) -> dict[str, list[ProjectedValue]]:
    """Return the stored values of each total of `meter` on its sensor's scale.

    They include those of replaced physical meters.
    """
    history = await async_read_meter_history(hass, meter)
    return {
        key: [
            ProjectedValue(reading, register.get_sensor_value(reading))
            for physical_id in history.physical_ids
            for register in [history.get_register(physical_id, key)]
            for reading in register.stored_readings
        ]
        for key in history.totals
    }
