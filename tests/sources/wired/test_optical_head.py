"""Meters that wake only on zeros, and that answer one request with many frames."""

import asyncio
from datetime import date, timedelta
from decimal import Decimal
import json

import pytest

from custom_components.mbus.mbuslib import cli
from simulator import Fault, HeatMeter, Replay
from simulator.frames import CI_RESET, REQ_UD2, Request
from tests.flows.test_initial_setup import submit_defaults
from tests.telegrams import TELEGRAM_DIRECTORY

FRAME_COUNT = 28


def create_heat_meter(frame_count=FRAME_COUNT):
    """Return a meter that sends each stored month in a telegram of its own."""
    meter, month_end, months = HeatMeter("11111111"), date.today(), {}
    for index in range(1, frame_count):
        month_end = month_end.replace(day=1) - timedelta(days=1)
        months[month_end] = Decimal(23000 - 10 * index)
    meter.months, meter.months_per_telegram = months, 1
    return meter


def create_real_meter():
    """Return a T230 with the seven recorded frames, which its own 21 would follow."""
    path = TELEGRAM_DIRECTORY / "optical" / "landis-gyr-t230.txt"
    if not path.is_file():
        pytest.skip("the real telegrams are not in ../shared/telegrams")
    return Replay([bytes.fromhex(line) for line in path.read_text().split()])


def attach_head(bus, meter, **quirks):
    bus.meters.append(meter)
    bus.echo = meter.needs_zeros = meter.rolling_frame = True
    for name, value in quirks.items():
        setattr(meter, name, value)
    return meter


async def add_with_defaults(home, serve="pty", **port_form):
    url = await getattr(home.bus, f"serve_{serve}")()
    dialog = await submit_defaults(home, url, **port_form)
    assert (dialog["step_id"], dialog.error) == ("meters", None)
    home.entry = (await dialog.submit())["result"]
    await home.wait(90)


async def count_telegrams(home, meter):
    response = await home.call_action("read_meter", meter, response=True)
    return len(response["telegrams"])


@pytest.fixture
async def optical_meter(home, bus):
    meter = attach_head(bus, create_heat_meter())
    await add_with_defaults(home)
    return meter


@pytest.mark.parametrize("rolling_frame", [False, True])
@pytest.mark.parametrize(
    ("serve", "port_form", "broadcast_reads_only"),
    [
        ("pty", {}, False),
        ("pty", {}, True),
        ("rfc2217", {"optical": True}, False),
        ("tcp", {}, True),
    ],
)
async def test_real_meter_is_found_and_read(
    home, bus, serve, port_form, broadcast_reads_only, rolling_frame
):
    meter = attach_head(
        bus,
        create_real_meter(),
        rolling_frame=rolling_frame,
        broadcast_reads_only=broadcast_reads_only,
    )
    await add_with_defaults(home, serve, **port_form)
    assert home.entry.options == {"wake_up": "zeros"}
    assert [
        home.get_value(meter, name) for name in ("Energy", "Volume", "Flow temperature")
    ] == [143, Decimal("13.97"), 44]
    assert await count_telegrams(home, meter) == (7 if rolling_frame else 1)
    assert all(Request.parse(request).ci != CI_RESET for request in bus.requests)
    assert bus.violations == 0


async def test_burst_is_one_readout_every_quarter_hour(home, bus, optical_meter):
    await home.wait(900)
    await home.simulate_power_loss()
    readout_count = optical_meter.readouts
    optical_meter.consume(1)
    await home.wait(3600)
    assert optical_meter.readouts - readout_count == 4
    assert home.get_value(optical_meter, "Energy") == 23457
    assert home.get_value(optical_meter, "Status") == "OK"
    assert await count_telegrams(home, optical_meter) == FRAME_COUNT
    assert bus.violations == 0


async def test_last_frame_of_a_burst_is_a_stored_month(home, optical_meter):
    month_end, expected = min(optical_meter.months.items())
    response = await home.call_action("get_readings", response=True, date=month_end)
    readings = response["meters"][0]["readings"]
    assert {r["key"]: r["value"] for r in readings}["energy"] == expected


@pytest.mark.parametrize("fault", [Fault.SILENCE, Fault.DAMAGED, Fault.LOST_BYTES])
async def test_failed_first_frame_is_retried(home, bus, optical_meter, fault):
    optical_meter.inject(fault)
    optical_meter.consume(1)
    assert await count_telegrams(home, optical_meter) == FRAME_COUNT
    assert home.get_value(optical_meter, "Energy") == 23457
    assert bus.violations == 0


async def test_frames_before_a_corrupt_one_are_kept(home, optical_meter):
    optical_meter.inject(Fault.NONE, 5)
    optical_meter.inject(Fault.DAMAGED)
    assert await count_telegrams(home, optical_meter) == 5


async def test_reload_during_a_burst(home, bus):
    meter, is_requested = attach_head(bus, create_heat_meter()), asyncio.Event()
    await add_with_defaults(home, "tcp")
    bus.on_request = lambda frame: frame[1] in REQ_UD2 and is_requested.set()
    await is_requested.wait()
    await asyncio.sleep(1)
    await home.reload()
    meter.consume(1)
    assert await count_telegrams(home, meter) == FRAME_COUNT
    assert home.get_value(meter, "Energy") == 23457
    assert bus.violations == 0


@pytest.mark.parametrize("frame_gap", [0, 0.095])
async def test_burst_without_a_wake_up(home, bus, frame_gap):
    bus.meters.append(meter := create_heat_meter())
    meter.rolling_frame, meter.frame_gap = True, frame_gap
    await add_with_defaults(home)
    await home.wait(1800)
    assert home.entry.options == {}
    assert home.get_value(meter, "Energy") == 23456
    assert await count_telegrams(home, meter) == FRAME_COUNT


@pytest.mark.parametrize(("paced", "latency"), [(True, 0), (True, 0.1), (False, 0)])
async def test_command_line_reads_a_burst(bus, capsys, paced, latency):
    bus.paced, bus.latency = paced, latency
    meter = attach_head(bus, create_real_meter())
    arguments = ["read", await bus.serve_pty(), "254", "--wake-up", "zeros", "--json"]
    assert await cli.run_command_line(arguments) == 0
    readings = json.loads(capsys.readouterr().out)["readings"]
    values = {reading["name"]: reading["value"] for reading in readings}
    # The last frame has 0C 14 87 04 00 00 in storage 5.
    assert (values["Energy"], values["Volume (monthly value 4)"]) == (143, 4.87)
    assert meter.readouts == 1


async def test_late_echo_of_the_pattern_is_no_noise(home, bus):
    bus.echo, bus.latency = True, 0.1
    dialog = await submit_defaults(home, await bus.serve_pty(), optical=True)
    assert dialog.error == "only_echo"


async def test_endless_burst_ends_by_a_deadline(bus, clock, capsys):
    attach_head(bus, create_heat_meter(400))
    arguments = ["read", await bus.serve_pty(), "254", "--wake-up", "zeros"]
    started_at = clock()
    assert await cli.run_command_line(arguments) == 1
    assert "noise" in capsys.readouterr().err
    assert clock() - started_at < 62, "seconds on the virtual clock"
