"""Hex and keys as people type them."""

import pytest

from custom_components.mbus.mbuslib.errors import HexError
from custom_components.mbus.mbuslib.protocol.text_input import parse_hex, parse_key

KEY = "000102030405060708090A0B0C0D0E0F"
KEY_BYTES = bytes.fromhex(KEY)


@pytest.mark.parametrize(
    "text",
    [
        *("046d1e", " 04 6D\n1E ", "04:6d:1e", "04-6D-1E", "0x046D1E", "04h 6Dh 1Eh"),
        *("[0x4, 0x6d, 0x1e]", r"\x04\x6d\x1e", "$04 $6D $1E", "04\u00a06D\u200b1E"),
    ],
)
def test_parse_hex_accepts_valid_input(text):
    assert parse_hex(text) == b"\x04\x6d\x1e"


@pytest.mark.parametrize("text", ["46D", "4 6D", "0 46D", "O4", "0x", "04 6D 1G"])
def test_parse_hex_rejects_invalid_input(text):
    with pytest.raises(HexError):
        parse_hex(text)


@pytest.mark.parametrize(
    "text",
    [
        *(
            KEY.lower(),
            KEY_BYTES.hex(" "),
            KEY_BYTES.hex("-", 4),
            KEY_BYTES.hex(":"),
            f"0x{KEY}",
        ),
        *(" ".join(KEY), f"{KEY[:5]} {KEY[5:]}\r\n", f'"{KEY}"', f"AES key: {KEY}"),
        *(f"Schlüssel = {KEY}", ", ".join(map(hex, KEY_BYTES)), KEY_BYTES.hex("\t", 2)),
    ],
)
def test_parse_key_accepts_valid_input(text):
    assert parse_key(text) == KEY


@pytest.mark.parametrize("text", ["", KEY[1:], KEY[2:], KEY + "00", "O" + KEY[1:]])
def test_parse_key_rejects_invalid_input(text):
    with pytest.raises(HexError) as exception_info:
        parse_key(text)
    assert KEY[4:12] not in repr(exception_info.value)
