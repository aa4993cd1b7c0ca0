"""Generate each scenario from its own seed, and shrink those that fail.

The scenarios are independent, so the fraction of exact ones is an unbiased sample.
"""

from dataclasses import dataclass
from random import Random
from traceback import extract_tb

EVENTS_PER_SCENARIO = 14


@dataclass(frozen=True)
class EventSpec:
    conditions: tuple
    choices: dict


EVENTS = {}


def register_event(*conditions, **choices):
    """Register a method as an event, enabled by `conditions`, with `choices`."""

    def register_method(method):
        EVENTS[method] = EventSpec(conditions, choices)
        return method

    return register_method


def _is_enabled(method, scenario):
    return all(condition(scenario) for condition in EVENTS[method].conditions)


def generate_steps(scenario, seed, initial_choices):
    """Yield the arguments of `install`, and then each event with its arguments."""
    random = Random(seed)
    yield tuple(map(random.choice, initial_choices))
    for _ in range(EVENTS_PER_SCENARIO - 1):
        method = random.choice(
            [event for event in EVENTS if _is_enabled(event, scenario)]
        )
        yield method, *map(random.choice, EVENTS[method].choices.values())


def run_steps(scenario, steps, executed_steps):
    """Run `steps` on `scenario`, appending each to `executed_steps` first."""
    for step in steps:
        executed_steps.append(step)
        if len(executed_steps) == 1:
            scenario.install(*step)
        elif _is_enabled(step[0], scenario):
            step[0](scenario, *step[1:])
        scenario.assert_no_overcount()
    scenario.finish_scenario()


def shrink_steps(steps, still_fails):
    """Return `steps` without the events that `still_fails` does not require."""
    for index in range(len(steps) - 1, 0, -1):
        if still_fails(shorter := steps[:index] + steps[index + 1 :]):
            steps = shorter
    return steps


def format_steps(scenario_steps):
    """Return one line for `install`, and one for each event."""
    steps = [("install", *scenario_steps[0])]
    steps += [
        (method.__name__, *arguments) for method, *arguments in scenario_steps[1:]
    ]
    return "\n".join(
        f"{name}({', '.join(map(str, arguments))})" for name, *arguments in steps
    )


def find_failures(create_scenario, seeds, initial_choices):
    """Run a scenario for each of `seeds`, and yield a report on each that fails."""

    def get_error(steps, executed_steps, scenario):
        try:
            run_steps(scenario, steps, executed_steps)
        except Exception as error:
            return error
        return None

    def rerun_steps(steps):
        return get_error(steps, [], create_scenario())

    for seed in seeds:
        scenario, steps = create_scenario(), []
        if get_error(generate_steps(scenario, seed, initial_choices), steps, scenario):
            steps = shrink_steps(steps, rerun_steps)
            error = rerun_steps(steps)
            function_name = extract_tb(error.__traceback__)[-1].name
            yield f"Seed {seed}, {function_name}: {error!r}\n{format_steps(steps)}"
