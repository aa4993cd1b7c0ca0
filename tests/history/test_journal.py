"""Each returned reading equals the meter's register at the stated time."""

import asyncio
from contextlib import closing
from datetime import datetime
from decimal import Decimal
from pathlib import Path
import shutil
import sqlite3

from homeassistant.exceptions import HomeAssistantError
from homeassistant.util import dt as dt_util
import pytest

from custom_components.mbus import backup
from simulator import ALD1, Fault, HeatMeter, WaterMeter
from tests.telegrams import HEAT, create_replay_meter

from .conftest import BERLIN, create_heat_meter
from .test_get_readings import find_reading, get_meter_readings


@pytest.fixture
async def home_without_recorder(home):
    """Return a home in the Berlin time zone, without a recorder."""
    await home.hass.config.async_set_time_zone(BERLIN.key)
    return home


@pytest.fixture
def journal_path(home_without_recorder):
    return Path(home_without_recorder.hass.config.path(".storage/mbus.journal.db"))


async def wait_until(home, day, hour, minute=0):
    timestamp = datetime(2027, 10, day, hour, minute, tzinfo=BERLIN)
    await home.wait((timestamp - dt_util.now()).total_seconds())


async def get_reading_value(home, timestamp, key="energy"):
    reading = find_reading((await get_meter_readings(home, timestamp))[0], key)
    return reading and reading[0]


def execute_query(path, statement):
    with closing(sqlite3.connect(path)) as db:
        return db.execute(statement).fetchall()


async def add_daily_meter(home, register=9000):
    meter = HeatMeter("11111111", 1)
    meter.totals[1] = Decimal(register)
    await home.add_bus(meter)
    await home.configure_meter(meter, interval=86400)
    return meter


async def test_day_without_a_readout_has_no_reading(home_without_recorder):
    meter = await add_daily_meter(home_without_recorder)
    for day in range(16, 22):
        await wait_until(home_without_recorder, day, 12)
        meter.consume(100)
        meter.silent = day in (17, 18, 19)
    days = [
        await get_reading_value(home_without_recorder, f"2027-10-{day}")
        for day in range(15, 21)
    ]
    assert days == [9000, 9100, None, None, None, 9500]


@pytest.mark.parametrize("answer", ["consumption", "starting_point", "it was false"])
async def test_reading_during_pending_increase_follows_the_decision(
    home_without_recorder, answer
):
    meter = WaterMeter("11111111", 1)
    meter.totals[1] = Decimal(100)
    await home_without_recorder.add_bus(meter)
    await wait_until(home_without_recorder, 15, 22)
    meter.consume(902)
    await wait_until(home_without_recorder, 16, 23)
    await home_without_recorder.reload()
    await wait_until(home_without_recorder, 17, 2)
    assert (
        await get_reading_value(home_without_recorder, "2027-10-16", "volume") is None
    )
    if answer == "it was false":
        meter.totals[1] = Decimal(100)
    else:
        await (await home_without_recorder.open_repair("total_leapt")).submit(
            answer=answer
        )
    await home_without_recorder.wait(7200)
    expected = None if answer == "it was false" else 1002
    assert (
        await get_reading_value(home_without_recorder, "2027-10-16", "volume")
        == expected
    )


async def test_reading_during_pending_replacement_belongs_to_the_successor(
    home_without_recorder,
):
    await home_without_recorder.add_bus(WaterMeter("11111111", 1))
    new = WaterMeter("22222222", 1)
    new.totals[1] = Decimal(5)
    await home_without_recorder.swap_meter(new)
    await wait_until(home_without_recorder, 16, 12)
    new.consume(1)
    await wait_until(home_without_recorder, 17, 12)
    new.consume(1)
    await (await home_without_recorder.open_repair("other_meter")).choose("replace")
    first, _ = await get_meter_readings(home_without_recorder, "2027-10-16")
    assert (first["id"], find_reading(first, "volume")) == (new.id, (6, "recorded"))
    assert find_reading(first, "volume", "first_readings") == (5, "recorded")


async def test_reverted_spike_is_not_returned(home_without_recorder):
    await home_without_recorder.add_bus(meter := WaterMeter("11111111", 1))
    await wait_until(home_without_recorder, 15, 23, 50)
    meter.spike_range = (4, 4)
    meter.inject(Fault.SPIKE)
    await wait_until(home_without_recorder, 16, 2)
    assert (
        await get_reading_value(home_without_recorder, "2027-10-15", "volume")
        == 456.789
    )


@pytest.mark.parametrize("model", [HeatMeter, ALD1])
async def test_boot_with_stale_clock_keeps_readings_on_their_dates(
    home_without_recorder, skip_time, model
):
    """The host was off for 30 hours, and its clock is corrected after two minutes."""
    meter = model("11111111", 1)
    meter.totals[1] = Decimal(9000)
    await home_without_recorder.add_bus(meter)
    await home_without_recorder.configure_meter(
        meter, interval=86400 if model is HeatMeter else 30
    )
    await wait_until(home_without_recorder, 15, 12)
    await home_without_recorder.hass.config_entries.async_unload(
        home_without_recorder.entry.entry_id
    )
    meter.consume(1 if model is ALD1 else 300)
    await home_without_recorder.hass.config_entries.async_setup(
        home_without_recorder.entry.entry_id
    )
    await home_without_recorder.wait(120)
    skip_time.__self__.set_wall_clock(30 * 3600)
    await home_without_recorder.wait(300)
    meter.consume(70 if model is HeatMeter else "0.05")
    if model is HeatMeter:
        await wait_until(home_without_recorder, 17, 0, 10)
        assert await get_reading_value(home_without_recorder, "2027-10-16") == 9370
    assert await get_reading_value(home_without_recorder, "2027-10-15") == 9000
    assert not home_without_recorder.issues


@pytest.mark.parametrize("timestamp", [None, "2026-12-31"])
async def test_reload_during_get_readings_does_not_hang(
    home_without_recorder, timestamp
):
    await home_without_recorder.add_bus(meter := create_heat_meter())
    await home_without_recorder.configure_meter(
        meter, advanced={"first_telegram_only": True}
    )
    await home_without_recorder.read_meter(meter)
    for delay in (0, 0.2):
        await home_without_recorder.reload()
        request_task = asyncio.create_task(
            get_meter_readings(home_without_recorder, timestamp)
        )
        await asyncio.sleep(delay)
        await home_without_recorder.reload()
        async with asyncio.timeout(60):
            (answer,) = await asyncio.gather(request_task, return_exceptions=True)
        assert isinstance(answer, list | HomeAssistantError)


async def test_resolution_decreases_with_age(home_without_recorder, journal_path):
    await home_without_recorder.add_bus(meter := HeatMeter("11111111", 1))
    await home_without_recorder.configure_meter(meter, interval=60)
    await wait_until(home_without_recorder, 17, 0, 10)
    await home_without_recorder.configure_meter(meter, interval=0)
    midnight = datetime(2027, 10, 16, tzinfo=BERLIN).timestamp() * 1000
    day = f"at > {midnight} AND at <= {midnight + 86_400_000}"
    for days, rows in ((9, 288), (2, 24), (88, 24), (2, 1)):
        await home_without_recorder.skip_time(days * 86400)
        await home_without_recorder.read_meter(meter)
        await home_without_recorder.wait(310)
        periods = "count(DISTINCT at / 300000), count(*)"
        ((kept, count),) = execute_query(
            journal_path, f"SELECT {periods} FROM readings WHERE register = 1 AND {day}"
        )
        assert rows == kept == count
        (entry,) = await get_meter_readings(home_without_recorder, "2027-10-16")
        assert entry["readings"][0]["time"].startswith("2027-10-16T23:59:5")


async def test_backup_gets_a_consistent_file_and_loses_no_reading(
    home_without_recorder, journal_path, tmp_path
):
    await home_without_recorder.add_bus(meter := ALD1("11111111", 1))
    await backup.async_pre_backup(home_without_recorder.hass)
    before = await asyncio.to_thread(journal_path.read_bytes)
    meter.consume("0.05")
    await home_without_recorder.wait(700)
    assert await get_reading_value(home_without_recorder, None) == 1234.61
    assert await asyncio.to_thread(journal_path.read_bytes) == before
    copy = await asyncio.to_thread(shutil.copy, journal_path, tmp_path / "copy.db")
    await backup.async_post_backup(home_without_recorder.hass)
    last = "SELECT last_value FROM ends WHERE register = 1"
    assert (execute_query(copy, last), execute_query(journal_path, last)) == (
        [("1234.56",)],
        [("1234.61",)],
    )


def write_invalid_bytes(path):
    path.write_bytes(b"no database" * 200)


def truncate_file(path):
    path.write_bytes(path.read_bytes()[:3000])


def set_future_schema_version(path):
    execute_query(path, "PRAGMA user_version = 99")


def drop_table(path):
    execute_query(path, "DROP TABLE ends")


@pytest.mark.parametrize(
    "damage",
    [write_invalid_bytes, truncate_file, set_future_schema_version, drop_table],
)
@pytest.mark.parametrize("entry_state", ["stopped", "running"])
async def test_damaged_journal_is_renamed_and_preserved(
    home_without_recorder, journal_path, damage, entry_state
):
    await home_without_recorder.add_bus(meter := ALD1("11111111", 1))
    await home_without_recorder.wait(400)
    if entry_state == "stopped":
        await home_without_recorder.hass.config_entries.async_unload(
            home_without_recorder.entry.entry_id
        )
    await asyncio.to_thread(damage, journal_path)
    damaged = await asyncio.to_thread(journal_path.read_bytes)
    if entry_state == "stopped":
        await home_without_recorder.hass.config_entries.async_setup(
            home_without_recorder.entry.entry_id
        )
    meter.consume("0.05")
    await home_without_recorder.wait(400)
    assert (
        home_without_recorder.get_value(meter, "Energy"),
        await get_reading_value(home_without_recorder, None),
    ) == (
        Decimal("1234.61"),
        1234.61,
    )
    kept = journal_path.with_name(
        home_without_recorder.issues["journal_damaged"].translation_placeholders["file"]
    )
    assert await asyncio.to_thread(kept.read_bytes) == damaged


async def test_unopenable_journal_is_reported_and_loses_no_reading(
    home_without_recorder, journal_path, caplog
):
    await asyncio.to_thread(journal_path.mkdir, parents=True)
    await home_without_recorder.add_bus(meter := ALD1("11111111", 1))
    timestamp = dt_util.now()
    meter.consume("0.05")
    await home_without_recorder.wait(700)
    assert home_without_recorder.get_value(meter, "Energy") == Decimal("1234.61")
    assert caplog.text.count("Cannot write the journal") == 1
    with pytest.raises(HomeAssistantError) as exc_info:
        await get_meter_readings(home_without_recorder)
    assert exc_info.value.translation_key == "journal_unreadable"
    await asyncio.to_thread(journal_path.rmdir)
    assert await get_reading_value(home_without_recorder, timestamp) == 1234.56


async def test_month_sensors_are_created_only_if_enabled(home_without_recorder):
    await home_without_recorder.add_bus(meter := create_heat_meter())
    assert len(home_without_recorder.get_entities(meter)) == 14
    response = await home_without_recorder.call_action(
        "read_meter", meter, response=True
    )
    assert 22500 in [reading["value"] for reading in response["readings"]]
    for is_enabled in (True, False):
        await home_without_recorder.configure_meter(
            meter, advanced={"month_sensors": is_enabled}
        )
        await home_without_recorder.wait(20)
        await home_without_recorder.reload()
        assert len(home_without_recorder.get_entities(meter)) == 14 + 12 * 3


async def test_date_field_selects_the_stored_value(home_without_recorder):
    await home_without_recorder.add_bus(create_heat_meter())
    (entry,) = (
        await home_without_recorder.call_action(
            "get_readings", response=True, date="2026-12-31"
        )
    )["meters"]
    assert find_reading(entry) == (13900, "stored")


async def test_successor_reading_keeps_its_own_unit(home_without_recorder):
    await home_without_recorder.add_bus(create_replay_meter("01 06 64", medium=HEAT))
    await home_without_recorder.swap_meter(
        create_replay_meter("01 0E 66", "NEW", HEAT), 1900
    )
    await (await home_without_recorder.open_repair("other_meter")).choose("replace")
    new, old = [
        m["readings"][0] for m in await get_meter_readings(home_without_recorder)
    ]
    assert [(r["value"], r["unit"]) for r in (old, new)] == [
        (100, "kWh"),
        (0.102, "GJ"),
    ]
