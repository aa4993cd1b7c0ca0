"""Runs Home Assistant with the integration, on simulated meters or on a real bus."""

import argparse
from contextlib import AsyncExitStack
from hashlib import sha256
from pathlib import Path

from simulator import Bus
from tools.errors import ToolError
from tools.instance import PASSWORD, USERNAME, Client, add_bus
from tools.instance.log import find_integration_warnings

from . import check, other_entities, privacy, radio, solar
from .building import InstalledMeter, create_building
from .console import print_progress, run_script
from .devices import Device, read_all
from .meter_list import apply_list, format_meter_list
from .setup import (
    LANGUAGES,
    add_real_bus,
    reload_bus,
    run_home_assistant,
    seed_history_and_dashboard,
    wait_for_first_readings,
)

DEFAULT_PORT = 8123


def _parse_port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"a port is 0 to 65535, not {text!r}")
    return int(text)


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument(
        "--check",
        action="store_true",
        help="print the readings, and exit 0 only if all is right",
    )
    parser.add_argument(
        "--device",
        metavar="URL",
        help="a real bus, such as /dev/ttyUSB0 or socket://HOST:PORT",
    )
    parser.add_argument(
        "--baudrate",
        type=int,
        default=2400,
        choices=[300 << doubling for doubling in range(8)],
        metavar="RATE",
        help="the real bus's rate (2400)",
    )
    parser.add_argument(
        "--port",
        type=_parse_port,
        help=f"Home Assistant's port ({DEFAULT_PORT}; with --check, or for 0, any)",
    )
    parser.add_argument("--language", default="en", choices=LANGUAGES)
    arguments = parser.parse_args()
    if arguments.port is None:
        arguments.port = 0 if arguments.check else DEFAULT_PORT
    return arguments


def _get_directory_name(arguments: argparse.Namespace) -> str:
    if arguments.check:
        return "check"
    if arguments.device is None:
        return "simulated"
    bus = f"{arguments.device} {arguments.baudrate}"
    return f"device-{sha256(bus.encode()).hexdigest()[:8]}"


async def _add_bus(
    client: Client,
    arguments: argparse.Namespace,
    bus: Bus,
    building: list[InstalledMeter],
    directory: Path,
) -> None:
    if building:
        print_progress("Scanning the simulated bus")
        url = await bus.serve_tcp()
        await add_bus(client, url, method="primary", last_address=len(building))
        await seed_history_and_dashboard(client, directory, building)
        await apply_list(client, format_meter_list(building))
    else:
        await add_real_bus(client, arguments.device, arguments.baudrate)


async def _add_receiver(
    client: Client, stack: AsyncExitStack, *, moving: bool
) -> radio.RadioInstallation:
    meters = radio.create_radio_meters(moving=moving)
    installation = await stack.enter_async_context(radio.run_receiver(client, meters))
    await radio.add_meters(client, installation)
    return installation


async def _run_checks(
    client: Client, building: list[InstalledMeter]
) -> tuple[list[Device], list[str]]:
    await wait_for_first_readings(client)
    check.stop_meters(building)
    devices = await read_all(client)
    print(*check.format_readings(devices), sep="\n", flush=True)
    if building:
        failures = list(check.compare_with_simulator(devices, building))
        failures += await check.check_history(client, devices)
        failures += await check.check_stored_months(client, devices, building)
        failures += await solar.check_statement(client, building)
    else:
        failures = list(check.find_meters_without_values(devices))
    validation = await client.send_command("energy/validate")
    failures += check.list_validation_issues(validation, has_history=bool(building))
    return devices, failures


async def _run(arguments: argparse.Namespace) -> int:
    building = create_building() if arguments.device is None else []
    receiver = None
    # The simulated stick outlasts Home Assistant, which would else log its loss.
    async with AsyncExitStack() as receiver_stack, AsyncExitStack() as stack:
        meters = [installed.meter for installed in building]
        bus = await stack.enter_async_context(Bus(meters, record=False))
        instance = await stack.enter_async_context(
            run_home_assistant(
                _get_directory_name(arguments),
                arguments.port,
                arguments.language,
                # A real bus's statistics are kept; simulated ones are regenerated.
                keep=not building and not arguments.check,
            )
        )
        client = await stack.enter_async_context(instance.open_client())
        if not arguments.check:
            await _add_bus(client, arguments, bus, building, instance.directory)
            if building:
                await _add_receiver(client, receiver_stack, moving=True)
            print(f"\nOpen {instance.url}/energy")
            print(f"Log in as {USERNAME}, with the password {PASSWORD}.")
            print("Ctrl-C stops the demo.", flush=True)
            if status := await instance.wait():
                raise ToolError(f"Home Assistant failed: see {instance.log}.")
            return status
        async with other_entities.generate_light_states(client) as lights:
            await _add_bus(client, arguments, bus, building, instance.directory)
            await reload_bus(client)
            devices, failures = await _run_checks(client, building)
            if building:
                receiver = await _add_receiver(client, receiver_stack, moving=False)
                radio_devices, errors = await radio.check_readings(client, receiver)
                devices += radio_devices
                failures += errors
        failures += await other_entities.check_history(client, lights)
    # Read only now, so that it covers the shutdown.
    readings = [reading for device in devices for reading in device.readings.values()]
    log_warnings = find_integration_warnings(
        instance.log.read_text(), (r.entity_id for r in readings)
    )
    failures += [f"The log has: {line}" for line in log_warnings]
    if receiver:
        neighbour_ids = [meter.id for meter in receiver.neighbours]
        failures += privacy.check_files(
            instance.directory, neighbour_ids, receiver.meters[0].id
        )
    if failures:
        print("\nThe check failed:", *failures, sep="\n- ")
        return 1
    summary = "agree with the simulator" if building else "were read"
    print(f"\n{len(readings)} readings of {len(devices)} meters {summary}.")
    print(f"The history of {len(lights)} lights of another integration is complete.")
    if receiver:
        print(f"No file has the ID of any of {len(neighbour_ids)} heard neighbours.")
    print("The energy dashboard's validation and the log are clean.")
    return 0


if __name__ == "__main__":
    run_script(_run(_parse_arguments()))
