"""Date each change of a meter's area, main meter, role and transformer ratio."""

from datetime import date
from functools import partial

from homeassistant.config_entries import (
    SIGNAL_CONFIG_ENTRY_CHANGED,
    ConfigEntry,
    ConfigEntryChange,
)
from homeassistant.core import Event, HomeAssistant, callback
from homeassistant.helpers import area_registry as ar, device_registry as dr
from homeassistant.helpers.dispatcher import async_dispatcher_connect
from homeassistant.util import dt as dt_util

from ..const import DOMAIN
from ..core.settings import MeterSettings, get_physical_id
from ..history.assignments import (
    ALWAYS,
    AREA,
    MAIN_METER,
    ROLE,
    Assignment,
    AssignmentField,
    AssignmentKey,
    Assignments,
)
from ..mbuslib import TransformerScaling
from ..storage.subentry_format import parse_settings
from ..totals.segment import strip_trailing_zeros
from .journal_access import async_get_journal


def get_assignments(hass: HomeAssistant, unique_id: str) -> Assignments:
    """Return the dated settings of the meter `unique_id`."""
    return async_get_journal(hass).assignments.get(unique_id, Assignments())


def resolve_valid_from(
    hass: HomeAssistant, unique_id: str, key: AssignmentKey, day: date | None
) -> float:
    """Return the Unix time from which a new value applies, if the user gave `day`."""
    return get_assignments(hass, unique_id).resolve_valid_from(
        key,
        None if day is None else dt_util.start_of_local_day(day).timestamp(),
        dt_util.start_of_local_day().timestamp(),
    )


@callback
def async_assign(
    hass: HomeAssistant,
    unique_id: str,
    key: AssignmentKey,
    value: str,
    valid_from: float,
) -> None:
    """Store `value` from `valid_from` on. Call it before the setting is changed."""
    area = ar.async_get(hass).async_get_area(value) if key == AREA else None
    assignment = Assignment(valid_from, value, area.name if area else "")
    async_get_journal(hass).async_set_assignments(
        unique_id, get_assignments(hass, unique_id).assign(key, assignment)
    )


@callback
def async_track_assignments(hass: HomeAssistant) -> None:
    """Date the settings of all meters now, and whenever one of them changes."""
    parsed: dict[str, tuple[object, MeterSettings]] = {}
    """By subentry ID. Another data object indicates a change."""

    @callback
    def update_entry(entry: ConfigEntry, *, with_areas: bool = False) -> None:
        for subentry_id, subentry in entry.subentries.items():
            if parsed.get(subentry_id, (None,))[0] is not subentry.data:
                parsed[subentry_id] = subentry.data, parse_settings(subentry.data)
                _update_settings(hass, parsed[subentry_id][1])
        if with_areas:
            for device in dr.async_entries_for_config_entry(devices, entry.entry_id):
                update_device(device)

    @callback
    def update_device(device: dr.AnyDeviceEntry | None) -> None:
        if device and (item := parsed.get(device.config_subentry_id or "")):
            _update_value(hass, item[1].unique_id, AREA, device.area_id or "")

    @callback
    def handle_entry_change(change: ConfigEntryChange, entry: ConfigEntry) -> None:
        if entry.domain == DOMAIN and change is not ConfigEntryChange.REMOVED:
            update_entry(entry)

    @callback
    def handle_device_update(event: Event[dr.EventDeviceRegistryUpdatedData]) -> None:
        update_device(devices.async_get(event.data["device_id"]))

    devices, update_area_names = dr.async_get(hass), partial(_update_area_names, hass)
    async_dispatcher_connect(hass, SIGNAL_CONFIG_ENTRY_CHANGED, handle_entry_change)
    hass.bus.async_listen(dr.EVENT_DEVICE_REGISTRY_UPDATED, handle_device_update)
    hass.bus.async_listen(ar.EVENT_AREA_REGISTRY_UPDATED, update_area_names)
    for entry in hass.config_entries.async_entries(DOMAIN):
        update_entry(entry, with_areas=True)
    update_area_names()


@callback
def _update_area_names(hass: HomeAssistant, _: object = None) -> None:
    journal = async_get_journal(hass)
    names = {area.id: area.name for area in ar.async_get(hass).async_list_areas()}
    for unique_id, old in list(journal.assignments.items()):
        if (new := old.rename_areas(names)) != old:
            journal.async_set_assignments(unique_id, new)


def _update_settings(hass: HomeAssistant, settings: MeterSettings) -> None:
    unique_id, building = settings.unique_id, settings.building
    _update_value(hass, unique_id, MAIN_METER, building.main_meter or "")
    _update_value(hass, unique_id, ROLE, building.role.value)
    physical_id = get_physical_id(settings.secondary_address)
    ratio = settings.ratios.get_factor(TransformerScaling.ENERGY)
    if ratio != get_assignments(hass, unique_id).get_ratios(physical_id)[-1][1]:
        # The user's ratios are dated already. So a successor has inherited this one,
        # or the ratio that is set in the meter has changed.
        meter = async_get_journal(hass).meters.get(unique_id)
        timestamps = (
            segment.last.timestamp
            for key, total in (meter.catalog.totals if meter else {}).items()
            if meter and total.scaling is TransformerScaling.ENERGY and not total.parts
            for segment in meter.totals_state[key].segments
            if segment.physical_id == physical_id and segment.scale.ratio != ratio
        )
        valid_from = max(timestamps, default=ALWAYS)
        key = AssignmentKey(AssignmentField.RATIO, physical_id)
        async_assign(
            hass, unique_id, key, f"{strip_trailing_zeros(ratio):f}", valid_from
        )


def _update_value(
    hass: HomeAssistant, unique_id: str, key: AssignmentKey, value: str
) -> None:
    latest = get_assignments(hass, unique_id).get_changes(key)[-1]
    if value != latest.value:
        valid_from = resolve_valid_from(hass, unique_id, key, None)
        async_assign(hass, unique_id, key, value, valid_from)
