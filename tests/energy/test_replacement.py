"""`continue_statistics` with `replace_on_dashboard`."""

import pytest

from simulator import HeatMeter

from .conftest import (
    OLD_ID,
    build_device,
    build_source,
    continue_statistics,
    get_preferences,
    record_old_statistics,
    save_preferences,
)


@pytest.mark.parametrize(
    ("resource", "old_unit", "price", "expected_price"),
    [
        ("gas", "kWh", 0.12, 0.12),
        ("gas", "MWh", 120, 0.12),
        ("gas", "MWh", None, None),
        ("heat", "MWh", 0.12, 0.12),
        ("electricity", "MWh", 0.3, 0.3),
    ],
)
async def test_only_gas_price_is_converted_to_the_new_unit(
    home, page, resource, old_unit, price, expected_price
):
    await home.add_bus(meter := HeatMeter("11111111", 1))
    await record_old_statistics(home, old_unit)
    source = build_source(resource, OLD_ID, name="Supply", number_energy_price=price)
    other = build_source("gas", "sensor.other", number_energy_price=7)
    before = (await save_preferences(page, sources=[source, other]))["sources"]
    await continue_statistics(home, meter)
    changes = {
        "stat_energy_from": home.get_entity_id(meter, "Energy"),
        "number_energy_price": expected_price,
    }
    assert (await get_preferences(page))["sources"] == [before[0] | changes, before[1]]


async def test_device_keeps_its_name_and_children(home, page, fixed_costs):
    await home.add_bus(meter := HeatMeter("11111111", 1))
    await record_old_statistics(home)

    def build_devices(statistic_id):
        return [
            build_device("heat", statistic_id, name=OLD_ID),
            build_device("heat", "sensor.part", included_in_stat=statistic_id),
        ]

    await save_preferences(page, devices=build_devices(OLD_ID))
    await continue_statistics(home, meter)
    assert await get_preferences(page) == {
        "sources": [],
        "devices": build_devices(home.get_entity_id(meter, "Energy")),
        "fixed_costs": fixed_costs,
    }


async def test_nothing_is_replaced_if_both_are_in_use(home, page):
    await home.add_bus(meter := HeatMeter("11111111", 1))
    await record_old_statistics(home)
    statistic_ids = OLD_ID, home.get_entity_id(meter, "Energy")
    before = await save_preferences(
        page, devices=[build_device("heat", name) for name in statistic_ids]
    )
    await continue_statistics(home, meter)
    assert await get_preferences(page) == before


async def test_missing_preferences_are_not_created(home, page):
    await home.add_bus(meter := HeatMeter("11111111", 1))
    await record_old_statistics(home)
    await continue_statistics(home, meter)
    assert (await page.send("energy/get_prefs"))["error"]["code"] == "not_found"
