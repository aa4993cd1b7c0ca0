"""Fill the gaps in the journal's readings from the totals and the statistics."""

import asyncio
from contextlib import suppress
from functools import partial
import logging
from operator import attrgetter

from homeassistant.core import HomeAssistant
from homeassistant.helpers import entity_registry as er
from homeassistant.util.hass_dict import HassKey

from ..const import DOMAIN
from ..core.meter_state import MeterState
from ..core.settings import is_identity
from ..history import backfill
from ..history.events import BackfillCompletedEvent, GapFoundEvent, SampleEvent
from ..mbuslib import Measurand
from ..statistics.access import async_has_recorder, async_run_query
from ..statistics.sensor_history import read_recorder_history
from ..storage.schema import JournalError
from ..storage.startup_queries import read_gaps, read_scalings
from .entity_lookup import DISPLAY_SUFFIX, get_registered_totals, get_sensor_entity_id
from .journal_access import async_get_journal

_LOGGER = logging.getLogger(__name__)

# More readings of one total are written at once, since years of them would fill memory.
_MAX_PENDING_COUNT = 100
_LOCK_KEY = HassKey[asyncio.Lock](f"{DOMAIN}_backfill_lock")


async def async_fill_gaps(hass: HomeAssistant, *, is_start: bool) -> None:
    """Fill all gaps. If `is_start`, leave each bus that will start to fill its own."""
    journal = async_get_journal(hass)
    with suppress(JournalError):
        for unique_id, since in (await journal.async_read(read_gaps)).items():
            meter = journal.meters.get(unique_id)
            entry = meter and hass.config_entries.async_get_entry(meter.entry_id)
            if meter and (
                meter.removed_at or not (is_start and entry and not entry.disabled_by)
            ):
                await async_fill_gap(hass, meter, since)


async def async_fill_gap(hass: HomeAssistant, meter: MeterState, since: float) -> None:
    """Add the readings of `meter` after the Unix time `since` to the journal."""
    journal, unique_id = async_get_journal(hass), meter.settings.unique_id
    journal.async_enqueue_events([GapFoundEvent(unique_id, since)])
    if meter.corrected_at:
        # The statistics do not match the segments yet. The next start tries again.
        return
    async with hass.data.setdefault(_LOCK_KEY, asyncio.Lock()):
        try:
            for measurand in meter.catalog.totals.values():
                if meter.totals_state[measurand.key].segments and not measurand.parts:
                    await _async_fill_total(hass, meter, measurand, since)
        except Exception:  # Each database backend has its own exception types.
            _LOGGER.warning(
                "Cannot read the statistics of %s yet",
                meter.display_name,
                exc_info=True,
            )
            return
        # After the loss of all files, only a readout tells which sensors are totals.
        if meter.catalog.measurands:
            journal.async_enqueue_events([BackfillCompletedEvent(unique_id)])


async def _async_fill_total(
    hass: HomeAssistant, meter: MeterState, measurand: Measurand, since: float
) -> None:
    journal, unique_id = async_get_journal(hass), meter.settings.unique_id
    total = meter.totals_state[measurand.key]
    events = [
        *backfill.derive_events_from_segments(unique_id, measurand, total),
        *await _async_read_statistics(hass, meter, measurand, since),
    ]
    scalings = await journal.async_read(partial(read_scalings, unique_id=unique_id))
    # The meter may have been erased meanwhile.
    if unique_id in journal.meters:
        journal.async_enqueue_events(
            backfill.convert_event(event, measurand, scalings.get(event.register))
            for event in events
            if event.sample.timestamp > since
        )
    if len(events) > _MAX_PENDING_COUNT:
        await journal.async_write()


async def _async_read_statistics(
    hass: HomeAssistant, meter: MeterState, measurand: Measurand, since: float
) -> list[SampleEvent]:
    """Return the readings after `since` in the recorder's history of `measurand`."""
    unique_id, total = meter.settings.unique_id, meter.totals_state[measurand.key]
    sensor = get_registered_totals(hass, meter, meter.device_id).get(measurand.key)
    entity_id = get_sensor_entity_id(hass, meter, measurand.key) or (
        sensor and sensor.entity_id
    )
    if not (entity_id and await async_has_recorder(hass)):
        return []
    display_entry = er.async_get(hass).async_get(
        get_sensor_entity_id(hass, meter, measurand.key + DISPLAY_SUFFIX) or ""
    )
    history = await async_run_query(
        hass,
        read_recorder_history,
        entity_id,
        display_entry,
        measurand.unit,
        since,
        total.current_segment.last.timestamp,
    )
    events = backfill.derive_events_from_statistics(
        *(unique_id, measurand, total, history, meter.settings.seconds_between_polls),
        unique_id if is_identity(unique_id) else None,
    )
    return await hass.async_add_executor_job(
        partial(sorted, events, key=attrgetter("sample.timestamp"))
    )
