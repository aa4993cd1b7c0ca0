"""The solar shares in the panel's monthly chart."""

from decimal import Decimal

from tests.panel.conftest import page  # noqa: F401

from .conftest import TODAY
from .test_solar_shares import meters, run_sun_and_cloud  # noqa: F401


async def test_chart_has_solar_and_grid_consumption(berlin_home, meters, page):  # noqa: F811
    await run_sun_and_cloud(berlin_home, *meters)
    result = await page.get_result("mbus/statement", start=str(TODAY), end=str(TODAY))
    actual = {
        series["area"]: {
            key: Decimal(bar[key]) for key in ("solar_consumption", "grid_consumption")
        }
        for series in result["chart"]
        for bar in series["bars"]
    }
    assert actual == {
        "A": {"solar_consumption": 1.5, "grid_consumption": 1.5},
        "B": {"solar_consumption": 2.25, "grid_consumption": 0.75},
    }
