"""The panel's list of deleted meters, and the erasure of their readings."""

from typing import Any

from homeassistant.core import HomeAssistant

from ..history.assignments import AREA
from ..registry.assignments import get_assignments
from ..registry.errors import create_error, create_validation_error
from ..registry.journal_access import async_get_journal


def build_deleted_meter_rows(hass: HomeAssistant) -> dict[str, dict[str, Any]]:
    """Return a row for each deleted meter, by unique ID."""
    return {
        unique_id: {
            "name": meter.name,
            "id": meter.settings.serial_number,
            "area": get_assignments(hass, unique_id).get_changes(AREA)[-1].label
            or None,
            "removed_at": round(meter.removed_at),
        }
        for unique_id, meter in async_get_journal(hass).meters.items()
        if meter.removed_at is not None
    }


async def async_erase_deleted_meter(hass: HomeAssistant, unique_id: str) -> None:
    """Erase all that is stored of the meter `unique_id`. Raise if it is not deleted."""
    journal = async_get_journal(hass)
    meter = journal.meters.get(unique_id)
    if meter is None or meter.removed_at is None:
        raise create_validation_error("not_deleted", meter.name if meter else unique_id)
    if not await journal.async_erase_meter(unique_id):
        raise create_error("not_erased", meter.name)
