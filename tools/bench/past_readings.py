"""Ten years of readings for the database, as many as its retention rules keep."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from datetime import timedelta
from decimal import Decimal
import sqlite3
from typing import NamedTuple

from homeassistant.core import HomeAssistant
from homeassistant.util import dt as dt_util

from custom_components.mbus.billing.installed_meters import get_installed_meters
from custom_components.mbus.history.events import (
    RegisterKey,
    RegisterScaling,
    SampleEvent,
)
from custom_components.mbus.registry.journal_access import async_get_journal
from custom_components.mbus.totals.segment import Sample
from simulator import ALE3, ALE3Bidirectional, HeatMeter, RegisterMeter
from simulator.meters.utility import WH_PER_LITRE

DATABASE_PATH = ".storage/mbus.journal.db"
DAILY_CONSUMPTION = 5
"""In kWh, of each register by default."""

_DAY = 86400
_PRESENT_KWH = Decimal(90000)
# Up to this age in days, there is a reading every so many seconds.
_HEAT_STEPS = {10: 900, 100: 3600, 3653: _DAY}
_ELECTRICITY_STEPS = {10: 300, 1096: 900, 3653: _DAY}
_REGISTER_KEYS: dict[type[RegisterMeter], tuple[str, str]] = {
    HeatMeter: ("energy", "volume"),
    ALE3: ("energy_tariff_1", "energy_tariff_2"),
    ALE3Bidirectional: ("energy_import", "energy_export"),
}


class _Series(NamedTuple):
    """The readings of `register`, at `ages` in seconds before the Unix time `end`."""

    register: RegisterKey
    daily_amount: int
    resolution: Decimal
    end: float
    ages: Sequence[int]

    def compute_value(self, age: int) -> Decimal:
        value = _PRESENT_KWH - Decimal(age * self.daily_amount) / _DAY
        if self.register.key == "volume":
            value /= WH_PER_LITRE
        return value.quantize(self.resolution, "ROUND_DOWN")

    def create_event(self, age: int) -> SampleEvent:
        unit = "m³" if self.register.key == "volume" else "kWh"
        return SampleEvent(
            self.register,
            RegisterScaling(Decimal(1), unit, sensor_unit=unit),
            Sample(self.compute_value(age), self.end - age),
            is_billed_electricity=self.register.key not in _REGISTER_KEYS[HeatMeter],
        )


def prepare_registers(meter: RegisterMeter) -> None:
    """Stop `meter`, and make its registers and months continue the past readings."""
    meter.moving = False
    meter.totals = dict.fromkeys(meter.totals, _PRESENT_KWH)
    if isinstance(meter, HeatMeter):
        yesterday = dt_util.now().date() - timedelta(1)
        meter.months = {
            day: _PRESENT_KWH - (yesterday - day).days * DAILY_CONSUMPTION
            for day in meter.months
        }


async def add_past_readings(
    hass: HomeAssistant,
    meters: Sequence[RegisterMeter],
    day_count: int = 3653,
    daily_amounts: Mapping[tuple[str, str], int] | None = None,
) -> None:
    """Write the readings of `day_count` days up to the last midnight, oldest first.

    `daily_amounts` overrides `DAILY_CONSUMPTION`, by meter ID and register key.
    """
    journal, midnight = (
        async_get_journal(hass),
        dt_util.start_of_local_day().timestamp(),
    )
    states = {
        installed.device.serial_number: installed.meter
        for installed in get_installed_meters(hass).values()
        if hasattr(installed.device, "serial_number")
    }
    events, series = [], []
    for index, meter in enumerate(meters):
        state, is_heat = states[meter.id], isinstance(meter, HeatMeter)
        all_ages = _list_ages(_HEAT_STEPS if is_heat else _ELECTRICITY_STEPS)
        oldest, *ages, newest = sorted(
            (age for age in all_ages if age < day_count * _DAY), reverse=True
        )
        for key in _REGISTER_KEYS[type(meter)]:
            item = _Series(
                RegisterKey(state.settings.unique_id, state.physical_id, key),
                (daily_amounts or {}).get((meter.id, key), DAILY_CONSUMPTION),
                Decimal(1 if key == "energy" else "0.01"),
                midnight - index,
                ages,
            )
            series.append(item)
            events += [item.create_event(age) for age in (oldest, newest)]
    # The journal records each register's first reading. SQL adds the rest much faster.
    journal.async_enqueue_events(sorted(events, key=lambda e: e.sample.timestamp))
    await journal.async_write()
    _insert_readings(hass.config.path(DATABASE_PATH), series)


def _list_ages(steps: dict[int, int]) -> set[int]:
    """Return the age of each reading in seconds, before the last midnight."""
    return {age for days, step in steps.items() for age in range(0, days * _DAY, step)}


def _insert_readings(path: str, series: Sequence[_Series]) -> None:
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("PRAGMA cache_size = -200000")
        for item in series:
            (register_id,) = connection.execute(
                "SELECT id FROM registers WHERE (unique_id, meter, key) = (?, ?, ?)",
                item.register,
            ).fetchone()
            connection.executemany(
                "INSERT INTO readings (at, register, value) VALUES (?, ?, ?)",
                (
                    ((item.end - age) * 1000, register_id, str(item.compute_value(age)))
                    for age in item.ages
                ),
            )
