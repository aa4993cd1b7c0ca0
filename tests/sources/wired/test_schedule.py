"""Tests of the timing and order of polls."""

from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from custom_components.mbus.core.meter_state import Health, MeterState
from custom_components.mbus.core.settings import MeterSettings
from custom_components.mbus.sources.wired.scheduler import PollScheduler


def create_meter_state(name, interval):
    settings = MeterSettings(
        unique_id=name, secondary_address=None, primary_address=1, interval=interval
    )
    return MeterState(name, name, settings)


def simulate_schedule(
    intervals, poll_count, start="2027-01-01 10:07", zone="UTC", seconds=1
):
    """Yield the meter index and end time of each poll, which takes `seconds`."""
    zone = ZoneInfo(zone)
    origin, now = datetime.fromisoformat(start).replace(tzinfo=zone).timestamp(), 0
    scheduler = PollScheduler(lambda: origin + now, lambda: zone)
    meters = [
        create_meter_state(str(n), interval) for n, interval in enumerate(intervals)
    ]
    for state in meters:
        scheduler.add(state, 0)
    for _ in range(poll_count):
        due, name = scheduler.get_next_poll()
        started = max(now, due)
        now = started + seconds
        updated_state = replace(meters[int(name)], health=Health(True, None, seconds))
        scheduler.reschedule(updated_state, started, now)
        yield int(name), datetime.fromtimestamp(origin + now, zone)


@pytest.mark.parametrize("interval", [5, 7, 30])
def test_saturated_bus_polls_round_robin(interval):
    assert [n for n, _ in simulate_schedule([interval] * 250, 750)] == [*range(250)] * 3


def test_long_interval_meter_is_polled_on_a_saturated_bus():
    poll_counts = Counter(n for n, _ in simulate_schedule([5] * 50 + [900], 3600))
    assert poll_counts.pop(50) == 5
    assert max(poll_counts.values()) - min(poll_counts.values()) <= 1


def test_hourly_polls_finish_before_the_hour_ends():
    end_times = [
        timestamp for _, timestamp in simulate_schedule([3600] * 100, 300, seconds=2)
    ][100:]
    assert [(timestamp.hour, timestamp.minute >= 55) for timestamp in end_times] == [
        (hour, True) for hour in (10, 11) for _ in range(100)
    ]


@pytest.mark.parametrize(
    ("interval", "start", "zone", "expected"),
    [
        (900, "2027-01-01 10:07", "UTC", "10:14 10:29 10:44"),
        (4200, "2027-01-01 10:07", "UTC", "11:17 12:27 13:37"),
        (3600, "2027-10-31 01:10", "Europe/Berlin", "01:59 02:59 02:59 03:59"),
        (3600, "2027-01-01 10:07", "Asia/Kolkata", "10:29 11:29"),
        (86400, "2027-03-27 10:00", "Europe/Berlin", "23:59 23:59 23:59"),
        (86400, "2027-10-30 10:00", "Europe/Berlin", "23:59 23:59 23:59"),
        (86400, "2027-09-03 10:00", "America/Santiago", "23:59 23:59 23:59"),
        (21600, "2027-03-27 20:00", "Europe/Berlin", "23:59 05:59 11:59"),
        (7200, "2027-10-30 23:00", "Europe/Berlin", "23:59 01:59 03:59 05:59"),
    ],
)
def test_polls_are_aligned_to_the_wall_clock(interval, start, zone, expected):
    _, *end_times = (
        timestamp
        for _, timestamp in simulate_schedule(
            [interval], 1 + len(expected.split()), start, zone
        )
    )
    assert " ".join(f"{timestamp:%H:%M}" for timestamp in end_times) == expected
    assert len({timestamp.timestamp() for timestamp in end_times}) == len(end_times)


def test_adding_a_meter_again_replaces_its_due_time():
    scheduler = PollScheduler(lambda: 0, lambda: UTC)
    first, second = create_meter_state("a", 30), create_meter_state("b", 30)
    for state, due in ((first, 1), (second, 2), (first, 3)):
        scheduler.add(state, due)
    assert scheduler.get_next_poll() == (2, "b")
    scheduler.remove("b")
    assert scheduler.get_next_poll() == (3, "a")
    scheduler.remove("a")
    assert scheduler.get_next_poll() is None
