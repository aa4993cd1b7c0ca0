"""Base classes of all flows, and the user's translations."""

from dataclasses import replace
import re
from typing import TYPE_CHECKING, Any

from homeassistant.components.repairs import RepairsFlow
from homeassistant.config_entries import (
    ConfigEntry,
    ConfigEntryState,
    ConfigFlow,
    ConfigSubentryFlow,
)
from homeassistant.core import HomeAssistant
from homeassistant.data_entry_flow import AbortFlow

from ..adapters import AdapterProxy, Feature, async_load_adapter
from ..coordinator import MBusCoordinator
from ..core.meter import Meter
from ..registry.translations import Translations
from .form_fields import InputError
from .port_validation import async_find_entry_for_port

if TYPE_CHECKING:
    from . import language_adapter as language
else:
    language = AdapterProxy(Feature.USER_LANGUAGE)

# The choices of "Number format" in a user's profile.
_DECIMAL_SEPARATORS = {
    **dict.fromkeys(("comma_decimal", "quote_decimal", "none"), "."),
    **dict.fromkeys(("decimal_comma", "space_comma"), ","),
}


class EntrySteps(ConfigFlow):
    """Base of the config flow's steps."""

    @property
    def _entry(self) -> ConfigEntry:
        """Return the entry that is being reconfigured, or abort if it was deleted."""
        entry = self.hass.config_entries.async_get_entry(self.context["entry_id"])
        if entry is None:
            raise AbortFlow("deleted")
        return entry

    async def _async_is_own_port(self, device: str) -> bool:
        """Return whether this entry uses `device`; raise InputError if another does."""
        owner_id = await async_find_entry_for_port(self.hass, device)
        self._reject_other_entry(owner_id)
        return owner_id is not None

    def _reject_other_entry(self, owner_id: str | None) -> None:
        """Raise InputError if the entry `owner_id` exists and is not this flow's."""
        owner = self.hass.config_entries.async_get_entry(owner_id or "")
        if owner and owner_id != self.context.get("entry_id"):
            raise InputError("used_by_other_entry", "", name=owner.title)

    async def _async_abort_if_port_configured(self, device: str) -> None:
        """Abort if an entry uses `device`, in a step whose form has no port field."""
        if await async_find_entry_for_port(self.hass, device):
            raise AbortFlow("already_configured")


class MeterSteps(ConfigSubentryFlow):
    """Base of the subentry flow's steps; aborts if the bus or meter was removed."""

    @property
    def _bus(self) -> MBusCoordinator:
        # Looked up at each step, since the bus can be reloaded while a flow is open.
        entry = self.hass.config_entries.async_get_entry(self.handler[0])
        if entry is None:
            raise AbortFlow("deleted")
        if entry.state is not ConfigEntryState.LOADED:
            raise AbortFlow("bus_not_loaded")
        bus: MBusCoordinator = entry.runtime_data
        return bus

    @property
    def _meter(self) -> Meter:
        bus, meter_id = self._bus, self.context["subentry_id"]
        if meter_id not in bus.config_entry.subentries:
            raise AbortFlow("deleted")
        return bus.manager.meters[meter_id]


class BusRepair(RepairsFlow):
    """Base of the repair flows for the bus `entry_id` and the issue's `subject`.

    The bus and the meter are looked up at each step, since either can be removed while
    the flow is open.
    """

    def __init__(self, entry_id: str, subject: Any) -> None:
        self._entry_id = entry_id
        self._subject = subject

    @property
    def _bus(self) -> MBusCoordinator:
        entry = self.hass.config_entries.async_get_entry(self._entry_id)
        if entry is None or entry.state is not ConfigEntryState.LOADED:
            raise AbortFlow("gone")
        bus: MBusCoordinator = entry.runtime_data
        return bus

    @property
    def _meter(self) -> Meter:
        if (meter := self._bus.manager.meters.get(self._subject)) is None:
            raise AbortFlow("gone")
        return meter


async def async_get_user_translations(hass: HomeAssistant) -> Translations:
    """Return the translations for the user who sent the current request.

    Home Assistant does not pass the user's language to a flow. Select it as the
    frontend does: from the user's profile, or else from the browser. The decimal
    separator follows the profile's number format.
    """
    if not await async_load_adapter(hass, Feature.USER_LANGUAGE):
        return await Translations.async_load(hass)
    profile, accept_language = await language.async_get_language_settings(hass)
    browser_language = re.match(r"[a-z]{2,3}\b", accept_language)
    translations = await Translations.async_load(
        hass, profile.get("language") or (browser_language and browser_language[0])
    )
    if separator := _DECIMAL_SEPARATORS.get(profile.get("number_format", "")):
        return replace(
            translations, labels={**translations.labels, "decimal_separator": separator}
        )
    return translations
