"""The master's requests, and the commands that select which data a meter sends."""

from dataclasses import dataclass, replace
from datetime import date
import re
from typing import NamedTuple, NewType

from .address import ADDRESS_SELECTED, ANY_BYTE, SecondaryAddress
from .frames import LongFrame, ShortFrame

FCB = 0x20
SND_NKE = 0x40
SND_UD = 0x53
REQ_UD2 = 0x5B

CI_APPLICATION_RESET = 0x50
CI_DATA = 0x51
CI_SELECT = 0x52
CI_BAUD_RATES = {
    300: 0xB8,
    600: 0xB9,
    1200: 0xBA,
    2400: 0xBB,
    4800: 0xBC,
    9600: 0xBD,
    19200: 0xBE,
    38400: 0xBF,
}
BAUD_RATES = tuple(CI_BAUD_RATES)
DEFAULT_BAUD_RATE = 2400

Selection = NewType("Selection", str)
"""A CI field and its data in hex, such as `51 01 FF 08 03`, or else `SND_NKE`."""

DATE_PLACEHOLDER = "date"
"""In a selection, this token stands for the two bytes of today's date."""
SND_NKE_SELECTION = Selection("SND_NKE")


@dataclass(frozen=True, slots=True)
class Command:
    """An SND_UD that has no address yet."""

    control: int
    ci: int
    data: bytes = b""

    def to_frame(self, address: int) -> LongFrame:
        """Return this command as a frame to `address`."""
        return LongFrame(self.control, address, self.ci, self.data)

    @property
    def has_fcb(self) -> bool:
        """Return whether the frame count bit is set in `control`."""
        return bool(self.control & FCB)

    def clear_fcb(self) -> Command:
        """Return a copy without the frame count bit."""
        return replace(self, control=self.control & ~FCB)


def build_snd_nke(address: int) -> ShortFrame:
    """Return an SND_NKE to `address`: restart its telegrams, or deselect it."""
    return ShortFrame(SND_NKE, address)


def build_req_ud2(address: int, *, fcb: bool) -> ShortFrame:
    """Return a REQ_UD2 to `address`.

    A toggled `fcb` requests the next telegram, and an unchanged one a repetition.
    """
    return ShortFrame(REQ_UD2 | FCB if fcb else REQ_UD2, address)


def build_select_frame(mask: SecondaryAddress, control: int = SND_UD) -> LongFrame:
    """Return the frame that makes the meters matching `mask` respond at 253."""
    return LongFrame(control, ADDRESS_SELECTED, CI_SELECT, bytes(mask))


def build_select_variants(address: SecondaryAddress) -> list[LongFrame]:
    """Return the frames that can select `address`, the most likely first.

    Some meters accept only C = 73, or only their ID with wildcards for the rest. A
    firmware update changes the version.
    """
    id_only, any_version = (
        SecondaryAddress(address.id),
        replace(address, version=ANY_BYTE),
    )
    return [
        build_select_frame(address),
        build_select_frame(address, SND_UD | FCB),
        build_select_frame(any_version),
        build_select_frame(id_only),
        build_select_frame(id_only, SND_UD | FCB),
    ]


class StoredValuesRequest(NamedTuple):
    """The selection of stored values, and the one that restores current values."""

    command: Selection
    back: Selection


def build_selection_command(selection: Selection, control: int, today: date) -> Command:
    """Return the SND_UD for `selection`, with `today` for its date placeholder."""
    year = today.year % 100
    type_g = bytes([(year & 7) << 5 | today.day, year >> 3 << 4 | today.month])
    ci, *data = bytes.fromhex(selection.replace(DATE_PLACEHOLDER, type_g.hex()))
    return Command(control, ci, bytes(data))


def is_selection(text: str) -> bool:
    """Return whether `text` has the syntax of a `Selection`."""
    byte = "[0-9A-F]{2}"
    return bool(
        re.fullmatch(f"{SND_NKE_SELECTION}|{byte}( {byte}| {DATE_PLACEHOLDER})*", text)
    )


@dataclass(frozen=True, slots=True)
class RestoreCommand:
    """The command that makes a meter send its current values again."""

    command: Command | None
    """None if an SND_NKE restores them."""
