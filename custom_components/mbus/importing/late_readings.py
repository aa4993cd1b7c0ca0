"""Detects readings that are dated before the hour in which they were received."""

import logging
import time

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback

from ..core.meter_state import MeterState
from ..registry.entity_lookup import get_sensor_entity_id
from ..statistics.access import HOUR
from ..statistics.backdating import async_backdate_sample
from ..totals.segment import Sample

_LOGGER = logging.getLogger(__name__)


class LateReadings:
    """Backdates the statistics of stored totals and of a gateway's aged telegrams."""

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        self._hass, self._entry = hass, entry
        self._checked_values: dict[tuple[str, str], object] = {}
        """By meter ID and key. It is not stored, so a start repeats the last job."""

    @callback
    def async_check_meter(self, meter: MeterState) -> None:
        """Backdate each new value of `meter` that precedes the current hour."""
        for key, total in meter.totals_state.totals.items():
            measurand = meter.catalog.measurands.get(key)
            if (
                not measurand
                or not (
                    meter.latest.telegram_timestamp or measurand.is_substitute_total
                )
                or (value := total.value) is None
                or value == self._checked_values.get((meter.id, key))
            ):
                continue
            self._checked_values[meter.id, key] = value
            segment = total.current_segment
            # An entered amount opens a segment at an earlier sample, but is not its.
            if (
                segment.first != segment.last
                and segment.last.timestamp <= time.time() // HOUR * HOUR
                and (entity_id := get_sensor_entity_id(self._hass, meter, key))
            ):
                sample = Sample(value, segment.last.timestamp)
                self._entry.async_create_background_task(
                    self._hass,
                    self._async_backdate(entity_id, sample, measurand.unit),
                    "backdate the statistics",
                )

    async def _async_backdate(
        self, entity_id: str, sample: Sample, unit: str | None
    ) -> None:
        try:
            await async_backdate_sample(self._hass, entity_id, sample, unit)
        except Exception:  # Each database backend has its own exception types.
            _LOGGER.warning(
                "Cannot backdate the statistics of %s", entity_id, exc_info=True
            )
