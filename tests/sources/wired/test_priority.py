"""Tests of the gap between the readouts of a meter with a short interval."""

import asyncio
from itertools import pairwise

import pytest

from simulator import ALD1, ALE3, DeltaMeter

MAX_GAP = 8


@pytest.fixture
def bus(bus):
    bus.paced = True
    return bus


async def measure_max_gap(home, meter, seconds):
    """Return the longest time without a readout of `meter` in the next `seconds`."""
    now, bus = asyncio.get_running_loop().time, home.bus
    first_index = len(bus.requests)
    await home.wait(seconds)
    requests = zip(bus.requests, bus.request_times, strict=True)
    times = [
        (index, timestamp)
        for index, (request, timestamp) in enumerate(requests)
        if request[0] == 0x10 and request[1] & 0x0F == 0x0B
        if request[2] == meter.address
    ]
    start = max(timestamp for index, timestamp in times if index < first_index)
    timestamps = [start, *(t for index, t in times if index >= first_index), now()]
    return max(later - earlier for earlier, later in pairwise(timestamps))


@pytest.mark.parametrize(
    ("silent_count", "addressing", "interval", "role"),
    [
        (2, "primary", 30, "consumption"),
        (2, "secondary", 7, "consumption"),
        (5, "secondary", 30, "consumption"),
        (2, "primary", 5, "grid"),
    ],
)
async def test_silent_meters_and_three_telegrams_keep_the_gap_short(
    home, silent_count, addressing, interval, role
):
    others = [ALD1(f"3333333{n}", 3 + n) for n in range(silent_count)]
    grid, delta = ALE3("11111111", 1), DeltaMeter("22222222", 2, variant="T")
    await home.add_bus(grid, delta, *others)
    await home.configure_meter(grid, interval=5, building={"role": role})
    for meter in others:
        await home.configure_meter(
            meter, interval=interval, advanced={"addressing": addressing}
        )
    await home.wait(30)
    readouts = delta.readouts
    await home.read_meter(delta)
    readouts_per_poll, readouts = delta.readouts - readouts, delta.readouts
    await home.wait(10)
    for meter in others:
        meter.silent = True
    assert await measure_max_gap(home, grid, 290) <= MAX_GAP
    assert (delta.readouts - readouts) / readouts_per_poll >= 300 / 30 - 1
    assert {home.get_value(meter, "Energy") for meter in others} == {"unavailable"}
    for meter in others:
        meter.silent = False
    assert await measure_max_gap(home, grid, 8 * interval + 30) <= MAX_GAP
    assert "unavailable" not in {home.get_value(meter, "Energy") for meter in others}


async def test_readout_that_exceeds_the_gap_is_not_starved(home):
    grid, slow = ALE3("11111111", 1), DeltaMeter("22222222", 2, variant="T")
    await home.add_bus(grid, slow)
    slow.answer_delay = 2
    await home.configure_meter(grid, interval=5)
    for _ in range(3):
        readouts = slow.readouts
        await home.wait(40)
        assert slow.readouts > readouts
