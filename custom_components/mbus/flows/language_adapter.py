"""The language settings of the user whose HTTP request is being handled."""

from homeassistant.components.frontend.storage import async_user_store
from homeassistant.components.http import KEY_HASS_USER
from homeassistant.core import HomeAssistant
from homeassistant.helpers.http import current_request


async def async_get_language_settings(
    hass: HomeAssistant,
) -> tuple[dict[str, str], str]:
    """Return the settings in the user's profile, and the Accept-Language header."""
    request = current_request.get()
    if request is None or (user := request.get(KEY_HASS_USER)) is None:
        return {}, ""
    profile = (await async_user_store(hass, user.id)).data.get("language") or {}
    return profile, request.headers.get("Accept-Language", "")
