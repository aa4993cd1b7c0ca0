"""ABB: the Delta-Meter, also sold as the Berg DZ+, and the A and B series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import ClassVar, Self

from ..decoding.faults import FaultBits
from ..decoding.meaning import RecordMeaning, read_tariff_or_quadrant
from ..decoding.profile import Profile, collect_records
from ..decoding.reading import MeterModel
from ..protocol.commands import (
    CI_DATA,
    FCB,
    SND_NKE_SELECTION,
    SND_UD,
    Command,
    Selection,
    StoredValuesRequest,
)
from ..protocol.datatypes import INTEGER_CODINGS, FieldParser, read_bits
from ..protocol.media import MEDIUM_ELECTRICITY
from ..protocol.quantity import Quantity
from ..protocol.records import Record
from ..protocol.telegram import Telegram
from ..protocol.vif import (
    PHASES,
    VIFE_MANUFACTURER,
    Validity,
    Vif,
    VifTable,
    build_decade_vifs,
)

# The VIFEs after FF that all these models share.
_TARIFF = 0x13
_CODES: VifTable = {
    _TARIFF: Vif(Quantity.ACTIVE_TARIFF),
    0x17: Vif(Quantity.QUADRANT),
    0x18: Vif(Quantity.POWER_FAILURES),
    **build_decade_vifs((0x40, 0x47), Quantity.VOLTAGE_ANGLE, "°", -3),
    **build_decade_vifs((0x48, 0x4F), Quantity.CURRENT_ANGLE, "°", -3),
    **build_decade_vifs((0x50, 0x57), Quantity.PHASE_ANGLE, "°", -3),
    **build_decade_vifs((0x58, 0x5F), Quantity.FREQUENCY, "Hz", -3),
    **build_decade_vifs((0x60, 0x67), Quantity.POWER_FACTOR, None, -3),
}

_RESETTABLE = 0x72
_STATUS = {0x00: Validity.VALID, 0x15: Validity.NOT_AVAILABLE, 0x18: Validity.FAULTY}


def _split_status(codes: bytes) -> tuple[bytes, Validity | None]:
    """Return `codes` without a trailing status VIFE, and that status or None."""
    if len(codes) > 1 and codes[-1] in _STATUS:
        return codes[:-1], _STATUS[codes[-1]]
    return codes, None


def _apply_manufacturer_codes(meaning: RecordMeaning, table: VifTable) -> RecordMeaning:
    """Return `meaning` with its status applied, and its codes if all are known.

    `table` maps the first code of a manufacturer-specific record to its VIF.
    """
    if meaning.codes is None:
        return meaning
    codes, validity = _split_status(meaning.codes)
    if validity and meaning.validity is Validity.VALID:
        meaning = replace(meaning, validity=validity)
    unexplained = replace(meaning, codes=codes)
    meaning = replace(meaning, codes=None)

    remaining_codes = [code for code in codes if code != VIFE_MANUFACTURER]
    if not remaining_codes:
        return unexplained
    if meaning.quantity is Quantity.MANUFACTURER_SPECIFIC:
        if (vif := table.get(remaining_codes.pop(0))) is None:
            return unexplained
        meaning = replace(
            meaning.apply_vif(vif), read=_select_field_parser(meaning, vif)
        )
    for code in remaining_codes:
        if code == _RESETTABLE:
            meaning = meaning.as_partial()
        elif code == 0 or code in PHASES:
            meaning = replace(meaning, phase=PHASES.get(code))
        else:
            return unexplained
    return meaning


def _select_field_parser(meaning: RecordMeaning, vif: Vif) -> FieldParser:
    if vif.quantity in (Quantity.ACTIVE_TARIFF, Quantity.QUADRANT):
        return read_tariff_or_quadrant
    is_signed = vif.unit == "°" or vif.quantity is Quantity.POWER_FACTOR
    return (
        read_bits
        if meaning.coding in INTEGER_CODINGS and not is_signed
        else meaning.read
    )


_DELTA_VERSION = 0x02
_RATIO = 0x12
_DELTA_CODES = {**_CODES, _RATIO: Vif(Quantity.TRANSFORMER_RATIO)}
_UNUSED = (Quantity.DIGITAL_INPUT, Quantity.DIGITAL_OUTPUT, Quantity.CUMULATION_COUNTER)

# Bits 4-7 of the error flags give the meter's type, and are no faults.
_THREE_WIRE, _TWO_WIRE, _ACTIVE, _REACTIVE = 0x10, 0x20, 0x40, 0x80
_TYPE_BITS = 0xF0
_WIRES = {0: "4-wire", _THREE_WIRE: "3-wire", _TWO_WIRE: "2-wire"}

_PHASES = ("l1", "l2", "l3")
_LIMITS = ("voltage_high", "voltage_low", "current_high", "current_low")
# From bit 8 on, which the display shows as Err 100.
_INSTALLATION_FAULTS = (
    *(f"voltage_missing_{phase}" for phase in _PHASES),
    *(f"{fault}_{phase}" for phase in _PHASES for fault in _LIMITS),
    "frequency_high",
    "frequency_low",
    *(f"{line}_angle_{phase}" for phase in _PHASES for line in ("voltage", "current")),
    *(f"negative_power_{phase}" for phase in _PHASES),
    "negative_power",
    "self_test_not_run",
    "internal_error",
    "internal_error",
)
FAULT_BITS = {0: "memory_error", **dict(enumerate(_INSTALLATION_FAULTS, 8))}

# Three phases at 500 V + 15 %: 65 A direct, or 6 A behind the transformers.
_DIRECT_KW = 65
_SECONDARY_KW = 6


@dataclass(frozen=True)
class DeltaMeter(Profile):
    """Every variant sends every record, and marks those that it does not have."""

    is_documented: bool
    """False for related models with this layout but other firmware and flags."""
    type_bits: int
    has_tariffs: bool
    ratio: int
    """1 if the meter has no ratio setting, and 0 if the telegram does not have it."""

    status_bits: ClassVar[FaultBits] = {
        (0x01, 0x01): "busy",
        (0x02, 0x02): "internal_error",
        (0x04, 0x04): "power_low",
        (0x08, 0x08): "permanent_error",
        (0x10, 0x10): "temporary_error",
        (0x20, 0x20): "installation_error",
    }

    @classmethod
    def recognize(
        cls, manufacturer_code: str | None, medium: int, telegrams: Sequence[Telegram]
    ) -> Self | None:
        """Return the profile if `telegrams` come from a Delta-Meter, or else None.

        The ratio record decides, since some A-series meters have the same version.
        """
        first = telegrams[0]
        if (
            manufacturer_code != "ABB"
            or medium != MEDIUM_ELECTRICITY
            or _has_series_records(first)
        ):
            return None
        is_documented = bool(
            first.secondary and first.secondary.version == _DELTA_VERSION
        )
        ratio, ratio_status = _find_manufacturer_record(first, _RATIO)
        if ratio is None:
            # Telegram 2 or 3 comes first if the meter missed its SND_NKE.
            quantities = {header.info.quantity for header in first.headers}
            if not is_documented or not quantities or Quantity.ENERGY in quantities:
                return None
        elif ratio_status is None:
            is_documented = False
        tariff, tariff_status = _find_manufacturer_record(first, _TARIFF)
        flags = [
            record
            for record in first.records
            if record.header.info.quantity is Quantity.ERROR_FLAGS
        ]
        return cls(
            manufacturer_code,
            medium,
            is_documented,
            type_bits=_read_integer_value(flags[0]) & _TYPE_BITS if flags else 0,
            has_tariffs=tariff is not None
            and tariff_status is not Validity.NOT_AVAILABLE,
            ratio=_read_ratio(ratio, ratio_status),
        )

    def get_model(self) -> MeterModel:
        """Return the model, with the variant's name from its type bits."""
        if not self.is_documented:
            return super().get_model()
        tariffs = range(1, 5) if self.has_tariffs else ()
        return replace(
            super().get_model(),
            name=self._build_model_name(),
            baud_rates=(300, 600, 1200, 2400, 4800, 9600),
            tariff_commands={
                tariff: Command(
                    SND_UD | FCB, CI_DATA, bytes([1, 0xFF, _TARIFF, tariff])
                )
                for tariff in tariffs
            },
        )

    def refine_meaning(self, meaning: RecordMeaning) -> RecordMeaning | None:
        """Return `meaning` with its subunit decoded, or None if it is unused.

        The manual states which records are not used.
        """
        meaning = _apply_manufacturer_codes(meaning, _DELTA_CODES)
        if meaning.subunit == 2:
            meaning = meaning.as_reactive()
        elif meaning.subunit == 3:
            meaning = meaning.as_apparent()
        is_unused = meaning.quantity in _UNUSED or (
            meaning.quantity is Quantity.REACTIVE_ENERGY and meaning.tariff
        )
        return None if is_unused and self.is_documented else meaning

    def get_max_power(self) -> Decimal | None:
        """Return the maximum power in kW, or None for an undocumented model.

        With a ratio set in the meter, its energy is a primary value.
        """
        if not self.is_documented:
            return None
        return Decimal(max(_DIRECT_KW, _SECONDARY_KW * self.ratio))

    def get_energy_ratio(self) -> Decimal | None:
        """Return the ratio that is applied to the energy, or None if unknown.

        Voltage, current and power are secondary values, whatever the ratio.
        """
        return Decimal(self.ratio) if self.ratio else None

    def decode_error_flags(self, flags: int) -> list[str]:
        """Return the fault for each set bit of the 64 `flags`, except the type bits."""
        flags &= ~_TYPE_BITS
        if not self.is_documented:
            return super().decode_error_flags(flags)
        bits = (bit for bit in range(flags.bit_length()) if flags >> bit & 1)
        return [FAULT_BITS.get(bit, "error_flags") for bit in bits]

    def _build_model_name(self) -> str:
        wires = _WIRES.get(self.type_bits & (_THREE_WIRE | _TWO_WIRE))
        if not wires or not self.type_bits & (_ACTIVE | _REACTIVE):
            return "Delta-Meter"
        letter = "K" if self.type_bits & _REACTIVE else "T" if self.has_tariffs else "W"
        return f"Delta-Meter {letter} {wires}"


def _find_manufacturer_record(
    telegram: Telegram, code: int
) -> tuple[Record | None, Validity | None]:
    for record in telegram.records:
        info = record.header.info
        if info.quantity is Quantity.MANUFACTURER_SPECIFIC and info.manufacturer_codes:
            codes, status = _split_status(info.manufacturer_codes)
            if codes == bytes([code]):
                return record, status
    return None, None


def _read_ratio(record: Record | None, status: Validity | None) -> int:
    if record is None or status is Validity.FAULTY:
        return 0
    return 1 if status is Validity.NOT_AVAILABLE else _read_integer_value(record)


def _read_integer_value(record: Record) -> int:
    return int(value) if isinstance(value := record.value, Decimal) else 0


_SERIES_VERSION = 0x20
_MODEL = 0x2A
_SERIES_ONLY_CODES = {
    0x20: Vif(Quantity.PRIMARY_CURRENT),
    0x21: Vif(Quantity.PRIMARY_VOLTAGE),
    0x22: Vif(Quantity.SECONDARY_CURRENT),
    0x23: Vif(Quantity.SECONDARY_VOLTAGE),
    0x26: Vif(Quantity.ERROR_FLAGS),
    0x27: Vif(Quantity.WARNING_FLAGS),
    0x28: Vif(Quantity.INFORMATION_FLAGS),
    0x29: Vif(Quantity.ALARM_FLAGS),
    _MODEL: Vif(Quantity.MODEL),
}
_SERIES_CODES = _CODES | _SERIES_ONLY_CODES
# From the A43/A44 manual, 10.4.3. The meter sends its periods from that date backward.
_PREVIOUS_VALUES = StoredValuesRequest(
    Selection("51 02 EC FF F9 19 date"), SND_NKE_SELECTION
)

_ENERGY_DIRECTIONS = ("import", "export") * 3 + ("net",) * 3
_REACTIVE_SUBUNITS = {Quantity.ENERGY: (2, 3, 7), Quantity.POWER: (2,)}
_APPARENT_SUBUNITS = {Quantity.ENERGY: (4, 5, 8), Quantity.POWER: (4,)}


def _has_series_records(telegram: Telegram) -> bool:
    """Return whether `telegram` has series-only codes or an export record.

    A Delta-Meter has neither.
    """
    return any(
        (header.info.quantity is Quantity.ENERGY and header.subunit == 1)
        or (header.info.manufacturer_codes or b"\0")[0] in _SERIES_ONLY_CODES
        for header in telegram.headers
    )


@dataclass(frozen=True)
class AbbSeries(Profile):
    """The A and B series, whose subunit gives an energy's direction and type."""

    name: str | None

    @classmethod
    def recognize(
        cls, manufacturer_code: str | None, medium: int, telegrams: Sequence[Telegram]
    ) -> Self | None:
        """Return the profile if the version or the records in `telegrams` match."""
        first = telegrams[0]
        if (
            manufacturer_code != "ABB"
            or medium != MEDIUM_ELECTRICITY
            or not first.records
        ):
            return None
        version = first.secondary.version if first.secondary else 0
        if not (
            version >= _SERIES_VERSION
            or version == _DELTA_VERSION
            or _has_series_records(first)
        ):
            return None
        names = (
            value
            for record in collect_records(telegrams)
            if record.header.info.manufacturer_codes == bytes([_MODEL, 0])
            and isinstance(value := record.value, str)
        )
        return cls(manufacturer_code, medium, next(names, None))

    def get_model(self) -> MeterModel:
        """Return the model. These meters apply their transformer ratios themselves."""
        # The B series stores no months.
        months = None if (self.name or "").startswith("B") else _PREVIOUS_VALUES
        return replace(
            super().get_model(), name=self.name, takes_ratios=False, months=months
        )

    def refine_meaning(self, meaning: RecordMeaning) -> RecordMeaning:
        """Return `meaning` with its subunit and the codes after FF decoded."""
        quantity, subunit = meaning.quantity, meaning.subunit
        if quantity is Quantity.ENERGY and subunit < len(_ENERGY_DIRECTIONS):
            meaning = replace(meaning, direction=_ENERGY_DIRECTIONS[subunit], subunit=0)
        if subunit in _REACTIVE_SUBUNITS.get(quantity, ()):
            meaning = meaning.as_reactive()
        elif subunit in _APPARENT_SUBUNITS.get(quantity, ()):
            meaning = meaning.as_apparent()
        meaning = _apply_manufacturer_codes(meaning, _SERIES_CODES)
        is_unknown = meaning.subunit and quantity in _REACTIVE_SUBUNITS
        return meaning.as_unexplained() if is_unknown else meaning
