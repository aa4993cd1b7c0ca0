"""Match discovered meters with configured ones, and pass them to their bus."""

from dataclasses import replace

from homeassistant.core import HomeAssistant
from homeassistant.util.hass_dict import HassKey

from ..const import DOMAIN
from ..core.settings import MeterSettings
from ..mbuslib import DiscoveredMeter

_PENDING_DISCOVERIES_KEY: HassKey[dict[str, DiscoveredMeter]] = HassKey(
    f"{DOMAIN}_arrivals"
)


def get_pending_discoveries(hass: HomeAssistant) -> dict[str, DiscoveredMeter]:
    """Return the scan results that a bus has yet to ingest, by unique ID."""
    return hass.data.setdefault(_PENDING_DISCOVERIES_KEY, {})


def is_configured_as(discovered: DiscoveredMeter, settings: MeterSettings) -> bool:
    """Return whether `discovered` is the meter that `settings` describes."""
    configured_address, discovered_address = (
        settings.secondary_address,
        discovered.secondary,
    )
    has_same_primary = discovered.primary == settings.primary_address
    if configured_address is None or discovered_address is None:
        return has_same_primary
    is_ambiguous = (
        discovered.has_duplicate_id
        or settings.has_duplicate_id
        or not discovered_address.has_id
    )
    return configured_address.is_same_meter(discovered_address) and (
        has_same_primary or not is_ambiguous
    )


def apply_discovered_addresses(
    settings: MeterSettings, discovered: DiscoveredMeter, bus_rate: int
) -> MeterSettings:
    """Return `settings` with the addresses and the baud rate of `discovered`.

    A baud rate equal to `bus_rate` is stored as None.
    """
    return replace(
        settings,
        secondary_address=discovered.secondary,
        primary_address=discovered.primary,
        selectable=discovered.selectable,
        has_own_address=discovered.has_own_address,
        has_duplicate_id=discovered.has_duplicate_id,
        reply_address=discovered.reply_address,
        baudrate=None if discovered.baudrate == bus_rate else discovered.baudrate,
    )
