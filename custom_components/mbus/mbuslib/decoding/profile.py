"""The standard profile, which each manufacturer's profile refines.

Also detect commands that write to a meter, since users paste profiles from forums. A
command that is known to write is rejected, and one that is known to select is sent. Any
other requires an administrator's confirmation.
"""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
import re
from typing import ClassVar, Self

from ..protocol.commands import (
    CI_BAUD_RATES,
    CI_DATA,
    SND_UD,
    Selection,
    build_selection_command,
)
from ..protocol.datatypes import read_integer
from ..protocol.layout import find_layout
from ..protocol.media import (
    MEDIUM_ELECTRICITY,
    MEDIUM_HEAT_AND_COOLING,
    MEDIUM_NAMES,
    OTHER_MEDIUM_NAME,
)
from ..protocol.quantity import Quantity
from ..protocol.records import Record, RecordHeader
from ..protocol.telegram import Telegram
from ..protocol.vif import Vif
from .faults import STATUS_BITS, FaultBits
from .manufacturers import MANUFACTURERS
from .meaning import RecordMeaning, read_signal_strength
from .reading import MeasurandRole, MeterModel

_ELECTRIC_DIRECTIONS: dict[str | None, str] = {
    "forward": "import",
    "backward": "export",
}
_TEXT_UNITS = {"%RH": Vif(Quantity.HUMIDITY, "%")}

_WRITE_PATTERNS = (
    "(50|53( ..){12}) 0[12]",  # Erases a partial counter of a Saia-Burgess meter.
    "51 01 FF (13|93).*",  # Switches the tariff of an ABB meter.
    "5[26].*",  # Selects another meter.
    "(55|6[CD]).*",  # Sends data in the other byte order, or sets the clock.
)
_PLACEHOLDER_DATE = date(2001, 1, 1)


@dataclass(frozen=True)
class Profile:
    """The rules for decoding one kind of meter.

    What the methods return is cached by the profile's fields and the records'
    headers. So a value that decides the meaning, such as a type code, is a field.
    """

    manufacturer_code: str | None
    """The three-letter code."""
    medium: int

    supported_meters: ClassVar[Container[tuple[str | None, int]]] = ()
    """The pairs of manufacturer code and medium that `recognize` accepts by default."""
    status_bits: ClassVar[FaultBits] = STATUS_BITS

    @classmethod
    def recognize(
        cls, manufacturer_code: str | None, medium: int, telegrams: Sequence[Telegram]
    ) -> Self | None:
        """Return the profile for the meter that sent `telegrams`, or None.

        Keys may depend only on the first telegram.
        """
        return (
            cls(manufacturer_code, medium)
            if (manufacturer_code, medium) in cls.supported_meters
            else None
        )

    def get_model(self) -> MeterModel:
        """Return the meter's name and capabilities."""
        return MeterModel(
            manufacturer=MANUFACTURERS.get(
                self.manufacturer_code or "", self.manufacturer_code
            ),
            name=None,
            medium=MEDIUM_NAMES.get(self.medium, OTHER_MEDIUM_NAME),
            takes_ratios=self.medium == MEDIUM_ELECTRICITY,
        )

    def is_ready(self) -> bool:
        """Return whether the meter's records are valid yet."""
        return True

    def get_meanings(
        self, headers: Sequence[RecordHeader]
    ) -> list[RecordMeaning | None]:
        """Return the meaning of each of `headers`. Override this if order matters."""
        return [
            self.refine_meaning(self._get_standard_meaning(header))
            for header in headers
        ]

    def refine_meaning(self, meaning: RecordMeaning) -> RecordMeaning | None:
        """Return the standard `meaning` corrected, or None to drop the record."""
        return meaning

    def get_notices(self) -> Container[str]:
        """Return the faults that working meters report too, and that raise no alarm."""
        return ()

    def get_sums(self) -> dict[str, tuple[str, ...]]:
        """Return the totals to compute: each one's key, and the keys of its tariffs."""
        return {}

    def get_max_power(self) -> Decimal | None:
        """Return the highest power that the meter can count in kW, if known."""
        return None

    def get_energy_ratio(self) -> Decimal | None:
        """Return the ratio in the energy of a meter whose measurements are secondary.

        It is 1 if no ratio is set in the meter, and None if this is no such meter or
        the readout does not tell.
        """
        return None

    def get_rollover_limits(self) -> tuple[Decimal, ...]:
        """Return the kWh at which counters roll over before their field is full."""
        return ()

    def decode_error_flags(self, flags: int) -> list[str]:
        """Return the translation keys of the faults in the error `flags`."""
        return ["error_flags"] if flags else []

    def _get_standard_meaning(self, header: RecordHeader) -> RecordMeaning:
        meaning = RecordMeaning.from_header(header)
        if meaning.text in _TEXT_UNITS and not (
            meaning.modifiers or meaning.role is MeasurandRole.UNEXPLAINED
        ):
            return replace(meaning.apply_vif(_TEXT_UNITS[meaning.text]), text="")
        if meaning.unit == "dBm" and meaning.read is read_integer:
            return replace(meaning, read=read_signal_strength)
        if self.medium == MEDIUM_ELECTRICITY:
            direction = _ELECTRIC_DIRECTIONS.get(meaning.direction, meaning.direction)
            return replace(meaning, direction=direction)
        if self.medium == MEDIUM_HEAT_AND_COOLING:
            return convert_backward_to_cooling(meaning)
        return meaning


def convert_backward_to_cooling(meaning: RecordMeaning) -> RecordMeaning:
    """Return `meaning` as cooling energy if it is backward energy.

    A combined heat and cooling meter counts cooling that way.
    """
    if meaning.quantity is Quantity.ENERGY and meaning.direction == "backward":
        return replace(meaning, quantity=Quantity.COOLING_ENERGY, direction=None)
    return meaning


def collect_records(telegrams: Iterable[Telegram]) -> list[Record]:
    """Return all records of `telegrams`, in order."""
    return [record for telegram in telegrams for record in telegram.records]


def is_write_command(selection: Selection) -> bool:
    """Return whether `selection` is known to write to the meter.

    For example, it sets the baud rate, or a standard value such as the address or
    clock.
    """
    command = build_selection_command(selection, SND_UD, _PLACEHOLDER_DATE)
    records = find_layout(command.data, 0).fields if command.ci == CI_DATA else ()
    return (
        command.ci in CI_BAUD_RATES.values()
        or any(
            start < end and header.info.manufacturer_codes is None
            for header, start, end in records
        )
        or any(re.fullmatch(pattern, selection) for pattern in _WRITE_PATTERNS)
    )
