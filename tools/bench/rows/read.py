"""Reading one meter, and a round of them."""

import asyncio
from decimal import Decimal
import time

from custom_components.mbus.const import DOMAIN
from simulator import DeltaMeter, RegisterMeter

from .. import pymeterbus
from ..gateway import consume, serve
from ..instance import BenchBus, run_home_assistant
from ..jobs import run_isolated
from ..meters import create_ale3_meters, get_readout_time
from ..results import Result, format_seconds
from ..rounds import SATURATING_INTERVAL, measure_round_time

GOAL = 1.05
_READS = 10
_ROUND = 25
_FAST_BAUDRATE, _FAST_GOAL = 9600, 7


async def measure() -> list[Result]:
    """Return the readout and round times, relative to the transmission time."""
    ale3, delta = create_ale3_meters(1)[0], DeltaMeter("00471100", 1)
    return list(
        await asyncio.gather(
            _measure_single_meter("Read an ALE3", ale3, 1, libmbus=1.41),
            _measure_single_meter("Read a Delta-Meter", delta, 3, libmbus=4.54),
            _measure_round(),
            _measure_fast_round(),
        )
    )


async def _measure_single_meter(
    label: str, meter: RegisterMeter, telegram_count: int, libmbus: float
) -> Result:
    our_time, pymeterbus_time = await asyncio.gather(
        run_isolated(_read, meter), run_isolated(pymeterbus.read, [meter], _READS)
    )
    return _build_result(
        label,
        our_time,
        get_readout_time(meter, telegram_count),
        pymeterbus_time,
        format_seconds(libmbus),
    )


async def _measure_round() -> Result:
    meters = create_ale3_meters(_ROUND)
    our_time, pymeterbus_time = await asyncio.gather(
        run_isolated(_poll), run_isolated(pymeterbus.read, meters, 1)
    )
    wire_time = sum(map(get_readout_time, meters))
    return _build_result(
        f"A round of {_ROUND} ALE3", our_time, wire_time, pymeterbus_time, ""
    )


async def _measure_fast_round() -> Result:
    duration = await run_isolated(_poll, _FAST_BAUDRATE)
    label = f"The same after set_baud_rate to {_FAST_BAUDRATE}"
    return Result(
        label, format_seconds(duration), f"≤ {_FAST_GOAL} s", duration <= _FAST_GOAL
    )


def _build_result(
    label: str,
    duration: float,
    wire_time: float,
    pymeterbus_duration: float,
    libmbus: str,
) -> Result:
    return Result(
        label,
        f"{format_seconds(duration)}, {duration / wire_time:.3f} x wire",
        f"≤ {GOAL} x wire",
        duration <= GOAL * wire_time,
        format_seconds(wire_time),
        format_seconds(pymeterbus_duration),
        libmbus,
    )


async def _read(meter: RegisterMeter) -> float:
    with serve([meter]) as gateway:
        async with run_home_assistant() as hass:
            bench_bus = await BenchBus.add(hass, gateway.url, [meter])
            await bench_bus.set_poll_interval(0, [meter])
            gateway.enable_pacing()
            device, elapsed = bench_bus.get_devices()[meter.id], 0.0
            for _ in range(_READS):
                gateway.invoke(consume, Decimal("0.01"))
                start_time = time.monotonic()
                await bench_bus.read(device)
                elapsed += time.monotonic() - start_time
                bench_bus.check_values(gateway.get_meters())
            return elapsed / _READS


async def _poll(rate: int | None = None) -> float:
    with serve(meters := create_ale3_meters(_ROUND), rfc2217=bool(rate)) as gateway:
        async with run_home_assistant() as hass:
            bench_bus = await BenchBus.add(hass, gateway.url, meters)
            if rate:
                data = {"config_entry_id": bench_bus.entry.entry_id, "baudrate": rate}
                await hass.services.async_call(DOMAIN, "set_baud_rate", data, True)
            gateway.enable_pacing()
            await bench_bus.set_poll_interval(SATURATING_INTERVAL, meters)
            return await measure_round_time(bench_bus, gateway, 3)
