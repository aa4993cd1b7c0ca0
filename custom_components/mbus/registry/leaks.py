"""Detect a meter's leak, given its settings and its sub-meters on any bus."""

from collections import defaultdict

from homeassistant.core import HomeAssistant, callback
from homeassistant.util.hass_dict import HassKey

from ..const import DOMAIN
from ..core.meter_state import MeterState
from ..history.assignments import MAIN_METER
from ..history.continuous_flow import DEFAULT_LEAK_HOURS
from ..history.leaks import STEADY_FLOW_HOURS, Leak, SubMeter, find_leak
from ..history.water_history import WaterHistory
from ..storage.subentry_format import parse_main_meter, parse_settings
from ..totals.billing import list_metering_points
from .assignments import get_assignments
from .journal_access import async_get_journal

RESTORED_HISTORIES = HassKey[dict[str, WaterHistory]](f"{DOMAIN}_water_histories")
"""The journal's histories by unique ID, for sub-meters whose bus has not started."""
_SUB_METER_IDS = HassKey[dict[str, list[str]]](f"{DOMAIN}_sub_meter_ids")
_MAIN_METER_LEAKS = HassKey[dict[str, tuple[WaterHistory, int, Leak | None]]](
    f"{DOMAIN}_main_meter_leaks"
)
"""Each main meter's last result after its inputs, since it costs a pass per flat."""


@callback
def async_update_main_meters(hass: HomeAssistant) -> None:
    """Cache the unique IDs of each main meter's sub-meters.

    Call this when the settings of a meter on any bus have changed.
    """
    sub_meter_ids = defaultdict[str, list[str]](list)
    for entry in hass.config_entries.async_entries(DOMAIN):
        for subentry in entry.subentries.values():
            if main_meter := parse_main_meter(subentry.data):
                unique_id = parse_settings(subentry.data).unique_id
                sub_meter_ids[main_meter].append(unique_id)
    hass.data[_SUB_METER_IDS], hass.data[_MAIN_METER_LEAKS] = sub_meter_ids, {}


def get_sub_meters(hass: HomeAssistant, meter: MeterState) -> list[MeterState]:
    """Return the direct sub-meters of `meter` that count water.

    A heat meter's sub-meters are not below the water meter on its pulse input.
    """
    if not (unique_ids := hass.data[_SUB_METER_IDS].get(meter.settings.unique_id)):
        return []
    points = list_metering_points(meter.catalog.totals.values(), meter.medium)
    if not any(point.is_primary and point.medium.endswith("water") for point in points):
        return []
    meters = async_get_journal(hass).meters
    return [
        sub_meter
        for unique_id in unique_ids
        if (sub_meter := meters.get(unique_id)) and sub_meter.counts_water
    ]


def get_leak_hours(hass: HomeAssistant, meter: MeterState) -> int:
    """Return the hours of continuous flow that are a leak at `meter`; 0 disables."""
    if (hours := meter.settings.building.leak_hours) is not None:
        return hours
    is_main_meter = bool(get_sub_meters(hass, meter))
    return STEADY_FLOW_HOURS if is_main_meter else DEFAULT_LEAK_HOURS


def detect_leak(hass: HomeAssistant, meter: MeterState) -> Leak | None:
    """Return the leak that the readings of `meter` show, if any."""
    if (history := meter.flow) is None:
        return None
    hours, unique_id = get_leak_hours(hass, meter), meter.settings.unique_id
    if not (sub_meters := get_sub_meters(hass, meter)):
        return find_leak(history, (), hours)
    cache = hass.data[_MAIN_METER_LEAKS]
    cached = cache.get(unique_id)
    if not (cached and cached[0] is history and cached[1] == hours):
        inputs = [_build_sub_meter(hass, sub_meter) for sub_meter in sub_meters]
        cached = cache[unique_id] = history, hours, find_leak(history, inputs, hours)
    return cached[2]


def _build_sub_meter(hass: HomeAssistant, meter: MeterState) -> SubMeter:
    unique_id = meter.settings.unique_id
    restored = hass.data.get(RESTORED_HISTORIES, {}).get(unique_id, WaterHistory())
    assignment = get_assignments(hass, unique_id).get_changes(MAIN_METER)[-1]
    return SubMeter(meter.flow or restored, assignment.valid_from)
