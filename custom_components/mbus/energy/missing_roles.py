"""Give meters without a role the one that the dashboard has for them."""

from collections.abc import Mapping

from homeassistant.core import HomeAssistant
from homeassistant.helpers import entity_registry as er

from ..billing.installed_meters import get_installed_meters
from ..history.assignments import ROLE, MeterRole
from ..registry.assignments import get_assignments
from .choices import async_set_role
from .dashboard import GRID, SOLAR, DashboardDraft, get_entries
from .energy_plan import EnergyPlan
from .mismatches import MismatchKind, find_mismatch
from .preferences import ENERGY_FROM, Sections
from .sensor_selection import EnergyMeter


def get_source_roles(sections: Sections) -> dict[str, MeterRole]:
    """Return the role of each grid import and solar total, by statistic ID."""
    return {
        entry[ENERGY_FROM]: use.role
        for use in (GRID, SOLAR)
        for entry in get_entries(sections, use)
        if use.role and entry.get(ENERGY_FROM)
    }


def find_meters_without_role(
    hass: HomeAssistant, sections: Sections
) -> dict[str, EnergyMeter]:
    """Return the running meters that have no role, by their grid or solar total."""
    total_ids, registry = get_source_roles(sections), er.async_get(hass)
    device_ids = {e.device_id for e in map(registry.async_get, total_ids) if e}
    # This runs after each change of a subentry, so a plan is built only if necessary.
    buses = [
        installed.bus
        for unique_id, installed in get_installed_meters(hass).items()
        if installed.device.id in device_ids
        and ROLE not in get_assignments(hass, unique_id).changes
    ]
    if not buses:
        return {}
    plan = EnergyPlan(hass, DashboardDraft(sections, None), buses[0].translations)
    return {
        total_id: meter
        for total_id in total_ids
        if (meter := plan.meters_by_statistic.get(total_id))
        and (mismatch := find_mismatch(plan, meter))
        and mismatch.kind is MismatchKind.ROLE_UNSET
    }


def set_source_roles(
    hass: HomeAssistant, sections: Sections, meters: Mapping[str, EnergyMeter]
) -> Sections:
    """Set the role of each of `meters`, and return `sections` unchanged."""
    roles = get_source_roles(sections)
    for total_id, meter in meters.items():
        async_set_role(hass, meter, roles[total_id])
    return sections
