"""Adding a bus or a receiver through the integration's config flow."""

import asyncio
from typing import Any

from tools.errors import ToolError

from .client import Client

_FLOWS = "config/config_entries/flow"


async def add_bus(
    client: Client, device: str, baudrate: int = 2400, **scan: Any
) -> str:
    """Add the bus at `device` with all discovered meters; return the entry ID.

    `scan` holds the fields of the scan form.
    """
    port = {"device": device, "baudrate": str(baudrate)}
    return await _run_flow(client, device, {"next_step_id": "serial"}, port, scan, {})


async def add_receiver(client: Client, device: str) -> str:
    """Add the radio receiver at `device`, with no meters; return the entry ID."""
    menus = ({"next_step_id": step_id} for step_id in ("radio", "radio_serial"))
    return await _run_flow(client, device, *menus, {"device": device})


async def _run_flow(client: Client, device: str, *user_inputs: dict[str, Any]) -> str:
    """Submit `user_inputs` to a new config flow for `device`; return the entry ID."""
    step = await client.send_request("POST", _FLOWS, {"handler": "mbus"})
    path = f"{_FLOWS}/{step['flow_id']}"
    for user_input in user_inputs:
        step = await client.send_request("POST", path, user_input)
        while step["type"] in ("progress", "progress_done"):
            await asyncio.sleep(0.25)
            step = await client.send_request("GET", path)
        if step["type"] == "create_entry":
            return str(step["result"]["entry_id"])
        if step["type"] == "abort":
            raise await _create_flow_error(client, device, f"abort.{step['reason']}")
        # The list of meters may carry a warning, and can be submitted all the same.
        if step.get("errors") and step["step_id"] != "meters":
            await client.send_request("DELETE", path)
            raise await _create_flow_error(
                client, device, f"error.{step['errors']['base']}"
            )
    raise ToolError(f"The config flow has an unexpected step: {step['step_id']}.")


async def _create_flow_error(client: Client, device: str, key: str) -> ToolError:
    """Return an error for `device` with the English translation of `key`."""
    translations = await client.send_command(
        "frontend/get_translations",
        language="en",
        category="config",
        integration="mbus",
    )
    text = translations["resources"].get(f"component.mbus.config.{key}", key)
    return ToolError(f"Cannot add {device}: {text}")
