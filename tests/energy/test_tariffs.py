"""Tests of the use `grid_tariffs`."""

import pytest

from simulator import ALE3, ALE3Bidirectional

from .conftest import ELECTRICITY, create_replay, get_plan, get_roles, save_choices

SUM = "04 03 03 00 00 00 "
TARIFFS = "84 10 03 01 00 00 00 84 20 03 02 00 00 00 "
ZERO_TARIFFS = "84 10 03 00 00 00 00 84 20 03 00 00 00 00 "
EXPORT = "04 83 3C 01 00 00 00"


async def test_each_tariff_is_a_source_and_the_power_counts_once(home, page):
    await home.add_bus(meter := ALE3("11111111", 1))
    assert "grid_tariffs" in (await get_plan(home, page))[meter]["uses"]
    saved = await save_choices(home, page, {meter: "grid_tariffs"})
    assert [
        (source["stat_energy_from"], source.get("stat_rate"), source["name"][-2:])
        for source in saved["sources"]
    ] == [
        (
            home.get_entity_id(meter, "Energy tariff 1"),
            home.get_entity_id(meter, "Power"),
            "T1",
        ),
        (home.get_entity_id(meter, "Energy tariff 2"), None, "T2"),
    ]
    assert get_roles(home) == ["grid"]
    row = (await get_plan(home, page))[meter]
    assert (row["place"], row["uses"], row["mismatch"]) == ("grid_tariffs", [], None)
    assert await save_choices(home, page, {meter: "grid"}) == saved


async def test_tariffs_are_not_added_to_their_sum(home, page):
    await home.add_bus(meter := ALE3("11111111", 1))
    saved = await save_choices(home, page, {meter: "grid"})
    assert await save_choices(home, page, {meter: "grid_tariffs"}) == saved


async def test_export_without_tariffs_counts_once(home, page):
    await home.add_bus(meter := create_replay(1, ELECTRICITY, SUM + TARIFFS + EXPORT))
    saved = await save_choices(home, page, {meter: "grid_tariffs"})
    assert [source["stat_energy_to"] for source in saved["sources"]] == [
        home.get_entity_id(meter, "Energy export"),
        None,
    ]


@pytest.mark.parametrize(
    "create_meter",
    [
        lambda: ALE3Bidirectional("11111111", 1),
        lambda: create_replay(1, ELECTRICITY, SUM + ZERO_TARIFFS),
        lambda: create_replay(1, ELECTRICITY, TARIFFS),
    ],
    ids=["no tariffs", "tariffs do not count", "same as grid"],
)
async def test_tariffs_are_not_offered(home, page, create_meter):
    await home.add_bus(meter := create_meter())
    uses = (await get_plan(home, page))[meter]["uses"]
    assert [use for use in uses if use.startswith("grid")] == ["grid"]
