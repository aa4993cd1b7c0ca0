"""Setting up configured meters after a restart, while none of them responds."""

from dataclasses import dataclass
import gc
import time
import tracemalloc

from ..gateway import Gateway, set_all
from ..instance import run_home_assistant
from ..jobs import run_isolated
from ..preconfigured import prepare_configured_meters, set_up_integration
from ..results import Result, check, format_seconds

GOAL = 12
_SMALL, _FULL = 25, 250
_STARTS = 3


@dataclass(frozen=True, slots=True)
class _SetupMeasurement:
    cpu: float
    requests: int
    """Requests sent during set-up. A retry would show that it waited for the bus."""
    entities: int


async def measure() -> list[Result]:
    """Return the set-up's CPU time, memory and request count, without import costs."""
    small, small_memory = await _measure(_SMALL)
    full, full_memory = await _measure(_FULL)
    check(full.entities * _SMALL == small.entities * _FULL, "entities are missing")
    return [
        Result(
            f"Set-up of {_FULL} known meters ({full.entities:,} entities), CPU",
            f"{format_seconds(full.cpu)}, {full.cpu / small.cpu:.1f} x",
            f"≤ {GOAL} x the {format_seconds(small.cpu)} of {_SMALL}",
            full.cpu <= GOAL * small.cpu,
        ),
        Result(
            "The same, memory",
            f"{full_memory:.1f} MiB, {full_memory / small_memory:.1f} x",
            f"≤ {GOAL} x the {small_memory:.1f} MiB of {_SMALL}",
            full_memory <= GOAL * small_memory,
        ),
        Result(
            "The same, while no meter answers",
            f"done after {full.requests} request(s)",
            "does not wait for the bus",
            full.requests <= 1,
        ),
    ]


async def _measure(count: int) -> tuple[_SetupMeasurement, float]:
    async with prepare_configured_meters(count) as (directory, gateway):
        gateway.invoke(set_all, "silent", True)
        measurements = [
            await run_isolated(_measure_setup, directory, gateway)
            for _ in range(_STARTS)
        ]
        return min(measurements, key=lambda s: s.cpu), await run_isolated(
            _measure_memory, directory
        )


async def _measure_setup(directory: str, gateway: Gateway) -> _SetupMeasurement:
    async with run_home_assistant(directory) as hass:
        gc.collect()
        since, start_time = time.monotonic(), time.process_time()
        await set_up_integration(hass)
        until, cpu = time.monotonic(), time.process_time() - start_time
        request_count = sum(
            since < timestamp < until
            for timestamp in gateway.invoke(getattr, "request_times")
        )
        # The bus's own connection sensor is left out.
        check(entities := hass.states.async_entity_ids_count() - 1, "no entities")
        return _SetupMeasurement(cpu, request_count, entities)


async def _measure_memory(directory: str) -> float:
    async with run_home_assistant(directory) as hass:
        tracemalloc.start()
        await set_up_integration(hass)
        gc.collect()
        size, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return size / 2**20
