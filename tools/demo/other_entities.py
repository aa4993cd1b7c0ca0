"""Lights of another integration, whose history must remain complete."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from tools.instance import Client

# The recorder commits every five seconds.
_COMMITTED_AFTER = 7


@asynccontextmanager
async def generate_light_states(client: Client) -> AsyncIterator[list[str]]:
    """Switch on five lights per second; yield the growing list of entity IDs.

    Each changes only once, because a later state could hide the loss of the first.
    """
    lights: list[str] = []
    stop_event = asyncio.Event()

    async def switch_on() -> None:
        while not stop_event.is_set():
            lights.append(light := f"light.neighbour_{len(lights)}")
            await client.send_request("POST", f"states/{light}", {"state": "on"})
            await asyncio.sleep(0.2)

    task = asyncio.create_task(switch_on())
    try:
        yield lights
    finally:
        stop_event.set()
        await task


async def check_history(client: Client, lights: list[str]) -> list[str]:
    """Return a failure message if the recorder lacks a state of any of `lights`."""
    await asyncio.sleep(_COMMITTED_AFTER)
    recorded = await client.send_command(
        "history/history_during_period",
        start_time="2000-01-01T00:00:00Z",
        entity_ids=lights,
        include_start_time_state=False,
    )
    lost_count = sum(not recorded.get(light) for light in lights)
    return (
        [f"The recorder has lost {lost_count} of {len(lights)} lights."]
        if lost_count
        else []
    )
