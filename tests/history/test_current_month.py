"""Consumption since the newest stored value is reported, and can be excluded."""

from contextlib import suppress
from datetime import date

from homeassistant.exceptions import HomeAssistantError
import pytest

from .conftest import (
    MONTHLY_CONSUMPTION,
    create_heat_meter,
    drop_writes_after,
    get_monthly_changes,
    get_statistics,
)
from .test_corrections import (
    consume_and_read,
    create_meter_at_9000_kwh,
    explain_by_name,
    get_checked_sum,
    parametrize_age,
    undo_correction,
)


async def import_without_current_month(home, meter):
    response = await home.call_action(
        "import_history", meter, response=True, leave_out_running_month=True
    )
    return response["imported"]


async def get_min_hourly_change(home, meter):
    hours = await get_statistics(home, home.get_entity_id(meter, "Energy"), "hour")
    return min(hours.values(), default=0)


async def test_current_month_is_imported_by_default(berlin_home, heat_meter):
    response = await berlin_home.call_action(
        "import_history", heat_meter, response=True
    )
    energy = response["imported"][0]
    assert (energy["sum"], energy["running_month"]) == (13456, 956)
    assert energy["running_month_at"] == "2027-10-15T09:00:00+02:00"
    assert await import_without_current_month(berlin_home, heat_meter) == []
    assert await get_monthly_changes(berlin_home, heat_meter) == MONTHLY_CONSUMPTION


@parametrize_age
async def test_excluded_current_month_stays_excluded(berlin_home, heat_meter, age):
    await consume_and_read(berlin_home, heat_meter, 3, age)
    energy, _ = await import_without_current_month(berlin_home, heat_meter)
    assert (energy["sum"], energy["running_month"]) == (12500, 956)
    assert await import_without_current_month(berlin_home, heat_meter) == []
    await berlin_home.call_action("import_history", heat_meter)
    await consume_and_read(berlin_home, heat_meter, 4, 4600)
    assert await get_monthly_changes(berlin_home, heat_meter) == [
        *MONTHLY_CONSUMPTION[:-1],
        7,
    ]
    assert await get_min_hourly_change(berlin_home, heat_meter) == 0


@parametrize_age
async def test_excluded_current_month_is_added_on_request(berlin_home, heat_meter, age):
    await consume_and_read(berlin_home, heat_meter, 3, age)
    await import_without_current_month(berlin_home, heat_meter)
    first, second = [
        await berlin_home.call_action(
            "import_history", heat_meter, response=True, leave_out_running_month=False
        )
        for _ in range(2)
    ]
    energy, _ = first["imported"]
    assert (energy["sum"], energy["running_month"], second["imported"]) == (
        956,
        956,
        [],
    )
    await consume_and_read(berlin_home, heat_meter, 4, 4600)
    assert await get_monthly_changes(berlin_home, heat_meter) == [
        *MONTHLY_CONSUMPTION[:-1],
        956 + 7,
    ]
    assert await get_min_hourly_change(berlin_home, heat_meter) == 0


async def test_year_end_only_meter_can_exclude_the_current_period(berlin_home):
    year_end_readings = {date(2025, 12, 31): 1000, date(2026, 12, 31): 13900}
    await berlin_home.add_bus(
        meter := create_heat_meter(month_end_readings=year_end_readings)
    )
    dialog = await berlin_home.open_repair("history")
    totals = dialog["description_placeholders"]["totals"]
    assert "22456 kWh (9556 kWh of it on 15 Oct 2027)" in totals
    await dialog.submit(leave_out_running_month=True)
    assert await get_monthly_changes(berlin_home, meter) == [0, 12900, 0]


@pytest.mark.parametrize("age", [0, 4000])
@pytest.mark.parametrize("write_count", [1, 2, 3])
async def test_interrupted_import_keeps_the_current_month_excluded(
    berlin_home, heat_meter, write_count, age
):
    await berlin_home.wait(age)
    with drop_writes_after(write_count), suppress(HomeAssistantError):
        await import_without_current_month(berlin_home, heat_meter)
    assert await get_min_hourly_change(berlin_home, heat_meter) == 0
    assert len(await get_monthly_changes(berlin_home, heat_meter)) <= 2
    await import_without_current_month(berlin_home, heat_meter)
    await consume_and_read(berlin_home, heat_meter, 4, 4600)
    assert await get_monthly_changes(berlin_home, heat_meter) == [
        *MONTHLY_CONSUMPTION[:-1],
        4,
    ]
    assert await get_min_hourly_change(berlin_home, heat_meter) == 0


@parametrize_age
@pytest.mark.parametrize("factor", ["10", "0.5"])
@pytest.mark.parametrize("is_imported_first", [False, True])
async def test_correction_and_undo_keep_the_current_month_excluded(
    berlin_home, age, factor, is_imported_first
):
    await berlin_home.add_bus(meter := create_meter_at_9000_kwh())
    await berlin_home.wait(age)
    if is_imported_first:
        await import_without_current_month(berlin_home, meter)
    await explain_by_name(berlin_home, meter, "Energy", factor=factor)
    await import_without_current_month(berlin_home, meter)
    await consume_and_read(berlin_home, meter, 1, age)
    await undo_correction(berlin_home, meter, "Energy")
    await consume_and_read(berlin_home, meter, 1, 4600)
    assert await get_monthly_changes(berlin_home, meter) == [0, 704, 5136, 2]
    assert (
        await get_checked_sum(berlin_home, berlin_home.get_entity_id(meter, "Energy"))
        == 5842
    )
