"""The building's expected solar shares, computed from the simulated registers."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from tools.instance import Client

from .building import GRID, InstalledMeter, list_consumers
from .history import get_end_of_day, get_last_month

# The statement rounds each area's share to 1 Wh, and the remainder's is the rest.
TOLERANCE = Decimal("0.005")

type Amounts = dict[str, Decimal]


class ExpectedStatement(NamedTuple):
    """The amounts in kWh, by their keys in the response of `mbus.get_statement`."""

    areas: dict[str, Amounts]
    balance: Amounts


def list_increases(
    installed: InstalledMeter, start: date, end: date, register: int = 1
) -> list[Decimal]:
    """Return the increases of `register` between the readings of `start` to `end`."""
    first, last = (
        get_end_of_day(day).timestamp() for day in (start - timedelta(days=1), end)
    )
    values = [
        registers[register]
        for timestamp, registers in sorted(installed.history.items())
        if first <= timestamp <= last
    ]
    return [new - old for old, new in pairwise(values)]


def compute_last_month(building: list[InstalledMeter]) -> ExpectedStatement:
    """Return the previous month's electricity amounts of `building`."""
    period, (grid, roof, *_) = get_last_month(), building
    imports, exports = (list_increases(grid, *period, register) for register in (1, 2))
    production = list_increases(roof, *period)
    shares = [
        used / (used + imported) if (used := produced - exported) > 0 else Decimal(0)
        for imported, produced, exported in zip(
            imports, production, exports, strict=True
        )
    ]
    areas = defaultdict[str, Amounts](lambda: defaultdict(Decimal))
    for installed in list_consumers(building):
        assert installed.list_entry
        amounts = areas[installed.list_entry.area]
        for amount, share in zip(
            list_increases(installed, *period), shares, strict=True
        ):
            amounts["consumption"] += amount
            amounts["solar_consumption"] += amount * share
            amounts["grid_consumption"] += amount * (1 - share)
    imported, produced, exported = (
        sum(increases, Decimal(0)) for increases in (imports, production, exports)
    )
    submeters, solar = (
        sum((amounts[key] for amounts in areas.values()), Decimal(0))
        for key in ("consumption", "solar_consumption")
    )
    balance = {
        "consumption": imported,
        "production": produced,
        "export": exported,
        "submeters": submeters,
        "remainder": imported + produced - exported - submeters,
        "remainder_solar": produced - exported - solar,
    }
    return ExpectedStatement(dict(areas), balance)


def list_differences(
    name: str, actual: Mapping[str, object], expected: Amounts
) -> list[str]:
    """Return a message for each of the `expected` amounts that `actual` lacks."""
    return [
        f"{name} has {key} {actual.get(key)}, not {amount:.3f}."
        for key, amount in expected.items()
        if actual.get(key) is None
        or abs(Decimal(str(actual[key])) - amount) > TOLERANCE
    ]


async def check_statement(client: Client, building: list[InstalledMeter]) -> list[str]:
    """Print last month's shares; return a message for each wrong amount."""
    (start, end), expected = get_last_month(), compute_last_month(building)
    result = await client.send_command(
        "call_service",
        domain="mbus",
        service="get_statement",
        service_data={"start": str(start), "end": str(end)},
        return_response=True,
    )
    areas = {
        row["area"]: row
        for row in result["response"]["areas"]
        if row["medium"] == "electricity"
    }
    mains = {row["id"]: row for row in result["response"]["mains"]}
    failures = list_differences("The grid meter", mains.get(GRID, {}), expected.balance)
    print(f"Solar and grid consumption from {start} to {end}")
    for area, amounts in expected.areas.items():
        row = areas.get(area, {})
        solar, grid = row.get("solar_consumption"), row.get("grid_consumption")
        print(f"  {area:<20}{solar!s:>12}{grid!s:>12} kWh")
        failures += list_differences(area, row, amounts)
    return failures
