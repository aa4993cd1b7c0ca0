"""Serves a simulated bus or radio receiver until it is interrupted."""

import argparse
import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
import signal
import sys

from . import (
    ALD1,
    ALE3,
    AWD3,
    LINE_FORMATS,
    STICKS,
    AbbA43,
    ALE3Bidirectional,
    Bus,
    DeltaMeter,
    ElectricityMeter,
    HeatMeter,
    IneproPro,
    Meter,
    RadioMeter,
    RadioNetwork,
    RadioWaterMeter,
    Receiver,
    Supercal531,
    TextReceiver,
    WaterMeter,
    create_neighbours,
    load_meters,
)
from .frames import CI_RATES
from .ports.server import Server

MODELS: dict[str, Callable[..., Meter]] = {
    "ald1": ALD1,
    "ale3": ALE3,
    "ale3-bidirectional": ALE3Bidirectional,
    "awd3": AWD3,
    "delta": partial(DeltaMeter, variant="K"),
    "delta-w": partial(DeltaMeter, variant="W"),
    "delta-t": partial(DeltaMeter, variant="T"),
    "delta-k": partial(DeltaMeter, variant="K"),
    "water": WaterMeter,
    "radio": RadioWaterMeter,
    "inepro": IneproPro,
    "a43": AbbA43,
    "supercal": Supercal531,
    "heat": HeatMeter,
    "electricity": ElectricityMeter,
}
DEFAULT_METERS = ["ald1", "ale3", "ale3-bidirectional", "awd3", "delta"]
FIRST_ID = 19000000
RECEIVERS: dict[str, Callable[[], Receiver]] = {
    **STICKS,
    **{name: partial(TextReceiver, name) for name in LINE_FORMATS},
}


def _parse_port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"a port is 0 to 65535, not {text!r}")
    return int(text)


def _create_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m simulator", description=__doc__)
    link = parser.add_mutually_exclusive_group()
    link.add_argument(
        "--tcp",
        type=_parse_port,
        metavar="PORT",
        help="serve raw TCP on loopback (the default, on a free port)",
    )
    link.add_argument(
        "--rfc2217", type=_parse_port, metavar="PORT", help="serve RFC 2217 on loopback"
    )
    link.add_argument(
        "--udp", type=_parse_port, metavar="PORT", help="serve UDP on loopback"
    )
    link.add_argument("--pty", action="store_true", help="serve a pseudo-terminal")
    parser.add_argument(
        "--paced", action="store_true", help="send each byte at the baud rate"
    )
    parser.add_argument(
        "--baudrate", type=int, default=2400, choices=list(CI_RATES.values())
    )
    parser.add_argument(
        "--meter",
        action="append",
        default=[],
        metavar="MODEL[:ADDRESS[:ID]]",
        help=f"add a meter: {', '.join(MODELS)}",
    )
    parser.add_argument(
        "--replay",
        action="extend",
        nargs="+",
        default=[],
        type=Path,
        metavar="FILE",
        help="add the meters of hex text or of a diagnostics download",
    )
    parser.add_argument(
        "--receiver",
        choices=RECEIVERS,
        help="serve this stick or text format, with radio meters, instead of a bus",
    )
    return parser


def _find_model(name: str) -> Callable[..., Meter]:
    """Return the meter factory for `name`, a key of MODELS or a class name."""
    normalized_name = (
        name.lower().replace("-", "").replace("_", "").removesuffix("meter")
    )
    for model_name, model in MODELS.items():
        if model_name.replace("-", "") == normalized_name:
            return model
    raise ValueError(f"Unknown model {name!r}: choose from {', '.join(MODELS)}")


def _create_meters(arguments: argparse.Namespace) -> list[Meter]:
    meters: list[Meter] = [m for path in arguments.replay for m in load_meters(path)]
    specs = arguments.meter or ([] if meters else DEFAULT_METERS)
    parts = [(*spec.split(":", 2), "", "")[:3] for spec in specs]
    used_addresses = {meter.address for meter in meters}
    used_addresses |= {int(address) for _, address, _ in parts if address.isdecimal()}
    free_addresses = (
        address for address in range(1, 251) if address not in used_addresses
    )
    for number, (name, address, serial) in enumerate(parts, 1):
        if address and not address.isdecimal():
            raise ValueError(f"A primary address is 0 to 250, not {address!r}")
        meters.append(
            _find_model(name)(
                serial or str(FIRST_ID + number),
                int(address) if address else next(free_addresses, 0),
                moving=True,
            )
        )
    for meter in meters:
        meter.baudrate = arguments.baudrate
    return meters


async def _serve(
    server: Server, arguments: argparse.Namespace, listing: Iterable[str]
) -> None:
    """Serve `server` until SIGTERM, and print its URL and the lines of `listing`."""
    stop = asyncio.Event()
    with suppress(NotImplementedError):
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    async with server:
        if arguments.pty:
            url = await server.serve_pty()
        elif arguments.rfc2217 is not None:
            url = await server.serve_rfc2217(arguments.rfc2217)
        elif arguments.udp is not None:
            url = await server.serve_udp(arguments.udp)
        else:
            url = await server.serve_tcp(arguments.tcp or 0)
        print(url, *listing, sep="\n", flush=True)
        await stop.wait()


async def _serve_bus(meters: list[Meter], arguments: argparse.Namespace) -> None:
    bus = Bus(meters, baudrate=arguments.baudrate, paced=arguments.paced, record=False)
    listing = (f"{m.address:3}  {m.id}  {type(m).__name__}" for m in meters)
    await _serve(bus, arguments, listing)


async def _serve_receiver(arguments: argparse.Namespace) -> None:
    meters = [
        RadioMeter(WaterMeter("19000001", moving=True), "ell", full_frame_period=8),
        RadioMeter(HeatMeter("19000002", moving=True), "mode5"),
        RadioMeter(ElectricityMeter("19000003", moving=True), "mode7"),
        RadioMeter(WaterMeter("19000004", moving=True)),
    ]
    receiver = RECEIVERS[arguments.receiver]()
    listing = (f"{m.id}  {type(m.model).__name__}  {m.key or 'no key'}" for m in meters)
    async with RadioNetwork([*meters, *create_neighbours(5)], [receiver]):
        await _serve(receiver, arguments, listing)


def main() -> None:
    """Run the command line."""
    parser = _create_parser()
    arguments = parser.parse_args()
    if arguments.receiver and (arguments.meter or arguments.replay):
        parser.error("--receiver cannot be combined with --meter or --replay")
    try:
        meters = _create_meters(arguments)
    except ValueError as error:
        parser.error(str(error))
    try:
        with suppress(KeyboardInterrupt):
            asyncio.run(
                _serve_receiver(arguments)
                if arguments.receiver
                else _serve_bus(meters, arguments)
            )
    except OSError as error:
        sys.exit(f"Cannot serve the bus: {error.strerror}")


if __name__ == "__main__":
    main()
