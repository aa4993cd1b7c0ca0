"""A building in Berlin, whose meters are read once a day."""

import asyncio
from datetime import date, datetime, time, timedelta
from decimal import Decimal

from homeassistant.helpers import area_registry as ar, device_registry as dr
from homeassistant.util import dt as dt_util
import pytest

from simulator import WaterMeter
from tests.history.conftest import BERLIN
from tests.virtual_time import virtual_time

TODAY = date(2026, 12, 30)


@pytest.fixture
async def skip_time():
    loop = asyncio.get_running_loop()
    loop.set_debug(False)
    with virtual_time(loop, datetime(2026, 12, 30, 10, tzinfo=BERLIN)) as skip:
        yield skip


@pytest.fixture
def mock_recorder_before_hass(recorder_db_url, skip_time):
    """The recorder has to start on the same day as the rest."""


@pytest.fixture
async def berlin_home(home):
    await home.hass.config.async_set_time_zone(BERLIN.key)
    return home


def set_name_and_area(home, meter, name, area=None):
    area_id = area and ar.async_get(home.hass).async_get_or_create(area).id
    dr.async_get(home.hass).async_update_device(
        home.get_device(meter).id, name_by_user=name, area_id=area_id
    )


async def advance_to(home, day, hour=12, minute=0):
    """Skip to `hour`:`minute` on `day`, and run the polls that are due."""
    target = datetime.combine(day, time(hour, minute), BERLIN)
    await home.skip_time(target.timestamp() - dt_util.now().timestamp())
    await home.wait(8 * len(home.bus.meters))


def list_days(first, last):
    return [first + timedelta(n) for n in range((last - first).days + 1)]


def make_date(month, day_of_month):
    return date(2027, month, day_of_month)


async def get_statement(home, start, end, **data):
    data |= {"start": start, "end": end}
    return await home.hass.services.async_call(
        "mbus", "get_statement", data, blocking=True, return_response=True
    )


async def get_statement_row(home, start, end):
    (row,) = (await get_statement(home, start, end))["meters"]
    return row


def create_water_meter(meter_id, register):
    meter = WaterMeter(meter_id, 1)
    meter.totals[1] = Decimal(register)
    return meter


@pytest.fixture
async def old_meter(recorded_home, berlin_home):
    await berlin_home.add_bus(meter := create_water_meter("11111111", 500))
    await berlin_home.wait(600)
    return meter


async def replace_water_meter(home, old, initial_volume="0.25"):
    total, new = (
        home.get_entity_id(old, "Volume"),
        create_water_meter("22222222", initial_volume),
    )
    await home.swap_meter(new, 2000)
    await (await home.open_repair("other_meter")).choose("replace")
    await home.wait(400)
    return total, new
