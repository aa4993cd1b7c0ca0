"""The link layer's frames (EN 13757-2), and a reader that finds them in a stream."""

from dataclasses import dataclass

from ..errors import FrameError

# A start bit, 8 data bits, even parity and a stop bit.
BITS_PER_BYTE = 11

ACK_BYTE = 0xE5
SHORT_START = 0x10
LONG_START = 0x68
STOP_BYTE = 0x16
SHORT_SIZE = 5
# Start, L, L, start before the body; checksum and stop after it.
LONG_OVERHEAD = 6
# Where a long frame's data begins: after the four start bytes, C, A and CI.
DATA_OFFSET = 7


@dataclass(frozen=True, slots=True)
class Ack:
    """The single-character acknowledgement, E5."""

    def __bytes__(self) -> bytes:
        return bytes([ACK_BYTE])


@dataclass(frozen=True, slots=True)
class ShortFrame:
    """A request without data."""

    control: int
    address: int

    def __bytes__(self) -> bytes:
        return bytes([SHORT_START]) + _append_checksum_and_stop(
            bytes([self.control, self.address])
        )


@dataclass(frozen=True, slots=True)
class LongFrame:
    """A long frame, or without data a control frame."""

    control: int
    address: int
    ci: int
    data: bytes = b""

    def __bytes__(self) -> bytes:
        body = bytes([self.control, self.address, self.ci]) + self.data
        return bytes(
            [LONG_START, len(body), len(body), LONG_START]
        ) + _append_checksum_and_stop(body)

    @property
    def is_response(self) -> bool:
        """Return whether this is an RSP_UD, ignoring its ACD and DFC bits."""
        return self.control & 0xCF == 0x08


type Frame = Ack | ShortFrame | LongFrame


def _append_checksum_and_stop(body: bytes) -> bytes:
    return body + bytes([sum(body) & 0xFF, STOP_BYTE])


def get_frame_size(data: bytes | bytearray) -> int | None:
    """Return the size of the frame that starts `data`, or None if not yet known."""
    if not data:
        return None
    if data[0] == ACK_BYTE:
        return 1
    if data[0] == SHORT_START:
        return SHORT_SIZE
    if data[0] != LONG_START:
        raise FrameError(f"unknown start byte {data[0]:02X}", 0)
    if len(data) < 4:
        return None
    if data[1] != data[2]:
        raise FrameError(f"length {data[1]} is repeated as {data[2]}", 2)
    if data[3] != LONG_START:
        raise FrameError(f"second start byte is {data[3]:02X}", 3)
    if data[1] < 3:
        raise FrameError(f"length {data[1]} leaves no room for C, A and CI", 1)
    return data[1] + LONG_OVERHEAD


def parse_frame(data: bytes) -> Frame:
    """Return the frame that fills `data` exactly, or raise `FrameError`."""
    size = get_frame_size(data)
    if size is None or len(data) < size:
        raise FrameError("frame is cut short", len(data))
    if len(data) > size:
        raise FrameError("bytes follow the frame", size)
    if size == 1:
        return Ack()
    body = data[1:-2] if size == SHORT_SIZE else data[4:-2]
    if data[-1] != STOP_BYTE:
        raise FrameError(f"stop byte is {data[-1]:02X}", size - 1)
    if (checksum := sum(body) & 0xFF) != data[-2]:
        raise FrameError(f"checksum is {data[-2]:02X}, not {checksum:02X}", size - 2)
    if size == SHORT_SIZE:
        return ShortFrame(body[0], body[1])
    return LongFrame(body[0], body[1], body[2], body[3:])


class FrameReader:
    """An incremental parser that extracts frames from a stream and skips noise."""

    def __init__(self) -> None:
        self._buffer = bytearray()
        self._corrupt_byte_count = 0
        self.skipped_byte_count = 0
        """The number of bytes that belonged to no frame."""
        self.error: FrameError | None = None
        """The error with the greatest offset, which is the most specific one."""

    @property
    def in_frame(self) -> bool:
        """Return whether a frame has started and is incomplete."""
        return len(self._buffer) > self._corrupt_byte_count

    @property
    def progress(self) -> tuple[int, int]:
        """Return the received and the total byte count of the current frame."""
        size = get_frame_size(self._buffer) if self.in_frame else None
        return len(self._buffer), size or 0

    def feed(self, data: bytes) -> list[Frame]:
        """Append `data`, and return the frames that it completes."""
        self._buffer += data
        return self._extract_frames(final=False)

    def flush(self) -> list[Frame]:
        """Abandon an incomplete frame, and return any frames within its bytes."""
        return self._extract_frames(final=True)

    def _extract_frames(self, *, final: bool) -> list[Frame]:
        frames: list[Frame] = []
        while self._buffer:
            size = None
            try:
                size = get_frame_size(self._buffer)
                if not final and (size is None or len(self._buffer) < size):
                    break
                frame = parse_frame(bytes(self._buffer[:size]))
            except FrameError as error:
                if self.error is None or error.offset > self.error.offset:
                    self.error = error
                if size is not None and size > SHORT_SIZE:
                    self._corrupt_byte_count = max(
                        self._corrupt_byte_count, min(size, len(self._buffer))
                    )
                self._skip_byte()
                continue
            # An E5 inside a corrupt frame is data, not an acknowledgement.
            if self._corrupt_byte_count and isinstance(frame, Ack):
                self._skip_byte()
                continue
            frames.append(frame)
            del self._buffer[:size]
            self._corrupt_byte_count = 0
        return frames

    def _skip_byte(self) -> None:
        del self._buffer[0]
        self.skipped_byte_count += 1
        self._corrupt_byte_count = max(0, self._corrupt_byte_count - 1)
