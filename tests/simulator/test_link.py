"""Link state, quirks, one-off faults and replays."""

import asyncio
from decimal import Decimal

import pytest

from simulator import ALD1, ALE3, DeltaMeter, Fault, Replay
from simulator.frames import is_valid

from .master import build_frame, read_first_telegram, send_request

ID = "12345678"
ACK = b"\xe5"
HEADER = "72 78 56 34 12 2D AC 01 07 2A 00 00 00"
FIRST_TELEGRAM = build_frame(f"08 07 {HEADER} 04 13 01 00 00 00 1F")
SECOND_TELEGRAM = build_frame(f"08 07 {HEADER} 01 FD 17 05 0F")


@pytest.mark.parametrize(
    ("mask", "matches"),
    [
        ("78 56 34 12 43 4C 16 02", True),
        ("F8 FF FF FF FF FF FF FF", True),
        ("FF FF FF 2F FF FF FF FF", False),
        ("FF FF FF FF 42 04 FF FF", False),
        ("FF FF FF FF FF FF FF 07", False),
    ],
)
def test_selection(mask: str, matches: bool) -> None:
    meter = ALD1(ID)
    meter.selected = not matches
    assert (send_request(meter, f"53 FD 52 {mask}") == ACK) == matches
    assert bool(send_request(meter, "7B FD")) == matches
    assert bool(send_request(meter, "40 FD")) == matches
    assert not meter.selected


def test_selection_quirks() -> None:
    meter = ALD1(ID)
    meter.sticky_selection = meter.prefix_wildcards_only = True
    assert send_request(meter, "53 FD 52 FF FF FF 1F FF FF FF FF") == ACK
    assert send_request(meter, "53 FD 52 F8 FF FF FF FF FF FF FF") == b""
    assert meter.selected


def test_response_repeats_without_fcb_toggle() -> None:
    meter = ALD1(ID, 1)
    first = send_request(meter, "7B 01")
    meter.consume(Decimal(1))
    assert send_request(meter, "7B 01") == first
    assert send_request(meter, "5B 01")[22:26] == bytes.fromhex("56 35 12 00")
    assert meter.readouts == 2


@pytest.mark.parametrize(("endless", "fifth"), [(False, 0x98), (True, 0xD4)])
def test_sequence(endless: bool, fifth: int) -> None:
    meter = DeltaMeter(ID, 1)
    meter.repeats_last_telegram = endless
    replies = [send_request(meter, f"{c} 01") for c in ("7B", "5B", "5B", "7B", "5B")]
    assert [read_with_fault[1] for read_with_fault in replies] == [
        0x98,
        0xCC,
        0xCC,
        0xD4,
        fifth,
    ]
    assert replies[3][-3] == (0x1F if endless else 0x0F)
    assert send_request(meter, "40 FF") == b""
    assert send_request(meter, "7B 01")[1] == 0x98


def test_needs_application_reset() -> None:
    meter = ALD1(ID, 1)
    meter.needs_application_reset = True
    assert len(read_first_telegram(meter)) == 21
    assert send_request(meter, "53 01 50 00") == ACK
    assert len(read_first_telegram(meter)) == 62


@pytest.mark.usefixtures("virtual_clock")
async def test_min_readout_gap() -> None:
    meter = ALD1(ID)
    meter.min_readout_gap = 900
    assert read_first_telegram(meter)
    await asyncio.sleep(899)
    assert not read_first_telegram(meter)
    await asyncio.sleep(2)
    assert read_first_telegram(meter)


def test_reply_faults() -> None:
    meter = ALE3(ID, 1)
    intact = read_first_telegram(meter)

    def read_with_fault(fault: Fault) -> bytes:
        meter.inject(fault)
        return send_request(meter, "7B 01")

    assert read_with_fault(Fault.SILENCE) == b""
    assert not is_valid(read_with_fault(Fault.DAMAGED))
    assert len(read_with_fault(Fault.LOST_BYTES)) < len(intact)
    assert read_with_fault(Fault.APPLICATION_BUSY) == build_frame("08 01 70 08")
    assert read_with_fault(Fault.UNKNOWN_CI)[6] == 0x5F
    assert is_valid(foreign := read_with_fault(Fault.FOREIGN))
    assert foreign[7:11] != intact[7:11]
    assert foreign[22:26] != intact[22:26]
    assert is_valid(zero := read_with_fault(Fault.ZERO))
    assert zero[22:26] + zero[137:139] == bytes(6)
    meter.spike_range = (100, 100)
    assert read_with_fault(Fault.SPIKE)[22:26] == bytes.fromhex("67 45 24 01")
    assert read_with_fault(Fault.NONE) == intact


@pytest.mark.parametrize(
    ("fault", "answer", "address", "silent"),
    [
        (Fault.LOST_ACK, b"", 9, False),
        (Fault.LOST_COMMAND, b"", 1, False),
        (Fault.SILENT_AFTER_WRITE, ACK, 9, True),
    ],
)
def test_write_faults(fault: Fault, answer: bytes, address: int, silent: bool) -> None:
    meter = ALD1(ID, 1)
    meter.inject(fault)
    assert read_first_telegram(meter)
    assert send_request(meter, "53 01 51 01 7A 09") == answer
    assert (meter.address, meter.silent, meter.faults) == (address, silent, [])


def test_replay() -> None:
    meter = Replay([FIRST_TELEGRAM, SECOND_TELEGRAM], extra={0xB1: SECOND_TELEGRAM})
    assert send_request(meter, "53 FD 52 78 56 34 12 2D AC 01 07") == ACK
    replies = [send_request(meter, f"{c} FD") for c in ("7B", "7B", "5B", "7B")]
    assert replies == [FIRST_TELEGRAM, FIRST_TELEGRAM, SECOND_TELEGRAM, FIRST_TELEGRAM]
    assert send_request(meter, "53 07 B1") == SECOND_TELEGRAM
    assert send_request(meter, "53 07 51 01 7A 09") == ACK
    meter.telegrams = [SECOND_TELEGRAM]
    meter.id = "00000001"
    assert read_first_telegram(meter) == build_frame(
        "08 09 72 01 00 00 00 2D AC 01 07 2A 00 00 00 01 FD 17 05 0F"
    )


def test_replay_spike() -> None:
    meter = Replay([FIRST_TELEGRAM])
    meter.spike_range = (1, 1)
    meter.inject(Fault.SPIKE)
    assert read_first_telegram(meter) == build_frame(
        f"08 07 {HEADER} 04 13 E9 03 00 00 1F"
    )


def test_replay_without_a_header() -> None:
    meter = Replay([build_frame("08 07 78 01 FD 17 05")])
    assert send_request(meter, "53 FD 52 FF FF FF FF FF FF FF FF") == b""
    assert send_request(meter, "7B 07") == build_frame("08 07 78 01 FD 17 05")
