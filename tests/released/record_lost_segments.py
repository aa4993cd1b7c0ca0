"""Records a store that lacks segments, and dated ratios, as commit 6639c46 wrote them.

Copy this file into that commit's tests/released, and run it there:

RECORD_TO=path/to/tests/released pytest tests/released/record_lost_segments.py
"""

import asyncio
from contextlib import closing
from datetime import datetime
from decimal import Decimal
import json
import os
from pathlib import Path
import sqlite3
from zoneinfo import ZoneInfo

from homeassistant.util import dt as dt_util
import pytest

from simulator import DeltaMeter, WaterMeter
from tests.virtual_time import virtual_time

BERLIN = ZoneInfo("Europe/Berlin")


@pytest.fixture
async def skip_time():
    loop = asyncio.get_running_loop()
    loop.set_debug(False)
    with virtual_time(loop, datetime(2027, 10, 11, 18, 20, tzinfo=BERLIN)) as skip:
        yield skip


async def wait_until(home, day, hour):
    end = datetime(2027, 10, day, hour, 20, tzinfo=BERLIN)
    await home.wait((end - dt_util.now()).total_seconds())


async def set_ratio(home, meter, ratio):
    ratios = {"current_ratio": ratio, "voltage_ratio": 1, "scale_energy": True}
    await home.configure_meter(meter, interval=7200, transformers=ratios)
    await home.wait(30)


def write_recording(name, recording, journal_path):
    path = Path(os.environ["RECORD_TO"], f"{name}.json")
    path.write_text(json.dumps(recording, default=dict, ensure_ascii=False) + "\n")
    with closing(sqlite3.connect(journal_path)) as connection:
        lines = ["PRAGMA page_size = 1024;", "PRAGMA user_version = 1;"]
        path.with_suffix(".sql").write_text(
            "\n".join([*lines, *connection.iterdump(), ""])
        )


async def test_6639c46(home, hass_storage):
    await home.hass.config.async_set_time_zone(BERLIN.key)
    replaced, reset = WaterMeter("10000001", 1), WaterMeter("10000002", 2)
    toggled, corrected = DeltaMeter("10000003", 3), DeltaMeter("10000004", 4)
    replaced.totals[1], reset.totals[1] = Decimal(500), Decimal(90)
    await home.add_bus(replaced, reset, toggled, corrected)
    for meter in home.bus.meters:
        await home.configure_meter(meter, interval=7200)

    # 12 October: each meter counts 2. Then one is replaced, and one is reset to 0.5.
    await wait_until(home, 12, 4)
    for meter in home.bus.meters:
        meter.consume(2)
    await wait_until(home, 12, 8)
    home.bus.meters[0] = successor = WaterMeter("20000001", 1)
    successor.totals[1], reset.totals[1] = Decimal(0), Decimal("0.5")
    await wait_until(home, 12, 20)
    await (await home.open_repair("other_meter")).choose("replace")
    await (await home.open_repair("total_fell")).submit(answer="reset")

    # 13 October: each meter counts 1, and the store is lost.
    await wait_until(home, 13, 4)
    for meter in home.bus.meters:
        meter.consume(1)
    await wait_until(home, 13, 8)
    await home.restart_without_store(hass_storage)

    # 14 October: 30 changes of the ratio, with 1 kWh each. 400 is corrected at once.
    await wait_until(home, 14, 4)
    for ratio in (20, 40) * 15:
        await set_ratio(home, toggled, ratio)
        toggled.consume(1)
        await home.wait(900)
        await home.read_meter(toggled, 2)
        await home.wait(900)
    for ratio in (400, 40):
        await set_ratio(home, corrected, ratio)
    corrected.consume(1)
    await wait_until(home, 15, 8)
    assert not home.issues

    await home.hass.config_entries.async_unload(home.entry.entry_id)
    stores = {key: data for key, data in hass_storage.items() if key[:5] == "mbus."}
    recording = {
        "entry": home.entry.as_dict() | {"data": {**home.entry.data, "device": ""}},
        "store": stores.pop(home.store_key),
        "other_stores": stores,
        "entities": [],
    }
    text = json.dumps(recording, default=dict)
    recording = json.loads(text.replace(home.url, "socket://127.0.0.1:10001"))
    journal_path = home.hass.config.path(".storage/mbus.journal.db")
    await asyncio.to_thread(write_recording, "lost_segments", recording, journal_path)
