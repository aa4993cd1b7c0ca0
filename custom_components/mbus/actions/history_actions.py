"""Actions for historical readings, statistics, the statement and the meter list."""

from typing import Any

from homeassistant.const import (
    ATTR_AREA_ID,
    ATTR_CONFIG_ENTRY_ID,
    ATTR_ENTITY_ID,
    ATTR_ID,
)
from homeassistant.core import ServiceCall, ServiceResponse, SupportsResponse
from homeassistant.helpers import (
    config_validation as cv,
    entity_registry as er,
)
import voluptuous as vol

from ..billing.building_statement import (
    StatementFilter,
    async_build_statements,
    parse_period,
)
from ..billing.manual_readings import (
    ManualReading,
    async_enter_manual_reading,
    async_resolve_physical_id,
    parse_reading,
)
from ..billing.meter_list import (
    async_set_meter_list,
    raise_first_error,
)
from ..billing.meter_list_export import async_export_meter_list
from ..billing.meter_list_parser import contains_key
from ..billing.readings_at_date import (
    async_get_listings,
    describe_listing,
    parse_moment,
    parse_time_window,
)
from ..billing.readings_export import (
    CSV_HEADER,
    ExportStep,
    async_export_readings,
    format_csv_rows,
)
from ..billing.statement_format import serialize_statement
from ..const import DOMAIN
from ..coordinator import get_coordinator
from ..history.statement import StatementPeriod
from ..importing.continue_statistics import (
    async_continue_statistics,
    describe_continuation,
)
from ..importing.import_history import async_import_history, describe_import
from ..registry.errors import create_validation_error
from ..registry.translations import Translations
from .action_registration import (
    BUS_FIELDS,
    METER_FIELDS,
    async_has_control_permission,
    get_bus_entities,
    get_target_bus,
    register_action,
    resolve_target_meter,
)

ATTR_AT = "at"
ATTR_DATE = "date"
ATTR_VALUE = "value"
ATTR_KEY = "key"
ATTR_LEAVE_OUT = "leave_out_running_month"
ATTR_STATISTIC_ID = "statistic_id"
ATTR_ON_DASHBOARD = "replace_on_dashboard"
ATTR_KEEP_SPIKES = "keep_spikes_and_falls"
ATTR_TARIFFS = "tariffs"
ATTR_START = "start"
ATTR_END = "end"
ATTR_STEP = "step"

_STATEMENT_FIELDS = {
    vol.Required(ATTR_START): cv.string,
    vol.Required(ATTR_END): cv.string,
    vol.Optional(ATTR_CONFIG_ENTRY_ID): cv.string,
    vol.Optional(ATTR_AREA_ID): cv.string,
}


@register_action(
    "import_history",
    METER_FIELDS | {vol.Optional(ATTR_LEAVE_OUT): cv.boolean},
    SupportsResponse.OPTIONAL,
)
async def _import_history(call: ServiceCall) -> ServiceResponse:
    with resolve_target_meter(call) as (bus, meter):
        imports = await async_import_history(
            call.hass,
            bus.source,
            bus.issues,
            meter,
            leave_out_running=call.data.get(ATTR_LEAVE_OUT),
        )
    return describe_import(imports, bus.translations) if call.return_response else None


@register_action(
    "continue_statistics",
    {
        vol.Required(ATTR_ENTITY_ID): cv.entity_id,
        vol.Required(ATTR_STATISTIC_ID): cv.string,
        vol.Optional(ATTR_ON_DASHBOARD, default=False): cv.boolean,
        vol.Optional(ATTR_KEEP_SPIKES, default=False): cv.boolean,
    },
    SupportsResponse.OPTIONAL,
)
async def _continue_statistics(call: ServiceCall) -> ServiceResponse:
    hass, entity_id = call.hass, call.data[ATTR_ENTITY_ID]
    entry = er.async_get(hass).async_get(entity_id)
    if entry is None or entry.platform != DOMAIN or not entry.config_entry_id:
        raise create_validation_error("not_a_total", entity_id)
    bus = get_coordinator(hass, entry.config_entry_id)
    if (meter := bus.data.get(entry.config_subentry_id or "")) is None:
        raise create_validation_error("not_a_total", entity_id)
    old_id, replace_on_dashboard = (
        call.data[ATTR_STATISTIC_ID].strip(),
        call.data[ATTR_ON_DASHBOARD],
    )
    summary = await async_continue_statistics(
        hass,
        meter,
        entity_id,
        old_id,
        replace_on_dashboard=replace_on_dashboard,
        keep_spikes=call.data[ATTR_KEEP_SPIKES],
        review_offer=bus.offers.async_review,
    )
    return describe_continuation(summary) if call.return_response else None


@register_action(
    "get_readings",
    BUS_FIELDS
    | {vol.Optional(key): vol.Any(None, cv.string) for key in (ATTR_AT, ATTR_DATE)},
    SupportsResponse.ONLY,
    allows_non_admin=True,
)
async def _get_readings(call: ServiceCall) -> ServiceResponse:
    bus = get_target_bus(call)
    moment = parse_moment(call.data.get(ATTR_AT) or call.data.get(ATTR_DATE))
    may_read = await async_has_control_permission(call, get_bus_entities(call))
    meters: list[Any] = [
        {"device_id": bus.device_ids.get(meter.id)}
        | describe_listing(meter, listing, bus.translations)
        for meter, listing in await async_get_listings(
            call.hass, bus.source, bus.startup, moment, may_read=may_read
        )
    ]
    return {"meters": meters}


@register_action(
    "enter_reading",
    METER_FIELDS
    | {
        vol.Required(ATTR_VALUE): cv.match_all,
        vol.Required(ATTR_AT): cv.string,
        vol.Optional(ATTR_KEY): cv.string,
        vol.Optional(ATTR_ID): cv.string,
    },
)
async def _enter_reading(call: ServiceCall) -> None:
    with resolve_target_meter(call) as (bus, meter):
        raw_value, meter_id = call.data[ATTR_VALUE], call.data.get(ATTR_ID)
        if not (values := parse_reading(raw_value)):
            raise create_validation_error(
                "invalid_reading", meter.state.display_name, value=str(raw_value)[:40]
            )
        manual_reading = ManualReading(
            values,
            parse_time_window(call.data[ATTR_AT]),
            call.data.get(ATTR_KEY),
            meter_id
            and await async_resolve_physical_id(call.hass, meter.state, meter_id),
        )
        await async_enter_manual_reading(bus, meter, manual_reading)


def _parse_statement_fields(
    call: ServiceCall,
) -> tuple[StatementPeriod, StatementFilter]:
    return parse_period(call.data[ATTR_START], call.data[ATTR_END]), StatementFilter(
        call.data.get(ATTR_CONFIG_ENTRY_ID) or None,
        call.data.get(ATTR_AREA_ID) or None,
        call.data.get(ATTR_TARIFFS, False),
    )


@register_action(
    "get_statement",
    _STATEMENT_FIELDS | {vol.Optional(ATTR_TARIFFS, default=False): cv.boolean},
    SupportsResponse.ONLY,
)
async def _get_statement(call: ServiceCall) -> ServiceResponse:
    hass, (period, selection) = call.hass, _parse_statement_fields(call)
    (statement,) = await async_build_statements(hass, [period], selection)
    return serialize_statement(statement, await Translations.async_load(hass), float)


@register_action(
    "export_readings",
    _STATEMENT_FIELDS | {vol.Required(ATTR_STEP): vol.Coerce(ExportStep)},
    SupportsResponse.ONLY,
)
async def _export_readings(call: ServiceCall) -> ServiceResponse:
    period, selection = _parse_statement_fields(call)
    batches = await async_export_readings(
        call.hass, period, call.data[ATTR_STEP], selection, format_csv_rows
    )
    return {"text": "".join([CSV_HEADER, *batches])}


@register_action("get_meter_list", BUS_FIELDS, SupportsResponse.ONLY)
async def _get_meter_list(call: ServiceCall) -> ServiceResponse:
    bus, language = get_target_bus(call), call.hass.config.language
    return {"text": await async_export_meter_list(bus, language)}


def _reject_keys(text: str) -> str:
    """Return the list `text`, or raise if it has a key.

    The recorder stores the data of each call that passes the schema. This raises no
    `vol.Invalid`, because Home Assistant would then write the data to the debug log.
    """
    if contains_key(text):
        raise create_validation_error("list_key_in_action", "")
    return text


@register_action(
    "set_meter_list",
    BUS_FIELDS
    | {
        vol.Required("text"): vol.All(cv.string, _reject_keys),
        vol.Optional("apply", default=False): cv.boolean,
    },
    SupportsResponse.OPTIONAL,
)
async def _set_meter_list(call: ServiceCall) -> ServiceResponse:
    hass, text, apply = call.hass, call.data["text"], call.data["apply"]
    response = await async_set_meter_list(
        hass, call.data[ATTR_CONFIG_ENTRY_ID], text, hass.config.language, apply=apply
    )
    if call.return_response:
        return response
    raise_first_error(response)
    return None
