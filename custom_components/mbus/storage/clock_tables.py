"""Stores the state of `JournalClock`, and applies its corrections. All block."""

import sqlite3

from ..history.events import (
    ClockCorrection,
    ClockGap,
    ClockState,
)
from .schema import (
    RegisterEndpoint,
    to_milliseconds,
    update_endpoints,
)

_IS_UNDATED = "(at > :start AND (at <= :undated_until OR at + :step <= :minimum))"
_SHIFT_CANDIDATE_START = "iif(run > :start, max(run + :step, :minimum), run)"


def read_clock_state(db: sqlite3.Connection, now: float) -> tuple[ClockState, float]:
    """Return the stored state, and the newest reading's timestamp or 0."""
    rows = db.execute("SELECT start, end FROM clock_gaps ORDER BY start").fetchall()
    (newest,) = db.execute("SELECT coalesce(max(at), 0) FROM readings").fetchone()
    if not rows and newest > to_milliseconds(now):
        # A file without `clock_gaps` can hold readings from a clock that was ahead.
        rows = db.execute(
            "SELECT (SELECT coalesce(max(at), 0) FROM readings WHERE at <= ?1),"
            " (SELECT min(at) - 1 FROM readings WHERE at > ?1)",
            (to_milliseconds(now),),
        ).fetchall()
    gaps = tuple(ClockGap(start / 1000, end / 1000) for start, end in rows if end)
    since = next((start / 1000 for start, end in rows if end is None), None)
    return ClockState(gaps, since), newest / 1000


def write_clock_state(db: sqlite3.Connection, state: ClockState) -> None:
    """Replace the stored clock state with `state`."""
    rows: list[tuple[int, int | None]] = [
        (to_milliseconds(gap.start), to_milliseconds(gap.end)) for gap in state.gaps
    ]
    if state.provisional_since is not None:
        rows.append((to_milliseconds(state.provisional_since), None))
    db.execute("DELETE FROM clock_gaps")
    db.executemany("INSERT INTO clock_gaps VALUES (?, ?)", rows)


def apply_clock_correction(db: sqlite3.Connection, correction: ClockCorrection) -> None:
    """Shift the readings by `correction`, or move them to the table `undated`."""
    parameters = {
        name: to_milliseconds(getattr(correction, name))
        for name in ("start", "step", "minimum", "undated_until")
    }
    db.execute(
        "INSERT INTO undated SELECT *, iif(:step, max(:minimum, :start + :step), NULL),"
        f" iif(at > :undated_until, :step, NULL) FROM readings WHERE {_IS_UNDATED}",
        parameters,
    )
    undated = f"DELETE FROM readings WHERE {_IS_UNDATED} RETURNING register"
    registers = {register for (register,) in db.execute(undated, parameters)}
    # An UPDATE could collide with a row that it has yet to move.
    readings = db.execute(
        "DELETE FROM readings WHERE at > :start"
        f" RETURNING at + :step, register, value, ratio, {_SHIFT_CANDIDATE_START}",
        parameters,
    ).fetchall()
    endpoints = _remove_endpoints(db, parameters)
    if correction.is_undo:
        # The step is rounded to seconds, so the two corrections can differ by one.
        restored = db.execute(
            "DELETE FROM undated WHERE abs(correction - :start) <= 1000"
            " RETURNING at + coalesce(step + :step, 0), register, value, ratio, run",
            parameters,
        ).fetchall()
        readings += restored
        endpoints += [
            (timestamp, register, value)
            for timestamp, register, value, _, candidate_start in restored
            if candidate_start is None
        ]
    db.executemany("INSERT OR IGNORE INTO readings VALUES (?, ?, ?, ?, ?)", readings)
    update_endpoints(db, endpoints)
    for register in registers:
        _restore_endpoints(db, register, parameters["minimum"])


def _remove_endpoints(
    db: sqlite3.Connection, parameters: dict[str, int]
) -> list[RegisterEndpoint]:
    """Delete the affected rows of `ends`, and return their datable readings."""
    endpoints = db.execute(
        "SELECT at + iif(at > :start, :step, 0), register, value FROM ("
        " SELECT first_at AS at, register, first_value AS value"
        " FROM ends WHERE last_at > :start UNION ALL"
        " SELECT last_at, register, last_value FROM ends WHERE last_at > :start"
        f") WHERE NOT {_IS_UNDATED}",
        parameters,
    ).fetchall()
    db.execute("DELETE FROM ends WHERE last_at > :start", parameters)
    return endpoints


def _restore_endpoints(db: sqlite3.Connection, register: int, minimum: int) -> None:
    """Replace a first or last reading that became undated with the nearest other."""
    select = (
        "SELECT at, register, value FROM readings"
        " WHERE register = ? AND run IS NULL AND at > ? ORDER BY at {} LIMIT 1"
    )
    for order, start in (("ASC", minimum), ("DESC", 0)):
        update_endpoints(
            db, db.execute(select.format(order), (register, start)).fetchall()
        )
