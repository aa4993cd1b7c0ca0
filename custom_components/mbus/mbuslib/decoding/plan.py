"""Decoding plans: all that follows from a readout's headers, computed per layout.

A plan also rejects values that no meter can have measured, such as markers and
overflows. `DecodingPlanCache` retains the plans of recurring layouts.
"""

from collections import Counter, OrderedDict, defaultdict
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from functools import partial
from threading import Lock

from ..protocol.datatypes import (
    BCD_CODINGS,
    FIELD_SIZES,
    INTEGER_CODINGS,
    REAL_CODING,
    FieldParser,
    Markers,
    RawValue,
    get_markers,
    read_no_value,
)
from ..protocol.media import OTHER_MEDIUM_NAME, SUBSTANCES
from ..protocol.quantity import Quantity
from ..protocol.records import DifFunction, RecordHeader, RecordValue, normalize_decimal
from ..protocol.vif import ONE, ModifierEffect, Validity
from .faults import FaultTable
from .meaning import (
    ReadoutContext,
    RecordMeaning,
    build_key,
    build_measurand,
    mark_ambiguous_records,
)
from .profile import Profile
from .reading import (
    QUANTITY_KINDS,
    TOTAL_KINDS,
    Measurand,
    MeasurandKind,
    MeasurandRole,
    MeterModel,
    Reading,
    TransformerScaling,
    ValueForm,
    get_correction_rank,
)
from .units import FLAG_QUANTITIES, MAX_RATES

_GIGA = 10**9
# Minimum and maximum by unit, wide enough for a heating plant or a power line.
_VALID_RANGES_BY_UNIT: dict[str | None, tuple[int, int]] = {
    **dict.fromkeys(("W", "var", "VA"), (-_GIGA, _GIGA)),
    "V": (-1_000_000, 1_000_000),
    "A": (-200_000, 200_000),
    "Hz": (0, 1000),
    "m³/h": (-100_000, 100_000),
    "kg/h": (-100_000_000, 100_000_000),
    "°C": (-200, 800),
    "°F": (-328, 1472),
    "K": (-800, 800),
    "bar": (-1000, 1000),
}
_GAS_FLOW_RANGE = (-2_000_000, 2_000_000)
# Rounding can take these slightly past their physical limits.
_VALID_RANGES_BY_QUANTITY = {
    Quantity.HUMIDITY: (-10, 110),
    Quantity.POWER_FACTOR: (-2, 2),
}
# A short circuit can draw this many times a model's rated power.
_OVERLOAD_FACTOR = 10
_UNBOUNDED = (Decimal("-Infinity"), Decimal("Infinity"))

_VERSION_QUANTITIES = (Quantity.FIRMWARE_VERSION, Quantity.SOFTWARE_VERSION)
_LAST_RECENT_STORAGE = 8
_MAIN_MEASUREMENTS = (Quantity.TEMPERATURE, Quantity.POWER)

# The limit counts records and not plans, since one readout can have a thousand.
MAX_CACHED_RECORDS = 12000
_MAX_LAYOUT_HASHES = 1024


def get_record_markers(meaning: RecordMeaning, measurand: Measurand) -> Markers:
    """Return the raw values of this record that mean "not available"."""
    kind, size = (
        meaning.kind or QUANTITY_KINDS[meaning.quantity],
        FIELD_SIZES[meaning.coding] or 0,
    )
    # Flags and codes can have any value, and 32,767 operating hours can be true.
    if kind is MeasurandKind.OTHER and (meaning.unit is None or size < 4):
        return frozenset()
    markers = get_markers(meaning.coding, is_counter=kind in TOTAL_KINDS)
    # Backflow turns a new water meter's rollers to all nines.
    is_water_total = measurand.is_total and measurand.substance == "water"
    if is_water_total and meaning.coding in BCD_CODINGS:
        return markers - {100**size - 1}
    return markers


def build_range_checked_parser(
    meaning: RecordMeaning, profile: Profile, markers: Markers
) -> FieldParser:
    """Return the parser of `meaning`, yielding None for `markers` and out of range."""
    low, high = _UNBOUNDED
    if valid_range := _get_valid_range(meaning, profile):
        low, high = sorted(Decimal(bound) / meaning.factor for bound in valid_range)
    elif not markers:
        return meaning.read
    return partial(_read_within_range, meaning.read, low, high, markers)


def _get_valid_range(
    meaning: RecordMeaning, profile: Profile
) -> tuple[int, int] | None:
    is_measured = (
        QUANTITY_KINDS[meaning.quantity] is MeasurandKind.MEASUREMENT
        and not meaning.is_time
    )
    if not is_measured or meaning.role is MeasurandRole.UNEXPLAINED:
        return None
    if meaning.unit == "m³/h" and SUBSTANCES.get(profile.medium) == "gas":
        return _GAS_FLOW_RANGE
    if meaning.unit == "W" and (kilowatts := profile.get_max_power()):
        max_watts = int(kilowatts * 1000 * _OVERLOAD_FACTOR)
        return -max_watts, max_watts
    if (
        meaning.role is MeasurandRole.LIVE
        and meaning.quantity in _VALID_RANGES_BY_QUANTITY
    ):
        return _VALID_RANGES_BY_QUANTITY[meaning.quantity]
    return _VALID_RANGES_BY_UNIT.get(meaning.unit)


def _read_within_range(
    read: FieldParser, low: Decimal, high: Decimal, markers: Markers, data: bytes
) -> RawValue:
    raw = read(data)
    if isinstance(raw, int | Decimal) and (raw in markers or not low <= raw <= high):
        return None
    return raw


@dataclass(frozen=True, slots=True)
class RecordDecoder:
    """Decodes one record's data to a reading."""

    index: int
    measurand: Measurand
    read: FieldParser
    factor: Decimal
    resolution: Decimal | None
    needs_rounding: bool
    """Whether the factor has more digits than the meter resolves, as J/h in W."""
    is_simple: bool
    """Whether this is a number that needs only its factor."""
    is_monotonic: bool
    modulus: int
    """The number of values of a binary field; 0 for any other coding."""
    placeholder: int | None
    """The raw value that the meter sends when it has no value."""
    capacities: tuple[Decimal, ...]
    max_rate: Decimal | None
    markers: frozenset[Decimal]

    def decode_reading(self, data: bytes) -> Reading:
        """Return the reading for the record's `data`."""
        raw = self.read(data)
        if self.is_monotonic and isinstance(raw, int | Decimal) and raw < 0:
            return self._decode_negative_total(raw)
        # The fast path, for nearly every record.
        if self.is_simple and type(raw) is int:
            value: RecordValue = self.factor * raw
        elif self.measurand.form is ValueForm.NUMBER:
            value = self._scale_number(raw)
        else:
            value = self._convert_non_numeric(raw)
        return self._build_reading(value)

    def _build_reading(
        self, value: RecordValue, alternatives: tuple[Decimal, ...] = ()
    ) -> Reading:
        return Reading(
            self.measurand,
            value,
            self.resolution,
            self.capacities,
            self.max_rate,
            alternatives,
            self.markers,
        )

    def _decode_negative_total(self, raw: int | Decimal) -> Reading:
        """Return the reading for a total's negative `raw` value, with its alternatives.

        It is a count past the sign bit, a backward total with a minus sign, or an
        error.
        """
        options = [raw, raw + self.modulus]
        likely_raw = None
        if {"export", "backward"} & dict(self.measurand.details).keys():
            options.append(likely_raw := -raw)
        if self.modulus and raw < -self.modulus // 8:
            likely_raw = raw + self.modulus
        alternatives = tuple(filter(None, map(self._scale_number, options)))
        return self._build_reading(self._scale_number(likely_raw), alternatives)

    def _scale_number(self, raw: RawValue) -> Decimal | None:
        if not isinstance(raw, int | Decimal) or raw == self.placeholder:
            return None
        value = raw * self.factor
        if self.needs_rounding and self.resolution:
            return round(value / self.resolution) * self.resolution
        # A float has no resolution, so its factor would add false zeros.
        return value if self.resolution else normalize_decimal(value)

    def _convert_non_numeric(self, raw: RawValue) -> RecordValue:
        if self.measurand.form is ValueForm.TEXT:
            return None if raw is None else str(raw)
        return raw if isinstance(raw, date) else None


@dataclass(frozen=True, slots=True)
class DecodingPlan:
    """How to decode the records of one layout to readings."""

    model: MeterModel
    decoders: tuple[RecordDecoder, ...]
    sums: tuple[Measurand, ...]
    main_key: str | None
    flags: tuple[tuple[str, FaultTable | None], ...]
    """The keys of the readings that hold error or warning flags, and their names."""
    invalidated_keys: tuple[tuple[str, str], ...]
    """Pairs of a fault and the key of a reading that has no value during it."""
    record_keys: tuple[str | None, ...]
    firmware_index: int | None
    is_explained: bool
    """Whether any record has a known meaning."""


def build_decoding_plan(
    profile: Profile, context: ReadoutContext, headers: tuple[RecordHeader, ...]
) -> DecodingPlan:
    """Return the plan by which `profile` decodes a readout with `headers`."""
    record_keys = build_unique_keys(
        dict(enumerate(map(RecordMeaning.from_header, headers)))
    )
    duplicate_indexes = {
        index for index, record in record_keys.items() if "__" in record
    }
    meanings = filter_readable_meanings(
        mark_ambiguous_records(
            profile.get_meanings(headers), profile.medium, duplicate_indexes
        )
    )
    series = _find_series_storages(meanings, context)
    substitute_index = (
        None
        if context.is_truncated
        else _find_substitute_total(meanings, profile.medium, context)
    )
    decoders = []
    key_counts = Counter[str]()
    for index, meaning in meanings.items():
        # Counted even if not available, so that its duplicates keep their keys.
        key_counts[key := build_key(meaning)] += 1
        if meaning.validity is Validity.NOT_AVAILABLE:
            continue
        measurand = build_measurand(meaning, key_counts[key], profile.medium, context)
        if index == substitute_index:
            live = build_measurand(
                replace(meaning, storage=0), 1, profile.medium, context
            )
            stored = ("stored_value", str(meaning.storage))
            measurand = replace(live, key=key, details=(*live.details, stored))
        measurand = replace(
            measurand,
            factor=normalize_decimal(meaning.factor / headers[index].info.factor),
            offset=_get_offset(meaning, meanings.values()),
            sent_unit=headers[index].info.unit,
            record=record_keys[index],
            is_month=meaning.storage in series
            and index != substitute_index
            and not meaning.label,
        )
        decoders.append(_build_record_decoder(index, meaning, measurand, profile))
    keys = {decoder.index: decoder.measurand.key for decoder in decoders}
    measurands = {decoder.measurand.key: decoder.measurand for decoder in decoders}
    sums = tuple(
        replace(
            measurands[parts[0]],
            key=key,
            details=(),
            parts=parts,
            label="",
            record="",
            factor=ONE,
            offset=sum((measurands[part].offset for part in parts), Decimal(0)),
        )
        for key, parts in profile.get_sums().items()
        if key not in key_counts
        and all(part in measurands and measurands[part].is_total for part in parts)
    )
    quantities = [header.info.quantity for header in headers]
    return DecodingPlan(
        model=_resolve_model(profile, measurands),
        decoders=tuple(decoders),
        sums=sums,
        main_key=select_main_key([*measurands.values(), *sums], profile.medium),
        flags=tuple(
            (decoder.measurand.key, meanings[decoder.index].faults)
            for decoder in decoders
            if _is_flags(decoder.measurand)
        ),
        invalidated_keys=tuple(
            (fault, key)
            for index, key in keys.items()
            for fault in meanings[index].invalidating_faults
        ),
        record_keys=tuple(map(keys.get, range(len(headers)))),
        firmware_index=next(
            (
                quantities.index(quantity)
                for quantity in _VERSION_QUANTITIES
                if quantity in quantities
            ),
            None,
        ),
        is_explained=any(
            measurand.role is not MeasurandRole.UNEXPLAINED
            for measurand in measurands.values()
        ),
    )


def _get_offset(meaning: RecordMeaning, meanings: Iterable[RecordMeaning]) -> Decimal:
    """Return the offset of `meaning`. A stored value inherits its live value's."""
    if meaning.offset or not meaning.storage:
        return meaning.offset
    offsets = (
        other.offset
        for other in meanings
        if other.offset
        and other.unit == meaning.unit
        and build_key(other) == build_key(replace(meaning, storage=0))
    )
    return next(offsets, meaning.offset)


def filter_readable_meanings(
    meanings: Sequence[RecordMeaning | None],
) -> dict[int, RecordMeaning]:
    """Return the `meanings` that yield readings, by the index of their record."""
    return {
        index: meaning
        for index, meaning in enumerate(meanings)
        if meaning is not None and _is_reading(meaning)
    }


def build_unique_keys(meanings: dict[int, RecordMeaning]) -> dict[int, str]:
    """Return the key of each of `meanings` by index, with duplicates numbered."""
    key_counts, keys = Counter[str](), {}
    for index, meaning in meanings.items():
        key_counts[key := build_key(meaning)] += 1
        keys[index] = key if key_counts[key] == 1 else f"{key}__{key_counts[key]}"
    return keys


def _find_series_storages(
    meanings: dict[int, RecordMeaning], context: ReadoutContext
) -> set[int]:
    """Return the storages of each value in `meanings` that has three or more.

    The due date's storage is excluded.
    """
    storages = defaultdict[str, set[int]](set)
    for meaning in meanings.values():
        if meaning.storage:
            storages[build_key(replace(meaning, storage=0))].add(meaning.storage)
    series = set[int]().union(
        *(numbers for numbers in storages.values() if len(numbers) >= 3)
    )
    return series - {1} if context.has_due_date else series


def _find_substitute_total(
    meanings: dict[int, RecordMeaning], medium: int, context: ReadoutContext
) -> int | None:
    """Return the index of the newest stored total, or None if there is a live total."""
    expected_quantity = Quantity.VOLUME if medium in SUBSTANCES else Quantity.ENERGY
    totals = {
        index: meaning
        for index, meaning in meanings.items()
        if meaning.quantity is expected_quantity
    }
    if any(not meaning.storage for meaning in totals.values()):
        return None
    ranks = {
        index: get_correction_rank(t for m in meaning.modifiers for t in m.tokens)
        for index, meaning in totals.items()
    }
    # Within one storage, the last item wins.
    ranked = sorted(totals.items(), key=lambda item: (ranks[item[0]], -item[0]))
    stored = {
        meaning.storage: index
        for index, meaning in ranked
        if replace(meaning, storage=0).role is MeasurandRole.LIVE
        and not (meaning.tariff or meaning.subunit or meaning.is_time)
        and meaning.direction in (None, "import", "forward")
    }
    # Without the first storages, this is a page from the middle of a log.
    if not stored or min(stored) > _LAST_RECENT_STORAGE:
        return None
    return stored.get(context.newest_storage, stored[min(stored)])


def _resolve_model(profile: Profile, keys: Container[str]) -> MeterModel:
    model = profile.get_model()
    # Room sensors that predate their medium code report "other".
    if model.medium == OTHER_MEDIUM_NAME and Quantity.HUMIDITY in keys:
        return replace(model, medium="room_sensor")
    return model


def _is_reading(meaning: RecordMeaning) -> bool:
    return meaning.quantity in QUANTITY_KINDS and all(
        modifier.effect is not ModifierEffect.OPAQUE for modifier in meaning.modifiers
    )


def _is_flags(measurand: Measurand) -> bool:
    return measurand.quantity in FLAG_QUANTITIES and (
        measurand.role is MeasurandRole.LIVE
        or measurand.details == (("during_error", ""),)
    )


def _build_record_decoder(
    index: int, meaning: RecordMeaning, measurand: Measurand, profile: Profile
) -> RecordDecoder:
    factor = normalize_decimal(meaning.factor)
    resolution = normalize_decimal(ONE.scaleb(factor.adjusted()))
    has_digits = measurand.form is ValueForm.NUMBER and meaning.coding != REAL_CODING
    raw_capacities = _get_field_capacities(meaning.coding)
    capacities: set[Decimal] = set()
    max_rate = None
    modulus = raw_capacities[-1] if meaning.coding in INTEGER_CODINGS else 0
    markers, marker_values = get_record_markers(meaning, measurand), set[Decimal]()
    if measurand.is_total:
        marker_values = {raw * factor for raw in markers}
        marker_values |= {(raw + modulus) * factor for raw in markers if raw < 0}
        capacities = {
            normalize_decimal(count * abs(factor)) for count in raw_capacities
        }
        max_rate = MAX_RATES[meaning.unit]
        if measurand.scaling is TransformerScaling.ENERGY:
            capacities.update(profile.get_rollover_limits())
            max_rate = profile.get_max_power() or max_rate
    has_placeholder = (
        meaning.function is DifFunction.DURING_ERROR and meaning.coding in BCD_CODINGS
    )
    is_valid = meaning.validity is Validity.VALID
    # A profile's factor, such as a ratio of 125, is exact.
    needs_rounding = len((factor / measurand.factor).normalize().as_tuple().digits) > 2
    return RecordDecoder(
        index=index,
        measurand=measurand,
        read=build_range_checked_parser(meaning, profile, markers)
        if is_valid
        else read_no_value,
        factor=factor,
        resolution=resolution if has_digits else None,
        needs_rounding=needs_rounding,
        is_simple=has_digits and not needs_rounding and not has_placeholder,
        is_monotonic=measurand.kind in (MeasurandKind.LIFETIME, MeasurandKind.PARTIAL)
        and factor > 0,
        modulus=modulus,
        placeholder=raw_capacities[0] - 1 if has_placeholder else None,
        capacities=tuple(sorted(capacities)),
        max_rate=max_rate,
        markers=frozenset(marker_values),
    )


def _get_field_capacities(coding: int) -> tuple[int, ...]:
    """Return the raw values at which a field with `coding` overflows."""
    size = FIELD_SIZES[coding] or 0
    if coding in BCD_CODINGS:
        return (100**size,)
    return (256**size // 2, 256**size) if coding in INTEGER_CODINGS else ()


def select_main_key(measurands: Sequence[Measurand], medium: int | None) -> str | None:
    """Return the key of the main measurand among `measurands`, or None.

    That is the least qualified total of the quantity for `medium`, or else a live
    measurement.
    """
    is_volume = medium in SUBSTANCES
    expected_quantity = Quantity.VOLUME if is_volume else Quantity.ENERGY
    candidates = [
        measurand
        for measurand in measurands
        if measurand.is_total or measurand.kind is MeasurandKind.MEASUREMENT
    ]
    best = min(
        candidates,
        key=lambda measurand: (
            not measurand.is_total,
            measurand.quantity is not expected_quantity,
            measurand.quantity not in _MAIN_MEASUREMENTS,
            sum(token not in ("import", "forward") for token, _ in measurand.details),
            -measurand.correction_rank,
        ),
        default=None,
    )
    return best.key if best else None


class DecodingPlanCache:
    """Caches a plan once its layout recurs.

    For a meter whose headers change in every readout, only their hashes are retained.
    """

    def __init__(self) -> None:
        self._plans = OrderedDict[
            tuple[Profile, ReadoutContext, tuple[RecordHeader, ...]], DecodingPlan
        ]()
        self._layout_hashes = OrderedDict[int, None]()
        self._record_count = 0
        self._lock = Lock()

    def get(
        self,
        profile: Profile,
        context: ReadoutContext,
        headers: tuple[RecordHeader, ...],
    ) -> DecodingPlan:
        """Return the cached or a new plan for `profile`, `context` and `headers`."""
        key = (profile, context, headers)
        if (plan := self._plans.get(key)) is not None:
            return plan
        plan = build_decoding_plan(*key)
        layout_hash = hash(tuple(header.raw for header in headers))
        with self._lock:
            if layout_hash in self._layout_hashes and key not in self._plans:
                self._plans[key] = plan
                self._record_count += _get_cache_weight(headers)
            self._layout_hashes[layout_hash] = None
            if len(self._layout_hashes) > _MAX_LAYOUT_HASHES:
                self._layout_hashes.popitem(last=False)
            while self._record_count > MAX_CACHED_RECORDS:
                self._record_count -= _get_cache_weight(
                    self._plans.popitem(last=False)[0][2]
                )
        return plan


def _get_cache_weight(headers: tuple[RecordHeader, ...]) -> int:
    """Return the cache size of a plan for `headers`, in records, with its overhead."""
    return len(headers) + 4
