"""Admin-only WebSocket commands of the panel. Writes to a meter are actions instead."""

from collections.abc import Awaitable, Callable
from datetime import datetime, timedelta
from functools import partial
from math import inf
import time
from typing import Any

from homeassistant.components import websocket_api
from homeassistant.components.websocket_api import ActiveConnection
from homeassistant.const import ATTR_CONFIG_ENTRY_ID, ATTR_DEVICE_ID, CONF_LANGUAGE
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import (
    config_validation as cv,
    device_registry as dr,
    service,
)
from homeassistant.helpers.event import async_track_time_interval
import voluptuous as vol

from .billing.building_statement import StatementFilter, parse_period
from .billing.meter_list import (
    async_add_listed_meter,
    async_set_meter_list,
    decode_list_file,
)
from .billing.meter_list_export import async_export_meter_list
from .billing.meter_list_headers import ListColumn
from .billing.readings_export import ExportStep, async_export_readings
from .const import DOMAIN
from .coordinator import MBusCoordinator
from .core.meter_state import MeterState
from .diagnostics import async_get_device_diagnostics
from .energy import energy_tab as energy
from .panel.billing_views import async_build_statement_page
from .panel.deleted_meters import async_erase_deleted_meter
from .panel.meter_table import MeterTableFeed
from .panel.nearby_meters import NearbyMetersFeed
from .panel.protocol_views import TrafficMonitor, serialize_last_readout
from .panel.readings_view import serialize_export_rows
from .registry.errors import create_validation_error
from .registry.translations import Translations

type WebsocketMessage = dict[str, Any]
type WebsocketHandler = Callable[
    [HomeAssistant, ActiveConnection, WebsocketMessage], Awaitable[None]
]

_TABLE_INTERVAL = timedelta(seconds=1)

_BUS_FIELDS = {vol.Required(ATTR_CONFIG_ENTRY_ID): cv.string}
_METER_FIELDS = {vol.Required(ATTR_DEVICE_ID): cv.string}
_PERIOD_FIELDS = {vol.Required(key): cv.string for key in ("start", "end")}
_EXPORT_FIELDS = {
    vol.Required("step"): vol.Coerce(ExportStep),
    vol.Optional(ATTR_CONFIG_ENTRY_ID): cv.string,
    vol.Optional("limit"): cv.positive_int,
}
_STATEMENT_FIELDS = {
    vol.Optional("tariffs", default=False): cv.boolean,
    vol.Optional("comparison", default=False): cv.boolean,
}
# The user's language, which may differ from the system language.
_LANGUAGE_FIELDS = {
    vol.Optional(CONF_LANGUAGE, default="en"): vol.In(("en", "de", "fr"))
}


def _get_target_meter(
    hass: HomeAssistant, msg: WebsocketMessage
) -> tuple[MBusCoordinator, MeterState]:
    device, entry = service.async_get_device_and_config_entry(
        hass, DOMAIN, msg[ATTR_DEVICE_ID]
    )
    bus: MBusCoordinator = entry.runtime_data
    if (meter := bus.data.get(device.config_subentry_id or "")) is None:
        raise create_validation_error("not_a_meter", entry.title)
    return bus, meter


async def _subscribe_meters(
    hass: HomeAssistant, connection: ActiveConnection, msg: WebsocketMessage
) -> None:
    await _subscribe_feed(hass, connection, msg, partial(MeterTableFeed, hass))


async def _subscribe_nearby_meters(
    hass: HomeAssistant, connection: ActiveConnection, msg: WebsocketMessage
) -> None:
    create_feed = partial(NearbyMetersFeed, hass, msg[ATTR_CONFIG_ENTRY_ID])
    await _subscribe_feed(hass, connection, msg, create_feed)


async def _subscribe_feed(
    hass: HomeAssistant,
    connection: ActiveConnection,
    msg: WebsocketMessage,
    create_feed: Callable[[Translations], MeterTableFeed | NearbyMetersFeed],
) -> None:
    """Send all rows of the feed, and then its changes once per second."""
    # The placeholder is removed if the client unsubscribes while translations load.
    connection.subscriptions[msg["id"]] = lambda: None
    translations = await Translations.async_load(hass, msg[CONF_LANGUAGE])
    if msg["id"] not in connection.subscriptions:
        return
    feed = create_feed(translations)
    rows = feed.collect_changes()

    @callback
    def send_changes(_: datetime) -> None:
        if changes := feed.collect_changes():
            connection.send_event(msg["id"], changes)

    connection.subscriptions[msg["id"]] = async_track_time_interval(
        hass, send_changes, _TABLE_INTERVAL, cancel_on_shutdown=True
    )
    connection.send_result(msg["id"])
    # The panel computes ages from `now`, since the browser's clock may differ.
    connection.send_event(msg["id"], {"now": time.time(), **rows})


async def _erase_meter(
    hass: HomeAssistant, connection: ActiveConnection, msg: WebsocketMessage
) -> None:
    await async_erase_deleted_meter(hass, msg["unique_id"])
    connection.send_result(msg["id"])


async def _get_telegrams(
    hass: HomeAssistant, connection: ActiveConnection, msg: WebsocketMessage
) -> None:
    translations = await Translations.async_load(hass, msg[CONF_LANGUAGE])
    bus, meter = _get_target_meter(hass, msg)
    device = dr.async_get(hass).async_get(msg[ATTR_DEVICE_ID])
    assert device is not None
    telegrams = serialize_last_readout(hass, bus.manager.meters[meter.id], translations)
    # In the form of a diagnostics download, which the simulator replays.
    report = await async_get_device_diagnostics(hass, bus.config_entry, device)
    connection.send_result(
        msg["id"], {"telegrams": telegrams, "report": {"data": report}}
    )


async def _subscribe_traffic(
    hass: HomeAssistant, connection: ActiveConnection, msg: WebsocketMessage
) -> None:
    send = partial(connection.send_event, msg["id"])
    monitor = TrafficMonitor(hass, msg[ATTR_CONFIG_ENTRY_ID], send)
    connection.subscriptions[msg["id"]] = monitor.close
    connection.send_result(msg["id"])


async def _get_readings(
    hass: HomeAssistant, connection: ActiveConnection, msg: WebsocketMessage
) -> None:
    translations = await Translations.async_load(hass, msg[CONF_LANGUAGE])
    batches = await async_export_readings(
        hass,
        parse_period(msg["start"], msg["end"]),
        msg["step"],
        StatementFilter(msg.get(ATTR_CONFIG_ENTRY_ID)),
        partial(serialize_export_rows, translations),
        limit=msg.get("limit", inf),
    )
    connection.send_result(msg["id"], {"batches": batches})


async def _get_statement(
    hass: HomeAssistant, connection: ActiveConnection, msg: WebsocketMessage
) -> None:
    translations = await Translations.async_load(hass, msg[CONF_LANGUAGE])
    page = await async_build_statement_page(
        hass,
        parse_period(msg["start"], msg["end"]),
        translations,
        with_tariffs=msg["tariffs"],
        with_comparison=msg["comparison"],
    )
    connection.send_result(msg["id"], page)


async def _preview_energy_choices(
    hass: HomeAssistant, connection: ActiveConnection, msg: WebsocketMessage
) -> None:
    translations = await Translations.async_load(hass, msg[CONF_LANGUAGE])
    rows = await energy.async_preview_choices(
        hass, msg.get("choices", {}), translations
    )
    connection.send_result(msg["id"], {"meters": rows})


async def _save_energy_choices(
    hass: HomeAssistant, connection: ActiveConnection, msg: WebsocketMessage
) -> None:
    added = await energy.async_save_choices(hass, msg["choices"])
    connection.send_result(msg["id"], {"added": added})


async def _propose_energy_uses(
    hass: HomeAssistant, connection: ActiveConnection, msg: WebsocketMessage
) -> None:
    translations = await Translations.async_load(hass, msg[CONF_LANGUAGE])
    name = _get_target_meter(hass, msg)[1].display_name
    uses = await energy.async_get_meter_uses(
        hass, msg[ATTR_DEVICE_ID], name, translations
    )
    connection.send_result(msg["id"], {"uses": uses})


async def _add_energy_meter(
    hass: HomeAssistant, connection: ActiveConnection, msg: WebsocketMessage
) -> None:
    name = _get_target_meter(hass, msg)[1].display_name
    await energy.async_add_meter(hass, msg[ATTR_DEVICE_ID], name, msg["use"])
    connection.send_result(msg["id"])


async def _get_meter_list(
    hass: HomeAssistant, connection: ActiveConnection, msg: WebsocketMessage
) -> None:
    entry = service.async_get_config_entry(hass, DOMAIN, msg[ATTR_CONFIG_ENTRY_ID])
    text = await async_export_meter_list(entry.runtime_data, msg[CONF_LANGUAGE])
    connection.send_result(msg["id"], {"text": text})


async def _decode_list_file(
    hass: HomeAssistant, connection: ActiveConnection, msg: WebsocketMessage
) -> None:
    text = await hass.async_add_executor_job(decode_list_file, msg["data"])
    connection.send_result(msg["id"], {"text": text})


async def _set_meter_list(
    hass: HomeAssistant, connection: ActiveConnection, msg: WebsocketMessage
) -> None:
    entry_id, language = msg[ATTR_CONFIG_ENTRY_ID], msg[CONF_LANGUAGE]
    response = await async_set_meter_list(
        hass,
        entry_id,
        msg["text"],
        language,
        apply=msg["apply"],
        columns=msg["columns"],
        merge_areas=msg.get("merge_areas"),
    )
    connection.send_result(msg["id"], response)


async def _add_listed_meter(
    hass: HomeAssistant, connection: ActiveConnection, msg: WebsocketMessage
) -> None:
    await async_add_listed_meter(
        hass, msg[ATTR_CONFIG_ENTRY_ID], msg["meter_id"], msg["key"]
    )
    connection.send_result(msg["id"])


_METER_LIST_FIELDS = {
    vol.Required("text"): cv.string,
    vol.Optional("apply", default=False): bool,
    vol.Optional("columns", default=list): [vol.Any(None, vol.Coerce(ListColumn))],
    vol.Optional("merge_areas"): bool,
}
_CHOICES_SCHEMA = {cv.string: vol.Any(None, cv.string)}
COMMANDS: dict[str, tuple[WebsocketHandler, dict[Any, Any]]] = {
    "mbus/meters": (_subscribe_meters, _LANGUAGE_FIELDS),
    "mbus/meters/erase": (_erase_meter, {vol.Required("unique_id"): cv.string}),
    "mbus/nearby": (_subscribe_nearby_meters, _BUS_FIELDS | _LANGUAGE_FIELDS),
    "mbus/telegram": (_get_telegrams, _METER_FIELDS | _LANGUAGE_FIELDS),
    "mbus/traffic": (_subscribe_traffic, _BUS_FIELDS),
    "mbus/readings": (
        _get_readings,
        _PERIOD_FIELDS | _EXPORT_FIELDS | _LANGUAGE_FIELDS,
    ),
    "mbus/statement": (
        _get_statement,
        _PERIOD_FIELDS | _STATEMENT_FIELDS | _LANGUAGE_FIELDS,
    ),
    "mbus/list/get": (_get_meter_list, _BUS_FIELDS | _LANGUAGE_FIELDS),
    "mbus/list/decode": (_decode_list_file, {vol.Required("data"): cv.string}),
    "mbus/list/set": (
        _set_meter_list,
        _BUS_FIELDS | _METER_LIST_FIELDS | _LANGUAGE_FIELDS,
    ),
    "mbus/list/add": (
        _add_listed_meter,
        _BUS_FIELDS
        | {
            vol.Required("meter_id"): cv.string,
            vol.Optional("key", default=""): cv.string,
        },
    ),
    "mbus/energy/plan": (
        _preview_energy_choices,
        {vol.Optional("choices"): _CHOICES_SCHEMA} | _LANGUAGE_FIELDS,
    ),
    "mbus/energy/save": (
        _save_energy_choices,
        {vol.Required("choices"): _CHOICES_SCHEMA},
    ),
    "mbus/energy/propose": (_propose_energy_uses, _METER_FIELDS | _LANGUAGE_FIELDS),
    "mbus/energy/add": (
        _add_energy_meter,
        _METER_FIELDS | {vol.Required("use"): cv.string},
    ),
}


@callback
def async_setup_commands(hass: HomeAssistant) -> None:
    """Register each of `COMMANDS` for administrators only."""
    for name, (handler, fields) in COMMANDS.items():
        command = websocket_api.websocket_command({vol.Required("type"): name} | fields)
        admin_handler = websocket_api.require_admin(
            websocket_api.async_response(handler)
        )
        websocket_api.async_register_command(hass, command(admin_handler))
