"""Scenarios: importing the meter list, and each flat's statement."""

from datetime import date, timedelta
from decimal import Decimal
import re

from simulator import ALE3Bidirectional, DeltaMeter, WaterMeter
from tools.demo.building import MAIN_WATER, InstalledMeter, MeterListEntry
from tools.demo.devices import read_all
from tools.demo.history import get_last_month
from tools.demo.meter_list import format_meter_list
from tools.demo.solar import list_increases

from .context import ScenarioContext
from .frontend_page import require

_KEY = "00112233445566778899AABBCCDDEEFF"
_STORAGE = "JSON.stringify([location.href, localStorage, sessionStorage])"
_LATE_METER_ENTRY = MeterListEntry("Küche", "Studio")


async def check_list_rejection(context: ScenarioContext) -> None:
    """Check that duplicate IDs, workbooks and huge files are rejected; no key leaks."""
    panel = context.panel
    await panel.open("list")
    await panel.find_field("list.text").fill(
        f"ID;Name;Key\n{MAIN_WATER};One;{_KEY}\n{MAIN_WATER};Two;\n6.30E+07;Three;"
    )
    await panel.find_control("button", "list.preview").click()
    await panel.wait_for_text("list.refused")
    await panel.wait_for_text("list.line")
    await panel.take_screenshots("list-refused")
    require(
        not await panel.find_control("button", "list.apply").count(), "no Apply button"
    )
    browser_storage = await panel.page.evaluate(_STORAGE)
    actual = await panel.root.locator(".card").last.inner_text()
    require(_KEY not in browser_storage + actual, "the key to stay in the text area")
    for content, key in ((b"PK\3\4", "workbook"), (b"1" * 2_000_000, "too_large")):
        await _open_file(context, content)
        await panel.wait_for_text(f"list.{key}")


async def check_list_import(context: ScenarioContext) -> None:
    """Import the list in each encoding, add a missing meter, and apply the list."""
    panel, late_meter = (
        context.panel,
        InstalledMeter(WaterMeter("63015999", 0), None, list_entry=_LATE_METER_ENTRY),
    )
    text = format_meter_list([*context.list_connected_meters(), late_meter])
    await panel.open("list")
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"):
        await panel.find_field("list.text").clear()
        await _open_file(context, text.encode(encoding))
        await panel.wait_for_text("list.not_found")
        loaded_text = await panel.find_field("list.text").input_value()
        require(
            loaded_text == text,
            f"the list in {encoding} to be read, not {loaded_text!r}",
        )
    await context.frontend.save_manual_image("meter-list", panel.root, height=640)
    await panel.take_screenshots("list")
    context.bus.meters.append(late_meter.meter)
    context.building.append(late_meter)
    await panel.root.get_by_role("button", name=late_meter.meter.id).click()
    await panel.find_row(_LATE_METER_ENTRY.area).wait_for()
    await context.wait_for_device(late_meter.meter)

    await panel.find_field("list.text").fill(f"{text}\n")
    apply = panel.find_control("button", "list.apply")
    require(not await apply.count(), "an edit to clear the preview")
    await panel.find_control("button", "list.preview").click()
    await apply.click()
    await panel.wait_for_text("list.applied", panel.root)
    require(not await panel.find_field("list.text").input_value(), "an empty text area")

    await _open_file(context, (await panel.download("list.download")).encode())
    await panel.root.get_by_text(
        panel.translations["list.changes"].format(count=0)
    ).wait_for()
    # A reload clears the failed readouts that earlier scenarios caused.
    entry_id = await panel.find_field("bus").input_value()
    await context.client.send_request(
        "POST", f"config/config_entries/entry/{entry_id}/reload"
    )
    await read_all(context.client)
    await panel.find_control("link", "tab.meters").click()
    await panel.wait_for_text("calibration.due")
    await panel.wait_for_text("behind")
    await panel.take_screenshots("flats")
    await panel.find_field("search").fill(_LATE_METER_ENTRY.area)
    require(await panel.rows.count() == 1, "the search to find a meter by its area")


async def check_dated_changes(context: ScenarioContext) -> None:
    """Check the dates in a list's preview, and a moved meter's rows in both areas."""
    panel, meter = context.panel, DeltaMeter("00471203", 1)
    today = date.today()
    grid_meter = ALE3Bidirectional("19400299", 2)
    async with context.add_temporary_bus(meter, grid_meter) as (_, entry_id):
        await context.wait_for_device(meter)
        await context.wait_for_device(grid_meter)
        await context.client.call_action(
            "mbus",
            "set_meter_list",
            config_entry_id=entry_id,
            text=f"ID;Area;Role;Main meter\n{grid_meter.id};Shop;Grid\n"
            f"{meter.id};;;{grid_meter.id}",
            apply=True,
        )
        for cells, day, key in (
            ("Shop;200/5;PV", "", "whole_past"),
            ("Bakery;;Consumption", today, "field.role"),
            ("Bakery;;", today - timedelta(days=1), "redated"),
        ):
            await panel.open("list")
            await panel.find_field("bus").select_option(entry_id)
            await panel.find_field("list.text").fill(
                f"ID;Area;Ratio;Role;Valid from\n{meter.id};{cells};{day}"
            )
            await panel.find_control("button", "list.preview").click()
            await panel.wait_for_text(f"list.{key}", panel.rows)
            await panel.take_screenshots(f"list-{key}")
            await panel.find_control("button", "list.apply").click()
            await panel.wait_for_text("list.applied", panel.root)
        await panel.open("statement")
        await panel.find_field("period.end").fill(str(today))
        await panel.find_field("column.area").select_option(label="Bakery")
        await panel.wait_for_text("statement.days")
        await panel.take_screenshots("statement-moved")
        await panel.find_field("column.area").select_option(label="Shop")
        await panel.wait_for_text("statement.role")
        await panel.wait_for_text("statement.production", panel.rows)
        await panel.take_screenshots("statement-grid")


async def erase_deleted_meter(context: ScenarioContext) -> None:
    """Delete a meter, cancel the erasure of its readings, and then confirm it."""
    panel, meter = context.panel, WaterMeter("63015998", 1)
    async with context.add_temporary_bus(meter):
        await context.wait_for_device(meter)
        await panel.open()
        await context.remove(meter)
        row = panel.root.locator(".deleted tbody tr", has_text=meter.id)
        await panel.find_control("button", "deleted.erase", row).click()
        await panel.take_screenshots("erase")
        await panel.find_control("button", "cancel").click()
        await row.scroll_into_view_if_needed()
        await panel.take_screenshots("deleted")
        await panel.find_control("button", "deleted.erase", row).click()
        await panel.find_control("button", "erase.yes", panel.dialog).click()
        await panel.wait_for_message("erase.done")
        await row.wait_for(state="detached")


async def check_statement(context: ScenarioContext) -> None:
    """Check that the displayed and downloaded consumption matches the simulator."""
    panel, today = context.panel, date.today()
    await panel.open("statement")
    await panel.wait_for_text("statement.mains")
    await panel.take_screenshots("statement")
    await panel.take_inverse_theme_screenshots("statement")
    time_text = (
        await panel.find_row(MAIN_WATER).locator(".number small").first.inner_text()
    )
    require(":" not in time_text, f"a stored value's date alone, not {time_text}")
    await _check_consumption(context, *get_last_month())
    await panel.find_field("period").select_option("last_year")
    await panel.find_control("checkbox", "statement.tariffs").check()
    await panel.page.reload()
    await panel.root.locator(".tariff").first.wait_for()
    await _check_consumption(
        context, date(today.year - 1, 1, 1), date(today.year - 1, 12, 31)
    )
    await panel.find_field("period.start").fill(str(today))
    await panel.wait_for_text("period.bad_order")
    await panel.find_field("period.end").fill(str(today + timedelta(days=1)))
    await panel.wait_for_text("remark.unfinished")
    await panel.find_field("period").select_option("last_month")
    await panel.find_control("checkbox", "statement.tariffs").uncheck()


async def check_statement_printing(context: ScenarioContext) -> None:
    """Check that each area prints on one page, and that one flat can print alone."""
    panel, page = context.panel, context.panel.page
    await panel.open("statement")
    await page.emulate_media(color_scheme="dark")
    await panel.wait_for_text("statement.mains")
    await page.evaluate("() => { window.print = () => { window.printed = true } }")
    await panel.find_control("button", "statement.print").click()
    require(await page.evaluate("window.printed"), "the button to print")
    card_count = await panel.root.locator(".card").count()
    require(
        await count_printed_pages(context, "statement") == card_count,
        f"{card_count} printed pages",
    )
    await panel.find_field("column.area").select_option(label="Flat 2")
    require(await count_printed_pages(context, "flat") == 1, "one page for one flat")
    name = (await panel.save("csv.download")).suggested_filename
    require("_Flat-2_" in name, f"the flat in the file's name, not {name}")
    await page.emulate_media(color_scheme="light")
    await panel.find_field("column.area").select_option("")


async def _open_file(context: ScenarioContext, content: bytes) -> None:
    async with context.panel.page.expect_file_chooser() as chooser:
        await context.panel.find_control("button", "list.open").click()
    file = await chooser.value
    await file.set_files({"name": "list", "mimeType": "text/csv", "buffer": content})


def _get_expected_consumption(
    context: ScenarioContext, start: date, end: date
) -> dict[str, Decimal]:
    """Return the water and grid consumption from `start` to `end`, by meter ID."""
    consumption = {}
    for installed in context.building:
        meter = installed.meter
        if isinstance(meter, ALE3Bidirectional):
            consumption[meter.id] = sum(
                list_increases(installed, start, end), Decimal(0)
            )
        elif isinstance(meter, WaterMeter) and meter.months:
            consumption[meter.id] = (
                meter.months[end] - meter.months[start - timedelta(days=1)]
            )
    return consumption


async def _check_consumption(context: ScenarioContext, start: date, end: date) -> None:
    panel, expected_by_id = (
        context.panel,
        _get_expected_consumption(context, start, end),
    )
    resolutions = {
        installed.meter.id: installed.resolution for installed in context.building
    }
    flats = [
        i.meter.id
        for i in context.building
        if i.list_entry and i.list_entry.main_id == MAIN_WATER
    ]
    remainder = expected_by_id[MAIN_WATER] - sum(
        expected_by_id[meter_id] for meter_id in flats
    )
    for meter_id in (*flats, MAIN_WATER):
        text = await panel.find_row(meter_id).locator(".number span").last.inner_text()
        litres = Decimal(re.sub(r"[^0-9]", "", text))
        is_correct = abs(litres - 1000 * expected_by_id[meter_id]) <= 1
        require(
            is_correct, f"{expected_by_id[meter_id]:.3f} m³ for {meter_id}, not {text}"
        )
    async for rows, decimal in panel.iter_csv_downloads():
        csv_values = [
            (row[2], row[9], Decimal(row[7].replace(decimal, ".")))
            for row in rows[1:]
            if row[7] and (row[8] == "m³" or row[9])
        ]
        require(rows[1][:2] == [str(start), str(end)], f"the period, not {rows[1]}")
        end_time = next(row[16] for row in rows if row[9] == f'="{MAIN_WATER}"')
        require(end_time == str(end), f"a stored value's date alone, not {end_time}")
        for meter_id, expected_amount in expected_by_id.items():
            found = [
                consumption
                for _, cell, consumption in csv_values
                if cell == f'="{meter_id}"'
            ]
            is_correct = any(
                abs(consumption - expected_amount) <= resolutions[meter_id]
                for consumption in found
            )
            require(
                is_correct,
                f"{expected_amount:.3f} for {meter_id} in the file, not {found}",
            )
        remainder_label = panel.translations["statement.remainder"]
        (actual_remainder,) = (
            consumption
            for kind, _, consumption in csv_values
            if kind == remainder_label
        )
        is_correct = abs(actual_remainder - remainder) <= resolutions[MAIN_WATER] * (
            len(flats) + 1
        )
        require(
            is_correct and actual_remainder > 0,
            f"a remainder of {remainder:.3f}, not {actual_remainder}",
        )


async def count_printed_pages(context: ScenarioContext, name: str) -> int:
    """Print the page to the PDF file `name`; return its page count."""
    path = context.instance.directory / f"screenshots/{name}.pdf"
    pdf = await context.panel.page.pdf(path=path, format="A4")
    print(path, flush=True)
    return len(re.findall(rb"/Type /Page\b", pdf))
