"""Billed electricity totals keep their 15-minute readings for three years."""

from datetime import datetime

from homeassistant.util import dt as dt_util
import pytest

from simulator import ALD1, ALE3, HeatMeter

from .conftest import BERLIN
from .journal_file import execute_sql

MIDNIGHT = datetime(2027, 10, 16, tzinfo=BERLIN).timestamp()


async def read_day(home, meter, key):
    """Return the values of 16 October."""
    rows = await execute_sql(
        home,
        "SELECT value FROM readings JOIN registers ON register = id"
        f" WHERE meter LIKE '%{meter.id}%' AND key = '{key}' AND run IS NULL"
        f" AND at > {MIDNIGHT * 1000} AND at <= {(MIDNIGHT + 86400) * 1000}"
        " ORDER BY at",
    )
    return [float(value) for (value,) in rows]


@pytest.mark.parametrize(
    ("model", "billed_key", "partial_key"),
    [
        (ALD1, "energy", "partial_energy"),
        (ALE3, "energy_tariff_1", "partial_energy_tariff_1"),
    ],
)
async def test_quarter_hours_are_kept_for_three_years(
    home, model, billed_key, partial_key
):
    await home.hass.config.async_set_time_zone(BERLIN.key)
    await home.add_bus(meter := model("11111111", 1), heat := HeatMeter("22222222", 2))
    await home.configure_meter(meter, interval=300)
    await home.skip_time(MIDNIGHT - 600 - dt_util.now().timestamp())
    await home.wait(601)
    expected = []
    for _ in range(288):
        meter.consume("0.1")
        expected.append(float(meter.totals[1]))
        await home.wait(300)
    for days, stride, other_count in (
        (12, 3, 24),
        (90, 3, 1),
        (993, 3, 1),
        (5, 288, 1),
    ):
        await home.skip_time(days * 86400)
        await home.wait(700)
        assert await read_day(home, meter, billed_key) == expected[stride - 1 :: stride]
        assert len(await read_day(home, meter, partial_key)) == other_count
        assert len(await read_day(home, heat, "energy")) == other_count


@pytest.mark.parametrize(
    ("minute", "expected"),
    [(10, ["00:10", "23:10"]), (50, ["23:50"])],
    ids=["after midnight", "before midnight"],
)
async def test_reading_nearest_to_midnight_is_kept_for_good(home, minute, expected):
    await home.hass.config.async_set_time_zone(BERLIN.key)
    await home.add_bus(meter := HeatMeter("11111111", 1))
    await home.configure_meter(meter, interval=0)
    await home.skip_time(MIDNIGHT - 7200 + 60 * minute - dt_util.now().timestamp())
    for _ in range(30):
        meter.consume(1)
        await home.read_meter(meter)
        await home.wait(3600)
    await home.skip_time(102 * 86400)
    await home.read_meter(meter)
    await home.wait(400)
    rows = await execute_sql(home, "SELECT DISTINCT at / 1000 FROM readings")
    times = [f"{datetime.fromtimestamp(at, BERLIN):%d %H:%M}" for (at,) in rows]
    assert [time[3:] for time in times if time[:2] == "16"] == expected
    ((first_at,),) = await execute_sql(home, "SELECT min(first_at) / 1000 FROM ends")
    assert rows[0] == (first_at,)
