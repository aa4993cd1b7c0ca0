"""Anonymization of telegrams, and redaction of secrets in received bytes."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
import re

from ..errors import DecodeError
from .address import SecondaryAddress
from .datatypes import BCD_CODINGS, LVAR_BCD, LVAR_BINARY, VARIABLE_CODING
from .frames import FrameReader, LongFrame
from .layout import find_layout
from .quantity import Quantity
from .radio_layers import RadioFrame
from .records import Record
from .security import CI_AUTHENTICATED, get_radio_address, parse_authentication_layer
from .telegram import Telegram, TelegramStructure, decode_telegram, get_header_size

_SERIAL_QUANTITIES = frozenset(
    (
        Quantity.FABRICATION_NUMBER,
        Quantity.ENHANCED_IDENTIFICATION,
        Quantity.CUSTOMER_LOCATION,
        Quantity.CUSTOMER,
    )
)
_SECRET_QUANTITIES = frozenset(
    (
        Quantity.ACCESS_CODE,
        Quantity.PASSWORD,
        Quantity.SECURITY_KEY,
        Quantity.OPERATOR_DATA,
        Quantity.SUPPLIER_INFORMATION,
        Quantity.CONTAINER,
    )
)
_OPAQUE_QUANTITIES = frozenset(
    (
        Quantity.CUSTOM,
        Quantity.MANUFACTURER_SPECIFIC,
        Quantity.RESERVED,
        Quantity.DIMENSIONLESS,
        Quantity.PARAMETER_SET,
        Quantity.MODEL,
    )
)
# The layer's length, fragmentation control and message control.
_AFL_CONTROL_SIZE = 4

# In a corrupt frame, only a secret's record header can be matched: a record that is
# called "key", or one of the standard's codes.
_SECRET_RECORD_PATTERN = re.compile(
    rb"(\x7c\x03yek|[\x01-\x0e]\xfd[\x12-\x16\x19])(.{1,33})", re.DOTALL | re.IGNORECASE
)


def anonymize_frame(frame: LongFrame, new_id: str) -> LongFrame:
    """Return `frame` anonymized with `new_id`, as by `anonymize_readout`."""
    try:
        return anonymize_readout([decode_telegram(frame)], new_id)[0]
    except DecodeError:
        return _clear_frame_data(frame)


def anonymize_readout(telegrams: Sequence[Telegram], new_id: str) -> list[LongFrame]:
    """Return the frames of `telegrams` with `new_id` for every serial number.

    Secrets are cleared; the layout and the measured values are kept. Decrypted data is
    returned as plaintext, and data that cannot be searched is overwritten. A serial
    number from one telegram is replaced in all of them.
    """
    replacements = _build_replacements(telegrams, new_id)
    return [
        _anonymize_telegram(telegram, new_id, replacements) for telegram in telegrams
    ]


def _anonymize_telegram(
    telegram: Telegram, new_id: str, replacements: dict[bytes, bytes]
) -> LongFrame:
    frame = telegram.frame
    if isinstance(frame, RadioFrame) and not telegram.plaintext_frame:
        # Some manufacturers move the ID, so the link header is rebuilt.
        address = bytes(replace(telegram.secondary or SecondaryAddress(), id=new_id))
        link_header = frame.link_header[:2] + get_radio_address(address)
        return replace(frame, link_header=link_header, data=b"\xff" * len(frame.data))
    if telegram.encrypted:
        return _anonymize_encrypted(telegram, new_id)
    return _anonymize_plaintext(telegram, new_id, replacements)


def _clear_frame_data(frame: LongFrame) -> LongFrame:
    return replace(frame, data=bytes(len(frame.data)))


def _anonymize_encrypted(telegram: Telegram, new_id: str) -> LongFrame:
    """Return the frame of `telegram` with `new_id`, keeping only its headers.

    All other data is overwritten, since plaintext records can follow encrypted ones.
    """
    frame = inner = telegram.frame
    layer = b""
    if frame.ci == CI_AUTHENTICATED:
        inner, size = parse_authentication_layer(frame).inner, 1 + frame.data[0]
        layer = frame.data[: min(size, _AFL_CONTROL_SIZE)].ljust(size, b"\0")
        layer += bytes([inner.ci])
    # Mode 7 has one more byte of configuration.
    header = inner.data[: get_header_size(inner.ci) + (telegram.security_mode == 7)]
    if telegram.secondary:
        header = bytes.fromhex(new_id)[::-1] + header[4:]
    return replace(frame, data=(layer + header).ljust(len(frame.data), b"\xff"))


def _anonymize_plaintext(
    telegram: Telegram, new_id: str, replacements: dict[bytes, bytes]
) -> LongFrame:
    if (frame := telegram.plaintext_frame) is None:
        return _clear_frame_data(telegram.frame)
    data = bytearray(frame.data)
    if telegram.secondary:
        data[:4] = bytes.fromhex(new_id)[::-1]
    for record in telegram.records:
        end = record.offset + len(record.data)
        data[record.offset : end] = _anonymize_record(record, new_id, replacements)
    tail_offset = get_header_size(frame.ci)
    if telegram.structure is TelegramStructure.FIXED:
        data[tail_offset:] = bytes(len(data) - tail_offset)
    else:
        if telegram.application_error is None:
            tail_offset = find_layout(frame.data, tail_offset).end
        else:
            tail_offset += 1
        data[tail_offset:] = _apply_replacements(frame.data[tail_offset:], replacements)
    return replace(frame, data=bytes(data))


def _anonymize_record(
    record: Record, new_id: str, replacements: dict[bytes, bytes]
) -> bytes:
    header = record.header
    quantity, is_variable = header.info.quantity, header.coding == VARIABLE_CODING
    lvar, body = record.data[:is_variable], record.data[is_variable:]
    is_text = is_variable and lvar[0] < LVAR_BCD
    is_bcd = header.coding in BCD_CODINGS or (is_variable and lvar[0] < LVAR_BINARY)

    # Under a plain-text name such as "cust. ID", text can be anything.
    if quantity in _SECRET_QUANTITIES or (quantity is Quantity.CUSTOM and is_variable):
        return lvar + (b"0" if is_text else b"\0") * len(body)
    if quantity in _OPAQUE_QUANTITIES:
        return lvar + _apply_replacements(body, replacements)
    if quantity not in _SERIAL_QUANTITIES:
        return record.data
    if is_text:
        return lvar + new_id.encode()[::-1].ljust(len(body), b"0")[: len(body)]
    # An enhanced identification is a secondary address, so BCD whatever the DIF says.
    if is_bcd or quantity is Quantity.ENHANCED_IDENTIFICATION:
        serial = bytes.fromhex(new_id)[::-1]
    else:
        serial = _encode_binary_serial(new_id)
    if quantity is Quantity.ENHANCED_IDENTIFICATION and len(body) == 8 and not is_bcd:
        serial += body[4:]
    return lvar + serial.ljust(len(body), b"\0")[: len(body)]


def _build_replacements(
    telegrams: Sequence[Telegram], new_id: str
) -> dict[bytes, bytes]:
    """Map each encoding of a serial number in `telegrams` to that of `new_id`."""
    serials = [telegram.secondary.id for telegram in telegrams if telegram.secondary]
    pairs = []
    for record in (record for telegram in telegrams for record in telegram.records):
        header = record.header
        if header.info.quantity in _SERIAL_QUANTITIES:
            serials.append(str(header.read(record.data))[-8:].zfill(8))
            # The raw bytes too, for a serial that is longer than an ID or not numeric.
            body_offset = int(header.coding == VARIABLE_CODING)
            if len(body := record.data[body_offset:]) >= 4:
                pairs.append(
                    (body, _anonymize_record(record, new_id, {})[body_offset:])
                )
    for serial in serials:
        with suppress(ValueError, OverflowError):
            pairs += zip(
                _get_serial_encodings(serial),
                _get_serial_encodings(new_id),
                strict=True,
            )
    replacements: dict[bytes, bytes] = {}
    for old, new in pairs:
        # A run of zeros is more likely a value than the number 1 or 2.
        if len(old.strip(b"\0")) > 1 and old.strip(b"0\xff"):
            replacement = replacements.setdefault(
                old, new[-len(old) :].rjust(len(old), b"0")
            )
            replacements.setdefault(old[::-1], replacement[::-1])
    return replacements


def _get_serial_encodings(serial: str) -> tuple[bytes, ...]:
    text = serial.encode()
    unpadded = text.lstrip(b"0").rjust(5, b"0")
    return (
        text,
        text.lower(),
        unpadded,
        bytes.fromhex(serial),
        _encode_binary_serial(serial)[::-1],
    )


def _encode_binary_serial(serial: str) -> bytes:
    return int(serial, 10 if serial.isdigit() else 16).to_bytes(4, "little")


def _apply_replacements(data: bytes, replacements: dict[bytes, bytes]) -> bytes:
    for old, new in replacements.items():
        data = data.replace(old, new)
    return data


def redact_secrets(received: bytes) -> bytes:
    """Return `received` with each key and password replaced by zeros."""
    reader = FrameReader()
    for frame in reader.feed(received) + reader.flush():
        if isinstance(frame, LongFrame):
            with suppress(DecodeError):
                received = received.replace(
                    bytes(frame), bytes(decode_telegram(frame).frame)
                )
    if reader.skipped_byte_count:
        return _SECRET_RECORD_PATTERN.sub(
            lambda match: match[1] + bytes(len(match[2])), received
        )
    return received
