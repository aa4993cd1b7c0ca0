"""The `mbus` command: argument parsing, error reporting and the exit status."""

from argparse import ArgumentParser, ArgumentTypeError
import asyncio
from collections.abc import Sequence
from functools import partial
import io
import os
import sys

from .. import (
    BAUD_RATES,
    DEFAULT_BAUD_RATE,
    MAX_PRIMARY_ADDRESS,
    BusError,
    MBusError,
    RadioMode,
    ScanMethod,
    SecondaryAddress,
    WakeUpMode,
    parse_address,
    parse_key,
)
from .commands import run_read, run_scan, run_set_address
from .decode import run_decode
from .english import format_bus_error
from .listen import run_listen
from .output import print_error

_EXIT_FAILURE = 1
_EXIT_INTERRUPTED = 130
_MAX_TIMEOUT = 60
_MAX_DURATION = 1_000_000


def _parse_address_argument(text: str) -> int | SecondaryAddress:
    try:
        return parse_address(text)
    except MBusError:
        raise ArgumentTypeError(
            f"{text!r} is neither a primary address (0 to {MAX_PRIMARY_ADDRESS}) "
            "nor an 8-digit meter ID"
        ) from None


def _parse_primary_address(text: str, minimum: int = 0) -> int:
    if text.isdecimal() and minimum <= int(text) <= MAX_PRIMARY_ADDRESS:
        return int(text)
    raise ArgumentTypeError(
        f"{text!r} is not a primary address from {minimum} to {MAX_PRIMARY_ADDRESS}"
    )


def _parse_new_address(text: str) -> int:
    # Address 0 is the factory default, so the next new meter would collide there.
    return _parse_primary_address(text, minimum=1)


def _parse_key_argument(text: str) -> str | None:
    try:
        return parse_key(text) if text else None
    except MBusError:
        # The message omits `text`, which is a secret.
        raise ArgumentTypeError("a key has 32 hex digits, or 16 for PRIOS") from None


def _parse_seconds(text: str, maximum: int) -> float:
    if text.replace(".", "", 1).isdecimal() and 0 < float(text) <= maximum:
        return float(text)
    raise ArgumentTypeError(
        f"{text!r} is not a number of seconds up to {maximum}, such as 2.5"
    )


def _build_parser() -> ArgumentParser:
    output, url, address, key = (ArgumentParser(add_help=False) for _ in range(4))
    output.add_argument(
        "--json", action="store_true", help="print one JSON object per meter and line"
    )
    url.add_argument(
        "port",
        metavar="PORT",
        help="a serial port such as /dev/ttyUSB0, or socket://HOST:PORT, "
        "rfc2217://HOST:PORT or udp://HOST:PORT",
    )
    port = ArgumentParser(add_help=False, parents=[url])
    port.add_argument(
        "--baudrate",
        type=int,
        choices=BAUD_RATES,
        default=DEFAULT_BAUD_RATE,
        metavar="RATE",
        help="300 to 38400 (default: %(default)s)",
    )
    port.add_argument(
        "--timeout",
        type=partial(_parse_seconds, maximum=_MAX_TIMEOUT),
        metavar="SECONDS",
        help="the response timeout (default: derived from the baud rate)",
    )
    port.add_argument(
        "--wake-up",
        choices=[mode.value for mode in WakeUpMode],
        default=WakeUpMode.NONE.value,
        help="the wake-up sequence for an optical head (default: %(default)s)",
    )
    address.add_argument(
        "address",
        type=_parse_address_argument,
        metavar="ADDRESS",
        help="a primary address, a meter ID, or 254 for the only meter on the bus",
    )
    key.add_argument(
        "--key",
        type=_parse_key_argument,
        default=os.environ.get("MBUS_KEY"),
        help="the meter's key in hex (default: $MBUS_KEY)",
    )

    parser = ArgumentParser(
        prog="mbus", description="Read wired and wireless M-Bus meters."
    )
    add_command = parser.add_subparsers(required=True, metavar="COMMAND").add_parser
    scan = add_command("scan", parents=[port, output], help="list the meters on a bus")
    scan.set_defaults(run_command=run_scan)
    scan.add_argument(
        "--method",
        choices=[method.value for method in ScanMethod],
        default=ScanMethod.AUTO.value,
        help="auto (the default) searches by ID, and by address until ten in a row "
        "are empty; both tries every address too",
    )
    for name, default in (("first", 0), ("last", MAX_PRIMARY_ADDRESS)):
        scan.add_argument(
            f"--{name}-address",
            type=_parse_primary_address,
            default=default,
            metavar="ADDRESS",
            help=f"the {name} primary address to try (default: %(default)s)",
        )
    read = add_command(
        "read", parents=[port, address, key, output], help="show a meter's values"
    )
    read.set_defaults(run_command=run_read)
    set_address = add_command(
        "set-address",
        parents=[port, address, output],
        help="change a meter's primary address",
    )
    set_address.set_defaults(run_command=run_set_address)
    set_address.add_argument(
        "new_address",
        type=_parse_new_address,
        metavar="NEW_ADDRESS",
        help=f"an unused primary address from 1 to {MAX_PRIMARY_ADDRESS}",
    )
    decode = add_command(
        "decode", parents=[key, output], help="show the values in hex telegrams"
    )
    decode.set_defaults(run_command=run_decode)
    decode.add_argument(
        "file", nargs="?", default="-", metavar="FILE", help="default: standard input"
    )
    listen = add_command(
        "listen", parents=[url, key, output], help="show what a radio receiver hears"
    )
    listen.set_defaults(run_command=run_listen)
    listen.add_argument(
        "--mode",
        choices=[mode.value for mode in RadioMode],
        default=RadioMode.CT.value,
        help="ct (the default) for C1 and T1, or s for S1",
    )
    listen.add_argument(
        "--duration",
        type=partial(_parse_seconds, maximum=_MAX_DURATION),
        metavar="SECONDS",
        help="how long to listen (default: until Ctrl+C)",
    )
    return parser


async def run_command_line(arguments: Sequence[str] | None = None) -> int:
    """Run the command in `arguments` (default: `sys.argv`); return the exit status."""
    options = _build_parser().parse_args(arguments)
    try:
        errors: list[str] = await options.run_command(options)
    except BusError as error:
        errors = [format_bus_error(options.port, error)]
    except MBusError as error:
        errors = [str(error)]
    for message in errors:
        print_error(message)
    return _EXIT_FAILURE if errors else 0


def main() -> int:
    """Run the `mbus` console script, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The terminal's encoding may lack characters such as the ³ of m³.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        return asyncio.run(run_command_line())
    except KeyboardInterrupt:
        return _EXIT_INTERRUPTED
    except BrokenPipeError:
        # Otherwise the interpreter's final flush of stdout raises again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _EXIT_FAILURE
