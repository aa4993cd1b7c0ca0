"""The latency of an action on a saturated bus."""

import asyncio
from decimal import Decimal
from random import Random
import time

from ..gateway import consume, serve
from ..instance import BenchBus, run_home_assistant
from ..jobs import run_isolated
from ..meters import create_ale3_meters, get_readout_time
from ..results import Result, check, format_seconds
from ..rounds import SATURATING_INTERVAL

_CALLS = 20


async def measure() -> list[Result]:
    """Return the worst latency of `_CALLS` calls at random times."""
    readouts, wait = await run_isolated(_measure_action_latency)
    return [
        Result(
            f"An action on a saturated bus, worst of {_CALLS}",
            f"starts after {readouts} readout(s), {format_seconds(wait)}",
            "≤ 1 readout",
            readouts <= 1,
            format_seconds(get_readout_time(create_ale3_meters(1)[0])),
        )
    ]


async def _measure_action_latency() -> tuple[int, float]:
    # The target is not polled, so each request to it is an action's.
    target, *polled = meters = create_ale3_meters(25)
    readout_time, random = get_readout_time(target), Random(1)
    counts, waits = [], []
    with serve(meters) as gateway:
        async with run_home_assistant() as hass:
            bench_bus = await BenchBus.add(hass, gateway.url, meters)
            gateway.enable_pacing()
            await bench_bus.set_poll_interval(0, [target])
            await bench_bus.set_poll_interval(SATURATING_INTERVAL, polled)
            device = bench_bus.get_devices()[target.id]
            for _ in range(_CALLS):
                gateway.invoke(consume, Decimal("0.01"))
                await asyncio.sleep(random.uniform(readout_time, 2 * readout_time))
                call_time = time.monotonic()
                await bench_bus.read(device)
                bench_bus.check_values(gateway.get_meters()[:1])
                # Includes the readout that was under way.
                log = gateway.get_data_requests(call_time - readout_time)
                counts.append([address for _, address in log].index(target.address))
                waits.append(log[counts[-1]][0] - call_time)
    check(sum(map(bool, counts)) > _CALLS / 2, "the bus was not saturated")
    return max(counts), max(waits)
