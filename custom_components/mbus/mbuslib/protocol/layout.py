"""The positions of the records in the variable data structure, with a cache."""

from collections import deque
from dataclasses import dataclass
import re

from ..errors import DecodeError
from .datatypes import FIELD_SIZES, get_variable_size
from .frames import DATA_OFFSET
from .quantity import Quantity
from .records import RecordHeader, read_header

MANUFACTURER_DATA = 0x0F
MORE_FOLLOWS = 0x1F
FILLER = 0x2F
PLAIN_TEXT = 0x7C
MAX_EXTENSIONS = 10

_SECRET_QUANTITIES = (Quantity.ACCESS_CODE, Quantity.PASSWORD, Quantity.SECURITY_KEY)
_SECRET_NAME = re.compile(r"key|passw|pwd|secret|\b(aes|pin)\b", re.IGNORECASE)

# Enough for hundreds of models, and some megabytes if headers never stop changing.
_MAX_FIELDS = 8192
_LAYOUTS_PER_BUCKET = 16


@dataclass(frozen=True, slots=True)
class RecordLayout:
    """The positions of a telegram's records, which rarely change between readouts."""

    fields: tuple[tuple[RecordHeader, int, int], ...]
    """Each record's header, and where its data starts and ends."""
    headers: tuple[RecordHeader, ...]
    key: bytes
    end: int
    """The offset of the manufacturer's data, or of the first invalid record."""
    more_follows: bool
    error: DecodeError | None
    mask: int
    pattern: int
    """Data has this layout if, as one number under the mask, it equals the pattern."""
    secrets: tuple[slice, ...]
    """The ranges of the data that hold keys and passwords."""


class _LayoutCache:
    """Layouts by their size and first bytes. It is cleared when it is full."""

    def __init__(self) -> None:
        self.buckets: dict[tuple[int, int, bytes], deque[RecordLayout]] = {}
        self._field_count = 0

    def add(self, bucket_key: tuple[int, int, bytes], layout: RecordLayout) -> None:
        if self._field_count > _MAX_FIELDS:
            self.buckets, self._field_count = {}, 0
        self._field_count += 1 + len(layout.fields)
        layouts = self.buckets.setdefault(bucket_key, deque(maxlen=_LAYOUTS_PER_BUCKET))
        layouts.appendleft(layout)


_layout_cache = _LayoutCache()


def find_layout(data: bytes, start: int) -> RecordLayout:
    """Return the layout of the records in `data` from `start` on. Never raise."""
    bucket_key = (start, len(data), data[start : start + 2])
    data_bits = int.from_bytes(data)
    # A copy, since the executor may decode while the event loop does.
    for layout in tuple(_layout_cache.buckets.get(bucket_key, ())):
        if data_bits & layout.mask == layout.pattern:
            return layout
    layout = _parse_layout(data, start)
    if layout.error is None:
        _layout_cache.add(bucket_key, layout)
    return layout


def _parse_layout(data: bytes, start: int) -> RecordLayout:
    fields, secrets = [], []
    mask = bytearray(start).ljust(len(data), b"\xff")
    position, more_follows, error = start, False, None
    while position < len(data):
        dif = data[position]
        if dif == FILLER:
            position += 1
            continue
        if dif in (MANUFACTURER_DATA, MORE_FOLLOWS):
            more_follows = dif == MORE_FOLLOWS
            position += 1
            mask[position:] = bytes(len(data) - position)
            break
        try:
            header = _parse_record_header(data, position)
            data_start = position + len(header.raw)
            value_start, position = find_data_range(
                data, data_start, FIELD_SIZES[header.coding]
            )
        except DecodeError as bad_record:
            error = bad_record.with_traceback(None)
            break
        fields.append((header, data_start, position))
        mask[value_start:position] = bytes(position - value_start)
        if header.info.quantity in _SECRET_QUANTITIES or _SECRET_NAME.search(
            header.info.text
        ):
            secrets.append(slice(value_start, position))
    headers = tuple(header for header, _, _ in fields)
    mask_bits = int.from_bytes(mask)
    return RecordLayout(
        fields=tuple(fields),
        headers=headers,
        key=b"".join(header.raw for header in headers),
        end=position,
        more_follows=more_follows,
        error=error,
        mask=mask_bits,
        pattern=int.from_bytes(data) & mask_bits,
        secrets=tuple(secrets),
    )


def parse_record_headers(data: bytes) -> tuple[RecordHeader, ...]:
    """Return the record headers that are joined in `data`, or raise `DecodeError`."""
    headers, position = [], 0
    while position < len(data):
        headers.append(_parse_record_header(data, position))
        position += len(headers[-1].raw)
    return tuple(headers)


def _parse_record_header(data: bytes, start: int) -> RecordHeader:
    if data[start] & 0x0F == 0x0F:
        raise _create_decode_error(f"DIF {data[start]:02X} is reserved", start)
    vif_offset = _find_extension_end(data, start, "DIF")
    if vif_offset < len(data) and data[vif_offset] & 0x7F == PLAIN_TEXT:
        vib, text, end = _parse_plain_text_vib(data, vif_offset)
    else:
        end = _find_extension_end(data, vif_offset, "VIF")
        vib, text = data[vif_offset:end], b""
    return read_header(data[start:end], data[start:vif_offset], vib, text)


def _find_extension_end(
    data: bytes, start: int, name: str, max_extensions: int = MAX_EXTENSIONS
) -> int:
    for position in range(start, start + max_extensions + 1):
        if position >= len(data):
            raise _create_decode_error(f"record ends in its {name}", position)
        if not data[position] & 0x80:
            return position + 1
    raise _create_decode_error(f"more than {MAX_EXTENSIONS} {name}Es", position + 1)


def _parse_plain_text_vib(data: bytes, vif: int) -> tuple[bytes, bytes, int]:
    """Parse the VIB at offset `vif` of `data`.

    Return the VIB without its text, the text, and the offset at which both end.
    """
    has_vifes = data[vif] & 0x80
    # Most meters put the text before the VIFEs; the standard puts it after them.
    if has_vifes and not _is_text(data, vif + 1):
        length_offset = _find_extension_end(data, vif, "VIF")
        if _is_text(data, length_offset):
            end = length_offset + 1 + data[length_offset]
            return data[vif:length_offset], data[length_offset + 1 : end], end
    if vif + 1 >= len(data) or (text_end := vif + 2 + data[vif + 1]) > len(data):
        raise _create_decode_error("record ends in its plain-text unit", len(data))
    end = text_end
    if has_vifes:
        end = _find_extension_end(data, text_end, "VIF", MAX_EXTENSIONS - 1)
    return data[vif : vif + 1] + data[text_end:end], data[vif + 2 : text_end], end


def _is_text(data: bytes, length_offset: int) -> bool:
    if (
        length_offset >= len(data)
        or not 0 < data[length_offset] < len(data) - length_offset
    ):
        return False
    return (
        data[length_offset + 1 : length_offset + 1 + data[length_offset]]
        .decode("latin-1")
        .isprintable()
    )


def find_data_range(data: bytes, start: int, size: int | None) -> tuple[int, int]:
    """Return the start and end of the value at `start` in `data`.

    A `size` of None means that an LVAR byte, which is excluded, gives the size.
    """
    if size is None:
        if start >= len(data):
            raise _create_decode_error("record ends before its length", start)
        if (size := get_variable_size(data[start])) is None:
            raise _create_decode_error(
                f"length code {data[start]:02X} is reserved", start
            )
        start += 1
    if start + size > len(data):
        raise _create_decode_error("record ends in its data", len(data))
    return start, start + size


def _create_decode_error(problem: str, position: int) -> DecodeError:
    return DecodeError(problem, DATA_OFFSET + position)
