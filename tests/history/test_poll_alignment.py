"""Polls are aligned to the clock, and a restart causes no additional readout."""

from datetime import date
from decimal import Decimal

from homeassistant.const import EVENT_STATE_CHANGED
import pytest
from pytest_homeassistant_custom_component.common import async_capture_events

from simulator import ALE3, Replay
from tests.telegrams import build_frame

from .conftest import create_heat_meter, get_statistics


async def test_consumption_is_recorded_in_its_own_hour(berlin_home):
    meters = [create_heat_meter(f"1000000{n}", n) for n in (1, 2, 3)]
    await berlin_home.add_bus(*meters)
    for meter in meters:
        await berlin_home.configure_meter(meter, interval=3600)
    for amount in (5, 7, 9):
        for meter in meters:
            meter.consume(amount)
        await berlin_home.wait(3600)
    for meter in meters:
        hours = await get_statistics(
            berlin_home, berlin_home.get_entity_id(meter, "Energy"), "hour"
        )
        assert {timestamp.hour: n for timestamp, n in hours.items()} == {
            10: 5,
            11: 7,
            12: 9,
        }


@pytest.mark.parametrize("delay", [0, 400, 570])
async def test_rate_limited_meter_stays_available_at_any_poll_offset(home, delay):
    await home.wait(delay)
    await home.add_bus(meter := create_heat_meter(month_end_readings={}))
    meter.min_readout_gap = 69 * 60
    changes = async_capture_events(home.hass, EVENT_STATE_CHANGED)
    readout_count = meter.readouts
    await home.wait(4 * 3600)
    assert (changes, meter.readouts - readout_count) == ([], 3)


def get_states(home, meter):
    entities = home.get_entities(meter).values()
    states = (home.hass.states.get(entity.entity_id) for entity in entities)
    return {
        state.entity_id: (state.state, state.attributes) for state in states if state
    }


@pytest.mark.parametrize(
    ("interval", "seconds_until_poll"), [(4200, 4200), (7200, 6000)]
)
async def test_restart_causes_no_readout(berlin_home, interval, seconds_until_poll):
    home = berlin_home
    await home.add_bus(
        meter := create_heat_meter(month_end_readings={date(2027, 9, 30): 1})
    )
    meter.status = 0x04
    await home.configure_meter(meter, interval=interval)
    await home.wait(10)
    readout_count = meter.readouts
    await home.enable_all_entities()
    expected_states = get_states(home, meter)
    assert home.get_value(meter, "Problem") == "on"
    assert home.get_value(meter, "Energy") == 23456
    for _ in range(3):
        await home.reload()
    await home.wait(seconds_until_poll - 150)
    assert (get_states(home, meter), meter.readouts) == (expected_states, readout_count)
    await home.wait(150)
    assert meter.readouts == readout_count + 1


async def test_each_value_type_is_restored(home):
    records = "0C13 78563412 026C 7F3C 046D 1E09543C 0DFD0C 03 333231 0B3B FFFFFF"
    await home.add_bus(meter := Replay([bytes(build_frame(records))]))
    await home.enable_all_entities()
    await home.read_meter(meter)
    expected_states, readout_count = get_states(home, meter), meter.readouts
    await home.reload()
    await home.wait(5)
    assert (get_states(home, meter), meter.readouts) == (expected_states, readout_count)


async def test_restored_value_expires(berlin_home, heat_meter):
    heat_meter.silent = True
    await berlin_home.reload()
    await berlin_home.wait(1800)
    assert berlin_home.get_value(heat_meter, "Energy") == 23456
    await berlin_home.wait(2700)
    assert berlin_home.get_value(heat_meter, "Energy") == "unavailable"


async def test_expired_value_is_not_restored(berlin_home, heat_meter):
    entries, heat_meter.silent = berlin_home.hass.config_entries, True
    await entries.async_unload(berlin_home.entry.entry_id)
    await berlin_home.wait(901)
    await entries.async_setup(berlin_home.entry.entry_id)
    await berlin_home.wait(5)
    assert berlin_home.get_value(heat_meter, "Energy") == "unavailable"


@pytest.mark.parametrize("polling_mode", ["interval 0", "polling off"])
@pytest.mark.parametrize("shutdown_type", ["stop", "power cut"])
async def test_meter_read_on_request_keeps_its_values_across_restarts(
    berlin_home, heat_meter, polling_mode, shutdown_type
):
    if polling_mode == "interval 0":
        await berlin_home.configure_meter(heat_meter, interval=0)
    else:
        berlin_home.hass.config_entries.async_update_entry(
            berlin_home.entry, pref_disable_polling=True
        )
        await berlin_home.reload()
    heat_meter.consume(4)
    heat_meter.power = 7000
    await berlin_home.read_meter(heat_meter)
    await berlin_home.wait(200)
    await berlin_home.skip_time(3 * 86400)
    readout_count = heat_meter.readouts
    await (
        berlin_home.reload()
        if shutdown_type == "stop"
        else berlin_home.simulate_power_loss()
    )
    await berlin_home.wait(5)
    assert (
        berlin_home.get_value(heat_meter, "Energy"),
        berlin_home.get_value(heat_meter, "Power"),
    ) == (23460, 7000)
    assert heat_meter.readouts == readout_count


async def test_restored_total_is_not_below_the_recorded_state(berlin_home):
    await berlin_home.add_bus(meter := ALE3("11111111", 1))
    await berlin_home.configure_meter(meter, interval=86400)
    await berlin_home.wait(200)
    meter.consume("0.05")
    await berlin_home.read_meter(meter)
    await berlin_home.wait(10)
    total, readout_count = berlin_home.get_value(meter, "Energy"), meter.readouts
    await berlin_home.simulate_power_loss()
    await berlin_home.wait(10)
    assert berlin_home.get_value(meter, "Energy tariff 1") == Decimal("12345.72")
    assert (berlin_home.get_value(meter, "Energy"), meter.readouts) == (
        total,
        readout_count,
    )
