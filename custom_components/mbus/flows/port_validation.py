"""Validation and naming of the port that a user has entered."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from ipaddress import IPv6Address
from pathlib import Path
import re
from urllib.parse import urlsplit

from homeassistant.config_entries import ConfigEntry, ConfigEntryState
from homeassistant.const import CONF_DEVICE
from homeassistant.core import HomeAssistant
from yarl import URL

from ..const import DOMAIN
from ..mbuslib import Master, PortError, PortErrorCode, PortUrl, Route
from ..storage.subentry_format import parse_settings

_BY_ID = Path("/dev/serial/by-id")
# Such as usb-FTDI_FT232R_USB_UART_A1B2C3-if00-port0.
_USB_NAME = re.compile(r"usb-(?P<maker>[^_]+).*_(?P<serial>[^_]+)-(?P<port>if\d.*)")


def build_gateway_url(host: str, port: int, *, rfc2217: bool, udp: bool = False) -> str:
    """Return the URL of the gateway at `host` and `port`, or raise PortError.

    A port or a scheme in `host` takes precedence over `port` and `udp`.
    """
    text = host.strip()
    with suppress(ValueError):
        text = f"[{IPv6Address(text)}]"
    try:
        url = urlsplit(text if "://" in text else f"//{text}")
        name, explicit_port = url.hostname or "", url.port
        if ":" in name:
            name = f"[{IPv6Address(name)}]"
        elif not re.fullmatch(r"[\w.-]+", name):
            raise ValueError(name)
    except ValueError:
        raise PortError(PortErrorCode.INVALID_HOST) from None
    if (
        url.scheme not in ("", "http", "https", "telnet", *PortUrl.GATEWAY_SCHEMES)
        or explicit_port == 0
    ):
        raise PortError(PortErrorCode.INVALID_HOST)
    if url.scheme == "udp" or (udp and url.scheme not in PortUrl.GATEWAY_SCHEMES):
        scheme = "udp"
    else:
        scheme = "rfc2217" if rfc2217 or url.scheme == "rfc2217" else "socket"
    return f"{scheme}://{name}:{explicit_port or port}"


def build_bus_title(hass: HomeAssistant, device: str) -> str:
    """Return the default title of a bus on the port `device`."""
    if gateway := PortUrl(device).gateway:
        return f"M-Bus {gateway[0]}:{gateway[1]}"
    if device.startswith("esphome-hass://"):
        url = URL(device)
        if esphome := hass.config_entries.async_get_entry(url.name):
            return f"M-Bus {esphome.title} {url.query.get('port_name', '')}".strip()
    # Other URLs can contain an encryption key.
    name = Path(device.partition("?")[0]).name
    # Two adapters of one model differ only in the suffix, which the UI truncates.
    if usb := _USB_NAME.fullmatch(name):
        socket = "" if usb["port"] in ("if00", "if00-port0") else usb["port"]
        name = f"{usb['maker']} {usb['serial']} {socket}".strip()
    return f"M-Bus {name}"


def has_default_bus_title(hass: HomeAssistant, title: str, device: str) -> bool:
    """Return whether `title` is a default title for the port `device`."""
    # Version 0.1 did not shorten the names of USB adapters.
    return title in (build_bus_title(hass, device), f"M-Bus {Path(device).name}")


def _normalize_port(device: str) -> object:
    """Return a value that is equal for all spellings of the port `device`.

    A gateway's TCP and UDP URLs count as the same port.
    """
    if gateway := PortUrl(device).gateway:
        return gateway
    with suppress(ValueError, OSError):
        return device if "://" in device else Path(device).resolve()
    return device


def get_stable_path(device: str) -> str:
    """Return the by-id link to `device`, or `device` if there is none.

    A USB adapter keeps that path when it is plugged in again.
    """
    if device.startswith("/dev/tty") and _BY_ID.is_dir():
        for link in sorted(_BY_ID.iterdir()):
            if _normalize_port(str(link)) == _normalize_port(device):
                return str(link)
    return device


async def async_find_entry_for_port(hass: HomeAssistant, device: str) -> str | None:
    """Return the ID of the config entry that uses the port `device`, or None."""
    entries = hass.config_entries.async_entries(DOMAIN, include_ignore=False)
    ports = {
        entry.entry_id: entry.data[CONF_DEVICE]
        for entry in entries
        if CONF_DEVICE in entry.data
    }

    def find_entry_id() -> str | None:
        normalized_port = _normalize_port(device)
        return next(
            (key for key in ports if _normalize_port(ports[key]) == normalized_port),
            None,
        )

    return await hass.async_add_executor_job(find_entry_id)


def build_meter_routes(entry: ConfigEntry, baudrate: int) -> list[Route]:
    """Return a route to each meter of `entry`, at `baudrate` unless it has its own.

    Prefer the secondary address, since any bus may have a meter at primary address 1.
    """
    routes = []
    for subentry in entry.subentries.values():
        settings = parse_settings(subentry.data)
        use_secondary = settings.selectable or settings.primary_address is None
        address = (
            (use_secondary and settings.secondary_address)
            or settings.primary_address
            or 0
        )
        routes.append(Route(address, settings.baudrate or baudrate))
    return routes


@asynccontextmanager
async def release_port_temporarily(
    hass: HomeAssistant, entry: ConfigEntry
) -> AsyncIterator[None]:
    """Unload `entry` within the context, so that its port can be probed."""
    if entry.state is not ConfigEntryState.LOADED:
        yield
        return
    try:
        await hass.config_entries.async_unload(entry.entry_id)
        await asyncio.sleep(Master.RECONNECT_DELAY)
        yield
    finally:
        if hass.config_entries.async_get_entry(entry.entry_id):
            hass.config_entries.async_schedule_reload(entry.entry_id)
