"""Detection and reopening, against the simulator's sticks."""

import asyncio
from contextlib import asynccontextmanager, suppress
import logging
from types import SimpleNamespace

import pytest

from custom_components.mbus.mbuslib import (
    NoReceiverError,
    PortError,
    RadioListener,
    RadioMode,
    ReceivedFrame,
    ReceiverInfo,
    detect_receiver,
)
from simulator import CUL, IM871A, IU891A, Amber, TextReceiver, Transmission

from .test_drivers import FRAME

pytestmark = pytest.mark.usefixtures("socket_enabled", "skip_time")

MODELS = {
    IU891A: ReceiverInfo("IMST iU891A", 115200),
    IM871A: ReceiverInfo("IMST iM871A", 57600),
    Amber: ReceiverInfo("Würth/Amber", 9600),
    CUL: ReceiverInfo("CUL", 38400),
}


@pytest.fixture(params=MODELS)
async def stick(request):
    async with request.param() as stick:
        yield stick
    assert stick.unsafe_commands == []


@asynccontextmanager
async def run_listener(url, mode=RadioMode.CT, startup_seconds=15):
    frames, errors = [], []
    listener = RadioListener(url, mode, frames.append, errors.append)
    task = asyncio.create_task(listener.run())
    try:
        await asyncio.sleep(startup_seconds)
        yield SimpleNamespace(listener=listener, frames=frames, errors=errors)
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


async def assert_reception(stick, run, rssi=-60, mode="T"):
    run.frames.clear()
    stick.deliver(Transmission(FRAME, -60, mode))
    await asyncio.sleep(1)
    assert run.frames == [ReceivedFrame(FRAME, rssi)]
    assert run.errors[-1] is None


@pytest.mark.parametrize("port", ["tcp", "pty", "rfc2217"])
async def test_detection_while_telegrams_interrupt(stick, port, caplog):
    caplog.set_level(logging.DEBUG)
    stick.interrupting_frame, stick.loses_first_byte = FRAME, True
    async with run_listener(await getattr(stick, f"serve_{port}")()) as run:
        assert (run.listener.info, run.errors) == (MODELS[type(stick)], [None])
        await assert_reception(stick, run)
        await assert_reception(stick, run, mode="C")
    meter_id = FRAME[4:8]
    for text in (meter_id.hex(), meter_id.hex(" "), repr(meter_id)[2:-1]):
        assert text not in caplog.text


async def test_mode_s(stick):
    async with run_listener(await stick.serve_tcp(), RadioMode.S) as run:
        await assert_reception(stick, run, mode="S")


@pytest.mark.parametrize("has_command_output", [False, True])
@pytest.mark.parametrize(("appends_rssi", "baudrate"), [(False, 19200), (True, 115200)])
async def test_amber_settings(has_command_output, appends_rssi, baudrate):
    async with Amber() as stick:
        stick.has_command_output, stick.appends_rssi = has_command_output, appends_rssi
        stick.baudrate, stick.interrupting_frame = baudrate, FRAME
        async with run_listener(await stick.serve_pty()) as run:
            assert run.listener.info.baudrate == baudrate
            await assert_reception(stick, run, -60 if appends_rssi else None)


async def test_old_im871a_firmware_gets_mode_t():
    async with IM871A() as stick:
        stick.firmware = 0x13
        await detect_receiver(await stick.serve_tcp(), RadioMode.CT)
        assert stick.modes == "T"


@pytest.mark.parametrize("port", ["tcp", "pty"])
async def test_unplugged_stick_is_reopened(stick, port, tmp_path):
    url = await (
        stick.serve_tcp() if port == "tcp" else stick.serve_pty(tmp_path / "a")
    )
    async with run_listener(url) as run:
        await stick.unplug()
        await asyncio.sleep(100)
        assert isinstance(run.errors[-1], PortError)
        await stick.plug()
        await asyncio.sleep(32)
        await assert_reception(stick, run)


async def test_hung_stick_is_reopened(stick):
    async with run_listener(await stick.serve_tcp()) as run:
        stick.hang()
        await asyncio.sleep(70)
        assert isinstance(run.errors[1], NoReceiverError)
        await assert_reception(stick, run)


async def test_restarted_stick_is_configured_and_a_quiet_one_reopened(stick):
    async with run_listener(await stick.serve_tcp()) as run:
        stick.reset()
        await asyncio.sleep(60)
        await assert_reception(stick, run)
        assert stick.connections == 1
        await asyncio.sleep(620)
        assert (stick.connections, run.errors) == (2, [None, None])
        await assert_reception(stick, run)


@pytest.mark.parametrize("port", ["tcp", "pty"])
async def test_quiet_text_port(port):
    async with TextReceiver("esphome") as receiver:
        url = await getattr(receiver, f"serve_{port}")()
        async with run_listener(url, startup_seconds=45) as run:
            assert [type(error) for error in run.errors] == [NoReceiverError]
            await assert_reception(receiver, run)
            assert run.listener.info == ReceiverInfo("Text", 115200)
            await asyncio.sleep(700)
            assert not any(run.errors[1:])
            await assert_reception(receiver, run)


async def test_burst_of_lines_during_the_probes_is_complete():
    async with TextReceiver() as receiver:
        async with run_listener(await receiver.serve_tcp(), startup_seconds=0.1) as run:
            receiver.write(f"{FRAME.hex()}\n".encode() * 500)
            await asyncio.sleep(0.1)
        assert (run.frames, run.errors) == ([ReceivedFrame(FRAME)] * 500, [None])


async def test_detection_errors(bus, tmp_path):
    with pytest.raises(NoReceiverError):
        await detect_receiver(await bus.serve_tcp(), RadioMode.CT)
    with pytest.raises(PortError, match="port_not_found"):
        await detect_receiver(str(tmp_path / "missing"), RadioMode.CT)
