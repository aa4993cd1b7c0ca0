"""The priority lock that serializes access to a bus."""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

# How long a scan holds the lock before a waiting poll gets one readout.
_TIME_SLICE_SECONDS = 2.0
# The load covers five minutes, in which the busy time is sampled every 10 s.
_LOAD_WINDOW, _LOAD_STEP = 300, 10


class BusLock:
    """A lock that serves urgent waiters (user actions) before polls and scans."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._urgent_waiters: deque[asyncio.Future[None]] = deque()
        self._routine_waiters: deque[asyncio.Future[None]] = deque()
        self._is_locked = False
        self._owner: asyncio.Task[object] | None = None
        self._acquired_at = 0.0
        self._busy_seconds = 0.0
        self._busy_samples = deque(
            [(self._loop.time(), 0.0)], _LOAD_WINDOW // _LOAD_STEP + 2
        )

    @property
    def busy_time(self) -> float:
        """Return the total time in seconds for which the lock has been held."""
        return self._busy_seconds + (
            self._loop.time() - self._acquired_at if self._is_locked else 0
        )

    @property
    def load(self) -> int | None:
        """Return the bus load of the last five minutes in percent, or None at first."""
        now = self._loop.time()
        start = max(now - _LOAD_WINDOW, self._busy_samples[0][0])
        if now - start < _LOAD_STEP / 2:
            return None
        samples = [*self._busy_samples, (now, self.busy_time)]
        # The busy time at the start lies between those of the samples around it.
        busy_at_start = max(
            busy - max(0, timestamp - start) for timestamp, busy in samples
        )
        return round(100 * (self.busy_time - busy_at_start) / (now - start))

    @asynccontextmanager
    async def acquire(self, *, urgent: bool = False) -> AsyncIterator[None]:
        """Hold the lock for the context. If `urgent`, precede routine waiters."""
        await self._acquire(self._urgent_waiters if urgent else self._routine_waiters)
        try:
            yield
        finally:
            # A task that was cancelled in yield_to_waiters has nothing to release.
            if self._owner is asyncio.current_task():
                self._release()

    async def yield_to_waiters(self) -> bool:
        """Let waiting tasks use the bus during a long job; return whether any did."""
        if not self._urgent_waiters and not (
            self._routine_waiters
            and self._loop.time() - self._acquired_at > _TIME_SLICE_SECONDS
        ):
            return False
        self._release()
        await self._acquire(self._routine_waiters)
        return True

    async def _acquire(self, queue: deque[asyncio.Future[None]]) -> None:
        if self._is_locked:
            waiter = self._loop.create_future()
            queue.append(waiter)
            try:
                await waiter
            except asyncio.CancelledError:
                if not waiter.cancelled():
                    self._release()
                raise
        else:
            self._is_locked = True
            self._acquired_at = self._loop.time()
        self._owner = asyncio.current_task()

    def _release(self) -> None:
        self._busy_seconds = self.busy_time
        self._acquired_at = self._loop.time()
        self._owner = None
        if self._acquired_at - self._busy_samples[-1][0] >= _LOAD_STEP:
            self._busy_samples.append((self._acquired_at, self._busy_seconds))
        while queue := self._urgent_waiters or self._routine_waiters:
            if not (waiter := queue.popleft()).done():
                waiter.set_result(None)
                return
        self._is_locked = False
