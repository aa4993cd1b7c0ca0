"""A journal in memory, for tests of one meter without Home Assistant."""

from contextlib import closing, contextmanager
import sqlite3

from custom_components.mbus.storage.journal_writer import write_events
from custom_components.mbus.storage.meter_tables import (
    needs_checkpoint,
    read_meters,
    write_meters,
)
from custom_components.mbus.storage.schema import create_tables


class MemoryJournal:
    """Collects a meter's changes as `JournalFile` does, and replays them on demand."""

    def __init__(self, batches=()):
        self.batches = list(batches)
        """Each write's events, and its state if that needed a checkpoint."""
        self._state, self._events, self._is_changed = None, [], False

    def add(self, state, events=(), *, is_urgent=False):
        old, self._state = self._state, state
        self._events += events
        self._is_changed |= is_urgent or old is None or needs_checkpoint(old, state)

    def write(self):
        self.batches.append((self._events, self._state if self._is_changed else None))
        self._events, self._is_changed = [], False

    @contextmanager
    def open(self):
        """Yield a database with the written batches."""
        last_checkpoint = max(
            (index for index, (_, state) in enumerate(self.batches) if state),
            default=None,
        )
        with closing(sqlite3.connect(":memory:")) as db:
            create_tables(db)
            for index, (events, state) in enumerate(self.batches):
                write_events(db, events)
                if index == last_checkpoint:
                    write_meters(db, [state])
            yield db

    def read_meter(self):
        """Return the state that a start would load, or None."""
        with self.open() as db:
            return next(iter(read_meters(db).values()), None)
