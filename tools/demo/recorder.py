"""Imports simulated statistics into a running Home Assistant."""

from contextlib import closing
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from pathlib import Path
import sqlite3
from typing import Any

from tools.instance import Client, wait_until

from .devices import Reading
from .history import Row, aggregate_hourly

_UNIT_CLASSES = {
    "kWh": "energy",
    "W": "power",
    "m³": "volume",
    "m³/h": "volume_flow_rate",
}
_INSERT = """
INSERT OR REPLACE
INTO statistics_short_term (metadata_id, start_ts, state, sum, mean, min, max)
SELECT id, :start, :state, :sum, :mean, :mean, :mean
FROM statistics_meta WHERE statistic_id = :entity_id
"""


async def import_history(
    client: Client, directory: Path, history: dict[Reading, list[Row]]
) -> None:
    """Store `history` as five-minute and hourly rows in the recorder in `directory`."""
    for reading, rows in history.items():
        has_sum = rows[0].sum is not None
        metadata = {
            "statistic_id": reading.entity_id,
            "source": "recorder",
            "name": None,
            "has_sum": has_sum,
            "mean_type": 0 if has_sum else 1,
            "unit_of_measurement": reading.unit,
            "unit_class": _UNIT_CLASSES.get(reading.unit or ""),
        }
        stats = [_to_statistic(row) for row in aggregate_hourly(rows)]
        await client.send_command(
            "recorder/import_statistics", metadata=metadata, stats=stats
        )
    ids = [reading.entity_id for reading in history]

    async def is_stored() -> bool:
        # The list of statistic IDs is no evidence: it always has every sensor.
        stored = await client.send_command(
            "recorder/statistics_during_period",
            start_time=(datetime.now(UTC) - timedelta(hours=3)).isoformat(),
            statistic_ids=ids,
            period="hour",
        )
        return len(stored) == len(ids)

    await wait_until(is_stored, "the recorder to store the history")
    _insert_short_term(directory / "home-assistant_v2.db", history)


def _to_statistic(row: Row) -> dict[str, Any]:
    start = {"start": datetime.fromtimestamp(row.start, UTC).isoformat()}
    if row.mean is None:
        return start | {"state": row.state, "sum": row.sum}
    return start | dict.fromkeys(("mean", "min", "max"), row.mean)


def _insert_short_term(database: Path, history: dict[Reading, list[Row]]) -> None:
    # Live sums continue from the last five-minute row, or else start again at zero.
    # No API imports those rows.
    with closing(sqlite3.connect(database, timeout=30)) as connection, connection:
        connection.executemany(
            _INSERT,
            (
                asdict(row) | {"entity_id": reading.entity_id}
                for reading, rows in history.items()
                for row in rows
            ),
        )
