"""Wired and wireless M-Bus (EN 13757) meters."""

from homeassistant.const import CONF_DEVICE, EVENT_HOMEASSISTANT_STOP, Platform
from homeassistant.core import Event, HomeAssistant
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers.typing import ConfigType

from .adapters import ADAPTER_MODULES, async_load_adapter
from .const import DOMAIN
from .coordinator import MBusConfigEntry, MBusCoordinator
from .energy.dashboard_issues import async_setup_dashboard_issues
from .issues.repair_issues import (
    async_delete_orphaned_issues,
    async_update_calibration_issue,
)
from .panel import async_setup_panel
from .registry.devices import async_setup_device_selectors
from .registry.journal_setup import async_load_journal
from .registry.translations import Translations
from .registry.user_profiles import async_load_profiles
from .services import async_setup_services
from .sources.wired.wired_source import async_follow_moved_port
from .storage.compact_formats import async_load_compact_formats
from .websocket_api import async_setup_commands

PLATFORMS = (Platform.BINARY_SENSOR, Platform.BUTTON, Platform.SELECT, Platform.SENSOR)
CONFIG_SCHEMA = cv.config_entry_only_config_schema(DOMAIN)


async def async_setup(hass: HomeAssistant, config: ConfigType) -> bool:
    """Load the profiles and the journal, and register the actions and the panel."""
    for feature in ADAPTER_MODULES:
        await async_load_adapter(hass, feature)
    await async_load_profiles(hass)
    await async_load_journal(hass)
    async_setup_services(hass)
    async_setup_dashboard_issues(hass)
    await async_setup_device_selectors(hass)
    async_setup_commands(hass)
    await async_setup_panel(hass)
    return True


async def async_setup_entry(hass: HomeAssistant, entry: MBusConfigEntry) -> bool:
    """Set up the bus `entry` from the journal. The first poll opens the port."""
    await async_load_journal(hass)
    if CONF_DEVICE in entry.data:
        async_follow_moved_port(hass, entry)
    coordinator = entry.runtime_data = MBusCoordinator(
        hass,
        entry,
        await Translations.async_load(hass),
        await async_load_compact_formats(hass),
    )
    await coordinator.async_load()
    await hass.config_entries.async_forward_entry_setups(entry, PLATFORMS)
    # A flow may have changed the bus or its meters during this setup.
    await _async_handle_entry_update(hass, entry)
    # The start can replace the subentry of a meter that has moved to this bus.
    entry.async_on_unload(entry.add_update_listener(_async_handle_entry_update))
    coordinator.async_start()

    async def async_handle_stop(_: Event) -> None:
        await coordinator.async_shutdown()

    entry.async_on_unload(
        hass.bus.async_listen(EVENT_HOMEASSISTANT_STOP, async_handle_stop)
    )
    return True


async def _async_handle_entry_update(
    hass: HomeAssistant, entry: MBusConfigEntry
) -> None:
    if entry.runtime_data.source.is_reload_required():
        hass.config_entries.async_schedule_reload(entry.entry_id)
    else:
        entry.runtime_data.subentries.async_synchronize()


async def async_unload_entry(hass: HomeAssistant, entry: MBusConfigEntry) -> bool:
    """Unload `entry`. Stop polling first, so that no readout adds an entity."""
    await entry.runtime_data.async_shutdown()
    entry.runtime_data.issues.async_delete_all_unless_ignored()
    return await hass.config_entries.async_unload_platforms(entry, PLATFORMS)


async def async_remove_entry(hass: HomeAssistant, entry: MBusConfigEntry) -> None:
    """Delete the issues of `entry`. The journal keeps its meters as deleted ones."""
    async_delete_orphaned_issues(hass)
    async_update_calibration_issue(
        hass, entry.entry_id, (), await Translations.async_load(hass)
    )
