"""Runs the benchmarks and prints their table."""

import argparse
import asyncio
import os
import platform
import sys
import time
import traceback

from homeassistant.const import __version__ as core_version

from .results import Result, format_table
from .rows import EXCLUSIVE_ROWS, ROWS, SEQUENTIAL_ROWS


async def _measure(name: str) -> list[Result] | None:
    start_time = time.monotonic()
    try:
        table_rows = await ROWS[name]()
    except Exception:  # One failure must not discard the other results.
        print(f"{name} failed:\n{traceback.format_exc()}", file=sys.stderr)
        return None
    duration, load = time.monotonic() - start_time, os.getloadavg()[0]
    print(f"{name}: {duration:.0f} s, load {load:.1f}", file=sys.stderr)
    return table_rows


async def _run(names: list[str]) -> bool:
    start_time, load = time.monotonic(), os.getloadavg()[0]
    results: dict[str, list[Result] | None] = {}

    async def run_sequentially(row_names: tuple[str, ...]) -> None:
        for name in row_names:
            if name in names:
                results[name] = await _measure(name)

    await run_sequentially(EXCLUSIVE_ROWS)
    concurrent_rows = [
        (name,) for name in names if name not in (*EXCLUSIVE_ROWS, *SEQUENTIAL_ROWS)
    ]
    await asyncio.gather(
        run_sequentially(SEQUENTIAL_ROWS), *map(run_sequentially, concurrent_rows)
    )
    table_rows: list[Result] = []
    for name in names:
        table_rows += results[name] or [Result(name, "**failed**")]
    print(format_table(table_rows))
    print(
        f"\nHome Assistant {core_version}, Python {platform.python_version()},"
        f" {os.cpu_count()} cores ({platform.machine()}), load {load:.1f} before the"
        f" run, which took {(time.monotonic() - start_time) / 60:.1f} min."
    )
    return all(results.values())


def main() -> int:
    """Run the selected benchmarks; return 1 on a failure, but not on a missed goal."""
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument(
        "names", nargs="*", choices=ROWS, metavar="NAME", help=", ".join(ROWS)
    )
    selected = parser.parse_args().names or ROWS
    return 0 if asyncio.run(_run([name for name in ROWS if name in selected])) else 1


if __name__ == "__main__":
    sys.exit(main())
