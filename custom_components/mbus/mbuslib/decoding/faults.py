"""The faults that any meter can report, as translation keys."""

from collections.abc import Mapping

from ..protocol import telegram as fixed
from ..protocol.telegram import Telegram, TelegramStructure

FAULT_ENCRYPTED = "encrypted"

type FaultBits = Mapping[tuple[int, int], str]
"""The fault for each pair of a mask and the expected masked value."""
type FaultTable = tuple[tuple[int, int, str | None], ...]
"""Rows of a mask, the expected masked value and the fault, or None if informational."""

# Bits 5-7 are the manufacturer's, and need not be faults.
STATUS_BITS: FaultBits = {
    (0x03, 0x01): "busy",
    (0x03, 0x02): "application_error",
    (0x03, 0x03): "alarm",
    (0x04, 0x04): "power_low",
    (0x08, 0x08): "permanent_error",
    (0x10, 0x10): "temporary_error",
}

APPLICATION_ERRORS = {
    0x01: "request_not_supported",
    0x02: "request_too_long",
    0x03: "too_many_records",
    0x04: "record_cut_short",
    0x05: "too_many_difes",
    0x06: "too_many_vifes",
    0x08: "busy",
    0x09: "too_many_readouts",
    0x10: "access_denied",
    0x11: "request_not_supported",
    0x12: "bad_parameter",
    0x13: "unknown_receiver",
    0x14: "decryption_failed",
    0x15: "decryption_failed",
}


def decode_fault_flags(flags: int, table: FaultTable) -> list[str]:
    """Return the faults that `table` lists for `flags`.

    Any set bit that `table` does not cover adds the fault `error_flags`.
    """
    matches = [
        (mask, fault) for mask, expected, fault in table if flags & mask == expected
    ]
    for mask, _ in matches:
        flags &= ~mask
    return [fault for _, fault in matches if fault] + ["error_flags"] * bool(flags)


def get_telegram_faults(telegram: Telegram, status_bits: FaultBits) -> list[str]:
    """Return the faults in the header and structure of `telegram`.

    `status_bits` maps the bits of its status byte to faults.
    """
    faults = []
    if status := telegram.status:
        if telegram.structure is TelegramStructure.FIXED:
            status &= ~(fixed.FIXED_STATUS_BINARY | fixed.FIXED_STATUS_STORED)
        faults += [
            fault
            for (mask, expected), fault in status_bits.items()
            if status & mask == expected
        ]
    if (code := telegram.application_error) is not None:
        faults.append(APPLICATION_ERRORS.get(code, "application_error"))
    if telegram.encrypted:
        faults.append(FAULT_ENCRYPTED)
    if telegram.payload_error:
        faults.append(telegram.payload_error.value)
    if telegram.error:
        faults.append("undecodable_record")
    if telegram.structure is TelegramStructure.UNKNOWN:
        faults.append("unknown_format")
    return faults
