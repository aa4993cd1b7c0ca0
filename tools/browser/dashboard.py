"""Scenario: adding all meters to the energy dashboard in one step."""

from collections import Counter
from typing import Any

from playwright.async_api import Locator

from simulator import (
    ALE3,
    AWD3,
    ALE3Bidirectional,
    DeltaMeter,
    HeatMeter,
    RegisterMeter,
    WaterMeter,
)
from tools.demo.devices import fetch_devices
from tools.instance import Client

from .context import ScenarioContext
from .frontend_page import require

_IS_TRUNCATED = "label => label.scrollWidth > label.clientWidth"
_SECTIONS = ("sources", "devices")


async def fetch_preferences(client: Client) -> dict[str, Any]:
    """Return the dashboard's sources and devices, without the deprecated keys."""
    preferences = await client.send_command("energy/get_prefs")
    return {section: preferences[section] for section in _SECTIONS}


async def check_energy_view(context: ScenarioContext) -> None:
    """Fill an empty dashboard: edit the proposal, resolve a conflict, and save."""
    panel, client = context.panel, context.client
    grid, heat = context.get_meter(ALE3Bidirectional), context.get_meter(HeatMeter)
    empty: dict[str, Any] = {section: [] for section in _SECTIONS}
    await client.send_command("energy/save_prefs", **empty)
    await panel.open()
    await panel.choose_row_action(panel.find_row(grid.id), "energy.title")
    await panel.root.locator("tr[aria-current] select:focus").wait_for()
    proposed = await (await find_role_selector(context, grid)).input_value()
    require(proposed == "grid", f"the two-way meter as the grid, not as {proposed}")

    for model in (ALE3, DeltaMeter):
        await (
            await find_role_selector(context, context.get_meter(model))
        ).select_option("home")
    await panel.wait_for_text("energy.conflicts")
    await panel.take_screenshots("energy-conflict")
    require(await panel.find_control("button", "energy.yes").is_disabled(), "no saving")
    await (
        await find_role_selector(context, context.get_meter(DeltaMeter))
    ).select_option("device")
    await (await find_role_selector(context, context.get_meter(ALE3))).select_option(
        "device"
    )
    await (await find_role_selector(context, context.get_meter(AWD3))).select_option(
        "solar"
    )
    await panel.root.get_by_role("alert").first.wait_for(state="hidden")
    await panel.root.locator("main").evaluate("main => main.scrollTo(0, 0)")
    await context.frontend.save_manual_image("energy-plan", panel.root, height=760)
    await panel.take_screenshots("energy")

    await (await find_role_selector(context, context.get_meter(ALE3))).select_option(
        "home"
    )
    await (await find_role_selector(context, heat)).select_option("heat_device")
    require(await fetch_preferences(client) == empty, "no change yet")
    # As long as a default name, which is too long for the legend.
    device_id = (await context.wait_for_device(grid)).id
    await context.rename(device_id, f"Saia-Burgess ALE3 {grid.id}")
    await panel.find_control("button", "energy.yes").click()
    await panel.wait_for_text("energy.done")
    await panel.wait_for_text("energy.state.there")
    await context.rename(device_id, None)
    await _check_preferences(context, await fetch_preferences(client))
    await _check_legend(context)


async def find_role_selector(context: ScenarioContext, meter: RegisterMeter) -> Locator:
    """Return the drop-down list with the dashboard use of `meter`."""
    devices = await context.client.send_command("config/device_registry/list")
    device = next(info for info in devices if info["serial_number"] == meter.id)
    return context.panel.root.locator(f"select[name='{device['id']}']")


async def _check_preferences(context: ScenarioContext, saved: dict[str, Any]) -> None:
    sources = sorted(f"{s['resource']} {s['type']}" for s in saved["sources"])
    electricity = [f"electricity {name}" for name in ("home", "meter", "production")]
    require(sources == [*electricity, "water meter"], f"four sources, not {sources}")
    counts = Counter(device["resource"] for device in saved["devices"])
    flat_count = (
        sum(isinstance(installed.meter, WaterMeter) for installed in context.building)
        - 1
    )
    require(
        counts == Counter(electricity=5, water=flat_count, heat=1),
        f"2 devices, the flats and the heat, not {counts}",
    )
    devices = await fetch_devices(context.client)
    heat = next(
        d for d in devices if d.serial_number == context.get_meter(HeatMeter).id
    )
    expected = {
        "resource": "heat",
        "stat_consumption": heat.readings["energy"].entity_id,
        "stat_rate": heat.readings["power"].entity_id,
    }
    require(expected in saved["devices"], "a heat device with its power")
    await context.client.send_command("energy/save_prefs", **saved)
    reloaded = await fetch_preferences(context.client)
    require(
        reloaded == saved, "preferences that Home Assistant's schema takes unchanged"
    )


async def _check_legend(context: ScenarioContext) -> None:
    page = context.frontend.page
    await page.goto("/energy/electricity")
    await context.frontend.press(
        "ui.panel.lovelace.components.energy_period_selector.previous"
    )
    legend = page.locator("hui-energy-usage-graph-card .chart-legend .label")
    labels = legend.filter(has_text=context.get_meter(ALE3Bidirectional).id)
    await labels.nth(1).wait_for(state="attached")
    await context.frontend.take_screenshot("energy-legend")
    for label in await labels.all():
        text = await label.text_content()
        require(
            not await label.evaluate(_IS_TRUNCATED), f"the legend to show all of {text}"
        )
