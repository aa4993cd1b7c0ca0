"""The energy dashboard's settings."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from .devices import Device


class DashboardRole(StrEnum):
    """A meter's role on the energy dashboard."""

    GRID = "grid"
    SOLAR = "solar"
    WATER = "water"
    GAS = "gas"
    HEAT = "heat"
    DEVICE = "device"


@dataclass(frozen=True, slots=True)
class DashboardPlacement:
    """A meter's role and name on the energy dashboard."""

    role: DashboardRole
    name: str


# Each field of the settings, and the keys of the readings that can fill it.
_ENERGY = ("energy_import", "energy")
_FIELDS: dict[DashboardRole, dict[str, tuple[str, ...]]] = {
    DashboardRole.GRID: {
        "stat_energy_from": _ENERGY,
        "stat_energy_to": ("energy_export",),
        "stat_rate": ("power",),
    },
    DashboardRole.SOLAR: {"stat_energy_from": _ENERGY, "stat_rate": ("power",)},
    DashboardRole.WATER: {
        "stat_energy_from": ("volume",),
        "stat_rate": ("volume_flow",),
    },
    DashboardRole.GAS: {"stat_energy_from": ("volume",), "stat_rate": ("volume_flow",)},
    DashboardRole.HEAT: {"stat_energy_from": _ENERGY, "stat_rate": ("power",)},
    DashboardRole.DEVICE: {"stat_consumption": _ENERGY, "stat_rate": ("power",)},
}
_SOURCE_KINDS = {
    DashboardRole.GRID: {"resource": "electricity", "type": "meter"},
    DashboardRole.SOLAR: {"resource": "electricity", "type": "production"},
    **{
        role: {"resource": role, "type": "meter"}
        for role in (DashboardRole.WATER, DashboardRole.GAS, DashboardRole.HEAT)
    },
}


def get_reading_keys(device: Device, role: DashboardRole) -> dict[str, str]:
    """Return the reading key of `device` for each dashboard field of `role`."""
    return {
        field: key
        for field, keys in _FIELDS[role].items()
        for key in reversed(keys)
        if key in device.readings
    }


def guess_placements(
    devices: Iterable[Device],
) -> Iterator[tuple[Device, DashboardPlacement]]:
    """Yield placements for `devices`; the grid meter exports, or else is the first."""
    role = DashboardRole.GRID
    for device in sorted(devices, key=lambda d: "energy_export" not in d.readings):
        if volume := device.readings.get("volume"):
            # A heat meter has a volume too, and its energy is not electricity.
            if volume.device_class in (DashboardRole.WATER, DashboardRole.GAS):
                yield (
                    device,
                    DashboardPlacement(DashboardRole(volume.device_class), device.name),
                )
        elif not device.readings.keys().isdisjoint(_ENERGY):
            yield device, DashboardPlacement(role, device.name)
            role = DashboardRole.DEVICE


def build_preferences(
    placements: Iterable[tuple[Device, DashboardPlacement]],
) -> dict[str, Any]:
    """Return the `energy/save_prefs` fields for `placements`."""
    sources, consumers = [], []
    for device, placement in placements:
        entry = {"name": placement.name} | {
            field: device.readings[key].entity_id
            for field, key in get_reading_keys(device, placement.role).items()
        }
        if placement.role is DashboardRole.DEVICE:
            consumers.append(entry | {"resource": "electricity"})
        else:
            sources.append(entry | _SOURCE_KINDS[placement.role])
    return {"sources": sources, "devices": consumers}
