"""Step constants and a runner for hand-written scenarios."""

from decimal import Decimal

from .scenario import Scenario

START_LOW, START_MEDIUM, START_NEAR_ROLLOVER = (
    Decimal("0.0003"),
    Decimal("0.04"),
    Decimal("0.99999"),
)
PENDING_IMPLAUSIBLE_INCREASE = (
    Scenario.set_new_starting_point,
    False,
    Decimal("0.3"),
)
IMPLAUSIBLE_INCREASE = Scenario.set_new_starting_point, False, Decimal("0.1")
CONSUME = Scenario.consume, Decimal("0.2"), 1
DAMAGED_JOURNAL = Scenario.restart_without_journal, False, False
BACK_UP, RESTORE = (
    (Scenario.back_up_journal,),
    (Scenario.restart_without_journal, True, False),
)
FULL_LOAD_POLLS = Scenario.consume, Decimal(1), 12
SPIKE = Scenario.inject_small_spike, 1, Decimal("0.9")
REPLACEMENT = Scenario.replace_meter, False, Decimal("0.13")
OUTAGE = Scenario.simulate_outage, Decimal("0.01"), 288
CRASH_AND_PURGE = Scenario.restart_without_journal, False, True, True
RESET, RESOLVE_ALL = (Scenario.reset, False), (Scenario.resolve_all,)


def run_scenario(spec_name, start, *events, has_id=False, **options):
    scenario = Scenario()
    scenario.install(spec_name, start, has_id, **options)
    for event, *arguments in events:
        event(scenario, *arguments)
        scenario.assert_no_overcount()
    scenario.finish_scenario()
