"""Parsing of hex bytes and keys from typed or pasted text."""

import re
import unicodedata

from ..errors import HexError

# AES-128, and PRIOS.
_KEY_SIZES = (16, 8)
# A frame's 261 bytes take 1,566 characters if each is written as "0x68, ".
MAX_INPUT_LENGTH = 10_000
_SEPARATORS = re.compile(r"""[\s,;:._'"`‘’“”„«»()\[\]{}-]+""")  # noqa: RUF001
_HEX_BYTES = re.compile(r"(?:(?:0X|\\X|\$)?[0-9A-F]{2}H?)+|(?:0X|\$)[0-9A-F]|[0-9A-F]H")
_HEX_AFFIXES = re.compile(r"0X|\\X|\$|H")
_KEY_LABEL = re.compile(r"^[^:=]{0,30}(?:KEY|SCHLÜSSEL|CLÉ|CLEF|AES)[^:=]{0,12}[:=]")


def normalize_input(text: str) -> str:
    """Return `text` in upper case, without a PDF's dashes and hidden characters.

    Any dash becomes "-". Text longer than `MAX_INPUT_LENGTH` becomes "?".
    """
    if len(text) > MAX_INPUT_LENGTH:
        # Normalizing 4 MB would take a second. Every parser rejects "?" at once.
        return "?"
    return "".join(
        "-" if category == "Pd" else character
        for character in unicodedata.normalize("NFKC", text).upper()
        if (category := unicodedata.category(character)) != "Cf"
    ).strip()


def parse_hex(text: str) -> bytes:
    """Return the bytes in the hex `text`, or raise `HexError`.

    A single digit needs an affix such as 0x, since it may be half of a byte.
    """
    tokens = [token for token in _SEPARATORS.split(normalize_input(text)) if token]
    if not all(map(_HEX_BYTES.fullmatch, tokens)):
        raise HexError("not hex in whole bytes")
    return bytes.fromhex(
        "".join(_HEX_AFFIXES.sub("", token).zfill(2) for token in tokens)
    )


def parse_key(text: str) -> str:
    """Return the 32 or 16 hex digits of the key in `text`, or raise `HexError`.

    Separators may split a byte, since the size check detects a missing digit.
    """
    text = _KEY_LABEL.sub("", normalize_input(text))
    try:
        key = parse_hex(text)
    except HexError:
        key = parse_hex(_SEPARATORS.sub("", text))
    if len(key) not in _KEY_SIZES:
        raise HexError("a key has 16 bytes, or 8 for PRIOS")
    return key.hex().upper()
