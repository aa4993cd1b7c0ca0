"""Tests of the repair for heat meters that the energy dashboard lists as gas."""

from homeassistant.components.energy.data import async_get_manager
from homeassistant.data_entry_flow import FlowResultType
from homeassistant.helpers import entity_registry as er, issue_registry as ir
import pytest

from simulator import HeatMeter

from .conftest import (
    ENERGY,
    GAS,
    HEAT,
    build_device,
    build_source,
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

ISSUE = "heat_as_gas"


def build_gas_device(home, meter, **fields):
    return build_device("gas", home.get_entity_id(meter, "Energy"), **fields)


def build_heat_device(home, meter, **fields):
    power = home.get_entity_id(meter, "Power")
    return build_device(
        "heat", home.get_entity_id(meter, "Energy"), stat_rate=power, **fields
    )


async def run_repair(home, page):
    dialog = await (await home.open_repair(ISSUE)).submit()
    assert dialog["type"] is FlowResultType.CREATE_ENTRY
    await home.wait(1)
    assert ISSUE not in home.issues
    return await get_preferences(page)


@pytest.fixture
async def heat_meter(home, page):
    """Return a heat meter that the preferences list as a gas device."""
    await home.add_bus(meter := HeatMeter("11111111", 1))
    await save_preferences(page, devices=[build_gas_device(home, meter)])
    assert ISSUE in home.issues
    return meter


async def test_repair_moves_only_mbus_heat_meters(hass, home, page, fixed_costs):
    floor, flat = create_meters(HeatMeter, 2)
    await home.add_bus(floor, flat, gas := create_replay(3, GAS, ENERGY))
    hass.states.async_set("sensor.other_heat", "5", {"unit_of_measurement": "kWh"})
    unmoved = [
        build_gas_device(home, gas),
        build_device("gas", "sensor.other_heat"),
        build_device("gas", home.get_entity_id(floor, "Volume")),
        build_device("electricity", "sensor.oven"),
    ]
    sources = [build_source("gas", "sensor.supply", number_energy_price=0.1)]
    before = await save_preferences(page, sources=sources, devices=unmoved)
    assert ISSUE not in home.issues

    fields = {"name": "Flat 1", "included_in_stat": home.get_entity_id(floor, "Energy")}
    devices = [build_gas_device(home, flat, **fields), build_gas_device(home, floor)]
    await save_preferences(page, devices=[*devices, *unmoved])
    names = (await home.open_repair(ISSUE))["description_placeholders"]["names"]
    assert (names.count("\n"), floor.id in names, flat.id in names) == (1, True, True)
    moved = [build_heat_device(home, flat, **fields), build_heat_device(home, floor)]
    assert await run_repair(home, page) == before | {"devices": [*moved, *unmoved]}


async def test_repair_removes_parent_links_between_resources(home, page):
    await home.add_bus(*(meters := create_meters(HeatMeter, 2)))
    parent_id, child_id = (home.get_entity_id(meter, "Energy") for meter in meters)
    devices = [
        build_device("gas", "sensor.boiler"),
        build_device("gas", parent_id, included_in_stat="sensor.boiler"),
        build_device("gas", "sensor.stove", included_in_stat=parent_id),
        build_device("gas", child_id, included_in_stat="sensor.stove"),
    ]
    await save_preferences(page, devices=devices)
    assert (await run_repair(home, page))["devices"] == [
        devices[0],
        build_heat_device(home, meters[0]),
        build_device("gas", "sensor.stove", included_in_stat="sensor.boiler"),
        build_heat_device(home, meters[1], included_in_stat=parent_id),
    ]


async def test_repair_replaces_flow_rate_with_power(home, page, heat_meter):
    flow_rate = home.get_entity_id(heat_meter, "Flow rate")
    await save_preferences(
        page, devices=[build_gas_device(home, heat_meter, stat_rate=flow_rate)]
    )
    assert (await run_repair(home, page))["devices"] == [
        build_heat_device(home, heat_meter)
    ]


async def test_repair_does_not_duplicate_a_heat_device(home, page, heat_meter):
    heat_device = build_heat_device(home, heat_meter, name="Flat")
    await save_preferences(
        page, devices=[build_gas_device(home, heat_meter), heat_device]
    )
    assert (await run_repair(home, page))["devices"] == [heat_device]


async def test_repair_adds_power_once_per_meter(home, page):
    tariffs = "84 10 06 01 00 00 00 84 20 06 02 00 00 00"
    with_power = create_replay(1, HEAT, f"{tariffs} 04 2B 10 00 00 00")
    await home.add_bus(with_power, without_power := create_replay(2, HEAT, ENERGY))
    totals = [home.get_entity_id(with_power, f"Energy tariff {n}") for n in (1, 2)]
    totals.append(home.get_entity_id(without_power, "Energy"))
    await save_preferences(page, devices=[build_device("gas", t) for t in totals])
    assert (await run_repair(home, page))["devices"] == [
        build_device(
            "heat", totals[0], stat_rate=home.get_entity_id(with_power, "Power")
        ),
        build_device("heat", totals[1]),
        build_device("heat", totals[2]),
    ]


async def test_issue_is_deleted_with_the_last_gas_device(home, page, heat_meter):
    dialog = await home.open_repair(ISSUE)
    await save_preferences(page, devices=[])
    assert ISSUE not in home.issues
    assert (await dialog.submit())["reason"] == "gone"


async def test_issue_is_updated_on_unload_rename_and_removal(hass, home, heat_meter):
    await hass.config_entries.async_unload(home.entry.entry_id)
    assert ISSUE not in home.issues
    await hass.config_entries.async_setup(home.entry.entry_id)
    assert ISSUE in home.issues
    registry, entity_id = er.async_get(hass), home.get_entity_id(heat_meter, "Energy")
    registry.async_update_entity(entity_id, new_entity_id="sensor.renamed")
    await home.wait(1)
    assert ISSUE not in home.issues
    registry.async_update_entity("sensor.renamed", new_entity_id=entity_id)
    await home.wait(1)
    assert ISSUE in home.issues
    await home.remove_meter(heat_meter)
    assert ISSUE not in home.issues


async def test_ignored_issue_stays_ignored_after_reload(hass, home, page, heat_meter):
    ir.async_ignore_issue(hass, "mbus", ISSUE, True)
    await home.reload()
    assert home.issues[ISSUE].dismissed_version
    await save_preferences(page, devices=[])
    assert ISSUE not in home.issues


@pytest.mark.parametrize(
    ("resource", "is_ignored"), [("gas", False), ("heat", False), ("heat", True)]
)
async def test_issue_is_checked_at_setup(hass, home, page, resource, is_ignored):
    """The preferences and the previous run's issue precede the integration's set-up."""
    entity_id = "sensor.sim_heat_meter_11111111_energy"
    await save_preferences(page, devices=[build_device(resource, entity_id)])
    ir.async_create_issue(
        hass, "mbus", ISSUE, is_fixable=True, severity="warning", translation_key=ISSUE
    )
    ir.async_ignore_issue(hass, "mbus", ISSUE, is_ignored)
    await home.add_bus(meter := HeatMeter("11111111", 1))
    assert home.get_entity_id(meter, "Energy") == entity_id
    assert (ISSUE in home.issues) == (resource == "gas")


async def test_changed_device_list_needs_another_confirmation(home, page):
    await home.add_bus(*(meters := create_meters(HeatMeter, 2)))
    devices = [build_gas_device(home, meter) for meter in meters]
    await save_preferences(page, devices=devices[:1])
    dialog = await home.open_repair(ISSUE)
    await save_preferences(page, devices=devices)
    assert meters[1].id in (await dialog.submit())["description_placeholders"]["names"]
    assert (await get_preferences(page))["devices"] == devices
    assert (await dialog.submit())["type"] is FlowResultType.CREATE_ENTRY


async def test_invalid_preferences_are_not_saved(hass, home, page, heat_meter):
    devices = [
        build_gas_device(home, heat_meter),
        build_device("gas", "sensor.x", unknown=1),
    ]
    await (await async_get_manager(hass)).async_update({"devices": devices})
    assert (await (await home.open_repair(ISSUE)).submit()).error == "not_saved"
    assert (await get_preferences(page))["devices"] == devices


@pytest.mark.parametrize("use", ["heat", "heat_device"])
async def test_panel_does_not_add_a_heat_meter_listed_as_gas(home, page, use):
    await home.add_bus(meter := HeatMeter("11111111", 1))
    energy = home.get_entity_id(meter, "Energy")
    before = await save_preferences(
        page,
        **{"sources": [build_source("gas", energy)]}
        if use == "heat"
        else {"devices": [build_device("gas", energy)]},
    )
    assert (ISSUE in home.issues) == (use == "heat_device")
    row = (await get_plan(home, page))[meter]
    assert (row["state"], row["as_gas"], row["uses"], row["use"]) == (
        "there",
        True,
        [],
        None,
    )
    assert await save_choices(home, page, {meter: use}) == before
    for use_name in ("heat", "heat_device"):
        await page.get_result("mbus/energy/add", meter, use=use_name)
    assert await get_preferences(page) == before


async def test_heat_meter_as_gas_source_counts_as_heat_supply(home, page):
    await home.add_bus(*(meters := create_meters(HeatMeter, 3)))
    main, sub, other = meters
    await set_main_meter(home, main, sub)
    source = build_source("gas", home.get_entity_id(main, "Energy"))
    await save_preferences(page, sources=[source])
    assert await get_proposed_uses(home, page) == [None, "heat_device", "heat_device"]
    assert await get_conflict(home, page, {sub: "heat"}) == "energy_counts_twice"
    assert (await get_plan(home, page, {other: "heat"}))[other]["adds_up"]


async def test_sub_meter_can_be_added_after_the_repair(home, page):
    await home.add_bus(*(meters := create_meters(HeatMeter, 2)))
    await set_main_meter(home, *meters)
    main, sub = meters
    await save_preferences(page, devices=[build_gas_device(home, main)])
    assert await get_conflict(home, page, {sub: "heat_device"}) == "energy_main_is_gas"
    await run_repair(home, page)
    saved = await save_choices(home, page, {sub: "heat_device"})
    assert saved["devices"][1]["included_in_stat"] == home.get_entity_id(main, "Energy")
