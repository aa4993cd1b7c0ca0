"""Fixtures that do not need Home Assistant: a virtual clock and a simulated bus."""

import asyncio
from datetime import UTC, datetime
import time

import pytest

from simulator import Bus

from .virtual_time import virtual_time


@pytest.fixture
async def skip_time():
    loop = asyncio.get_running_loop()
    # Debug mode records a stack trace for each timer, which dominates the run time.
    loop.set_debug(False)
    # Polls are aligned to the wall clock, so each test starts at a quarter hour.
    start = datetime.fromtimestamp((time.time() // 900 + 1) * 900, UTC)
    with virtual_time(loop, start) as advance_clock:
        yield advance_clock


@pytest.fixture
async def clock(skip_time):
    return asyncio.get_running_loop().time


@pytest.fixture
async def bus(socket_enabled, clock):
    """An empty bus at 2400 baud, with realistic transmission times."""
    async with Bus(paced=True, chunk=16) as bus:
        yield bus
