"""Reads simulated households with a meter of 1 l resolution, without Home Assistant."""

from bisect import bisect_right
from decimal import Decimal
from itertools import accumulate
from random import Random

from custom_components.mbus.history.leaks import SubMeter, find_leak
from custom_components.mbus.history.water_history import WaterHistory
from custom_components.mbus.totals.segment import Sample

HOUR, DAY = 3600, 86400


def create_register(draws, leak_rate=0, leak_start=0, step=1):
    """Return a function from a timestamp to the litres that a meter shows."""
    timestamps = [draw.timestamp for draw in draws]
    totals = [0, *accumulate(draw.litres for draw in draws)]

    def get_litres(timestamp):
        leaked = leak_rate * max(0, timestamp - leak_start) / HOUR
        return int(totals[bisect_right(timestamps, timestamp)] + leaked) // step * step

    return get_litres


def simulate_histories(get_litres, days, interval, jitter=0, start=0):
    """Yield the history after each poll, which is up to `jitter` seconds late."""
    history, random = WaterHistory(), Random(interval)
    for scheduled in range(start, int(days * DAY), interval):
        timestamp = scheduled + random.random() * jitter
        sample = Sample(Decimal(get_litres(timestamp)).scaleb(-3), timestamp)
        yield (history := history.add_sample(sample))


def iter_alarm_times(histories, sub_histories=()):
    """Yield the time of each of `histories` that shows a leak on default settings.

    `sub_histories` has an iterator like `histories` for each sub-meter.
    """
    hours = 72 if sub_histories else 24
    current = [WaterHistory() for _ in sub_histories]
    upcoming = [next(iterator, None) for iterator in sub_histories]
    for history in histories:
        now = history.timestamps[-1]
        for index, iterator in enumerate(sub_histories):
            while upcoming[index] and upcoming[index].timestamps[-1] <= now:
                current[index], upcoming[index] = upcoming[index], next(iterator, None)
        if find_leak(history, [SubMeter(sub, 0) for sub in current], hours):
            yield now
