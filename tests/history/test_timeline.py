"""Boundaries of a sum whose tariffs have readings at different times."""

from decimal import Decimal

import pytest

from custom_components.mbus.history.readings import ReadingSource
from custom_components.mbus.history.timeline import (
    RequestedTime,
    Timeline,
    TimelinePoint,
)

HOUR = 3600


def build_points(*hours):
    return [
        TimelinePoint(
            hour * HOUR, Decimal(hour), "kWh", ReadingSource.RECORDED, Decimal(hour)
        )
        for hour in hours
    ]


@pytest.mark.parametrize(("hours", "expected"), [((20, 200), True), ((20, 50), False)])
def test_one_tariff_with_one_reading_leaves_the_sum_unknown(hours, expected):
    timeline = Timeline("a", [build_points(*hours), build_points(10, 90)])
    start, end = (RequestedTime.from_timestamp(hour * HOUR) for hour in (24, 60))
    first, last = (
        timeline.get_boundary(start, is_start=True),
        timeline.get_boundary(end),
    )
    assert first.timestamp != last.timestamp
    assert timeline.is_one_reading(first, last, start, end) is expected
