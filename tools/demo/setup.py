"""Sets up a Home Assistant with a bus and an energy dashboard."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
import fcntl
from pathlib import Path
import shutil
import time

from simulator.meters.utility import UtilityMeter
from tools.errors import ToolError
from tools.instance import Client, Instance, add_bus, install_requirements, wait_until

from . import history
from .building import InstalledMeter
from .console import print_progress
from .devices import Device, fetch_devices
from .energy import build_preferences, guess_placements
from .journal import insert_history
from .meter_list import apply_list, format_roles
from .recorder import import_history

ROOT = Path(__file__).parents[2]
STATE = ROOT / ".demo"
PYTHON = ROOT / ".venvs/demo/bin/python"
LANGUAGES = ("en", "de", "fr")
# The recorder compiles a period ten seconds after its end.
_COMPILED_AFTER = 15


@asynccontextmanager
async def run_home_assistant(
    name: str, port: int = 0, language: str = "en", *, keep: bool = False
) -> AsyncIterator[Instance]:
    """Yield an instance running in `.demo/<name>`, emptied first unless `keep`."""
    instance = Instance(PYTHON, STATE / name, port, language)
    STATE.mkdir(exist_ok=True)
    with (STATE / f"{name}.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ToolError(f"Another run is using {instance.directory}.") from None
        if not keep and instance.directory.exists():
            shutil.rmtree(instance.directory)
        link = instance.directory / "custom_components/mbus"
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(ROOT / "custom_components/mbus")
        print_progress(
            "Starting Home Assistant (the first time, it installs for a minute or two)"
        )
        install_requirements(PYTHON, ["usb"])
        async with instance:
            async with instance.open_client() as client:
                await _configure_locale(client, language)
            yield instance


async def _configure_locale(client: Client, language: str) -> None:
    """Set `language`, the time zone and a country, which prevents a core repair."""
    await client.send_command("config/core/update", country="DE", language=language)
    # Where the zone is unknown, days begin at midnight UTC, which does no harm.
    with suppress(ToolError):
        await client.send_command("config/core/update", time_zone=_get_time_zone())


def _get_time_zone() -> str:
    return str(Path("/etc/localtime").resolve()).partition("zoneinfo/")[2]


async def add_real_bus(client: Client, device: str, baudrate: int) -> None:
    """Scan `device` at `baudrate` and fill the dashboard, unless already set up."""
    if not await client.send_command("config_entries/get", domain="mbus"):
        print_progress(f"Scanning {device}, which takes one to two minutes")
        await add_bus(client, device, baudrate)
        # A meter that has fallen silent since the scan is left off the dashboard.
        with suppress(ToolError):
            await wait_for_first_readings(client)
        placements = guess_placements(await fetch_devices(client))
        await client.send_command("energy/save_prefs", **build_preferences(placements))


async def wait_for_first_readings(client: Client) -> list[Device]:
    """Wait until every meter has its sensors; return the devices."""

    async def probe() -> list[Device] | None:
        devices = await fetch_devices(client)
        is_read = all(
            device.readings.keys() - {"problem", "meter_status"} for device in devices
        )
        return devices if is_read else None

    await wait_until(probe, "a first reading of every meter")
    # The last meter's sensors may have been half added.
    await asyncio.sleep(0.5)
    return await fetch_devices(client)


async def reload_bus(client: Client) -> None:
    """Reload the only config entry."""
    (entry,) = await client.send_command("config_entries/get", domain="mbus")
    await client.send_request(
        "POST", f"config/config_entries/entry/{entry['entry_id']}/reload"
    )


async def seed_history_and_dashboard(
    client: Client, directory: Path, building: list[InstalledMeter]
) -> None:
    """Import past statistics for `building`, and configure the energy dashboard."""
    devices = {
        device.serial_number: device for device in await wait_for_first_readings(client)
    }
    if missing := {installed.meter.id for installed in building} - devices.keys():
        raise ToolError(f"The scan missed {', '.join(sorted(missing))}.")
    placed_meters = [
        (installed, devices[installed.meter.id], installed.placement)
        for installed in building
        if installed.placement
    ]
    end = int(time.time()) // history.PERIOD * history.PERIOD
    statistics = {
        device.readings[key]: rows
        for installed, device, _ in placed_meters
        for key, rows in history.simulate_statistics(installed, end).items()
    }
    # Otherwise the recorder could compile an hour that is imported too.
    await asyncio.sleep(end + _COMPILED_AFTER - time.time())
    await import_history(client, directory, statistics)
    for installed in building:
        if isinstance(meter := installed.meter, UtilityMeter):
            meter.months = history.simulate_month_ends(meter)
            await client.call_action(
                "mbus", "import_history", device_id=devices[meter.id].id
            )
        else:
            installed.history.update(history.simulate_registers(installed, end))
    # Unloading writes the pending batch, and with it each meter's registers.
    await reload_bus(client)
    insert_history(directory, building)
    await wait_for_first_readings(client)
    # A grid or solar source without its role would raise a repair.
    await apply_list(client, format_roles(building))
    placements = [(device, placement) for _, device, placement in placed_meters]
    await client.send_command("energy/save_prefs", **build_preferences(placements))
