"""A building's electrical load, as a pure function of Unix time."""

from dataclasses import dataclass
from decimal import Decimal
import math

DAY = 86400
YEAR = 365.25 * DAY
# Power is constant within a slot, so energy is the same however often it is read.
SLOT_MS = 10_000
WATT_MS_PER_KWH = 3_600_000_000


@dataclass(frozen=True, slots=True)
class Load:
    """A daily cycle around `mean` watts, less solar power of `solar` watts peak.

    The power stays `floor` watts away from zero, so that a register always moves.
    Noon is at 12:00 UTC, less `utc_offset` seconds. At midwinter, the solar power is
    lower by the fraction `seasonality`, and the consumption higher by a third of it.
    The power of `sub_loads` is added, as on a main meter.
    """

    mean: int
    solar: int = 0
    floor: int = 0
    seed: int = 0
    utc_offset: int = 0
    seasonality: float = 0
    sub_loads: tuple[Load, ...] = ()

    def get_power(self, timestamp: float) -> Decimal:
        """Return the power in W at `timestamp`, negative for export."""
        return Decimal(self._get_slot_watts(round(timestamp * 1000) // SLOT_MS))

    def integrate_energy(self, start: float, end: float) -> tuple[Decimal, Decimal]:
        """Return the imported and exported kWh from Unix time `start` to `end`."""
        position, stop = round(start * 1000), round(end * 1000)
        imported = exported = 0
        while position < stop:
            slot = position // SLOT_MS
            slot_end = min(stop, (slot + 1) * SLOT_MS)
            amount = self._get_slot_watts(slot) * (slot_end - position)
            imported += max(amount, 0)
            exported += max(-amount, 0)
            position = slot_end
        return Decimal(imported) / WATT_MS_PER_KWH, Decimal(exported) / WATT_MS_PER_KWH

    def _get_slot_watts(self, slot: int) -> int:
        seconds = slot * SLOT_MS // 1000 + self.utc_offset
        hour = seconds % DAY / 3600
        phase = self.seed % 997
        # Peaks at 07:00 and 19:00, and odd periods so that no two days are alike.
        load_factor = (
            1
            + 0.3 * math.cos((hour - 7) * math.pi / 6)
            + 0.2 * math.sin(seconds / 1931 + phase)
            + 0.1 * math.sin(seconds / 17 + 3 * phase)
        )
        sun = max(0.0, math.sin((hour - 6) * math.pi / 12))
        clouds = 0.85 + 0.15 * math.sin(seconds / 30011 + phase)
        winter = self.seasonality * math.cos(math.pi * seconds / YEAR) ** 2
        watts = (
            self.mean * load_factor * (1 + winter / 3)
            - self.solar * sun * clouds * (1 - winter)
            + sum(load._get_slot_watts(slot) for load in self.sub_loads)
        )
        if abs(watts) < 2 * self.floor:
            watts = watts / 2 + math.copysign(self.floor, watts)
        return round(watts)
