"""Reads and writes the rows of meters and their assignments. All functions block.

A meter's rows are a checkpoint. While readouts only advance its totals, the rows stay
as they are, and the table `ends` has the rest. Any other change is written in the same
transaction as its readings, so the two never disagree.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from decimal import Decimal
from functools import partial
import json
from operator import attrgetter
import sqlite3
from typing import Any
from zlib import crc32

from ..core.meter_state import MeterState
from ..history.assignments import (
    Assignment,
    AssignmentField,
    AssignmentKey,
    Assignments,
)
from ..history.events import RegisterKey
from ..mbuslib import Measurand, Quantity, convert_unit
from ..totals import TotalsState
from ..totals.segment import TIMESTAMP_TOLERANCE, Sample
from .catalog_format import parse_catalog, serialize_catalog
from .meter_format import parse_meter, parse_status, serialize_meter, serialize_status
from .schema import DamagedJournalError
from .totals_tables import (
    TOTALS_TABLES,
    advance_total,
    is_plain_advance,
    parse_totals,
    serialize_totals,
)

# A meter's last values are written this often, in seconds.
_CHECKPOINT_INTERVAL = 6 * 3600
_POLLED_FIELDS = (
    "totals_state",
    "flow",
    "cached_values",
    "health",
    "latest",
    "transmit_pattern",
    "reception",
)
_get_other_fields = attrgetter(
    *(field.name for field in fields(MeterState) if field.name not in _POLLED_FIELDS)
)
_to_json = partial(json.dumps, separators=(",", ":"))

type _Row = tuple[Any, ...]


def needs_checkpoint(old: MeterState, new: MeterState) -> bool:
    """Return whether the rows that describe `old` do not describe `new`."""
    if old is new:
        return False
    old_period, new_period = (
        read_at and read_at.timestamp() // _CHECKPOINT_INTERVAL
        for read_at in (old.health.read_at, new.health.read_at)
    )
    return (
        old_period != new_period
        or _get_other_fields(old) != _get_other_fields(new)
        or not all(
            is_plain_advance(old.totals_state[key], new.totals_state[key])
            for key in old.totals_state.totals.keys() | new.totals_state.totals.keys()
        )
    )


def _select_rows(db: sqlite3.Connection, table: str, unique_id: str) -> list[_Row]:
    """Return the rows of `unique_id` without that column, by primary key."""
    query = f"SELECT * FROM {table} WHERE unique_id = ? ORDER BY 2, 3, 4"
    return [row[1:] for row in db.execute(query, (unique_id,))]


def _replace_rows(
    db: sqlite3.Connection, table: str, unique_id: str, rows: list[_Row]
) -> bool:
    """Make `rows` those of `unique_id`; return whether that is a change."""
    old_rows, new_rows = set(_select_rows(db, table, unique_id)), set(rows)
    columns = db.execute(f"SELECT * FROM {table} LIMIT 0").description
    names = ",".join(column[0] for column in columns)
    values = f"({','.join('?' * len(columns))})"
    # Only the rows that differ, since a total can have thousands of segments.
    for statement, changed_rows in (
        (f"DELETE FROM {table} WHERE ({names}) IS {values}", old_rows - new_rows),
        (f"INSERT INTO {table} VALUES {values}", new_rows - old_rows),
    ):
        db.executemany(statement, [(unique_id, *row) for row in changed_rows])
    return old_rows != new_rows


def _compute_checksum(rows: Mapping[str, list[_Row]]) -> int:
    """Return the CRC-32 of the `rows` of totals, where a wrong digit would last."""
    return crc32(_to_json(rows).encode())


def _select_totals(db: sqlite3.Connection, unique_id: str) -> dict[str, list[_Row]]:
    return {table: _select_rows(db, table, unique_id) for table in TOTALS_TABLES}


def write_meters(db: sqlite3.Connection, meters: Iterable[MeterState]) -> bool:
    """Write `meters`; return whether more has changed than polling explains."""
    is_changed = False
    for meter in meters:
        unique_id = meter.settings.unique_id
        row = (
            *(meter.name, meter.entry_id, meter.device_id, meter.removed_at),
            _to_json(serialize_meter(meter)),
            _to_json(serialize_catalog(meter.catalog)),
        )
        is_changed |= _replace_rows(db, "meters", unique_id, [row])
        own_rows, successor_rows = (
            serialize_totals(totals.totals_state if totals else TotalsState())
            for totals in (meter, meter.successor)
        )
        segment_count = len(own_rows["segments"]) + len(successor_rows["segments"])
        is_changed |= segment_count != len(_select_rows(db, "segments", unique_id))
        for table in TOTALS_TABLES:
            rows = [(0, *row) for row in own_rows[table]]
            rows += [(1, *row) for row in successor_rows[table]]
            _replace_rows(db, table, unique_id, rows)
        db.execute(
            "REPLACE INTO checkpoints SELECT ?1, coalesce(max(last_at), 0), ?2, ?3"
            " FROM registers JOIN ends ON register = id WHERE unique_id = ?1",
            (
                unique_id,
                _compute_checksum(_select_totals(db, unique_id)),
                _to_json(serialize_status(meter)),
            ),
        )
    return is_changed


def read_meters(db: sqlite3.Connection) -> dict[str, MeterState]:
    """Return all meters by unique ID, with their totals at their last readings."""
    last_readings = {
        RegisterKey(*names): to_sensor_sample(at, value, factor, unit, sensor_unit)
        for at, value, factor, unit, sensor_unit, *names in db.execute(
            "SELECT last_at, last_value, factor, unit, sensor_unit, unique_id, meter,"
            " key FROM registers JOIN ends ON register = id JOIN checkpoints"
            " USING (unique_id) WHERE last_at > readings_until ORDER BY last_at"
        )
    }
    meters = {}
    for (unique_id,) in db.execute("SELECT unique_id FROM meters").fetchall():
        try:
            meter = _read_meter(db, unique_id)
        except (ArithmeticError, LookupError, TypeError, ValueError) as error:
            raise DamagedJournalError(f"meter {unique_id}: {error!r}") from error
        advanced = {
            key: advance_total(total, sample)
            for key, total in meter.totals_state.totals.items()
            if total.segments
            and (segment := total.current_segment)
            and (
                sample := last_readings.get(
                    RegisterKey(unique_id, segment.physical_id, key)
                )
            )
            and sample.timestamp > segment.last.timestamp + TIMESTAMP_TOLERANCE
        }
        totals_state = meter.totals_state.replace_totals(advanced)
        meters[unique_id] = replace(meter, totals_state=totals_state)
    return meters


def to_sensor_sample(
    milliseconds: int, value: str, factor: str, unit: str, sensor_unit: str
) -> Sample:
    """Return a row of `readings` as a segment has it: in `sensor_unit`, unscaled."""
    register = Decimal(value) if Decimal(factor) > 0 else -Decimal(value)
    if unit != sensor_unit:
        # As for a readout, so that an unchanged register gives the same digits.
        measurand = Measurand(key="", quantity=Quantity.ENERGY, name="", unit=unit)
        register = convert_unit(register, measurand, sensor_unit) or register
    return Sample(register, milliseconds / 1000)


def _read_meter(db: sqlite3.Connection, unique_id: str) -> MeterState:
    ((name, entry_id, device_id, removed_at, state, catalog),) = _select_rows(
        db, "meters", unique_id
    )
    ((_, checksum, status),) = _select_rows(db, "checkpoints", unique_id)
    if checksum != _compute_checksum(rows := _select_totals(db, unique_id)):
        raise ValueError("the totals do not match their checksum")
    own_totals, successor_totals = (
        parse_totals(
            {
                table: [row[1:] for row in rows[table] if row[0] == is_successor]
                for table in rows
            }
        )
        for is_successor in (0, 1)
    )
    meter = parse_meter(**json.loads(state))
    meter = replace(
        meter,
        name=name,
        entry_id=entry_id,
        device_id=device_id,
        removed_at=removed_at,
        catalog=parse_catalog(meter.catalog, **json.loads(catalog)),
        totals_state=own_totals,
        successor=meter.successor
        and replace(meter.successor, totals_state=successor_totals),
    )
    return parse_status(meter, **json.loads(status))


def write_assignments(
    db: sqlite3.Connection, assignments: Mapping[str, Assignments]
) -> bool:
    """Write `assignments`, which are by unique ID; return whether any has changed."""
    is_changed = False
    for unique_id, meter_assignments in assignments.items():
        rows = [
            (*map(str, key), valid_from, str(value), label)
            for key, changes in meter_assignments.changes.items()
            for valid_from, value, label in changes
        ]
        is_changed |= _replace_rows(db, "assignments", unique_id, rows)
    return is_changed


def read_assignments(db: sqlite3.Connection) -> dict[str, Assignments]:
    """Return the assignments of all meters, by unique ID."""
    changes = defaultdict[str, dict[AssignmentKey, tuple[Assignment, ...]]](dict)
    for unique_id, field, physical_id, *assignment in db.execute(
        "SELECT * FROM assignments ORDER BY valid_from"
    ):
        if field not in AssignmentField:
            raise DamagedJournalError(f"invalid assignment {field!r}")
        key = AssignmentKey(AssignmentField(field), physical_id)
        earlier = changes[unique_id].get(key, ())
        changes[unique_id][key] = (*earlier, Assignment(*assignment))
    return {unique_id: Assignments(items) for unique_id, items in changes.items()}
