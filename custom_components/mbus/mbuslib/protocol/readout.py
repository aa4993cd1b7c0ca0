"""The telegrams that a meter sends in one readout."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

from .address import ADDRESS_SELECTED, SecondaryAddress
from .anonymize import anonymize_readout
from .frames import LongFrame
from .layout import MORE_FOLLOWS, find_layout
from .security import LONG_HEADER_SIZE
from .telegram import Telegram

# The L field's maximum, less C, A and CI.
_MAX_DATA_SIZE = 252


@dataclass(frozen=True, slots=True)
class Route:
    """The address and baud rate at which a meter is reached."""

    address: int | SecondaryAddress
    baudrate: int

    @property
    def link_address(self) -> int:
        """Return the A field of requests on this route."""
        return self.address if isinstance(self.address, int) else ADDRESS_SELECTED


@dataclass(slots=True)
class Readout:
    """The telegrams of one readout."""

    MAX_TELEGRAMS: ClassVar[int] = 16
    """The default maximum number of telegrams in a readout."""

    route: Route | None = None
    """None if the telegrams were received without a request."""
    telegrams: list[Telegram] = field(default_factory=list)
    extra: dict[int, Telegram] = field(default_factory=dict)
    """The responses to a model's extra requests, by the request's CI."""
    complete: bool = True
    truncated: bool = False
    is_burst: bool = False
    """Whether one request got all telegrams, so that their maximum does not apply."""
    retries: int = 0

    @property
    def all_telegrams(self) -> list[Telegram]:
        """Return `telegrams` and `extra`, in the order of reception."""
        return [*self.telegrams, *self.extra.values()]

    def anonymize(self, new_id: str) -> list[bytes]:
        """Return all frames, with `new_id` for each serial number and no secrets."""
        frames = anonymize_readout(self.all_telegrams, new_id)
        return [bytes(part) for frame in frames for part in _split_frame(frame)]


def _split_frame(frame: LongFrame) -> list[LongFrame]:
    """Return `frame` as frames of a valid size, which expanded radio records exceed."""
    data = frame.data
    if len(data) <= _MAX_DATA_SIZE:
        return [frame]
    fields = find_layout(data, LONG_HEADER_SIZE).fields
    ends = [end for _, _, end in fields if end < _MAX_DATA_SIZE]
    if not ends:
        return [replace(frame, data=data[:_MAX_DATA_SIZE])]
    remainder = replace(frame, data=data[:LONG_HEADER_SIZE] + data[ends[-1] :])
    first = replace(frame, data=data[: ends[-1]] + bytes([MORE_FOLLOWS]))
    return [first, *_split_frame(remainder)]


@dataclass(slots=True)
class WiredReadout(Readout):
    """A readout that a master has requested."""

    route: Route = field()
