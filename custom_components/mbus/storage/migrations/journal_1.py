"""Migrates journal 1, or no journal at all, and the legacy stores to journal 2."""

from collections import defaultdict
from dataclasses import replace
from decimal import Decimal
import sqlite3

from ...core.catalog import KnownSensor
from ...core.meter_state import MeterState
from ...history.assignments import (
    ALWAYS,
    Assignment,
    AssignmentField,
    AssignmentKey,
    Assignments,
)
from ...mbuslib import MeasurandKind, TransformerScaling
from ...totals.recovery import advance_to_sample
from ...totals.segment import ONE, TIMESTAMP_TOLERANCE, Scale, Segment
from ..journal_writer import write_events
from ..meter_tables import to_sensor_sample, write_assignments, write_meters
from ..schema import DamagedJournalError, create_tables
from .lost_segments import rebuild_lost_segments
from .stores import LegacyStores

# Seconds for which a ratio must have counted to apply to the months before it too.
_MIN_RATIO_DURATION = 86400
_SELECT_METERS_WITH_STORED_VALUES = """
SELECT unique_id, meter FROM registers WHERE id IN (SELECT register FROM stored)
"""


def migrate_journal(db: sqlite3.Connection, version: int, stores: LegacyStores) -> None:
    """Bring `db` from `version` to the current one, within its open transaction."""
    has_tables = bool(db.execute("SELECT 1 FROM sqlite_schema").fetchone())
    if version != int(has_tables):
        raise DamagedJournalError(f"version {version}")
    create_tables(db)
    meters, filled_ids = dict(stores.meters), set()
    if version == 1:
        db.execute("ALTER TABLE registers ADD COLUMN due_date TEXT")
        _advance_totals(db, meters)
        rebuild_lost_segments(db, meters)
        filled_ids = {row[0] for row in db.execute("SELECT unique_id FROM filled")}
        db.executescript(
            "ALTER TABLE ends DROP COLUMN amount;"
            " DROP TABLE IF EXISTS breaks; DROP TABLE filled"
        )
    write_events(db, stores.events)
    write_meters(db, meters.values())
    with_months = {*db.execute(_SELECT_METERS_WITH_STORED_VALUES)}
    write_assignments(
        db, {i: _derive_ratios(meter, with_months) for i, meter in meters.items()}
    )
    db.executemany(
        "INSERT INTO gaps VALUES (?, 0)", [(i,) for i in meters.keys() - filled_ids]
    )
    # Without any store, a snapshot takes precedence: this is a restored old file.
    if any(meter.catalog.sensors for meter in stores.meters.values()):
        db.execute("UPDATE revision SET number = 1")


def _advance_totals(db: sqlite3.Connection, meters: dict[str, MeterState]) -> None:
    """Advance `meters` to the journal's last readings. A store was hours behind."""
    for sensor_value, ratio, *reading, unique_id, physical_id, key in db.execute(
        "SELECT amount, ratio, last_at, last_value, factor, unit, sensor_unit,"
        " unique_id, meter, key FROM registers JOIN ends ON ends.register = id"
        " LEFT JOIN readings ON (at, readings.register) = (last_at, id)"
        " WHERE amount IS NOT NULL ORDER BY last_at"
    ).fetchall():
        meter, sample = meters.get(unique_id), to_sensor_sample(*reading)
        if meter is None or meter.physical_id != physical_id:
            continue
        total, catalog = meter.totals_state[key], meter.catalog
        saved_at = total.current_segment.last.timestamp if total.segments else 0
        if sample.timestamp <= saved_at + TIMESTAMP_TOLERANCE:
            continue
        measurand = catalog.totals.get(key)
        total = advance_to_sample(
            replace(total, pending_candidate=None, interrupted_candidate=None),
            measurand.kind if measurand else MeasurandKind.LIFETIME,
            physical_id,
            Scale(Decimal(ratio or ONE), Decimal(reading[2])),
            sample,
            Decimal(sensor_value),
        )
        sensors = {key: KnownSensor(None, key, reading[4]), **catalog.sensors}
        meters[unique_id] = replace(
            meter,
            catalog=replace(catalog, sensors=sensors),
            totals_state=meter.totals_state.replace_totals({key: total}),
        )


def _derive_ratios(meter: MeterState, with_months: set[tuple[str, str]]) -> Assignments:
    """Return the ratios with which the segments of `meter` have counted.

    `with_months` has the unique and physical ID of each meter with stored values.
    """
    ratio_segments: list[Segment] = []
    changes = defaultdict[str, list[tuple[float, Decimal]]](list)
    ratio, last_read_at = (
        meter.settings.ratios.get_factor(TransformerScaling.ENERGY),
        0.0,
    )
    for key, total in meter.totals_state.totals.items():
        measurand = meter.catalog.measurands.get(key)
        if not any(segment.scale.ratio != ONE for segment in total.segments) and not (
            measurand
            and measurand.scaling is TransformerScaling.ENERGY
            and not measurand.parts
        ):
            continue
        ratio_segments += total.segments
        final_segments = {segment.physical_id: segment for segment in total.segments}
        for segment in total.segments:
            last_read_at = max(last_read_at, segment.last.timestamp)
            if segment.first.value != segment.last.value or (
                segment is final_segments[segment.physical_id]
                and segment.physical_id != meter.physical_id
            ):
                change = segment.first.timestamp, segment.scale.ratio
                changes[segment.physical_id].append(change)
    # The present ratio may have counted nothing yet.
    changes[meter.physical_id].append((last_read_at, ratio))
    first = min(ratio_segments, key=lambda s: s.first.timestamp, default=None)
    if first and (meter.settings.unique_id, first.physical_id) in with_months:
        # Transformers are older than the day on which their ratio was entered. So the
        # months before the first reading had the first lasting ratio, or else the last.
        counted = sorted(changes[first.physical_id])
        lasting = min(
            (
                (s.first.timestamp, s.scale.ratio)
                for s in ratio_segments
                if s.physical_id == first.physical_id
                and s.scale.ratio != ONE
                and s.last.timestamp - s.first.timestamp >= _MIN_RATIO_DURATION
            ),
            default=counted[-1],
        )
        changes[first.physical_id] = [
            (ALWAYS, lasting[1]),
            (first.first.timestamp, counted[0][1]),
            *counted[1:],
        ]
    assignments = Assignments()
    for physical_id, ratios in changes.items():
        key_of_ratio = AssignmentKey(AssignmentField.RATIO, physical_id)
        is_direct = all(value == ONE for _, value in ratios)
        for index, (since, value) in enumerate(() if is_direct else sorted(ratios)):
            assignment = Assignment(
                since if index else ALWAYS, f"{value.normalize():f}"
            )
            assignments = assignments.assign(key_of_ratio, assignment)
    return assignments
