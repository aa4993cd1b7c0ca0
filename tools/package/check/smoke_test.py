"""The smoke test of an installed integration."""

from decimal import Decimal
from pathlib import Path

from aiohttp import ClientSession

from simulator import ALD1, Bus
from tools.commands import run_command
from tools.errors import ToolError
from tools.instance import Client, Instance, add_bus, wait_until
from tools.instance.log import find_integration_warnings

from ..sources import INTEGRATION
from .installation import Installation

_REQUIREMENT = "serialx"
_PRINT_INTEGRATION_PATH = "from custom_components import mbus; print(mbus.__path__[0])"


async def run_smoke_test(installation: Installation) -> str:
    """Start Home Assistant, scan and read a meter, and return a summary."""
    version_before = installation.list_packages().get(_REQUIREMENT, "absent")
    meter = ALD1("12345678", address=3)
    async with (
        Bus([meter]) as bus,
        Instance(installation.python, installation.config) as instance,
        instance.open_client() as client,
    ):
        await add_bus(client, await bus.serve_tcp(), last_address=5)
        energy = await _check_energy_sensor(client, meter)
        await _check_translations(client)
        panel_file_count = await _check_panel(client, instance.url)
    _check_files(installation)
    version_after = installation.list_packages()[_REQUIREMENT]
    summary = f"{_REQUIREMENT} {version_before} -> {version_after}; read {energy} kWh"
    summary += f"; {panel_file_count} panel files served"
    if warnings := find_integration_warnings(instance.log.read_text()):
        raise ToolError(f"{summary}, but the log says: {warnings[0]}")
    return summary


async def _check_energy_sensor(client: Client, meter: ALD1) -> Decimal:
    """Check that a sensor follows the total of `meter`, and return its value."""

    async def find_energy_sensors() -> list[str]:
        return [
            entity_id
            for entity_id, state in (await client.get_states()).items()
            if state["state"] == str(meter.totals[1])
            and state["attributes"].get("device_class") == "energy"
        ]

    entity_id, *_ = await wait_until(
        find_energy_sensors, "a sensor with the meter's total"
    )
    meter.consume("0.01")
    entity = await client.send_command(
        "config/entity_registry/get", entity_id=entity_id
    )
    await client.call_action("mbus", "read_meter", device_id=entity["device_id"])
    energy = Decimal((await client.get_states())[entity_id]["state"])
    if energy != meter.totals[1]:
        raise ToolError(f"{entity_id} shows {energy}, not {meter.totals[1]}.")
    return energy


async def _check_translations(client: Client) -> None:
    """Check that each language is served. A missing one falls back to English."""
    languages = sorted(path.stem for path in INTEGRATION.glob("translations/*.json"))
    served = set()
    for language in languages:
        texts = await client.send_command(
            "frontend/get_translations",
            language=language,
            category="config",
            integration="mbus",
        )
        served.add(texts["resources"].get("component.mbus.config.step.user.title"))
    if len(served - {None}) != len(languages):
        raise ToolError(f"Not all of {', '.join(languages)} are served.")


async def _check_panel(client: Client, url: str) -> int:
    """Fetch each panel file relative to `module_url`, and return the file count."""
    if (panel := (await client.send_command("get_panels")).get("mbus")) is None:
        raise ToolError("There is no panel.")
    base = url + panel["config"]["_panel_custom"]["module_url"].rpartition("/")[0]
    async with ClientSession() as session:
        for name, content in (files := _read_panel_files()).items():
            async with session.get(f"{base}/{name}") as response:
                if await response.read() != content:
                    raise ToolError(f"The panel's {name} differs from the checkout's.")
    return len(files)


def _read_panel_files() -> dict[str, bytes]:
    directory = INTEGRATION / "panel/www"
    paths = [path for path in directory.rglob("*.*") if not path.name.startswith(".")]
    return {path.relative_to(directory).as_posix(): path.read_bytes() for path in paths}


def _check_files(installation: Installation) -> None:
    """Check the files whose absence causes no error in Home Assistant."""
    directory = Path(
        run_command(
            installation.python, "-c", _PRINT_INTEGRATION_PATH, cwd=installation.config
        )
    )
    if not directory.resolve().is_relative_to(installation.directory.resolve()):
        raise ToolError(f"The integration comes from {directory}, not the package.")
    for name in ("brand/icon.png", "brand/icon@2x.png", "icons.json", "services.yaml"):
        if not (directory / name).is_file():
            raise ToolError(f"{name} was not installed.")
