"""Tests of the timeout that is learned from a radio meter's telegram timestamps."""

from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from custom_components.mbus.core.transmit_pattern import TransmitPattern

HOUR, DAY = 3600, 86400
BERLIN = ZoneInfo("Europe/Berlin")
MONDAY = datetime(2027, 1, 4, tzinfo=UTC).timestamp()
SCHEDULES = {
    "always": lambda time: True,
    "every 4 h": lambda time: time.hour % 4 == time.minute == 0,
    "daytime": lambda time: 7 <= time.hour < 22,
    "office hours": lambda time: time.weekday() < 5 and 8 <= time.hour < 18,
}


def iter_patterns(schedule, day_count, zone=UTC, outage=(0, 0)):
    """Yield the pattern before each telegram, and that telegram's timestamp."""
    pattern = None
    for offset in range(0, int(day_count * DAY) + 1, HOUR // 2):
        timestamp = MONDAY + offset
        is_sending = SCHEDULES[schedule](datetime.fromtimestamp(timestamp, zone))
        if is_sending and not outage[0] < offset / DAY < outage[1]:
            pattern = pattern or TransmitPattern(timestamp, timestamp)
            yield pattern, timestamp
            pattern = pattern.add_telegram(timestamp)


def get_final_timeout(*args, **kwargs):
    *_, (pattern, timestamp) = iter_patterns(*args, **kwargs)
    return pattern.add_telegram(timestamp).get_timeout() / HOUR


@pytest.mark.parametrize("zone", [BERLIN, timezone(timedelta(hours=1))])
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_working_meter_never_times_out_in_a_year(schedule, zone):
    for pattern, timestamp in iter_patterns(schedule, 330, zone):
        assert timestamp - pattern.last_timestamp <= pattern.get_timeout()


@pytest.mark.parametrize(
    ("schedule", "day_count", "expected_hours"),
    [
        ("always", 13.5, 66),
        ("always", 14, 2),
        ("every 4 h", 15, 4 + 2),
        ("daytime", 15.5, 2),
        ("daytime", 16, 9.5 + 2),
        ("office hours", 16, 14.5 + 2),
        ("office hours", 19, 62.5 + 2),
    ],
)
def test_timeout_follows_the_schedule(schedule, day_count, expected_hours):
    assert get_final_timeout(schedule, day_count) == expected_hours


@pytest.mark.parametrize(("outage", "day_count"), [((14, 17), 22), ((14, 40), 62)])
def test_outage_is_not_learned_as_a_pause(outage, day_count):
    assert get_final_timeout("always", day_count, outage=outage) == 2
