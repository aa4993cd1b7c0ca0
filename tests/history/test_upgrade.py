"""History recorded by earlier releases is still returned, and is correct."""

from decimal import Decimal

import pytest

from simulator import DeltaMeter
from tests.released import upgrade

from .conftest import MONTHLY_CONSUMPTION, create_heat_meter, get_monthly_changes
from .test_get_readings import find_reading, get_meter_readings

parametrize_recording = pytest.mark.parametrize("name", ["history_1", "history_1_2"])
parametrize_with_states = pytest.mark.parametrize("with_states", [True, False])


def connect_meters(home):
    new = DeltaMeter("22222222", 2)
    new.totals = dict.fromkeys(new.totals, Decimal(0)) | {1: Decimal(1)}
    home.bus.meters[:] = create_heat_meter(), new
    return home.bus.meters


@parametrize_recording
async def test_meter_added_in_earlier_release_imports_its_months(
    berlin_home, hass_storage, name
):
    heat, _ = connect_meters(berlin_home)
    await upgrade(berlin_home, hass_storage, name)
    await berlin_home.wait(60)
    await berlin_home.call_action("import_history", heat)
    assert await get_monthly_changes(berlin_home, heat) == MONTHLY_CONSUMPTION


@parametrize_recording
@parametrize_with_states
async def test_meter_replaced_in_earlier_release_keeps_its_readings(
    berlin_home, hass_storage, name, with_states
):
    connect_meters(berlin_home)
    await upgrade(berlin_home, hass_storage, name, with_states=with_states)

    async def get_installed_reading(timestamp):
        _, first, *_ = await get_meter_readings(berlin_home, timestamp)
        return first["id"], find_reading(first) and find_reading(first)[0]

    assert await get_installed_reading("2027-10-13 11:15") == ("11111111", 9000)
    assert await get_installed_reading("2027-10-13 12:30") == ("11111111", 9002)
    await berlin_home.wait(60)
    assert await get_installed_reading("2027-10-15 10:20:50") == ("22222222", 1)
    if with_states:
        assert await get_installed_reading("2027-10-13 16:30") == ("22222222", 1)


@parametrize_with_states
async def test_journal_is_backfilled_from_history_of_earlier_release(
    berlin_home, hass_storage, with_states
):
    """The heat meter counted 100 a day, and the water meter 10, 900 and 2."""
    await upgrade(berlin_home, hass_storage, "history_2", with_states=with_states)

    async def get_end_of_day_values(day):
        heat, water = await get_meter_readings(berlin_home, f"2027-{day}")
        return [
            reading and reading[0]
            for reading in (find_reading(heat), find_reading(water, "volume"))
        ]

    expected = {
        "08-31": [8000, None],
        "10-07": [9000, 90],
        "10-08": [9100, 100],
        "10-10": [None, None],
        "10-11": [None, None],
        "10-12": [9500, 1002],
        "10-13": [9600, 1002],
    }
    for _ in range(2):
        assert {day: await get_end_of_day_values(day) for day in expected} == expected
        # The journal is backfilled once, and is then independent of the recorder.
        await berlin_home.reload()
        await berlin_home.hass.services.async_call(
            "recorder", "purge", {"keep_days": 0}, True
        )
