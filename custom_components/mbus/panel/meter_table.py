"""Incremental updates for the panel's table of buses and meters."""

from collections import Counter
from collections.abc import Iterable, Mapping
from operator import is_
import re
from typing import Any

from homeassistant.config_entries import ConfigEntry, ConfigEntryState
from homeassistant.const import CONF_DEVICE
from homeassistant.core import HomeAssistant

from ..billing.installed_meters import InstalledMeter, get_installed_meters
from ..const import DOMAIN
from ..coordinator import MBusConfigEntry
from ..core.dial import get_dial_value
from ..core.meter_state import MeterState
from ..mbuslib import select_main_key
from ..registry.translations import Translations
from ..sources import is_receiver
from .deleted_meters import build_deleted_meter_rows
from .protocol_views import serialize_value

type TableRow = dict[str, Any]


def build_unique_bus_names(entries: Iterable[ConfigEntry]) -> dict[str, str]:
    """Return a unique name for each of `entries`, by entry ID.

    Duplicate titles get the port as a suffix, so that the user can distinguish the
    buses and their exported files.
    """
    buses = {entry.entry_id: entry for entry in entries}
    names = {key: entry.title for key, entry in buses.items()}
    for key in _find_duplicate_names(names):
        if device := buses[key].data.get(CONF_DEVICE):
            names[key] += f" ({_get_port_name(device)})"
    # Two ports of one ESPHome device differ only in what `_get_port_name` omits.
    for number, key in enumerate(_find_duplicate_names(names), 1):
        names[key] += f" {number}"
    return names


def _find_duplicate_names(names: dict[str, str]) -> list[str]:
    """Return the keys of the duplicates in `names`.

    Ignore case and punctuation, since a file name may lose them.
    """
    tokens = {
        key: tuple(re.findall(r"[^\W_]+", name.casefold()))
        for key, name in names.items()
    }
    counts = Counter(tokens.values())
    return [key for key in names if counts[tokens[key]] > 1]


def _get_port_name(device: str) -> str:
    """Return the last segment of `device`, without a URL's query or credentials."""
    return re.split("[/@]", device.partition("?")[0].rstrip("/"))[-1]


class MeterTableFeed:
    """Detects changes by comparing rows, so that it misses no reload or rename."""

    def __init__(self, hass: HomeAssistant, translations: Translations) -> None:
        self._hass = hass
        self._translations = translations
        self._bus_rows: dict[str, TableRow] = {}
        self._meter_rows: dict[str, TableRow] = {}
        self._deleted_rows: dict[str, TableRow] = {}
        self._row_inputs: Mapping[str, tuple[InstalledMeter, object]] = {}

    def collect_changes(self) -> dict[str, dict[str, TableRow | None]]:
        """Return the fields changed since the last call; None for a removed row."""
        entries = self._hass.config_entries.async_entries(DOMAIN, False)
        names = build_unique_bus_names(entries)
        buses = {e.entry_id: self._build_bus_row(e, names[e.entry_id]) for e in entries}
        installed, meters, row_inputs = get_installed_meters(self._hass), {}, {}
        for installed_meter in installed.values():
            key = installed_meter.device.id
            main = installed.get(
                installed_meter.meter.settings.building.main_meter or ""
            )
            main_name = main and main.meter.display_name
            # These can change while the meter's own state stays the same.
            extras = (
                main_name,
                installed_meter.bus.attention.is_bus_down,
                installed_meter.bus.attention.reasons.get(installed_meter.meter.id),
            )
            row_inputs[key] = installed_meter, extras
            # The inputs are immutable, so identical objects yield the same row.
            old, old_extras = self._row_inputs.get(key, ((), None))
            is_unchanged = (
                old
                and all(map(is_, old, installed_meter, strict=True))
                and old_extras == extras
            )
            meters[key] = (
                self._meter_rows[key]
                if is_unchanged
                else self._build_meter_row(installed_meter, main_name)
            )
        deleted = build_deleted_meter_rows(self._hass)
        changes = {
            "buses": compare_rows(self._bus_rows, buses),
            "meters": compare_rows(self._meter_rows, meters),
            "deleted": compare_rows(self._deleted_rows, deleted),
        }
        self._deleted_rows = deleted
        self._bus_rows, self._meter_rows, self._row_inputs = buses, meters, row_inputs
        return {name: rows for name, rows in changes.items() if rows}

    def _build_bus_row(self, entry: MBusConfigEntry, name: str) -> TableRow:
        state, load = "disabled" if entry.disabled_by else "stopped", None
        if entry.state is ConfigEntryState.LOADED:
            bus = entry.runtime_data
            state = "running" if bus.last_update_success else "unreachable"
            load = None if is_receiver(entry) else bus.manager.lock.load
        return {
            "name": name,
            "state": state,
            "load": load,
            "is_radio": is_receiver(entry),
        }

    def _build_meter_row(
        self, installed: InstalledMeter, main_meter_name: str | None
    ) -> TableRow:
        bus, meter, _, area = installed
        expiry_date = meter.settings.building.calibrated_until
        settings, health, model = meter.settings, meter.health, meter.catalog.model
        is_wired = bus.source.can_request_readout
        attempts = health.good_readouts + health.failed_readouts
        faults = meter.faults if meter.available else ()
        return {
            "bus": bus.config_entry.entry_id,
            "name": meter.name,
            "area": area and area.name,
            "main_meter": main_meter_name,
            "calibrated_until": expiry_date and expiry_date.isoformat(),
            "maker": model and model.manufacturer,
            "model": model and self._translations.get_model_name(model),
            "id": settings.serial_number,
            "address": settings.primary_address,
            "rate": bus.wired.routes.get_baudrate(settings) if is_wired else None,
            **self._build_main_reading_fields(meter),
            "read_at": health.read_at and round(health.read_at.timestamp()),
            "failed": round(health.failed_readouts / attempts, 3) if attempts else None,
            "state": bus.get_status(meter),
            "cause": meter.failure_cause,
            "attention": bus.attention.get_reasons(meter, self._translations),
            "faults": [self._translations.faults.get(fault, fault) for fault in faults],
        }

    def _build_main_reading_fields(self, meter: MeterState) -> TableRow:
        """Return the fields for the validated, not raw, main reading of `meter`."""
        values, measurands = meter.latest.values, meter.catalog.measurands
        address = meter.settings.secondary_address
        received = [measurand for key, measurand in measurands.items() if key in values]
        if key := select_main_key(received, address.medium if address else None):
            value, measurand = values[key], measurands[key]
            if value is not None and measurand.is_total and measurand.offset:
                value = get_dial_value(meter, measurand)
            return {
                "reading": serialize_value(value, measurand.unit),
                "reading_name": self._translations.get_sensor_name(measurand),
            }
        return {"reading": None, "reading_name": None}


def compare_rows(
    old: Mapping[str, TableRow], new: Mapping[str, TableRow]
) -> dict[str, TableRow | None]:
    """Return the fields in which `new` differs from `old`; None for a removed row."""
    changes: dict[str, TableRow | None] = dict.fromkeys(old.keys() - new.keys())
    for key, row in new.items():
        if (old_row := old.get(key)) is None:
            changes[key] = row
        elif old_row is not row and old_row != row:
            changes[key] = {k: value for k, value in row.items() if old_row[k] != value}
    return changes
