"""100,000 readouts on the virtual clock: memory, state writes and disk writes."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
import gc
import sys
from typing import Any

from homeassistant.const import EVENT_STATE_CHANGED, EVENT_STATE_REPORTED
from homeassistant.core import HomeAssistant, callback
import psutil  # type: ignore[import-untyped]

from simulator import Bus

from ..disk_writes import measure_disk_writes
from ..gateway import check_no_violations
from ..instance import BenchBus, run_home_assistant
from ..jobs import run_isolated
from ..meters import create_ale3_meters
from ..results import Result, check
from ..virtual_clock import use_virtual_clock

_METERS = 25
_WARM_UP, _READOUTS = 10_000, 100_000
_DAY = 86400
# Flat: less than one object in a hundred readouts, and less than ten bytes in one.
_MAX_BLOCKS, _MAX_BYTES = 900, 900_000


async def measure() -> list[Result]:
    """Return memory growth, state writes and disk writes, from one run."""
    blocks, resident, counts = await run_isolated(_run)
    redundant_writes = counts["unchanged"] + counts["attributes only"]
    return [
        Result(
            f"Memory from readout {_WARM_UP:,} to {_READOUTS:,} (virtual clock)",
            f"{blocks:+,} blocks, {resident / 1000:+,.0f} kB resident",
            f"flat: < {_MAX_BLOCKS} blocks, < {_MAX_BYTES // 1000} kB",
            blocks < _MAX_BLOCKS and resident < _MAX_BYTES,
        ),
        Result(
            f"State writes in a day, {_METERS} ALE3 (virtual clock)",
            f"{counts['unchanged']:,} unchanged, {counts['attributes only']:,}"
            f" for attributes only, {counts['changed']:,} with a new value",
            "none without a new value",
            not redundant_writes,
        ),
        Result("Written to files in that day", f"{counts['bytes'] / 1e6:.1f} MB"),
    ]


async def _run() -> tuple[int, int, Counter[str]]:
    with use_virtual_clock():
        meters = create_ale3_meters(_METERS, moving=True)

        async def wait_for_readouts(count: int) -> None:
            while (readout_count := sum(meter.readouts for meter in meters)) < count:
                await asyncio.sleep(600)
                check(
                    sum(m.readouts for m in meters) > readout_count,
                    "polling has stopped",
                )

        async with Bus(meters, record=False) as bus, run_home_assistant() as hass:
            bench_bus = await BenchBus.add(hass, await bus.serve_tcp(), meters)
            await wait_for_readouts(_WARM_UP)
            before = _get_memory_usage()
            with _count_writes(hass) as counts:
                await asyncio.sleep(_DAY)
            await wait_for_readouts(_READOUTS)
            after = _get_memory_usage()
            for meter in meters:
                meter.moving = False
            await asyncio.sleep(60)
            bench_bus.check_values(meters)
            check_no_violations(bus.violations)
    check(
        counts["changed"] and counts["bytes"],
        "no state change or no disk write was counted",
    )
    return after[0] - before[0], after[1] - before[1], counts


def _get_memory_usage() -> tuple[int, int]:
    gc.collect()
    return sys.getallocatedblocks(), psutil.Process().memory_info().rss


@contextmanager
def _count_writes(hass: HomeAssistant) -> Iterator[Counter[str]]:
    counts = Counter[str]()

    @callback
    def count_state(data: Any) -> bool:
        if "old_state" not in data:
            counts["unchanged"] += 1
        elif data["old_state"] and data["old_state"].state == data["new_state"].state:
            counts["attributes only"] += 1
        else:
            counts["changed"] += 1
        return False

    # A listener for reported states must have a filter, so the filter does the work.
    listeners = [
        hass.bus.async_listen(str(event), lambda _: None, count_state)
        for event in (EVENT_STATE_CHANGED, EVENT_STATE_REPORTED)
    ]
    with measure_disk_writes() as disk_writes:
        yield counts
    counts["bytes"] = disk_writes.byte_count
    for remove in listeners:
        remove()
