"""Encrypts telegrams as a meter does. It shares no code with the decryption."""

from dataclasses import replace

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC

from custom_components.mbus.mbuslib.protocol.frames import LongFrame


def encrypt_frame(frame: LongFrame, key: str, mode: int, counter: int = 1) -> LongFrame:
    """Return `frame` (CI 72) with all records encrypted with `key` in `mode` 5 or 7.

    `key` is hex text. `counter` is the message counter of mode 7.
    """
    key_bytes, header = bytes.fromhex(key), frame.data[:10]
    records = b"\x2f\x2f" + frame.data[12:]
    records += b"\x2f" * (-len(records) % 16)
    header += bytes([len(records), mode])
    if mode == 5:
        iv = header[4:6] + header[:4] + header[6:8] + header[8:9] * 8
        return replace(frame, data=header + _encrypt(key_bytes, iv, records))
    counter_bytes = counter.to_bytes(4, "little")
    encryption_key, mac_key = (
        _compute_cmac(
            key_bytes,
            bytes([derivation_constant]) + counter_bytes + header[:4] + b"\x07" * 7,
        )
        for derivation_constant in (0, 1)
    )
    inner = b"\x72" + header + b"\x10" + _encrypt(encryption_key, bytes(16), records)
    mac = _compute_cmac(mac_key, b"\x25" + counter_bytes + inner)[:8]
    return replace(
        frame, ci=0x90, data=b"\x0f\x00\x2c\x25" + counter_bytes + mac + inner
    )


def _encrypt(key: bytes, iv: bytes, data: bytes) -> bytes:
    return Cipher(algorithms.AES(key), modes.CBC(iv)).encryptor().update(data)


def _compute_cmac(key: bytes, data: bytes) -> bytes:
    cmac = CMAC(algorithms.AES(key))
    cmac.update(data)
    return cmac.finalize()
