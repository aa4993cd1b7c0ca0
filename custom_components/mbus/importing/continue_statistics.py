"""Continue the statistics of a replaced sensor in a meter's total."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from homeassistant.components.sensor import (
    SensorEntityCapabilityAttribute,
    SensorStateClass,
)
from homeassistant.core import HomeAssistant
from homeassistant.helpers import entity_registry as er

from ..const import DOMAIN
from ..core.meter_state import MeterState
from ..energy.preferences import async_replace_statistic, require_dashboard_access
from ..mbuslib import Measurand, ProfileRegistry, Reading
from ..registry.entity_lookup import get_sensor_entity_id
from ..registry.errors import create_validation_error
from ..registry.translations import to_local_datetime
from ..registry.user_profiles import get_profile_registry
from ..statistics.access import async_run_query, async_wait_for_recorder
from ..statistics.glitch_filter import HourlyRateLimits
from ..statistics.importer import (
    CopyRequest,
    CopySummary,
    ImportRequest,
    SourceStatistic,
    async_copy_statistics,
    async_preview_copy,
    find_source_statistics,
)
from ..totals.billing import select_billing_totals
from ..totals.validation_context import get_rate_limits
from .import_history import async_collect_import_jobs, translate_statistics_errors


def get_enabled_totals(hass: HomeAssistant, meter: MeterState) -> dict[str, Measurand]:
    """Return the enabled totals of `meter` that have had a value, by entity ID."""
    return {
        entity_id: measurand
        for key, measurand in meter.catalog.totals.items()
        if (entity_id := get_sensor_entity_id(hass, meter, key))
        and meter.totals_state[key].segments
        and hass.states.get(entity_id)
    }


def get_main_total(meter: MeterState, totals: Mapping[str, Measurand]) -> str:
    """Return the entity ID in `totals` that the meter is billed by, or the first."""
    main = select_billing_totals(totals.values(), meter.medium)[:1]
    return min(totals, key=lambda entity_id: totals[entity_id] not in main)


def _get_rate_limits(
    profiles: ProfileRegistry, meter: MeterState, measurand: Measurand
) -> HourlyRateLimits:
    """Return the limits that validate this total, on its sensor's scale."""
    reading = Reading(measurand, None)
    # The model's own limit is known only from a readout.
    if readout := meter.latest.readout:
        interpretation = meter.interpret(profiles, readout.telegrams)
        readings = meter.build_layout(interpretation).get_readings(interpretation)
        reading = next(
            (item for item in readings if item.measurand.key == measurand.key), reading
        )
    limits = get_rate_limits(reading)
    factor = abs(measurand.factor) * meter.settings.ratios.get_factor(measurand.scaling)
    return HourlyRateLimits(
        float(limits.max_rate * factor), float(limits.plausible_rate * factor)
    )


async def _async_get_total(
    hass: HomeAssistant, meter: MeterState, entity_id: str
) -> tuple[ImportRequest, Measurand]:
    """Return the import request and the measurand of the total `entity_id`."""
    if (measurand := get_enabled_totals(hass, meter).get(entity_id)) is None:
        raise create_validation_error("not_a_total", entity_id)
    if not await async_wait_for_recorder(hass):
        raise create_validation_error("no_recorder", meter.display_name)
    jobs = await async_collect_import_jobs(hass, meter)
    stored_values = next(
        (job.usable_values for job in jobs if job.entity_id == entity_id), {}
    )
    total = meter.totals_state[measurand.key]
    return ImportRequest.create(entity_id, measurand, stored_values, total), measurand


async def _async_build_request(
    hass: HomeAssistant,
    meter: MeterState,
    entity_id: str,
    old_id: str,
    *,
    keep_spikes: bool = False,
) -> CopyRequest:
    total, measurand = await _async_get_total(hass, meter, entity_id)
    state = hass.states.get(entity_id)
    bidirectional = (
        state is not None
        and state.attributes.get(SensorEntityCapabilityAttribute.STATE_CLASS)
        == SensorStateClass.TOTAL
    )
    rate_limits = _get_rate_limits(get_profile_registry(hass), meter, measurand)
    return CopyRequest(total, old_id, rate_limits, bidirectional, keep_spikes)


@contextmanager
def _translate_continuation_errors(entity_id: str, old_id: str) -> Iterator[None]:
    if old_id == entity_id:
        raise create_validation_error("same_statistic", entity_id)
    with translate_statistics_errors(entity_id, old=old_id):
        yield


async def async_find_old_statistics(
    hass: HomeAssistant, meter: MeterState, entity_id: str
) -> list[SourceStatistic]:
    """Return the statistics that `entity_id` could continue, the likeliest first."""
    total, _ = await _async_get_total(hass, meter, entity_id)
    entries = er.async_get(hass).entities.values()
    own_entity_ids = {entry.entity_id for entry in entries if entry.platform == DOMAIN}
    with _translate_continuation_errors(entity_id, ""):
        return await async_run_query(
            hass, find_source_statistics, total, own_entity_ids
        )


async def async_preview_continuation(
    hass: HomeAssistant, meter: MeterState, entity_id: str, old_id: str
) -> CopySummary:
    """Return the summary of copying `old_id` to `entity_id`, without writing."""
    request = await _async_build_request(hass, meter, entity_id, old_id)
    with _translate_continuation_errors(entity_id, old_id):
        return await async_preview_copy(hass, request)


async def async_continue_statistics(
    hass: HomeAssistant,
    meter: MeterState,
    entity_id: str,
    old_id: str,
    *,
    replace_on_dashboard: bool,
    keep_spikes: bool,
    review_offer: Callable[[], Awaitable[object]],
) -> CopySummary:
    """Copy the hourly statistics of `old_id` to `entity_id`, and return a summary.

    `keep_spikes` copies spikes uncorrected, and `replace_on_dashboard` also replaces
    `old_id` on the energy dashboard. `review_offer` is awaited afterwards. The copy
    continues if the caller is cancelled.
    """

    async def copy_and_replace() -> CopySummary:
        request = await _async_build_request(
            hass, meter, entity_id, old_id, keep_spikes=keep_spikes
        )
        if replace_on_dashboard:
            require_dashboard_access(hass)
        with _translate_continuation_errors(entity_id, old_id):
            summary = await async_copy_statistics(hass, request)
        if replace_on_dashboard:
            await async_replace_statistic(hass, old_id, entity_id, summary.source_unit)
        await review_offer()
        return summary

    task = hass.async_create_background_task(copy_and_replace(), f"{DOMAIN} continue")
    await asyncio.wait([task])
    return task.result()


def describe_continuation(continuation: CopySummary) -> dict[str, Any]:
    """Return `continuation` as the action's response."""
    first, last = (
        (
            to_local_datetime(timestamp).isoformat()
            for timestamp in continuation.time_range
        )
        if continuation.time_range
        else [None] * 2
    )
    return {
        "from": first,
        "to": last,
        "hours": continuation.hour_count,
        "sum": round(continuation.sum, 6),
        "unit": continuation.unit,
        "between": continuation.gap_consumption
        and round(continuation.gap_consumption, 6),
        "spikes_and_falls": [
            {
                "time": to_local_datetime(correction.start).isoformat(),
                "change": round(correction.change, 6),
                "booked": round(correction.consumption, 6),
            }
            for correction in continuation.corrections
        ],
    }
