"""Replacement, statements, resets, leaks and stored months of radio meters."""

from datetime import date, timedelta
from decimal import Decimal

from homeassistant.exceptions import ServiceValidationError
from homeassistant.util import dt as dt_util
import pytest

from custom_components.mbus.mbuslib import DiscoveredMeter
from simulator.records import encode_bcd, encode_date

from .meters import DAY, VOLUME, create_meter, restart


@pytest.fixture
async def meter(receiver):
    meter = await receiver.add_meter(create_meter("mode7", counter=100))
    await receiver.transmit(meter, 600)
    return meter


async def test_statement_spans_a_replacement(home, receiver, meter):
    start = dt_util.now().date()
    meter.model.consume("0.025")
    await receiver.transmit(meter, 600)
    successor = create_meter("mode7", "22222222")
    successor.model.consume(-450)
    await receiver.transmit(successor)
    source, (heard,) = receiver.source, receiver.source.find_heard_meters(successor.id)
    telegram = source.decode_heard(heard, successor.key)
    await source.async_replace_meter(
        source.manager.meters[home.get_subentry(meter).subentry_id],
        DiscoveredMeter(telegram, 0, None, True),
        key=successor.key,
    )
    await home.wait(1)
    assert home.get_value(successor, "Volume") == VOLUME + Decimal("0.025")
    await restart(home)
    for sender in (successor, meter):
        sender.model.consume("0.01")
        await receiver.transmit(sender, 61)
    assert home.get_value(successor, "Volume") == VOLUME + Decimal("0.035")
    await home.skip_time(2 * DAY)
    period = {"start": str(start), "end": str(start + timedelta(days=1))}
    statement = await home.call_action("get_statement", response=True, **period)
    assert [row["consumption"] for row in statement["meters"]] == [0.035]


async def test_confirmed_reset_continues_the_total(home, receiver, meter):
    meter.model.consume(-VOLUME)
    for _ in range(6):
        meter.model.consume("0.001")
        await receiver.transmit(meter, 600)
    assert home.get_value(meter, "Volume") == VOLUME
    await (await home.open_repair("total_fell")).submit()
    meter.model.consume("0.001")
    await receiver.transmit(meter, 61)
    assert home.get_value(meter, "Volume") == VOLUME + Decimal("0.007")


async def test_leak_alarm_does_not_wait_for_the_interval(home, receiver, meter):
    await home.configure_meter(meter, interval=DAY, building={"leak_hours": 3})
    for _ in range(18):
        meter.model.consume("0.005")
        await home.skip_time(899)
        await receiver.transmit(meter)
    assert home.get_value(meter, "Leak") == "on"


async def test_stored_month_is_a_reading(home, receiver):
    meter = await receiver.add_meter(create_meter())
    month_end = date.today().replace(day=1) - timedelta(days=1)
    stored = b"\x42\x6c" + encode_date(month_end) + b"\x4c\x13" + encode_bcd(450000, 4)
    body = meter.build_frame()[1:] + stored
    await receiver.send_frame(bytes([len(body)]) + body)
    await restart(home)
    response = await home.call_action("get_readings", response=True, at=str(month_end))
    (reading,) = response["meters"][0]["readings"]
    assert (reading["value"], reading["source"]) == (450, "stored")


async def test_write_action_is_rejected(home, meter):
    with pytest.raises(ServiceValidationError) as error:
        await home.call_action("set_primary_address", meter, address=5)
    assert error.value.translation_key == "not_wired"
