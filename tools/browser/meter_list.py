"""Scenario: an installer's list with its own headers, merged cells and two houses."""

from playwright.async_api import Locator, expect

from simulator import HeatMeter, WaterMeter

from .context import ScenarioContext
from .frontend_page import require
from .panel_page import PanelPage

_LIST = """Sek.-Adr.;Zählerbezeichnung;Haus;Unit;Turnus;Geeicht
;;;;;bis
71000001;KW;Haus A;1;daily;12/30
71000002;WW;;;;47483
71000003;KW;Haus B;1
71000004;Wärme
Summe;4 Zähler"""


async def check_list_layout(context: ScenarioContext) -> None:
    """Check the detected columns, change one by keyboard, and apply the list."""
    panel = context.panel
    meters = [WaterMeter(f"7100000{number}", number) for number in (1, 2, 3)]
    heat_meter = HeatMeter("71000004", 4)
    async with context.add_temporary_bus(*meters, heat_meter) as (_, entry_id):
        await context.wait_for_device(heat_meter)
        await _preview_list(panel, entry_id, "ID;Hauptzähler\n71000004;71000001")
        await panel.wait_for_text("list.refused")

        await _preview_list(panel, entry_id, _LIST)
        await panel.wait_for_text("list.skipped")
        for header, field in {
            "Sek.-Adr.": "id",
            "Zählerbezeichnung": "name",
            "Haus": "building",
            "Unit": "area",
            "Turnus": "",
            "Geeicht bis": "calibrated_until",
        }.items():
            await expect(_find_column(panel, header)).to_have_value(field)

        # Each key press redraws the preview, which must leave the focus alone.
        select = _find_column(panel, "Turnus")
        await select.focus()
        for _ in range(6):
            await panel.page.keyboard.press("ArrowDown")
            await panel.root.locator(".card").last.locator("p").first.wait_for()
        await expect(select).to_have_value("interval")
        await panel.find_row("86400").wait_for()

        for row_count in (1, 2):
            await panel.root.get_by_role("checkbox").press("Space")
            for area in ("Haus A / 1", "Haus B / 1"):
                await expect(panel.rows.filter(has_text=area)).to_have_count(row_count)
        await panel.take_screenshots("list-layout")
        await panel.find_control("button", "list.apply").press("Enter")
        await panel.wait_for_text("list.applied", panel.root)

        exported = await panel.download("list.download")
        rows = exported.replace(",", ";")
        for expected in (
            "71000001;KW;Haus A / 1;;86400;2030-12-31",
            "71000002;WW;Haus A / 1;;900;2029-12-31",
            "71000004;Wärme;Haus B / 1;",
        ):
            require(expected in rows, f"{expected} in {exported}")


async def _preview_list(panel: PanelPage, entry_id: str, text: str) -> None:
    await panel.open("list")
    await panel.find_field("bus").select_option(entry_id)
    await panel.find_field("list.text").press_sequentially(text)
    await panel.find_control("button", "list.preview").press("Enter")


def _find_column(panel: PanelPage, header: str) -> Locator:
    label = panel.page.locator("span").get_by_text(header, exact=True)
    return panel.root.locator("label", has=label).locator("select")
