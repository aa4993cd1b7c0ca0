"""Home Assistant's API for registering a custom panel and its static files."""

from homeassistant.components.http import StaticPathConfig
from homeassistant.components.panel_custom import async_register_panel
