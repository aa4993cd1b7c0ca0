"""Solar shares in each layout of a building. Expected values are computed by hand."""

from datetime import date, timedelta
from decimal import Decimal

from homeassistant.util import dt as dt_util
import pytest

from simulator import ALD1, ALE3, ALE3Bidirectional, DeltaMeter

from .conftest import TODAY, advance_to, get_statement, set_name_and_area

IMPORT, EXPORT = 1, 2
ALWAYS_PRESENT_REMARKS = {"partial", "unfinished"}


def create_meters(*models):
    return [model(f"1940000{n}", n) for n, model in enumerate(models, 1)]


async def add_building(home, layout):
    """Add the meters of `layout`, which maps each to its area, role and main meter."""
    await home.add_bus(*layout)
    for meter, (area, role, main) in layout.items():
        set_name_and_area(home, meter, area, area)
        building = {"role": role}
        if main:
            building["main_meter"] = home.get_device(main).id
        await home.configure_meter(meter, interval=900, building=building)
    await run_quarter_hour(home)


async def run_quarter_hour(home, *loads):
    """Count each of `loads`, a meter with its kWh and register, and poll."""
    for meter, amount, *register in loads:
        meter.consume(Decimal(str(amount)), *register)
    await home.skip_time(900 - dt_util.utcnow().timestamp() % 900 - 20)
    await home.wait(40)


async def run_sun_and_cloud(home, grid, roof, first, second):
    """Run the shares 1 and 0.25, so the flats get 1.5 of 3 and 2.25 of 3 kWh."""
    await run_quarter_hour(home, (roof, 5), (grid, 2, EXPORT), (first, 1), (second, 2))
    await run_quarter_hour(home, (roof, 1), (grid, 3, IMPORT), (first, 2), (second, 1))


async def get_shares(home, start=TODAY, end=TODAY, **data):
    """Return solar and grid kWh by area, the mains' remainders, and the remarks."""
    statement = await get_statement(home, start, end, **data)
    return (
        {
            row["area"]: (row["solar_consumption"], row["grid_consumption"])
            for row in statement["areas"]
            if "solar_consumption" in row
        },
        {
            row["name"]: (row["remainder"], row["remainder_solar"])
            for row in statement["mains"]
        },
        {remark for row in statement["areas"] for remark in row["remarks"]}
        - ALWAYS_PRESENT_REMARKS,
    )


@pytest.mark.parametrize(
    ("has_main", "expected_areas", "expected_remainder"),
    [
        ((True, True, True), {"A": (1.5, 1.5), "B": (2.25, 0.75)}, (1, 0.25)),
        ((False, False, False), {"A": (1.5, 1.5), "B": (2.25, 0.75)}, (1, 0.25)),
        ((False, True, False), {"A": (1.5, 1.5)}, (4, 2.5)),
    ],
)
async def test_only_grid_meter_is_the_default_main_meter(
    berlin_home, has_main, expected_areas, expected_remainder
):
    grid, roof, first, second = create_meters(ALE3Bidirectional, ALD1, ALD1, ALE3)
    mains = [grid if is_set else None for is_set in has_main]
    layout = {
        grid: ("Grid", "grid", None),
        roof: ("Roof", "production", mains[0]),
        first: ("A", "consumption", mains[1]),
        second: ("B", "consumption", mains[2]),
    }
    await add_building(berlin_home, layout)
    await run_sun_and_cloud(berlin_home, grid, roof, first, second)
    expected = expected_areas, {"Grid": expected_remainder}, set()
    assert await get_shares(berlin_home) == expected
    rows = (await get_statement(berlin_home, TODAY, TODAY))["meters"]
    assert [row["measures"] for row in rows] == [
        *("consumption", "consumption", "import", "export", "production")
    ]


@pytest.fixture
async def meters(berlin_home):
    """A grid meter, a roof and the flats A and B."""
    meters = create_meters(ALE3Bidirectional, ALD1, DeltaMeter, ALD1)
    areas = "Grid", "Roof", "A", "B"
    roles = "grid", "production", "consumption", "consumption"
    settings = zip(areas, roles, [None] * 4, strict=True)
    meters[3].totals = {1: Decimal("999997.50")}
    await add_building(berlin_home, dict(zip(meters, settings, strict=True)))
    return meters


async def test_ratio_change_and_rollover_keep_each_quarter_hour(berlin_home, meters):
    grid, roof, first, second = meters
    await advance_to(berlin_home, TODAY, 23, 20)
    await run_quarter_hour(berlin_home)
    await run_sun_and_cloud(berlin_home, *meters)
    await run_quarter_hour(berlin_home, (roof, 3), (grid, 3), (first, 1), (second, 2))
    await run_quarter_hour(berlin_home, (grid, 5), (first, 1), (second, 1))
    tomorrow = TODAY + timedelta(1)
    ratio = {"current_ratio": 4, "scale_energy": True, "valid_from": str(tomorrow)}
    await berlin_home.configure_meter(first, transformers=ratio)
    areas, mains, _ = await get_shares(berlin_home, TODAY, tomorrow)
    assert areas == {"A": (1.5 + 2, 1.5 + 6), "B": (2.25 + 1, 0.75 + 2)}
    assert mains == {"Grid": (1, 0.25)}


async def test_silent_meter_merges_its_quarter_hours(berlin_home, meters):
    grid, roof, first, second = meters
    second.silent = True
    await run_quarter_hour(berlin_home, (roof, 2), (first, 2))
    second.silent = False
    await run_quarter_hour(berlin_home, (grid, 2), (second, 2))
    await run_quarter_hour(berlin_home, (roof, 1), (first, 1))
    expected = {"A": (2, 1), "B": (1, 1)}, {"Grid": (0, 0)}, {"coarse_share"}
    assert await get_shares(berlin_home) == expected


async def test_roof_meter_is_replaced_by_one_that_counts_export(berlin_home, meters):
    grid, roof, first, _ = meters
    await run_sun_and_cloud(berlin_home, *meters)
    successor = ALE3Bidirectional("22222222", roof.address)
    berlin_home.bus.meters[1] = successor
    for _ in range(3):
        await run_quarter_hour(berlin_home)
    await (await berlin_home.open_repair("other_meter")).choose("replace")
    await run_quarter_hour(berlin_home)
    await run_quarter_hour(berlin_home, (successor, 2, EXPORT), (first, 2))
    await run_quarter_hour(berlin_home, (grid, 4), (first, 4))
    areas, mains, _ = await get_shares(berlin_home)
    assert areas == {"A": (3.5, 5.5), "B": (2.25, 0.75)}
    assert mains == {"Grid": (1, 0.25)}


async def test_readings_older_than_the_quarter_hours_are_shared_by_day(
    berlin_home, meters
):
    grid, roof, first, second = meters
    days = TODAY + timedelta(1), TODAY + timedelta(2)
    await advance_to(berlin_home, TODAY, 23, 50)
    await run_quarter_hour(berlin_home)
    for day, production in zip(days, (1, 3), strict=True):
        await run_quarter_hour(berlin_home, (roof, production), (first, production))
        await advance_to(berlin_home, day, 23, 50)
        await run_quarter_hour(berlin_home, (grid, 1), (second, 1))
    assert (await get_shares(berlin_home, *days))[0] == {"A": (4, 0), "B": (0, 2)}
    for _ in range(2):
        await advance_to(berlin_home, date(2030, 2, dt_util.now().day % 2 + 1))
        await run_quarter_hour(berlin_home)
    areas = {"A": (0.5 + 2.25, 0.5 + 0.75), "B": (0.5 + 0.75, 0.5 + 0.25)}
    expected = areas, {"Grid": (0, 0)}, {"coarse_share"}
    assert await get_shares(berlin_home, *days) == expected


async def test_nested_sub_meter_and_second_building(berlin_home):
    grid, roof, first, second, garage, other_grid, other_roof, other = create_meters(
        *(ALE3Bidirectional, ALD1, ALD1, ALD1, ALD1, ALE3Bidirectional, ALD1, ALD1)
    )
    layout = {
        grid: ("Grid", "grid", None),
        roof: ("Roof", "production", grid),
        first: ("A", "consumption", grid),
        second: ("B", "consumption", grid),
        garage: ("Garage", "consumption", first),
        other_grid: ("Grid 2", "grid", None),
        other_roof: ("Roof 2", "production", other_grid),
        other: ("C", "consumption", other_grid),
    }
    await add_building(berlin_home, layout)
    for meter, amount in {garage: 1, other_grid: 4, other_roof: 1, other: 5}.items():
        meter.consume(amount)
    await run_sun_and_cloud(berlin_home, grid, roof, first, second)
    assert await get_shares(berlin_home) == (
        {"A": (1.5, 1.5), "B": (2.25, 0.75), "C": (1, 4), "Garage": (1, 0)},
        {"A": (2, 0.5), "Grid": (1, 0.25), "Grid 2": (0, 0)},
        set(),
    )
    areas, _, _ = await get_shares(berlin_home, area_id="b")
    assert areas == {"B": (2.25, 0.75)}


async def test_export_of_a_sub_meter_with_a_roof_supplies_the_building(berlin_home):
    grid, house, roof, first, second = create_meters(
        ALE3Bidirectional, ALE3Bidirectional, ALD1, ALD1, ALD1
    )
    layout = {
        grid: ("Grid", "grid", None),
        house: ("House", "consumption", grid),
        roof: ("Roof", "production", house),
        first: ("A", "consumption", house),
        second: ("B", "consumption", grid),
    }
    await add_building(berlin_home, layout)
    loads = (roof, 3), (first, 1), (house, 2, EXPORT), (grid, 2), (second, 4)
    await run_quarter_hour(berlin_home, *loads)
    assert await get_shares(berlin_home) == (
        {"A": (1, 0), "B": (2, 2), "House": (0, 0)},
        {"Grid": (0, 0), "House": (0, 0)},
        set(),
    )


async def test_shares_are_unknown_behind_a_one_way_grid_meter(berlin_home):
    grid, roof, flat = create_meters(ALD1, ALD1, ALD1)
    layout = {
        grid: ("Grid", "grid", None),
        roof: ("Roof", "production", grid),
        flat: ("A", "consumption", grid),
    }
    await add_building(berlin_home, layout)
    await run_quarter_hour(berlin_home, (roof, 5), (grid, 1), (flat, 2))
    assert (await get_shares(berlin_home))[0] == {"A": (None, None)}
