"""The radio simulator, compared with real telegrams and captures of real sticks."""

import asyncio
from dataclasses import replace
import time

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC
import pytest

from simulator import (
    CUL,
    IM871A,
    IU891A,
    Amber,
    HeatMeter,
    RadioMeter,
    RadioNetwork,
    TextReceiver,
    Transmission,
    WaterMeter,
)
from simulator.wireless.link_layer import add_crcs, compute_crc
from simulator.wireless.telegram import Envelope, build_payload
from tests.telegrams import load_real_readouts

from .master import connect_master

FRAME = bytes.fromhex("1844ae4c4455223368077a55000000041389e20100023b0000")
# Requests that select modes C and T with RSSI, and a part of the last response.
HANDSHAKES = {
    CUL: (b"\r\nX21\r\nbrc\r\n", b"CMODE\r\n"),
    IM871A: (bytes.fromhex("A501030600020A300100"), bytes.fromhex("A58104009CF7")),
    Amber: (bytes.fromhex("FF040109F3"), bytes.fromhex("FF8401007A")),
    IU891A: (
        bytes.fromhex("C0 0903 030E0000003200A0BB0D00 AF61 C0"),
        bytes.fromhex("C0090400"),
    ),
}


class RecordingConnection:
    """A master that is attached to `stick` without a socket."""

    unresponsive, counts_as_client, baudrate = False, True, None

    def __init__(self, stick):
        self.stick, self.output = stick, b""
        stick.attach(self)

    def write(self, data):
        self.output += data

    def request(self, data):
        self.output = b""
        self.stick.receive(self, data)
        return self.output


def load_telegram(name):
    (row,) = (row for row in load_real_readouts("radio") if row["name"] == name)
    return bytes.fromhex(row["frames"][-1]), bytes.fromhex(row["key"] or "")


def decrypt(key, mode, data):
    return Cipher(algorithms.AES(key), mode).decryptor().update(data)


def derive_key(key, counter, frame):
    cmac = CMAC(algorithms.AES(key))
    cmac.update(b"\x00" + counter + frame[4:8] + b"\x07" * 7)
    return cmac.finalize()


def test_crc_and_second_block_of_format_b():
    assert compute_crc(b"123456789") == 0xC2B7
    assert len(add_crcs(bytes([125]) + bytes(125), "B")) == 128
    raw = add_crcs(bytes([126]) + bytes(126), "B")
    assert (raw[0], len(raw)) == (130, 131)
    assert raw[126:128] == compute_crc(raw[:126]).to_bytes(2)


def test_ell_matches_real_telegram():
    frame, key = load_telegram("kam-kamwater-r10")
    envelope = Envelope(
        address=frame[2:10],
        security="ell",
        key=key,
        access_number=0x91,
        counter=0x1AC7CD3,
    )
    payload = bytes.fromhex("02FF207100 041308190000 441308190000 615B7F 616713")
    assert envelope.build_frame(payload) == frame


def test_compact_payload_matches_real_telegram():
    fields = "02FF20:7100 0413:08190000 4413:08190000 615B:7F 6167:13".split()  # noqa: SIM905
    records = [tuple(map(bytes.fromhex, field.split(":"))) for field in fields]
    assert build_payload(records, is_compact=True) == bytes.fromhex(
        "EDA8 6AB6 7100 08190000 08190000 7F 13"
    )


def test_mode_5_with_long_header_matches_real_telegram():
    frame, key = load_telegram("aaa-aventieswm-r1")
    iv = bytes.fromhex("2104710007612507" + "B5" * 8)
    envelope = Envelope(
        address=iv[:8],
        module_address=frame[2:10],
        security="mode5",
        key=key,
        access_number=0xB5,
    )
    assert envelope.build_frame(decrypt(key, modes.CBC(iv), frame[23:])[2:]) == frame


def test_mode_7_matches_real_telegram():
    frame, key = load_telegram("xee-xeeny-r1")
    session_key = derive_key(key, frame[18:22], frame)
    plaintext = decrypt(session_key, modes.CBC(bytes(16)), frame[-32:])
    envelope = Envelope(
        address=frame[2:10],
        security="mode7",
        key=key,
        access_number=0x80,
        status=0x20,
        counter=0x5B26,
    )
    assert envelope.build_frame(plaintext[2:]) == frame


def test_mode_10_matches_real_telegram():
    frame, key = load_telegram("kaw-kamwater-r9")
    # CCM encrypts in counter mode: flags, the nonce, and a block number from 1.
    first_block = bytes.fromhex("01 372C060382533C16 00 000E578C 0001")
    session_key = derive_key(key, frame[20:24], frame)
    plaintext = decrypt(session_key, modes.CTR(first_block), frame[24:-8])
    envelope = Envelope(
        address=frame[2:10],
        security="mode10",
        key=key,
        access_number=0x30,
        status=0x10,
        counter=0xE578C,
    )
    assert envelope.build_frame(plaintext) == frame


def test_meter_alternates_layouts_and_sends_alarms():
    meter = RadioMeter(WaterMeter("12345678"), layouts=[{0}, {1}], full_frame_period=2)
    assert meter.build_frame() == bytes.fromhex(
        "1444 2D4D 78563412 0107 7A01000000 0C13 89674500"
    )
    meter.model.status, meter.error_flags = 4, 1
    assert meter.build_frame()[10:] == bytes.fromhex("7A02040000 023B7800 02FD170100")
    assert [meter.build_frame()[10] for _ in range(3)] == [0x7B, 0x7B, 0x7A]


@pytest.mark.parametrize(
    ("name", "model"),
    [("cul", CUL), ("im871a", IM871A), ("iu891a", IU891A), ("amber", Amber)],
)
def test_stick_output_matches_captures(name, model):
    captures = load_real_readouts("receivers/captures")
    rows = [row for row in captures if row["receiver"] == name and row["frame"]]
    assert rows
    for row in rows:
        stick, request = model(), HANDSHAKES[model][0]
        expected = row.get("line", "").encode() or bytes.fromhex(row["bytes"])
        has_timestamp = expected.startswith(b"\xa5\xe2")
        RecordingConnection(stick).request(
            request[:-1] + b"\x01" if has_timestamp else request
        )
        frame_format = "B" if expected.startswith(b"bY") else "A"
        actual = stick.encode_transmission(
            Transmission(bytes.fromhex(row["frame"]), row["rssi"], "C", frame_format)
        )
        if model is CUL:
            # The link quality is not simulated.
            expected = expected[:-6] + b"80" + expected[-4:]
        assert actual == expected


@pytest.mark.parametrize(
    ("model", "command", "expected"),
    [
        (IU891A, "C0" * 30 + "C001030424C0", "C00104006E"),
        (IU891A, "C00901D6C9C0", "C0090200"),
        (IM871A, "A5010100", "A58102004CA3"),
        (IM871A, "A5010F00", "A5811008330015"),
        (Amber, "FF0B00F4", "FF8B042701D949C6"),
        (Amber, "FF0A024501B3", "FF8A03450101"),
    ],
)
def test_stick_identifies_itself(model, command, expected):
    response = RecordingConnection(model()).request(bytes.fromhex(command))
    assert response.startswith(bytes.fromhex(expected))


@pytest.mark.parametrize(
    ("model", "command"),
    [
        (IU891A, bytes.fromhex("C0 0907 E0AC C0")),
        (IM871A, bytes.fromhex("A501030601020A300100")),
        (Amber, bytes.fromhex("FF0903050101F0")),
        (CUL, b"bss0102\r\n"),
    ],
)
def test_stick_records_unsafe_command(model, command):
    connection = RecordingConnection(stick := model())
    connection.request(HANDSHAKES[model][0])
    assert not stick.unsafe_commands
    connection.request(command)
    assert len(stick.unsafe_commands) == 1


@pytest.mark.parametrize("model", HANDSHAKES)
def test_stick_reports_only_while_configured(model):
    connection = RecordingConnection(stick := model())
    request, expected = HANDSHAKES[model]
    stick.interrupting_frame = FRAME
    response = connection.request(request)
    assert response.index(expected) > len(FRAME)
    connection.output, transmission = b"", Transmission(FRAME)
    stick.deliver(replace(transmission, mode="S"))
    stick.deliver(transmission)
    stick.deliver(replace(transmission, is_cut=True))
    complete = stick.encode_transmission(transmission)
    stick.reset()
    stick.deliver(transmission)
    assert connection.output.startswith(complete)
    assert len(connection.output) - len(complete) * 1.5 == pytest.approx(0, abs=1)


def test_cul_cuts_long_frame_and_loses_first_byte():
    connection = RecordingConnection(stick := CUL())
    stick.loses_first_byte = True
    assert connection.request(b"V\r\n") == b""
    assert b"CUL" in connection.request(b"V\r\n")
    line = stick.encode_transmission(Transmission(bytes([170]) + bytes(170)))
    assert len(line) == len("b\r\n") + 2 * 148


@pytest.mark.usefixtures("virtual_clock")
async def test_network_repeats_loses_and_pauses():
    meter = RadioMeter(
        HeatMeter("12345678"), "ell", interval=10, repeater_delays=[0.001]
    )
    frames = []
    async with RadioNetwork([meter]) as network:
        network.on_transmission = lambda transmission: frames.append(transmission.frame)
        await asyncio.sleep(30)
        assert [frame[11] for frame in frames] == [0x20, 0x30] * 3
        assert frames[0][12:] == frames[1][12:] != frames[2][12:]
        meter.loss_rate = 1
        await asyncio.sleep(30)
        assert (len(frames), meter.counter) == (6, 6)
        pause_end = time.time() + 100
        meter.is_paused_at = lambda timestamp: timestamp < pause_end
        await asyncio.sleep(110)
        assert meter.counter == 7


@pytest.mark.usefixtures("virtual_clock", "socket_enabled")
@pytest.mark.parametrize(("baudrate", "is_readable"), [(115200, True), (9600, False)])
async def test_terminal_needs_baudrate_but_no_request(baudrate, is_readable):
    async with (
        TextReceiver() as receiver,
        connect_master(await receiver.serve_pty(), baudrate) as master,
    ):
        receiver.deliver(Transmission(FRAME))
        data = await master.send_request(b"")
    assert data
    assert (data == FRAME.hex().encode() + b"\n") is is_readable
