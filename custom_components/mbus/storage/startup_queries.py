"""The queries that a start needs. They block."""

from collections.abc import Mapping
from decimal import Decimal
import sqlite3

from ..history.continuous_flow import MAX_SAMPLE_INTERVAL
from ..history.events import RegisterKey, RegisterScaling
from ..history.water_history import HISTORY_SECONDS, WaterHistory
from ..totals.segment import Sample
from .schema import to_milliseconds


def read_gaps(db: sqlite3.Connection) -> dict[str, float]:
    """Return the Unix time since which readings may be missing, by unique ID."""
    return dict(db.execute("SELECT unique_id, since / 1000.0 FROM gaps"))


def read_scalings(
    db: sqlite3.Connection, unique_id: str
) -> dict[RegisterKey, RegisterScaling]:
    """Return the scaling of the last reading of each register of `unique_id`."""
    return {
        RegisterKey(unique_id, physical_id, key): RegisterScaling(
            Decimal(factor), unit, transmitted_unit, (), sensor_unit
        )
        for physical_id, key, factor, unit, transmitted_unit, sensor_unit in db.execute(
            "SELECT meter, key, factor, unit, sent_in, sensor_unit FROM registers"
            " JOIN ends ON register = id WHERE unique_id = ? ORDER BY last_at",
            (unique_id,),
        )
    }


# Most meters have had an idle hour in the last week, so only the rest are looked up
# further. The journal has a reading of every hour for 100 days.
_LOOKBACK_WINDOWS = (HISTORY_SECONDS, 100 * 86400)


def read_water_histories(
    db: sqlite3.Connection, names: Mapping[RegisterKey, str], now: float
) -> dict[str, WaterHistory]:
    """Return the history up to `now` of each register in `names`, by that name."""
    rows = db.execute("SELECT id, factor, unique_id, meter, key FROM registers")
    pending_registers = {
        register_id: (names[register_key], Decimal(factor))
        for register_id, factor, *parts in rows
        if (register_key := RegisterKey(*parts)) in names
    }
    histories: dict[str, WaterHistory] = {}
    for start in (now - seconds for seconds in _LOOKBACK_WINDOWS if pending_registers):
        for timestamp, register_id, value in db.execute(
            "SELECT at, register, value FROM readings WHERE at > ? AND run IS NULL"
            f" AND register IN ({','.join(map(str, pending_registers))}) ORDER BY at",
            (to_milliseconds(start),),
        ):
            key, factor = pending_registers[register_id]
            histories[key] = histories.get(key, WaterHistory()).add_sample(
                Sample(Decimal(value) * factor, timestamp / 1000)
            )
        pending_registers = {
            register_id: key_and_factor
            for register_id, key_and_factor in pending_registers.items()
            if key_and_factor[0] in histories
            and (flow := histories[key_and_factor[0]].flow)
            and flow.since < start + 2 * MAX_SAMPLE_INTERVAL
        }
    return histories
