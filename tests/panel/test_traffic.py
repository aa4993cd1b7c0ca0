"""Tests of the `mbus/traffic` subscription."""

import pytest

from simulator import Fault, WaterMeter


@pytest.fixture
async def water_meter(home, page):
    await home.add_bus(water := WaterMeter("11111111", 1))
    await page.get_result("mbus/traffic", config_entry_id=home.entry.entry_id)
    return water


async def test_readout_emits_one_event_per_request(home, page, water_meter):
    await home.read_meter(water_meter)
    first, second = page.drain_events()
    assert (first["request"], first["sent"]) == ("SND_NKE", "10 40 01 41 16")
    assert (first["answer"], first["heard"]) == ("ACK", "E5")
    assert (second["request"], second["sent"]) == ("REQ_UD2", "10 7B 01 7C 16")
    assert second["answer"] == "RSP_UD"
    assert "0C 13 89 67 45 00" in second["heard"]
    assert first["time"] < second["time"]
    assert first["marks"] == second["marks"] == []


async def test_events_flag_echo_damage_retry_and_timeout(home, page, water_meter):
    home.bus.echo, water_meter.faults = True, [Fault.LOST_BYTES, Fault.SILENCE]
    await home.read_meter(water_meter)
    assert [event["marks"] for event in page.drain_events()] == [
        ["echo"],
        ["echo", "damaged"],
        ["retry", "echo", "silence"],
        ["retry", "echo"],
    ]


async def test_selection_event_contains_the_meter_id(home, page, water_meter):
    await home.configure_meter(water_meter, advanced={"addressing": "secondary"})
    await home.wait(5)
    assert "11111111" in [event["selects"] for event in page.drain_events()]


async def test_subscription_survives_reload_and_ends_with_the_connection(
    home, page, water_meter
):
    await home.reload()
    await home.read_meter(water_meter)
    assert [event["answer"] for event in page.drain_events()][-2:] == ["ACK", "RSP_UD"]
    page.close()
    assert not home.entry.runtime_data.wired.master.line.listeners
    await home.reload()
    assert not home.entry.runtime_data.wired.master.line.listeners
