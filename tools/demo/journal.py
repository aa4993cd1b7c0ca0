"""Inserts the simulated history into the journal, as if the meters had been polled."""

from contextlib import closing
from decimal import Decimal
from pathlib import Path
import sqlite3

from .building import InstalledMeter
from .history import get_total

_SELECT_REGISTERS = """
SELECT id, key, factor FROM registers WHERE meter LIKE '%' || ? || '%'
AND (key IN ('energy', 'energy_import', 'energy_export') OR key GLOB 'energy_tariff_?')
"""
_UPDATE_FIRST_READINGS = """
UPDATE ends SET (first_at, first_value) = (at, value)
FROM (SELECT register, min(at) AS at, value FROM readings GROUP BY register) AS oldest
WHERE ends.register = oldest.register AND at < first_at
"""


def insert_history(directory: Path, building: list[InstalledMeter]) -> None:
    """Write the `history` of the meters in `building` to the journal in `directory`.

    No action does that: `mbus.enter_reading` keeps one reading for each day.
    """
    path = directory / ".storage/mbus.journal.db"
    with closing(sqlite3.connect(path, timeout=30)) as connection, connection:
        rows = [
            (
                timestamp * 1000,
                register_id,
                f"{get_total(values, key) / Decimal(factor):f}",
            )
            for installed in building
            for register_id, key, factor in connection.execute(
                _SELECT_REGISTERS, (installed.meter.id,)
            )
            for timestamp, values in installed.history.items()
        ]
        connection.executemany(
            "INSERT INTO readings (at, register, value) VALUES (?, ?, ?)", rows
        )
        connection.execute(_UPDATE_FIRST_READINGS)
