"""The event in which the user enters a reading that was taken from a display."""

from datetime import datetime
from itertools import pairwise
from random import Random
from zoneinfo import ZoneInfo

from .building import MeteringPoint
from .calendar_days import HOUR, ZONE, get_date, get_end_of_day
from .context import DOMAIN, EventContext


async def enter_readings(context: EventContext, random: Random) -> None:
    """Enter a reading of three random meters, from their longest time without a poll.

    Each is entered twice, first with the value of an hour earlier, as a user error.
    """
    async with context.lock_user_changes():
        for point in random.sample(context.building.configured_points, 3):
            times = [poll.timestamp for poll in point.current.polls]
            start, end = max(pairwise(times), key=_get_duration, default=(0, 0))
            if end - start < 2 * HOUR or point.current.is_explained_as_power:
                continue
            timestamp = random.uniform(start + 1.5 * HOUR, end - HOUR / 2) // 1
            day = get_date(timestamp)
            if day in point.current.entered_times:
                continue
            text = datetime.fromtimestamp(timestamp, ZoneInfo(ZONE)).isoformat()
            if get_end_of_day(day) < end - HOUR / 2 and random.random() < 0.5:
                timestamp, text = get_end_of_day(day), str(day)
            for display_time in (timestamp - HOUR, timestamp):
                await _enter_display(context, point, display_time, text)
            point.current.entered_times[day] = timestamp


def _get_duration(span: tuple[float, float]) -> float:
    return span[1] - span[0]


async def _enter_display(
    context: EventContext, point: MeteringPoint, display_time: float, text: str
) -> None:
    """Enter what `point` showed at `display_time` as its reading at the time `text`."""
    display = point.current.timeline.get_display_at(display_time)
    # A meter with tariffs has a register for each, and none for their sum.
    for key in point.billed_keys[1:] or point.billed_keys:
        scaling = point.current.scalings[key]
        await context.call_action(
            DOMAIN,
            "enter_reading",
            device_id=context.get_device(point).id,
            key=key,
            value=f"{float(display[key] * scaling.factor)} {scaling.unit}",
            at=text,
        )
