"""The drivers and the text parser, on real captures and the simulator's output."""

import json

import pytest

from custom_components.mbus.mbuslib import RadioMode, ReceivedFrame, parse_text_line
from custom_components.mbus.mbuslib.wireless.amber import AmberDriver
from custom_components.mbus.mbuslib.wireless.cul import CulDriver
from custom_components.mbus.mbuslib.wireless.driver import MAX_LINE_LENGTH, Response
from custom_components.mbus.mbuslib.wireless.imst import Im871aDriver, Iu891aDriver
from custom_components.mbus.mbuslib.wireless.text_lines import TextDriver
from simulator import (
    CUL,
    IM871A,
    IU891A,
    LINE_FORMATS,
    Amber,
    TextReceiver,
    Transmission,
    format_line,
)
from tests.telegrams import load_real_readouts
from tools.fuzz.receivers import create_amber_driver

FRAME = bytes.fromhex("1844ae4c4455223368077a55000000041389e20100023b0000")
# Over 128 bytes, with the bytes that SLIP escapes and that start a packet.
LONG_FRAME = bytes([160]) + FRAME[1:] + bytes.fromhex("C0DBDCDBDDFFA50A") * 17


def parse_stream(driver, stream, chunk_size=1):
    chunks = (stream[i : i + chunk_size] for i in range(0, len(stream), chunk_size))
    return [m for chunk in chunks for m in driver.feed(chunk)] + driver.flush()


def create_amber(has_command_output, appends_rssi):
    stick = Amber()
    stick.has_command_output, stick.appends_rssi = has_command_output, appends_rssi
    return stick, create_amber_driver(has_command_output, appends_rssi)


@pytest.fixture(
    params=[
        pytest.param(lambda: (IU891A(), Iu891aDriver()), id="iu891a"),
        pytest.param(lambda: (IM871A(), Im871aDriver()), id="im871a"),
        pytest.param(lambda: (CUL(), CulDriver()), id="cul"),
        pytest.param(lambda: (TextReceiver(), TextDriver()), id="text"),
        pytest.param(lambda: create_amber(True, True), id="amber-command-rssi"),
        pytest.param(lambda: create_amber(True, False), id="amber-command"),
        pytest.param(lambda: create_amber(False, True), id="amber-rssi"),
        pytest.param(lambda: create_amber(False, False), id="amber"),
    ]
)
def stick_and_driver(request):
    return request.param()


@pytest.mark.parametrize("chunk_size", [1, 1000])
def test_real_captures(chunk_size):
    rows = load_real_readouts("receivers/captures")
    assert rows
    for row in rows:
        driver = {
            "im871a": Im871aDriver(),
            "iu891a": Iu891aDriver(),
            "amber": create_amber_driver(True, True),
            "cul": CulDriver(),
        }.get(row["receiver"], TextDriver())
        if "bytes" in row:
            stream = bytes.fromhex(row["bytes"])
        else:
            stream = (row.get("line") or json.dumps({"data": row["data"]})).encode()
        messages = parse_stream(driver, stream, chunk_size)
        if row["frame"]:
            (frame,) = messages
            assert (frame.data.hex(), frame.is_truncated) == (row["frame"], False)
            assert frame.rssi == pytest.approx(row["rssi"], abs=0.5)
        elif "cut short" in row["what"] or "lost" in row["what"]:
            assert [frame.is_truncated for frame in messages] == [True]
        elif "answer" in row["what"]:
            assert [type(message) for message in messages] == [Response]
        else:
            assert messages == []


def test_consecutive_frames(stick_and_driver):
    stick, driver = stick_and_driver
    stick.max_frame_size = 300
    frames = [FRAME, LONG_FRAME, FRAME]
    stream = b"".join(stick.encode_transmission(Transmission(f)) for f in frames)
    messages = parse_stream(driver, stream)
    assert [(m.data, m.is_truncated) for m in messages] == [(f, False) for f in frames]


@pytest.mark.parametrize("is_idle_after_cut", [False, True])
def test_cut_frame_is_truncated_and_spares_the_next(
    stick_and_driver, is_idle_after_cut
):
    stick, driver = stick_and_driver
    frame = bytes([60]) + FRAME[1:] + bytes(36)
    messages = driver.feed(stick.encode_transmission(Transmission(frame, is_cut=True)))
    if is_idle_after_cut:
        messages += driver.flush()
    messages += parse_stream(driver, stick.encode_transmission(Transmission(frame)))
    cut, complete = messages
    assert cut.is_truncated
    assert len(cut.data) > 10
    assert frame.startswith(cut.data)
    assert (complete.data, complete.is_truncated) == (frame, False)


@pytest.mark.parametrize(
    ("stick", "driver"),
    [
        (IU891A(), Iu891aDriver()),
        (IM871A(), Im871aDriver()),
        (CUL(), CulDriver()),
        create_amber(True, True),
    ],
)
def test_frame_with_a_bit_error_is_dropped(stick, driver):
    stream = bytearray(stick.encode_transmission(Transmission(FRAME)))
    stream[-8] ^= 1
    assert parse_stream(driver, bytes(stream)) == []


def test_amber_passes_no_frame_before_its_settings_are_known():
    stream = Amber().encode_transmission(Transmission(FRAME))
    assert parse_stream(AmberDriver(), stream) == []


def test_iu891a_is_not_written_to_if_it_is_configured():
    handshake = Iu891aDriver().configure(RadioMode.CT, b"")
    assert next(handshake).data.endswith(bytes.fromhex("C0 0901 D6C9 C0"))
    with pytest.raises(StopIteration):
        handshake.send(bytes.fromhex("03 0E00 0000 3200 A0BB0D00"))


def test_overlong_line_is_dropped_whole():
    stream = b" " * 3 * MAX_LINE_LENGTH + (FRAME.hex().encode() + b"\n") * 2
    assert parse_stream(TextDriver(), stream, 1000) == [ReceivedFrame(FRAME)]


@pytest.mark.parametrize("line_format", LINE_FORMATS)
@pytest.mark.parametrize("frame_format", ["A", "B"])
@pytest.mark.parametrize("frame", [FRAME, LONG_FRAME], ids=["short", "long"])
def test_line_formats(line_format, frame_format, frame):
    line = format_line(Transmission(frame, -71, "C", frame_format), line_format)
    expected = ReceivedFrame(frame, -71 if line_format == "esphome" else None)
    assert parse_text_line(f"\ufeff{line}\r\n") == expected


@pytest.mark.parametrize(
    "line", [FRAME.hex(" "), f"0X{FRAME.hex()}", f"{FRAME.hex(':')}  # kitchen"]
)
def test_pasted_hex(line):
    assert parse_text_line(line) == ReceivedFrame(FRAME)


def test_rtl_433_frame_in_mode_t_is_not_taken_for_format_b():
    line = json.dumps({"mode": "T", "data": FRAME[:-2].hex()})
    assert parse_text_line(line).is_truncated


@pytest.mark.parametrize(
    "line",
    [
        *("", "{", '{"data": 5}', '{"data": null}', ";" * 7, "T1;1;1;;;;;0x", "1844"),
        pytest.param('{"a":' + "[" * 15_000, id="nested"),
        json.dumps({"model": "Acurite-Tower", "data": FRAME.hex()}),
        f"T1;0;1;;;;;0x{FRAME.hex()}",
        FRAME[2:].hex(),
        FRAME.hex() + "00",
        FRAME.hex() + "0",
    ],
)
def test_line_without_a_frame(line):
    assert parse_text_line(line) is None
