"""Tests of `mbus/energy/plan` and `mbus/energy/save`, which cover all meters."""

from homeassistant.components.energy.data import async_get_manager
from homeassistant.components.recorder.models import StatisticMeanType
from homeassistant.components.recorder.statistics import async_add_external_statistics
from homeassistant.helpers import device_registry as dr, entity_registry as er
import pytest

from simulator import ALE3, ALE3Bidirectional, Bus, HeatMeter, WaterMeter
from tests.recording import wait_for_commit

from .conftest import (
    COLD_WATER,
    ELECTRICITY,
    ENERGY,
    GAS,
    HOT_WATER,
    VOLUME,
    build_device,
    build_source,
    build_telegram,
    convert_to_device_ids,
    create_meters,
    create_replay,
    get_conflict,
    get_plan,
    get_preferences,
    get_proposed_uses,
    save_choices,
    save_preferences,
    set_main_meter,
)

# 1,000 Wh in tariff 1, and nothing yet in tariff 2.
NEW_TARIFFS = "84 10 03 E8 03 00 00 84 20 03 00 00 00 00"


async def test_save_is_a_single_idempotent_update(hass, home, page):
    flat, oven, roof = create_meters(ALE3, 3)
    grid, water = ALE3Bidirectional("44444444", 4), WaterMeter("55555555", 5)
    await home.add_bus(flat, oven, roof, grid, water)
    await set_main_meter(home, grid, flat, roof)
    await set_main_meter(home, flat, oven)
    assert await get_proposed_uses(home, page) == [*["device"] * 3, "grid", "water"]
    updates = []

    async def record_update():
        updates.append(1)

    (await async_get_manager(hass)).async_listen_updates(record_update)
    choices = {oven: "device", flat: "device", roof: "solar", grid: "grid"}
    saved = await save_choices(home, page, choices | {water: "water"})
    assert {
        (source["resource"], source["type"]): (
            source["stat_energy_from"],
            source.get("stat_energy_to"),
        )
        for source in saved["sources"]
    } == {
        ("electricity", "meter"): tuple(
            home.get_entity_id(grid, f"Energy {d}") for d in ("import", "export")
        ),
        ("electricity", "production"): (home.get_entity_id(roof, "Energy"), None),
        ("water", "meter"): (home.get_entity_id(water, "Volume"), None),
    }
    assert [
        (device["stat_consumption"], device.get("included_in_stat"))
        for device in saved["devices"]
    ] == [
        (home.get_entity_id(flat, "Energy"), None),
        (home.get_entity_id(oven, "Energy"), home.get_entity_id(flat, "Energy")),
    ]
    assert await save_choices(home, page, choices) == saved
    assert updates == [1]
    assert await get_proposed_uses(home, page) == [None] * 5
    assert await save_preferences(page, **saved) == saved


async def test_equal_meters_are_not_proposed_as_sources(home, page):
    await home.add_bus(*create_meters(WaterMeter, 3))
    assert await get_proposed_uses(home, page) == ["water_device"] * 3


async def test_hot_water_is_proposed_as_device_and_cold_water_as_source(home, page):
    await home.add_bus(
        create_replay(1, HOT_WATER, VOLUME), create_replay(2, COLD_WATER, VOLUME)
    )
    assert await get_proposed_uses(home, page) == ["water_device", "water"]


async def test_deleted_main_meter_leaves_no_parent_link(home, page):
    await home.add_bus(*(meters := create_meters(WaterMeter, 3)))
    await set_main_meter(home, *meters)
    await home.remove_meter(home.bus.meters.pop(0))
    assert await get_proposed_uses(home, page) == ["water_device"] * 2
    saved = await save_choices(home, page, dict.fromkeys(meters[1:], "water_device"))
    assert "included_in_stat" not in str(saved)


async def test_main_meter_on_another_bus_becomes_the_parent(hass, home, page):
    await home.add_bus(sub := WaterMeter("11111111", 1))
    async with Bus(paced=True, chunk=16) as bus:
        second_home = type(home)(hass, bus)
        await second_home.add_bus(main := WaterMeter("22222222", 1))
        await home.configure_meter(
            sub, building={"main_meter": second_home.get_device(main).id}
        )
        device_ids = home.get_device(sub).id, second_home.get_device(main).id
        await page.get_result(
            "mbus/energy/save", choices=dict.fromkeys(device_ids, "water_device")
        )
        last = (await get_preferences(page))["devices"][-1]
        assert last["stat_consumption"] == home.get_entity_id(sub, "Volume")
        assert last["included_in_stat"] == second_home.get_entity_id(main, "Volume")
        await hass.config_entries.async_unload(second_home.entry.entry_id)
    reply = await page.send("mbus/energy/save", choices={device_ids[1]: "water"})
    assert reply["error"]["translation_key"] == "energy_meter_gone"


async def test_double_counting_is_rejected(home, page):
    await home.add_bus(*(meters := create_meters(WaterMeter, 2)))
    await set_main_meter(home, *meters)
    main, sub = meters
    both = {main: "water", sub: "water"}
    assert await get_conflict(home, page, both) == "energy_counts_twice"
    await save_choices(home, page, {sub: "water_device"})
    assert (
        await get_conflict(home, page, {main: "water_device"}) == "energy_sub_is_there"
    )
    reply = await page.send(
        "mbus/energy/save", choices=convert_to_device_ids(home, both)
    )
    assert reply["error"]["translation_key"] == "energy_elsewhere"
    assert (await get_preferences(page))["sources"] == []


async def test_save_preserves_changes_made_after_the_plan(home, page):
    await home.add_bus(meter := ALE3("11111111", 1))
    await get_plan(home, page)
    oven = build_device("electricity", "sensor.oven", name="Oven")
    await save_preferences(page, devices=[oven])
    first, added = (await save_choices(home, page, {meter: "device"}))["devices"]
    assert (first, added["stat_consumption"]) == (
        oven,
        home.get_entity_id(meter, "Energy"),
    )


async def test_heat_has_its_own_sources_and_devices(home, page):
    main, floor, flat = create_meters(HeatMeter, 3)
    await home.add_bus(main, floor, flat, gas := create_replay(4, GAS, VOLUME))
    await set_main_meter(home, main, floor)
    await set_main_meter(home, floor, flat)
    choices = {main: "heat", floor: "heat_device", flat: "heat_device", gas: "gas"}
    assert await get_proposed_uses(home, page) == list(choices.values())
    saved = await save_choices(home, page, choices)
    energy, power = (
        {meter: home.get_entity_id(meter, name) for meter in (main, floor, flat)}
        for name in ("Energy", "Power")
    )
    assert {
        source["resource"]: (source["stat_energy_from"], source.get("stat_rate"))
        for source in saved["sources"]
    } == {
        "heat": (energy[main], power[main]),
        "gas": (home.get_entity_id(gas, "Volume"), None),
    }
    assert saved["devices"] == [
        build_device("heat", energy[floor], stat_rate=power[floor]),
        build_device(
            "heat", energy[flat], stat_rate=power[flat], included_in_stat=energy[floor]
        ),
    ]
    await wait_for_commit(home.hass)
    validation = await page.get_result("energy/validate")
    issues = [*validation["sources"], *validation["devices"]]
    # The first statistics are compiled only after five minutes.
    assert {i["type"] for entry in issues for i in entry} <= {"statistics_not_defined"}


async def test_gas_volume_and_gas_energy_are_not_mixed(home, page):
    volume, energy = create_replay(1, GAS, VOLUME), create_replay(2, GAS, ENERGY)
    await home.add_bus(volume, energy)
    both = {volume: "gas", energy: "gas_device"}
    assert (await get_conflict(home, page, both)).startswith("energy_gas_is_")
    await save_choices(home, page, {energy: "gas_device"})
    assert await get_conflict(home, page, {volume: "gas"}) == "energy_gas_is_energy"
    row = (await get_plan(home, page))[volume]
    assert row["obstacle"]["translation_key"] == "energy_gas_is_energy"
    assert await page.get_result("mbus/energy/propose", volume) == {"uses": []}


async def test_fixed_costs_are_kept(home, page, fixed_costs):
    await home.add_bus(*(meters := create_meters(HeatMeter, 2)))
    saved = await save_choices(
        home, page, {meters[0]: "heat", meters[1]: "heat_device"}
    )
    assert saved["fixed_costs"] == fixed_costs


async def test_gas_energy_conflicts_with_external_gas_volume(hass, home, page):
    await home.add_bus(gas := create_replay(1, GAS, ENERGY))
    metadata = {
        "mean_type": StatisticMeanType.NONE,
        "has_sum": True,
        "name": None,
        "source": "utility",
        "statistic_id": "utility:gas",
        "unit_class": "volume",
        "unit_of_measurement": "m³",
    }
    async_add_external_statistics(hass, metadata, [])
    await wait_for_commit(hass)
    source = build_source("gas", "utility:gas")
    await save_preferences(page, sources=[source])
    assert await get_conflict(home, page, {gas: "gas"}) == "energy_gas_is_volume"


async def test_zero_tariff_is_added(hass, home, page):
    await home.add_bus(meter := create_replay(1, ELECTRICITY, NEW_TARIFFS))
    dr.async_get(hass).async_update_device(
        home.get_device(meter).id, name_by_user="House"
    )
    sensors = (await get_plan(home, page))[meter]["sensors"]
    assert [sensor["name"] for sensor in sensors] == [
        "Energy tariff 1",
        "Energy tariff 2",
    ]
    assert "Energy tariff 2" not in home.get_entities(meter)
    saved = await save_choices(home, page, {meter: "grid"})
    assert [(s["name"], s["stat_energy_from"]) for s in saved["sources"]] == [
        (f"House T{n}", home.get_entity_id(meter, f"Energy tariff {n}")) for n in (1, 2)
    ]
    await home.reload()
    await home.wait(60)
    assert home.get_value(meter, "Energy tariff 2") == 0
    meter.telegrams = [
        build_telegram(1, ELECTRICITY, NEW_TARIFFS[:-11] + "0A 00 00 00")
    ]
    await home.read_meter(meter, 2)
    assert home.get_value(meter, "Energy tariff 2") * 1000 == 10


async def test_disabled_total_is_reported(hass, home, page):
    await home.add_bus(meter := ALE3Bidirectional("11111111", 1))
    er.async_get(hass).async_update_entity(
        home.get_entity_id(meter, "Energy export"),
        disabled_by=er.RegistryEntryDisabler.USER,
    )
    row = (await get_plan(home, page))[meter]
    assert row["disabled"] == ["Energy export"]
    assert [sensor["name"] for sensor in row["sensors"]] == ["Energy import", "Power"]


async def test_unread_meter_has_no_uses(home, page):
    await home.add_bus(meter := WaterMeter("11111111", 1))
    meter.silent = True
    await home.restart_without_files()
    row = (await get_plan(home, page))[meter]
    assert (row["state"], row["uses"], row["use"]) == ("unread", [], None)


async def test_reversed_solar_meter_uses_the_export_total(home, page):
    meter = ALE3Bidirectional("11111111", 1)
    meter.totals[1], meter.totals[2] = meter.totals[1] * 0 + 3, meter.totals[2] + 9000
    await home.add_bus(meter)
    (source,) = (await save_choices(home, page, {meter: "solar"}))["sources"]
    assert source["stat_energy_from"] == home.get_entity_id(meter, "Energy export")
    assert source["stat_rate"] == home.get_entity_id(meter, "Power (inverted)")


async def test_long_source_name_is_truncated(hass, home, page):
    await home.add_bus(meter := ALE3Bidirectional("11111111", 1))
    name = "Saia-Burgess ALE3 11111111"
    dr.async_get(hass).async_update_device(home.get_device(meter).id, name_by_user=name)
    (source,) = (await save_choices(home, page, {meter: "grid"}))["sources"]
    assert source["name"] == "Saia-Burg…11111111"


async def test_replaced_and_renamed_meter_is_not_added_twice(hass, home, page):
    await home.add_bus(old := WaterMeter("11111111", 1))
    await save_choices(home, page, {old: "water"})
    new = await home.swap_meter(WaterMeter("22222222", 1), 2000)
    await (await home.open_repair("other_meter")).choose("replace")
    dr.async_get(hass).async_update_device(
        home.get_device(new).id, name_by_user="House"
    )
    await home.reload()
    await home.wait(10)
    assert await get_proposed_uses(home, page) == [None]
    (source,) = (await save_choices(home, page, {new: "water"}))["sources"]
    assert source["stat_energy_from"] == home.get_entity_id(new, "Volume")


@pytest.mark.parametrize("mode", ["on request", "silent"])
async def test_zero_tariff_is_added_without_a_current_readout(home, page, mode):
    await home.add_bus(meter := create_replay(1, ELECTRICITY, NEW_TARIFFS))
    await home.configure_meter(meter, interval=0 if mode == "on request" else 30)
    await home.wait(5)
    meter.silent = True
    await home.reload()
    await home.wait(300)
    saved = await save_choices(home, page, {meter: "grid"})
    assert [source["stat_energy_from"] for source in saved["sources"]] == [
        home.get_entity_id(meter, f"Energy tariff {n}") for n in (1, 2)
    ]


async def test_save_is_rejected_for_a_deleted_meter(home, page):
    await home.add_bus(*(meters := create_meters(ALE3, 2)))
    choices = convert_to_device_ids(home, dict.fromkeys(meters, "device"))
    await home.remove_meter(meters[0])
    reply = await page.send("mbus/energy/save", choices=choices)
    assert reply["error"]["translation_key"] == "energy_meter_gone"
    assert (await async_get_manager(home.hass)).data is None
