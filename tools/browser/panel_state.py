"""Scenarios: the panel keeps its view state, and distinguishes buses."""

from collections.abc import AsyncIterator
from datetime import date, timedelta

from playwright.async_api import expect

from simulator import ALE3, HeatMeter, WaterMeter

from .context import ScenarioContext
from .frontend_page import require

_ADAPTER = "M-Bus usb-FTDI_FT232R_USB_UART_{}-if00-port0"
_IS_TRUNCATED = "e => e.scrollWidth > e.clientWidth || e.scrollHeight > e.clientHeight"


async def _iter_revisits(context: ScenarioContext) -> AsyncIterator[None]:
    """Yield after returning to the current view by Back, and after a reload."""
    page = context.panel.page
    await page.locator("ha-sidebar #sidebar-config").click()
    await context.panel.root.wait_for(state="detached")
    await page.go_back()
    yield
    await page.reload()
    yield


async def check_view_state(context: ScenarioContext) -> None:
    """Check that each view keeps its state after Back and after a reload."""
    panel, day = context.panel, str(date.today() - timedelta(days=3))
    first, heat = (
        context.get_meter(ALE3),
        await context.wait_for_device(context.get_meter(HeatMeter)),
    )
    await panel.open()
    await panel.find_field("search").fill(first.id)
    await panel.find_control("button", "column.address").click()
    async for _ in _iter_revisits(context):
        await expect(panel.rows).to_have_count(1)
        await expect(panel.root.locator("th.address")).to_have_attribute(
            "aria-sort", "ascending"
        )

    await panel.choose_row_action(panel.find_row(first.id), "tab.telegram")
    await panel.find_field("column.name").select_option(heat.id)
    # After a reload of the bus, the next telegram would be 15 minutes away.
    await panel.find_control("button", "read_now").click()
    await panel.find_row(heat.readings["energy"].entity_id).wait_for()
    await panel.root.locator("summary").first.click()
    async for _ in _iter_revisits(context):
        await expect(panel.find_field("column.name")).to_have_value(heat.id)
        await expect(panel.root.locator("details[open]")).to_have_count(1)

    async with context.add_temporary_bus(pond := WaterMeter("63019003", 1)) as (
        _,
        entry_id,
    ):
        name = (await context.wait_for_device(pond)).name
        await panel.find_control("link", "tab.readings").click()
        await panel.find_field("bus").select_option(entry_id)
        await panel.find_field("period.start").fill(day)
        await panel.find_field("readings.step").select_option("month")
        await panel.find_field("csv.format").select_option("comma")
        async for _ in _iter_revisits(context):
            await expect(panel.find_field("bus")).to_have_value(entry_id)
            await expect(panel.find_field("period.start")).to_have_value(day)
            await expect(panel.find_field("readings.step")).to_have_value("month")
            await expect(panel.find_field("csv.format")).to_have_value("comma")

        await panel.find_control("link", "tab.energy").click()
        role_selector = panel.root.get_by_role("combobox", name=name)
        await role_selector.select_option("water")
        async for _ in _iter_revisits(context):
            await expect(role_selector).to_have_value("water")

    await panel.find_control("link", "tab.statement").click()
    await panel.find_field("period.end").fill(day)
    async for _ in _iter_revisits(context):
        await expect(panel.find_field("period.end")).to_have_value(day)

    await panel.find_control("link", "tab.traffic").click()
    await panel.find_control("checkbox", "only_problems").check()
    async for _ in _iter_revisits(context):
        await expect(panel.find_control("checkbox", "only_problems")).to_be_checked()


async def check_bus_names(context: ScenarioContext) -> None:
    """Check that buses with equal or long titles get distinct labels and files."""
    panel = context.panel
    async with (
        context.add_temporary_bus(WaterMeter("63017001", 1)) as (_, one),
        context.add_temporary_bus(WaterMeter("63017002", 1)) as (_, other),
    ):
        for titles in (
            ("Cellar", "Cellar"),
            map(_ADAPTER.format, ("A1B2C3", "A1B2C4")),
        ):
            for entry_id, title in zip((one, other), titles, strict=True):
                await context.client.send_command(
                    "config_entries/update", entry_id=entry_id, title=title
                )
            names, files = set(), set()
            for view, key in (("list", "list.download"), ("readings", "csv.download")):
                await panel.open(view)
                for entry_id in (one, other):
                    await panel.find_field("bus").select_option(entry_id)
                    names.add(await panel.root.locator(".picker > div").inner_text())
                    files.add((await panel.save(key)).suggested_filename)
            require(len(names) == 2, f"a name for each bus, not {names}")
            require(len(files) == 4, f"a name for each file, not {files}")
        await panel.take_screenshots("buses")
        is_truncated = await panel.root.locator(".picker > div").evaluate(_IS_TRUNCATED)
        require(title in names and not is_truncated, "the whole title to show")
