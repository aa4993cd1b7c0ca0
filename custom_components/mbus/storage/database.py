"""Transactions on the journal's file, its migration, and its repair. All block.

Every transaction opens the file anew. So a file that was damaged, deleted or replaced
with an old copy is noticed at any time, and completed from the snapshot.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from enum import Enum, auto
import logging
from pathlib import Path
import sqlite3
from typing import NamedTuple

from homeassistant.util import dt as dt_util

from ..core.meter_state import MeterState
from ..history.assignments import Assignments
from ..history.events import JournalEvent
from .journal_writer import write_events
from .meter_tables import write_assignments, write_meters
from .migrations.journal_1 import migrate_journal
from .migrations.stores import LegacyStores
from .schema import SCHEMA_VERSION, DamagedJournalError, JournalError, check_integrity
from .snapshot import (
    Revision,
    open_snapshot,
    read_revision,
    restore_snapshot,
    write_snapshot,
)

_LOGGER = logging.getLogger(__name__)

_SELECT_NEWEST_READING = "SELECT coalesce(max(at), 0) FROM readings"
# Statistics from before a meter's first reading were imported, and are no readings.
_INSERT_GAPS = f"""
INSERT INTO gaps SELECT unique_id, max(min(first_at) - 1, ({_SELECT_NEWEST_READING}))
FROM registers JOIN ends ON register = id GROUP BY unique_id
ON CONFLICT DO UPDATE SET since = min(since, excluded.since)
"""

type Query[T] = Callable[[sqlite3.Connection], T]


class Target(Enum):
    """Which files a transaction changes."""

    NONE = auto()
    SNAPSHOT = auto()
    """For a backup, which must not copy the journal in the middle of a write."""
    JOURNAL = auto()
    """The snapshot too, if it is out of date."""


@dataclass(frozen=True, slots=True)
class Batch:
    """The changes that the journal lacks."""

    events: Sequence[JournalEvent] = ()
    meters: Sequence[MeterState] = ()
    assignments: Mapping[str, Assignments] = field(default_factory=dict)
    needs_snapshot: bool = False


class _Fingerprint(NamedTuple):
    revision: Revision
    newest_reading: int


def _read_fingerprint(db: sqlite3.Connection) -> _Fingerprint:
    (newest_reading,) = db.execute(_SELECT_NEWEST_READING).fetchone()
    return _Fingerprint(read_revision(db), newest_reading)


@contextmanager
def _open_transaction(path: Path | str, target: Target) -> Iterator[sqlite3.Connection]:
    """Begin a transaction on `path`, and raise every failure as a `JournalError`.

    A ValueError or an SQL error can come from our code as well as from the file, so the
    file is checked to tell which.
    """
    try:
        with closing(sqlite3.connect(path, autocommit=True)) as db:
            if target is not Target.JOURNAL:
                db.executescript("PRAGMA journal_mode = MEMORY; PRAGMA cache_spill = 0")
            db.executescript("PRAGMA page_size = 1024; BEGIN")
            try:
                yield db
            except Exception as error:
                if _get_error_code(error) == sqlite3.SQLITE_ERROR:
                    check_integrity(db)
                raise
    except JournalError:
        raise
    except Exception as error:
        is_damage = _get_error_code(error) in (
            sqlite3.SQLITE_CORRUPT,
            sqlite3.SQLITE_NOTADB,
        )
        error_type = DamagedJournalError if is_damage else JournalError
        raise error_type(f"{type(error).__name__}: {error}") from error


def _get_error_code(error: Exception) -> int:
    """Return SQLite's primary code, or its generic one if the cause is not known."""
    is_known = isinstance(error, JournalError | OSError)
    default = sqlite3.SQLITE_IOERR if is_known else sqlite3.SQLITE_ERROR
    return getattr(error, "sqlite_errorcode", default) & 0xFF


class Database:
    """The journal's file and its snapshot. One thread may use it at a time.

    `report_damage` gets the new name of a damaged file. `report_gaps` is called after a
    commit that has found readings to be missing.
    """

    def __init__(
        self,
        path: Path,
        report_damage: Callable[[str], object],
        report_gaps: Callable[[], object],
    ) -> None:
        self.path, self._snapshot_path = path, path.with_suffix(".snapshot.gz")
        self._report_damage, self._report_gaps = report_damage, report_gaps
        self.legacy_stores = LegacyStores()
        self._fingerprint: _Fingerprint | None = None
        """The file's at the last commit."""
        self._snapshot_revision: Revision | None = None
        self._is_new_file = False

    def run[T](self, batch: Batch, query: Query[T], target: Target) -> T:
        """Apply `batch`, and return the result of `query`. Replace a damaged file."""
        try:
            try:
                return self._run(batch, query, target)
            except DamagedJournalError as error:
                self._rename_damaged_file(error)
            return self._run(batch, query, target)
        except OSError as error:
            raise JournalError(error) from error

    def run_without_file[T](self, query: Query[T]) -> T:
        """Return the result of `query` from the snapshot or the legacy stores alone."""
        with _open_transaction(":memory:", Target.NONE) as db:
            self._prepare(db)
            return query(db)

    def _run[T](self, batch: Batch, query: Query[T], target: Target) -> T:
        if not self.path.exists():
            self.path.parent.mkdir(exist_ok=True)
            self._is_new_file = True
        # Without a snapshot, an empty file is from an interrupted first transaction.
        elif self._snapshot_path.exists() and not (
            self._is_new_file or self.path.stat().st_size
        ):
            raise DamagedJournalError("the file has 0 bytes")
        with _open_transaction(self.path, target) as db:
            has_gaps = self._prepare(db)
            self._write_batch(db, batch)
            result = query(db)
            if target is Target.JOURNAL:
                fingerprint = _read_fingerprint(db)
                db.execute("COMMIT")
                self._fingerprint, self._is_new_file = fingerprint, False
                self._finish_commit(db, has_gaps=has_gaps)
            elif target is Target.SNAPSHOT:
                self._update_snapshot(db)
            return result

    def _prepare(self, db: sqlite3.Connection) -> bool:
        """Migrate `db`, and return whether it is older than it should be."""
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version != SCHEMA_VERSION:
            migrate_journal(db, version, self.legacy_stores)
        if (fingerprint := _read_fingerprint(db)) == self._fingerprint:
            return False
        is_outdated = self._fingerprint is not None
        with open_snapshot(self._snapshot_path) as snapshot:
            revision = read_revision(snapshot) if snapshot else None
            self._snapshot_revision = revision
            if snapshot and revision and revision.is_newer_than(fingerprint.revision):
                restore_snapshot(snapshot, db)
                is_outdated = True
        if is_outdated:
            db.execute(_INSERT_GAPS)
        return is_outdated

    def _write_batch(self, db: sqlite3.Connection, batch: Batch) -> None:
        changes = (
            write_events(db, batch.events),
            write_meters(db, batch.meters),
            write_assignments(db, batch.assignments),
        )
        if batch.needs_snapshot or any(changes):
            # During a backup, the snapshot gets ahead of the journal.
            minimum = self._snapshot_revision.number if self._snapshot_revision else 0
            db.execute("UPDATE revision SET number = max(number, ?) + 1", (minimum,))

    def _finish_commit(self, db: sqlite3.Connection, *, has_gaps: bool) -> None:
        if has_gaps:
            self._report_gaps()
        try:
            self._update_snapshot(db)
            self.legacy_stores.rename_files()
            self.legacy_stores = LegacyStores()
        except (OSError, sqlite3.Error) as error:
            # The next commit tries again.
            _LOGGER.warning("Cannot write beside the journal %s: %s", self.path, error)

    def _update_snapshot(self, db: sqlite3.Connection) -> None:
        if (revision := read_revision(db)) != self._snapshot_revision:
            write_snapshot(db, self._snapshot_path)
            self._snapshot_revision = revision

    def _rename_damaged_file(self, error: DamagedJournalError) -> None:
        name = f"{self.path.name}.kept.{dt_util.utcnow():%Y%m%dT%H%M%S}"
        for suffix in ("", "-journal"):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(self.path.with_name(name + suffix))
        _LOGGER.warning("The journal is damaged, and is kept as %s: %s", name, error)
        self._report_damage(name)
