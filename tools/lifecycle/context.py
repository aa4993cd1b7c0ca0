"""The context of an event: a running Home Assistant and the simulated building."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
import time
from typing import Any

from homeassistant.components.repairs import repairs_flow_manager
from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant
from homeassistant.helpers import (
    device_registry as dr,
    entity_registry as er,
    issue_registry as ir,
)

from simulator import Bus, RadioNetwork

from .building import Building, MeteringPoint
from .dialogs import Dialog
from .statements import StatementSet, fetch_statements

DOMAIN = "mbus"
MAX_READOUT_SECONDS = 20
# Earlier releases reload the bus after a change.
_SETTLING_SECONDS = 10
# A radio electricity meter's entities are updated at most every 10 s.
_RADIO_PUBLICATION_SECONDS = 11


async def sleep_until(timestamp: float) -> None:
    """Sleep until the Unix time `timestamp`."""
    await asyncio.sleep(timestamp - time.time())


@dataclass(frozen=True, slots=True)
class EventContext:
    """Access to the integration through Home Assistant's public interface only."""

    hass: HomeAssistant
    building: Building
    bus: Bus
    url: str
    radio_network: RadioNetwork
    receiver_url: str
    release: str | None
    """The earlier release that runs, or None for the code under test."""
    statement_sets: list[StatementSet] = field(default_factory=list)
    backup_lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    # A change takes both locks. So an import and a reload overlap only each other.
    import_lock: asyncio.Lock = field(default_factory=asyncio.Lock)
    reload_lock: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def entry(self) -> ConfigEntry:
        """The config entry of the bus."""
        return self._find_entry(is_radio=False)

    def get_entry(self, metering_point: MeteringPoint) -> ConfigEntry:
        """Return the config entry that owns `metering_point`."""
        return self._find_entry(is_radio=metering_point.radio is not None)

    def _find_entry(self, *, is_radio: bool) -> ConfigEntry:
        (entry,) = (
            entry
            for entry in self.hass.config_entries.async_entries(DOMAIN)
            if (entry.data.get("device") == self.receiver_url) == is_radio
        )
        return entry

    def get_device(self, metering_point: MeteringPoint) -> dr.DeviceEntry:
        """Return the device of `metering_point`.

        Its serial number changes to the successor's ID once a replacement is confirmed.
        """
        registry, entry_id = (
            dr.async_get(self.hass),
            self.get_entry(metering_point).entry_id,
        )
        devices = dr.async_entries_for_config_entry(registry, entry_id)
        meter_ids = {
            physical_meter.meter.id for physical_meter in metering_point.physical_meters
        }
        (device,) = (device for device in devices if device.serial_number in meter_ids)
        return device

    def get_sensor(self, metering_point: MeteringPoint, key: str) -> er.RegistryEntry:
        """Return the registry entry of the total `key` of `metering_point`."""
        registry, device_id = (
            er.async_get(self.hass),
            self.get_device(metering_point).id,
        )
        return next(
            entity
            for entity in er.async_entries_for_device(registry, device_id)
            if entity.unique_id.partition("_")[2] == key
        )

    async def call_action(self, domain: str, action: str, /, **data: Any) -> None:
        """Call `domain.action` with `data`, and wait until it has finished."""
        await self.hass.services.async_call(domain, action, data, blocking=True)

    async def read_meter(self, metering_point: MeteringPoint) -> None:
        """Call `mbus.read_meter` for `metering_point`, or make it transmit."""
        if metering_point.radio:
            self.radio_network.transmit(metering_point.radio)
            await asyncio.sleep(_RADIO_PUBLICATION_SECONDS)
            return
        await self.call_action(
            DOMAIN, "read_meter", device_id=self.get_device(metering_point).id
        )

    async def record_statements(self) -> None:
        """Fetch the statements as they are now, for the checks after the boot."""
        self.statement_sets.append(await fetch_statements(self.hass, self.building))

    async def open_repair(self, translation_key: str) -> Dialog:
        """Return the dialog of the only active repair with `translation_key`."""
        (issue_id,) = (
            issue.issue_id
            for issue in ir.async_get(self.hass).issues.values()
            if issue.translation_key == translation_key and issue.active
        )
        flows = repairs_flow_manager(self.hass)
        assert flows
        return Dialog(
            flows, await flows.async_init(DOMAIN, context={"issue_id": issue_id})
        )

    async def open_meter_dialog(
        self, metering_point: MeteringPoint, option: str
    ) -> Dialog:
        """Open the menu of `metering_point`, select `option`, and return the dialog."""
        device = self.get_device(metering_point)
        entry_id = self.get_entry(metering_point).entry_id
        context: Any = {"source": "reconfigure"}
        context["subentry_id"] = device.config_subentry_id
        flows = self.hass.config_entries.subentries
        step = await flows.async_init((entry_id, "meter"), context=context)
        return await Dialog(flows, step).choose(option)

    async def add_meter(self, metering_point: MeteringPoint) -> None:
        """Add the meter of `metering_point` by entering its address."""
        flows, entry = (
            self.hass.config_entries.subentries,
            self.get_entry(metering_point),
        )
        step = await flows.async_init(
            (entry.entry_id, "meter"), context={"source": "user"}
        )
        dialog = await Dialog(flows, step).choose("manual")
        await dialog.submit(**metering_point.address_input)

    @asynccontextmanager
    async def lock_user_changes(self) -> AsyncIterator[None]:
        """Hold both locks, so that the user's changes are serialized."""
        async with self.import_lock, self.reload_lock:
            yield

    @asynccontextmanager
    async def pause_meter(self, metering_point: MeteringPoint) -> AsyncIterator[None]:
        """Stop and read `metering_point`, so that a change falls on a known reading."""
        was_moving = metering_point.meter.moving
        metering_point.silent_until, metering_point.meter.silent = 0, False
        metering_point.set_moving(moving=False)
        await self.read_meter(metering_point)
        yield
        await asyncio.sleep(_SETTLING_SECONDS)
        if metering_point.deleted_at is None:
            await self.read_meter(metering_point)
        metering_point.set_moving(moving=was_moving)
