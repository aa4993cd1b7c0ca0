"""What a simulated meter's display showed at any time."""

from bisect import bisect_right
from dataclasses import dataclass, field
from decimal import Decimal
import time
from typing import NamedTuple

from simulator import (
    ALD1,
    DeltaMeter,
    ElectricityMeter,
    HeatMeter,
    RegisterMeter,
    WaterMeter,
)
from simulator.meters.registers import Registers
from simulator.meters.utility import WH_PER_LITRE

type Display = dict[str, Decimal]
"""Display values, by the key of each total."""


class _Snapshot(NamedTuple):
    timestamp: float
    totals: Registers
    partials: Registers
    active_register: int | None
    """The register that counts from `timestamp` on. None while the meter is stopped."""


@dataclass(slots=True)
class Timeline:
    """Snapshots of one meter's registers. Values in between follow from its load."""

    meter: RegisterMeter
    _snapshots: list[_Snapshot] = field(default_factory=list)

    @property
    def times(self) -> list[float]:
        """The timestamps of the snapshots."""
        return [snapshot.timestamp for snapshot in self._snapshots]

    def take_snapshot(self) -> None:
        """Record the registers. Call it after each start, stop or tariff change."""
        meter = self.meter
        registers = dict(meter.totals), dict(meter.partials)
        active_register = meter.tariff if meter.moving else None
        self._snapshots.append(_Snapshot(time.time(), *registers, active_register))

    def get_current_display(self) -> Display:
        """Return the current display values."""
        return build_display(self.meter, self.meter.totals, self.meter.partials)

    def get_display_at(self, timestamp: float) -> Display:
        """Return the display values at `timestamp`, or {} before the installation."""
        index = bisect_right(
            self._snapshots, timestamp, key=lambda snapshot: snapshot.timestamp
        )
        if not index:
            return {}
        since, totals, partials, active_register = self._snapshots[index - 1]
        consumption = (
            self.meter.load.integrate_energy(since, timestamp)[0]
            if active_register
            else Decimal(0)
        )
        totals, partials = (
            {
                n: value + consumption * (n == active_register)
                for n, value in registers.items()
            }
            for registers in (totals, partials)
        )
        return build_display(self.meter, totals, partials)


def build_display(
    meter: RegisterMeter, totals: Registers, partials: Registers
) -> Display:
    """Return the values that the model of `meter` shows for `totals` and `partials`."""
    total = sum(totals.values(), Decimal(0))
    if isinstance(meter, HeatMeter):
        return {
            "energy": _truncate(total, 0),
            "volume": _truncate(total / WH_PER_LITRE, 2),
        }
    if isinstance(meter, WaterMeter):
        return {"volume": _truncate(total, 3)}
    if isinstance(meter, ElectricityMeter):
        return {"energy": _truncate(total, 3)}
    if isinstance(meter, DeltaMeter):
        return {"energy": _truncate(total, 2)}
    if isinstance(meter, ALD1):
        return {
            "energy": _truncate(total, 2),
            "partial_energy": _truncate(partials[1], 2),
        }
    tariffs = {f"energy_tariff_{n}": _truncate(v, 2) for n, v in totals.items()}
    return {
        "energy": sum(tariffs.values(), Decimal(0)),
        **tariffs,
        **{f"partial_energy_tariff_{n}": _truncate(v, 2) for n, v in partials.items()},
    }


def _truncate(value: Decimal, decimals: int) -> Decimal:
    return value.quantize(Decimal(10) ** -decimals, "ROUND_DOWN")
