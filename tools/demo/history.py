"""Generates past statistics for a simulated meter."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from itertools import batched, pairwise
from math import cos, tau
from statistics import fmean
import time

from simulator import ALE3, ALE3Bidirectional, HeatMeter, RegisterMeter, WaterMeter
from simulator.load import SLOT_MS
from simulator.meters.registers import Registers

from .building import InstalledMeter

DAYS = 7
PERIOD = 300
QUARTER_HOUR = 900
HOUR = 3600
MONTHS = 24


@dataclass(frozen=True, slots=True)
class Row:
    """One statistics period: its final `state` and cumulative `sum`, or its `mean`."""

    start: int
    state: float | None = None
    sum: float | None = None
    mean: float | None = None


def simulate_statistics(
    installed: InstalledMeter, end: int, days: int = DAYS
) -> dict[str, list[Row]]:
    """Return `days` days of five-minute rows until `end` for `installed`, by key."""
    meter = installed.meter
    starts = range(end // HOUR * HOUR - days * 24 * HOUR, end, PERIOD)
    increases = [meter.get_energy_between(start, start + PERIOD) for start in starts]
    totals, increase_since_end = (
        dict(meter.totals),
        meter.get_energy_between(end, time.time()),
    )

    def build_total_rows(*registers: int) -> list[Row]:
        amounts = [sum(increase[n] for n in registers) for increase in increases]
        value = sum(
            (totals[n] - increase_since_end[n] for n in registers),
            Decimal(-sum(amounts)),
        )
        first, rows = truncate_to_resolution(value, installed.resolution), []
        for start, amount in zip(starts, amounts, strict=True):
            value += amount
            state = truncate_to_resolution(value, installed.resolution)
            rows.append(Row(start, float(state), float(state - first)))
        return rows

    def build_rate_rows(scale: int) -> list[Row]:
        return [
            Row(start, mean=float(meter.load.get_power(start + PERIOD / 2) / scale))
            for start in starts
        ]

    if isinstance(meter, WaterMeter):
        return {"volume": build_total_rows(1), "volume_flow": build_rate_rows(1000)}
    if isinstance(meter, ALE3Bidirectional):
        return {
            "energy_import": build_total_rows(1),
            "energy_export": build_total_rows(2),
            "power": build_rate_rows(1),
        }
    rows = {"energy": build_total_rows(*totals), "power": build_rate_rows(1)}
    if isinstance(meter, ALE3):
        rows |= {f"energy_tariff_{n}": build_total_rows(n) for n in totals}
    return rows


def get_end_of_day(day: date) -> datetime:
    """Return the local midnight after `day`."""
    return datetime.combine(day + timedelta(days=1), datetime.min.time()).astimezone()


def get_register_at_end_of_day(
    meter: RegisterMeter, day: date, register: int = 1
) -> Decimal:
    """Return `register` of `meter` at the end of a recent `day`, from its load."""
    current_total = meter.totals[register]
    return (
        current_total
        - meter.get_energy_between(get_end_of_day(day).timestamp(), time.time())[
            register
        ]
    )


def get_last_month() -> tuple[date, date]:
    """Return the first and the last day of the previous month."""
    end = date.today().replace(day=1) - timedelta(days=1)
    return end.replace(day=1), end


def simulate_registers(installed: InstalledMeter, end: int) -> dict[int, Registers]:
    """Return the displayed registers of `installed` until `end`, by Unix time.

    There are readings for each quarter hour since the start of the previous month, and
    for each midnight of the `MONTHS` months before.
    """
    meter, first_day = installed.meter, get_last_month()[0]
    midnights = [
        int(get_end_of_day(first_day - timedelta(days=n)).timestamp())
        for n in range(31 * MONTHS, 0, -1)
    ]
    timestamps = [*midnights[:-1], *range(midnights[-1], end + 1, QUARTER_HOUR)]
    totals, history = dict(meter.totals), {}
    for start, stop in reversed(list(pairwise([*timestamps, int(time.time()) + 1]))):
        # The days that the statistics have must agree with them.
        if stop > end - (DAYS + 1) * 24 * HOUR:
            increases = [meter.get_energy_between(start, stop)]
        else:
            increases = _sample_increases(meter, start, stop)
        totals = {
            n: total - sum(increase[n] for increase in increases)
            for n, total in totals.items()
        }
        history[start] = {
            n: truncate_to_resolution(total, installed.resolution)
            for n, total in totals.items()
        }
    return history


def get_total(registers: Registers, key: str) -> Decimal:
    """Return the value of the sensor `key` of an electricity meter with `registers`."""
    if key == "energy":
        return sum(registers.values(), Decimal(0))
    return registers[{"energy_import": 1, "energy_export": 2}.get(key) or int(key[-1])]


def _sample_increases(meter: RegisterMeter, start: int, end: int) -> list[Registers]:
    """Return the increases from `start` to `end`, from one load slot in each hour.

    All meters use the same slots, so they stay consistent with each other.
    """
    slot_seconds = SLOT_MS // 1000
    return [
        {
            n: amount * min(HOUR, end - timestamp) / slot_seconds
            for n, amount in meter.get_energy_between(
                timestamp, timestamp + slot_seconds
            ).items()
        }
        for timestamp in range(start, end, HOUR)
    ]


def simulate_month_ends(meter: RegisterMeter) -> dict[date, Decimal]:
    """Return two years of seasonal month-end values of `meter`, by date."""
    today = date.today()
    days = [today - timedelta(days=n) for n in range(DAYS + 1, 31 * (MONTHS + 2))]
    # Heating follows the winter, and the rest the summer a little. No two years are
    # alike.
    amplitude = 0.9 if isinstance(meter, HeatMeter) else -0.15
    weights = [
        (1 + amplitude * cos(tau * (day.timetuple().tm_yday - 15) / 365))
        * (1 + 0.1 * cos(day.toordinal() / 40))
        for day in days
    ]

    def is_month_end(day: date) -> bool:
        return (day + timedelta(days=1)).day == 1

    week = (today - timedelta(days=n) for n in range(1, DAYS + 1))
    ends = {
        day: get_register_at_end_of_day(meter, day) for day in week if is_month_end(day)
    }
    value = get_register_at_end_of_day(meter, days[0])
    start = get_end_of_day(days[0]).timestamp()
    typical_daily = meter.get_energy_between(start, start + 24 * HOUR)[1]
    # No more than the register has counted in its life.
    daily = min(float(typical_daily), 0.9 * float(value) / sum(weights))
    for day, weight in zip(days, weights, strict=True):
        if is_month_end(day) and len(ends) <= MONTHS:
            ends[day] = value
        value -= Decimal(daily * weight)
    return ends


def truncate_to_resolution(value: Decimal, resolution: Decimal) -> Decimal:
    """Return `value` truncated to `resolution`, so that no live value is lower."""
    return round(value, 9) // resolution * resolution


def aggregate_hourly(rows: list[Row]) -> list[Row]:
    """Return the complete hours in `rows`. The recorder compiles the current one."""
    hours = []
    for hour in batched(rows, HOUR // PERIOD, strict=False):
        if len(hour) == HOUR // PERIOD:
            means = [row.mean for row in hour if row.mean is not None]
            mean = fmean(means) if means else None
            hours.append(Row(hour[0].start, hour[-1].state, hour[-1].sum, mean))
    return hours
