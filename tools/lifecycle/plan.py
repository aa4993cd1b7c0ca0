"""The schedule of boots and events. Every process derives the same one from a seed."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import islice
from random import Random

from .calendar_days import DAY, HOUR, MINUTE, get_date, get_end_of_day
from .events import (
    ADD_BUS,
    ADD_IDLE_BUS,
    ADD_RADIO_METER,
    BACKDATE_MAIN_METERS,
    BACKDATE_ROLE,
    ENTER_READINGS,
    EVENTS,
    EVENTS_OF_ALL_RELEASES,
    UNDO_POWER_EXPLANATIONS,
    Event,
)
from .operations import FIRST_STATISTICS_DELAY, SLOW_BACKUP_SECONDS
from .storage_faults import DatabaseFault

# A week before daylight saving time begins. The first boots span a local midnight.
_START_TIMESTAMP = datetime(2027, 3, 21, 22, 20, tzinfo=UTC).timestamp()
# The recorder purges after ten days.
_DOWNTIMES = (MINUTE, 20 * MINUTE, 3 * HOUR, 12 * DAY, 30 * HOUR)
# After a downtime of over a day, the boot starts this long after a midnight. So a
# period's boundary is within a boot, or on either side of the limit of three hours.
_MIDNIGHT_OFFSETS = (-15 * MINUTE, 2.8 * HOUR, -3.8 * HOUR, 9 * HOUR)
# In the longer starts, the meters answer before the recorder begins its work.
_START_SECONDS = (0, 30, 7 * MINUTE)
# The recorder compiles each five minutes this many seconds after their end.
_COMPILE_DELAY = 10
# Three boots cover all of the events.
_EVENTS_PER_BOOT = -(-len(EVENTS) // 3)
_EVENTS_PER_EARLIER_BOOT = 4


@dataclass(frozen=True, slots=True)
class Step:
    """An event at a Unix time. Steps may overlap."""

    timestamp: float
    event: Event
    seed: float


@dataclass(frozen=True, slots=True)
class Boot:
    """One Home Assistant process, in Unix times."""

    start: float
    running: float
    """The end of startup, which a slow integration is simulated to delay."""
    end: float
    is_killed: bool
    steps: Sequence[Step]
    release: str | None = None
    """An earlier release's commit. None is the code under test."""
    database_fault: DatabaseFault | None = None
    """It occurs before this boot."""

    def __str__(self) -> str:
        start = datetime.fromtimestamp(self.start, UTC)
        parts = [
            *([f"release {self.release}"] if self.release else []),
            *([self.database_fault] if self.database_fault else []),
            f"starts in {self.running - self.start:.0f} s",
            *(step.event.name for step in self.steps),
            "kill -9" if self.is_killed else "stop",
        ]
        return f"{start:%Y-%m-%d %H:%M} {', '.join(parts)}"


def create_plan(seed: int, boot_count: int, releases: Sequence[str]) -> list[Boot]:
    """Return `boot_count` boots for `seed`, the first of them on `releases`.

    The first boot adds the bus, and the first of the code under test a radio meter. In
    the last, the statistics settle. Earlier releases get only what they handle
    correctly: a quick start after a short downtime, a clean stop, and some events.
    """
    random = Random(seed)
    events, downtimes = (
        _iter_shuffled(random, EVENTS),
        _iter_shuffled(random, _DOWNTIMES),
    )
    start_seconds, kills = (
        _iter_shuffled(random, _START_SECONDS),
        _iter_shuffled(random, (True, False)),
    )
    earlier_events = _iter_shuffled(random, EVENTS_OF_ALL_RELEASES)
    midnight_offsets = _iter_shuffled(random, _MIDNIGHT_OFFSETS)
    faults = _iter_shuffled(random, (None, *DatabaseFault))
    boots, start, fault = [], _START_TIMESTAMP, None
    for index in range(boot_count - 1):
        release = releases[index] if index < len(releases) else None
        running = start + (0 if release else next(start_seconds))
        initial_event = None if index else ADD_IDLE_BUS if release else ADD_BUS
        boot_events = (
            islice(earlier_events, _EVENTS_PER_EARLIER_BOOT)
            if release
            else (*islice(events, _EVENTS_PER_BOOT), ENTER_READINGS)
        )
        steps = _schedule_steps(random, running, initial_event, boot_events)
        if index == len(releases):
            steps.insert(0, Step(running + 1, ADD_RADIO_METER, 0))
        end = _get_completion_time(steps) + random.randrange(5, 5 * MINUTE)
        if _COMPILE_DELAY <= end % (5 * MINUTE) < _COMPILE_DELAY + 3:
            # One run would have the newest statistics already, and the other not.
            end += 3
        is_killed = not release and next(kills)
        boots.append(Boot(start, running, end, is_killed, steps, release, fault))
        fault = None if release else next(faults)
        downtime = MINUTE if index + 1 < len(releases) else next(downtimes)
        start = end + round(downtime * random.uniform(1, 1.1))
        if downtime > DAY:
            start = get_end_of_day(get_date(start)) + round(next(midnight_offsets))
    running = start + _START_SECONDS[1]
    final_steps = [
        Step(running + MINUTE, event, 0)
        for event in (UNDO_POWER_EXPLANATIONS, BACKDATE_MAIN_METERS, BACKDATE_ROLE)
    ]
    # A correction pauses the statistics for five minutes.
    end = (
        (_get_completion_time(final_steps) + 11 * MINUTE) // HOUR + 1
    ) * HOUR + MINUTE
    return [*boots, Boot(start, running, end, False, final_steps, None, fault)]


def _schedule_steps(
    random: Random, running: float, initial_event: Event | None, events: Iterable[Event]
) -> list[Step]:
    steps = [Step(running + MINUTE, initial_event, 0)] if initial_event else []
    first = running + (initial_event.max_duration if initial_event else 1)
    for event in events:
        timestamp = first + random.randrange(15 * MINUTE)
        if initial_event and event.needs_statistics:
            timestamp = max(
                timestamp, first + FIRST_STATISTICS_DELAY + SLOW_BACKUP_SECONDS
            )
        steps.append(Step(timestamp, event, random.random()))
    return sorted(steps, key=lambda step: step.timestamp)


def _get_completion_time(steps: Sequence[Step]) -> float:
    """Return the timestamp by which all `steps` have finished."""
    serialized_end = 0.0
    for step in steps:
        if step.event.is_serialized:
            serialized_end = (
                max(serialized_end, step.timestamp) + step.event.max_duration
            )
    return max(
        serialized_end, *(step.timestamp + step.event.max_duration for step in steps)
    )


def _iter_shuffled[T](random: Random, items: Sequence[T]) -> Iterator[T]:
    """Yield permutations of `items` forever, so that a short plan has each item."""
    while True:
        yield from random.sample(items, len(items))
