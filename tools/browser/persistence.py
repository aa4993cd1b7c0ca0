"""Scenarios: each dialog saves exactly what it reports as saved."""

import asyncio
from decimal import Decimal
import json
from typing import Any
from urllib.parse import urlsplit

from playwright.async_api import expect

from simulator import Bus, DeltaMeter, Meter, Replay, WaterMeter
from tools.instance import wait_until

from .context import INTEGRATION_PAGE, ScenarioContext
from .frontend_page import require
from .meter_dialogs import METER, open_menu, open_section

_SETTINGS = f"{METER}.step.settings.data"
_NETWORK = "config.step.network.data"
_KEY, _WRONG_KEY = "A1B2C3D4E5F60718293A4B5C6D7E8F90", "0F" * 16
# Water meter 12345678 with 1234.567 m³, encrypted in mode 5 with _KEY.
_ENCRYPTED = bytes.fromhex(
    "68 1F 1F 68 08 01 72 78 56 34 12 3A 63 01 07 2A 00 10 05"
    "A3 AB 82 91 51 4E 53 32 8D ED 68 E3 7F B5 67 A0 F8 16"
)
# Home Assistant writes a changed entry to its file a second later.
_SAVE_SECONDS = 3


async def _read_stored_bus(context: ScenarioContext, entry_id: str) -> Any:
    await asyncio.sleep(_SAVE_SECONDS)
    path = context.instance.directory / ".storage/core.config_entries"
    entries = json.loads(await asyncio.to_thread(path.read_bytes))["data"]["entries"]
    return next(entry for entry in entries if entry["entry_id"] == entry_id)


async def _read_stored_meter(context: ScenarioContext, entry_id: str) -> Any:
    """Return the stored settings of the only meter of `entry_id`."""
    (subentry,) = (await _read_stored_bus(context, entry_id))["subentries"]
    return subentry["data"]


async def _save(context: ScenarioContext) -> None:
    await context.frontend.submit()
    await context.frontend.page.locator("step-flow-abort").wait_for()


async def _submit_expecting_error(
    context: ScenarioContext, error: str, **values: str
) -> None:
    await context.frontend.submit()
    await context.frontend.wait_for_text(error, **values)
    await context.frontend.take_screenshot(error.rpartition(".")[2].replace("_", "-"))


async def _wait_for_value(
    context: ScenarioContext, meter: Meter, key: str, value: Decimal
) -> None:
    async def has_value() -> bool:
        reading = (await context.wait_for_device(meter)).readings.get(key)
        state = reading.state if reading else "unknown"
        return state[0].isdigit() and Decimal(state) == value

    await wait_until(has_value, f"{value} as the {key} of {meter.id}", 20)


async def _reconfigure(context: ScenarioContext, entry_id: str) -> None:
    frontend, texts = context.frontend, "ui.panel.config.integrations.config_entry"
    title = (await _read_stored_bus(context, entry_id))["title"]
    await frontend.page.goto(INTEGRATION_PAGE)
    row = frontend.page.locator("ha-config-entry-row", has_text=title)
    menu = await frontend.translate("ui.common.menu")
    await row.get_by_role("button", name=menu).first.click()
    await frontend.choose(await frontend.translate(f"{texts}.reconfigure"))
    network = await frontend.translate("config.step.reconfigure.menu_options.network")
    await frontend.choose(network)
    await frontend.wait_for_text("config.step.network.description")


async def switch_optical_head(context: ScenarioContext) -> None:
    """Turn "Optical head" on, and then off again."""
    async with context.add_temporary_bus(WaterMeter("63016001", 1)) as (_, entry_id):
        for is_on in (True, False):
            await _reconfigure(context, entry_id)
            switch = await context.frontend.find_switch(f"{_NETWORK}.optical")
            await expect(switch).to_have_js_property("checked", not is_on)
            await switch.click()
            await _save(context)
            options = (await _read_stored_bus(context, entry_id))["options"]
            require(("wake_up" in options) == is_on, f"on={is_on}, not {options}")


async def move_to_empty_bus(context: ScenarioContext) -> None:
    """Check that a gateway without the bus's meters is saved only after a warning."""
    async with (
        context.add_temporary_bus(WaterMeter("63016002", 1)) as (_, entry_id),
        Bus() as empty,
    ):
        old = (await _read_stored_bus(context, entry_id))["data"]["device"]
        new = await empty.serve_tcp()
        await _reconfigure(context, entry_id)
        await context.frontend.type_text(f"{_NETWORK}.port", str(urlsplit(new).port))
        await _submit_expecting_error(context, "config.error.no_meter_answers")
        device = (await _read_stored_bus(context, entry_id))["data"]["device"]
        require(device == old, f"the bus to stay at {old}, not at {device}")
        await _save(context)
        device = (await _read_stored_bus(context, entry_id))["data"]["device"]
        require(device == new, f"the bus to move to {new}, not to {device}")


async def _type_key(context: ScenarioContext, meter: Meter, key: str) -> None:
    await open_menu(context, meter, "settings")
    await context.frontend.page.locator("step-flow-form [type=password] input").fill(
        key
    )


async def check_key_with_invalid_interval(context: ScenarioContext) -> None:
    """Check that an invalid form saves nothing, and a corrected one saves the key."""
    frontend, meter = context.frontend, Replay([_ENCRYPTED])
    async with context.add_temporary_bus(meter) as (_, entry_id):
        before = await _read_stored_meter(context, entry_id)
        await _type_key(context, meter, _KEY)
        await frontend.type_text(f"{_SETTINGS}.interval", "2")
        await _submit_expecting_error(context, f"{METER}.error.interval_too_short")
        require(
            await _read_stored_meter(context, entry_id) == before, "nothing to be saved"
        )
        await frontend.type_text(f"{_SETTINGS}.interval", "60")
        await _save(context)
        await _wait_for_value(context, meter, "volume", Decimal("1234.567"))
        saved = await _read_stored_meter(context, entry_id)
        is_saved = (saved["encryption_key"], saved["interval"]) == (_KEY, 60)
        require(is_saved, "the key and the interval to be saved")


async def check_wrong_key_while_silent(context: ScenarioContext) -> None:
    """Check that an unverifiable key does not replace the valid key after a restart."""
    frontend, meter = context.frontend, Replay([_ENCRYPTED])
    async with context.add_temporary_bus(meter) as (_, entry_id):
        await _type_key(context, meter, _KEY)
        await _save(context)
        await _wait_for_value(context, meter, "volume", Decimal("1234.567"))
        meter.silent = True
        await context.restart()
        await _type_key(context, meter, _WRONG_KEY)
        await _save(context)
        await frontend.wait_for_text("selector.label.options.key_untried")
        await frontend.take_screenshot("key-untried")
        stored_key = (await _read_stored_meter(context, entry_id))["encryption_key"]
        require(stored_key == _KEY, "the right key to be kept")
        meter.silent = False
        device_id = (await context.wait_for_device(meter)).id
        await context.client.call_action("mbus", "read_meter", device_id=device_id)
        await _wait_for_value(context, meter, "volume", Decimal("1234.567"))
        stored_key = (await _read_stored_meter(context, entry_id))["encryption_key"]
        require(stored_key == _KEY, "the right key to outlast the next readout")


async def clear_address(context: ScenarioContext) -> None:
    """Clear "Look for it at address": it stays empty until the address is given."""
    frontend, meter = context.frontend, WaterMeter("63016003", 1)
    async with context.add_temporary_bus(meter) as (_, entry_id):
        device_id = (await context.wait_for_device(meter)).id
        await open_menu(context, meter, "settings")
        key = f"{await open_section(context, 'advanced')}.primary_address"
        await expect(await frontend.find_field(key)).to_have_value("1")
        await (await frontend.find_field(key)).clear()
        await _save(context)
        meter.consume("0.002")
        await context.client.call_action("mbus", "read_meter", device_id=device_id)
        await _wait_for_value(context, meter, "volume", meter.totals[1])
        address = (await _read_stored_meter(context, entry_id))["primary_address"]
        require(address is None, f"no stored address, not {address}")
        await open_menu(context, meter, "address")
        await frontend.type_text(f"{METER}.step.address.data.address", "1")
        await frontend.submit()
        await frontend.wait_for_text(f"{METER}.abort.written")
        address = (await _read_stored_meter(context, entry_id))["primary_address"]
        require(address == 1, f"the meter's own address 1, not {address}")


async def check_ratio_without_polling(context: ScenarioContext) -> None:
    """Check that a ratio applies immediately, even to a meter that is not polled."""
    frontend, meter = context.frontend, DeltaMeter("00471201", 1)
    async with context.add_temporary_bus(meter):
        await _wait_for_value(context, meter, "power", Decimal(meter.power))
        await open_menu(context, meter, "settings")
        await frontend.type_text(f"{_SETTINGS}.interval", "0")
        await _save(context)
        await open_menu(context, meter, "settings")
        section = await open_section(context, "transformers")
        await frontend.type_text(f"{section}.current_ratio", "200/5")
        await _save(context)
        await _wait_for_value(context, meter, "power", 40 * Decimal(meter.power))


async def check_ratio_applied_twice(context: ScenarioContext) -> None:
    """Check the warning before scaling energy that already includes the ratio."""
    frontend, meter = context.frontend, DeltaMeter("00471202", 1, ratio=40)
    async with context.add_temporary_bus(meter) as (_, entry_id):
        await context.wait_for_device(meter)
        await open_menu(context, meter, "settings")
        section = await open_section(context, "transformers")
        await frontend.type_text(f"{section}.current_ratio", "200/5")
        await (await frontend.find_switch(f"{section}.scale_energy")).click()
        await _submit_expecting_error(
            context, f"{METER}.error.ratio_applied_twice", typed="40"
        )
        saved = await _read_stored_meter(context, entry_id)
        require(not saved["scale_energy"], "nothing to be saved with the warning")
        await (await frontend.find_switch(f"{section}.scale_energy")).click()
        await _save(context)
        meter.consume("0.02")
        device_id = (await context.wait_for_device(meter)).id
        await context.client.call_action("mbus", "read_meter", device_id=device_id)
        await _wait_for_value(
            context, meter, "energy", sum(meter.totals.values(), Decimal(0))
        )
