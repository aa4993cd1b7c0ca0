"""Form for the data of a meter replacement, shared by subentry and repair flows."""

from dataclasses import replace
from datetime import date
from decimal import Decimal
import time
from typing import Any

from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.selector import DateSelector
import voluptuous as vol

from ..billing.manual_readings import (
    ManualReading,
    async_enter_manual_reading,
    async_load_timelines,
    select_total,
    validate_manual_reading,
)
from ..billing.readings_at_date import parse_time_window
from ..coordinator import MBusCoordinator
from ..core.meter import Meter
from ..core.settings import get_physical_id
from ..history.entered_readings import TimeWindow
from ..history.events import UNCONFIRMED_METER
from ..history.readings import MeterReadings, ReadingSource
from ..history.timeline import Timeline, TimelinePoint
from ..mbuslib import DiscoveredMeter, ProfileRegistry
from ..registry.translations import Translations
from ..sources import is_receiver
from .base_flows import async_get_user_translations
from .form_fields import (
    CONF_CALIBRATED_UNTIL,
    ExpiryDateSelector,
    InputError,
    ReadingSelector,
    parse_numeric_fields,
)

_DATE, _FINAL_READING, _FIRST_READING = "date", "final_reading", "first_reading"
REPLACEMENT_SCHEMA = vol.Schema(
    {
        vol.Optional(_DATE): DateSelector(),
        vol.Optional(_FINAL_READING): ReadingSelector(),
        vol.Optional(_FIRST_READING): ReadingSelector(),
        vol.Optional(CONF_CALIBRATED_UNTIL): ExpiryDateSelector(),
    }
)


def find_configured_meter(
    bus: MBusCoordinator, successor: DiscoveredMeter
) -> Meter | None:
    """Return the configured meter that `successor` is, if there is one."""
    if is_receiver(bus.config_entry):
        assert successor.secondary is not None
        return bus.radio.find_configured_meter(successor.secondary)
    return bus.wired.find_configured_meter(successor)


async def async_submit_replacement(
    bus: MBusCoordinator,
    meter: Meter,
    discovered_meter: DiscoveredMeter,
    key: str | None,
    user_input: dict[str, Any],
) -> dict[str, str]:
    """Replace `meter` with `discovered_meter`, and enter the readings in `user_input`.

    `key` is the encryption key of a radio meter. Return an empty dict on success, or
    else the form's `error` key with its placeholders. If `user_input` is invalid,
    nothing changes.
    """
    translations = await async_get_user_translations(bus.hass)
    try:
        form_values = parse_numeric_fields(REPLACEMENT_SCHEMA, user_input)
        manual_readings = await _async_validate_readings(
            bus, meter, discovered_meter, form_values, translations
        )
        if is_receiver(bus.config_entry):
            await bus.radio.async_replace_meter(meter, discovered_meter, key=key)
        else:
            await bus.wired.async_replace_meter(meter, discovered_meter)
        if expiry_date := form_values.get(CONF_CALIBRATED_UNTIL):
            settings = meter.state.settings
            building = replace(
                settings.building, calibrated_until=date.fromisoformat(expiry_date)
            )
            await bus.manager.update_settings(
                meter, replace(settings, building=building)
            )
        for manual_reading in manual_readings:
            await async_enter_manual_reading(bus, meter, manual_reading)
    except InputError as error:
        return {"error": error.error_key} | error.placeholders
    except HomeAssistantError as error:
        return {"error": "not_entered", "reason": translations.format_error(error)}
    return {}


async def _async_validate_readings(
    bus: MBusCoordinator,
    meter: Meter,
    discovered_meter: DiscoveredMeter,
    form_values: dict[str, Any],
    translations: Translations,
) -> list[ManualReading]:
    state, physical_id = meter.state, get_physical_id(discovered_meter.secondary)
    physical_ids = {_FINAL_READING: state.physical_id, _FIRST_READING: physical_id}
    if physical_ids.keys().isdisjoint(form_values):
        return []
    if physical_id == state.physical_id:
        raise InputError("no_id_for_readings", "")
    window = (
        parse_time_window(form_values[_DATE])
        if _DATE in form_values
        else TimeWindow(0, time.time())
    )
    measurand = select_total(state, None)
    history, timelines = await async_load_timelines(bus.hass, state, measurand, window)
    timelines = [
        timeline for timeline in timelines if timeline.physical_id != physical_id
    ]
    if first := _get_first_reading(
        bus.manager.profiles,
        history.readings,
        discovered_meter,
        measurand.parts or (measurand.key,),
    ):
        timelines.append(Timeline(physical_id, [[first]], ()))
    manual_readings = []
    for field in (field for field in physical_ids if field in form_values):
        manual_reading = ManualReading(
            form_values[field], window, measurand.key, physical_ids[field]
        )
        value, _ = validate_manual_reading(
            state, manual_reading, timelines, translations
        )
        manual_readings.append(replace(manual_reading, values=[value]))
    return manual_readings


def _get_first_reading(
    profiles: ProfileRegistry,
    readings: MeterReadings,
    discovered_meter: DiscoveredMeter,
    keys: tuple[str, ...],
) -> TimelinePoint | None:
    """Return the first reading of `discovered_meter`, summed over `keys`, or None.

    Use the first values in `readings` since it responds at the old meter's address, or
    else its current main reading.
    """
    registers = [
        readings.get((get_physical_id(discovered_meter.secondary), key)) for key in keys
    ]
    candidates = [
        register.candidates.get(UNCONFIRMED_METER) if register else None
        for register in registers
    ]
    if first_readings := [
        candidate[0][0] for candidate in candidates if candidate and all(candidates)
    ]:
        timestamp, unit = first_readings[0].timestamp, first_readings[0].scaling.unit
        value = sum((reading.value for reading in first_readings), Decimal(0))
    elif (main := profiles.interpret([discovered_meter.telegram]).main) and isinstance(
        main.value, Decimal
    ):
        timestamp, unit, value = time.time(), main.measurand.unit, main.value
    else:
        return None
    return TimelinePoint(timestamp, value, unit, ReadingSource.RECORDED, value)
