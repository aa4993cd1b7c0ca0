"""Builds another sensor's hourly statistics as Home Assistant's recorder does."""

from itertools import accumulate


def build_states(consumption, initial_state=0):
    """Return a register's state at the end of each hour."""
    return [round(initial_state + total, 6) for total in accumulate(consumption)]


def build_cycle_states(consumption, is_cycle_start):
    """Return the states in each hour of a counter that restarts at 0."""
    hours, state = [], 0
    for index, amount in enumerate(consumption):
        samples = [0] if is_cycle_start(index) else []
        state = round(amount + (0 if samples else state), 6)
        hours.append([*samples, state])
    return hours


def compile_rows(hours, state_class="total_increasing"):
    """Return (hour index, state, sum), by the rules of `sensor/recorder.py`.

    An item of `hours` is a state, a list of the states in that hour, or None for an
    hour in which the sensor was unavailable.
    """
    rows, previous, total = [], None, 0
    for index, samples in enumerate(hours):
        if samples is None:
            continue
        for state in samples if isinstance(samples, list) else [samples]:
            if previous is not None:
                is_reset = state_class == "total_increasing" and state < 0.9 * previous
                total += state if is_reset else state - previous
            previous = state
        rows.append((index, previous, total))
    return rows


def build_wallbox_consumption(week_count, standby=0.005, charging_hours=3):
    """Return kWh per hour: `standby` at rest, and 11 kW twice a week."""
    return [0] + [
        11
        if hour // 24 % 7 in (1, 4) and 0 <= hour % 24 - 18 < charging_hours
        else standby
        for hour in range(1, week_count * 168)
    ]
