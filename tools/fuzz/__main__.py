"""Fuzz each target for an equal share of the time, and print a table."""

import argparse
from itertools import count
import sys
import time
import traceback

from .run import run_case
from .targets import TARGETS, Target

# CPU time. Nothing that a meter or a user sends may stall Home Assistant.
_SLOW_SECONDS = 1


def _fuzz(name: str, target: Target, seconds: float, seed: int) -> int:
    """Fuzz `target` for `seconds`, print the distinct findings, return their count."""
    end, accepted_count, slowest = time.monotonic() + seconds, 0, 0.0
    findings = set()
    for case_number in count(1):
        start_time = time.process_time()
        try:
            accepted_count += run_case(target, seed, case_number)
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            if (kind := (type(error), frame.filename, frame.lineno)) not in findings:
                findings.add(kind)
                traceback.print_exception(error)
        if (cpu_seconds := time.process_time() - start_time) > _SLOW_SECONDS:
            findings.add((TimeoutError, name, None))
            print(
                f"Seed {seed}, case {case_number} took {cpu_seconds:.1f} s",
                file=sys.stderr,
            )
        slowest = max(slowest, cpu_seconds)
        if time.monotonic() > end:
            break
    cells = (
        name,
        case_number,
        accepted_count,
        f"{slowest * 1000:.0f} ms",
        len(findings),
    )
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    return len(findings)


def main() -> int:
    """Fuzz the selected targets. Return 1 if there is a finding, otherwise 0."""
    parser = argparse.ArgumentParser(prog="scripts/fuzz", description=__doc__)
    parser.add_argument("seconds", nargs="?", type=float, default=60)
    parser.add_argument("seed", nargs="?", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=TARGETS, default=list(TARGETS))
    options = parser.parse_args()
    print("| Target | Inputs | Accepted | Slowest | Findings |\n|---|---|---|---|---|")
    seconds_per_target = options.seconds / len(options.only)
    finding_counts = [
        _fuzz(name, TARGETS[name], seconds_per_target, options.seed)
        for name in options.only
    ]
    return int(any(finding_counts))


if __name__ == "__main__":
    sys.exit(main())
