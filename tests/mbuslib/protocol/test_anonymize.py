"""Diagnostics keep the measurements, and nothing that identifies."""

import pytest

from custom_components.mbus.mbuslib import MeasurandKind, ProfileRegistry
from custom_components.mbus.mbuslib.protocol.anonymize import (
    anonymize_frame,
    anonymize_readout,
)
from custom_components.mbus.mbuslib.protocol.telegram import decode_telegram
from tests.telegrams import (
    build_frame,
    build_raw_frame,
    build_telegram,
    list_real_frame_names,
    load_real_frame,
)

ANONYMIZED_ID = "00000901"


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("0C 13 78563412", "0C 13 78563412"),
        ("0C 78 11223344 0F 11223344", "0C 78 01090000 0F 01090000"),
        ("04 78 11223344", "04 78 85030000"),
        ("07 79 11223344 2D2C 01 07", "07 79 01090000 2D2C 01 07"),
        ("0D FD 11 04 6E6E4120", "0D FD 11 04 31303930"),
        ("0D FD 10 C2 1122", "0D FD 10 C2 0109"),
        ("02 FD 16 1122", "02 FD 16 0000"),
        ("0D 7C 02 4449 02 4142", "0D 7C 02 4449 02 3030"),
        ("04 FF 01 4E61BC00", "04 FF 01 85030000"),
        ("0F 78563412 12345678", "0F 01090000 00000901"),
        ("0F" + b"12345678".hex(), "0F" + ANONYMIZED_ID.encode().hex()),
        ("0F" + b"87654321".hex(), "0F" + ANONYMIZED_ID.encode()[::-1].hex()),
        ("3F 78563412", "3F 01090000"),
    ],
)
def test_records(before, after):
    result = anonymize_frame(build_frame(before), ANONYMIZED_ID)
    assert decode_telegram(result).secondary.id == ANONYMIZED_ID
    assert result.data[4:] == build_frame(after).data[4:]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("record", "repeat"),
    [
        ("0C 78 11223344", "11223344"),
        ("0C 78 11223344", b"44332211".hex()),
        ("04 78 15CD5B07", "075BCD15"),
        ("0E 78 112233445566", "112233445566"),
        ("0D 78 06" + b"7Z-X4K".hex(), b"K4X-Z7".hex()),
    ],
)
def test_serial_number_from_another_telegram_is_replaced(record, repeat, step):
    telegrams = [
        build_telegram(record + "1F"),
        build_telegram(f"01 13 05 0F AA {repeat} BB"),
    ]
    other = anonymize_readout(telegrams[::step], ANONYMIZED_ID)[::step][1]
    rest = decode_telegram(other).manufacturer_data
    assert (rest[0], rest[-1], len(rest)) == (0xAA, 0xBB, len(repeat) // 2 + 2)
    assert not set(rest) & set(bytes.fromhex(repeat)) - set(b"1")


def test_unsearchable_data_is_blanked():
    assert anonymize_frame(
        build_raw_frame(0x76, "12345678"), ANONYMIZED_ID
    ).data == bytes(4)
    assert anonymize_frame(
        build_raw_frame(0x72, "78563412"), ANONYMIZED_ID
    ).data == bytes(4)
    encrypted = anonymize_frame(build_frame("5A" * 16, signature="1005"), ANONYMIZED_ID)
    assert decode_telegram(encrypted).encrypted
    assert 0x5A not in encrypted.data


def test_other_structures():
    counters = "0A 00 E9 7E 01000000 35010000"
    fixed = anonymize_frame(build_raw_frame(0x73, "78563412" + counters), ANONYMIZED_ID)
    assert fixed == build_raw_frame(0x73, "01090000" + counters)
    assert anonymize_frame(
        build_raw_frame(0x70, "08"), ANONYMIZED_ID
    ) == build_raw_frame(0x70, "08")


@pytest.mark.parametrize("name", list_real_frame_names())
def test_real_telegrams(name):
    old = decode_telegram(load_real_frame(name))
    new = decode_telegram(anonymize_frame(old.frame, ANONYMIZED_ID))
    assert new.layout == old.layout
    readings = ProfileRegistry().interpret([new]).readings
    for key, reading in ProfileRegistry().interpret([old]).readings.items():
        assert reading.measurand.kind is MeasurandKind.OTHER or readings[key] == reading
    if old.secondary and not old.secondary.id.startswith("000000"):
        assert old.frame.data[:4] not in new.frame.data
