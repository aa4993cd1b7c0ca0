"""Scenarios: adding a bus, adding a meter, and the settings of both."""

from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import urlsplit

from simulator import ALD1, AWD3, Bus, DeltaMeter, HeatMeter
from tools.demo.devices import fetch_devices
from tools.demo.setup import seed_history_and_dashboard
from tools.instance import wait_until

from .context import INTEGRATION_PAGE, ScenarioContext
from .frontend_page import require
from .meter_dialogs import METER, open_menu, open_section

_FLOW = "ui.panel.config.integrations.config_flow"
INTERVAL = 5


async def add_integration(context: ScenarioContext) -> None:
    """Scan a gateway, and choose all meters but the heat meter."""
    frontend, page = context.frontend, context.frontend.page
    await frontend.press("ui.panel.config.integrations.add_integration")
    await page.locator("dialog-add-integration input").first.fill("M-Bus")
    await page.locator("ha-integration-list-item", has_text="M-Bus").first.wait_for()
    await frontend.take_screenshot("search")
    await frontend.choose("M-Bus")
    await frontend.wait_for_text("config.step.user.description")
    await frontend.save_manual_image("setup")
    await frontend.choose(
        await frontend.translate("config.step.user.menu_options.network")
    )
    await _scan_empty_bus(context)
    await frontend.fill("config.step.network.data.host", context.bus_url)
    await frontend.submit()
    await frontend.wait_for_text("config.step.scan.description")
    await frontend.take_screenshot("scan")
    high_address_meter = context.get_meter(AWD3)
    address, high_address_meter.address, high_address_meter.secondary_addressing = (
        high_address_meter.address,
        240,
        False,
    )
    await frontend.submit()
    await frontend.find_text(context.get_meter(ALD1).id).wait_for(timeout=60_000)
    await frontend.take_screenshot("progress", settle=False)
    search_further_label = await frontend.translate(
        "config.step.meters.data.search_further"
    )
    await frontend.find_text(search_further_label).wait_for(timeout=60_000)
    require(
        not await frontend.find_text(high_address_meter.id).count(),
        "the quick search to stop early",
    )
    await (await frontend.find_switch("config.step.meters.data.search_further")).click()
    await frontend.take_screenshot("search-further")
    await frontend.submit()
    await frontend.find_text(high_address_meter.id).wait_for(timeout=180_000)
    await frontend.find_text(search_further_label).wait_for(timeout=60_000)
    high_address_meter.address, high_address_meter.secondary_addressing = address, True
    await frontend.save_manual_image("meters")
    excluded_meter = context.get_meter(HeatMeter)
    await frontend.find_text(excluded_meter.id).click()
    await frontend.submit()
    selected = [
        installed
        for installed in context.building
        if installed.meter is not excluded_meter
    ]
    await context.wait_for_device(selected[0].meter)
    await seed_history_and_dashboard(
        context.client, context.instance.directory, selected
    )
    await frontend.take_screenshot("added")
    await frontend.submit()
    devices = await fetch_devices(context.client)
    require(
        len(devices) == len(selected), "a device for each chosen meter, and no more"
    )


async def _scan_empty_bus(context: ScenarioContext) -> None:
    """Scan an empty bus, check the error, and return to the gateway's form."""
    frontend, form = context.frontend, "config.step.network.data"
    actual = await (await frontend.find_field(f"{form}.port")).input_value()
    require(actual == "10001", f"the port to be 10001, not {actual}")
    async with Bus() as empty_bus:
        await frontend.fill(
            f"{form}.host", urlsplit(await empty_bus.serve_tcp()).netloc
        )
        await frontend.take_screenshot("gateway")
        await frontend.submit()
        first = await frontend.find_field("config.step.scan.data.first_address")
        require(await first.input_value() == "0", "the first address to show as 0")
        await frontend.submit()
        error_message = await frontend.translate("config.error.no_meters")
        await frontend.find_text(error_message).wait_for(timeout=40_000)
    await frontend.take_screenshot("no-meters")
    await (await frontend.find_switch("config.step.scan.data.change_port")).click()
    await frontend.submit()


async def type_numbers(context: ScenarioContext) -> None:
    """Enter an ambiguous number, a valid address and a ratio such as 200/5."""
    frontend, meter = context.frontend, context.get_meter(DeltaMeter)
    address = meter.address
    await open_menu(context, meter, "address")
    await frontend.type_text(f"{METER}.step.address.data.address", "1,5")
    await frontend.submit()
    await frontend.page.locator("ha-alert", has_text="1,5").wait_for()
    await frontend.take_screenshot("address-rejected")
    await frontend.type_text(f"{METER}.step.address.data.address", "15")
    await frontend.submit()
    await frontend.page.locator("step-flow-abort").wait_for()
    require(meter.address == 15, "the meter to have its new address")
    device_id = (await context.wait_for_device(meter)).id
    await context.client.call_action(
        "mbus", "set_primary_address", device_id=device_id, address=address
    )
    await open_menu(context, meter, "settings")
    section = await open_section(context, "transformers")
    await frontend.type_text(f"{section}.current_ratio", "200/5")
    await frontend.type_text(f"{section}.valid_from", "15.03.2026")
    await frontend.take_screenshot("ratio")
    await frontend.submit()
    await frontend.page.locator("step-flow-abort", has_text=" 40 ").wait_for()
    await frontend.take_screenshot("ratio-understood")


async def add_meter(context: ScenarioContext) -> None:
    """Scan again, and check that only the excluded meter is offered."""
    frontend, meter = context.frontend, context.get_meter(HeatMeter)
    await frontend.page.goto(INTEGRATION_PAGE)
    await frontend.press(f"{METER}.initiate_flow.user")
    await frontend.wait_for_text(f"{METER}.step.user.menu_options.manual")
    await frontend.take_screenshot("add-meter")
    await frontend.choose(
        await frontend.translate(f"{METER}.step.user.menu_options.scan")
    )
    await frontend.wait_for_text(f"{METER}.step.scan.description")
    await frontend.submit()
    search_further_label = await frontend.translate(
        f"{METER}.step.meters.data.search_further"
    )
    await frontend.find_text(search_further_label).wait_for(timeout=180_000)
    await frontend.take_screenshot("add-meter-found")
    checkboxes = frontend.page.locator("step-flow-form").get_by_role("checkbox")
    require(await checkboxes.count() == 1, "only the new meter on offer")
    await frontend.submit()
    await context.wait_for_device(meter)
    await frontend.take_screenshot("add-meter-done")
    await frontend.page.goto(INTEGRATION_PAGE)
    await frontend.find_text(meter.id).wait_for()
    await frontend.take_screenshot("integration")


async def change_meter_settings(context: ScenarioContext) -> None:
    """Shorten a meter's interval, and check that it is polled at that interval."""
    frontend, meter = context.frontend, context.get_meter(ALD1)
    await open_menu(context, meter, "settings")
    await frontend.type_text(f"{METER}.step.settings.data.interval", f"{INTERVAL} s")
    await frontend.take_screenshot("meter-settings")
    await open_section(context, "advanced")
    await frontend.take_screenshot("meter-settings-more")
    await frontend.submit()
    await frontend.page.locator("step-flow-abort").wait_for()
    await frontend.take_screenshot("meter-settings-saved")
    before = meter.readouts

    async def has_new_readouts() -> bool:
        return meter.readouts >= before + 3

    await wait_until(has_new_readouts, "readouts at the new interval", 5 * INTERVAL)


async def continue_old_sensor(context: ScenarioContext) -> None:
    """Copy 1,000 hours of another tool's statistics, from before ours began."""
    frontend, meter = context.frontend, context.get_meter(AWD3)
    entity_id = (await context.wait_for_device(meter)).readings["energy"].entity_id

    async def fetch_hourly_statistics() -> Any:
        rows = await context.client.send_command(
            "recorder/statistics_during_period",
            start_time="2020-01-01T00:00:00Z",
            statistic_ids=[entity_id],
            period="hour",
            types=["change", "state"],
        )
        return rows[entity_id]

    first_row = (await fetch_hourly_statistics())[0]
    first = datetime.fromtimestamp(first_row["start"] / 1000, UTC) - timedelta(
        hours=1005
    )
    # It counted 1 kWh an hour, and ended 20 kWh short of the end of our first hour.
    hours = [
        {
            "start": (first + timedelta(hours=n)).isoformat(),
            "state": round(first_row["state"] - 1019 + n, 3),
            "sum": n,
        }
        for n in range(1000)
    ]
    metadata = {
        "statistic_id": "bridge:energy",
        "source": "bridge",
        "name": "Old bridge",
        "has_sum": True,
        "mean_type": 0,
        "unit_class": "energy",
        "unit_of_measurement": "kWh",
    }
    await context.client.send_command(
        "recorder/import_statistics", metadata=metadata, stats=hours
    )
    await open_menu(context, meter, "continue")
    await frontend.choose(
        (await context.wait_for_device(meter)).readings["energy"].name
    )
    await frontend.submit()
    await frontend.choose("Old bridge", exact=False)
    await frontend.take_screenshot("continue-choice")
    await frontend.submit()
    await frontend.find_text("bridge:energy").wait_for()
    await frontend.save_manual_image("continue")
    await frontend.submit()
    await frontend.page.locator("step-flow-abort").wait_for()
    await frontend.take_screenshot("continue-done")
    rows = [
        row
        for row in await fetch_hourly_statistics()
        if row["start"] <= first_row["start"]
    ]
    copied = sum(row["change"] for row in rows)
    require(round(copied) == 1019, f"the old 999 kWh and the 20 since, not {copied}")


async def change_bus_settings(context: ScenarioContext) -> None:
    """Change the retry count, and check that the dialog shows the saved value."""
    frontend = context.frontend
    configure = "ui.panel.config.integrations.config_entry.configure"
    retries = "options.step.init.data.retries"
    await frontend.page.goto(INTEGRATION_PAGE)
    await frontend.press(configure)
    await frontend.fill(retries, 4)
    await frontend.take_screenshot("bus-settings")
    await frontend.submit()
    await frontend.press(f"{_FLOW}.finish")
    # Closing a dialog steps back in the history, which would abort a navigation.
    await frontend.take_screenshot("bus-settings-saved")
    await frontend.page.goto(INTEGRATION_PAGE)
    await frontend.press(configure)
    value = await (await frontend.find_field(retries)).input_value()
    require(value == "4", f"the retries to be saved as 4, not {value}")
