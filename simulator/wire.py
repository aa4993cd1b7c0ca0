"""Models how the master's UART receives overlapping transmissions."""

from collections.abc import Sequence
from dataclasses import dataclass

BITS_PER_BYTE = 11
# The zero bits of each character: start, 8 data bits from the lowest, even parity.
SPACES = tuple(
    ~(byte << 1 | (byte.bit_count() & 1) << 9) & 0x3FF for byte in range(256)
)


@dataclass(frozen=True, slots=True)
class Burst:
    """Bytes sent without a pause."""

    start: float
    data: bytes
    baudrate: int

    @property
    def end(self) -> float:
        """The time at which the last stop bit ends."""
        return self.start + len(self.data) * BITS_PER_BYTE / self.baudrate


def merge_bursts(bursts: Sequence[Burst]) -> tuple[bytes, list[float]]:
    """Return the bytes received from `bursts`, and each byte's end time.

    A meter sends a 0 by drawing current, so a 0 wins. Characters with a parity or
    framing error are passed on, as most converters do.
    """
    first = min(bursts, key=lambda burst: burst.start)
    rate = first.baudrate
    if len(bursts) == 1:
        step = BITS_PER_BYTE / rate
        count = len(first.data)
        return first.data, [first.start + step * n for n in range(1, count + 1)]
    line = 0
    for burst in bursts:
        spaces = 0
        for byte in reversed(burst.data):
            spaces = spaces << BITS_PER_BYTE | SPACES[byte]
        line |= spaces << round((burst.start - first.start) * rate)
    data, times, position = bytearray(), [], 0
    while line:
        idle = (line & -line).bit_length() - 1
        data.append(~(line >> idle + 1) & 0xFF)
        line >>= idle + BITS_PER_BYTE
        position += idle + BITS_PER_BYTE
        times.append(first.start + position / rate)
    return bytes(data), times
