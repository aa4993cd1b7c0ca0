"""Update a sensor's registry entry and statistics when its measurand changes."""

from dataclasses import replace
import logging
from typing import TYPE_CHECKING

from homeassistant.components.sensor import SensorDeviceClass, SensorEntityDescription
from homeassistant.const import Platform
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import entity_registry as er

from ..adapters import AdapterProxy, Feature, is_available
from ..const import DOMAIN
from ..core.manager import MeterManager
from ..core.meter import Meter
from ..mbuslib import MeasurandKind
from ..statistics.access import async_has_recorder
from ..statistics.amendments import (
    async_apply_amendment,
    async_update_statistics_issues,
    async_wait_for_compilation,
    is_correction_blocked,
)
from ..statistics.month_correction import async_correct_months
from .import_history import async_collect_import_jobs

if TYPE_CHECKING:
    from ..registry import sensor_options_adapter as sensor_options
else:
    sensor_options = AdapterProxy(Feature.SENSOR_UNIT_RESET)

_LOGGER = logging.getLogger(__name__)

# This entity option marks a sensor that we have enabled and may disable again.
_ENABLED_BY_INTEGRATION_OPTION = "enabled_by_meaning"


@callback
def async_reset_sensor_unit(
    hass: HomeAssistant, entity_id: str, unit: str | None
) -> None:
    """Clear the stored unit of `entity_id` if it differs from `unit`.

    Home Assistant would otherwise convert the sensor's values to the old unit.
    """
    registry = er.async_get(hass)
    if registry.entities[entity_id].unit_of_measurement != unit:
        registry.async_update_entity(entity_id, unit_of_measurement=None)
        if is_available(Feature.SENSOR_UNIT_RESET):
            options_key = sensor_options.UNIT_OPTIONS_KEY
            registry.async_update_entity_options(entity_id, options_key, None)


@callback
def async_apply_description_change(
    hass: HomeAssistant,
    unique_id: str,
    old_description: SensorEntityDescription,
    new_description: SensorEntityDescription,
) -> None:
    """Apply the unit and the enabled default of `new_description` to `unique_id`.

    Only a sensor that was enabled here is disabled again.
    """
    registry = er.async_get(hass)
    entity_id = registry.async_get_entity_id(Platform.SENSOR, DOMAIN, unique_id)
    if entity_id is None:
        return
    if (
        old_description.native_unit_of_measurement
        != new_description.native_unit_of_measurement
    ):
        async_reset_sensor_unit(
            hass, entity_id, new_description.native_unit_of_measurement
        )
    entry, by_integration = (
        registry.entities[entity_id],
        er.RegistryEntryDisabler.INTEGRATION,
    )
    if new_description.entity_registry_enabled_default:
        if (
            entry.disabled_by is by_integration
            and not old_description.entity_registry_enabled_default
        ):
            registry.async_update_entity(entity_id, disabled_by=None)
            registry.async_update_entity_options(
                entity_id, DOMAIN, {_ENABLED_BY_INTEGRATION_OPTION: True}
            )
    elif (
        _ENABLED_BY_INTEGRATION_OPTION in entry.options.get(DOMAIN, ())
        and not entry.disabled
    ):
        registry.async_update_entity(entity_id, disabled_by=by_integration)
        registry.async_update_entity_options(entity_id, DOMAIN, None)


async def async_amend_statistics(
    hass: HomeAssistant,
    manager: MeterManager,
    meter: Meter,
    key: str,
    entity_id: str,
    device_class: SensorDeviceClass | None,
) -> None:
    """Apply the amendments of the sensor `key` of `meter`; resume its statistics."""
    if is_correction_blocked(hass):
        return
    has_recorder = await async_has_recorder(hass)
    total = meter.state.catalog.totals.get(key)
    is_net = total is not None and total.kind is MeasurandKind.NET
    try:
        while (corrected_at := meter.state.corrected_at.get(key)) is not None:
            state = meter.state
            if amendments := [a for a in state.amendments if a.key == key]:
                amendment = amendments[0]
                if has_recorder:
                    await async_apply_amendment(
                        hass, entity_id, amendment, device_class, bidirectional=is_net
                    )
                # The months are on the total's scale only after its last restatement.
                restating = [a for a in amendments if a.restatements]
                if has_recorder and restating == [amendment]:
                    for job in await async_collect_import_jobs(hass, state):
                        if job.measurand.key == key and job.request:
                            await async_correct_months(hass, job.request)
                remaining = (a for a in meter.state.amendments if a is not amendment)
                meter.state = replace(meter.state, amendments=tuple(remaining))
            else:
                if has_recorder:
                    await async_wait_for_compilation(hass, entity_id, corrected_at)
                if meter.state.corrected_at[key] == corrected_at:
                    still_paused = dict(meter.state.corrected_at)
                    del still_paused[key]
                    meter.state = replace(meter.state, corrected_at=still_paused)
            await manager.commit_state(meter)
        if has_recorder:
            await async_update_statistics_issues(hass)
    except Exception:  # Each database backend has its own exception types.
        _LOGGER.exception("Cannot correct the statistics of %s", entity_id)
