"""Bus and meter errors. Each `cause` is also a translation key."""

from enum import StrEnum

from .errors import MBusError
from .protocol.telegram import Telegram


class PortErrorCode(StrEnum):
    """Why a port cannot be used."""

    INVALID = "invalid_port"
    NOT_FOUND = "port_not_found"
    NO_PERMISSION = "no_permission"
    IN_USE = "port_in_use"
    INVALID_HOST = "invalid_host"
    UNKNOWN_HOST = "unknown_host"
    REFUSED = "gateway_refused"
    UNREACHABLE = "gateway_unreachable"
    ESPHOME = "esphome_unavailable"
    LOST = "connection_lost"
    CLOSED = "bus_closed"
    OTHER = "cannot_open"


class BusError(MBusError):
    """A transaction or a scan failed."""

    cause: str


class PortError(BusError):
    """The adapter or gateway failed, so no meter can be reached."""

    def __init__(self, code: PortErrorCode, detail: str = "") -> None:
        super().__init__(f"{code}: {detail}" if detail else code)
        self.cause = code


class NoisyLineError(BusError):
    """The line carries noise: bytes that no meter can have sent."""

    cause = "noisy_line"


class TelnetError(BusError):
    """The gateway speaks Telnet, and doubles each FF."""

    cause = "telnet_gateway"


class UnsolicitedDataError(BusError):
    """A meter on the line transmits without a request."""

    cause = "pushing_meter"


class ScanLimitError(BusError):
    """A scan took more probes than a full bus needs."""

    cause = "scan_limit"


class NoReceiverError(BusError):
    """The port is open, but no radio receiver responds and no telegram arrives."""

    cause = "no_receiver"


class MeterError(BusError):
    """A transaction with one meter failed; the bus may still work."""


class NoResponseError(MeterError):
    """Nothing was received within the response timeout."""

    cause = "no_answer"


class CorruptResponseError(MeterError):
    """Bytes were received, but no valid frame."""

    cause = "damaged_answer"


class CollisionError(CorruptResponseError):
    """The corruption shows that several meters responded at once."""


class UnexpectedMeterError(MeterError):
    """The response `telegram` is not from the expected meter."""

    cause = "foreign_answer"

    def __init__(self, telegram: Telegram) -> None:
        super().__init__("response from an unexpected meter")
        self.telegram = telegram
