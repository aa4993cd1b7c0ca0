"""Run one seeded lifecycle with and without the integration, and compare the runs."""

import argparse
import asyncio
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
import random
import shutil
import signal
import sys
from tempfile import mkdtemp

from tools.demo.console import print_progress, run_script
from tools.errors import ToolError
from tools.instance import find_free_port, install_requirements
from tools.instance.configuration import prepare_config_directory
from tools.releases import extract_integration

from . import checks
from .databases import DATABASES, DatabaseFactory
from .installation import Installation, load
from .plan import Boot, create_plan
from .readings import check_readings
from .statement_checks import check_statements
from .storage_faults import DatabaseFault, KillPoint, damage_database
from .upgrades import (
    EARLIER_PYTHON,
    NEEDS_EARLIER_PYTHON,
    UPGRADES,
    has_enough_boots,
    select_upgrade,
)

ROOT = Path(__file__).parents[2]
# In real seconds. A boot that takes longer is treated as hung.
_BOOT_TIMEOUT = 900


def _find_non_ephemeral_port() -> int:
    """Return a free port that stays free between two boots.

    Linux assigns the ports from 32768 up to any socket, also those of the other run.
    """
    for port in random.sample(range(20000, 32768), 100):
        with suppress(ToolError):
            return find_free_port(port)
    raise ToolError("No free port was found for the simulated bus.")


def _parse_boot_count(text: str) -> int:
    if not text.isdecimal() or int(text) < 2:
        raise argparse.ArgumentTypeError(f"expected at least 2 boots, not {text!r}")
    return int(text)


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/life", description=__doc__)
    parser.add_argument(
        "--seed", type=int, default=1, help="seed of the plan (default: 1)"
    )
    parser.add_argument(
        "--boots",
        type=_parse_boot_count,
        default=7,
        help="number of Home Assistant starts (default: 7)",
    )
    parser.add_argument(
        "--database",
        nargs="*",
        choices=DATABASES,
        default=["sqlite"],
        help="the recorder's databases; without a name, all three",
    )
    parser.add_argument("--commit", help="test this commit's integration instead")
    parser.add_argument(
        "--upgrade",
        choices=UPGRADES,
        help="the earlier releases to start on (default: by seed; none with --commit)",
    )
    arguments = parser.parse_args()
    if arguments.upgrade is None:
        default_upgrade = select_upgrade(arguments.seed, arguments.boots)
        arguments.upgrade = "none" if arguments.commit else default_upgrade
    if not has_enough_boots(arguments.upgrade, arguments.boots):
        parser.error(f"--upgrade {arguments.upgrade} needs more boots")
    return arguments


async def _run_boot(
    installation: Installation, index: int, boot: Boot, *kill_point: KillPoint
) -> None:
    """Run boot `index`, or with `kill_point` a start before it that is killed there."""
    prepare_config_directory(installation.config, find_free_port())
    python = EARLIER_PYTHON if boot.release in NEEDS_EARLIER_PYTHON else sys.executable
    log_path = installation.get_log_path(index, *kill_point)
    with log_path.open("wb") as log:
        process = await asyncio.create_subprocess_exec(
            *(python, "-m", "tools.lifecycle.boot", installation.directory, str(index)),
            *kill_point,
            cwd=ROOT,
            stdin=asyncio.subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
    try:
        async with asyncio.timeout(_BOOT_TIMEOUT):
            status = await process.wait()
    except TimeoutError:
        raise ToolError(
            f"Home Assistant did not exit within {_BOOT_TIMEOUT} s: see {log_path}."
        ) from None
    finally:
        if process.returncode is None:
            process.kill()
            await process.wait()
    if status != (-signal.SIGKILL if boot.is_killed or kill_point else 0):
        tail = "\n".join(log_path.read_text().splitlines()[-25:])
        raise ToolError(f"Home Assistant failed. The end of {log_path}:\n{tail}")


async def _kill_migrations(installation: Installation, index: int, boot: Boot) -> None:
    for kill_point in KillPoint:
        await _run_boot(installation, index, boot, kill_point)


def _check_boot(
    under_test: Installation, control: Installation, index: int, boot: Boot
) -> Iterator[str]:
    actual, expected = (
        load(installation.directory, f"results-{index}")
        for installation in (under_test, control)
    )
    yield from actual.failures
    if boot.release:
        return
    yield from checks.check_other_entities(actual, expected)
    yield from checks.check_sums(actual)
    building = load(under_test.directory, "building")
    yield from check_readings(actual.responses, building)
    for statement_set in actual.statement_sets:
        yield from check_statements(statement_set)
    log, control_log = (
        installation.get_log_path(index).read_text()
        for installation in (under_test, control)
    )
    yield from checks.check_log(
        log, control_log, building.replaced_ids, boot.database_fault
    )


async def _run_lifecycle(
    arguments: argparse.Namespace,
    directory: Path,
    integrations: Mapping[str | None, Path],
    create_database: DatabaseFactory,
) -> int:
    """Run all boots in `directory`, print the failures, and return their count."""
    plan_arguments = (arguments.seed, arguments.boots, UPGRADES[arguments.upgrade])
    under_test, control = installations = [
        Installation(
            directory / name,
            *plan_arguments,
            create_database(name),
            has_integration,
            _find_non_ephemeral_port(),
            _find_non_ephemeral_port(),
        )
        for name, has_integration in (("under_test", True), ("control", False))
    ]
    for installation in installations:
        installation.install()
    failure_count, installed = 0, None
    for index, boot in enumerate(create_plan(*plan_arguments)):
        print(f"{index:3} {boot}", flush=True)
        if installed != integrations[boot.release]:
            under_test.install_integration(installed := integrations[boot.release])
        if index and index == len(under_test.releases):
            await asyncio.gather(
                _kill_migrations(under_test, index, boot),
                _run_boot(control, index, boot, KillPoint.RENAME),
            )
        if boot.database_fault is DatabaseFault.DAMAGE:
            damage_database(under_test.database, random.Random(boot.start))
        elif boot.database_fault is DatabaseFault.OLD_COPY:
            shutil.copyfile(under_test.database_copy, under_test.database)
        await asyncio.gather(
            *(_run_boot(installation, index, boot) for installation in installations)
        )
        for failure in _check_boot(under_test, control, index, boot):
            print(f"    FAILURE: {failure}", flush=True)
            failure_count += 1
    return failure_count


async def _run(arguments: argparse.Namespace) -> int:
    for python in (Path(sys.executable), EARLIER_PYTHON):
        install_requirements(python, ["usb"])
    output_directory, failure_count = Path(mkdtemp(prefix="mbus-lifecycle-")), 0
    integrations = {
        release: extract_integration(release or arguments.commit, output_directory)
        for release in (*UPGRADES[arguments.upgrade], None)
    }
    for name in dict.fromkeys(arguments.database or DATABASES):
        print(f"Seed {arguments.seed} on {name}", flush=True)
        async with DATABASES[name]() as create_database:
            failure_count += await _run_lifecycle(
                arguments, output_directory / name, integrations, create_database
            )
    if failure_count:
        print_progress(
            f"{failure_count} failures. Logs and configurations: {output_directory}."
        )
        return 1
    shutil.rmtree(output_directory)
    print("Passed: other entities' history, sums, readings, statements and log.")
    return 0


if __name__ == "__main__":
    run_script(_run(_parse_arguments()))
