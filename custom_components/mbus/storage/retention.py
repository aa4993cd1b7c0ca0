"""Downsamples old readings, and a backlog that cannot be written. All block."""

from collections.abc import Sequence
from datetime import datetime, time, timedelta, tzinfo
import sqlite3

from ..history.events import (
    JournalEvent,
    SampleEvent,
    StoredValuesEvent,
)
from .schema import (
    WRITE_INTERVAL,
    to_milliseconds,
)

_QUARTER_HOUR, _HOUR, _DAY = 900, 3600, 86400
_MAX_DAY_SECONDS = 25 * _HOUR
# By age in days: the seconds of which only the last reading is kept, for electricity's
# billed totals and for other registers.
_RETENTION_RESOLUTIONS = {
    10: (_QUARTER_HOUR, _HOUR),
    100: (_QUARTER_HOUR, _MAX_DAY_SECONDS),
    3 * 366: (_MAX_DAY_SECONDS, _MAX_DAY_SECONDS),
}
# The day's first reading is kept too, if it is the nearest to the midnight before it.
_DOWNSAMPLE = """
DELETE FROM readings WHERE at > :start AND at <= :end AND at IS NOT run
AND (at, register) NOT IN (
    SELECT max(at), register FROM readings WHERE at > :start AND at <= :end
    GROUP BY register, run, (at - :start - 1) / iif(
        register IN (SELECT id FROM registers JOIN billed USING (unique_id, key)),
        :billed_span, :other_span
    )
    UNION ALL SELECT at, register FROM (
        SELECT min(at) AS at, register, run FROM readings
        WHERE at > :start AND at <= :end GROUP BY register, run
    ) AS first WHERE NOT EXISTS (
        SELECT 1 FROM readings WHERE at BETWEEN 2 * :start - first.at AND :start
        AND register = first.register AND run IS first.run
    )
)
"""


def apply_retention(db: sqlite3.Connection, now: float, time_zone: tzinfo) -> None:
    """Downsample the days in `time_zone` that have newly passed an age limit."""
    for days, resolutions in _RETENTION_RESOLUTIONS.items():
        if (
            cutoff := _get_retention_cutoff(
                db, to_milliseconds(now), to_milliseconds(days * _DAY)
            )
        ) <= 0:
            continue
        limit = _get_midnight_before(cutoff, time_zone)
        row = db.execute("SELECT until FROM thinned WHERE days = ?", (days,)).fetchone()
        if row and row[0] >= limit:
            continue
        end = row[0] if row else 0
        billed_span, other_span = map(to_milliseconds, resolutions)
        parameters = {"billed_span": billed_span, "other_span": other_span}
        next_reading_query = "SELECT min(at) FROM readings WHERE at > ? AND at <= ?"
        while timestamp := db.execute(next_reading_query, (end, limit)).fetchone()[0]:
            start, end = (
                _get_midnight_before(timestamp, time_zone, days=n) for n in (0, 1)
            )
            db.execute(_DOWNSAMPLE, parameters | {"start": start, "end": end})
        db.execute("INSERT OR REPLACE INTO thinned VALUES (?, ?)", (days, limit))


def _get_retention_cutoff(db: sqlite3.Connection, now: int, age: int) -> int:
    """Return `now - age`, not counting the clock's gaps, since any may be false."""
    cutoff = now - age
    for start, end in db.execute(
        "SELECT start, end FROM clock_gaps WHERE end IS NOT NULL ORDER BY end DESC"
    ):
        if end > cutoff:
            cutoff -= end - start
    return cutoff


def _get_midnight_before(timestamp: int, time_zone: tzinfo, days: int = 0) -> int:
    """Return the start of the day of `timestamp`, plus `days`, in milliseconds.

    A reading at midnight belongs to the day that ends then.
    """
    day = datetime.fromtimestamp((timestamp - 1) / 1000, time_zone).date() + timedelta(
        days=days
    )
    return to_milliseconds(datetime.combine(day, time(), time_zone).timestamp())


def compress_backlog(
    events: Sequence[JournalEvent], max_count: int
) -> list[JournalEvent]:
    """Return `events` without superseded samples, reduced to `max_count`.

    The resolution is reduced first, and then the oldest samples are dropped. Other
    events are kept.
    """
    for period in (WRITE_INTERVAL, _QUARTER_HOUR, _HOUR):
        events = _drop_superseded_samples(events, period)
        if len(events) <= max_count:
            return events
    excess = len(events) - max_count
    return [
        event
        for index, event in enumerate(events)
        if index >= excess or not isinstance(event, SampleEvent)
    ]


def _drop_superseded_samples(
    events: Sequence[JournalEvent], period: int
) -> list[JournalEvent]:
    """Return `events` with the first sample per series and the last per `period`."""
    kept_events: list[JournalEvent] = []
    previous: dict[object, tuple[int, int | None]] = {}
    for event in events:
        if isinstance(event, SampleEvent):
            series = event.register, event.scaling, event.candidate_start, event.ratio
            slot = (to_milliseconds(event.sample.timestamp) - 1) // to_milliseconds(
                period
            )
            index, previous_slot = previous.get(series, (0, None))
            if slot == previous_slot:
                kept_events[index] = event
                continue
            previous[series] = len(kept_events), slot if series in previous else None
        elif not isinstance(event, StoredValuesEvent):
            # It may refer to the samples before it, so no later one can replace those.
            previous.clear()
        kept_events.append(event)
    return kept_events
