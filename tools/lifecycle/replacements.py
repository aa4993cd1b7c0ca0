"""Events in which another meter takes a meter's address."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from decimal import Decimal
from random import Random

from homeassistant.exceptions import HomeAssistantError

from .building import MeteringPoint
from .context import EventContext

_READOUTS_UNTIL_REPAIR = 4


async def replace_by_repair(context: EventContext, random: Random) -> None:
    """Replace a wired meter, wait for the `other_meter` repair, and confirm it."""
    async with _swap_meter(context, random, is_wired_only=True) as metering_point:
        for _ in range(_READOUTS_UNTIL_REPAIR):
            # The action fails, since the meter is not the configured one.
            with suppress(HomeAssistantError):
                await context.read_meter(metering_point)
            await asyncio.sleep(5)
        await (await context.open_repair("other_meter")).choose("replace")


async def replace_by_dialog(context: EventContext, random: Random) -> None:
    """Replace a random meter, and select "Replace it with a new meter" at once."""
    async with _swap_meter(context, random) as metering_point:
        dialog = await context.open_meter_dialog(metering_point, "replace")
        await dialog.submit(**metering_point.address_input)
        await dialog.submit()


@asynccontextmanager
async def _swap_meter(
    context: EventContext, random: Random, *, is_wired_only: bool = False
) -> AsyncIterator[MeteringPoint]:
    """Replace a random meter, and yield its metering point.

    The successor's registers are 0.01 or 1.5 times those of the old meter.
    """
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(context.lock_user_changes())
        building = context.building
        metering_point = random.choice(
            building.wired_points if is_wired_only else building.configured_points
        )
        await stack.enter_async_context(context.pause_meter(metering_point))
        metering_point.current.name_by_user = context.get_device(
            metering_point
        ).name_by_user
        metering_point.replace_meter(Decimal(random.choice(("0.01", "1.5"))))
        context.bus.meters[:] = building.meters
        if metering_point.radio:
            context.radio_network.add_meter(metering_point.radio)
            await context.read_meter(metering_point)
        yield metering_point
        # Until the user confirmed it, these were readouts of an unexpected meter.
        metering_point.current.polls.clear()
