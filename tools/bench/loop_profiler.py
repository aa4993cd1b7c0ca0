"""Measures each event loop callback, and attributes its CPU time."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
import gc
from pathlib import Path
import signal
import threading
import time
from types import FrameType
from unittest.mock import patch

import homeassistant

import custom_components.mbus

_INTEGRATION_DIRECTORY = str(Path(custom_components.mbus.__file__).parent)
_CORE_DIRECTORY = str(Path(homeassistant.__file__).parent)
_SAMPLE_INTERVAL = 0.001


@dataclass(slots=True)
class CallbackTiming:
    """The CPU seconds of one callback. Libraries count for whoever called them."""

    integration: float = 0
    core_calls: float = 0
    """In Home Assistant, with a function of ours further up the stack."""
    core: float = 0
    garbage_collection: float = 0

    @property
    def total(self) -> float:
        """The seconds for which the callback blocked the event loop."""
        return self.integration + self.core_calls + self.core + self.garbage_collection


class _Sampler:
    """Attributes the time since the last sample to the code that is running."""

    def __init__(self) -> None:
        self.timings: list[CallbackTiming] = []
        self._timing: CallbackTiming | None = None
        self._last_sample_time = 0.0
        self._collecting_since: float | None = None

    def begin_callback(self) -> None:
        self._last_sample_time = time.thread_time()
        self._timing = CallbackTiming()

    def end_callback(self) -> None:
        timing, self._timing = self._timing, None
        assert timing is not None
        # Unsampled time is attributed to the integration, as an upper bound.
        timing.integration += time.thread_time() - self._last_sample_time
        if timing.total > _SAMPLE_INTERVAL or not self.timings:
            self.timings.append(timing)

    def take_sample(self, _signal: int, frame: FrameType | None) -> None:
        if (timing := self._timing) is None or self._collecting_since is not None:
            return
        # Ignores nested signals, and excludes the sampler's own time.
        self._timing = None
        elapsed, in_core = time.thread_time() - self._last_sample_time, False
        while frame and not frame.f_code.co_filename.startswith(_INTEGRATION_DIRECTORY):
            in_core |= frame.f_code.co_filename.startswith(_CORE_DIRECTORY)
            frame = frame.f_back
        if frame is None:
            timing.core += elapsed
        elif in_core:
            timing.core_calls += elapsed
        else:
            timing.integration += elapsed
        self._last_sample_time = time.thread_time()
        self._timing = timing

    def track_garbage_collection(self, phase: str, _info: dict[str, int]) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        if phase == "start":
            self._collecting_since = time.thread_time()
        elif self._collecting_since is not None:
            elapsed = time.thread_time() - self._collecting_since
            if self._timing is not None:
                self._timing.garbage_collection += elapsed
                self._last_sample_time += elapsed
            self._collecting_since = None


@contextmanager
def profile_callbacks() -> Iterator[list[CallbackTiming]]:
    """Yield a list that collects the timing of each callback longer than 1 ms."""
    sampler, run = _Sampler(), asyncio.Handle._run

    def run_profiled(handle: asyncio.Handle) -> None:
        sampler.begin_callback()
        run(handle)
        sampler.end_callback()

    signal.signal(signal.SIGALRM, sampler.take_sample)
    signal.setitimer(signal.ITIMER_REAL, _SAMPLE_INTERVAL, _SAMPLE_INTERVAL)
    gc.callbacks.append(sampler.track_garbage_collection)
    try:
        with patch.object(asyncio.Handle, "_run", run_profiled):
            yield sampler.timings
    finally:
        gc.callbacks.remove(sampler.track_garbage_collection)
        signal.setitimer(signal.ITIMER_REAL, 0)
