"""The simulated behaviour of a Landis+Gyr T230 behind an optical head."""

import asyncio
from datetime import date
from decimal import Decimal

import pytest
import serialx

from simulator import Bus, HeatMeter
from simulator.frames import Splitter

from .master import RawMaster, build_frame

ACK = b"\xe5"
ZEROS = bytes(240)
ZEROS_SECONDS = 1.1


@pytest.mark.parametrize(
    ("wake_up", "seconds", "expected"),
    [
        (ZEROS, ZEROS_SECONDS + 0.3, ACK),
        (ZEROS, ZEROS_SECONDS + 0.36, b""),
        (ZEROS[:100], 0.5, b""),
        (b"\x55" * 528, 2.25, b""),
    ],
    ids=["zeros", "pause", "few_zeros", "pattern"],
)
async def test_request_must_follow_zeros(
    bus: Bus, master: RawMaster, wake_up: bytes, seconds: float, expected: bytes
) -> None:
    bus.paced = bus.meters[0].needs_zeros = True
    await master.send_request(wake_up, seconds)
    assert await master.send_request("40 01", 0.1) == expected
    assert await master.send_request("40 01") == b""


@pytest.mark.parametrize(
    ("serve", "parity", "reconfigures", "expected"),
    [
        ("serve_rfc2217", serialx.Parity.EVEN, False, 1),
        ("serve_rfc2217", serialx.Parity.EVEN, True, 0),
        ("serve_rfc2217", serialx.Parity.NONE, False, 0),
        ("serve_pty", serialx.Parity.NONE, False, 1),
        ("serve_pty", serialx.Parity.NONE, True, 0),
    ],
)
async def test_zeros_need_unchanged_line_settings(
    bus: Bus, serve: str, parity: serialx.Parity, reconfigures: bool, expected: int
) -> None:
    bus.paced = bus.meters[0].needs_zeros = True
    transport, _ = await serialx.create_serial_connection(
        asyncio.get_running_loop(),
        asyncio.Protocol,
        await getattr(bus, serve)(),
        baudrate=2400,
        parity=parity,
    )
    transport.write(ZEROS)
    await asyncio.sleep(ZEROS_SECONDS)
    for baudrate in (9600, 2400) * reconfigures:
        await transport.reconfigure_port(baudrate=baudrate, parity=parity)
    transport.write(build_frame("7B 01"))
    await asyncio.sleep(1)
    transport.abort()
    await transport.wait_closed()
    assert bus.meters[0].readouts == expected


async def test_application_reset_switches_the_rolling_frame(
    bus: Bus, master: RawMaster
) -> None:
    bus.meters[:] = [meter := HeatMeter("11111111")]
    meter.months = {date(2026, month, 1): Decimal(month) for month in range(1, 10)}
    meter.rolling_frame = False
    for reset, frame_count in [("53 FE 50 00", 3), ("53 FE 50", 1)]:
        assert await master.send_request(reset) == ACK
        received = await master.send_request("7B FE", 5)
        assert len(list(Splitter().feed(received))) == frame_count
