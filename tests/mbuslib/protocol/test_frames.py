"""The link layer."""

from contextlib import suppress
import random

import pytest

from custom_components.mbus.mbuslib.errors import FrameError
from custom_components.mbus.mbuslib.protocol.frames import (
    Ack,
    FrameReader,
    LongFrame,
    ShortFrame,
    parse_frame,
)

FRAMES = {
    "E5": Ack(),
    "10 5B 01 5C 16": ShortFrame(0x5B, 1),
    "68 03 03 68 53 01 50 A4 16": LongFrame(0x53, 1, 0x50),
    "68 06 06 68 53 FE 51 01 7A 08 25 16": LongFrame(0x53, 254, 0x51, b"\x01\x7a\x08"),
}


@pytest.mark.parametrize(("text", "frame"), FRAMES.items())
def test_frame_round_trip(text, frame):
    assert parse_frame(bytes.fromhex(text)) == frame
    assert bytes(frame) == bytes.fromhex(text)


@pytest.mark.parametrize(
    ("text", "problem", "offset"),
    [
        ("", "cut short", 0),
        ("00", "start byte", 0),
        ("68 03", "cut short", 2),
        ("68 03 04 68", "repeated", 2),
        ("68 03 03 69", "second start", 3),
        ("68 02 02 68", "no room", 1),
        ("E5 E5", "follow", 1),
        ("10 5B 01 5C 17", "stop byte", 4),
        ("10 5B 01 5D 16", "checksum", 3),
    ],
)
def test_frame_error_has_problem_and_offset(text, problem, offset):
    with pytest.raises(FrameError, match=problem) as exception_info:
        parse_frame(bytes.fromhex(text))
    assert exception_info.value.offset == offset


def test_response_is_recognized_with_any_flags():
    assert LongFrame(0x38, 1, 0x72).is_response
    assert not LongFrame(0x53, 1, 0x72).is_response


@pytest.mark.parametrize("seed", range(5))
def test_reader_parses_any_chunks_after_noise(seed):
    rng, reader, actual = random.Random(seed), FrameReader(), []
    stream = bytes.fromhex("00 FE" + " ".join(FRAMES))
    while stream:
        size = rng.randint(1, 6)
        actual += reader.feed(stream[:size])
        stream = stream[size:]
    assert actual == list(FRAMES.values())
    assert reader.skipped_byte_count == 2
    assert not reader.in_frame


def test_e5_in_a_corrupt_frame_is_not_an_ack():
    reader = FrameReader()
    assert reader.feed(bytes.fromhex("68 04 04 68 08 01 72 E5 00 16")) == []
    assert reader.flush() == []
    assert "checksum" in str(reader.error)


def test_flush_finds_a_frame_behind_a_false_start():
    reader = FrameReader()
    assert reader.feed(bytes.fromhex("68 20 20 68 10 5B 01 5C 16")) == []
    assert reader.in_frame
    assert reader.flush() == [ShortFrame(0x5B, 1)]


def test_random_bytes_yield_frames_or_frame_error():
    rng = random.Random(1)
    for _ in range(2000):
        data = bytes(rng.choices(b"\x68\x10\xe5\x16\x03\x00\x5b", k=rng.randrange(16)))
        with suppress(FrameError):
            assert bytes(parse_frame(data)) == data
        reader = FrameReader()
        frames = reader.feed(data) + reader.flush()
        assert sum(
            len(bytes(frame)) for frame in frames
        ) + reader.skipped_byte_count == len(data)
