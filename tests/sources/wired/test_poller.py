"""Tests of `Poller` and `MeterManager` without Home Assistant."""

import asyncio
from dataclasses import FrozenInstanceError
from decimal import Decimal
import time

import pytest

from custom_components.mbus.core.manager import MeterManager
from custom_components.mbus.core.meter_state import MeterState
from custom_components.mbus.core.settings import MeterSettings
from custom_components.mbus.core.startup_recovery import RecoveryData
from custom_components.mbus.mbuslib import ProfileRegistry
from custom_components.mbus.mbuslib.master.master import Master
from custom_components.mbus.mbuslib.protocol.address import SecondaryAddress
from custom_components.mbus.sources.wired import write_commands
from custom_components.mbus.sources.wired.poller import Poller
from simulator import ALD1, WaterMeter


@pytest.fixture
def results():
    return []


@pytest.fixture
async def poller(bus, results):
    async def save_result(_, result):
        results.append(result)
        return True

    bus.meters += [ALD1("11111111", 1), WaterMeter("22222222", 2)]
    manager = MeterManager(time.time, save_result, ProfileRegistry())
    poller = Poller(manager, Master(await bus.serve_tcp(), 2400, lock=manager.lock))
    for meter in bus.meters:
        settings = MeterSettings(
            unique_id=meter.id,
            secondary_address=SecondaryAddress.from_bytes(meter.secondary_address),
            primary_address=meter.address,
        )
        added = manager.add_meter(MeterState(meter.id, meter.id, settings))
        added.recover_totals(RecoveryData())
        poller.start_meter(added)
    task = asyncio.create_task(poller.run())
    yield poller
    task.cancel()
    await poller.master.aclose()
    await asyncio.wait([task])


async def test_one_frozen_result_for_each_readout_or_failure(poller, bus, results):
    await asyncio.sleep(10)
    bus.meters[0].consume("0.02")
    await asyncio.sleep(30)
    bus.meters[0].silent = True
    await asyncio.sleep(35)
    first, water, second, failure = results
    assert water.meter.latest.values["volume"] == Decimal("456.789")
    assert [r.meter.latest.values["energy"] for r in (first, second)] == [
        Decimal("1234.56"),
        Decimal("1234.58"),
    ]
    assert (failure.error.cause, failure.meter.health.consecutive_failures) == (
        "no_answer",
        1,
    )
    with pytest.raises(FrozenInstanceError):
        first.meter.health.consecutive_failures = 1


async def test_pending_write_is_saved_before_it_is_sent(poller, bus, results):
    await asyncio.sleep(10)
    results_at_write = []
    bus.on_request = lambda r: (
        r[6:7] == b"\x51" and results_at_write.append(results[-1])
    )
    await write_commands.set_primary_address(
        poller, poller.manager.meters["11111111"], 9
    )
    assert (
        results_at_write[0].effects.is_critical,
        results_at_write[0].meter.pending_write.addresses,
    ) == (
        True,
        (1, 9),
    )
    assert bus.meters[0].address == results[-1].meter.settings.primary_address == 9
