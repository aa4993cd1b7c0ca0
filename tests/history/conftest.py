"""Fixtures: a home in Berlin in mid-October, and a heat meter with stored months."""

import asyncio
from contextlib import contextmanager
from datetime import date, datetime
from decimal import Decimal
from unittest.mock import patch
from zoneinfo import ZoneInfo

from homeassistant.components.recorder import get_instance, statistics
from homeassistant.util import dt as dt_util
import pytest

from simulator import HeatMeter
from tests.recording import wait_for_commit
from tests.virtual_time import virtual_time

BERLIN = ZoneInfo("Europe/Berlin")
START = datetime(2027, 10, 15, 10, 20, tzinfo=BERLIN)
MONTH_END_READINGS = {
    date(2026, 10, 31): 10000,
    date(2026, 11, 30): 11500,
    date(2026, 12, 31): 13900,
    date(2027, 1, 31): 16600,
    date(2027, 2, 28): 18700,
    date(2027, 3, 31): 20300,
    date(2027, 4, 30): 21200,
    date(2027, 5, 31): 21600,
    date(2027, 6, 30): 21750,
    date(2027, 7, 31): 21750,
    date(2027, 8, 31): 21900,
    date(2027, 9, 30): 22500,
}
# From October to October, until the register's 23456 kWh.
MONTHLY_CONSUMPTION = [0, 1500, 2400, 2700, 2100, 1600, 900, 400, 150, 0, 150, 600, 956]


@pytest.fixture
async def skip_time():
    loop = asyncio.get_running_loop()
    loop.set_debug(False)
    with virtual_time(loop, START) as skip:
        yield skip


@pytest.fixture
def mock_recorder_before_hass(recorder_db_url, skip_time):
    """Start the virtual clock before the recorder, so both use the same date."""


@pytest.fixture
async def berlin_home(recorded_home):
    await recorded_home.hass.config.async_set_time_zone(BERLIN.key)
    return recorded_home


def create_heat_meter(
    meter_id="71260934", address=1, month_end_readings=MONTH_END_READINGS
):
    meter = HeatMeter(meter_id, address)
    meter.zone = BERLIN
    meter.months = {day: Decimal(value) for day, value in month_end_readings.items()}
    return meter


@pytest.fixture
async def heat_meter(berlin_home):
    await berlin_home.add_bus(meter := create_heat_meter())
    return meter


async def get_statistics(home, entity_id, period, statistic_type="change"):
    """Return the `statistic_type` of `entity_id` for each `period`, by local start."""
    await wait_for_commit(home.hass)
    rows_by_id = await get_instance(home.hass).async_add_executor_job(
        statistics.statistics_during_period,
        *(home.hass, datetime(2000, 1, 1, tzinfo=BERLIN), None, {entity_id}),
        *(period, None, {statistic_type}),
    )
    return {
        dt_util.as_local(dt_util.utc_from_timestamp(row["start"])): round(
            row[statistic_type], 6
        )
        for row in rows_by_id.get(entity_id, [])
        if row.get(statistic_type) is not None
    }


async def get_monthly_changes(home, meter, name="Energy"):
    return list(
        (await get_statistics(home, home.get_entity_id(meter, name), "month")).values()
    )


@contextmanager
def drop_writes_after(write_count):
    """Let the recorder execute `write_count` statistics writes, and drop the rest."""
    remaining_writes = iter(range(write_count))

    def patch_write(name):
        write = getattr(statistics, name)
        return patch.object(
            statistics,
            name,
            lambda *arguments: (
                next(remaining_writes, None) is None or write(*arguments)
            ),
        )

    with patch_write("import_statistics"), patch_write("adjust_statistics"):
        yield


async def unload_until(home, *datetime_fields):
    """Unload the entry until the Berlin time `datetime_fields`, then set it up."""
    await home.hass.config_entries.async_unload(home.entry.entry_id)
    await home.wait(3700)
    await home.skip_time(
        datetime(*datetime_fields, tzinfo=BERLIN).timestamp()
        - dt_util.now().timestamp()
    )
    await home.wait(20)
    await home.hass.config_entries.async_setup(home.entry.entry_id)
    await home.wait(20)
