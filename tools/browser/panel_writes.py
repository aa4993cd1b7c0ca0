"""Scenarios: the panel reports a write's outcome, whatever the user does meanwhile."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from playwright.async_api import expect

from simulator import ALD1, WaterMeter
from tools.instance import wait_until

from .context import ScenarioContext
from .dashboard import fetch_preferences
from .frontend_page import require

# Home Assistant gets the next command of a type, and `during` runs before it answers.
_INTERCEPT = """(type, during) => {
  const { connection } = document.querySelector("home-assistant").hass;
  connection.sendMessagePromise = async (message) => {
    const { sendMessagePromise } = Object.getPrototypeOf(connection);
    const answer = sendMessagePromise.call(connection, message);
    if (message.type !== type) return answer;
    delete connection.sendMessagePromise;
    await Promise.allSettled([answer, during(connection)]);
    return answer;
  };
}"""
_DELAY_RESPONSE = (
    f"type => ({_INTERCEPT})(type, () => new Promise(go => window.release = go))"
)
_DISCONNECT = f"type => ({_INTERCEPT})(type, ({{ socket }}) => socket.close())"


@asynccontextmanager
async def _delay_response(
    context: ScenarioContext, command: str
) -> AsyncIterator[None]:
    """Withhold the response to `command` from the panel until the block exits."""
    await context.panel.page.evaluate(_DELAY_RESPONSE, command)
    yield
    await context.panel.page.evaluate("release()")


async def _write_address(context: ScenarioContext, meter: ALD1, address: int) -> None:
    panel = context.panel
    await panel.choose_row_action(panel.find_row(meter.id), "address.title")
    await panel.find_field("address.new").fill(str(address))
    await panel.find_control("button", "address.yes").click()


async def cancel_address(context: ScenarioContext) -> None:
    """Check that Cancel works before the write begins, and is disabled during it."""
    panel, page, meter = context.panel, context.panel.page, ALD1("19405001", 1)
    cancel = panel.find_control("button", "cancel")
    async with context.add_temporary_bus(meter):
        await context.wait_for_device(meter)
        await panel.open()
        await panel.choose_row_action(panel.find_row(meter.id), "address.title")
        await panel.find_field("address.new").fill("20")
        await cancel.click()
        await expect(panel.dialog).to_be_hidden()

        async with _delay_response(context, "call_service"):
            require(meter.address == 1, "no write after Cancel")
            await _write_address(context, meter, 21)
            await panel.wait_for_text("address.writing", panel.dialog)
            await expect(cancel).to_be_disabled()
            await cancel.click(force=True)
            await page.mouse.click(300, 800)
            for _ in range(3):
                await page.keyboard.press("Escape")
            await panel.take_screenshots("address-writing")
            await expect(panel.dialog).to_be_visible()
        await panel.wait_for_message("address.done")
        await expect(panel.dialog).to_be_hidden()
        require(meter.address == 21, "the address that the message names")

        await page.goto("/config/repairs")
        await page.locator("ha-sidebar #sidebar-panel-mbus").click()
        async with _delay_response(context, "call_service"):
            await _write_address(context, meter, 22)
            await page.go_back()
            await panel.wait_for_message("address.writing")
        await panel.wait_for_message("address.done")
        require(meter.address == 22, "the write to continue after Back")

        await panel.open()
        await page.evaluate(_DISCONNECT, "call_service")
        await _write_address(context, meter, 23)
        await panel.wait_for_text("unconfirmed", panel.dialog)

        async def is_written() -> bool:
            return meter.address == 23

        await wait_until(is_written, "the write to outlast the browser's connection")


async def leave_while_saving(context: ScenarioContext) -> None:
    """Check that a save reports its outcome after the user has left the view."""
    panel, meter = context.panel, WaterMeter("63019001", 1)
    async with context.add_temporary_bus(meter) as (_, entry_id):
        await context.wait_for_device(meter)
        await panel.open("list")
        await panel.find_field("bus").select_option(entry_id)
        await panel.find_field("list.text").fill(
            f"ID,Name\n{meter.id},Pond\n63019002,Well"
        )
        await panel.find_control("button", "list.preview").click()
        await panel.wait_for_text("list.not_found")
        async with _delay_response(context, "mbus/list/set"):
            await panel.find_control("button", "list.apply").click()
            await panel.page.go_back()
            await panel.find_row("Pond").wait_for()
        await panel.wait_for_message("list.applied_partly")

        before = await fetch_preferences(context.client)
        await panel.find_control("link", "tab.energy").click()
        await panel.find_row("Pond").wait_for()
        await panel.find_control("button", "energy.clear").click()
        await expect(panel.find_control("button", "energy.yes")).to_be_disabled()
        await (
            panel.find_row("Pond").get_by_role("combobox").select_option("water_device")
        )
        async with _delay_response(context, "mbus/energy/save"):
            await panel.find_control("button", "energy.yes").click()
            await expect(panel.find_control("button", "energy.clear")).to_be_disabled()
            await panel.page.go_back()
        await panel.wait_for_message("energy.done")
        saved = await fetch_preferences(context.client)
        statistic_ids = [device["stat_consumption"] for device in saved["devices"]]
        volume = (await context.wait_for_device(meter)).readings["volume"]
        require(volume.entity_id in statistic_ids, "the meter to be saved")
        await context.client.send_command("energy/save_prefs", **before)
