"""Maps a sensor whose stored entry names no record to its record.

Store version 1 kept only each sensor's key, and a lost store leaves only the key too.
Such a sensor is mapped once, at the first readout that has its record. To find it, this
module computes the keys that the first release generated: by the standard, except for
the rules below. Never change these rules.
"""

from collections.abc import Sequence
from dataclasses import replace

from ...mbuslib import ProfileRegistry, Quantity, RecordMeaning, Telegram

type Meanings = Sequence[RecordMeaning | None]

_MEDIUM_ELECTRICITY = 0x02
_THERMAL_MEDIA = (0x04, 0x0A, 0x0B, 0x0C, 0x0D)
_KAMSTRUP_QUANTITIES = (
    Quantity.COOLING_ENERGY,
    Quantity.FLOW_TEMPERATURE_VOLUME,
    Quantity.RETURN_TEMPERATURE_VOLUME,
)
_EASTRON_DIRECTIONS = ("absolute", "import", "export")
_STANDARD_DIRECTIONS: dict[str | None, str] = {
    "import": "forward",
    "export": "backward",
}


def compute_former_keys(
    profiles: ProfileRegistry, telegrams: Sequence[Telegram]
) -> dict[str, str]:
    """Return the first release's key for each record in `telegrams`, by record."""
    return profiles.build_revised_keys(telegrams, _get_former_meanings)


def _get_former_meanings(
    manufacturer_code: str | None,
    medium: int,
    version: int,
    standard: Meanings,
    current: Meanings,
) -> list[RecordMeaning | None]:
    """Return each record's former meaning, from its `standard` and `current` one."""
    if manufacturer_code == "PAD" and medium == _MEDIUM_ELECTRICITY:
        return _get_former_eastron_meanings(standard, current)
    return [
        standard_meaning
        and current_meaning
        and _get_former_meaning(
            manufacturer_code, medium, version, standard_meaning, current_meaning
        )
        for standard_meaning, current_meaning in zip(standard, current, strict=True)
    ]


def _get_former_meaning(
    manufacturer_code: str | None,
    medium: int,
    version: int,
    standard: RecordMeaning,
    current: RecordMeaning,
) -> RecordMeaning:
    if manufacturer_code == "KAM" and medium in _THERMAL_MEDIA:
        # The first release left the cooling energy with the code 02 unexplained.
        was_known = (
            current.quantity in _KAMSTRUP_QUANTITIES and standard.codes != b"\x02"
        )
        return current if was_known else standard
    if medium != _MEDIUM_ELECTRICITY:
        return standard
    if manufacturer_code == "SEC":
        # The first release read VIFE 3C as import, and subunits as unexplained.
        if standard.quantity is Quantity.ENERGY and standard.codes != b"\x09":
            current = replace(current, direction="import")
        is_unknown = current.subunit and standard.quantity in (
            Quantity.ENERGY,
            Quantity.POWER,
        )
        return current.as_unexplained() if is_unknown else current
    if (manufacturer_code, version) == ("EMU", 0x10):
        return replace(current, direction=standard.direction)
    is_power_factor = current.quantity is Quantity.POWER_FACTOR and not standard.subunit
    return current if manufacturer_code == "GAV" and is_power_factor else standard


def _get_former_eastron_meanings(
    standard: Meanings, current: Meanings
) -> list[RecordMeaning | None]:
    """Return the former meanings, in which six energies were identified by order."""
    energies = [m for m in standard if m and m.quantity is Quantity.ENERGY]
    meanings: list[RecordMeaning | None] = []
    energy_index = 0
    for standard_meaning, meaning in zip(standard, current, strict=True):
        if standard_meaning and standard_meaning.quantity is Quantity.DIMENSIONLESS:
            meaning = standard_meaning.as_unexplained()
        elif (
            standard_meaning
            and standard_meaning.quantity is Quantity.ENERGY
            and len(energies) == 6
        ):
            meaning = replace(
                standard_meaning, direction=_EASTRON_DIRECTIONS[energy_index % 3]
            )
            meaning = meaning.as_partial() if energy_index >= 3 else meaning
            energy_index += 1
        elif meaning and meaning.direction in _STANDARD_DIRECTIONS:
            meaning = replace(
                meaning, direction=_STANDARD_DIRECTIONS[meaning.direction]
            )
        meanings.append(meaning)
    return meanings
