"""Load the journal, and connect it to Home Assistant's events."""

from homeassistant.const import EVENT_HOMEASSISTANT_FINAL_WRITE
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.singleton import singleton
from homeassistant.util.hass_dict import HassKey

from ..const import DOMAIN
from ..storage.journal_file import JournalFile
from .assignments import async_track_assignments
from .gap_filling import async_fill_gaps
from .journal_access import async_get_journal
from .removed_meters import async_track_registries, async_update_from_registries

_LOADED_KEY: HassKey[JournalFile] = HassKey(f"{DOMAIN}_loaded_journal")


@singleton(_LOADED_KEY, async_=True)
async def async_load_journal(hass: HomeAssistant) -> JournalFile:
    """Return the journal, loaded once. A config flow runs before `async_setup`."""
    journal = async_get_journal(hass)
    await journal.async_load()
    async_update_from_registries(hass)
    async_track_registries(hass)
    async_track_assignments(hass)

    @callback
    def fill_gaps(*, is_start: bool = False) -> None:
        hass.async_create_background_task(
            async_fill_gaps(hass, is_start=is_start), "fill the journal's gaps"
        )

    journal.gap_listeners.add(fill_gaps)
    journal.reload_listeners.add(lambda: async_update_from_registries(hass))
    hass.bus.async_listen(EVENT_HOMEASSISTANT_FINAL_WRITE, journal.async_write)
    hass.async_create_background_task(journal.async_check_structure(), "check")
    fill_gaps(is_start=True)
    return journal
