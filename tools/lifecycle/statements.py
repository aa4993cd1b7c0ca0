"""Calls `mbus.get_statement` for many periods."""

from copy import deepcopy
from datetime import date, timedelta
from itertools import pairwise
from random import Random
import time
from typing import Any, NamedTuple

from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError

from .building import Building
from .calendar_days import ONE_DAY, get_date, list_days

type Json = dict[str, Any]

_RANDOM_PERIOD_COUNT = 20
# Random periods begin up to this long before the meters were added.
_RANDOM_PERIOD_LEAD = timedelta(40)


class Statement(NamedTuple):
    """One response of the action. `start` and `end` are both included."""

    timestamp: float
    start: date
    end: date
    response: Json | None
    """None if the action failed."""


class StatementSet(NamedTuple):
    """Statements, and a copy of the building as it was when they were fetched."""

    statements: list[Statement]
    building: Building


async def fetch_statements(hass: HomeAssistant, building: Building) -> StatementSet:
    """Return the statements for each day and stored month, and from each to today.

    Further periods have a random start and end.
    """
    first_day = get_date(building.metering_points[0].added_at)
    today, random = get_date(time.time()), Random(time.time() // 1)
    month_ends = {end for meter in building.physical_meters for end in meter.months}
    periods = {(day, day) for day in list_days(first_day, today)}
    periods |= {(before + ONE_DAY, end) for before, end in pairwise(sorted(month_ends))}
    periods |= {(start, today) for start, _ in periods}
    days = list_days(first_day - _RANDOM_PERIOD_LEAD, today)
    for _ in range(_RANDOM_PERIOD_COUNT):
        start, end = sorted(random.sample(days, 2))
        periods.add((start, end))
    statements = [await _fetch_statement(hass, *period) for period in sorted(periods)]
    return StatementSet(statements, deepcopy(building))


async def _fetch_statement(hass: HomeAssistant, start: date, end: date) -> Statement:
    data = {"start": str(start), "end": str(end), "tariffs": True}
    try:
        response = await hass.services.async_call(
            "mbus", "get_statement", data, blocking=True, return_response=True
        )
    except HomeAssistantError:
        response = None
    return Statement(time.time(), start, end, response)
