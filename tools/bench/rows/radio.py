"""The CPU time of a radio telegram against a wired readout, and a flood's memory."""

import asyncio
import gc
import time
import tracemalloc

from homeassistant.core import HomeAssistant

from custom_components.mbus.const import DOMAIN
from simulator import ElectricityMeter, RadioMeter, create_neighbours

from ..gateway import serve
from ..instance import BenchBus, run_home_assistant, wait_until
from ..jobs import run_isolated
from ..meters import create_ale3_meters
from ..radio_stick import RadioSimulation, serve_stick
from ..results import Result, check
from ..rounds import SATURATING_INTERVAL
from ..simulator_process import SimulatorProxy
from .cpu import WINDOW, measure_cpu_per_readout

_SMALL, _FULL = 10, 250
# Longer than the meters' `interval` setting, so that every telegram is published.
_TRANSMIT_INTERVAL = SATURATING_INTERVAL + 0.5
_FLOOD_IDS = range(50_000_000, 50_100_000)
_FLOOD_BATCH = 5000
_FLOOD_GOAL_KIB = 100


async def measure() -> list[Result]:
    """Return the CPU time of own and neighbours' telegrams and of a wired readout."""
    # Concurrent, so that the machine's load is the same.
    wired, small, full, neighbour = await asyncio.gather(
        run_isolated(_measure_wired),
        run_isolated(_measure_own, _SMALL),
        run_isolated(_measure_own, _FULL),
        run_isolated(_measure_neighbours),
    )
    return [Result("CPU for a wired ALE3's readout", f"{wired * 1000:.2f} ms")] + [
        Result(
            f"CPU for {label}",
            f"{seconds * 1000:.2f} ms, {seconds / wired:.2f} x",
            f"≤ {goal} x",
            seconds <= goal * wired,
        )
        for label, seconds, goal in (
            (f"an own telegram with {_SMALL} meters", small, 1),
            (f"an own telegram with {_FULL} meters", full, 1),
            ("a neighbour's telegram", neighbour, 0.1),
        )
    ]


async def measure_flood() -> list[Result]:
    """Return the memory of a full list of heard meters, and its growth in a flood."""
    full_list, growth = (size / 1024 for size in await run_isolated(_measure_flood))
    return [
        Result(
            f"Memory after {_FLOOD_BATCH:,} neighbours' IDs", f"{full_list:.0f} KiB"
        ),
        Result(
            f"The same, growth up to {len(_FLOOD_IDS):,} IDs",
            f"{growth:.0f} KiB",
            f"≤ {_FLOOD_GOAL_KIB} KiB",
            growth <= _FLOOD_GOAL_KIB,
        ),
    ]


async def _measure_wired() -> float:
    with serve(meters := create_ale3_meters(_SMALL, moving=True)) as gateway:
        async with run_home_assistant() as hass:
            bench_bus = await BenchBus.add(hass, gateway.url, meters)
            await bench_bus.set_poll_interval(SATURATING_INTERVAL, meters)
            await _wait_for_registry_saves()
            return await measure_cpu_per_readout(gateway)


async def _measure_own(meter_count: int) -> float:
    meters = _create_own_meters(meter_count)
    with serve_stick() as stick:
        async with run_home_assistant() as hass:
            receiver = await _add_receiver(hass, stick.url, meters)
            stick.invoke(RadioSimulation.add_meters, meters)
            await receiver.wait_until_read()
            seconds = await _measure_cpu_per_telegram(stick)
            stick.invoke(RadioSimulation.stop_counting)
            await asyncio.sleep(2 * _TRANSMIT_INTERVAL)
            models = [meter.model for meter in stick.invoke(getattr, "meters")]
            receiver.check_values(models, decimals=3)
            return seconds


async def _measure_neighbours() -> float:
    neighbours = create_neighbours(_FULL)
    for neighbour in neighbours:
        neighbour.interval = _TRANSMIT_INTERVAL
    with serve_stick() as stick:
        async with run_home_assistant() as hass:
            receiver = await _add_receiver(hass, stick.url, _create_own_meters(_SMALL))
            stick.invoke(RadioSimulation.add_meters, neighbours)
            seconds = await _measure_cpu_per_telegram(stick)
            heard_ids = {meter["id"] for meter in await receiver.scan("both")}
            check(heard_ids == {m.id for m in neighbours}, "a neighbour was not heard")
            return seconds


async def _measure_flood() -> tuple[int, int]:
    """Return the bytes allocated by the first batch of IDs, and by all the others."""
    with serve_stick() as stick:
        async with run_home_assistant() as hass:
            receiver = await _add_receiver(hass, stick.url, _create_own_meters(_SMALL))
            await _wait_for_registry_saves()
            tracemalloc.start()
            sizes = []
            for start in range(0, len(_FLOOD_IDS), _FLOOD_BATCH):
                meter_ids = _FLOOD_IDS[start : start + _FLOOD_BATCH]
                stick.invoke(RadioSimulation.transmit_ids, meter_ids)
                await _wait_until_heard(receiver, str(meter_ids[-1]))
                gc.collect()
                sizes.append(tracemalloc.get_traced_memory()[0])
            return sizes[0], sizes[-1] - sizes[0]


def _create_own_meters(count: int) -> list[RadioMeter]:
    return [
        RadioMeter(
            ElectricityMeter(f"4{index:07}", moving=True),
            "mode5",
            interval=_TRANSMIT_INTERVAL,
        )
        for index in range(count)
    ]


async def _add_receiver(
    hass: HomeAssistant, url: str, meters: list[RadioMeter]
) -> BenchBus:
    """Add the stick at `url` and then `meters`, by their dialogs."""
    flows = hass.config_entries.flow
    result = await flows.async_init(DOMAIN, context={"source": "user"})
    for form in (
        {"next_step_id": "radio"},
        {"next_step_id": "radio_serial"},
        {"device": url},
    ):
        result = await flows.async_configure(result["flow_id"], form)
    receiver = BenchBus(hass, result["result"])
    meter_flows = hass.config_entries.subentries
    for meter in meters:
        meter_flow = await meter_flows.async_init(
            (receiver.entry.entry_id, "meter"), context={"source": "user"}
        )
        for form in (
            {"next_step_id": "manual"},
            {"address": meter.id, "encryption_key": meter.key},
        ):
            await meter_flows.async_configure(meter_flow["flow_id"], form)
    await wait_until(lambda: len(receiver.get_devices()) == len(meters), "devices")
    await receiver.set_poll_interval(SATURATING_INTERVAL, [m.model for m in meters])
    return receiver


async def _measure_cpu_per_telegram(stick: SimulatorProxy[RadioSimulation]) -> float:
    await _wait_for_registry_saves()
    first_count: int = stick.invoke(RadioSimulation.count_telegrams)
    start_time = time.process_time()
    await asyncio.sleep(WINDOW)
    elapsed = time.process_time() - start_time
    last_count: int = stick.invoke(RadioSimulation.count_telegrams)
    return elapsed / (last_count - first_count)


async def _wait_for_registry_saves() -> None:
    await asyncio.sleep(3 * SATURATING_INTERVAL)


async def _wait_until_heard(receiver: BenchBus, meter_id: str) -> None:
    async with asyncio.timeout(120):
        while all(meter["id"] != meter_id for meter in await receiver.scan("both")):  # noqa: ASYNC110
            await asyncio.sleep(1)
