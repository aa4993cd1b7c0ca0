"""The `listen` subcommand."""

from argparse import Namespace
import asyncio
from contextlib import suppress
import sys
import time

from .. import (
    BusError,
    CompactFormats,
    DecodeError,
    Interpretation,
    RadioListener,
    RadioMode,
    ReceivedFrame,
    Telegram,
    decode_radio_frame,
)
from .commands import PROFILES
from .english import format_bus_error, format_code
from .output import format_value, print_error, print_readout

_ROW = "{:8}  {:8}  {:>4}  {:20.20}  {:20.20}  {}"


async def run_listen(options: Namespace) -> list[str]:
    """Show each telegram that the receiver at `options.port` hears."""
    formats = CompactFormats()
    last_error: BusError | None = None
    has_started = False

    def handle_frame(frame: ReceivedFrame) -> None:
        with suppress(DecodeError):
            telegram = decode_radio_frame(frame.data, options.key, formats)
            interpretation = PROFILES.interpret([telegram])
            if options.json:
                print_readout([telegram], interpretation, as_json=True, frame=frame)
            else:
                _print_row(frame, telegram, interpretation)

    def handle_status(error: BusError | None) -> None:
        nonlocal last_error, has_started
        if error and not has_started:
            raise error
        if error and not last_error:
            print_error(f"{format_bus_error(options.port, error)} Retrying.")
        elif not error and (info := listener.info):
            print(f"Listening: {info.model}", file=sys.stderr)
        last_error, has_started = error, True

    if not options.json:
        print(_ROW.format("Time", "ID", "dBm", "Manufacturer", "Medium", "Value"))
    listener = RadioListener(
        options.port, RadioMode(options.mode), handle_frame, handle_status
    )
    with suppress(TimeoutError):
        async with asyncio.timeout(options.duration):
            await listener.run()
    if not has_started:
        return [f"{options.port}: No receiver was detected within --duration."]
    return [format_bus_error(options.port, last_error)] if last_error else []


def _print_row(
    frame: ReceivedFrame, telegram: Telegram, interpretation: Interpretation
) -> None:
    """Print the sender, and its main value or else why there is none."""
    if main := interpretation.main:
        summary = f"{format_value(main.display_value)} {main.measurand.unit or ''}"
    elif failure := telegram.decryption_failure:
        summary = format_code(failure.name.lower())
    else:
        summary = ", ".join(map(format_code, interpretation.faults))
    model = interpretation.model
    meter_id = telegram.secondary.id if telegram.secondary else None
    cells = (meter_id, frame.rssi, model.manufacturer, model.medium, summary)
    print(_ROW.format(time.strftime("%H:%M:%S"), *map(format_value, cells)).rstrip())
