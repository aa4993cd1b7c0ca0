"""The panel's list of deleted meters, and the erasure of their readings."""

from decimal import Decimal
import time

from homeassistant.util import dt as dt_util
import pytest

from simulator import WaterMeter
from tests.billing.conftest import get_statement, set_name_and_area


@pytest.fixture
async def meters(home):
    """Two meters in one flat, which have counted 1 and 0.4 m³."""
    meters = [WaterMeter("11111111", 1), WaterMeter("22222222", 2)]
    await home.add_bus(*meters)
    for meter, name, volume in zip(meters, ("Bath", "Sink"), ("1", "0.4"), strict=True):
        set_name_and_area(home, meter, name, "Flat 1")
        await home.wait(600)
        meter.consume(Decimal(volume))
    await home.wait(2000)
    return meters


async def subscribe(page):
    """Subscribe anew, and return the deleted meters of the first event."""
    page.close()
    page.drain_events()
    await page.get_result("mbus/meters")
    return page.drain_events()[0].get("deleted", {})


async def get_billed_names(home):
    today = dt_util.now().date()
    return [row["name"] for row in (await get_statement(home, today, today))["meters"]]


async def test_deleted_meter_is_listed_until_it_is_erased(home, meters, page):
    unique_id = home.get_subentry(meters[0]).unique_id
    assert await subscribe(page) == {}
    removed_at = pytest.approx(time.time(), abs=1)
    await home.remove_meter(meters[0])
    row = {"name": "Bath", "id": "11111111", "area": "Flat 1", "removed_at": removed_at}
    events = page.drain_events()
    assert [e["deleted"] for e in events if "deleted" in e] == [{unique_id: row}]
    await home.reload()
    assert await subscribe(page) == {unique_id: row}
    assert await get_billed_names(home) == ["Bath", "Sink"]

    await page.get_result("mbus/meters/erase", unique_id=unique_id)
    await home.wait(2)
    events = page.drain_events()
    assert [e["deleted"] for e in events if "deleted" in e] == [{unique_id: None}]
    await home.reload()
    assert await subscribe(page) == {}
    assert await get_billed_names(home) == ["Sink"]


async def test_meters_of_a_deleted_bus_can_be_erased(hass, home, meters, page):
    await hass.config_entries.async_remove(home.entry.entry_id)
    first, second = await subscribe(page)
    await page.get_result("mbus/meters/erase", unique_id=first)
    assert list(await subscribe(page)) == [second]


async def test_only_a_deleted_meter_is_erased(hass, home, meters, page):
    readded, unloaded = (home.get_subentry(meter).unique_id for meter in meters)
    await home.remove_meter(meters[0])
    await (await home.open_meter_dialog("manual")).submit(address=meters[0].id)
    await home.wait(10)
    await hass.config_entries.async_unload(home.entry.entry_id)
    assert await subscribe(page) == {}
    for unique_id in (readded, unloaded, "unknown"):
        reply = await page.send("mbus/meters/erase", unique_id=unique_id)
        assert reply["error"]["translation_key"] == "not_deleted"
    assert len(await get_billed_names(home)) == 2
