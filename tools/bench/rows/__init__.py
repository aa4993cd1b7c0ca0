"""The benchmarks by name, in the order of the table."""

from collections.abc import Awaitable, Callable

from ..results import Result
from . import (
    action,
    buses,
    continue_statistics,
    cpu,
    decode,
    endurance,
    event_loop,
    export,
    first_value,
    host,
    radio,
    read,
    scan,
    setup,
    statement,
    unresponsive,
)

ROWS: dict[str, Callable[[], Awaitable[list[Result]]]] = {
    "read": read.measure,
    "first": first_value.measure,
    "primary": scan.measure_primary,
    "secondary": scan.measure_secondary,
    "uneven": scan.measure_staggered,
    "awkward": scan.measure_worst_case,
    "dead": unresponsive.measure,
    "action": action.measure,
    "buses": buses.measure,
    "decode": decode.measure,
    "cpu": cpu.measure,
    "radio": radio.measure,
    "flood": radio.measure_flood,
    "setup": setup.measure,
    "host": host.measure,
    "statement": statement.measure,
    "export": export.measure,
    "solar": statement.measure_solar,
    "continue": continue_statistics.measure,
    "loop": event_loop.measure,
    "endurance": endurance.measure,
}
# These time the processor, or would take it from the others.
EXCLUSIVE_ROWS = (
    "decode",
    "cpu",
    "radio",
    "flood",
    "setup",
    "host",
    "statement",
    "export",
    "solar",
    "continue",
    "loop",
    "buses",
)
# These only count, and share one core. The rest mostly wait, and run beside them.
SEQUENTIAL_ROWS = ("dead", "endurance")
