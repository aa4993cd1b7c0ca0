"""Headers, structures and bad records."""

from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
import json
import random
import tracemalloc

import pytest

from custom_components.mbus.mbuslib import ProfileRegistry
from custom_components.mbus.mbuslib.errors import DecodeError
from custom_components.mbus.mbuslib.protocol.address import SecondaryAddress
from custom_components.mbus.mbuslib.protocol.anonymize import anonymize_frame
from custom_components.mbus.mbuslib.protocol.frames import LongFrame
from custom_components.mbus.mbuslib.protocol.telegram import (
    TelegramStructure,
    decode_telegram,
)
from tests.telegrams import (
    build_raw_frame,
    build_telegram,
    generate_random_frames,
    generate_random_record,
)

VOLUME = "0C 13 01 00 00 00"


def test_long_header():
    decoded = build_telegram(f"2F {VOLUME} 2F 2F 1F 01", "SBC", status=4)
    assert decoded.structure is TelegramStructure.LONG
    assert decoded.secondary == SecondaryAddress("12345678", 0x4C43, 1, 7)
    assert (decoded.access_number, decoded.status) == (42, 4)
    assert len(decoded.records) == 1
    assert (decoded.more_follows, decoded.manufacturer_data) == (True, b"\x01")


def test_1f_in_manufacturer_data_does_not_set_more_follows():
    assert not build_telegram(f"{VOLUME} 0F 00 1F").more_follows


@pytest.mark.parametrize(
    ("ci", "header", "access_number"), [(0x7A, "05 00 00 00", 5), (0x78, "", None)]
)
def test_short_and_absent_header(ci, header, access_number):
    decoded = decode_telegram(build_raw_frame(ci, header + VOLUME))
    assert (decoded.secondary, decoded.access_number) == (None, access_number)
    assert decoded.records[0].value == Decimal("0.001")


@pytest.mark.parametrize(
    ("data", "medium", "values", "storages"),
    [
        ("00 E9 7E 01000000 35010000", 7, [Decimal("0.001"), Decimal("0.135")], [0, 1]),
        ("03 05 6C 10000000 20000000", 4, [16, 32], [1, 1]),
        ("00 AC AC 01000000 02000000", 3, [None, None], [0, 0]),
        ("00 FA FF 01000000 02000000", 15, [1, 2], [0, 0]),
    ],
)
def test_fixed_structure(data, medium, values, storages):
    decoded = decode_telegram(build_raw_frame(0x73, "78563412 0A" + data))
    assert decoded.structure is TelegramStructure.FIXED
    assert decoded.secondary == SecondaryAddress("12345678", 0, 0, medium)
    assert [record.value for record in decoded.records] == values
    assert [record.header.storage for record in decoded.records] == storages


@pytest.mark.parametrize("ci", [0x72, 0x73, 0x7A])
def test_truncated_header(ci):
    with pytest.raises(DecodeError, match="header is cut short at byte 9"):
        decode_telegram(build_raw_frame(ci, "01 02"))


@pytest.mark.parametrize(
    ("invalid", "problem"),
    [
        ("3F", "DIF 3F is reserved at byte 25"),
        ("84", "ends in its DIF"),
        ("04", "ends in its VIF"),
        ("04 13 01", "ends in its data"),
        ("84" + "80" * 10 + "00 13", "more than 10 DIFEs"),
        ("04 93" + "80" * 10 + "00", "more than 10 VIFEs"),
        ("04 7C 05 41", "plain-text"),
        ("0D 13", "before its length"),
        ("0D 13 FF", "length code FF"),
    ],
)
def test_invalid_record_keeps_preceding_records(invalid, problem):
    decoded = build_telegram(VOLUME + invalid)
    assert problem in str(decoded.error)
    assert len(decoded.records) == 1


@pytest.mark.parametrize(
    ("signature", "payload", "encrypted"),
    [
        ("10 05", "5A" * 16, True),
        ("08 02", "5A" * 8, True),
        ("00 08", "5A" * 8, True),
        ("10 05", "2F 2F" + VOLUME + "2F" * 8, False),
        ("10 0F", "5A" * 16, True),
        ("F0 05", "0F" + "5A" * 31, True),
        ("10 05", "2F 2F" + "3F" * 14, True),
        ("2F 2F", VOLUME * 6, False),
        ("00 05", VOLUME, False),
        ("27 B6", VOLUME, False),
        ("FF FF", VOLUME, False),
    ],
)
def test_encryption(signature, payload, encrypted):
    decoded = build_telegram(payload, signature=signature)
    assert decoded.encrypted is encrypted
    assert bool(decoded.records) is not encrypted


def test_layout_depends_only_on_record_headers():
    first = build_telegram(f"{VOLUME} 0D FD 0C 01 41")
    assert first.layout == build_telegram("0C 13 99 00 00 00 0D FD 0C 02 41 42").layout
    assert first.layout != build_telegram(f"{VOLUME} 0D FD 0E 01 41").layout


def test_cached_layout_is_not_used_for_other_headers():
    build_telegram(f"{VOLUME} 02 5B 01 00 0F")
    other = build_telegram(f"{VOLUME} 01 5B 01 1F 0F")
    assert other.more_follows
    assert other.records[1].data == b"\x01"


def test_changing_headers_use_bounded_memory():
    rng = random.Random(1)

    def memory_after(count):
        for _ in range(count):
            # Few enough headers to stay known, in ever new orders.
            records = (f"01 {rng.randrange(0x60):02X} 01" for _ in range(78))
            assert len(build_telegram("".join(records)).records) == 78
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        assert memory_after(600) < 1_500_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("seed", range(4))
def test_random_bytes_yield_telegram_or_decode_error(seed):
    rng = random.Random(seed)
    for frame in generate_random_frames(seed, 300):
        data = bytearray(frame.data[: rng.randrange(2 * len(frame.data))])
        for _ in range(rng.randrange(4) if data else 0):
            data[rng.randrange(len(data))] = rng.randrange(256)
        ci = rng.choice((0x72, 0x72, 0x72, 0x70, 0x73, 0x78, 0x7A, rng.randrange(256)))
        corrupt = LongFrame(8, 1, ci, bytes(data))
        assert len(anonymize_frame(corrupt, "00000001").data) == len(data)
        with suppress(DecodeError):
            decoded = decode_telegram(corrupt)
            json.dumps(
                [record.as_dict() for record in decoded.records], allow_nan=False
            )
            ProfileRegistry().interpret([decoded])


def test_trailing_bytes_keep_preceding_records():
    rng = random.Random(1)
    for frame in generate_random_frames(1, 500):
        valid = decode_telegram(frame)
        assert valid.error is None
        tail = rng.choice(
            (rng.randbytes(rng.randrange(20)), generate_random_record(rng)[:-1])
        )
        longer = decode_telegram(replace(frame, data=frame.data + tail))
        assert longer.records[: len(valid.records)] == valid.records
