"""The invariants after a boot. Each function produces one message per violation."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
import re

from tools.instance.log import find_integration_warnings, find_warnings

from .results import BootResults
from .storage_faults import DatabaseFault

# The recorder adds floats. No meter here has more than three decimals.
_TOLERANCE = 1e-5
_RECORDER = re.compile(r"recorder|sqlalchemy|SAWarning", re.IGNORECASE)
# The recorder logs these at a start after `kill -9` or ten minutes of downtime.
_STARTUP_WARNINGS = ("was shutdown cleanly", "Ended unfinished session")
_SILENT_METER = "is unavailable: no answer"
_DAMAGE_WARNING = "is damaged"


def check_other_entities(
    under_test: BootResults, control: BootResults
) -> Iterator[str]:
    """Yield each difference in the other entities of `under_test` and `control`."""
    if not any(name.startswith("5minute") for name in control.other_entities):
        yield "The control run has no statistics to compare with."
    differing = [
        name
        for name in sorted(
            under_test.other_entities.keys() | control.other_entities.keys()
        )
        if under_test.other_entities.get(name) != control.other_entities.get(name)
    ]
    if lights := [name for name in differing if "light." in name]:
        yield f"The states of {len(lights)} lights differ from the control run."
    for name in differing:
        if name not in lights:
            expected, actual = (
                set(run.other_entities.get(name, ())) for run in (control, under_test)
            )
            yield (
                f"Of {len(expected)} {name}, "
                f"{len(expected - actual)} are missing or changed, "
                f"and {len(actual - expected)} are new."
            )


def check_sums(results: BootResults) -> Iterator[str]:
    """Yield a message for each wrong state and wrong or falling sum in `results`."""
    for name, expected in results.expected.items():
        sums, state = results.recorded.get(name, ([0.0], 0.0))
        if abs(sums[-1] - float(expected.sum)) > _TOLERANCE:
            yield f"{name} has the sum {sums[-1]:.3f}, expected {expected.sum}."
        if (
            expected.state is not None
            and abs(state - float(expected.state)) > _TOLERANCE
        ):
            yield (
                f"{name} has the state {state:.3f}, "
                f"expected {expected.state} {expected.unit}."
            )
        if (lowest := min(b - a for a, b in pairwise([0, *sums]))) < -_TOLERANCE:
            yield f"{name} has a negative hourly change of {lowest:.3f}."


def check_log(
    log: str, control_log: str, replaced_ids: Iterable[str], fault: DatabaseFault | None
) -> Sequence[str]:
    """Return a message for each unexpected recorder or integration warning in `log`.

    A startup warning is expected if `control_log` has it too. `replaced_ids` names the
    meters at whose address another meter has responded. `fault` preceded the boot.
    """
    startup_warnings = [
        message for message in _STARTUP_WARNINGS if message in control_log
    ]
    first_lines = (record.partition("\n")[0] for record in find_warnings(log))
    recorder_warnings = [
        line
        for line in first_lines
        if _RECORDER.search(line)
        and not any(message in line for message in startup_warnings)
    ]
    expected = [
        _SILENT_METER,
        *([_DAMAGE_WARNING] if fault is DatabaseFault.DAMAGE else []),
        *(f"{n} is unavailable: foreign answer" for n in replaced_ids),
    ]
    integration_warnings = [
        line
        for line in find_integration_warnings(log)
        if not any(message in line for message in expected)
    ]
    return [
        f"Unexpected warning: {line}"
        for line in dict.fromkeys(recorder_warnings + integration_warnings)
    ]
