"""A simulated building with a roof and six flats, and its expected figures."""

from collections import defaultdict
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal
from itertools import pairwise

from homeassistant.util import dt as dt_util

from simulator import ALD1, ALE3, ALE3Bidirectional
from tests.history.conftest import BERLIN

from .conftest import set_name_and_area

QUARTER_HOUR = timedelta(minutes=15)
FLATS = [f"Flat {number}" for number in range(1, 7)]
IMPORT, EXPORT = ("Grid", "energy_import"), ("Grid", "energy_export")
# The roof's meter has the grid as its source, so it counts production as export.
STANDBY, PRODUCTION = ("Roof", "energy_import"), ("Roof", "energy_export")
TOTALS = [IMPORT, EXPORT, STANDBY, PRODUCTION, *((flat, "energy") for flat in FLATS)]


def get_timestamp(day, hour=0):
    """Return `hour` on the local `day` in UTC, where arithmetic ignores summer time."""
    return datetime.combine(day, time(hour), BERLIN).astimezone(UTC)


def list_quarter_hours(start, end):
    """Return the end of each quarter hour from `start` to `end`."""
    return [
        start + QUARTER_HOUR * (n + 1) for n in range((end - start) // QUARTER_HOUR)
    ]


class SolarBuilding:
    """Drives the meters, and records their registers at each poll that they answer."""

    def __init__(self, home):
        self.home = home
        self.meters = {
            "Grid": ALE3Bidirectional("19400001", 1),
            "Roof": ALE3Bidirectional("19400002", 2),
        } | {
            flat: (ALD1, ALE3)[address % 2](f"1940000{address}", address)
            for address, flat in enumerate(FLATS, 3)
        }
        self.meters["Roof"].power = -2500
        self.readings = defaultdict(dict)

    async def set_up(self, start):
        """Add and configure the meters, and poll them at `start`."""
        home = self.home
        await home.skip_time((start - dt_util.utcnow()).total_seconds() - 3600)
        await home.add_bus(*self.meters.values())
        main_meter = {"main_meter": home.get_device(self.meters["Grid"]).id}
        settings = {
            "Grid": {"role": "grid"},
            "Roof": main_meter | {"role": "production"},
        }
        for name, meter in self.meters.items():
            set_name_and_area(home, meter, name, name if name in FLATS else "Cellar")
            await home.configure_meter(
                meter, interval=900, building=settings.get(name, main_meter)
            )
        await self.poll(start)

    def consume(self, flat_loads, unmetered_load, production, standby=0, tariff=1):
        """Count one interval in kWh, in which the roof supplies the loads first."""
        for flat, load in zip(FLATS, flat_loads, strict=True):
            meter = self.meters[flat]
            meter.consume(load, min(tariff, len(meter.totals)))
        balance = sum(flat_loads) + unmetered_load + standby - production
        self.meters["Grid"].consume(abs(balance), 1 if balance > 0 else 2)
        self.meters["Roof"].consume(standby, 1)
        self.meters["Roof"].consume(production, 2)

    async def poll(self, timestamp):
        """Advance to just after `timestamp`, a quarter hour, and run its polls."""
        await self.home.skip_time((timestamp - dt_util.utcnow()).total_seconds() - 20)
        await self.home.wait(40)
        for total in TOTALS:
            meter = self.meters[total[0]]
            registers = {"energy_import": [1], "energy_export": [2]}.get(total[1])
            if not meter.silent:
                self.readings[total][timestamp] = sum(
                    meter.totals[register] for register in registers or meter.totals
                )

    def find_nearest_time(self, total, timestamp):
        """Return the time of the reading of `total` that is nearest to `timestamp`."""
        if timestamp in self.readings[total]:
            return timestamp
        return min(self.readings[total], key=lambda other: abs(other - timestamp))

    def get_reading(self, total, timestamp):
        return self.readings[total][self.find_nearest_time(total, timestamp)]

    def get_consumption(self, total, start, end):
        return self.get_reading(total, end) - self.get_reading(total, start)

    def get_remainder(self, start, end):
        imported, produced, exported, *flats = (
            self.get_consumption(total, start, end)
            for total in (IMPORT, PRODUCTION, EXPORT, *TOTALS[4:])
        )
        return imported + produced - exported - sum(flats)

    def get_solar_consumption(self, start, end):
        """Return the solar kWh by flat, and those of the remainder under None.

        Each span between two polls that all meters answered has its own share.
        """
        common_times = set.intersection(*map(set, self.readings.values()))
        assert {start, end} <= common_times
        solar = defaultdict(Decimal)
        for span in pairwise(sorted(t for t in common_times if start <= t <= end)):
            imported, exported, produced = (
                self.get_consumption(total, *span)
                for total in (IMPORT, EXPORT, PRODUCTION)
            )
            share = (produced - exported) / (produced - exported + imported)
            solar[None] += share * self.get_remainder(*span)
            for flat in FLATS:
                solar[flat] += share * self.get_consumption((flat, "energy"), *span)
        return solar
