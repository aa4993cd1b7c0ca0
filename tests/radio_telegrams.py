"""The real radio telegrams of radio.jsonl, as a receiver would deliver them."""

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC

from tests.telegrams import load_real_readouts

TEST_KEY = "5F1E2D3C4B5A69788796A5B4C3D2E1F0"
STANDARD_KINDS = ("standard", "ell", "compact")
_CIPHER = algorithms.AES128(bytes.fromhex(TEST_KEY))


def load_radio_rows():
    """Return the rows with `frames` in bytes, and the opened ones encrypted again."""
    rows = load_real_readouts("radio")
    for row in rows:
        row["frames"] = [bytes.fromhex(frame) for frame in row["frames"]]
        if row["state"] == "opened" and row["security"] in ("ell", 5, 7):
            row["frames"] = [encrypt_frame(frame) for frame in row["frames"]]
            row["key"] = TEST_KEY
    return rows


def load_radio_row(name):
    (row,) = (row for row in load_radio_rows() if row["name"] == name)
    return row


def compute_cmac(cipher, data):
    cmac = CMAC(cipher)
    cmac.update(data)
    return cmac.finalize()


def encrypt_frame(frame):
    """Return the plaintext `frame` encrypted with `TEST_KEY` as its headers declare."""
    if frame[10] == 0x8D:
        vector = frame[2:10] + bytes([frame[11] & 0xED]) + frame[13:17] + bytes(3)
        encryptor = Cipher(_CIPHER, modes.CTR(vector)).encryptor()
        return frame[:17] + encryptor.update(frame[17:])
    layer = 13 if frame[10] == 0x8C else 10
    ci = layer + 2 + frame[layer + 1] if frame[layer] == 0x90 else layer
    if frame[ci] == 0x72:
        address = (
            frame[ci + 5 : ci + 7] + frame[ci + 1 : ci + 5] + frame[ci + 7 : ci + 9]
        )
        start = ci + 13
    else:
        address, start = frame[2:10], ci + 5
    access_number, _, size, mode = frame[start - 4 : start]
    if mode & 0x1F == 5:
        vector = address + bytes([access_number]) * 8
        return encrypt_blocks(frame, start, size >> 4, _CIPHER, vector)
    # The AFL: CI, length, fragmentation control (2), message control, counter, MAC.
    control, counter = frame[layer + 4 : layer + 5], frame[layer + 5 : layer + 9]
    message_key, mac_key = (
        algorithms.AES128(
            compute_cmac(_CIPHER, prefix + counter + address[2:6] + b"\x07" * 7)
        )
        for prefix in (b"\0", b"\1")
    )
    message = encrypt_blocks(frame, start + 1, size >> 4, message_key, bytes(16))[ci:]
    mac = compute_cmac(mac_key, control + counter + message)
    return frame[: layer + 9] + mac[: ci - layer - 9] + message


def encrypt_blocks(frame, start, block_count, cipher, vector):
    end = start + 16 * min(block_count, (len(frame) - start) // 16)
    encryptor = Cipher(cipher, modes.CBC(vector)).encryptor()
    return frame[:start] + encryptor.update(frame[start:end]) + frame[end:]
