"""The jobs of the benchmark `host`. Each runs in its own process."""

import asyncio
from decimal import Decimal
import gc
import time
import tracemalloc

from homeassistant.core import HomeAssistant
from homeassistant.helpers import entity_registry as er
from homeassistant.util import dt as dt_util

from custom_components.mbus.history.events import (
    RegisterKey,
    RegisterScaling,
    SampleEvent,
)
from custom_components.mbus.registry.journal_access import async_get_journal
from custom_components.mbus.totals.segment import Sample
from simulator import Bus

from .disk_writes import measure_disk_writes
from .gateway import serve
from .instance import BenchBus, run_home_assistant
from .meters import create_heat_meters
from .preconfigured import set_up_integration
from .results import check
from .virtual_clock import use_virtual_clock

METERS = 250
_DAY = 86400


async def add_meters(directory: str) -> int:
    """Configure the heat meters in `directory`; return their entity count."""
    with use_virtual_clock():
        async with (
            Bus(meters := create_heat_meters(METERS), record=False) as bus,
            run_home_assistant(directory) as hass,
        ):
            await BenchBus.add(hass, await bus.serve_tcp(), meters)
            await asyncio.sleep(600)
            entities = er.async_get(hass).entities.values()
            return sum(bool(entity.config_subentry_id) for entity in entities)


async def measure_setup(directory: str) -> float:
    """Return the CPU seconds to set up the meters configured in `directory`."""
    async with run_home_assistant(directory) as hass:
        gc.collect()
        start_time = time.process_time()
        await set_up_integration(hass)
        return time.process_time() - start_time


async def measure_memory() -> int:
    """Return the bytes allocated for a new bus, once each meter has been read."""
    with serve(meters := create_heat_meters(METERS), check_violations=False) as gateway:
        async with run_home_assistant() as hass:
            tracemalloc.start()
            await BenchBus.add(hass, gateway.url, meters)
            gc.collect()
            return tracemalloc.get_traced_memory()[0]


async def measure_writes() -> tuple[int, int]:
    """Return the bytes written in a day, and in 10 minutes with a baud rate change."""
    with use_virtual_clock():
        async with (
            Bus(meters := create_heat_meters(METERS), record=False) as bus,
            run_home_assistant() as hass,
        ):
            bench_bus = await BenchBus.add(hass, await bus.serve_rfc2217(), meters)
            await asyncio.sleep(600)
            await _populate_journal(hass)
            with measure_disk_writes() as daily_writes:
                await asyncio.sleep(_DAY)
            with measure_disk_writes() as rate_change_writes:
                data = {"config_entry_id": bench_bus.entry.entry_id, "baudrate": 9600}
                await hass.services.async_call(
                    "mbus", "set_baud_rate", data, blocking=True
                )
                await asyncio.sleep(600)
            check(
                all(meter.baudrate == 9600 for meter in meters),
                "a meter is not at 9600 baud",
            )
            return daily_writes.byte_count, rate_change_writes.byte_count


async def _populate_journal(hass: HomeAssistant) -> None:
    """Add the samples that the journal downsamples during the measured day."""
    journal = async_get_journal(hass)
    scaling = RegisterScaling(Decimal(1), "kWh")
    today = dt_util.start_of_local_day().timestamp()
    for days, step in ((100, 3600), (10, 900)):
        journal.async_enqueue_events(
            SampleEvent(
                RegisterKey("old", "meter", str(n)),
                scaling,
                Sample(Decimal(23456), timestamp - n),
            )
            for timestamp in range(
                int(today - days * _DAY) + step, int(today - (days - 1) * _DAY), step
            )
            for n in range(2 * METERS)
        )
    await journal.async_write()
