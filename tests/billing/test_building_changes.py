"""A statement describes the building as it was in its period."""

from datetime import date
from decimal import Decimal

from homeassistant.config_entries import ConfigEntryDisabler
from homeassistant.helpers import area_registry as ar
import pytest

from simulator import ALD1, ALE3Bidirectional, Bus, DeltaMeter, Replay, WaterMeter
from tests.home import Home
from tests.test_encryption import build_encrypted_frames

from .conftest import (
    advance_to,
    create_water_meter,
    get_statement,
    get_statement_row,
    list_days,
    make_date,
    set_name_and_area,
)

NEW_YEARS_EVE = date(2026, 12, 31)


async def run_days(home, first, last, amounts):
    """Let each meter count its daily amount, and read it shortly before midnight."""
    for day in list_days(first, last):
        for meter, amount in amounts.items():
            meter.consume(Decimal(amount))
        await advance_to(home, day, 23, 30)


async def add_flat(home, *meters, area="Flat 1", **settings):
    """Add `meters` in `area`, and read them at the end of 2026."""
    await home.add_bus(*meters)
    for meter in meters:
        set_name_and_area(home, meter, meter.id, area)
        await home.configure_meter(meter, interval=3600, **settings)
    await advance_to(home, NEW_YEARS_EVE, 23, 30)


async def get_subtotals(home, start, end, **data):
    statement = await get_statement(home, start, end, **data)
    return [(a["area"], a["consumption"], a["remarks"]) for a in statement["areas"]]


def create_ratio(ratio, **fields):
    return {"current_ratio": ratio, "scale_energy": True} | fields


@pytest.mark.parametrize("is_bus_deleted", [False, True])
async def test_deleted_meter_is_billed_until_its_removal(
    berlin_home, hass, is_bus_deleted
):
    await add_flat(berlin_home, kept := WaterMeter("11111111", 1))
    async with Bus(paced=True, chunk=16) as bus:
        await (second := Home(hass, bus)).add_bus(deleted := WaterMeter("22222222", 1))
        set_name_and_area(second, deleted, "Garden", "Flat 1")
        await run_days(
            berlin_home, make_date(1, 1), make_date(1, 2), {kept: "0.2", deleted: "0.5"}
        )
        await advance_to(berlin_home, make_date(1, 3))
        if is_bus_deleted:
            await hass.config_entries.async_remove(second.entry.entry_id)
        else:
            await second.remove_meter(deleted)
        await run_days(berlin_home, make_date(1, 3), make_date(1, 5), {kept: "0.1"})
        await advance_to(berlin_home, make_date(1, 6))
        for _ in range(2):
            assert [
                await get_subtotals(
                    berlin_home, make_date(1, first), make_date(1, last)
                )
                for first, last in ((1, 2), (1, 4), (4, 5))
            ] == [
                [("Flat 1", 1.4, [])],
                [("Flat 1", 1.6, ["partial"])],
                [("Flat 1", 0.2, [])],
            ]
            row = await get_statement_row(berlin_home, make_date(1, 4), make_date(1, 5))
            assert row["id"] == kept.id
            await berlin_home.simulate_power_loss()


async def test_meters_of_a_disabled_bus_are_billed(berlin_home, hass):
    await add_flat(berlin_home, first := WaterMeter("11111111", 1))
    async with Bus(paced=True, chunk=16) as bus:
        await (second := Home(hass, bus)).add_bus(other := WaterMeter("22222222", 1))
        set_name_and_area(second, other, "Garden", "Flat 1")
        await run_days(
            berlin_home, make_date(1, 1), make_date(1, 3), {first: "0.1", other: "0.25"}
        )
        entry_id = second.entry.entry_id
        await hass.config_entries.async_set_disabled_by(
            entry_id, ConfigEntryDisabler.USER
        )
    await advance_to(berlin_home, make_date(1, 31), 23, 30)
    await berlin_home.simulate_power_loss()
    await advance_to(berlin_home, make_date(2, 1))
    period = make_date(1, 1), make_date(1, 3)
    assert await get_subtotals(berlin_home, *period) == [("Flat 1", 1.05, [])]
    assert await get_subtotals(berlin_home, *period, config_entry_id=entry_id) == [
        ("Flat 1", 0.75, [])
    ]
    assert await get_subtotals(berlin_home, make_date(1, 1), make_date(1, 31)) == [
        ("Flat 1", None, ["nearest_end"])
    ]


async def test_moved_meter_is_billed_in_each_area(berlin_home, hass):
    await add_flat(
        berlin_home,
        kept := WaterMeter("11111111", 1),
        moved := WaterMeter("22222222", 2),
    )
    amounts = {kept: "0.2", moved: "0.5"}
    await run_days(berlin_home, make_date(1, 1), make_date(1, 2), amounts)
    await advance_to(berlin_home, make_date(1, 3))
    for area in ("Flat 3", "Flat 2"):
        set_name_and_area(berlin_home, moved, "Moved", area)
    await run_days(berlin_home, make_date(1, 3), make_date(1, 5), amounts)
    await advance_to(berlin_home, make_date(1, 6))
    await berlin_home.simulate_power_loss()
    assert await get_subtotals(berlin_home, make_date(1, 1), make_date(1, 2)) == [
        ("Flat 1", 1.4, []),
        ("Flat 2", None, ["no_readings"]),
    ]
    period = make_date(1, 1), make_date(1, 5)
    rows = (await get_statement(berlin_home, *period))["meters"]
    assert [(r["area"], r["start"], r["end"], r["consumption"]) for r in rows] == [
        ("Flat 1", "2027-01-01", "2027-01-05", 1),
        ("Flat 1", "2027-01-01", "2027-01-02", 1),
        ("Flat 2", "2027-01-03", "2027-01-05", 1.5),
    ]
    areas = ar.async_get(hass)
    areas.async_update("flat_1", name="Attic")
    await berlin_home.wait(1)
    areas.async_delete("flat_1")
    await berlin_home.wait(1)
    assert await get_subtotals(berlin_home, *period, area_id="flat_1") == [
        ("Attic", 2, [])
    ]


async def test_sub_meter_counts_toward_its_main_meter_of_each_day(berlin_home):
    first, second, sub = (WaterMeter(f"{n}" * 8, n) for n in (1, 2, 3))
    await add_flat(berlin_home, first, second, sub)
    for main, start in ((first, 1), (second, 3)):
        await advance_to(berlin_home, make_date(1, start))
        building = {"main_meter": berlin_home.get_device(main).id}
        await berlin_home.configure_meter(sub, building=building)
        await run_days(
            berlin_home,
            make_date(1, start),
            make_date(1, 2 * start),
            {first: 5, second: 7, sub: 1},
        )
    await advance_to(berlin_home, make_date(1, 7))
    statement = await get_statement(berlin_home, make_date(1, 1), make_date(1, 6))
    assert [
        (m["submeters"], m["remainder"], m["remarks"]) for m in statement["mains"]
    ] == [(2, 28, []), (4, 38, [])]
    assert [area["consumption"] for area in statement["areas"]] == [72]


async def test_grid_and_production_meters_are_in_no_subtotal(berlin_home):
    grid, roof, flat = (
        ALE3Bidirectional("11111111", 1),
        ALD1("22222222", 2),
        ALD1("33333333", 3),
    )
    await add_flat(berlin_home, grid, roof, flat, area=None)
    main = {"main_meter": berlin_home.get_device(grid).id}
    for meter, area, building in (
        (grid, "Cellar", {"role": "grid"}),
        (roof, "Flat 1", main | {"role": "production"}),
        (flat, "Flat 1", main),
    ):
        set_name_and_area(berlin_home, meter, meter.id, area)
        await berlin_home.configure_meter(meter, building=building)
    grid.consume(6, 2)
    await run_days(
        berlin_home, make_date(1, 1), make_date(1, 1), {grid: 8, roof: 12, flat: 13}
    )
    await advance_to(berlin_home, make_date(1, 2))
    statement = await get_statement(berlin_home, make_date(1, 1), make_date(1, 1))
    assert [(a["area"], a["consumption"]) for a in statement["areas"]] == [
        ("Flat 1", 13)
    ]
    names = "consumption", "production", "export", "submeters", "remainder"
    assert [statement["mains"][0][name] for name in names] == [8, 12, 6, 13, 1]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (None, create_ratio(40), [600, 600]),
        (create_ratio(400), create_ratio(40), [600, 600]),
        (create_ratio(40), create_ratio(1), [15, 15]),
        (create_ratio(40), create_ratio(60, valid_from="2027-01-03"), [700, 900]),
    ],
)
async def test_ratio_applies_to_past_readings(berlin_home, first, second, expected):
    await add_flat(
        berlin_home,
        meter := DeltaMeter("11111111", 1),
        **({"transformers": first} if first else {}),
    )
    await run_days(berlin_home, make_date(1, 1), make_date(1, 3), {meter: 5})
    await advance_to(berlin_home, make_date(1, 4))
    sensor_value = berlin_home.get_value(meter, "Energy")
    await berlin_home.configure_meter(meter, transformers=second)
    await berlin_home.read_meter(meter)
    assert berlin_home.get_value(meter, "Energy") == sensor_value
    await run_days(berlin_home, make_date(1, 4), make_date(1, 6), {meter: 5})
    await advance_to(berlin_home, make_date(1, 7))
    await berlin_home.simulate_power_loss()
    rows = [
        await get_statement_row(berlin_home, make_date(1, start), make_date(1, end))
        for start, end in ((1, 3), (4, 6), (1, 6))
    ]
    assert [row["consumption"] for row in rows] == [*expected, sum(expected)]
    assert {remark for row in rows for remark in row["remarks"]} <= {"adjusted"}


async def test_ratio_change_far_from_any_reading_has_a_remark(berlin_home):
    await add_flat(berlin_home, meter := DeltaMeter("11111111", 1))
    await run_days(berlin_home, make_date(1, 9), make_date(1, 9), {meter: 5})
    await advance_to(berlin_home, make_date(1, 10))
    await berlin_home.configure_meter(
        meter, transformers=create_ratio(40, valid_from="2027-01-08")
    )
    row = await get_statement_row(berlin_home, make_date(1, 1), make_date(1, 9))
    assert row["remarks"] == ["ratio_change"]


async def test_successor_inherits_the_ratio_but_not_its_correction(berlin_home):
    await add_flat(
        berlin_home, old := DeltaMeter("11111111", 1), transformers=create_ratio(40)
    )
    await run_days(berlin_home, make_date(1, 1), make_date(1, 1), {old: 1})
    await advance_to(berlin_home, make_date(1, 2))
    new = await berlin_home.swap_meter(DeltaMeter("22222222", 1), 7300)
    await (await berlin_home.open_repair("other_meter")).choose("replace")
    await run_days(berlin_home, make_date(1, 2), make_date(1, 2), {new: 2})
    await advance_to(berlin_home, make_date(1, 3))
    for expected in ([40, 80], [40, 100]):
        row = await get_statement_row(berlin_home, make_date(1, 1), make_date(1, 2))
        assert [part["consumption"] for part in row["parts"]] == expected
        await berlin_home.configure_meter(new, transformers=create_ratio(50))


async def test_meter_that_was_never_read_makes_its_subtotal_unknown(berlin_home):
    await add_flat(berlin_home, create_water_meter("11111111", 5))
    berlin_home.bus.meters.append(blank := create_encrypted_water_meter())
    await (await berlin_home.open_meter_dialog("manual")).submit(address="2")
    await berlin_home.wait(60)
    set_name_and_area(berlin_home, blank, "Encrypted", "Flat 1")
    await run_days(berlin_home, make_date(1, 1), make_date(1, 2), {})
    assert await get_subtotals(berlin_home, make_date(1, 1), make_date(1, 1)) == [
        ("Flat 1", None, ["no_readings"])
    ]
    await berlin_home.remove_meter(blank)
    assert await get_subtotals(berlin_home, make_date(1, 1), make_date(1, 1)) == [
        ("Flat 1", 0, [])
    ]


def create_encrypted_water_meter():
    return Replay(build_encrypted_frames(5, "0C 13 50020000", number="22222222"), 2)
