"""Bounds the gap between two readouts of the meters with the shortest interval."""

from typing import NamedTuple

from ...core.meter_state import MeterState
from ...history.assignments import MeterRole

# Meters at the default intervals are served in turn.
_MAX_INTERVAL = 15
# The seconds by which a gap may exceed the interval.
_MAX_LATENESS = 3
# The response timeout, retries and fallback routes of a silent meter at 2400 baud.
_FAILED_READOUT_SECONDS = 5.5


class _FastMeter(NamedTuple):
    interval: int
    lacks_grid_role: bool
    readout_seconds: float
    started: float
    """The start of its last readout."""

    @property
    def rank(self) -> tuple[int, bool]:
        return self.interval, self.lacks_grid_role


class PollPriority:
    """Moves a priority meter's poll ahead of a poll that could delay it too long.

    A readout cannot be interrupted, and any meter may have fallen silent. With an
    interval of 5 s, other polls therefore start within 5 + 3 - 5.5 = 2.5 s of the
    priority meter's. After that, it is read again first, even if it is not due.
    """

    def __init__(self) -> None:
        self._fast_meters: dict[str, _FastMeter] = {}
        self._last_poll_end = self._last_other_poll_end = float("-inf")

    def add(self, meter: MeterState, started: float) -> None:
        """Track `meter`, last polled at `started`, if it is fast and answers."""
        interval, health = meter.settings.seconds_between_polls, meter.health
        if 0 < interval <= _MAX_INTERVAL and not health.consecutive_failures:
            self._fast_meters[meter.id] = _FastMeter(
                interval,
                meter.settings.building.role is not MeterRole.GRID,
                health.readout_seconds or 1,
                started,
            )

    def remove(self, meter_id: str) -> None:
        """Stop tracking `meter_id`."""
        self._fast_meters.pop(meter_id, None)

    def record_poll(self, meter: MeterState, started: float, now: float) -> None:
        """Record a poll of `meter` that took from `started` until `now`."""
        self.add(meter, started)
        self._last_poll_end = now
        if meter.id not in self.select_priority_meters():
            self._last_other_poll_end = now

    def select_priority_meters(self) -> dict[str, _FastMeter]:
        """Return the meters with the shortest interval, or of those the grid meters.

        Several that need over half of the bus time get no priority, since they would
        starve the other meters.
        """
        rank = min((meter.rank for meter in self._fast_meters.values()), default=(0, 0))
        meters = {k: m for k, m in self._fast_meters.items() if m.rank == rank}
        total_seconds = sum(meter.readout_seconds for meter in meters.values())
        return meters if len(meters) == 1 or total_seconds <= rank[0] / 2 else {}

    def select_next_meter(self, meter_id: str, due: float, seconds: float) -> str:
        """Return the meter to poll at `due`: `meter_id`, or a priority meter before it.

        `seconds` is the duration of a successful readout of `meter_id`.
        """
        meters = self.select_priority_meters()
        if not meters or meter_id in meters:
            return meter_id
        oldest_id = min(meters, key=lambda key: meters[key].started)
        oldest = meters[oldest_id]
        end = max(due, self._last_poll_end) + max(seconds, _FAILED_READOUT_SECONDS)
        ends_in_time = end <= oldest.started + oldest.interval + _MAX_LATENESS
        # A poll that is too long for any gap runs directly after the priority meters.
        has_yielded = oldest.started >= max(due, self._last_other_poll_end)
        return meter_id if ends_in_time or has_yielded else oldest_id
