"""Builders of radio frames with manufacturers' own payloads, of meter 12345678."""

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

AES_KEY = "00112233445566778899AABBCCDDEEFF"
# An arbitrary key of these tests.
PRIOS_KEY = "0123456789ABCDEF"
METER_ID = "78563412"


def build_radio_frame(content):
    """Return the frame with the hex `content` after its C field."""
    data = bytes.fromhex("44" + content)
    return bytes([len(data)]) + data


def encrypt_mode_5(plaintext, address, access_number):
    vector = bytes.fromhex(address) + bytes([access_number]) * 8
    cipher = Cipher(algorithms.AES(bytes.fromhex(AES_KEY)), modes.CBC(vector))
    return cipher.encryptor().update(plaintext)


def build_techem_frame(model, due_value, value, year=2025, size=2, tail=""):
    """Return a frame of `model`, its version and medium, due on 31 December `year`."""
    due_date = ((year - 2000) << 9 | 12 << 5 | 31).to_bytes(2, "little")
    values = due_value.to_bytes(4, "little") + value.to_bytes(size, "little")
    return build_radio_frame(
        f"6850 {METER_ID} {model} A2 06 {due_date.hex()} {values.hex()} {tail}"
    )


def build_qundis_frame(*, is_encrypted=False):
    """Return 5.678 m³, 5.432 on 2026-02-28, and 5.004 on the due date 2025-12-31.

    The differences for February, January and December are 200, 230 and 100 l.
    """
    address = f"9344 {METER_ID} 1907"
    block = bytes.fromhex(
        "8100 07 C1 13 FFFF 78560000 3F3C 04500000 5C32 32540000"
        f"{'0080' * 9} 0A00 1700 1400 2F"
    )
    if is_encrypted:
        block = encrypt_mode_5(block, address, 0x2A)
    mode = "35" if is_encrypted else "00"
    return build_radio_frame(f"{address} 78 0DFF5F35 0082 2A 00 {mode} {block.hex()}")


def build_apator_162_frame(tags="43 1010 10 39300000"):
    """Return an encrypted frame with the hex `tags`, by default 12.345 m³."""
    address = f"0106 {METER_ID} 0507"
    plaintext = bytes.fromhex(f"2F2F 0F 0A734393 000000 {tags}").ljust(32, b"\xff")
    ciphertext = encrypt_mode_5(plaintext, address, 0x2A)
    return build_radio_frame(f"{address} 7A 2A 00 2085 {ciphertext.hex()}")


def build_apator_08_frame(count=4500, model="0303"):
    payload = count.to_bytes(4, "little").hex()
    return build_radio_frame(f"1486 {METER_ID} {model} A0 {payload} 0000")


def build_diehl_frame(header, plaintext):
    """Return a frame with the hex `header` from its CI on; encrypt `plaintext`."""
    frame = build_radio_frame(f"A511 7807 {METER_ID} {header} {plaintext}")
    seed_words = bytes.fromhex(PRIOS_KEY) + frame[2:14]
    seed = 0
    for offset in range(0, len(seed_words), 4):
        seed ^= int.from_bytes(seed_words[offset : offset + 4])
    # The register's output as a sequence, in which its bit n is element -1 - n.
    bits = [int(bit) for bit in f"{seed:032b}"]
    size = len(frame) - 15
    for _ in range(8 * size):
        bits.append(bits[-2] ^ bits[-3] ^ bits[-12] ^ bits[-32])
    stream = int("".join(map(str, bits[32:])), 2)
    return frame[:15] + (int.from_bytes(frame[15:]) ^ stream).to_bytes(size)


def build_prios_frame(alarms="1400", vif="13"):
    """Return 12,345 steps, 12,000 on 2026-03-01, and ten years of battery."""
    return build_diehl_frame(f"A2 11 {alarms} {vif}", "4B 39300000 E02E0000 4133")


def build_bfw_frame():
    """Return a frame whose payload would parse as a volume of 30,000 m³."""
    return build_radio_frame(f"D708 {METER_ID} 0208 7A 2A 00 0000 2F2F 011F03")
