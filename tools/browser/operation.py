"""Scenarios: a device page, a partial counter, a repair, the energy dashboard."""

from datetime import date, datetime, time, timedelta
from decimal import Decimal
import re

from simulator import ALD1, ALE3, ALE3Bidirectional, DeltaMeter, HeatMeter
from tools.instance import wait_until

from .context import ScenarioContext
from .frontend_page import require

_REPAIR = "issues.other_meter.fix_flow.step.init"


async def open_devices(context: ScenarioContext) -> None:
    """Check that each meter's device page shows all of its sensors."""
    frontend = context.frontend
    for name, meter in (
        ("device-delta-meter", context.get_meter(DeltaMeter)),
        ("device-two-way", context.get_meter(ALE3Bidirectional)),
        ("device-heat", context.get_meter(HeatMeter)),
    ):
        device = await context.open_device(meter)
        for reading in device.readings.values():
            await frontend.find_text(reading.name, exact=True).wait_for()
        await frontend.take_screenshot(name)
    await frontend.save_manual_image(
        "device", frontend.page.locator("ha-config-device-page"), 1000
    )


async def reset_partial_counter(context: ScenarioContext) -> None:
    """Enable and press the reset button; check that it clears only one register."""
    frontend, page, meter = (
        context.frontend,
        context.frontend.page,
        context.get_meter(ALE3),
    )
    device = await context.open_device(meter)
    entities = await context.client.send_command("config/entity_registry/list")
    (button,) = (
        entity
        for entity in entities
        if entity["device_id"] == device.id
        and entity["unique_id"].endswith("reset_partial_energy_tariff_1")
    )
    name = button["original_name"]
    cards = page.locator("ha-device-entities-card")
    await cards.locator("button.show-more").first.click()
    await frontend.find_text(name).wait_for()
    await frontend.take_screenshot("reset-disabled")
    await frontend.choose(name, exact=False)
    await frontend.press("ui.dialogs.more_info_control.settings")
    await frontend.press("ui.dialogs.entity_registry.editor.enable_entity")
    await frontend.press("ui.common.ok")

    async def is_enabled() -> bool:
        # Until the reload, the registry stands in for it as unavailable.
        state = (await context.client.get_states()).get(button["entity_id"], {})
        return state.get("state") == "unknown"

    await wait_until(is_enabled, "Home Assistant to reload the bus", 90)
    await context.open_device(meter)
    total, other_partial = meter.totals[1], meter.partials[2]
    require(meter.partials[1] > 1, "a partial counter that has counted")
    row = page.locator("hui-button-entity-row", has_text=name)
    await row.locator("ha-button").click()

    async def is_partial_reset() -> bool:
        reading = (await context.wait_for_device(meter)).readings[
            "partial_energy_tariff_1"
        ]
        return reading.state[0].isdigit() and Decimal(reading.state) < 1

    await wait_until(is_partial_reset, "the partial counter to show zero")
    require(meter.partials[1] < 1, "the meter's own partial counter to be reset")
    require(meter.totals[1] >= total, "the total to be untouched")
    require(
        meter.partials[2] == other_partial, "the other partial counter to be untouched"
    )
    await page.mouse.wheel(0, -600)
    await frontend.take_screenshot("reset-done")


async def repair_other_meter(context: ScenarioContext) -> None:
    """Replace a meter through the repair; check that its total is continuous."""
    frontend, old = context.frontend, context.get_meter(ALD1)
    before = (await context.wait_for_device(old)).readings["energy"]
    new = ALD1("19407719", old.address, moving=True)
    new.totals, new.partials = {1: Decimal("0.12")}, {1: Decimal("0.12")}
    context.bus.meters[context.bus.meters.index(old)] = new
    await frontend.page.goto("/config/repairs")
    await frontend.find_text(old.id).wait_for(timeout=120_000)
    await frontend.take_screenshot("repairs")
    await frontend.choose(old.id, exact=False)
    await frontend.find_text(new.id).wait_for()
    await frontend.save_manual_image("repair")
    await frontend.choose(await frontend.translate(f"{_REPAIR}.menu_options.replace"))
    await context.wait_for_device(new)

    async def get_energy_state() -> str | None:
        after = (await context.client.get_states())[before.entity_id]["state"]
        return str(after) if after[0].isdigit() else None

    increase = Decimal(await wait_until(get_energy_state, "the old sensor")) - Decimal(
        before.state
    )
    require(0 <= increase < 1, f"a continuous total, but it changed by {increase} kWh")
    issues = (await context.client.send_command("repairs/list_issues"))["issues"]
    require(all(i["domain"] != "mbus" for i in issues), "the repair to be gone")
    await frontend.take_screenshot("repair-done")
    await context.open_device(new)
    await frontend.find_text(new.id).wait_for()
    await frontend.take_screenshot("device-replaced")


async def check_energy_dashboard(context: ScenarioContext) -> None:
    """Check that yesterday's import and export match the simulated load."""
    frontend, page = context.frontend, context.frontend.page
    await page.goto("/energy/electricity")
    await frontend.press("ui.panel.lovelace.components.energy_period_selector.previous")
    today = datetime.combine(date.today(), time())
    expected_energy = context.get_meter(ALE3Bidirectional).get_energy_between(
        (today - timedelta(days=1)).timestamp(), today.timestamp()
    )
    cells = page.locator("hui-energy-sources-table-card td").filter(has_text="kWh")

    async def has_both_totals() -> bool:
        actual = [_parse_number(text) for text in await cells.all_inner_texts()]
        return all(
            any(abs(value - expected) < Decimal("0.1") for value in actual)
            for expected in (expected_energy[1], -expected_energy[2])
        )

    require(min(expected_energy.values()) > 1, "a day with both import and export")
    await wait_until(
        has_both_totals,
        f"import {expected_energy[1]:.2f} and export {expected_energy[2]:.2f} kWh",
    )
    await frontend.save_manual_image(
        "energy", page.locator("ha-panel-energy hui-root"), height=768
    )
    for view in ("overview", "water", "now"):
        await page.goto(f"/energy/{view}")
        await page.locator("ha-card").first.wait_for()
        await frontend.take_screenshot(f"energy-{view}")


def _parse_number(text: str) -> Decimal:
    """Return the number in `text`: below 1000, with a decimal point or comma."""
    return Decimal(re.sub(r"[^-\d.]", "", text.replace(",", ".")))
