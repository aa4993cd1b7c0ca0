"""Every record of libmbus's test frames, against libmbus's own reading."""

from datetime import date
from decimal import Decimal
from xml.etree import ElementTree

import pytest

from custom_components.mbus.mbuslib import ProfileRegistry
from custom_components.mbus.mbuslib.protocol.telegram import (
    TelegramStructure,
    decode_telegram,
)
from tests.telegrams import TELEGRAM_DIRECTORY, list_real_frame_names, load_real_frame

# Our unit: libmbus's, and how many of those make one of ours.
UNITS = {
    "kWh": ("Wh", 1000),
    "GJ": ("J", 10**9),
    "m³": ("m^3", 1),
    "m³/h": ("m^3/h", 1),
    "min": ("s", 60),
    "h": ("s", 3600),
    "d": ("s", 86400),
}
FIXED_UNITS = {"kWh": 1, "l": 1000, "reserved but historic": 1000}
FUNCTIONS = {
    "Instantaneous value": "instantaneous",
    "Maximum value": "maximum",
    "Minimum value": "minimum",
    "Value during error state": "during_error",
}
ERRORS = {
    "Application busy": "busy",
    "Too many readouts": "too_many_readouts",
    "Unspecified error": "application_error",
}

ERROR_DIGITS = "libmbus turns BCD error digits into a number"
NO_DATE = "libmbus prints a date whose day and month are 0"
# By frame and record: our value, and why it is not libmbus's.
DIFFERENCES = {
    ("abb_f95", 2): (None, ERROR_DIGITS),
    ("abb_f95", 3): (None, ERROR_DIGITS),
    ("ACW_Itron-BM-plus-m", 2): (None, NO_DATE),
    ("itron_bm_+m", 2): (None, NO_DATE),
    ("siemens_water", 3): (None, NO_DATE),
    ("siemens_wfh21", 3): (None, NO_DATE),
    ("REL-Relay-Padpuls2", 1): (None, "the meter sets the time's invalid bit"),
    ("sen_pollutherm", 2): (302, "libmbus gives no value for the reserved VIF 7B"),
}


def assert_record_matches(record, expected):
    header, value = record.header, record.value
    text = expected.findtext("Value").strip()
    assert header.function == FUNCTIONS[expected.findtext("Function")]
    assert header.storage == int(expected.findtext("StorageNumber"))
    assert header.tariff == int(expected.findtext("Tariff", "0"))
    assert header.subunit == int(expected.findtext("Device", "0"))
    if isinstance(value, Decimal):
        unit, factor = UNITS.get(header.info.unit, (header.info.unit, 1))
        assert float(value * factor) == pytest.approx(float(text), rel=1e-7, abs=1e-6)
        assert unit is None or unit == expected.findtext("Unit")
    elif isinstance(value, date):
        assert value.isoformat() == text.removesuffix("Z")
    else:
        assert (value or "").replace(" ", "") == text.replace(" ", "")


@pytest.mark.parametrize("name", list_real_frame_names("libmbus/*"))
def test_frame(name):
    telegram = decode_telegram(load_real_frame(name))
    assert telegram.error is None
    if telegram.structure is TelegramStructure.APPLICATION_ERROR:
        error = ElementTree.parse(TELEGRAM_DIRECTORY / f"{name}.xml").findtext(
            ".//Error"
        )
        assert ProfileRegistry().interpret([telegram]).faults == (ERRORS[error],)
        return

    # The files are UTF-8, whatever they declare.
    root = ElementTree.fromstring(
        (TELEGRAM_DIRECTORY / f"{name}.norm.xml").read_text("utf-8")
    )
    assert telegram.secondary.id == root.findtext(".//Id").zfill(8)
    assert telegram.access_number == int(root.findtext(".//AccessNumber"))
    expected = root.findall("DataRecord")
    if telegram.structure is TelegramStructure.FIXED:
        for record, other in zip(telegram.records, expected, strict=True):
            factor = FIXED_UNITS[other.findtext("Unit")]
            assert record.value * factor == int(other.findtext("Value"))
        return

    last = expected[-1].findtext("Function")
    assert telegram.more_follows == (last == "More records follow")
    if last in ("More records follow", "Manufacturer specific"):
        data = bytes.fromhex(expected.pop().findtext("Value"))
        assert telegram.manufacturer_data in (data, data[::-1])
    for index, (record, other) in enumerate(
        zip(telegram.records, expected, strict=True)
    ):
        if difference := DIFFERENCES.get((name.removeprefix("libmbus/"), index)):
            assert record.value == difference[0]
        else:
            assert_record_matches(record, other)
