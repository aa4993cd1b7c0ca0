"""Tests of manufacturers' own radio payloads."""

from datetime import datetime
from decimal import Decimal

import pytest

from custom_components.mbus.mbuslib import (
    DecryptionFailure,
    PayloadError,
    ProfileRegistry,
    decode_radio_frame,
    decode_telegram,
    read_radio_header,
    read_stored_totals,
)
from tests import radio_payloads as payloads
from tests.radio_payloads import AES_KEY, PRIOS_KEY, build_techem_frame
from tests.telegrams import (
    build_raw_frame,
    format_readings,
    interpret_records,
    load_real_readouts,
)

SUPPORTED_FAMILIES = ("techem", "qundis-walk-by", "apator-162", "apator-08")
# Rows of other families whose first value is in a standard record.
STANDARD_RECORD_ROWS = ("bmp-hydroclimav2-r2", "bmp-hydroclimav2-r3", "hyd-hydrus-r5")
# Its header declares six encrypted blocks, and it has three.
TRUNCATED_ROW = "apa-apator162-r20"
WATER_MEDIA = ("water", "warm_water", "cold_water")


def interpret_frame(frame, key=None):
    return ProfileRegistry().interpret([decode_radio_frame(frame, key)])


def get_totals(interpretation):
    """Return the totals' values, with energy in kWh."""
    return [
        float(reading.value) / (0.0036 if reading.measurand.unit == "GJ" else 1)
        for reading in interpretation.readings.values()
        if reading.measurand.is_total and reading.value is not None
    ]


def load_proprietary_rows():
    return [row for row in load_real_readouts("radio") if ":" in row["kind"]]


def test_real_telegrams_give_their_total_or_no_value():
    rows = load_proprietary_rows()
    assert rows
    for row in rows:
        frame, name = bytes.fromhex(row["frames"][-1]), row["name"]
        interpretation = interpret_frame(frame, row["key"])
        assert read_radio_header(frame).address.id == row["id"], name
        is_read = row["kind"].endswith(SUPPORTED_FAMILIES) and row["expect"]
        is_read = is_read and name != TRUNCATED_ROW
        if not (is_read or name in STANDARD_RECORD_ROWS):
            assert not interpretation.readings, name
            assert interpretation.faults, name
            continue
        total, *others = row["expect"]
        assert get_totals(interpretation) == [pytest.approx(total["value"])], name
        if total["class"] == "water":
            assert interpretation.model.medium in WATER_MEDIA, name
        for other in others:
            if other["class"] == "temperature":
                key = "temperature" if "room" in other["field"] else "flow_temperature"
                assert float(interpretation.readings[key].value) == other["value"], name


def test_real_payloads_give_no_false_value_under_a_gateway_header():
    """A gateway replaces the link layer and the short header by a long header."""
    rows = [row for row in load_proprietary_rows() if row["frames"][-1][20:22] == "7a"]
    assert {"proprietary:bfw", "proprietary:bmeters"} <= {row["kind"] for row in rows}
    for row in rows:
        frame = bytes.fromhex(row["frames"][-1])
        address = read_radio_header(frame).address
        telegram = decode_telegram(
            build_raw_frame(0x72, (bytes(address) + frame[11:]).hex()), row["key"]
        )
        is_read = "162" in row["kind"] or row["name"] in STANDARD_RECORD_ROWS
        expected = [pytest.approx(row["expect"][0]["value"])] if is_read else []
        interpretation = ProfileRegistry().interpret([telegram])
        assert get_totals(interpretation) == expected, row["name"]
        assert bool(interpretation.readings) == is_read, row["name"]


DUE_DATE = {"date_storage_1": "2025-12-31"}


@pytest.mark.parametrize("is_behind_gateway", [False, True])
@pytest.mark.parametrize(
    ("frame", "medium", "expected"),
    [
        (
            build_techem_frame("7462", 40000, 30000),
            "warm_water",
            {"volume": "7000 m³", "volume_storage_1": "4000 m³", **DUE_DATE},
        ),
        (
            build_techem_frame("5272", 80, 129),
            "cold_water",
            {"volume": "12.9 m³", "volume_storage_1": "8 m³", **DUE_DATE},
        ),
        (
            build_techem_frame("4543", 70000, 5, size=3),
            "heat",
            {"energy": "70005 kWh", "energy_storage_1": "70000 kWh", **DUE_DATE},
        ),
        (
            build_techem_frame("9480", 900, 12, tail="00 D007 AC0D"),
            "heat_cost_allocator",
            {
                "heat_cost_units": "12",
                "heat_cost_units_storage_1": "900",
                "temperature": "20 °C",
                "flow_temperature": "35 °C",
                **DUE_DATE,
            },
        ),
        (payloads.build_apator_08_frame(), "water", {"volume": "1.5 m³"}),
        (payloads.build_apator_08_frame(30, "0411"), "water", {"volume": "10 m³"}),
    ],
)
def test_plain_payload_becomes_records(frame, medium, expected, is_behind_gateway):
    if is_behind_gateway:
        header = frame[4:8] + frame[2:4] + frame[8:10] + bytes(4)
        container = f"{header.hex()} 0DFD3B {len(frame):02X} {frame.hex()}"
        telegram = decode_telegram(build_raw_frame(0x72, container))
    else:
        telegram = decode_radio_frame(frame)
    interpretation = ProfileRegistry().interpret([telegram])
    assert format_readings(interpretation) == expected
    assert (interpretation.model.medium, interpretation.faults) == (medium, ())


@pytest.mark.parametrize(
    ("frame", "key", "volume"),
    [
        (payloads.build_qundis_frame(is_encrypted=True), AES_KEY, "5.678 m³"),
        (payloads.build_apator_162_frame(), AES_KEY, "12.345 m³"),
        (payloads.build_prios_frame(), PRIOS_KEY, "12.345 m³"),
        (payloads.build_prios_frame(vif="15"), PRIOS_KEY, "1234.5 m³"),
        # The checksum is 04 + 13 + 39 + 30, with the bit 10 set.
        (
            payloads.build_diehl_frame("7A 2A 00 10 90", "0413 39300000"),
            PRIOS_KEY,
            "12.345 m³",
        ),
    ],
)
def test_encrypted_payload_needs_its_key(frame, key, volume):
    header = read_radio_header(frame)
    assert (header.address.id, header.is_encrypted) == ("12345678", True)
    assert format_readings(interpret_frame(frame, key))["volume"] == volume
    assert decode_radio_frame(frame).decryption_failure is DecryptionFailure.NO_KEY
    for wrong_key in (
        f"{byte:02X}".ljust(size, "7") for byte in range(64) for size in (16, 32)
    ):
        telegram = decode_radio_frame(frame, wrong_key)
        assert telegram.decryption_failure is DecryptionFailure.WRONG_KEY
        assert not telegram.records


@pytest.mark.parametrize(
    ("frame", "key", "expected"),
    [
        (
            payloads.build_qundis_frame(),
            None,
            {
                (2026, 3): "5.432",
                (2026, 2): "5.23",
                (2026, 1): "5.004",
                (2025, 12): "4.9",
            },
        ),
        (payloads.build_prios_frame(), PRIOS_KEY, {(2026, 3): "12"}),
        (build_techem_frame("7462", 80, 49), None, {(2026, 1): "8"}),
    ],
)
def test_stored_values_have_their_dates(frame, key, expected):
    telegrams = [decode_radio_frame(frame, key)]
    readings = ProfileRegistry().interpret(telegrams).readings
    series = read_stored_totals(telegrams, readings, datetime(2026, 3, 10))["volume"]
    assert {(s.timestamp, s.value) for s in series if not s.rejection_reason} == {
        (datetime(*month, 1), Decimal(value)) for month, value in expected.items()
    }


@pytest.mark.parametrize(
    ("alarms", "faults"),
    [("1400", ()), ("5405", ()), ("9400", ("leak",)), ("1480", ("reverse_flow",))],
)
def test_prios_reports_only_present_alarms(alarms, faults):
    interpretation = interpret_frame(payloads.build_prios_frame(alarms), PRIOS_KEY)
    assert interpretation.faults == faults
    assert format_readings(interpretation)["battery_remaining"] == "3650 d"


@pytest.mark.parametrize(
    "frame",
    [
        payloads.build_bfw_frame(),
        payloads.build_apator_162_frame("E5 10 39300000"),
        payloads.build_apator_08_frame(model="0408"),
        build_techem_frame("7162", 80, 49),
        build_techem_frame("7462", 80, 49, size=1),
        payloads.build_diehl_frame("A2 11 1400 13", "4B 39300000"),
    ],
)
def test_unknown_payload_gives_no_records(frame):
    telegram = decode_radio_frame(frame, AES_KEY)
    assert telegram.payload_error is PayloadError.UNKNOWN_FORMAT
    assert not telegram.records


def test_bfw_payload_gives_no_value_behind_a_gateway():
    interpretation = interpret_records("2F2F 011F03", "BFW", 8, version=2)
    assert (interpretation.readings, interpretation.faults) == ({}, ("unknown_format",))
