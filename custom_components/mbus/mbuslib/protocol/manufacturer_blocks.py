"""Counters at fixed offsets in the manufacturer data, which are exposed as records."""

from .address import SecondaryAddress
from .datatypes import FIELD_SIZES
from .records import Record, RecordHeader, read_header


def _build_header(dib: str, vib: str) -> RecordHeader:
    return read_header(bytes.fromhex(dib + vib), *map(bytes.fromhex, (dib, vib)), b"")


# Inputs A and B, with the subunits in which later Multicals send them.
_MULTICAL_401_INPUTS = {
    30: _build_header("8C40", "14"),
    34: _build_header("8C8040", "14"),
}
# By manufacturer, version, medium and block size: the header for each offset.
_BLOCK_LAYOUTS: dict[tuple[str | None, int, int, int], dict[int, RecordHeader]] = {
    ("KAM", 0x01, 0x04, 50): _MULTICAL_401_INPUTS,
    ("KAM", 0x01, 0x0C, 50): _MULTICAL_401_INPUTS,
}


def read_block_records(
    address: SecondaryAddress, data: bytes, block_offset: int
) -> list[Record]:
    """Return the known counters in the manufacturer data `data[block_offset:]`."""
    block_size = len(data) - block_offset
    key = address.manufacturer_code, address.version, address.medium, block_size
    records = []
    for offset, header in _BLOCK_LAYOUTS.get(key, {}).items():
        start = block_offset + offset
        end = start + (FIELD_SIZES[header.coding] or 0)
        records.append(Record(header, data[start:end], start))
    return records
