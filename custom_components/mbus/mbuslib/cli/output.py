"""Tables, JSON lines and progress output."""

from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
import json
import sys
from typing import Self

from .. import MAX_PRIMARY_ADDRESS, Interpretation, MeterModel, ReceivedFrame, Telegram
from .english import format_code, get_measurand_name

_METER_COLUMNS = {
    "primary_address": "Address",
    "id": "ID",
    "manufacturer": "Manufacturer",
    "model": "Model",
    "medium": "Medium",
}


def escape_control_characters(text: str) -> str:
    """Return `text` with each non-printable character as a backslash escape.

    A meter's text could otherwise send escape sequences to the terminal.
    """
    return "".join(
        character if character.isprintable() else ascii(character)[1:-1]
        for character in text
    )


def print_error(message: str) -> None:
    """Print `message` as one line on stderr."""
    print(f"mbus: {escape_control_characters(message)}", file=sys.stderr)


def format_value(value: object) -> str:
    """Return `value` as printable text for a table's cell."""
    if isinstance(value, Decimal):
        return f"{value:f}"
    return "-" if value is None else escape_control_characters(str(value))


def _print_table(rows: Sequence[Sequence[object]], alignments: str) -> None:
    """Print `rows` in columns. `alignments` has a `<` or `>` for each column."""
    cells = [[format_value(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        columns = zip(row, alignments, widths, strict=True)
        line = "  ".join(f"{cell:{align}{width}}" for cell, align, width in columns)
        print(line.rstrip())


def _serialize_value(value: Decimal | date) -> object:
    if isinstance(value, Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    return value.isoformat()


def describe_meter(
    telegram: Telegram, model: MeterModel, primary_address: int | None
) -> dict[str, object]:
    """Return the JSON fields that identify the sender of `telegram`."""
    secondary = telegram.secondary
    return {
        "id": secondary.id if secondary else None,
        "primary_address": primary_address,
        "secondary_address": str(secondary) if secondary else None,
        "manufacturer": model.manufacturer,
        "model": model.name,
        "medium": model.medium,
    }


def print_meters(meters: Sequence[Mapping[str, object]], *, as_json: bool) -> None:
    """Print one table row or JSON line for each result of `describe_meter`."""
    if as_json:
        for meter in meters:
            print(json.dumps(meter, default=_serialize_value))
    elif meters:
        rows = [[meter[field] for field in _METER_COLUMNS] for meter in meters]
        _print_table([list(_METER_COLUMNS.values()), *rows], "><<<<")


def print_readout(
    telegrams: Sequence[Telegram],
    interpretation: Interpretation,
    *,
    as_json: bool,
    frame: ReceivedFrame | None = None,
) -> None:
    """Print the sender of `telegrams`, and `interpretation`'s readings and faults.

    `frame` is the radio frame that the only telegram was decoded from, if any.
    """
    address = telegrams[0].frame.address
    meter = describe_meter(
        telegrams[0],
        interpretation.model,
        # A meter that was selected by ID may reply with address 253.
        address if address <= MAX_PRIMARY_ADDRESS and not frame else None,
    )
    readings = [
        {
            "key": key,
            "name": get_measurand_name(reading.measurand),
            "value": reading.display_value,
            "unit": reading.measurand.unit,
        }
        for key, reading in interpretation.readings.items()
    ]
    meter |= {
        "readings": readings,
        "faults": interpretation.faults,
        "telegrams": [bytes(telegram.frame).hex().upper() for telegram in telegrams],
    }
    if frame:
        meter["rssi"] = frame.rssi
    print_meters([meter], as_json=as_json)
    if as_json:
        return
    if readings:
        print()
        rows = [(row["name"], row["value"], row["unit"] or "") for row in readings]
        _print_table([("Name", "Value", "Unit"), *rows], "<><")
    if interpretation.faults:
        faults = ", ".join(map(format_code, interpretation.faults))
        print(f"\nFaults: {escape_control_characters(faults)}")


class ScanProgress:
    """Scan progress on stderr: one line on a terminal, else a line per 10 %."""

    def __init__(self) -> None:
        self._is_terminal = sys.stderr.isatty()
        self._percent = 0
        self._meter_count = 0

    def __enter__(self) -> Self:
        self._print_status()
        return self

    def __exit__(self, exception_type: object, *_: object) -> None:
        if exception_type is None:
            self.set_fraction(1)
        if self._is_terminal:
            print(file=sys.stderr)

    def set_fraction(self, fraction: float) -> None:
        """Advance to `fraction`, from 0 to 1."""
        step = 1 if self._is_terminal else 10
        if (percent := int(fraction * 100) // step * step) > self._percent:
            self._percent = percent
            self._print_status()

    def count_meter(self) -> None:
        """Add one to the number of discovered meters."""
        self._meter_count += 1
        self._print_status()

    def _print_status(self) -> None:
        status = f"Scanning: {self._percent:3} %, {self._meter_count} found"
        start, end = ("\r", "") if self._is_terminal else ("", "\n")
        print(start + status, end=end, file=sys.stderr, flush=True)
