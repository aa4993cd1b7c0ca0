"""The meters of all buses with their devices, areas and main meters."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from homeassistant.core import HomeAssistant
from homeassistant.helpers import area_registry as ar, device_registry as dr

from ..const import DOMAIN
from ..coordinator import MBusCoordinator
from ..core.meter_state import MeterState
from ..totals.billing import list_metering_points

# By the last word of a medium's name. The cold water main meter feeds warm water too.
_MEDIUM_GROUPS = {
    **{medium: medium for medium in ("electricity", "gas", "oil", "water")},
    **dict.fromkeys(("heat", "cooling", "steam", "allocator"), "thermal"),
}


class InstalledMeter(NamedTuple):
    """A snapshot of a configured meter with its registry entries."""

    bus: MBusCoordinator
    meter: MeterState
    device: dr.AnyDeviceEntry
    area: ar.AreaEntry | None


def get_installed_meters(hass: HomeAssistant) -> dict[str, InstalledMeter]:
    """Return the meters of all loaded config entries, by unique ID."""
    devices, areas, meters = dr.async_get(hass), ar.async_get(hass), {}
    for entry in hass.config_entries.async_loaded_entries(DOMAIN):
        bus: MBusCoordinator = entry.runtime_data
        for meter_id, device_id in bus.device_ids.items():
            if device := devices.async_get(device_id):
                meter = bus.manager.meters[meter_id].state
                area = areas.async_get_area(device.area_id or "")
                meters[meter.settings.unique_id] = InstalledMeter(
                    bus, meter, device, area
                )
    return meters


def can_be_main_meter(main_meter: MeterState, sub_meter: MeterState) -> bool:
    """Return whether both meters count one medium, or may do so as one is unknown."""
    main_groups, sub_groups = (
        {
            _MEDIUM_GROUPS.get(point.medium.rpartition("_")[2])
            for point in list_metering_points(
                meter.catalog.totals.values(), meter.medium
            )
        }
        for meter in (main_meter, sub_meter)
    )
    return None in main_groups | sub_groups or bool(main_groups & sub_groups)


def get_main_meter_ids(meters: Mapping[str, InstalledMeter]) -> dict[str, str | None]:
    """Return the unique ID of the main meter of each of `meters`, by unique ID."""
    return {
        key: installed.meter.settings.building.main_meter
        for key, installed in meters.items()
    }


def iter_upstream_ids(
    main_meter_ids: Mapping[str, str | None], unique_id: str
) -> Iterator[str]:
    """Yield the main meters above `unique_id`, nearest first and each only once."""
    visited: set[str] = set()
    while (main_id := main_meter_ids.get(unique_id)) and main_id not in visited:
        visited.add(unique_id := main_id)
        yield main_id
