"""The journal of one meter in memory, written when `JournalFile` would write it.

Batches are collected, and only executed when the database is read or copied.
"""

from contextlib import closing
from functools import cache
from itertools import pairwise
import sqlite3
from typing import NamedTuple

from custom_components.mbus.storage.journal_writer import write_events
from custom_components.mbus.storage.meter_tables import (
    needs_checkpoint,
    read_meters,
    write_meters,
)
from custom_components.mbus.storage.schema import WRITE_INTERVAL, create_tables
from custom_components.mbus.storage.snapshot import restore_snapshot


class _Batch(NamedTuple):
    events: list
    states: list
    """The state before the batch, and after each result in it."""
    has_snapshot: bool


@cache
def _get_empty_file():
    with closing(sqlite3.connect(":memory:", autocommit=True)) as db:
        db.execute("PRAGMA page_size = 1024")
        create_tables(db)
        return db.serialize()


def _open_file(content):
    db = sqlite3.connect(":memory:", autocommit=True)
    db.deserialize(content or _get_empty_file())
    return db


class JournalModel:
    def __init__(self, state):
        self._db, self._snapshot = _open_file(None), None
        self._batches, self._events, self._states = [], [], [state]
        self._period = None

    def __del__(self):
        self._db.close()

    def add_result(self, state, effects, now):
        """Queue `state` and `effects`, after the write that was due before `now`."""
        period, self._period = self._period, now // WRITE_INTERVAL
        if period != self._period:
            self.write()
        self._events += effects.events
        self._states.append(state)
        if effects.is_critical:
            self.write(has_snapshot=True)

    def write(self, *, has_snapshot=False):
        old, new = self._states[0], self._states[-1]
        has_snapshot |= old.catalog is not new.catalog or old.settings != new.settings
        self._batches.append(_Batch(self._events, self._states, has_snapshot))
        self._events, self._states = [], [new]

    def get_database(self):
        """Return the database with all that was written so far."""
        batches, self._batches = self._batches, []
        indexes = [index for index, batch in enumerate(batches) if batch.has_snapshot]
        if end := max(indexes, default=-1) + 1:
            self._execute(batches[:end], has_checkpoint=True)
            self._snapshot = self._db.serialize()
        del batches[:end]
        for end in range(len(batches), 0, -1):
            if any(
                needs_checkpoint(*pair) for pair in pairwise(batches[end - 1].states)
            ):
                self._execute(batches[:end], has_checkpoint=True)
                del batches[:end]
                break
        self._execute(batches, has_checkpoint=False)
        return self._db

    def _execute(self, batches, *, has_checkpoint):
        if batches:
            self._db.execute("BEGIN")
            write_events(self._db, [e for batch in batches for e in batch.events])
            write_meters(self._db, batches[-1].states[-1:] * has_checkpoint)
            self._db.execute("COMMIT")

    def replace_file(self, content):
        """Replace the file with `content` or an empty one, and apply the snapshot."""
        self.get_database().close()
        self._db = _open_file(content)
        with closing(_open_file(self._snapshot)) as snapshot:
            restore_snapshot(snapshot, self._db)

    def load_state(self):
        """Return the meter in the file, or None; discard what was not written."""
        state = read_meters(self.get_database()).get("m")
        self._events, self._states = [], [state or self._states[0]]
        return state
