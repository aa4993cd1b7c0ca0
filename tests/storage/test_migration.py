"""The migration to journal 2 loses nothing, wherever it is interrupted."""

import asyncio
from contextlib import ExitStack
from datetime import date, datetime
from decimal import Decimal
import json
from pathlib import Path
import sqlite3
from unittest.mock import patch

from homeassistant.config_entries import ConfigEntryDisabler
from homeassistant.setup import async_setup_component
import pytest

from simulator import WaterMeter
from tests.billing.conftest import get_statement
from tests.history.conftest import BERLIN
from tests.history.journal_file import DOCUMENTED_QUERY, execute_sql
from tests.released import upgrade
from tests.virtual_time import virtual_time

from .test_full_disk import fill_disk

# Of 12 October, by record_store_3.py. The last meter was deleted, and had the ratio 40.
CONSUMPTION = {
    "20000001": 2.65,
    **dict.fromkeys((f"1000000{number}" for number in range(2, 7)), 2),
    "10000007": 80,
}


@pytest.fixture
async def skip_time():
    loop = asyncio.get_running_loop()
    loop.set_debug(False)
    with virtual_time(loop, datetime(2027, 10, 15, 9, tzinfo=BERLIN)) as skip:
        yield skip


@pytest.fixture(autouse=True)
async def set_time_zone(home):
    await home.hass.config.async_set_time_zone(BERLIN.key)


async def get_consumption(home, start, end=None):
    """Return the consumption from day `start` to `end` of October 2027, by ID."""
    period = date(2027, 10, start), date(2027, 10, end or start)
    rows = (await get_statement(home, *period))["meters"]
    return {row["id"]: row["consumption"] for row in rows}


def read_directory(home):
    return {path: path.read_bytes() for path in home.journal_path.parent.glob("mbus*")}


def write_stores(home, storage):
    """Write the stores in `storage` as files too, since the harness has only a dict."""
    for key, store in storage.items():
        if key.startswith("mbus."):
            home.journal_path.with_name(key).write_text(json.dumps(store))


def restore_directory(home, storage, files):
    for path in read_directory(home):
        path.unlink()
        storage.pop(path.name.removesuffix(".migrated"), None)
    for path, content in files.items():
        path.write_bytes(content)
        if ".journal." not in path.name and path.suffix != ".migrated":
            storage[path.name] = json.loads(content)


async def test_kill_at_any_statement_or_rename_loses_nothing(home, hass_storage):
    """A killed process leaves its files as they are, so each state is copied."""
    states, connect = [], sqlite3.connect

    def copy_state(*_):
        if (files := read_directory(home)) not in states[-1:]:
            states.append(files)

    def connect_with_trace(*arguments, **options):
        connection = connect(*arguments, **options)
        # With so small a cache, uncommitted pages reach the file too.
        connection.execute("PRAGMA cache_size = 20")
        connection.set_trace_callback(copy_state)
        return connection

    def trace_method(name):
        method = getattr(Path, name)
        return patch.object(Path, name, lambda *a: copy_state() or method(*a))

    with ExitStack() as stack:

        async def start_tracing(_):
            write_stores(home, hass_storage)
            stack.enter_context(patch("sqlite3.connect", connect_with_trace))
            stack.enter_context(trace_method("rename"))
            stack.enter_context(trace_method("replace"))

        await upgrade(home, hass_storage, "store_3", start_tracing)
    await home.wait(5)
    copy_state()
    migrated_counts = [sum(p.suffix == ".migrated" for p in files) for files in states]
    assert set(migrated_counts) == {0, 1, 2, 3, 4}
    hot_states = [s for s in states if Path(f"{home.journal_path}-journal") in s]
    assert len({files[home.journal_path] for files in hot_states}) > 5

    async def read_outcome():
        return (
            await get_consumption(home, 12),
            set(home.issues),
            await execute_sql(home, DOCUMENTED_QUERY),
            await execute_sql(home, "SELECT * FROM segments"),
            {path.name for path in read_directory(home)},
        )

    expected = await read_outcome()
    assert expected[:2] == (CONSUMPTION, {"total_fell", "total_leapt"})
    for files in states:
        async with home.stop_process():
            restore_directory(home, hass_storage, files)
        await home.wait(2)
        assert await read_outcome() == expected


async def test_migration_on_a_full_disk_is_repeated(home, hass_storage):
    with ExitStack() as stack:

        async def fill(_):
            write_stores(home, hass_storage)
            stack.enter_context(fill_disk())

        await upgrade(home, hass_storage, "store_3", fill)
        await home.wait(400)
        assert await get_consumption(home, 12) == CONSUMPTION
        assert await execute_sql(home, "PRAGMA user_version") == [(1,)]
        assert home.journal_path.with_name("mbus.retired").exists()
    await home.wait(400)
    assert home.journal_path.with_name("mbus.retired.migrated").exists()
    await home.simulate_power_loss()
    assert await get_consumption(home, 12) == CONSUMPTION


async def test_disabled_bus_is_migrated(home, hass, hass_storage):
    async def disable_entry(_):
        await hass.config_entries.async_set_disabled_by(
            home.entry.entry_id, ConfigEntryDisabler.USER
        )
        assert await async_setup_component(hass, "mbus", {})
        assert await get_consumption(home, 12) == CONSUMPTION
        await hass.config_entries.async_set_disabled_by(home.entry.entry_id, None)
        await hass.config_entries.async_unload(home.entry.entry_id)

    await upgrade(home, hass_storage, "store_3", disable_entry)
    rows = await execute_sql(
        home,
        "SELECT name, date(removed_at, 'unixepoch') FROM meters WHERE removed_at",
    )
    assert rows == [("Delta-Meter W 4-wire 10000007", "2027-10-13")]


async def test_journal_1_is_restored_after_the_update(home, hass_storage):
    old_files = {}

    async def copy_files(_):
        old_files.update(home.copy_files())

    await upgrade(home, hass_storage, "store_3", copy_files)
    async with home.stop_process():
        hass_storage.clear()
        home.journal_path.write_bytes(old_files[home.journal_path])
    assert await get_consumption(home, 12) == CONSUMPTION


async def test_journal_1_without_its_later_tables(home, hass_storage):
    async def drop_tables(_):
        for table in ("breaks", "billed", "clock_gaps", "undated"):
            await execute_sql(home, f"DROP TABLE IF EXISTS {table}")

    await upgrade(home, hass_storage, "store_3", drop_tables)
    assert await get_consumption(home, 12) == CONSUMPTION
    assert "journal_damaged" not in home.issues


@pytest.mark.parametrize(
    "damage",
    [
        lambda store: store.update(data=[]),
        lambda store: store.update(version=99),
        lambda store: store.pop("data"),
        lambda store: store["data"].update(
            checksums=dict.fromkeys(store["data"]["checksums"], 1)
        ),
    ],
    ids=["no object", "newer version", "no data", "wrong checksums"],
)
async def test_damaged_store_is_replaced_by_journal_1(
    home, hass_storage, caplog, damage
):
    async def damage_store(recording):
        damage(recording["store"])

    await upgrade(home, hass_storage, "store_3", damage_store)
    assert "is damaged" in caplog.text
    home.bus.meters.append(successor := WaterMeter("20000001", 1))
    successor.totals[1] = Decimal("1.5")
    await home.wait(60)
    # The sensor had shown 503.65 when the display showed 1.25.
    assert home.get_value(successor, "Volume") == Decimal("503.9")
    assert (await get_consumption(home, 12))[successor.id] == 2.65


async def test_lost_segments_are_rebuilt(home, hass_storage):
    """The history is that of record_lost_segments.py."""
    await upgrade(home, hass_storage, "lost_segments")
    ids = "20000001", "10000002", "10000003", "10000004"
    for day, expected in (
        (12, (2, 2.5, 2, 2)),
        (13, (1, 1, 1, 1)),
        (14, (0, 0, 15 * (20 + 40), 40)),
    ):
        assert await get_consumption(home, day) == dict(zip(ids, expected, strict=True))
    assert await execute_sql(
        home,
        "SELECT value, date(valid_from, 'unixepoch') FROM assignments"
        " WHERE meter LIKE '%10000004%'",
    ) == [("1", "1970-01-01"), ("40", "2027-10-14")]


async def test_months_before_the_first_reading_keep_the_later_ratio(home, hass_storage):
    """The meter counted with the ratio 1 until 14 October, and then with 40."""

    async def add_months(_):
        for time, lead in (("2027-09-01 00:00:00", 15), ("2027-10-01 00:00:00", 5)):
            await execute_sql(
                home,
                f"INSERT INTO stored SELECT 4, '{time}', round(first_value - {lead}, 2)"
                " FROM ends WHERE register = 4",
            )

    await upgrade(home, hass_storage, "lost_segments", add_months)
    september = await get_statement(home, date(2027, 9, 1), date(2027, 9, 30))
    assert [r["consumption"] for r in september["meters"] if r["id"] == "10000004"] == [
        10 * 40
    ]
    assert (await get_consumption(home, 1, 14))["10000004"] == 5 * 40 + 3 + 40
