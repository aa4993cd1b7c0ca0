"""Tests of totals whose reading is dated before the hour in which it is received."""

from datetime import datetime, timedelta

from homeassistant.util import dt as dt_util
import pytest

from tests.flows.test_explain_flow import explain_value
from tests.history.conftest import (  # noqa: F401
    BERLIN,
    berlin_home,
    get_statistics,
    mock_recorder_before_hass,
    skip_time,
)
from tests.telegrams import GAS, create_replay_meter, set_replay_records

EVENING = datetime(2027, 10, 15, 22, tzinfo=BERLIN)
HOUR = timedelta(hours=1)


def build_records(liters, time):
    """Return the G350's records: a volume in storage 1, and its type I date."""
    year = time.year % 100
    day, month = time.day | year % 8 << 5, time.month | year // 8 << 4
    stamp = bytes([0, time.minute, time.hour, day, month, 0])
    return f"4C13 {bytes.fromhex(f'{liters:08}')[::-1].hex()} 466D {stamp.hex()}"


async def wait_until(home, time):
    await home.wait((time - dt_util.now()).total_seconds())


@pytest.mark.parametrize(
    ("interruption", "clock_error"),
    [(None, -1), ("slow_clock", 0), ("power_loss", 0), ("downtime", 0)],
)
async def test_hourly_value_is_booked_in_its_hour(
    berlin_home,  # noqa: F811
    interruption,
    clock_error,
):
    """`clock_error` is -1 hour for a meter that does not follow summer time."""
    home, error = berlin_home, clock_error * HOUR
    await home.skip_time((EVENING - dt_util.now()).total_seconds() + 1500)
    records = build_records(10_834_092, EVENING + error)
    await home.add_bus(meter := create_replay_meter(records, "LGB", GAS))
    label = "Volume (stored value 1): 10834.092 m³"
    await explain_value(home, meter, label, offset="-777.77")
    for hours, liters in ((1, 10_834_592), (2, 10_836_592), (3, 10_836_692)):
        await wait_until(home, time := EVENING + hours * HOUR)
        if interruption == "slow_clock":
            await home.wait(20)
            await home.read_meter(meter)
        set_replay_records(meter, build_records(liters, time + error))
        if hours == 2 and interruption not in (None, "slow_clock"):
            await wait_until(home, time + timedelta(seconds=905))
            if interruption == "power_loss":
                await home.simulate_power_loss()
            else:
                async with home.stop_process():
                    await home.wait(1200 * (interruption == "downtime"))
    await home.wait(1500)

    entity_id = home.get_entity_id(meter, "Volume (stored value 1)")
    changes = await get_statistics(home, entity_id, "hour")
    assert list(changes.values()) == [0.5, 2, 0.1]
    assert next(iter(changes)) == EVENING
    assert min((await get_statistics(home, entity_id, "5minute")).values()) == 0
    statement = await home.hass.services.async_call(
        "mbus",
        "get_statement",
        {"start": "2027-10-15", "end": "2027-10-15"},
        blocking=True,
        return_response=True,
    )
    # A statement ends at the value that the meter stamped with midnight.
    assert statement["meters"][0]["consumption"] == (2.6 if clock_error else 2.5)
    assert statement["meters"][0]["parts"][0]["start"]["value"] == 10056.322


async def test_aged_radio_telegram_is_booked_in_its_hour(berlin_home):  # noqa: F811
    """The gateway's first record is the telegram's age in minutes."""
    home, meter = berlin_home, create_replay_meter("0275 0200 0C13 00100000")
    await home.add_bus(meter)
    await wait_until(home, datetime(2027, 10, 15, 10, 50, tzinfo=BERLIN))
    await home.configure_meter(meter, interval=0)
    await home.wait(1200)
    set_replay_records(meter, "0275 0F00 0C13 00200000")
    await home.read_meter(meter)
    await home.wait(3300)
    changes = await get_statistics(home, home.get_entity_id(meter, "Volume"), "hour")
    assert list(changes.values()) == [1, 0]
