"""Builds the subentry of a radio meter, which may not have been heard yet."""

from dataclasses import replace
from itertools import chain, count

from homeassistant.config_entries import ConfigSubentry

from ...core.encryption import check_key
from ...core.meter_state import MeterState
from ...core.settings import (
    MeterSettings,
    format_identity,
    inherit_settings,
    is_id_only,
)
from ...mbuslib import (
    DiscoveredMeter,
    Readout,
    SecondaryAddress,
    Telegram,
    decode_radio_frame,
)
from ...registry.removed_meters import get_configured_ids, get_removed_meters
from ..source_context import SourceContext
from ..wired.bus_settings import build_subentry, get_default_title
from .heard_meters import HeardMeter


def check_heard_key(heard: HeardMeter, key: str) -> bool | None:
    """Return whether `key` decrypts the frame of `heard`; None if that cannot tell."""
    return check_key(Readout(telegrams=[decode_radio_frame(heard.frame.data)]), key)


def select_heard_meters(meters: list[HeardMeter], key: str | None) -> list[HeardMeter]:
    """Return those of `meters`, which share an ID, that the owner of `key` can mean."""
    if key and any(heard.is_encrypted for heard in meters):
        return [heard for heard in meters if check_heard_key(heard, key)]
    return meters


def build_radio_subentry(
    context: SourceContext,
    address: SecondaryAddress,
    key: str | None,
    telegram: Telegram | None,
) -> ConfigSubentry:
    """Return the subentry for `address`. `telegram` is the meter's last, if any.

    A deleted meter with that address, or the only one with that ID, is continued.
    """
    removed = [
        meter.settings
        for meter in get_removed_meters(context.hass)
        if (old := meter.settings.secondary_address)
        and (address.matches(old) or address.is_same_meter(old))
    ]
    base_id = f"radio-{address.id}" if is_id_only(address) else format_identity(address)
    used_ids = get_configured_ids(context.hass) | context.journal.meters.keys()
    unique_ids = chain([base_id], (f"{base_id}-{number}" for number in count(2)))
    settings = MeterSettings(
        unique_id=next(name for name in unique_ids if name not in used_ids),
        secondary_address=address,
        primary_address=None,
        is_radio=True,
        encryption_key=key or None,
    )
    if removed and not is_id_only(address):
        settings = inherit_settings(removed[-1], settings)
    elif len(removed) == 1:
        settings = replace(
            inherit_settings(removed[0], settings),
            secondary_address=removed[0].secondary_address,
        )
    return build_subentry(settings, _get_title(context, address.id, telegram))


def async_replace_placeholder_title(
    context: SourceContext, meter: MeterState, telegram: Telegram
) -> None:
    """Name `meter` after its first `telegram`, unless the user has named it."""
    meter_id = meter.settings.serial_number or ""
    subentry = context.entry.subentries.get(meter.id)
    if subentry and subentry.title == _get_title(context, meter_id, None):
        context.hass.config_entries.async_update_subentry(
            context.entry, subentry, title=_get_title(context, meter_id, telegram)
        )


def _get_title(context: SourceContext, meter_id: str, telegram: Telegram | None) -> str:
    if telegram is None:
        return f"{context.translations.labels['radio_meter']} {meter_id}"
    discovered = DiscoveredMeter(telegram, 0, None, selectable=True)
    return get_default_title(context.manager.profiles, discovered, context.translations)
