"""The true consumption and configuration by date, against which statements are checked.

Each figure must be right, or null, or have the remark that says why it is not.
"""

from bisect import bisect_right
from collections import Counter
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from custom_components.mbus.history.consumption import StatementRemark
from custom_components.mbus.history.statement import StatementPeriod

from .installation import HOUR, ZERO

DAY = timedelta(1)
MAX_BOUNDARY_DISTANCE = 3 * HOUR
_START_REMARKS = {StatementRemark.NEAREST_START, StatementRemark.PARTIAL}
_END_REMARKS = {StatementRemark.NEAREST_END, StatementRemark.PARTIAL}


class TrueReadout(NamedTuple):
    """The true meter at the time of a readout, whatever it transmitted."""

    timestamp: float
    physical_id: str
    registers: dict
    counts: dict
    """The consumption of each register since the scenario began, without a ratio."""


def get_date(timestamp):
    return datetime.fromtimestamp(timestamp, UTC).date()


def get_midnight(day):
    return datetime.combine(day, time(), UTC).timestamp()


def _set_from(changes, valid_from, value):
    """Replace the values in `changes` from `valid_from` on with `value`."""
    changes[:] = [*(c for c in changes if c[0] < valid_from), (valid_from, value)]


class StatementOracle:
    def __init__(self, spec):
        self.spec, self.readouts = spec, []
        self.ratios, self.areas = {}, []
        """(valid_from, value), for the ratios by physical ID."""

    def get_readout(self, timestamp):
        """Return the last `TrueReadout` up to `timestamp`."""
        index = bisect_right(self.readouts, timestamp + 0.01, key=lambda r: r.timestamp)
        return self.readouts[max(index - 1, 0)]

    def set_ratio(self, physical_id, valid_from, ratio):
        _set_from(self.ratios.setdefault(physical_id, [(0, 1)]), valid_from, ratio)

    def set_area(self, valid_from, area):
        _set_from(self.areas, valid_from if self.areas else 0, area)

    def list_periods(self, now):
        """Return the whole time until `now`, and up to four adjoining parts of it."""
        days = sorted({get_date(readout.timestamp) for readout in self.readouts})
        starts = sorted({*days[:2], days[0] + DAY, days[-1]})
        end = max(get_date(now), starts[-1])
        parts = [StatementPeriod(a, b - DAY) for a, b in pairwise([*starts, end + DAY])]
        return [
            period
            for period in (StatementPeriod(days[0], end), *parts)
            if period.start <= get_date(now)
        ]

    def assert_statement_matches(self, statement, now, tolerances, pivots):
        """Check each figure of `statement`; return how many were compared.

        `tolerances` has the amount, without a ratio, that listed ambiguities hide of
        each register. `pivots` has the accepted readings by key and physical ID.
        """
        subtotals, figure_count = Counter(), 0
        unknown_areas = set()
        for row in statement.meters:
            for day in row.days:
                areas = [a for since, a in self.areas if since <= get_midnight(day)]
                assert row.area.value == ["", *areas][-1], (row.area, day)
            value, remarks = row.consumption.amount
            if value is None:
                assert remarks, row
                unknown_areas.add(row.area.value)
                continue
            subtotals[row.area.value] += value
            self._assert_boundaries_match(row, now)
            if StatementRemark.UNANSWERED not in remarks:
                self._assert_consumption_matches(row, tolerances, pivots)
                figure_count += 1
        for subtotal in statement.subtotals:
            area = subtotal.area.value
            is_known = area in subtotals and area not in unknown_areas
            assert subtotal.amount.value == (subtotals[area] if is_known else None)
        return figure_count

    def _assert_boundaries_match(self, row, now):
        parts, remarks = row.consumption.parts, row.consumption.amount.remarks
        start, end = get_midnight(row.days.start), get_midnight(row.days.end + DAY)
        if abs(parts[0].start.timestamp - start) > MAX_BOUNDARY_DISTANCE:
            assert remarks & _START_REMARKS, (row.days, remarks)
        if end > now:
            assert StatementRemark.UNFINISHED in remarks
        elif abs(parts[-1].end.timestamp - end) > MAX_BOUNDARY_DISTANCE:
            assert remarks & _END_REMARKS, (row.days, remarks)

    def _assert_consumption_matches(self, row, tolerances, pivots):
        """Compare `row` with the true consumption between its two boundary readings."""
        total, parts, (value, remarks) = row.consumption
        keys = self.spec.sums.get(total.measurand.key, (total.measurand.key,))
        pivots = pivots.get(keys[0], {})
        ranges = [(parts[0].start.timestamp, parts[-1].end.timestamp)]
        if StatementRemark.GAP in remarks:
            ranges = [(part.start.timestamp, part.end.timestamp) for part in parts]
        expected = sum(self._get_consumption(keys, *r, pivots) for r in ranges)
        # The journal's check decides whether a false reading was detectable.
        points = [point for part in parts for point in (part.start, part.end)]
        points += [
            pivot
            for part in parts
            for _, pivot, _ in self._iter_pivots(part.physical_id, pivots)
        ]
        tolerance = sum(self._get_reading_error(keys, point) for point in points)
        tolerance += sum(tolerances[key] for key in keys)
        max_ratio = max([1, *(r for rs in self.ratios.values() for _, r in rs)])
        assert abs(value - expected) <= tolerance * max_ratio, (
            f"statement {row.days.start}..{row.days.end}",
            value,
            expected,
            sorted(map(str, remarks)),
        )

    def _get_reading_error(self, keys, point):
        registers = self.get_readout(point.timestamp).registers
        error = (
            abs(point.value - sum(registers[key] for key in keys)) % self.spec.capacity
        )
        return min(error, self.spec.capacity - error)

    def _iter_pivots(self, physical_id, pivots):
        """Yield each later ratio between its predecessor and the nearest reading."""
        for (_, old), (since, new) in pairwise(self.ratios.get(physical_id, ())):
            if readings := pivots.get(physical_id):
                yield old, min(readings, key=lambda r: abs(r.timestamp - since)), new

    def _get_consumption(self, keys, start, end, pivots):
        consumption = ZERO
        for before, after in pairwise(self.readouts):
            count = sum(after.counts[key] - before.counts[key] for key in keys)
            if count and start + 0.01 < after.timestamp <= end + 0.01:
                ratio = self.ratios.get(after.physical_id, [(0, 1)])[0][1]
                for _, pivot, new in self._iter_pivots(after.physical_id, pivots):
                    ratio = new if pivot.timestamp < after.timestamp - 0.01 else ratio
                consumption += count * Decimal(ratio)
        return consumption
