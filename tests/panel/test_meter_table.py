"""Tests of the `mbus/meters` subscription."""

from decimal import Decimal

from homeassistant.config_entries import ConfigEntryDisabler
from homeassistant.helpers import device_registry as dr

from simulator import ALD1, Fault, WaterMeter


class MeterTable:
    """Applies the subscription's incremental updates, as the frontend does."""

    def __init__(self, home, page):
        self._home, self._page = home, page
        self.buses, self.meters = {}, {}

    async def open(self, **fields):
        await self._page.get_result("mbus/meters", **fields)
        return await self.apply_events_after(0)

    async def apply_events_after(self, seconds):
        await self._home.wait(seconds)
        for event in self._page.drain_events():
            for name, rows in (("buses", self.buses), ("meters", self.meters)):
                for key, fields in event.get(name, {}).items():
                    if fields is None:
                        del rows[key]
                    else:
                        rows[key] = rows.get(key, {}) | fields
        return self

    def __getitem__(self, meter):
        return self.meters[self._home.get_device(meter).id]

    @property
    def bus(self):
        return self.buses[self._home.entry.entry_id]


async def test_row_is_translated(home, page):
    await home.add_bus(water := WaterMeter("00471108", 7))
    row = (await MeterTable(home, page).open(language="de"))[water]
    assert row.pop("read_at") > 0
    assert row == {
        "bus": home.entry.entry_id,
        "name": home.get_device(water).name,
        "maker": "SIM",
        "model": "Wasserzähler",
        "id": "00471108",
        "address": 7,
        "area": None,
        "main_meter": None,
        "calibrated_until": None,
        "rate": 2400,
        "reading": {"number": "456.789", "unit": "m³"},
        "reading_name": "Volumen",
        "failed": 0,
        "state": "ok",
        "cause": None,
        "attention": [],
        "faults": [],
    }


async def test_only_changes_are_sent(home, page):
    await home.add_bus(first := WaterMeter("11111111", 1), WaterMeter("22222222", 2))
    await MeterTable(home, page).open()
    await home.wait(20)
    assert [event for event in page.drain_events() if "meters" in event] == []
    first.consume("0.002")
    await home.read_meter(first)
    await home.wait(1)
    ((key, fields),) = [
        c for e in page.drain_events() for c in e.get("meters", {}).items()
    ]
    assert key == home.get_device(first).id
    assert fields.keys() == {"reading", "read_at"}
    page.close()
    await home.read_meter(first)
    await home.wait(2)
    assert page.drain_events() == []


async def test_row_state_reflects_failures_and_faults(home, page, meter):
    table = await MeterTable(home, page).open()
    meter.silent = True
    row = (await table.apply_events_after(35))[meter]
    assert (row["state"], row["cause"], row["failed"]) == ("missed", "no_answer", 0.5)
    assert (await table.apply_events_after(300))[meter]["state"] == "lost"
    meter.silent, meter.status = False, 0x08
    await home.read_meter(meter)
    row = (await table.apply_events_after(1))[meter]
    assert (row["state"], row["cause"]) == ("faulty", None)
    assert row["faults"] == ["Meter type not found at start-up"]
    await home.bus.unplug()
    assert (await table.apply_events_after(120))[meter]["state"] == "unreachable"
    assert table.bus["state"] == "unreachable"


async def test_spike_is_not_displayed(home, page, meter):
    table, total = await MeterTable(home, page).open(), meter.totals[1]
    meter.faults = [Fault.SPIKE] * 3
    await home.read_meter(meter)
    assert (
        Decimal((await table.apply_events_after(1))[meter]["reading"]["number"])
        == total
    )


async def test_table_is_updated_on_reload_rename_and_removal(hass, home, page):
    await home.add_bus(first := ALD1("11111111", 1), other := ALD1("22222222", 2))
    table = await MeterTable(home, page).open()
    await home.configure_meter(other, interval=0)
    await home.reload()
    first.consume("0.01")
    dr.async_get(hass).async_update_device(
        home.get_device(first).id, name_by_user="<b>"
    )
    await table.apply_events_after(40)
    assert Decimal(table[first]["reading"]["number"]) == first.totals[1]
    assert table[first]["name"] == "<b>"
    await home.remove_meter(other)
    assert len((await table.apply_events_after(1)).meters) == 1
    entries, entry_id = hass.config_entries, home.entry.entry_id
    await entries.async_set_disabled_by(entry_id, ConfigEntryDisabler.USER)
    assert (await table.apply_events_after(1)).meters == {}
    assert table.bus["state"] == "disabled"
    await entries.async_remove(entry_id)
    assert (await table.apply_events_after(1)).buses == {}


async def test_bus_load_is_in_the_initial_event(home, page, meter):
    await home.configure_meter(meter, interval=5)
    await home.wait(400)
    # 5 bytes out and 62 back at 11 bits and 2400 baud, and 60 ms between: 7.3 %.
    assert (await MeterTable(home, page).open()).bus["load"] in (7, 8)
