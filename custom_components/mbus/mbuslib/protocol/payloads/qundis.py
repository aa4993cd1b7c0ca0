"""Qundis's walk-by record, which holds a whole readout and may be encrypted.

The result has the storage numbers of the meter's OMS telegrams, since a meter can
alternate between both.
"""

from datetime import date

from ..datatypes import read_bcd, read_integer, read_time
from ..layout import FILLER, find_layout
from ..security import LONG_HEADER_SIZE, DecryptionFailure, decrypt_mode_5
from .encoding import CI_OFFSET, ConversionResult

# The record's header, its length of 53 bytes, and the first two of those.
_RECORD_HEADER, _DATA_PREFIX = b"\x0d\xff\x5f", b"\x35\x00\x82"
_ADDRESS_HEADER = b"\x07\x79"
_CI_HEADERLESS = b"\x78"

# Offsets in the 53 bytes.
_ACCESS_NUMBER, _ENCRYPTION, _ENCRYPTED_START, _DIFFERENCE_FORMAT, _VIF = 2, 4, 5, 8, 9
_ERROR_DATE, _TOTAL = slice(10, 12), slice(12, 16)
_DUE_DATE, _DUE_VALUE = slice(16, 18), slice(18, 22)
_MONTH_DATE, _MONTH_VALUE = slice(22, 24), slice(24, 28)
_DIFFERENCES_NEWEST_FIRST = range(50, 27, -2)

_IS_ENCRYPTED = 0x35
# Energy, volume and heat cost units.
_TOTAL_VIFS = frozenset((*range(0x18), 0x6E))
# By the format byte: the steps of the total in one step of a monthly difference.
_DIFFERENCE_STEPS = {0xC0: 1, 0xC1: 10}
_NO_DIFFERENCE = b"\x00\x80"


def read_address(address: bytes, frame: bytes) -> bytes:
    """Return the meter's address if `frame` is from its radio module at `address`."""
    start = CI_OFFSET + len(_CI_HEADERLESS + _ADDRESS_HEADER)
    has_meter_address = frame.startswith(
        _CI_HEADERLESS + _ADDRESS_HEADER, CI_OFFSET
    ) and frame.startswith(_RECORD_HEADER, start + 8)
    return frame[start : start + 8] if has_meter_address else address


def convert_walk_by_record(data: bytes, key: bytes) -> ConversionResult:
    """Return the records after the long header of `data`, the walk-by one expanded."""
    address = data[:8]
    for header, start, end in find_layout(data, LONG_HEADER_SIZE).fields:
        if header.raw == _ADDRESS_HEADER:
            address = data[start:end]
        if header.raw == _RECORD_HEADER and data.startswith(_DATA_PREFIX, start):
            block = _decrypt_block(data[start + 1 : end], address, key)
            if isinstance(block, DecryptionFailure):
                return block
            before = data[LONG_HEADER_SIZE : start - len(_RECORD_HEADER)]
            return before + _encode_records(block) + data[end:]
    return None


def _decrypt_block(
    block: bytes, address: bytes, key: bytes
) -> bytes | DecryptionFailure:
    """Return the plaintext of the 53 bytes `block` from the meter at `address`."""
    if block[_ENCRYPTION] != _IS_ENCRYPTED:
        is_known = not block[_ENCRYPTION] and block[_VIF] in _TOTAL_VIFS
        return block if is_known else DecryptionFailure.UNSUPPORTED
    header = address + bytes([block[_ACCESS_NUMBER], 0, 0, 0])
    ciphertext = block[_ENCRYPTED_START:]
    if not (plaintext := decrypt_mode_5(header + ciphertext, len(ciphertext), key)):
        return DecryptionFailure.from_key(key)
    block = block[:_ENCRYPTED_START] + plaintext
    # There are no verification bytes. Random data passes these checks once in 10^8.
    digits = (block[_TOTAL] + block[_DUE_VALUE] + block[_MONTH_VALUE]).hex()
    is_valid = block[-1] == FILLER and block[_VIF] in _TOTAL_VIFS and digits.isdigit()
    return block if is_valid else DecryptionFailure.WRONG_KEY


def _encode_records(block: bytes) -> bytes:
    vif = f"{block[_VIF]:02X}"
    fields = {
        f"0C {vif}": _TOTAL,
        f"4C {vif}": _DUE_VALUE,
        "42 6C": _DUE_DATE,
        f"CC 08 {vif}": _MONTH_VALUE,
        "C2 08 6C": _MONTH_DATE,
        "32 6C": _ERROR_DATE,
    }
    records = (bytes.fromhex(header) + block[field] for header, field in fields.items())
    return b"".join(records) + _encode_earlier_months(block)


def _encode_earlier_months(block: bytes) -> bytes:
    """Return the months before the last as an inverse compact profile, if dated.

    The differences are those of truncated totals. With steps of 10 l, a month's value
    of 2,026 l and a difference of 23 make 1,790 l for the month before. That must not
    be less than the exact 1,791 l of a due date at that time.
    """
    step = _DIFFERENCE_STEPS.get(block[_DIFFERENCE_FORMAT])
    value, month_date = read_bcd(block[_MONTH_VALUE]), read_time(block[_MONTH_DATE])
    if not step or value is None or not isinstance(month_date, date):
        return b""
    due_value, due_date = read_bcd(block[_DUE_VALUE]) or 0, read_time(block[_DUE_DATE])
    months_since_due_date = (
        (month_date.year - due_date.year) * 12 + month_date.month - due_date.month
        if isinstance(due_date, date)
        else 0
    )
    value -= value % step
    elements = b""
    for months, offset in enumerate(_DIFFERENCES_NEWEST_FIRST, 1):
        difference = block[offset : offset + 2]
        value -= (read_integer(difference) or 0) * step
        if difference == _NO_DIFFERENCE or value < 0:
            break
        is_due_value = months <= months_since_due_date and 0 < due_value - value < step
        elements += (due_value if is_due_value else value).to_bytes(4, "little")
    # Absolute 32-bit values, one month apart. Unused elements keep the layout constant.
    profile = b"\x34\xfe" + elements.ljust(4 * len(_DIFFERENCES_NEWEST_FIRST), b"\xff")
    return bytes([0xCD, 0x08, block[_VIF] | 0x80, 0x13, len(profile)]) + profile
