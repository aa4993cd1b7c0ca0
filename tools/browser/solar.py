"""Scenario: billing a solar building, from roles to the readings export."""

from datetime import date
from decimal import Decimal
import re

from playwright.async_api import Locator, expect

from simulator import ALD1, ALE3, AWD3, ALE3Bidirectional
from tools.demo.history import get_last_month
from tools.demo.meter_list import format_meter_list
from tools.demo.solar import ExpectedStatement, compute_last_month, list_differences

from .billing import count_printed_pages
from .context import ScenarioContext
from .dashboard import fetch_preferences, find_role_selector
from .frontend_page import require

_FLAT = "Flat 2"
_AREA_KEYS = ("consumption", "solar_consumption", "grid_consumption")


async def bill_solar_building(context: ScenarioContext) -> None:
    """Set roles and main meters, fill the dashboard, and check each area's share."""
    await _save_tariffs(context)
    await _apply_list(context, format_meter_list(context.list_connected_meters()))
    await _save_dashboard(context)
    await _correct_late_main_meter(context)
    expected = compute_last_month(context.building)
    await _check_cards(context, expected)
    await _check_printing(context)
    await _check_csv(context, expected)
    await _check_readings_export(context, expected)


async def _apply_list(context: ScenarioContext, text: str) -> None:
    panel = context.panel
    await panel.open("list")
    await panel.find_field("list.text").fill(text)
    await panel.find_control("button", "list.preview").click()
    await panel.wait_for_text("list.changes")
    # An earlier scenario may have applied the same list.
    if await panel.rows.count():
        await panel.find_control("button", "list.apply").click()
        await panel.wait_for_text("list.applied", panel.root)


async def _save_tariffs(context: ScenarioContext) -> None:
    """Save a tariff meter as the grid, check its sources, and clear the dashboard."""
    panel, client, meter = context.panel, context.client, ALE3("19401199", 1)
    await client.send_command("energy/save_prefs", sources=[], devices=[])
    async with context.add_temporary_bus(meter):
        readings = (await context.wait_for_device(meter)).readings
        await panel.open("energy")
        selector = await find_role_selector(context, meter)
        await selector.wait_for()
        await panel.find_control("button", "energy.clear").click()
        await expect(selector).to_have_value("")
        await selector.select_option("grid_tariffs")
        await panel.wait_for_text("energy.sets_role")
        await panel.take_screenshots("solar-tariffs")
        await panel.find_control("button", "energy.yes").click()
        await panel.wait_for_message("energy.done")
        sources = (await fetch_preferences(client))["sources"]
        actual = [(s["stat_energy_from"], s.get("stat_rate")) for s in sources]
        expected = [
            (readings["energy_tariff_1"].entity_id, readings["power"].entity_id),
            (readings["energy_tariff_2"].entity_id, None),
        ]
        require(actual == expected, f"the sources {expected}, not {actual}")
        await client.send_command("energy/save_prefs", sources=[], devices=[])


async def _save_dashboard(context: ScenarioContext) -> None:
    """Check that the roles are proposed on the Energy tab, and save."""
    panel = context.panel
    await panel.open("energy")
    for model, expected_use in ((ALE3Bidirectional, "grid"), (AWD3, "solar")):
        selector = await find_role_selector(context, context.get_meter(model))
        use = await selector.input_value()
        require(use == expected_use, f"{expected_use} to be proposed, not {use}")
    await panel.find_control("button", "energy.yes").click()
    await panel.wait_for_message("energy.done")


async def _correct_late_main_meter(context: ScenarioContext) -> None:
    """Set a main meter after its sub-meter was saved, and correct the dashboard."""
    panel, main = context.panel, context.get_meter(ALE3)
    submeter = next(
        i.meter for i in context.list_connected_meters() if isinstance(i.meter, ALD1)
    )
    await _apply_list(
        context, f"ID;Main meter;Valid from\n{submeter.id};{main.id};{date.today()}"
    )
    await panel.open("energy")
    button = panel.find_control("button", "energy.correct")
    await button.scroll_into_view_if_needed()
    await panel.take_screenshots("solar-mismatch")
    await button.click()
    await panel.wait_for_message("energy.corrected")
    main_id, submeter_id = [
        (await context.wait_for_device(meter)).readings["energy"].entity_id
        for meter in (main, submeter)
    ]
    devices = (await fetch_preferences(context.client))["devices"]
    saved = next(d for d in devices if d["stat_consumption"] == submeter_id)
    require(saved.get("included_in_stat") == main_id, f"{main_id} above {saved}")


def _find_card(context: ScenarioContext, title: str) -> Locator:
    heading = context.panel.page.get_by_role("heading", name=title, exact=True)
    return context.panel.root.locator(".card", has=heading)


async def _read_amounts(cells: Locator) -> list[Decimal]:
    """Return the kWh in `cells`, in the browser's number format."""
    texts = await cells.filter(has_text="kWh").all_inner_texts()
    decimal = await cells.page.evaluate("(0.5).toLocaleString()[1]")
    return [
        Decimal(re.sub(rf"[^-0-9{decimal}]", "", t).replace(",", ".")) for t in texts
    ]


async def _check_cards(context: ScenarioContext, expected: ExpectedStatement) -> None:
    panel = context.panel
    await panel.open("statement")
    balance = _find_card(context, panel.translations["statement.grid_balance"])
    await balance.scroll_into_view_if_needed()
    await panel.take_screenshots("solar-balance")
    amounts = await _read_amounts(balance.locator(".number span"))
    actual = dict(zip(expected.balance, amounts, strict=False))
    failures = list_differences("The balance", actual, expected.balance)
    for area, expected_amounts in expected.areas.items():
        amounts = await _read_amounts(
            _find_card(context, area).locator("tfoot .number")
        )
        actual = dict(zip(_AREA_KEYS, amounts, strict=False))
        failures += list_differences(area, actual, expected_amounts)
    require(not failures, f"the simulator's amounts on the screen: {failures}")
    roof_text = await _find_card(context, "Roof").locator("table").inner_text()
    require(
        panel.translations["readings.consumption"] not in roof_text,
        f"no consumption for the roof, but saw {roof_text}",
    )


async def _check_csv(context: ScenarioContext, expected: ExpectedStatement) -> None:
    translations = context.panel.translations
    async for rows, decimal in context.panel.iter_csv_downloads():
        amounts = {
            (row[2], row[3]): [
                cell.replace(decimal, ".") or None for cell in (row[7], *row[-2:])
            ]
            for row in rows
            if row[8] == "kWh" and row[-2]
        }
        remainder = amounts[translations["statement.remainder"], ""]
        keys = ("remainder", "remainder_solar")
        failures = list_differences(
            "The balance",
            dict(zip(keys, remainder, strict=False)),
            {key: expected.balance[key] for key in keys},
        )
        for area, expected_amounts in expected.areas.items():
            subtotal = amounts[translations["statement.subtotal"], area]
            actual = dict(zip(_AREA_KEYS, subtotal, strict=True))
            failures += list_differences(area, actual, expected_amounts)
        require(not failures, f"the simulator's amounts in the file: {failures}")
        kinds = [row[2] for row in rows if row[3] == "Roof"]
        require(
            kinds == [translations["statement.meter.production"]],
            f"one production row for the roof, not {kinds}",
        )


async def _check_printing(context: ScenarioContext) -> None:
    panel = context.panel
    card_count = await panel.root.locator(".card").count()
    page_count = await count_printed_pages(context, "solar")
    require(page_count == card_count, f"{card_count} printed pages, not {page_count}")
    await panel.find_field("column.area").select_option(label=_FLAT)
    await panel.take_screenshots("solar-flat")
    await panel.find_field("column.area").select_option("")


async def _check_readings_export(
    context: ScenarioContext, expected: ExpectedStatement
) -> None:
    """Check that a flat's days in the export add up to its statement."""
    panel, (start, end) = context.panel, get_last_month()
    await panel.open("readings")
    await panel.find_field("period.start").fill(str(start))
    await panel.find_field("period.end").fill(str(end))
    await panel.find_row(_FLAT).wait_for()
    await panel.take_screenshots("solar-readings")
    async for rows, decimal in panel.iter_csv_downloads():
        amounts = [
            Decimal(row[7].replace(decimal, "."))
            for row in rows
            if (row[3], row[8]) == (_FLAT, "kWh")
        ]
        total = expected.areas[_FLAT]["consumption"]
        require(
            (len(amounts), sum(amounts)) == (end.day, total),
            f"{end.day} days with {total} kWh in all, not {amounts}",
        )
