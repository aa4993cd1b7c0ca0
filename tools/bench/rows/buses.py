"""Ten saturated buses in one Home Assistant."""

import asyncio
from contextlib import ExitStack

from ..gateway import serve
from ..instance import BenchBus, run_home_assistant
from ..jobs import run_isolated
from ..meters import create_ale3_meters, get_readout_time
from ..results import Result, format_seconds
from ..rounds import SATURATING_INTERVAL, measure_round_time

GOAL = 1.05
_BUSES, _METERS, _ROUNDS = 10, 8, 4


async def measure() -> list[Result]:
    """Return the slowest concurrent round, relative to that of a single bus."""
    single_bus_time, slowest = await run_isolated(_poll)
    return [
        Result(
            f"Ten buses at once, the slowest round of {_METERS} ALE3",
            f"{format_seconds(slowest)}, {slowest / single_bus_time:.3f} x",
            f"≤ {GOAL} x the {format_seconds(single_bus_time)} alone",
            slowest <= GOAL * single_bus_time,
            format_seconds(sum(map(get_readout_time, create_ale3_meters(_METERS)))),
        )
    ]


async def _poll() -> tuple[float, float]:
    with ExitStack() as stack:
        meter_groups = [
            create_ale3_meters(_METERS, series=series) for series in range(_BUSES)
        ]
        gateways = [stack.enter_context(serve(meters)) for meters in meter_groups]
        async with run_home_assistant() as hass:
            bench_buses: list[BenchBus] = []
            for meters, gateway in zip(meter_groups, gateways, strict=True):
                bench_buses.append(
                    bench_bus := await BenchBus.add(hass, gateway.url, meters)
                )
                gateway.enable_pacing()
                await bench_bus.set_poll_interval(SATURATING_INTERVAL, meters)
                if len(bench_buses) == 1:
                    single_bus_time = await measure_round_time(
                        bench_bus, gateway, _ROUNDS
                    )
            concurrent_times = await asyncio.gather(
                *(
                    measure_round_time(bench_bus, gateway, _ROUNDS)
                    for bench_bus, gateway in zip(bench_buses, gateways, strict=True)
                )
            )
            return single_bus_time, max(concurrent_times)
