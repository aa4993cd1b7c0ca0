"""Timing, collisions and conditions on the line, on a virtual clock."""

import pytest

from simulator import ALD1, Bus, Fault

from .master import RawMaster, build_frame

ACK = b"\xe5"
BYTE_TIME = 11 / 2400


def to_approximate_time(seconds: float) -> object:
    return pytest.approx(seconds, abs=0.0001)


@pytest.mark.parametrize(("chunk", "write_count"), [(1, 62), (16, 4)])
async def test_pacing(
    bus: Bus, master: RawMaster, chunk: int, write_count: int
) -> None:
    bus.paced, bus.chunk = True, chunk
    await master.send_request("7B 01")
    assert len(master.arrivals) == write_count
    assert master.arrivals[0][0] == to_approximate_time((5 + chunk) * BYTE_TIME + 0.06)
    assert master.arrivals[-1][0] == to_approximate_time((5 + 62) * BYTE_TIME + 0.06)


async def test_violations(bus: Bus, master: RawMaster) -> None:
    bus.paced = True
    await master.send_request("40 01", 6 * BYTE_TIME + 0.06)
    await master.send_request("7B 01", 0.3)
    assert bus.violations == 0
    await master.send_request("40 02")
    assert bus.violations == 1


@pytest.mark.parametrize("paced", [False, True])
async def test_collisions(bus: Bus, master: RawMaster, paced: bool) -> None:
    bus.paced = paced
    bus.meters.append(ALD1("12345671", 1))
    assert (await master.send_request("7B 01"))[7:11] == bytes.fromhex("70 56 34 12")
    for kind, expected in [("garbage", b"\xa1"), ("silence", b""), ("one", ACK)]:
        bus.overlapping_acks = kind
        assert await master.send_request("40 01") == expected
    # E5 is 0 10100111 1 1 on the wire; the same one bit later leaves C0.
    bus.meters[1].answer_delay += 1 / 2400
    assert await master.send_request("40 01") == b"\xc0"
    bus.meters[1].answer_delay = 0.08
    assert await master.send_request("40 01") == ACK * 2


@pytest.mark.parametrize("paced", [False, True])
async def test_echo_and_noise(bus: Bus, master: RawMaster, paced: bool) -> None:
    bus.paced, bus.echo, bus.latency = paced, True, 0.3
    bus.noise_always, bus.noise_before = b"\xfd", b"\x00"
    assert await master.send_request("40 01") == build_frame("40 01") + b"\xfd\x00\xe5"
    assert await master.send_request("40 02") == build_frame("40 02") + b"\xfd"


async def test_latency_and_split(bus: Bus, master: RawMaster) -> None:
    bus.latency, bus.split = 0.2, (10, 0.5)
    await master.send_request("7B 01")
    arrivals = [(delay, len(data)) for delay, data in master.arrivals]
    assert arrivals == [(to_approximate_time(0.2), 10), (to_approximate_time(0.7), 52)]


async def test_late_reply(bus: Bus, master: RawMaster) -> None:
    bus.meters[0].inject(Fault.LATE)
    assert await master.send_request("7B 01", 0.9) == b""
    assert len(await master.send_request("40 02")) == 62
    assert bus.violations == 1


async def test_babbling(bus: Bus, master: RawMaster) -> None:
    bus.babbling = True
    assert 2100 < len(await master.send_request("40 01", 10)) <= 10 / BYTE_TIME
    bus.babbling = False
    assert await master.send_request("40 01") == ACK


@pytest.mark.parametrize("paced", [False, True])
@pytest.mark.parametrize(("byte", "count"), [(0x55, 528), (0x00, 210)])
async def test_wake_up(
    bus: Bus, master: RawMaster, paced: bool, byte: int, count: int
) -> None:
    bus.paced = paced
    bus.meters[0].sleeps = True
    assert await master.send_request("40 01") == b""
    await master.send_request(bytes([byte]) * count, 2.3)
    assert await master.send_request("40 01", 10) == ACK
    assert await master.send_request("40 01") == b""


async def test_requests_in_pieces(bus: Bus, master: RawMaster) -> None:
    received = []
    bus.on_request = received.append
    assert await master.send_request(bytes.fromhex("68 FF FF 68 53")) == b""
    assert (
        await master.send_request(bytes.fromhex("10 40 01 42 16 FE 10 40"), 0.01) == b""
    )
    assert await master.send_request(bytes.fromhex("01 41 16")) == ACK
    assert bus.requests == received == [build_frame("40 01")]
