"""Scenario: a radio meter is picked in the panel."""

from playwright.async_api import expect

from simulator import create_neighbours
from tools.demo.console import print_progress
from tools.demo.radio import create_radio_meters, run_receiver

from .context import ScenarioContext
from .frontend_page import require

_MAX_HEARD_METERS = 2000
# From an input in the search field until the rows are painted.
_SEARCH_TIME_SCRIPT = """async (input) => {
  const started = performance.now();
  input.value = "";
  input.dispatchEvent(new Event("input"));
  await new Promise(requestAnimationFrame);
  await new Promise(setTimeout);
  return performance.now() - started;
}"""


async def add_radio_meter(context: ScenarioContext) -> None:
    """Find a meter among 2,000, and type its key while the list changes."""
    panel, keyboard = context.panel, context.panel.page.keyboard
    meters = create_radio_meters(moving=False)
    meter = meters[0]
    async with run_receiver(context.client, meters) as radio:
        await radio.wait_until_heard(context.client)
        await panel.open("nearby")
        await expect(panel.rows.first).to_contain_text(meter.id)
        await panel.take_screenshots("nearby")

        for neighbour in create_neighbours(_MAX_HEARD_METERS - len(meters)):
            radio.network.transmit(neighbour)
        await panel.root.get_by_text("000 ").wait_for()
        search = panel.find_field("search")
        await search.fill(meter.id)
        await expect(panel.rows).to_have_count(1)
        milliseconds = await search.evaluate(_SEARCH_TIME_SCRIPT)
        print_progress(f"A search in 2,000 meters took {milliseconds:.0f} ms")
        await expect(panel.rows).to_have_count(100)

        row = panel.find_row(meter.id)
        await panel.find_control("button", "nearby.add", row).click()
        await keyboard.type(f"{meters[1].key}\n")
        await expect(panel.dialog.get_by_role("alert")).to_contain_text(meter.id)
        await panel.take_screenshots("nearby-key")
        await panel.find_field("nearby.key").clear()
        await keyboard.type(meter.key[:16])
        meter.rssi = -44
        radio.network.transmit(meter)
        await expect(row).to_contain_text("-44")
        await keyboard.type(f"{meter.key[16:]}\n")
        await panel.wait_for_text("nearby.added", row)

        radio.network.transmit(meter)
        device = await context.wait_for_device(meter.model)
        await panel.find_control("link", "tab.meters").click()
        await expect(row.locator(".reading")).to_contain_text("789")
        require(
            not await panel.find_control("button", "read_now", row).count(),
            "no button that requests a readout from a radio meter",
        )
        await row.scroll_into_view_if_needed()
        await panel.take_screenshots("radio-meters")
        await panel.choose_row_action(row, "tab.telegram")
        await panel.find_row(device.readings["volume"].entity_id).wait_for()
        await panel.take_screenshots("radio-telegram")
        subentries = await context.list_subentries(radio.entry_id)
        await context.delete_entry(radio.entry_id, subentries)
