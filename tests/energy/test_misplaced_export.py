"""Tests of the repair for an export total that the dashboard counts as import."""

import pytest

from simulator import ALE3Bidirectional
from tests.registry.test_entity_reinterpretation import connect_meters
from tests.released import upgrade

from .conftest import build_source, get_preferences, save_preferences

ISSUE = "export_as_import"
FROM, TO = "stat_energy_from", "stat_energy_to"


@pytest.fixture
async def totals(home):
    await home.add_bus(meter := ALE3Bidirectional("11111111", 1))
    return {
        name: home.get_entity_id(meter, f"Energy {name}")
        for name in ("import", "export")
    }


async def save_grid(page, totals, pairs):
    sources = [
        build_source("electricity", totals.get(from_id, from_id))
        | {TO: totals.get(to_id, to_id), "number_energy_price": from_id and 0.3}
        for from_id, to_id in pairs
    ]
    await save_preferences(page, sources=sources)


@pytest.mark.parametrize(
    ("pairs", "expected_pairs"),
    [
        ([("import", None), ("export", None)], [("import", None), (None, "export")]),
        ([("import", "export"), ("export", None)], [("import", "export")]),
        ([("export", "sensor.other")], [(None, "sensor.other"), (None, "export")]),
    ],
)
async def test_repair_moves_the_export(home, page, totals, pairs, expected_pairs):
    await save_grid(page, totals, pairs)
    await home.reload()
    dialog = await home.open_repair(ISSUE)
    assert "11111111" in dialog["description_placeholders"]["names"]
    await dialog.submit()
    await home.wait(1)
    assert ISSUE not in home.issues
    assert [
        (source[FROM], source[TO], source["number_energy_price"])
        for source in (await get_preferences(page))["sources"]
    ] == [
        (totals.get(from_id), totals.get(to_id, to_id), from_id and 0.3)
        for from_id, to_id in expected_pairs
    ]


async def test_no_issue_for_a_valid_use_of_the_export(home, page, totals):
    for pair in (("import", "export"), ("export", "import")):
        await save_grid(page, totals, [pair])
        assert ISSUE not in home.issues
    solar = build_source("electricity", totals["export"], type="production")
    await save_preferences(page, sources=[solar])
    assert ISSUE not in home.issues


async def test_issue_is_raised_when_an_upgrade_identifies_the_export(
    home, page, hass_storage
):
    connect_meters(home)

    async def save_old_sensor(recording):
        (entity_id,) = (
            entity["entity_id"]
            for entity in recording["entities"]
            if entity["unique_id"].endswith("10000001-02_energy_tariff_2")
        )
        await save_preferences(page, sources=[build_source("electricity", entity_id)])

    await upgrade(home, hass_storage, "meanings", save_old_sensor)
    await home.wait(60)
    dialog = await home.open_repair(ISSUE)
    assert "10000001" in dialog["description_placeholders"]["names"]
