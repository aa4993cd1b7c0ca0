"""Tests of a meter's role on the Energy tab."""

from simulator import ALE3, ALE3Bidirectional

from .conftest import (
    build_source,
    create_meters,
    create_solar_meter,
    get_plan,
    get_preferences,
    get_proposed_uses,
    get_roles,
    save_choices,
    save_preferences,
    set_main_meter,
    set_role,
)


async def test_save_sets_the_roles(home, page):
    await home.add_bus(*(meters := create_meters(ALE3, 3)))
    choices = dict(zip(meters, ("grid", "solar", "device"), strict=True))
    rows = (await get_plan(home, page, choices)).values()
    assert [row["new_role"] for row in rows] == ["grid", "production", None]
    await save_choices(home, page, choices)
    await home.reload()
    assert get_roles(home) == ["grid", "production", "consumption"]
    assert not any(row["mismatch"] for row in (await get_plan(home, page)).values())


async def test_single_meter_command_sets_the_role(home, page):
    await home.add_bus(roof := create_solar_meter("11111111", 1))
    uses = (await page.get_result("mbus/energy/propose", roof))["uses"]
    assert uses[0]["use"] == "solar"
    await page.get_result("mbus/energy/add", roof, use="solar")
    assert get_roles(home) == ["production"]
    await home.wait(1)
    assert "missing_role" not in home.issues


async def test_role_decides_the_proposal(home, page):
    grid, roof = create_meters(ALE3, 2)
    await home.add_bus(grid, roof, ALE3Bidirectional("33333333", 3))
    assert await get_proposed_uses(home, page) == ["device", "device", "grid"]
    await set_role(home, grid, "grid")
    await set_role(home, roof, "production")
    assert await get_proposed_uses(home, page) == ["grid", "solar", "device"]


async def test_role_is_not_proposed_beside_a_foreign_source(home, page):
    await home.add_bus(roof := ALE3("11111111", 1))
    await set_role(home, roof, "production")
    inverter = build_source("electricity", "sensor.inverter", type="production")
    await save_preferences(page, sources=[inverter])
    assert await get_proposed_uses(home, page) == [None]


async def test_exporting_solar_meter_gets_a_positive_power(hass, home, page):
    grid, roof = ALE3Bidirectional("11111111", 1), create_solar_meter("22222222", 2)
    await home.add_bus(grid, roof)
    assert await get_proposed_uses(home, page) == ["grid", "solar"]
    saved = await save_choices(home, page, {grid: "grid", roof: "solar"})
    entity_id = saved["sources"][1]["stat_rate"]
    assert home.get_value(roof, "Power") == -2500
    assert float(hass.states.get(entity_id).state) == 2500
    assert "Power (inverted)" not in home.get_entities(grid)
    roof.power = -1000
    await home.reload()
    await home.wait(60)
    state = hass.states.get(entity_id)
    assert (float(state.state), state.attributes["state_class"]) == (
        1000,
        "measurement",
    )


async def test_repair_takes_the_roles_from_the_dashboard(home, page):
    await home.add_bus(*(meters := create_meters(ALE3, 3)))
    sources = [
        build_source(
            "electricity", home.get_entity_id(meter, "Energy"), type=source_type
        )
        for meter, source_type in zip(
            meters, ("meter", "production", "meter"), strict=True
        )
    ]
    before = await save_preferences(page, sources=sources)
    await set_main_meter(home, *meters)
    await home.reload()
    await (await home.open_repair("missing_role")).submit()
    await home.wait(1)
    assert "missing_role" not in home.issues
    assert get_roles(home) == ["grid", "production", "consumption"]
    assert await get_preferences(page) == before
