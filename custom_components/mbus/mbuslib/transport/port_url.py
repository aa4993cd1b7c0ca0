"""Parsing and classification of a port's URL or device path."""

from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar
from urllib.parse import urlsplit

from .link import can_switch_baudrate
from .udp import is_udp


@dataclass(frozen=True, slots=True)
class PortUrl:
    """A serialx URL, a `udp://` URL or a device path."""

    GATEWAY_SCHEMES: ClassVar = ("socket", "tcp", "rfc2217", "udp")

    url: str

    @property
    def is_udp(self) -> bool:
        """Return whether `url` is that of a UDP gateway."""
        return is_udp(self.url)

    @property
    def can_switch_baudrate(self) -> bool:
        """Return whether the baud rate can be set. Raw TCP and UDP cannot set it."""
        return can_switch_baudrate(self.url)

    @property
    def gateway(self) -> tuple[str, int] | None:
        """Return the host and port of a network gateway, or else None."""
        with suppress(ValueError):
            parts = urlsplit(self.url)
            if parts.scheme in self.GATEWAY_SCHEMES and parts.hostname and parts.port:
                return parts.hostname, parts.port
        return None

    def to_tcp_url(self, *, rfc2217: bool) -> str | None:
        """Return a TCP gateway's URL with or without RFC 2217, or else None."""
        if self.gateway is None or self.is_udp:
            return None
        return f"{'rfc2217' if rfc2217 else 'socket'}://{urlsplit(self.url).netloc}"
