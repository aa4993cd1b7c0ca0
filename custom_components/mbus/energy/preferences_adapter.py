"""The energy component's names for reading, validating and writing its preferences."""

from collections.abc import Callable, Mapping
from typing import Any, cast

from homeassistant.components.energy.data import (
    EnergyManager,
    EnergyPreferencesUpdate,
    async_get_manager,
)
from homeassistant.components.energy.resources import (
    DEVICES_SCHEMA,
    ENERGY_SOURCE_SCHEMA,
)
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError
import voluptuous as vol

from ..const import DOMAIN

_SECTION_SCHEMAS = {"sources": ENERGY_SOURCE_SCHEMA, "devices": DEVICES_SCHEMA}
_UPDATE_SCHEMA = vol.Schema(_SECTION_SCHEMAS)
_async_update = EnergyManager.async_update
_async_listen_updates = EnergyManager.async_listen_updates

# `async_update` ignores unknown keys, so in another format a save would be lost without
# an error. An additional key could hold statistics that we would then add again.
if (_keys := set(EnergyManager.default_preferences())) != {
    *_SECTION_SCHEMAS,
    "fixed_costs",
}:
    raise ImportError(f"unknown format of energy preferences: {sorted(_keys)}")


class PreferencesStore:
    """The sections `sources` and `devices`. Fixed costs are never accessed."""

    def __init__(self, manager: EnergyManager) -> None:
        self._manager = manager

    def get_sections(self) -> dict[str, list[dict[str, Any]]]:
        """Return the saved entries by section. The caller must not mutate them."""
        preferences: Mapping[str, Any] = self._manager.data or {}
        return {section: preferences.get(section, []) for section in _SECTION_SCHEMAS}

    async def async_save(self, sections: Mapping[str, list[dict[str, Any]]]) -> None:
        """Validate and save those of `sections` that differ from the saved ones.

        Each replaces a whole list, so do not await between `get_sections` and this.
        """
        saved = self.get_sections()
        changed = {key: value for key, value in sections.items() if value != saved[key]}
        if not changed:
            return
        try:
            update = _UPDATE_SCHEMA(changed)
        except vol.Invalid as error:
            raise HomeAssistantError(
                translation_domain=DOMAIN,
                translation_key="energy_preferences_invalid",
                translation_placeholders={"error": str(error)},
            ) from error
        await _async_update(self._manager, cast(EnergyPreferencesUpdate, update))

    def add_listener(self, listener: Callable[[], object]) -> None:
        """Call `listener` after each update, until Home Assistant stops."""

        async def async_notify_listener() -> None:
            listener()

        _async_listen_updates(self._manager, async_notify_listener)


async def async_get_store(hass: HomeAssistant) -> PreferencesStore:
    """Return the preferences, loading them on the first call."""
    return PreferencesStore(await async_get_manager(hass))
