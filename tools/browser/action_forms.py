"""Scenarios for the forms of actions, and for the label of "Main meter"."""

from datetime import UTC, datetime, timedelta
import json
from typing import Any

from playwright.async_api import Locator, WebSocket

from simulator import ALD1

from .context import ScenarioContext
from .frontend_page import require
from .meter_dialogs import open_menu, open_section

_FORM_STORAGE_KEY = "panel-dev-action-state-service-data"


async def type_into_action_forms(context: ScenarioContext) -> None:
    """Check that the forms send what is typed, and that their fields have labels."""
    frontend, page = context.frontend, context.frontend.page
    meter, calls = context.get_meter(ALD1), list[dict[str, Any]]()

    def record_call(frame: str | bytes) -> None:
        if '"execute_script"' in str(frame):
            calls.append(json.loads(frame)["sequence"][0]["data"])

    def watch_socket(socket: WebSocket) -> None:
        socket.on("framesent", record_call)

    async def open_form(action: str, **data: str) -> None:
        state = json.dumps({"action": f"mbus.{action}", "data": data})
        await page.evaluate(
            "item => localStorage.setItem(...item)", [_FORM_STORAGE_KEY, state]
        )
        await page.goto("/config/tools/action")

    async def find_row(action: str, field: str) -> Locator:
        text = await frontend.translate(f"services.{action}.fields.{field}.description")
        return page.locator("ha-service-control ha-settings-row", has_text=text)

    async def type_and_submit(action: str, field: str, text: str) -> dict[str, Any]:
        row = await find_row(action, field)
        await row.wait_for()
        for checkbox in await row.locator("ha-checkbox").all():
            await checkbox.click()
        await row.get_by_role("textbox").press_sequentially(text)
        await frontend.press("ui.panel.config.tools.tabs.actions.call_service")
        await frontend.take_screenshot(action)
        require(calls, f"a call of {action}")
        return calls.pop()

    page.on("websocket", watch_socket)
    device = await context.wait_for_device(meter)
    # The action rejects a future day, so the later scenarios get no entered reading.
    future_day = (datetime.now(UTC) + timedelta(days=3)).date().isoformat()
    await open_form("enter_reading", device_id=device.id, at=future_day)
    data = await type_and_submit("enter_reading", "value", "0,2")
    require(data["value"] == "0,2", f"the value 0,2, but saw {data}")

    entry, *_ = await context.client.send_command("config_entries/get", domain="mbus")
    await open_form("get_readings", config_entry_id=entry["entry_id"])
    data = await type_and_submit("get_readings", "at", "2026-12-31")
    require(data["at"] == "2026-12-31", f"a date without a time, but saw {data}")
    page.remove_listener("websocket", watch_socket)

    await open_form("reset_partial_counter")
    await frontend.wait_for_text("selector.counter.options.2")

    await open_menu(context, meter, "settings")
    section = await open_section(context, "building")
    label = await frontend.translate(f"{section}.main_meter")
    await frontend.take_screenshot("main-meter")
    await frontend.find_text(label, exact=True).wait_for()
