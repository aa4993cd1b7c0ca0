"""Runs one case of a target."""

from random import Random

from .targets import Target


def run_case(target: Target, seed: int, case_number: int) -> bool:
    """Run case `case_number` of `seed`, and return whether `target` accepted it.

    An unexpected exception propagates, with the input attached as a note.
    """
    test_input = target.generate(Random(f"{seed} {case_number}"))
    try:
        target.run(test_input)
    except target.expected_errors:
        return False
    except Exception as error:
        error.add_note(f"Seed {seed}, case {case_number}: {test_input!r:.2000}")
        raise
    return True
