"""Admin panel: `www/` runs in the browser, and the Python modules supply its data."""

from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING

from homeassistant.core import HomeAssistant

from ..adapters import AdapterProxy, Feature, isolate_feature
from ..const import DOMAIN

if TYPE_CHECKING:
    from . import frontend_adapter as frontend
else:
    frontend = AdapterProxy(Feature.PANEL)

WWW_DIRECTORY = Path(__file__).with_name("www")


async def async_setup_panel(hass: HomeAssistant) -> None:
    """Register the panel and its static files, if the frontend is loaded."""
    if "frontend" not in hass.config.components:
        return
    # The fingerprint is in the path, so that it also invalidates imported modules.
    url = f"/{DOMAIN}_static/{await hass.async_add_executor_job(_compute_fingerprint)}"
    with isolate_feature(hass, Feature.PANEL):
        static_path = frontend.StaticPathConfig(url, str(WWW_DIRECTORY))
        await hass.http.async_register_static_paths([static_path])
        await frontend.async_register_panel(
            hass,
            frontend_url_path=DOMAIN,
            webcomponent_name="mbus-panel",
            sidebar_title="M-Bus",
            sidebar_icon="mdi:counter",
            module_url=f"{url}/panel.js",
            require_admin=True,
        )


def _compute_fingerprint() -> str:
    files = sorted(path for path in WWW_DIRECTORY.rglob("*") if path.is_file())
    return sha256(b"".join(map(Path.read_bytes, files))).hexdigest()[:12]
