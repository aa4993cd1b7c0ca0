"""The panel's chart covers the statement's period, and adds up to its subtotal."""

from datetime import date
from decimal import Decimal

import pytest

from simulator import WaterMeter
from tests.panel.conftest import page  # noqa: F401

from .conftest import advance_to, make_date, set_name_and_area
from .test_building_changes import add_flat, run_days
from .test_statement import create_meter_with_stored_values


@pytest.fixture
async def get_charts(berlin_home, page):  # noqa: F811
    async def get_charts_by_area(start, end, **fields):
        result = await page.get_result("mbus/statement", start=start, end=end, **fields)
        return {chart["area"]: chart for chart in result["chart"]}

    return get_charts_by_area


@pytest.fixture
async def stored_meter(berlin_home):
    meter = create_meter_with_stored_values((100, 110, "122.5"), 130)
    meter.months |= {date(2025, 10, 31): Decimal(20), date(2025, 11, 30): Decimal(27)}
    await berlin_home.add_bus(meter)
    set_name_and_area(berlin_home, meter, "Water", "Flat")


def list_amounts(bars):
    return [bar["consumption"] and Decimal(bar["consumption"]) for bar in bars]


def list_values(bars, *keys):
    return [tuple(bar[key] for key in keys) for bar in bars]


async def test_bars_are_the_months_of_the_period(stored_meter, get_charts):
    chart = (await get_charts("2026-10-01", "2026-11-30"))["Flat"]
    assert list_amounts([chart, *chart["bars"]]) == [22.5, 10, 12.5]
    assert list_values(chart["bars"], "start", "end", "is_partial") == [
        ("2026-10-01", "2026-10-31", False),
        ("2026-11-01", "2026-11-30", False),
    ]
    assert chart["previous_bars"] == []


async def test_future_months_have_no_bar(stored_meter, get_charts):
    chart = (await get_charts("2026-11-01", "2099-12-31"))["Flat"]
    assert list_amounts([chart, *chart["bars"]]) == [20, 12.5, 7.5]
    assert list_values(chart["bars"], "is_partial") == [(False,), (True,)]


async def test_more_than_two_years_have_yearly_bars(stored_meter, get_charts):
    chart = (await get_charts("2024-11-01", "2026-11-30"))["Flat"]
    assert chart["step"] == "year"
    assert list_values(chart["bars"], "start", "end") == [
        ("2024-11-01", "2024-12-31"),
        ("2025-01-01", "2025-12-31"),
        ("2026-01-01", "2026-11-30"),
    ]


@pytest.mark.parametrize(
    ("period", "expected"),
    [
        (("2026-11-16", "2026-11-20"), ("2025-11-16", "2025-11-20")),
        (("2025-02-01", "2025-02-28"), ("2024-02-01", "2024-02-29")),
        (("2024-02-29", "2024-02-29"), ("2023-02-28", "2023-02-28")),
    ],
)
async def test_comparison_has_the_same_days(stored_meter, get_charts, period, expected):
    chart = (await get_charts(*period, comparison=True))["Flat"]
    assert list_values(chart["previous_bars"], "start", "end") == [expected]


async def test_comparison_has_the_amounts_of_the_year_before(stored_meter, get_charts):
    chart = (await get_charts("2026-10-01", "2026-11-30", comparison=True))["Flat"]
    assert list_amounts(chart["previous_bars"]) == [None, 7]


async def test_each_tenant_gets_only_their_days(berlin_home, get_charts):
    await add_flat(berlin_home, meter := WaterMeter("11111111", 1), area="Old")
    await run_days(berlin_home, make_date(1, 1), make_date(1, 2), {meter: 1})
    await advance_to(berlin_home, make_date(1, 3))
    set_name_and_area(berlin_home, meter, "Water", "New")
    await run_days(berlin_home, make_date(1, 3), make_date(1, 3), {meter: "0.25"})
    await run_days(berlin_home, make_date(1, 31), make_date(2, 1), {meter: "0.5"})
    await advance_to(berlin_home, make_date(2, 2))

    (bar,) = (await get_charts("2027-01-02", "2027-01-02"))["Old"]["bars"]
    assert (*list_amounts([bar]), bar["is_partial"]) == (1, True)
    charts = await get_charts("2027-01-01", "2027-02-01")
    old, new = charts["Old"], charts["New"]
    assert list_amounts([old, *old["bars"]]) == [2, 2, None]
    assert list_values(old["bars"], "is_partial", "is_unused") == [
        (True, False),
        (False, True),
    ]
    assert list_amounts([new, *new["bars"]]) == [1.25, 0.75, 0.5]
    assert list_values(new["bars"], "is_partial") == [(True,), (True,)]
