"""Look up a meter's sensors in the entity registry."""

from dataclasses import replace
from typing import TYPE_CHECKING

from homeassistant.components.sensor import (
    SensorEntityCapabilityAttribute,
    SensorStateClass,
)
from homeassistant.const import Platform
from homeassistant.core import HomeAssistant
from homeassistant.helpers import entity_registry as er

from ..adapters import AdapterProxy, Feature, isolate_feature
from ..const import DOMAIN
from ..core.catalog import UNKNOWN_UNIT, KnownSensor, SensorCatalog
from ..core.meter_state import MeterState
from ..core.settings import MeterSettings
from ..statistics.sensor_history import RegisteredTotal

if TYPE_CHECKING:
    from . import deleted_entities_adapter as deleted_entities
else:
    deleted_entities = AdapterProxy(Feature.DELETED_ENTITIES)

DISPLAY_SUFFIX = "_display"
"""The key suffix of the sensor that shows a total's register value."""
_TOTAL_STATE_CLASSES = (SensorStateClass.TOTAL, SensorStateClass.TOTAL_INCREASING)


def build_entity_unique_id(settings: MeterSettings, key: str) -> str:
    """Return `<settings.unique_id>_<key>`."""
    return f"{settings.unique_id}_{key}"


def get_sensor_entity_id(
    hass: HomeAssistant, meter: MeterState, key: str
) -> str | None:
    """Return the entity ID of the sensor `key` of `meter`, or None if unregistered."""
    unique_id = build_entity_unique_id(meter.settings, key)
    return er.async_get(hass).async_get_entity_id(Platform.SENSOR, DOMAIN, unique_id)


def _get_sensor_entries(
    hass: HomeAssistant, settings: MeterSettings, device_id: str
) -> dict[str, er.RegistryEntry]:
    entries = er.async_entries_for_device(er.async_get(hass), device_id, True)
    prefix = build_entity_unique_id(settings, "")
    return {
        entry.unique_id.removeprefix(prefix): entry
        for entry in entries
        if entry.domain == Platform.SENSOR
    }


def complete_catalog(
    hass: HomeAssistant, meter: MeterState, device_id: str
) -> SensorCatalog:
    """Return the catalog of `meter`, with its registered sensors if it was lost."""
    catalog = meter.catalog
    if catalog.measurands:
        return catalog
    keys = _get_sensor_entries(hass, meter.settings, device_id)
    sensors = {key: KnownSensor(None, key, UNKNOWN_UNIT) for key in keys}
    return replace(catalog, sensors={**sensors, **catalog.sensors})


def get_registered_totals(
    hass: HomeAssistant, meter: MeterState, device_id: str
) -> dict[str, RegisteredTotal]:
    """Return the registered totals of `meter`, by measurand key.

    If it has none, return its deleted sensors.
    """
    registry, prefix = er.async_get(hass), build_entity_unique_id(meter.settings, "")
    sensors = {
        key: (entry.entity_id, state_class)
        for key, entry in _get_sensor_entries(hass, meter.settings, device_id).items()
        if (
            state_class := (entry.capabilities or {}).get(
                SensorEntityCapabilityAttribute.STATE_CLASS
            )
        )
        in _TOTAL_STATE_CLASSES
        or key.endswith(DISPLAY_SUFFIX)
    }
    # A meter that is added again gets its old entity IDs, and their statistics.
    if not sensors:
        deleted = {}
        with isolate_feature(hass, Feature.DELETED_ENTITIES):
            deleted = deleted_entities.get_deleted_entity_ids(hass, Platform.SENSOR)
        sensors |= {
            unique_id.removeprefix(prefix): (entity_id, None)
            for unique_id, entity_id in deleted.items()
            if unique_id.startswith(prefix)
            and not registry.async_is_registered(entity_id)
        }
    return {
        key: RegisteredTotal(
            entity_id,
            sensors[key + DISPLAY_SUFFIX][0]
            if key + DISPLAY_SUFFIX in sensors
            else None,
            state_class == SensorStateClass.TOTAL,
        )
        for key, (entity_id, state_class) in sensors.items()
        if not key.endswith(DISPLAY_SUFFIX)
    }
