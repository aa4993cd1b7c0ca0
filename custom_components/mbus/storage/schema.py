"""The journal's tables and integrity check; see docs/contributing/journal.md."""

from collections.abc import Iterable
from contextlib import closing
from datetime import datetime
from decimal import Decimal
import sqlite3

SCHEMA_VERSION = 2
WRITE_INTERVAL = 300
# A journal of version 1 has some of these tables already.
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS registers (
    id INTEGER PRIMARY KEY, unique_id TEXT NOT NULL, meter TEXT NOT NULL,
    key TEXT NOT NULL, sent_in TEXT NOT NULL, factor TEXT, unit TEXT, wraps_at TEXT,
    sensor_unit TEXT, due_date TEXT
);
CREATE TABLE IF NOT EXISTS readings (
    at INTEGER, register INTEGER, value TEXT NOT NULL, ratio TEXT, run INTEGER,
    PRIMARY KEY (at, register)
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS held ON readings (register, run) WHERE run IS NOT NULL;
CREATE TABLE IF NOT EXISTS ends (
    register INTEGER PRIMARY KEY,
    first_at INTEGER, first_value TEXT, last_at INTEGER, last_value TEXT
);
CREATE TABLE IF NOT EXISTS stored (
    register INTEGER, at TEXT, value TEXT NOT NULL, PRIMARY KEY (register, at)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS entered (
    register INTEGER, day TEXT, at INTEGER NOT NULL, value TEXT NOT NULL,
    PRIMARY KEY (register, day)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS thinned (days INTEGER PRIMARY KEY, until INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS billed (
    unique_id TEXT, key TEXT, PRIMARY KEY (unique_id, key)
) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS clock_gaps (start INTEGER NOT NULL, end INTEGER);
CREATE TABLE IF NOT EXISTS undated (
    at INTEGER, register INTEGER, value TEXT NOT NULL, ratio TEXT, run INTEGER,
    correction INTEGER, step INTEGER
);
CREATE TABLE meters (
    unique_id TEXT PRIMARY KEY, name TEXT NOT NULL, entry_id TEXT NOT NULL,
    device_id TEXT NOT NULL, removed_at REAL, state TEXT NOT NULL, catalog TEXT NOT NULL
);
CREATE TABLE checkpoints (
    unique_id TEXT PRIMARY KEY, readings_until INTEGER NOT NULL,
    checksum INTEGER NOT NULL, status TEXT NOT NULL
);
CREATE TABLE totals (
    unique_id TEXT, is_successor INTEGER, key TEXT, peak TEXT NOT NULL,
    baseline TEXT NOT NULL, recent TEXT NOT NULL,
    PRIMARY KEY (unique_id, is_successor, key)
) WITHOUT ROWID;
CREATE TABLE segments (
    unique_id TEXT, is_successor INTEGER, key TEXT, position INTEGER,
    meter TEXT NOT NULL, cause TEXT NOT NULL, first_value TEXT NOT NULL,
    first_time REAL NOT NULL, last_value TEXT NOT NULL, last_time REAL NOT NULL,
    ratio TEXT NOT NULL, gain TEXT NOT NULL, offset TEXT NOT NULL,
    PRIMARY KEY (unique_id, is_successor, key, position)
) WITHOUT ROWID;
CREATE TABLE candidates (
    unique_id TEXT, is_successor INTEGER, key TEXT, position INTEGER,
    status TEXT NOT NULL, data TEXT NOT NULL,
    PRIMARY KEY (unique_id, is_successor, key, position)
) WITHOUT ROWID;
CREATE TABLE assignments (
    unique_id TEXT, field TEXT, meter TEXT, valid_from REAL, value TEXT NOT NULL,
    label TEXT NOT NULL, PRIMARY KEY (unique_id, field, meter, valid_from)
) WITHOUT ROWID;
CREATE TABLE gaps (unique_id TEXT PRIMARY KEY, since INTEGER NOT NULL) WITHOUT ROWID;
CREATE TABLE revision (origin INTEGER NOT NULL, number INTEGER NOT NULL);
INSERT INTO revision VALUES (random(), 0);
PRAGMA user_version = {SCHEMA_VERSION};
"""
METER_TABLES = (
    *("meters", "checkpoints", "totals", "segments", "candidates", "assignments"),
    *("billed", "gaps"),
)
"""The tables whose rows belong to a configured meter, by `unique_id`."""

_UPSERT_ENDPOINTS = """
INSERT INTO ends VALUES (?2, ?1, ?3, ?1, ?3) ON CONFLICT DO UPDATE SET
    first_value = iif(?1 <= first_at, ?3, first_value), first_at = min(first_at, ?1),
    last_value = iif(?1 >= last_at, ?3, last_value), last_at = max(last_at, ?1)
"""
_DECIMAL_COLUMNS = {
    "registers": ("factor",),
    "readings": ("value", "ratio"),
    "ends": ("first_value", "last_value"),
    "stored": ("value",),
    "entered": ("value",),
}
_LIST_COLUMNS = """
SELECT t.name, c.name FROM sqlite_schema AS t, pragma_table_info(t.name) AS c
"""

type RegisterEndpoint = tuple[int, int, str]
"""A valid reading's time, register and value."""


class JournalError(Exception):
    """The journal cannot be read or written."""


class DamagedJournalError(JournalError):
    """The file is no journal that this release can read."""


def to_milliseconds(timestamp: float) -> int:
    """Return the Unix `timestamp` in milliseconds, as the journal stores it."""
    return round(timestamp * 1000)


def create_tables(db: sqlite3.Connection) -> None:
    """Create the tables, within the transaction of `db` if it has `autocommit`."""
    db.executescript(_SCHEMA)


def update_endpoints(
    db: sqlite3.Connection, endpoints: Iterable[RegisterEndpoint]
) -> None:
    """Update each register's first and last reading from `endpoints`."""
    db.executemany(_UPSERT_ENDPOINTS, endpoints)


def check_structure(db: sqlite3.Connection) -> None:
    """Raise `DamagedJournalError` for a damaged page, or a missing column."""
    if (result := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise DamagedJournalError(result)
    with closing(sqlite3.connect(":memory:")) as template:
        create_tables(template)
        expected = set(template.execute(_LIST_COLUMNS))
    if missing := expected - set(db.execute(_LIST_COLUMNS)):
        raise DamagedJournalError(f"no column {'.'.join(min(missing))}")


def check_integrity(db: sqlite3.Connection) -> None:
    """Check the structure and also parse each value, as SQLite has no checksums."""
    check_structure(db)
    # As bytes, since damaged text need not be UTF-8.
    select = "SELECT CAST({1} AS BLOB) FROM {0} WHERE {1} IS NOT NULL".format
    try:
        for table, columns in _DECIMAL_COLUMNS.items():
            for column in columns:
                for (value,) in db.execute(select(table, column)):
                    Decimal(value.decode())
        for (value,) in db.execute(select("registers", "wraps_at")):
            list(map(Decimal, value.decode().split()))
        for table, column in (("stored", "at"), ("registers", "due_date")):
            for (value,) in db.execute(select(table, column)):
                datetime.fromisoformat(value.decode())
    except (ArithmeticError, ValueError) as error:
        raise DamagedJournalError(f"invalid value {value!r}") from error
