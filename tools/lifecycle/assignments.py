"""Events in which the user changes a meter's area, main meter or role."""

from datetime import date
from random import Random
import time

from homeassistant.helpers import area_registry as ar, device_registry as dr

from simulator import ALD1, ALE3, DeltaMeter

from .building import MeteringPoint
from .calendar_days import get_date, list_days
from .context import DOMAIN, EventContext

_AREAS = ("North", "South", "Attic")
# A main meter comes before its sub-meters, so that no assignment forms a cycle.
_ELECTRICITY_MODELS = (DeltaMeter, ALE3, ALD1)


def set_device_area(context: EventContext, point: MeteringPoint, name: str) -> None:
    """Put the device of `point` in the area `name`, as its page does."""
    area = ar.async_get(context.hass).async_get_or_create(name)
    devices = dr.async_get(context.hass)
    devices.async_update_device(context.get_device(point).id, area_id=area.id)
    point.areas.assign(name, get_date(time.time()))


def choose_past_day(point: MeteringPoint, random: Random) -> date:
    """Return a random day from the one on which `point` was added until today."""
    return random.choice(list_days(get_date(point.added_at), get_date(time.time())))


async def apply_meter_list(
    context: EventContext, point: MeteringPoint, cells: dict[str, object]
) -> None:
    """Apply a meter list with one row for `point`. `cells` is by column header."""
    cells = {"ID": point.meter.id} | cells
    text = f"{';'.join(cells)}\n{';'.join(map(str, cells.values()))}\n"
    data = {
        "config_entry_id": context.get_entry(point).entry_id,
        "text": text,
        "apply": True,
    }
    response = await context.hass.services.async_call(
        DOMAIN, "set_meter_list", data, blocking=True, return_response=True
    )
    if not response or response["errors"] or not response["changes"]:
        raise RuntimeError(f"The meter list {text!r} changed nothing: {response}")


async def move_meter(context: EventContext, random: Random) -> None:
    """Put a random meter in another area, on its device's page."""
    async with context.lock_user_changes():
        point = random.choice(context.building.configured_points)
        set_device_area(context, point, _choose_other_area(point, random))


async def backdate_move(context: EventContext, random: Random) -> None:
    """Put a random meter in another area from a past day on, with the meter list."""
    async with context.lock_user_changes():
        point = random.choice(context.building.configured_points)
        area, day = _choose_other_area(point, random), choose_past_day(point, random)
        await apply_meter_list(context, point, {"Area": area, "Valid from": day})
        point.areas.assign(area, day)


def _choose_other_area(point: MeteringPoint, random: Random) -> str:
    return random.choice([area for area in _AREAS if area != point.areas.latest])


async def assign_main_meters(context: EventContext, _: Random) -> None:
    """Give each electricity meter that can have one another main meter."""
    async with context.lock_user_changes():
        for point, main_meter in _list_new_main_meters(context).items():
            dialog = await context.open_meter_dialog(point, "settings")
            device_id = context.get_device(main_meter).id
            await dialog.submit(building={"main_meter": device_id})
            point.main_meters.assign(main_meter, get_date(time.time()))


async def backdate_main_meters(context: EventContext, random: Random) -> None:
    """Do as `assign_main_meters` from a past day on, with the meter list."""
    async with context.lock_user_changes():
        for point, main_meter in _list_new_main_meters(context).items():
            day = choose_past_day(point, random)
            cells = {"Main meter": main_meter.meter.id, "Valid from": day}
            await apply_meter_list(context, point, cells)
            point.main_meters.assign(main_meter, day)


async def backdate_role(context: EventContext, random: Random) -> None:
    """Make the Delta-Meter a grid meter from a past day on, or a plain one again."""
    async with context.lock_user_changes():
        for point in context.building.find_metering_points(DeltaMeter):
            role = "consumption" if point.roles.latest == "grid" else "grid"
            day = choose_past_day(point, random)
            await apply_meter_list(context, point, {"Role": role, "Valid from": day})
            point.roles.assign(role, day)


def _list_new_main_meters(context: EventContext) -> dict[MeteringPoint, MeteringPoint]:
    """Return a main meter other than the present one, by sub-meter."""
    points = [
        point
        for model in _ELECTRICITY_MODELS
        for point in context.building.find_metering_points(model)
    ]
    return {
        point: main_meter
        for index, point in enumerate(points)
        for main_meter in reversed(points[:index])
        if main_meter is not point.main_meters.latest
    }
