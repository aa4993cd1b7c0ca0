"""Copying ten years of another sensor's hours, with the real recorder on SQLite."""

import asyncio
from datetime import timedelta
from itertools import batched
import time
from typing import Any

from homeassistant.components.recorder import get_instance, statistics
from homeassistant.components.recorder.models import StatisticData, StatisticMeanType
from homeassistant.core import HomeAssistant
from homeassistant.helpers import entity_registry as er, recorder
from homeassistant.setup import async_setup_component
from homeassistant.util import dt as dt_util

from custom_components.mbus.statistics.access import async_wait_for_writes
from simulator import ALD1, Bus

from ..instance import BenchBus, run_home_assistant
from ..jobs import run_isolated
from ..results import Result, check, format_seconds

_HOURS, _SOURCE_STATISTIC_ID = 10 * 8766, "bridge:energy"


async def measure() -> list[Result]:
    """Return the total duration, and the longest recorder and event loop waits."""
    duration, recorder_wait, loop_wait = await run_isolated(_copy)
    label = "Copying ten years of hours"
    return [
        Result(label, format_seconds(duration), "< 300 s", duration < 300),
        Result(
            f"{label}: longest wait for the recorder",
            format_seconds(recorder_wait),
            "< 1 s",
            recorder_wait < 1,
        ),
        Result(
            f"{label}: longest wait for the event loop",
            format_seconds(loop_wait),
            "< 0.5 s",
            loop_wait < 0.5,
        ),
    ]


async def _copy() -> tuple[float, float, float]:
    meters = [ALD1("11111111", 1)]
    async with Bus(meters, record=False) as bus, run_home_assistant() as hass:
        recorder.async_initialize_recorder(hass)
        check(
            await async_setup_component(hass, "recorder", {"recorder": {}}), "recorder"
        )
        await BenchBus.add(hass, await bus.serve_tcp(), meters)
        await _import_source_statistics(hass)
        entries = er.async_get(hass).entities.values()
        (energy,) = (e.entity_id for e in entries if e.original_name == "Energy")
        data = {"entity_id": energy, "statistic_id": _SOURCE_STATISTIC_ID}
        start_time, recorder_wait, loop_wait = time.perf_counter(), 0.0, 0.0
        copy_task: asyncio.Task[Any] = asyncio.create_task(
            hass.services.async_call(
                "mbus", "continue_statistics", data, blocking=True, return_response=True
            )
        )
        while not copy_task.done():
            request_time = time.perf_counter()
            await async_wait_for_writes(hass, _SOURCE_STATISTIC_ID)
            response_time = time.perf_counter()
            await asyncio.sleep(0.01)
            recorder_wait = max(recorder_wait, response_time - request_time)
            loop_wait = max(loop_wait, time.perf_counter() - response_time - 0.01)
        check(copy_task.result()["sum"] == _HOURS - 1, "the sum is wrong")
        return time.perf_counter() - start_time, recorder_wait, loop_wait


async def _import_source_statistics(hass: HomeAssistant) -> None:
    end = dt_util.utcnow().replace(minute=0, second=0, microsecond=0)
    hours = (
        StatisticData(start=end - timedelta(hours=_HOURS + 2 - n), state=n, sum=n)
        for n in range(_HOURS)
    )
    for rows in batched(hours, 1000, strict=False):
        statistics.async_add_external_statistics(
            hass,
            {
                "statistic_id": _SOURCE_STATISTIC_ID,
                "source": "bridge",
                "name": None,
                "has_sum": True,
                "mean_type": StatisticMeanType.NONE,
                "unit_class": "energy",
                "unit_of_measurement": "kWh",
            },
            rows,
        )
        await get_instance(hass).async_block_till_done()
    await async_wait_for_writes(hass, _SOURCE_STATISTIC_ID)
