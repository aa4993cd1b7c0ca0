"""Diagnostics without hosts, keys or serial numbers, which the simulator replays."""

import asyncio
from dataclasses import asdict, replace
import json
import re
from typing import Any
from urllib.parse import urlsplit

from homeassistant.components.diagnostics import REDACTED
from homeassistant.const import CONF_MODE
from homeassistant.core import HomeAssistant
from homeassistant.helpers.device_registry import AnyDeviceEntry

from .coordinator import MBusConfigEntry, MBusCoordinator
from .core.meter_state import MeterState
from .sources import CONF_SOURCE
from .sources.wired.wired_source import WiredSource
from .sources.wireless.radio_source import RadioSource
from .sources.wireless.serial_source import SerialRadioSource
from .storage.catalog_format import serialize_model
from .storage.subentry_format import serialize_settings
from .storage.totals_tables import serialize_totals

_FIRST_ALIAS = 70000001


async def async_get_config_entry_diagnostics(
    hass: HomeAssistant, entry: MBusConfigEntry
) -> dict[str, Any]:
    """Return the diagnostics of the bus `entry` and all its meters."""
    return await _async_build_diagnostics(entry.runtime_data, None)


async def async_get_device_diagnostics(
    hass: HomeAssistant, entry: MBusConfigEntry, device: AnyDeviceEntry
) -> dict[str, Any]:
    """Return the diagnostics of the meter `device` and its bus `entry`."""
    return await _async_build_diagnostics(entry.runtime_data, device.config_subentry_id)


async def _async_build_diagnostics(
    bus: MBusCoordinator, subentry_id: str | None
) -> dict[str, Any]:
    meters = []
    for alias, meter in enumerate(list(bus.data.values()), _FIRST_ALIAS):
        if subentry_id in (None, meter.id):
            meters.append(_describe_meter(meter, str(alias)))
            await asyncio.sleep(0)
    if isinstance(bus.source, RadioSource):
        return {"bus": _describe_receiver(bus.source), "meters": meters}
    is_wired = isinstance(bus.source, WiredSource)
    return {"bus": _describe_bus(bus.wired) if is_wired else None, "meters": meters}


def _describe_receiver(source: RadioSource) -> dict[str, Any]:
    """Return the state of `source`. Of the meters that it hears, only their count."""
    info = source.listener.info if isinstance(source, SerialRadioSource) else None
    return {
        "receiver": info and asdict(info),
        "settings": {
            key: value if key in (CONF_SOURCE, CONF_MODE) else REDACTED
            for key, value in source.entry.data.items()
        },
        "connected": source.is_connected,
        "error": None if source.is_connected else source.disconnection_cause,
        "heard_meters": len(source.list_heard_meters()),
    }


def _describe_bus(source: WiredSource) -> dict[str, Any]:
    master = source.master
    line, rates = master.line, source.routes.baudrates
    # A local path can hold the adapter's serial number.
    scheme = urlsplit(source.settings.device).scheme or "device"
    return {
        "settings": asdict(source.settings) | {"device": f"{scheme}://{REDACTED}"},
        "connected": line.link.is_open,
        "connections": line.link.connection_count,
        "requests": line.request_count,
        "errors": dict(master.error_counts),
        "busy_seconds": round(master.lock.busy_time, 3),
        "wait_seconds": {
            rate: round(line.timing.get_response_window(rate), 3) for rate in rates
        },
        "longest_delay_seconds": {
            rate: round(delay, 3) for rate, delay in line.timing.peak_delays.items()
        },
    }


def _describe_meter(meter: MeterState, alias: str) -> dict[str, Any]:
    settings, readout, model = meter.settings, meter.latest.readout, meter.catalog.model
    if (address := settings.secondary_address) is not None:
        # An unset ID is not sensitive, and is often the cause of the fault.
        alias = alias if address.has_id else address.id
        address = replace(address, id=alias)
    redacted_settings = replace(
        settings.strip_keys(),
        unique_id=REDACTED,
        secondary_address=address,
        encryption_key=settings.encryption_key and REDACTED,
        building=replace(
            settings.building, main_meter=settings.building.main_meter and REDACTED
        ),
    )
    frames = readout.anonymize(alias) if readout else []
    hex_frames = [frame.hex(" ").upper() for frame in frames]
    extra_ci_fields = [f"{ci:02X}" for ci in readout.extra] if readout else []
    regular_count = len(hex_frames) - len(extra_ci_fields)
    return {
        "primary_address": settings.primary_address,
        "settings": serialize_settings(redacted_settings),
        "model": model and serialize_model(model),
        "available": meter.available,
        "faults": meter.latest.faults,
        **({"rssi": meter.rssi} if settings.is_radio else {}),
        "failed_readouts": meter.health.failed_readouts,
        "failures_in_a_row": meter.health.consecutive_failures,
        "last_error": meter.health.last_error,
        "last_reading": meter.health.read_at,
        "readout_seconds": meter.health.readout_seconds,
        "totals": _describe_totals(meter),
        "telegrams": hex_frames[:regular_count],
        "extra_telegrams": dict(
            zip(extra_ci_fields, hex_frames[regular_count:], strict=True)
        ),
    }


def _describe_totals(meter: MeterState) -> Any:
    """Return the rows of the totals of `meter`, without its physical meters' IDs."""
    text = json.dumps(serialize_totals(meter.totals_state))
    return json.loads(re.sub(r"\w{3,4}-[0-9A-F]{8}-[0-9A-F]{2}", REDACTED, text))
