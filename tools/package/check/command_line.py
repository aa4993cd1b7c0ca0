"""Checks `uv tool install`: `mbus` and `mbuslib` work without Home Assistant."""

import asyncio
from itertools import product
import json
from pathlib import Path

from simulator import ALD1, Bus
from tools.commands import run_command, run_uv
from tools.errors import ToolError

from .methods import build_git_url, get_head_commit

_PYTHON_VERSIONS = ("3.14", "3.15")
_IMPORT_SCRIPT = """
from importlib.util import find_spec
import mbuslib
assert find_spec("homeassistant") is None, "Home Assistant is installed"
"""


def check_tool_installations(wheel: Path, directory: Path) -> bool:
    """Install `wheel` and HEAD under `directory`; return whether all checks passed."""
    sources = {"wheel": str(wheel), "git": build_git_url(get_head_commit())}
    passed = True
    for version, (name, source) in product(_PYTHON_VERSIONS, sources.items()):
        try:
            command = _install_tool(source, version, directory / f"{version}-{name}")
            outcome, summary = "ok", asyncio.run(_check_commands(command))
        except ToolError as error:
            outcome, summary, passed = "FAILED", str(error), False
        print(f"{version:<10} {'tool ' + name:<12} {outcome:<7} {summary}", flush=True)
    return passed


def _install_tool(source: str, python_version: str, directory: Path) -> Path:
    """Install `source` in `directory`, and return the path of the `mbus` command."""
    run_uv(
        *("tool", "install", "--python", python_version, source),
        UV_TOOL_DIR=str(directory / "tools"),
        UV_TOOL_BIN_DIR=str(directory / "bin"),
    )
    run_command(directory / "tools/ha-mbus/bin/python", "-I", "-c", _IMPORT_SCRIPT)
    return directory / "bin/mbus"


async def _check_commands(command: Path) -> str:
    """Run each subcommand against a simulated meter, and return a summary."""
    meter = ALD1("12345678", address=3)
    meter.consume("12.34")

    async def run_subcommand(*arguments: str | Path) -> str:
        return await asyncio.to_thread(run_command, command, *arguments, "--json")

    async with Bus([meter], single_client=False) as bus:
        url = await bus.serve_tcp()
        scan = json.loads(await run_subcommand("scan", url, "--method", "secondary"))
        await run_subcommand("set-address", url, scan["id"], "7")
        readout = json.loads(await run_subcommand("read", url, "7"))
    hex_path = command.with_name("telegram.hex")
    hex_path.write_text("\n".join(readout["telegrams"]))
    if json.loads(await run_subcommand("decode", hex_path)) != readout:
        raise ToolError("`mbus decode` and `mbus read` differ for the same telegram.")
    values = {reading["name"]: reading["value"] for reading in readout["readings"]}
    if (energy := values.get("Energy")) != float(meter.totals[1]):
        raise ToolError(f"`mbus read` shows {energy} kWh, not {meter.totals[1]}.")
    return f"scanned, set the address, read and decoded {energy} kWh"
