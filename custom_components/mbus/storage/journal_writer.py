"""Applies events to the journal's tables. All functions block.

The readings are sorted by time first, so that a write touches only the file's last
pages. That keeps what 250 meters write in a day to a few megabytes.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import groupby
import sqlite3

from ..history.events import (
    UNCONFIRMED_METER,
    BackfillCompletedEvent,
    CandidateResolvedEvent,
    ClockCorrection,
    ClockState,
    EnteredReadingEvent,
    GapFoundEvent,
    JournalEvent,
    MeterErasedEvent,
    RegisterKey,
    RegisterScaling,
    SampleEvent,
    SamplesInvalidatedEvent,
    StoredValuesEvent,
    UniqueIdRestoredEvent,
)
from ..mbuslib import get_unit_factor
from .clock_tables import apply_clock_correction, write_clock_state
from .schema import (
    METER_TABLES,
    WRITE_INTERVAL,
    to_milliseconds,
    update_endpoints,
)

_SNAPSHOT_EVENTS = (
    StoredValuesEvent,
    EnteredReadingEvent,
    UniqueIdRestoredEvent,
    MeterErasedEvent,
)
_INSERT_REGISTER = """
INSERT INTO registers (unique_id, meter, key, sent_in) VALUES (?, ?, ?, ?)
"""
_UPDATE_SCALING = """
UPDATE registers
SET (factor, unit, wraps_at, sensor_unit) = (?1, ?2, coalesce(?3, wraps_at), ?4)
WHERE id = ?5
AND (factor, unit, wraps_at, sensor_unit) IS NOT (?1, ?2, coalesce(?3, wraps_at), ?4)
"""


def write_events(db: sqlite3.Connection, events: Iterable[JournalEvent]) -> bool:
    """Apply `events` in order; return whether more than polled readings changed."""
    registers, is_changed = _RegisterTable(db), False
    for is_sample, group in groupby(
        events, lambda event: isinstance(event, SampleEvent)
    ):
        if is_sample:
            _insert_samples(
                db,
                registers,
                [event for event in group if isinstance(event, SampleEvent)],
            )
            continue
        for event in group:
            change_count = db.total_changes
            _apply_event(db, registers, event)
            if isinstance(event, _SNAPSHOT_EVENTS):
                is_changed |= db.total_changes > change_count
            if isinstance(event, UniqueIdRestoredEvent | MeterErasedEvent):
                registers = _RegisterTable(db)
    return is_changed


def _apply_event(
    db: sqlite3.Connection, registers: _RegisterTable, event: JournalEvent
) -> None:
    match event:
        case CandidateResolvedEvent():
            for register in registers.find_ids(event.register):
                _resolve_candidate(db, register, event)
        case SamplesInvalidatedEvent():
            for register in registers.find_ids(event.register):
                _delete_invalid_samples(db, register, event)
        case StoredValuesEvent():
            _upsert_stored_values(
                db, registers.get_or_create_id(event.register, event.scaling), event
            )
        case EnteredReadingEvent(register_key, scaling, day, (value, timestamp)):
            row = (
                registers.get_or_create_id(register_key, scaling),
                str(day),
                to_milliseconds(timestamp),
                f"{value:f}",
            )
            db.execute("REPLACE INTO entered VALUES (?, ?, ?, ?)", row)
        case UniqueIdRestoredEvent(unique_id, old_unique_id):
            rename_query = "UPDATE registers SET unique_id = ? WHERE unique_id = ?"
            db.execute(rename_query, (old_unique_id, unique_id))
        case MeterErasedEvent(unique_id):
            _erase_meter(db, unique_id)
        case GapFoundEvent(unique_id, since):
            db.execute(
                "INSERT INTO gaps VALUES (?1, ?2)"
                " ON CONFLICT DO UPDATE SET since = min(since, ?2)",
                (unique_id, to_milliseconds(since)),
            )
        case BackfillCompletedEvent(unique_id):
            db.execute("DELETE FROM gaps WHERE unique_id = ?", (unique_id,))
        case ClockCorrection():
            apply_clock_correction(db, event)
        case ClockState():
            write_clock_state(db, event)


class _RegisterTable:
    """Finds and creates rows of `registers`, and keeps their scaling current."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._current: dict[tuple[RegisterKey, RegisterScaling], int] = {}
        self._rows = defaultdict[RegisterKey, dict[int, str]](dict)
        query = "SELECT id, sent_in, unique_id, meter, key FROM registers"
        for register_id, transmitted_unit, *name in db.execute(query):
            self._rows[RegisterKey(*name)][register_id] = transmitted_unit

    def find_ids(self, register_key: RegisterKey) -> list[int]:
        return list(self._rows[register_key])

    def get_or_create_id(
        self, register_key: RegisterKey, scaling: RegisterScaling
    ) -> int:
        if (register_key, scaling) not in self._current:
            self._current = {
                k: n for k, n in self._current.items() if k[0] != register_key
            }
            self._current[register_key, scaling] = self._upsert_register(
                register_key, scaling
            )
        return self._current[register_key, scaling]

    def _upsert_register(
        self, register_key: RegisterKey, scaling: RegisterScaling
    ) -> int:
        db, rows = self._db, self._rows[register_key]
        if scaling.transmitted_unit not in rows.values():
            new = db.execute(
                _INSERT_REGISTER, (*register_key, scaling.transmitted_unit)
            )
            rows[new.lastrowid or 0] = scaling.transmitted_unit
        register_ids = [
            n
            for n, transmitted_unit in rows.items()
            if transmitted_unit == scaling.transmitted_unit
        ]
        moduli_text = (
            " ".join(f"{modulus:f}" for modulus in scaling.rollover_moduli) or None
        )
        fields = f"{scaling.factor:f}", scaling.unit, moduli_text, scaling.sensor_unit
        db.executemany(
            _UPDATE_SCALING, [(*fields, register_id) for register_id in register_ids]
        )
        return register_ids[0]


def _insert_samples(
    db: sqlite3.Connection, registers: _RegisterTable, events: list[SampleEvent]
) -> None:
    """Insert the last of `events` per five minutes, and each candidate's first.

    A possible successor's samples are all kept, since its count begins at the first.
    """
    rows, accepted = {}, []
    for event in events:
        register, timestamp = (
            registers.get_or_create_id(event.register, event.scaling),
            to_milliseconds(event.sample.timestamp),
        )
        candidate_start = (
            None
            if event.candidate_start is None
            else to_milliseconds(event.candidate_start)
        )
        ratio = None if event.ratio == 1 else f"{event.ratio:f}"
        value = f"{event.sample.value:f}"
        period = (
            timestamp
            if candidate_start in (timestamp, UNCONFIRMED_METER)
            else (timestamp - 1) // to_milliseconds(WRITE_INTERVAL)
        )
        rows[register, candidate_start, ratio, period] = (
            timestamp,
            register,
            value,
            ratio,
            candidate_start,
        )
        accepted += [(timestamp, register, value)] if candidate_start is None else []
    db.executemany(
        "INSERT OR REPLACE INTO readings VALUES (?, ?, ?, ?, ?)", rows.values()
    )
    update_endpoints(db, accepted)
    billed = {
        sample_event.register[::2]
        for sample_event in events
        if sample_event.is_billed_electricity
    }
    db.executemany("INSERT OR IGNORE INTO billed VALUES (?, ?)", billed)
    # A possible successor repeats its first sample, which must not cause a rescan.
    timestamps = (row[0] for row in rows.values() if row[4] != UNCONFIRMED_METER)
    oldest = min(timestamps, default=None)
    db.execute("UPDATE thinned SET until = ?1 - 1 WHERE until >= ?1", (oldest,))


def _resolve_candidate(
    db: sqlite3.Connection, register: int, event: CandidateResolvedEvent
) -> None:
    where, parameters = (
        "WHERE register = ? AND run = ?",
        (register, to_milliseconds(event.candidate_start)),
    )
    if event.is_accepted:
        accept_query = f"UPDATE readings SET run = NULL {where} RETURNING at, value"
        rows = db.execute(accept_query, parameters).fetchall()
        update_endpoints(
            db,
            [(timestamp, register, value) for timestamp, value in rows],
        )
    else:
        db.execute(f"DELETE FROM readings {where}", parameters)


def _delete_invalid_samples(
    db: sqlite3.Connection, register: int, event: SamplesInvalidatedEvent
) -> None:
    since, until = to_milliseconds(event.since), to_milliseconds(event.until)
    unit_query = "SELECT sensor_unit, unit FROM registers WHERE id = ?"
    unit_factor = get_unit_factor(*db.execute(unit_query, (register,)).fetchone())
    threshold = (
        -1
        if event.threshold is None
        else float(round(event.threshold * unit_factor, 6))
    )
    db.execute(
        "DELETE FROM readings WHERE at > ? AND at < ? AND register = ? AND run IS NULL"
        " AND abs(value) > ?",
        (since, until, register, threshold),
    )
    db.execute(
        "UPDATE ends SET first_at = at, first_value = value FROM ("
        " SELECT at, value FROM readings WHERE register = ?1 AND run IS NULL"
        " ORDER BY at LIMIT 1) WHERE register = ?1 AND first_at > ?2"
        " AND first_at < ?3 AND abs(first_value) > ?4",
        (register, since, until, threshold),
    )
    endpoints = db.execute(
        "DELETE FROM ends WHERE register = ? AND last_at > ? AND last_at < ?"
        " RETURNING first_at, register, first_value",
        (register, since, until),
    ).fetchall()
    if endpoints:
        newest = db.execute(
            "SELECT at, register, value FROM readings"
            " WHERE register = ? AND run IS NULL ORDER BY at DESC LIMIT 1",
            (register,),
        )
        update_endpoints(db, [*(row for row in endpoints if row[0] <= since), *newest])


def _erase_meter(db: sqlite3.Connection, unique_id: str) -> None:
    registers = "SELECT id FROM registers WHERE unique_id = ?"
    for table in ("readings", "undated", "ends", "stored", "entered"):
        db.execute(f"DELETE FROM {table} WHERE register IN ({registers})", (unique_id,))
    for table in ("registers", *METER_TABLES):
        db.execute(f"DELETE FROM {table} WHERE unique_id = ?", (unique_id,))


def _upsert_stored_values(
    db: sqlite3.Connection, register: int, event: StoredValuesEvent
) -> None:
    db.executemany(
        "INSERT INTO stored VALUES (?1, ?2, ?3)"
        " ON CONFLICT DO UPDATE SET value = ?3 WHERE value != ?3",
        [
            (register, str(timestamp), f"{value:f}")
            for timestamp, value in event.values.items()
        ],
    )
    if event.due_date:
        db.execute(
            "UPDATE registers SET due_date = ?1 WHERE id = ?2 AND due_date IS NOT ?1",
            (str(event.due_date), register),
        )
