"""Recover a meter's totals from the recorder before it is polled."""

import asyncio
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback

from ..core.journaling import get_register_name
from ..core.meter import Meter
from ..core.meter_source import MeterSource
from ..core.meter_state import MeterResult, MeterState
from ..core.startup_recovery import RecoveryData, restore_cached_values
from ..history.water_history import WaterHistory
from ..statistics.sensor_history import PublishedValueReader, RegisteredTotal
from ..storage.schema import JournalError
from ..storage.startup_queries import read_gaps, read_water_histories
from ..totals.billing import find_water_total
from ..totals.recovery import PublishedValue
from .gap_filling import async_fill_gap
from .journal_access import async_get_journal
from .leaks import RESTORED_HISTORIES, get_sub_meters

# Seconds that a history query waits for the journal's backfill.
_BACKFILL_TIMEOUT = 30
# The recorder can be this many seconds ahead of the journal's clock after a power cut.
_MAX_RECORDER_LEAD = 900
# Statistics are hourly, so they cannot fill a shorter gap than this many seconds.
_MIN_IDLE_GAP = 7200

type _JournalData = tuple[dict[str, float], dict[str, WaterHistory]]


class MeterStartup:
    """Queries the journal and the recorder, and then starts each meter."""

    def __init__(
        self,
        hass: HomeAssistant,
        entry: ConfigEntry,
        source: MeterSource,
        save_meter: Callable[[MeterState], None],
    ) -> None:
        self._hass, self._entry, self._source = hass, entry, source
        self._last_published = PublishedValueReader(hass)
        self._tasks: set[asyncio.Task[None]] = set()
        self._save_meter = save_meter
        self._create_task = partial(entry.async_create_background_task, hass)
        self._first_readouts: dict[str, asyncio.Event] = {}
        source.manager.result_listeners.add(self._handle_result)
        async_get_journal(hass).clock.record_setup()

    @callback
    def async_start(self, meters: dict[Meter, dict[str, RegisteredTotal]]) -> None:
        """Start `meters`, which maps each meter to its registered totals by key."""
        journal_task = self._create_task(
            self._async_read_journal([m.state for m in meters]), "read the journal"
        )
        for meter, sensors in meters.items():
            self._track_task(self._async_start(meter, sensors, journal_task))

    def _track_task(self, coroutine: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := self._create_task(coroutine, "start"))
        task.add_done_callback(self._tasks.discard)

    @callback
    def async_cancel(self) -> None:
        """Cancel the pending startup tasks when the bus stops."""
        for task in self._tasks:
            task.cancel()

    async def async_wait(self) -> None:
        """Wait for the journal's backfill, for at most `_BACKFILL_TIMEOUT` seconds."""
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=_BACKFILL_TIMEOUT)

    async def _async_read_journal(self, meters: list[MeterState]) -> _JournalData:
        # A sub-meter's bus may start later, and its main meter's alarm must not wait.
        sub_meters = [sub for m in meters for sub in get_sub_meters(self._hass, m)]
        water_registers = {
            get_register_name(meter, measurand.key): meter.settings.unique_id
            for meter in (*meters, *sub_meters)
            if (
                measurand := find_water_total(
                    meter.catalog.totals.values(), meter.medium
                )
            )
        }

        now = self._source.manager.clock()
        try:
            gaps, histories = await async_get_journal(self._hass).async_read(
                lambda db: (
                    read_gaps(db),
                    read_water_histories(db, water_registers, now),
                )
            )
        except JournalError:
            return {}, {}
        self._hass.data.setdefault(RESTORED_HISTORIES, {}).update(histories)
        return gaps, histories

    def _drop_future_states(
        self, meter: Meter, published: dict[str, PublishedValue]
    ) -> dict[str, PublishedValue]:
        """Return `published` without future states of totals that `meter` has.

        A state written while the clock was ahead stays the recorder's latest, although
        it is outdated.
        """
        limit = self._source.manager.clock() + _MAX_RECORDER_LEAD
        return {
            key: state
            for key, state in published.items()
            if state.since < limit or not meter.state.totals_state[key].segments
        }

    async def _async_start(
        self,
        meter: Meter,
        sensors: dict[str, RegisteredTotal],
        journal_task: asyncio.Task[_JournalData],
    ) -> None:
        hass = self._hass
        manager = self._source.manager
        unique_id = meter.state.settings.unique_id
        recorder_task = self._create_task(
            self._last_published.async_read_values(sensors), "query the recorder"
        )
        gaps, flows = await asyncio.shield(journal_task)
        stored_state, flow = meter.state, flows.get(unique_id)
        if has_recorder_result := await self._last_published.async_wait_for_result(
            recorder_task
        ):
            published = self._drop_future_states(meter, recorder_task.result())
            recovery_data, withheld_keys = RecoveryData(published, flow), []
        else:
            recovery_data = RecoveryData(flow=flow)
            withheld_keys = [
                key for key in sensors if not stored_state.totals_state[key].segments
            ]
        meter.recover_totals(recovery_data, withheld_keys)
        if not withheld_keys:
            meter.state = restore_cached_values(
                meter.state,
                manager.clock(),
                is_polled=not self._entry.pref_disable_polling,
            )
        self._save_meter(meter.state)
        self._source.start_meter(meter)
        initial_state = meter.state
        should_publish = (
            initial_state.health.read_at
            or initial_state.totals_state.undecided_candidates
        )
        is_discovered = await self._source.ingest_discovery(meter)
        if should_publish and not (is_discovered or manager.is_closing):
            await manager.publish_result(MeterResult(meter.state))
        if not has_recorder_result:
            published = self._drop_future_states(meter, await recorder_task)
            meter.recover_totals(RecoveryData(published))
            initial_state = meter.state
        stored_times, recovered_times = map(
            _get_last_times, (stored_state, initial_state)
        )
        # The recorder has seen readouts that the journal has not.
        gap_starts = [
            stored_times.get(key, 0)
            for key, timestamp in recovered_times.items()
            if key in published and timestamp != stored_times.get(key)
        ]
        if published and not stored_state.catalog.measurands:
            gap_starts.append(min(stored_times.values(), default=0))
        if unique_id in gaps:
            gap_starts.append(gaps[unique_id])
        if gap_starts:
            await async_fill_gap(hass, initial_state, min(gap_starts))
        if published:
            self._create_task(self._async_fill_idle_hours(meter, initial_state), "wait")

    async def _async_fill_idle_hours(self, meter: Meter, recovered: MeterState) -> None:
        """Fill the hours up to the first readout, if that shows the meter was idle.

        After the loss of all files, it also tells which sensors are totals.
        """
        if not meter.state.health.good_readouts:
            await self._first_readouts.setdefault(recovered.id, asyncio.Event()).wait()
        state, last_times = meter.state, _get_last_times(recovered)
        idle_since = [
            last_times.get(key, 0)
            for key, timestamp in _get_last_times(state).items()
            if timestamp - last_times.get(key, 0)
            > _MIN_IDLE_GAP + state.settings.seconds_between_polls
            and (
                state.totals_state[key].value == recovered.totals_state[key].value
                or not recovered.catalog.measurands
            )
        ]
        if idle_since:
            self._track_task(async_fill_gap(self._hass, state, min(idle_since)))

    def _handle_result(self, result: MeterResult) -> None:
        if result.readout and (
            event := self._first_readouts.pop(result.meter.id, None)
        ):
            event.set()


def _get_last_times(meter: MeterState) -> dict[str, float]:
    """Return the time of the last sample of each total of `meter`, by key."""
    return {
        key: total.current_segment.last.timestamp
        for key, total in meter.totals_state.totals.items()
        if total.segments
    }
