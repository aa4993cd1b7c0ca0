"""Addresses, and the forms in which people type them."""

from dataclasses import replace

import pytest

from custom_components.mbus.mbuslib.errors import AddressError
from custom_components.mbus.mbuslib.protocol.address import (
    SecondaryAddress,
    parse_address,
)

KAMSTRUP = SecondaryAddress("85246798", 0x2C2D, 0x35, 4)


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("98", 98),
        (" 0xfa", 250),
        ("85246798", SecondaryAddress("85246798")),
        ("500023e", SecondaryAddress("0500023E")),
        ("0x8524 6798 2d2c 35 04", KAMSTRUP),
        ("254", 254),
        ("Adr. 5", 5),
        ("primary address: 17", 17),
        ("Nr. 2345", SecondaryAddress("00002345")),
        ("ID: 0500023E", SecondaryAddress("0500023E")),
        ("DEADBEEF", SecondaryAddress("DEADBEEF")),
        ("Nr. DE123456", SecondaryAddress("DE123456")),
        ("Secondary address 852467982D2C3504", KAMSTRUP),
    ],
)
def test_parse_address_accepts_valid_input(text, address):
    assert parse_address(text) == address


@pytest.mark.parametrize(
    "text",
    [
        *("1 SBC 00 1900 0155", "1sbc0019000155", "1-SBC-00-19000155"),
        *("1 ABB 0A 1900 0155", "E EFE00 19000155", "Zähler-Nr.: 1 SBC00 1900 0155"),
        *("Nr. 1900 0155", "No.19000155", "S/N 19000155", "SN: 1900-0155"),
        *("ID:19000155", "#19000155", "№ 19000155", "N° de série 19 000 155"),
        *("Serial number 19000155", "Seriennr. 19000155", "Fabr.-Nr. 19000155"),
        *("19.00.01.55", "1900\u00a00155\u200b", "1900\u20130155\n"),
    ],
)
def test_nameplate(text):
    assert parse_address(text) == SecondaryAddress("19000155")


@pytest.mark.parametrize(
    "text",
    [
        *("", "251", "252", "253", "255", "meter", "123456789"),
        *("Nr. 12", "ID 5", "Address 19000155", "Nr.", "1-250", "12.50", "-1234"),
        *("192.168.1.5", "1 SBC 00 1900 015", "1 SBC 00 1900 01555", "1,5"),
        *("Nr. 19000155 / 2019", "19000155 or 19000156"),
    ],
)
def test_parse_address_rejects_invalid_input(text):
    with pytest.raises(AddressError):
        parse_address(text)


def test_secondary_address_representations():
    assert str(KAMSTRUP) == "852467982D2C3504"
    assert bytes(KAMSTRUP) == bytes.fromhex("98672485 2D2C 35 04")
    assert KAMSTRUP.manufacturer_code == "KAM"
    assert replace(KAMSTRUP, manufacturer=0).manufacturer_code is None
    assert KAMSTRUP.has_id
    assert not SecondaryAddress("00000000").has_id


def test_is_same_meter_ignores_version():
    assert KAMSTRUP.is_same_meter(replace(KAMSTRUP, version=1))
    assert not KAMSTRUP.is_same_meter(replace(KAMSTRUP, medium=7))


def test_masks():
    assert SecondaryAddress().replace_digit(7, 8).matches(KAMSTRUP)
    assert not SecondaryAddress().replace_digit(0, 7).matches(KAMSTRUP)
    assert not SecondaryAddress(medium=7).matches(KAMSTRUP)
