"""What a release has stored must open in every later one. Add cases; change none."""

from decimal import Decimal

import pytest
from pytest_homeassistant_custom_component.common import MockConfigEntry

from simulator import ALD1, ALE3, DeltaMeter
from tests.released import upgrade

SUBENTRY_1_1 = {
    "key": "SBC-11111111-02",
    "secondary_address": "22222222434C1602",
    "primary_address": 7,
    "selectable": True,
    "has_own_address": True,
    "has_twin": False,
    "interval": 60,
    "addressing": "auto",
    "baudrate": None,
    "first_telegram_only": False,
    "application_reset": "none",
    "current_ratio": "1",
    "voltage_ratio": "1",
    "scale_energy": False,
}
TOTAL_1 = {"factor": "1", "at": 1797000000.0}
MEMORY_1 = {
    "model": {
        "manufacturer": "Saia-Burgess",
        "name": "ALD1",
        "medium": "electricity",
        "single_telegram": True,
        "extra_requests": [],
        "write_control": 83,
        "baud_control": 67,
        "baud_rates": [300, 2400, 9600],
        "partial_counters": {"1": "partial_energy"},
        "tariff_commands": {},
        "takes_ratios": False,
    },
    "measurands": [
        {
            "key": "energy",
            "quantity": "energy",
            "name": "energy",
            "unit": "kWh",
            "kind": "lifetime",
            "scaling": "energy",
        }
    ],
    "decimals": {"energy": 2},
    "totals": {
        "energy": TOTAL_1
        | {
            "register": "1234.50",
            "offset": "5000",
            "before": ["5000", "0", 1796000000.0],
            "fall": ["0", 1797000030.0, "0", 1797000060.0],
        }
    },
    "adjusted": ["energy"],
    "aliases": {"energy_import": "energy"},
    "successor": [
        "SBC-33333333-02",
        {"energy": TOTAL_1 | {"offset": "0", "carry": "0"}},
    ],
    "change": [[6, 7], [], 1797000000.0],
}


async def test_version_1(hass, hass_storage, home, bus, caplog):
    bus.meters.append(meter := ALD1("22222222", 7))
    home.entry = MockConfigEntry(
        domain="mbus",
        entry_id="bus",
        version=1,
        minor_version=1,
        data={"device": await bus.serve_tcp(), "baudrate": 2400},
        options={"wait": 300, "retries": 1, "wake_up": "none"},
        subentries_data=[
            {
                "subentry_id": "meter",
                "subentry_type": "meter",
                "title": "Flat",
                "unique_id": "SBC-11111111-02",
                "data": SUBENTRY_1_1,
            }
        ],
    )
    home.entry.add_to_hass(hass)
    hass_storage["mbus.bus"] = {"version": 1, "data": {"meters": {"meter": MEMORY_1}}}
    assert await hass.config_entries.async_setup("bus")
    await home.wait(10)
    assert "damaged" not in caplog.text
    assert home.get_entities(meter)["Energy"].unique_id == "SBC-11111111-02_energy"
    assert home.get_value(meter, "Energy") == Decimal("6234.56")
    assert home.get_value(meter, "Energy (meter display)") == Decimal("1234.56")


@pytest.mark.parametrize("name", ["totals", "totals_store_2"])
async def test_totals_as_a_release_stored_them(home, hass_storage, caplog, name):
    meters = [ALD1("20000001", 1), ALD1("20000002", 2), ALD1("10000003", 3)]
    meters += [ALE3("10000004", 4), DeltaMeter("10000005", 5)]
    replaced, waiting, fallen, wrapped, scaled = home.bus.meters[:] = meters
    replaced.totals[1], fallen.totals[1] = Decimal(7), Decimal("0.5")
    wrapped.totals[2] = Decimal("999999.8")
    wrapped.consume("0.5", 2)
    for meter in (replaced, waiting, scaled):
        meter.consume(1)
    recording = await upgrade(home, hass_storage, name)
    await home.wait(100)
    totals = {
        each["entity_id"]: each["state"]
        for each in recording["entities"]
        if each["state"] and each["attributes"]["unit_of_measurement"] == "kWh"
    }
    assert len(totals) == 15
    assert {name: home.hass.states.get(name).state for name in totals} == totals
    assert set(home.issues) == set(recording["issues"]) == {"total_fell", "other_meter"}
    assert "damaged" not in caplog.text

    await (await home.open_repair("total_fell")).submit()
    await (await home.open_repair("other_meter")).choose("replace")
    scaled.consume("0.1")
    await home.reload()
    await home.wait(100)
    assert [home.get_value(meter, "Energy") for meter in meters] == [
        Decimal("1235.56"),
        Decimal("1235.56"),
        Decimal("1234.56"),
        Decimal("12345.67") + Decimal("1000000.3"),
        Decimal("10001.10") + 44,
    ]
