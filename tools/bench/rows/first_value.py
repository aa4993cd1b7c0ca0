"""From submitting the port to the first value, with every default."""

import asyncio
import time

from homeassistant.data_entry_flow import FlowResultType

from custom_components.mbus.const import DOMAIN
from simulator import ALE3, AWD3, RegisterMeter

from ..gateway import serve
from ..instance import BenchBus, run_home_assistant, wait_until
from ..jobs import run_isolated
from ..meters import randomize_meters
from ..results import Result, check, format_seconds


async def measure() -> list[Result]:
    """Return the time to the first value for each bus, without user input time."""
    early_meter = AWD3("19000004", 4, early_firmware=True)
    early_meter.secondary_addressing = False
    cases: tuple[tuple[str, list[RegisterMeter], int], ...] = (
        ("one ALE3 at address 0", [ALE3("19000055")], 10),
        ("one ALE3 at address 77", [ALE3("19000055", 77)], 10),
        ("that and an early AWD3 at 4", [ALE3("19000055", 77), early_meter], 20),
    )
    times = await asyncio.gather(
        *(run_isolated(_set_up, randomize_meters(meters)) for _, meters, _ in cases)
    )
    return [
        Result(
            f"To the first value, {label}",
            format_seconds(duration),
            f"≤ {goal} s",
            duration <= goal,
        )
        for (label, _, goal), duration in zip(cases, times, strict=True)
    ]


async def _set_up(meters: list[RegisterMeter]) -> float:
    with serve(meters) as gateway:
        gateway.enable_pacing()
        async with run_home_assistant() as hass:
            flows = hass.config_entries.flow
            flow = (await flows.async_init(DOMAIN, context={"source": "user"}))[
                "flow_id"
            ]
            await flows.async_configure(flow, {"next_step_id": "serial"})
            start_time = time.monotonic()
            for form in ({"device": gateway.url}, {}):
                await flows.async_configure(flow, form)
            await wait_until(
                lambda: flows.async_get(flow)["step_id"] != "scanning", "scan"
            )
            await flows.async_configure(flow)
            result = await flows.async_configure(flow, {})
            check(result["type"] is FlowResultType.CREATE_ENTRY, "nothing was found")
            bench_bus = BenchBus(hass, result["result"])
            check(
                len(bench_bus.get_devices()) == len(meters), "the search missed a meter"
            )
            await bench_bus.wait_until_read()
            duration = time.monotonic() - start_time
            bench_bus.check_values(meters[:1])
            return duration
