"""The longest event loop callbacks in each phase of a full bus's lifecycle."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from custom_components.mbus.registry.journal_access import async_get_journal
from simulator import Bus

from ..gateway import Gateway
from ..instance import run_home_assistant
from ..jobs import run_isolated
from ..loop_profiler import CallbackTiming, profile_callbacks
from ..preconfigured import prepare_configured_meters, set_up_integration
from ..results import Result, check

GOAL = 0.050
_METERS = 250


async def measure() -> list[Result]:
    """Return each phase's longest callback. The goal applies to our code only."""
    async with prepare_configured_meters(_METERS) as (directory, gateway):
        phases = await run_isolated(_profile_phases, directory, gateway)
    results = []
    for phase_name, timings in phases.items():
        integration_time = max(timing.integration for timing in timings)
        with_calls = max(timing.integration + timing.core_calls for timing in timings)
        longest = max(timings, key=lambda timing: timing.total)
        results.append(
            Result(
                f"Event loop held, {_METERS} meters: {phase_name}",
                f"ours {_format_ms(integration_time)} ms,"
                f" {_format_ms(with_calls)} with our calls into HA;"
                f" longest callback {_format_ms(longest.total)} ms"
                f" (ours {_format_ms(longest.integration)},"
                f" HA {_format_ms(longest.core_calls + longest.core)},"
                f" GC {_format_ms(longest.garbage_collection)})",
                f"ours < {_format_ms(GOAL)} ms",
                integration_time < GOAL,
            )
        )
    return results


def _format_ms(seconds: float) -> str:
    return f"{seconds * 1000:.0f}"


async def _profile_phases(
    directory: str, gateway: Gateway
) -> dict[str, list[CallbackTiming]]:
    phases: dict[str, list[CallbackTiming]] = {}

    @asynccontextmanager
    async def profile_phase(name: str) -> AsyncIterator[None]:
        with profile_callbacks() as phases[name]:
            # Only whole callbacks are timed, and this task is inside one.
            await asyncio.sleep(0)
            yield
            await asyncio.sleep(0)

    meters = gateway.get_meters()
    async with run_home_assistant(directory) as hass:
        async with profile_phase("set-up"):
            bench_bus = await set_up_integration(hass)
        async with profile_phase("polling"):
            await bench_bus.wait_until_read()
            # Into the next round, past Home Assistant's own delayed saves.
            await asyncio.sleep(35)
        bench_bus.check_values(meters)
        async with profile_phase("bus outage and recovery"):
            gateway.invoke(Bus.unplug)
            await bench_bus.wait_until_unavailable()
            gateway.invoke(Bus.plug)
            await bench_bus.wait_until_read()
        bench_bus.check_values(meters)
        async with profile_phase("database write with a snapshot"):
            is_saved = await async_get_journal(hass).async_commit()
        check(is_saved, "the database was not written")
        async with profile_phase("unloading"):
            unloaded = await hass.config_entries.async_unload(bench_bus.entry.entry_id)
        check(unloaded, "the bus did not unload")
    return phases
