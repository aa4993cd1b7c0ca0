"""Parses a bus's config entry, and builds the subentries of discovered meters."""

from collections.abc import Iterable
from itertools import count
from types import MappingProxyType

from homeassistant.config_entries import ConfigEntry, ConfigSubentry
from homeassistant.const import CONF_DEVICE
from homeassistant.core import HomeAssistant

from ...const import (
    CONF_BAUDRATE,
    CONF_RETRIES,
    CONF_WAIT,
    CONF_WAKE_UP,
    SUBENTRY_METER,
)
from ...core.meter_state import MeterState
from ...core.settings import MeterSettings, format_identity, inherit_settings
from ...mbuslib import BusSettings, DiscoveredMeter, Master, ProfileRegistry, WakeUpMode
from ...registry.discovery import apply_discovered_addresses, get_pending_discoveries
from ...registry.removed_meters import (
    find_previous_state,
    get_configured_ids,
    get_removed_meters,
)
from ...registry.translations import Translations
from ...registry.user_profiles import get_profile_registry
from ...storage.journal_file import JournalFile
from ...storage.subentry_format import serialize_settings


def parse_bus_settings(entry: ConfigEntry) -> BusSettings:
    """Return the settings in the data and options of `entry`."""
    milliseconds = entry.options.get(CONF_WAIT)
    return BusSettings(
        entry.data[CONF_DEVICE],
        int(entry.data[CONF_BAUDRATE]),
        milliseconds / 1000 if milliseconds else None,
        int(entry.options.get(CONF_RETRIES, Master.DEFAULT_RETRIES)),
        WakeUpMode(entry.options.get(CONF_WAKE_UP, WakeUpMode.NONE)),
    )


def get_default_title(
    profiles: ProfileRegistry, discovered: DiscoveredMeter, translations: Translations
) -> str:
    """Return the model, or else the medium, and the number of `discovered`."""
    model = profiles.interpret([discovered.telegram]).model
    address = discovered.secondary
    number = (
        address.id
        if address and address.has_id and not discovered.has_duplicate_id
        else discovered.primary
    )
    return f"{translations.get_full_model_name(model)} {number}"


def has_default_title(
    meter: MeterState, title: str, translations: Translations
) -> bool:
    """Return whether `title` is a default title of `meter`, not the user's own."""
    model, number = meter.catalog.model, meter.settings.serial_number
    model_names = (
        (
            translations.get_full_model_name(model),
            translations.get_model_name(model),
            model.name,
        )
        if model
        else ()
    )
    return title in (f"{model_name} {number}" for model_name in model_names)


def build_subentries(
    hass: HomeAssistant,
    journal: JournalFile,
    meters: Iterable[DiscoveredMeter],
    bus_id: str,
    bus_settings: BusSettings,
    translations: Translations,
) -> list[ConfigSubentry]:
    """Return a subentry for each of `meters`. `bus_id` is unique among the buses."""
    used_ids, subentries = get_configured_ids(hass), []
    removed_meters = get_removed_meters(hass)
    for discovered in meters:
        if previous := find_previous_state(
            removed_meters, discovered, bus_settings.device
        ):
            removed_meters.remove(previous)
            settings = inherit_settings(previous.settings, _create_empty_settings(""))
        else:
            settings = _create_empty_settings(
                _find_free_unique_id(
                    discovered, bus_id, used_ids | journal.meters.keys()
                )
            )
        used_ids.add(settings.unique_id)
        get_pending_discoveries(hass)[settings.unique_id] = discovered
        settings = apply_discovered_addresses(
            settings, discovered, bus_settings.baudrate
        )
        subentries.append(
            build_subentry(
                settings,
                get_default_title(get_profile_registry(hass), discovered, translations),
            )
        )
    return subentries


def build_subentry(settings: MeterSettings, title: str) -> ConfigSubentry:
    """Return a new meter subentry with `settings` and `title`."""
    return ConfigSubentry(
        data=MappingProxyType(serialize_settings(settings)),
        subentry_type=SUBENTRY_METER,
        title=title,
        unique_id=settings.unique_id,
    )


def _create_empty_settings(key: str) -> MeterSettings:
    return MeterSettings(unique_id=key, secondary_address=None, primary_address=None)


def _find_free_unique_id(
    discovered: DiscoveredMeter, bus_id: str, used_ids: set[str]
) -> str:
    address = discovered.secondary
    if (
        address
        and address.has_id
        and not discovered.has_duplicate_id
        and format_identity(address) not in used_ids
    ):
        return format_identity(address)
    base_id = f"{bus_id}-{discovered.primary}"
    keys = (f"{base_id}-{number}" if number > 1 else base_id for number in count(1))
    return next(key for key in keys if key not in used_ids)
