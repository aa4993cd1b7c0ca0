"""Extract a readout's stored values, as one dated series for each reading.

Timestamps are naive, because a meter's clock has no time zone. Periods that a meter
sends after a selection command get storage numbers of their own.
"""

from calendar import monthrange
from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import StrEnum
from itertools import count, pairwise
import re

from ..protocol.datatypes import BCD_CODINGS
from ..protocol.quantity import Quantity
from ..protocol.records import (
    DifFunction,
    Record,
    RecordHeader,
    Spacing,
    read_compact_profile,
)
from ..protocol.telegram import Telegram
from ..protocol.vif import MODIFIERS, Validity
from .reading import Measurand, Reading, ValueForm
from .units import convert_unit

DAY = timedelta(days=1)
_SECONDS_PER_UNIT = {"s": 1, "min": 60, "h": 3600, "d": 86400}
_MONTHS_PER_UNIT = {"mo": 1, "y": 12}
_MID_MONTH = 16
# ABB marks a stored period's date as the end of that period.
_PERIOD_END = (MODIFIERS[0x6B],)

# A stored value's key is that of its present value, with this suffix in it.
_STORAGE_SUFFIX = re.compile(r"_storage_(\d+)(?=(__\d+)?$)")
# What meters send for a date that was never set, or that has no year.
_UNSET_DATE = datetime(2000, 1, 1)
# More than any time zone, summer time and drift together.
_CLOCK_TOLERANCE = timedelta(days=2)
# A meter that keeps values stores one at least once a year.
_MAX_STORAGE_INTERVAL = timedelta(days=400)
_MAX_METER_AGE = timedelta(days=20 * 365)

# By storage, tariff and subunit.
type _StorageDates = Mapping[tuple[int, int, int], date | None]

# Far above the numbers that meters use.
_FIRST_FREE_STORAGE = 2**20


def is_storage_date(header: RecordHeader) -> bool:
    """Return whether `header` is the date of its storage.

    The date of a maximum and the next due date are not.
    """
    info = header.info
    ends_period = info.modifiers == _PERIOD_END and header.storage > 0
    return (
        info.quantity is Quantity.DATE
        and header.function is DifFunction.INSTANTANEOUS
        and (ends_period or not info.modifiers)
        and info.manufacturer_codes is None
    )


def resolve_timestamp(meter_date: date, other_dates: Container[date] = ()) -> datetime:
    """Return the timestamp that `meter_date` represents.

    A date means the end of that day. The first of a month means its start, unless
    `other_dates` show that the series is daily.
    """
    if isinstance(meter_date, datetime):
        return meter_date
    is_daily = meter_date + DAY in other_dates or meter_date - 2 * DAY in other_dates
    is_start = meter_date.day == 1 and not is_daily
    return datetime.combine(meter_date if is_start else meter_date + DAY, time())


def add_intervals(base: date, spacing: Spacing, steps: int) -> datetime | None:
    """Return `base` plus `steps` times `spacing`, or None if that is no valid time."""
    amount = spacing.amount * steps
    try:
        if spacing.unit in _SECONDS_PER_UNIT:
            return resolve_timestamp(base) + timedelta(
                seconds=int(amount * _SECONDS_PER_UNIT[spacing.unit])
            )
        if spacing.amount % 1:
            return _add_half_months(base, int(amount * 2))
        return resolve_timestamp(
            _add_months(base, int(amount * _MONTHS_PER_UNIT[spacing.unit]))
        )
    except ValueError, OverflowError:
        return None


def _add_months[T: date](base: T, months: int) -> T:
    year, month = divmod(base.year * 12 + base.month - 1 + months, 12)
    last = monthrange(year, month + 1)[1]
    day = last if (base + DAY).day == 1 else min(base.day, last)
    return base.replace(year, month + 1, day)


def _add_half_months(base: date, halves: int) -> datetime | None:
    timestamp = resolve_timestamp(base)
    if (timestamp + DAY).day == 1 or timestamp.day == _MID_MONTH - 1:
        timestamp = datetime.combine(timestamp + DAY, time())
    if timestamp.day not in (1, _MID_MONTH, _MID_MONTH + 1):
        return None
    months, is_middle = divmod(halves + (timestamp.day > 1), 2)
    return _add_months(timestamp.replace(day=_MID_MONTH if is_middle else 1), months)


class RejectionReason(StrEnum):
    """Why a stored value is rejected."""

    UNFILLED = "unfilled"
    UNDATED = "undated"
    WRONG_CLOCK = "wrong_clock"
    NOT_RISING = "not_rising"
    OTHER_METER = "other_meter"
    """From before this meter replaced another."""
    ALREADY_RECORDED = "already_recorded"
    CONTRADICTS_STATISTICS = "contradicts_statistics"
    NO_STATISTICS = "no_statistics"
    """Its sensor is disabled, or excluded from the recorder."""
    NOT_MONOTONIC = "can_fall"
    """From a partial or net register, whose values do not determine the consumption."""


@dataclass(frozen=True, slots=True)
class StoredValue:
    """A register's value at a timestamp of the meter's clock."""

    value: Decimal | None
    timestamp: datetime | None = None
    rejection_reason: RejectionReason | None = None
    storage: int | None = field(default=None, compare=False)
    """The storage number, unless it comes from a compact profile."""


def read_stored_values(
    telegrams: Sequence[Telegram], readings: Mapping[str, Reading]
) -> dict[str, list[StoredValue]]:
    """Return the stored values in `telegrams`, by the key of their present value.

    They are converted to the unit of the present value, if `readings` has it.
    """
    stored: dict[str, dict[int, Reading]] = defaultdict(dict)
    for key, reading in readings.items():
        if "_storage_" in key and reading.measurand.form is ValueForm.NUMBER:
            stem, storage = split_storage_key(key)
            stored[stem][storage] = reading
    records = [record for telegram in telegrams for record in telegram.records]
    profiles = [record for record in records if record.header.is_compact_profile]
    if not (stored or profiles):
        return {}
    dates, series = (
        _collect_storage_dates(records),
        defaultdict[str, list[StoredValue]](list),
    )
    for stem, storages in stored.items():
        values = {
            storage: _convert_to_present_unit(reading, readings.get(stem))
            for storage, reading in storages.items()
        }
        storage_dates = {
            storage: _find_storage_date(dates, storage, reading)
            for storage, reading in storages.items()
        }
        days = {storage_date for storage_date in storage_dates.values() if storage_date}
        timestamps = _compute_block_timestamps(records, values, storage_dates) | {
            storage: resolve_timestamp(storage_date, days)
            for storage, storage_date in storage_dates.items()
            if storage_date
        }
        series[stem] += [
            replace(
                _build_stored_value(values[storage], timestamps.get(storage)),
                storage=storage,
            )
            for storage in values
        ]
    for record in profiles:
        for stem, value in _expand_compact_profile(record, records, readings, dates):
            series[stem].append(value)
    as_binary = _decode_bcd_as_binary(records)
    for stem, storages in stored.items():
        present = readings.get(stem)
        for index, (storage, reading) in enumerate(storages.items()):
            binary = as_binary.get((storage, reading.measurand.unit, reading.value))
            if binary and present and isinstance(present.value, Decimal):
                binary_value = _convert_to_present_unit(
                    replace(reading, value=binary), present
                )
                stem_series = series[stem]
                stem_series[index] = _choose_bcd_or_binary(
                    index, binary_value, stem_series, present.value
                )
    return series


def _decode_bcd_as_binary(
    records: Sequence[Record],
) -> dict[object, Decimal | None]:
    """Return the stored BCD `records` as binary, by storage, unit and value."""
    numbers: dict[object, Decimal | None] = {}
    for record in records:
        header, info = record.header, record.header.info
        if (
            header.storage
            and header.coding in BCD_CODINGS
            and info.validity is Validity.VALID
        ):
            record_key = header.storage, info.unit, record.value
            number = int.from_bytes(record.data, "little") * info.factor
            numbers[record_key] = None if record_key in numbers else number
    return numbers


def _choose_bcd_or_binary(
    index: int, binary: Decimal | None, series: Sequence[StoredValue], present: Decimal
) -> StoredValue:
    """Return `series[index]`, with the value `binary` if only that is plausible.

    The Minomess declares BCD and sends binary, so `AA DB` is not an error but 56,234.
    That is accepted only if it lies between its neighbours in time, such as 53,968 and
    57,597, and the BCD value does not. `present` is the upper bound for the newest.
    """
    bcd_value = series[index]
    if bcd_value.timestamp is None or binary is None:
        return bcd_value
    others = sorted(
        (stored.timestamp, stored.value)
        for stored in series
        if stored.timestamp and stored.value is not None
    )
    low = next(
        (
            value
            for timestamp, value in reversed(others)
            if timestamp < bcd_value.timestamp
        ),
        None,
    )
    high = next(
        (value for timestamp, value in others if timestamp > bcd_value.timestamp),
        present,
    )
    if low and low <= binary <= high and not low <= (bcd_value.value or 0) <= high:
        return StoredValue(binary, bcd_value.timestamp)
    return bcd_value


def validate_timestamps(
    series: Sequence[StoredValue], telegrams: Sequence[Telegram], now: datetime
) -> list[StoredValue]:
    """Return `series` with impossible timestamps rejected as `WRONG_CLOCK`.

    `now` may be the local time of any time zone.
    """
    clock = _read_meter_clock(
        [record for telegram in telegrams for record in telegram.records]
    )
    if clock is None:
        newest = max(
            (
                stored.timestamp
                for stored in series
                if stored.timestamp and not stored.rejection_reason
            ),
            default=now,
        )
        is_clock_valid = -_CLOCK_TOLERANCE <= now - newest <= _MAX_STORAGE_INTERVAL
        clock = now + _CLOCK_TOLERANCE
    else:
        is_clock_valid = abs(clock - now) <= _CLOCK_TOLERANCE
    return [
        stored
        if stored.rejection_reason
        or (
            is_clock_valid
            and stored.timestamp
            and now - _MAX_METER_AGE < stored.timestamp <= clock
        )
        else replace(stored, rejection_reason=RejectionReason.WRONG_CLOCK)
        for stored in series
    ]


def split_storage_key(key: str) -> tuple[str, int]:
    """Return `key` without its storage number, and that number."""
    match = _STORAGE_SUFFIX.search(key)
    return _STORAGE_SUFFIX.sub("", key), int(match[1]) if match else 0


def _convert_to_present_unit(
    reading: Reading, present: Reading | None
) -> Decimal | None:
    return convert_unit(
        reading.value, reading.measurand, (present or reading).measurand.unit
    )


def _build_stored_value(
    value: Decimal | None, timestamp: datetime | None
) -> StoredValue:
    if value is None or (timestamp is None and not value):
        return StoredValue(value, timestamp, RejectionReason.UNFILLED)
    return StoredValue(value, timestamp, None if timestamp else RejectionReason.UNDATED)


def _collect_storage_dates(records: Sequence[Record]) -> _StorageDates:
    dates: dict[tuple[int, int, int], date | None] = {}
    for record in records:
        if is_storage_date(header := record.header) and not isinstance(
            record.value, str
        ):
            storage_date = record.value if isinstance(record.value, date) else None
            dates.setdefault(
                (header.storage, header.tariff, header.subunit),
                storage_date
                if storage_date and resolve_timestamp(storage_date) != _UNSET_DATE
                else None,
            )
    return dates


def _read_meter_clock(records: Sequence[Record]) -> datetime | None:
    """Return the meter's clock from the first storage 0 date in `records`, or None.

    Only the first counts, since some meters send the next due date in the same way.
    """
    for record in records:
        header = record.header
        is_meter_level = not (header.storage or header.tariff or header.subunit)
        if (
            is_meter_level
            and is_storage_date(header)
            and isinstance(storage_date := record.value, date)
        ):
            is_day = not isinstance(storage_date, datetime)
            return (
                datetime.combine(storage_date, datetime.max.time())
                if is_day
                else resolve_timestamp(storage_date)
            )
    return None


def _find_storage_date(
    dates: _StorageDates, storage: int, reading: Reading
) -> date | None:
    """Return the date of `storage` for `reading`, or None.

    A tariff or a channel may have a date of its own.
    """
    details = dict(reading.measurand.details)
    tariff, subunit = (
        int(details.get(detail) or 0) for detail in ("tariff", "channel")
    )
    date_keys = ((storage, tariff, subunit), (storage, 0, subunit), (storage, 0, 0))
    return next((dates[date_key] for date_key in date_keys if date_key in dates), None)


def _compute_block_timestamps(
    records: Sequence[Record],
    values: Mapping[int, Decimal | None],
    stamps: Mapping[int, date | None],
) -> dict[int, datetime | None]:
    """Return the timestamps of the storages in blocks that have an interval record.

    One date in `stamps` dates a whole block. Its `values`, which increase over time,
    determine its direction.
    """
    timestamps = {}
    for record in records:
        info, amount = record.header.info, record.value
        if info.quantity is not Quantity.STORAGE_INTERVAL or not (
            isinstance(amount, Decimal) and amount > 0 and info.unit
        ):
            continue
        block = _find_block_storages(records, record.header.storage, values)
        filled_values = [value for number in block if (value := values[number])]
        trend = sum((a < b) - (a > b) for a, b in pairwise(filled_values))
        for base, storage_date in [
            (number, s) for number in block if trend and (s := stamps[number])
        ][:1]:
            for number in block:
                steps = number - base if trend > 0 else base - number
                timestamps[number] = add_intervals(
                    storage_date, Spacing(amount, info.unit), steps
                )
    return timestamps


def _find_block_storages(
    records: Sequence[Record], storage: int, values: Mapping[int, object]
) -> list[int]:
    """Return the storage numbers to which an interval record in `storage` applies."""
    declared = {
        record.header.info.quantity: int(value)
        for record in records
        if record.header.storage == storage
        and isinstance(value := record.value, Decimal)
    }
    first = declared.get(Quantity.FIRST_STORAGE, storage)
    end = next(number for number in count(first) if number not in values)
    if Quantity.STORAGE_BLOCK_SIZE in declared:
        end = first + declared[Quantity.STORAGE_BLOCK_SIZE]
    if Quantity.LAST_STORAGE in declared:
        end = declared[Quantity.LAST_STORAGE] + 1
    return sorted(number for number in values if first <= number < end) if first else []


def _expand_compact_profile(
    record: Record,
    records: Sequence[Record],
    readings: Mapping[str, Reading],
    dates: _StorageDates,
) -> Iterator[tuple[str, StoredValue]]:
    """Yield the series key and each stored value of the compact profile `record`.

    The key is that of the profile's base value, or else of its present value.
    """
    storage, signature = record.header.storage, _get_register_signature(record.header)
    related_readings = {
        other_record.header.storage: reading
        for other_record in reversed(records)
        if other_record.header.storage in (storage, 0)
        and not other_record.header.is_compact_profile
        and _get_register_signature(other_record.header) == signature
        and (reading := _find_record_reading(other_record, records, readings))
    }
    if (
        related_reading := related_readings.get(storage) or related_readings.get(0)
    ) is None:
        return
    base = convert_unit(
        related_reading.value, related_reading.measurand, record.header.info.unit
    )
    if (
        profile := read_compact_profile(
            record, base if storage in related_readings else None
        )
    ) is None:
        return
    stem, storage_date = (
        split_storage_key(related_reading.measurand.key)[0],
        _find_storage_date(dates, storage, related_reading),
    )
    for steps, value in enumerate(profile.values, 1):
        timestamp = None
        if storage_date and profile.spacing:
            timestamp = add_intervals(
                storage_date, profile.spacing, -steps if profile.is_backward else steps
            )
        amount = _convert_to_present_unit(
            replace(related_reading, value=value), readings.get(stem)
        )
        yield stem, _build_stored_value(amount, timestamp)


def _get_register_signature(header: RecordHeader) -> object:
    """Return the fields of `header` except its storage, scale and coding."""
    modifiers = header.info.modifiers[: -1 if header.is_compact_profile else None]
    info = replace(header.info, factor=Decimal(1), modifiers=modifiers)
    return info, header.function, header.tariff, header.subunit


def _find_record_reading(
    record: Record, records: Sequence[Record], readings: Mapping[str, Reading]
) -> Reading | None:
    """Return the reading with the standard value of `record`, or None if ambiguous.

    Duplicate records are matched by order.
    """
    expected = record.header.storage, record.header.info.unit, record.value
    matching_records = [
        other_record
        for other_record in records
        if (
            other_record.header.storage,
            other_record.header.info.unit,
            other_record.value,
        )
        == expected
    ]
    matching_readings = [
        reading
        for key, reading in readings.items()
        if (split_storage_key(key)[1], reading.measurand.unit, reading.value)
        == expected
    ]
    is_unambiguous = record.value is not None and len(matching_records) == len(
        matching_readings
    )
    return matching_readings[matching_records.index(record)] if is_unambiguous else None


def renumber_storages(
    default_telegrams: Sequence[Telegram],
    selected_telegrams: Sequence[Telegram],
    today: date,
) -> Iterator[Telegram]:
    """Yield `selected_telegrams`, renumbered to be read with `default_telegrams`.

    One meter sends each day in storage 16, and another sends March in storage 0 as if
    it were the present. So a storage that is dated a second time gets a new number.
    """
    used_storages = {0} | {
        record.header.storage
        for telegram in default_telegrams
        for record in telegram.records
    }
    free_storages, numbers = count(_FIRST_FREE_STORAGE), dict[int, int]()
    for telegram in selected_telegrams:
        numbers.pop(0, None)
        for storage in _find_dated_storages(telegram, today):
            numbers[storage] = (
                next(free_storages) if storage in used_storages else storage
            )
            used_storages.add(storage)
        records = tuple(
            record._replace(header=replace(record.header, storage=number))
            if (number := numbers.get(record.header.storage)) is not None
            and number != record.header.storage
            else record
            for record in telegram.records
        )
        headers = tuple(record.header for record in records)
        layout = telegram.layout, *(header.storage for header in headers)
        yield replace(telegram, records=records, headers=headers, layout=layout)


def _find_dated_storages(telegram: Telegram, today: date) -> set[int]:
    """Return the storage numbers that have a date in `telegram`.

    In storage 0, a date near `today` is the meter's clock and ends no period.
    """
    return {
        record.header.storage
        for record in telegram.records
        if is_storage_date(record.header)
        and (record.header.storage or _is_past(record.value, today - DAY))
    }


def _is_past(value: object, day: date) -> bool:
    return isinstance(value, date) and value.toordinal() < day.toordinal()


def read_stored_totals(
    telegrams: Sequence[Telegram], readings: Mapping[str, Reading], now: datetime
) -> dict[str, list[StoredValue]]:
    """Return the stored values of each total, by its key in `readings`.

    A stored value belongs to the total whose header it has, but for the storage number.
    So a unit or a factor that a profile gives a total holds for its months too. Only
    where no header matches do a profile's meanings decide. Timestamps are validated
    against the naive datetime `now`.
    """
    totals = [
        measurand
        for reading in readings.values()
        if (measurand := reading.measurand).is_total and not measurand.parts
    ]
    by_header = read_stored_values(telegrams, _get_raw_readings(readings, totals))
    by_meaning, result = None, {}
    for total in totals:
        if not (values := by_header.get(_get_register_key(total))):
            by_meaning = by_meaning or read_stored_values(telegrams, readings)
            values = [
                replace(stored, value=stored.value and stored.value / total.factor)
                for stored in by_meaning.get(split_storage_key(total.key)[0], ())
            ]
        if values:
            result[total.key] = validate_timestamps(values, telegrams, now)
    return result


def _get_register_key(total: Measurand) -> str:
    """Return the record key under which the stored values of `total` are grouped.

    If a stored value substitutes for the total, its other storages are its months.
    """
    return (
        split_storage_key(total.record)[0]
        if total.is_substitute_total
        else total.record
    )


def _get_raw_readings(
    readings: Mapping[str, Reading], totals: list[Measurand]
) -> dict[str, Reading]:
    """Return the `readings` of `totals` and their storages, unscaled, by record key."""
    by_register, raw_readings = (
        {_get_register_key(total): total for total in totals},
        {},
    )
    for reading in readings.values():
        measurand = reading.measurand
        if measurand.is_total:
            name = measurand.record
            belongs_to_total = not measurand.parts and (
                measurand.is_substitute_total or not split_storage_key(name)[1]
            )
        elif total := by_register.get(split_storage_key(name := measurand.record)[0]):
            # A profile may have given the stored value its own meaning or factor.
            is_same = (
                measurand.key == name
                or split_storage_key(measurand.key)[0]
                == split_storage_key(total.key)[0]
            )
            belongs_to_total = is_same and measurand.factor in (1, total.factor)
        else:
            continue
        if belongs_to_total:
            value = (
                reading.value / measurand.factor
                if isinstance(reading.value, Decimal)
                else None
            )
            raw_readings[name] = Reading(
                replace(measurand, key=name, unit=measurand.sent_unit), value
            )
    return raw_readings
