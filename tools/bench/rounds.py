"""Measures the duration of a polling round from the bus's request log."""

import asyncio
from collections.abc import Iterable, Sequence
from decimal import Decimal
from statistics import mean
import time

from simulator import RegisterMeter

from .gateway import Gateway, consume
from .instance import BenchBus
from .meters import get_readout_time
from .results import check

# The shortest interval. From seven ALE3 up, it keeps a bus busy without a pause.
SATURATING_INTERVAL = 5


def get_round_time(
    readouts: Sequence[tuple[float, int]], meters: Iterable[RegisterMeter]
) -> float:
    """Return the mean seconds between two `readouts` of each of `meters`."""
    periods = []
    for meter in meters:
        times = [
            timestamp for timestamp, address in readouts if address == meter.address
        ]
        check(len(times) > 1, f"{meter} was read fewer than two times")
        periods.append((times[-1] - times[0]) / (len(times) - 1))
    return mean(periods)


async def measure_round_time(
    bench_bus: BenchBus, gateway: Gateway, round_count: int
) -> float:
    """Poll `bench_bus` for `round_count` rounds; return the seconds per round."""
    gateway.invoke(consume, Decimal("0.01"))
    meters, start_time = gateway.get_meters(), time.monotonic()
    await asyncio.sleep((round_count + 0.5) * sum(map(get_readout_time, meters)))
    bench_bus.check_values(meters)
    return get_round_time(gateway.get_data_requests(start_time), meters)
