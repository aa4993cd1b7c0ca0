"""When a radio meter's entities are updated, and when it counts as silent."""

from decimal import Decimal

from homeassistant.helpers.event import async_track_state_change_event
import pytest

from simulator import ElectricityMeter, RadioMeter

from .meters import DAY, HOUR, VOLUME, create_meter, restart

SILENT, HEARS_NOBODY = (
    "The meter is no longer heard",
    "The receiver hears no meter at all",
)


@pytest.fixture
async def meter(receiver):
    await receiver.transmit(meter := await receiver.add_meter(create_meter()))
    return meter


@pytest.mark.parametrize(
    ("model", "name", "setting", "interval"),
    [
        (create_meter().model, "Volume", None, 60),
        (create_meter().model, "Volume", 25, 25),
        (ElectricityMeter("12345678", moving=False), "Energy", None, 10),
    ],
)
async def test_updates_keep_the_interval(
    home, receiver, model, name, setting, interval
):
    await receiver.transmit(meter := await receiver.add_meter(RadioMeter(model)))
    if setting:
        await home.configure_meter(meter, interval=setting)
    changes = []
    async_track_state_change_event(
        home.hass, home.get_entity_id(meter, name), changes.append
    )
    await home.wait(100)
    for _ in range(interval // 2):
        model.consume("0.001")
        await receiver.transmit(meter, 3)
    await home.wait(interval)
    start = changes[0].time_fired_timestamp
    offsets = [round(change.time_fired_timestamp - start) for change in changes]
    assert offsets == [0, interval, 2 * interval]
    assert home.get_value(meter, name) == model.totals[1]


async def test_pending_value_outlasts_a_restart(home, receiver, meter):
    meter.model.consume("0.001")
    await receiver.transmit(meter)
    assert home.get_value(meter, "Volume") == VOLUME
    await restart(home)
    assert home.get_value(meter, "Volume") == VOLUME + Decimal("0.001")
    assert home.get_state(meter, "Signal strength").state == "-70"


async def test_values_outlast_a_power_loss(home, meter):
    await home.wait(HOUR)
    await home.simulate_power_loss()
    await home.wait(5)
    assert home.get_value(meter, "Volume") == VOLUME


async def test_alarm_is_not_delayed(home, receiver, meter):
    for status, expected in ((4, "on"), (0, "off")):
        meter.model.status = status
        await receiver.transmit(meter)
        assert home.get_value(meter, "Problem") == expected


async def test_rare_layout_keeps_its_values_and_its_alarm(home, receiver, meter):
    meter.error_flags = 1
    await receiver.transmit(meter)
    meter.layouts, meter.error_flags = [{0}], None
    for _ in range(2):
        for _ in range(20):
            await receiver.transmit(meter, 16)
        assert home.get_value(meter, "Flow rate") == Decimal("0.12")
        assert home.get_value(meter, "Problem") == "on"
        await restart(home)
    for _ in range(17):
        await home.skip_time(2 * HOUR)
        await receiver.transmit(meter)
    assert home.get_value(meter, "Flow rate") == "unknown"
    assert home.get_value(meter, "Problem") == "off"


async def test_unreadable_layout_does_not_hide_values(home, receiver, meter):
    for _ in range(5):
        frame = meter.build_frame()
        await receiver.send_frame(frame[:10] + b"\xa9" + frame[11:], 61)
    assert home.get_value(meter, "Volume") == VOLUME
    assert home.get_value(meter, "Status") == "OK"


async def advance_hours(home, receiver, hours, sender):
    """Skip `hours`, in which the receiver hears `sender` each hour."""
    for _ in range(hours):
        await home.skip_time(HOUR - 1)
        await receiver.transmit(sender)


async def test_new_meter_is_silent_after_66_hours(home, receiver, meter):
    neighbour = create_meter(meter_id="77310001")
    await advance_hours(home, receiver, 60, neighbour)
    await restart(home)
    await advance_hours(home, receiver, 5, neighbour)
    assert home.get_value(meter, "Volume") == VOLUME
    await advance_hours(home, receiver, 3, neighbour)
    for _ in range(2):
        await receiver.transmit(neighbour, 130)
        assert home.get_value(meter, "Volume") == "unavailable"
        assert home.get_value(meter, "Status") == SILENT
        assert list(home.issues) == ["meter_silent"]
        await restart(home)
    await receiver.transmit(meter)
    assert home.get_value(meter, "Volume") == VOLUME
    assert home.issues == {}


async def test_known_pattern_shortens_the_timeout(home, receiver, meter):
    await advance_hours(home, receiver, 15 * 24, meter)
    await advance_hours(home, receiver, 3, create_meter(meter_id="77310001"))
    assert home.get_value(meter, "Status") == SILENT


async def test_receiver_that_hears_nobody_is_reported_instead(home, receiver, meter):
    await home.skip_time(3 * DAY)
    for _ in range(2):
        await home.wait(130)
        assert home.get_value(meter, "Status") == HEARS_NOBODY
        assert list(home.issues) == ["bus_silent"]
        await restart(home)
    await receiver.transmit(meter)
    assert home.get_value(meter, "Status") == "OK"
    assert home.issues == {}


async def test_unplugged_receiver_makes_its_meters_unavailable(home, receiver, meter):
    await receiver.stick.unplug()
    await home.wait(130)
    assert home.get_value(meter, "Volume") == "unavailable"
    assert "cannot be reached" in home.get_value(meter, "Status")
    await receiver.stick.plug()
    await home.wait(45)
    assert home.get_value(meter, "Volume") == VOLUME
    assert receiver.stick.unsafe_commands == []


async def test_second_receiver_keeps_the_meter_available(
    home, receiver, add_receiver, meter
):
    await add_receiver()
    await receiver.stick.unplug()
    await home.wait(130)
    assert home.get_value(meter, "Volume") == VOLUME
