"""Stores the formats of compact radio frames, which all meters share.

Only configured meters' frames are decoded, and a format has no ID and no value.
"""

from homeassistant.core import HomeAssistant
from homeassistant.helpers.singleton import singleton
from homeassistant.helpers.storage import Store
from homeassistant.util.hass_dict import HassKey

from ..const import DOMAIN
from ..mbuslib import CompactFormats

_FORMATS_KEY: HassKey[CompactFormats] = HassKey(f"{DOMAIN}_compact_formats")
_SAVE_DELAY_SECONDS = 10


@singleton(_FORMATS_KEY, async_=True)
async def async_load_compact_formats(hass: HomeAssistant) -> CompactFormats:
    """Return the stored formats, loaded once. A new format is saved by itself."""
    store = Store[list[str]](hass, 1, f"{DOMAIN}.compact_formats")
    formats: CompactFormats = CompactFormats(
        await store.async_load() or (),
        lambda: store.async_delay_save(formats.serialize, _SAVE_DELAY_SECONDS),
    )
    return formats
