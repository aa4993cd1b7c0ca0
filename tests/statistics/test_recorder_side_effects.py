"""The integration's recorder access loses no state or statistic of any entity."""

import asyncio
from datetime import timedelta

from homeassistant.components.recorder import get_instance, history, statistics
from homeassistant.components.recorder.tasks import CompileMissingStatisticsTask
from homeassistant.util import dt as dt_util
import pytest

from simulator import ALD1, ALE3
from tests.recording import wait_for_commit

ALE3_TOTALS = (
    "Energy",
    *("Energy tariff 1", "Energy tariff 2"),
    *("Partial energy tariff 1", "Partial energy tariff 2"),
)
THERMOMETER = {"state_class": "measurement", "unit_of_measurement": "°C"}


async def query_recorder(hass, query, *arguments):
    await wait_for_commit(hass)
    return await get_instance(hass).async_add_executor_job(query, hass, *arguments)


async def reload_entry(home, _):
    await home.reload()


async def add_meter(home, _):
    home.bus.meters.append(ALD1("22222222", 2))
    await (await home.open_meter_dialog("manual")).submit(address="2")


async def simulate_outage(home, meter):
    meter.silent = True
    await home.wait(200)
    meter.silent = False
    await home.read_meter(meter)


@pytest.mark.parametrize("event", [reload_entry, add_meter, simulate_outage])
async def test_other_entities_keep_every_state(recorded_meter, home, hass, event):
    start, lights = dt_util.utcnow() - timedelta(seconds=1), []

    async def switch_on():
        # Set each entity only once: a second state would hide the loss of the first.
        while True:
            lights.append(f"light.number_{len(lights)}")
            hass.states.async_set(lights[-1], "on")
            await asyncio.sleep(0.3)

    switch_task = hass.async_create_background_task(switch_on(), "switch on")
    await home.wait(2)
    await event(home, recorded_meter)
    await home.wait(10)
    switch_task.cancel()
    states = await query_recorder(
        hass, history.get_significant_states, start, None, lights
    )
    assert states.keys() == set(lights)


async def test_all_sums_increase_after_an_outage(recorded_home, home):
    await home.add_bus(meter := ALE3("11111111", 1))
    await home.wait(600)
    meter.silent = True
    await home.wait(3600)
    meter.consume(1, 1)
    meter.consume(1, 2)
    meter.silent = False
    await home.read_meter(meter)
    totals = [home.get_entity_id(meter, name) for name in ALE3_TOTALS]
    assert await home.get_long_term_sums(*totals) == [2, 1, 1, 1, 1]


async def test_first_increase_of_a_new_meter_is_accumulated(recorded_home, home):
    await home.add_bus(meter := ALE3("11111111", 1))
    meter.consume(1, 1)
    meter.consume(1, 2)
    totals = [home.get_entity_id(meter, name) for name in ALE3_TOTALS]
    assert await home.get_long_term_sums(*totals) == [2, 1, 1, 1, 1]


@pytest.mark.parametrize("hours", [3, 30])
async def test_recorder_compiles_missing_statistics_after_a_readout(
    recorded_meter, home, hass, hours, caplog
):
    hass.states.async_set("sensor.outside", 5, THERMOMETER)
    await home.wait(600)
    recorder, stop_time = get_instance(hass), dt_util.utcnow()
    # As at a start: the recorder compiles nothing, and catches up after the set-up.
    recorder._periodic_listener()
    await home.skip_time(hours * 3600)
    await home.reload()
    await home.wait(20)
    assert home.get_value(recorded_meter, "Energy") == recorded_meter.totals[1]
    recorder.queue_task(CompileMissingStatisticsTask())
    recorder._periodic_listener = None
    rows = await query_recorder(
        hass,
        statistics.statistics_during_period,
        *(stop_time - timedelta(minutes=5), None, {"sensor.outside"}),
        *("5minute", None, {"mean"}),
    )
    assert len(rows["sensor.outside"]) == hours * 12
    assert "Blocked attempt" not in caplog.text
