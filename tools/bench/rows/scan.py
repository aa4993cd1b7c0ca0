"""Scans by primary and by secondary address."""

import asyncio
from collections.abc import Iterable, Sequence
from random import Random
from statistics import mean
import time

from custom_components.mbus.mbuslib.master.timing import get_standard_response_window
from simulator import ALD1, RegisterMeter

from .. import pymeterbus
from ..gateway import serve
from ..instance import BenchBus, run_home_assistant
from ..jobs import run_isolated
from ..meters import (
    BAUDRATE,
    SELECTION,
    SHORT_FRAME,
    create_ale3_meters,
    get_exchange_time,
    get_readout_time,
    get_wire_time,
    randomize_meters,
)
from ..results import Result, check, format_seconds

type Meters = Sequence[RegisterMeter]

SEEDS = range(1, 6)
_ADDRESSES = 251
_FIRST_OF_SERIES = 19004471


async def measure_primary() -> list[Result]:
    """Return the time of a primary scan with five meters at scattered addresses."""
    meters = create_ale3_meters(5)
    for meter, address in zip(meters, (1, 2, 17, 100, 250), strict=True):
        meter.address = address
    timeout = get_wire_time(SHORT_FRAME) + get_standard_response_window(BAUDRATE)
    wire_time = (_ADDRESSES - len(meters)) * timeout + sum(
        map(get_readout_time, meters)
    )
    label, libmbus = "Primary scan 0-250, five ALE3", "80.8 s, unidentified"
    return [await _compare(label, "primary", [meters], 62, wire_time, libmbus)]


async def measure_secondary() -> list[Result]:
    """Return secondary scan times for ALD1 meters at address 0 with equal delays."""
    cases = (
        ("10 consecutive", [_create_consecutive_meters(10)], 12, "60.1 s"),
        (
            "10 random",
            [_create_random_meters(10, seed) for seed in SEEDS],
            24,
            "32.5 s",
        ),
        (
            "41 consecutive",
            [_create_consecutive_meters(41)],
            102 / 1.25,
            "102 s, found 40",
        ),
        (
            "41 random",
            [_create_random_meters(41, seed) for seed in SEEDS],
            130 / 1.25,
            "130 s",
        ),
    )
    return await asyncio.gather(
        *(
            _compare(
                f"Secondary scan, {ids} IDs, in step",
                "secondary",
                list(map(_synchronize_answers, buses)),
                goal,
                sum(
                    get_exchange_time(m, SELECTION, 1) + get_readout_time(m)
                    for m in buses[0]
                ),
                libmbus,
            )
            for ids, buses, goal, libmbus in cases
        )
    )


async def measure_staggered() -> list[Result]:
    """Return scan times with 50 to 70 ms delays and garbled ACKs, as for libmbus."""
    random_meters = _create_ald1_meters(
        f"{(n + 3) ** 7 * 7919 % 99999989:08}" for n in range(10)
    )
    cases = (
        ("random", random_meters, 24, "30.7 s"),
        ("consecutive", _create_consecutive_meters(10), 22, "55.5 s"),
    )
    times = await asyncio.gather(
        *(
            run_isolated(_scan, meters, "secondary", "garbage")
            for _, meters, *_ in cases
        )
    )
    return [
        Result(
            f"Secondary scan, 10 {ids} IDs, out of step",
            format_seconds(duration),
            f"≤ {goal} s",
            duration <= goal,
            libmbus=libmbus,
        )
        for (ids, _, goal, libmbus), duration in zip(cases, times, strict=True)
    ]


async def measure_worst_case() -> list[Result]:
    """Return scan times for buses on which the scan's optimizations fail."""
    random = Random(SEEDS[0])
    hexadecimal = _create_ald1_meters(
        "".join(random.choices("0123456789ABCDE", k=8)) for _ in range(10)
    )
    cases = {
        "10 random hex IDs": (hexadecimal, "one"),
        "10 random IDs, vanishing ACKs": (
            _create_random_meters(10, SEEDS[0]),
            "silence",
        ),
        "41 random IDs, out of step": (_create_random_meters(41, SEEDS[0]), "one"),
    }
    times = await asyncio.gather(
        *(
            run_isolated(_scan, meters, "secondary", acks)
            for meters, acks in cases.values()
        )
    )
    return [
        Result(f"Secondary scan, {label}", f"{format_seconds(duration)}, all found")
        for label, duration in zip(cases, times, strict=True)
    ]


def _synchronize_answers(meters: Meters) -> Meters:
    for meter in meters:
        meter.answer_delay = 0.06
    return meters


def _create_ald1_meters(ids: Iterable[str]) -> Meters:
    return randomize_meters(map(ALD1, ids))


def _create_consecutive_meters(count: int) -> Meters:
    return _create_ald1_meters(str(_FIRST_OF_SERIES + n) for n in range(count))


def _create_random_meters(count: int, seed: int) -> Meters:
    return _create_ald1_meters(
        f"{n:08}" for n in Random(seed).sample(range(10**8), count)
    )


async def _compare(
    label: str,
    method: str,
    buses: list[Meters],
    goal: float,
    wire_time: float,
    libmbus: str,
) -> Result:
    pymeterbus_results, our_times = await asyncio.gather(
        asyncio.gather(*(run_isolated(pymeterbus.scan, bus, method) for bus in buses)),
        asyncio.gather(*(run_isolated(_scan, bus, method, "one") for bus in buses)),
    )
    pymeterbus_text = _summarize_times([duration for duration, _ in pymeterbus_results])
    if (found := sum(count for _, count in pymeterbus_results)) < (
        meter_count := sum(map(len, buses))
    ):
        pymeterbus_text += f", found {found} of {meter_count}"
    if method == "primary":
        pymeterbus_text += ", unidentified"
    return Result(
        label,
        _summarize_times(our_times),
        f"≤ {goal:g} s",
        mean(our_times) <= goal,
        format_seconds(wire_time),
        pymeterbus_text,
        libmbus,
    )


def _summarize_times(times: Sequence[float]) -> str:
    if len(times) == 1:
        return format_seconds(times[0])
    return f"mean {format_seconds(mean(times))}, worst {format_seconds(max(times))}"


async def _scan(meters: Meters, method: str, overlapping_acks: str) -> float:
    with serve(meters) as gateway:
        gateway.invoke(setattr, "overlapping_acks", overlapping_acks)
        gateway.enable_pacing()
        async with run_home_assistant() as hass:
            bench_bus = await BenchBus.add(hass, gateway.url)
            start_time = time.monotonic()
            found = await bench_bus.scan(method)
            duration = time.monotonic() - start_time
    actual = sorted((m["id"], m["primary_address"], m["model"]) for m in found)
    expected = sorted((m.id, m.address, type(m).__name__) for m in meters)
    check(
        actual == expected,
        f"found {len(actual)}; wrong or missed: {set(actual) ^ set(expected)}",
    )
    return duration
