"""Incremental updates for the panel's list of the meters that a receiver hears."""

from homeassistant.config_entries import ConfigEntryState
from homeassistant.core import HomeAssistant

from ..billing.installed_meters import get_installed_meters
from ..coordinator import MBusCoordinator
from ..core.settings import format_identity
from ..mbuslib import get_manufacturer_name
from ..registry.translations import Translations
from ..sources.wireless.heard_meters import HeardMeter
from .meter_table import TableRow, compare_rows


class NearbyMetersFeed:
    """Lists the meters that the receiver `entry_id` hears, also after a reload."""

    def __init__(
        self, hass: HomeAssistant, entry_id: str, translations: Translations
    ) -> None:
        self._hass, self._entry_id, self._translations = hass, entry_id, translations
        self._rows: dict[str, TableRow] = {}
        self._heard_rows: dict[HeardMeter, tuple[str, TableRow]] = {}
        self._device_ids: dict[str, str] = {}

    def collect_changes(self) -> dict[str, dict[str, TableRow | None]]:
        """Return the fields changed since the last call; None for a removed row."""
        device_ids = {
            format_identity(address): device.id
            for _, meter, device, _ in get_installed_meters(self._hass).values()
            if meter.settings.is_radio and (address := meter.settings.secondary_address)
        }
        cached_rows = self._heard_rows if device_ids == self._device_ids else {}
        self._device_ids = device_ids
        self._heard_rows = {
            heard: cached_rows.get(heard) or self._build_row(heard)
            for heard in self._list_heard_meters()
        }
        old_rows, self._rows = self._rows, dict(self._heard_rows.values())
        changes = compare_rows(old_rows, self._rows)
        return {"nearby": changes} if changes else {}

    def _list_heard_meters(self) -> list[HeardMeter]:
        entry = self._hass.config_entries.async_get_entry(self._entry_id)
        if entry is None or entry.state is not ConfigEntryState.LOADED:
            return []
        bus: MBusCoordinator = entry.runtime_data
        return bus.radio.list_heard_meters()

    def _build_row(self, heard: HeardMeter) -> tuple[str, TableRow]:
        address = heard.address
        return str(address), {
            "id": address.id,
            "maker": get_manufacturer_name(address),
            "medium": self._translations.media.get(address.medium_name),
            "rssi": heard.rssi,
            "heard_at": round(heard.last_heard),
            "is_encrypted": heard.is_encrypted,
            "device_id": self._device_ids.get(format_identity(address)),
        }
