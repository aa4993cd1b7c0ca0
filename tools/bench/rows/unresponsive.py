"""The bus time that unresponsive meters cost. Back-off needs the virtual clock."""

import asyncio

from homeassistant.const import STATE_UNAVAILABLE

from simulator import Bus

from ..gateway import check_no_violations, list_data_requests
from ..instance import BenchBus, run_home_assistant
from ..jobs import run_isolated
from ..meters import create_ale3_meters, get_readout_time
from ..results import Result, check, format_seconds
from ..rounds import SATURATING_INTERVAL, get_round_time
from ..virtual_clock import use_virtual_clock

GOAL = 1.10
_RESPONSIVE_COUNT, _UNRESPONSIVE_COUNT = 20, 5
_DEFAULT_INTERVAL = 30
_SETTLING_SECONDS = 900
# Two cycles of the longest back-off, in which every eighth attempt is thorough.
_MEASUREMENT_SECONDS = 2 * 8 * 8 * _DEFAULT_INTERVAL


async def measure() -> list[Result]:
    """Return the bus time per round, relative to a bus of only responsive meters."""
    wire_time, results = (
        sum(map(get_readout_time, create_ale3_meters(_RESPONSIVE_COUNT))),
        [],
    )
    for interval, label in (
        (SATURATING_INTERVAL, "A round with 5 of 25 meters silent, bus saturated"),
        (_DEFAULT_INTERVAL, "The same at the default 30 s, bus time per round"),
    ):
        baseline = await run_isolated(_measure_bus_time, 0, interval)
        duration = await run_isolated(_measure_bus_time, _UNRESPONSIVE_COUNT, interval)
        results.append(
            Result(
                f"{label} (virtual clock)",
                f"{format_seconds(duration)}, {duration / baseline:.3f} x",
                f"≤ {GOAL:.2f} x the {format_seconds(baseline)} without them",
                duration <= GOAL * baseline,
                format_seconds(wire_time),
            )
        )
    return results


async def _measure_bus_time(unresponsive_count: int, interval: int) -> float:
    """Return the busy seconds per round at `interval`, with unresponsive meters."""
    meters, loop = (
        create_ale3_meters(_RESPONSIVE_COUNT + unresponsive_count),
        asyncio.get_running_loop(),
    )
    responsive = meters[:_RESPONSIVE_COUNT]
    with use_virtual_clock():
        # Larger pieces save real time. A frame's last byte comes no later for it.
        async with (
            Bus(meters, paced=True, chunk=16) as bus,
            run_home_assistant() as hass,
        ):
            bench_bus = await BenchBus.add(hass, await bus.serve_tcp(), meters)
            await bench_bus.set_poll_interval(interval, meters)
            for meter in meters[_RESPONSIVE_COUNT:]:
                meter.silent = True
            await asyncio.sleep(
                _SETTLING_SECONDS if unresponsive_count else 2 * interval
            )
            for meter in responsive:
                # An implausible increase is read twice, which counts as a round.
                meter.consume("0.01")
            lock = bench_bus.entry.runtime_data.wired.master.lock
            start_time, initial_busy_time = loop.time(), lock.busy_time
            await asyncio.sleep(
                measured_seconds := _MEASUREMENT_SECONDS
                if unresponsive_count
                else _MEASUREMENT_SECONDS / 8
            )
            load = float(lock.busy_time - initial_busy_time) / measured_seconds
            bench_bus.check_values(responsive)
            states = [
                bench_bus.get_energy_state(device)
                for device in bench_bus.get_devices().values()
            ]
            check(
                states.count(STATE_UNAVAILABLE) == unresponsive_count,
                "unresponsive meters are available",
            )
            check_no_violations(bus.violations)
            return load * get_round_time(
                list_data_requests(bus, start_time), responsive
            )
