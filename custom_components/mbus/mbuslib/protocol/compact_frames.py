"""Compact frames (EN 13757-3, annex G), which have values but no record headers."""

from collections.abc import Callable, Iterable
from contextlib import suppress

from ..errors import DecodeError
from .datatypes import FIELD_SIZES
from .layout import FILLER, find_data_range, parse_record_headers
from .link_layer import compute_crc
from .records import RecordHeader

_FILLER_BYTE = bytes([FILLER])
_VALUES_OFFSET = 4


class CompactFormats:
    """The record headers of full frames, by their signature. Meters share them."""

    MAX_FORMATS = 256
    """The least recently used format is evicted beyond this count."""

    def __init__(
        self, stored: Iterable[str] = (), on_change: Callable[[], None] | None = None
    ) -> None:
        """Load `stored`, a result of `serialize`. A new format calls `on_change`."""
        # The 16-bit signatures can collide, so each has several candidates.
        self._candidates: dict[int, dict[bytes, tuple[RecordHeader, ...]]] = {}
        self._signatures: dict[bytes, int] = {}
        self._on_change = None
        for text in stored:
            with suppress(ValueError, DecodeError):
                joined_headers = bytes.fromhex(text)
                self.add_format(joined_headers, parse_record_headers(joined_headers))
        self._on_change = on_change

    def serialize(self) -> list[str]:
        """Return each format's record headers in hex."""
        return [joined_headers.hex() for joined_headers in self._signatures]

    def add_format(
        self, joined_headers: bytes, headers: tuple[RecordHeader, ...]
    ) -> None:
        """Add the format with `headers`, whose bytes are `joined_headers`."""
        if joined_headers in self._signatures:
            self._mark_used(joined_headers)
            return
        signature = self._signatures[joined_headers] = compute_crc(joined_headers)
        self._candidates.setdefault(signature, {})[joined_headers] = headers
        if len(self._signatures) > self.MAX_FORMATS:
            oldest = next(iter(self._signatures))
            signature = self._signatures.pop(oldest)
            del self._candidates[signature][oldest]
            if not self._candidates[signature]:
                del self._candidates[signature]
        if self._on_change:
            self._on_change()

    def _mark_used(self, joined_headers: bytes) -> None:
        self._signatures[joined_headers] = self._signatures.pop(joined_headers)

    def expand_frame(self, payload: bytes, encrypted_size: int) -> bytes | None:
        """Return the records of the compact `payload`, or None if no format matches.

        Fillers may pad its first `encrypted_size` bytes, and more values follow them.
        """
        signature = int.from_bytes(payload[:2], "little")
        crc = int.from_bytes(payload[2:_VALUES_OFFSET], "little")
        unpadded_size = len(payload[:encrypted_size].rstrip(_FILLER_BYTE))
        for joined_headers, headers in self._candidates.get(signature, {}).items():
            # A value may end in 2F too, so the CRC decides where the padding starts.
            for end in range(unpadded_size, encrypted_size + 1):
                values = (payload[:end] + payload[encrypted_size:])[_VALUES_OFFSET:]
                records = _build_records(headers, values)
                if records and compute_crc(records) == crc:
                    self._mark_used(joined_headers)
                    return records
        return None


def _build_records(headers: tuple[RecordHeader, ...], values: bytes) -> bytes | None:
    """Return `values` interleaved with `headers`, or None if their sizes differ."""
    parts, start = [], 0
    for header in headers:
        try:
            _, end = find_data_range(values, start, FIELD_SIZES[header.coding])
        except DecodeError:
            return None
        parts += [header.raw, values[start:end]]
        start = end
    return None if values[start:].strip(_FILLER_BYTE) else b"".join(parts)
