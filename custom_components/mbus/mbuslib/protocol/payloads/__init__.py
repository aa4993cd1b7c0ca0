"""Conversion of manufacturers' own radio payloads to standard records.

A payload that is known not to consist of records, and that no converter reads, is
`DecryptionFailure.UNSUPPORTED`. Parsed as records, it would yield false totals.
"""

from collections.abc import Callable

from ..address import SecondaryAddress
from ..security import LONG_HEADER_SIZE, DecryptionFailure
from . import apator, diehl, qundis, techem
from .encoding import CI_OFFSET, ConversionResult

# Takes the link address, the frame from its L field on, and the key.
type _FrameConverter = Callable[[SecondaryAddress, bytes, bytes], ConversionResult]
# Takes the long header with its plaintext payload, and the key.
type _RecordConverter = Callable[[bytes, bytes], ConversionResult]


def _reject_bfw_payload(data: bytes, key: bytes) -> ConversionResult:
    """Reject the payload of BFW's 240 allocator, which no header field marks."""
    return DecryptionFailure.UNSUPPORTED if data[6:8] == b"\x02\x08" else None


def _reject_b_meters_payload(data: bytes, key: bytes) -> ConversionResult:
    """Reject the payload of the RFM-TX1, whose configuration field is 1006."""
    return DecryptionFailure.UNSUPPORTED if data[10:12] == b"\x06\x10" else None


_ADDRESS_READERS: dict[str | None, Callable[[bytes, bytes], bytes]] = {
    **dict.fromkeys(diehl.MANUFACTURERS, diehl.read_address),
    "APT": apator.read_address,
    "QDS": qundis.read_address,
    "TCH": techem.read_address,
}
_FRAME_CONVERTERS: dict[str | None, _FrameConverter] = {
    **dict.fromkeys(diehl.MANUFACTURERS, diehl.convert_frame),
    "APT": apator.convert_pulse_count,
    "TCH": techem.convert_frame,
}
_RECORD_CONVERTERS: dict[str | None, _RecordConverter] = {
    **dict.fromkeys(diehl.MANUFACTURERS, diehl.reject_scrambled_records),
    "APA": apator.convert_tags,
    "BFW": _reject_bfw_payload,
    "BMT": _reject_b_meters_payload,
    "QDS": qundis.convert_walk_by_record,
}


def _get_manufacturer_code(address: bytes) -> str | None:
    return SecondaryAddress.from_bytes(address).manufacturer_code


def read_link_address(data: bytes) -> bytes:
    """Return the sender of the radio frame `data` as in a long header.

    `data` starts at the L field and includes the CI. A manufacturer's own field order
    and medium codes are replaced by the standard's.
    """
    address = data[4:8] + data[2:4] + data[8:CI_OFFSET]
    read_address = _ADDRESS_READERS.get(_get_manufacturer_code(address))
    return read_address(address, data) if read_address else address


def decode_link_payload(data: bytes, key: bytes) -> ConversionResult:
    """Return the records for the radio frame `data`, which starts at the L field.

    Return None if no converter knows its format. `key` is empty if none is configured.
    """
    address = SecondaryAddress.from_bytes(read_link_address(data))
    convert_frame = _FRAME_CONVERTERS.get(address.manufacturer_code)
    return convert_frame(address, data, key) if convert_frame else None


def convert_records(data: bytes, key: bytes) -> ConversionResult:
    """Return `data`, a long header and its plaintext payload, with standard records.

    Return None if `data` needs no conversion, as is true of any result. `key` is empty
    if none is configured.
    """
    convert = _RECORD_CONVERTERS.get(_get_manufacturer_code(data))
    result = convert(data, key) if convert else None
    return data[:LONG_HEADER_SIZE] + result if isinstance(result, bytes) else result
