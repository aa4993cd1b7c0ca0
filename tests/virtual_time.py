"""A clock that skips the waiting, on a running loop with real sockets and threads."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
import os
from pathlib import Path
import select
import threading
import time
from typing import Any
from unittest.mock import patch

import time_machine

# Each loop iteration takes this long, so that timestamps stay ordered.
TICK = 1e-6
# How far the clock may get ahead of the recorder's thread, in virtual seconds.
RECORDER_LEAD = 1.0
# A thread that is busy for this many real seconds may itself be waiting for a timer.
THREAD_TIMEOUT = 5.0
POLL_INTERVAL = 0.005


class _RecorderBarrier(threading.Event):
    """A recorder task that is set when all earlier tasks are done."""

    commit_before = False

    def run(self, _recorder: object) -> None:
        self.set()


def _is_paused(recorder: Any) -> bool:
    """Return whether `recorder` waits for startup or for the end of a backup."""
    is_starting = recorder.async_db_ready.done() and not recorder._hass_started.done()
    return is_starting or recorder._database_lock_task is not None


class _Clock:
    """Wraps the loop's selector, and advances the time instead of sleeping."""

    def __init__(
        self, loop: Any, traveller: time_machine.Traveller, thread_timeout: float
    ) -> None:
        self._thread_timeout = thread_timeout
        self._selector = loop._selector
        self._select = loop._selector.select
        self._run_in_executor = loop.run_in_executor
        self._traveller = traveller
        self._origin = loop.time()
        self._elapsed_ns = 0
        self._jobs = 0
        self._recorder_idle_at = self._origin
        self._waited = 0.0

    def get_time(self) -> float:
        return self._origin + self._elapsed_ns / 1e9

    def run_in_executor(self, executor: Any, job: Callable, *args: Any) -> Any:
        future = self._run_in_executor(executor, job, *args)
        self._jobs += 1
        future.add_done_callback(self._handle_job_done)
        return future

    def select(self, timeout: float | None) -> list:
        self.advance(TICK)
        if timeout is None:
            return self._select(None)
        if (events := self._select(0)) or timeout <= 0:
            return events
        if self._jobs:
            return self._wait_for_threads(timeout)
        target = self.get_time() + timeout
        catch_up = target - self._recorder_idle_at > RECORDER_LEAD
        if catch_up and not self._drain_recorders():
            return self._wait_for_threads(timeout)
        self._flush_terminals()
        if events := self._select(0):
            return events
        if catch_up:
            self._recorder_idle_at = target
        self._waited = 0
        self.advance(timeout)
        return []

    def advance(self, seconds: float) -> None:
        self._elapsed_ns += round(seconds * 1e9)
        self._traveller.shift(float(seconds))

    def set_wall_clock(self, seconds: float) -> None:
        """Shift only the wall clock by `seconds`, as an NTP step does."""
        self._traveller.shift(float(seconds))

    def _handle_job_done(self, _future: asyncio.Future) -> None:
        self._jobs -= 1
        self._waited = 0

    def _wait_for_threads(self, timeout: float) -> list:
        """Wait with the clock stopped; after `_thread_timeout`, use real time."""
        start_time = time.perf_counter()
        events = self._select(POLL_INTERVAL)
        waited = time.perf_counter() - start_time
        self._waited += waited
        if self._waited > self._thread_timeout:
            self.advance(min(waited, timeout))
        return events

    def _drain_recorders(self) -> bool:
        """Return whether every recorder emptied its queue during this call."""
        for thread in threading.enumerate():
            if hasattr(thread, "queue_task") and not _is_paused(thread):
                thread.queue_task(barrier := _RecorderBarrier())
                start_time = time.perf_counter()
                while not barrier.wait(POLL_INTERVAL) and thread.is_alive():
                    if self._select(0):
                        return False
                    if (
                        self._waited + time.perf_counter() - start_time
                        > self._thread_timeout
                    ):
                        self._waited = max(self._waited, self._thread_timeout)
                        return False
        return True

    def _flush_terminals(self) -> None:
        """Flush pseudo-terminals: poll() waits for pending bytes, epoll does not."""
        if any(os.isatty(fd) for fd in self._selector.get_map()):
            # The simulator's end is not in the selector, so poll every open file.
            files = select.poll()
            for file in Path("/dev/fd").iterdir():
                files.register(int(file.name), select.POLLIN)
            files.poll(0)


@contextmanager
def virtual_time(
    loop: asyncio.AbstractEventLoop,
    start: datetime | None = None,
    thread_timeout: float = THREAD_TIMEOUT,
) -> Iterator[Callable[[float], None]]:
    """Jump to the next timer whenever the loop and its threads have nothing to do.

    `loop.time()` and the wall clock, which begins at `start` or now, move together.
    `time.monotonic` and `time.perf_counter` stay real. Afterwards the wall clock is
    real again, while the loop's clock keeps its lead so that pending timers hold.
    Yields a function that skips seconds, as for a host that was switched off.
    """
    real_time = loop.time
    with time_machine.travel(start or time.time(), tick=False) as traveller:
        clock = _Clock(loop, traveller, thread_timeout)
        loop.time = clock.get_time
        try:
            with (
                patch.object(loop._selector, "select", clock.select),
                patch.object(loop, "run_in_executor", clock.run_in_executor),
            ):
                yield clock.advance
        finally:
            lead = clock.get_time() - real_time()
            loop.time = lambda: real_time() + lead
