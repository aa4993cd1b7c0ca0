"""Tests that the documented automation sends each alarm once."""

from decimal import Decimal

from homeassistant.core import CoreState
import pytest

from simulator import DeltaMeter, WaterMeter
from tests.issues.test_needs_attention import (
    get_attention_reasons,
    set_up_documented_automation,
)


@pytest.mark.parametrize("event", ["reload", "restart", "power loss", "outage"])
async def test_active_alarms_are_not_repeated(home, bus, event):
    meters = [WaterMeter(str(address) * 8, address) for address in range(1, 6)]
    await home.add_bus(*meters, DeltaMeter("66666666", 6, ratio=40))
    silent, faulty, low_battery, decreased, healthy = meters
    silent.silent, faulty.status, low_battery.status = True, 0x08, 0x04
    decreased.totals[1] = Decimal(1)
    await home.read_meter(decreased, 12)
    await home.configure_meter(bus.meters[5], interval=900)
    await home.wait(5000)
    reasons = get_attention_reasons(home)
    assert len(reasons) == 5
    messages = await set_up_documented_automation(home)

    if event == "reload":
        await home.reload()
    elif event == "restart":
        async with home.stop_process():
            await home.skip_time(3600)
    elif event == "power loss":
        await home.simulate_power_loss()
    else:
        await bus.unplug()
        await home.wait(1000)
        await home.reload()
        await home.wait(100)
        assert "22222222: The adapter" in messages.pop().data["message"]
        await bus.plug()
    await home.wait(2000)
    assert (messages, get_attention_reasons(home)) == ([], reasons)

    healthy.status, faulty.status = 0x04, 0
    await home.wait(1000)
    assert (len(messages), len(get_attention_reasons(home))) == (1, 5)


async def test_detected_leak_is_not_repeated(home):
    await home.add_bus(meter := WaterMeter("11111111", 1))
    await home.configure_meter(meter, building={"leak_hours": 4})
    messages = await set_up_documented_automation(home)
    for index in range(28):
        meter.consume(Decimal("0.005"))
        await home.skip_time(890)
        if index > 23:
            assert len(messages) == 1
            await (home.reload() if index % 2 else home.simulate_power_loss())
        await home.wait(10)
    assert (len(messages), home.get_value(meter, "Leak")) == (1, "on")


@pytest.mark.parametrize("core_state", [CoreState.running, CoreState.not_running])
async def test_alarm_that_begins_during_a_restart_is_sent_once(hass, home, core_state):
    await home.add_bus(meter := WaterMeter("11111111", 1))
    async with home.stop_process():
        meter.status = 0x04
        await home.skip_time(3600)
        hass.set_state(core_state)
        messages = await set_up_documented_automation(home)
    await home.wait(30)
    if core_state is CoreState.not_running:
        await hass.async_start()
    await home.wait(1000)
    assert len(messages) == 1
