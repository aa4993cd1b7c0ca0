"""A building's year, with a move, a replacement, a silent week and a ratio."""

from collections import defaultdict
from datetime import date, timedelta
from decimal import Decimal
from random import Random

from simulator import ALE3, ALE3Bidirectional, DeltaMeter, HeatMeter, WaterMeter

from .conftest import advance_to, get_statement, list_days, make_date, set_name_and_area

RATIO = {"current_ratio": 40, "voltage_ratio": 1, "scale_energy": True}
SILENT_DAYS = list_days(make_date(6, 27), make_date(7, 3))
REPLACEMENT_DATE = make_date(9, 14)


async def test_annual_statement_matches_simulated_consumption(berlin_home):
    main, water_1, water_2 = (WaterMeter(f"6301552{n}", n) for n in (1, 2, 3))
    heat, power = HeatMeter("71260934", 4), ALE3("19401142", 5)
    grid, lift = ALE3Bidirectional("19400231", 6), DeltaMeter("00471108", 7)
    # It wraps in spring.
    main.totals[1] = Decimal(99900)
    meters = {
        ("Main", None): main,
        ("Water 1", "Flat 1"): water_1,
        ("Water 2", "Flat 2"): water_2,
        ("Heat 1", "Flat 1"): heat,
        ("Power 1", "Flat 1"): power,
        ("Grid", None): grid,
        ("Lift", "Cellar"): lift,
    }
    await berlin_home.add_bus(*meters.values())
    for (name, area), meter in meters.items():
        set_name_and_area(berlin_home, meter, name, area)
        mains = (
            {"main_meter": berlin_home.get_device(main).id} if "Water" in name else {}
        )
        await berlin_home.configure_meter(meter, interval=3600, building=mains)
    await berlin_home.configure_meter(lift, interval=3600, transformers=RATIO)
    random, daily_consumption = Random(1), defaultdict(lambda: defaultdict(Decimal))

    def consume(today, name, key, meter, amount, *register):
        meter.consume(amount, *register)
        daily_consumption[name, key][today] += amount * (40 if meter is lift else 1)

    def consume_water(today, name, meter, litres):
        consume(today, name, "volume", meter, Decimal(litres) / 1000)
        consume(today, "Main", "volume", main, Decimal(litres) / 1000)

    for today in list_days(date(2026, 12, 31), date(2028, 1, 1)):
        if today == REPLACEMENT_DATE:
            consume_water(today, "Water 2", water_2, 40)
            final, water_2 = water_2.totals[1], WaterMeter("63015620", 3)
            water_2.totals[1] = Decimal(0)
            consume_water(today, "Water 2", water_2, 250)
            berlin_home.bus.meters[2] = water_2
            await advance_to(berlin_home, today, 14)
            await advance_to(berlin_home, today, 16)
            dialog = await (await berlin_home.open_repair("other_meter")).choose(
                "handover"
            )
            readings = {"final_reading": str(final), "first_reading": "0"}
            assert (await dialog.submit(date=str(today), **readings))[
                "type"
            ] == "create_entry"
        consume_water(today, "Water 1", water_1, random.randrange(100, 400))
        consume_water(today, "Water 2", water_2, random.randrange(100, 400))
        consume(today, "Main", "volume", main, Decimal("0.5"))
        consume(today, "Heat 1", "energy", heat, Decimal(random.randrange(60)))
        consume(today, "Lift", "energy", lift, Decimal(random.randrange(30)) / 100)
        for register, key in ((1, "energy_import"), (2, "energy_export")):
            consume(today, "Power 1", "energy", power, Decimal(register), register)
            consume(today, "Grid", key, grid, Decimal(random.randrange(30)), register)
        water_1.silent = today in SILENT_DAYS
        await advance_to(berlin_home, today, 23, 10)

    async def check_statement(start, end, excluded_name=None):
        statement = await get_statement(berlin_home, start, end)
        expected = {
            name: sum(by_day[day] for day in list_days(start, end))
            for name, by_day in daily_consumption.items()
        }
        rows = {(row["name"], row["key"]): row for row in statement["meters"]}
        assert rows.keys() == expected.keys()
        for name in (name for name in expected if name[0] != excluded_name):
            assert rows[name]["consumption"] == float(expected[name]), (name, start)
            assert set(rows[name]["remarks"]) <= {"adjusted"}
        return statement, rows, expected

    statement, rows, expected = await check_statement(
        make_date(1, 1), make_date(12, 31)
    )
    assert [(a["area"], a["medium"], a["consumption"]) for a in statement["areas"]] == [
        ("Cellar", "electricity", float(expected["Lift", "energy"])),
        ("Flat 1", "heat", float(expected["Heat 1", "energy"])),
        ("Flat 1", "electricity", 3 * 365),
        ("Flat 1", "water", float(expected["Water 1", "volume"])),
        ("Flat 2", "water", float(expected["Water 2", "volume"])),
    ]
    assert [(m["name"], m["remainder"]) for m in statement["mains"]] == [
        ("Main", 182.5)
    ]
    old, new = rows["Water 2", "volume"]["parts"]
    assert (old["id"], old["end"]["value"]) == ("63015523", float(final))
    assert (new["id"], new["start"]["value"]) == ("63015620", 0)
    # The clocks change on these days.
    for day in (make_date(3, 28), make_date(10, 31), REPLACEMENT_DATE):
        await check_statement(day, day)
    for month in (*range(1, 6), *range(8, 13)):
        start = make_date(month, 1)
        await check_statement(
            start, (start + timedelta(31)).replace(day=1) - timedelta(1)
        )

    # The tenant moves while the water meter is silent.
    before, after = [
        (await check_statement(*span, excluded_name="Water 1"))[1]["Water 1", "volume"]
        for span in (
            (make_date(1, 1), make_date(6, 30)),
            (make_date(7, 1), make_date(12, 31)),
        )
    ]
    assert (before["remarks"], after["remarks"]) == (["nearest_end"], ["nearest_start"])
    assert before["parts"][0]["end"]["time"].startswith("2027-07-04")
    water_by_day = daily_consumption["Water 1", "volume"]
    assert before["consumption"] == float(
        sum(water_by_day[day] for day in list_days(make_date(1, 1), make_date(7, 4)))
    )
    assert after["consumption"] == float(
        sum(water_by_day[day] for day in list_days(make_date(7, 5), make_date(12, 31)))
    )
