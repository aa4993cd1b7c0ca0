"""Events in which the user enters the Delta-Meter's current transformer ratio."""

import asyncio
from datetime import date
from decimal import Decimal
from random import Random
import time

from simulator import DeltaMeter

from .assignments import apply_meter_list, choose_past_day
from .building import MeteringPoint
from .calendar_days import WHOLE_PAST, get_start_of_day
from .context import EventContext

_RATIOS = (Decimal(1), Decimal(4), Decimal(20))
_MISTYPED_RATIO = Decimal(200)
CORRECTION_DELAY = 90


async def change_ratio(context: EventContext, random: Random) -> None:
    """Enter another ratio without a date. It applies to all of the meter's readings."""
    async with context.lock_user_changes():
        for point in context.building.find_metering_points(DeltaMeter):
            await _submit_ratio(context, point, _choose_other_ratio(point, random))


async def correct_mistyped_ratio(context: EventContext, random: Random) -> None:
    """Enter a ratio that is too high, let the meter count, and correct the ratio."""
    async with context.lock_user_changes():
        for point in context.building.find_metering_points(DeltaMeter):
            await _submit_ratio(context, point, _MISTYPED_RATIO)
            await asyncio.sleep(CORRECTION_DELAY)
            await _submit_ratio(context, point, _choose_other_ratio(point, random))


async def correct_ratio_statistics(context: EventContext, random: Random) -> None:
    """Enter another ratio late, and accept the repair that corrects the statistics."""
    async with context.lock_user_changes():
        for point in context.building.find_metering_points(DeltaMeter):
            # The expected sums have no segment boundary at a backdated change.
            if point.current.is_explained_as_power or any(
                meter.has_backdated_ratio for meter in point.physical_meters[:-1]
            ):
                continue
            await asyncio.sleep(CORRECTION_DELAY)
            await _submit_ratio(context, point, _choose_other_ratio(point, random))
            async with context.pause_meter(point):
                await (await context.open_repair("ratio_statistics")).choose("correct")
                for meter in point.physical_meters:
                    expected_total = point.expected_totals["energy"]
                    expected_total.correct_ratios(meter.meter.id, meter.ratios)


async def backdate_ratio(context: EventContext, random: Random) -> None:
    """Enter another ratio with a past day as `valid_from`."""
    async with context.lock_user_changes():
        for point in context.building.find_metering_points(DeltaMeter):
            ratio = _choose_other_ratio(point, random)
            await _submit_ratio(context, point, ratio, choose_past_day(point, random))


async def backdate_listed_ratio(context: EventContext, random: Random) -> None:
    """Enter another ratio in the meter list, with a past day as `Valid from`."""
    async with context.lock_user_changes():
        for point in context.building.find_metering_points(DeltaMeter):
            ratio, day = (
                _choose_other_ratio(point, random),
                choose_past_day(point, random),
            )
            async with context.pause_meter(point):
                cells = {"Ratio": ratio, "Valid from": day}
                await apply_meter_list(context, point, cells)
                point.current.ratios.set_value(ratio, get_start_of_day(day))


def _choose_other_ratio(point: MeteringPoint, random: Random) -> Decimal:
    return random.choice([r for r in _RATIOS if r != point.current.ratios.latest])


async def _submit_ratio(
    context: EventContext, point: MeteringPoint, ratio: Decimal, day: date | None = None
) -> None:
    fields = {"current_ratio": str(ratio), "voltage_ratio": "1", "scale_energy": True}
    fields |= {"valid_from": str(day)} if day else {}
    async with context.pause_meter(point):
        dialog = await context.open_meter_dialog(point, "settings")
        await dialog.submit(transformers=fields)
        # Earlier releases apply a ratio from the moment at which it is entered.
        undated = time.time() if context.release else WHOLE_PAST
        point.current.ratios.set_value(ratio, get_start_of_day(day) if day else undated)
