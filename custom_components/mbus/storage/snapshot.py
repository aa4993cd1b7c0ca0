"""The snapshot: a compressed copy of all tables but the polled readings.

It is an SQLite file inside gzip, whose CRC reveals any damage. All functions block.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager
import gzip
import logging
import os
from pathlib import Path
import sqlite3
from typing import NamedTuple
import zlib

from .schema import METER_TABLES, SCHEMA_VERSION, create_tables

_LOGGER = logging.getLogger(__name__)

_TABLES = (*METER_TABLES, "registers", "ends", "stored", "entered", "revision")
_SELECT_REGISTERS = "SELECT id, meter, key, sent_in FROM registers"


class Revision(NamedTuple):
    """Identifies the content of the snapshot's tables."""

    origin: int
    """A random number, chosen when the journal was created."""
    number: int
    """Increases with each change to anything but polled readings."""

    def is_newer_than(self, other: Revision) -> bool:
        """Return whether this continues `other`, or `other` has no meters yet."""
        return self.number > other.number and (
            self.origin == other.origin or not other.number
        )


def read_revision(db: sqlite3.Connection) -> Revision:
    """Return the revision of the journal or snapshot `db`."""
    return Revision(*db.execute("SELECT origin, number FROM revision").fetchone())


def _copy_tables(source: sqlite3.Connection, target: sqlite3.Connection) -> None:
    for table in _TABLES:
        target.execute(f"DELETE FROM {table}")
        rows = source.execute(f"SELECT * FROM {table}")
        placeholders = ",".join("?" * len(rows.description))
        target.executemany(f"INSERT INTO {table} VALUES ({placeholders})", rows)


def write_snapshot(db: sqlite3.Connection, path: Path) -> None:
    """Replace the file `path` atomically with a snapshot of `db`."""
    with closing(sqlite3.connect(":memory:")) as snapshot:
        create_tables(snapshot)
        _copy_tables(db, snapshot)
        snapshot.commit()
        content = gzip.compress(snapshot.serialize(), 3)
    temporary_path = Path(f"{path}.new")
    with temporary_path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file)
    temporary_path.replace(path)


@contextmanager
def open_snapshot(path: Path) -> Iterator[sqlite3.Connection | None]:
    """Yield the snapshot in the file `path`, or None if it is missing or unusable."""
    with closing(sqlite3.connect(":memory:")) as snapshot:
        version = None
        try:
            snapshot.deserialize(gzip.decompress(path.read_bytes()) or b"empty")
            (version,) = snapshot.execute("PRAGMA user_version").fetchone()
        except FileNotFoundError:
            pass
        except (OSError, EOFError, zlib.error, sqlite3.Error) as error:
            _LOGGER.warning("Cannot read the snapshot %s: %r", path, error)
        yield snapshot if version == SCHEMA_VERSION else None


def restore_snapshot(snapshot: sqlite3.Connection, db: sqlite3.Connection) -> None:
    """Replace the tables of `db` that `snapshot` has."""
    # An erased register's ID may have been given to another since.
    erased = {*db.execute(_SELECT_REGISTERS)} - {*snapshot.execute(_SELECT_REGISTERS)}
    register_ids = ",".join(str(register[0]) for register in erased)
    for table in ("readings", "undated") if erased else ():
        db.execute(f"DELETE FROM {table} WHERE register IN ({register_ids})")
    _copy_tables(snapshot, db)
