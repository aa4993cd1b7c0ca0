"""Runs each measurement in its own process, to isolate its heap and CPU time."""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import ProcessPoolExecutor
import gc
import multiprocessing
from typing import Any

from homeassistant import runner

type Job[*A, T] = Callable[[*A], Coroutine[Any, Any, T]]

# Starts are spread out, or they would slow the jobs that are already timing.
_START_GAP = 2.0

_context = multiprocessing.get_context("forkserver")
# Home Assistant takes seconds to import.
_context.set_forkserver_preload(["tools.bench.rows"])
_starting = asyncio.Lock()


async def run_isolated[*A, T](job: Job[*A, T], *args: *A) -> T:
    """Return `job(*args)`, run in a new process on Home Assistant's event loop."""
    pool = ProcessPoolExecutor(1, _context)
    try:
        async with _starting:
            result = pool.submit(_run, job, args)
            await asyncio.sleep(_START_GAP)
        return await asyncio.wrap_future(result)
    finally:
        pool.shutdown(wait=False)


def _run[*A, T](job: Job[*A, T], args: tuple[*A]) -> T:
    # Triggers the fork's copy-on-write now, so that it is not measured.
    gc.collect()
    return asyncio.run(job(*args), loop_factory=runner.create_event_loop)
