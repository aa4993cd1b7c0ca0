"""Registration of the actions that the `actions` package defines."""

from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.service import async_register_admin_service
import voluptuous as vol

from .actions import ACTIONS
from .const import DOMAIN


@callback
def async_setup_services(hass: HomeAssistant) -> None:
    """Register each action once, for all buses."""
    for name, (handler, fields, response, allows_non_admin) in ACTIONS.items():
        schema = vol.Schema(fields)
        if allows_non_admin:
            hass.services.async_register(DOMAIN, name, handler, schema, response)
        else:
            async_register_admin_service(hass, DOMAIN, name, handler, schema, response)
