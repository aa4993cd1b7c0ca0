"""Runs each history, and writes its checkpoints to $DIFFERENTIAL_OUTPUT/<seed>.json."""

import asyncio
from datetime import datetime
from itertools import count
import json
import logging
import os
from pathlib import Path
import random

from homeassistant.config_entries import ConfigSubentry
import pytest

from tests.differential.history import EVENTS, ZONE, History
from tests.virtual_time import virtual_time

# The histories cross the end of a month and the start of daylight saving time.
START = datetime(2027, 3, 26, 10, 20, tzinfo=ZONE)
# The virtual clock must stay stopped while a busy machine delays a thread.
THREAD_TIMEOUT = 120


@pytest.fixture
async def skip_time(monkeypatch):
    loop = asyncio.get_running_loop()
    loop.set_debug(False)
    # Threads and refactorings change the number of loop iterations. If those took
    # time, a readout that ends near a full second would get either timestamp.
    monkeypatch.setattr("tests.virtual_time.TICK", 0)
    call_at = loop.call_at

    def call_after(deadline, *args, **kwargs):
        """Fire 1 µs late, or code that waits until `deadline` has passed would spin."""
        return call_at(max(deadline, loop.time()) + 1e-6, *args, **kwargs)

    monkeypatch.setattr(loop, "call_at", call_after)
    # The rounding of deadlines, and so their order, depends on the clock's origin.
    monkeypatch.setattr(loop, "time", lambda: 0.0)
    # Home Assistant adds a random fraction of a second to its timers.
    random.seed(0)
    with virtual_time(loop, START, THREAD_TIMEOUT) as skip:
        yield skip


@pytest.fixture(autouse=True)
def sequential_subentry_ids(monkeypatch):
    """A meter's subentry ID, which is random, breaks ties in the order of polls."""
    initialize, numbers = ConfigSubentry.__init__, count(1)

    def initialize_with_id(subentry, **fields):
        initialize(subentry, **{"subentry_id": f"01{next(numbers):024}"} | fields)

    monkeypatch.setattr(ConfigSubentry, "__init__", initialize_with_id)


@pytest.fixture
def mock_recorder_before_hass(recorder_db_url, skip_time):
    """Start the recorder on the virtual clock."""


async def record_history(home, seed, caplog):
    caplog.set_level(logging.WARNING)
    checkpoints = await History(home, seed).run()
    assert {checkpoint["event"] for checkpoint in checkpoints} >= EVENTS.keys()
    path = Path(os.environ["DIFFERENTIAL_OUTPUT"], f"{seed}.json")
    await asyncio.to_thread(path.write_text, json.dumps(checkpoints))


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
async def test_without_recorder(home, seed, caplog):
    await record_history(home, seed, caplog)


@pytest.mark.parametrize("seed", [5, 6, 7])
async def test_with_recorder(recorded_home, seed, caplog):
    await record_history(recorded_home, seed, caplog)
