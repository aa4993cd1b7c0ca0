"""A wired bus in Home Assistant: its port, tasks, scans and meters' subentries."""

import asyncio
from contextlib import suppress
from dataclasses import replace
import logging
from typing import TYPE_CHECKING, override

from homeassistant.config_entries import ConfigEntry, ConfigSubentry
from homeassistant.const import CONF_DEVICE
from homeassistant.core import HomeAssistant, callback
from homeassistant.util import dt as dt_util

from ...adapters import AdapterProxy, Feature, async_report_feature, isolate_feature
from ...const import CONF_BAUDRATE, DOMAIN
from ...core.meter import Meter
from ...core.settings import MeterSettings
from ...issues.repair_issues import IssueType
from ...mbuslib import (
    BusError,
    DiscoveredMeter,
    PortError,
    ScanRequest,
    ScanResult,
    scan_bus,
)
from ...registry.discovery import (
    apply_discovered_addresses,
    get_pending_discoveries,
    is_configured_as,
)
from ...registry.result_writer import async_save_settings
from ..meter_replacement import async_replace_meter
from ..source_context import SourceContext
from .bus_settings import (
    build_subentries,
    parse_bus_settings,
)
from .poller import Poller

_LOGGER = logging.getLogger(__name__)


class WiredSource(Poller):
    """Runs the poller for a config entry, and adds and replaces discovered meters."""

    def __init__(self, context: SourceContext) -> None:
        self.settings = parse_bus_settings(context.entry)
        master = self.settings.create_master(context.manager.lock)
        super().__init__(context.manager, master, dt_util.get_default_time_zone)
        self._context, self._hass, self._entry = context, context.hass, context.entry
        self._polling_task: asyncio.Task[None] | None = None
        self.manager.save_listeners.add(
            lambda: self.set_connected(is_connected=not self.manager.outage)
        )
        self.connection_listeners.add(self._report_keepalive)

    @override
    def set_connected(self, *, is_connected: bool) -> None:
        # Restored values are published before the port has been opened.
        if not is_connected or self.master.line.link.connection_count:
            super().set_connected(is_connected=is_connected)

    def _report_keepalive(self) -> None:
        moved_names = self.master.line.link.missing_serialx_names
        if self.is_connected and moved_names is not None:
            cause = ", ".join(moved_names) or None
            async_report_feature(self._hass, Feature.KEEPALIVE, cause)

    @override
    def start(self) -> None:
        if not self._entry.pref_disable_polling:
            create_task = self._entry.async_create_background_task
            create_task(self._hass, self._async_probe_port(), "probe the port")
            self._polling_task = create_task(self._hass, self.run(), "poll")

    async def _async_probe_port(self) -> None:
        """Open the port now, since the first poll may be far off."""
        link = self.master.line.link
        with suppress(PortError):
            async with self.manager.lock.acquire():
                await link.open()
        self.set_connected(is_connected=link.is_open)

    @override
    async def aclose(self) -> None:
        if self._polling_task:
            self._polling_task.cancel()
        await self.master.aclose()

    @override
    def is_reload_required(self) -> bool:
        return parse_bus_settings(self._entry) != self.settings

    @override
    async def ingest_discovery(self, meter: Meter) -> bool:
        discovered = get_pending_discoveries(self._hass).pop(
            meter.state.settings.unique_id, None
        )
        if discovered:
            await self.ingest_scan_readouts(meter, discovered)
        return discovered is not None

    @override
    def handle_settings_change(self, meter: Meter, previous: MeterSettings) -> None:
        """Also read a meter that is never polled once, so that its settings show."""
        super().handle_settings_change(meter, previous)
        entry, settings = self._entry, meter.state.settings
        is_polled = settings.seconds_between_polls and not entry.pref_disable_polling
        if not is_polled and not settings.has_same_readout_as(
            replace(previous, interval=settings.interval)
        ):
            entry.async_create_background_task(self._hass, self.try_read(meter), "read")

    async def async_scan(self, request: ScanRequest) -> ScanResult:
        """Scan over the open connection while polling continues."""
        result = await scan_bus(self.master, request)
        issues = self._context.issues
        for address in result.conflicts:
            issues.async_create_issue(
                IssueType.SHARED_ADDRESS, address, address=address
            )
        return result

    def find_configured_meter(self, discovered: DiscoveredMeter) -> Meter | None:
        """Return the configured meter that `discovered` is, if there is one."""
        for meter in self.manager.meters.values():
            if is_configured_as(discovered, meter.state.settings):
                return meter
        return None

    def build_subentries(self, meters: list[DiscoveredMeter]) -> list[ConfigSubentry]:
        """Return the subentries that the discovered `meters` would get on this bus."""
        hass, entry, _, _, translations, journal = self._context
        return build_subentries(
            hass, journal, meters, entry.entry_id, self.settings, translations
        )

    async def async_add_meters(self, meters: list[DiscoveredMeter]) -> None:
        """Add a subentry for each of the discovered `meters`."""
        for subentry in self.build_subentries(meters):
            self._hass.config_entries.async_add_subentry(self._entry, subentry)
            await asyncio.sleep(0)

    async def async_replace_meter(
        self, meter: Meter, successor: DiscoveredMeter
    ) -> None:
        """Continue the totals, entities and custom name of `meter` on `successor`."""

        async def address_successor(inherited: MeterSettings) -> None:
            self.routes.clear_fallback_route(meter.state.id)
            rate = self.master.baudrate
            settings = apply_discovered_addresses(inherited, successor, rate)
            await self.manager.update_settings(meter, settings)
            with suppress(BusError):
                await self.read(meter)

        await async_replace_meter(self._context, meter, successor, address_successor)

    def set_bus_baudrate(self, baudrate: int) -> None:
        """Make `baudrate` the bus's default. No await, so that it is saved whole."""
        meters = list(self.manager.meters.values())
        rates = [self.routes.get_baudrate(meter.state.settings) for meter in meters]
        self.settings = replace(self.settings, baudrate=baudrate)
        self.master.baudrate = baudrate
        for meter, rate in zip(meters, rates, strict=True):
            own_rate = None if rate == baudrate else rate
            settings = replace(meter.state.settings, baudrate=own_rate)
            self.manager.set_settings(meter, settings)
        self._hass.config_entries.async_update_entry(
            self._entry, data={**self._entry.data, CONF_BAUDRATE: baudrate}
        )
        for meter in meters:
            async_save_settings(self._hass, self._entry, meter.state)


if TYPE_CHECKING:
    from . import usb_adapter as usb
else:
    usb = AdapterProxy(Feature.MOVED_PORT)


@callback
def async_follow_moved_port(hass: HomeAssistant, entry: ConfigEntry) -> None:
    """Store the adapter's new path in `entry`, now and whenever the ports change."""

    @callback
    def update_path(*_: object) -> None:
        path = usb.async_find_moved_serial_port(hass, entry.data[CONF_DEVICE])
        entries = hass.config_entries.async_entries(DOMAIN, include_ignore=False)
        if path and all(other.data.get(CONF_DEVICE) != path for other in entries):
            # The path can be a URL with a key, so it is not logged.
            _LOGGER.info("The adapter of %s has moved to another path", entry.title)
            data = {**entry.data, CONF_DEVICE: path}
            hass.config_entries.async_update_entry(entry, data=data)

    with isolate_feature(hass, Feature.MOVED_PORT):
        entry.async_on_unload(usb.async_register_port_event_callback(hass, update_path))
        update_path()
