"""Sums are correct in any event order, and each classification is required."""

from decimal import Decimal
import os

import pytest

from custom_components.mbus.totals import Classification, confirmation

from .oracle import RUN_COUNTERS, Ambiguity
from .scenario import INITIAL_CHOICES, Scenario
from .scenario_generator import find_failures
from .scenario_steps import (
    IMPLAUSIBLE_INCREASE,
    START_LOW,
    START_MEDIUM,
    START_NEAR_ROLLOVER,
    run_scenario,
)

# scripts/soak sets these for the long run.
SCENARIO_COUNT = int(os.environ.get("SOAK_HISTORIES", 150))
SEED = int(os.environ.get("SOAK_SEED", 1))
SHARD_COUNT = -(-SCENARIO_COUNT // 2500)


@pytest.mark.parametrize("shard", range(SHARD_COUNT))
def test_random_scenarios_stay_within_tolerance(shard):
    RUN_COUNTERS.clear()
    first_seed = SEED * 1_000_000
    seeds = range(first_seed + shard, first_seed + SCENARIO_COUNT, SHARD_COUNT)
    failures = list(find_failures(Scenario, seeds, INITIAL_CHOICES))
    print(dict(RUN_COUNTERS))
    assert not failures, "\n\n".join(failures)
    # The target is 98 %. A random run may be three standard deviations below it.
    count = RUN_COUNTERS["histories"]
    assert RUN_COUNTERS["readings"] > count
    assert RUN_COUNTERS["figures"] > count
    assert RUN_COUNTERS["exact"] >= 0.98 * count - 3 * (0.98 * 0.02 * count) ** 0.5


# For each classification, a scenario that depends on it.
SCENARIO_BY_CLASSIFICATION = {
    Classification.PLAUSIBLE_INCREASE: (
        "ALD1",
        START_MEDIUM,
        Scenario.assert_small_increase_accepted,
    ),
    Classification.LARGE_INCREASE: (
        "water",
        START_MEDIUM,
        Scenario.consume,
        Decimal(1),
        3,
    ),
    Classification.IMPLAUSIBLE_INCREASE: (
        "ALD1",
        START_MEDIUM,
        Scenario.inject_outliers,
        2,
        Decimal("0.42"),
        False,
    ),
    Classification.REVERSION: (
        "water",
        START_LOW,
        Scenario.assert_single_spike_ignored,
        Decimal("0.03"),
    ),
    Classification.PARTIAL_COUNTER_DECREASE: (
        "ALD1",
        START_MEDIUM,
        Scenario.reset_partial_counter,
        True,
        False,
    ),
    Classification.BACKFLOW: ("water", START_MEDIUM, Scenario.simulate_backflow, 12),
    Classification.ROLLOVER: (
        "water",
        START_NEAR_ROLLOVER,
        Scenario.consume,
        Decimal("0.2"),
        3,
    ),
    Classification.LARGE_DECREASE: ("ALD1", START_MEDIUM, Scenario.reset, True),
}


@pytest.mark.parametrize("classification", SCENARIO_BY_CLASSIFICATION)
def test_each_classification_requires_its_confirmation(classification, monkeypatch):
    """The scenario fails if the required confirmation is inverted."""
    spec_name, start, *event = SCENARIO_BY_CLASSIFICATION[classification]
    arguments = (
        spec_name,
        start,
        event,
        (Scenario.resolve_all,),
        (Scenario.consume, Decimal("0.2"), 3),
    )
    run_scenario(*arguments)
    needs_decision = (
        confirmation.REQUIRED_CONFIRMATIONS[classification]
        is confirmation.Confirmation.USER_DECISION
    )
    inverted_confirmation = (
        confirmation.Confirmation.NONE
        if needs_decision
        else confirmation.Confirmation.USER_DECISION
    )
    monkeypatch.setitem(
        confirmation.REQUIRED_CONFIRMATIONS, classification, inverted_confirmation
    )
    with pytest.raises(AssertionError):
        run_scenario(*arguments)


# For each ambiguity, a scenario that ends with a sum error.
SCENARIO_BY_AMBIGUITY = {
    Ambiguity.OUTLIERS_WHILE_HELD: (
        *("one header", START_LOW, (Scenario.reset, False)),
        (Scenario.inject_outliers, 12, Decimal("0.013"), False),
        (Scenario.simulate_outage, Decimal(1), 48),
    ),
    Ambiguity.SUCCESSOR_WITHOUT_ID: (
        *("water", START_MEDIUM),
        (Scenario.replace_meter, True, START_NEAR_ROLLOVER),
        (Scenario.consume, Decimal(1), 12),
    ),
    Ambiguity.WRONG_DECISION: (
        *("water", START_NEAR_ROLLOVER),
        (Scenario.confirm_zeros_as_reset, Decimal("0.01")),
    ),
    Ambiguity.FALSE_LAST_READING: (
        *("water", Decimal("0.49999"), (Scenario.restart_cleanly,)),
        *(
            (Scenario.simulate_backflow, 1),
            (Scenario.simulate_power_loss,),
            IMPLAUSIBLE_INCREASE,
        ),
    ),
    Ambiguity.RESET_OR_FAULT: (
        *("solar", START_LOW, (Scenario.reset, False)),
        (Scenario.simulate_outage, Decimal("0.01"), 1),
    ),
}


@pytest.mark.parametrize("ambiguity", Ambiguity)
def test_each_ambiguity_causes_a_sum_error(ambiguity):
    RUN_COUNTERS.clear()
    has_id = ambiguity is not Ambiguity.SUCCESSOR_WITHOUT_ID
    run_scenario(*SCENARIO_BY_AMBIGUITY[ambiguity], has_id=has_id)
    assert RUN_COUNTERS[ambiguity]


def test_consumption_after_last_readout_of_replaced_meter_is_lost():
    scenario = Scenario()
    scenario.install("water", START_MEDIUM, True)
    scenario.simulate_outage(Decimal("0.01"), 1)
    scenario.serial, scenario.is_replaced = 2, True
    scenario.registers = scenario.create_registers(START_LOW)
    scenario.resolve_all()
    assert scenario.get_sum_errors() == {"volume": -5}


def test_reset_near_capacity_is_classified_as_rollover():
    scenario = Scenario()
    scenario.install("water", START_NEAR_ROLLOVER, True)
    scenario.registers["volume"] = Decimal(0)
    scenario.consume(Decimal("0.01"), 1)
    assert scenario.get_sum_errors() == {"volume": 1}
