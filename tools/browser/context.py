"""The context that all scenarios share."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from simulator import Bus, Meter, RegisterMeter
from tools.demo.building import InstalledMeter
from tools.demo.devices import Device, fetch_devices
from tools.errors import ToolError
from tools.instance import Client, Instance, add_bus, wait_until

from .frontend_page import FrontendPage
from .panel_page import PanelPage

INTEGRATION_PAGE = "/config/integrations/integration/mbus"


@dataclass(frozen=True, slots=True)
class ScenarioContext:
    """The pages to drive, and the simulator and API client to verify results with."""

    frontend: FrontendPage
    panel: PanelPage
    instance: Instance
    client: Client
    bus: Bus
    bus_url: str
    building: list[InstalledMeter]

    def get_meter[M: RegisterMeter](self, model: type[M]) -> M:
        """Return the building's first meter of class `model`."""
        return next(i.meter for i in self.building if isinstance(i.meter, model))

    def list_connected_meters(self) -> list[InstalledMeter]:
        """Return the building, with the successor of each meter that was replaced."""
        return [
            replace(installed, meter=meter)
            for installed, meter in zip(self.building, self.bus.meters, strict=True)
            if isinstance(meter, RegisterMeter)
        ]

    async def wait_for_device(self, meter: Meter) -> Device:
        """Wait until `meter` has a device with readings; return that device."""

        async def probe() -> Device | None:
            for device in await fetch_devices(self.client):
                if device.serial_number == meter.id and len(device.readings) > 2:
                    return device
            return None

        return await wait_until(probe, f"a device for meter {meter.id}")

    async def open_device(self, meter: RegisterMeter) -> Device:
        """Navigate to the device page of `meter`; return its device."""
        device = await self.wait_for_device(meter)
        page = self.frontend.page
        await page.goto(INTEGRATION_PAGE)
        await page.get_by_role("button", name=device.name).last.click()
        await page.wait_for_url(f"**/config/devices/device/{device.id}*")
        return device

    async def rename(self, device_id: str, name: str | None) -> None:
        """Set the user's name of `device_id`; a `name` of None restores the default."""
        await self.client.send_command(
            "config/device_registry/update", device_id=device_id, name_by_user=name
        )

    async def remove(self, meter: Meter) -> None:
        """Delete the subentry of `meter`."""
        devices = await self.client.send_command("config/device_registry/list")
        device = next(info for info in devices if info["serial_number"] == meter.id)
        await self.client.send_command(
            "config_entries/subentries/delete",
            entry_id=device["config_entry_id"],
            subentry_id=device["config_subentry_id"],
        )

    async def restart(self) -> None:
        """Restart Home Assistant, and wait until it has started."""

        async def get_core_state() -> str | None:
            with suppress(ToolError):
                return str((await self.client.send_request("GET", "config"))["state"])
            return None

        async def is_down() -> bool:
            return await get_core_state() is None

        async def is_running() -> bool:
            return await get_core_state() == "RUNNING"

        restarts = asyncio.create_task(self.instance.wait())
        try:
            await self.client.send_request("POST", "services/homeassistant/restart")
            await wait_until(is_down, "Home Assistant to stop")
            await wait_until(is_running, "Home Assistant to start again", 180)
        finally:
            restarts.cancel()

    @asynccontextmanager
    async def add_temporary_bus(self, *meters: Meter) -> AsyncIterator[tuple[Bus, str]]:
        """Yield a bus of `meters`, at addresses from 1, and its config entry ID."""
        async with Bus(meters, record=False) as bus:
            url, last_address = await bus.serve_tcp(), len(meters)
            entry_id = await add_bus(
                self.client,
                url,
                method="primary",
                first_address=1,
                last_address=last_address,
            )
            subentries = await self.list_subentries(entry_id)
            yield bus, entry_id
            await self.delete_entry(entry_id, subentries)

    async def list_subentries(self, entry_id: str) -> Any:
        """Return the subentries of the config entry `entry_id`."""
        return await self.client.send_command(
            "config_entries/subentries/list", entry_id=entry_id
        )

    async def delete_entry(self, entry_id: str, subentries: Any) -> None:
        """Delete the config entry `entry_id`, and erase the meters `subentries`."""
        await self.client.send_request(
            "DELETE", f"config/config_entries/entry/{entry_id}"
        )
        # Deleted meters would stay in the statements of later scenarios.
        for subentry in subentries:
            # The scenario may have erased this one itself.
            with suppress(ToolError):
                await self.client.send_command(
                    "mbus/meters/erase", unique_id=subentry["unique_id"]
                )
