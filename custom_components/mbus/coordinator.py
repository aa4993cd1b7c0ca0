"""Connects the parts of one config entry, and starts and stops them."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
import logging
from typing import Any, override

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import CALLBACK_TYPE, HomeAssistant, callback
from homeassistant.helpers import service
from homeassistant.helpers.event import async_track_time_interval
from homeassistant.helpers.update_coordinator import DataUpdateCoordinator
from homeassistant.util import dt as dt_util

from .const import DOMAIN
from .core.journaling import correct_timestamps
from .core.listeners import Listeners
from .core.manager import MeterManager
from .core.meter_state import MeterState, MeterStatus
from .history.events import ClockCorrection
from .importing.history_offers import HistoryOffers
from .importing.late_readings import LateReadings
from .issues.attention import AttentionMonitor
from .issues.repair_issues import IssueManager
from .mbuslib import CompactFormats
from .registry.errors import create_error, create_validation_error
from .registry.result_writer import ResultWriter
from .registry.translations import Translations
from .registry.user_profiles import get_profile_registry
from .sources import create_source
from .sources.source_context import SourceContext
from .sources.subentry_sync import SubentrySync
from .sources.wired.wired_source import WiredSource
from .sources.wireless.radio_source import RadioSource
from .storage.migrations.former_keys import compute_former_keys

_LOGGER = logging.getLogger(__name__)

type MBusConfigEntry = ConfigEntry[MBusCoordinator]


class MBusCoordinator(DataUpdateCoordinator[dict[str, MeterState]]):
    """Connects one entry's parts. Has no interval: each readout updates entities."""

    config_entry: MBusConfigEntry

    def __init__(
        self,
        hass: HomeAssistant,
        entry: MBusConfigEntry,
        translations: Translations,
        compact_formats: CompactFormats,
    ) -> None:
        super().__init__(hass, _LOGGER, config_entry=entry, name=entry.title)
        self.translations = translations
        self._writer = ResultWriter(hass, entry, lambda: self.manager.get_states())
        self.clock = self._writer.journal.clock
        self.manager: MeterManager = MeterManager(
            self.clock.get_time,
            self._writer.async_save,
            get_profile_registry(hass),
            compute_former_keys,
            lambda meter_id: meter_id in entry.subentries,
            dt_util.get_default_time_zone,
            compact_formats,
        )
        self.data = self.manager.published
        self.issues = IssueManager(hass, entry)
        self.attention = AttentionMonitor(hass, self.data, self.issues, translations)
        self.add_entities_lock = asyncio.Lock()
        """Held while entities are added. Acquire it to wait for them."""
        context = SourceContext(
            hass, entry, self.manager, self.issues, translations, self._writer.journal
        )
        self.source = create_source(context)
        self.subentries = SubentrySync(
            context, self.source, self._writer, self.attention
        )
        self.device_ids = self.subentries.device_ids
        self.startup = self.subentries.startup
        self.offers = HistoryOffers(
            hass, entry, self.source, self.startup, self.issues, self.add_entities_lock
        )
        self._late_readings = LateReadings(hass, entry)
        self._entry_listeners = Listeners[()]()
        self.manager.save_listeners.add(self._async_update_outage)
        self.source.connection_listeners.add(self._async_update_connection)
        results = self.manager.result_listeners
        results.add(self.issues.async_update_issues)
        results.add(lambda result: self.attention.async_update_meter(result.meter.id))
        results.add(self.offers.async_handle_result)
        results.add(lambda result: self._late_readings.async_check_meter(result.meter))
        entry.async_on_unload(
            self._writer.journal.correction_listeners.add(
                self._async_correct_timestamps
            )
        )

    @property
    def wired(self) -> WiredSource:
        """The source, for scans and writes. Raises a translated error if not wired."""
        if not isinstance(self.source, WiredSource):
            raise create_validation_error("not_wired", self.name)
        return self.source

    @property
    def radio(self) -> RadioSource:
        """The source, as a receiver. Raises a translated error if it is none."""
        if not isinstance(self.source, RadioSource):
            raise create_validation_error("not_radio", self.name)
        return self.source

    def get_status(self, meter: MeterState) -> MeterStatus:
        """Return the status of `meter`, given the state of the source."""
        return meter.get_status(
            is_bus_down=self.source.is_connected is False,
            is_bus_polled=not self.config_entry.pref_disable_polling,
        )

    async def async_load(self) -> None:
        """Set up the meters from what is stored, without using the source."""
        await self.subentries.async_load(self.offers.async_restore)

    @callback
    def async_start(self) -> None:
        """Start the source, and the checks that run by time."""
        self.subentries.async_start()
        for meter in self.data.values():
            self._late_readings.async_check_meter(meter)
        if not self.config_entry.pref_disable_polling:
            check = self.attention.async_update_silence_issues
            self.config_entry.async_on_unload(
                async_track_time_interval(self.hass, check, timedelta(minutes=1))
            )
        self.source.start()

    @override
    async def async_shutdown(self) -> None:
        """Close the source, which fails any pending action, and save."""
        await super().async_shutdown()
        if self.manager.is_closing:
            return
        self.manager.is_closing = True
        self.startup.async_cancel()
        await self.source.aclose()
        for meter in self.manager.meters.values():
            meter.recovered.set()
        # The last in both queues, so that the poll and every action have ended.
        async with self.manager.lock.acquire(), self.add_entities_lock:
            self.manager.stop_publishing()
            await self._writer.async_commit(with_last_values=True)

    @override
    @callback
    def async_add_listener(
        self, update_callback: CALLBACK_TYPE, context: Any = None
    ) -> Callable[[], None]:
        """Index listeners by meter, so that a readout costs the same on a full bus."""
        if context is None:
            return self._entry_listeners.add(update_callback)
        return self.manager.state_listeners[context].add(update_callback)

    @override
    async def _async_update_data(self) -> dict[str, MeterState]:
        self.source.request_all_readouts()
        return self.data

    async def async_activate_totals(self, meter_id: str, keys: set[str]) -> None:
        """Create and await the sensors of the totals `keys`, which are still 0."""
        if meter := self.manager.meters.get(meter_id):
            meter.state = replace(
                meter.state, catalog=meter.state.catalog.update_total_flags(keys, set())
            )
            self._writer.async_set_meter(meter.state, is_urgent=True)
            self.manager.publish_state(meter.state)
            self.manager.layout_listeners.notify(meter.state)
            async with self.add_entities_lock:
                return

    @callback
    def _async_update_outage(self) -> None:
        if outage := self.manager.outage:
            self.async_set_update_error(create_error(outage.cause, self.name))
        elif not self.last_update_success:
            _LOGGER.info("%s is connected again", self.name)
            self.async_set_updated_data(self.data)

    @callback
    def _async_update_connection(self) -> None:
        self._entry_listeners.notify()
        self.attention.async_set_bus_status(is_down=not self.source.is_connected)

    @callback
    def _async_correct_timestamps(self, correction: ClockCorrection) -> None:
        for meter in self.manager.meters.values():
            meter.state, events = correct_timestamps(meter.state, correction)
            self._writer.journal.async_enqueue_events(events)
            self._writer.async_set_meter(meter.state, is_urgent=True)


def get_coordinator(hass: HomeAssistant, entry_id: str) -> MBusCoordinator:
    """Return the coordinator of `entry_id`; raise a translated error if not loaded."""
    entry: MBusConfigEntry = service.async_get_config_entry(hass, DOMAIN, entry_id)
    return entry.runtime_data
