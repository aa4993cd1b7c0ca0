"""Records a heat cost allocator in 51098a1, in the way of record_history.py.

It has no unit, so first remove the two filters on units from that copy of record.py.
"""

from simulator import Replay, frames
from tests.released.record import save
from tests.released.record_history import (  # noqa: F401
    DAYS,
    clock,
    mock_recorder_before_hass,
    skip,
    until,
)

DAYS["test_51098a1_allocator"] = 10


def build_telegrams(units):
    records = bytes.fromhex("11 11 11 11 2D 4D 01 08 00 00 00 00 0B 6E")
    return [frames.response(1, 0x72, records + bytes.fromhex(f"{units:06}")[::-1])]


async def test_51098a1_allocator(recorded_home, hass_storage):
    """It begins at 100, and counts 25 units at noon on 11, 12 and 13 October."""
    await recorded_home.add_bus(meter := Replay(build_telegrams(100)))
    for day in range(11, 14):
        await until(recorded_home, day, 12)
        meter.telegrams = build_telegrams(100 + 25 * (day - 10))
    await until(recorded_home, 14, 10)
    await save(recorded_home, hass_storage, "history_1_allocator")
