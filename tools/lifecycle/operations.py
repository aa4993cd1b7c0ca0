"""Events that do not change the scaling of any value."""

import asyncio
from random import Random
import time

from homeassistant.components.recorder import backup

from simulator import ALE3, HeatMeter, WaterMeter

from .assignments import set_device_area
from .building import INITIAL_AREAS
from .context import DOMAIN, MAX_READOUT_SECONDS, EventContext
from .dialogs import Dialog

SLOW_BACKUP_SECONDS = 400
FIRST_STATISTICS_DELAY = 330
"""Seconds until the recorder has compiled a new sensor's first 5-minute row."""


async def add_bus(context: EventContext, _: Random) -> None:
    """Add the bus with all its meters, and start them right afterwards."""
    await _add_bus(context, 20)


async def add_idle_bus(context: EventContext, _: Random) -> None:
    """Add the bus, and start the meters only once their statistics exist.

    Otherwise earlier releases lose the first increase of each sum.
    """
    await _add_bus(context, 30 + FIRST_STATISTICS_DELAY)


async def _add_bus(context: EventContext, idle_seconds: float) -> None:
    flows, metering_points = (
        context.hass.config_entries.flow,
        context.building.wired_points,
    )
    dialog = Dialog(flows, await flows.async_init(DOMAIN, context={"source": "user"}))
    await dialog.choose("serial")
    await dialog.submit(device=context.url, baudrate="2400")
    await dialog.submit(method="primary", last_address=len(metering_points))
    await dialog.submit()
    added_at = time.time()
    await asyncio.sleep(idle_seconds)
    for metering_point in metering_points:
        metering_point.set_moving(moving=True)
        metering_point.added_at = added_at
        if area := INITIAL_AREAS.get(type(metering_point.meter)):
            set_device_area(context, metering_point, area)


async def reload(context: EventContext, _: Random) -> None:
    """Reload the bus and the receiver, which interrupts a readout in progress."""
    async with context.reload_lock:
        start_timestamp = time.time()
        entries = context.hass.config_entries
        for entry in entries.async_entries(DOMAIN):
            await entries.async_reload(entry.entry_id)
        await asyncio.sleep(MAX_READOUT_SECONDS)
        context.building.discard_polls(start_timestamp - MAX_READOUT_SECONDS)


async def mute_meter(context: EventContext, random: Random) -> None:
    """Mute a random meter for minutes or weeks. It continues to count."""
    async with context.reload_lock:
        metering_point = random.choice(context.building.metering_points)
        metering_point.silent_until = time.time() + random.choice(
            (300, 3600, 14 * 86400)
        )


async def switch_tariff(context: EventContext, _: Random) -> None:
    """Switch the two-tariff meter to its other register."""
    for metering_point in context.building.find_metering_points(ALE3):
        metering_point.meter.tariff = 3 - metering_point.meter.tariff
        metering_point.current.timeline.take_snapshot()


async def import_months(context: EventContext, random: Random) -> None:
    """Import a random meter's stored months, for the first time or again."""
    async with context.import_lock:
        metering_points = context.building.find_metering_points(HeatMeter, WaterMeter)
        if candidates := [
            metering_point
            for metering_point in metering_points
            if not metering_point.current.is_explained_as_power
        ]:
            metering_point = random.choice(candidates)
            await context.call_action(
                DOMAIN,
                "import_history",
                device_id=context.get_device(metering_point).id,
            )
            metering_point.import_months()


async def purge(context: EventContext, random: Random) -> None:
    """Purge the recorder down to ten days, as it does each night, or to one day."""
    await context.call_action("recorder", "purge", keep_days=random.choice((10, 1)))


async def run_quick_backup(context: EventContext, _: Random) -> None:
    """Create a real backup. The virtual clock does not advance meanwhile."""
    async with context.backup_lock:
        await context.call_action("backup", "create")


async def run_slow_backup(context: EventContext, _: Random) -> None:
    """Lock the database for minutes, as a backup on a small host does."""
    async with context.backup_lock:
        await backup.async_pre_backup(context.hass)
        await asyncio.sleep(SLOW_BACKUP_SECONDS)
        await backup.async_post_backup(context.hass)
