"""Readouts, byte by byte, and every row on lines and readouts in the field notes."""

import asyncio
from dataclasses import replace

import pytest

from custom_components.mbus.mbuslib.bus_errors import (
    CorruptResponseError,
    NoisyLineError,
    NoResponseError,
    PortError,
    UnexpectedMeterError,
)
from custom_components.mbus.mbuslib.master.master import Master
from custom_components.mbus.mbuslib.master.reader import ReadOptions
from custom_components.mbus.mbuslib.master.transaction import WakeUpMode
from custom_components.mbus.mbuslib.protocol.address import SecondaryAddress
from custom_components.mbus.mbuslib.protocol.readout import Route
from custom_components.mbus.mbuslib.transport.link import _ReceiverProtocol
from simulator import ALD1, ALE3, DeltaMeter, Fault, Replay
from tests.telegrams import build_frame, build_raw_frame

ROUTE_1 = Route(1, 2400)
NKE, REQ_SET, REQ_CLEAR = "10 40 01 41 16", "10 7b 01 7c 16", "10 5b 01 5c 16"
SBC_OPTIONS = ReadOptions(
    expected=SecondaryAddress("12345678", 0x4C43, 0, 2), is_unique=True
)


def get_requests(bus):
    return [request.hex(" ") for request in bus.requests]


@pytest.fixture
def meter(bus):
    bus.meters.append(ALE3("12345678", 1))
    return bus.meters[0]


@pytest.fixture
def delta_meter(bus):
    bus.meters.append(DeltaMeter("12345678", 1))
    return bus.meters[0]


def get_frame_lengths(readout):
    return [bytes(telegram.frame)[1] for telegram in readout.telegrams]


async def test_three_telegrams_with_the_fcb_toggled(bus, master, delta_meter):
    readout = await master.read(ROUTE_1, ReadOptions())
    assert get_requests(bus) == [NKE, REQ_SET, REQ_CLEAR, REQ_SET]
    assert get_frame_lengths(readout) == [0x98, 0xCC, 0xD4]


@pytest.mark.parametrize(
    "fault", [Fault.SILENCE, Fault.DAMAGED, Fault.LOST_BYTES, Fault.FOREIGN]
)
async def test_retry_keeps_the_fcb(bus, master, delta_meter, fault):
    delta_meter.inject(Fault.NONE)
    delta_meter.inject(fault)
    readout = await master.read(ROUTE_1, ReadOptions())
    assert get_requests(bus) == [NKE, REQ_SET, REQ_CLEAR, REQ_CLEAR, REQ_SET]
    assert get_frame_lengths(readout) == [0x98, 0xCC, 0xD4]
    assert bus.violations == 0


async def test_single_telegram_meter_needs_no_second_nke(bus, master, meter):
    for _ in range(3):
        await master.read(ROUTE_1, replace(SBC_OPTIONS, single_telegram=True))
    assert get_requests(bus) == [NKE, REQ_SET, REQ_CLEAR, REQ_SET]


async def test_selection(bus, master, meter):
    bus.meters.append(ALD1("87654321", 1))
    await master.read(
        Route(SecondaryAddress("12345678", 0x4C43, 0xFF, 2), 2400), SBC_OPTIONS
    )
    assert get_requests(bus) == [
        "10 40 ff 3f 16",
        "68 0b 0b 68 53 fd 52 78 56 34 12 43 4c ff 02 46 16",
        "10 7b fd 78 16",
    ]


async def test_meters_that_stay_selected(bus, master):
    bus.meters += [ALD1("11111111"), ALE3("22222222")]
    for meter in bus.meters:
        meter.sticky_selection = True
    for number in ("11111111", "22222222") * 2:
        readout = await master.read(
            Route(SecondaryAddress(number), 2400), ReadOptions()
        )
        assert readout.telegrams[0].secondary.id == number


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        (Fault.SILENCE, NoResponseError),
        (Fault.DAMAGED, CorruptResponseError),
        (Fault.LOST_BYTES, CorruptResponseError),
        (Fault.FOREIGN, UnexpectedMeterError),
    ],
)
async def test_error_has_cause(bus, master, meter, fault, error):
    meter.inject(fault, 3)
    with pytest.raises(error):
        await master.read(ROUTE_1, SBC_OPTIONS)
    assert get_requests(bus) == [NKE] + [REQ_SET] * 3


async def test_truncated_header_is_a_corrupt_response(bus, master):
    bus.meters.append(Replay([bytes(build_raw_frame(0x72, "785634"))], 1))
    with pytest.raises(CorruptResponseError):
        await master.read(ROUTE_1, ReadOptions())


async def test_headerless_data_is_rejected_for_a_known_meter(bus, master):
    bus.meters.append(Replay([bytes(build_raw_frame(0x78, "04 03 01000000"))], 1))
    with pytest.raises(UnexpectedMeterError):
        await master.read(ROUTE_1, SBC_OPTIONS)


@pytest.mark.parametrize(
    ("condition", "value"),
    [
        ("echo", True),
        ("noise_before", b"\x00\xfd\xfe"),
        ("noise_before", b"\x68\x20\x20\x68"),
        ("noise_always", b"\xfe"),
        ("latency", 0.7),
        ("latency", 2.0),
        ("split", (30, 0.6)),
        ("idle_timeout", 3),
    ],
)
async def test_line_conditions(bus, master, delta_meter, condition, value):
    setattr(bus, condition, value)
    for _ in range(3):
        assert get_frame_lengths(await master.read(ROUTE_1, ReadOptions())) == [
            0x98,
            0xCC,
            0xD4,
        ]
        await asyncio.sleep(5)


@pytest.mark.parametrize("delay", [0.3, 1, 2.6, 2.8, 3, 3.3, 4])
async def test_late_reply_never_answers_the_next_request(bus, master, meter, delay):
    bus.meters.append(ALD1("87654321", 2))
    meter.late_delay = delay
    meter.inject(Fault.LATE)
    await master.read(ROUTE_1, SBC_OPTIONS)
    for _ in range(4):
        (telegram,) = (await master.read(Route(2, 2400), ReadOptions())).telegrams
        assert telegram.secondary.id == "87654321"


async def test_gateway_delay_is_learned(bus, master, meter):
    bus.latency = 0.5
    await master.read(ROUTE_1, SBC_OPTIONS)
    bus.requests.clear()
    await master.read(ROUTE_1, replace(SBC_OPTIONS, single_attempt=True))
    assert get_requests(bus) == [NKE, REQ_SET]


async def test_short_fixed_timeout_does_not_shorten_the_response_window(bus, meter):
    meter.answer_delay, bus.chunk = 0.187, 1
    master = Master(await bus.serve_tcp(), 2400, fixed_timeout=0.01, retries=0)
    assert (await master.read(ROUTE_1, SBC_OPTIONS)).complete
    await master.aclose()


async def test_repeating_telegram_ends_the_readout(master, delta_meter):
    delta_meter.repeats_last_telegram = True
    assert get_frame_lengths(await master.read(ROUTE_1, ReadOptions())) == [
        0x98,
        0xCC,
        0xD4,
    ]


async def test_telegram_limit(bus, master):
    endless = [bytes(build_frame(f"84 {n:02X} 13 01000000 1F")) for n in range(30)]
    bus.meters.append(Replay(endless, 1))
    readout = await master.read(ROUTE_1, ReadOptions())
    assert (len(readout.telegrams), readout.truncated) == (16, True)


@pytest.mark.parametrize("faults", [[Fault.UNKNOWN_CI], [Fault.SILENCE] * 3])
async def test_error_in_mid_sequence_returns_partial_readout(
    master, delta_meter, faults
):
    for fault in (Fault.NONE, *faults):
        delta_meter.inject(fault)
    readout = await master.read(ROUTE_1, ReadOptions())
    assert (get_frame_lengths(readout), readout.complete) == ([0x98], False)


async def test_hung_gateway_is_reconnected(bus, master, meter):
    await master.read(ROUTE_1, SBC_OPTIONS)
    bus.hang()
    for _ in range(2):
        with pytest.raises(NoResponseError):
            await master.read(ROUTE_1, SBC_OPTIONS)
    await master.read(ROUTE_1, SBC_OPTIONS)
    assert bus.connections == 2


async def test_continuous_noise_raises_and_master_recovers(bus, master, meter):
    await master.read(ROUTE_1, SBC_OPTIONS)
    bus.babbling = True
    await asyncio.sleep(60)
    with pytest.raises(NoisyLineError):
        await master.read(ROUTE_1, SBC_OPTIONS)
    bus.babbling = False
    assert (await master.read(ROUTE_1, SBC_OPTIONS)).complete


@pytest.mark.parametrize("wake_up", [WakeUpMode.PATTERN, WakeUpMode.ZEROS])
@pytest.mark.parametrize("serve", ["serve_tcp", "serve_rfc2217"])
async def test_optical_wake_up(bus, meter, wake_up, serve):
    meter.sleeps = True
    url = await getattr(bus, serve)()
    unresponsive = Master(url, 2400)
    with pytest.raises(NoResponseError):
        await unresponsive.read(ROUTE_1, SBC_OPTIONS)
    await unresponsive.aclose()
    master = Master(url, 2400, wake_up=wake_up)
    for _ in range(2):
        assert (await master.read(ROUTE_1, SBC_OPTIONS)).complete
        await asyncio.sleep(60)
    await master.aclose()


@pytest.mark.parametrize("after", [0.01, 0.05, 0.12, 0.3])
async def test_cancelled_readout_drains_the_response(bus, master, meter, after):
    task = asyncio.create_task(master.read(ROUTE_1, SBC_OPTIONS))
    await asyncio.sleep(after)
    task.cancel()
    await asyncio.wait([task])
    assert (await master.read(ROUTE_1, SBC_OPTIONS)).complete
    assert bus.violations == 0


async def test_closed_master_stays_closed(bus, master, meter):
    await master.aclose()
    with pytest.raises(PortError, match="bus_closed"):
        await master.read(ROUTE_1, SBC_OPTIONS)
    assert bus.connections == 0


async def test_host_stall_is_not_learned_as_link_delay(master, meter, clock):
    await master.read(ROUTE_1, replace(SBC_OPTIONS, single_telegram=True))
    reading = asyncio.create_task(
        master.read(
            ROUTE_1, replace(SBC_OPTIONS, single_telegram=True, single_attempt=True)
        )
    )
    await asyncio.sleep(0.3)
    # Only the master may lose the time: the simulator shares its loop.
    master.line._now = lambda: clock() + 0.4
    await reading
    assert master.line.timing.get_response_window(2400) < 0.25


@pytest.mark.parametrize(
    ("serve", "chunk", "true_rate", "split"),
    [
        ("serve_pty", 1, 2400, None),
        ("serve_pty", 4, 2400, None),
        ("serve_tcp", 16, 9600, None),
        ("serve_tcp", 16, 2400, (30, 0.1)),
    ],
)
async def test_slow_byte_stream_causes_few_wakeups_and_no_delay(
    bus, meter, clock, monkeypatch, serve, chunk, split, true_rate
):
    """A transparent gateway may well be faster than the bus's setting says."""
    bus.chunk, bus.split = chunk, split
    bus.baudrate = meter.baudrate = true_rate
    wakeup_count, received = [], _ReceiverProtocol.data_received
    monkeypatch.setattr(
        _ReceiverProtocol,
        "data_received",
        lambda *args: wakeup_count.append(received(*args)),
    )
    master = Master(await getattr(bus, serve)(), 2400)
    await master.read(ROUTE_1, SBC_OPTIONS)
    await master.aclose()
    last_byte = bus.request_times[-1] + 157 * 11 / true_rate + 0.06
    assert clock() - last_byte - (split[1] if split else 0) < 0.01
    assert len(wakeup_count) < 25
