"""Schedules each meter's next poll."""

from bisect import bisect_left, insort
from collections.abc import Callable
from datetime import datetime, timedelta, tzinfo
from math import ceil

from ...core.meter_state import MAX_FAILURE_COUNT, MeterState
from .priority import PollPriority

_MAX_BACKOFF_FACTOR = 8
# Longer than any known battery meter makes a master wait between readouts.
_BACKOFF_SECONDS = 7200
# A meter that has sent no values yet may only be starting up.
_FIRST_RETRY_DELAY = 15
# On a full bus, silent meters get one part in this many of its time.
_SILENT_SHARE = 16
# Some battery meters answer once in 69 minutes.
_MAX_RATE_LIMIT_SECONDS = 4200
_HOUR, _DAY = 3600, 86400
# A round of readouts is given this much more than it last took, and these seconds.
_ROUND_MARGIN_FACTOR, _ROUND_MARGIN_SECONDS = 1.25, 2
# Priority meters are read in between, for up to half of the bus time.
_PRIORITY_ROUND_FACTOR = 2
# After a restart, a readout this shortly before a tick counts as that tick's.
_TICK_TOLERANCE = 60

# When it is due, its order among those due at once, and the meter's ID.
type _QueueEntry = tuple[float, int, str]


def get_next_tick(after: float, interval: int, zone: tzinfo) -> float:
    """Return the first Unix time past `after` that is aligned to `interval`.

    That is a whole number of intervals into the hour, or into the day in `zone`.
    """
    if _HOUR % interval == 0:
        # The statistics' hours are those of UTC, in any zone.
        return (after // interval + 1) * interval
    local = datetime.fromtimestamp(after, zone)
    midnight = local.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    step = timedelta(seconds=interval)
    # The addition uses wall-clock time, so a day may have 23 or 25 hours.
    tick = midnight + (local - midnight) // step * step
    while tick.timestamp() <= after:
        tick += step
    return tick.timestamp()


class PollScheduler:
    """Serves the meter that has waited longest, and silent ones on a budget.

    An interval that divides the day is clock-aligned. Its polls come just before
    each tick, since a value that arrives after the full hour counts for the next one.
    `PollPriority` may put a meter with a short interval first.
    Times are event loop times; only `clock` returns the Unix time.
    """

    def __init__(self, clock: Callable[[], float], zone: Callable[[], tzinfo]) -> None:
        self._clock, self._zone = clock, zone
        self._answering: list[_QueueEntry] = []
        self._silent: list[_QueueEntry] = []
        self._entries: dict[str, tuple[list[_QueueEntry], _QueueEntry]] = {}
        self._ticks: dict[str, float] = {}
        """The tick that each planned poll is for."""
        self._millis: dict[str, int] = {}
        """How long each meter's last good readout took."""
        self._round_millis = 0
        self._sequence_number = 0
        self._priority = PollPriority()
        self._silent_paused_until = float("-inf")

    def add(self, meter: MeterState, due: float) -> None:
        """Schedule `meter` at `due`; with polling off, only if it has no entities."""
        self.remove(meter.id)
        if meter.settings.seconds_between_polls or not meter.catalog.measurands:
            queue = (
                self._silent
                if meter.health.consecutive_failures >= MAX_FAILURE_COUNT
                else self._answering
            )
            self._sequence_number += 1
            insort(queue, entry := (due, self._sequence_number, meter.id))
            self._entries[meter.id] = (queue, entry)
            self._millis[meter.id] = _get_readout_milliseconds(meter)
            self._round_millis += _get_readout_milliseconds(meter)
            self._priority.add(meter, due - meter.settings.seconds_between_polls)

    def remove(self, meter_id: str) -> None:
        """Remove the scheduled poll of `meter_id`."""
        self._ticks.pop(meter_id, None)
        self._priority.remove(meter_id)
        if meter_id in self._entries:
            queue, entry = self._entries.pop(meter_id)
            del queue[bisect_left(queue, entry)]
            self._round_millis -= self._millis.pop(meter_id)

    def clear(self) -> None:
        """Remove all scheduled polls and all back-off."""
        for meter_id in list(self._entries):
            self.remove(meter_id)
        self._silent_paused_until = float("-inf")

    def get_next_poll(self) -> tuple[float, str] | None:
        """Return the due time and meter ID of the next poll, or None."""
        heads = [(due, meter_id) for due, _, meter_id in self._answering[:1]]
        for due, _, meter_id in self._silent[:1]:
            heads.append((max(due, self._silent_paused_until), meter_id))
        if not heads:
            return None
        due, meter_id = min(heads)
        seconds = self._millis[meter_id] / 1000
        return due, self._priority.select_next_meter(meter_id, due, seconds)

    def resume(self, meter: MeterState, now: float) -> None:
        """Schedule `meter` anew: at `now`, unless its values are recent."""
        interval, read_at = meter.settings.seconds_between_polls, meter.health.read_at
        unix_time = self._clock()
        if not (
            meter.health.is_current
            and read_at
            and abs(unix_time - read_at.timestamp()) < interval
        ):
            self.add(meter, now)
        elif _DAY % interval:
            self.add(meter, now + read_at.timestamp() - unix_time + interval)
        else:
            covered_until = read_at.timestamp() + min(interval / 2, _TICK_TOLERANCE)
            self._add_for_tick(meter, max(unix_time, covered_until), now)

    def reschedule(self, meter: MeterState, started: float, now: float) -> None:
        """Schedule `meter` after a readout that took from `started` until `now`."""
        self._schedule_next_poll(meter, started, now)
        self._priority.record_poll(meter, started, now)

    def _schedule_next_poll(
        self, meter: MeterState, started: float, now: float
    ) -> None:
        failures, empty_readouts = (
            meter.health.consecutive_failures,
            meter.latest.empty_readouts,
        )
        delay = interval = meter.settings.seconds_between_polls
        if not interval:
            self.remove(meter.id)
            return
        if failures:
            backoff_factor = 2 ** min(failures - 1, 16)
            max_delay = min(
                interval * _MAX_BACKOFF_FACTOR, max(interval, _BACKOFF_SECONDS)
            )
            base = (
                interval
                if meter.health.is_current
                else min(interval, _FIRST_RETRY_DELAY)
            )
            delay = min(max(base, base * backoff_factor // 2), max_delay)
        elif 0 < empty_readouts <= MAX_FAILURE_COUNT and not meter.catalog.measurands:
            delay = min(interval, _FIRST_RETRY_DELAY * 2**empty_readouts)
        if failures > MAX_FAILURE_COUNT:
            self._silent_paused_until = now + (now - started) * _SILENT_SHARE
        if delay % interval or _DAY % interval:
            self.add(meter, started + delay)
        else:
            covered_until = self._get_covered_until(meter, started, now)
            self._add_for_tick(meter, covered_until + delay - interval, now)
        if (
            failures == MAX_FAILURE_COUNT
            and not meter.is_unresponsive
            and meter.health.read_at
        ):
            # A tick can come soon after a readout, and must not use the last attempt.
            age = max(0, self._clock() - meter.health.read_at.timestamp())
            if (
                due := now - age + min(5 * interval, _MAX_RATE_LIMIT_SECONDS)
            ) > self._get_due_time(meter):
                self.add(meter, due)

    def _get_due_time(self, meter: MeterState) -> float:
        return self._entries[meter.id][1][0]

    def _get_covered_until(
        self, meter: MeterState, started: float, now: float
    ) -> float:
        """Return the Unix time up to which the readout at `started` covers ticks."""
        after = self._clock() - (now - started) + self._get_lead_time(meter)
        if meter.id in self._ticks and started >= self._get_due_time(meter):
            # A tick that is further off was planned before the clock was set back.
            latest_tick = after + meter.settings.seconds_between_polls / 2
            if self._ticks[meter.id] <= latest_tick:
                return max(after, self._ticks[meter.id])
        return after

    def _add_for_tick(self, meter: MeterState, after: float, now: float) -> None:
        tick = get_next_tick(after, meter.settings.seconds_between_polls, self._zone())
        # Rounded, so that the meters of one tick keep their order.
        self.add(
            meter, round(now + tick - self._clock() - self._get_lead_time(meter), 1)
        )
        self._ticks[meter.id] = tick

    def _get_lead_time(self, meter: MeterState) -> float:
        """Return the seconds to read all meters, which may all be due at one tick."""
        other_millis = self._round_millis - self._millis.get(meter.id, 0)
        lead_time = (
            ceil(
                (other_millis + _get_readout_milliseconds(meter))
                / 1000
                * _ROUND_MARGIN_FACTOR
            )
            + _ROUND_MARGIN_SECONDS
        )
        if self._priority.select_priority_meters():
            lead_time *= _PRIORITY_ROUND_FACTOR
        return min(lead_time, meter.settings.seconds_between_polls / 2)


def _get_readout_milliseconds(meter: MeterState) -> int:
    """Return the duration of the last readout of `meter`, or 1000 if it has none."""
    return round((meter.health.readout_seconds or 1) * 1000)
