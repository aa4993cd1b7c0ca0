"""The CPU time of a polled readout, on a small bus and on a full one."""

import asyncio
import time

from ..gateway import Gateway, serve, set_all
from ..instance import BenchBus, run_home_assistant
from ..jobs import run_isolated
from ..meters import create_ale3_meters
from ..results import Result, check
from ..rounds import SATURATING_INTERVAL

GOAL = 1.3
BYTEWISE_GOAL = 5
_SMALL, _FULL = 25, 250
WINDOW = 6 * SATURATING_INTERVAL


async def measure() -> list[Result]:
    """Return the CPU time per readout, by bus size and by frame delivery."""
    # Bytewise delivery adds a constant cost that could hide growth with bus size.
    # Both sizes run concurrently, so that the machine's load is the same.
    small, full = await asyncio.gather(
        run_isolated(_poll, _SMALL), run_isolated(_poll, _FULL)
    )
    whole, bytewise = small
    by_delivery = Result(
        "CPU for a readout byte by byte, against whole frames",
        f"{bytewise * 1000:.2f} ms, {bytewise / whole:.1f} x",
        f"≤ {BYTEWISE_GOAL} x",
        bytewise <= BYTEWISE_GOAL * whole,
    )
    return [by_delivery] + [
        Result(
            f"CPU for a readout with {_FULL} meters, {delivery}",
            f"{full_bus_time * 1000:.2f} ms, {full_bus_time / small_bus_time:.2f} x",
            f"≤ {GOAL} x the {small_bus_time * 1000:.2f} ms with {_SMALL}",
            full_bus_time <= GOAL * small_bus_time,
        )
        for delivery, small_bus_time, full_bus_time in zip(
            ("whole frames", "byte by byte"), small, full, strict=True
        )
    ]


async def _poll(count: int) -> tuple[float, float]:
    with serve(meters := create_ale3_meters(count, moving=True)) as gateway:
        async with run_home_assistant() as hass:
            bench_bus = await BenchBus.add(hass, gateway.url, meters)
            await bench_bus.set_poll_interval(SATURATING_INTERVAL, meters)
            # Until Home Assistant has saved its registries.
            await asyncio.sleep(3 * SATURATING_INTERVAL)
            whole = await measure_cpu_per_readout(gateway)
            gateway.enable_pacing()
            paced = await measure_cpu_per_readout(gateway)
            gateway.invoke(setattr, "paced", False)
            gateway.invoke(set_all, "moving", False)
            await asyncio.sleep(2 * SATURATING_INTERVAL)
            bench_bus.check_values(gateway.get_meters())
            return whole, paced


async def measure_cpu_per_readout(gateway: Gateway) -> float:
    """Return the CPU seconds per readout of the meters polled through `gateway`."""
    since, start_time = time.monotonic(), time.process_time()
    await asyncio.sleep(WINDOW)
    elapsed = time.process_time() - start_time
    check(readouts := len(gateway.get_data_requests(since)), "nothing was polled")
    return elapsed / readouts
