"""Events in which the user changes a display unit or a name."""

from random import Random

from homeassistant.helpers import device_registry as dr, entity_registry as er

from simulator import WaterMeter

from .context import EventContext


async def change_display_unit(context: EventContext, random: Random) -> None:
    """Display a random energy sensor in MWh, or switch one back to kWh."""
    async with context.lock_user_changes():
        sensors = [
            context.get_sensor(metering_point, "energy")
            for metering_point in context.building.configured_points
            if not isinstance(metering_point.meter, WaterMeter)
        ]
        in_mwh = [sensor for sensor in sensors if _get_display_unit(sensor) == "MWh"]
        sensor = random.choice(in_mwh if in_mwh and random.random() < 0.7 else sensors)
        unit = "kWh" if sensor in in_mwh else "MWh"
        er.async_get(context.hass).async_update_entity_options(
            sensor.entity_id, "sensor", {"unit_of_measurement": unit}
        )


def _get_display_unit(sensor: er.RegistryEntry) -> str | None:
    options = sensor.options.get("sensor")
    return options.get("unit_of_measurement") if options else None


async def rename_device(context: EventContext, random: Random) -> None:
    """Give a random meter's device a user-defined name."""
    async with context.lock_user_changes():
        device = context.get_device(random.choice(context.building.configured_points))
        name = f"Flat {random.randrange(100)}"
        dr.async_get(context.hass).async_update_device(device.id, name_by_user=name)


async def rename_entity(context: EventContext, random: Random) -> None:
    """Give a random total a new entity ID."""
    async with context.lock_user_changes():
        metering_point = random.choice(context.building.configured_points)
        sensor = context.get_sensor(
            metering_point, random.choice(list(metering_point.expected_totals))
        )
        er.async_get(context.hass).async_update_entity(
            sensor.entity_id, new_entity_id=f"sensor.total_{random.randrange(10**6)}"
        )
