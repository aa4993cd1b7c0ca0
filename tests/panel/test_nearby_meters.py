"""The panel with a radio receiver: heard meters, adding one, and its other views."""

from decimal import Decimal
import json

from pytest_homeassistant_custom_component.common import MockConfigEntry

from simulator import RadioMeter, WaterMeter, create_neighbours


async def subscribe(page, receiver):
    await page.get_result("mbus/nearby", config_entry_id=receiver.entry.entry_id)
    return page.drain_events()[0].get("nearby", {})


async def add_meter(page, receiver, meter_id, key):
    reply = await page.send(
        "mbus/list/add",
        config_entry_id=receiver.entry.entry_id,
        meter_id=meter_id,
        key=key,
    )
    await receiver.home.wait(2)
    return reply.get("error", {}).get("translation_key")


async def test_heard_meter_is_listed_live_and_added_with_its_key(
    home, page, receiver, caplog
):
    meter = RadioMeter(WaterMeter("54120871"), "mode5", rssi=-58)
    await receiver.transmit(meter)
    ((address, row),) = (await subscribe(page, receiver)).items()
    heard_at = row.pop("heard_at")
    assert row == {
        "id": "54120871",
        "maker": "SIM",
        "medium": "Water meter",
        "rssi": -58,
        "is_encrypted": True,
        "device_id": None,
    }
    await home.wait(9)
    assert page.drain_events() == []
    meter.rssi = -61
    await receiver.transmit(meter, 2)
    assert page.drain_events() == [
        {"nearby": {address: {"rssi": -61, "heard_at": heard_at + 10}}}
    ]

    assert await add_meter(page, receiver, address, "AB" * 16) == "heard_wrong_key"
    assert await add_meter(page, receiver, address, meter.key[1:]) == "list_invalid_key"
    assert not receiver.entry.subentries
    assert await add_meter(page, receiver, address, meter.key) is None
    assert home.get_value(meter, "Volume") == Decimal("456.789")
    device_id = home.get_device(meter).id
    assert page.drain_events() == [{"nearby": {address: {"device_id": device_id}}}]
    assert await add_meter(page, receiver, address, "") == "list_already_added"
    assert meter.key[1:] not in caplog.text


async def test_list_follows_a_reload(hass, home, page, receiver):
    first, second = create_neighbours(2)
    await receiver.transmit(first)
    (address,) = await subscribe(page, receiver)
    await hass.config_entries.async_reload(receiver.entry.entry_id)
    await home.wait(2)
    assert page.drain_events() == [{"nearby": {address: None}}]
    await receiver.transmit(second, 2)
    (event,) = page.drain_events()
    assert [row["id"] for row in event["nearby"].values()] == [second.id]


async def test_other_views_show_only_added_meters(home, page, receiver):
    meter = await receiver.add_meter(RadioMeter(WaterMeter("54120871"), "mode7"))
    (neighbour,) = create_neighbours(1)
    frame = await receiver.transmit(meter)
    await receiver.transmit(neighbour)
    await page.get_result("mbus/meters")
    (table,) = page.drain_events()
    assert table["buses"][receiver.entry.entry_id]["is_radio"]
    (row,) = table["meters"].values()
    assert (row["state"], row["reading"]["number"]) == ("ok", "456.789")

    view = await page.get_result("mbus/telegram", meter)
    (telegram,) = view["telegrams"]
    assert bytes.fromhex(telegram["bytes"]) == frame
    assert telegram["records"][0]["standard"]["value"]["number"] == "456.789"
    assert neighbour.id not in json.dumps([table, view])

    reply = await page.send("mbus/traffic", config_entry_id=receiver.entry.entry_id)
    assert reply["error"]["translation_key"] == "not_wired"


async def test_receivers_without_a_port_get_distinct_names(hass, page):
    for webhook_id in ("first", "second"):
        data = {"source": "radio_webhook", "webhook_id": webhook_id}
        entry = MockConfigEntry(domain="mbus", data=data)
        entry.add_to_hass(hass)
        assert await hass.config_entries.async_setup(entry.entry_id)
    await page.get_result("mbus/meters")
    buses = page.drain_events()[0]["buses"].values()
    assert [bus["name"] for bus in buses] == ["Mock Title 1", "Mock Title 2"]


async def test_wired_bus_has_no_nearby_meters(home, page, meter):
    reply = await page.send("mbus/nearby", config_entry_id=home.entry.entry_id)
    assert reply["error"]["translation_key"] == "not_radio"
