"""Distributes a total power over the phases."""

from dataclasses import dataclass
from decimal import Decimal

# All differ, so that a reader that mixes up phases is caught.
VOLTAGES = {1: Decimal(230), 2: Decimal(231), 3: Decimal(229)}
SHARES = {
    1: {1: Decimal(1)},
    2: {1: Decimal("0.6"), 3: Decimal("0.4")},
    3: {1: Decimal("0.5"), 2: Decimal("0.3"), 3: Decimal("0.2")},
}
VAR_PER_WATT = Decimal("0.2")
VA_PER_WATT = (1 + VAR_PER_WATT**2).sqrt()


@dataclass(frozen=True, slots=True)
class Phase:
    """The measurements of one phase, or of all together."""

    power: Decimal
    voltage: Decimal = VOLTAGES[1]

    @property
    def reactive_power(self) -> Decimal:
        """The reactive power in var, always inductive."""
        return abs(self.power) * VAR_PER_WATT

    @property
    def apparent_power(self) -> Decimal:
        """The apparent power in VA."""
        return abs(self.power) * VA_PER_WATT

    @property
    def current(self) -> Decimal:
        """The current in A."""
        return self.apparent_power / self.voltage


def split_into_phases(power: Decimal, element_count: int) -> dict[int, Phase]:
    """Return `power` split over `element_count` phases, by phase number."""
    return {
        number: Phase(power * share, VOLTAGES[number])
        for number, share in SHARES[element_count].items()
    }
