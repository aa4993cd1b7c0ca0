"""Events in which the user deletes a meter or disables the bus. The meters count on."""

import asyncio
from random import Random
import time

from homeassistant.config_entries import ConfigEntryDisabler

from simulator import ALD1, ALE3, HeatMeter, WaterMeter

from .building import MeteringPoint
from .context import MAX_READOUT_SECONDS, EventContext

MAX_ABSENCE_SECONDS = 120


async def delete_meter(context: EventContext, random: Random) -> None:
    """Delete a random meter until the next such event, which adds it again.

    The Delta-Meter stays, since the events with ratios need it.
    """
    async with context.lock_user_changes():
        points = context.building.find_metering_points(
            ALD1, ALE3, HeatMeter, WaterMeter
        )
        point = random.choice(points)
        for other in context.building.metering_points:
            if other.deleted_at is not None:
                await _add_meter(context, other)
        await _delete_meter(context, point)


async def delete_and_add_meter(context: EventContext, random: Random) -> None:
    """Delete a random meter, and add it again minutes later."""
    async with context.lock_user_changes():
        point = random.choice(context.building.configured_points)
        await _delete_meter(context, point)
        await asyncio.sleep(random.randrange(MAX_ABSENCE_SECONDS))
        await _add_meter(context, point)


async def _delete_meter(context: EventContext, point: MeteringPoint) -> None:
    """Delete `point` right after a readout, so that its last reading is known."""
    async with context.pause_meter(point):
        subentry_id = context.get_device(point).config_subentry_id
        assert subentry_id is not None
        context.hass.config_entries.async_remove_subentry(
            context.get_entry(point), subentry_id
        )
        point.deleted_at = time.time()


async def _add_meter(context: EventContext, point: MeteringPoint) -> None:
    point.silent_until, point.meter.silent = 0, False
    await context.add_meter(point)
    await asyncio.sleep(MAX_READOUT_SECONDS)
    point.deleted_at = None
    await context.read_meter(point)


async def disable_bus(context: EventContext, random: Random) -> None:
    """Disable the bus for minutes, and fetch the statements meanwhile."""
    async with context.lock_user_changes():
        entries, entry_id = context.hass.config_entries, context.entry.entry_id
        start_timestamp = time.time()
        await entries.async_set_disabled_by(entry_id, ConfigEntryDisabler.USER)
        await asyncio.sleep(MAX_READOUT_SECONDS + random.randrange(MAX_ABSENCE_SECONDS))
        context.building.discard_polls(start_timestamp - MAX_READOUT_SECONDS)
        await context.record_statements()
        await entries.async_set_disabled_by(entry_id, None)
        await asyncio.sleep(MAX_READOUT_SECONDS)
