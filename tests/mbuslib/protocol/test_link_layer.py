"""Tests of the wireless frame formats A and B."""

from random import Random

import pytest

from custom_components.mbus.mbuslib import DecodeError, ReceivedFrame, parse_link_frame
from simulator.wireless.link_layer import add_crcs


def build_frame(size):
    return bytes([size - 1]) + Random(size).randbytes(size - 1)


@pytest.mark.parametrize(
    ("raw", "expected"),
    [
        (
            "1944304C35E119219801 B987 A2411600132BF37AA8B08E8515B844AF 3563",
            "1944304C35E119219801 A2411600132BF37AA8B08E8515B844AF",
        ),
        (
            "25442D2C170935741B168D209622C841224F8B33D377F4560BB4B332CB9469E50AA16CAC5296",
            "23442D2C170935741B168D209622C841224F8B33D377F4560BB4B332CB9469E50AA16CAC",
        ),
    ],
)
def test_real_frames_lose_their_crcs(raw, expected):
    frame = parse_link_frame(bytes.fromhex(raw), rssi=-70)
    assert frame == ReceivedFrame(bytes.fromhex(expected), -70)


@pytest.mark.parametrize("frame_format", ["A", "B"])
def test_format_is_detected_at_every_size(frame_format):
    for frame in map(build_frame, range(11, 253)):
        raw = add_crcs(frame, frame_format)
        assert parse_link_frame(raw, frame_format=frame_format) == ReceivedFrame(frame)
        assert parse_link_frame(raw) == parse_link_frame(frame) == ReceivedFrame(frame)


@pytest.mark.parametrize("frame_format", ["A", "B"])
def test_any_corrupt_or_excess_byte_is_rejected(frame_format):
    raw = add_crcs(build_frame(150), frame_format)
    corrupt_frames = [
        raw[:index] + bytes([raw[index] ^ 4]) + raw[index + 1 :]
        for index in range(1, len(raw))
    ]
    for corrupt in (*corrupt_frames, raw + b"\0", raw[:10], b""):
        with pytest.raises(DecodeError):
            parse_link_frame(corrupt, frame_format=frame_format)


@pytest.mark.parametrize(("sent", "declared"), [("A", "A"), ("A", None), ("B", "B")])
def test_truncated_frame_keeps_its_declared_length(sent, declared):
    frame = build_frame(150)
    raw = add_crcs(frame, sent)
    for size in range(12, len(raw)):
        received = parse_link_frame(raw[:size], frame_format=declared)
        assert received.is_truncated
        assert frame.startswith(received.data)
