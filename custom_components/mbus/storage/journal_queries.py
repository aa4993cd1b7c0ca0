"""Queries of the journal. They block, so run them with `JournalFile.async_read`."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from datetime import datetime
from decimal import Decimal
import sqlite3

from homeassistant.util import dt as dt_util
from homeassistant.util.json import json_loads_array
import numpy as np

from ..history.events import UNCONFIRMED_METER, RegisterKey, RegisterScaling
from ..history.quarter_hours import RawSeries
from ..history.readings import (
    DisplayReading,
    MeterReadings,
    ReadingSource,
    RegisterReadings,
)
from ..totals.segment import ONE
from .schema import to_milliseconds

_HOUR_IN_MILLIS = 3_600_000
_DAY_IN_MILLIS = 24 * _HOUR_IN_MILLIS


type _RegistersById = dict[int, tuple[RegisterReadings, RegisterScaling]]


type _TimeRangesById = Mapping[int, tuple[int, int]]


def read_meter_histories(
    db: sqlite3.Connection,
    unique_ids: Collection[str],
    timestamps: Collection[float],
    extra_timestamps: Mapping[str, Collection[float]] | None = None,
    series_ids: Collection[str] = (),
) -> dict[str, MeterReadings]:
    """Return the history of each configured meter in `unique_ids`.

    Of the polled readings, only those next to `timestamps` are read, and those next to
    the `extra_timestamps` of their meter. The meters in `series_ids` also get all that
    lie between `timestamps`, as arrays.
    """
    meters: dict[str, dict[tuple[str, str], RegisterReadings]] = {
        unique_id: defaultdict(RegisterReadings) for unique_id in unique_ids
    }
    registers: _RegistersById = {}
    unique_id_by_register, registers_by_unique_id = (
        dict[int, str](),
        defaultdict[str, list[int]](list),
    )
    for (
        register_id,
        transmitted_unit,
        factor,
        unit,
        moduli_text,
        sensor_unit,
        due_date,
        *names,
    ) in db.execute(
        "SELECT id, sent_in, factor, unit, wraps_at, sensor_unit, due_date,"
        " unique_id, meter, key FROM registers"
    ):
        if (register_key := RegisterKey(*names)).unique_id in meters:
            rollover_moduli = tuple(map(Decimal, (moduli_text or "").split()))
            scaling = RegisterScaling(
                Decimal(factor), unit, transmitted_unit, rollover_moduli, sensor_unit
            )
            registers[register_id] = (
                meters[register_key.unique_id][register_key[1:]],
                scaling,
            )
            if due_date:
                registers[register_id][0].due_date = datetime.fromisoformat(due_date)
            unique_id_by_register[register_id] = register_key.unique_id
            registers_by_unique_id[register_key.unique_id].append(register_id)
    time_ranges = _read_endpoints(db, registers)
    _read_candidates(db, registers)
    _read_stored_values(db, registers)
    times = sorted(map(to_milliseconds, timestamps))
    if series_registers := {
        n: time_ranges[n]
        for unique_id in series_ids
        for n in time_ranges.keys() & registers_by_unique_id[unique_id]
    }:
        _read_series(db, registers, series_registers, times[0], times[-1])
    # Each search scans two hours, so for denser times one scan of them all is faster.
    if len(times) > 2 and times[-1] - times[0] < len(times) * _HOUR_IN_MILLIS:
        _read_range(db, registers, times[0], times[-1])
        times = [times[0], times[-1]]
    for timestamp in times:
        _read_adjacent_readings(db, registers, time_ranges, timestamp)
    meter_times = {
        (unique_id_by_register[register_id], timestamp)
        for register_id, timestamp in (
            *_read_entered_readings(db, registers),
            *_iter_due_times(registers),
        )
    }.union(
        (unique_id, to_milliseconds(timestamp))
        for unique_id, times in (extra_timestamps or {}).items()
        for timestamp in times
    )
    ranges_by_time = defaultdict[int, dict[int, tuple[int, int]]](dict)
    for unique_id, timestamp in meter_times:
        # A sum of tariffs has no readings of its own, so all registers are needed.
        for n in time_ranges.keys() & registers_by_unique_id[unique_id]:
            ranges_by_time[timestamp][n] = time_ranges[n]
    for milliseconds, meter_ranges in ranges_by_time.items():
        _read_adjacent_readings(db, registers, meter_ranges, milliseconds)
    return {unique_id: dict(history) for unique_id, history in meters.items()}


def _read_endpoints(
    db: sqlite3.Connection, registers: _RegistersById
) -> _TimeRangesById:
    time_ranges = {}
    for register_id, first_at, first, last_at, last in db.execute(
        "SELECT register, first_at, first_value, last_at, last_value FROM ends"
    ):
        if register_id in registers:
            (history, scaling), time_ranges[register_id] = (
                registers[register_id],
                (first_at, last_at),
            )
            history.readings.append(
                DisplayReading(first_at / 1000, Decimal(first), scaling)
            )
            history.readings.append(
                DisplayReading(last_at / 1000, Decimal(last), scaling)
            )
    return time_ranges


def _read_range(
    db: sqlite3.Connection, registers: _RegistersById, since: int, until: int
) -> None:
    """Add to `registers` all readings after `since` and up to `until`."""
    for register_id, timestamp, value in db.execute(
        f"SELECT register, at, value {_build_range_clause(registers)}", (since, until)
    ):
        history, scaling = registers[register_id]
        history.readings.append(
            DisplayReading(timestamp / 1000, Decimal(value), scaling)
        )


def _build_range_clause(register_ids: Collection[int]) -> str:
    """Return the SQL for the accepted readings between two parameters."""
    return (
        "FROM readings WHERE at > ? AND at <= ? AND run IS NULL"
        f" AND register IN ({','.join(map(str, register_ids))})"
    )


def _read_series(
    db: sqlite3.Connection,
    registers: _RegistersById,
    time_ranges: _TimeRangesById,
    since: int,
    until: int,
) -> None:
    """Add a `RawSeries` from `since` to `until` to each register in `time_ranges`.

    SQLite joins the rows to JSON, with time and register in one integer, which is
    faster than a tuple for each. It does so by the day, since parsing holds the GIL.
    """
    firsts, lasts = zip(*time_ranges.values(), strict=True)
    id_count = max(time_ranges) + 1
    query = (
        f"SELECT group_concat(at * {id_count} + register), group_concat(value) "
        + _build_range_clause(time_ranges)
    )
    keys, values = [np.empty(0, np.int64)], [np.empty(0, np.float64)]
    for start in range(
        max(since, min(firsts)) - 1, min(until, max(lasts)), _DAY_IN_MILLIS
    ):
        columns = db.execute(query, (start, start + _DAY_IN_MILLIS)).fetchone()
        day_keys, day_values = (json_loads_array(f"[{c or ''}]") for c in columns)
        keys.append(np.fromiter(day_keys, np.int64, len(day_keys)))
        values.append(np.fromiter(day_values, np.float64, len(day_values)))
    times, register_ids = np.divmod(np.concatenate(keys), id_count)
    # The comparison below is several times faster on a narrow type.
    register_ids = register_ids.astype(np.min_scalar_type(id_count))
    raw_values = np.concatenate(values)
    for register_id in time_ranges:
        history, scaling = registers[register_id]
        rows = np.flatnonzero(register_ids == register_id)
        history.series.append(RawSeries(times[rows] / 1000, raw_values[rows], scaling))


def _read_candidates(db: sqlite3.Connection, registers: _RegistersById) -> None:
    query = "SELECT run, at, value, ratio FROM readings WHERE register = ? AND run >= ?"
    for register_id, (history, scaling) in registers.items():
        for candidate_start, timestamp, value, ratio in db.execute(
            query, (register_id, UNCONFIRMED_METER)
        ):
            reading = DisplayReading(timestamp / 1000, Decimal(value), scaling)
            history.candidates.setdefault(candidate_start, []).append(
                (reading, Decimal(ratio or ONE))
            )


def _read_stored_values(db: sqlite3.Connection, registers: _RegistersById) -> None:
    query = "SELECT at, value FROM stored WHERE register = ?"
    for register_id, (history, scaling) in registers.items():
        for timestamp, value in db.execute(query, (register_id,)):
            reading = DisplayReading(0, Decimal(value), scaling, ReadingSource.STORED)
            history.stored_values[datetime.fromisoformat(timestamp)] = reading


def _iter_due_times(registers: _RegistersById) -> Iterator[tuple[int, int]]:
    """Yield the ID and the timestamp of each stored value that closes a year."""
    time_zone = dt_util.get_default_time_zone()
    for register_id, (history, _) in registers.items():
        due_date = history.due_date
        for time in history.stored_values:
            if due_date and (time.month, time.day) == (due_date.month, due_date.day):
                timestamp = time.replace(tzinfo=time_zone).timestamp()
                yield register_id, to_milliseconds(timestamp)


def _read_entered_readings(
    db: sqlite3.Connection, registers: _RegistersById
) -> Iterator[tuple[int, int]]:
    """Add the entered readings to `registers`; yield each ID and timestamp."""
    rows = db.execute("SELECT register, at, value FROM entered").fetchall()
    for register_id, timestamp, value in rows:
        if register_id in registers:
            history, scaling = registers[register_id]
            history.entered_readings.append(
                DisplayReading(
                    timestamp / 1000, Decimal(value), scaling, ReadingSource.ENTERED
                )
            )
            yield register_id, timestamp


def _read_adjacent_readings(
    db: sqlite3.Connection,
    registers: _RegistersById,
    time_ranges: _TimeRangesById,
    timestamp: int,
) -> None:
    """Add to `registers` the last reading up to `timestamp`, and the next one.

    The table is sorted by time alone. So this searches the nearest hour first, and then
    ever longer ranges, until each register has been found.
    """
    enclosing_ranges = {
        register_id: time_range
        for register_id, time_range in time_ranges.items()
        if time_range[0] <= timestamp < time_range[1]
    }
    for aggregate, direction in (("max", -1), ("min", 1)):
        missing, near, far = set(enclosing_ranges), 0, _HOUR_IN_MILLIS
        while missing:
            for register_id, row_timestamp, value in db.execute(
                f"SELECT register, {aggregate}(at), value"
                f" {_build_range_clause(missing)} GROUP BY register",
                sorted((timestamp + direction * near, timestamp + direction * far)),
            ):
                history, scaling = registers[register_id]
                history.readings.append(
                    DisplayReading(row_timestamp / 1000, Decimal(value), scaling)
                )
                missing.remove(register_id)
            edge, near, far = timestamp + direction * far, far, 4 * far
            missing = {
                n
                for n in missing
                if enclosing_ranges[n][0] <= edge < enclosing_ranges[n][1]
            }
