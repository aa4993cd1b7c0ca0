"""Records store 3, cache 1, journal 1 and mbus.retired, as commit 2e9d74f wrote them.

Copy this file into that commit's tests/released, and run it there:

RECORD_TO=path/to/tests/released pytest tests/released/record_store_3.py
"""

import asyncio
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal
import json
import os
from pathlib import Path
import sqlite3
from zoneinfo import ZoneInfo

from homeassistant.util import dt as dt_util
import pytest

from simulator import ALD1, ALE3, DeltaMeter, HeatMeter, WaterMeter
from tests.released.record import save
from tests.virtual_time import virtual_time

BERLIN = ZoneInfo("Europe/Berlin")


@pytest.fixture
async def skip():
    loop = asyncio.get_running_loop()
    loop.set_debug(False)
    with virtual_time(loop, datetime(2027, 10, 11, 18, 20, tzinfo=BERLIN)) as skip:
        yield skip


async def wait_until(home, day, hour, minute=20):
    end = datetime(2027, 10, day, hour, minute, tzinfo=BERLIN)
    await home.wait((end - dt_util.now()).total_seconds())


def dump_database(path):
    with closing(sqlite3.connect(path)) as connection:
        pragmas = [
            f"PRAGMA {name} = {connection.execute(f'PRAGMA {name}').fetchone()[0]};"
            for name in ("page_size", "user_version")
        ]
        return "\n".join([*pragmas, *connection.iterdump(), ""])


async def save_after_power_cut(home, storage, name):
    """Write `name`.json and `name`.sql with the files as they are before the unload."""
    journal = dump_database(home.hass.config.path(".storage/mbus.journal.db"))
    stores = {key: data for key, data in storage.items() if key.startswith("mbus.")}
    await save(home, storage, name)
    path = Path(os.environ["RECORD_TO"], f"{name}.json")
    recording = json.loads(await asyncio.to_thread(path.read_text))
    recording |= {"store": stores.pop(home.store_key), "other_stores": stores}
    text = json.dumps(recording, ensure_ascii=False).replace(
        home.url.rpartition("/")[2], "127.0.0.1:10001"
    )
    await asyncio.to_thread(path.write_text, text + "\n")
    await asyncio.to_thread(path.with_suffix(".sql").write_text, journal)
    return text, journal


async def test_2e9d74f(home, hass_storage):
    await home.hass.config.async_set_time_zone(BERLIN.key)
    water, increased = WaterMeter("10000001", 1), WaterMeter("10000002", 2)
    reset, swapped = ALD1("10000003", 3), ALD1("10000004", 4)
    tariffs, heat = ALE3("10000005", 5), HeatMeter("10000006", 6)
    deleted = DeltaMeter("10000007", 7)
    water.totals[1], increased.totals[1] = Decimal(500), Decimal(90)
    heat.zone = BERLIN
    heat.months = {date(2027, 8, 31): Decimal(22000), date(2027, 9, 30): Decimal(23000)}
    await home.add_bus(water, increased, reset, swapped, tariffs, heat, deleted)
    for meter in home.bus.meters:
        await home.configure(meter, interval=3600)
    ratios = {"current_ratio": 40, "voltage_ratio": 1, "scale_energy": True}
    await home.configure(deleted, interval=3600, transformers=ratios)

    # 12 October: each meter counts 2, and the first water meter is replaced.
    await wait_until(home, 12, 8)
    for meter in home.bus.meters:
        meter.consume(2)
    await wait_until(home, 12, 10)
    # Only the entered readings tell of the old meter's 0.4 and the new one's 0.25.
    water.consume("0.4")
    home.bus.meters[0] = successor = WaterMeter("20000001", 1)
    successor.totals[1] = Decimal("0.25")
    await wait_until(home, 12, 16)
    await (await home.repair("other_meter")).choose("replace")
    day = date(2027, 10, 12)
    await home.call("enter_reading", successor, value=502.4, at=day, id=water.id)
    await home.call("enter_reading", successor, value=0, at=day)

    # 13 October: each meter counts 1. One is deleted, and three get a repair.
    await wait_until(home, 13, 8)
    for meter in home.bus.meters:
        meter.consume(1)
    await wait_until(home, 13, 10)
    await home.remove(deleted)
    increased.consume(9000)
    reset.totals[1] = Decimal("0.5")
    home.bus.meters[3] = waiting = ALD1("20000004", 4)
    waiting.totals[1] = Decimal(7)
    await wait_until(home, 13, 15)
    waiting.consume(1)
    await wait_until(home, 13, 18, 5)
    await home.reload()
    await wait_until(home, 13, 18, 10)

    # The power fails when 0.5 kWh are only in the journal, and 0.25 only in memory.
    tariffs.consume("0.5")
    await home.read(tariffs)
    await wait_until(home, 13, 18, 21)
    tariffs.consume("0.25")
    await home.read(tariffs)
    assert set(home.issues) == {"total_fell", "total_leapt", "other_meter"}
    stores, journal = await save_after_power_cut(home, hass_storage, "store_3")
    assert ("12349.17" in stores, "12349.17" in journal) == (False, True)
    assert "12349.42" not in journal
