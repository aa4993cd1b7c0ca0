"""What one configured meter's billed totals counted in a period, with remarks."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from ..mbuslib import Measurand
from ..totals.billing import (
    MeteringPoint,
    is_export,
    select_billing_totals,
    select_expected_totals,
)
from ..totals.segment import ZERO
from .meter_history import MeterHistory
from .quarter_hours import QUARTER_HOUR, FloatArray
from .readings import ReadingSource
from .register_history import RegisterHistory
from .timeline import (
    MAX_EXACT_DISTANCE,
    STORED_TIMESTAMP_TOLERANCE,
    RequestedTime,
    Timeline,
    TimelinePoint,
)

# A reading that is farther from a boundary is unusable.
_MAX_USABLE_DISTANCE = 14 * 86400
# The longest polling interval, and a margin.
_MAX_LATEST_READING_AGE = 86400 + 3600
# In kWh: what an inverter may draw in the night before its first production.
_MAX_STANDBY_ENERGY = 1


class StatementRemark(StrEnum):
    """A qualification of a consumption value in a statement."""

    NEAREST_START = "nearest_start"
    NEAREST_END = "nearest_end"
    PARTIAL = "partial"
    """The meter was added or removed within the period."""
    GAP = "gap"
    """The consumption around a replacement or an unobserved reset is unknown."""
    ADJUSTED = "adjusted"
    """With a ratio, a rollover or a reset, the consumption is not end minus start."""
    RATIO_CHANGE = "ratio_change"
    """There is no reading near the time at which the transformer ratio changed."""
    COARSE_SHARE = "coarse_share"
    """Readings are missing, so a solar share spans more than a quarter hour."""
    UNANSWERED = "unanswered"
    NO_READINGS = "no_readings"
    UNFINISHED = "unfinished"


class Amount(NamedTuple):
    """A consumption, or None if it is unknown, and its remarks."""

    value: Decimal | None = ZERO
    remarks: frozenset[StatementRemark] = frozenset()


_SUBSTITUTE_REMARKS = {StatementRemark.NEAREST_START, StatementRemark.NEAREST_END}
NO_READINGS = Amount(None, frozenset([StatementRemark.NO_READINGS]))


def sum_amounts(amounts: Iterable[Amount]) -> Amount:
    """Return the sum of `amounts` with all their remarks. It is unknown if one is."""
    total = Amount()
    for value, remarks in amounts:
        known = None if value is None or total.value is None else total.value + value
        total = Amount(known, total.remarks | remarks)
    return total


def subtract_amounts(minuend: Amount, *subtrahends: Amount) -> Amount:
    """Return `minuend` less `subtrahends`, with all their remarks."""
    value, remarks = sum_amounts(subtrahends)
    return sum_amounts([minuend, Amount(value and -value, remarks)])


class ConsumptionPart(NamedTuple):
    """One physical meter's share of a period."""

    physical_id: str
    start: TimelinePoint
    end: TimelinePoint
    amount: Amount


class BilledTotal(NamedTuple):
    """A row's total."""

    measurand: Measurand
    is_tariff: bool = False
    """Whether this is a tariff whose sum is another row."""


class TotalConsumption(NamedTuple):
    """One total in one period."""

    total: BilledTotal
    parts: Sequence[ConsumptionPart]
    amount: Amount


class _Installation(NamedTuple):
    """One register, for one continuous time in which its physical meter was fitted."""

    total: BilledTotal
    register: RegisterHistory
    timeline: Timeline


@dataclass(frozen=True, slots=True)
class MeterBilling:
    """A meter's billed registers. Create it with `from_history`."""

    installations: Sequence[Sequence[_Installation]]
    """In chronological order, each with the billed totals of its physical meter."""
    unread_totals: Sequence[BilledTotal]
    """What a meter without any reading is expected to count."""
    removed_at: float | None
    outdated_keys: Collection[str]
    """The totals whose latest reading is known not to be the meter's present one."""

    @classmethod
    def from_history(
        cls,
        history: MeterHistory,
        point: MeteringPoint,
        *,
        with_tariffs: bool = False,
        inactive_keys: Collection[str] = (),
        outdated_keys: Collection[str] = (),
        removed_at: float | None = None,
    ) -> MeterBilling:
        """Select what is billed at `point`, of each physical meter in `history`."""
        medium, totals = (
            point.medium,
            [*filter(point.includes, history.totals.values())],
        )
        installations: list[list[_Installation]] = []
        for physical_id in history.physical_ids:
            recorded = [
                measurand
                for measurand in totals
                if measurand.key not in inactive_keys
                and history.get_register(physical_id, measurand.key).has_readings
            ]
            main_totals = select_billing_totals(recorded, medium)
            registers = [
                (
                    BilledTotal(measurand, measurand not in main_totals),
                    history.get_register(physical_id, measurand.key),
                )
                for measurand in select_billing_totals(
                    recorded, medium, with_tariffs=with_tariffs
                )
            ]
            installations += _iter_installations(registers)
        installations.sort(key=lambda items: items[0].timeline.last.timestamp)
        if point.input_key and installations:
            timeline = installations[-1][0].timeline
            # An input that the successor lacks was removed with its physical meter.
            if timeline.physical_id != history.current_physical_id:
                removed_at = timeline.last.timestamp
        # A meter that was deleted before it was ever read has been added by mistake.
        is_unread = not installations and removed_at is None
        expected = select_expected_totals(totals, medium) * is_unread
        return cls(
            installations, [*map(BilledTotal, expected)], removed_at, outdated_keys
        )

    @property
    def totals(self) -> list[BilledTotal]:
        """The totals of all physical meters."""
        totals = (item.total for items in self.installations for item in items)
        return [*dict.fromkeys(totals), *self.unread_totals]

    def select_production(self, item: TotalConsumption) -> TotalConsumption | None:
        """Return the parts of a production meter's `item` that are its production.

        A physical meter that is wired with the grid as its source counts it as export.
        """
        exporting_ids = {
            items[0].timeline.physical_id
            for items in self.installations
            if _is_mainly_exporting(items)
        }
        has_export = is_export(item.total.measurand)
        if not item.parts:
            is_exporting = any(map(_is_mainly_exporting, self.installations[-1:]))
            return item if is_exporting == has_export else None
        parts = [
            part
            for part in item.parts
            if (part.physical_id in exporting_ids) == has_export
        ]
        amounts = [Amount(ZERO, item.amount.remarks), *(part.amount for part in parts)]
        return (
            item._replace(parts=parts, amount=sum_amounts(amounts)) if parts else None
        )

    def is_removed_before(self, start: RequestedTime) -> bool:
        """Return whether the meter was removed with nothing counted after `start`."""
        return (
            self.removed_at is not None
            and self.removed_at <= start.timestamp + MAX_EXACT_DISTANCE
            and not any(
                items[0].timeline.last.timestamp > start.timestamp
                for items in self.installations
            )
        )

    def compute_consumption(
        self, start: RequestedTime, end: RequestedTime, now: float
    ) -> list[TotalConsumption]:
        """Return the consumption of each total between the midnights `start` and `end`.

        A total is omitted if no physical meter of the period has it.
        """
        common = frozenset([StatementRemark.UNFINISHED] * (end.timestamp > now))
        timelines = [items[0].timeline for items in self.installations]
        indexes = [
            index
            for index, timeline in enumerate(timelines)
            if timeline.last.timestamp > start.timestamp
            and timeline.first.timestamp < end.timestamp - STORED_TIMESTAMP_TOLERANCE
        ]
        if not timelines:
            amount = Amount(None, NO_READINGS.remarks | common)
            return [TotalConsumption(total, [], amount) for total in self.unread_totals]
        if not indexes:
            earlier_count = sum(t.first.timestamp < end.timestamp for t in timelines)
            return [
                TotalConsumption(
                    item.total,
                    [],
                    Amount(
                        None,
                        NO_READINGS.remarks
                        | common
                        | _find_questions(item, start, end),
                    ),
                )
                for item in self.installations[max(earlier_count - 1, 0)]
            ]
        if any(
            _has_gap(old.last, new.first)
            for old, new in pairwise(timelines)
            if old.last.timestamp < end.timestamp
            and new.first.timestamp > start.timestamp
        ):
            common |= {StatementRemark.GAP}
        parts: dict[BilledTotal, list[ConsumptionPart]] = {}
        for index in indexes:
            for item in self.installations[index]:
                first = (item.timeline.first, Amount())
                last = (item.timeline.last, Amount())
                if index == indexes[0]:
                    first = _select_start(
                        item.timeline, start, end, is_oldest=not index
                    )
                if index == indexes[-1]:
                    is_newest = index == len(timelines) - 1
                    last = self._select_end(item, end, now, is_newest=is_newest)
                # With one reading for both boundaries, nothing is known of the period.
                is_unknown = first[0].timestamp > last[0].timestamp or (
                    item.timeline.is_one_reading(first[0], last[0], start, end)
                    and len(indexes) == 1
                    and not _SUBSTITUTE_REMARKS.isdisjoint(
                        first[1].remarks | last[1].remarks
                    )
                )
                base = Amount(
                    None if is_unknown else ZERO, _find_questions(item, start, end)
                )
                part = _create_part(item, first, last, base)
                parts.setdefault(item.total, []).append(part)
        return [
            TotalConsumption(
                total,
                total_parts,
                sum_amounts([Amount(ZERO, common), *(p.amount for p in total_parts)]),
            )
            for total, total_parts in parts.items()
        ]

    def compute_quarter_hours(
        self, item: TotalConsumption, boundaries: FloatArray
    ) -> FloatArray:
        """Return how much of `item` was counted until each of `boundaries`, or NaN."""
        registers = {
            register.physical_id: register
            for items in self.installations
            for total, register, _ in items
            if total == item.total
        }
        values, earlier = np.full_like(boundaries, np.nan), 0.0
        # While a predecessor or successor with other totals counted, this one did not.
        for items in self.installations:
            timeline = items[0].timeline
            if all(part.physical_id != timeline.physical_id for part in item.parts):
                values[_find_span(boundaries, timeline.first, timeline.last)] = sum(
                    float(part.amount.value or 0)
                    for part in item.parts
                    if part.start.timestamp < timeline.first.timestamp
                )
        for physical_id, start, end, amount in item.parts:
            span = _find_span(boundaries, start, end)
            values[span] = earlier + registers[physical_id].compute_quarter_hours(
                start, boundaries[span]
            )
            earlier += float(amount.value or 0)
        return values

    def _select_end(
        self, item: _Installation, end: RequestedTime, now: float, *, is_newest: bool
    ) -> _Boundary:
        """Return the boundary for `end`, or the last point if counting ends sooner."""
        boundary = _select_nearest(item.timeline, end, is_start=False)
        until, point = min(now, self.removed_at or inf), item.timeline.last
        is_given = (
            point.source is not ReadingSource.RECORDED and not boundary[1].remarks
        )
        if until >= end.timestamp or (is_given and end.timestamp <= now):
            return boundary
        is_outdated = (
            not is_newest
            or point.timestamp < until - _MAX_LATEST_READING_AGE
            or (
                item.total.measurand.key in self.outdated_keys
                and point.source is not ReadingSource.ENTERED
            )
        )
        remarks = [StatementRemark.NEAREST_END] * is_outdated
        remarks += [StatementRemark.PARTIAL] * (until < now)
        return point, Amount(ZERO, frozenset(remarks))


type _Boundary = tuple[TimelinePoint, Amount]
"""A point, and its remarks with an amount of 0, or of None if it is unusable."""


def _is_mainly_exporting(items: Sequence[_Installation]) -> bool:
    """Return whether a physical meter has counted more export than import.

    A used meter's display may stem from another site, so it decides only at first.
    """
    counted = displayed = ZERO
    for total, register, timeline in items:
        if not total.is_tariff:
            sign = 1 if is_export(total.measurand) else -1
            counted += sign * register.get_consumption(timeline.first, timeline.last)
            displayed += sign * timeline.last.value
    return (counted if abs(counted) > _MAX_STANDBY_ENERGY else displayed) > 0


def _find_span(
    boundaries: FloatArray, first: TimelinePoint, last: TimelinePoint
) -> slice:
    """Return the `boundaries` that are nearest to a time from `first` to `last`."""
    limits = first.timestamp - QUARTER_HOUR / 2, last.timestamp + QUARTER_HOUR / 2
    return slice(*np.searchsorted(boundaries, limits))


def _iter_installations(
    registers: Sequence[tuple[BilledTotal, RegisterHistory]],
) -> Iterator[list[_Installation]]:
    """Yield `registers` for each time in which their physical meter was fitted."""
    absences = registers[0][1].absences if registers else []
    for since, until in pairwise([-inf, *(sum(pair) / 2 for pair in absences), inf]):
        if items := [
            _Installation(total, register, timeline)
            for total, register in registers
            if (timeline := register.timeline.restrict(since, until))
        ]:
            yield items


def _select_nearest(
    timeline: Timeline, time: RequestedTime, *, is_start: bool
) -> _Boundary:
    point = timeline.get_boundary(time, is_start=is_start)
    distance = abs(point.timestamp - time.timestamp)
    remark = StatementRemark.NEAREST_START if is_start else StatementRemark.NEAREST_END
    return point, Amount(
        None if distance > _MAX_USABLE_DISTANCE else ZERO,
        frozenset([remark] * (distance > time.max_distance)),
    )


def _select_start(
    timeline: Timeline, start: RequestedTime, end: RequestedTime, *, is_oldest: bool
) -> _Boundary:
    """Return the boundary for `start`, or the first point of a meter added since."""
    point, amount = boundary = _select_nearest(timeline, start, is_start=True)
    # The previous period ends at an earlier point, so this one must begin there.
    is_given = point.source is not ReadingSource.RECORDED and (
        not amount.remarks
        or (amount.value is not None and point.timestamp < start.timestamp)
    )
    if is_given or not (
        is_oldest and start.timestamp < timeline.added_at <= end.timestamp
    ):
        return boundary
    first = timeline.restrict(start.timestamp, inf).first
    return first, Amount(ZERO, frozenset([StatementRemark.PARTIAL]))


def _create_part(
    item: _Installation, first: _Boundary, last: _Boundary, base: Amount
) -> ConsumptionPart:
    (start, start_amount), (end, end_amount) = first, last
    value = item.register.get_consumption(start, end)
    amount = sum_amounts([start_amount, end_amount, base, Amount(value)])
    if amount.value is not None:
        found = [StatementRemark.ADJUSTED] * (value != end.value - start.value)
        found += [StatementRemark.RATIO_CHANGE] * _has_undated_ratio(item, start, end)
        found += [StatementRemark.GAP] * any(
            until - since > _MAX_LATEST_READING_AGE
            and since < end.timestamp
            and until > start.timestamp
            for since, until in item.register.uncounted_ranges
        )
        amount = Amount(value, amount.remarks.union(found))
    return ConsumptionPart(item.timeline.physical_id, start, end, amount)


def _has_undated_ratio(
    item: _Installation, start: TimelinePoint, end: TimelinePoint
) -> bool:
    """Return whether the ratio changed from `start` to `end`, far from any reading."""
    times = (
        RequestedTime.from_timestamp(valid_from)
        for valid_from, _ in item.register.ratios[1:]
        if start.timestamp < valid_from < end.timestamp
    )
    return any(
        _select_nearest(item.timeline, time, is_start=False)[1].remarks
        for time in times
    )


def _find_questions(
    item: _Installation, start: RequestedTime, end: RequestedTime
) -> frozenset[StatementRemark]:
    return frozenset(
        StatementRemark.UNANSWERED
        for first, last in item.register.unanswered_ranges
        if first.timestamp <= end.timestamp and last.timestamp > start.timestamp
    )


def _has_gap(final: TimelinePoint, first: TimelinePoint) -> bool:
    """Return whether consumption between `final` and `first` may be unrecorded.

    These are the old meter's last point and the new meter's first. A new meter that was
    first read at 0 has counted nothing before.
    """
    has_first = first.source is ReadingSource.ENTERED or not first.value
    return final.source is not ReadingSource.ENTERED or not has_first
