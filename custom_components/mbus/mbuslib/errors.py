"""The base exception, and the exceptions for invalid bytes and text."""


class MBusError(Exception):
    """The base class of all M-Bus errors."""


class DecodeError(MBusError):
    """Bytes violate the standard: `problem` was detected at byte `offset`."""

    def __init__(self, problem: str, offset: int) -> None:
        super().__init__(f"{problem} at byte {offset}")
        self.problem = problem
        self.offset = offset
        """Counted from the frame's start byte, which is 0."""


class FrameError(DecodeError):
    """A frame's start, length, checksum or stop byte is wrong."""


class AddressError(MBusError):
    """Text that is neither a primary nor a secondary address."""


class HexError(MBusError):
    """Text is not the expected hex. The message omits it, as it may be a key."""
