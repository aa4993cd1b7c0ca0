"""Events in which the user changes a total's scaling: explanations and profiles."""

import asyncio
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from random import Random

from simulator import ALD1, DeltaMeter, HeatMeter, WaterMeter

from .building import MeteringPoint
from .context import DOMAIN, EventContext
from .dialogs import Dialog
from .expected_totals import ONE, Scaling

MAX_UNDO_DELAY = 360
"""An event with nothing to undo makes a change, then waits up to this many seconds."""


def _get_total_key(metering_point: MeteringPoint) -> str:
    """Return the key of the total of `metering_point` that the events correct."""
    return metering_point.billed_keys[0]


def _get_scaling(metering_point: MeteringPoint) -> Scaling:
    return metering_point.current.scalings[_get_total_key(metering_point)]


def _find_explainable(context: EventContext) -> list[MeteringPoint]:
    return context.building.find_metering_points(
        ALD1, DeltaMeter, HeatMeter, WaterMeter
    )


async def explain_factor(context: EventContext, random: Random) -> None:
    """Explain a random total with a factor, and let the meter continue counting."""
    async with context.lock_user_changes():
        await _explain_factor(context, random)


async def explain_as_power(context: EventContext, random: Random) -> None:
    """Explain a random total as power, which simulates a user error."""
    async with context.lock_user_changes():
        metering_point = await _clear_power_explanation(
            context, random.choice(_find_explainable(context))
        )
        async with context.pause_meter(metering_point):
            await _submit_explanation(context, metering_point, quantity="power")
            old = _get_scaling(metering_point)
            metering_point.current.scalings[_get_total_key(metering_point)] = replace(
                old, is_power=True
            )


async def undo_explanation(context: EventContext, random: Random) -> None:
    """Undo a random explanation. If there is none, create one first."""
    async with context.lock_user_changes():
        candidates = [
            point
            for point in _find_explainable(context)
            if _get_scaling(point).is_explained
        ]
        if not candidates:
            candidates = [await _explain_factor(context, random)]
            await asyncio.sleep(random.randrange(MAX_UNDO_DELAY))
        await _undo(context, random.choice(candidates))


async def undo_power_explanations(context: EventContext, _: Random) -> None:
    """Undo each explanation as power, so that all sums can be checked."""
    async with context.lock_user_changes():
        for metering_point in _find_explainable(context):
            if _get_scaling(metering_point).is_power:
                await _undo(context, metering_point)


async def _clear_power_explanation(
    context: EventContext, metering_point: MeteringPoint
) -> MeteringPoint:
    """Undo an explanation as power, if any, and return `metering_point`."""
    if _get_scaling(metering_point).is_power:
        await _undo(context, metering_point)
    return metering_point


async def _explain_factor(context: EventContext, random: Random) -> MeteringPoint:
    metering_point = await _clear_power_explanation(
        context, random.choice(_find_explainable(context))
    )
    # The dialog multiplies the present factor, which must not grow beyond any load.
    factor = Decimal(10 if _get_scaling(metering_point).factor < 10 else "0.3")
    async with context.pause_meter(metering_point):
        await _submit_explanation(context, metering_point, factor=str(factor))
        old = _get_scaling(metering_point)
        metering_point.current.scalings[_get_total_key(metering_point)] = replace(
            old,
            explained_factor=old.factor * factor,
            explained_unit=_get_stated_unit(old),
        )
    return metering_point


def _get_stated_unit(scaling: Scaling) -> str | None:
    """Return the unit that a new explanation stores on top of `scaling`.

    An explanation copies a profile's unit, and keeps it after the profile is deleted.
    """
    return scaling.explained_unit or scaling.profile_unit


async def _open_explain_dialog(
    context: EventContext, metering_point: MeteringPoint
) -> Dialog:
    dialog = await context.open_meter_dialog(metering_point, "explain")
    return await dialog.pick(
        context.get_sensor(metering_point, _get_total_key(metering_point)).original_name
        or ""
    )


async def _submit_explanation(
    context: EventContext, metering_point: MeteringPoint, **user_input: str
) -> None:
    dialog = await _open_explain_dialog(context, metering_point)
    if _get_scaling(metering_point).is_explained:
        await dialog.choose("meaning")
    await (await dialog.submit(**user_input)).choose("keep")


async def _undo(context: EventContext, metering_point: MeteringPoint) -> None:
    async with context.pause_meter(metering_point):
        await (await _open_explain_dialog(context, metering_point)).choose("undo")
        metering_point.current.scalings[_get_total_key(metering_point)] = _get_scaling(
            metering_point
        ).clear_explanation()
        metering_point.expected_totals[_get_total_key(metering_point)].undo(
            metering_point.meter.id, _get_scaling(metering_point)
        )


async def set_profile_factor(context: EventContext, random: Random) -> None:
    """Write a profile that gives a random total a factor."""
    async with context.lock_user_changes():
        await _set_profile_factor(context, random)


async def set_profile_unit(context: EventContext, _: Random) -> None:
    """Write a profile that changes the heat meter's unit from kWh to GJ."""
    async with context.lock_user_changes():
        for metering_point in context.building.find_metering_points(HeatMeter):
            factor = _get_scaling(metering_point).profile_factor
            await _set_profile(context, metering_point, factor, "GJ")


async def delete_profile(context: EventContext, random: Random) -> None:
    """Delete a random profile file. If there is none, create one first."""
    async with context.lock_user_changes():
        candidates = [
            point
            for point in context.building.configured_points
            if _get_profile_path(context, point).exists()
        ]
        if not candidates:
            candidates = [await _set_profile_factor(context, random)]
            await asyncio.sleep(random.randrange(MAX_UNDO_DELAY))
        await _set_profile(context, random.choice(candidates), ONE, None)


async def _set_profile_factor(context: EventContext, random: Random) -> MeteringPoint:
    metering_point = random.choice(
        context.building.find_metering_points(HeatMeter, WaterMeter)
    )
    old = _get_scaling(metering_point)
    factor = Decimal(5 if old.profile_factor == 2 else 2)
    await _set_profile(context, metering_point, factor, old.profile_unit)
    return metering_point


def _get_profile_path(context: EventContext, metering_point: MeteringPoint) -> Path:
    return Path(
        context.hass.config.path(f"mbus/profiles/{metering_point.meter.address}.yaml")
    )


async def _set_profile(
    context: EventContext,
    metering_point: MeteringPoint,
    factor: Decimal,
    unit: str | None,
) -> None:
    """Write and load a profile with `factor` and `unit` for `metering_point`.

    If `factor` is 1 and `unit` is None, delete the file instead.
    """
    key = _get_total_key(metering_point)
    assignments = [f"factor: {factor}"] * (factor != ONE)
    assignments += [f"quantity: {key}, unit: {unit}"] * bool(unit)
    text = (
        f"maker: SIM\nmedium: '{metering_point.meter.medium:02X}'\nrules:\n"
        f"  - when: {{quantity: {key}, storage: 0}}\n"
        f"    then: {{{', '.join(assignments)}}}\n"
    )
    async with context.pause_meter(metering_point):
        await asyncio.to_thread(
            _write_or_delete,
            _get_profile_path(context, metering_point),
            text if assignments else None,
        )
        await context.call_action(DOMAIN, "reload_profiles")
        metering_point.current.scalings[key] = replace(
            _get_scaling(metering_point), profile_factor=factor, profile_unit=unit
        )


def _write_or_delete(path: Path, text: str | None) -> None:
    if text is None:
        path.unlink()
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
