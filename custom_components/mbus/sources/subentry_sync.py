"""Keeps a manager's meters and their devices in step with the config subentries.

A meter that was added on a second bus, and then deleted on the first, gets its old
entities back, and its totals continue.
"""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
import time
from typing import Any

from homeassistant.config_entries import (
    SIGNAL_CONFIG_ENTRY_CHANGED,
    ConfigEntry,
    ConfigEntryChange,
    ConfigSubentry,
)
from homeassistant.const import CONF_DEVICE
from homeassistant.core import Event, HomeAssistant, callback
from homeassistant.helpers import area_registry as ar, device_registry as dr
from homeassistant.helpers.dispatcher import (
    async_dispatcher_connect,
    async_dispatcher_send,
)
from homeassistant.helpers.event import async_track_time_change
from homeassistant.util.hass_dict import HassKey
from homeassistant.util.signal_type import SignalType

from ..const import DOMAIN
from ..core.manager import MeterManager
from ..core.meter import Meter
from ..core.meter_source import MeterSource
from ..core.meter_state import Health, LatestValues, MeterState
from ..core.settings import inherit_settings
from ..history.events import UniqueIdRestoredEvent
from ..issues.attention import AttentionMonitor
from ..issues.repair_issues import (
    async_delete_orphaned_issues,
    async_update_calibration_issue,
)
from ..mbuslib import MAX_RATES, Measurand, MeasurandKind
from ..registry.devices import (
    async_register_bus,
    async_register_meter,
    resolve_duplicate_names,
)
from ..registry.entity_lookup import complete_catalog, get_registered_totals
from ..registry.journal_access import async_get_journal
from ..registry.leaks import async_update_main_meters
from ..registry.meter_startup import MeterStartup
from ..registry.removed_meters import (
    async_mark_removed,
    get_device_name,
    get_removed_meters,
)
from ..registry.result_writer import ResultWriter
from ..statistics.sensor_history import RegisteredTotal
from ..storage.journal_file import USER_CHANGE_DELAY
from ..storage.subentry_format import parse_settings
from ..totals import Total
from ..totals.segment import ZERO
from .source_context import SourceContext
from .wired.bus_settings import build_subentry

_MAX_MERGE_AGE = 30 * 86400
_SIGNAL_METER_REMOVED: SignalType[()] = SignalType(f"{DOMAIN}_meter_removed")
_UNLOADING_IDS = HassKey[set[str]](f"{DOMAIN}_unloading_ids")
"""The unique IDs of the deleted meters whose entities still exist."""


@callback
def async_track_moved_meters(
    hass: HomeAssistant, entry: ConfigEntry, manager: MeterManager
) -> None:
    """Restore the unique IDs of the meters of `manager` that continue a deleted meter.

    Check now, and whenever a meter or a bus has been deleted with its entities.
    """
    journal = async_get_journal(hass)

    @callback
    def restore_moved_meters() -> None:
        by_physical_id = {
            old.physical_id: old
            for old in get_removed_meters(hass)
            if old.settings.unique_id not in hass.data.get(_UNLOADING_IDS, ())
        }
        # A bus that is closing cannot add entities. It checks again when it starts.
        for meter in () if manager.is_closing else list(manager.published.values()):
            if (
                (old := by_physical_id.get(meter.physical_id))
                and (subentry := entry.subentries.get(meter.id))
                and _has_moved(old, meter)
            ):
                unique_id = meter.settings.unique_id
                journal.async_enqueue_events(
                    [UniqueIdRestoredEvent(unique_id, old.settings.unique_id)]
                )
                journal.async_discard_meter(unique_id)
                journal.async_set_meter(old, USER_CHANGE_DELAY)
                hass.config_entries.async_remove_subentry(entry, meter.id)
                settings = inherit_settings(old.settings, meter.settings)
                hass.config_entries.async_add_subentry(
                    entry, build_subentry(settings, subentry.title)
                )

    @callback
    def handle_entry_change(change: ConfigEntryChange, _: ConfigEntry) -> None:
        if change is ConfigEntryChange.REMOVED:
            restore_moved_meters()

    entry.async_on_unload(
        async_dispatcher_connect(hass, _SIGNAL_METER_REMOVED, restore_moved_meters)
    )
    entry.async_on_unload(
        async_dispatcher_connect(hass, SIGNAL_CONFIG_ENTRY_CHANGED, handle_entry_change)
    )
    restore_moved_meters()


def _has_moved(old: MeterState, new: MeterState) -> bool:
    """Return whether `new` is the meter `old` on another bus, and should continue it.

    Two meters can have one ID, and a long new history is worth more than the old.
    """
    address, since = new.settings.secondary_address, new.totals_state.start_timestamp
    return (
        address is not None
        and address.has_id
        and not (old.settings.has_duplicate_id or new.settings.has_duplicate_id)
        and time.time() - since
        < max(_MAX_MERGE_AGE, since - old.totals_state.start_timestamp)
        and old.totals_state.start_timestamp < since
        and is_continuation(old, new)
    )


def is_continuation(old: MeterState, new: MeterState) -> bool:
    """Return whether each lifetime total of `new` continues `old` in time and value."""
    return all(
        _is_total_continuation(old.totals_state[key], new.totals_state[key], measurand)
        for key, measurand in new.catalog.totals.items()
        if measurand.kind is MeasurandKind.LIFETIME and not measurand.parts
    )


def _is_total_continuation(old: Total, new: Total, measurand: Measurand) -> bool:
    if not (old.segments and new.segments):
        return True
    last, first = old.current_segment.last, new.segments[0].first
    max_difference = (
        MAX_RATES[measurand.unit]
        * (int(first.timestamp - last.timestamp) + 3600)
        / 3600
        / abs(measurand.factor)
    )
    # The register may have rolled over or been reset, or its last sample be wrong.
    start_values = (
        ZERO,
        last.value,
        *(candidate.last.value for candidate in old.candidates),
    )
    return first.timestamp > last.timestamp and any(
        abs(first.value - value) <= max_difference for value in start_values
    )


class SubentrySync:
    """Adds, reconfigures, renames and removes meters, with no reload."""

    def __init__(
        self,
        context: SourceContext,
        source: MeterSource,
        writer: ResultWriter,
        attention: AttentionMonitor,
    ) -> None:
        self._context, self._source, self._writer = context, source, writer
        self._hass, self._entry = context.hass, context.entry
        self._manager, self._attention = context.manager, attention
        self.startup = MeterStartup(
            self._hass, self._entry, source, writer.async_set_meter
        )
        self.device_ids: dict[str, str] = {}
        self._bus_device_id = async_register_bus(self._hass, self._entry)
        self._applied: dict[str, tuple[object, str]] = {}
        """Each subentry's data and title. Another data object indicates a change."""
        self._manager.layout_listeners.add(self._register_device)

    async def async_load(self, before_start: Callable[[], None]) -> None:
        """Add the stored meters, call `before_start`, and begin their recovery."""
        async_update_main_meters(self._hass)
        added = {}
        for meter_id in list(self._entry.subentries):
            if subentry := self._entry.subentries.get(meter_id):
                meter, sensors = self._add_meter(subentry)
                added[meter] = sensors
            await asyncio.sleep(0)
        self._async_update_names()
        before_start()
        self.startup.async_start(added)
        async_delete_orphaned_issues(self._hass)

    @callback
    def async_start(self) -> None:
        """Track device names, calibration dates, and meters moved between entries."""
        hass, entry = self._hass, self._entry
        entry.async_on_unload(
            hass.bus.async_listen(
                dr.EVENT_DEVICE_REGISTRY_UPDATED, self._async_handle_device_update
            )
        )
        entry.async_on_unload(
            hass.bus.async_listen(
                ar.EVENT_AREA_REGISTRY_UPDATED, self._async_update_names
            )
        )
        entry.async_on_unload(
            async_track_time_change(hass, self._async_update_calibrations, 0, 5, 0)
        )
        async_track_moved_meters(hass, entry, self._manager)

    @callback
    def async_synchronize(self) -> None:
        """Apply every difference between the subentries and the meters."""
        subentries = self._entry.subentries
        async_update_main_meters(self._hass)
        for meter_id in self._manager.published.keys() - subentries.keys():
            self._remove_meter(meter_id)
        for meter_id, subentry in subentries.items():
            if (meter := self._manager.meters.get(meter_id)) is None:
                self.startup.async_start(dict([self._add_meter(subentry)]))
                continue
            data, title = self._applied[meter_id]
            if data is not subentry.data or title != subentry.title:
                self._reconfigure_meter(meter, subentry)
        self._async_update_names()
        self._async_update_calibrations()

    def _add_meter(
        self, subentry: ConfigSubentry
    ) -> tuple[Meter, dict[str, RegisteredTotal]]:
        """Return the meter, and its totals before an entity rewrites the registry."""
        hass, entry = self._hass, self._entry
        settings, port = parse_settings(subentry.data), entry.data.get(CONF_DEVICE, "")
        state = self._writer.journal.meters.get(
            settings.unique_id, MeterState("", "", settings)
        )
        state = replace(
            state,
            cached_values=state.last_values,
            flow=None,
            reception=None if state.removed_at else state.reception,
            transmit_pattern=None if state.removed_at else state.transmit_pattern,
            health=Health(),
            latest=LatestValues(),
        )
        # Cached values are invalid for another port or another ratio.
        if (state.settings, state.port) != (settings.strip_keys(), port):
            state = replace(state, cached_values=None)
        state = replace(state, id=subentry.subentry_id, settings=settings, port=port)
        device = self._register_device(state)
        meter = self._manager.add_meter(
            replace(
                state,
                name=get_device_name(device),
                entry_id=entry.entry_id,
                device_id=device.id,
                removed_at=None,
                catalog=complete_catalog(hass, state, device.id),
            )
        )
        sensors = get_registered_totals(hass, meter.state, device.id)
        self._publish_meter(meter, subentry)
        return meter, sensors

    def _reconfigure_meter(self, meter: Meter, subentry: ConfigSubentry) -> None:
        previous = meter.state.settings
        name = get_device_name(self._register_device(meter.state))
        self._manager.set_settings(meter, parse_settings(subentry.data))
        self._manager.rename_meter(meter, name, meter.state.qualified_name)
        self._source.handle_settings_change(meter, previous)
        self._publish_meter(meter, subentry)

    def _publish_meter(self, meter: Meter, subentry: ConfigSubentry) -> None:
        self._applied[subentry.subentry_id] = subentry.data, subentry.title
        self._writer.async_set_meter(meter.state)
        self._manager.publish_state(meter.state)
        self._manager.layout_listeners.notify(meter.state)
        self._attention.async_update_meter(meter.state.id)

    def _remove_meter(self, meter_id: str) -> None:
        state = self._manager.meters[meter_id].state
        unique_id = state.settings.unique_id
        if (stored := self._writer.journal.meters.get(unique_id)) and (
            stored.id == meter_id
        ):
            async_mark_removed(self._hass, state, time.time())
        self._hass.data.setdefault(_UNLOADING_IDS, set()).add(unique_id)
        self._manager.remove_meter(meter_id)
        del self.device_ids[meter_id], self._applied[meter_id]
        self._attention.async_update_meter(meter_id)
        self._context.issues.async_remove_from_offer([meter_id])
        async_delete_orphaned_issues(self._hass)
        self._hass.async_create_task(self._async_finish_removal(meter_id, unique_id))

    async def _async_finish_removal(self, meter_id: str, unique_id: str) -> None:
        # The meter may have moved to another entry, which needs its entity IDs free.
        await self._manager.state_listeners[meter_id].async_wait_until_empty()
        await self._writer.journal.async_commit()
        self._hass.data[_UNLOADING_IDS].discard(unique_id)
        async_dispatcher_send(self._hass, _SIGNAL_METER_REMOVED)

    def _register_device(self, meter: MeterState) -> dr.DeviceEntry:
        translations = self._context.translations
        device = async_register_meter(
            self._hass, self._entry, meter, self._bus_device_id, translations
        )
        self.device_ids[meter.id] = device.id
        return device

    @callback
    def _async_handle_device_update(
        self, event: Event[dr.EventDeviceRegistryUpdatedData]
    ) -> None:
        """Update the names, unless the device in `event` is another integration's."""
        device = dr.async_get(self._hass).async_get(event.data["device_id"])
        if device is None or any(item[0] == DOMAIN for item in device.identifiers):
            self._async_update_names()

    @callback
    def _async_update_names(self, _: Event[Any] | None = None) -> None:
        """Update each meter's names from the registries, also in its open repairs.

        A change to one device can qualify the name of another meter, on any bus.
        """
        devices = dr.async_get(self._hass)
        qualified_names, is_changed = resolve_duplicate_names(self._hass), False
        for meter_id, meter in self._manager.meters.items():
            device = devices.async_get(meter.state.device_id)
            names = (
                get_device_name(device) if device else meter.state.name,
                qualified_names.get(meter_id),
            )
            if names != (meter.state.name, meter.state.qualified_name):
                is_changed = True
                self._manager.rename_meter(meter, *names)
                self._context.issues.async_update_meter_name(meter.state)
                self._attention.async_update_meter(meter_id)
        if is_changed:
            self._async_update_calibrations()

    @callback
    def _async_update_calibrations(self, _: datetime | None = None) -> None:
        meters = self._manager.published.values()
        async_update_calibration_issue(
            self._hass, self._entry.entry_id, meters, self._context.translations
        )
