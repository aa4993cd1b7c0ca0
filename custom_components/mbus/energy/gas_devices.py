"""Move heat meters from the dashboard's gas devices to its heat devices.

Home Assistant's own repair moves gas sources, and takes gas devices along only with the
last of them. Heat meters that are gas devices without such a source would stay gas.
"""

from collections.abc import Mapping
from copy import deepcopy

from homeassistant.const import UnitOfPower
from homeassistant.core import HomeAssistant

from ..billing.installed_meters import iter_upstream_ids
from ..mbuslib import Quantity
from .dashboard import (
    GAS_DEVICE,
    HEAT_DEVICE,
    DashboardUse,
    get_entity_unit,
    get_entries,
)
from .preferences import (
    CONSUMPTION,
    DEVICES,
    PARENT,
    RATE,
    RESOURCE,
    DashboardEntry,
    Sections,
)
from .sensor_selection import EnergyMeter, list_energy_meters


def _get_device_totals(sections: Sections, use: DashboardUse) -> set[str]:
    return {device[CONSUMPTION] for device in get_entries(sections, use)}


def get_gas_device_totals(sections: Sections) -> set[str]:
    """Return the statistic IDs of all gas devices."""
    return _get_device_totals(sections, GAS_DEVICE)


def find_heat_meters(hass: HomeAssistant, sections: Sections) -> dict[str, EnergyMeter]:
    """Return the running heat meters, by each energy total that is a gas device."""
    if not (gas_ids := get_gas_device_totals(sections)):
        return {}
    meters = list_energy_meters(hass)
    return {
        sensor.statistic_id: meter
        for meter in meters
        if meter.is_heat
        for outward in (False, True)
        for sensor in meter.get_counters(Quantity.ENERGY, outward=outward)
        if sensor.statistic_id in gas_ids
    }


def convert_to_heat_devices(
    hass: HomeAssistant, sections: Sections, meters: Mapping[str, EnergyMeter]
) -> Sections:
    """Return a copy of `sections` in which the keys of `meters` are heat devices."""
    sections = deepcopy(sections)
    gas_devices = get_entries(sections, GAS_DEVICE)
    parent_ids = {
        device[CONSUMPTION]: device.get(PARENT)
        for device in (*gas_devices, *get_entries(sections, HEAT_DEVICE))
    }
    for device in gas_devices:
        if (meter := meters.get(device[CONSUMPTION])) is None:
            continue
        if device[CONSUMPTION] in _get_device_totals(sections, HEAT_DEVICE):
            # The user has added it as heat too. A second entry would count twice.
            sections[DEVICES].remove(device)
        else:
            device[RESOURCE] = HEAT_DEVICE.group.resource
            _set_power(hass, sections, device, meter)
    # A device and its parent must have the same resource. So a link across the two
    # resources goes to the nearest ancestor with the device's resource, or is removed.
    for use in (GAS_DEVICE, HEAT_DEVICE):
        total_ids = _get_device_totals(sections, use)
        for device in get_entries(sections, use):
            total_id, parent_id = device[CONSUMPTION], device.get(PARENT)
            if parent_id in total_ids or meters.keys().isdisjoint(
                {total_id, parent_id}
            ):
                continue
            device.pop(PARENT, None)
            for ancestor_id in iter_upstream_ids(parent_ids, total_id):
                if ancestor_id in total_ids and ancestor_id != total_id:
                    device[PARENT] = ancestor_id
                    break
    return sections


def _set_power(
    hass: HomeAssistant, sections: Sections, device: DashboardEntry, meter: EnergyMeter
) -> None:
    """Remove a flow rate from `device`, and add the power of `meter` at most once."""
    if RATE in device and get_entity_unit(hass, device[RATE]) not in UnitOfPower:
        del device[RATE]
    inward = meter.get_counters(Quantity.ENERGY, outward=False)
    inward_ids = {sensor.statistic_id for sensor in inward}
    power = meter.get_rate(HEAT_DEVICE)
    if not (power and power.entity_id and device[CONSUMPTION] in inward_ids):
        return
    if not any(
        RATE in other
        and (other[CONSUMPTION] in inward_ids or other[RATE] == power.entity_id)
        for other in get_entries(sections, HEAT_DEVICE)
    ):
        device[RATE] = power.entity_id
