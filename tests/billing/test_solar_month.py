"""A solar building's month: each figure equals that of the simulated meters."""

import csv
from datetime import date, datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from random import Random

import pytest

from tests.history.conftest import BERLIN

from .conftest import get_statement, list_days, make_date, set_name_and_area
from .solar_building import (
    EXPORT,
    FLATS,
    IMPORT,
    PRODUCTION,
    TOTALS,
    SolarBuilding,
    get_timestamp,
    list_quarter_hours,
)

FIRST_DAY, MOVE_DAY, LAST_DAY = (make_date(10, day) for day in (1, 16, 31))
ONE_DAY = timedelta(1)
NEW_AREA = "Flat 6, new tenant"
# Solar shares are rounded to 1 Wh.
RESOLUTION = 0.001


def get_bounds(first_day, last_day):
    return get_timestamp(first_day), get_timestamp(last_day + ONE_DAY)


def consume_quarter_hour(building, random, end):
    """Count random loads, and production from 7:00 to 18:00 under random clouds."""
    hour = end.astimezone(BERLIN).hour
    peak = max(0, 6 - abs(hour - 12)) * 80
    *flat_loads, unmetered_load, production = (
        Decimal(random.randint(0, limit)) / 100
        # Flats 1 to 3 consume mostly by day and the others by night, so shares differ.
        for limit in (
            *((40, 25, 15, 3, 5, 8) if peak else (2, 4, 6, 20, 30, 9)),
            9,
            peak,
        )
    )
    standby = 0 if peak else Decimal("0.01")
    building.consume(flat_loads, unmetered_load, production, standby, 1 if peak else 2)


async def run_until(building, end, *, poll_each_quarter_hour=False):
    """Consume from the last poll to `end`, and poll at `end`."""
    start = max(building.readings[IMPORT])
    random = Random(start.timestamp())
    for timestamp in list_quarter_hours(start, end):
        consume_quarter_hour(building, random, timestamp)
        if poll_each_quarter_hour or timestamp == end:
            await building.poll(timestamp)


async def run_month(building):
    """Poll twice a day, and each quarter hour on the day that ends summer time."""
    home, meters = building.home, building.meters
    await building.set_up(get_timestamp(FIRST_DAY))
    for day in list_days(FIRST_DAY, LAST_DAY - ONE_DAY):
        await run_until(building, get_timestamp(day, 13))
        if day == MOVE_DAY:
            set_name_and_area(home, meters["Flat 6"], "Flat 6", NEW_AREA)
        meters["Flat 2"].silent |= day.day == 20
        await run_until(building, get_timestamp(day + ONE_DAY))
        meters["Flat 2"].silent = day.day == 20
    for hour, is_silent in ((10, False), (12, True), (14, False)):
        meters["Flat 3"].silent = is_silent
        await run_until(
            building, get_timestamp(LAST_DAY, hour), poll_each_quarter_hour=True
        )
    async with home.stop_process():
        pass
    await home.wait(30)
    await run_until(
        building, get_timestamp(LAST_DAY + ONE_DAY), poll_each_quarter_hour=True
    )


def list_tenancies(name, first_day, last_day):
    """Return each area of the meter `name` in the period, with its bounds."""
    if name != "Flat 6" or first_day < FIRST_DAY:
        return [(name if name in FLATS else "Cellar", get_bounds(first_day, last_day))]
    tenancies = (
        (name, first_day, min(last_day, MOVE_DAY - ONE_DAY)),
        (NEW_AREA, max(first_day, MOVE_DAY), last_day),
    )
    return [(area, get_bounds(a, b)) for area, a, b in tenancies if a <= b]


async def check_statement(building, first_day, last_day, share_remarks):
    """Compare each figure with the simulator's, and each remark with the expected."""
    statement = await get_statement(building.home, first_day, last_day)
    assert {
        (row["name"], row["key"], row["area"]): (
            row["consumption"],
            [(part["start"]["value"], part["end"]["value"]) for part in row["parts"]],
        )
        for row in statement["meters"]
    } == {
        (*total, area): (
            float(building.get_consumption(total, *bounds)),
            [tuple(float(building.get_reading(total, bound)) for bound in bounds)],
        )
        for total in TOTALS
        for area, bounds in list_tenancies(total[0], first_day, last_day)
    }

    areas = {row["area"]: row for row in statement["areas"] if not row["is_unused"]}
    solar_sum = 0
    for flat in FLATS:
        for area, bounds in list_tenancies(flat, first_day, last_day):
            row = areas.pop(area)
            consumption = float(building.get_consumption((flat, "energy"), *bounds))
            solar = float(building.get_solar_consumption(*bounds)[flat])
            assert (row["consumption"], row["remarks"]) == (consumption, share_remarks)
            assert row["solar_consumption"] == pytest.approx(solar, abs=RESOLUTION), (
                area
            )
            assert row["solar_consumption"] + row["grid_consumption"] == pytest.approx(
                consumption, abs=1e-9
            )
            solar_sum += row["solar_consumption"]
    assert areas == {}

    bounds = get_bounds(first_day, last_day)
    imported, exported, produced, *flats = (
        building.get_consumption(total, *bounds)
        for total in (IMPORT, EXPORT, PRODUCTION, *TOTALS[4:])
    )
    (main,) = statement["mains"]
    expected = {
        "consumption": imported,
        "production": produced,
        "export": exported,
        "submeters": sum(flats),
        "remainder": building.get_remainder(*bounds),
    }
    assert {key: Decimal(str(main[key])) for key in expected} == expected
    # The remainder may take the rounding errors of all areas.
    assert main["remainder_solar"] == pytest.approx(
        float(building.get_solar_consumption(*bounds)[None]), abs=4 * RESOLUTION
    )
    assert solar_sum + main["remainder_solar"] == pytest.approx(
        float(produced - exported), abs=1e-9
    )
    assert main["remarks"] == share_remarks
    assert [row for row in statement["meters"] if row["remarks"]] == []


async def export_readings(home, first_day, last_day, step):
    data = {"start": first_day, "end": last_day, "step": step}
    response = await home.hass.services.async_call(
        "mbus", "export_readings", data, blocking=True, return_response=True
    )
    return list(csv.DictReader(response["text"].splitlines()))


async def check_export(building, first_day, last_day, step, boundaries):
    """Compare the export with the simulator's registers at the steps' `boundaries`."""
    rows = await export_readings(building.home, first_day, last_day, step)
    actual = {
        (row["name"], row["key"], datetime.fromisoformat(row["time"]).timestamp()): (
            row["id"],
            row["area"],
            row["reading"] and Decimal(row["reading"]),
            row["consumption"] and Decimal(row["consumption"]),
            (row["medium"], row["unit"], row["source"]),
            set(row["remarks"].split()),
        )
        for row in rows
    }
    assert len(actual) == len(rows)
    expected = {}
    for total in TOTALS:
        tenancies = list_tenancies(total[0], first_day, last_day)
        area_ends = {end for _, (_, end) in tenancies}
        for start, end in pairwise(sorted({*boundaries, *area_ends})):
            day = start.astimezone(BERLIN).date()
            ((area, _),) = list_tenancies(total[0], day, day)
            first, last = (building.find_nearest_time(total, t) for t in (start, end))
            is_distant = {"nearest_start": first != start, "nearest_end": last != end}
            expected[*total, end.timestamp()] = (
                building.meters[total[0]].id,
                area,
                building.get_reading(total, end),
                "" if first == last else building.get_consumption(total, start, end),
                ("electricity", "kWh", "recorded"),
                {remark for remark, applies in is_distant.items() if applies},
            )
    assert actual == expected


async def test_solar_month_matches_simulated_meters(berlin_home):
    await run_month(building := SolarBuilding(berlin_home))
    for period in (
        (FIRST_DAY, LAST_DAY),
        (FIRST_DAY, MOVE_DAY - ONE_DAY),
        (MOVE_DAY, LAST_DAY),
        (LAST_DAY, LAST_DAY),
    ):
        await check_statement(building, *period, ["coarse_share"])

    midnights = [get_timestamp(day) for day in list_days(FIRST_DAY, date(2027, 11, 1))]
    quarter_hours = [midnights[-2], *list_quarter_hours(*midnights[-2:])]
    assert len(quarter_hours) == 101
    await check_export(building, LAST_DAY, LAST_DAY, "quarter_hour", quarter_hours)
    await check_export(building, FIRST_DAY, LAST_DAY, "day", midnights)
    await check_export(building, FIRST_DAY, LAST_DAY, "month", midnights[::31])


async def test_day_that_starts_summer_time_has_exact_shares(berlin_home):
    building, day = SolarBuilding(berlin_home), make_date(3, 28)
    start, end = get_bounds(day, day)
    await building.set_up(start)
    await run_until(building, end, poll_each_quarter_hour=True)
    await check_statement(building, day, day, [])
    quarter_hours = [start, *list_quarter_hours(start, end)]
    assert len(quarter_hours) == 93
    await check_export(building, day, day, "quarter_hour", quarter_hours)


async def test_fully_metered_building_has_no_remainder(berlin_home):
    building = SolarBuilding(berlin_home)
    await building.set_up(get_timestamp(make_date(3, 1)))
    for day in list_days(make_date(3, 1), make_date(3, 31)):
        building.consume([Decimal(load) for load in (2, 3, 4, 5, 6, 8)], 0, 0)
        building.consume([Decimal(load) for load in (1, 2, 3, 4, 5, 5)], 0, 40)
        if day.day in (15, 31):
            await building.poll(get_timestamp(day + ONE_DAY))
    statement = await get_statement(berlin_home, make_date(3, 1), make_date(3, 31))
    (main,) = statement["mains"]
    keys = ("consumption", "export", "production", "submeters", "remainder")
    assert [main[key] for key in keys] == [868, 620, 1240, 1488, 0]
    assert main["remainder_solar"] == pytest.approx(0, abs=4 * RESOLUTION)
