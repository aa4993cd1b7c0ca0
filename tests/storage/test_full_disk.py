"""A full disk or an unreadable journal blocks no poll or reload, and loses no data."""

from contextlib import contextmanager
from decimal import Decimal
import errno
import sqlite3
from typing import override
from unittest.mock import patch

from homeassistant.config_entries import ConfigEntryState
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.storage import Store
import pytest

from custom_components.mbus.panel.deleted_meters import async_erase_deleted_meter
from simulator import ALD1
from tests.history.journal_file import execute_sql

NO_SPACE = OSError(errno.ENOSPC, "No space left on device")


@contextmanager
def fail_statements(prefix, code):
    """Fail each statement on the journal's file that begins with `prefix`."""

    class FailingConnection(sqlite3.Connection):
        @override
        def execute(self, statement, *parameters):
            if statement.startswith(prefix):
                error = sqlite3.OperationalError(f"SQLite error {code}")
                error.sqlite_errorcode = code
                raise error
            return super().execute(statement, *parameters)

    def connect(path, connect=sqlite3.connect, **options):
        if str(path).endswith("mbus.journal.db") and options:
            options["factory"] = FailingConnection
        return connect(path, **options)

    with patch("sqlite3.connect", connect):
        yield


@contextmanager
def fill_disk():
    with (
        fail_statements("COMMIT", sqlite3.SQLITE_FULL),
        patch("os.fsync", side_effect=NO_SPACE),
    ):
        yield


async def replace_meter(home):
    """Replace the meter with one at 2 kWh; only its segments have the 1234.56 kWh."""
    successor = ALD1("22222222", 1)
    successor.totals[1] = Decimal(2)
    await home.swap_meter(successor)
    await (await home.open_repair("other_meter")).choose("replace")
    await home.wait(100)
    return successor


async def read_physical_ids(home):
    rows = await execute_sql(home, "SELECT meter FROM segments WHERE key = 'energy'")
    return [meter[4:12] for (meter,) in rows]


async def test_reload_keeps_unsaved_totals(home, meter, caplog):
    with fill_disk():
        successor = await replace_meter(home)
        await home.reload()
        assert home.entry.state is ConfigEntryState.LOADED
        successor.consume(1)
        await home.read_meter(successor, 2)
        await home.wait(600)
        assert home.get_value(successor, "Energy") == Decimal("1235.56")
    assert caplog.text.count("Cannot write the journal") == 1
    await home.wait(301)
    await home.simulate_power_loss()
    await home.wait(60)
    assert home.get_value(successor, "Energy") == Decimal("1235.56")


async def test_write_is_retried_after_unloading(home, hass, meter):
    await home.wait(400)
    with fill_disk():
        await replace_meter(home)
        assert await hass.config_entries.async_unload(home.entry.entry_id)
    assert await read_physical_ids(home) == ["11111111"]
    await home.wait(302)
    assert await read_physical_ids(home) == ["11111111", "22222222"]


async def test_deleted_bus_keeps_its_totals(home, hass, meter):
    successor = await replace_meter(home)
    with fill_disk():
        await hass.config_entries.async_remove(home.entry.entry_id)
        await home.wait(5)
    await home.wait(302)
    assert await execute_sql(home, "SELECT removed_at > 0 FROM meters") == [(1,)]
    await home.add_bus()
    assert home.get_value(successor, "Energy") == Decimal("1234.56")


async def test_restart_on_a_full_disk_keeps_the_sum(recorded_home, recorded_meter):
    home = recorded_home
    total = home.get_entity_id(recorded_meter, "Energy")
    with fill_disk():
        successor = await replace_meter(home)
        successor.consume(1)
        await home.wait(600)
        async with home.stop_process():
            successor.consume("0.5")
        assert await home.get_long_term_sum(total) == Decimal("1.5")


async def test_unwritable_snapshot_is_written_later(home, meter, caplog):
    with patch("os.fsync", side_effect=NO_SPACE):
        successor = await replace_meter(home)
    assert "Cannot write beside the journal" in caplog.text
    await home.wait(302)
    await home.restart_without_journal()
    await home.wait(60)
    assert home.get_value(successor, "Energy") == Decimal("1234.56")


@pytest.mark.parametrize("has_snapshot", [True, False])
async def test_unreadable_journal_keeps_its_segments(
    recorded_home, recorded_meter, has_snapshot
):
    home, successor = recorded_home, await replace_meter(recorded_home)
    total = home.get_entity_id(successor, "Energy")
    with fail_statements("PRAGMA user_version", sqlite3.SQLITE_IOERR):
        async with home.stop_process():
            if not has_snapshot:
                home.snapshot_path.unlink()
        await home.wait(60)
        successor.consume(1)
        await home.wait(600)
        assert home.get_value(successor, "Energy") == Decimal("1235.56")
    await home.wait(400)
    successor.consume("0.5")
    assert await home.get_long_term_sum(total) == Decimal("1.5")
    assert await read_physical_ids(home) == ["11111111", "22222222"]
    assert not home.issues


async def test_erasure_reports_that_it_is_not_written(home, hass, meter):
    unique_id = home.get_subentry(meter).unique_id
    await home.remove_meter(meter)
    with fill_disk(), pytest.raises(HomeAssistantError) as exc_info:
        await async_erase_deleted_meter(hass, unique_id)
    assert exc_info.value.translation_key == "not_erased"
    await home.wait(302)
    assert await execute_sql(home, "SELECT * FROM meters") == []


async def test_profiles_are_reloaded(home, hass, meter, profile_directory):
    (profile_directory / "own.yaml").write_text("manufacturer: XYZ\n")
    with patch.object(Store, "_async_write_data", side_effect=NO_SPACE):
        response = await hass.services.async_call(
            "mbus", "reload_profiles", blocking=True, return_response=True
        )
    assert "own.yaml" in str(response)
