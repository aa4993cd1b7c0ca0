"""Diehl's PRIOS payload and its scrambled records, read with the owner's 8-byte key.

Offsets count from the L field.
"""

from ..address import SecondaryAddress
from ..datatypes import read_time
from ..layout import find_layout
from ..media import SUBSTANCES
from ..quantity import Quantity
from ..security import LONG_HEADER_SIZE, DecryptionFailure
from .encoding import (
    CI_OFFSET,
    MEDIUM_WATER,
    ConversionResult,
    encode_record,
    read_number,
)

MANUFACTURERS = ("DME", "EWT", "HYD", "SAP", "SPL")

_KEY_SIZE = 8
_PRIOS_CI_FIELDS = range(0xA0, 0xA8)
_PRIOS_MARKER, _PRIOS_SIZE = 0x4B, 11
_BATTERY_OFFSET, _ALARM_OFFSET, _VIF_OFFSET, _PAYLOAD_OFFSET = 12, 11, 14, 15
_CI_SHORT_HEADER = 0x7A
# The short header's last byte is a checksum, but for the bit that makes mode 16-31.
_CHECKSUM_OFFSET, _SCRAMBLED_BIT = 14, 0x10
_FIRST_DIFS = (0x03, 0x04, 0x0C)
_FIRST_QUANTITIES = (Quantity.ENERGY, Quantity.VOLUME, Quantity.FABRICATION_NUMBER)
_VOLUME_VIFS = range(0x10, 0x18)
# In the three bytes at _ALARM_OFFSET. Other bits are settings or past events.
_PRESENT_ALARMS_MASK = 0xFAA000
# No month's consumption has this many steps.
_MAX_MONTH_STEPS = 2**24


def _is_prios(frame: bytes) -> bool:
    return frame[CI_OFFSET] in _PRIOS_CI_FIELDS


def _has_scrambled_records(frame: bytes) -> bool:
    return (
        len(frame) > _CHECKSUM_OFFSET
        and frame[CI_OFFSET] == _CI_SHORT_HEADER
        and bool(frame[_CHECKSUM_OFFSET] & _SCRAMBLED_BIT)
    )


def read_address(address: bytes, frame: bytes) -> bytes:
    """Return `address` as `frame` means it: its version and medium precede its ID."""
    if SecondaryAddress.from_bytes(address).manufacturer_code == "SAP":
        # Sappel's ID is at the standard offset, and its serial number fills the medium.
        return address[:7] + bytes([MEDIUM_WATER]) if _is_prios(frame) else address
    if _is_prios(frame) or _has_scrambled_records(frame):
        return frame[6:CI_OFFSET] + frame[2:6]
    return address


def convert_frame(
    address: SecondaryAddress, frame: bytes, key: bytes
) -> ConversionResult:
    """Return the records for `frame`, or None if it is in a standard format."""
    if _is_prios(frame):
        if (
            len(frame) < _PAYLOAD_OFFSET + _PRIOS_SIZE
            or frame[_VIF_OFFSET] not in _VOLUME_VIFS
            or address.medium not in SUBSTANCES
        ):
            return DecryptionFailure.UNSUPPORTED
        records = _convert_prios(frame, _decrypt_payload(frame, key))
    elif _has_scrambled_records(frame):
        # A gateway may have decrypted the payload already.
        payloads = (_decrypt_payload(frame, key), frame[_PAYLOAD_OFFSET:])
        records = next((p for p in payloads if _is_record_payload(frame, p)), None)
    else:
        return None
    return records or DecryptionFailure.from_key(key)


def _decrypt_payload(frame: bytes, key: bytes) -> bytes:
    """Return the payload of `frame` XORed with the stream of a 32-bit LFSR.

    Return no bytes if `key` has the wrong size.
    """
    if len(key) != _KEY_SIZE:
        return b""
    state = 0
    for word in (key[:4], key[4:], frame[2:6], frame[6:10], frame[10:14]):
        state ^= int.from_bytes(word)
    plaintext = bytearray()
    for byte in frame[_PAYLOAD_OFFSET:]:
        for _ in range(8):
            feedback = (state >> 1 ^ state >> 2 ^ state >> 11 ^ state >> 31) & 1
            state = (state << 1 | feedback) & 0xFFFFFFFF
        plaintext.append(byte ^ state & 0xFF)
    return bytes(plaintext)


def _convert_prios(frame: bytes, payload: bytes) -> bytes | None:
    """Return the records for the decrypted `payload` of `frame`, or None if invalid.

    One wrong key in 256 yields the marker, so the two volumes must also be close.
    """
    total, month_value = read_number(payload, 1, 4), read_number(payload, 5, 4)
    month_date = payload[9:_PRIOS_SIZE]
    if (
        payload[:1] != bytes([_PRIOS_MARKER])
        or abs(total - month_value) >= _MAX_MONTH_STEPS
        or (month_value and read_time(month_date) is None)
    ):
        return None
    vif = f"{frame[_VIF_OFFSET]:02X}"
    alarms = read_number(frame, _ALARM_OFFSET, 3) & _PRESENT_ALARMS_MASK
    return b"".join(
        (
            encode_record(f"04 {vif}", total),
            # Storage 1 would be a due date.
            encode_record(f"84 01 {vif}", month_value),
            b"\x82\x01\x6c" + month_date,
            encode_record("02 FD 74", (frame[_BATTERY_OFFSET] & 0x1F) * 365 // 2),
            encode_record("03 FD 17", alarms),
        )
    )


def _is_record_payload(frame: bytes, payload: bytes) -> bool:
    """Return whether `payload` is the plaintext of `frame`.

    The checksum has only seven bits, so the records must also be plausible.
    """
    difference = (sum(payload) ^ frame[_CHECKSUM_OFFSET]) & 0xFF & ~_SCRAMBLED_BIT
    return not difference and _has_plausible_records(payload)


def _has_plausible_records(payload: bytes) -> bool:
    """Return whether `payload` has only valid records, and begins as Diehl's do."""
    layout = find_layout(payload, 0)
    quantities = [header.info.quantity for header in layout.headers]
    return (
        layout.error is None
        and bool(quantities)
        and layout.key[0] in _FIRST_DIFS
        and quantities[0] in _FIRST_QUANTITIES
        and Quantity.RESERVED not in quantities
    )


def reject_scrambled_records(data: bytes, key: bytes) -> ConversionResult:
    """Reject a payload that a gateway has put behind the long header of `data`.

    The key stream depends on the radio header, which the gateway has replaced. Wired
    meters may fill the configuration field with FF.
    """
    configuration, payload = data[10:LONG_HEADER_SIZE], data[LONG_HEADER_SIZE:]
    is_scrambled = (
        configuration[1] & _SCRAMBLED_BIT
        and configuration != b"\xff\xff"
        and not _has_plausible_records(payload)
    )
    return DecryptionFailure.UNSUPPORTED if is_scrambled else None
