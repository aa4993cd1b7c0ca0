"""The meaning of a record, by the standard and then as a profile corrects it.

Also build a meaning's key and name, read the context that records give each other
(monthly storages, the media of subunits), and mark the records that too often differ
from what their codes state.
"""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
import re
from typing import NamedTuple, Self

from ..protocol.datatypes import (
    FIELD_SIZES,
    VARIABLE_CODING,
    FieldParser,
    read_bits,
    read_integer,
)
from ..protocol.media import (
    INPUT_MEDIA,
    MEDIUM_ELECTRICITY,
    MEDIUM_HEAT_AND_COOLING,
    SUBSTANCES,
    THERMAL_MEDIA,
)
from ..protocol.quantity import Quantity
from ..protocol.records import DifFunction, Record, RecordHeader
from ..protocol.vif import Modifier, ModifierEffect, Validity, Vif
from .faults import FaultTable
from .reading import (
    QUANTITY_KINDS,
    TOTAL_KINDS,
    Measurand,
    MeasurandKind,
    MeasurandRole,
    TransformerScaling,
    ValueForm,
)
from .units import MAX_RATES, UNIT_SCALINGS

_REACTIVE_EQUIVALENTS = {
    (Quantity.ENERGY, "kWh"): (Quantity.REACTIVE_ENERGY, "kvarh"),
    (Quantity.POWER, "W"): (Quantity.REACTIVE_POWER, "var"),
}
_APPARENT_EQUIVALENTS = {
    (Quantity.ENERGY, "kWh"): (Quantity.APPARENT_ENERGY, "kVAh"),
    (Quantity.POWER, "W"): (Quantity.APPARENT_POWER, "VA"),
}
_PARTIAL_EQUIVALENTS = {
    Quantity.ENERGY: Quantity.PARTIAL_ENERGY,
    Quantity.REACTIVE_ENERGY: Quantity.PARTIAL_REACTIVE_ENERGY,
}

_CONTEXT_QUANTITIES = frozenset(
    (
        Quantity.DATE,
        Quantity.DEVICE_TYPE,
        Quantity.STORAGE_INTERVAL,
        Quantity.STORAGE_BLOCK_SIZE,
    )
)
_MONTH_DAYS = range(28, 32)

type NameDetail = tuple[str, str]

_MAX_TEXT_LENGTH = 32
_TIME_FORMS = {2: ValueForm.DATE, 3: ValueForm.TEXT}
_UNTYPED_QUANTITIES = (
    Quantity.CUSTOM,
    Quantity.MANUFACTURER_SPECIFIC,
    Quantity.RESERVED,
)

# Manufacturers send export, reactive and apparent values with these units' codes.
_AMBIGUOUS_UNITS = frozenset(("kWh", "GJ", "Gcal", "kvarh", "kVAh", "W", "var", "VA"))


@dataclass(frozen=True, slots=True, kw_only=True)
class RecordMeaning:
    """A record's header, in a form that a profile can change with `replace`."""

    quantity: Quantity
    unit: str | None
    factor: Decimal
    read: FieldParser
    coding: int
    is_time: bool
    validity: Validity
    function: DifFunction
    storage: int
    tariff: int
    subunit: int
    direction: str | None
    phase: str | None
    modifiers: tuple[Modifier, ...]
    text: str
    reserved: bytes
    codes: bytes | None
    """The manufacturer's VIFEs. A profile that decodes them sets None."""
    kind: MeasurandKind | None = None
    """For a total that does not behave as its quantity suggests."""
    offset: Decimal = Decimal(0)
    pulse_input: int = 0
    medium: str | None = None
    """For the volume of a separate meter on a pulse input, one of `INPUT_MEDIA`."""
    label: str = ""
    """A name that replaces the generated one."""
    faults: FaultTable | None = None
    invalidating_faults: tuple[str, ...] = ()
    """The faults during which the value is no measurement."""
    has_stated_unit: bool = False
    is_inferred: bool = False
    """Likely, but undocumented."""
    is_guess: bool = False
    """Unexplained, although it has no unknown code."""
    is_confirmed: bool = False
    """Whether a rule has confirmed its channel, tariff or order among duplicates."""

    @classmethod
    def from_header(cls, header: RecordHeader) -> Self:
        """Return the meaning that the standard gives `header`."""
        info = header.info
        has_data = FIELD_SIZES[header.coding] != 0
        return cls(
            quantity=info.quantity,
            unit=info.unit,
            factor=info.factor,
            read=header.read,
            coding=header.coding,
            is_time=info.is_time,
            validity=info.validity if has_data else Validity.NOT_AVAILABLE,
            function=header.function,
            storage=header.storage,
            tariff=header.tariff,
            subunit=header.subunit,
            direction=info.direction,
            phase=info.phase,
            modifiers=info.modifiers,
            text=info.text,
            reserved=info.reserved,
            codes=info.manufacturer_codes,
        )

    @property
    def role(self) -> MeasurandRole:
        """Whether the value is live, derived or unexplained."""
        if self.codes is not None or self.reserved or self.is_guess:
            return MeasurandRole.UNEXPLAINED
        if (
            self.storage
            or self.function is not DifFunction.INSTANTANEOUS
            or any(
                modifier.effect is not ModifierEffect.VARIANT
                for modifier in self.modifiers
            )
        ):
            return MeasurandRole.DERIVED
        return MeasurandRole.LIVE

    def apply_vif(self, vif: Vif) -> Self:
        """Return the meaning with the quantity, unit and factor of `vif` applied."""
        factor = self.factor * vif.factor
        return replace(
            self, quantity=vif.quantity, unit=vif.unit, factor=factor, codes=None
        )

    def as_reactive(self) -> Self:
        """Return the reactive equivalent, for a subunit that reuses the active VIFs."""
        return self._convert_subunit(_REACTIVE_EQUIVALENTS)

    def as_apparent(self) -> Self:
        """Return the apparent equivalent, for a subunit that reuses the active VIFs."""
        return self._convert_subunit(_APPARENT_EQUIVALENTS)

    def as_partial(self) -> Self:
        """Return the meaning as a resettable energy counter, or else as unexplained."""
        if self.quantity not in _PARTIAL_EQUIVALENTS:
            return self.as_unexplained()
        return replace(self, quantity=_PARTIAL_EQUIVALENTS[self.quantity])

    def as_unexplained(self) -> Self:
        """Return the meaning as unexplained: the standard's is known not to apply."""
        return replace(self, codes=self.codes or b"")

    def _convert_subunit(
        self, table: dict[tuple[Quantity, str], tuple[Quantity, str]]
    ) -> Self:
        if (equivalent := table.get((self.quantity, self.unit or ""))) is None:
            return self
        return replace(self, quantity=equivalent[0], unit=equivalent[1], subunit=0)


def read_signal_strength(data: bytes) -> int | None:
    """Return the signal strength in `data` in dBm, or None if it is invalid.

    The value is never positive. Elvaco's gateways send 30 for -70 dBm.
    """
    number = read_integer(data) or 0
    return number if number < 0 else 2 * number - 130 if 1 <= number <= 62 else None


def read_tariff_or_quadrant(data: bytes) -> int | None:
    """Return the tariff or quadrant (1-4) in `data`, or None.

    A meter that has none sends 0.
    """
    return number if 1 <= (number := read_bits(data)) <= 4 else None


class ReadoutContext(NamedTuple):
    """Facts about a whole readout that affect names and classes, but never keys."""

    has_due_date: bool = False
    """Whether storage 1 is dated, which makes it the billing date's."""
    months: range = range(0)
    """The storage numbers of monthly values."""
    media: tuple[tuple[int, int], ...] = ()
    """Pairs of a subunit and its medium."""
    newest_storage: int = 0
    """The storage with the latest date."""
    is_truncated: bool = False
    """Whether the meter has more to send."""


def read_context(records: Sequence[Record], *, is_truncated: bool) -> ReadoutContext:
    """Return the context that the `records` of one readout provide."""
    context_records = [
        r for r in records if r.header.info.quantity in _CONTEXT_QUANTITIES
    ]
    if not context_records:
        return ReadoutContext(is_truncated=is_truncated)
    dates = {
        record.header.storage: record.value
        for record in context_records
        if record.header.info.quantity is Quantity.DATE
        and record.header.storage
        and record.header.function is DifFunction.INSTANTANEOUS
        and not record.header.info.modifiers
    }
    media = tuple(
        (record.header.subunit, int(value))
        for record in context_records
        if record.header.info.quantity is Quantity.DEVICE_TYPE
        and isinstance(value := record.value, Decimal)
    )
    days = {
        storage: day.toordinal()
        for storage, day in dates.items()
        if isinstance(day, date)
    }
    months = _find_declared_months(context_records) or _infer_months_from_dates(
        set(dates), days
    )
    # On the due date, its storage ties with the month's, but only briefly.
    newest = max(days, key=lambda storage: (days[storage], storage), default=0)
    return ReadoutContext(
        1 in dates and 1 not in months, months, media, newest, is_truncated
    )


def _find_declared_months(records: Sequence[Record]) -> range:
    """Return the storage block that `records` declare with an interval of one month."""
    starts = {
        record.header.storage
        for record in records
        if record.header.info.unit == "mo" and record.value == 1
    }
    for record in records:
        first = record.header.storage
        if (
            record.header.info.quantity is Quantity.STORAGE_BLOCK_SIZE
            and first in starts
            and isinstance(size := record.value, Decimal)
        ):
            return range(first, first + int(size))
    return range(0)


def _infer_months_from_dates(storages: set[int], days: dict[int, int]) -> range:
    """Return the consecutive `storages` whose first three dates are a month apart.

    `days` maps a storage number to the ordinal of its date.
    """
    for first in sorted(days):
        ordinals = [days.get(first + step, 0) for step in range(3)]
        if (
            abs(ordinals[0] - ordinals[1]) in _MONTH_DAYS
            and abs(ordinals[1] - ordinals[2]) in _MONTH_DAYS
        ):
            end = first
            while end in storages:
                end += 1
            return range(first, end)
    return range(0)


def build_key(meaning: RecordMeaning) -> str:
    """Return the key of `meaning`, without the suffix for a duplicate record.

    Keys are part of unique IDs, so never change these rules.
    """
    prefix: str = meaning.quantity
    if meaning.quantity is Quantity.DATE and _get_form(meaning) is not ValueForm.DATE:
        prefix = "time"
    details = [
        *_get_qualifier_details(meaning),
        *_get_function_details(meaning),
        *_get_unknown_code_details(meaning),
    ]
    if meaning.storage:
        details.append(("storage", str(meaning.storage)))
    text = " ".join([prefix, *(part for detail in details for part in detail)])
    return "_".join(re.findall("[a-z0-9]+", text.lower()))


def build_measurand(
    meaning: RecordMeaning, occurrence: int, medium: int, context: ReadoutContext
) -> Measurand:
    """Return the measurand of the `occurrence`-th record with `meaning`, from 1."""
    key = build_key(meaning)
    name, details = _build_name(meaning, context)
    if occurrence > 1:
        # Two underscores, which no other key has.
        key = f"{key}__{occurrence}"
        details.append(("number", str(occurrence)))
    if meaning.is_inferred:
        details.append(("inferred", ""))
    role = meaning.role
    is_electric = medium == MEDIUM_ELECTRICITY and role is not MeasurandRole.UNEXPLAINED
    medium = dict(context.media).get(meaning.subunit, medium)
    is_volume = meaning.quantity is Quantity.VOLUME
    substance = SUBSTANCES.get(medium) if is_volume else None
    if is_volume and meaning.medium:
        # Not part of the key, by which the input's stored values are matched to it.
        details.append((meaning.medium, ""))
        substance = INPUT_MEDIA[meaning.medium]
    return Measurand(
        key=key,
        quantity=meaning.quantity,
        name=name,
        details=tuple(details),
        unit=None if meaning.is_time else meaning.unit,
        kind=_get_kind(meaning),
        scaling=UNIT_SCALINGS.get(
            meaning.unit if is_electric else None, TransformerScaling.NONE
        ),
        form=_get_form(meaning),
        role=role,
        substance=substance,
        label=meaning.label,
        has_stated_unit=meaning.has_stated_unit,
    )


def _get_kind(meaning: RecordMeaning) -> MeasurandKind:
    if meaning.role is not MeasurandRole.LIVE:
        return MeasurandKind.OTHER
    kind = meaning.kind or QUANTITY_KINDS[meaning.quantity]
    if kind is not MeasurandKind.OTHER and _get_form(meaning) is not ValueForm.NUMBER:
        return MeasurandKind.OTHER
    if kind in TOTAL_KINDS and meaning.unit not in MAX_RATES:
        return MeasurandKind.MEASUREMENT
    return (
        MeasurandKind.NET
        if kind in TOTAL_KINDS and meaning.direction == "net"
        else kind
    )


def _get_form(meaning: RecordMeaning) -> ValueForm:
    if meaning.is_time:
        return _TIME_FORMS.get(FIELD_SIZES[meaning.coding] or 0, ValueForm.DATETIME)
    if meaning.quantity is Quantity.POWER_DIRECTION or (
        meaning.coding == VARIABLE_CODING
        and meaning.quantity in _UNTYPED_QUANTITIES
        and not meaning.unit
    ):
        return ValueForm.TEXT
    return ValueForm.NUMBER


def _build_name(
    meaning: RecordMeaning, context: ReadoutContext
) -> tuple[str, list[NameDetail]]:
    name: str = meaning.quantity
    qualifiers, function = (
        _get_qualifier_details(meaning),
        _get_function_details(meaning),
    )
    storage = _get_storage_details(meaning.storage, context)
    if meaning.quantity is Quantity.DATE:
        is_day = _get_form(meaning) is ValueForm.DATE
        name = "date" if is_day else "time"
        if function:
            function = [(f"of_{meaning.function}", "")]
        elif ("future", "") in qualifiers and meaning.storage == 1:
            name, storage = "next_due_date" if is_day else "next_due_time", []
            qualifiers.remove(("future", ""))
        elif storage == [("at_due_date", "")]:
            name, storage = "due_date" if is_day else "due_time", []
        elif meaning.role is MeasurandRole.LIVE and not is_day:
            name = "clock"
    elif meaning.quantity is Quantity.MANUFACTURER_SPECIFIC:
        return name, [
            *_get_unknown_code_details(meaning),
            *qualifiers,
            *function,
            *storage,
        ]
    return name, [*qualifiers, *function, *_get_unknown_code_details(meaning), *storage]


def _get_qualifier_details(meaning: RecordMeaning) -> list[NameDetail]:
    details = [("", f'"{meaning.text[:_MAX_TEXT_LENGTH]}"')] if meaning.text else []
    details += [(token, "") for token in (meaning.direction, meaning.phase) if token]
    numbered = (
        ("tariff", meaning.tariff),
        ("channel", meaning.subunit),
        ("input", meaning.pulse_input),
    )
    details += [(token, str(number)) for token, number in numbered if number]
    return details + [
        (token, "") for modifier in meaning.modifiers for token in modifier.tokens
    ]


def _get_function_details(meaning: RecordMeaning) -> list[NameDetail]:
    if meaning.function is DifFunction.INSTANTANEOUS:
        return []
    return [(meaning.function.value, "")]


def _get_unknown_code_details(meaning: RecordMeaning) -> list[NameDetail]:
    details = [("code", meaning.reserved.hex().upper())] if meaning.reserved else []
    if meaning.codes is not None:
        is_named = meaning.quantity is Quantity.MANUFACTURER_SPECIFIC
        token = "" if is_named else "manufacturer_specific"
        details.append((token, meaning.codes.hex().upper()))
    return details


def _get_storage_details(storage: int, context: ReadoutContext) -> list[NameDetail]:
    if not storage:
        return []
    if storage in context.months:
        return [("monthly_value", str(storage - context.months.start + 1))]
    if storage == 1 and context.has_due_date:
        return [("at_due_date", "")]
    return [("stored_value", str(storage))]


def mark_ambiguous_records(
    meanings: Sequence[RecordMeaning | None],
    medium: int,
    duplicate_indexes: Container[int],
) -> list[RecordMeaning | None]:
    """Return `meanings`, with the ambiguous ones that no profile confirms unexplained.

    `duplicate_indexes` are the indexes of the records whose header occurred before.
    """
    quantities = {meaning.quantity for meaning in meanings if meaning}
    # Some electricity meters report another medium.
    is_electric = medium == MEDIUM_ELECTRICITY or (
        Quantity.CURRENT in quantities and medium not in THERMAL_MEDIA
    )
    # The cooling energy is then in a tariff, a subunit or a second record.
    has_unidentified_cooling = (
        medium == MEDIUM_HEAT_AND_COOLING and Quantity.COOLING_ENERGY not in quantities
    )
    if not (is_electric or has_unidentified_cooling):
        return list(meanings)
    previous_keys, marked_meanings = set[str](), []
    for index, meaning in enumerate(meanings):
        if meaning and meaning.unit in _AMBIGUOUS_UNITS:
            key = build_key(meaning)
            is_duplicate = (
                index in duplicate_indexes
                and key in previous_keys
                and meaning.role is MeasurandRole.LIVE
            )
            previous_keys.add(key)
            is_secondary = (
                is_duplicate
                or meaning.subunit
                or (has_unidentified_cooling and meaning.tariff)
            )
            is_ambiguous = is_electric or meaning.quantity is Quantity.ENERGY
            if is_secondary and is_ambiguous and not meaning.is_confirmed:
                meaning = replace(meaning, is_guess=True)
        marked_meanings.append(meaning)
    return marked_meanings
