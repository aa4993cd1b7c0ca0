"""Primary and secondary addresses, and their parsing from user input."""

from dataclasses import dataclass, replace
from functools import lru_cache
import re
from typing import Self

from ..errors import AddressError
from .media import MEDIUM_NAMES
from .text_input import normalize_input

MAX_PRIMARY_ADDRESS = 250
ADDRESS_RESERVED = 251
ADDRESS_SELECTED = 253
ADDRESS_BROADCAST_REPLY = 254
ADDRESS_BROADCAST_NO_REPLY = 255

ANY_DIGIT = "F"
ANY_MANUFACTURER = 0xFFFF
ANY_BYTE = 0xFF

# What nameplates and invoices print before the number, in English, German and French.
_ID_LABEL = re.compile(
    r"(?:(?:SERIAL|SERIEN?|(?:DE )?S[EÉ]RIE|SER|S[/.-]?N|M-?BUS"
    r"|IDENT(?:IFICATION|IFIKATIONS|IFIANT)?|ID|FABR(?:IK(?:ATIONS)?)?"
    r"|METER|DEVICE|Z(?:Ä|AE)HLER|GER(?:Ä|AE)TE|(?:D[EU] )?COMPTEUR"
    r"|NUMBER|NUMMER|NUM[EÉ]RO|NR|NO|N°|#"
    r"|(?:SECONDARY|SEKUNDÄR)[ -]?ADD?RESSE?|ADRESSE SECONDAIRE)[\s.:=-]*)+"
)
_ADDRESS_LABEL = re.compile(
    r"(?:PRIMARY |PRIMÄR)?ADD?R(?:ESSE?)?(?: PRIMAIRE)?[\s.:=]*"
)
# DIN 43863-5: the medium, the manufacturer code, a production block and the ID.
_NAMEPLATE = re.compile(r"[0-9A-F][A-Z]{3}[0-9A-F]{2}([0-9]{8})")
# Not IDs, despite their digits: a range, a fraction, a negative number, an IP address.
_NON_ID_PATTERN = re.compile(r"\d{1,3} ?[.-] ?\d{1,3}|-.*|\d{1,3}(?:\.\d{1,3}){3}")
_DOTTED_ID = re.compile(r"\d\d(?:\.\d\d){3}")


@dataclass(frozen=True, slots=True)
class SecondaryAddress:
    """A meter's ID, manufacturer, version and medium; with wildcards, a mask."""

    id: str = ANY_DIGIT * 8
    """Eight upper-case hex digits, as printed on the meter."""
    manufacturer: int = ANY_MANUFACTURER
    version: int = ANY_BYTE
    medium: int = ANY_BYTE

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Return the address in the first eight bytes of the long header `data`."""
        manufacturer = int.from_bytes(data[4:6], "little")
        return cls(data[3::-1].hex().upper(), manufacturer, data[6], data[7])

    def __bytes__(self) -> bytes:
        return (
            bytes.fromhex(self.id)[::-1]
            + self.manufacturer.to_bytes(2, "little")
            + bytes([self.version, self.medium])
        )

    def __str__(self) -> str:
        """Return the usual 16 digits: the ID, then the other bytes in wire order."""
        return self.id + bytes(self)[4:].hex().upper()

    @property
    def manufacturer_code(self) -> str | None:
        """Return the manufacturer's three letters, or None if the field has none."""
        return _decode_manufacturer_code(self.manufacturer)

    @property
    def has_id(self) -> bool:
        """Return whether the ID is set, and so can identify a meter."""
        return self.id not in ("00000000", "FFFFFFFF")

    def is_same_meter(self, other: SecondaryAddress) -> bool:
        """Return whether `other` is equal except for the version.

        A firmware update changes the version.
        """
        return (
            self.id == other.id
            and self.manufacturer == other.manufacturer
            and self.medium == other.medium
        )

    def matches(self, address: SecondaryAddress) -> bool:
        """Return whether this mask selects the meter at `address`."""
        return (
            all(
                mask_digit in (ANY_DIGIT, digit)
                for mask_digit, digit in zip(self.id, address.id, strict=True)
            )
            and self.manufacturer in (ANY_MANUFACTURER, address.manufacturer)
            and self.version in (ANY_BYTE, address.version)
            and self.medium in (ANY_BYTE, address.medium)
        )

    def replace_digit(self, position: int, digit: int) -> Self:
        """Return a copy with `digit` at `position` of the ID, counted from the left."""
        return replace(
            self, id=f"{self.id[:position]}{digit:X}{self.id[position + 1 :]}"
        )

    @property
    def medium_name(self) -> str:
        """Return the medium's translation key, such as `warm_water`, or ""."""
        return MEDIUM_NAMES.get(self.medium, "")


@lru_cache(maxsize=256)
def _decode_manufacturer_code(manufacturer: int) -> str | None:
    letters = [manufacturer >> shift & 0x1F for shift in (10, 5, 0)]
    if not all(1 <= letter <= 26 for letter in letters):
        return None
    return "".join(chr(letter + 64) for letter in letters)


def parse_address(text: str) -> int | SecondaryAddress:
    """Return the primary or secondary address in `text`, or raise `AddressError`.

    Accept a primary address, an ID, a nameplate's number or a full secondary address.
    """
    normalized = normalize_input(text)
    # "No. 12" may be an ID or an address, so a label allows only its own kind.
    if label := _ID_LABEL.match(normalized):
        address: int | SecondaryAddress | None = _parse_secondary_address(
            normalized[label.end() :]
        )
    elif label := _ADDRESS_LABEL.match(normalized):
        address = _parse_primary_address(normalized[label.end() :])
    else:
        address = _parse_secondary_address(normalized) or _parse_primary_address(
            normalized
        )
    if address is None:
        raise AddressError(f"{text!r} is not an M-Bus address")
    return address


def _parse_primary_address(text: str) -> int | None:
    if match := re.fullmatch(r"0X\s*([0-9A-F]{1,2})|([0-9]{1,3})", text):
        address = int(match[1], 16) if match[1] else int(match[2])
        if address <= MAX_PRIMARY_ADDRESS or address == ADDRESS_BROADCAST_REPLY:
            return address
    return None


def _parse_secondary_address(text: str) -> SecondaryAddress | None:
    if _NON_ID_PATTERN.fullmatch(text) and not _DOTTED_ID.fullmatch(text):
        return None
    # Only the ID counts: a meter that is sold under another name sends its OEM's code.
    if nameplate := _NAMEPLATE.fullmatch(re.sub(r"[\s.:-]", "", text)):
        return SecondaryAddress(nameplate[1])
    digits = re.sub(r"\b0X|[\s.:-]", "", text)
    if re.fullmatch(r"[0-9A-F]{16}", digits):
        return SecondaryAddress.from_bytes(
            bytes.fromhex(digits[:8])[::-1] + bytes.fromhex(digits[8:])
        )
    # Labels often leave out an ID's leading zeros.
    if re.fullmatch(r"[0-9A-F]{4,8}", digits):
        return SecondaryAddress(digits.zfill(8))
    return None
