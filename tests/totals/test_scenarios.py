"""Hand-written scenarios that each depend on one validation rule."""

from decimal import Decimal

import pytest

from custom_components.mbus.totals import Classification

from .oracle import RUN_COUNTERS
from .scenario import Scenario
from .scenario_steps import (
    BACK_UP,
    CONSUME,
    CRASH_AND_PURGE,
    DAMAGED_JOURNAL,
    FULL_LOAD_POLLS,
    IMPLAUSIBLE_INCREASE,
    OUTAGE,
    PENDING_IMPLAUSIBLE_INCREASE,
    REPLACEMENT,
    RESET,
    RESOLVE_ALL,
    RESTORE,
    SPIKE,
    START_LOW,
    START_MEDIUM,
    START_NEAR_ROLLOVER,
    run_scenario,
)


def test_reconstructed_register_has_no_rounding_error():
    run_scenario(
        *("32 bits", START_LOW),
        (Scenario.assert_single_spike_ignored, Decimal("0.03")),
        (Scenario.change_ratio, False, 3),
        (Scenario.replace_meter, False, START_NEAR_ROLLOVER),
        (Scenario.restart_without_journal, False, False),
    )


def test_low_partial_counter_is_reset_with_its_meter():
    run_scenario(
        *("ALD1", START_LOW),
        (Scenario.reset_partial_counter, False, False),
        (Scenario.confirm_spike_as_starting_point, Decimal("0.2"), Decimal("0.21")),
        (Scenario.reset, False),
        (Scenario.consume, Decimal(1), 1),
        (Scenario.inject_small_spike, 1, Decimal("0.03")),
    )


def test_partial_counter_reverts_twice_during_pending_increase():
    run_scenario(
        *("ALD1", START_MEDIUM),
        (Scenario.inject_small_spike, 3, Decimal(30)),
        (Scenario.set_new_starting_point, True, Decimal("0.3")),
        (Scenario.inject_small_spike, 12, Decimal(5)),
    )


def test_zeros_after_bidirectional_rollover_are_not_accumulated():
    run_scenario(
        *("solar", START_NEAR_ROLLOVER),
        (Scenario.toggle_export, Decimal("0.01"), 2),
        (Scenario.toggle_export, Decimal("0.2"), 1),
        (Scenario.restart_without_journal, False, False),
        (Scenario.set_new_starting_point, False, Decimal("0.3")),
        (Scenario.inject_zeros, 1),
    )


def test_rollover_to_constant_zero_keeps_the_sum():
    run_scenario(
        "water", START_NEAR_ROLLOVER, (Scenario.consume, Decimal("0.0004"), 20)
    )


def test_stale_reply_during_pending_reset_keeps_the_sum():
    consume_step = Scenario.consume, Decimal(1), 12
    stale_reply = Scenario.inject_stale_values, 1, 0
    run_scenario(
        "water",
        START_LOW,
        consume_step,
        (Scenario.reset, False),
        consume_step,
        stale_reply,
    )


def test_frozen_replies_during_pending_reset_keep_the_sum():
    run_scenario(
        *("24 bits", START_MEDIUM),
        (Scenario.reset, False),
        (Scenario.consume, Decimal(1), 3),
        (Scenario.inject_small_spike, 2, Decimal("0.03")),
    )


def test_stale_reply_of_unconfirmed_successor_without_id_keeps_the_sum():
    run_scenario(
        *("32 bits", START_LOW),
        (Scenario.replace_meter, False, START_MEDIUM),
        (Scenario.inject_stale_values, 1, 0),
        (Scenario.simulate_outage, Decimal("0.01"), 1),
        (Scenario.confirm_new_meter,),
    )


def test_swapped_records_within_range_of_old_segment_are_rejected():
    run_scenario(
        *("32 bits", START_MEDIUM),
        (Scenario.reset, True),
        (Scenario.set_new_starting_point, True, Decimal("0.3")),
        (Scenario.resolve_all,),
        (Scenario.simulate_outage, Decimal("0.01"), 288),
        (Scenario.swap_records, 1),
    )


def test_swapped_records_within_outage_consumption_are_rejected():
    run_scenario(
        *("one header", START_MEDIUM),
        (Scenario.simulate_outage, Decimal(1), 48),
        (Scenario.restart_without_journal, False, True),
        (Scenario.swap_records, 12),
    )


def test_swapped_record_past_its_sign_bit_is_not_a_rollover():
    run_scenario(
        *("one header", Decimal("0.49999")),
        (Scenario.inject_small_spike, 1, Decimal("0.9")),
        (Scenario.simulate_outage, Decimal(1), 288),
        (Scenario.swap_records, 1),
    )


def test_partial_counter_reset_between_equal_outages_keeps_the_sum():
    outage = Scenario.simulate_outage, Decimal("0.2"), 288
    run_scenario("ALE3", START_LOW, outage, (Scenario.reset, False), outage)


def test_partial_counter_reaching_recent_value_after_reset_keeps_the_sum():
    run_scenario(
        *("ALD1", START_MEDIUM),
        (Scenario.reset_partial_counter, False, False),
        (Scenario.simulate_outage, Decimal("0.2"), 288),
        (Scenario.resolve_all,),
        (Scenario.simulate_outage, Decimal(1), 48),
        (Scenario.reset, False),
        (Scenario.simulate_outage, Decimal("0.2"), 288),
    )


def test_power_loss_does_not_restore_a_false_increase():
    run_scenario(
        *("water", START_LOW),
        (Scenario.consume, Decimal("0.0004"), 1),
        (Scenario.inject_small_spike, 12, Decimal("0.03")),
        (Scenario.back_up_journal,),
        (Scenario.simulate_backflow, 12),
        (Scenario.simulate_power_loss,),
    )


def test_question_is_withdrawn_once_other_readings_persist():
    scenario = Scenario()
    scenario.install("ALD1", START_LOW, True)
    scenario.inject_outliers(12, Decimal("0.42"), False)
    assert scenario.home.questions.keys() == {"energy", "partial_energy"}
    scenario.inject_zeros(12)
    assert scenario.home.questions.keys() == {"energy"}
    assert (
        scenario.home.questions["energy"].classification
        is Classification.LARGE_DECREASE
    )
    scenario.finish_scenario()


# Events between a discontinuity and its decision, which must leave the sums exact.
PENDING_DECISION_SCENARIOS = {
    "two ratios and an old journal": (
        *("32 bits", START_MEDIUM, PENDING_IMPLAUSIBLE_INCREASE, BACK_UP),
        *((Scenario.change_ratio, False, 40), FULL_LOAD_POLLS),
        *((Scenario.change_ratio, False, 1), RESTORE),
    ),
    "a stale reply after a damaged journal": (
        *("32 bits", Decimal("0.49999"), PENDING_IMPLAUSIBLE_INCREASE, DAMAGED_JOURNAL),
        (Scenario.inject_stale_values, 1, 0),
        (Scenario.simulate_outage, Decimal("0.0004"), 288),
    ),
    "an old journal with an older candidate": (
        *(
            "ALD1",
            START_LOW,
            (Scenario.inject_outliers, 2, Decimal("0.999999"), False),
            BACK_UP,
        ),
        *((Scenario.reset, False), (Scenario.consume, Decimal("0.2"), 12), RESTORE),
    ),
    "a power loss at half of the old value": (
        *("water", START_LOW, (Scenario.reset, False)),
        (Scenario.consume, Decimal("0.01"), 12),
        *((Scenario.simulate_power_loss,), FULL_LOAD_POLLS),
    ),
    "a false increase of the partial counter": (
        *("ALD1", START_LOW, PENDING_IMPLAUSIBLE_INCREASE),
        (Scenario.inject_small_spike, 12, Decimal("0.9")),
        (Scenario.simulate_outage, Decimal(0), 288),
    ),
    "frozen replies of a successor": (
        *(
            "32 bits",
            START_LOW,
            (Scenario.replace_meter, False, START_NEAR_ROLLOVER),
            FULL_LOAD_POLLS,
        ),
        (Scenario.inject_small_spike, 3, Decimal("0.9")),
        (Scenario.confirm_new_meter,),
    ),
}


@pytest.mark.parametrize("name", PENDING_DECISION_SCENARIOS)
def test_events_during_pending_decision_keep_sums_exact(name):
    RUN_COUNTERS.clear()
    run_scenario(*PENDING_DECISION_SCENARIOS[name])
    assert RUN_COUNTERS["exact"]


# State that must be recovered from the snapshot when the journal is damaged or old.
JOURNAL_LOSS_SCENARIOS = {
    "a false increase that only the hourly statistics still show": (
        *("water", START_MEDIUM, SPIKE, (Scenario.reset, False), CRASH_AND_PURGE),
    ),
    "an implausible increase that stale replies have interrupted": (
        *(
            "solar",
            Decimal("0.49999"),
            PENDING_IMPLAUSIBLE_INCREASE,
            (Scenario.inject_stale_values, 2, 0),
        ),
        *(
            (Scenario.simulate_outage, Decimal(1), 288),
            (Scenario.consume, Decimal(1), 1),
        ),
        CRASH_AND_PURGE,
    ),
    "a successor's first minutes": (
        *(
            "32 bits",
            START_MEDIUM,
            REPLACEMENT,
            (Scenario.consume, Decimal("0.2"), 1),
            DAMAGED_JOURNAL,
        ),
    ),
    "a successor's false increase": (
        "ALE3",
        START_LOW,
        REPLACEMENT,
        SPIKE,
        DAMAGED_JOURNAL,
    ),
    "a successor's new ratio": (
        *("32 bits", START_MEDIUM, REPLACEMENT, (Scenario.change_ratio, False, 40)),
        *(OUTAGE, DAMAGED_JOURNAL),
    ),
    "a sum of tariffs on a meter that the backup does not know": (
        *(
            "ALE3",
            START_MEDIUM,
            REPLACEMENT,
            BACK_UP,
            (Scenario.resolve_all,),
            FULL_LOAD_POLLS,
        ),
        (Scenario.restart_without_journal, True, False, True),
    ),
    "a swap that ended after the snapshot": (
        *("32 bits", START_MEDIUM, (Scenario.simulate_outage, Decimal("0.2"), 1)),
        *((Scenario.swap_records, 2), (Scenario.resolve_all,), FULL_LOAD_POLLS),
        *(
            (Scenario.simulate_outage, Decimal("0.0004"), 48),
            (Scenario.simulate_power_loss,),
        ),
    ),
}


@pytest.mark.parametrize("name", JOURNAL_LOSS_SCENARIOS)
def test_snapshot_recovers_sums_after_journal_loss(name):
    RUN_COUNTERS.clear()
    run_scenario(*JOURNAL_LOSS_SCENARIOS[name], has_id=True)
    assert RUN_COUNTERS["exact"]


# Regressions: each exceeded its tolerance or raised a spurious question.
RARE_ORDER_SCENARIOS = {
    "a stale first value of an implausible increase": (
        *(
            "24 bits",
            START_MEDIUM,
            REPLACEMENT,
            (Scenario.simulate_outage, Decimal("0.2"), 288),
        ),
        *(
            (Scenario.consume, Decimal(1), 1),
            CONSUME,
            (Scenario.inject_stale_values, 2, 0),
        ),
    ),
    "an implausible increase that continues into the top eighth": (
        *(
            "24 bits",
            START_LOW,
            (Scenario.replace_meter, True, START_NEAR_ROLLOVER),
            (Scenario.inject_zeros, 3),
        ),
        (Scenario.simulate_outage, Decimal(1), 288),
    ),
    "stale zeros after an implausible increase": (
        *("24 bits", START_LOW, REPLACEMENT, (Scenario.inject_zeros, 12)),
        *((Scenario.inject_small_spike, 3, Decimal("0.03")), FULL_LOAD_POLLS),
        (Scenario.inject_small_spike, 12, Decimal("0.03")),
    ),
    "one false zero after a reset and an implausible increase": (
        *(
            "solar",
            START_MEDIUM,
            RESET,
            (Scenario.consume, Decimal("0.01"), 12),
            PENDING_IMPLAUSIBLE_INCREASE,
        ),
        *((Scenario.inject_zeros, 1), (Scenario.simulate_outage, Decimal(1), 48)),
    ),
    "a partial counter's false increase before two other faults": (
        *(
            "ALD1",
            START_MEDIUM,
            PENDING_IMPLAUSIBLE_INCREASE,
            (Scenario.inject_small_spike, 3, Decimal("0.9")),
        ),
        *(
            (Scenario.inject_outliers, 12, Decimal("0.999999"), True),
            (Scenario.inject_zeros, 12),
        ),
    ),
    "backflow that a power loss has left in the journal": (
        *("solar", START_MEDIUM, (Scenario.inject_small_spike, 12, Decimal("0.9"))),
        *((Scenario.consume, Decimal("0.01"), 3), (Scenario.simulate_power_loss,)),
        (Scenario.assert_small_increase_accepted,),
        (Scenario.restart_cleanly,),
    ),
    "stale replies of a partial counter after an implausible increase": (
        *(
            "ALE3",
            START_MEDIUM,
            PENDING_IMPLAUSIBLE_INCREASE,
            OUTAGE,
            (Scenario.inject_small_spike, 2, Decimal("0.03")),
        ),
        (Scenario.inject_stale_values, 2, 0),
    ),
    "stale replies of a partial counter from far below": (
        *(
            "ALE3",
            Decimal("0.49999"),
            PENDING_IMPLAUSIBLE_INCREASE,
            (Scenario.simulate_outage, 1, 288),
        ),
        *(
            (Scenario.inject_small_spike, 12, Decimal("0.03")),
            (Scenario.inject_stale_values, 2, 0),
        ),
    ),
    "a partial counter that passes its old value with its total": (
        *("ALE3", START_LOW, (Scenario.reset_partial_counter, True, False)),
        *(
            (Scenario.reset_partial_counter, False, True),
            (Scenario.simulate_outage, Decimal(1), 288),
        ),
    ),
    "a reversion after an implausible increase to the top of the range": (
        *(
            "24 bits",
            START_NEAR_ROLLOVER,
            IMPLAUSIBLE_INCREASE,
            RESOLVE_ALL,
            (Scenario.consume, Decimal("0.2"), 2),
        ),
        *(
            (Scenario.inject_small_spike, 2, Decimal("0.9")),
            (Scenario.simulate_outage, 0, 48),
        ),
    ),
    "two discontinuities since the backup": (
        *(
            "water",
            START_LOW,
            RESET,
            RESOLVE_ALL,
            (Scenario.consume, Decimal("0.01"), 1),
        ),
        *(BACK_UP, IMPLAUSIBLE_INCREASE, (Scenario.reset, True), RESOLVE_ALL, RESTORE),
    ),
}


@pytest.mark.parametrize("name", RARE_ORDER_SCENARIOS)
def test_rare_event_order_stays_within_tolerance(name):
    run_scenario(*RARE_ORDER_SCENARIOS[name])


def test_false_zero_before_increase_past_old_value_keeps_sums_exact():
    RUN_COUNTERS.clear()
    outage = Scenario.simulate_outage, Decimal(1), 288
    run_scenario(
        "32 bits",
        START_MEDIUM,
        RESET,
        CONSUME,
        RESOLVE_ALL,
        (Scenario.inject_zeros, 1),
        outage,
    )
    assert RUN_COUNTERS["exact"]


def test_false_zeros_do_not_turn_partial_counter_reversion_into_reset():
    RUN_COUNTERS.clear()
    spikes = Scenario.inject_small_spike, 12, Decimal("0.9")
    run_scenario(
        "ALD1",
        START_MEDIUM,
        PENDING_IMPLAUSIBLE_INCREASE,
        spikes,
        (Scenario.inject_zeros, 1),
    )
    assert RUN_COUNTERS["exact"]


def test_rollover_after_confirmed_increase_is_not_a_reversion():
    run_scenario(
        "24 bits",
        START_NEAR_ROLLOVER,
        (Scenario.consume, Decimal(1), 2),
        IMPLAUSIBLE_INCREASE,
        *[(Scenario.resolve_all,), (Scenario.consume, Decimal(1), 1)] * 5,
    )


@pytest.mark.parametrize(
    "second_event",
    [
        (Scenario.reset, False),
        (Scenario.reset_partial_counter, False, True),
        (Scenario.replace_meter, False, START_MEDIUM),
    ],
)
def test_ambiguous_increase_survives_a_second_discontinuity(second_event):
    """At most the old value may be missing, not the consumption above it."""
    outage = Scenario.simulate_outage, Decimal("0.2"), 288
    reset = (Scenario.reset, True), (Scenario.resolve_all,)
    run_scenario("ALE3", START_LOW, *reset, outage, second_event, has_id=True)


def test_elapsed_time_does_not_validate_a_pending_increase():
    """Frozen replies cause a second implausible increase, which is not accumulated."""
    run_scenario(
        *("24 bits", START_LOW),
        (Scenario.set_new_starting_point, False, Decimal("0.1")),
        (Scenario.inject_small_spike, 12, Decimal("0.9")),
        FULL_LOAD_POLLS,
        (Scenario.inject_small_spike, 12, Decimal("0.03")),
    )


def test_elapsed_time_starts_at_end_of_candidate_after_journal_loss():
    run_scenario(
        *("water", START_MEDIUM, (Scenario.reset, False)),
        (Scenario.set_new_starting_point, True, Decimal("0.1")),
        (Scenario.simulate_outage, Decimal("0.2"), 48),
        *((Scenario.inject_zeros, 12), DAMAGED_JOURNAL),
    )


def test_pending_reset_keeps_the_sum_when_old_value_is_exceeded():
    run_scenario(
        *("water", START_LOW),
        (Scenario.reset, False),
        (Scenario.consume, Decimal("0.01"), 12),
        (Scenario.consume, Decimal(1), 1),
    )


def test_false_zeros_after_reset_classified_as_fault_keep_the_sum():
    """The question concerns the zeros, so "reset" would be the wrong decision."""
    run_scenario(
        *("solar", START_LOW, (Scenario.reset, False)),
        (Scenario.consume, Decimal(1), 2),
        (Scenario.inject_zeros, 12),
        (Scenario.consume, Decimal("0.2"), 3),
    )


def test_successor_without_an_id_applies_the_ratio_itself():
    scenario = Scenario()
    scenario.install("32 bits", START_LOW, False)
    scenario.change_ratio(True, 40)
    scenario.replace_meter(True, START_MEDIUM)
    scenario.ratio = 1
    scenario.consume(Decimal("0.2"), 3)
    scenario.home.configure(current_ratio=Decimal(1))
    scenario.confirm_replacement()
    scenario.finish_scenario()


@pytest.mark.parametrize("polls", [1, 3, 12])
def test_zeros_of_unconfirmed_successor_without_id_keep_sums_exact(polls):
    RUN_COUNTERS.clear()
    run_scenario(
        *("one header", START_LOW, (Scenario.replace_meter, False, START_MEDIUM)),
        *((Scenario.inject_zeros, polls), OUTAGE, (Scenario.confirm_new_meter,)),
    )
    assert RUN_COUNTERS["exact"]


# Each of these once gave a wrong sum, reading or statement.
EXACT_SCENARIOS = {
    "a stale response at midnight during a pending increase": (
        *("solar", Decimal("0.49999"), PENDING_IMPLAUSIBLE_INCREASE),
        (Scenario.inject_stale_values, 1, 0),
    ),
    "frozen responses before a rollover": (
        *("24 bits", START_NEAR_ROLLOVER),
        (Scenario.confirm_zeros_as_reset, Decimal("0.2")),
        (Scenario.simulate_outage, Decimal(1), 1),
        (Scenario.inject_small_spike, 12, Decimal("0.03")),
    ),
    "frozen responses during a pending increase": (
        *("24 bits", START_MEDIUM, PENDING_IMPLAUSIBLE_INCREASE),
        (Scenario.simulate_outage, Decimal(1), 1),
        (Scenario.inject_small_spike, 12, Decimal("0.03")),
    ),
    "two unanswered increases, an outage and false zeros": (
        *("water", START_MEDIUM, IMPLAUSIBLE_INCREASE, CONSUME, IMPLAUSIBLE_INCREASE),
        *(OUTAGE, (Scenario.inject_zeros, 12)),
    ),
    "consumption that is answered before the swap that precedes it": (
        *("one header", START_MEDIUM, (Scenario.simulate_outage, Decimal(1), 48)),
        (Scenario.swap_records, 2),
    ),
    "false zeros near the capacity after a false increase": (
        *("24 bits", START_NEAR_ROLLOVER),
        *(
            (Scenario.inject_small_spike, 12, Decimal("0.9")),
            (Scenario.inject_zeros, 12),
        ),
    ),
    "a swap in the recent range between two outages": (
        *("32 bits", START_MEDIUM, (Scenario.simulate_outage, Decimal(1), 48)),
        *(RESOLVE_ALL, (Scenario.simulate_outage, 0, 48), (Scenario.swap_records, 1)),
    ),
    "false zeros between an increase and its rollover": (
        *("one header", START_NEAR_ROLLOVER, IMPLAUSIBLE_INCREASE),
        *((Scenario.inject_zeros, 12), (Scenario.consume, 0, 3)),
        (Scenario.simulate_outage, Decimal(1), 48),
    ),
    "a refuted swap before an outage": (
        *("one header", START_MEDIUM, (Scenario.swap_records, 3)),
        *((Scenario.consume, 0, 3), (Scenario.simulate_outage, Decimal(1), 48)),
    ),
    "a rollover of a pending increase, from a value near the sign bit": (
        *("24 bits", Decimal("0.49999"), PENDING_IMPLAUSIBLE_INCREASE),
        *((Scenario.simulate_outage, Decimal("0.2"), 48), (Scenario.consume, 1, 4)),
        (Scenario.inject_zeros, 12),
    ),
    "a swap between a false increase and the true value": (
        *("32 bits", Decimal("0.49999")),
        (Scenario.assert_single_spike_ignored, Decimal("0.9")),
        (Scenario.inject_small_spike, 12, Decimal("0.03")),
        (Scenario.swap_records, 12),
    ),
    "a swap to a recent value": (
        *("one header", START_MEDIUM, (Scenario.simulate_outage, Decimal(1), 48)),
        *(RESOLVE_ALL, (Scenario.swap_records, 12)),
    ),
    "zeros that a power loss restores before a reset": (
        *("one header", START_LOW, (Scenario.inject_zeros, 3), RESOLVE_ALL),
        *((Scenario.simulate_power_loss,), (Scenario.reset, True)),
    ),
    "false zeros on a register that was reset and then set": (
        *("water", START_MEDIUM, RESET, RESOLVE_ALL, IMPLAUSIBLE_INCREASE),
        *((Scenario.simulate_outage, Decimal("0.2"), 48), (Scenario.inject_zeros, 12)),
    ),
    "a rollover of a successor that is replaced unconfirmed": (
        *("solar", START_MEDIUM, (Scenario.replace_meter, True, START_NEAR_ROLLOVER)),
        *((Scenario.simulate_outage, Decimal("0.01"), 48), REPLACEMENT),
    ),
    "an idle tariff of a successor that is replaced unconfirmed": (
        *("ALE3", START_MEDIUM, REPLACEMENT, OUTAGE, REPLACEMENT),
    ),
    "a wrong decision and a damaged journal": (
        *("solar", START_MEDIUM, (Scenario.confirm_zeros_as_reset, Decimal(1))),
        DAMAGED_JOURNAL,
    ),
}


@pytest.mark.parametrize("polls_before_midnight", [4, 16])
@pytest.mark.parametrize("name", EXACT_SCENARIOS)
def test_sums_and_statements_are_exact(name, polls_before_midnight):
    RUN_COUNTERS.clear()
    run_scenario(
        *EXACT_SCENARIOS[name], has_id=True, polls_before_midnight=polls_before_midnight
    )
    assert RUN_COUNTERS["exact"]


def test_late_answer_before_a_successor_without_id_is_in_the_statement():
    RUN_COUNTERS.clear()
    consume = Scenario.consume, Decimal("0.01"), 3
    replacement = Scenario.replace_meter, False, Decimal("0.3")
    run_scenario("water", START_MEDIUM, RESET, consume, replacement, consume)
    assert RUN_COUNTERS["exact"]


def test_jump_of_an_unconfirmed_successor_is_not_in_the_statement():
    run_scenario(
        *(
            "ALD1",
            Decimal("0.49999"),
            (Scenario.replace_meter, True, Decimal("0.49999")),
        ),
        (Scenario.set_new_starting_point, False, Decimal("0.3")),
        (Scenario.replace_meter, False, Decimal("0.04")),
        (Scenario.confirm_zeros_as_reset, Decimal("0.01")),
        (Scenario.restart_without_journal, True, True, False),
        has_id=True,
        polls_before_midnight=40,
    )


def test_successor_without_id_overlaps_its_predecessors_false_zeros():
    run_scenario(
        *("water", Decimal("0.0003"), (Scenario.reset, False)),
        (Scenario.replace_meter, True, Decimal("0.04")),
        (Scenario.inject_zeros, 12),
        polls_before_midnight=16,
    )


def test_rollover_of_a_pending_increase_is_not_a_reversion():
    """At most the step across the rollover is missing."""
    run_scenario(
        *("solar", START_MEDIUM, (Scenario.simulate_outage, Decimal("0.2"), 288)),
        (Scenario.replace_meter, True, START_NEAR_ROLLOVER),
        (Scenario.simulate_outage, Decimal("0.2"), 48),
    )
