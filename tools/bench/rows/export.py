"""The CPU time of the readings export, for 25 electricity meters."""

import asyncio
import csv
from datetime import timedelta
from decimal import Decimal
import time

from homeassistant.core import HomeAssistant
from homeassistant.util import dt as dt_util

from simulator import Bus

from ..instance import BenchBus, run_home_assistant
from ..jobs import run_isolated
from ..meters import create_ale3_meters
from ..past_readings import DAILY_CONSUMPTION, add_past_readings, prepare_registers
from ..results import Result, check, format_seconds
from ..virtual_clock import use_virtual_clock

_METER_COUNT = 25
# The number of days, the step, and the goal in seconds of CPU time.
_EXPORTS = {
    "ten years by month": (3650, "month", 2),
    "a year by quarter hour": (365, "quarter_hour", 120),
}


async def measure() -> list[Result]:
    """Return the CPU time of each of `_EXPORTS`."""
    cpu_times = await run_isolated(_measure_exports)
    return [
        Result(
            f"Export of {_METER_COUNT} ALE3, {name}",
            f"CPU {format_seconds(cpu_times[name])}",
            f"< {goal} s",
            cpu_times[name] < goal,
        )
        for name, (_, _, goal) in _EXPORTS.items()
    ]


async def _measure_exports() -> dict[str, float]:
    meters = create_ale3_meters(_METER_COUNT)
    with use_virtual_clock():
        for meter in meters:
            prepare_registers(meter)
        async with Bus(meters, record=False) as bus, run_home_assistant() as hass:
            await BenchBus.add(hass, await bus.serve_tcp(), meters)
            await asyncio.sleep(60)
            await add_past_readings(hass, meters)
            register_count = sum(len(meter.totals) for meter in meters)
            return {
                name: await _time_export(hass, day_count, step, register_count)
                for name, (day_count, step, _) in _EXPORTS.items()
            }


async def _time_export(
    hass: HomeAssistant, day_count: int, step: str, register_count: int
) -> float:
    """Return the CPU time of an export up to yesterday, and check its sum."""
    today, start_cpu = dt_util.now().date(), time.process_time()
    data = {
        "start": str(today - timedelta(day_count)),
        "end": str(today - timedelta(1)),
        "step": step,
    }
    response = await hass.services.async_call(
        "mbus", "export_readings", data, blocking=True, return_response=True
    )
    cpu_time = time.process_time() - start_cpu
    rows = csv.DictReader(str((response or {})["text"]).splitlines())
    actual = sum(Decimal(row["consumption"] or 0) for row in rows)
    expected = day_count * DAILY_CONSUMPTION * register_count
    check(actual == expected, f"the consumptions add up to {actual}, not {expected}")
    return cpu_time
