"""Benchmark results and their table."""

from collections.abc import Iterable
from dataclasses import dataclass

_HEADER = ("Work", "Measured", "Goal", "Wire limit", "pyMeterBus", "libmbus", "Result")


class WrongResultError(Exception):
    """The measured operation gave a wrong result, so its timing is invalid."""


def check(condition: object, message: str) -> None:
    """Raise WrongResultError with `message` unless `condition` is true."""
    if not condition:
        raise WrongResultError(message)


@dataclass(frozen=True, slots=True)
class Result:
    """One line of the table."""

    label: str
    measured: str
    goal: str = ""
    goal_met: bool | None = None
    wire_limit: str = ""
    pymeterbus: str = ""
    libmbus: str = ""


def format_seconds(value: float) -> str:
    """Return `value` in seconds, with about three significant digits."""
    return f"{value:.{3 if value < 1 else 2 if value < 10 else 1}f} s"


def format_table(results: Iterable[Result]) -> str:
    """Return `results` as a Markdown table."""
    goal_labels = {True: "met", False: "**missed**", None: ""}
    rows = [_HEADER, ("---",) * len(_HEADER)]
    rows += [
        (
            result.label,
            result.measured,
            result.goal,
            result.wire_limit,
            result.pymeterbus,
            result.libmbus,
            goal_labels[result.goal_met],
        )
        for result in results
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)
