"""The resources that 250 heat meters with 36 stored months each use."""

import asyncio
from tempfile import TemporaryDirectory

from ..host_jobs import add_meters, measure_memory, measure_setup, measure_writes
from ..jobs import run_isolated
from ..results import Result, format_seconds

_ENTITIES, _MIB, _MB = 3500, 100, 25


async def measure() -> list[Result]:
    """Return the entity count, memory, disk writes and set-up CPU time."""
    with TemporaryDirectory(prefix="mbus-bench-") as directory:
        entities = await run_isolated(add_meters, directory)
        setup_time = min(
            [await run_isolated(measure_setup, directory) for _ in range(3)]
        )
    memory_bytes, (written_bytes, rate_bytes) = await asyncio.gather(
        run_isolated(measure_memory), run_isolated(measure_writes)
    )
    memory, written = memory_bytes / 2**20, written_bytes / 1e6
    return [
        Result(
            "250 heat meters: their entities",
            f"{entities:,}",
            f"≤ {_ENTITIES:,}",
            entities <= _ENTITIES,
        ),
        Result(
            "The same, added memory",
            f"{memory:.0f} MiB",
            f"≤ {_MIB} MiB",
            memory <= _MIB,
        ),
        Result(
            "The same, written in a day",
            f"{written:.1f} MB",
            f"≤ {_MB} MB",
            written <= _MB,
        ),
        Result("The same, written for a change of rate", f"{rate_bytes / 1e6:.1f} MB"),
        Result("The same, CPU for the set-up", format_seconds(setup_time)),
    ]
