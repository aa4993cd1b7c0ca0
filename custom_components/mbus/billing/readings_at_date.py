"""Readings at a date, for the action `get_readings` and for the panel."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

from homeassistant.core import HomeAssistant
from homeassistant.util import dt as dt_util

from ..const import DOMAIN
from ..core.meter_source import MeterSource
from ..core.meter_state import MeterState
from ..history.display_readings import (
    PhysicalMeterReadings,
    ReadingLookup,
    TotalReadings,
)
from ..history.entered_readings import TimeWindow
from ..history.readings import ReadingSource
from ..history.timeline import STORED_TIMESTAMP_TOLERANCE, RequestedTime
from ..registry.errors import create_validation_error
from ..registry.history_access import async_read_readings, build_history
from ..registry.meter_startup import MeterStartup
from ..registry.translations import Translations, to_local_datetime

_MIN_DATETIME = datetime(1990, 1, 1)


def parse_time_window(text: str) -> TimeWindow:
    """Parse `text` as a date, meaning the whole day, or as a date and time.

    Raise a validation error if it is invalid or begins in the future.
    """
    user_input = text.strip()
    try:
        if day := dt_util.parse_date(user_input) or _parse_compact_date(user_input):
            start = datetime.combine(day, time())
            end = start + timedelta(days=1)
        else:
            start = end = datetime.fromisoformat(user_input)
        if start.replace(tzinfo=None) < _MIN_DATETIME:
            raise ValueError(f"start is before {_MIN_DATETIME}")
        window = TimeWindow(
            *(dt_util.as_utc(item).timestamp() for item in (start, end))
        )
    except ValueError, OverflowError:
        raise create_validation_error("invalid_time", DOMAIN, time=text) from None
    if window.earliest > dt_util.utcnow().timestamp() + STORED_TIMESTAMP_TOLERANCE:
        raise create_validation_error("future_time", DOMAIN, time=text)
    return window


def parse_moment(text: str | None) -> RequestedTime | None:
    """Return the time that `text` requests, or None for the current time.

    An empty `text` means the current time, and so does today, which has not ended yet.
    """
    if not (text and text.strip()):
        return None
    since, timestamp = parse_time_window(text)
    if timestamp >= dt_util.utcnow().timestamp():
        return None
    return RequestedTime(
        timestamp,
        since + STORED_TIMESTAMP_TOLERANCE
        if since < timestamp
        else timestamp - STORED_TIMESTAMP_TOLERANCE,
    )


def _parse_compact_date(text: str) -> date | None:
    """Return `text` as an ISO date, or None.

    Parsed as a datetime, 20261231 would mean only the start of that day.
    """
    try:
        return date.fromisoformat(text)
    except ValueError:
        return None


def get_reading_time(timestamp: float, source: ReadingSource) -> datetime:
    """Return the local time of a reading. One entered for a day stays on that day."""
    local_time = to_local_datetime(int(timestamp))
    is_day_end = source is ReadingSource.ENTERED and local_time.time() == time()
    return to_local_datetime(int(timestamp) - is_day_end)


async def async_fetch_stored_months(source: MeterSource, until: float) -> None:
    """Read the stored values up to `until` that the polls of `source` do not reach."""
    for meter in list(source.manager.meters.values()):
        stored_values = meter.state.stored_values
        if (
            stored_values.has_more
            and stored_values.history_read_at < until
            and meter.state.available
        ):
            await source.try_read(meter, with_history=True)


async def async_get_listings(
    hass: HomeAssistant,
    source: MeterSource,
    startup: MeterStartup,
    moment: RequestedTime | None,
    *,
    may_read: bool,
) -> list[tuple[MeterState, PhysicalMeterReadings]]:
    """Return the readings at `moment` of each physical meter of `source`.

    If `may_read`, first fetch missing stored months from the meters.
    """
    await startup.async_wait()
    if moment and may_read:
        await async_fetch_stored_months(source, moment.timestamp)
    meters = list(source.manager.meters.values())
    unique_ids = [meter.state.settings.unique_id for meter in meters]
    readings = await async_read_readings(
        hass, unique_ids, [moment.timestamp] if moment else []
    )
    # The states must be at least as new as the readings.
    states, now = [meter.state for meter in meters], source.manager.clock()

    def iter_listings() -> Iterator[tuple[MeterState, PhysicalMeterReadings]]:
        for meter, unique_id in zip(states, unique_ids, strict=True):
            history = build_history(hass, meter, readings[unique_id])
            lookup = ReadingLookup(history, _get_current_total_keys(meter))
            yield from (
                (meter, listing) for listing in lookup.get_readings(moment, now)
            )

    return await hass.async_add_executor_job(lambda: list(iter_listings()))


def _get_current_total_keys(meter: MeterState) -> set[str]:
    """Return the keys of the totals of `meter` that reflect its latest readout."""
    values = meter.latest.values if meter.available else {}
    return {
        key
        for key, measurand in meter.catalog.totals.items()
        if values.get(key) is not None
        and not any(
            meter.totals_state[part].pending_candidate
            for part in measurand.parts or (key,)
        )
    }


def describe_listing(
    meter: MeterState, listing: PhysicalMeterReadings, translations: Translations
) -> dict[str, Any]:
    """Return `listing` as an item of `meters` in the response of `get_readings`."""

    def describe_readings(readings: TotalReadings) -> list[dict[str, Any]]:
        return [
            {
                "key": key,
                "name": translations.get_sensor_name(meter.catalog.measurands[key]),
                "value": float(reading.value),
                "unit": reading.unit,
                "time": get_reading_time(reading.timestamp, reading.source).isoformat(),
                "source": str(reading.source),
            }
            for key, reading in readings.items()
        ]

    readings_by_field = {
        "readings": listing.readings,
        "first_readings": listing.first_readings,
        "last_readings": listing.last_readings,
    }
    common_fields = {
        "name": meter.name,
        "id": listing.id,
        "in_place": listing.is_installed,
    }
    return common_fields | {
        name: describe_readings(item)
        for name, item in readings_by_field.items()
        if item is not None
    }
