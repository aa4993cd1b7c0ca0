"""Decrypts readouts, and validates a meter's encryption key against them."""

from dataclasses import replace

from ..mbuslib import (
    CompactFormats,
    DecryptionFailure,
    Interpretation,
    PayloadError,
    Readout,
    Telegram,
    decode_telegram,
)
from .meter_state import MeterState
from .settings import MeterSettings

WRONG_KEY = "wrong_key"
UNSUPPORTED_MODES = {mode: f"security_mode_{mode}" for mode in Telegram.SECURITY_MODES}
_KEY_ERRORS = (DecryptionFailure.NO_KEY, DecryptionFailure.WRONG_KEY)


def decrypt_readout(
    readout: Readout, key: str | None, formats: CompactFormats | None
) -> Readout:
    """Return `readout` decoded again, if it lacked `key` or `formats`."""
    if not any(
        (key and t.decryption_failure in _KEY_ERRORS)
        or t.payload_error is PayloadError.WAITING_FOR_FULL_FRAME
        for t in readout.all_telegrams
    ):
        return readout
    telegrams = [
        decode_telegram(telegram.frame, key, formats) for telegram in readout.telegrams
    ]
    return replace(
        readout,
        telegrams=telegrams,
        extra={
            ci: decode_telegram(telegram.frame, key, formats)
            for ci, telegram in readout.extra.items()
        },
        complete=readout.complete and not telegrams[-1].more_follows,
    )


def get_encryption_faults(readout: Readout) -> list[str]:
    """Return the reasons why `readout` stays encrypted, except a missing key."""
    return list(
        dict.fromkeys(
            WRONG_KEY
            if telegram.decryption_failure is DecryptionFailure.WRONG_KEY
            else UNSUPPORTED_MODES[telegram.security_mode]
            for telegram in readout.all_telegrams
            if telegram.decryption_failure not in (None, DecryptionFailure.NO_KEY)
        )
    )


def needs_key(meter: MeterState) -> bool:
    """Return whether the user must enter a key for `meter`, also after a restart."""
    faults = set(meter.latest.faults)
    is_supported = WRONG_KEY in faults or faults.isdisjoint(UNSUPPORTED_MODES.values())
    return (
        Interpretation.FAULT_ENCRYPTED in faults
        and is_supported
        and not meter.settings.pending_key
    )


def check_key(readout: Readout | None, key: str) -> bool | None:
    """Return whether `key` decrypts `readout`, or None if it cannot show that."""
    frames = [telegram.frame for telegram in readout.all_telegrams] if readout else []
    encrypted_frames = [
        frame
        for frame in frames
        if decode_telegram(frame).decryption_failure is DecryptionFailure.NO_KEY
    ]
    telegrams = [decode_telegram(frame, key) for frame in encrypted_frames]
    if any(t.decryption_failure is DecryptionFailure.WRONG_KEY for t in telegrams):
        return False
    return any(t.is_decrypted or not t.payload_error for t in telegrams) or None


def set_pending_key(
    settings: MeterSettings, key: str, last_readout: Readout | None
) -> MeterSettings:
    """Return `settings` with the user's `key` pending.

    The old key stays active until `key` decrypts a readout, such as `last_readout`.
    """
    is_effective_now = not settings.encryption_key or check_key(last_readout, key)
    active_key = key if is_effective_now else settings.encryption_key
    return replace(settings, encryption_key=active_key, pending_key=key)


def resolve_pending_key(settings: MeterSettings, readout: Readout) -> MeterSettings:
    """Return `settings` with the pending key active if it decrypts `readout`.

    A wrong key is discarded. If nothing is encrypted, the key stays pending.
    """
    if (
        not settings.pending_key
        or (is_valid := check_key(readout, settings.pending_key)) is None
    ):
        return settings
    active_key = settings.pending_key if is_valid else settings.encryption_key
    return replace(settings, encryption_key=active_key, pending_key=None)
