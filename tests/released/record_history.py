"""Records what a release stores over some days, with its states and statistics.

Copy this folder into that release's tests/, and run its test there:

RECORD_TO=path/to/tests/released pytest tests/released/record_history.py -k 51098a1
"""

import asyncio
from datetime import date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

from homeassistant.util import dt as dt_util
import pytest

from simulator import DeltaMeter, HeatMeter, WaterMeter
from tests.released import upgrade
from tests.released.record import save
from tests.virtual_time import virtual_time

BERLIN = ZoneInfo("Europe/Berlin")
DAYS = {"test_51098a1": 13, "test_a924f3c_after_it": 14, "test_a924f3c_alone": 7}


@pytest.fixture
async def clock(request):
    loop = asyncio.get_running_loop()
    loop.set_debug(False)
    with virtual_time(
        loop, datetime(2027, 10, DAYS[request.node.name], 10, 20, tzinfo=BERLIN)
    ):
        yield loop.time


@pytest.fixture
def skip(clock):
    return None


@pytest.fixture
def mock_recorder_before_hass(recorder_db_url, clock):
    """The recorder has to start on the same day as the rest."""


async def until(home, day, hour, minute=0):
    then = datetime(2027, 10, day, hour, minute, tzinfo=BERLIN)
    await home.wait((then - dt_util.now()).total_seconds())


def delta(number, register):
    meter = DeltaMeter(number, 2)
    meter.totals = dict.fromkeys(meter.totals, Decimal(0)) | {1: Decimal(register)}
    return meter


async def test_51098a1(recorded_home, hass_storage):
    """A heat meter, and a meter that is replaced and then gets a ratio."""
    home = recorded_home
    await home.add_bus(HeatMeter("71260934", 1), old := delta("11111111", 9000))
    await home.configure(old, interval=300)
    await until(home, 13, 11, 30)
    old.consume(2)
    await until(home, 13, 13, 10)
    home.bus.meters[1] = new = delta("22222222", "0.9")
    await home.wait(1200)
    await (await home.repair("other_meter")).choose("replace")
    await until(home, 13, 14, 10)
    new.consume("0.05")
    await until(home, 13, 15, 10)
    ratios = {"current_ratio": 40, "voltage_ratio": 1, "scale_energy": True}
    await home.configure(new, interval=300, transformers=ratios)
    await until(home, 13, 16, 10)
    new.consume("0.05")
    await until(home, 13, 17, 10)
    await save(home, hass_storage, "history_1")


async def test_a924f3c_after_it(recorded_home, hass_storage):
    home = recorded_home
    home.bus.meters[:] = HeatMeter("71260934", 1), delta("22222222", 1)
    await upgrade(home, hass_storage, "history_1")
    await until(home, 14, 12, 10)
    await save(home, hass_storage, "history_1_2")


async def test_a924f3c_alone(recorded_home, hass_storage):
    """A daily meter is silent for three days. A water meter's leap waits for two."""
    home = recorded_home
    heat = HeatMeter("71260934", 1)
    water = WaterMeter("63015520", 2)
    await home.hass.config.async_set_time_zone(BERLIN.key)
    heat.totals[1], water.totals[1], heat.zone = Decimal(9000), Decimal(90), BERLIN
    heat.months = {date(2027, 8, 31): Decimal(8000), date(2027, 9, 30): Decimal(8800)}
    await home.add_bus(heat, water)
    await home.configure(heat, interval=86400)
    for day in range(8, 15):
        await until(home, day, 12)
        heat.consume(100)
        heat.silent = day in (9, 10, 11)
        water.consume({8: 10, 10: 900, 11: 2}.get(day, 0))
        if day == 12:
            await (await home.repair("total_leapt")).submit(answer="consumption")
    await save(home, hass_storage, "history_2")
