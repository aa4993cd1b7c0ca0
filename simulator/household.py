"""Generates a household's water consumption."""

from collections.abc import Iterator
from random import Random
from typing import NamedTuple

_HOUR, _DAY = 3600, 86400


class WaterDraw(NamedTuple):
    """A draw of `litres` at `timestamp`, in seconds since the first midnight."""

    timestamp: float
    litres: float


def generate_water_draws(seed: int, days: int) -> list[WaterDraw]:
    """Return `days` days of sorted draws for the household that `seed` selects.

    A household has one to five people, of whom a quarter get up late.
    Half of the households water a garden at night in summer, and half run their
    dishwasher at night. All are away for three weeks a year, when only the timer runs.
    Baths and garden watering with a hose are added by `_generate_large_draws`.
    """
    random = Random(seed)
    wake_hours = [
        random.uniform(9, 11) if random.random() < 0.25 else random.uniform(5.5, 7.5)
        for _ in range(random.randint(1, 5))
    ]
    irrigation_hour = random.choice((None, random.uniform(3, 5)))
    dishwasher_hour = random.choice((random.uniform(19, 21), random.uniform(23, 26)))
    holiday_start, draws = random.randrange(340), []
    large_draws_random = Random(f"large draws {seed}")
    for day in range(days):
        hours = []
        if irrigation_hour and 120 <= day % 365 < 270:
            hours += [(irrigation_hour + n / 12, 60.0) for n in range(5)]
        if not holiday_start <= day % 365 < holiday_start + 21:
            hours += [
                draw
                for wake_hour in wake_hours
                for draw in _generate_person_draws(random, wake_hour)
            ]
            hours += _generate_large_draws(large_draws_random, wake_hours, day)
            # The dishwasher fills three times in an hour and a half.
            hours += [(dishwasher_hour + n * 0.7, 4.0) for n in range(3)] * (
                random.random() < 0.6
            )
        draws += [
            WaterDraw(day * _DAY + hour * _HOUR, litres) for hour, litres in hours
        ]
    return sorted(draws)


def _generate_large_draws(
    random: Random, wake_hours: list[float], day: int
) -> Iterator[tuple[float, float]]:
    """Yield the hour and litres of each minute of the baths and the hose on `day`.

    Each person has a bath of 120 to 200 litres on one evening in five. On one summer
    day in four, a hose runs for two hours at 500 to 1,500 l/h.
    """
    for wake_hour in wake_hours:
        if random.random() < 0.2:
            start, litres = wake_hour + random.uniform(11, 15), random.uniform(120, 200)
            yield from ((start + minute / 60, litres / 12) for minute in range(12))
    if 120 <= day % 365 < 270 and random.random() < 0.25:
        start, flow_rate = random.uniform(6, 20), random.uniform(500, 1500)
        yield from ((start + minute / 60, flow_rate / 60) for minute in range(120))


def _generate_person_draws(
    random: Random, wake_hour: float
) -> Iterator[tuple[float, float]]:
    """Yield the hour and litres of each draw in a day starting near `wake_hour`."""
    wake_time = wake_hour + random.gauss(0, 0.5)
    bedtime = wake_time + random.gauss(16.5, 0.7)
    absence = (wake_time + 1.5, wake_time + 10) if random.random() < 0.6 else (0, 0)
    yield wake_time + 0.2, random.uniform(30, 70)
    yield bedtime, 8
    for _ in range(16):
        if not absence[0] < (hour := random.uniform(wake_time, bedtime)) < absence[1]:
            yield hour, random.choice((1, 2, 6, 6, 9))
    if random.random() < 0.3:
        yield random.uniform(bedtime, wake_time + 24), 6
