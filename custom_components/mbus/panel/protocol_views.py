"""Panel data for a meter's last readout, its values, and the live bus traffic."""

from collections.abc import Callable, Iterator
from decimal import Decimal
import time
from typing import Any

from homeassistant.config_entries import (
    SIGNAL_CONFIG_ENTRY_CHANGED,
    ConfigEntry,
    ConfigEntryChange,
    ConfigEntryState,
)
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.dispatcher import async_dispatcher_connect

from ..const import DOMAIN
from ..core.meter import Meter
from ..core.meter_state import MeterState
from ..mbuslib import (
    BusResponse,
    MeasurandKind,
    MeasurandRole,
    Quantity,
    Reading,
    Record,
    RecordValue,
    Telegram,
    to_json_value,
)
from ..registry.entity_lookup import get_sensor_entity_id
from ..registry.errors import create_validation_error
from ..registry.translations import Translations
from ..sources import is_receiver
from ..sources.wired.wired_source import WiredSource

# Longer than the response timeout, and shorter than the minimum polling interval.
_RETRY_WINDOW_SECONDS = 4


def serialize_value(value: RecordValue, unit: str | None) -> dict[str, object] | None:
    """Return `value` and `unit` as JSON; a number as text, since floats lose digits."""
    if isinstance(value, Decimal):
        return {"number": f"{value:zf}", "unit": unit}
    return None if value is None else {"text": to_json_value(value)}


def format_hex(data: bytes) -> str:
    """Return `data` as upper-case hex bytes separated by spaces."""
    return data.hex(" ").upper()


def serialize_last_readout(
    hass: HomeAssistant, managed_meter: Meter, translations: Translations
) -> list[dict[str, Any]]:
    """Return the telegrams of the last readout of `managed_meter`, with their records.

    The list is empty after a restart, since telegrams are not stored.
    """
    meter = managed_meter.state
    if (readout := meter.latest.readout) is None:
        return []
    interpretation = managed_meter.interpret(readout.all_telegrams)
    layout, keys = (
        managed_meter.get_layout(managed_meter.state, interpretation),
        iter(interpretation.record_keys),
    )
    rules = iter(
        managed_meter.profiles.trace_rules(
            readout.all_telegrams, meter.settings.profile
        )
    )
    sensors = dict(
        zip(layout.sensors, layout.get_readings(interpretation), strict=True)
    )

    def serialize_records(telegram: Telegram) -> Iterator[dict[str, Any]]:
        for record in telegram.records:
            key = next(keys) or ""
            if key in sensors:
                outcome = _describe_sensor(hass, meter, sensors[key], translations)
            elif key:
                is_month = (
                    interpretation.readings[key].measurand.is_month
                    and not layout.is_truncated
                )
                outcome = {"reason": "month" if is_month else "too_many"}
            else:
                outcome = {"reason": interpretation.get_omission_reason(record)}
            yield {
                "header": format_hex(record.header.raw),
                "data": format_hex(record.data),
                "standard": _describe_standard_meaning(record, translations),
                "rules": [rule_location._asdict() for rule_location in next(rules)],
                **outcome,
            }

    return [
        {
            "bytes": format_hex(bytes(telegram.frame)),
            "status": f"{telegram.status:02X}",
            "records": list(serialize_records(telegram)),
            "manufacturer_data": format_hex(telegram.manufacturer_data),
            "is_encrypted": telegram.encrypted,
            "unknown_ci": None
            if telegram.unknown_ci is None
            else f"{telegram.unknown_ci:02X}",
            "is_cut_short": telegram.error is not None,
        }
        for telegram in readout.all_telegrams
    ]


def _describe_standard_meaning(
    record: Record, translations: Translations
) -> dict[str, Any]:
    header, info = record.header, record.header.info
    name = translations.entity_texts.get(
        f"component.{DOMAIN}.entity.sensor.{info.quantity}.name"
    )
    details = [translations.name_parts.get(part, part) for part in header.qualifiers]
    return {
        "quantity": info.quantity,
        "name": name and name.format(details="").strip(),
        "details": [f'"{info.text}"', *details] if info.text else details,
        "storage": header.storage,
        "tariff": header.tariff,
        "subunit": header.subunit,
        "code": format_hex(info.reserved + (info.manufacturer_codes or b"")),
        "value": _serialize_record_value(
            record.display_value, info.unit, info.quantity
        ),
    }


def _serialize_record_value(
    value: RecordValue, unit: str | None, quantity: Quantity
) -> dict[str, object] | None:
    """Serialize `value` as a number, or as text if it is an integer but no measurement.

    Only a measured `quantity` with a `unit` gets thousands separators. Any other
    integer may be an ID, a version, a year or an error code.
    """
    is_measured = unit and MeasurandKind.from_quantity(quantity) is not None
    if isinstance(value, Decimal) and not is_measured and value == int(value):
        return {"text": f"{value:z.0f} {unit or ''}".strip()}
    return serialize_value(value, unit)


def _describe_sensor(
    hass: HomeAssistant, meter: MeterState, reading: Reading, translations: Translations
) -> dict[str, Any]:
    measurand, registry = reading.measurand, er.async_get(hass)
    outcome: dict[str, Any] = {
        "profile": {
            "name": translations.get_sensor_name(measurand),
            "value": _serialize_record_value(
                reading.display_value, measurand.unit, measurand.quantity
            ),
            "is_unexplained": measurand.role is MeasurandRole.UNEXPLAINED,
        }
    }
    if entity_id := get_sensor_entity_id(hass, meter, measurand.key):
        is_disabled = registry.entities[entity_id].disabled
        return outcome | {"entity_id": entity_id, "is_disabled": is_disabled}
    return outcome | {"reason": "not_yet"}


class TrafficMonitor:
    """Passes each exchange on the bus `entry_id` to `send`, without buffering.

    If the bus is not loaded, monitoring starts when it is. A receiver is refused.
    """

    def __init__(
        self,
        hass: HomeAssistant,
        entry_id: str,
        send: Callable[[dict[str, Any]], None],
    ) -> None:
        if (entry := hass.config_entries.async_get_entry(entry_id)) and is_receiver(
            entry
        ):
            raise create_validation_error("not_wired", entry.title)
        self._entry_id = entry_id
        self._send = send
        self._listeners: set[Callable[[BusResponse], None]] = set()
        self._unanswered: tuple[bytes, float] | None = None
        self._disconnect = async_dispatcher_connect(
            hass, SIGNAL_CONFIG_ENTRY_CHANGED, self._handle_entry_change
        )
        for entry in hass.config_entries.async_entries(DOMAIN):
            self._handle_entry_change(ConfigEntryChange.ADDED, entry)

    @callback
    def close(self) -> None:
        """Remove the config entry listener and the response listener."""
        self._disconnect()
        self._listeners.discard(self._handle_response)

    @callback
    def _handle_entry_change(self, _: ConfigEntryChange, entry: ConfigEntry) -> None:
        is_monitored = (entry.domain, entry.entry_id) == (DOMAIN, self._entry_id)
        is_loaded = is_monitored and entry.state is ConfigEntryState.LOADED
        if is_loaded and isinstance(source := entry.runtime_data.source, WiredSource):
            self._listeners = source.master.line.listeners
            self._listeners.add(self._handle_response)

    def _handle_response(self, response: BusResponse) -> None:
        now, request, exchange = (
            time.time(),
            bytes(response.request),
            response.describe(),
        )
        is_retry = self._unanswered is not None and (
            request == self._unanswered[0]
            and now - response.duration < self._unanswered[1] + _RETRY_WINDOW_SECONDS
        )
        self._unanswered = (request, now) if response.frame is None else None
        is_damaged = response.is_corrupt or (
            response.is_noisy and response.frame is None
        )
        flags = {
            "retry": is_retry,
            "echo": response.received_without_echo != response.received,
            "damaged": is_damaged,
            "noise": response.is_noisy and not is_damaged,
            "unexpected": bool(response.unexpected_frames or response.unsolicited),
            "silence": not response.received_without_echo,
        }
        self._send(
            {
                "time": round(now, 3),
                "request": exchange.request_name,
                "address": exchange.address,
                "selects": exchange.selected_id,
                "sent": format_hex(request),
                "earlier": format_hex(exchange.unsolicited),
                "heard": format_hex(exchange.received),
                "answer": exchange.response_name,
                "milliseconds": round(1000 * response.duration)
                if response.received_without_echo
                else None,
                "marks": [flag for flag, applies in flags.items() if applies],
            }
        )
