"""Queries of the recorder for the last value and the history of a total's sensor.

After a power cut or the loss of our files, our state may be older than the last
published value. Continuing from it could make a total appear to decrease.

The full history serves to fill the journal's gaps.
"""

import asyncio
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
import logging
from typing import NamedTuple

from homeassistant.components.sensor import (
    SensorEntityCapabilityAttribute,
    SensorStateClass,
)
from homeassistant.const import ATTR_UNIT_OF_MEASUREMENT
from homeassistant.core import HomeAssistant, State
from homeassistant.helpers import entity_registry as er
from homeassistant.util import dt as dt_util

from ..history.backfill import RecorderHistory
from ..totals.recovery import PublishedValue, ValuesByUnit
from ..totals.segment import Sample
from .access import (
    HOUR,
    async_has_recorder,
    async_run_query,
    convert_to_all_units,
    convert_to_unit,
    parse_state_sample,
    read_copied_hours,
    read_metadata_or_default,
    read_rows,
    recorder,
)

_LOGGER = logging.getLogger(__name__)


# How long polling waits for an answer, and how often a migrating recorder is asked.
_QUERY_TIMEOUT = 10
_RETRY_INTERVAL = 60
# Enough to see past the unavailable states that a few restarts leave.
_MAX_STATE_COUNT = 10
# A total and its "meter display" are written within this many seconds.
_DISPLAY_WRITE_TOLERANCE = 5


class RegisteredTotal(NamedTuple):
    """The entity registry's data for a total."""

    entity_id: str
    display_entity_id: str | None
    """Its "meter display" sensor, if it has ever differed from the display."""
    bidirectional: bool


class PublishedValueReader:
    """Queries one meter at a time, to leave the recorder's threads to others."""

    def __init__(self, hass: HomeAssistant) -> None:
        self._hass = hass
        self._lock = asyncio.Lock()
        self._query_started_at = hass.loop.time()

    async def async_read_values(
        self, sensors: Mapping[str, RegisteredTotal]
    ) -> dict[str, PublishedValue]:
        """Return the last value of each of `sensors` that has one. No timeout."""
        if not sensors:
            return {}
        async with self._lock:
            self._query_started_at = self._hass.loop.time()
            while await async_has_recorder(self._hass):
                try:
                    return await async_run_query(
                        self._hass, _read_published_values, sensors
                    )
                except Exception:  # A broken database must not stop the polling.
                    if not recorder.async_migration_in_progress(self._hass):
                        _LOGGER.exception("Could not query the recorder for the totals")
                        break
                await asyncio.sleep(_RETRY_INTERVAL)
        return {}

    async def async_wait_for_result(self, read_task: asyncio.Task[object]) -> bool:
        """Wait for `read_task` while queries progress; return whether it is done."""
        now = self._hass.loop.time
        while (
            not read_task.done()
            and (remaining_time := self._query_started_at + _QUERY_TIMEOUT - now()) > 0
        ):
            await asyncio.wait([read_task], timeout=remaining_time)
        return read_task.done()


def _read_published_values(
    hass: HomeAssistant, sensors: Mapping[str, RegisteredTotal]
) -> dict[str, PublishedValue]:
    published_values = {}
    for key, sensor in sensors.items():
        if (
            last := _read_last_state(hass, sensor.entity_id)
            or _read_last_statistic(hass, sensor)
        ) is None:
            continue
        display: ValuesByUnit | None = last.values_by_unit
        if sensor.display_entity_id:
            display_state = _read_last_state(hass, sensor.display_entity_id)
            is_recent = (
                display_state
                and display_state.since > last.since - _DISPLAY_WRITE_TOLERANCE
            )
            display = (
                display_state.values_by_unit if display_state and is_recent else None
            )
        published_values[key] = replace(
            last, display_values=display, is_adjusted=bool(sensor.display_entity_id)
        )
    return published_values


def _read_last_state(hass: HomeAssistant, entity_id: str) -> PublishedValue | None:
    last = None
    for state in recorder.get_last_state_changes(hass, _MAX_STATE_COUNT, entity_id).get(
        entity_id, []
    ):
        unit = state.attributes.get(ATTR_UNIT_OF_MEASUREMENT)
        if sample := parse_state_sample(state, unit):
            values_by_unit = convert_to_all_units(sample.value, unit)
            # A restart writes the same number again.
            since = (
                last.since
                if last and last.values_by_unit == values_by_unit
                else sample.timestamp
            )
            bidirectional = (
                state.attributes.get(SensorEntityCapabilityAttribute.STATE_CLASS)
                == SensorStateClass.TOTAL
            )
            last = PublishedValue(values_by_unit, since, bidirectional)
    return last


def _read_last_statistic(
    hass: HomeAssistant, sensor: RegisteredTotal
) -> PublishedValue | None:
    """Return the last hourly value of `sensor`, which outlasts purged states."""
    entity_id = sensor.entity_id
    rows = recorder.get_last_statistics(hass, 1, entity_id, False, {"state"})
    for row in rows.get(entity_id, []):
        if (state := row.get("state")) is not None:
            unit = read_metadata_or_default(hass, entity_id, None)[
                "unit_of_measurement"
            ]
            values_by_unit = convert_to_all_units(Decimal(str(state)), unit)
            return PublishedValue(
                values_by_unit, row["end"], sensor.bidirectional, is_hourly=True
            )
    return None


def read_recorder_history(
    hass: HomeAssistant,
    entity_id: str,
    display_entry: er.RegistryEntry | None,
    unit: str | None,
    since: float,
    until: float,
) -> RecorderHistory:
    """Return the history of `entity_id` in `unit`, from before `since` to `until`.

    This blocks: run it with `async_run_query`.
    """
    # The hours before `since` show which value was new, and how fast the meter counts.
    period = max(1, since - 24 * HOUR), until + 1
    metadata = read_metadata_or_default(hass, entity_id, unit)
    recorded_unit = metadata["unit_of_measurement"]
    copied = read_copied_hours(hass, entity_id)
    hourly_samples = [
        Sample(value, row.start + HOUR)
        for row in read_rows(hass, metadata, "hour", period[0], until - HOUR)
        if row.start not in copied
        and (value := convert_to_unit(Decimal(str(row.state)), recorded_unit, unit))
        is not None
    ]
    samples, unavailable_timestamps = _read_state_samples(
        hass, entity_id, unit, period, is_total=True
    )
    display_samples, _ = (
        _read_state_samples(hass, display_entry.entity_id, unit, period)
        if display_entry
        else ([], [])
    )
    adjusted_at = None
    if display_entry:
        # In a recreated registry, `created_at` is only the time of recreation.
        created_at = display_entry.created_at.timestamp()
        adjusted_at = created_at if created_at < until + 60 else 0
    display_values = frozenset(sample.value for sample in display_samples)
    return RecorderHistory(
        hourly_samples, samples, unavailable_timestamps, display_values, adjusted_at
    )


def _read_state_samples(
    hass: HomeAssistant,
    entity_id: str,
    unit: str | None,
    period: tuple[float, float],
    *,
    is_total: bool = False,
) -> tuple[list[Sample], list[float]]:
    """Return the samples of `entity_id`, and the timestamps without a value."""
    start, end = map(dt_util.utc_from_timestamp, period)
    states: list[State] = recorder.state_changes_during_period(
        hass, start, end, entity_id, include_start_time_state=False
    ).get(entity_id, [])
    # A correction rewrites only statistics. Meanwhile a total has no state class.
    for index in reversed(range(len(states) if is_total else 0)):
        state = states[index]
        if (
            state.state
            and SensorEntityCapabilityAttribute.STATE_CLASS not in state.attributes
        ):
            del states[:index]
            break
    samples = [parse_state_sample(state, unit) for state in states]
    unavailable_timestamps = [
        recorded_state.last_updated_timestamp
        for recorded_state, parsed in zip(states, samples, strict=True)
        if not parsed
    ]
    return [sample for sample in samples if sample], unavailable_timestamps
