"""One minimal record of each kind, with its value by the standard."""

from datetime import date, datetime
from decimal import Decimal

import pytest

from tests.telegrams import build_telegram


def parse_single_record(text):
    decoded = build_telegram(text)
    assert decoded.error is None
    (only,) = decoded.records
    return only


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("00 2B", None),
        ("01 2B FF", -1),
        ("02 2B 34 12", 0x1234),
        ("03 2B FE FF FF", -2),
        ("04 2B 00 00 00 80", None),
        ("06 2B 00 00 00 00 00 01", 2**40),
        ("07 2B FF FF FF FF FF FF FF 7F", 2**63 - 1),
        ("05 2B CD CC CC 3D", Decimal("0.1")),
        ("05 2B 43 E9 F6 42", Decimal("123.45559")),
        ("05 2B 01 00 7A 44", Decimal("1000.00006")),
        ("05 2B 00 00 C0 7F", None),
        ("09 2B 42", 42),
        ("0A 2B 99 F0", -99),
        ("0B 2B 56 34 12", 123456),
        ("0C 2B FF FF FF FF", None),
        ("0C 2B 12 EE 00 00", None),
        ("0E 2B 12 90 78 56 34 12", 123456789012),
        ("0D 2B C2 34 12", 1234),
        ("0D 2B D1 12", -12),
        ("0D 2B C1 1A", None),
        ("0D 2B C0", None),
        ("0D 2B E2 FE FF", -2),
        ("0D 2B F0 01" + "00" * 15, "00" * 15 + "01"),
        ("0D FD 0C 04 43 0A 42 41", "AB C"),
        ("02 22 40 9C", 40000),
        ("02 22 FF FF", None),
        ("01 FD 17 80", 128),
        ("01 AB FC 11 C8", 200),
        ("02 6C 9F 2C", date(2020, 12, 31)),
        ("02 6C 61 C1", date(1999, 1, 1)),
        ("02 6C FF FF", None),
        ("02 6C 9E 22", None),
        ("04 6D 2A 0C B6 2C", datetime(2021, 12, 22, 12, 42)),
        ("04 6D AA 0C B6 2C", None),
        ("06 6D 05 2A 6C B6 2C 33", datetime(2021, 12, 22, 12, 42, 5)),
        ("0E 6D 05 42 12 22 12 21", datetime(2021, 12, 22, 12, 42, 5)),
        ("0E 6D 00 00 00 00 00 00", None),
        ("03 6D 05 2A 0C", "12:42:05"),
        ("01 6D 05", None),
        ("01 AB 18 05", None),
        ("01 AB 15 00", None),
        ("0D 93 1F 02 01 02", None),
    ],
)
def test_data_types(text, value):
    assert parse_single_record(text).value == value


@pytest.mark.parametrize(
    ("vib", "quantity", "value", "unit"),
    [
        ("03", "energy", "0.001", "kWh"),
        ("0E", "energy", "0.001", "GJ"),
        ("13", "volume", "0.001", "m³"),
        ("1E", "mass", "1000", "kg"),
        ("27", "operating_time", "1", "d"),
        ("44", "volume_flow", "0.06", "m³/h"),
        ("4E", "volume_flow", "3.6", "m³/h"),
        ("53", "mass_flow", "1", "kg/h"),
        ("61", "temperature_difference", "0.01", "K"),
        ("69", "pressure", "0.01", "bar"),
        ("FB 00", "energy", "100", "kWh"),
        ("FB 09", "energy", "1", "GJ"),
        ("FB 0D", "energy", "0.001", "Gcal"),
        ("FB 82 75", "reactive_energy", "0.1", "kvarh"),
        ("FB 17", "reactive_power", "1000", "var"),
        ("FB 1A", "humidity", "0.1", "%"),
        ("FB 20", "volume", "0.028316846592", "m³"),
        ("FB 29", "power", "1000000", "W"),
        ("FB 2E", "frequency", "0.1", "Hz"),
        ("FB 5A", "flow_temperature", "0.1", "°F"),
        ("FD 48", "voltage", "0.1", "V"),
        ("FD 59", "current", "0.001", "A"),
        ("FD 6E", "battery_operating_time", "1", "mo"),
        ("FD 74", "battery_remaining", "1", "d"),
        ("FD FD 02", "battery_remaining", "1", "mo"),
        ("93 7D", "volume", "1", "m³"),
        ("93 23", "volume", "0.001", "m³/d"),
        ("BB 56", "volume_flow", "1", "h"),
        ("BB 49", "volume_flow", "1", None),
        ("DB 79", "flow_temperature", "0.01", "°C"),
        ("6F", "reserved", "1", None),
        ("EF 01", "reserved", "1", None),
    ],
)
def test_value_information(vib, quantity, value, unit):
    record = parse_single_record(f"01 {vib} 01")
    info = record.header.info
    assert (info.quantity, record.value, info.unit) == (quantity, Decimal(value), unit)


def test_dife_chain():
    header = parse_single_record("D1 E3 51 13 01").header
    assert header.function == "maximum"
    assert (header.storage, header.tariff, header.subunit) == (1 + 6 + 32, 2 + 4, 3)


@pytest.mark.parametrize("vib", ["FC 03 48 52 25 74", "FC 74 03 48 52 25"])
def test_plain_text_before_or_after_the_vifes(vib):
    record = parse_single_record(f"02 {vib} 22 15")
    assert (record.header.info.text, record.value) == ("%RH", Decimal("54.1"))


def test_plain_text_with_a_control_character():
    record = parse_single_record("01 FC 02 00 41 75 0A")
    assert (record.header.info.text, record.value) == ("A", 1)


def test_as_dict():
    assert parse_single_record("8A 10 AA BB FC 81 FF 05 25 00").as_dict() == {
        "header": "8A10AABBFC81FF05",
        "data": "2500",
        "quantity": "power",
        "value": 2.5,
        "unit": "W",
        "function": "instantaneous",
        "storage": 0,
        "tariff": 1,
        "subunit": 0,
        "validity": "valid",
        "direction": "forward",
        "phase": "l1",
        "manufacturer_codes": "05",
    }
    assert parse_single_record("02 6C 9F 2C").as_dict()["value"] == "2020-12-31"
