"""Scenarios: each view of the panel."""

import asyncio
from datetime import date, timedelta
from decimal import Decimal

from playwright.async_api import expect

from simulator import (
    ALE3,
    ALE3Bidirectional,
    DeltaMeter,
    Fault,
    HeatMeter,
    Replay,
    WaterMeter,
    load_meters,
)
from simulator.frames import build_response
from tools.demo.console import print_progress
from tools.demo.devices import fetch_devices
from tools.demo.history import get_register_at_end_of_day
from tools.instance import wait_until

from .context import ScenarioContext
from .frontend_page import require

MARKUP = "<img src=x onerror=alert(1)>"
_FORMULA = f'=1+1;"{MARKUP}", Küche'
_FULL_BUS = 250
_POWER_LOW = 0x04
# From the panel's entering the page, through asking the server, until it is painted.
_RENDER_TIME_SCRIPT = """async (panel, count) => {
  const [parent, started] = [panel.parentNode, performance.now()];
  const frame = () => new Promise(requestAnimationFrame);
  panel.remove();
  panel.shadowRoot.querySelector("main").replaceChildren();
  parent.append(panel);
  const rows = ".meters tbody tr";
  while (panel.shadowRoot.querySelectorAll(rows).length < count) await frame();
  await frame();
  return performance.now() - started;
}"""


async def check_meters_view(context: ScenarioContext) -> None:
    """Sort and filter the table, and find the silent meter in it."""
    panel, water = context.panel, context.get_meter(WaterMeter)
    await panel.open()
    names = {
        installed.meter.id: installed.placement.name
        for installed in context.building
        if installed.placement
    }
    for device in await fetch_devices(context.client):
        await context.rename(device.id, names.get(device.serial_number or ""))
    await panel.wait_for_text("summary.load")
    require(await panel.rows.count() == len(context.building), "a row for each meter")
    await panel.take_inverse_theme_screenshots("meters")
    for status, state in ((_POWER_LOW, "state.faulty"), (0, "state.ok")):
        water.status = status
        await panel.find_control("button", "read_now", panel.find_row(water.id)).click()
        await panel.wait_for_text(state, panel.find_row(water.id))
        is_first = water.id in await panel.rows.first.inner_text()
        require(is_first == bool(status), "the meter with a low battery to come first")
    for _ in range(2):
        await panel.find_control("button", "column.address").click()
    addresses = await panel.rows.locator(".address").all_inner_texts()
    expected = [str(address) for address in range(len(context.building), 0, -1)]
    require(addresses == expected, f"descending addresses, not {addresses}")
    await panel.find_field("search").fill(water.id[2:])
    require(await panel.rows.count() == 1, "the search to leave one meter")
    await panel.find_field("search").clear()

    water.silent = True
    await panel.find_control("button", "read_now", panel.find_row(water.id)).click()
    await panel.wait_for_text("cause.no_answer", panel.find_row(water.id))
    await panel.find_control("button", "column.name").click()
    await panel.take_screenshots("silent")
    await panel.find_control("checkbox", "only_problems").check()
    require(await panel.rows.count() == 1, "only the silent meter")
    await panel.find_control("checkbox", "only_problems").uncheck()
    water.silent = False
    await panel.find_control("button", "read_now", panel.find_row(water.id)).click()
    await panel.wait_for_text("state.ok", panel.find_row(water.id))

    await panel.choose_row_action(panel.find_row(water.id), "settings")
    rows = panel.page.locator("ha-config-sub-entry-row")
    await rows.filter(has_text=water.id).wait_for()
    await context.frontend.take_screenshot("panel-settings")
    require(await rows.count() == 1, "the link to lead to this meter's settings alone")


async def check_address_dialog(context: ScenarioContext) -> None:
    """Use only the keyboard to cancel, then enter a used and a free address."""
    panel, keyboard, meter = (
        context.panel,
        context.frontend.page.keyboard,
        context.get_meter(ALE3),
    )
    old_address = meter.address
    await panel.open()
    await panel.find_control("button", "actions", panel.find_row(meter.id)).press(
        "Enter"
    )
    await context.frontend.take_screenshot("panel-menu")
    for key in ("ArrowDown", "Enter", "9", "Escape", "Enter", "ArrowDown", "Enter"):
        await keyboard.press(key)
    await keyboard.type(f"{context.get_meter(DeltaMeter).address}\n")
    await panel.dialog.get_by_role("alert").wait_for()
    await panel.take_screenshots("address")
    require(
        meter.address == old_address,
        "no write without confirmation, nor to an address in use",
    )
    await keyboard.press("Backspace")
    await keyboard.type("42\n")
    await panel.find_row(meter.id).get_by_text("42", exact=True).wait_for()
    require(meter.address == 42, "the meter to have its new address")


async def check_telegram_view(context: ScenarioContext) -> None:
    """Show a readout's records, and copy a report that the simulator can replay."""
    panel, meter = context.panel, context.get_meter(ALE3Bidirectional)
    device = await context.wait_for_device(meter)
    await panel.open()
    await panel.choose_row_action(panel.find_row(meter.id), "tab.telegram")
    await panel.find_row(device.readings["energy_export"].entity_id).wait_for()
    await panel.take_screenshots("telegram")
    await panel.page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    await panel.page.evaluate("window.pasted = navigator.clipboard")
    # As over plain HTTP.
    await panel.page.evaluate("delete Navigator.prototype.clipboard")
    await panel.find_control("button", "telegram.copy").click()
    await panel.wait_for_text("telegram.copied")
    report = await panel.page.evaluate("pasted.readText()")
    (path := context.instance.directory / "report.json").write_text(report)
    (replay,) = load_meters(path)
    require(meter.id not in report + replay.id, "a report without the meter's ID")


async def check_unusual_telegrams(context: ScenarioContext) -> None:
    """A fabrication number shows as on the label, and an unknown format is named."""
    panel = context.panel
    data = "02 00 00 77 2D 4D 01 07 00 00 00 00  0C 13 78 56 34 12  0C 78 08 11 47 00"
    known = Replay([build_response(1, 0x72, bytes.fromhex(data))])
    unknown = Replay([build_response(2, 0xA1, bytes(range(20)))])
    async with context.add_temporary_bus(known, unknown):
        await context.wait_for_device(known)
        await panel.open()
        await panel.choose_row_action(panel.find_row(known.id), "tab.telegram")
        row = panel.find_row(panel.translations["quantity.fabrication_number"])
        await expect(row.locator("strong")).to_have_text("00471108")
        await panel.find_control("link", "tab.meters").click()
        rows = panel.root.locator(".card", has_text=known.id).locator("tbody tr")
        await panel.choose_row_action(
            rows.filter(has_not_text=known.id), "tab.telegram"
        )
        await panel.wait_for_text("telegram.unknown_format")
        await expect(panel.root.locator("details code")).to_contain_text("10 11 12 13")
        await expect(panel.root.locator("details code")).to_be_visible()
        await panel.take_screenshots("unknown-format")


async def check_traffic_view(context: ScenarioContext) -> None:
    """Check that the traffic view shows an echo, a damaged response and a retry."""
    panel, meter = context.panel, context.get_meter(HeatMeter)
    device = await context.wait_for_device(meter)
    await panel.open("traffic")

    async def is_listening() -> bool:
        await context.client.call_action("mbus", "read_meter", device_id=device.id)
        return bool(await panel.find_row(meter.id).count())

    await wait_until(is_listening, "a request in the traffic")
    context.bus.echo, meter.faults = True, [Fault.LOST_BYTES, Fault.SILENCE]
    await context.client.call_action("mbus", "read_meter", device_id=device.id)
    context.bus.echo = False
    for mark in ("echo", "damaged", "silence", "retry"):
        await panel.wait_for_text(f"mark.{mark}")
    await context.frontend.save_manual_image("traffic", panel.root, height=620)
    await panel.take_screenshots("traffic")
    await panel.find_control("checkbox", "only_problems").check()
    actual = await panel.rows.filter(visible=True).count()
    require(
        actual == 3, f"the two failures and the retry that worked, not {actual} rows"
    )


async def check_readings_view(context: ScenarioContext) -> None:
    """Download yesterday's readings in both CSV dialects, and check them."""
    panel, meter = context.panel, context.get_meter(ALE3Bidirectional)
    device, yesterday = (
        await context.wait_for_device(meter),
        date.today() - timedelta(days=1),
    )
    await context.rename(device.id, _FORMULA)
    await panel.open("readings")
    await panel.find_row(_FORMULA).wait_for()
    await context.frontend.take_screenshot("panel-readings-today")
    await panel.find_field("readings.step").select_option("quarter_hour")
    await panel.find_field("period.start").fill(str(yesterday - timedelta(days=5)))
    await expect(panel.rows).to_have_count(500)
    await context.frontend.take_screenshot("panel-readings-quarter-hours")
    await panel.find_field("readings.step").select_option("day")
    for field in ("period.start", "period.end"):
        await panel.find_field(field).fill(str(yesterday))
    await expect(panel.find_row(_FORMULA)).to_be_visible()
    await panel.take_screenshots("readings")
    expected_value, total = (
        get_register_at_end_of_day(meter, yesterday),
        device.readings["energy_import"].name,
    )
    async for sheet, decimal in panel.iter_csv_downloads():
        rows = [row for row in sheet if MARKUP in row[2]]
        expected_cells = [f'="{meter.id}"', f"'{_FORMULA}"]
        require(
            rows and rows[0][1:3] == expected_cells, f"a name and an ID as text: {rows}"
        )
        value = next(row[6] for row in rows if row[5] == total)
        is_correct = abs(
            Decimal(value.replace(decimal, ".")) - expected_value
        ) < Decimal("0.1")
        require(
            decimal in value and is_correct, f"{expected_value:.2f} kWh, not {value}"
        )
    await context.rename(device.id, None)


async def check_markup_escaping(context: ScenarioContext) -> None:
    """Check that markup in a name, a model or a meter's text is escaped."""
    panel, text = context.panel, MARKUP.encode()[::-1]
    header = bytes.fromhex("01 00 00 77 2D 4D 01 03 00 00 00 00")
    volume, unexplained = "0C 13 78 56 34 12", "02 FF 21 07 00"
    records = bytes.fromhex(f"{volume} {unexplained} 0D FD 0C")
    records += bytes([len(text), *text, 0x01, 0x7C, len(text), *text, 5])
    meter = Replay([build_response(1, 0x72, header + records)])
    (profile_directory := context.instance.directory / "mbus/profiles").mkdir(
        parents=True
    )
    (profile_directory / "markup.yaml").write_text(
        f"maker: SIM\nmedium: gas\nmodel: '{MARKUP}'"
    )
    await context.client.call_action("mbus", "reload_profiles")
    async with context.add_temporary_bus(meter) as (_, entry_id):
        await panel.open()
        link = panel.find_row(meter.id).get_by_role("link")
        device_id = str(await link.get_attribute("href")).rpartition("/")[2]
        await context.rename(device_id, MARKUP)
        await context.client.send_command(
            "config_entries/update", entry_id=entry_id, title=MARKUP
        )
        await link.get_by_text(MARKUP, exact=True).wait_for()

        async def check_escaped(name: str) -> None:
            await context.frontend.take_screenshot(f"panel-markup-{name}")
            require(not await panel.page.locator("img[src=x]").count(), "only text")

        await panel.find_row(meter.id).locator(".model").get_by_text(MARKUP).wait_for()
        await panel.choose_row_action(panel.find_row(meter.id), "energy.title")
        await panel.root.get_by_role("combobox", name=MARKUP).wait_for()
        await check_escaped("energy")
        await panel.find_control("link", "tab.meters").click()
        await check_escaped("meters")
        await panel.choose_row_action(panel.find_row(meter.id), "tab.telegram")
        await panel.wait_for_text("telegram.explain")
        await panel.find_row(MARKUP).wait_for()
        await check_escaped("telegram")
        await panel.find_control("link", "tab.readings").click()
        await panel.find_field("bus").select_option(entry_id)
        await panel.find_row(MARKUP).wait_for()
        await check_escaped("readings")
        await panel.find_control("link", "tab.statement").click()
        await panel.find_row(MARKUP).wait_for()
        await check_escaped("statement")
        await panel.find_control("link", "tab.traffic").click()
        await panel.wait_for_text("traffic.hint")
        await context.client.call_action("mbus", "read_meter", device_id=device_id)
        await panel.find_row(MARKUP).wait_for()
        await check_escaped("traffic")


async def check_reconnection(context: ScenarioContext) -> None:
    """Check that an open panel recovers from an entry reload and a restart."""
    panel, client, meter = context.panel, context.client, context.get_meter(HeatMeter)
    (config_entry,) = await client.send_command("config_entries/get", domain="mbus")
    await panel.open()
    meter.moving, meter.totals[1] = False, meter.totals[1] + 1
    path = f"config/config_entries/entry/{config_entry['entry_id']}/reload"
    await client.send_request("POST", path)
    device = await context.wait_for_device(meter)
    await client.call_action("mbus", "read_meter", device_id=device.id)

    async def has_current_total() -> bool:
        text = await panel.find_row(meter.id).locator(".reading span").inner_text()
        return "".join(filter(str.isdigit, text)) == str(int(meter.totals[1]))

    await wait_until(has_current_total, "the new total after a reload")
    restarts = asyncio.create_task(context.instance.wait())
    try:
        meter.totals[1] += 1
        await client.send_request("POST", "services/homeassistant/restart")
        await panel.wait_for_text("reconnecting")
        await context.frontend.take_screenshot("panel-offline")
        await panel.page.locator("mbus-panel:not([offline])").wait_for(timeout=180_000)
        await panel.find_control("button", "read_now", panel.find_row(meter.id)).click()
        await wait_until(has_current_total, "the new total after a restart")
    finally:
        restarts.cancel()


async def check_full_bus(context: ScenarioContext) -> None:
    """Check that the table renders in under a second with 250 more meters."""
    panel = context.panel
    meters = [WaterMeter(f"8{n:07}", n) for n in range(1, _FULL_BUS + 1)]
    async with context.add_temporary_bus(*meters):
        await panel.open()
        rows_with_reading = panel.rows.filter(has=panel.page.locator(".reading small"))
        count = _FULL_BUS + len(context.building)
        await rows_with_reading.nth(count - 1).wait_for(timeout=300_000)
        times = [
            await panel.root.evaluate(_RENDER_TIME_SCRIPT, count) for _ in range(5)
        ]
        print_progress(
            f"{count} meters were rendered in {', '.join(f'{t:.0f}' for t in times)} ms"
        )
        require(sorted(times)[2] < 1000, "the table to be rendered in under a second")
        await context.frontend.take_screenshot("panel-full-bus")
        await panel.find_control("link", "tab.energy").click()
        await panel.find_control("button", "energy.yes").click()
        await panel.wait_for_text("energy.done")
        saved = await context.client.send_command("energy/get_prefs")
        water_device_count = sum(
            device["resource"] == "water" for device in saved["devices"]
        )
        require(
            water_device_count >= _FULL_BUS,
            f"all water meters on the dashboard, not {water_device_count}",
        )
