"""Save a config entry's results in its subentries and in the journal."""

from collections.abc import Callable, Mapping

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback

from ..core.meter_state import MeterResult, MeterState
from ..storage.subentry_format import serialize_settings
from .journal_access import async_get_journal

# Seconds until a change is written that the next poll may not bring again.
_URGENT_DELAY = 120


@callback
def async_save_settings(
    hass: HomeAssistant, entry: ConfigEntry, meter: MeterState
) -> None:
    """Write the settings of `meter` into its subentry."""
    hass.config_entries.async_update_subentry(
        entry, entry.subentries[meter.id], data=serialize_settings(meter.settings)
    )


class ResultWriter:
    """Passes each result to the journal. `get_states` returns the entry's meters."""

    def __init__(
        self,
        hass: HomeAssistant,
        entry: ConfigEntry,
        get_states: Callable[[], Mapping[str, MeterState]],
    ) -> None:
        self._hass, self._entry, self._get_states = hass, entry, get_states
        self.journal = async_get_journal(hass)
        self._is_outdated = False
        entry.async_on_unload(self.journal.reload_listeners.add(self._async_reload))

    @callback
    def _async_reload(self) -> None:
        self._is_outdated = True
        self._hass.config_entries.async_schedule_reload(self._entry.entry_id)

    @callback
    def async_set_meter(self, meter: MeterState, *, is_urgent: bool = False) -> None:
        """Pass `meter` to the journal, unless it has been deleted."""
        if meter.id in self._entry.subentries and not self._is_outdated:
            self.journal.async_set_meter(meter, _URGENT_DELAY if is_urgent else None)

    async def async_save(self, previous: MeterState, result: MeterResult) -> bool:
        """Save `result`; return False if it is critical and could not be written."""
        meter, effects = result.meter, result.effects
        if meter.settings is not previous.settings:
            async_save_settings(self._hass, self._entry, meter)
        self.journal.async_enqueue_events(effects.events)
        # No poll would restore the values of a meter that is read only on request.
        is_unpolled = (
            self._entry.pref_disable_polling or not meter.settings.expects_readouts
        )
        is_urgent = (
            meter.has_other_layout_than(previous)
            or bool(meter.silence) != bool(previous.silence)
            or (is_unpolled and result.readout is not None)
        )
        self.async_set_meter(meter, is_urgent=is_urgent)
        return not effects.is_critical or await self.async_commit()

    async def async_commit(self, *, with_last_values: bool = False) -> bool:
        """Write the newest state of all meters; return whether that succeeded."""
        for meter in self._get_states().values():
            self.async_set_meter(meter, is_urgent=with_last_values)
        return await self.journal.async_commit()
