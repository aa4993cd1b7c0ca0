"""Saia-Burgess ALD1, ALE3 and AWD3, and the same meters under other names."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import Enum
from functools import lru_cache
from typing import ClassVar, Self

from ..decoding.faults import FaultBits
from ..decoding.meaning import RecordMeaning
from ..decoding.profile import Profile
from ..decoding.reading import MeterModel
from ..protocol.commands import SND_UD
from ..protocol.media import MEDIUM_ELECTRICITY
from ..protocol.quantity import Quantity
from ..protocol.records import RecordHeader
from ..protocol.telegram import Telegram
from ..protocol.vif import PHASES, Vif


class SaiaBurgessVariant(Enum):
    """The models, by Saia-Burgess's names."""

    SINGLE_PHASE = "ALD1"
    TWO_TARIFFS = "ALE3"
    BIDIRECTIONAL = "ALE3 bidirectional"
    TRANSFORMER = "AWD3"
    BIDIRECTIONAL_TRANSFORMER = "AWD3 bidirectional"


_BIDIRECTIONAL = (
    SaiaBurgessVariant.BIDIRECTIONAL,
    SaiaBurgessVariant.BIDIRECTIONAL_TRANSFORMER,
)
_TRANSFORMERS = (
    SaiaBurgessVariant.TRANSFORMER,
    SaiaBurgessVariant.BIDIRECTIONAL_TRANSFORMER,
)
_MANUFACTURER_CODES = ("SBC", "FIN", "ELT", None)
_REBRANDED_MODEL_NAMES: dict[tuple[str | None, SaiaBurgessVariant | None], str] = {
    ("FIN", SaiaBurgessVariant.SINGLE_PHASE): "7E.23",
    ("ELT", SaiaBurgessVariant.TWO_TARIFFS): "DSZ15DM",
}
_PARTIAL_COUNTERS: dict[SaiaBurgessVariant | None, dict[int, str]] = {
    None: {},
    SaiaBurgessVariant.SINGLE_PHASE: {1: "partial_energy"},
    SaiaBurgessVariant.TRANSFORMER: {1: "partial_energy"},
    SaiaBurgessVariant.TWO_TARIFFS: {
        1: "partial_energy_tariff_1",
        2: "partial_energy_tariff_2",
    },
    **{
        variant: {1: "partial_energy_import", 2: "partial_energy_export"}
        for variant in _BIDIRECTIONAL
    },
}
# Phases times the current limit, at 230 V + 15 %.
_AMPERES: dict[SaiaBurgessVariant | None, int] = {
    SaiaBurgessVariant.SINGLE_PHASE: 32,
    **dict.fromkeys(_TRANSFORMERS, 3 * 1800),
}
_KILOVOLTS = Decimal("0.2645")

_STARTING_UP = 0x10
_PARTIAL_STORAGE = 2
_RATIO, _TARIFF, _DIRECTION = b"\x68", b"\x13", b"\x14"
_RATIO_INDEX = 16
_TARIFFS = {b"\x00": 1, b"\x04": 2}
_DIRECTIONS = {b"\x00": "import", b"\x04": "export"}

# A record without its scale, which varies: quantity, tariff, storage, subunit, codes.
type RecordSignature = tuple[Quantity, int, int, int, bytes | None]


def _build_energy_signatures(tariff: int) -> list[RecordSignature]:
    return [
        (Quantity.ENERGY, tariff, storage, 0, None) for storage in (0, _PARTIAL_STORAGE)
    ]


def _build_power_signatures(phase: int) -> list[RecordSignature]:
    return [(Quantity.POWER, 0, 0, subunit, bytes([phase])) for subunit in (0, 1)]


def _build_phase_signatures(phase: int) -> list[RecordSignature]:
    quantities = (Quantity.VOLTAGE, Quantity.CURRENT)
    return [
        *((quantity, 0, 0, 0, bytes([phase])) for quantity in quantities),
        *_build_power_signatures(phase),
    ]


def _build_manufacturer_signature(code: bytes) -> RecordSignature:
    return (Quantity.MANUFACTURER_SPECIFIC, 0, 0, 0, code)


_THREE_PHASES = (
    *_build_energy_signatures(1),
    *_build_energy_signatures(2),
    *_build_phase_signatures(1),
    *_build_phase_signatures(2),
    *_build_phase_signatures(3),
    _build_manufacturer_signature(_RATIO),
    *_build_power_signatures(0),
)
_LAYOUTS = {
    (
        *_build_energy_signatures(1),
        *_build_phase_signatures(1),
    ): SaiaBurgessVariant.SINGLE_PHASE,
    (
        *_THREE_PHASES,
        _build_manufacturer_signature(_TARIFF),
    ): SaiaBurgessVariant.TWO_TARIFFS,
    (
        *_THREE_PHASES,
        _build_manufacturer_signature(_DIRECTION),
    ): SaiaBurgessVariant.BIDIRECTIONAL,
}


@lru_cache(maxsize=32)
def _match_variant(
    headers: tuple[RecordHeader, ...],
) -> tuple[SaiaBurgessVariant | None, bool]:
    """Return the variant with `headers`, and whether any layout begins alike."""
    signatures = tuple(
        (
            header.info.quantity,
            header.tariff,
            header.storage,
            header.subunit,
            header.info.manufacturer_codes,
        )
        for header in headers
    )
    for layout, variant in _LAYOUTS.items():
        if signatures[: len(layout)] == layout:
            return variant, True
    return None, any(layout[: len(signatures)] == signatures for layout in _LAYOUTS)


@dataclass(frozen=True)
class SaiaBurgess(Profile):
    """Identified by its records, since neither version nor ID gives the model."""

    variant: SaiaBurgessVariant | None
    """None while the telegram does not identify it."""

    status_bits: ClassVar[FaultBits] = {
        (0x01, 0x01): "busy",
        (0x02, 0x02): "internal_communication",
        (0x04, 0x04): "power_low",
        (0x08, 0x08): "meter_type_not_found",
        (_STARTING_UP, _STARTING_UP): "starting_up",
        (0x20, 0x20): "refresh_not_ready",
    }

    @classmethod
    def recognize(
        cls, manufacturer_code: str | None, medium: int, telegrams: Sequence[Telegram]
    ) -> Self | None:
        """Return the profile if `telegrams` have a known layout, or else None.

        A complete layout is accepted from any manufacturer, and a truncated one only
        from the known ones.
        """
        if medium != MEDIUM_ELECTRICITY:
            return None
        telegram = telegrams[0]
        variant, is_layout_prefix = _match_variant(telegram.headers)
        is_starting = telegram.status & _STARTING_UP
        if variant is None:
            # Only the last record distinguishes export from tariff 2.
            is_truncated = is_layout_prefix and (
                manufacturer_code == "SBC" or is_starting or telegram.error
            )
            return (
                cls(manufacturer_code, medium, None)
                if is_truncated and manufacturer_code in _MANUFACTURER_CODES
                else None
            )
        if is_starting:
            return cls(manufacturer_code, medium, None)
        if variant is not SaiaBurgessVariant.SINGLE_PHASE:
            ratio = int.from_bytes(telegram.records[_RATIO_INDEX].data, "little")
            # Eltako's direct-connected meter reports 1.
            if ratio > (manufacturer_code == "ELT"):
                variant = _TRANSFORMERS[variant is SaiaBurgessVariant.BIDIRECTIONAL]
        return cls(manufacturer_code, medium, variant)

    def get_model(self) -> MeterModel:
        """Return the model, with the name that its manufacturer sells it under."""
        name = _REBRANDED_MODEL_NAMES.get((self.manufacturer_code, self.variant))
        return replace(
            super().get_model(),
            name=self.variant.value
            if self.variant and self.manufacturer_code == "SBC"
            else name,
            single_telegram=self.variant is not None or self.manufacturer_code == "SBC",
            write_control=SND_UD,
            baud_control=0x43,
            baud_rates=(300, 2400, 9600),
            partial_counters=_PARTIAL_COUNTERS[self.variant],
            takes_ratios=False,
        )

    def is_ready(self) -> bool:
        """Return whether the variant is known.

        It is not while the meter is starting up, when it may send zeros.
        """
        return self.variant is not None

    def refine_meaning(self, meaning: RecordMeaning) -> RecordMeaning | None:
        """Return `meaning` with tariffs, storage 2, subunit 1 and FF codes decoded."""
        codes = meaning.codes
        if meaning.quantity is Quantity.MANUFACTURER_SPECIFIC:
            return self._refine_manufacturer_record(meaning)
        if codes is None:
            return self._refine_energy(meaning) if meaning.tariff else meaning
        if codes not in (b"\0", b"\1", b"\2", b"\3"):
            return meaning
        phase = (
            None
            if self.variant is SaiaBurgessVariant.SINGLE_PHASE
            else PHASES.get(codes[0])
        )
        meaning = replace(meaning, phase=phase, codes=None)
        return meaning.as_reactive() if meaning.subunit == 1 else meaning

    def get_sums(self) -> dict[str, tuple[str, ...]]:
        """Return the sum of the tariffs, which the two-tariff meter does not send."""
        return {"energy": ("energy_tariff_1", "energy_tariff_2")}

    def get_max_power(self) -> Decimal:
        """Return the maximum kW, from the datasheets' current limits."""
        return _AMPERES.get(self.variant, 3 * 65) * _KILOVOLTS

    def get_rollover_limits(self) -> tuple[Decimal, ...]:
        """Return the kWh at which the display rolls over.

        It has seven digits, and drops a decimal when they are full.
        """
        return (Decimal(10_000_000 if self.variant in _TRANSFORMERS else 1_000_000),)

    def _refine_energy(self, meaning: RecordMeaning) -> RecordMeaning | None:
        if meaning.storage == _PARTIAL_STORAGE:
            meaning = replace(meaning.as_partial(), storage=0)
        if self.variant is SaiaBurgessVariant.TWO_TARIFFS:
            return meaning
        if self.variant in _BIDIRECTIONAL:
            direction = "import" if meaning.tariff == 1 else "export"
            return replace(meaning, tariff=0, direction=direction)
        return replace(meaning, tariff=0) if meaning.tariff == 1 else None

    def _refine_manufacturer_record(
        self, meaning: RecordMeaning
    ) -> RecordMeaning | None:
        if meaning.codes == _RATIO:
            ratio = meaning.apply_vif(Vif(Quantity.TRANSFORMER_RATIO))
            return ratio if self.variant in _TRANSFORMERS else None
        if meaning.codes == _DIRECTION:
            direction = meaning.apply_vif(Vif(Quantity.POWER_DIRECTION))
            return replace(direction, read=_DIRECTIONS.get)
        if meaning.codes == _TARIFF:
            tariff = meaning.apply_vif(Vif(Quantity.ACTIVE_TARIFF))
            has_tariffs = self.variant is SaiaBurgessVariant.TWO_TARIFFS
            return replace(tariff, read=_TARIFFS.get) if has_tariffs else None
        return meaning
