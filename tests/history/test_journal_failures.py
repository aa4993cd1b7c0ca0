"""The journal is renamed only if it is damaged, and every failure is reported."""

import asyncio
from decimal import Decimal
import sqlite3
from typing import override

from homeassistant.exceptions import HomeAssistantError
from homeassistant.util import dt as dt_util
import pytest

from custom_components.mbus.history.events import (
    BackfillCompletedEvent,
    RegisterKey,
    RegisterScaling,
    SampleEvent,
)
from custom_components.mbus.storage.retention import compress_backlog
from custom_components.mbus.totals.segment import Sample
from simulator import ALD1

from .journal_file import DOCUMENTED_QUERY, execute_sql, get_journal_path, stop_process
from .test_get_readings import find_reading, get_meter_readings


@pytest.mark.parametrize("prefix", ["SELECT register, first_at", "INSERT OR IGNORE"])
@pytest.mark.parametrize(
    "error",
    [
        ValueError("bug"),
        TypeError("bug"),
        ZeroDivisionError("bug"),
        "SELECT no_such_column FROM readings",
        "SELECT ?",
        "INSERT INTO registers (id) VALUES (99)",
    ],
    ids=repr,
)
async def test_failing_query_does_not_rename_the_journal(
    home, meter, monkeypatch, prefix, error
):
    class FailingConnection(sqlite3.Connection):
        @override
        def execute(self, statement, *parameters):
            self.fail_on(statement)
            return super().execute(statement, *parameters)

        @override
        def executemany(self, statement, rows):
            self.fail_on(statement)
            return super().executemany(statement, rows)

        def fail_on(self, statement):
            if statement.startswith(prefix):
                if not isinstance(error, str):
                    raise error
                super().execute(error)

    await home.wait(400)
    before, connect = await execute_sql(home, DOCUMENTED_QUERY), sqlite3.connect
    with monkeypatch.context() as patch:
        patch.setattr(
            sqlite3, "connect", lambda path: connect(path, factory=FailingConnection)
        )
        await home.wait(400)
        with pytest.raises(HomeAssistantError) as exc_info:
            await get_meter_readings(home)
        await home.reload()
    assert exc_info.value.translation_key == "journal_unreadable"
    assert not home.issues
    assert set(await execute_sql(home, DOCUMENTED_QUERY)) >= set(before) > set()


@pytest.mark.parametrize(
    "statement",
    [
        "UPDATE ends SET first_value = '12x4'",
        "UPDATE ends SET first_value = CAST(x'31ff' AS TEXT)",
        "INSERT INTO stored VALUES (1, 'no date', '1')",
        "ALTER TABLE stored DROP COLUMN value",
        "PRAGMA user_version = 0",
    ],
)
async def test_damaged_content_is_reported(home, meter, statement):
    await home.wait(400)
    await execute_sql(home, statement)
    assert find_reading((await get_meter_readings(home))[0])[0] == float(
        meter.totals[1]
    )
    assert list(home.issues) == ["journal_damaged"]


async def test_empty_file_is_reported_and_refilled(recorded_home, recorded_meter):
    home, meter = recorded_home, recorded_meter
    meter.consume("0.05")
    await home.wait(60)
    timestamp, expected = dt_util.now(), float(meter.totals[1])
    await home.wait(300)
    meter.consume("0.05")
    await home.wait(60)
    assert not home.issues
    async with stop_process(home):
        await asyncio.to_thread(get_journal_path(home).write_bytes, b"")
    assert find_reading((await get_meter_readings(home, timestamp))[0]) == (
        expected,
        "recorded",
    )
    assert list(home.issues) == ["journal_damaged"]


async def test_interrupted_creation_is_not_reported_as_damage(home):
    path = get_journal_path(home).with_suffix(".db.new")
    await asyncio.to_thread(path.parent.mkdir, exist_ok=True)
    await asyncio.to_thread(path.write_bytes, b"SQLite")
    await home.add_bus(ALD1("11111111", 1))
    await home.wait(400)
    assert await execute_sql(home, DOCUMENTED_QUERY)
    assert not home.issues


async def test_three_days_of_write_failures_lose_no_reading(home, meter, caplog):
    await home.configure_meter(meter, interval=900)
    await home.wait(400)
    path = get_journal_path(home)
    # Permissions do not stop root, but a directory in place of the rollback file does.
    blocker = path.with_name(f"{path.name}-journal")
    await asyncio.to_thread(blocker.mkdir)
    expected = {}
    for hour in range(72):
        meter.consume(1)
        await home.wait(3600)
        expected[dt_util.now()] = float(meter.totals[1])
        assert list(home.issues) == ["journal_unwritable"] * (hour > 0)
    await home.configure_meter(meter, interval=0)
    await asyncio.to_thread(blocker.rmdir)
    await home.wait(302)
    assert not home.issues
    assert caplog.text.count("Cannot write the journal") == 1
    async with stop_process(home):
        pass
    assert {
        timestamp: find_reading((await get_meter_readings(home, timestamp))[0])[0]
        for timestamp in expected
    } == expected


@pytest.mark.parametrize(
    ("max_count", "expected"),
    [
        (100, [30, *range(300, 7201, 300)]),
        (10, [30, *range(900, 7201, 900)]),
        (4, [30, 3600, 7200]),
        (3, [3600, 7200]),
    ],
)
def test_full_backlog_loses_resolution_before_range(max_count, expected):
    register_key, scaling = (
        RegisterKey("m", "m", "energy"),
        RegisterScaling(Decimal(1), "kWh"),
    )
    events = [
        SampleEvent(register_key, scaling, Sample(Decimal(seconds), seconds))
        for seconds in range(30, 7201, 30)
    ]
    *kept, last = compress_backlog([*events, BackfillCompletedEvent("m")], max_count)
    assert ([event.sample.timestamp for event in kept], last) == (
        expected,
        BackfillCompletedEvent("m"),
    )
