"""A statement: the consumption per meter, area and main meter, as the building was."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date, datetime, timedelta, tzinfo
from functools import cache
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from ..mbuslib import get_unit_factor
from ..totals.billing import is_export
from ..totals.segment import round_decimal
from .assignments import (
    AREA,
    MAIN_METER,
    ROLE,
    Assignment,
    Assignments,
    MeterRole,
)
from .building_layout import (
    ELECTRICITY,
    BilledMeter,
    BuildingLayout,
    Connection,
    Position,
)
from .consumption import (
    NO_READINGS,
    Amount,
    BilledTotal,
    TotalConsumption,
    subtract_amounts,
    sum_amounts,
)
from .solar_share import EnergyFlow, SolarShares
from .timeline import RequestedTime, get_end_of_day

_DAY = timedelta(1)


class StatementPeriod(NamedTuple):
    """A range of days that includes both `start` and `end`."""

    start: date
    end: date


_ALL_TIME = StatementPeriod(date(1980, 1, 1), date(9000, 1, 1))


class MeterRow(NamedTuple):
    """One total of `meter` for the `days` in which it had `area` and `role`."""

    meter: BilledMeter
    days: StatementPeriod
    area: Assignment
    role: str
    consumption: TotalConsumption

    @property
    def measures(self) -> str:
        """Either "consumption", "import", "export" or "production"."""
        is_production = self.role == MeterRole.PRODUCTION
        if is_production and self.meter.billing.select_production(self.consumption):
            return "production"
        if is_export(self.consumption.total.measurand):
            return "export"
        return "consumption" if self.role == MeterRole.CONSUMPTION else "import"


class AreaRow(NamedTuple):
    """The consumption of one medium in one area."""

    area: Assignment
    medium: str
    unit: str | None
    amount: Amount = NO_READINGS
    is_unused: bool = True
    """Whether the area had no such meter in the period."""
    solar: Amount | None = None
    """The solar part of `amount`, if the area's building has a production meter."""


class SeriesRow(NamedTuple):
    """One total of `meter` between the Unix times `start` and `end`."""

    meter: BilledMeter
    start: float
    end: float
    area: Assignment
    role: str
    consumption: TotalConsumption


class _SolarPart(NamedTuple):
    """The solar kWh of `meter` while it had `position`."""

    meter: BilledMeter
    position: Position
    amount: Amount


class MainRow(NamedTuple):
    """The amounts of a main meter and of the meters directly below it."""

    meter: BilledMeter
    area: Assignment
    role: str
    unit: str | None
    consumption: Amount
    production: Amount
    export: Amount
    submeters: Amount
    remainder_solar: Amount | None = None
    """The solar part of `remainder`, if the building has a production meter."""

    @property
    def remainder(self) -> Amount:
        """The consumption that no sub-meter has measured."""
        inflows = sum_amounts([self.consumption, self.production])
        return subtract_amounts(inflows, self.export, self.submeters)


class Statement(NamedTuple):
    """The rows of one period. `subtotals` has the same rows in every period."""

    meters: Sequence[MeterRow]
    subtotals: Sequence[AreaRow]
    mains: Sequence[MainRow]


def get_change_days(
    assignments: Assignments, removed_at: float | None, time_zone: tzinfo
) -> set[date]:
    """Return the first days of a meter's new areas, main meters, roles and absence."""
    days = {
        datetime.fromtimestamp(
            change.valid_from + _DAY.total_seconds() / 2, time_zone
        ).date()
        for key in (AREA, MAIN_METER, ROLE)
        for change in assignments.get_changes(key)[1:]
    }
    if removed_at is not None:
        day = datetime.fromtimestamp(removed_at, time_zone).date()
        days |= {day, day + _DAY}
    return days


def _is_consumption(total: BilledTotal) -> bool:
    return not (total.is_tariff or is_export(total.measurand))


def _select_flow(
    meter: BilledMeter, connection: Connection, item: TotalConsumption
) -> tuple[bool, TotalConsumption] | None:
    """Return whether `item` supplies the main meter, and what of it counts there."""
    if item.total.is_tariff:
        return None
    if connection.role == MeterRole.PRODUCTION:
        production = meter.billing.select_production(item)
        return production and (True, production)
    if is_export(item.total.measurand):
        return (True, item) if connection.is_fed else None
    return False, item


def _get_common_unit(unit: str | None) -> str | None:
    """Return kWh for any unit of energy, and else `unit`."""
    return "kWh" if get_unit_factor(unit, "kWh") != 1 else unit


def _convert_amount(item: TotalConsumption, unit: str | None) -> Amount:
    """Return the amount of `item` in `unit`. It is unknown for another quantity."""
    value, source_unit = item.amount.value, item.total.measurand.unit
    if value is None or _get_common_unit(source_unit) != _get_common_unit(unit):
        return item.amount._replace(value=None)
    value = round_decimal(value * get_unit_factor(source_unit, unit), 9)
    return item.amount._replace(value=value)


def _sum_solar(parts: Iterable[_SolarPart]) -> Amount:
    return sum_amounts(part.amount for part in parts)


class Building:
    """Computes the statements of `meters`, or only of those in `area_id`."""

    def __init__(
        self,
        meters: Iterable[BilledMeter],
        area_id: str | None,
        now: float,
        time_zone: tzinfo,
    ) -> None:
        ordered = sorted(meters, key=lambda meter: (meter.name, meter.unique_id))
        self._meters = {meter.unique_id: meter for meter in ordered}
        self._selected = [meter for meter in ordered if meter.is_selected]
        self._area_id, self._now = area_id, now
        self._get_end = cache(lambda day: get_end_of_day(day, time_zone))
        self._get_spans = cache(self._compute_spans)
        self._get_items = cache(self._compute_items)
        self._layout = BuildingLayout(self._meters, self._get_end)
        self._change_days = sorted(
            {
                day
                for meter in ordered
                for day in get_change_days(
                    meter.assignments, meter.billing.removed_at, time_zone
                )
            }
        )
        self._area_rows = self._list_area_rows()

    def compute_statement(self, period: StatementPeriod) -> Statement:
        """Return the statement for `period`."""
        rows = [
            MeterRow(meter, days, *area_and_role, item)
            for meter in self._selected
            for area_and_role, days in self._split(
                period, meter, self._layout.get_area_and_role
            )
            if self._area_id in (None, area_and_role[0].value)
            for item in self._get_items(meter, days)
        ]
        rows.sort(key=lambda row: (not row.area.value, row.area.label))
        solar = list(self._iter_solar_parts(period))
        return Statement(
            rows,
            self._compute_subtotals(period, solar),
            list(self._iter_main_rows(period, solar)),
        )

    def iter_series(
        self, period: StatementPeriod, boundaries: Sequence[RequestedTime]
    ) -> Iterator[SeriesRow]:
        """Yield each meter's rows for `period`, divided at the sorted `boundaries`.

        A step in which a meter changed its area or role has a row for each.
        """
        for meter in self._selected:
            for (area, role), days in self._split(
                period, meter, self._layout.get_area_and_role
            ):
                if self._area_id not in (None, area.value):
                    continue
                first, last = self._get_limits(days)
                times = {first.timestamp: first, last.timestamp: last} | {
                    time.timestamp: time
                    for time in boundaries
                    if first.timestamp <= time.timestamp <= last.timestamp
                }
                for start, end in pairwise(sorted(times.values())):
                    if meter.billing.is_removed_before(start):
                        break
                    for item in meter.billing.compute_consumption(
                        start, end, self._now
                    ):
                        yield SeriesRow(
                            meter, start.timestamp, end.timestamp, area, role, item
                        )

    def _get_limits(self, days: StatementPeriod) -> tuple[RequestedTime, RequestedTime]:
        return self._get_end(days.start - _DAY), self._get_end(days.end)

    def _compute_items(
        self, meter: BilledMeter, days: StatementPeriod
    ) -> list[TotalConsumption]:
        start, end = self._get_limits(days)
        if meter.billing.is_removed_before(start):
            return []
        return meter.billing.compute_consumption(start, end, self._now)

    def _split[T](
        self,
        period: StatementPeriod,
        meter: BilledMeter,
        get_label: Callable[[BilledMeter, date], T],
    ) -> list[tuple[T, StatementPeriod]]:
        """Return the parts of `period` in each of which `get_label` is constant."""
        return [
            (label, StatementPeriod(max(start, period.start), min(end, period.end)))
            for label, (start, end) in self._get_spans(meter, get_label)
            if start <= period.end and end >= period.start
        ]

    def _compute_spans(
        self, meter: BilledMeter, get_label: Callable[[BilledMeter, date], Any]
    ) -> list[tuple[Any, StatementPeriod]]:
        days = [_ALL_TIME.start, *self._change_days]
        groups = groupby(days, lambda day: get_label(meter, day))
        starts = [(label, next(group)) for label, group in groups]
        ends = [*(start - _DAY for _, start in starts[1:]), _ALL_TIME.end]
        return [
            (label, StatementPeriod(start, end))
            for (label, start), end in zip(starts, ends, strict=True)
        ]

    def _list_area_rows(self) -> dict[tuple[str, str, str | None], AreaRow]:
        """Return an empty row for each area and medium that there has ever been."""
        rows: dict[tuple[str, str, str | None], AreaRow] = {}
        for meter in self._selected:
            for (area, role), _ in self._split(
                _ALL_TIME, meter, self._layout.get_area_and_role
            ):
                is_listed = area.value and self._area_id in (None, area.value)
                for total in meter.billing.totals if is_listed else ():
                    if role == MeterRole.CONSUMPTION and _is_consumption(total):
                        medium, unit = (
                            meter.get_medium(total.measurand),
                            total.measurand.unit,
                        )
                        key = area.value, medium, _get_common_unit(unit)
                        is_mixed = key in rows and rows[key].unit != unit
                        rows[key] = AreaRow(area, medium, key[2] if is_mixed else unit)
        return dict(sorted(rows.items(), key=lambda item: item[1].area.label))

    def _compute_subtotals(
        self, period: StatementPeriod, solar: Sequence[_SolarPart]
    ) -> list[AreaRow]:
        solar_by_area = defaultdict[tuple[str, str], list[_SolarPart]](list)
        for part in solar:
            area_id, media = part.position.subtotal_area
            if part.meter.is_selected and ELECTRICITY not in media:
                solar_by_area[area_id, ELECTRICITY].append(part)
        amounts = defaultdict[tuple[str, str, str | None], list[Amount]](list)
        for meter in self._selected:
            for (area_id, media), days in self._split(
                period, meter, self._layout.get_subtotal_area
            ):
                for item in self._get_items(meter, days) if area_id else ():
                    measurand = item.total.measurand
                    medium = meter.get_medium(measurand)
                    key = area_id, medium, _get_common_unit(measurand.unit)
                    row = self._area_rows.get(key)
                    if row and _is_consumption(item.total) and medium not in media:
                        amounts[key].append(_convert_amount(item, row.unit))
        return [
            row._replace(
                amount=sum_amounts(amounts[key]),
                is_unused=False,
                solar=_sum_solar(solar_by_area[key[:2]])
                if key[:2] in solar_by_area
                else None,
            )
            if key in amounts
            else row
            for key, row in self._area_rows.items()
        ]

    def _create_flow(
        self, meter: BilledMeter, days: StatementPeriod, item: TotalConsumption
    ) -> EnergyFlow:
        start, end = self._get_limits(days)
        return EnergyFlow(meter.billing, item, start.timestamp, end.timestamp)

    def _iter_solar_parts(self, period: StatementPeriod) -> Iterator[_SolarPart]:
        """Yield the solar energy of each consumer in a building with production."""
        production = defaultdict[str, list[EnergyFlow]](list)
        consumers = defaultdict[str, list[tuple[BilledMeter, Position, EnergyFlow]]](
            list
        )
        for meter in (m for m in self._meters.values() if m.medium == ELECTRICITY):
            for position, days in self._split(period, meter, self._layout.get_position):
                for is_supply, item in self._list_flows(
                    meter, position.connection, days
                ):
                    flow = self._create_flow(meter, days, item)
                    if is_supply:
                        production[position.building_id].append(flow)
                    else:
                        consumers[position.building_id].append((meter, position, flow))
        for building_id in production.keys() & consumers.keys() - {""}:
            main = self._meters[building_id]
            flows = [
                self._create_flow(main, period, item)
                for item in self._get_items(main, period)
                if not item.total.is_tariff
            ]
            shares = SolarShares(
                [flow for flow in flows if _is_consumption(flow.item.total)],
                [flow for flow in flows if not _is_consumption(flow.item.total)],
                production[building_id],
                [flow for _, _, flow in consumers[building_id]],
            )
            for meter, position, flow in consumers[building_id]:
                yield _SolarPart(meter, position, shares.get_solar_amount(flow))

    def _list_flows(
        self, meter: BilledMeter, connection: Connection, days: StatementPeriod
    ) -> list[tuple[bool, TotalConsumption]]:
        items = self._get_items(meter, days) if connection.main_id else ()
        return [*filter(None, (_select_flow(meter, connection, i) for i in items))]

    def _iter_main_rows(
        self, period: StatementPeriod, solar: Sequence[_SolarPart]
    ) -> Iterator[MainRow]:
        """Yield a row for each meter and medium with meters below it in `period`."""
        below = defaultdict[tuple[str, str], list[tuple[bool, TotalConsumption]]](list)
        for meter in self._meters.values():
            for connection, days in self._split(
                period, meter, self._layout.get_connection
            ):
                for is_supply, item in self._list_flows(meter, connection, days):
                    key = connection.main_id, _get_balance_medium(meter, item)
                    below[key].append((is_supply, item))
        main_ids = {main_id for main_id, _ in below}
        for meter in (meter for meter in self._selected if meter.unique_id in main_ids):
            area, role = self._layout.get_area_and_role(meter, period.end)
            by_medium = defaultdict[str, list[TotalConsumption]](list)
            for item in self._get_items(meter, period):
                if _is_consumption(item.total):
                    by_medium[_get_balance_medium(meter, item)].append(item)
            for medium, imports in by_medium.items():
                items = below.get((meter.unique_id, medium))
                if items and self._area_id in (None, area.value):
                    production = [
                        item for is_production, item in items if is_production
                    ]
                    submeters = [
                        item for is_production, item in items if not is_production
                    ]
                    exports = self._list_exports(meter, period, is_fed=bool(production))
                    unit = imports[0].total.measurand.unit
                    amounts = (
                        sum_amounts(_convert_amount(item, unit) for item in group)
                        for group in (imports, production, exports, submeters)
                    )
                    row = MainRow(meter, area, role, unit, *amounts)
                    yield _add_remainder_solar(row, solar, is_fed=bool(production))

    def _list_exports(
        self, meter: BilledMeter, period: StatementPeriod, *, is_fed: bool
    ) -> list[TotalConsumption]:
        """Return the export of `meter`, while it is a grid meter or if it `is_fed`."""
        spans = self._split(period, meter, self._layout.get_area_and_role)
        return [
            item
            for days in (
                [period]
                if is_fed
                else [days for (_, role), days in spans if role == MeterRole.GRID]
            )
            for item in self._get_items(meter, days)
            if is_export(item.total.measurand) and not item.total.is_tariff
        ]


def _get_balance_medium(meter: BilledMeter, item: TotalConsumption) -> str:
    """Return the medium of `item`. Warm water is fed by the cold water main meter."""
    medium = meter.get_medium(item.total.measurand)
    return "water" if medium.endswith("water") else medium


def _add_remainder_solar(
    row: MainRow, solar: Sequence[_SolarPart], *, is_fed: bool
) -> MainRow:
    """Return `row` with the solar energy that none of its sub-meters has consumed.

    As a difference, it makes the rounded shares add up to production less export.
    """
    own = [part for part in solar if part.meter is row.meter]
    below = [
        part
        for part in solar
        if part.position.connection.main_id == row.meter.unique_id
    ]
    if not (is_fed or own):
        return row
    supply = _sum_solar(own)
    if is_fed:
        supply = subtract_amounts(sum_amounts([supply, row.production]), row.export)
    return row._replace(remainder_solar=subtract_amounts(supply, _sum_solar(below)))
