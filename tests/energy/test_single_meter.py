"""Tests of `mbus/energy/propose` and `mbus/energy/add`, which cover one meter."""

from homeassistant.helpers import entity_registry as er
import pytest

from simulator import ALE3, ALE3Bidirectional, HeatMeter, WaterMeter

from .conftest import build_source, create_replay, get_preferences, save_preferences

OTHER_GRID = build_source("electricity", "sensor.other", number_energy_price=0.31)


async def get_offered_uses(page, meter):
    uses = (await page.get_result("mbus/energy/propose", meter))["uses"]
    return [(use["use"], [sensor["name"] for sensor in use["sensors"]]) for use in uses]


async def add_meter(page, meter, use):
    await page.get_result("mbus/energy/add", meter, use=use)
    return await get_preferences(page)


@pytest.mark.parametrize(
    ("create_meter", "expected"),
    [
        (
            lambda: ALE3Bidirectional("11111111", 1),
            [
                ("grid", ["Energy import", "Energy export", "Power"]),
                ("device", ["Energy import", "Power"]),
            ],
        ),
        (
            lambda: ALE3("11111111", 1),
            [("grid", ["Energy", "Power"]), ("device", ["Energy", "Power"])],
        ),
        (
            lambda: create_replay(1, 2, "84 10 03 01 00 00 00 84 20 03 02 00 00 00"),
            [
                (use, ["Energy tariff 1", "Energy tariff 2"])
                for use in ("grid", "device")
            ],
        ),
        (
            lambda: WaterMeter("11111111", 1),
            [(use, ["Volume", "Flow rate"]) for use in ("water", "water_device")],
        ),
        (
            lambda: create_replay(1, 3, "0C 13 78 56 34 12"),
            [(use, ["Volume"]) for use in ("gas", "gas_device")],
        ),
        (
            lambda: HeatMeter("11111111", 1),
            [(use, ["Energy", "Power"]) for use in ("heat", "heat_device")],
        ),
        (lambda: create_replay(1, 0x1B, "02 65 34 08"), []),
    ],
    ids=["two-way", "sum", "tariffs", "water", "gas", "heat", "room sensor"],
)
async def test_proposed_sensors_are_added_once(home, page, create_meter, expected):
    await home.add_bus(meter := create_meter())
    assert await get_offered_uses(page, meter) == expected
    for use, names in expected[:1]:
        saved = await add_meter(page, meter, use)
        for name in names:
            assert str(saved).count(repr(home.get_entity_id(meter, name))) == 1
        assert await save_preferences(page, **saved) == saved
    for use, _ in expected:
        assert await add_meter(page, meter, use) == saved
    assert await get_offered_uses(page, meter) == [(use, []) for use, _ in expected]


async def test_add_preserves_existing_preferences(home, page):
    await home.add_bus(meter := ALE3("11111111", 1))
    before = await save_preferences(
        page,
        sources=[OTHER_GRID],
        devices=[
            {
                "resource": "electricity",
                "stat_consumption": "sensor.oven",
                "name": "Oven",
            }
        ],
    )
    uses = (await page.get_result("mbus/energy/propose", meter))["uses"]
    warnings = [(use["use"], use["has_other_source"]) for use in uses]
    assert warnings == [("device", False), ("grid", True)]
    new_device = {
        "resource": "electricity",
        "stat_consumption": home.get_entity_id(meter, "Energy"),
        "stat_rate": home.get_entity_id(meter, "Power"),
    }
    devices = [*before["devices"], new_device]
    assert await add_meter(page, meter, "device") == before | {"devices": devices}


@pytest.mark.parametrize(
    "rate",
    [
        {"stat_rate": "sensor.clamp"},
        {"rate_config": {"stat_rate_inverted": "sensor.clamp"}},
    ],
)
async def test_add_completes_an_existing_source(home, page, rate):
    await home.add_bus(meter := ALE3Bidirectional("11111111", 1))
    source = (
        OTHER_GRID
        | rate
        | {"stat_energy_from": home.get_entity_id(meter, "Energy import")}
    )
    before = await save_preferences(page, sources=[source])
    assert await get_offered_uses(page, meter) == [
        ("grid", ["Energy export"]),
        ("device", []),
    ]
    export = {"stat_energy_to": home.get_entity_id(meter, "Energy export")}
    after = await add_meter(page, meter, "grid")
    assert after["sources"] == [before["sources"][0] | export]


async def test_sum_is_not_proposed_if_its_tariff_is_in_use(home, page):
    await home.add_bus(meter := ALE3("11111111", 1))
    tariff = {
        "resource": "electricity",
        "stat_consumption": home.get_entity_id(meter, "Energy tariff 1"),
    }
    await save_preferences(page, devices=[tariff])
    assert await get_offered_uses(page, meter) == [("grid", []), ("device", ["Power"])]


async def test_missing_tariff_is_proposed(home, page):
    await home.add_bus(
        meter := create_replay(1, 2, "84 10 03 01 00 00 00 84 20 03 02 00 00 00")
    )
    tariff = {
        "resource": "electricity",
        "stat_consumption": home.get_entity_id(meter, "Energy tariff 1"),
    }
    await save_preferences(page, devices=[tariff])
    assert await get_offered_uses(page, meter) == [
        ("grid", []),
        ("device", ["Energy tariff 2"]),
    ]


async def test_disabled_sensor_is_not_proposed(hass, home, page):
    await home.add_bus(meter := WaterMeter("11111111", 1))
    er.async_get(hass).async_update_entity(
        home.get_entity_id(meter, "Volume"), disabled_by=er.RegistryEntryDisabler.USER
    )
    assert await get_offered_uses(page, meter) == []
    device_id = home.get_device(meter).id
    reply = await page.send("mbus/energy/add", device_id=device_id, use="water")
    assert reply["error"]["translation_key"] == "no_energy_sensors"


async def test_propose_fails_without_the_energy_component(hass, home, page, meter):
    hass.config.components.remove("energy")
    reply = await page.send("mbus/energy/propose", device_id=home.get_device(meter).id)
    assert reply["error"]["translation_key"] == "no_energy_dashboard"
