"""Divides a building's solar energy among its meters, by the quarter hour.

The roof makes 3 kWh in a quarter hour, 2 are exported and 1 is imported. The share is
(3 - 2) / (3 - 2 + 1), so a flat that used 0.8 kWh gets 0.4 of solar energy.
"""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ..totals.segment import strip_trailing_zeros
from .consumption import (
    Amount,
    MeterBilling,
    StatementRemark,
    TotalConsumption,
    sum_amounts,
)
from .quarter_hours import QUARTER_HOUR, FloatArray, list_quarter_hours
from .readings import MAX_READING_AGE


class EnergyFlow(NamedTuple):
    """What one total of `billing` counted between the midnights `start` and `end`."""

    billing: MeterBilling
    item: TotalConsumption
    start: float
    end: float

    def compute_series(self, boundaries: FloatArray) -> FloatArray:
        """Return the kWh before, at each of, and after `boundaries`. NaN if unknown."""
        _, parts, amount = self.item
        total = float(amount.value or 0)
        values = self.billing.compute_quarter_hours(self.item, boundaries)
        is_partial = StatementRemark.PARTIAL in amount.remarks
        start = parts[0].start.timestamp if is_partial else self.start
        values[boundaries < max(start, self.start)] = 0
        values[boundaries > min(self.billing.removed_at or self.end, self.end)] = total
        return np.concatenate(([0], values, [total]))


class SolarShares:
    """A building's share in each span for which all of its meters have readings."""

    def __init__(
        self,
        imports: Sequence[EnergyFlow],
        exports: Sequence[EnergyFlow],
        production: Sequence[EnergyFlow],
        consumers: Sequence[EnergyFlow],
    ) -> None:
        sources = [*imports, *exports, *production]
        value, self._remarks = sum_amounts(flow.item.amount for flow in sources)
        self._remarks -= {StatementRemark.ADJUSTED}
        self._solar: dict[int, float] = {}
        # A one-way grid meter does not tell how much of the production was exported.
        if value is None or not (
            exports and _is_production_covered(imports, production)
        ):
            return
        consumers = [flow for flow in consumers if flow.item.amount.value is not None]
        flows = [*sources, *consumers]
        since, until = _get_time_range(flows)
        boundaries = list_quarter_hours(
            max(since, min(flow.start for flow in flows)) + QUARTER_HOUR / 2,
            min(until, max(flow.end for flow in flows)) - QUARTER_HOUR / 2,
        )
        series = np.array([flow.compute_series(boundaries) for flow in flows])
        is_common = ~np.isnan(series).any(axis=0)
        if not is_common.all():
            self._remarks |= {StatementRemark.COARSE_SHARE}
        imported, exported, produced, consumed = np.split(
            np.diff(series[:, is_common]),
            np.cumsum([len(imports), len(exports), len(production)]),
        )
        # Rounded, so that a floating-point residue does not become a share of 1.
        solar = (produced.sum(axis=0) - exported.sum(axis=0)).round(7).clip(min=0)
        total = solar + imported.sum(axis=0).clip(min=0)
        shares = np.divide(solar, total, out=np.zeros_like(total), where=total > 0)
        amounts = (consumed * shares).sum(axis=1)
        self._solar = dict(zip(map(id, consumers), amounts, strict=True))

    def get_solar_amount(self, consumer: EnergyFlow) -> Amount:
        """Return the solar kWh of `consumer`, one of `consumers`, rounded to 1 Wh."""
        solar, consumption = self._solar.get(id(consumer)), consumer.item.amount.value
        if solar is None or consumption is None:
            return Amount(None, self._remarks)
        # Rounding must not exceed a consumption that has more decimals.
        rounded = min(Decimal(f"{solar:z.3f}"), abs(consumption))
        return Amount(strip_trailing_zeros(rounded), self._remarks)


def _get_time_range(flows: Sequence[EnergyFlow]) -> tuple[float, float]:
    """Return the timestamps of the first and the last reading of `flows`."""
    return (
        min(flow.item.parts[0].start.timestamp for flow in flows),
        max(flow.item.parts[-1].end.timestamp for flow in flows),
    )


def _is_production_covered(
    imports: Sequence[EnergyFlow], production: Sequence[EnergyFlow]
) -> bool:
    """Return whether the grid meter was installed whenever production was counted.

    Without import and export, all consumption would appear to be solar.
    """
    if not (imports and production):
        return bool(imports)
    if all(StatementRemark.PARTIAL not in f.item.amount.remarks for f in imports):
        return True
    (since, until), (first, last) = map(_get_time_range, (imports, production))
    return max(since - first, last - until) <= MAX_READING_AGE
