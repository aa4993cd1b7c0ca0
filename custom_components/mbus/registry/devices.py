"""Register the bus and its meters as devices, and resolve duplicate names.

Also restrict the device selector of an action to the meters that support it. Home
Assistant can filter a selector by manufacturer and model. Which models have partial
counters depends on the profiles, so the filters grow as meters are read.
"""

from collections import Counter
from collections.abc import Callable
from copy import deepcopy
from pathlib import Path
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.const import ATTR_DEVICE_ID, EVENT_SERVICE_REGISTERED
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import area_registry as ar, device_registry as dr
from homeassistant.helpers.device_registry import DeviceEntry
from homeassistant.helpers.service import async_set_service_schema
from homeassistant.util.hass_dict import HassKey
from homeassistant.util.yaml import load_yaml_dict

from ..const import DOMAIN
from ..core.meter_state import MeterState
from ..mbuslib import MeterModel
from .translations import Translations

_REQUIRED_CAPABILITIES: dict[str, Callable[[MeterModel], object]] = {
    "reset_partial_counter": lambda model: model.partial_counters,
    "set_tariff": lambda model: model.tariff_commands,
}
_ACTION_DESCRIPTIONS_KEY: HassKey[dict[str, Any]] = HassKey(f"{DOMAIN}_pickers")


async def async_setup_device_selectors(hass: HomeAssistant) -> None:
    """Load the action descriptions, with device selectors that list no meter."""
    path = Path(__file__).parents[1] / "services.yaml"
    actions = hass.data[_ACTION_DESCRIPTIONS_KEY] = await hass.async_add_executor_job(
        load_yaml_dict, path
    )
    for action in _REQUIRED_CAPABILITIES:
        fields = actions[action]["fields"]
        selector: dict[str, Any] = {"device": {"filter": []}}
        fields[ATTR_DEVICE_ID] = fields[ATTR_DEVICE_ID] | {"selector": selector}
        _async_set_action_schema(hass, action)


@callback
def async_add_to_device_selectors(
    hass: HomeAssistant, device: DeviceEntry, model: MeterModel
) -> None:
    """Add the model of `device` to the selectors of the actions `model` supports."""
    names = {"manufacturer": device.manufacturer, "model": device.model}
    device_filter = {"integration": DOMAIN} | {
        key: name for key, name in names.items() if name
    }
    for action, get_capability in _REQUIRED_CAPABILITIES.items():
        field = hass.data[_ACTION_DESCRIPTIONS_KEY][action]["fields"][ATTR_DEVICE_ID]
        if get_capability(model) and device_filter not in (
            filters := field["selector"]["device"]["filter"]
        ):
            filters.append(device_filter)
            _async_set_action_schema(hass, action)
            # Open browsers fetch the actions' descriptions again on this event.
            data: Any = {"domain": DOMAIN, "service": action}
            hass.bus.async_fire(EVENT_SERVICE_REGISTERED, data)


@callback
def _async_set_action_schema(hass: HomeAssistant, action: str) -> None:
    async_set_service_schema(
        hass, DOMAIN, action, deepcopy(hass.data[_ACTION_DESCRIPTIONS_KEY][action])
    )


def resolve_duplicate_names(hass: HomeAssistant) -> dict[str, str]:
    """Return distinct names for the meters that share a name, by subentry ID.

    "Water" becomes "Water (Flat 1)". If that area has two meters called "Water", the
    serial number is added too.
    """
    registry, areas = dr.async_get(hass), ar.async_get(hass)
    meters = {
        device.config_subentry_id: (device.name_by_user or device.name, device)
        for entry in hass.config_entries.async_entries(DOMAIN)
        for device in dr.async_entries_for_config_entry(registry, entry.entry_id)
        if device.config_subentry_id
    }
    name_counts = Counter(name for name, _ in meters.values())
    area_counts = Counter((name, device.area_id) for name, device in meters.values())
    unique_names = {}
    for meter_id, (name, device) in meters.items():
        if name_counts[name] > 1:
            area = areas.async_get_area(device.area_id or "")
            is_unique_in_area = area and area_counts[name, device.area_id] == 1
            parts = [
                area.name if area else None,
                None if is_unique_in_area else device.serial_number,
            ]
            if qualifier := ", ".join(filter(None, parts)):
                unique_names[meter_id] = f"{name} ({qualifier})"
    return unique_names


@callback
def async_register_bus(hass: HomeAssistant, entry: ConfigEntry) -> str:
    """Create or update the device of the bus `entry`, and return its ID."""
    device = dr.async_get(hass).async_get_or_create(
        config_entry_id=entry.entry_id,
        identifiers={(DOMAIN, entry.entry_id)},
        name=entry.title,
        model="M-Bus",
    )
    return device.id


@callback
def async_register_meter(
    hass: HomeAssistant,
    entry: ConfigEntry,
    meter: MeterState,
    bus_device_id: str,
    translations: Translations,
) -> dr.DeviceEntry:
    """Create or update the device of `meter` under `bus_device_id`, and return it."""
    # Not a DeviceInfo, which cannot be indexed or unpacked in newer releases.
    info: dict[str, Any] = {
        "identifiers": {(DOMAIN, meter.settings.unique_id)},
        "name": entry.subentries[meter.id].title,
        "serial_number": meter.settings.serial_number,
        "via_device_id": bus_device_id,
    }
    if (model := meter.catalog.model) is not None:
        info["manufacturer"] = model.manufacturer
        info["model"] = translations.get_model_name(model)
    if meter.latest.readout is not None:
        info["sw_version"] = meter.latest.firmware
    device = dr.async_get(hass).async_get_or_create(
        config_entry_id=entry.entry_id, config_subentry_id=meter.id, **info
    )
    if model is not None:
        async_add_to_device_selectors(hass, device, model)
    return device
