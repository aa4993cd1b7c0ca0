"""The wired subcommands. Each prints its result and returns its error messages."""

from argparse import Namespace
from collections.abc import AsyncIterator, Sequence
from contextlib import aclosing, asynccontextmanager, suppress
from dataclasses import replace
from datetime import date

from .. import (
    DEFAULT_BAUD_RATE,
    BusError,
    DiscoveredMeter,
    Master,
    MBusError,
    PayloadError,
    ProfileRegistry,
    ReadOptions,
    ReceivedFrame,
    Route,
    ScanMethod,
    ScanRequest,
    Telegram,
    WakeUpMode,
    identify_meter,
    scan_bus,
)
from .english import DECRYPTION_MESSAGES, ERROR_MESSAGES, format_code
from .output import ScanProgress, describe_meter, print_meters, print_readout

# Faults that mean that values are missing from the output.
_DECODING_FAULTS = ("undecodable_record", *PayloadError)
PROFILES = ProfileRegistry()


class CommandError(MBusError):
    """A subcommand failed. The message is shown to the user."""


@asynccontextmanager
async def _open_master(options: Namespace) -> AsyncIterator[Master]:
    master = Master(
        options.port,
        options.baudrate,
        fixed_timeout=options.timeout,
        wake_up=WakeUpMode(options.wake_up),
    )
    async with aclosing(master):
        await master.check_port()
        yield master


def _describe_discovered_meter(meter: DiscoveredMeter) -> dict[str, object]:
    model = PROFILES.interpret([meter.telegram]).model
    return describe_meter(meter.telegram, model, meter.primary)


async def run_scan(options: Namespace) -> list[str]:
    """List the meters on `options.port`, with progress on stderr."""
    first, last = options.first_address, options.last_address
    if first > last:
        raise CommandError(f"--first-address {first} is above --last-address {last}.")
    async with _open_master(options) as master:
        with ScanProgress() as progress:
            request = ScanRequest(
                ScanMethod(options.method),
                [options.baudrate],
                range(first, last + 1),
                on_progress=progress.set_fraction,
                on_found=lambda _: progress.count_meter(),
            )
            result = await scan_bus(master, request)
    if not result:
        return [ERROR_MESSAGES["no_meters"].format(baudrate=options.baudrate)]
    meters = [_describe_discovered_meter(meter) for meter in result.meters]
    print_meters(meters, as_json=options.json)
    failures = dict.fromkeys(result.conflicts, "conflicts").items()
    return [
        (f"Address or ID {address}: " if address != "" else "") + ERROR_MESSAGES[cause]
        for address, cause in (*failures, *result.unreadable.items())
    ]


async def run_read(options: Namespace) -> list[str]:
    """Show the values of the meter at `options.address`."""
    route = Route(options.address, options.baudrate)
    # Some meters reply with another address than the one at which they listen.
    read_options = ReadOptions(encryption_key=options.key, accept_any_address=True)
    async with _open_master(options) as master, master.lock.acquire():
        readout = await master.read(route, read_options)
        model = PROFILES.interpret(readout.telegrams).model
        # The model is known only after a readout. Battery meters limit their readouts,
        # so a second one is made only if the model has further requests.
        if model.pages or model.extra_requests:
            read_options = replace(
                read_options,
                expected=readout.telegrams[0].secondary,
                extra_requests=model.extra_requests,
                pages=tuple(
                    model.build_selection(page, date.today()) for page in model.pages
                ),
            )
            readout = await master.read(route, read_options)
    errors = report_readout(readout.all_telegrams, as_json=options.json)
    if not readout.complete:
        errors.append("The readout is incomplete: a later telegram did not arrive.")
    if readout.truncated:
        errors.append(f"The readout was cut off at {len(readout.telegrams)} telegrams.")
    return errors


def report_readout(
    telegrams: Sequence[Telegram], *, as_json: bool, frame: ReceivedFrame | None = None
) -> list[str]:
    """Print the values in `telegrams`; return a message for each decoding failure."""
    interpretation = PROFILES.interpret(telegrams)
    print_readout(telegrams, interpretation, as_json=as_json, frame=frame)
    faults = interpretation.faults
    errors = [ERROR_MESSAGES[fault] for fault in faults if fault in _DECODING_FAULTS]
    errors += {
        DECRYPTION_MESSAGES[failure.name].format(mode=telegram.security_mode)
        for telegram in telegrams
        if (failure := telegram.decryption_failure)
    }
    if faults and not errors and not interpretation.readings:
        return [f"The meter sent no values: {', '.join(map(format_code, faults))}."]
    return errors


async def run_set_address(options: Namespace) -> list[str]:
    """Move the meter at `options.address` to `options.new_address`, if that is free."""
    async with _open_master(options) as master, master.lock.acquire():
        meter = await identify_meter(master, options.address, options.baudrate)
        if meter.primary != options.new_address:
            await _require_free_address(master, options.new_address)
            route = Route(options.address, options.baudrate)
            await _write_address(master, meter, route, options.new_address)
            meter.set_primary_address(options.new_address)
    print_meters([_describe_discovered_meter(meter)], as_json=options.json)
    return []


async def _require_free_address(master: Master, address: int) -> None:
    baudrates = [master.baudrate]
    if master.line.link.can_switch_baudrate:
        baudrates.append(DEFAULT_BAUD_RATE)
    for baudrate in dict.fromkeys(baudrates):
        if not await master.is_address_free(address, baudrate):
            raise CommandError(f"Address {address} is in use. Nothing was changed.")


async def _write_address(
    master: Master, meter: DiscoveredMeter, route: Route, new_address: int
) -> None:
    """Send `new_address` once, and raise unless `meter` then responds there."""
    secondary = meter.secondary
    is_unique = secondary is not None and secondary.has_id
    if secondary and is_unique and meter.selectable:
        # A silent meter may share the primary address, and would take the write too.
        route = replace(route, address=secondary)
    identity_check = ReadOptions(
        expected=secondary,
        is_unique=is_unique,
        first_only=True,
        accept_any_address=True,
    )
    model = PROFILES.interpret([meter.telegram]).model
    command = model.build_set_primary_address(new_address)
    acknowledged = await master.write(route, identity_check, command)
    with suppress(BusError):
        await master.read(replace(route, address=new_address), identity_check)
        return
    try:
        await master.read(route, identity_check)
    except BusError:
        raise CommandError(
            "The command was sent, but the meter no longer responds, so its address "
            "is unknown. Run `mbus scan` to find it."
        ) from None
    outcome = "acknowledged" if acknowledged else "did not acknowledge"
    raise CommandError(
        f"The meter {outcome} the command, and does not respond at address "
        f"{new_address}. It may be write-protected."
    )
