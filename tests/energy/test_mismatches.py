"""Tests of dashboard entries that contradict a meter's role or main meter."""

from homeassistant.util import dt as dt_util
import pytest

from simulator import ALE3, WaterMeter

from .conftest import (
    build_device,
    build_source,
    create_meters,
    create_solar_meter,
    get_plan,
    get_roles,
    save_choices,
    save_preferences,
    set_main_meter,
    set_role,
)


async def get_mismatch_kinds(home, page):
    rows = (await get_plan(home, page)).values()
    return [row["mismatch"] and row["mismatch"]["kind"] for row in rows]


async def correct_mismatch(home, page, meter, expected_kind):
    """Return the preferences after the correction, which must leave no mismatch."""
    assert (await get_plan(home, page))[meter]["mismatch"]["kind"] == expected_kind
    saved = await save_choices(home, page, {meter: "correct"})
    assert not any(await get_mismatch_kinds(home, page))
    assert await save_choices(home, page, {meter: "correct"}) == saved
    return saved


def get_parents(saved):
    return [device.get("included_in_stat") for device in saved["devices"]]


async def test_parent_follows_the_main_meter(home, page):
    await home.add_bus(*(meters := create_meters(ALE3, 3)))
    first, second, sub = meters
    await save_choices(home, page, dict.fromkeys(meters, "device"))
    for main in (first, second):
        await set_main_meter(home, main, sub)
        saved = await correct_mismatch(home, page, sub, "parent_missing")
        assert get_parents(saved) == [None, None, home.get_entity_id(main, "Energy")]
    await home.configure_meter(sub, building={})
    saved = await correct_mismatch(home, page, sub, "parent_outdated")
    assert get_parents(saved) == [None] * 3


async def test_swapped_meters_form_no_cycle(home, page):
    await home.add_bus(*(meters := create_meters(WaterMeter, 2)))
    first, second = meters
    await set_main_meter(home, first, second)
    await save_choices(home, page, dict.fromkeys(meters, "water_device"))
    await home.configure_meter(second, building={})
    await set_main_meter(home, second, first)
    saved = await correct_mismatch(home, page, first, "parent_missing")
    assert get_parents(saved) == [home.get_entity_id(second, "Volume"), None]


async def test_parents_chosen_on_the_dashboard_are_accepted(home, page):
    await home.add_bus(*(meters := create_meters(ALE3, 3)))
    main_id, sub_id, other_id = (home.get_entity_id(m, "Energy") for m in meters)
    await set_main_meter(home, *meters[:2])
    links = {"sensor.floor": main_id, sub_id: "sensor.floor", other_id: main_id}
    devices = [
        build_device("electricity", k, included_in_stat=v) for k, v in links.items()
    ]
    await save_preferences(
        page, devices=[build_device("electricity", main_id), *devices]
    )
    assert await get_mismatch_kinds(home, page) == [None] * 3


@pytest.mark.parametrize(
    ("main_use", "kind"), [("grid", "nested_source"), (None, "partial_source")]
)
async def test_sub_meter_as_source_becomes_a_device(home, page, main_use, kind):
    await home.add_bus(*(meters := create_meters(ALE3, 2)))
    main, sub = meters
    await save_choices(home, page, {main: main_use, sub: "grid"})
    first_day = dt_util.now().date()
    await home.skip_time(86400)
    await set_main_meter(home, main, sub)
    await correct_mismatch(home, page, sub, kind)
    saved = await save_choices(home, page, {main: "grid"})
    assert [source["stat_energy_from"] for source in saved["sources"]] == [
        home.get_entity_id(main, "Energy")
    ]
    energy_id, power_id = (home.get_entity_id(sub, n) for n in ("Energy", "Power"))
    assert saved["devices"] == [
        build_device("electricity", energy_id, stat_rate=power_id)
    ]
    statement = await home.call_action(
        "get_statement", response=True, start=first_day, end=dt_util.now().date()
    )
    assert sorted(row["role"] for row in statement["meters"]) == ["consumption", "grid"]


async def test_solar_meter_below_a_solar_meter_is_removed(home, page):
    await home.add_bus(*(meters := create_meters(ALE3, 2)))
    before = await save_choices(home, page, dict.fromkeys(meters, "solar"))
    await set_main_meter(home, *meters)
    saved = await correct_mismatch(home, page, meters[1], "nested_source")
    assert (saved["sources"], saved["devices"]) == (before["sources"][:1], [])
    assert get_roles(home) == ["production"] * 2


@pytest.mark.parametrize(
    ("source_type", "role"), [("meter", "grid"), ("production", "production")]
)
async def test_unset_role_is_taken_from_the_dashboard(home, page, source_type, role):
    await home.add_bus(meter := ALE3("11111111", 1))
    energy_id, power_id = (home.get_entity_id(meter, n) for n in ("Energy", "Power"))
    source = build_source(
        "electricity", energy_id, type=source_type, stat_rate=power_id
    )
    before = await save_preferences(page, sources=[source])
    assert await correct_mismatch(home, page, meter, "role_unset") == before
    assert get_roles(home) == [role]


async def test_entry_follows_a_changed_role(home, page):
    await home.add_bus(*(meters := create_meters(ALE3, 2)))
    main, sub = meters
    await set_main_meter(home, main, sub)
    await save_choices(home, page, dict.fromkeys(meters, "device"))
    for role, source_types, parents in (
        ("grid", ["meter"], [None]),
        ("production", ["production"], [None]),
        ("consumption", [], [home.get_entity_id(main, "Energy"), None]),
    ):
        await set_role(home, main, role)
        saved = await correct_mismatch(home, page, main, "role_differs")
        assert [source["type"] for source in saved["sources"]] == source_types
        assert get_parents(saved) == parents


async def test_correction_keeps_another_meters_export(home, page):
    await home.add_bus(*(meters := create_meters(ALE3, 2)))
    import_id, export_id = (home.get_entity_id(m, "Energy") for m in meters)
    source = build_source("electricity", import_id, stat_energy_to=export_id)
    await save_preferences(page, sources=[source])
    await set_role(home, meters[0], "production")
    saved = await correct_mismatch(home, page, meters[0], "role_differs")
    assert [
        (s["stat_energy_from"], s.get("stat_energy_to")) for s in saved["sources"]
    ] == [
        (None, export_id),
        (import_id, None),
    ]


async def test_grid_meter_behind_a_foreign_grid_source_can_be_a_device(home, page):
    await home.add_bus(meter := ALE3("11111111", 1))
    await set_role(home, meter, "grid")
    await save_preferences(
        page, sources=[build_source("electricity", "sensor.utility")]
    )
    await save_choices(home, page, {meter: "device"})
    assert await get_mismatch_kinds(home, page) == [None]


@pytest.mark.parametrize("role", [None, "production"])
@pytest.mark.parametrize("has_power", [False, True])
async def test_saved_solar_meter_gets_a_positive_power(
    hass, home, page, role, has_power
):
    await home.add_bus(roof := create_solar_meter("11111111", 1))
    export_id = home.get_entity_id(roof, "Energy export")
    source = build_source("electricity", export_id, type="production", name="Roof")
    rate = {"stat_rate": home.get_entity_id(roof, "Power")} if has_power else {}
    await save_preferences(page, sources=[source | rate])
    if role:
        await set_role(home, roof, role)
    kind = "solar_power" if role else "role_unset"
    (saved,) = (await correct_mismatch(home, page, roof, kind))["sources"]
    assert float(hass.states.get(saved.pop("stat_rate")).state) == 2500
    assert saved == source
