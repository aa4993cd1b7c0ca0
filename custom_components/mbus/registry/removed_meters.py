"""Keep the journal's meters in step with the subentries, also if no bus runs them.

A deleted meter stays in the journal, for statements and in case it is added again.
"""

from dataclasses import replace
import time

from homeassistant.config_entries import SIGNAL_CONFIG_ENTRY_CHANGED
from homeassistant.core import Event, HomeAssistant, callback
from homeassistant.helpers import device_registry as dr
from homeassistant.helpers.dispatcher import async_dispatcher_connect

from ..const import DOMAIN
from ..core.meter_state import Health, LatestValues, MeterState
from ..mbuslib import DiscoveredMeter
from ..storage.journal_file import USER_CHANGE_DELAY
from ..storage.subentry_format import parse_settings
from .discovery import is_configured_as
from .journal_access import async_get_journal


def get_device_name(device: dr.AnyDeviceEntry) -> str:
    """Return the name of `device`, which is its meter's."""
    return device.name_by_user or device.name or ""


def get_configured_ids(hass: HomeAssistant) -> set[str]:
    """Return the unique IDs of the configured meters on all buses."""
    return {
        subentry.unique_id or ""
        for entry in hass.config_entries.async_entries(DOMAIN)
        for subentry in entry.subentries.values()
    }


def get_removed_meters(hass: HomeAssistant) -> list[MeterState]:
    """Return the deleted meters, in order of deletion."""
    meters = async_get_journal(hass).meters
    return sorted(
        (meters[unique_id] for unique_id in meters.keys() - get_configured_ids(hass)),
        key=lambda meter: meter.removed_at or time.time(),
    )


def find_previous_state(
    removed_meters: list[MeterState], discovered_meter: DiscoveredMeter, port: str
) -> MeterState | None:
    """Return the last of `removed_meters` that `discovered_meter` is, or None.

    Prefer a meter that was on `port`.
    """
    is_unique = (
        discovered_meter.secondary
        and discovered_meter.secondary.has_id
        and not discovered_meter.has_duplicate_id
    )
    matches = [
        meter
        for meter in reversed(removed_meters)
        if is_configured_as(discovered_meter, meter.settings)
        and (is_unique or meter.port == port)
    ]
    return min(matches, key=lambda meter: meter.port != port, default=None)


@callback
def async_mark_removed(
    hass: HomeAssistant, meter: MeterState, timestamp: float
) -> None:
    """Store `meter` as deleted at `timestamp`."""
    model, settings = meter.catalog.model, meter.settings
    # Earlier releases stored no name.
    name_parts = (
        model.name if model else None,
        settings.serial_number or settings.unique_id,
    )
    removed_meter = replace(
        meter,
        name=meter.name or " ".join(filter(None, name_parts)),
        removed_at=timestamp,
        successor=None,
        pending_write=None,
        silence=None,
        flow=None,
        cached_values=None,
        health=Health(),
        latest=LatestValues(),
    )
    async_get_journal(hass).async_set_meter(removed_meter, USER_CHANGE_DELAY)


@callback
def async_update_from_registries(hass: HomeAssistant) -> None:
    """Give the loaded meters their bus and device, or else their time of removal."""
    journal, devices = async_get_journal(hass), dr.async_get(hass)
    for entry in hass.config_entries.async_entries(DOMAIN):
        for subentry in entry.subentries.values():
            unique_id = subentry.unique_id or ""
            device = devices.async_get_device_by_identifier(
                (DOMAIN, unique_id), entry.entry_id
            )
            meter = journal.meters.get(unique_id) or MeterState(
                "", "", parse_settings(subentry.data)
            )
            journal.async_set_meter(
                replace(
                    meter,
                    name=get_device_name(device) if device else subentry.title,
                    entry_id=entry.entry_id,
                    device_id=device.id if device else "",
                    removed_at=None,
                )
            )
    for meter in get_removed_meters(hass):
        if meter.removed_at is None:
            totals = meter.totals_state.totals.values()
            timestamps = (
                t.current_segment.last.timestamp for t in totals if t.segments
            )
            async_mark_removed(hass, meter, max(timestamps, default=time.time()))


@callback
def async_track_registries(hass: HomeAssistant) -> None:
    """Follow the deletion and the renaming of meters."""

    @callback
    def handle_entry_change(*_: object) -> None:
        for meter in get_removed_meters(hass):
            if meter.removed_at is None:
                async_mark_removed(hass, meter, time.time())

    @callback
    def handle_device_update(event: Event[dr.EventDeviceRegistryUpdatedData]) -> None:
        journal = async_get_journal(hass)
        device = dr.async_get(hass).async_get(event.data["device_id"])
        unique_id = device and next(
            (name[1] for name in device.identifiers if name[0] == DOMAIN), None
        )
        if device and (meter := journal.meters.get(unique_id or "")):
            journal.async_set_meter(replace(meter, name=get_device_name(device)))

    async_dispatcher_connect(hass, SIGNAL_CONFIG_ENTRY_CHANGED, handle_entry_change)
    hass.bus.async_listen(dr.EVENT_DEVICE_REGISTRY_UPDATED, handle_device_update)
