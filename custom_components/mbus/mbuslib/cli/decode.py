"""The `decode` subcommand."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
import signal
import sys

from .. import (
    CompactFormats,
    FrameReader,
    LongFrame,
    MBusError,
    Telegram,
    decode_radio_frame,
    decode_telegram,
    decode_text,
    parse_hex,
    parse_text_line,
)
from .commands import CommandError, report_readout

_MAX_INPUT_SIZE = 10_000_000


async def run_decode(options: Namespace) -> list[str]:
    """Show the values in the wired or the radio telegrams of `options.file`."""
    text = _read_text(options.file)
    # A line from the middle of a wired frame can pass for a radio frame.
    if not _has_wired_frame(text) and any(map(parse_text_line, text.splitlines())):
        return _decode_radio_lines(text, options)
    return _decode_wired_frames(text, options)


def _has_wired_frame(text: str) -> bool:
    reader = FrameReader()
    try:
        frames = reader.feed(_parse_hex_lines(text)) + reader.flush()
    except CommandError:
        return False
    return any(isinstance(frame, LongFrame) for frame in frames)


def _decode_radio_lines(text: str, options: Namespace) -> list[str]:
    formats = CompactFormats()
    errors = []
    is_first = True
    for line_number, line in enumerate(text.splitlines(), 1):
        if not line.partition("#")[0].strip():
            continue
        if (frame := parse_text_line(line)) is None:
            errors.append(f"Line {line_number} is not a radio telegram, or is corrupt.")
        elif frame.is_truncated:
            errors.append(
                f"Line {line_number} is cut short. A radio telegram takes one line."
            )
        else:
            try:
                telegram = decode_radio_frame(frame.data, options.key, formats)
            except MBusError as error:
                errors.append(f"Line {line_number} is an invalid telegram: {error}.")
                continue
            if not (is_first or options.json):
                print()
            is_first = False
            errors += report_readout([telegram], as_json=options.json, frame=frame)
    return list(dict.fromkeys(errors))


def _decode_wired_frames(text: str, options: Namespace) -> list[str]:
    reader = FrameReader()
    frames = reader.feed(_parse_hex_lines(text)) + reader.flush()
    errors = [f"Invalid wired M-Bus frame: {reader.error}."] if reader.error else []
    telegrams = []
    # A capture also has requests and acknowledgements, which carry no values.
    for frame in frames:
        if isinstance(frame, LongFrame) and frame.is_response:
            try:
                telegrams.append(decode_telegram(frame, options.key))
            except MBusError as error:
                errors.append(f"Invalid telegram: {error}.")
    if not telegrams and not errors:
        return ["The input has no response telegram (68 … 16) and no radio telegram."]
    for index, readout in enumerate(_group_into_readouts(telegrams)):
        if index and not options.json:
            print()
        errors += report_readout(readout, as_json=options.json)
    return list(dict.fromkeys(errors))


def _read_text(file_name: str) -> str:
    """Return the text of the file `file_name`, or of standard input for `-`."""
    try:
        if file_name == "-":
            content = _read_standard_input()
        else:
            with Path(file_name).open("rb") as file:
                content = file.read(_MAX_INPUT_SIZE + 1)
    except OSError as error:
        raise CommandError(f"Cannot read {file_name}: {error.strerror}.") from error
    if len(content) > _MAX_INPUT_SIZE:
        raise CommandError(f"The input exceeds {_MAX_INPUT_SIZE:,} bytes.")
    if (text := decode_text(content)) is None:
        raise CommandError("The input is not text. Expected telegrams in hex.")
    return text


def _read_standard_input() -> bytes:
    if sys.stdin.isatty():
        print("Paste the hex, then press Enter and Ctrl+D.", file=sys.stderr)
    # asyncio's SIGINT handler only cancels the task, which cannot end a blocking read.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return sys.stdin.buffer.read(_MAX_INPUT_SIZE + 1)
    finally:
        signal.signal(signal.SIGINT, handler)


def _parse_hex_lines(text: str) -> bytes:
    """Return the bytes of all lines of `text`, without `#` comments."""
    data = bytearray()
    for line_number, line in enumerate(text.splitlines(), 1):
        try:
            data += parse_hex(line.partition("#")[0])
        except MBusError:
            raise CommandError(
                f"Line {line_number} is not hex in whole bytes. Remove any text "
                "around the telegram, or put # before it."
            ) from None
    return bytes(data)


def _group_into_readouts(telegrams: Sequence[Telegram]) -> list[list[Telegram]]:
    """Start a new readout where the sender changes or a record layout repeats."""
    readouts: list[list[Telegram]] = []
    for telegram in telegrams:
        readout = readouts[-1] if readouts else []
        if (
            readout
            and telegram.frame.address == readout[0].frame.address
            and telegram.secondary in (None, readout[0].secondary)
            and all(telegram.layout != earlier.layout for earlier in readout)
        ):
            readout.append(telegram)
        else:
            readouts.append([telegram])
    return readouts
