"""Panel data for the statement and its chart."""

from calendar import monthrange
from collections.abc import Iterator
from datetime import date, timedelta
from decimal import Decimal
from typing import Any, Literal

from homeassistant.core import HomeAssistant
from homeassistant.util import dt as dt_util

from ..billing.building_statement import (
    StatementFilter,
    async_build_statements,
)
from ..billing.statement_format import serialize_statement
from ..history.consumption import StatementRemark
from ..history.statement import Statement, StatementPeriod
from ..registry.translations import Translations

type _ChartStep = Literal["month", "year"]

_MAX_MONTH_COUNT = 24
_BAR_KEYS = ("consumption", "solar_consumption", "grid_consumption", "is_unused")
_PARTIAL_REMARKS = frozenset({StatementRemark.PARTIAL, StatementRemark.UNFINISHED})


async def async_build_statement_page(
    hass: HomeAssistant,
    period: StatementPeriod,
    translations: Translations,
    *,
    with_tariffs: bool,
    with_comparison: bool,
) -> dict[str, Any]:
    """Return the statement for `period`, with a chart for each subtotal.

    The bars cover only `period`, since other days may be another tenant's.
    `with_comparison` adds the same days of the year before. Amounts are serialized as
    text, since a float would lose digits.
    """
    last_day = min(period.end, dt_util.now().date())
    month_count = (
        12 * (last_day.year - period.start.year) + last_day.month - period.start.month
    ) + 1
    step: _ChartStep = "month" if month_count <= _MAX_MONTH_COUNT else "year"
    current = list(_split_period(period, step, last_day))
    previous = [_subtract_year(days) for days in current if with_comparison]
    periods = list({period, *current, *previous})
    results = await async_build_statements(
        hass, periods, StatementFilter(with_tariffs=with_tariffs)
    )
    statements = dict(zip(periods, results, strict=True))
    bars = {
        days: _serialize_bars(statements[days], days, step, translations)
        for days in (*current, *previous)
    }
    page = serialize_statement(statements[period], translations, _format_amount)
    page["chart"] = [
        area
        | {
            "step": step,
            "bars": [bars[days][index] for days in current],
            "previous_bars": [bars[days][index] for days in previous],
        }
        for index, area in enumerate(page["areas"])
    ]
    return page


def _format_amount(amount: Decimal) -> str:
    return f"{amount:zf}"


def _serialize_bars(
    statement: Statement,
    days: StatementPeriod,
    step: _ChartStep,
    translations: Translations,
) -> list[dict[str, Any]]:
    """Return a bar for each subtotal of `statement`, which is that of `days`."""
    calendar_period = _get_calendar_period(days.start, step)
    partial_keys = {
        (row.area.value, row.meter.get_medium(row.consumption.total.measurand))
        for row in statement.meters
        if row.days != calendar_period
        or row.consumption.amount.remarks & _PARTIAL_REMARKS
    }
    subtotals = Statement((), statement.subtotals, ())
    return [
        {
            "start": days.start.isoformat(),
            "end": days.end.isoformat(),
            "is_partial": (row["area_id"], row["medium"]) in partial_keys,
            **{key: row[key] for key in _BAR_KEYS if key in row},
        }
        for row in serialize_statement(subtotals, translations, _format_amount)["areas"]
    ]


def _get_calendar_period(day: date, step: _ChartStep) -> StatementPeriod:
    """Return the whole month or year that contains `day`."""
    if step == "year":
        return StatementPeriod(date(day.year, 1, 1), date(day.year, 12, 31))
    day_count = monthrange(day.year, day.month)[1]
    return StatementPeriod(day.replace(day=1), day.replace(day=day_count))


def _split_period(
    period: StatementPeriod, step: _ChartStep, last_day: date
) -> Iterator[StatementPeriod]:
    """Yield the days of `period` in each month or year that begins by `last_day`."""
    start = period.start
    while start <= last_day:
        end = min(_get_calendar_period(start, step).end, period.end)
        yield StatementPeriod(start, end)
        start = end + timedelta(1)


def _subtract_year(days: StatementPeriod) -> StatementPeriod:
    """Return `days` a year earlier. A whole February stays whole in a leap year."""
    start_month, end_month = (
        _get_calendar_period(date(day.year - 1, day.month, 1), "month") for day in days
    )
    is_month_end = days.end == _get_calendar_period(days.end, "month").end
    return StatementPeriod(
        min(start_month.start + timedelta(days.start.day - 1), start_month.end),
        end_month.end if is_month_end else end_month.end.replace(day=days.end.day),
    )
