"""Dates a total that the meter stores periodically, such as at each full hour."""

from collections.abc import Sequence
from datetime import datetime, tzinfo

from ..mbuslib import Quantity, Reading, Readout
from .meter_state import MeterState

_HOUR = 3600
# An older date is not that of an hourly or daily value, or the clock is wrong.
_MAX_AGE = 26 * _HOUR


def get_stored_timestamp(
    meter: MeterState,
    readout: Readout,
    total_readings: Sequence[Reading],
    now: float,
    time_zone: tzinfo,
) -> float | None:
    """Return when the only total in `total_readings` was stored, or None if unknown.

    The meter's clock may lack summer time. So a value stamped 23:00 that the readout at
    23:59 did not have yet is dated 00:00. No result precedes an earlier sample.
    """
    if len(total_readings) != 1 or not total_readings[0].measurand.is_substitute_total:
        return None
    measurand, value = total_readings[0].measurand, total_readings[0].value
    stored_at = _find_storage_time(readout, dict(measurand.details)["stored_value"])
    if stored_at is None:
        return None
    timestamp = stored_at.replace(tzinfo=time_zone).timestamp()
    if now - timestamp > _MAX_AGE:
        return None
    total = meter.totals_state[measurand.key]
    samples = [segment.last for segment in total.segments[-1:]]
    samples += (candidate.last for candidate in total.candidates)
    if meter.health.read_at and all(
        sample.value * abs(measurand.factor) != value for sample in samples
    ):
        delay = meter.health.read_at.timestamp() - timestamp
        timestamp += max(round(delay / _HOUR), 0) * _HOUR
    return min(max([timestamp, *(sample.timestamp for sample in samples)]), now)


def _find_storage_time(readout: Readout, storage: str) -> datetime | None:
    """Return the date and time of `storage` in `readout`, by the meter's clock."""
    for telegram in readout.all_telegrams:
        for record in telegram.records:
            header = record.header
            if (
                header.info.quantity is Quantity.DATE
                and str(header.storage) == storage
                and not (header.subunit or header.info.modifiers)
                and isinstance(record.value, datetime)
            ):
                return record.value
    return None
