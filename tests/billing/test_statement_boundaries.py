"""Which readings bound a period, and which totals are added up."""

from datetime import date
from decimal import Decimal

import pytest

from simulator import ALD1, ALE3, DeltaMeter, Replay, WaterMeter
from simulator.frames import build_response
from tests.history.conftest import BERLIN

from .conftest import (
    TODAY,
    advance_to,
    create_water_meter,
    get_statement,
    get_statement_row,
    make_date,
)
from .test_building_changes import add_flat, get_subtotals, run_days


def encode_bcd(value):
    return bytes.fromhex(f"{value:08}")[::-1].hex()


def build_telegrams(address, medium, records):
    header = f"{encode_bcd(address * 11111111)} 2D 4D 01 {medium:02X} 00 00 00 00"
    return [build_response(address, 0x72, bytes.fromhex(header + records))]


def build_allocator_telegrams(units, due_date=None, due_units=0):
    records = f"0C 6E {encode_bcd(units)}"
    if due_date:
        year = due_date.year % 100
        day, month = due_date.day | (year & 7) << 5, due_date.month | year >> 3 << 4
        records += f"4C 6E {encode_bcd(due_units)} 42 6C {day:02X} {month:02X}"
    return build_telegrams(1, 0x08, records)


async def get_result(home, start, end):
    row = await get_statement_row(home, start, end)
    return row["consumption"], row["remarks"]


async def test_readings_a_year_apart_determine_no_month(berlin_home):
    await berlin_home.add_bus(meter := create_water_meter("11111111", 5000))
    for day, value in (("2024-12-31", 50), ("2025-12-31", 4000)):
        await berlin_home.call_action("enter_reading", meter, value=value, at=day)
    assert [
        await get_result(berlin_home, date(2025, *start), date(2025, *end))
        for start, end in (((1, 1), (6, 30)), ((7, 1), (7, 31)), ((1, 1), (12, 31)))
    ] == [(None, ["nearest_end"]), (None, ["nearest_start", "nearest_end"]), (3950, [])]


@pytest.mark.parametrize(
    ("next_day", "expected"),
    [
        (make_date(2, 14), (3, ["nearest_end"])),
        (make_date(2, 15), (None, ["nearest_end"])),
        (make_date(4, 1), (None, ["nearest_end"])),
    ],
)
async def test_month_in_which_the_meter_was_silent(berlin_home, next_day, expected):
    await add_flat(berlin_home, meter := WaterMeter("11111111", 1))
    meter.consume(3)
    await advance_to(berlin_home, next_day)
    assert await get_result(berlin_home, make_date(1, 1), make_date(1, 31)) == expected
    assert await get_subtotals(berlin_home, make_date(1, 1), make_date(1, 31)) == [
        ("Flat 1", *expected)
    ]
    assert (await get_result(berlin_home, make_date(1, 2), make_date(1, 3)))[0] is None


@pytest.mark.parametrize(("hour", "remarks"), [(2, []), (3, ["nearest_end"])])
async def test_reading_after_midnight_is_the_boundary_if_nearer(
    berlin_home, hour, remarks
):
    await add_flat(berlin_home, meter := WaterMeter("11111111", 1))
    for day, read_at in ((1, 18), (2, hour)):
        meter.consume(1)
        await advance_to(berlin_home, make_date(1, day), read_at, 30)
    assert await get_result(berlin_home, make_date(1, 1), make_date(1, 1)) == (
        2,
        remarks,
    )


@pytest.mark.parametrize(
    ("day", "remarks"), [(1, ["adjusted"]), (5, ["gap", "adjusted"])]
)
async def test_reset_during_an_outage_leaves_a_gap(berlin_home, day, remarks):
    await add_flat(berlin_home, meter := create_water_meter("11111111", 500))
    meter.totals[1] = Decimal(2)
    await advance_to(berlin_home, make_date(1, day))
    await berlin_home.wait(3 * 3600)
    await (await berlin_home.open_repair("total_fell")).submit(answer="reset")
    await run_days(berlin_home, make_date(1, 5), make_date(1, 6), {})
    assert await get_result(berlin_home, make_date(1, 1), make_date(1, 5)) == (
        2,
        remarks,
    )


async def test_period_that_ends_today_is_unfinished(berlin_home):
    await add_flat(berlin_home, meter := WaterMeter("11111111", 1))
    meter.consume("0.1")
    await advance_to(berlin_home, make_date(1, 1), 10)
    period = make_date(1, 1), make_date(1, 1)
    assert await get_subtotals(berlin_home, *period) == [
        ("Flat 1", 0.1, ["unfinished"])
    ]
    await run_days(berlin_home, *period, {meter: "0.17"})
    await advance_to(berlin_home, make_date(1, 2))
    assert await get_subtotals(berlin_home, *period) == [("Flat 1", 0.27, [])]


@pytest.mark.parametrize("new_units", [12, 1005])
async def test_allocator_that_is_offline_over_its_due_date(berlin_home, new_units):
    meter = Replay(build_allocator_telegrams(970, date(2025, 12, 31), 800))
    await berlin_home.add_bus(meter)
    meter.telegrams = build_allocator_telegrams(new_units, date(2026, 12, 31), 1000)
    await advance_to(berlin_home, make_date(2, 28), 23)
    await berlin_home.wait(7200)
    rows = [
        await get_statement_row(berlin_home, date(year, 1, 1), end)
        for year, end in (
            (2025, date(2025, 12, 31)),
            (2026, date(2026, 12, 31)),
            (2027, make_date(2, 28)),
        )
    ]
    assert [(row["consumption"], row["remarks"]) for row in rows] == [
        (800, []),
        (1000, []),
        (new_units, []),
    ]
    assert await get_result(berlin_home, date(2026, 1, 1), make_date(2, 28)) == (
        1000 + new_units,
        ["adjusted"],
    )


async def test_allocator_that_is_read_over_its_due_date(berlin_home):
    meter = Replay(build_allocator_telegrams(990, date(2025, 12, 31), 800))
    await berlin_home.add_bus(meter)
    # Its clock is half an hour late.
    meter.telegrams = build_allocator_telegrams(1000, date(2025, 12, 31), 800)
    await advance_to(berlin_home, make_date(1, 1), 0, 20)
    for units in (0, 7):
        meter.telegrams = build_allocator_telegrams(units, date(2026, 12, 31), 1000)
        await berlin_home.wait(3600)
    await advance_to(berlin_home, make_date(1, 2), 0, 10)
    assert await get_result(berlin_home, date(2026, 1, 1), date(2026, 12, 31)) == (
        1000,
        [],
    )
    assert (await get_result(berlin_home, make_date(1, 1), make_date(1, 1)))[0] == 7


async def test_stored_value_before_a_rollover_during_an_outage(berlin_home):
    await berlin_home.add_bus(meter := create_water_meter("11111111", 99_990))
    meter.zone, meter.totals[1] = BERLIN, Decimal(8)
    meter.months = {date(2026, 12, 31): Decimal(99_992), make_date(1, 31): Decimal(3)}
    await advance_to(berlin_home, make_date(2, 20))
    await berlin_home.wait(1000)
    assert await get_result(berlin_home, make_date(1, 1), make_date(1, 31)) == (
        11,
        ["adjusted"],
    )


@pytest.mark.parametrize(("has_main", "expected"), [(True, 200), (False, 280)])
async def test_units_are_converted_in_a_subtotal(berlin_home, has_main, expected):
    def build_energy_telegrams(megajoules, kilowatt_hours):
        return (
            build_telegrams(1, 0x04, f"0C 0E {encode_bcd(megajoules)}"),
            build_telegrams(2, 0x04, f"0C 06 {encode_bcd(kilowatt_hours)}"),
        )

    main, sub = map(Replay, build_energy_telegrams(1000, 100))
    await add_flat(berlin_home, main, sub)
    if has_main:
        await berlin_home.configure_meter(
            sub, building={"main_meter": berlin_home.get_device(main).id}
        )
    main.telegrams, sub.telegrams = build_energy_telegrams(1720, 180)
    await run_days(berlin_home, make_date(1, 1), make_date(1, 2), {})
    statement = await get_statement(berlin_home, make_date(1, 1), make_date(1, 1))
    assert [row["unit"] for row in statement["meters"]] == ["GJ", "kWh"]
    assert [(a["consumption"], a["unit"]) for a in statement["areas"]] == [
        (expected, "kWh")
    ]


@pytest.mark.parametrize("with_tariffs", [False, True])
@pytest.mark.parametrize("successor", ["ALE3", "tariffs only"])
async def test_plain_meter_is_replaced_with_a_two_tariff_one(
    berlin_home, successor, with_tariffs
):
    def build_tariff_telegrams(first, second):
        return build_telegrams(
            1, 0x02, f"8C 10 06 {encode_bcd(first)} 8C 20 06 {encode_bcd(second)}"
        )

    await add_flat(berlin_home, old := ALD1("99999999", 1))
    await run_days(berlin_home, make_date(1, 1), make_date(1, 1), {old: 5})
    await advance_to(berlin_home, make_date(1, 2))
    new = (
        ALE3("11111111", 1)
        if successor == "ALE3"
        else Replay(build_tariff_telegrams(10, 20))
    )
    await berlin_home.swap_meter(new, 7300)
    await (await berlin_home.open_repair("other_meter")).choose("replace")
    await advance_to(berlin_home, make_date(1, 2), 23, 30)
    if successor == "ALE3":
        new.consume(12, 1)
        new.consume(8, 2)
    else:
        new.telegrams = build_tariff_telegrams(22, 28)
    await run_days(berlin_home, make_date(1, 3), make_date(1, 4), {})
    assert [
        await get_subtotals(
            berlin_home, make_date(1, start), make_date(1, end), tariffs=with_tariffs
        )
        for start, end in ((1, 1), (3, 3), (1, 3))
    ] == [[("Flat 1", 5, [])], [("Flat 1", 20, [])], [("Flat 1", 25, ["gap"])]]


async def test_entered_tariffs_determine_the_meters_own_total(berlin_home):
    await berlin_home.add_bus(meter := DeltaMeter("11111111", 1, variant="T"))
    amounts = dict(enumerate(map(Decimal, ("400.10", "200.20", "100.30", "67.15")), 1))
    for day in ("2025-12-31", "2026-11-30"):
        for tariff, amount in amounts.items():
            assert (
                await get_result(berlin_home, date(2026, 1, 1), date(2026, 11, 30))
            )[0] is None
            value = meter.totals[tariff] - 1 - (amount if day < "2026" else 0)
            await berlin_home.call_action(
                "enter_reading",
                meter,
                at=day,
                key=f"energy_tariff_{tariff}",
                value=float(value),
            )
    assert await get_result(berlin_home, date(2026, 1, 1), date(2026, 11, 30)) == (
        767.75,
        [],
    )


async def test_reading_entered_for_a_day_is_dated_on_that_day(berlin_home):
    await berlin_home.add_bus(old := create_water_meter("11111111", 500))
    old.silent = True
    await advance_to(berlin_home, make_date(2, 20))
    await berlin_home.swap_meter(create_water_meter("22222222", 1), 4000)
    dialog = await (await berlin_home.open_repair("other_meter")).choose("handover")
    await dialog.submit(date="2027-02-10", final_reading="503", first_reading="0")
    row = await get_statement_row(berlin_home, TODAY, make_date(2, 20))
    times = row["parts"][0]["end"]["time"], row["parts"][1]["start"]["time"]
    listed = (await berlin_home.call_action("get_readings", response=True))["meters"]
    times += (
        listed[0]["first_readings"][0]["time"],
        listed[1]["last_readings"][0]["time"],
    )
    assert {time[:10] for time in times} == {"2027-02-10"}
