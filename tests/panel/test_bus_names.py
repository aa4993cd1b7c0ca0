"""Tests of the disambiguation of bus names."""

import pytest
from pytest_homeassistant_custom_component.common import MockConfigEntry


@pytest.mark.parametrize(
    ("buses", "names"),
    [
        ([("House", "/dev/ttyUSB0"), ("Barn", "/dev/ttyUSB1")], ["House", "Barn"]),
        (
            [("Cellar", "/dev/ttyUSB0"), ("cellar!", "socket://me:secret@gateway:10")],
            ["Cellar (ttyUSB0)", "cellar! (gateway:10)"],
        ),
        (
            [("Loft", f"esphome://loft/?port_name={n}&key=secret") for n in "ab"],
            ["Loft (loft) 1", "Loft (loft) 2"],
        ),
    ],
    ids=["different", "alike", "one device"],
)
async def test_bus_names_are_unique(hass, home, page, meter, buses, names):
    entries = [
        MockConfigEntry(domain="mbus", title=title, data={"device": device})
        for title, device in buses
    ]
    for entry in entries:
        entry.add_to_hass(hass)
    await page.get_result("mbus/meters")
    bus_rows = page.drain_events()[0]["buses"]
    assert [bus_rows[entry.entry_id]["name"] for entry in entries] == names
    assert bus_rows[home.entry.entry_id]["name"] == home.entry.title
