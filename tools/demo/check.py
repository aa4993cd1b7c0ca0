"""The checks of `--check`. Each produces one message per failure."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import Any

from simulator import HeatMeter
from simulator.meters.utility import UtilityMeter
from tools.instance import Client

from .building import InstalledMeter
from .devices import Device
from .expected import get_expected_values
from .history import DAYS, PERIOD


def stop_meters(building: list[InstalledMeter]) -> None:
    """Freeze the meters in `building`, so that the expected values are constant."""
    for installed in building:
        installed.meter.power = installed.meter.power
        installed.meter.moving = False


def format_readings(devices: list[Device]) -> Iterator[str]:
    """Yield the name and one line per reading for each of `devices`."""
    for device in devices:
        yield device.name
        for reading in sorted(device.readings.values(), key=lambda r: r.name):
            line = f"  {reading.name:<32}{reading.state:>12} {reading.unit or ''}"
            yield line.rstrip()


def compare_with_simulator(
    devices: list[Device], building: list[InstalledMeter]
) -> Iterator[str]:
    """Yield a message for each sensor of `devices` that differs from `building`."""
    by_id = {device.serial_number: device for device in devices}
    for installed in building:
        if (device := by_id.pop(installed.meter.id, None)) is None:
            yield f"Meter {installed.meter.id} is missing."
            continue
        values = get_expected_values(installed)
        for key in sorted(values.keys() | device.readings.keys()):
            if (reading := device.readings.get(key)) is None:
                yield f"{device.name} has no sensor for {key}."
            elif key not in values:
                yield f"{reading.entity_id} shows what the simulator does not measure."
            elif not values[key].matches(reading):
                actual = f"{reading.state} {reading.unit or ''}".strip()
                yield f"{reading.entity_id} is {actual}, not {values[key]}."
    for device in by_id.values():
        yield f"{device.name} is not on the simulated bus."


def find_meters_without_values(devices: list[Device]) -> Iterator[str]:
    """Yield a message if `devices` is empty, and for each one without values."""
    if not devices:
        yield "The bus has no meters."
    for device in devices:
        states = {
            r.state
            for key, r in device.readings.items()
            if key not in ("problem", "meter_status")
        }
        if states <= {"unknown", "unavailable"}:
            yield f"{device.name} gives no values."


def list_validation_issues(result: Any, *, has_history: bool = True) -> Iterator[str]:
    """Yield a message for each issue in `result`, from `energy/validate`."""
    for section in result.values():
        for issues in section:
            for issue in issues:
                # The recorder takes up to five minutes to compile the first.
                if issue["type"] == "statistics_not_defined" and not has_history:
                    continue
                entities = ", ".join(name for name, _ in issue["affected_entities"])
                yield f"The energy dashboard reports {issue['type']}: {entities}."


async def check_history(client: Client, devices: list[Device]) -> list[str]:
    """Return a message for each dashboard total with discontinuous statistics."""
    saved = await client.send_command("energy/get_prefs")
    totals = {
        entry.get(field)
        for entry in saved["sources"] + saved["devices"]
        for field in ("stat_energy_from", "stat_energy_to", "stat_consumption")
    }
    readings = [
        r for d in devices for r in d.readings.values() if r.entity_id in totals
    ]
    if not readings:
        return ["The energy dashboard is empty."]
    statistics = await client.send_command(
        "recorder/statistics_during_period",
        start_time=(datetime.now(UTC) - timedelta(days=DAYS + 1)).isoformat(),
        statistic_ids=[reading.entity_id for reading in readings],
        period="5minute",
        types=["change", "state"],
    )
    return [
        f"The history of {reading.entity_id} is discontinuous with its current value."
        for reading in readings
        if not is_continuous(
            statistics.get(reading.entity_id, []), float(reading.state)
        )
    ]


async def check_stored_months(
    client: Client, devices: list[Device], building: list[InstalledMeter]
) -> list[str]:
    """Return a message for each meter whose statistics differ from its months."""
    by_id, failures = {device.serial_number: device for device in devices}, []
    for installed in building:
        if not isinstance(meter := installed.meter, UtilityMeter):
            continue
        key = "energy" if isinstance(meter, HeatMeter) else "volume"
        entity_id = by_id[meter.id].readings[key].entity_id
        statistics = await client.send_command(
            "recorder/statistics_during_period",
            start_time=f"{min(meter.months)}T12:00:00Z",
            statistic_ids=[entity_id],
            period="month",
            types=["change"],
        )
        actual = [row["change"] for row in statistics.get(entity_id, [])][1:]
        expected = [new - old for old, new in pairwise(sorted(meter.months.values()))]
        if not matches_months(actual, expected, installed.resolution):
            failures.append(f"{entity_id} does not show the meter's stored months.")
    return failures


def matches_months(
    actual: list[float], expected_amounts: list[Decimal], resolution: Decimal
) -> bool:
    """Return whether `actual` starts with `expected_amounts`, within `resolution`."""
    return len(actual) >= len(expected_amounts) and all(
        abs(Decimal(change) - amount) <= resolution
        for change, amount in zip(actual, expected_amounts, strict=False)
    )


def is_continuous(rows: list[dict[str, float]], current_value: float) -> bool:
    """Return whether `rows` never decrease and lead plausibly to `current_value`."""
    if len(rows) < 86400 // PERIOD:
        return False
    # The first row's change includes all earlier consumption.
    changes = [row["change"] for row in rows[1:]]
    # The last row may be two periods old.
    return min(changes) > -1e-6 and 0 <= current_value - rows[-1]["state"] <= 3 * max(
        changes
    )
