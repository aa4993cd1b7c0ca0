"""A field that holds a "not available" marker is never a reading."""

from datetime import timedelta
from decimal import Decimal

from homeassistant.util import dt as dt_util
import pytest

from tests.billing.conftest import get_statement_row
from tests.telegrams import (
    ELECTRICITY,
    HEAT,
    WATER,
    create_replay_meter,
    format_readings,
    interpret_records,
    set_replay_records,
)

# The header of an energy in kWh, a marker and 702, most significant byte first.
MARKER_ENCODINGS = [
    ("0206", "7FFF", "02BE"),
    ("0306", "7FFFFF", "0002BE"),
    ("0406", "7FFFFFFF", "000002BE"),
    ("0406", "80000000", "000002BE"),
    ("0406", "80000001", "000002BE"),
    ("04863C", "FFFFFFFF", "000002BE"),
    ("0606", "7FFFFFFFFFFF", "0000000002BE"),
    ("0706", "7FFFFFFFFFFFFFFF", "00000000000002BE"),
    ("0706", "000000007FFFFFFF", "00000000000002BE"),
    ("0506", "4F000000", "442F8000"),
    ("0C06", "99999999", "00000702"),
    ("0C06", "47483647", "00000702"),
    ("0E06", "002147483647", "000000000702"),
    ("0D06E4", "7FFFFFFF", "000002BE"),
]
VOLTAGE = "02FD49 E600"


def build_records(field, header="0406"):
    return f"{header} {bytes.fromhex(field)[::-1].hex()} {VOLTAGE}"


async def add_meter(home, records):
    await home.add_bus(meter := create_replay_meter(records, medium=ELECTRICITY))
    await home.wait(700)
    return meter


async def send_field(home, meter, field, header="0406"):
    set_replay_records(meter, build_records(field, header))
    await home.wait(700)


async def get_readings(home, **data):
    meters = (await home.call_action("get_readings", response=True, **data))["meters"]
    return [reading["value"] for reading in meters[0]["readings"]] if meters else []


async def get_consumption(home):
    today, day = dt_util.now().date(), timedelta(days=1)
    return (await get_statement_row(home, today - day, today + day))["consumption"]


async def test_marker_as_first_value_is_unknown(recorded_home):
    meter = await add_meter(home := recorded_home, build_records("7FFFFFFF"))
    await home.reload()
    await home.wait(100)
    assert (home.get_value(meter, "Energy"), await get_readings(home)) == (
        "unknown",
        [],
    )
    await send_field(home, meter, "000002BE")
    assert (home.get_value(meter, "Energy"), await get_readings(home)) == (702, [702])
    await send_field(home, meter, "000002C0")
    assert (
        await home.get_long_term_sum(home.get_entity_id(meter, "Energy")),
        home.issues,
    ) == (2, {})


@pytest.mark.parametrize(("header", "marker", "field"), MARKER_ENCODINGS)
async def test_marker_before_and_after_a_reading_is_unknown(
    home, header, marker, field
):
    name = "Energy export" if header == "04863C" else "Energy"
    meter = await add_meter(home, build_records(marker, header))
    states = [home.get_value(meter, name)]
    for sent in (field, marker, field):
        await send_field(home, meter, sent, header)
        states.append(home.get_value(meter, name))
    assert (states, home.issues) == (["unknown", 702, "unknown", 702], {})


@pytest.mark.parametrize(("header", "marker", "field"), MARKER_ENCODINGS)
def test_marker_as_stored_value_decodes_to_none(header, marker, field):
    stored = f"{int(header[0]) + 4}{header[1:]}"
    for sent, expected in ((marker, None), (field, "702 kWh")):
        records = build_records(field, header) + build_records(sent, stored)
        decoded = format_readings(interpret_records(records, medium=ELECTRICITY))
        assert [v for key, v in decoded.items() if "storage" in key] == [expected]


@pytest.mark.parametrize(
    ("medium", "record", "expected"),
    [
        (ELECTRICITY, "14 28 FFFFFF7F", None),
        (ELECTRICITY, "04 28 01000080", None),
        (ELECTRICITY, "07 28 FFFFFF7F00000000", None),
        (ELECTRICITY, "8440 03 FFFFFF7F", None),
        (ELECTRICITY, "04 20 FFFFFF7F", None),
        (ELECTRICITY, "02 2B FFFF", "-1 W"),
        (ELECTRICITY, "02 22 FF7F", "32767 h"),
        (ELECTRICITY, "04 FD17 FFFFFF7F", "2147483647"),
        (HEAT, "01 06 7F", "127 kWh"),
        (HEAT, "01 5B 7F", "127 °C"),
        (HEAT, "09 06 99", "99 kWh"),
        (HEAT, "0A 06 9999", "9999 kWh"),
        # A BMeters Hydrodigit shows this after 1 l of backflow.
        (WATER, "0C 13 99999999", "99999.999 m³"),
    ],
)
def test_marker_depends_on_width_and_quantity(medium, record, expected):
    assert [*format_readings(interpret_records(record, medium=medium)).values()] == [
        expected
    ]


@pytest.mark.parametrize(
    ("header", "fields", "expected"),
    [
        ("0406", "7FFFFFFE 7FFFFFFF 80000000 80000001 80000002", 2**31 + 2),
        ("0206", "7FFE 7FFF 8002", 2**15 + 2),
        ("0106", "7E 7F", 127),
        ("0106", "DF FE FF", 255),
    ],
)
async def test_register_counts_through_markers(home, header, fields, expected):
    first, *others = fields.split()
    meter = await add_meter(home, build_records(first, header))
    for field in others:
        await send_field(home, meter, field, header)
    assert (home.get_value(meter, "Energy"), home.issues) == (expected, {})


@pytest.mark.parametrize(
    ("first", "expected_sum"), [("8410 06 FFFFFF7F", 0), ("8410 06 00000000", 702)]
)
async def test_first_tariff_value_is_accumulated_only_after_zero(
    recorded_home, first, expected_sum
):
    """A tariff's first value is consumption only if it was read as 0 before."""
    total = build_records("00001000")
    meter = await add_meter(home := recorded_home, total + first)
    await home.reload()
    await home.wait(100)
    set_replay_records(meter, total + "8410 06 BE020000")
    await home.wait(700)
    assert home.get_value(meter, "Energy tariff 1") == 702
    assert (
        await home.get_long_term_sum(home.get_entity_id(meter, "Energy tariff 1"))
        == expected_sum
    )


async def test_marker_in_a_new_record_is_not_a_baseline(recorded_home):
    meter = await add_meter(home := recorded_home, VOLTAGE)
    await send_field(home, meter, "7FFFFFFF")
    await send_field(home, meter, "000002BE")
    assert home.get_value(meter, "Energy") == 702
    assert await home.get_long_term_sum(home.get_entity_id(meter, "Energy")) == 0


async def swap_meter(home):
    new = create_replay_meter(build_records("7FFFFFFF"), medium=ELECTRICITY)
    new.id = "22222222"
    return await home.swap_meter(new, 300)


async def test_marker_as_first_value_of_successor_is_not_a_baseline(recorded_home):
    await add_meter(home := recorded_home, build_records("00002328"))
    new = await swap_meter(home)
    await (await home.open_repair("other_meter")).choose("replace")
    await send_field(home, new, "000002BE")
    await send_field(home, new, "000002C0")
    assert (home.get_value(new, "Energy"), await get_readings(home)) == (9002, [704])
    assert await home.get_long_term_sum(home.get_entity_id(new, "Energy")) == 2


def build_legacy_records(register):
    """Return `register` kWh as six bytes of Wh, where 2**31 - 1 kWh is no marker.

    The journal then contains what earlier releases saved for a marker in four bytes of
    kWh.
    """
    return build_records(f"{register * 1000:012X}", "0603")


@pytest.mark.parametrize("is_journal_lost", [False, True])
async def test_stored_marker_is_discarded(recorded_home, is_journal_lost):
    meter = await add_meter(home := recorded_home, build_legacy_records(2**31 - 1))
    assert home.get_value(meter, "Energy") == 2**31 - 1
    await home.wait(4000)
    stored_at = dt_util.now()
    await send_field(home, meter, "7FFFFFFF")
    await (home.restart_without_files() if is_journal_lost else home.reload())
    await home.wait(700)
    assert (home.get_value(meter, "Energy"), await get_readings(home)) == (
        "unknown",
        [],
    )
    await send_field(home, meter, "000002BE")
    await home.simulate_power_loss()
    await send_field(home, meter, "000002C0")
    assert (home.get_value(meter, "Energy"), await get_readings(home)) == (704, [704])
    assert (await get_readings(home, at=stored_at), await get_consumption(home)) == (
        [],
        2,
    )
    assert (
        await home.get_long_term_sum(home.get_entity_id(meter, "Energy")),
        home.issues,
    ) == (2, {})


@pytest.mark.parametrize("is_answered", [False, True])
async def test_stored_marker_followed_by_a_reading_is_discarded(
    recorded_home, is_answered
):
    meter = await add_meter(home := recorded_home, build_legacy_records(2**31 - 1))
    for register in (702, 703):
        set_replay_records(meter, build_legacy_records(register))
        await home.wait(700)
    if is_answered:
        await (await home.open_repair("total_fell")).submit(answer="starting_point")
        await home.wait(700)
    await send_field(home, meter, "000002C0")
    await home.reload()
    await home.wait(100)
    assert (home.get_value(meter, "Energy"), await get_readings(home)) == (704, [704])
    assert await get_consumption(home) == 2
    assert (
        await home.get_long_term_sum(home.get_entity_id(meter, "Energy")),
        home.issues,
    ) == (2, {})


@pytest.mark.parametrize("is_confirmed", [False, True])
async def test_stored_marker_of_successor_is_discarded(recorded_home, is_confirmed):
    await add_meter(home := recorded_home, build_records("00002328"))
    new = create_replay_meter(build_legacy_records(2**31 - 1), medium=ELECTRICITY)
    new.id = "22222222"
    await home.swap_meter(new, 300)
    if is_confirmed:
        await (await home.open_repair("other_meter")).choose("replace")
    await send_field(home, new, "000002BE")
    if not is_confirmed:
        await (await home.open_repair("other_meter")).choose("replace")
    await send_field(home, new, "000002C0")
    assert (home.get_value(new, "Energy"), await get_consumption(home)) == (9002, 2)
    assert await home.get_long_term_sum(home.get_entity_id(new, "Energy")) == Decimal(2)
