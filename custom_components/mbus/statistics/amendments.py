"""Amendment of a sensor's statistics after a correction.

The sensor has no state class meanwhile, so the recorder adds no row itself. It would
otherwise compile five minutes that hold 9,000 kWh and then 9,000 GJ, and record an
implausible increase. Each step is idempotent, so it can be repeated after a crash.
"""

import asyncio
from decimal import Decimal
import time
from typing import TYPE_CHECKING
from zlib import crc32

from homeassistant.components.sensor import SensorDeviceClass
from homeassistant.core import HomeAssistant
from homeassistant.util import dt as dt_util

from ..adapters import AdapterProxy, Feature, is_available
from ..totals.corrections import StatisticsAmendment
from .access import (
    SHORT_TERM_PERIOD,
    async_get_write_lock,
    async_has_recorder,
    async_run_query,
    async_wait_for_catch_up,
    async_wait_for_writes,
    convert_to_unit,
    get_unit_class,
    read_copied_hours,
    read_metadata,
    recorder,
)
from .restated_rows import SumRow, restate_rows
from .row_writer import async_carry_sum_over, async_convert_means, async_rewrite_rows

if TYPE_CHECKING:
    from . import correction_adapter as corrections
else:
    corrections = AdapterProxy(Feature.STATISTICS_CORRECTION)

# The recorder compiles five minutes ten seconds after their end.
COMPILE_DELAY = 15
_QUERY_TIMEOUT = 10


def is_correction_blocked(hass: HomeAssistant) -> bool:
    """Return whether a recorder runs whose statistics we cannot correct.

    A corrected sensor then stays without a state class until an update of ours, since
    the recorder would take the change of its value for consumption.
    """
    features = Feature.STATISTICS, Feature.STATISTICS_CORRECTION, Feature.SUM_CARRY_OVER
    return "recorder" in hass.config.components and not all(map(is_available, features))


async def async_has_statistics(hass: HomeAssistant, entity_id: str) -> bool:
    """Return whether `entity_id` has statistics, or True if the query fails."""
    if not is_available(Feature.STATISTICS):
        return "recorder" in hass.config.components
    try:
        async with asyncio.timeout(_QUERY_TIMEOUT):
            return await async_has_recorder(hass) and bool(
                await async_run_query(hass, read_metadata, entity_id)
            )
    except Exception:  # Each kind of database has errors of its own.
        return True


async def async_apply_amendment(
    hass: HomeAssistant,
    entity_id: str,
    amendment: StatisticsAmendment,
    device_class: SensorDeviceClass | None,
    *,
    bidirectional: bool,
) -> None:
    """Apply `amendment` to the statistics of `entity_id`. Requires a recorder."""
    async with async_get_write_lock(hass, entity_id):
        await async_wait_for_writes(hass, entity_id)
        if amendment.clears_statistics:
            corrections.async_clear_statistics(recorder.get_instance(hass), [entity_id])
        else:
            if amendment.initial_value is not None:
                await _async_enable_sums(hass, entity_id)
            await _async_change_unit(hass, entity_id, amendment, device_class)
            await async_wait_for_writes(hass, entity_id)
            await _async_apply_restatements(hass, entity_id, amendment, bidirectional)
            await _async_apply_mean_conversion(hass, entity_id, amendment)
        if amendment.initial_value is not None:
            initial_state = float(amendment.initial_value), amendment.new_unit
            async_carry_sum_over(hass, entity_id, initial_state)
        await async_wait_for_writes(hass, entity_id)


async def _async_enable_sums(hass: HomeAssistant, entity_id: str) -> None:
    """Set `has_sum` for `entity_id`. As a measurement, its old sums were hidden."""
    metadata = await async_run_query(hass, read_metadata, entity_id)
    if metadata and not metadata["has_sum"]:
        with_sums = metadata | {
            "has_sum": True,
            "mean_type": recorder.StatisticMeanType.NONE,
        }
        recorder.async_import_statistics(hass, with_sums, [])


async def _async_change_unit(
    hass: HomeAssistant,
    entity_id: str,
    amendment: StatisticsAmendment,
    device_class: SensorDeviceClass | None,
) -> None:
    old, new = amendment.old_unit, amendment.new_unit
    metadata = await async_run_query(hass, read_metadata, entity_id)
    if (
        old == new
        or not metadata
        or (recorded_unit := metadata["unit_of_measurement"]) == new
    ):
        return
    # The statistics are in the unit that the user had chosen when they began.
    can_convert = corrections.can_convert_units(
        metadata["unit_class"], recorded_unit, old
    )
    if old and recorded_unit and recorded_unit != old and can_convert:
        await corrections.async_change_statistics_unit(
            hass,
            entity_id,
            new_unit_of_measurement=old,
            old_unit_of_measurement=recorded_unit,
        )
    recorder.async_update_statistics_metadata(
        hass,
        entity_id,
        new_unit_class=get_unit_class(new, device_class),
        new_unit_of_measurement=new,
    )


async def _async_apply_restatements(
    hass: HomeAssistant,
    entity_id: str,
    amendment: StatisticsAmendment,
    bidirectional: bool,
) -> None:
    metadata = await async_run_query(hass, read_metadata, entity_id)
    if not (metadata and amendment.restatements):
        return
    unit = metadata["unit_of_measurement"]
    if scale := convert_to_unit(Decimal(1), amendment.new_unit, unit):
        copied_starts = await async_run_query(hass, read_copied_hours, entity_id)

        def apply_restatements(rows: list[SumRow]) -> list[SumRow]:
            for restatement in amendment.restatements:
                rows = restate_rows(
                    rows, restatement, scale, copied_starts, bidirectional=bidirectional
                )
            return rows

        marker = crc32(repr(amendment.restatements).encode())
        await async_rewrite_rows(hass, entity_id, apply_restatements, marker)


async def _async_apply_mean_conversion(
    hass: HomeAssistant, entity_id: str, amendment: StatisticsAmendment
) -> None:
    conversion = amendment.mean_conversion
    if not conversion or not (
        metadata := await async_run_query(hass, read_metadata, entity_id)
    ):
        return
    # The statistics may be in another unit, with another zero: 0 °C is 32 °F.
    old_zero, new_zero = (
        convert_to_unit(value, amendment.new_unit, metadata["unit_of_measurement"])
        for value in (Decimal(0), conversion.offset)
    )
    if old_zero is None or new_zero is None:
        return

    def convert_value(value: float) -> float:
        return float((Decimal(str(value)) - old_zero) * conversion.gain + new_zero)

    marker = crc32(repr(conversion).encode())
    await async_convert_means(
        hass, entity_id, convert_value, marker, since=conversion.since
    )


async def async_wait_for_compilation(
    hass: HomeAssistant, entity_id: str, timestamp: float
) -> None:
    """Wait until the states of `entity_id` before `timestamp` are compiled."""
    start = timestamp // SHORT_TERM_PERIOD * SHORT_TERM_PERIOD
    # After a new entity ID, the recorder must first rename the states.
    await async_wait_for_writes(hass, entity_id)
    if await async_run_query(hass, _has_numeric_states, entity_id, start, timestamp):
        await asyncio.sleep(
            min(start + SHORT_TERM_PERIOD - time.time(), SHORT_TERM_PERIOD)
            + COMPILE_DELAY
        )
        await async_wait_for_catch_up(hass, entity_id)


def _has_numeric_states(
    hass: HomeAssistant, entity_id: str, start: float, end: float
) -> bool:
    time_range = dt_util.utc_from_timestamp(start), dt_util.utc_from_timestamp(end)
    states = recorder.state_changes_during_period(hass, *time_range, entity_id)
    return any(state.state[-1:].isdigit() for state in states.get(entity_id, ()))


async def async_update_statistics_issues(hass: HomeAssistant) -> None:
    """Refresh the hourly repair issues for sensors without a state class."""
    await async_run_query(hass, corrections.update_statistics_issues)
