"""One repair offers the stored months of all meters of a bus."""

import asyncio
from datetime import datetime
from unittest.mock import patch

from homeassistant.components import persistent_notification
from homeassistant.components.recorder import statistics
from homeassistant.components.recorder.models import StatisticMeanType
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import entity_registry as er, issue_registry as ir
import pytest

from custom_components.mbus.importing import history_offers
from custom_components.mbus.statistics import recorder_adapter

from .conftest import (
    BERLIN,
    MONTH_END_READINGS,
    MONTHLY_CONSUMPTION,
    create_heat_meter,
    get_monthly_changes,
    get_statistics,
)


def create_heat_meters(count):
    return [create_heat_meter(f"7100{n:04}", n) for n in range(1, count + 1)]


@pytest.fixture
async def three_meters(berlin_home):
    await berlin_home.add_bus(*(meters := create_heat_meters(3)))
    return meters


def get_subentry_ids(home, *meters):
    return [home.get_subentry(meter).subentry_id for meter in meters]


async def get_offered_meter_ids(home):
    dialog = await home.open_repair("history")
    dialog.close()
    return [option["value"] for option in dialog.fields["meters"].config["options"]]


def get_history_issues(home):
    issues = ir.async_get(home.hass).issues.values()
    return [issue for issue in issues if issue.translation_key == "history"]


async def test_one_repair_lists_and_imports_many_meters(berlin_home):
    await berlin_home.add_bus(*(meters := create_heat_meters(12)))
    assert len(get_history_issues(berlin_home)) == 1
    dialog = await berlin_home.open_repair("history")
    *lines, last_line = dialog["description_placeholders"]["totals"].splitlines()
    assert (len(lines), last_line) == (10, "- and 2 more, listed in the field below")
    assert ["13456 kWh (956 kWh" in label for label in dialog.labels] == [True] * 12
    assert (await dialog.submit())["type"] == "create_entry"
    assert [await get_monthly_changes(berlin_home, meter) for meter in meters] == [
        MONTHLY_CONSUMPTION
    ] * 12
    assert not berlin_home.issues


async def test_unselected_meters_remain_in_the_repair(berlin_home, three_meters):
    first, second, third = three_meters
    dialog = await berlin_home.open_repair("history")
    await dialog.submit(meters=get_subentry_ids(berlin_home, second))
    assert dialog["reason"] == "others_remain"
    assert [
        await get_monthly_changes(berlin_home, meter) for meter in three_meters
    ] == [[], MONTHLY_CONSUMPTION, []]
    await berlin_home.reload()
    assert await get_offered_meter_ids(berlin_home) == get_subentry_ids(
        berlin_home, first, third
    )
    await berlin_home.remove_meter(first)
    assert await get_offered_meter_ids(berlin_home) == get_subentry_ids(
        berlin_home, third
    )


async def test_meter_added_after_ignoring_raises_the_repair_again(
    berlin_home, three_meters
):
    await (await berlin_home.open_repair("history")).submit(ignore=True)
    await berlin_home.reload()
    await berlin_home.wait(1000)
    assert berlin_home.issues["history"].dismissed_version
    berlin_home.bus.meters.append(new := create_heat_meter("72000000", 9))
    await (await berlin_home.open_meter_dialog("manual")).submit(address="9")
    await berlin_home.wait(60)
    await berlin_home.reload()
    await berlin_home.wait(1000)
    assert not berlin_home.issues["history"].dismissed_version
    assert await get_offered_meter_ids(berlin_home) == get_subentry_ids(
        berlin_home, new
    )


async def test_failure_of_one_meter_does_not_block_the_others(
    berlin_home, three_meters
):
    failing_entity_id, write = (
        berlin_home.get_entity_id(three_meters[1], "Energy"),
        statistics.import_statistics,
    )

    def drop_failing_write(recorder, metadata, *arguments):
        return metadata["statistic_id"] == failing_entity_id or write(
            recorder, metadata, *arguments
        )

    dialog = await berlin_home.open_repair("history")
    with patch.object(statistics, "import_statistics", drop_failing_write):
        assert (await dialog.submit()).error == "not_imported"
    (line,) = dialog["description_placeholders"]["failed"].splitlines()
    assert (
        f"did not save the history of {berlin_home.get_subentry(three_meters[1]).title}"
        in line
    )
    assert [
        await get_monthly_changes(berlin_home, meter) for meter in three_meters
    ] == [MONTHLY_CONSUMPTION, [], MONTHLY_CONSUMPTION]
    assert (await dialog.submit())["type"] == "create_entry"
    assert (
        await get_monthly_changes(berlin_home, three_meters[1]) == MONTHLY_CONSUMPTION
    )


async def test_unreadable_statistics_do_not_delete_the_repair(berlin_home, heat_meter):
    with patch.object(recorder_adapter, "get_metadata", side_effect=OSError):
        dialog = await berlin_home.open_repair("history")
    assert "cannot be worked out" in dialog["description_placeholders"]["totals"]
    await dialog.submit()
    assert await get_monthly_changes(berlin_home, heat_meter) == MONTHLY_CONSUMPTION


async def test_slow_preview_shows_progress(berlin_home, heat_meter):
    preview = history_offers.async_preview_import

    async def run_delayed_preview(*arguments):
        await asyncio.sleep(5)
        return await preview(*arguments)

    with patch.object(history_offers, "async_preview_import", run_delayed_preview):
        dialog = await berlin_home.open_repair("history")
        assert dialog["progress_action"] == "preview"
        await berlin_home.wait(20)
    await dialog.refresh()
    assert "13456 kWh" in dialog["description_placeholders"]["totals"]


async def test_import_continues_after_the_dialog_is_closed(berlin_home, three_meters):
    (await (await berlin_home.open_repair("history")).send()).close()
    await berlin_home.wait(60)
    assert [
        await get_monthly_changes(berlin_home, meter) for meter in three_meters
    ] == [MONTHLY_CONSUMPTION] * 3
    assert not berlin_home.issues


async def test_reload_during_import_keeps_the_repair(berlin_home, three_meters):
    dialog = await berlin_home.open_repair("history")
    with patch.object(recorder_adapter, "async_update_statistics_metadata"):
        await dialog.send()
        await berlin_home.wait(5)
        await berlin_home.reload()
    await berlin_home.wait(5)
    await dialog.refresh()
    assert dialog["reason"] == "gone"
    assert await get_offered_meter_ids(berlin_home) == get_subentry_ids(
        berlin_home, *three_meters
    )


@pytest.mark.parametrize("ignored_count", [0, 1, 3])
async def test_per_meter_repairs_of_an_earlier_release_are_merged(
    berlin_home, hass, three_meters, ignored_count
):
    await hass.config_entries.async_unload(berlin_home.entry.entry_id)
    ir.async_delete_issue(hass, "mbus", berlin_home.issues["history"].issue_id)
    for index, meter_id in enumerate(get_subentry_ids(berlin_home, *three_meters)):
        ir.async_create_issue(
            *(hass, "mbus", issue_id := f"history_{meter_id}"),
            data={
                "issue": "history",
                "entry_id": berlin_home.entry.entry_id,
                "subject": meter_id,
            },
            is_fixable=True,
            is_persistent=True,
            severity=ir.IssueSeverity.WARNING,
            translation_key="history",
        )
        ir.async_ignore_issue(hass, "mbus", issue_id, index < ignored_count)
    await hass.config_entries.async_setup(berlin_home.entry.entry_id)
    await berlin_home.wait(1000)
    (issue,) = get_history_issues(berlin_home)
    assert bool(issue.dismissed_version) == (ignored_count == 3)
    assert await get_offered_meter_ids(berlin_home) == get_subentry_ids(
        berlin_home, *three_meters[ignored_count % 3 :]
    )


async def copy_hours(home, meter, name, month_end_readings):
    """Import `month_end_readings` as hourly rows of the sensor `name`."""
    entity_id = home.get_entity_id(meter, name)
    unit, unit_class = {"Energy": ("kWh", "energy"), "Volume": ("m³", "volume")}[name]
    metadata = {
        "mean_type": StatisticMeanType.NONE,
        "has_sum": True,
        "name": None,
        "source": "recorder",
        "statistic_id": entity_id,
        "unit_class": unit_class,
        "unit_of_measurement": unit,
    }
    hours = [
        {
            "start": datetime(day.year, day.month, day.day, 23, tzinfo=BERLIN),
            "state": value,
            "sum": value - min(month_end_readings.values()),
        }
        for day, value in month_end_readings.items()
    ]
    statistics.async_import_statistics(home.hass, metadata, hours)
    await get_statistics(home, entity_id, "hour")


async def test_repair_excludes_months_already_in_the_statistics(
    berlin_home, heat_meter
):
    await copy_hours(
        berlin_home, heat_meter, "Energy", dict(list(MONTH_END_READINGS.items())[3:])
    )
    dialog = await berlin_home.open_repair("history")
    assert "Energy 6600 kWh; Volume" in dialog["description_placeholders"]["totals"]
    await copy_hours(berlin_home, heat_meter, "Energy", MONTH_END_READINGS)
    await berlin_home.entry.runtime_data.offers.async_review()
    dialog = await berlin_home.open_repair("history")
    assert "Energy" not in dialog["description_placeholders"]["totals"]
    await copy_hours(
        berlin_home, heat_meter, "Volume", dict.fromkeys(MONTH_END_READINGS, 1)
    )
    await berlin_home.entry.runtime_data.offers.async_review()
    assert not berlin_home.issues


async def press_import_button(home, meter):
    """Press the import button of `meter`, and return the notification's message."""
    button = {"entity_id": home.get_entity_id(meter, "Import history")}
    await home.hass.services.async_call("button", "press", button, True)
    (notification,) = home.hass.data[persistent_notification.DOMAIN].values()
    return notification["message"]


async def test_button_reports_its_result_in_a_notification(berlin_home, heat_meter):
    message = await press_import_button(berlin_home, heat_meter)
    assert "from 01 Nov 2026 to 15 Oct 2027" in message
    assert "- Energy 13456 kWh (956 kWh of it on 15 Oct 2027)" in message
    message = await press_import_button(berlin_home, heat_meter)
    assert "nothing new" in message
    assert "already in the statistics" in message


async def test_button_raises_error_without_stored_values(berlin_home):
    await berlin_home.add_bus(meter := create_heat_meter(month_end_readings={}))
    await berlin_home.configure_meter(meter, advanced={"first_telegram_only": True})
    meter.months = MONTH_END_READINGS
    await berlin_home.wait(900)
    meter.months = {}
    with pytest.raises(HomeAssistantError) as exc_info:
        await press_import_button(berlin_home, meter)
    assert exc_info.value.translation_key == "no_stored_values"


async def test_import_succeeds_after_meters_are_deleted_or_renamed(
    berlin_home, three_meters
):
    first, second, third = three_meters
    dialog = await berlin_home.open_repair("history")
    await berlin_home.remove_meter(first)
    er.async_get(berlin_home.hass).async_update_entity(
        berlin_home.get_entity_id(second, "Energy"), new_entity_id="sensor.heating"
    )
    await berlin_home.configure_meter(third, interval=0)
    await berlin_home.wait(10)
    assert (await dialog.submit())["type"] == "create_entry"
    assert [
        await get_monthly_changes(berlin_home, meter) for meter in (second, third)
    ] == [MONTHLY_CONSUMPTION] * 2
    assert not berlin_home.issues
