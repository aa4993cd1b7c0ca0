"""The interface of a receiver's driver, and the two ways to frame a byte stream."""

from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from enum import StrEnum
import re
from typing import ClassVar, override

from ..protocol.link_layer import LINK_HEADER_SIZE, ReceivedFrame

# The C fields of unsolicited telegrams: SND_NR, SND_IR, and that of Siemens' bridges.
# Where no checksum does, they tell the start of a frame from its middle.
C_FIELDS = b"\x44\x46\xc4"
# rtl_433's JSON has about 100 characters for each record of a telegram.
MAX_LINE_LENGTH = 16_384


class RadioMode(StrEnum):
    """The radio modes that a receiver listens to: C1 and T1 together, or S1."""

    CT = "ct"
    S = "s"


@dataclass(frozen=True, slots=True)
class Request:
    """The bytes of a command, and the start of its response's `data`."""

    data: bytes
    response_prefix: bytes


@dataclass(frozen=True, slots=True)
class Response:
    """A receiver's response, without framing and checksum."""

    data: bytes


type Message = ReceivedFrame | Response
type Handshake = Generator[Request, bytes]


class Driver(ABC):
    """Converts the byte stream of one connection to messages."""

    MODEL: ClassVar[str]
    PROBE: ClassVar[Request]
    """A read-only request that only this model responds to."""

    @abstractmethod
    def feed(self, data: bytes) -> list[Message]:
        """Return the messages that `data` completes."""

    @abstractmethod
    def flush(self) -> list[Message]:
        """Return the messages in the buffer and clear it, since the line is idle."""

    def configure(self, mode: RadioMode, identity: bytes) -> Handshake:
        """Yield the requests that set `mode` in RAM, and receive each response.

        `identity` is the response to `PROBE`. Responses come without their prefix.
        """
        yield from ()


class DelimitedDriver(Driver):
    """A driver for packets that end in `DELIMITER`."""

    DELIMITER: ClassVar = re.compile(rb"[\r\n]")

    def __init__(self) -> None:
        self._buffer = b""

    @abstractmethod
    def parse_packet(self, packet: bytes) -> Message | None:
        """Return the message in `packet`, or None if it is invalid."""

    @override
    def feed(self, data: bytes) -> list[Message]:
        *packets, remainder = self.DELIMITER.split(self._buffer + data)
        self._buffer = remainder[: MAX_LINE_LENGTH + 1]
        return self._parse_packets(packets)

    @override
    def flush(self) -> list[Message]:
        packet, self._buffer = self._buffer, b""
        return self._parse_packets([packet])

    def _parse_packets(self, packets: list[bytes]) -> list[Message]:
        return [
            message
            for packet in packets
            if 0 < len(packet) <= MAX_LINE_LENGTH
            and (message := self.parse_packet(packet))
        ]


@dataclass(frozen=True, slots=True)
class PacketHeader:
    """What the first bytes of a packet say about it."""

    size: int
    needs_lookahead: bool
    """Whether the packet has no checksum, or one that is too weak to rely on."""


class LengthPrefixedDriver(Driver):
    """A driver for packets whose first `HEADER_SIZE` bytes give their size.

    A packet that has lost bytes would be completed with those of the next one. So a
    packet without a CRC counts only if a header or an idle line follows it.
    """

    HEADER_SIZE: ClassVar = 4

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._is_synchronized = True

    @abstractmethod
    def parse_header(self, header: bytes) -> PacketHeader | None:
        """Return None unless `header` can be the start of a packet."""

    @abstractmethod
    def is_checksum_valid(self, packet: bytes) -> bool:
        """Return False if the complete `packet` has a wrong checksum."""

    @abstractmethod
    def parse_packet(self, packet: bytes) -> Message | None:
        """Return the message in `packet`, which may lack its end."""

    @override
    def feed(self, data: bytes) -> list[Message]:
        self._buffer += data
        return self._consume_buffer(is_idle=False)

    @override
    def flush(self) -> list[Message]:
        messages = self._consume_buffer(is_idle=True)
        self._buffer.clear()
        self._is_synchronized = True
        return messages

    def _consume_buffer(self, *, is_idle: bool) -> list[Message]:
        buffer = self._buffer
        messages: list[Message | None] = []
        while len(buffer) >= self.HEADER_SIZE:
            if header := self._parse_header_at(0):
                lookahead = self.HEADER_SIZE if header.needs_lookahead else 0
                if len(buffer) < header.size + lookahead and not is_idle:
                    break
                packet = bytes(buffer[: header.size])
                if self._is_valid(header, packet):
                    messages.append(self.parse_packet(packet))
                    del buffer[: header.size]
                    self._is_synchronized = True
                    continue
                # After lost bytes, a header may just be part of a payload.
                if self._is_synchronized:
                    messages.append(self._parse_truncated_frame(packet))
            del buffer[0]
            self._is_synchronized = False
        return [message for message in messages if message]

    def _is_valid(self, header: PacketHeader, packet: bytes) -> bool:
        if len(packet) < header.size or not self.is_checksum_valid(packet):
            return False
        return (
            not header.needs_lookahead
            or len(self._buffer) == header.size
            or self._parse_header_at(header.size) is not None
        )

    def _parse_truncated_frame(self, packet: bytes) -> ReceivedFrame | None:
        """Return the part of `packet` before the next header, if it lacks its end."""
        offsets = filter(self._parse_header_at, range(LINK_HEADER_SIZE, len(packet)))
        frame = self.parse_packet(packet[: next(offsets, len(packet))])
        return (
            frame if isinstance(frame, ReceivedFrame) and frame.is_truncated else None
        )

    def _parse_header_at(self, offset: int) -> PacketHeader | None:
        header = bytes(self._buffer[offset : offset + self.HEADER_SIZE])
        return self.parse_header(header) if len(header) == self.HEADER_SIZE else None


def build_frame(data: bytes, rssi: int | None = None) -> ReceivedFrame | None:
    """Return the frame at the start of `data`, which has no CRCs, by its L field."""
    if len(data) < LINK_HEADER_SIZE or data[0] < LINK_HEADER_SIZE:
        return None
    return ReceivedFrame(data[: data[0] + 1], rssi, is_truncated=len(data) <= data[0])


def convert_chipcon_rssi(value: int) -> int:
    """Return the dBm for the RSSI register `value` of a CC1101 radio chip."""
    return round(int.from_bytes([value], signed=True) / 2 - 74)
