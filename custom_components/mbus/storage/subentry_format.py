"""A meter's settings as its config subentry has them, in version 1.1."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any

from ..core.settings import Addressing, BuildingSettings, MeterSettings, ResetMode
from ..history.assignments import MeterRole
from ..mbuslib import SecondaryAddress, parse_address
from .json_fields import (
    JsonObject,
    convert_optional,
    parse_bool,
    parse_int,
    parse_str,
    parse_str_set,
    require_type,
)


def serialize_settings(settings: MeterSettings) -> JsonObject:
    """Return the subentry data for `settings`. Only a radio meter has `radio`."""
    radio = {"radio": True, "key_verified": settings.is_key_verified}
    return (radio if settings.is_radio else {}) | {
        "key": settings.unique_id,
        "secondary_address": convert_optional(str, settings.secondary_address),
        "primary_address": settings.primary_address,
        "selectable": settings.selectable,
        "has_own_address": settings.has_own_address,
        "has_twin": settings.has_duplicate_id,
        "reply_address": settings.reply_address,
        "interval": settings.interval,
        "addressing": settings.addressing.value,
        "baudrate": settings.baudrate,
        "first_telegram_only": settings.first_telegram_only,
        "application_reset": settings.application_reset.value,
        "month_sensors": settings.month_sensors,
        "current_ratio": str(settings.current_ratio),
        "voltage_ratio": str(settings.voltage_ratio),
        "scale_energy": settings.scale_energy,
        "own_ratio": convert_optional(str, settings.own_ratio),
        "was_asked_for_ratio": settings.was_asked_for_ratio,
        "encryption_key": settings.encryption_key,
        "new_key": settings.pending_key,
        "profile": settings.profile,
        "confirmed_commands": sorted(settings.confirmed_commands),
        "main_meter": settings.building.main_meter,
        "role": settings.building.role.value,
        "calibrated_until": convert_optional(str, settings.building.calibrated_until),
        "leak_hours": settings.building.leak_hours,
        "accepted_faults": sorted(settings.building.accepted_faults),
    }


def parse_settings(data: Mapping[str, Any]) -> MeterSettings:
    """Return the settings in a subentry's `data`.

    Earlier releases wrote fewer fields, so all but the first three have defaults.
    """
    address = convert_optional(parse_address, data["secondary_address"])
    return MeterSettings(
        unique_id=parse_str(data["key"]),
        secondary_address=None
        if address is None
        else require_type(SecondaryAddress, address),
        primary_address=convert_optional(parse_int, data["primary_address"]),
        selectable=parse_bool(data.get("selectable", True)),
        has_own_address=parse_bool(data.get("has_own_address", False)),
        has_duplicate_id=parse_bool(data.get("has_twin", False)),
        reply_address=convert_optional(parse_int, data.get("reply_address")),
        is_radio=parse_bool(data.get("radio", False)),
        is_key_verified=parse_bool(data.get("key_verified", False)),
        interval=convert_optional(parse_int, data.get("interval")),
        addressing=Addressing(data.get("addressing", "auto")),
        baudrate=convert_optional(parse_int, data.get("baudrate")),
        first_telegram_only=parse_bool(data.get("first_telegram_only", False)),
        application_reset=ResetMode(data.get("application_reset", "none")),
        month_sensors=parse_bool(data.get("month_sensors", False)),
        current_ratio=Decimal(data.get("current_ratio", 1)),
        voltage_ratio=Decimal(data.get("voltage_ratio", 1)),
        scale_energy=parse_bool(data.get("scale_energy", False)),
        own_ratio=convert_optional(Decimal, data.get("own_ratio")),
        was_asked_for_ratio=parse_bool(data.get("was_asked_for_ratio", False)),
        encryption_key=convert_optional(parse_str, data.get("encryption_key")),
        pending_key=convert_optional(parse_str, data.get("new_key")),
        profile=parse_str(data.get("profile", "")),
        confirmed_commands=parse_str_set(data.get("confirmed_commands", ())),
        building=BuildingSettings(
            main_meter=parse_main_meter(data),
            role=MeterRole(data.get("role", "consumption")),
            calibrated_until=convert_optional(
                date.fromisoformat, data.get("calibrated_until")
            ),
            leak_hours=convert_optional(parse_int, data.get("leak_hours")),
            accepted_faults=parse_str_set(data.get("accepted_faults", ())),
        ),
    )


def parse_main_meter(data: Mapping[str, Any]) -> str | None:
    """Return only the `main_meter` field of `data`, to scan all meters quickly."""
    return convert_optional(parse_str, data.get("main_meter"))
