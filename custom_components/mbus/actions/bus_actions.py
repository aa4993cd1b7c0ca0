"""Actions that scan a bus, read and write meters, and reload profiles."""

from decimal import Decimal
from typing import Any

from homeassistant.const import ATTR_CONFIG_ENTRY_ID, ATTR_DEVICE_ID, CONF_ADDRESS
from homeassistant.core import ServiceCall, ServiceResponse, SupportsResponse
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import config_validation as cv, entity_registry as er
import voluptuous as vol

from ..const import (
    CONF_BAUDRATE,
    CONF_FIRST_ADDRESS,
    CONF_LAST_ADDRESS,
    CONF_METHOD,
    DOMAIN,
)
from ..coordinator import MBusCoordinator
from ..core.write_errors import WriteError
from ..mbuslib import (
    MAX_PRIMARY_ADDRESS,
    ProfileEditor,
    RecordValue,
    ScanMethod,
    ScanRequest,
    get_manufacturer_name,
    to_json_value,
)
from ..registry.errors import create_error, create_validation_error, translate_errors
from ..registry.translations import Translations, to_local_datetime
from ..registry.user_profiles import (
    async_load_profiles,
    describe_profiles,
    get_profile_registry,
)
from ..sources.wired import baudrates, write_commands
from ..sources.wireless.radio_source import RadioSource
from .action_registration import (
    BUS_FIELDS,
    METER_FIELDS,
    METER_OR_BUS_FIELDS,
    async_require_control_permission,
    build_integer_field,
    get_bus_entities,
    get_target_bus,
    register_action,
    resolve_target_meter,
    validate_integer,
)

ATTR_CI = "ci"
ATTR_DATA = "data"
ATTR_READ = "read"
ATTR_COUNTER = "counter"
ATTR_SUBCODE = "subcode"
ATTR_TARIFF = "tariff"


def _serialize_value(value: RecordValue) -> float | str | None:
    return float(value) if isinstance(value, Decimal) else to_json_value(value)


@register_action(
    "read_meter", METER_FIELDS, SupportsResponse.OPTIONAL, allows_non_admin=True
)
async def _read_meter(call: ServiceCall) -> ServiceResponse:
    with resolve_target_meter(call) as (bus, meter):
        entities = er.async_entries_for_device(
            er.async_get(call.hass), call.data[ATTR_DEVICE_ID]
        )
        await async_require_control_permission(call, entities)
        readout = await bus.source.read_now(meter)
    # A radio meter cannot be asked, and its last telegram may be outdated.
    if readout is None or not (bus.source.can_request_readout or meter.state.available):
        raise create_error("no_telegram", meter.state.display_name)
    if not call.return_response:
        return None
    telegrams, latest = readout.all_telegrams, meter.state.latest
    values, measurands = dict(latest.values), dict(meter.state.catalog.measurands)
    # A stored month has no sensor, but the response includes it.
    readings = meter.interpret(telegrams).readings
    months = [
        r
        for key, r in readings.items()
        if r.measurand.is_month and key not in measurands
    ]
    values |= meter.state.settings.ratios.scale_readings(months)
    measurands |= {month.measurand.key: month.measurand for month in months}
    response: dict[str, Any] = {
        "readings": [
            {
                "key": key,
                "name": bus.translations.get_sensor_name(measurand),
                "value": _serialize_value(values[key]),
                "unit": measurand.unit,
            }
            for key, measurand in measurands.items()
            if key in values
        ],
        "meter": ProfileEditor.build_match_fragment(telegrams[0].secondary),
        "faults": list(latest.faults),
        "records": [r.as_dict() for telegram in telegrams for r in telegram.records],
        "telegrams": [bytes(telegram.frame).hex(" ").upper() for telegram in telegrams],
    }
    return response


@register_action(
    "scan",
    BUS_FIELDS
    | {
        vol.Optional(CONF_METHOD, default=ScanMethod.BOTH): vol.Coerce(ScanMethod),
        vol.Optional(CONF_FIRST_ADDRESS, default=0): validate_integer,
        vol.Optional(CONF_LAST_ADDRESS, default=MAX_PRIMARY_ADDRESS): validate_integer,
    },
    SupportsResponse.OPTIONAL,
    allows_non_admin=True,
)
async def _scan_bus(call: ServiceCall) -> ServiceResponse:
    bus = get_target_bus(call)
    await async_require_control_permission(call, get_bus_entities(call))
    if isinstance(bus.source, RadioSource):
        return {
            "meters": _describe_heard_meters(bus),
            "shared_addresses": [],
            "unread": [],
        }
    first, last = call.data[CONF_FIRST_ADDRESS], call.data[CONF_LAST_ADDRESS]
    if not 0 <= first <= last <= MAX_PRIMARY_ADDRESS:
        raise create_validation_error("invalid_range", bus.config_entry.title)
    with translate_errors(bus.config_entry.title):
        result = await bus.wired.async_scan(
            ScanRequest(
                call.data[CONF_METHOD],
                bus.wired.routes.baudrates,
                range(first, last + 1),
            )
        )
    meters = []
    for discovered_meter in result.meters:
        model, meter = (
            get_profile_registry(call.hass)
            .interpret([discovered_meter.telegram])
            .model,
            bus.wired.find_configured_meter(discovered_meter),
        )
        meters.append(
            {
                "id": discovered_meter.secondary and discovered_meter.secondary.id,
                "primary_address": discovered_meter.primary,
                "secondary_address": discovered_meter.secondary
                and str(discovered_meter.secondary),
                "manufacturer": model.manufacturer,
                "model": model.name,
                "medium": model.medium,
                "baudrate": discovered_meter.baudrate,
                "configured": meter is not None,
                "device_id": meter and bus.device_ids[meter.state.id],
            }
        )
    response: dict[str, Any] = {
        "meters": meters,
        "shared_addresses": result.conflicts,
        "unread": [
            {"place": address, "reason": str(reason)}
            for address, reason in result.unreadable.items()
        ],
    }
    return response


def _describe_heard_meters(bus: MBusCoordinator) -> list[Any]:
    """Return the meters that the receiver `bus` has heard, without their readings."""
    meters = []
    for heard in bus.radio.list_heard_meters():
        address = heard.address
        meter = bus.radio.find_configured_meter(address)
        meters.append(
            {
                "id": address.id,
                "primary_address": None,
                "secondary_address": str(address),
                "manufacturer": get_manufacturer_name(address),
                "model": None,
                "medium": address.medium_name or None,
                "baudrate": None,
                "configured": meter is not None,
                "device_id": meter and meter.state.device_id,
                "rssi": heard.rssi,
                "encrypted": heard.is_encrypted,
                "last_heard": to_local_datetime(heard.last_heard).isoformat(),
            }
        )
    return meters


@register_action("reload_profiles", {}, SupportsResponse.OPTIONAL)
async def _reload_profiles(call: ServiceCall) -> ServiceResponse:
    """Reload the user's profiles, and describe them if `call` expects a response.

    Read only the meters whose profiles have changed, to save battery power.
    """
    meters = [
        (
            bus,
            meter,
            meter.profiles.get_user_tables(meter.state.settings.secondary_address),
        )
        for entry in call.hass.config_entries.async_loaded_entries(DOMAIN)
        for bus in [entry.runtime_data]
        for meter in bus.manager.meters.values()
    ]
    profile_directory = await async_load_profiles(call.hass)
    for bus, meter, old_tables in meters:
        new_tables = meter.profiles.get_user_tables(
            meter.state.settings.secondary_address
        )
        # Values from before a restart may be older than the profile that it loaded.
        if new_tables != old_tables or (
            new_tables and meter.state.latest.readout is None
        ):
            await bus.source.try_read(meter)
    if not call.return_response:
        return None
    states = {
        device_id: meter.state
        for bus, meter, _ in meters
        if (device_id := bus.device_ids.get(meter.state.id))
    }
    return describe_profiles(
        profile_directory, states, await Translations.async_load(call.hass)
    )


@register_action(
    "reset_partial_counter", METER_FIELDS | build_integer_field(ATTR_COUNTER)
)
async def _reset_partial_counter(call: ServiceCall) -> None:
    with resolve_target_meter(call) as (bus, meter):
        await write_commands.reset_partial_counter(
            bus.wired, meter, call.data[ATTR_COUNTER]
        )


@register_action(
    "application_reset", METER_FIELDS | {vol.Optional(ATTR_SUBCODE): validate_integer}
)
async def _send_application_reset(call: ServiceCall) -> None:
    with resolve_target_meter(call) as (bus, meter):
        await write_commands.send_application_reset(
            bus.wired, meter, call.data.get(ATTR_SUBCODE)
        )


@register_action(
    "set_primary_address", METER_FIELDS | build_integer_field(CONF_ADDRESS)
)
async def _set_primary_address(call: ServiceCall) -> None:
    with resolve_target_meter(call) as (bus, meter):
        await write_commands.set_primary_address(
            bus.wired, meter, call.data[CONF_ADDRESS]
        )


@register_action("assign_addresses", BUS_FIELDS, SupportsResponse.OPTIONAL)
async def _assign_addresses(call: ServiceCall) -> ServiceResponse:
    bus, meters = get_target_bus(call), []
    source = bus.wired
    for meter in list(bus.manager.meters.values()):
        with translate_errors(meter.state.display_name):
            if await write_commands.needs_address(source, meter):
                meters.append(meter)
    changed, errors = [], []
    for meter in meters:
        old_state = meter.state
        try:
            with translate_errors(old_state.display_name):
                await write_commands.set_primary_address(source, meter, None)
        except HomeAssistantError as error:
            if source.is_configured(meter):
                errors.append(error)
            continue
        changed.append(
            {
                "device_id": bus.device_ids.get(old_state.id),
                "id": old_state.settings.serial_number,
                "old_address": old_state.settings.primary_address,
                "new_address": meter.state.settings.primary_address,
            }
        )
    if errors:
        # All other meters were processed; another call reports the next error.
        raise errors[0]
    response: dict[str, Any] = {"changed": changed}
    return response if call.return_response else None


def _is_meter_targeted(call: ServiceCall) -> bool:
    if (ATTR_DEVICE_ID in call.data) == (ATTR_CONFIG_ENTRY_ID in call.data):
        raise create_validation_error("meter_or_bus", DOMAIN)
    return ATTR_DEVICE_ID in call.data


@register_action(
    "set_baud_rate",
    METER_OR_BUS_FIELDS | build_integer_field(CONF_BAUDRATE),
    SupportsResponse.OPTIONAL,
)
async def _set_baud_rate(call: ServiceCall) -> ServiceResponse:
    rate = call.data[CONF_BAUDRATE]
    if _is_meter_targeted(call):
        with resolve_target_meter(call) as (bus, meter):
            await baudrates.set_baud_rate(bus.wired, meter, rate)
        reasons: dict[str, str | None] = {meter.state.id: None}
    else:
        with translate_errors((bus := get_target_bus(call)).config_entry.title):
            reasons = await baudrates.set_all_baud_rates(bus.wired, rate)
        # After a concurrent reload, the new coordinator has each meter's baud rate.
        if not bus.manager.is_closing and (not reasons or None in reasons.values()):
            bus.wired.set_bus_baudrate(rate)
    response: dict[str, Any] = {"moved": [], "stayed": []}
    for state in (bus.data[key] for key in reasons if key in bus.data):
        reason = reasons[state.id]
        response["stayed" if reason else "moved"].append(
            {
                "device_id": bus.device_ids[state.id],
                "id": state.settings.serial_number,
                "name": state.name,
                "baudrate": bus.wired.routes.get_baudrate(state.settings),
            }
            | ({"reason": reason} if reason else {})
        )
    return response if call.return_response else None


@register_action("set_tariff", METER_OR_BUS_FIELDS | build_integer_field(ATTR_TARIFF))
async def _set_tariff(call: ServiceCall) -> None:
    if _is_meter_targeted(call):
        with resolve_target_meter(call) as (bus, meter):
            await write_commands.set_tariff(bus.wired, meter, call.data[ATTR_TARIFF])
    else:
        with translate_errors((bus := get_target_bus(call)).config_entry.title):
            await write_commands.broadcast_tariff(bus.wired, call.data[ATTR_TARIFF])


@register_action(
    "send_command",
    METER_FIELDS
    | {
        vol.Required(ATTR_CI): cv.match_all,
        vol.Optional(ATTR_DATA, default=""): cv.match_all,
        vol.Optional(ATTR_READ, default=False): cv.boolean,
    },
    SupportsResponse.OPTIONAL,
)
async def _send_command(call: ServiceCall) -> ServiceResponse:
    ci, data, read = (call.data[key] for key in (ATTR_CI, ATTR_DATA, ATTR_READ))
    with resolve_target_meter(call) as (bus, meter):
        outcome = await write_commands.send_raw_command(
            bus.wired, meter, ci, data, read=read
        )
        if not (outcome.acknowledged or call.return_response):
            raise WriteError("command_not_acknowledged")
    return outcome.as_dict() if call.return_response else None
