"""The consumption that is derived from another sensor's states and sums."""

from itertools import accumulate, pairwise
from random import Random
import sys

import pytest

from custom_components.mbus.statistics.access import HOUR, StatisticRow
from custom_components.mbus.statistics.glitch_filter import HourlyRateLimits, clean_rows

from .legacy_statistics import (
    build_cycle_states,
    build_states,
    build_wallbox_consumption,
    compile_rows,
)

LIMITS = HourlyRateLimits(5000, 250)
STEADY = [0] + [1] * 199
parametrize_state_class = pytest.mark.parametrize(
    "state_class", ["total_increasing", "total"]
)


def clean_table(table, *, bidirectional=False):
    """Return the consumption by hour index, and the corrected hour indexes."""
    rows = [StatisticRow(index * HOUR, state, total) for index, state, total in table]
    cleaned, corrections = clean_rows(rows, LIMITS, bidirectional=bidirectional)
    sums = pairwise([0, *(row.sum for row in cleaned)])
    return (
        {row[0]: b - a for row, (a, b) in zip(table, sums, strict=True)},
        [correction.start // HOUR for correction in corrections],
    )


def assert_consumption(
    table, expected_consumption, deferred=(), *, bidirectional=False
):
    """Compare each hour; consumption in `deferred` hours is expected in the next."""
    expected, pending, recorded = {}, 0, {row[0] for row in table}
    for index, amount in enumerate(expected_consumption):
        pending += amount
        if index in recorded:
            expected[index], pending = (
                (0, pending) if index in deferred else (pending, 0)
            )
    actual, _ = clean_table(table, bidirectional=bidirectional)
    assert actual == pytest.approx(expected, abs=1e-6)


def adjust_sums(table, start, amount):
    return [(i, state, total + amount * (i >= start)) for i, state, total in table]


@pytest.mark.parametrize("initial_state", [0, 800])
@pytest.mark.parametrize("standby", [0, 0.005])
@pytest.mark.parametrize("charging_hours", [1, 3])
def test_wallbox_consumption_needs_no_correction(
    initial_state, standby, charging_hours
):
    consumption = build_wallbox_consumption(13, standby, charging_hours)
    table = compile_rows(build_states(consumption, initial_state))
    assert_consumption(table, consumption)
    assert clean_table(table)[1] == []


GLITCHES = {
    "zero": lambda state: [0],
    "zero for hours": lambda state: [0] * 30,
    "dip": lambda state: [state / 2],
    "small dip": lambda state: [state - 2] * 3,
    "dip that counts": lambda state: [state / 2 + n / 10 for n in range(9)],
    "staged return": lambda state: [0, state / 2],
    "staged decrease": lambda state: [state / 2, 0],
    "spike": lambda state: [state + 500],
    "spike above the limit": lambda state: [2**31 - 1] * 4,
    "wrong scale": lambda state: [(state + n) * 1000 for n in range(1, 6)],
    "two spikes": lambda state: [state * 9, state * 3],
    "growing spike": lambda state: [state * 3, state * 9],
    "spike, then zero": lambda state: [state * 10, 0],
    "zero, then spike": lambda state: [0, state * 10],
}


@parametrize_state_class
@pytest.mark.parametrize("initial_state", [20, 3000, 90000])
@pytest.mark.parametrize("starts", [[50], [20, 70, 140], [24, 72, 120]], ids=str)
@pytest.mark.parametrize("glitch", GLITCHES)
def test_glitch_counts_the_net_change(glitch, starts, initial_state, state_class):
    consumption = [amount / 10 for amount in STEADY]
    states, deferred = build_states(consumption, initial_state), set()
    for start in starts:
        values = GLITCHES[glitch](states[start - 1])
        states[start : start + len(values)] = values
        deferred.update(range(start, start + len(values)))
    assert_consumption(compile_rows(states, state_class), consumption, deferred)


@pytest.mark.parametrize("amount", [0, 1])
@pytest.mark.parametrize("samples", [[0], [1500], [5000], [0, 3100, 0]], ids=str)
@pytest.mark.parametrize("period", [1, 24, 61])
def test_glitch_within_an_hour_is_corrected(samples, period, amount):
    consumption = [0] + [amount] * 99
    states = build_states(consumption, 3000)
    for index in range(40, 100, period):
        states[index] = [*samples, states[index]]
    table = compile_rows(states)
    assert_consumption(table, consumption)
    assert clean_table(table)[1] == list(range(40, 100, period))


@pytest.mark.parametrize("amount", [0, 1])
def test_nightly_dropouts_are_not_daily_resets(amount):
    consumption, dropouts = [0] + [amount] * 199, range(24, 200, 24)
    states = build_states(consumption, 3000)
    hours = [0 if index in dropouts else state for index, state in enumerate(states)]
    assert_consumption(compile_rows(hours), consumption, dropouts)


@parametrize_state_class
@pytest.mark.parametrize("value", [0, 300, 4000, 10**7])
@pytest.mark.parametrize("length", [1, 5])
def test_glitch_at_either_end_is_omitted(value, length, state_class):
    """No state records the consumption during these hours, so it is omitted."""
    states = build_states(STEADY, 3000)
    table = compile_rows([value] * length + states, state_class)
    assert_consumption(table, [0] * length + STEADY)
    table = compile_rows(states + [value] * length, state_class)
    assert_consumption(table, STEADY + [0] * length)


@pytest.mark.parametrize("value", [0, 300])
def test_recurring_initial_glitch_is_corrected(value):
    states = [value, *build_states(STEADY, 3000)]
    states[100] = value
    assert_consumption(compile_rows(states), [0, *STEADY], [100])


@parametrize_state_class
@pytest.mark.parametrize("glitch", [None, 0, 500, 10**6])
def test_reset_counts_in_full_when_the_old_value_is_passed(glitch, state_class):
    states = build_states(STEADY[:20], 80) + build_states(STEADY[20:])
    if glitch is not None:
        states[110] = glitch
    deferred = [] if glitch is None else [110]
    assert_consumption(compile_rows(states, state_class), STEADY, deferred)


def test_old_value_exceeded_during_a_glitch_keeps_the_consumption():
    states = build_states(STEADY[:20], 80) + build_states(STEADY[20:])
    states[110:130] = [0] * 20
    assert_consumption(compile_rows(states), STEADY, range(110, 130))


def test_wallbox_exceeding_old_value_after_reset_keeps_the_consumption():
    consumption = build_wallbox_consumption(8)
    states = build_states(consumption[:200]) + build_states(consumption[200:])
    assert_consumption(compile_rows(states), consumption)


@pytest.mark.parametrize("new_state", [400, 8500, 90000])
def test_used_replacement_meter_adds_nothing(new_state):
    states = build_states(STEADY, 9000) + build_states(STEADY, new_state)
    assert_consumption(compile_rows(states), STEADY * 2)


def test_persistent_increase_within_the_limit_is_consumption():
    consumption = [*STEADY, 4000, *STEADY]
    assert_consumption(compile_rows(build_states(consumption, 100)), consumption)


def test_backflow_is_not_counted_twice():
    states = [100, 110, 120, 119.5, 119.6, 119.7, 119.8, 119.9, 120.1, 121]
    assert_consumption(compile_rows(states), [0, 10, 10, 0, 0, 0, 0, 0, 0.1, 0.9])


def build_random_consumption(random, hour_count, probability):
    return [0] + [
        round(random.uniform(1, 11), 3) if random.random() < probability else 0
        for _ in range(hour_count - 1)
    ]


CYCLE_LOADS = {
    "steady": STEADY,
    "household": build_random_consumption(Random(1), 2000, 1),
    "sporadic": build_random_consumption(Random(2), 2000, 0.05),
    "wallbox": build_wallbox_consumption(8),
    "wallbox without standby": build_wallbox_consumption(8, 0, 1),
    "pump": [2 * (hour % 24 == 7) for hour in range(500)],
    "boiler at midnight": [5 * (hour % 24 == 0 < hour) for hour in range(500)],
}


@pytest.mark.parametrize("period", [24, 168])
@pytest.mark.parametrize("load", CYCLE_LOADS)
def test_periodic_counter_needs_no_correction(load, period):
    consumption = CYCLE_LOADS[load]
    table = compile_rows(
        build_cycle_states(consumption, lambda hour: hour % period == 0)
    )
    assert_consumption(table, consumption)
    assert clean_table(table)[1] == []


@pytest.mark.parametrize("value", [0, 900])
def test_glitch_in_a_daily_counter_is_corrected(value):
    hours = build_cycle_states(STEADY, lambda hour: hour % 24 == 0)
    hours[60] = value
    assert_consumption(compile_rows(hours), STEADY, [60])


def test_session_counter_keeps_the_consumption():
    consumption = CYCLE_LOADS["sporadic"]
    hours = build_cycle_states(
        consumption, lambda hour: hour and consumption[hour - 1] > 0
    )
    assert_consumption(compile_rows(hours), consumption)


NET = [0] + [round(Random(hour).uniform(-3, 3), 3) for hour in range(1, 500)]


@pytest.mark.parametrize("initial_state", [0, -700, 3000])
def test_net_total_keeps_negative_changes(initial_state):
    consumption = [*NET, 60, *NET, -60, -60, *NET]
    table = compile_rows(build_states(consumption, initial_state), "total")
    assert_consumption(table, consumption, bidirectional=True)


@pytest.mark.parametrize("initial_state", [-700, 3000])
@pytest.mark.parametrize("values", [[0], [0] * 9, [4000], [10**7, 0]], ids=str)
def test_glitches_of_a_net_total_are_corrected(values, initial_state):
    states, deferred = build_states(NET, initial_state), set()
    for start in (100, 250, 333):
        states[start : start + len(values)] = values
        deferred.update(range(start, start + len(values)))
    table = compile_rows(states, "total")
    assert_consumption(table, NET, deferred, bidirectional=True)


@pytest.mark.parametrize("initial_state", [-700, 3000])
def test_reset_of_a_net_total_adds_nothing(initial_state):
    table = compile_rows(build_states(NET, initial_state) + build_states(NET), "total")
    assert_consumption(table, NET * 2, bidirectional=True)


@pytest.mark.parametrize("kind", ["hourly amount", "zero", "constant"])
def test_sums_are_used_when_the_state_is_not_cumulative(kind):
    consumption = CYCLE_LOADS["sporadic"] if kind != "constant" else STEADY
    table = [
        (
            index,
            {"hourly amount": consumption[index], "zero": 0, "constant": 0.5}[kind],
            total,
        )
        for index, total in enumerate(accumulate(consumption))
    ]
    assert_consumption(table, consumption)


@pytest.mark.parametrize("is_stuck", [False, True])
def test_increase_after_a_gap_may_exceed_the_hourly_limit(is_stuck):
    consumption = [0] + [20] * 999
    states = build_states(consumption, 9000)
    states[100:900] = [states[99] if is_stuck else None] * 800
    assert_consumption(compile_rows(states), consumption, range(100, 900))


@pytest.mark.parametrize("bidirectional", [False, True])
def test_sum_restarts_after_a_long_gap(bidirectional):
    states = build_states(STEADY * 3, 9000)
    table = compile_rows(states[:100]) + compile_rows([None] * 400 + states[400:])
    assert_consumption(table, STEADY * 3, bidirectional=bidirectional)


@pytest.mark.parametrize("adjustment", [-9049, -9051])
def test_manually_adjusted_glitch_is_not_corrected_twice(adjustment):
    states = build_states(STEADY, 9000)
    states[50] = 0
    assert_consumption(adjust_sums(compile_rows(states), 51, adjustment), STEADY, [50])


def test_spike_compensated_in_another_hour_is_not_corrected_twice():
    states = build_states(STEADY, 9000)
    states[50] = [0, states[50]]
    assert_consumption(adjust_sums(compile_rows(states), 60, -9049), STEADY)


def test_manual_adjustments_are_kept():
    """The user has removed a new offset of 4,000, and added 30 that were missed."""
    table = compile_rows(build_states([*STEADY, 4001, *STEADY], 9000))
    table = adjust_sums(adjust_sums(table, 200, -4000), 201, 30)
    assert_consumption(table, [*STEADY, 1, 30, *STEADY[1:]])


@pytest.mark.parametrize("register", [40, 9000])
def test_first_sum_equal_to_the_register_is_discarded(register):
    table = adjust_sums(compile_rows(build_states(STEADY, register)), 0, register)
    assert_consumption(table, STEADY)


@pytest.mark.parametrize("seed", range(100))
def test_random_glitches_keep_the_consumption(seed):
    """Events of every type, at least two days apart, on a random load."""
    random = Random(seed)
    consumption = random.choice(
        [
            build_wallbox_consumption(6),
            build_random_consumption(random, 1008, 1),
            build_random_consumption(random, 1008, 0.3),
        ]
    )
    hours, deferred = (
        build_states(consumption, random.choice([500, 3000, 90000])),
        set(),
    )
    for earliest in range(60, 900, 100):
        start = earliest + random.randrange(20)
        event = random.choice([*GLITCHES, "within an hour", "gap", "reset", "reset"])
        if hours[start - 1] < 500 and event != "gap":
            # A register this low looks like an hour's consumption.
            continue
        if event == "reset":
            hours[start:] = build_states(consumption[start:])
        elif event == "gap":
            hours[start : start + 30] = [None] * 30
        elif event == "within an hour":
            hours[start] = [0, hours[start]]
        elif event != "small dip":
            values = GLITCHES[event](hours[start - 1])
            hours[start : start + len(values)] = values
            deferred.update(range(start, start + len(values)))
    state_class = random.choice(["total_increasing", "total"])
    assert_consumption(compile_rows(hours, state_class), consumption, deferred)


@pytest.mark.parametrize("bidirectional", [False, True])
@pytest.mark.parametrize("shape", ["noise", "nested resets", "dropouts"])
def test_executed_lines_are_linear_in_the_row_count(shape, bidirectional):
    def count_lines(row_count):
        random, half = Random(0), row_count // 2
        states = {
            "noise": [n + random.uniform(0, 50) for n in range(row_count)],
            "nested resets": [abs(n - half) + 1 for n in range(row_count)],
            "dropouts": [(9000 + n) * (n % 2) for n in range(row_count)],
        }[shape]
        table, line_count, previous_trace = compile_rows(states), 0, sys.gettrace()

        def count_line(*_):
            nonlocal line_count
            line_count += 1
            return count_line

        sys.settrace(count_line)
        try:
            clean_table(table, bidirectional=bidirectional)
        finally:
            sys.settrace(previous_trace)
        return line_count

    assert count_lines(2000) < 5 * count_lines(500)
