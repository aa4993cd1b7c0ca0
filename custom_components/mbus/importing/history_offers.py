"""Offer to import each meter's stored months once, in one repair per bus."""

import asyncio
from dataclasses import replace
import logging

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback

from ..core.meter import Meter
from ..core.meter_source import MeterSource
from ..core.meter_state import MeterResult, MeterState
from ..history.events import StoredValuesEvent
from ..issues.repair_issues import IssueManager
from ..registry.meter_startup import MeterStartup
from ..statistics.access import async_has_recorder
from ..statistics.importer import async_preview_import
from .import_history import ImportJob, async_collect_import_jobs, async_run_import_job
from .ratio_offers import RatioOffers

_LOGGER = logging.getLogger(__name__)

# A month's consumption is the difference of two values.
_MIN_VALUE_COUNT = 2


def _has_unread_months(meter: MeterState) -> bool:
    """Return whether the stored months of `meter` still need a full readout.

    `first_telegram_only` is set to save a battery, and is never overridden.
    """
    stored_values, saves_battery = (
        meter.stored_values,
        meter.settings.first_telegram_only,
    )
    return stored_values.has_more and not (
        stored_values.history_read_at or saves_battery
    )


class HistoryOffers:
    """Evaluates each meter's stored months, and raises the repair to import them."""

    def __init__(
        self,
        hass: HomeAssistant,
        entry: ConfigEntry,
        source: MeterSource,
        startup: MeterStartup,
        issues: IssueManager,
        entity_lock: asyncio.Lock,
    ) -> None:
        self._hass, self._entry, self._source = hass, entry, source
        self._meters, self._startup = source.manager.meters, startup
        self._issues = issues
        self._entity_lock = entity_lock
        self._truncated_meter_ids: set[str] = set()
        """The meters that have announced more telegrams than a poll reads."""
        self.ratios = RatioOffers(hass, entry, source.manager)

    @callback
    def async_restore(self) -> None:
        """Mark the meters in the persisted offer as offered, after a start."""
        self.ratios.async_start()
        for meter_id in self._issues.async_restore_offer() & self._meters.keys():
            meter = self._meters[meter_id]
            meter.state = replace(meter.state, were_months_offered=True)

    @callback
    def async_handle_result(self, result: MeterResult) -> None:
        """Schedule an evaluation if `result` has stored months or announces more."""
        self.ratios.async_check_meter(result.meter.id)
        if (meter := result.meter).were_months_offered or not result.readout:
            return
        has_months = any(
            isinstance(event, StoredValuesEvent) and event.values
            for event in result.effects.events
        )
        has_more = _has_unread_months(meter)
        if has_months or (has_more and meter.id not in self._truncated_meter_ids):
            self._truncated_meter_ids |= {meter.id} if has_more else set()
            self._entry.async_create_background_task(
                self._hass, self._async_evaluate(self._meters[meter.id]), "offer"
            )

    async def _async_evaluate(self, meter: Meter) -> None:
        if not await async_has_recorder(self._hass):
            return
        async with self._entity_lock:
            has_more = _has_unread_months(meter.state)
        if has_more:
            await self._source.try_read(meter, with_history=True)
        try:
            jobs = await async_collect_import_jobs(self._hass, meter.state)
            if not any(
                len(set(job.usable_values.values())) >= _MIN_VALUE_COUNT for job in jobs
            ):
                return
            nonempty_jobs = await self._async_preview_jobs(jobs)
        except Exception:  # The recorder reports a broken database itself.
            _LOGGER.debug("Could not read the statistics", exc_info=True)
            return
        if meter.state.were_months_offered or meter.state.id not in self._meters:
            return
        meter.state = replace(meter.state, were_months_offered=True)
        if nonempty_jobs:
            self._issues.async_add_to_offer(meter.state.id)

    async def async_review(self) -> dict[str, list[ImportJob]]:
        """Return the previewed import jobs of each offered meter, by meter ID.

        A meter with nothing left to import is removed from the offer. A meter whose
        statistics cannot be read stays, with an empty list.
        """
        await self._startup.async_wait()
        previews: dict[str, list[ImportJob]] = {}
        for meter_id in self._issues.offered_meter_ids:
            previews[meter_id] = []
            try:
                state = self._meters[meter_id].state
                jobs = await async_collect_import_jobs(self._hass, state)
                previews[meter_id] = await self._async_preview_jobs(jobs)
            except Exception:  # An import of this meter will report the cause.
                _LOGGER.debug("Could not read the statistics", exc_info=True)
                continue
            if not previews[meter_id]:
                self._issues.async_remove_from_offer([meter_id])
        return {
            key: previews[key]
            for key in self._issues.offered_meter_ids
            if key in previews
        }

    async def _async_preview_jobs(self, jobs: list[ImportJob]) -> list[ImportJob]:
        """Return the previews of those `jobs` that would import any consumption."""
        previewed_jobs = [
            await async_run_import_job(self._hass, job, async_preview_import)
            for job in jobs
        ]
        return [job for job in previewed_jobs if job.imported_consumption]
