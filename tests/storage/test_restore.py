"""Sums and statements stay right after the journal is damaged, lost or restored."""

import asyncio
from datetime import timedelta
from decimal import Decimal
import gzip

from homeassistant.config_entries import ConfigEntryDisabler
from homeassistant.core import callback
import pytest

from custom_components.mbus import backup
from custom_components.mbus.registry.journal_access import async_get_journal
from custom_components.mbus.registry.journal_setup import async_load_journal
from simulator import Bus, WaterMeter
from tests.billing.conftest import (  # noqa: F401
    TODAY,
    advance_to,
    berlin_home,
    create_water_meter,
    get_statement,
    get_statement_row,
    mock_recorder_before_hass,
    old_meter,
    replace_water_meter,
    set_name_and_area,
    skip_time,
)
from tests.history.journal_file import DOCUMENTED_QUERY, execute_sql
from tests.home import Home

pytestmark = pytest.mark.usefixtures("recorded_home", "berlin_home")
DAY = 86400


@pytest.fixture
def meter(old_meter):  # noqa: F811
    return old_meter


def damage_journal(home):
    home.journal_path.write_bytes(b"no database" * 200)


async def enter_plumbers_note(home, new):
    """The old meter had counted 2.55 m³ unread, and the new one began at 0."""
    await home.call_action("enter_reading", new, value=502.55, at=TODAY, id="11111111")
    await home.call_action("enter_reading", new, value=0, at=TODAY)


async def get_daily_consumption(home, day_count):
    days = [TODAY + timedelta(number) for number in range(1, day_count + 1)]
    rows = [await get_statement_row(home, day, day) for day in days]
    return [(row["consumption"], *row["remarks"]) for row in rows]


async def consume_daily(home, meter, amounts):
    """Consume each of `amounts` on one day, from tomorrow on. Only nights are run."""
    for number, amount in enumerate([0, *amounts]):
        await advance_to(home, TODAY + timedelta(number), 20, 30)
        await home.wait(3600)
        meter.consume(amount)
        await home.wait(4 * 3600)


@pytest.mark.parametrize("moment", ["stopped", "running"])
async def test_note_is_entered_again_after_damage(home, meter, moment):
    total, new = await replace_water_meter(home, meter)
    await enter_plumbers_note(home, new)
    new.consume("0.4")
    await home.wait(1000)
    if moment == "stopped":
        async with home.stop_process():
            damage_journal(home)
    else:
        damage_journal(home)
    await home.wait(1000)
    assert list(home.issues) == ["journal_damaged"]
    await enter_plumbers_note(home, new)
    assert await home.get_long_term_sum(total) == Decimal("3.2")
    assert (await get_statement_row(home, TODAY, TODAY))["consumption"] == 3.2


@pytest.mark.parametrize("copied", ["before the replacement", "before the note"])
async def test_note_is_entered_again_after_both_files_are_restored(home, meter, copied):
    old_files = home.copy_files()
    total, new = await replace_water_meter(home, meter)
    if copied == "before the note":
        old_files = home.copy_files()
    await enter_plumbers_note(home, new)
    new.consume("0.4")
    await home.wait(1000)
    await home.restart_with_files(old_files)
    await home.wait(1000)
    await enter_plumbers_note(home, new)
    row = await get_statement_row(home, TODAY, TODAY)
    assert (await home.get_long_term_sum(total), row["consumption"]) == (
        Decimal("3.2"),
        3.2,
    )


@pytest.mark.parametrize(
    "snapshot", ["newer", "old", "missing", "damaged", "while running", "no files"]
)
async def test_old_journal_is_filled_from_the_statistics(home, meter, snapshot):
    total = home.get_entity_id(meter, "Volume")
    meter.consume("0.2")
    await home.wait(3600)
    old_files = home.copy_files()
    await consume_daily(home, meter, ["0.3", 0])
    journal = {home.journal_path: old_files[home.journal_path]}
    if snapshot == "while running":
        home.journal_path.write_bytes(journal[home.journal_path])
    elif snapshot == "newer":
        async with home.stop_process():
            home.journal_path.write_bytes(journal[home.journal_path])
    else:
        await home.restart_with_files(
            {
                "old": old_files,
                "missing": journal,
                "damaged": journal | {home.snapshot_path: b"\x1f\x8b\x08 no gzip"},
                "no files": {},
            }[snapshot]
        )
    await home.wait(1500)
    assert await get_daily_consumption(home, 2) == [(0.3,), (0,)]
    row = await get_statement_row(home, TODAY, TODAY + timedelta(2))
    assert row["consumption"] == 0.5
    assert await home.get_long_term_sum(total) == Decimal("0.5")
    assert await execute_sql(home, "SELECT * FROM gaps") == []


async def test_old_journal_gets_the_changes_in_the_snapshot(home, meter):
    old_journal = home.copy_files()[home.journal_path]
    set_name_and_area(home, meter, "Kitchen", "Flat 1")
    total, new = await replace_water_meter(home, meter)
    await enter_plumbers_note(home, new)
    await consume_daily(home, new, ["0.1", "0.3"])
    expected = await get_statement_row(home, TODAY, TODAY + timedelta(2))
    async with home.stop_process():
        home.journal_path.write_bytes(old_journal)
    await home.wait(1000)
    row = await get_statement_row(home, TODAY, TODAY + timedelta(2))
    assert (row["consumption"], row["area"], row["remarks"]) == (
        3.2,
        "Flat 1",
        expected["remarks"],
    )
    assert await get_daily_consumption(home, 2) == [(0.1,), (0.3,)]
    assert await home.get_long_term_sum(total) == Decimal("3.2")


async def test_old_journal_wins_against_a_snapshot_that_began_anew(home, meter):
    total, new = await replace_water_meter(home, meter)
    await enter_plumbers_note(home, new)
    old_journal = home.copy_files()[home.journal_path]
    await home.wait(60)
    await home.restart_without_files()
    for _ in range(10):
        await home.wait(10)
        await home.reload()
    async with home.stop_process():
        home.journal_path.write_bytes(old_journal)
    await home.wait(10)
    await enter_plumbers_note(home, new)
    assert await home.get_long_term_sum(total) == Decimal("2.8")
    assert len((await get_statement_row(home, TODAY, TODAY))["parts"]) == 2


@pytest.mark.parametrize("change", ["deleted", "disabled"])
async def test_meter_that_no_bus_runs_is_restored_too(home, hass, meter, change):
    await consume_daily(home, meter, ["0.1", "0.3"])
    if change == "deleted":
        await home.remove_meter(meter)
    else:
        await hass.config_entries.async_set_disabled_by(
            home.entry.entry_id, ConfigEntryDisabler.USER
        )
    await home.wait(10)
    damage_journal(home)
    await get_statement(home, TODAY, TODAY)
    await home.wait(60)
    assert await get_daily_consumption(home, 2) == [(0.1,), (0.3,)]


async def test_power_cut_loses_no_reading_that_the_recorder_has(home, meter):
    meter.consume("0.1")
    await home.read_meter(meter)
    await home.wait(10)
    assert (500.1,) not in await execute_sql(home, "SELECT value + 0 FROM readings")
    meter.silent = True
    await home.simulate_power_loss()
    await home.wait(310)
    assert (500.1,) in await execute_sql(home, "SELECT value + 0 FROM readings")


async def test_backup_during_writes_loses_nothing(home, hass, meter):
    await backup.async_pre_backup(hass)
    journal = home.journal_path.read_bytes()
    total, new = await replace_water_meter(home, meter)
    await enter_plumbers_note(home, new)
    # The backup copies the files only now, or else the power fails.
    files = home.copy_files()
    assert files[home.journal_path] == journal
    await backup.async_post_backup(hass)
    assert await execute_sql(home, "SELECT count(*) FROM entered") == [(2,)]
    await home.restart_with_files(files)
    new.consume("0.4")
    assert await home.get_long_term_sum(total) == Decimal("3.2")
    assert (await get_statement_row(home, TODAY, TODAY))["consumption"] == 3.2


async def test_new_segment_is_committed_before_it_is_published(home, hass, meter):
    total, copies = home.get_entity_id(meter, "Volume"), []
    meter.totals[1] = Decimal("0.5")
    await home.wait(7200)
    hass.bus.async_listen(
        "state_changed",
        callback(lambda _: copies.append(home.copy_files())),
        callback(lambda data: data["entity_id"] == total and not copies),
    )
    await (await home.open_repair("total_fell")).submit(answer="reset")
    await home.restart_with_files(copies[0])
    assert await execute_sql(home, "SELECT cause FROM segments") == [
        ("meter",),
        ("reset",),
    ]


async def test_erased_meter_does_not_return_with_an_old_journal(home, hass, meter):
    home.bus.meters.append(other := WaterMeter("22222222", 2))
    await (await home.open_meter_dialog("manual")).submit(address="2")
    set_name_and_area(home, meter, "Kitchen", "Flat 1")
    await home.wait(1000)
    old_journal = home.copy_files()[home.journal_path]
    unique_id = home.get_subentry(meter).unique_id
    await home.remove_meter(meter)
    await async_get_journal(hass).async_erase_meter(unique_id)
    for _ in range(2):
        snapshot = gzip.decompress(home.snapshot_path.read_bytes())
        assert b"11111111" not in snapshot
        rows = await execute_sql(home, DOCUMENTED_QUERY)
        assert {row[1][4:12] for row in rows} == {other.id}
        assert await execute_sql(home, "SELECT count(*) FROM readings") == [
            (len(rows),)
        ]
        assert (await get_statement_row(home, TODAY, TODAY))["id"] == other.id
        async with home.stop_process():
            home.journal_path.write_bytes(old_journal)
        await home.wait(5)


@pytest.mark.parametrize("deleted", ["meter", "bus"])
@pytest.mark.parametrize("is_loaded", [True, False])
async def test_deleted_meter_stays_in_statements(home, hass, meter, deleted, is_loaded):
    set_name_and_area(home, meter, "Kitchen", "Flat 1")
    await consume_daily(home, meter, ["0.1"])
    if not is_loaded:
        await hass.config_entries.async_unload(home.entry.entry_id)
    if deleted == "meter":
        await home.remove_meter(meter)
    else:
        await hass.config_entries.async_remove(home.entry.entry_id)
        await home.wait(5)
    await home.simulate_power_loss()
    await async_load_journal(hass)
    day = TODAY + timedelta(1)
    row = await get_statement_row(home, day, day)
    assert (row["name"], row["area"], row["consumption"]) == ("Kitchen", "Flat 1", 0.1)
    await home.skip_time(2 * DAY)
    day += timedelta(2)
    assert (await get_statement(home, day, day))["meters"] == []


@pytest.mark.parametrize("reloaded", ["first", "second", "both", "second before"])
@pytest.mark.parametrize("iteration_count", [0, 3])
async def test_meter_moves_to_second_bus_during_a_reload(
    home, hass, meter, caplog, reloaded, iteration_count
):
    total = home.get_entity_id(meter, "Volume")
    home.bus.meters.clear()
    async with Bus(paced=True, chunk=16) as bus:
        second = Home(hass, bus)
        meter.consume("0.1")
        await second.add_bus(meter)
        await home.wait(400)
        subentry_id = home.get_subentry(meter).subentry_id
        if reloaded == "second before":
            await hass.config_entries.async_unload(second.entry.entry_id)
        hass.config_entries.async_remove_subentry(home.entry, subentry_id)
        for _ in range(iteration_count):
            await asyncio.sleep(0)
        buses = {"first": [home], "both": [home, second]}.get(reloaded, [second])
        await asyncio.gather(*(item.reload() for item in buses))
        await home.wait(100)
        meter.consume("0.2")
        assert second.get_entity_id(meter, "Volume") == total
        assert await home.get_long_term_sum(total) == Decimal("0.3")
        assert (await get_statement_row(home, TODAY, TODAY))["consumption"] == 0.3
    assert "unique ID" not in caplog.text
