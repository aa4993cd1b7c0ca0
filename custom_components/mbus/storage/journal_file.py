"""The journal: the meters in memory, and the scheduling of their writes."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from enum import StrEnum
from functools import partial
import logging
from pathlib import Path
import sqlite3
import time

from homeassistant.core import CALLBACK_TYPE, HassJob, HomeAssistant, callback
from homeassistant.helpers.event import async_call_later
from homeassistant.helpers.storage import STORAGE_DIR
from homeassistant.util import dt as dt_util

from ..const import DOMAIN
from ..core.listeners import Listeners
from ..core.meter_state import MeterState
from ..history.assignments import Assignments
from ..history.clock import JournalClock
from ..history.events import (
    ClockCorrection,
    ClockState,
    JournalEvent,
    MeterErasedEvent,
    SampleEvent,
)
from .clock_tables import read_clock_state
from .database import Batch, Database, Query, Target
from .meter_tables import needs_checkpoint, read_assignments, read_meters
from .migrations.stores import async_read_legacy_stores
from .retention import apply_retention, compress_backlog
from .schema import WRITE_INTERVAL, JournalError, check_structure

_LOGGER = logging.getLogger(__name__)

# The limit of the backlog in memory while the file cannot be written.
_MAX_BACKLOG_SIZE = 100_000
# Writes must fail for this many seconds before an issue is created.
_FAILURE_TIMEOUT = 3600
USER_CHANGE_DELAY = 1
"""Seconds until a user's change is written. A meter list changes 250 meters at once."""

type _Content = tuple[dict[str, MeterState], dict[str, Assignments]]


class JournalIssue(StrEnum):
    """The translation keys of the journal's issues."""

    DAMAGED = "journal_damaged"
    UNWRITABLE = "journal_unwritable"
    CLOCK_BEHIND = "clock_behind"


def _read_content(db: sqlite3.Connection) -> _Content:
    return read_meters(db), read_assignments(db)


class JournalFile:
    """Collects the changes of all buses, and writes them every five minutes.

    `update_issue` gets an issue with its detail, or with None once it is resolved.
    """

    def __init__(
        self,
        hass: HomeAssistant,
        update_issue: Callable[[JournalIssue, str | None], None],
    ) -> None:
        self._hass, self._update_issue = hass, update_issue
        self.meters: dict[str, MeterState] = {}
        """The newest state of every meter, by unique ID, even if no bus runs it."""
        self.assignments: dict[str, Assignments] = {}
        self.correction_listeners = Listeners[ClockCorrection]()
        self.gap_listeners = Listeners[()]()
        """Called when the file has proved to lack readings."""
        self.reload_listeners = Listeners[()]()
        """Called when `meters` were replaced, as the file was unreadable at first."""
        self.clock = JournalClock(
            time.time, self._get_loop_time, self._handle_clock_event
        )
        self._database = Database(
            Path(hass.config.path(STORAGE_DIR, f"{DOMAIN}.journal.db")),
            lambda name: hass.loop.call_soon_threadsafe(self._handle_damage, name),
            partial(hass.loop.call_soon_threadsafe, self._handle_gaps),
        )
        self._pending_events: list[JournalEvent] = []
        self._changed_ids: set[str] = set()
        self._lock = asyncio.Lock()
        self._timer: tuple[float, CALLBACK_TYPE] | None = None
        self._failing_since: float | None = None
        self._is_loaded = self._is_clock_restored = False
        self._is_paused = self._needs_snapshot = False

    async def async_load(self) -> None:
        """Read `meters` and `assignments`, after migrating earlier formats."""
        database = self._database
        database.legacy_stores = await async_read_legacy_stores(self._hass)
        async with self._lock:
            # On a full disk, the migration is repeated with each access.
            for target in (Target.JOURNAL, Target.NONE):
                with suppress(JournalError):
                    content = await self._async_run(Batch(), _read_content, target)
                    self.meters, self.assignments = content
                    self._is_loaded = True
                    return
            with suppress(JournalError):
                self.meters, self.assignments = await self._hass.async_add_executor_job(
                    database.run_without_file, _read_content
                )
            self._is_loaded = any(
                meter.catalog.sensors for meter in self.meters.values()
            )

    @callback
    def async_set_meter(
        self, meter: MeterState, max_delay: float | None = None
    ) -> None:
        """Store `meter`. With `max_delay`, write it with its last values by then."""
        settings = meter.settings
        if settings.encryption_key or settings.pending_key:
            meter = replace(meter, settings=settings.strip_keys())
        old, self.meters[settings.unique_id] = (
            self.meters.get(settings.unique_id),
            meter,
        )
        if max_delay is not None or old is None or needs_checkpoint(old, meter):
            self._changed_ids.add(settings.unique_id)
            self._schedule_write(max_delay)

    @callback
    def async_set_assignments(self, unique_id: str, assignments: Assignments) -> None:
        """Replace the dated settings of the meter `unique_id`."""
        self.assignments[unique_id] = assignments
        self._changed_ids.add(unique_id)
        self._schedule_write(USER_CHANGE_DELAY)

    @callback
    def async_discard_meter(self, unique_id: str) -> None:
        """Delete all data of the meter `unique_id` with the next write."""
        self.meters.pop(unique_id, None)
        self.assignments.pop(unique_id, None)
        self._pending_events.append(MeterErasedEvent(unique_id))
        self._schedule_write(USER_CHANGE_DELAY)

    async def async_erase_meter(self, unique_id: str) -> bool:
        """Delete all data of the deleted meter `unique_id` for good.

        Return False if that cannot be written yet.
        """
        self.async_discard_meter(unique_id)
        return await self.async_commit()

    def _handle_damage(self, kept_name: str) -> None:
        self._update_issue(JournalIssue.DAMAGED, kept_name)
        self._needs_snapshot = True
        self._schedule_write(USER_CHANGE_DELAY)

    def _handle_gaps(self) -> None:
        """Write all meters again, since the file has lost its latest changes."""
        self._changed_ids.update(self.meters, self.assignments)
        self._schedule_write(USER_CHANGE_DELAY)
        self.gap_listeners.notify()

    def _get_loop_time(self) -> float:
        return self._hass.loop.time()

    def _handle_clock_event(self, event: ClockCorrection | ClockState) -> None:
        self._pending_events.append(event)
        if isinstance(event, ClockCorrection) and event.step:
            self.correction_listeners.notify(event)

    @callback
    def async_enqueue_events(self, events: Iterable[JournalEvent]) -> None:
        """Queue `events` for the write at the end of the current five minutes."""
        accepted = [
            event
            for event in events
            if not (
                isinstance(event, SampleEvent)
                and self.clock.is_stale(event.sample.timestamp)
            )
        ]
        self._pending_events += accepted
        self.clock.record_timestamps(
            accepted_event.sample.timestamp
            for accepted_event in accepted
            if isinstance(accepted_event, SampleEvent)
        )
        if accepted:
            self._schedule_write()

    def _schedule_write(self, delay: float | None = None) -> None:
        """Write within `delay` seconds, or else at the end of the five minutes."""
        if delay is None:
            delay = WRITE_INTERVAL - time.time() % WRITE_INTERVAL + 1
        deadline = self._get_loop_time() + delay
        if self._timer is None or deadline < self._timer[0] - USER_CHANGE_DELAY:
            self._cancel_timer()
            job = HassJob(self.async_write, cancel_on_shutdown=True)
            self._timer = deadline, async_call_later(self._hass, delay, job)

    def _cancel_timer(self) -> None:
        if self._timer is not None:
            self._timer[1]()
            self._timer = None

    async def async_commit(self) -> bool:
        """Write the pending changes and a snapshot; return whether they are saved."""
        self._needs_snapshot = True
        return await self._async_start_write()

    async def async_write(self, _: object = None) -> None:
        """Write the pending changes now."""
        await self._async_start_write()

    async def _async_start_write(self) -> bool:
        self._cancel_timer()
        # Shielded, so that a reload cannot begin a second write beside this one.
        return await asyncio.shield(self._hass.async_create_task(self._async_write()))

    async def _async_write(self) -> bool:
        async with self._lock:
            if not (self._pending_events or self._changed_ids or self._needs_snapshot):
                return True
            is_paused = self._is_paused and not self._hass.is_stopping
            try:
                await self._async_finish_loading()
                # This can add an event for a gap, which retention must see with `now`.
                now, time_zone = self.clock.get_time(), dt_util.get_default_time_zone()
                await self._async_write_batch(
                    Target.SNAPSHOT if is_paused else Target.JOURNAL
                )
            except JournalError as error:
                await self._async_handle_write_error(error)
                return False
            self._failing_since = None
            self._update_issue(JournalIssue.UNWRITABLE, None)
            system_time = f"{dt_util.now():%Y-%m-%d %H:%M}"
            self._update_issue(
                JournalIssue.CLOCK_BEHIND,
                system_time if self.clock.is_behind() else None,
            )
            try:
                if not is_paused:
                    retention = partial(apply_retention, now=now, time_zone=time_zone)
                    await self._async_run(Batch(), retention, Target.JOURNAL)
            except JournalError:
                _LOGGER.exception("Cannot downsample %s", self._database.path)
            return True

    async def _async_write_batch(self, target: Target) -> None:
        # The states are immutable, so another thread can serialize them.
        changed_ids = self._changed_ids
        batch = Batch(
            self._pending_events[:],
            [self.meters[i] for i in changed_ids & self.meters.keys()],
            {i: self.assignments[i] for i in changed_ids & self.assignments.keys()},
            self._needs_snapshot,
        )
        self._changed_ids, self._needs_snapshot, is_committed = set(), False, False
        try:
            await self._async_run(batch, lambda _: None, target)
            is_committed = target is Target.JOURNAL
        finally:
            if is_committed:
                del self._pending_events[: len(batch.events)]
            else:
                self._changed_ids |= changed_ids
                self._needs_snapshot |= batch.needs_snapshot

    async def _async_handle_write_error(self, error: JournalError) -> None:
        now = self._get_loop_time()
        if self._failing_since is None:
            self._failing_since = now
            path = self._database.path
            _LOGGER.error("Cannot write the journal %s", path, exc_info=error)
        if now - self._failing_since >= _FAILURE_TIMEOUT:
            self._update_issue(JournalIssue.UNWRITABLE, str(error))
        events = self._pending_events[:]
        self._pending_events[: len(events)] = await self._hass.async_add_executor_job(
            compress_backlog, events, _MAX_BACKLOG_SIZE
        )
        self._schedule_write()

    async def async_read[T](self, query: Query[T]) -> T:
        """Return the result of `query`, which also sees the pending events."""
        # Shielded, since a cancelled caller would release the lock too early.
        return await asyncio.shield(
            self._hass.async_create_task(self._async_read(query))
        )

    async def _async_read[T](self, query: Query[T]) -> T:
        async with self._lock:
            try:
                await self._async_finish_loading()
                self.clock.get_time()
                batch = Batch(self._pending_events[:])
                return await self._async_run(batch, query, Target.NONE)
            except JournalError:
                _LOGGER.exception("Cannot read the journal %s", self._database.path)
                raise

    async def async_check_structure(self) -> None:
        """Check the file for damage that no write would detect."""
        with suppress(JournalError):
            await self.async_read(check_structure)

    async def _async_finish_loading(self) -> None:
        """Read what polling does not wait for, if the file was unreadable so far."""
        if not self._is_loaded:
            meters, assignments = await self._async_run(Batch(), _read_content)
            self._is_loaded = True
            # The totals that have run without their segments must not replace those.
            if meters := {i: m for i, m in meters.items() if m.catalog.sensors}:
                self.meters |= meters
                self.assignments |= assignments
                self.reload_listeners.notify()
        if self._is_clock_restored:
            return
        state, newest_timestamp = await self._async_run(
            Batch(), partial(read_clock_state, now=time.time())
        )
        self._is_clock_restored = True
        # Polls do not wait for an unreadable journal. The clock's events since then
        # precede their samples, and those must not overlap the file's readings.
        later_events, self._pending_events = self._pending_events, []
        is_overlapping = time.time() < newest_timestamp - WRITE_INTERVAL
        self.clock.restore(state, newest_timestamp)
        self._pending_events += [
            event
            for event in later_events
            if not isinstance(event, ClockState)
            and not (is_overlapping and isinstance(event, SampleEvent))
        ]

    async def _async_run[T](
        self, batch: Batch, query: Query[T], target: Target = Target.NONE
    ) -> T:
        run_in_executor = self._hass.async_add_executor_job
        return await run_in_executor(self._database.run, batch, query, target)

    async def async_pause_writes(self) -> None:
        """Write the pending changes, then write only snapshots, for a backup."""
        await self.async_write()
        async with self._lock:
            self._is_paused = True

    async def async_resume_writes(self) -> None:
        """Resume writes after a backup."""
        self._is_paused = False
        await self.async_write()
