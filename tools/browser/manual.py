"""Scenarios: the manual's remaining tasks, each with its image."""

from decimal import Decimal
import re

from simulator import ALD1, Meter, Replay, WaterMeter
from simulator.frames import build_response
from tools.instance import wait_until

from .context import ScenarioContext
from .frontend_page import require
from .meter_dialogs import METER, open_menu, open_section

# A Kamstrup water meter with 312.456 m³, and the flag for a leak.
_LEAKING = "27 41 86 76 2D 2C 1B 16 00 00 00 00  04 13 88 C4 04 00  02 FF 20 04 00"
# An electricity meter with 1,234 kWh, and 2304 under a manufacturer-specific VIF.
_UNKNOWN = "15 08 47 20 2D 4D 01 02 00 00 00 00  04 06 D2 04 00 00  02 FF 21 00 09"
# An electricity meter with 1,234 kWh and 100 W.
_SECONDARY_POWER = "16 08 47 20 2D 4D 01 02 00 00 00 00  04 06 D2 04 00 00  01 2B 64"


async def _set_interval(
    context: ScenarioContext, entry_id: str, meter: Meter, seconds: int
) -> None:
    text = f"ID,Interval\n{meter.id},{seconds}"
    await context.client.send_command(
        "mbus/list/set", config_entry_id=entry_id, text=text, apply=True
    )


async def check_meter_warnings(context: ScenarioContext) -> None:
    """Check that a leaking and an unresponsive meter are listed first."""
    panel, silent = context.panel, context.get_meter(WaterMeter)
    leaking = Replay([build_response(20, 0x72, bytes.fromhex(_LEAKING))])
    (config_entry,) = await context.client.send_command(
        "config_entries/get", domain="mbus"
    )
    entry_id = config_entry["entry_id"]
    context.bus.meters.append(leaking)
    await context.client.send_command(
        "mbus/list/add", config_entry_id=entry_id, meter_id=leaking.id
    )
    await context.rename((await context.wait_for_device(leaking)).id, "Garden water")
    await panel.open()
    silent.silent = True
    # A meter counts as silent only after several intervals.
    await _set_interval(context, entry_id, silent, 5)
    await panel.wait_for_text("state.lost", panel.rows.first)
    await panel.wait_for_text("state.faulty", panel.rows.nth(1))
    require(leaking.id in await panel.rows.nth(1).inner_text(), "the leak to be second")
    await context.frontend.save_manual_image("warned", panel.root, height=520)

    silent.silent = False
    await _set_interval(context, entry_id, silent, 900)
    device_id = (await context.wait_for_device(silent)).id
    await context.client.call_action("mbus", "read_meter", device_id=device_id)
    await context.remove(leaking)
    context.bus.meters.remove(leaking)


async def replace_meter(context: ScenarioContext) -> None:
    """Replace a meter with both readings; the total includes both unread amounts."""
    frontend, old, new = context.frontend, ALD1("19403310", 1), ALD1("19408852", 1)
    old.totals, new.totals = {1: Decimal("1234.56")}, {1: Decimal("0.62")}
    new.partials = dict(new.totals)
    async with context.add_temporary_bus(old) as (bus, _):
        entity_id = (await context.wait_for_device(old)).readings["energy"].entity_id
        await open_menu(context, old, "replace")
        await frontend.wait_for_text(f"{METER}.step.replace.description")
        await frontend.submit()
        await frontend.wait_for_text(f"{METER}.error.same_meter")
        bus.meters[:] = [new]
        await frontend.submit()
        form = f"{METER}.step.confirm_replace.data"
        await frontend.type_text(f"{form}.final_reading", "1235.06")
        await frontend.type_text(f"{form}.first_reading", "0.12")
        await frontend.save_manual_image("replace")
        await frontend.type_text(f"{form}.first_reading", "12")
        await frontend.submit()
        await frontend.wait_for_text("selector.label.options.meter_with_id", id=new.id)
        await frontend.take_screenshot("first-reading-does-not-fit")
        await frontend.type_text(f"{form}.first_reading", "0.12")
        await frontend.submit()
        await frontend.wait_for_text(f"{METER}.abort.replaced")

        async def has_expected_total() -> bool:
            state = (await context.client.get_states())[entity_id]["state"]
            return bool(state == "1235.56")

        await wait_until(has_expected_total, "0.5 kWh more from each of the two meters")


async def explain_value(context: ScenarioContext) -> None:
    """Define a manufacturer-specific record as a voltage, and check its sensor."""
    frontend, meter = (
        context.frontend,
        Replay([build_response(1, 0x72, bytes.fromhex(_UNKNOWN))]),
    )
    async with context.add_temporary_bus(meter):
        await context.wait_for_device(meter)
        await open_menu(context, meter, "explain")
        await frontend.select(f"{METER}.step.explain.data.value", "304")
        await frontend.submit()
        form = f"{METER}.step.meaning.data"
        voltage = await frontend.translate("selector.quantity.options.voltage")
        await frontend.select(f"{form}.quantity", voltage, exact=True)
        await frontend.type_text(f"{form}.factor", "0.1")
        await frontend.save_manual_image("explain")
        await frontend.submit()
        await frontend.find_text(re.compile(r": 230[.,]4 V$")).wait_for()
        await frontend.choose(
            await frontend.translate(f"{METER}.step.result.menu_options.keep")
        )
        await frontend.page.locator("step-flow-abort").wait_for()

        async def has_voltage_sensor() -> bool:
            readings = (await context.wait_for_device(meter)).readings.values()
            return any(
                (reading.state, reading.unit) == ("230.4", "V") for reading in readings
            )

        await wait_until(has_voltage_sensor, "a sensor with 230.4 V", 90)
    await _check_preview_with_ratio(context)


async def _check_preview_with_ratio(context: ScenarioContext) -> None:
    """Check that the preview has the display's 100 W, and 4,000 W in a note."""
    frontend = context.frontend
    meter = Replay([build_response(1, 0x72, bytes.fromhex(_SECONDARY_POWER))])
    async with context.add_temporary_bus(meter):
        await context.wait_for_device(meter)
        await open_menu(context, meter, "settings")
        section = await open_section(context, "transformers")
        await frontend.type_text(f"{section}.current_ratio", "200/5")
        await frontend.submit()
        await frontend.page.locator("step-flow-abort").wait_for()
        await open_menu(context, meter, "explain")
        await frontend.select(f"{METER}.step.explain.data.value", "100 W")
        await frontend.submit()
        await (
            await frontend.find_field(f"{METER}.step.meaning.data.factor")
        ).wait_for()
        await frontend.submit()
        await frontend.wait_for_text(
            "selector.label.options.with_ratio", ratio="40", value="4000 W"
        )
        await frontend.page.locator("strong", has_text=": 100 W").wait_for()
        await frontend.take_screenshot("preview-with-ratio")
