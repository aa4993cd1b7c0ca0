"""Scenarios: a tenant's printed statement, and the README's image."""

from datetime import date
from decimal import Decimal
import re

from playwright.async_api import expect

from simulator import ALE3Bidirectional, HeatMeter, WaterMeter
from tools.demo.meter_list import format_meter_list

from .billing import count_printed_pages
from .context import ScenarioContext
from .frontend_page import require

_FLAT, _BUILDING, _DUPLICATE_NAME = "Flat 2", "Lindenstraße 12", "Cold water"


async def print_tenant_statement(context: ScenarioContext) -> None:
    """Print a flat with three meters and solar shares, for a tenant who moved in."""
    panel, today = context.panel, date.today()
    heat_id = context.get_meter(HeatMeter).id
    meters = context.list_connected_meters()
    await _apply_list(context, format_meter_list(meters))
    await _apply_list(context, f"ID;Area;Valid from\n{heat_id};{_FLAT};2020-01-01")
    await panel.open("statement")
    await panel.find_field("period").select_option("last_year")
    await panel.find_field("column.area").select_option(label=_FLAT)
    await panel.find_field("statement.building").press("ControlOrMeta+a")
    await panel.page.keyboard.type(_BUILDING)
    await expect(panel.root.locator(".letterhead")).to_contain_text(_BUILDING)
    await panel.wait_for_text("statement.title")
    await panel.wait_for_text("statement.issued")
    await _check_page(context, "year", bar_count=12)
    await expect(panel.root.locator("rect.solar")).to_have_count(12)
    await panel.take_screenshots("tenant")
    await context.frontend.save_manual_image("statement", panel.root, height=928)

    await panel.type_date("period.start", date(today.year - 1, 3, 3))
    await _check_page(context, "moved-in", bar_count=10)
    await panel.wait_for_text("chart.partial.month")
    await expect(panel.root.locator("figure").first.locator(".partial")).to_have_count(
        1
    )

    await panel.find_control("checkbox", "statement.comparison").press("Space")
    await _check_page(context, "comparison", bar_count=10, previous_bar_count=10)
    # The demo has two years of readings, so the year before this period has none.
    await panel.type_date("period.start", date(today.year - 2, 3, 3))
    await _check_page(context, "unknown", bar_count=22, previous_bar_count=22)
    await panel.wait_for_text("chart.unknown")
    await _check_duplicate_names(context)
    await _apply_list(context, f"ID;Area;Valid from\n{heat_id};Basement;2020-01-01")
    await _apply_list(context, format_meter_list(meters))


async def show_import_and_export(context: ScenarioContext) -> None:
    """Save the grid meter's device page, with its import and export, as an image."""
    frontend = context.frontend
    device = await context.open_device(context.get_meter(ALE3Bidirectional))
    for key in ("energy_import", "energy_export"):
        await frontend.find_text(device.readings[key].name, exact=True).wait_for()
    page = frontend.page.locator("ha-config-device-page")
    await frontend.save_manual_image("panel", page, 720)


async def _apply_list(context: ScenarioContext, text: str) -> None:
    entries = await context.client.send_command("config_entries/get", domain="mbus")
    await context.client.call_action(
        "mbus",
        "set_meter_list",
        config_entry_id=entries[0]["entry_id"],
        text=text,
        apply=True,
    )


async def _check_page(
    context: ScenarioContext, name: str, *, bar_count: int, previous_bar_count: int = 0
) -> None:
    """Check that three charts add up to their subtotals, and print on one page."""
    root = context.panel.root
    await expect(root.locator("g.now")).to_have_count(3 * bar_count, timeout=60_000)
    await expect(root.locator("g.before")).to_have_count(3 * previous_bar_count)
    await context.panel.wait_for_text("statement.solar")
    subtotals = root.locator("tfoot tr:not(.detail, .remarks) .number")
    decimal = await root.page.evaluate("(0.5).toLocaleString()[1]")

    def parse_amount(text: str) -> Decimal:
        return Decimal(re.sub(rf"[^0-9{decimal}]", "", text).replace(",", ".") or 0)

    for index, subtotal in enumerate(await subtotals.all_inner_texts()):
        bars = root.locator("figure").nth(index).locator("g.now title")
        titles = await bars.all_text_contents()
        actual = sum(parse_amount(t.split(": ")[1].split(" · ")[0]) for t in titles)
        require(actual == parse_amount(subtotal), f"bars of {subtotal}, not {actual}")
    page_count = await count_printed_pages(context, f"tenant-{name}")
    require(page_count == 1, f"one page for {name}, not {page_count}")


async def _check_duplicate_names(context: ScenarioContext) -> None:
    """Check that both files give the flat of each meter with the same name."""
    panel = context.panel
    expected = {
        installed.meter.id: installed.list_entry.area
        for installed in context.list_connected_meters()
        if isinstance(installed.meter, WaterMeter)
        and installed.list_entry
        and installed.list_entry.main_id
    }
    lines = [f"{meter_id};{_DUPLICATE_NAME}" for meter_id in expected]
    await _apply_list(context, "\n".join(["ID;Name", *lines]))
    for view in ("statement", "readings"):
        await panel.open(view)
        await panel.find_row(_DUPLICATE_NAME).wait_for()
        async for (headings, *rows), _ in panel.iter_csv_downloads():
            id_index, area_index = (
                headings.index(panel.translations[f"column.{key}"])
                for key in ("id", "area")
            )
            actual = {
                row[id_index].strip('="'): row[area_index]
                for row in rows
                if _DUPLICATE_NAME in row
            }
            # Other scenarios may have left further meters with this name.
            has_areas = expected.items() <= actual.items()
            require(has_areas, f"{expected} in the {view} file, not {actual}")
