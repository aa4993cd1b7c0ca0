"""A Home Assistant in this process, driven by the integration's flows and actions."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
import logging
from logging.handlers import BufferingHandler
import sys
from tempfile import TemporaryDirectory
from typing import Any

from homeassistant import bootstrap, loader
from homeassistant.config_entries import ConfigEntries, ConfigEntry
from homeassistant.const import STATE_UNAVAILABLE
from homeassistant.core import HomeAssistant
from homeassistant.data_entry_flow import FlowResultType
from homeassistant.helpers import device_registry as dr, entity_registry as er
from homeassistant.setup import async_setup_component

from custom_components.mbus import PLATFORMS
from custom_components.mbus.const import DOMAIN
from simulator import RegisterMeter

from .meters import BAUDRATE, get_expected_energy
from .results import check

# They would open a port and watch for adapters. No measurement needs them.
_SKIPPED_DOMAINS = ("http", "websocket_api", "webhook", "usb")


@asynccontextmanager
async def run_home_assistant(
    directory: str | None = None,
) -> AsyncIterator[HomeAssistant]:
    """Yield a Home Assistant with its stores in `directory` and no entry set up."""
    errors = BufferingHandler(sys.maxsize)
    errors.setLevel(logging.ERROR)
    logging.basicConfig(handlers=[errors], level=logging.ERROR, force=True)
    with TemporaryDirectory(prefix="mbus-bench-") as temporary_directory:
        hass = HomeAssistant(directory or temporary_directory)
        hass.config.skip_pip = True
        loader.async_setup(hass)
        hass.config_entries = ConfigEntries(hass, {})
        await bootstrap.async_load_base_functionality(hass)
        for domain in _SKIPPED_DOMAINS:
            hass.config.components.add(domain)
        for domain in ("homeassistant", *PLATFORMS):
            check(await async_setup_component(hass, domain, {}), f"no {domain}")
        integration = await loader.async_get_integration(hass, DOMAIN)
        await integration.async_get_platforms([*PLATFORMS, "config_flow"])
        await hass.async_start()
        try:
            yield hass
        finally:
            await hass.async_stop()
    exceptions = [record.getMessage() for record in errors.buffer if record.exc_info]
    check(not exceptions, f"exceptions were logged: {exceptions[:3]}")


async def wait_until(
    condition: Callable[[], object], description: str, timeout: int = 300
) -> None:
    """Poll `condition`; raise with `description` after `timeout` seconds."""
    for _ in range(timeout * 10):
        if condition():
            return
        await asyncio.sleep(0.1)
    check(condition(), f"timed out after {timeout} s waiting for: {description}")


@dataclass(frozen=True, slots=True)
class BenchBus:
    """The config entry of one bus, with helpers that drive it."""

    hass: HomeAssistant
    entry: ConfigEntry

    @classmethod
    async def add(
        cls, hass: HomeAssistant, url: str, meters: Sequence[RegisterMeter] = ()
    ) -> BenchBus:
        """Add the bus at `url`; return it once all `meters` are found and read."""
        flows = hass.config_entries.flow
        flow = (await flows.async_init(DOMAIN, context={"source": "user"}))["flow_id"]
        scan: dict[str, Any] = {"method": "none"}
        if meters:
            last_address = max(meter.address for meter in meters)
            scan = {
                "method": "primary",
                "first_address": 1,
                "last_address": last_address,
            }
        port = {"device": url, "baudrate": str(BAUDRATE)}
        for form in ({"next_step_id": "serial"}, port, scan):
            result = await flows.async_configure(flow, form)
        if result["type"] is not FlowResultType.CREATE_ENTRY:
            await wait_until(
                lambda: flows.async_get(flow)["step_id"] != "scanning", "scan"
            )
            await flows.async_configure(flow)
            result = await flows.async_configure(flow, {})
        bench_bus = cls(hass, result["result"])
        check(len(bench_bus.entry.subentries) == len(meters), "the scan missed meters")
        await bench_bus.wait_until_read()
        return bench_bus

    def get_devices(self) -> dict[str, dr.DeviceEntry]:
        """Return the meters' devices by meter ID."""
        registry = dr.async_get(self.hass)
        devices = dr.async_entries_for_config_entry(registry, self.entry.entry_id)
        return {d.serial_number: d for d in devices if d.serial_number}

    def get_energy_state(self, device: dr.DeviceEntry) -> str:
        """Return the state of the Energy or Energy import sensor of `device`."""
        for entry in er.async_entries_for_device(er.async_get(self.hass), device.id):
            if entry.original_name in ("Energy", "Energy import"):
                state = self.hass.states.get(entry.entity_id)
                return state.state if state else STATE_UNAVAILABLE
        return STATE_UNAVAILABLE

    async def wait_until_read(self) -> None:
        """Wait until every Energy sensor is available."""
        for device in self.get_devices().values():
            await self._wait_for_availability(device, available=True)

    async def wait_until_unavailable(self) -> None:
        """Wait until every Energy sensor is unavailable."""
        for device in self.get_devices().values():
            await self._wait_for_availability(device, available=False)

    async def _wait_for_availability(
        self, device: dr.DeviceEntry, *, available: bool
    ) -> None:
        await wait_until(
            lambda: (self.get_energy_state(device) != STATE_UNAVAILABLE) == available,
            f"{device.name} is {'available' if available else 'unavailable'}",
        )

    async def set_poll_interval(
        self, interval: int, meters: Sequence[RegisterMeter]
    ) -> None:
        """Set the poll interval of `meters` to `interval` seconds; 0 disables it."""
        flows, devices = self.hass.config_entries.subentries, self.get_devices()
        for meter in meters:
            subentry_id = devices[meter.id].config_subentry_id
            assert subentry_id is not None
            result = await flows.async_init(
                (self.entry.entry_id, "meter"),
                context={"source": "reconfigure", "subentry_id": subentry_id},
            )
            for form in ({"next_step_id": "settings"}, {"interval": interval}):
                result = await flows.async_configure(result["flow_id"], dict(form))
            check(result["type"] is FlowResultType.ABORT, "the interval was rejected")

    async def read(self, device: dr.DeviceEntry) -> None:
        """Call the action `read_meter` for `device`."""
        await self.hass.services.async_call(
            DOMAIN, "read_meter", {"device_id": device.id}, blocking=True
        )

    async def scan(self, method: str) -> list[dict[str, Any]]:
        """Call the action `scan` with `method`; return the discovered meters."""
        data = {"config_entry_id": self.entry.entry_id, "method": method}
        response: Any = await self.hass.services.async_call(
            DOMAIN, "scan", data, blocking=True, return_response=True
        )
        return list(response["meters"])

    def check_values(self, meters: Sequence[RegisterMeter], decimals: int = 2) -> None:
        """Raise unless the Energy sensor of each of `meters` matches its registers."""
        devices = self.get_devices()
        for meter in meters:
            actual, expected = (
                self.get_energy_state(devices[meter.id]),
                get_expected_energy(meter, decimals),
            )
            check(actual == str(expected), f"{meter} shows {actual}, not {expected}")
