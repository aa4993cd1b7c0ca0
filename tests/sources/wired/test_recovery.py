"""Tests of automatic recovery from faults, and of cleanup on unload."""

import asyncio
from decimal import Decimal
import logging
from unittest.mock import patch

from homeassistant.config_entries import ConfigEntryState
from homeassistant.const import EVENT_HOMEASSISTANT_STOP, EVENT_STATE_CHANGED
from homeassistant.exceptions import HomeAssistantError
import pytest
from pytest_homeassistant_custom_component.common import async_capture_events

from custom_components.mbus.core import catalog
from custom_components.mbus.mbuslib import ProfileRegistry
from simulator import ALD1, ALE3, DeltaMeter, Fault, Replay, WaterMeter
from tests.telegrams import build_frame, build_raw_frame

ENERGY = Decimal("1234.56")


def get_log_messages(caplog):
    return [
        record.getMessage()
        for record in caplog.get_records("call")
        if record.name.startswith("custom_components.mbus")
        and record.levelno >= logging.INFO
    ]


@pytest.mark.parametrize("fault", [f for f in Fault if f is not Fault.APPLICATION_BUSY])
async def test_one_faulty_reply_changes_no_value(hass, home, meter, caplog, fault):
    changes = async_capture_events(hass, EVENT_STATE_CHANGED)
    meter.inject(fault)
    await home.wait(120)
    assert [
        e for e in changes if not e.data["entity_id"].endswith(("problem", "status"))
    ] == []
    assert get_log_messages(caplog) == []


async def test_only_the_silent_meter_is_unavailable(home, bus, caplog):
    await home.add_bus(
        silent_meter := ALD1("11111111", 1), other := ALD1("22222222", 2)
    )
    silent_meter.silent = True
    await home.wait(3600)
    assert (
        home.get_value(silent_meter, "Energy"),
        home.get_value(other, "Energy"),
    ) == (
        "unavailable",
        ENERGY,
    )
    assert sum(request[2] == 1 for request in bus.requests[-200:]) < 50
    silent_meter.silent = False
    await home.wait(250)
    assert home.get_value(silent_meter, "Energy") == ENERGY
    assert get_log_messages(caplog) == [
        "Saia-Burgess ALD1 11111111 is unavailable: no answer",
        "Saia-Burgess ALD1 11111111 answers again",
    ]


@pytest.mark.parametrize("serve", ["tcp", "rfc2217", "pty"])
async def test_values_recover_after_reconnection(home, bus, caplog, tmp_path, serve):
    url = await (
        bus.serve_pty(tmp_path / "adapter")
        if serve == "pty"
        else getattr(bus, f"serve_{serve}")()
    )
    await home.add_bus(
        meter := ALD1("11111111", 1), water := WaterMeter("22222222", 2), url=url
    )
    await bus.unplug()
    await home.wait(600)
    assert (home.get_value(meter, "Energy"), home.get_value(water, "Volume")) == (
        "unavailable",
    ) * 2
    with pytest.raises(HomeAssistantError, match="11111111 cannot be reached"):
        await home.read_meter(meter)
    await bus.plug()
    await home.wait(35)
    assert (home.get_value(meter, "Energy"), home.get_value(water, "Volume")) == (
        ENERGY,
        Decimal("456.789"),
    )
    assert len(get_log_messages(caplog)) == 2


@pytest.mark.parametrize("fault_method", ["drop_connections", "hang"])
async def test_dropped_or_hung_connection_changes_no_state(
    hass, home, bus, meter, fault_method
):
    changes = async_capture_events(hass, EVENT_STATE_CHANGED)
    getattr(bus, fault_method)()
    await home.wait(120)
    assert changes == []
    meter.consume(Decimal("0.01"))
    await home.wait(31)
    assert home.get_value(meter, "Energy") == Decimal("1234.57")


async def test_all_meters_recover_when_bus_power_returns(home, bus):
    await home.add_bus(ALD1("11111111", 1), water := WaterMeter("22222222", 2))
    for silent, seconds in ((True, 20_000), (False, 300)):
        for meter in bus.meters:
            meter.silent = silent
        await home.wait(seconds)
    assert home.get_value(water, "Volume") == Decimal("456.789")


async def test_setup_succeeds_while_disconnected(home, bus, meter):
    await bus.unplug()
    await home.wait(60)
    await home.reload()
    assert home.entry.state is ConfigEntryState.LOADED
    assert home.get_value(meter, "Energy") == "unavailable"
    assert "restored" not in home.get_state(meter, "Energy").attributes
    await home.wait(600)
    await bus.plug()
    await home.wait(35)
    assert home.get_value(meter, "Energy") == ENERGY


async def test_values_are_unknown_while_the_meter_starts_up(home):
    meter = ALE3("11111111", 1)
    meter.starting_up = True
    await home.add_bus(meter)
    assert home.get_value(meter, "Problem") == "on"
    meter.starting_up = False
    await home.wait(35)
    assert (home.get_value(meter, "Power"), home.get_device(meter).model) == (
        3000,
        "ALE3",
    )
    meter.starting_up = True
    await home.wait(120)
    assert (home.get_value(meter, "Energy"), home.get_value(meter, "Power")) == (
        "unknown",
    ) * 2
    assert home.get_device(meter).model == "ALE3"


async def test_meter_busy_during_the_scan_is_identified_later(home):
    await home.add_bus(meter := Replay([bytes(build_raw_frame(0x70, "08"))], 1))
    meter.telegrams = [bytes(build_frame("04 13 01000000"))]
    await home.wait(70)
    (device,) = home.devices
    assert (device.serial_number, home.get_value(device, "Volume")) == (
        "12345678",
        Decimal("0.001"),
    )


async def test_swapped_addresses_are_detected(home):
    await home.add_bus(meter_a := ALD1("11111111", 1), meter_b := ALE3("22222222", 2))
    meter_a.address, meter_b.address = 2, 1
    await home.wait(100)
    assert [
        home.get_subentry(m).data["primary_address"] for m in (meter_a, meter_b)
    ] == [2, 1]
    assert (home.get_value(meter_a, "Energy"), home.issues) == (ENERGY, {})


async def test_collision_switches_to_secondary_addressing(home, bus, meter):
    bus.meters.append(ALE3("22222222", 1))
    await home.wait(100)
    bus.requests.clear()
    meter.consume(Decimal("0.01"))
    await home.wait(100)
    assert home.get_value(meter, "Energy") == Decimal("1234.57")
    assert all(253 in request[2:6] for request in bus.requests)


async def test_meter_is_read_after_a_version_change(home):
    await home.add_bus(meter := ALD1("11111111"), ALE3("22222222"))
    meter.version += 1
    meter.consume(Decimal("0.01"))
    await home.wait(70)
    assert home.get_value(meter, "Energy") == Decimal("1234.57")


@pytest.mark.parametrize("meter_id", ["00000000", "99999999"])
async def test_meters_with_placeholder_ids_are_distinct(home, meter_id):
    await home.add_bus(meter_a := ALD1(meter_id, 1), meter_b := ALD1(meter_id, 2))
    first, second = sorted(home.devices, key=lambda device: device.name)
    meter_b.consume(Decimal("0.01"))
    meter_a.silent = True
    await home.wait(200)
    assert (first.name, home.get_value(first, "Energy")) == (
        "Saia-Burgess ALD1 1",
        "unavailable",
    )
    assert home.get_value(second, "Energy") == Decimal("1234.57")


async def test_rate_limited_meter_stays_available(home, bus):
    await home.add_bus(meter := WaterMeter("11111111", 1))
    meter.min_readout_gap = 69 * 60
    await home.wait(6 * 3600)
    changes = async_capture_events(home.hass, EVENT_STATE_CHANGED)
    readouts = meter.readouts
    await home.wait(12 * 3600)
    assert meter.readouts - readouts >= 5
    assert changes == []


async def test_polling_continues_after_an_unexpected_error(home, meter, caplog):
    with patch.object(ProfileRegistry, "interpret", side_effect=RuntimeError):
        await home.wait(31)
    meter.consume(Decimal("0.01"))
    await home.wait(31)
    assert home.get_value(meter, "Energy") == Decimal("1234.57")
    assert get_log_messages(caplog) == [
        "Unexpected error while reading Saia-Burgess ALD1 11111111"
    ]


@pytest.mark.parametrize("silent", [False, True])
async def test_removal_during_a_readout_stops_polling(
    hass, home, bus, meter, caplog, silent
):
    subentry_id, meter.silent = home.get_subentry(meter).subentry_id, silent

    def remove_subentry(_):
        bus.on_request = None
        hass.config_entries.async_remove_subentry(home.entry, subentry_id)

    bus.on_request = remove_subentry
    await home.wait(60)
    bus.requests.clear()
    await home.wait(600)
    assert (bus.requests, home.devices, get_log_messages(caplog)) == ([], [], [])


@pytest.mark.parametrize("delay", [0, 0.001, 0.05, 0.2, 1, 3.3, 6])
async def test_unloading_at_any_time_releases_all_resources(hass, home, bus, delay):
    """The harness fails a test that leaves a task or a timer."""
    await home.add_bus(meter := DeltaMeter("11111111", 1, variant="T"))
    await home.reload()
    actions = asyncio.gather(
        home.call_action("set_tariff", meter, tariff=2),
        home.call_action("scan"),
        return_exceptions=True,
    )
    await asyncio.sleep(delay)
    assert await hass.config_entries.async_unload(home.entry.entry_id)
    _, scan = await actions
    assert isinstance(scan, HomeAssistantError)
    await asyncio.sleep(0.01)
    assert bus.clients == 0


async def test_shutdown_closes_the_port(hass, home, bus, meter):
    hass.bus.async_fire(EVENT_HOMEASSISTANT_STOP)
    await home.wait(60)
    assert bus.clients == 0


async def test_polling_can_be_disabled(hass, home, bus, meter):
    hass.config_entries.async_update_entry(home.entry, pref_disable_polling=True)
    await home.reload()
    bus.requests.clear()
    await home.wait(100)
    assert bus.requests == []
    await home.read_meter(meter)
    assert home.get_value(meter, "Energy") == ENERGY


async def test_exceeding_the_entity_limit_is_a_fault(home, monkeypatch):
    monkeypatch.setattr(catalog, "MAX_MEASURANDS", 5)
    records = " ".join(
        f"84 {n << 4:02X} 13 01000000 84 {n << 4:02X} 93 3C 01000000" for n in range(4)
    )
    await home.add_bus(meter := Replay([bytes(build_frame(records))], 1))
    assert sum("olume" in name for name in home.get_entities(meter)) == 5
    assert home.get_state(meter, "Problem").attributes["fault_codes"] == [
        "too_many_values"
    ]


async def test_exceeding_the_telegram_limit_is_a_fault(home):
    telegrams = [bytes(build_frame(f"84 {n:02X} 13 01000000 1F")) for n in range(20)]
    await home.add_bus(meter := Replay(telegrams, 1))
    assert home.get_state(meter, "Problem").attributes["fault_codes"] == [
        "too_many_telegrams"
    ]


async def test_secondary_addressing_is_retried_after_a_missed_selection(home):
    meter = ALD1("11111111", 1)
    meter.secondary_addressing = False  # Simulates one lost E5 in the scan.
    await home.add_bus(meter)
    meter.secondary_addressing = True
    await home.wait(600)
    meter.address = 9
    await home.wait(7200)
    assert home.get_value(meter, "Energy") == ENERGY


async def test_unpolled_meter_recovers_with_its_bus(home, bus):
    await home.add_bus(ALD1("11111111", 1), unpolled_meter := ALD1("22222222", 2))
    await home.configure_meter(unpolled_meter, interval=0)
    await home.wait(5)
    readouts = unpolled_meter.readouts
    await bus.unplug()
    await home.wait(300)
    assert home.get_value(unpolled_meter, "Energy") == "unavailable"
    await bus.plug()
    await home.wait(300)
    assert home.get_value(unpolled_meter, "Energy") == Decimal("1234.56")
    assert unpolled_meter.readouts == readouts
