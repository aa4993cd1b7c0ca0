"""Meters are polled while the recorder is blocked, not ready or migrating."""

import asyncio
from contextlib import contextmanager
from decimal import Decimal
from unittest.mock import patch

from homeassistant.components.recorder import get_instance
import pytest
from sqlalchemy.exc import OperationalError

from simulator import ALD1


@contextmanager
def simulate_blocked_recorder(hass):
    """Block the recorder's executor, as a long query or a database lock does."""
    recorder, released = get_instance(hass), asyncio.Event()
    run = recorder.async_add_executor_job

    async def run_after_release(*job):
        await released.wait()
        return await run(*job)

    with patch.object(recorder, "async_add_executor_job", run_after_release):
        yield
    released.set()


@contextmanager
def simulate_unready_recorder(hass):
    recorder, ready = get_instance(hass), hass.loop.create_future()
    with patch.object(recorder, "async_db_ready", ready):
        yield
    ready.set_result(True)


@contextmanager
def simulate_recorder_migration(hass):
    recorder = get_instance(hass)
    error = OperationalError("SELECT", None, Exception("no such column"))
    with (
        patch.object(recorder, "migration_in_progress", True),
        patch.object(recorder, "async_add_executor_job", side_effect=error),
    ):
        yield


parametrize_recorder_failure = pytest.mark.parametrize(
    "simulate_failure",
    [simulate_blocked_recorder, simulate_unready_recorder, simulate_recorder_migration],
)


@parametrize_recorder_failure
async def test_polling_continues_during_recorder_failure(
    recorded_meter, home, hass, simulate_failure
):
    with simulate_failure(hass):
        await home.reload()
        for expected in ("1235.56", "1236.56"):
            recorded_meter.consume(1)
            await home.wait(70)
            assert home.get_value(recorded_meter, "Energy") == Decimal(expected)
    assert (
        await home.get_long_term_sum(home.get_entity_id(recorded_meter, "Energy")) == 2
    )


@parametrize_recorder_failure
async def test_total_without_journal_waits_for_the_recorder(
    recorded_meter, home, hass, simulate_failure
):
    new = ALD1("22222222", 1)
    new.totals[1] = Decimal(2)
    await home.swap_meter(new)
    await (await home.open_repair("other_meter")).choose("replace")
    await home.wait(600)
    with simulate_failure(hass):
        await home.restart_without_files()
        new.consume(1)
        await home.wait(100)
        assert home.get_value(new, "Power") == 1150
        assert home.get_value(new, "Energy") in ("unknown", "unavailable")
    await home.wait(200)
    assert home.get_value(new, "Energy") == Decimal("1235.56")
    assert await home.get_long_term_sum(home.get_entity_id(new, "Energy")) == 1
