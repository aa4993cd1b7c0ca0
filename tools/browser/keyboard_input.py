"""Scenarios of the short run: typed dates, the focus, and meters with equal names.

They need neither the demo's building nor its history.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import date

from playwright.async_api import Locator, expect

from simulator import WaterMeter
from tools.instance import wait_until

from .context import ScenarioContext
from .frontend_page import require

_NAME = "Cold water"
# Power low, permanent error and temporary error.
_ALL_FAULTS = 0x1C
_COUNT_LINES = """element => {
  const range = document.createRange();
  range.selectNodeContents(element);
  return range.getClientRects().length;
}"""


async def check_keyboard_input(context: ScenarioContext) -> None:
    """Check the panel by keyboard, on a bus of three meters with the same name."""
    async with _add_flats(context) as meters:
        await _check_typed_dates(context)
        await _check_energy_focus(context, meters[0])
        await _check_telegram_focus(context, *meters[:2])
        await _check_meters_focus(context, meters)


@asynccontextmanager
async def _add_flats(context: ScenarioContext) -> AsyncIterator[list[WaterMeter]]:
    """Yield meters named `_NAME`, each in the flat with its address as the number."""
    meters = [WaterMeter(f"6301800{address}", address) for address in (1, 2, 3)]
    async with context.add_temporary_bus(*meters) as (_, entry_id):
        for meter in meters:
            await context.wait_for_device(meter)
        rows = [f"{meter.id},{_NAME},Flat {meter.address}" for meter in meters]
        await context.client.call_action(
            "mbus",
            "set_meter_list",
            config_entry_id=entry_id,
            text="\n".join(["ID,Name,Area", *rows]),
            apply=True,
        )
        yield meters


def _format_label(meter: WaterMeter) -> str:
    return f"{_NAME} (Flat {meter.address}, {meter.id})"


async def _read_meter(context: ScenarioContext, meter: WaterMeter, status: int) -> None:
    meter.status = status
    device = await context.wait_for_device(meter)
    await context.client.call_action("mbus", "read_meter", device_id=device.id)


async def _check_typed_dates(context: ScenarioContext) -> None:
    """Check that dates typed key by key reach the field and the downloaded file."""
    panel, year = context.panel, date.today().year
    start, end = date(year - 1, 6, 30), date(year + 1, 11, 25)
    await panel.open()
    for view in ("statement", "readings"):
        await panel.find_control("link", f"tab.{view}").press("Enter")
        await expect(panel.find_control("link", f"tab.{view}")).to_have_attribute(
            "aria-current", "page"
        )
        for key, day in (("period.start", start), ("period.end", end)):
            await panel.type_date(key, day)
            await expect(panel.find_field(key)).to_have_value(str(day))
            await expect(panel.find_field(key)).to_be_focused()
        name = (await panel.save("csv.download")).suggested_filename
        require(f"{start}_{end}" in name, f"the typed dates in the file name {name}")


async def _check_energy_focus(context: ScenarioContext, meter: WaterMeter) -> None:
    """Check that a select keeps its value and focus while its row is redrawn."""
    panel, keyboard = context.panel, context.panel.page.keyboard
    await panel.find_control("link", "tab.energy").press("Enter")
    label = f"{_NAME} (Flat {meter.address})"
    select = panel.root.get_by_role("combobox", name=label)
    await select.wait_for()
    await panel.find_control("button", "energy.clear").press("Enter")
    save = panel.find_control("button", "energy.yes")
    await expect(save).to_be_disabled()
    await select.press("ArrowDown")
    await expect(save).to_be_enabled()
    await expect(select).to_be_focused()
    await expect(select).to_have_value("water")
    await keyboard.press("ArrowUp")
    await expect(save).to_be_disabled()
    await expect(select).to_have_value("")


async def _check_telegram_focus(
    context: ScenarioContext, previous: WaterMeter, meter: WaterMeter
) -> None:
    """Check that a control keeps the focus through a readout, also behind a dialog."""
    panel, keyboard = context.panel, context.panel.page.keyboard
    await panel.find_control("link", "tab.telegram").press("Enter")
    picker = panel.find_field("column.name")
    await picker.select_option(label=_format_label(previous))
    # The key selects the next "Cold water", and is a shortcut of Home Assistant too.
    await picker.press("c")
    await expect(picker.locator("option:checked")).to_have_text(_format_label(meter))
    entity_id = (await context.wait_for_device(meter)).readings["volume"].entity_id
    sensor = panel.root.get_by_role("button", name=entity_id, exact=True)
    whole_telegram = panel.root.locator("details code").first

    async def redraw() -> None:
        old_bytes = await whole_telegram.text_content()

        async def is_redrawn() -> bool:
            # The view ignores a second readout within the same second.
            await _read_meter(context, meter, 0)
            return bool(await whole_telegram.text_content() != old_bytes)

        await wait_until(is_redrawn, "the next telegram to show")

    await sensor.focus()
    await redraw()
    await expect(sensor).to_be_focused()
    await keyboard.press("Enter")
    await panel.page.locator("ha-more-info-info").wait_for()
    await redraw()
    await keyboard.press("Escape")
    await expect(sensor).to_be_focused()


async def _check_meters_focus(
    context: ScenarioContext, meters: list[WaterMeter]
) -> None:
    """Check the focus while rows move and disappear, and the layout of a reason."""
    panel, keyboard = context.panel, context.panel.page.keyboard
    _, second, third = meters

    def find_button(meter: WaterMeter, key: str) -> Locator:
        return panel.find_control("button", key, panel.find_row(meter.id))

    await panel.find_control("link", "tab.meters").press("Enter")
    await panel.find_field("search").press_sequentially("cold water 630180")
    await expect(panel.rows).to_have_count(len(meters))

    # A meter with a problem moves to the top.
    third.status = _ALL_FAULTS
    await find_button(third, "read_now").press("Enter")
    await expect(panel.rows.first).to_contain_text(third.id)
    await expect(find_button(third, "read_now")).to_be_focused()
    reason = panel.rows.first.locator(".reason")
    await expect(reason).to_be_visible()
    line_count = await reason.evaluate(_COUNT_LINES)
    require(line_count == 1, f"the reason on one line, not on {line_count}")

    for key in ("Tab", "Enter", "ArrowDown", "Enter"):
        await keyboard.press(key)
    await expect(panel.dialog).to_contain_text(_format_label(third))
    await keyboard.type("12")
    await _read_meter(context, second, _ALL_FAULTS)
    await expect(panel.rows.first).to_contain_text(second.id)
    await keyboard.type("3")
    await expect(panel.find_field("address.new")).to_have_value("123")
    await keyboard.press("Escape")
    await expect(find_button(third, "actions")).to_be_focused()

    # Tab continues from the position of a removed row.
    await panel.find_control("checkbox", "only_problems").press("Space")
    second.status = 0
    await find_button(second, "read_now").press("Enter")
    await expect(panel.rows).to_have_count(1)
    await keyboard.press("Tab")
    await expect(panel.find_row(third.id).get_by_role("link")).to_be_focused()
    await panel.take_screenshots("reason")
