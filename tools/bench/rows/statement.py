"""A year's statement, through the action and the panel."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from datetime import timedelta
from decimal import Decimal
import json
import logging
from pathlib import Path
import time
from typing import Any, NamedTuple

from homeassistant.auth.models import User
from homeassistant.components.websocket_api import ActiveConnection
from homeassistant.components.websocket_api.http import WebSocketAdapter
from homeassistant.core import HomeAssistant
from homeassistant.helpers import area_registry as ar, device_registry as dr
from homeassistant.util import dt as dt_util

from simulator import ALE3Bidirectional, Bus, RegisterMeter

from ..instance import BenchBus, run_home_assistant
from ..jobs import run_isolated
from ..loop_profiler import profile_callbacks
from ..meters import create_ale3_meters, create_heat_meters
from ..past_readings import (
    DAILY_CONSUMPTION,
    DATABASE_PATH,
    add_past_readings,
    prepare_registers,
)
from ..results import Result, check, format_seconds
from ..virtual_clock import use_virtual_clock
from .event_loop import GOAL as LOOP_GOAL

_DAYS, _GOAL = 365, 1
# The database keeps stored values after the meter has dropped them.
_STORED_MONTHS = 120
# The number of heat meters and of two-tariff electricity meters.
_BUILDINGS = {"4 heat meters and 4 ALE3": (4, 4), "250 heat meters": (250, 0)}

_SOLAR_GOAL, _FLAT_COUNT = 2, 23
# In kWh a day. The solar share is (200 - 100) / (200 - 100 + 150) = 0.4.
_IMPORT, _EXPORT, _PRODUCTION, _SOLAR_SHARE = 150, 100, 200, 0.4

type Json = dict[str, Any]


class _Timing(NamedTuple):
    elapsed: float
    cpu: float


async def measure() -> list[Result]:
    """Return the slowest of three calls, for each building and interface."""
    results = []
    for building, meter_counts in _BUILDINGS.items():
        timings = await run_isolated(_measure_building, *meter_counts)
        results += [
            _create_result(
                f"A year's statement of ten, {building}: {interface}", timing, _GOAL
            )
            for interface, timing in timings.items()
        ]
    return results


async def measure_solar() -> list[Result]:
    """Return the timings of a building with solar shares, and its database's size."""
    timings, loop_holds, database_size = await run_isolated(_measure_solar_building)
    label = f"A year of quarter hours, {_FLAT_COUNT + 2} ALE3 with a roof"
    return [
        *(
            _create_result(f"{label}: {interface}", timing, _SOLAR_GOAL)
            for interface, timing in timings.items()
        ),
        *(
            Result(
                f"{label}: event loop held by the {interface}",
                format_seconds(hold),
                f"< {LOOP_GOAL} s",
                hold < LOOP_GOAL,
            )
            for interface, hold in loop_holds.items()
        ),
        Result(f"{label}: database", f"{database_size / 1e6:.1f} MB"),
    ]


def _create_result(label: str, timing: _Timing, goal: float) -> Result:
    measured = f"{format_seconds(timing.elapsed)}, CPU {format_seconds(timing.cpu)}"
    return Result(label, measured, f"< {goal} s", timing.elapsed < goal)


@asynccontextmanager
async def _run_building(meters: Sequence[RegisterMeter]) -> AsyncIterator[BenchBus]:
    """Yield the bus of `meters`, each of which is in an area of its own."""
    with use_virtual_clock():
        for address, meter in enumerate(meters, 1):
            meter.address = address
            prepare_registers(meter)
        async with Bus(meters, record=False) as bus, run_home_assistant() as hass:
            bench_bus = await BenchBus.add(hass, await bus.serve_tcp(), meters)
            for index, device in enumerate(bench_bus.get_devices().values()):
                area = ar.async_get(hass).async_get_or_create(f"Flat {index}")
                dr.async_get(hass).async_update_device(device.id, area_id=area.id)
            await asyncio.sleep(60)
            yield bench_bus


async def _measure_building(heat_count: int, ale3_count: int) -> dict[str, _Timing]:
    meters = [
        *create_heat_meters(heat_count, _STORED_MONTHS),
        *create_ale3_meters(ale3_count),
    ]
    expected = sorted(_DAYS * DAILY_CONSUMPTION * len(m.totals) for m in meters)
    async with _run_building(meters) as bench_bus:
        await add_past_readings(bench_bus.hass, meters)
        return await _time_interfaces(
            bench_bus.hass, lambda statement: _check_subtotals(statement, expected)
        )


async def _measure_solar_building() -> tuple[dict[str, _Timing], dict[str, float], int]:
    """Return the timings, the longest callbacks, and the database size in bytes."""
    grid, roof = ALE3Bidirectional("19400001"), ALE3Bidirectional("19400002")
    flats = create_ale3_meters(_FLAT_COUNT)
    meter_list = [
        "ID;Main meter;Role",
        f"{grid.id};;Grid",
        f"{roof.id};{grid.id};Production",
        *(f"{flat.id};{grid.id};" for flat in flats),
    ]
    daily_amounts = {
        (grid.id, "energy_import"): _IMPORT,
        (grid.id, "energy_export"): _EXPORT,
        (roof.id, "energy_import"): 0,
        (roof.id, "energy_export"): _PRODUCTION,
    }
    async with _run_building(meters := [grid, roof, *flats]) as bench_bus:
        hass = bench_bus.hass
        await hass.services.async_call(
            "mbus",
            "set_meter_list",
            {
                "config_entry_id": bench_bus.entry.entry_id,
                "text": "\n".join(meter_list),
                "apply": True,
            },
            blocking=True,
        )
        await add_past_readings(hass, meters, _DAYS + 1, daily_amounts)
        timings = await _time_interfaces(hass, _check_solar_statement)
        loop_holds = {}
        # In calls of their own, since the profiler slows them down.
        for interface, fetch_statement in _INTERFACES.items():
            with profile_callbacks() as callbacks:
                # Only whole callbacks are timed, and this task is inside one.
                await asyncio.sleep(0)
                await fetch_statement(hass, _get_period())
                await asyncio.sleep(0)
            loop_holds[interface] = max(callback.total for callback in callbacks)
        database = Path(hass.config.path(DATABASE_PATH))
        return timings, loop_holds, (await asyncio.to_thread(database.stat)).st_size


def _check_subtotals(statement: Json, expected: list[int]) -> None:
    actual = sorted(Decimal(row["consumption"] or 0) for row in statement["areas"])
    check(actual == expected, f"the subtotals are {actual[:8]}, not {expected[:8]}")


def _check_solar_statement(statement: Json) -> None:
    consumption = _DAYS * DAILY_CONSUMPTION * 2
    _check_subtotals(statement, [consumption] * _FLAT_COUNT)
    shares = [
        float(row["solar_consumption"]) / consumption for row in statement["areas"]
    ]
    # Registers have steps of 0.01 kWh, so a quarter hour's share varies by 1 %.
    check(
        all(abs(share / _SOLAR_SHARE - 1) < 0.01 for share in shares),
        f"the solar shares are {shares[:8]}, not {_SOLAR_SHARE}",
    )


def _get_period() -> Json:
    today = dt_util.now().date()
    return {"start": str(today - timedelta(_DAYS)), "end": str(today - timedelta(1))}


async def _time_interfaces(
    hass: HomeAssistant, check_statement: Callable[[Json], None]
) -> dict[str, _Timing]:
    """Return the slowest of three calls by interface; each must pass the check."""
    slowest = dict.fromkeys(_INTERFACES, _Timing(0, 0))
    for interface, fetch_statement in _INTERFACES.items():
        for _ in range(3):
            start_time, start_cpu = time.perf_counter(), time.process_time()
            statement = await fetch_statement(hass, _get_period())
            timing = _Timing(
                time.perf_counter() - start_time, time.process_time() - start_cpu
            )
            check_statement(statement)
            slowest[interface] = max(slowest[interface], timing)
    return slowest


async def _call_action(hass: HomeAssistant, period: Json) -> Json:
    response = await hass.services.async_call(
        "mbus", "get_statement", period, blocking=True, return_response=True
    )
    return dict(response or {})


async def _send_command(hass: HomeAssistant, period: Json) -> Json:
    """Return the result of the panel's command, which includes the period's chart."""
    replies = asyncio.Queue[Any]()
    user = User("Owner", None, is_owner=True, is_active=True)  # type: ignore[arg-type]
    logger = WebSocketAdapter(logging.getLogger(__name__), {"connid": 0})
    connection = ActiveConnection(logger, hass, replies.put_nowait, user, None, None)
    command = {"id": 1, "type": "mbus/statement", "language": "en", **period}
    connection.async_handle(command)
    reply = json.loads(await replies.get())
    return dict(reply["result"])


_INTERFACES = {"action": _call_action, "panel": _send_command}
