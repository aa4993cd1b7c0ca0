"""`mbus.export_readings`, in a building in Berlin. Today is 30 December 2026."""

import csv
from datetime import date, datetime
from decimal import Decimal

from homeassistant.core import Context
from homeassistant.exceptions import ServiceValidationError, Unauthorized
from homeassistant.helpers import area_registry as ar
from homeassistant.util import dt as dt_util
import pytest

from simulator import ALD1, ALE3, Replay, WaterMeter
from simulator.frames import build_response
from tests.flows.test_explain_flow import explain_value
from tests.history.conftest import BERLIN
from tests.telegrams import HEAT, create_replay_meter, set_replay_records

from .conftest import (
    TODAY,
    advance_to,
    get_statement,
    make_date,
    replace_water_meter,
    set_name_and_area,
)
from .test_building_changes import add_flat, create_ratio, run_days
from .test_metering_points import INPUT_1, build_heat_records
from .test_offset import build_volume, set_volume

HEADER = "time,id,name,area,medium,key,reading,consumption,unit,source,remarks"


async def export_text(home, start, end, step, context=None, **data):
    data |= {"start": start, "end": end, "step": step}
    response = await home.hass.services.async_call(
        "mbus", "export_readings", data, True, context, return_response=True
    )
    return response["text"]


async def export_rows(home, start, end, step, **data):
    """Return the rows, whose consumptions must add up to the statement's."""
    text = await export_text(home, start, end, step, **data)
    rows = list(csv.DictReader(text.splitlines()))
    statement = await get_statement(home, start, end, **data)
    assert sum(Decimal(row["consumption"] or 0) for row in rows) == sum(
        Decimal(str(row["consumption"] or 0)) for row in statement["meters"]
    )
    return rows


def select_columns(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


async def test_csv_has_bare_ids_and_guarded_formulas(berlin_home):
    meter = WaterMeter("00471108", 1)
    meter.totals[1] = Decimal(100)
    await add_flat(berlin_home, meter)
    set_name_and_area(berlin_home, meter, "=1+1;=2", "Flat 1")
    await run_days(berlin_home, make_date(1, 1), make_date(1, 2), {meter: "0.251"})
    await advance_to(berlin_home, make_date(1, 3))
    text = await export_text(berlin_home, make_date(1, 1), make_date(1, 2), "day")
    identity = '00471108,"\'=1+1;=2",Flat 1,water,volume'
    assert text.splitlines() == [
        HEADER,
        f"2027-01-02T00:00:00+01:00,{identity},100.251,0.251,m³,recorded,",
        f"2027-01-03T00:00:00+01:00,{identity},100.502,0.251,m³,recorded,",
    ]


async def test_rows_follow_a_move_and_end_at_the_removal(berlin_home, hass):
    kept, meter = ALD1("11111111", 1), WaterMeter("22222222", 2)
    await add_flat(berlin_home, kept, meter)
    await run_days(berlin_home, make_date(1, 1), make_date(1, 2), {meter: "0.5"})
    await advance_to(berlin_home, make_date(1, 3))
    set_name_and_area(berlin_home, meter, "Garden", "Flat 2")
    await run_days(berlin_home, make_date(1, 3), make_date(1, 3), {meter: "0.2"})
    await advance_to(berlin_home, make_date(1, 4))
    await berlin_home.remove_meter(meter)
    await advance_to(berlin_home, make_date(1, 7))
    await berlin_home.simulate_power_loss()
    period = make_date(1, 1), make_date(1, 6)
    rows = await export_rows(berlin_home, *period, "month")
    assert [
        (row["time"][:10], row["area"], Decimal(row["consumption"]), row["remarks"])
        for row in rows
        if row["id"] == meter.id
    ] == [
        ("2027-01-03", "Flat 1", 1, ""),
        ("2027-01-07", "Flat 2", Decimal("0.2"), "partial"),
    ]
    area_id = ar.async_get(hass).async_get_area_by_name("Flat 2").id
    rows = await export_rows(berlin_home, *period, "day", area_id=area_id)
    assert [row["time"][:10] for row in rows] == ["2027-01-04", "2027-01-05"]
    await export_rows(berlin_home, *period, "quarter_hour", area_id=area_id)


async def test_replacement_changes_the_id(home, old_meter):
    await advance_to(home, date(2026, 12, 31), 23, 50)
    await advance_to(home, make_date(1, 1))
    old_meter.consume(Decimal("0.3"))
    await home.read_meter(old_meter, 2)
    _, new = await replace_water_meter(home, old_meter, "0")
    new.consume(Decimal("0.1"))
    await advance_to(home, make_date(1, 1), 23, 50)
    await advance_to(home, make_date(1, 2))
    day = make_date(1, 1)
    (row,) = await export_rows(home, day, day, "day")
    assert (row["id"], row["remarks"]) == (new.id, "gap")
    assert (float(row["reading"]), float(row["consumption"])) == (0.1, 0.4)
    rows = await export_rows(home, day, day, "quarter_hour")
    assert (len(rows), rows[0]["id"], rows[-1]["id"]) == (96, old_meter.id, new.id)


@pytest.mark.parametrize(
    ("day", "row_count"), [(date(2027, 3, 28), 92), (date(2027, 10, 31), 100)]
)
async def test_quarter_hours_across_a_clock_change(berlin_home, day, row_count):
    midnight = datetime.combine(day, datetime.min.time(), BERLIN).timestamp()
    await berlin_home.skip_time(midnight - 600 - dt_util.now().timestamp())
    await berlin_home.add_bus(meter := ALE3("11111111", 1))
    await berlin_home.configure_meter(meter, interval=0)
    for index in range(17):
        meter.consume(Decimal("0.01") * index)
        await berlin_home.skip_time(
            midnight + 900 * index - 30 - dt_util.now().timestamp()
        )
        await berlin_home.read_meter(meter)
    await advance_to(berlin_home, day, 23, 59)
    await berlin_home.read_meter(meter)
    await berlin_home.skip_time(3600)
    rows = await export_rows(berlin_home, day, day, "quarter_hour")
    assert [datetime.fromisoformat(row["time"]).timestamp() for row in rows] == [
        midnight + 900 * (index + 1) for index in range(row_count)
    ]
    assert [(Decimal(row["consumption"]), row["remarks"]) for row in rows[:16]] == [
        (Decimal("0.01") * index, "") for index in range(1, 17)
    ]
    # The meter was not read in this quarter hour, so 0 would be a guess.
    assert (rows[16]["consumption"], rows[16]["remarks"]) == ("", "nearest_end")


async def test_ratio_applies_to_the_consumption_only(berlin_home):
    meter = Replay(build_energy_frames("00010000"))
    await add_flat(berlin_home, meter, transformers=create_ratio(40))
    meter.telegrams = build_energy_frames("00010025")
    await advance_to(berlin_home, make_date(1, 1), 23, 30)
    await advance_to(berlin_home, make_date(1, 2))
    rows = await export_rows(berlin_home, make_date(1, 1), make_date(1, 1), "day")
    assert select_columns(rows, "reading", "consumption", "remarks") == [
        ("100.25", "10.00", "adjusted")
    ]


def build_energy_frames(digits):
    header = bytes.fromhex("01 00 00 77 2D 4D 01 02 00 00 00 00 0C 04")
    return [build_response(1, 0x72, header + bytes.fromhex(digits)[::-1])]


async def test_no_step_begins_in_the_future(home, old_meter):
    old_meter.consume(Decimal("0.1"))
    await home.read_meter(old_meter, 2)
    (row,) = await export_rows(home, TODAY, make_date(12, 31), "day")
    assert (float(row["consumption"]), row["remarks"]) == (0.1, "partial unfinished")


async def test_over_a_million_rows_are_refused(berlin_home):
    await berlin_home.add_bus(ALD1("11111111", 1), WaterMeter("22222222", 2))
    with pytest.raises(ServiceValidationError) as error:
        await export_text(berlin_home, "2010-01-01", "2025-12-31", "quarter_hour")
    assert error.value.translation_placeholders["row_count"] == str(2 * 5844 * 96)


async def test_export_requires_an_administrator(home, old_meter, hass_read_only_user):
    with pytest.raises(Unauthorized):
        await export_text(home, TODAY, TODAY, "day", Context(hass_read_only_user.id))


async def test_months_are_whole_across_batches(berlin_home):
    await berlin_home.add_bus(*(WaterMeter(f"111111{n:02}", n) for n in range(1, 13)))
    text = await export_text(berlin_home, "1990-01-15", "2026-11-20", "month")
    days = [line[:10] for line in text.splitlines()[1::12]]
    months = [
        f"{year}-{month:02}-01" for year in range(1990, 2027) for month in range(1, 13)
    ]
    assert days == [*months[1:-1], "2026-11-21"]


async def test_reading_includes_the_offset(recorded_home, berlin_home):
    await berlin_home.add_bus(meter := create_replay_meter(build_volume(1000)))
    await explain_value(berlin_home, meter, "Volume: 1000.000 m³", offset="-777,77")
    await set_volume(berlin_home, meter, 1001)
    (row,) = await export_rows(berlin_home, TODAY, TODAY, "day")
    assert (float(row["reading"]), float(row["consumption"])) == (223.23, 1)


async def test_pulse_input_has_its_own_rows(recorded_home, berlin_home):
    meter = create_replay_meter(build_heat_records(1000, 500), medium=HEAT)
    await berlin_home.add_bus(meter)
    await explain_value(berlin_home, meter, f"{INPUT_1}: 5.00 m³", medium="cold_water")
    set_replay_records(meter, build_heat_records(1002, 510))
    await berlin_home.read_meter(meter, 2)
    rows = await export_rows(berlin_home, TODAY, TODAY, "day")
    assert [
        (r["medium"], float(r["reading"]), float(r["consumption"])) for r in rows
    ] == [
        ("heat", 1002, 2),
        ("cold_water", 5.1, 0.1),
    ]
