"""The virtual clock, with Home Assistant and its recorder."""

import asyncio
from datetime import UTC, datetime, timedelta
import time

from homeassistant.components.recorder import Recorder, history, statistics
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.event import async_track_utc_time_change
from homeassistant.setup import async_setup_component
from homeassistant.util import dt as dt_util
import pytest

from tests.recording import wait_for_commit
from tests.virtual_time import virtual_time


async def test_clocks_move_together(hass: HomeAssistant) -> None:
    start = datetime(2030, 1, 1, 0, 0, 30, tzinfo=UTC)
    minutes = []
    with virtual_time(hass.loop, start):
        start_time = hass.loop.time()
        stop = async_track_utc_time_change(
            hass, callback(lambda now: minutes.append(now.minute)), second=0
        )
        await asyncio.sleep(3600)
        stop()
        for elapsed in (
            hass.loop.time() - start_time,
            time.time() - start.timestamp(),
            (dt_util.utcnow() - start).total_seconds(),
        ):
            assert elapsed == pytest.approx(3600, abs=0.001)
    assert minutes == [*range(1, 60), 0]
    assert hass.loop.time() >= start_time + 3600


@pytest.mark.usefixtures("virtual_clock")
async def test_clock_stops_for_an_executor_job() -> None:
    async with asyncio.timeout(0.01):
        await asyncio.to_thread(time.sleep, 0.05)


async def test_job_that_needs_a_timer() -> None:
    loop = asyncio.get_running_loop()
    with virtual_time(loop, thread_timeout=0.01):
        future = asyncio.run_coroutine_threadsafe(asyncio.sleep(0.01, "done"), loop)
        assert await asyncio.to_thread(future.result) == "done"


@pytest.mark.parametrize("enable_statistics", [True])
async def test_recorder(recorder_mock: Recorder, hass: HomeAssistant) -> None:
    attributes = {"state_class": "total_increasing", "unit_of_measurement": "kWh"}
    with virtual_time(hass.loop):
        assert await async_setup_component(hass, "sensor", {})
        start = dt_util.utcnow()
        for minute in range(180):
            hass.states.async_set("sensor.energy", str(min(minute, 100)), attributes)
            await asyncio.sleep(60)

        before = time.time()
        hass.states.async_set("sensor.other", "1")
        await recorder_mock.async_block_till_done()
        await wait_for_commit(hass)
        assert time.time() - before < 1.1

        hours = await recorder_mock.async_add_executor_job(
            statistics.statistics_during_period,
            *(hass, start - timedelta(hours=1), None, None, "hour", None, {"sum"}),
        )
        assert hours["sensor.energy"][-1]["sum"] == 100
        states = await recorder_mock.async_add_executor_job(
            history.get_last_state_changes, hass, 1, "sensor.other"
        )
        recorded = states["sensor.other"][0].last_updated.timestamp()
        assert recorded == pytest.approx(before, abs=0.001)


def test_outside_the_harness() -> None:
    async def wait() -> float:
        loop = asyncio.get_running_loop()
        with virtual_time(loop):
            start_time = time.time()
            await asyncio.sleep(10 * 86400)
            return time.time() - start_time

    loop = asyncio.new_event_loop()
    try:
        assert loop.run_until_complete(wait()) == pytest.approx(864000, abs=0.001)
    finally:
        loop.close()
