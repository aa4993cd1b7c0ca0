"""Why a write to a meter failed. Each `cause` is also a translation key."""

from ..mbuslib import MBusError


class WriteError(MBusError):
    """A write had no effect, or its effect could not be confirmed."""

    def __init__(self, cause: str, **details: object) -> None:
        super().__init__(cause)
        self.cause = cause
        self.details = details


class RefusedError(WriteError):
    """A write was rejected because it cannot be done as requested."""
