"""Form for a meter's settings, with the key field that a repair flow also uses."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from homeassistant.core import HomeAssistant
from homeassistant.helpers.selector import (
    BooleanSelector,
    SelectSelectorMode,
    TextSelector,
    TextSelectorConfig,
    TextSelectorType,
)
from homeassistant.helpers.typing import VolDictType
import voluptuous as vol

from ..billing.installed_meters import (
    InstalledMeter,
    can_be_main_meter,
    get_installed_meters,
    get_main_meter_ids,
    iter_upstream_ids,
)
from ..core.encryption import WRONG_KEY, check_key, needs_key
from ..core.meter import TOTAL_HELD, Meter
from ..core.meter_source import MeterSource
from ..core.meter_state import MeterState
from ..core.settings import (
    MAX_INTERVAL,
    MIN_INTERVAL,
    Addressing,
    MeterSettings,
    ResetMode,
)
from ..history.assignments import MeterRole
from ..history.continuous_flow import MAX_LEAK_HOURS
from ..mbuslib import (
    ADDRESS_BROADCAST_REPLY,
    MAX_PRIMARY_ADDRESS,
    HexError,
    Interpretation,
    parse_key,
)
from ..registry.assignment_dates import (
    can_set_ratios,
    get_ratio_start,
    get_start_date,
)
from ..registry.input_parsing import SECONDS_PER_UNIT
from ..registry.leaks import get_leak_hours
from ..registry.translations import Translations
from ..sources.wired.wired_source import WiredSource
from ..storage.subentry_format import parse_settings, serialize_settings
from .form_fields import (
    BAUD_RATE_OPTIONS,
    CONF_CALIBRATED_UNTIL,
    SECTION_ADVANCED,
    ExpiryDateSelector,
    InputError,
    IntegerSelector,
    RatioSelector,
    StartDateSelector,
    UserInput,
    build_labeled_select,
    build_section,
    build_suggested_field,
    build_translated_select,
    to_form_value,
)

CONF_ENCRYPTION_KEY = "encryption_key"
CONF_VALID_FROM = "valid_from"

# Browsers would otherwise fill in the user's login.
ENCRYPTION_KEY_SELECTOR = TextSelector(
    TextSelectorConfig(type=TextSelectorType.PASSWORD, autocomplete="new-password")
)
SECTION_TRANSFORMERS = "transformers"
SECTION_BUILDING = "building"
OPTION_BUS_BAUD_RATE = "bus"
_INTEGRATION_FAULTS = (TOTAL_HELD, WRONG_KEY, Interpretation.FAULT_ENCRYPTED)
_CODED_FAULT_PREFIXES = ("error_flags:", "warning_flags:")


def build_key_field(meter: MeterState) -> VolDictType:
    """Return the key field if `meter` has or may need a key. It is not prefilled."""
    is_unheard = meter.settings.is_radio and meter.catalog.model is None
    if meter.settings.encryption_key or needs_key(meter) or is_unheard:
        return {vol.Optional(CONF_ENCRYPTION_KEY): ENCRYPTION_KEY_SELECTOR}
    return {}


def omit_key(user_input: UserInput) -> dict[str, Any]:
    """Return `user_input` without the key, which no redisplayed form may contain."""
    return {k: v for k, v in (user_input or {}).items() if k != CONF_ENCRYPTION_KEY}


def parse_key_input(user_input: str) -> str:
    """Return the key parsed from `user_input`, or raise InputError."""
    try:
        return parse_key(user_input)
    except HexError:
        raise InputError("invalid_key", "") from None


async def async_validate_key(source: MeterSource, meter: Meter, user_input: str) -> str:
    """Return the key parsed from `user_input`.

    Raise InputError if it is malformed, or if the readout of `meter` shows that it is
    wrong.
    """
    key = parse_key_input(user_input)
    # Reusing the last readout saves battery power, but it may predate the key.
    if not check_key(meter.state.latest.readout, key):
        await source.try_read(meter)
    if check_key(meter.state.latest.readout, key) is False:
        raise InputError("wrong_key", "")
    return key


def build_settings_schema(
    hass: HomeAssistant, meter: MeterState, translations: Translations
) -> vol.Schema:
    """Return the schema for `meter`, with its current settings as defaults."""
    settings, meters = meter.settings, get_installed_meters(hass)
    source = meters[settings.unique_id].bus.source
    advanced = (
        _build_wired_fields(source, settings) if isinstance(source, WiredSource) else {}
    )
    advanced[vol.Required("month_sensors", default=settings.month_sensors)] = (
        BooleanSelector()
    )
    fields = build_key_field(meter) | {
        vol.Required(
            "interval", default=to_form_value(settings.seconds_between_polls)
        ): IntegerSelector(0, MAX_INTERVAL, SECONDS_PER_UNIT)
    }
    fields |= _build_fault_field(meter, translations)
    if can_set_ratios(meter):
        start_date = get_start_date(get_ratio_start(hass, meter))
        fields[vol.Optional(SECTION_TRANSFORMERS)] = build_section(
            {
                vol.Required(
                    "current_ratio", default=f"{settings.current_ratio:f}"
                ): RatioSelector("a", settings.current_ratio),
                vol.Required(
                    "voltage_ratio", default=f"{settings.voltage_ratio:f}"
                ): RatioSelector("v", settings.voltage_ratio),
                vol.Required(
                    "scale_energy", default=settings.scale_energy
                ): BooleanSelector(),
                build_suggested_field(
                    CONF_VALID_FROM, start_date and str(start_date)
                ): StartDateSelector(),
            }
        )
    main_meter, expiry_date = (
        meters.get(settings.building.main_meter or ""),
        settings.building.calibrated_until,
    )
    # A device selector shows "Select a device" in place of its label while it is empty.
    by_name = sorted(meters.values(), key=lambda m: m.meter.display_name.casefold())
    meter_names = {m.device.id: m.meter.display_name for m in by_name}
    building: VolDictType = {
        build_suggested_field(
            "main_meter", main_meter and main_meter.device.id
        ): build_labeled_select(meter_names, SelectSelectorMode.DROPDOWN),
        build_suggested_field(
            CONF_CALIBRATED_UNTIL, expiry_date and str(expiry_date)
        ): ExpiryDateSelector(),
    }
    if meter.medium == "electricity":
        building[vol.Optional("role", default=settings.building.role.value)] = (
            build_translated_select(MeterRole, "role", SelectSelectorMode.LIST)
        )
    if meter.counts_water:
        hours = to_form_value(get_leak_hours(hass, meter))
        building[vol.Required("leak_hours", default=hours)] = IntegerSelector(
            0, MAX_LEAK_HOURS, {"h": 1}
        )
    fields[vol.Optional(SECTION_BUILDING)] = build_section(building)
    fields[vol.Optional(SECTION_ADVANCED)] = build_section(advanced)
    return vol.Schema(fields)


def _build_wired_fields(source: WiredSource, settings: MeterSettings) -> VolDictType:
    """Return the fields that control how `source` requests a readout."""
    fields: VolDictType = {
        vol.Required(
            "addressing", default=settings.addressing.value
        ): build_translated_select(Addressing, "addressing"),
        build_suggested_field(
            "primary_address", to_form_value(settings.primary_address)
        ): IntegerSelector(0, ADDRESS_BROADCAST_REPLY),
    }
    if source.master.line.link.can_switch_baudrate:
        rate = str(settings.baudrate or OPTION_BUS_BAUD_RATE)
        fields[vol.Required("baudrate", default=rate)] = build_translated_select(
            [OPTION_BUS_BAUD_RATE, *BAUD_RATE_OPTIONS], "baudrate"
        )
    return fields | {
        vol.Required(
            "first_telegram_only", default=settings.first_telegram_only
        ): BooleanSelector(),
        vol.Required(
            "application_reset", default=settings.application_reset.value
        ): build_translated_select(ResetMode, "application_reset"),
    }


def _build_fault_field(meter: MeterState, translations: Translations) -> VolDictType:
    """Return a field with the faults that `meter` reports and the accepted ones."""
    accepted = sorted(meter.settings.building.accepted_faults)
    reported = [
        meter.get_fault_signature(fault)
        for fault in meter.latest.faults
        if fault not in _INTEGRATION_FAULTS
    ]
    names = {
        signature: translations.faults[
            signature.partition(":")[0]
            if signature.startswith(_CODED_FAULT_PREFIXES)
            else signature
        ]
        for signature in (*reported, *accepted)
    }
    key = vol.Optional("accepted_faults", default=accepted)
    return {key: build_labeled_select(names, multiple=True)} if names else {}


def parse_settings_form(
    hass: HomeAssistant, meter: MeterState, user_input: dict[str, Any]
) -> MeterSettings:
    """Return the settings of `meter` with `user_input` applied, or raise InputError."""
    old_settings, meters = meter.settings, get_installed_meters(hass)
    changes = {
        "interval": user_input["interval"],
        "accepted_faults": user_input.get("accepted_faults", ()),
        **user_input.get(SECTION_ADVANCED, {}),
        **user_input.get(SECTION_TRANSFORMERS, {}),
    }
    if (building := user_input.get(SECTION_BUILDING)) is not None:
        changes["main_meter"] = _resolve_main_meter(
            meter, meters, building.get("main_meter")
        )
        changes[CONF_CALIBRATED_UNTIL] = building.get(CONF_CALIBRATED_UNTIL)
        changes["role"] = building.get("role", old_settings.building.role)
        # Do not store the default, since it changes when the meter gets sub-meters.
        if building.get("leak_hours") not in (None, get_leak_hours(hass, meter)):
            changes["leak_hours"] = building["leak_hours"]
    if rate := changes.get("baudrate"):
        changes["baudrate"] = None if rate == OPTION_BUS_BAUD_RATE else int(rate)
    settings = parse_settings(serialize_settings(old_settings) | changes)
    if settings.primary_address in range(
        MAX_PRIMARY_ADDRESS + 1, ADDRESS_BROADCAST_REPLY
    ):
        address = settings.primary_address
        raise InputError("invalid_number", address, low=0, high=MAX_PRIMARY_ADDRESS)
    if error := _find_settings_error(settings):
        raise InputError(error, "")
    if settings.primary_address == old_settings.primary_address:
        return settings
    if settings.primary_address is None:
        return replace(settings, addressing=Addressing.SECONDARY)
    return replace(settings, has_own_address=True)


def parse_ratio_date(
    hass: HomeAssistant, meter: MeterState, user_input: dict[str, Any]
) -> date | None:
    """Return the `valid_from` in `user_input`, or the present one if it is omitted."""
    transformers: dict[str, date | None] = user_input.get(SECTION_TRANSFORMERS, {})
    return transformers.get(
        CONF_VALID_FROM, get_start_date(get_ratio_start(hass, meter))
    )


def _resolve_main_meter(
    meter: MeterState, meters: Mapping[str, InstalledMeter], device_id: str | None
) -> str | None:
    settings = meter.settings
    if not device_id:
        # While the main meter's bus is not running, the form could not show it.
        return (
            None
            if settings.building.main_meter in meters
            else settings.building.main_meter
        )
    main_id = next((key for key, m in meters.items() if m.device.id == device_id), None)
    if main_id is None:
        raise InputError("main_is_no_meter", "")
    if settings.unique_id in (
        main_id,
        *iter_upstream_ids(get_main_meter_ids(meters), main_id),
    ):
        raise InputError("own_main", meters[main_id].meter.display_name)
    # A stored main meter must not block a change to another setting.
    if main_id != settings.building.main_meter and not can_be_main_meter(
        meters[main_id].meter, meter
    ):
        raise InputError("main_medium", meters[main_id].meter.display_name)
    return main_id


def _find_settings_error(settings: MeterSettings) -> str | None:
    if 0 < settings.seconds_between_polls < MIN_INTERVAL:
        return "interval_too_short"
    needs_address = settings.addressing is Addressing.PRIMARY or not settings.selectable
    if needs_address and settings.primary_address is None:
        return "no_primary_address"
    if settings.addressing is Addressing.SECONDARY and not settings.selectable:
        return "no_secondary_address"
    return None
