"""Raise a repair issue for as long as the dashboard contradicts a meter."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from homeassistant.config_entries import (
    SIGNAL_CONFIG_ENTRY_CHANGED,
    ConfigEntry,
    ConfigEntryChange,
    ConfigEntryState,
)
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import entity_registry as er, issue_registry as ir
from homeassistant.helpers.dispatcher import async_dispatcher_connect
from homeassistant.setup import async_when_setup

from ..const import DOMAIN
from .gas_devices import (
    convert_to_heat_devices,
    find_heat_meters,
    get_gas_device_totals,
)
from .misplaced_export import (
    find_misplaced_exports,
    get_grid_totals,
    move_to_grid_export,
)
from .missing_roles import find_meters_without_role, get_source_roles, set_source_roles
from .preferences import ENERGY_DOMAIN, Sections, adapter, is_dashboard_accessible
from .sensor_selection import EnergyMeter


class DashboardCheck(NamedTuple):
    """How one kind of misplaced total is found and corrected."""

    get_candidates: Callable[[Sections], Collection[str]]
    """Return the statistic IDs that may be misplaced."""
    find_meters: Callable[[HomeAssistant, Sections], dict[str, EnergyMeter]]
    """Return the running meters, by each of their misplaced totals."""
    correct: Callable[[HomeAssistant, Sections, Mapping[str, EnergyMeter]], Sections]


DASHBOARD_CHECKS = {
    "heat_as_gas": DashboardCheck(
        get_gas_device_totals, find_heat_meters, convert_to_heat_devices
    ),
    "export_as_import": DashboardCheck(
        get_grid_totals, find_misplaced_exports, move_to_grid_export
    ),
    "missing_role": DashboardCheck(
        get_source_roles, find_meters_without_role, set_source_roles
    ),
}
"""By the ID of the repair issue, which is also its translation key."""


@callback
def _async_update_issue(hass: HomeAssistant, issue_id: str, sections: Sections) -> None:
    check = DASHBOARD_CHECKS[issue_id]
    if check.find_meters(hass, sections):
        ir.async_create_issue(
            hass,
            DOMAIN,
            issue_id,
            is_fixable=True,
            severity=ir.IssueSeverity.WARNING,
            translation_key=issue_id,
        )
        return
    # The meters of a bus that is not loaded are unknown, as at every start. Deleting
    # the issue then would discard the user's "Ignore".
    issue = ir.async_get(hass).async_get_issue(DOMAIN, issue_id)
    entries = hass.config_entries.async_entries(DOMAIN, include_ignore=False)
    may_recur = check.get_candidates(sections) and any(
        entry.state is not ConfigEntryState.LOADED for entry in entries
    )
    if not (issue and issue.dismissed_version and may_recur):
        ir.async_delete_issue(hass, DOMAIN, issue_id)


async def _async_track_dashboard(hass: HomeAssistant, _component: str) -> None:
    if not is_dashboard_accessible(hass):
        return
    store = await adapter.async_get_store(hass)

    @callback
    def update_issues(*_: object) -> None:
        for issue_id in DASHBOARD_CHECKS:
            _async_update_issue(hass, issue_id, store.get_sections())

    @callback
    def handle_entry_change(_: ConfigEntryChange, entry: ConfigEntry) -> None:
        if entry.domain == DOMAIN:
            update_issues()

    @callback
    def is_candidate_event(data: Mapping[str, Any]) -> bool:
        entity_ids = {data["entity_id"], data.get("old_entity_id")}
        return any(
            entity_ids.intersection(check.get_candidates(store.get_sections()))
            for check in DASHBOARD_CHECKS.values()
        )

    # Scheduled, because an exception in a listener would fail the user's own save.
    store.add_listener(lambda: hass.loop.call_soon(update_issues))
    async_dispatcher_connect(hass, SIGNAL_CONFIG_ENTRY_CHANGED, handle_entry_change)
    hass.bus.async_listen(
        er.EVENT_ENTITY_REGISTRY_UPDATED, update_issues, is_candidate_event
    )
    update_issues()


@callback
def async_setup_dashboard_issues(hass: HomeAssistant) -> None:
    """Run `DASHBOARD_CHECKS` after each change, once the dashboard is set up."""
    async_when_setup(hass, ENERGY_DOMAIN, _async_track_dashboard)
