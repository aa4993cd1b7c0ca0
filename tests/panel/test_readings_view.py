"""Tests of `mbus/readings`: the readings export, as the panel receives it."""

from datetime import timedelta
from decimal import Decimal
import json

from homeassistant.util import dt as dt_util

from simulator import WaterMeter


async def get_batches(page, step, *, days_ago=0, **fields):
    today = dt_util.now().date()
    period = {"start": str(today - timedelta(days_ago)), "end": str(today)}
    result = await page.get_result("mbus/readings", step=step, **period, **fields)
    return list(map(json.loads, result["batches"]))


async def test_row_is_translated_and_keeps_its_digits(home, page):
    meter = WaterMeter("00471108", 1)
    meter.totals[1] = Decimal("99999.900")
    await home.add_bus(meter)
    meter.totals[1] = Decimal("0.150")
    await home.read_meter(meter, 3)
    ((row,),) = await get_batches(page, "day", config_entry_id=home.entry.entry_id)
    assert (row["id"], row["total"], row["unit"]) == (meter.id, "Volume", "m³")
    assert (row["reading"]["number"], row["consumption"]) == ("0.150", "0.250")
    assert row["remarks"] == "only part of the period, the period is not over"


async def test_rows_are_batched_and_limited(home, page):
    await home.add_bus(WaterMeter("00471108", 1))
    first, second = await get_batches(page, "day", days_ago=5199)
    assert (
        len({row["time"] for row in (*first, *second)}) == len(first + second) == 5200
    )
    assert await get_batches(page, "day", days_ago=5199, limit=3) == [first[:3]]
