"""The reading and the consumption of each billed total, for each step of a period."""

from collections.abc import Callable, Iterable, Iterator
from datetime import date, timedelta
from enum import StrEnum
from functools import cache, partial
from itertools import batched
from math import inf
from operator import attrgetter
from typing import NamedTuple

from homeassistant.core import HomeAssistant
from homeassistant.util import dt as dt_util

from ..const import DOMAIN
from ..history.assignments import AREA
from ..history.consumption import Amount, StatementRemark
from ..history.quarter_hours import QUARTER_HOUR
from ..history.readings import get_meter_id
from ..history.statement import Building, StatementPeriod
from ..history.timeline import RequestedTime, TimelinePoint, get_end_of_day
from ..mbuslib import Measurand, get_unit_factor
from ..registry.assignments import get_assignments
from ..registry.errors import create_validation_error
from ..registry.journal_access import async_get_journal
from ..registry.translations import to_local_datetime
from ..totals.billing import list_metering_points, select_expected_totals
from ..totals.segment import round_decimal
from .building_statement import StatementFilter, async_evaluate_building
from .csv_format import encode_plain_cell

_MAX_ROW_COUNT = 1_000_000
# In steps times meters. A year's quarter hours of 25 meters at once would take 900 MB,
# and each garbage collection would then block the event loop.
_BATCH_SIZE = 5000
_DAY = timedelta(1)
_QUARTER_HOURS_PER_DAY = 96
CSV_HEADER = "time,id,name,area,medium,key,reading,consumption,unit,source,remarks\r\n"


class ExportStep(StrEnum):
    """The time that one row covers."""

    QUARTER_HOUR = "quarter_hour"
    DAY = "day"
    MONTH = "month"


class ExportRow(NamedTuple):
    """One billed total in one step."""

    time: str
    """The end of the step, in ISO 8601 with the local UTC offset."""
    meter_id: str | None
    """The ID of the physical meter that showed `reading`."""
    name: str
    area: str
    medium: str
    measurand: Measurand
    reading: TimelinePoint | None
    """The reading at the end of the step, in the unit of `measurand`."""
    amount: Amount


async def async_export_readings(
    hass: HomeAssistant,
    period: StatementPeriod,
    step: ExportStep,
    selection: StatementFilter,
    serialize_rows: Callable[[Iterable[ExportRow]], str],
    *,
    limit: float = inf,
) -> list[str]:
    """Return the rows by time, in batches from `serialize_rows`, run in the executor.

    No batch follows once there are `limit` rows. Raise before anything is read if the
    request is for more than `_MAX_ROW_COUNT` rows.
    """
    total_count = max(_count_billed_totals(hass, period, selection), 1)
    if (row_count := total_count * _count_steps(period, step)) > _MAX_ROW_COUNT:
        raise create_validation_error("too_many_rows", DOMAIN, row_count=row_count)

    def build_batch(
        days: StatementPeriod, boundaries: list[RequestedTime], building: Building
    ) -> tuple[str, int]:
        rows = list(_iter_rows(building, days, boundaries))
        return serialize_rows(rows), len(rows)

    # The journal is read for all meters, whatever `selection` is.
    meter_count = max(len(async_get_journal(hass).meters), 1)
    batches: list[str] = []
    for days in _split_period(
        period, step, int(min(limit, _BATCH_SIZE)) // meter_count
    ):
        boundaries = _list_boundaries(days, step)
        batch, row_count = await async_evaluate_building(
            hass,
            [days],
            selection,
            partial(build_batch, days, boundaries),
            [boundary.timestamp for boundary in boundaries],
        )
        batches.append(batch)
        if (limit := limit - row_count) <= 0:
            break
    return batches


def _count_billed_totals(
    hass: HomeAssistant, period: StatementPeriod, selection: StatementFilter
) -> int:
    """Return how many billed totals `selection` can have in `period`."""
    start = _get_midnight(period.start).timestamp
    return sum(
        len(select_expected_totals(filter(point.includes, totals), point.medium))
        for key, meter in async_get_journal(hass).meters.items()
        if selection.entry_id in (None, meter.entry_id)
        and (meter.removed_at is None or meter.removed_at > start)
        and selection.area_id
        in (
            None,
            *(area.value for area in get_assignments(hass, key).get_changes(AREA)),
        )
        for totals in [meter.catalog.totals.values()]
        for point in list_metering_points(totals, meter.medium)
    )


def _count_steps(period: StatementPeriod, step: ExportStep) -> int:
    start, end = period
    match step:
        case ExportStep.MONTH:
            return (end.year - start.year) * 12 + end.month - start.month + 1
        case ExportStep.DAY:
            return (end - start).days + 1
        case ExportStep.QUARTER_HOUR:
            return len(_get_quarter_hour_range(period))


def _get_midnight(day: date) -> RequestedTime:
    """Return the boundary with which a statement from `day` begins."""
    return get_end_of_day(day - _DAY, dt_util.get_default_time_zone())


def _get_quarter_hour_range(period: StatementPeriod) -> range:
    """Return the Unix time at which each quarter hour of `period` begins."""
    start, end = map(_get_midnight, (period.start, period.end + _DAY))
    return range(int(start.timestamp), int(end.timestamp), int(QUARTER_HOUR))


def _get_next_day(day: date, step: ExportStep) -> date:
    """Return the first day after `day` on which a step begins."""
    if step is ExportStep.MONTH:
        return (day.replace(day=1) + timedelta(31)).replace(day=1)
    return day + _DAY


def _iter_first_days(period: StatementPeriod, step: ExportStep) -> Iterator[date]:
    """Yield the days of `period` on which a step begins."""
    day = period.start
    while day <= period.end:
        yield day
        day = _get_next_day(day, step)


def _split_period(
    period: StatementPeriod, step: ExportStep, step_count: int
) -> Iterator[StatementPeriod]:
    """Yield `period` up to today, in whole days of about `step_count` steps."""
    period = period._replace(end=min(period.end, dt_util.now().date()))
    size = step_count // (
        _QUARTER_HOURS_PER_DAY if step is ExportStep.QUARTER_HOUR else 1
    )
    for days in batched(_iter_first_days(period, step), max(size, 1), strict=False):
        yield StatementPeriod(
            days[0], min(_get_next_day(days[-1], step) - _DAY, period.end)
        )


def _list_boundaries(period: StatementPeriod, step: ExportStep) -> list[RequestedTime]:
    """Return the limits of the steps of `period`.

    Each midnight selects the same reading as in a statement, so the rows add up to it.
    """
    days = (*_iter_first_days(period, step), period.end + _DAY)
    midnights = list(map(_get_midnight, days))
    if step is not ExportStep.QUARTER_HOUR:
        return midnights
    times = _get_quarter_hour_range(period)
    midnights_by_time = {midnight.timestamp: midnight for midnight in midnights}
    return [
        (midnights_by_time.get(time) or RequestedTime.from_timestamp(time))._replace(
            max_distance=QUARTER_HOUR / 2
        )
        for time in range(times.start, times.stop + 1, times.step)
    ]


def _iter_rows(
    building: Building, period: StatementPeriod, boundaries: list[RequestedTime]
) -> Iterator[ExportRow]:
    """Yield the rows of the steps that have begun, by their end."""
    now = dt_util.utcnow().timestamp()
    format_time = cache(lambda timestamp: to_local_datetime(timestamp).isoformat())
    rows = (row for row in building.iter_series(period, boundaries) if row.start <= now)
    for row in sorted(rows, key=attrgetter("end")):
        meter, ((measurand, _), parts, amount) = row.meter, row.consumption
        yield ExportRow(
            format_time(row.end),
            get_meter_id(parts[-1].physical_id) if parts else meter.serial_number,
            meter.name,
            row.area.label,
            meter.get_medium(measurand),
            measurand,
            _convert_point(parts[-1].end, measurand.unit) if parts else None,
            amount,
        )


def _convert_point(point: TimelinePoint, unit: str | None) -> TimelinePoint:
    """Return `point` in `unit`. A display in MWh has its consumption in kWh."""
    if point.unit == unit:
        return point
    value = round_decimal(point.value * get_unit_factor(point.unit, unit), 9)
    return point._replace(value=value, unit=unit)


def format_csv_rows(rows: Iterable[ExportRow]) -> str:
    """Return `rows` as CSV lines for programs, with decimal points and codes."""
    encode_text = cache(lambda text: encode_plain_cell(text or ""))
    format_remarks = cache(
        lambda remarks: " ".join(r for r in StatementRemark if r in remarks)
    )
    lines = []
    for time, meter_id, name, area, medium, measurand, point, amount in rows:
        cells = (
            time,
            *map(encode_text, (meter_id, name, area, medium, measurand.key)),
            f"{point.value:zf}" if point else "",
            "" if amount.value is None else f"{amount.value:zf}",
            encode_text(measurand.unit),
            point.source if point else "",
            format_remarks(amount.remarks),
        )
        lines.append(f"{','.join(cells)}\r\n")
    return "".join(lines)
