"""Form fields that name a radio meter, shared by subentry and repair flows."""

from collections.abc import Iterable
from typing import Any

from homeassistant.const import CONF_ADDRESS
from homeassistant.helpers.selector import (
    SelectOptionDict,
    SelectSelector,
    SelectSelectorConfig,
    SelectSelectorMode,
)
from homeassistant.helpers.typing import VolDictType
import voluptuous as vol

from ..coordinator import MBusCoordinator
from ..core.meter import Meter
from ..mbuslib import (
    AddressError,
    DiscoveredMeter,
    SecondaryAddress,
    get_manufacturer_name,
    parse_address,
)
from ..registry.sensor_descriptions import can_replace_meter
from ..registry.translations import Translations, to_local_datetime
from ..sources.wireless.heard_meters import HeardMeter
from ..sources.wireless.subentries import select_heard_meters
from .form_fields import InputError
from .settings_form import CONF_ENCRYPTION_KEY, ENCRYPTION_KEY_SELECTOR, parse_key_input

OPTIONAL_KEY_FIELD: VolDictType = {
    vol.Optional(CONF_ENCRYPTION_KEY): ENCRYPTION_KEY_SELECTOR
}


def list_new_meters(bus: MBusCoordinator) -> list[HeardMeter]:
    """Return the heard meters that are not configured, the strongest signal first."""
    return sorted(
        (
            heard
            for heard in bus.radio.list_heard_meters()
            if bus.radio.find_configured_meter(heard.address) is None
        ),
        key=lambda heard: (heard.rssi is None, -(heard.rssi or 0), heard.address.id),
    )


def format_heard_meter(heard: HeardMeter, translations: Translations) -> str:
    """Return the ID, manufacturer, medium, signal, time and encryption of `heard`."""
    address, labels = heard.address, translations.labels
    parts = (
        address.id,
        get_manufacturer_name(address),
        translations.media.get(address.medium_name),
        heard.rssi is not None and f"{heard.rssi} dBm",
        labels["heard_at"].format(time=f"{to_local_datetime(heard.last_heard):%H:%M}"),
        labels["needs_key" if heard.is_encrypted else "needs_no_key"],
    )
    return " · ".join(part for part in parts if part)


def format_heard_meters(
    meters: Iterable[HeardMeter], translations: Translations
) -> dict[str, str]:
    """Return the label of each of `meters`, by its full secondary address."""
    return {str(m.address): format_heard_meter(m, translations) for m in meters}


def parse_new_meter(
    bus: MBusCoordinator,
    address_input: str,
    key_input: str,
    replaced_meter: Meter | None = None,
) -> tuple[SecondaryAddress, str | None]:
    """Return the address and the optional key of a new meter, or raise InputError.

    The address is complete if the meter has been heard, and its key is then checked.
    """
    try:
        mask = parse_address(address_input)
    except AddressError:
        raise InputError("invalid_id", "") from None
    if not isinstance(mask, SecondaryAddress) or not mask.has_id:
        raise InputError("invalid_id", "")
    key = parse_key_input(key_input) if key_input.strip() else None
    matches = select_heard_meters(bus.radio.find_heard_meters(mask), key)
    address = matches[0].address if len(matches) == 1 else mask
    if configured_meter := bus.radio.find_configured_meter(address):
        if configured_meter is replaced_meter:
            raise InputError("same_meter", "")
        raise InputError("already_configured", "")
    if key and bus.radio.check_key(address, key) is False:
        raise InputError("wrong_key", "")
    if len(matches) > 1:
        raise InputError("ambiguous_id", "")
    return address, key


def build_successor_schema(
    bus: MBusCoordinator, translations: Translations
) -> vol.Schema:
    """Return the fields for a successor: a heard meter or a typed ID, and its key."""
    labels = format_heard_meters(list_new_meters(bus), translations)
    config = SelectSelectorConfig(
        options=[SelectOptionDict(value=k, label=text) for k, text in labels.items()],
        mode=SelectSelectorMode.DROPDOWN,
        custom_value=True,
    )
    return vol.Schema(
        {vol.Required(CONF_ADDRESS): SelectSelector(config), **OPTIONAL_KEY_FIELD}
    )


def parse_successor(
    bus: MBusCoordinator, meter: Meter, user_input: dict[str, Any]
) -> tuple[DiscoveredMeter, str | None]:
    """Return the successor of `meter` in `user_input` and its key, or raise InputError.

    Its last telegram must have values, since they start the totals' new segments.
    """
    address, key = parse_new_meter(
        bus, user_input[CONF_ADDRESS], user_input.get(CONF_ENCRYPTION_KEY, ""), meter
    )
    heard = next(iter(bus.radio.find_heard_meters(address)), None)
    if heard is None:
        raise InputError("not_heard", "")
    telegram = bus.radio.decode_heard(heard, key)
    if not telegram.records:
        raise InputError(
            "key_needed" if heard.is_encrypted and not key else "no_values", ""
        )
    if not can_replace_meter(meter.profiles, meter.state.catalog, telegram):
        raise InputError("different_kind", "")
    return DiscoveredMeter(telegram, 0, None, selectable=True), key
