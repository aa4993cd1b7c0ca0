"""A bus and a master on a virtual clock."""

import asyncio
from collections.abc import AsyncIterator

import pytest

from simulator import ALD1, Bus
from tests.virtual_time import virtual_time

from .master import RawMaster, connect_master


@pytest.fixture
async def virtual_clock() -> AsyncIterator[None]:
    with virtual_time(asyncio.get_running_loop()):
        yield


@pytest.fixture
async def bus(virtual_clock: None, socket_enabled: None) -> AsyncIterator[Bus]:
    async with Bus([ALD1("12345678", 1)]) as bus:
        yield bus


@pytest.fixture
async def master(bus: Bus) -> AsyncIterator[RawMaster]:
    async with connect_master(await bus.serve_tcp()) as master:
        yield master
