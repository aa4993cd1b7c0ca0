"""The radio meter, its receiver, and the event that adds them."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from random import Random
import time

from simulator import (
    IU891A,
    ElectricityMeter,
    RadioMeter,
    RadioNetwork,
    Transmission,
    create_neighbours,
)

from .assignments import set_device_area
from .building import Building, create_metering_point
from .context import DOMAIN, EventContext
from .dialogs import Dialog

_TRANSMIT_INTERVAL = 30
ADD_SECONDS = 60 + 2 * _TRANSMIT_INTERVAL


@asynccontextmanager
async def run_network(building: Building) -> AsyncIterator[tuple[RadioNetwork, IU891A]]:
    """Yield a network with a stick that receives the meters of `building`."""
    stick = IU891A()

    def count_readout(transmission: Transmission) -> None:
        link_id = transmission.frame[4:8][::-1].hex()
        for point in building.configured_points:
            if point.meter.id == link_id and stick.modes and stick.clients:
                point.meter.readouts += 1

    meters = [*building.radio_meters, *create_neighbours(2)]
    async with RadioNetwork(meters, [stick]) as network:
        network.on_transmission = count_readout
        yield network, stick


async def add_radio_meter(context: EventContext, _: Random) -> None:
    """Add the receiver and an encrypted meter behind a repeater, and start it."""
    point = create_metering_point(ElectricityMeter("66666666"))
    point.radio = RadioMeter(
        point.meter, "mode7", interval=_TRANSMIT_INTERVAL, repeater_delays=[1]
    )
    context.radio_network.add_meter(point.radio)
    async with context.lock_user_changes():
        flows = context.hass.config_entries.flow
        dialog = Dialog(
            flows, await flows.async_init(DOMAIN, context={"source": "user"})
        )
        await dialog.choose("radio")
        await dialog.choose("radio_serial")
        await dialog.submit(device=context.receiver_url)
        await asyncio.sleep(_TRANSMIT_INTERVAL)
        await context.add_meter(point)
        point.added_at = time.time()
        await asyncio.sleep(_TRANSMIT_INTERVAL + 1)
        context.building.metering_points.append(point)
        point.set_moving(moving=True)
        set_device_area(context, point, "South")
