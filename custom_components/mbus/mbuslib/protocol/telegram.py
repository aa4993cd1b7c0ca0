"""Decoding of a meter's response (EN 13757-3) into its header and records.

This includes the fixed data structure (CI 73), whose two counters become records, and
mode 2 (CI 76), in which each field has its most significant byte first.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache
from typing import ClassVar

from ..errors import DecodeError
from .address import MAX_PRIMARY_ADDRESS, SecondaryAddress
from .compact_frames import CompactFormats
from .datatypes import VARIABLE_CODING, read_bcd, read_integer
from .frames import DATA_OFFSET, LongFrame
from .layout import RecordLayout, find_layout
from .manufacturer_blocks import read_block_records
from .payloads import convert_records
from .quantity import Quantity
from .radio import RadioContainer, find_radio_container
from .radio_layers import PayloadError, RadioFrame, RadioMessage, parse_radio_frame
from .records import Record, RecordHeader
from .security import (
    CI_AUTHENTICATED,
    LONG_HEADER_SIZE,
    SECURITY_MODES,
    SHORT_HEADER_SIZE,
    AuthenticationLayer,
    DecryptionFailure,
    decrypt_records,
    get_security_mode,
    parse_authentication_layer,
)
from .vif import JOULES_PER_HOUR, Validity, ValueInfo, Vif, VifTable, build_decade_vifs

FIXED_STRUCTURE_SIZE = 16
# The status bits that describe the counters, where other structures have faults.
FIXED_STATUS_BINARY = 0x01
FIXED_STATUS_STORED = 0x02

_SAME_BUT_STORED = 0x3E
_UNKNOWN_MEDIUM = 0x0F
# Media 0-8 have the usual codes. These stand for the same in "mode 2".
_FIXED_MODE_2_MEDIA = {0xA: 0x03, 0xB: 0x04, 0xC: 0x06, 0xD: 0x07, 0xE: 0x08}

_FIXED_UNITS: VifTable = {
    **build_decade_vifs((0x02, 0x0A), Quantity.ENERGY, "kWh", -3),
    **build_decade_vifs((0x0B, 0x13), Quantity.ENERGY, "GJ", -6),
    **build_decade_vifs((0x14, 0x1C), Quantity.POWER, "W", 0),
    **build_decade_vifs((0x1D, 0x25), Quantity.POWER, "W", 3, JOULES_PER_HOUR),
    **build_decade_vifs((0x26, 0x2E), Quantity.VOLUME, "m³", -6),
    **build_decade_vifs((0x2F, 0x37), Quantity.VOLUME_FLOW, "m³/h", -6),
    **build_decade_vifs((0x38, 0x38), Quantity.TEMPERATURE, "°C", -3),
    0x39: Vif(Quantity.HEAT_COST_UNITS),
    0x3F: Vif(Quantity.DIMENSIONLESS),
}

CI_MODE_2 = 0x76
# The header's ID, manufacturer and configuration.
_HEADER_FIELDS = ((0, 4), (4, 6), (10, 12))

_RSP_UD, _CI_LONG = 0x08, 0x72


def read_fixed_medium(data: bytes) -> int:
    """Return the medium of the fixed structure `data`, as a standard medium code."""
    code = _get_fixed_medium_code(data)
    return code if code <= 8 else _FIXED_MODE_2_MEDIA.get(code, _UNKNOWN_MEDIUM)


def read_fixed_counters(data: bytes) -> tuple[Record, ...]:
    """Return both counters of the fixed structure `data` as records."""
    first_unit, second_unit = data[6] & 0x3F, data[7] & 0x3F
    flags = data[5] & (FIXED_STATUS_BINARY | FIXED_STATUS_STORED)
    # Mode 2 reverses the bytes, but no document says which. So no value is given.
    is_valid = _get_fixed_medium_code(data) not in _FIXED_MODE_2_MEDIA
    if second_unit == _SAME_BUT_STORED:
        header = _build_fixed_header(first_unit, flags | FIXED_STATUS_STORED, is_valid)
    else:
        header = _build_fixed_header(second_unit, flags, is_valid)
    return (
        Record(_build_fixed_header(first_unit, flags, is_valid), data[8:12], 8),
        Record(header, data[12:16], 12),
    )


def _get_fixed_medium_code(data: bytes) -> int:
    return data[6] >> 6 | data[7] >> 6 << 2


@lru_cache(maxsize=512)
def _build_fixed_header(unit: int, flags: int, valid: bool) -> RecordHeader:
    info = ValueInfo(
        *_FIXED_UNITS.get(unit, Vif(Quantity.RESERVED)),
        reserved=b"" if unit in _FIXED_UNITS else bytes([unit]),
        validity=Validity.VALID if valid else Validity.FAULTY,
    )
    raw, storage = bytes([flags, unit]), 1 if flags & FIXED_STATUS_STORED else 0
    if flags & FIXED_STATUS_BINARY:
        return RecordHeader(raw, 0x4, info, read_integer, storage=storage)
    return RecordHeader(raw, 0xC, info, read_bcd, storage=storage)


def reverse_field_byte_order(data: bytes) -> bytes:
    """Return `data`, a long header and its records, with each field reversed.

    For example, `04 25` becomes `25 04`.
    """
    records = [
        (start + (header.coding == VARIABLE_CODING), end)
        for header, start, end in find_layout(data, LONG_HEADER_SIZE).fields
    ]
    reversed_data = bytearray(data)
    for start, end in (*_HEADER_FIELDS, *records):
        reversed_data[start:end] = data[start:end][::-1]
    return bytes(reversed_data)


class TelegramStructure(Enum):
    """The data structure that the CI field specifies."""

    LONG = auto()
    """Records after a header with the full secondary address."""
    SHORT = auto()
    HEADERLESS = auto()
    FIXED = auto()
    APPLICATION_ERROR = auto()
    UNKNOWN = auto()


# By CI: the structure and the size of its header.
_STRUCTURES = {
    0x6E: (TelegramStructure.APPLICATION_ERROR, SHORT_HEADER_SIZE),
    0x6F: (TelegramStructure.APPLICATION_ERROR, LONG_HEADER_SIZE),
    0x70: (TelegramStructure.APPLICATION_ERROR, 0),
    0x72: (TelegramStructure.LONG, LONG_HEADER_SIZE),
    0x73: (TelegramStructure.FIXED, FIXED_STRUCTURE_SIZE),
    0x78: (TelegramStructure.HEADERLESS, 0),
    0x7A: (TelegramStructure.SHORT, SHORT_HEADER_SIZE),
}
_CAN_BE_PROTECTED = (
    TelegramStructure.LONG,
    TelegramStructure.SHORT,
    TelegramStructure.APPLICATION_ERROR,
)


@dataclass(frozen=True, slots=True)
class Telegram:
    """One decoded RSP_UD or radio frame."""

    SECURITY_MODES: ClassVar[tuple[int, ...]] = SECURITY_MODES
    """The values of `security_mode` that mean encryption."""

    frame: LongFrame
    """The received frame, with keys and passwords replaced by zeros."""
    structure: TelegramStructure
    secondary: SecondaryAddress | None = None
    access_number: int | None = None
    status: int = 0
    records: tuple[Record, ...] = ()
    headers: tuple[RecordHeader, ...] = ()
    layout: Hashable = None
    """Equal for two telegrams with the same record headers."""
    more_follows: bool = False
    manufacturer_data: bytes = b""
    """The bytes after the DIF 0F or 1F."""
    error: DecodeError | None = None
    """The error in the first invalid record. The records before it are kept."""
    plaintext_frame: LongFrame | None = None
    """The frame as it would be without encryption. Records' offsets count in it."""
    decryption_failure: DecryptionFailure | None = None
    security_mode: int = 0
    """The security mode, if `decryption_failure` is set."""
    application_error: int | None = None
    payload_error: PayloadError | None = None
    """Why a radio frame has no records, unless the reason is `decryption_failure`."""
    is_decrypted: bool = False
    """Whether the key has decrypted a radio frame, even if it has no records."""
    message_counter: int | None = None
    """The authenticated counter of a radio frame in security mode 7 or 10."""
    fingerprint: bytes = b""
    """Equal for a radio frame and a repeater's copy of it."""

    @property
    def encrypted(self) -> bool:
        """Return whether decryption failed, so that `records` is empty."""
        return self.decryption_failure is not None

    @property
    def primary_address(self) -> int | None:
        """Return the sender's primary address, or None if the A field is not one.

        Some meters send 253 when they are selected.
        """
        address = self.frame.address
        return address if address <= MAX_PRIMARY_ADDRESS else None

    @property
    def has_long_header(self) -> bool:
        """Return whether the header has the full secondary address."""
        return self.structure is TelegramStructure.LONG

    @property
    def unknown_ci(self) -> int | None:
        """Return the CI field if its structure is not supported, or else None."""
        return self.frame.ci if self.structure is TelegramStructure.UNKNOWN else None


def get_header_size(ci: int) -> int:
    """Return the number of data bytes before the records in a frame with `ci`."""
    return _STRUCTURES[ci][1] if ci in _STRUCTURES else 0


def decode_telegram(
    frame: LongFrame, key: str | None = None, formats: CompactFormats | None = None
) -> Telegram:
    """Return the telegram in `frame`, decrypted with the hex `key` if given.

    `formats` expands compact radio frames, and learns from full ones.
    Raise `DecodeError` only if a wired frame's header is truncated.
    """
    if isinstance(frame, RadioFrame):
        return _decode_radio(frame, key, formats)
    if frame.ci == CI_MODE_2 and len(frame.data) >= LONG_HEADER_SIZE:
        return _decode_mode_2(frame)
    authentication = (
        parse_authentication_layer(frame) if frame.ci == CI_AUTHENTICATED else None
    )
    return _decode_application_layer(frame, authentication, key, formats)


def _decode_mode_2(frame: LongFrame) -> Telegram:
    mode_1_frame = replace(
        frame, ci=_CI_LONG, data=reverse_field_byte_order(frame.data)
    )
    telegram = _decode_application_layer(mode_1_frame, None, None)
    if telegram.plaintext_frame is None:
        # No document says in which byte order such a meter encrypts.
        return Telegram(frame, TelegramStructure.UNKNOWN, layout=frame.ci)
    without_secrets = reverse_field_byte_order(telegram.frame.data)
    return replace(telegram, frame=replace(frame, data=without_secrets))


def decode_radio_frame(
    data: bytes, key: str | None = None, formats: CompactFormats | None = None
) -> Telegram:
    """Return the telegram in `data`, a radio frame without CRCs.

    Raise `DecodeError` if `data` has no CI field, or more bytes than L declares.
    """
    return _decode_radio(parse_radio_frame(data), key, formats)


def _decode_radio(
    frame: RadioFrame, key: str | None, formats: CompactFormats | None
) -> Telegram:
    message = RadioMessage(frame, bytes.fromhex(key or ""))
    result = message.read_records(formats)
    if isinstance(result, bytes):
        wired_frame = LongFrame(_RSP_UD, frame.address, _CI_LONG, result)
        telegram = _decode_application_layer(wired_frame, None, key, formats)
        if telegram.frame is not wired_frame:
            records = result[LONG_HEADER_SIZE:]
            without_secrets = telegram.frame.data[LONG_HEADER_SIZE:]
            frame = replace(frame, data=frame.data.replace(records, without_secrets))
    else:
        access_number, status = message.long_header[-4:-2]
        telegram = Telegram(
            frame, TelegramStructure.LONG, message.address, access_number, status
        )
        telegram = (
            replace(telegram, payload_error=result)
            if isinstance(result, PayloadError)
            else replace(
                telegram, decryption_failure=result, security_mode=message.security_mode
            )
        )
    return replace(
        telegram,
        frame=frame,
        is_decrypted=message.is_decrypted,
        message_counter=message.message_counter,
        fingerprint=message.fingerprint,
    )


def _decode_application_layer(
    frame: LongFrame,
    authentication: AuthenticationLayer | None,
    key: str | None,
    formats: CompactFormats | None = None,
) -> Telegram:
    plaintext_frame = authentication.inner if authentication else frame
    data = plaintext_frame.data
    structure, size = _STRUCTURES.get(
        plaintext_frame.ci, (TelegramStructure.UNKNOWN, 0)
    )
    if structure is TelegramStructure.UNKNOWN or (
        authentication and structure not in _CAN_BE_PROTECTED
    ):
        return Telegram(frame, TelegramStructure.UNKNOWN, layout=frame.ci)
    if len(data) < size:
        raise DecodeError("header is cut short", DATA_OFFSET + len(frame.data))
    if structure is TelegramStructure.FIXED:
        return _decode_fixed(frame)

    secondary = SecondaryAddress.from_bytes(data) if size == LONG_HEADER_SIZE else None
    access_number, status = (data[size - 4], data[size - 3]) if size else (None, 0)
    header_fields = (frame, structure, secondary, access_number, status)
    if structure is TelegramStructure.APPLICATION_ERROR:
        code = data[size] if len(data) > size else 0
        return Telegram(
            *header_fields,
            layout=plaintext_frame.ci,
            plaintext_frame=plaintext_frame,
            application_error=code,
        )
    if size and (mode := get_security_mode(data, size, authentication)):
        records = decrypt_records(
            data, size, mode, authentication, bytes.fromhex(key or "")
        )
        if isinstance(records, DecryptionFailure):
            return Telegram(
                *header_fields,
                layout=frame.ci,
                decryption_failure=records,
                security_mode=mode,
            )
        data = data[: size - 2] + bytes(2) + records
        plaintext_frame = replace(plaintext_frame, data=data)

    if secondary and (converted := convert_records(data, bytes.fromhex(key or ""))):
        if converted is DecryptionFailure.UNSUPPORTED:
            return Telegram(*header_fields, payload_error=PayloadError.UNKNOWN_FORMAT)
        if isinstance(converted, DecryptionFailure):
            return Telegram(*header_fields, decryption_failure=converted)
        data = converted
        plaintext_frame = replace(plaintext_frame, data=data)

    layout = find_layout(data, size)
    if secondary and (container := find_radio_container(data, layout)):
        outer = Telegram(
            *header_fields,
            more_follows=layout.more_follows,
            plaintext_frame=plaintext_frame,
        )
        inner = _decode_radio(container.radio, key, formats)
        return _unpack_radio_container(outer, data[:size], container, inner)
    if layout.secrets:
        unredacted, data = data, _clear_secrets(data, layout)
        plaintext_frame = replace(plaintext_frame, data=data)
        if frame.data[size:] == unredacted[size:]:
            frame = replace(frame, data=_clear_secrets(frame.data, layout))
    fields = [
        Record(header, data[start:end], start) for header, start, end in layout.fields
    ]
    manufacturer_data = b"" if layout.error else data[layout.end :]
    block_records = (
        read_block_records(secondary, data, layout.end)
        if secondary and manufacturer_data
        else []
    )
    block_headers = tuple(record.header for record in block_records)
    return Telegram(
        frame,
        *header_fields[1:],
        (*fields, *block_records),
        layout.headers + block_headers,
        (layout.key, block_headers) if block_headers else layout.key,
        layout.more_follows,
        manufacturer_data,
        layout.error,
        plaintext_frame,
    )


def _clear_secrets(data: bytes, layout: RecordLayout) -> bytes:
    redacted = bytearray(data)
    for secret in layout.secrets:
        redacted[secret] = bytes(secret.stop - secret.start)
    return bytes(redacted)


def _unpack_radio_container(
    outer: Telegram, header: bytes, container: RadioContainer, inner: Telegram
) -> Telegram:
    """Return `outer` with the records of `inner`, the telegram in `container`.

    The result is what a gateway that decodes radio frames itself would send.
    """
    # Another meter's values must not be attributed to this one.
    is_same_meter = header[:4] == container.radio.link_header[4:8] or (
        inner.secondary and header[:4] == bytes(inner.secondary)[:4]
    )
    if inner.payload_error is PayloadError.UNKNOWN_FORMAT or not is_same_meter:
        return replace(outer, structure=TelegramStructure.UNKNOWN, plaintext_frame=None)
    status = outer.status | inner.status
    if inner.plaintext_frame is None:
        return replace(
            outer,
            status=status,
            decryption_failure=inner.decryption_failure,
            security_mode=inner.security_mode,
            payload_error=inner.payload_error,
            is_decrypted=inner.is_decrypted,
            plaintext_frame=None,
        )
    data = header[:-3] + bytes([status, 0, 0])
    data += container.gateway_records + inner.plaintext_frame.data[LONG_HEADER_SIZE:]
    combined = _decode_application_layer(
        replace(outer.frame, ci=_CI_LONG, data=data), None, None
    )
    return replace(
        combined,
        frame=outer.frame,
        more_follows=outer.more_follows,
        is_decrypted=inner.is_decrypted,
    )


def _decode_fixed(frame: LongFrame) -> Telegram:
    data = frame.data
    secondary = SecondaryAddress(
        data[3::-1].hex().upper(), 0, 0, read_fixed_medium(data)
    )
    records = read_fixed_counters(data)
    headers = tuple(record.header for record in records)
    layout = tuple(header.raw for header in headers)
    header_fields = (frame, TelegramStructure.FIXED, secondary, data[4], data[5])
    return Telegram(*header_fields, records, headers, layout, plaintext_frame=frame)
