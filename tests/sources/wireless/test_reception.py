"""Copies, replays and forged telegrams, and the neighbours' privacy."""

from decimal import Decimal
import logging

from homeassistant.const import MATCH_ALL
import pytest

from custom_components.mbus.diagnostics import async_get_config_entry_diagnostics
from custom_components.mbus.mbuslib import ReceivedFrame
from simulator import create_neighbours

from .meters import DAY, VOLUME, create_meter, restart


async def test_any_receiver_reaches_the_meter(home, receiver, add_receiver):
    other = await add_receiver()
    await other.transmit(meter := create_meter("mode5"))
    await receiver.add_meter(meter)
    assert home.get_value(meter, "Volume") == VOLUME
    meter.model.consume("0.001")
    other.stick.deliver(meter.build_transmission())
    await home.wait(61)
    assert home.get_value(meter, "Volume") == VOLUME + Decimal("0.001")


@pytest.mark.parametrize("security", ["none", "ell"])
async def test_only_a_distinct_telegram_confirms(
    home, receiver, add_receiver, security
):
    other, meter = await add_receiver(), create_meter(security)
    await receiver.transmit(await receiver.add_meter(meter), 600)
    meter.model.consume(30)
    doubtful = await receiver.transmit(meter)
    await other.send_frame(doubtful, 900)
    await home.read_meter(meter)
    await restart(home)
    await other.send_frame(doubtful, 61)
    assert home.get_value(meter, "Volume") == VOLUME
    await receiver.transmit(meter, 61)
    assert home.get_value(meter, "Volume") == VOLUME + 30


async def test_late_copy_brings_no_old_value_back(home, receiver):
    meter = await receiver.add_meter(create_meter())
    old = await receiver.transmit(meter)
    meter.model.power = 0
    await receiver.transmit(meter, 1800)
    await receiver.send_frame(old, 61)
    assert home.get_value(meter, "Flow rate") == 0


async def test_meter_without_access_numbers_returns_to_a_value(home, receiver):
    meter = await receiver.add_meter(create_meter())
    for power in (120, 0, 120):
        meter.model.power, meter.counter = power, 0
        await receiver.transmit(meter, 301)
        assert home.get_value(meter, "Flow rate") * 1000 == power


async def test_unencrypted_telegrams_are_ignored_once_a_key_worked(home, receiver):
    meter, forged = create_meter("mode5"), create_meter()
    await receiver.transmit(await receiver.add_meter(meter))
    forged.model.consume("0.001")
    await receiver.transmit(forged, 61)
    assert home.get_value(meter, "Volume") == VOLUME
    await home.restart_without_files()
    await receiver.transmit(forged, 61)
    assert home.get_value(meter, "Status") == "Not heard yet"


async def test_unused_key_does_not_block_an_unencrypted_meter(home, receiver):
    meter = await receiver.add_meter(create_meter(), "11" * 16)
    await receiver.transmit(meter)
    assert home.get_value(meter, "Volume") == VOLUME


@pytest.mark.parametrize("security", ["mode7", "mode10"])
async def test_older_counter_is_ignored(home, receiver, security):
    meter = await receiver.add_meter(create_meter(security))
    old = meter.build_frame()
    meter.model.power = 0
    await receiver.transmit(meter)
    await restart(home)
    await receiver.send_frame(old, 61)
    assert home.get_value(meter, "Flow rate") == 0


async def test_heard_meters_are_bounded_and_expire(home, receiver):
    frame = create_meter().build_frame()
    for number in range(2010):
        meter_id = bytes.fromhex(f"{number:08}")[::-1]
        receiver.source.receive_frame(ReceivedFrame(frame[:4] + meter_id + frame[8:]))
    await home.wait(1)
    heard = (await home.call_action("scan", response=True))["meters"]
    assert {meter["id"] for meter in heard} == {f"{n:08}" for n in range(10, 2010)}
    await home.skip_time(DAY + 61)
    assert (await home.call_action("scan", response=True))["meters"] == []


async def test_neighbours_leave_no_trace(home, receiver, hass_storage, caplog):
    caplog.set_level(logging.DEBUG, "custom_components.mbus")
    events = []
    home.hass.bus.async_listen(MATCH_ALL, events.append)
    meter = await receiver.add_meter(create_meter(full_frame_period=2))
    for sender in (meter, *create_neighbours(8)):
        await receiver.transmit(sender, 60)
    assert len(receiver.source.list_heard_meters()) == 9
    diagnostics = await async_get_config_entry_diagnostics(home.hass, home.entry)
    await restart(home)
    text = str((events, diagnostics, hass_storage, caplog.text, home.copy_files()))
    assert meter.id in text
    assert "7731000" not in text
    assert "003177" not in text.replace(" ", "")
    assert hass_storage["mbus.compact_formats"]["data"] == ["0c13023b"]
