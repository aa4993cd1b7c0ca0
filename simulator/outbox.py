"""Delivers bytes to the master at their deadlines."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from .wire import Burst, merge_bursts

# Below a bit's length at any rate, and above the rounding of the clock.
EPSILON = 1e-6


@dataclass(frozen=True, slots=True)
class Gateway:
    """A gateway's latency and packetization."""

    latency: float
    split: tuple[int, float] | None
    chunk: int

    def schedule_writes(
        self, data: bytes, times: list[float], first: int, size: int
    ) -> Writes:
        """Return timed writes of `size` bytes for `data[first:]`, due at `times`."""
        split_index, pause = self.split or (len(data), 0)
        writes: Writes = deque()
        while first < len(data):
            end = min(
                first + size,
                len(data),
                split_index if first < split_index else len(data),
            )
            delay = self.latency + (pause if first >= split_index else 0)
            writes.append((times[end - 1] + delay, data[first:end]))
            first = end
        return writes


type Writes = deque[tuple[float, bytes]]


@dataclass(slots=True, eq=False)
class _Transmission:
    writes: Writes = field(default_factory=deque)
    bursts: list[Burst] = field(default_factory=list)
    sent: int = 0


class Outbox:
    """A write queue with a single timer, so that equal deadlines keep their order."""

    def __init__(self, write: Callable[[bytes], None]) -> None:
        self._write = write
        self._pending: list[_Transmission] = []
        self._timer: asyncio.TimerHandle | None = None

    def send(self, data: bytes, timestamp: float, gateway: Gateway) -> None:
        """Queue `data` for `timestamp` through `gateway`, with no transmission time."""
        if data:
            writes = gateway.schedule_writes(
                data, [timestamp] * len(data), 0, len(data)
            )
            self._pending.append(_Transmission(writes))
            self._flush()

    def send_paced(self, bursts: Sequence[Burst], gateway: Gateway) -> None:
        """Queue `bursts` at their baud rate, merged with any that they overlap."""
        changed = set()
        for burst in sorted(bursts, key=lambda burst: burst.start):
            if burst.data:
                transmission = self._get_colliding_transmission(burst)
                transmission.bursts.append(burst)
                changed.add(transmission)
        for item in changed:
            data, times = merge_bursts(item.bursts)
            item.writes = gateway.schedule_writes(
                data, times, item.sent, max(gateway.chunk, 1)
            )
        self._flush()

    def clear(self) -> None:
        """Discard all pending writes."""
        self._pending.clear()
        self._flush()

    def _get_colliding_transmission(self, burst: Burst) -> _Transmission:
        for transmission in self._pending:
            for other in transmission.bursts:
                if min(burst.end, other.end) - max(burst.start, other.start) > EPSILON:
                    return transmission
        self._pending.append(_Transmission())
        return self._pending[-1]

    def _flush(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        loop = asyncio.get_running_loop()
        due = b""
        while pending := [
            transmission for transmission in self._pending if transmission.writes
        ]:
            first = min(pending, key=lambda transmission: transmission.writes[0][0])
            deadline, data = first.writes[0]
            if deadline > loop.time() + EPSILON:
                self._timer = loop.call_at(deadline, self._flush)
                break
            first.writes.popleft()
            first.sent += len(data)
            due += data
        self._pending = pending
        if due:
            self._write(due)
