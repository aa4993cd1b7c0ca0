"""One Home Assistant process: `python -m tools.lifecycle.boot DIRECTORY INDEX [KILL]`.

It uses Home Assistant's own bootstrap, on a virtual clock that skips idle time. The
simulator runs in the same process, so that it has the same clock.
"""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib import import_module
import os
from pathlib import Path
from random import Random
import signal
import sys
import time
import traceback

from homeassistant import bootstrap, core, runner
from homeassistant.helpers.recorder import get_instance
from homeassistant.setup import async_when_setup

from simulator import Bus
from tools.instance.launch import disable_mdns_listener

from . import other_entities, radio, readings, results
from .building import Building, Poll, create_building
from .calendar_days import HOUR, get_date
from .context import MAX_READOUT_SECONDS, EventContext, sleep_until
from .installation import Installation, load
from .plan import Boot, Step, create_plan
from .storage_faults import DatabaseFault, KillPoint, arm_migration_kill, copy_database
from .upgrades import LOSES_STATES, WITHOUT_JOURNAL

# The catch-up after twelve days takes the recorder this long on a slow machine.
_RECORDER_TIMEOUT = 300
# The journal is written every five minutes.
_UNFLUSHED_SECONDS = 300 + MAX_READOUT_SECONDS
_KILLED_START_SECONDS = 15


@contextmanager
def _use_virtual_time(boots: list[Boot], start: float) -> Iterator[None]:
    """Run the block on a virtual clock that begins at the Unix time `start`."""
    loop = asyncio.get_running_loop()
    # The meters store `loop.time()` values, so it must continue across boots.
    loop.time = lambda: start - boots[0].start  # type: ignore[method-assign]
    # Imported by name, since the tests are not type-checked.
    with import_module("tests.virtual_time").virtual_time(
        loop, datetime.fromtimestamp(start, UTC), _RECORDER_TIMEOUT
    ):
        yield


async def _run_killed_migration(
    installation: Installation, boots: list[Boot], index: int, kill_point: KillPoint
) -> None:
    """Start just before boot `index`, and end by `kill -9` at `kill_point`.

    The control run ends in the same way once it has set up the recorder.
    """
    lead = _KILLED_START_SECONDS * (len(KillPoint) - list(KillPoint).index(kill_point))
    with _use_virtual_time(boots, boots[index].start - lead):
        arm_migration_kill(kill_point, Random(installation.seed))
        await bootstrap.async_setup_hass(_create_runtime_config(installation))
        if not installation.has_integration:
            os.kill(os.getpid(), signal.SIGKILL)
        print(f"The migration did not reach its {kill_point}.", flush=True)
        os._exit(1)


async def _run_boot(installation: Installation, boots: list[Boot], index: int) -> None:
    boot, is_last = boots[index], index == len(boots) - 1
    is_under_test = installation.has_integration and not boot.release
    with _use_virtual_time(boots, boot.start):
        building = (
            load(installation.directory, "building")
            if index
            else create_building(get_date(boot.start))
        )
        if boot.database_fault is DatabaseFault.DAMAGE:
            building.mark_polls_as_lost(0)
        elif boot.database_fault and building.database_copied_at:
            building.mark_polls_as_lost(
                building.database_copied_at - _UNFLUSHED_SECONDS
            )
        if is_last:
            for metering_point in building.metering_points:
                metering_point.silent_until = 0
                metering_point.set_moving(moving=False)
        async with (
            Bus(building.meters, paced=True, chunk=16, record=False) as bus,
            radio.run_network(building) as (network, stick),
            asyncio.TaskGroup() as tasks,
        ):
            url = await bus.serve_tcp(installation.bus_port)
            receiver_url = await stick.serve_tcp(installation.receiver_port)
            tasks.create_task(_watch_meters(building, boot))
            hass = await _set_up(installation, boot)
            context = EventContext(
                hass, building, bus, url, network, receiver_url, boot.release
            )
            await sleep_until(boot.running)
            tasks.create_task(hass.async_run())
            steps = {
                tasks.create_task(_run_step(context, step)): step
                for step in boot.steps
                if installation.has_integration or not step.event.needs_integration
            }
            await sleep_until((boot.running + boot.end) / 2)
            if is_under_test and building.database_copied_at is None:
                building.database_copied_at = time.time()
                await asyncio.to_thread(
                    copy_database, installation.database, installation.database_copy
                )
            await sleep_until(boot.end)
            boot_results = await _collect_results(
                context,
                _get_comparison_start(boots, index),
                [
                    *_collect_failures(steps),
                    *(f"Unsafe command: {c.hex()}." for c in stick.unsafe_commands),
                ],
                include_readings=is_under_test,
                include_sums=installation.has_integration and is_last,
            )
            if boot.release in WITHOUT_JOURNAL:
                building.mark_before_journal()
            lost_seconds = _UNFLUSHED_SECONDS if boot.is_killed else MAX_READOUT_SECONDS
            building.discard_polls(boot.end - lost_seconds)
            await asyncio.to_thread(installation.save, f"results-{index}", boot_results)
            await asyncio.to_thread(installation.save, "building", building)
            os.kill(os.getpid(), signal.SIGKILL if boot.is_killed else signal.SIGTERM)


def _create_runtime_config(installation: Installation) -> runner.RuntimeConfig:
    # With its requirements installed, Home Assistant has no need of the network.
    return runner.RuntimeConfig(
        str(installation.config), skip_pip=True, log_no_color=True
    )


async def _set_up(installation: Installation, boot: Boot) -> core.HomeAssistant:
    async def start_other_entities(hass: core.HomeAssistant, _: str) -> None:
        hass.async_create_background_task(
            other_entities.write_states(hass, boot), "other entities"
        )

    config = _create_runtime_config(installation)
    setup_task = asyncio.create_task(bootstrap.async_setup_hass(config))
    await asyncio.sleep(0)
    async_when_setup(core.async_get_hass(), "recorder", start_other_entities)
    if (hass := await setup_task) is None or hass.config.recovery_mode:
        raise RuntimeError("Home Assistant did not start.")
    return hass


async def _watch_meters(building: Building, boot: Boot) -> None:
    """Apply `silent_until`, and record registers and poll times until `boot.end`."""
    readout_counts, previous_timestamp = (
        {point.meter.id: point.meter.readouts for point in building.metering_points},
        boot.start,
    )
    # Earlier releases keep the last reading of each five minutes, also after midnight.
    resolution = 300 if boot.release else 0
    while (now := time.time()) < boot.end:
        for metering_point in building.metering_points:
            meter, physical_meter = metering_point.meter, metering_point.current
            meter.silent = now < metering_point.silent_until
            physical_meter.timeline.take_snapshot()
            was_read = meter.readouts > readout_counts.get(meter.id, 0)
            # The scan precedes `expected_totals`. Muting may interrupt a readout.
            is_poll = was_read and metering_point.expected_totals and not meter.silent
            # The journal keeps no readings of power.
            if is_poll and not (
                boot.release in WITHOUT_JOURNAL or physical_meter.is_explained_as_power
            ):
                physical_meter.polls.append(Poll(previous_timestamp, resolution))
            readout_counts[meter.id] = meter.readouts
        previous_timestamp = now
        await sleep_until(min(now + 10, boot.end + 0.1))


async def _run_step(context: EventContext, step: Step) -> str | None:
    """Run `step` at its timestamp. Return a failure message, or None on success."""
    await sleep_until(step.timestamp)
    print(f"{_format_current_time()} INFO Event: {step.event.name}", flush=True)
    try:
        await step.event.handler(context, Random(step.seed))
    except Exception as error:
        print(f"{_format_current_time()} INFO {traceback.format_exc()}", flush=True)
        return f"failed: {error!r}"
    return None


def _format_current_time() -> str:
    """Return the current time in the format of Home Assistant's log."""
    return time.strftime("%Y-%m-%d %H:%M:%S")


def _collect_failures(steps: dict[asyncio.Task[str | None], Step]) -> list[str]:
    return [
        f'The event "{step.event.name}" {failure}.'
        for task, step in steps.items()
        if (failure := "did not finish" if task.cancel() else task.result())
    ]


def _get_comparison_start(boots: list[Boot], index: int) -> float:
    """Return the timestamp from which boot `index` compares the other entities.

    The last boot compares the whole lifecycle, except the states that an earlier
    release lost.
    """
    since = 0 if index == len(boots) - 1 else boots[max(index - 1, 0)].end - HOUR
    lossy_boot_ends = [
        boot.end for boot in boots[:index] if boot.release == LOSES_STATES
    ]
    return max([since, *lossy_boot_ends])


async def _collect_results(
    context: EventContext,
    since: float,
    failures: list[str],
    *,
    include_readings: bool,
    include_sums: bool,
) -> results.BootResults:
    hass, query = context.hass, get_instance(context.hass).async_add_executor_job
    other_series = await query(results.query_other_entities, hass, since)
    expected = results.get_expected_statistics(context) if include_sums else {}
    recorded = await query(results.query_recorded_statistics, hass, expected)
    responses = await readings.query_readings(context) if include_readings else []
    if include_readings:
        await context.record_statements()
    return results.BootResults(
        other_series, expected, recorded, responses, context.statement_sets, failures
    )


async def _run(directory: str, index: str, kill_point: str | None = None) -> None:
    installation = load(Path(directory), "installation")
    boots = create_plan(
        installation.seed, installation.boot_count, installation.releases
    )
    if kill_point:
        await _run_killed_migration(
            installation, boots, int(index), KillPoint(kill_point)
        )
    else:
        await _run_boot(installation, boots, int(index))


if __name__ == "__main__":
    disable_mdns_listener()
    asyncio.run(_run(*sys.argv[1:]), loop_factory=runner.create_event_loop)
