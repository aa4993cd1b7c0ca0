import asyncio

import pytest

from custom_components.mbus.mbuslib.lock import BusLock


async def hold_lock(bus_lock, log, name, *, urgent=False):
    async with bus_lock.acquire(urgent=urgent):
        log.append(name)
        await asyncio.sleep(1)


async def test_urgent_task_acquires_the_lock_first(clock):
    lock, log = BusLock(), []
    await asyncio.gather(
        *(hold_lock(lock, log, f"poll {n}") for n in range(3)),
        hold_lock(lock, log, "action", urgent=True),
    )
    assert log == ["poll 0", "action", "poll 1", "poll 2"]
    assert lock.busy_time == pytest.approx(4, abs=0.01)


async def test_task_cancelled_on_acquisition_releases_the_lock(clock):
    lock, log = BusLock(), []
    async with lock.acquire():
        first, second = (asyncio.create_task(hold_lock(lock, log, n)) for n in "ab")
        await asyncio.sleep(0)
    first.cancel()
    await second
    assert log == ["b"]


async def test_scan_cancelled_while_yielding_does_not_release_the_lock(clock):
    lock, log = BusLock(), []

    async def scan():
        async with lock.acquire():
            await asyncio.sleep(1)
            await lock.yield_to_waiters()

    scanning = asyncio.create_task(scan())
    await asyncio.sleep(0)
    async with lock.acquire(urgent=True):
        poll = asyncio.create_task(hold_lock(lock, log, "poll"))
        scanning.cancel()
        await asyncio.sleep(5)
        assert log == []
    await poll
    assert log == ["poll"]
