"""The time to decode a telegram into readings."""

from collections.abc import Callable
from decimal import Decimal
import time

from custom_components.mbus.mbuslib import Interpretation, ProfileRegistry
from custom_components.mbus.mbuslib.protocol.frames import LongFrame, parse_frame
from custom_components.mbus.mbuslib.protocol.telegram import decode_telegram

from .. import pymeterbus
from ..jobs import run_isolated
from ..meters import create_ale3_meters, read_telegrams
from ..results import Result, check

GOAL = 5
_TELEGRAMS = 200
_PASSES = 15
_PROFILES = ProfileRegistry()


async def measure() -> list[Result]:
    """Return both decoders' best time per telegram, from alternating passes."""
    our_time, pymeterbus_time = await run_isolated(_compare_decoders)
    return [
        Result(
            "Decode an ALE3 telegram",
            f"{our_time * 1e6:.0f} µs, {pymeterbus_time / our_time:.1f} x as fast",
            f"≥ {GOAL} x pyMeterBus",
            pymeterbus_time >= GOAL * our_time,
            pymeterbus=f"{pymeterbus_time * 1e6:.0f} µs",
        )
    ]


def _decode(raw: bytes) -> Interpretation:
    frame = parse_frame(raw)
    assert isinstance(frame, LongFrame)
    return _PROFILES.interpret([decode_telegram(frame)])


def _time_decoder(decoder: Callable[[bytes], object], samples: list[bytes]) -> float:
    start_time = time.process_time()
    for raw in samples:
        decoder(raw)
    return (time.process_time() - start_time) / len(samples)


async def _compare_decoders() -> tuple[float, float]:
    (meter,), samples = create_ale3_meters(1), []
    # One layout with changing values, as a meter sends them.
    for step in range(_TELEGRAMS):
        meter.consume(Decimal("0.37"))
        meter.power = 100 + 30 * step
        samples.append(raw := read_telegrams(meter)[0])
        readings, expected = _decode(raw).readings, meter.totals[1]
        check(readings["energy_tariff_1"].value == expected, "wrong energy")
        check(readings["power"].value == meter.power, "wrong power")
        check(
            round(pymeterbus.decode(raw)[0][0]) == expected * 1000, "pyMeterBus misread"
        )
    passes = [
        (_time_decoder(_decode, samples), _time_decoder(pymeterbus.decode, samples))
        for _ in range(_PASSES)
    ]
    return min(our_time for our_time, _ in passes), min(
        pymeterbus_time for _, pymeterbus_time in passes
    )
