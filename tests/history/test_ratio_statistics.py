"""A repair corrects past statistics to a meter's dated transformer ratios."""

import asyncio
from datetime import date, datetime, timedelta
from decimal import Decimal
from unittest.mock import patch

from homeassistant.components.recorder import db_schema, get_instance
from homeassistant.helpers import entity_registry as er
from homeassistant.util import dt as dt_util
import pytest
from sqlalchemy import event
from sqlalchemy.exc import OperationalError

from simulator import ALD1, ALE3, ALE3Bidirectional, DeltaMeter

from .conftest import (
    BERLIN,
    MONTH_END_READINGS as TWELVE_MONTH_END_READINGS,
    MONTHLY_CONSUMPTION as TWELVE_MONTHS,
    get_monthly_changes,
    get_statistics,
    unload_until,
)
from .test_continue_statistics import (
    build_rows_since_august,
    continue_statistics,
    import_hourly_rows,
)
from .test_corrections import assert_no_recorder_warnings  # noqa: F401
from .test_import_history import TransformerMeter

ISSUE = "ratio_statistics"
TAKES_RATIOS = "maker: SBC\ntakes_ratios: true"
MONTH_END_READINGS = {
    date(2027, 7, 31): 22146,
    date(2027, 8, 31): 22646,
    date(2027, 9, 30): 23256,
}
# Until the register's 23,456 kWh, that is 1,310 kWh.
MONTHLY_CONSUMPTION = [0, 500, 610, 200]


async def add_meter(home, meter):
    await home.add_bus(meter)
    await home.configure_meter(meter, interval=900)
    return meter


@pytest.fixture
async def meter(berlin_home):
    return await add_meter(berlin_home, TransformerMeter("11111111", 1))


@pytest.fixture
async def meter_with_months(berlin_home):
    meter = TransformerMeter("11111111", 1)
    meter.months, meter.zone = MONTH_END_READINGS, BERLIN
    return await add_meter(berlin_home, meter)


async def set_ratio(home, meter, ratio, **fields):
    transformers = {"current_ratio": str(ratio), "scale_energy": True, **fields}
    dialog = await home.configure_meter(meter, interval=900, transformers=transformers)
    assert dialog["type"] == "abort"
    await home.wait(10)


async def consume_hourly(home, meter, *amounts):
    """Consume each of `amounts` (a number, or one per register) in its own hour."""
    for amount in amounts:
        registers = amount if isinstance(amount, tuple) else (amount,)
        for register, register_amount in enumerate(registers, 1):
            meter.consume(register_amount, register)
        await home.read_meter(meter, 2)
        await home.wait(3600 - (dt_util.now().minute - 20) * 60)


async def accept_correction(home):
    """Accept the repair, wait until statistics resume, and return its amounts."""
    dialog = await home.open_repair(ISSUE)
    totals = dialog["description_placeholders"]["totals"]
    assert (await dialog.choose("correct"))["type"] == "create_entry"
    await home.wait(700)
    return totals.splitlines()


async def get_changes(home, meter, name="Energy"):
    """Return the hourly changes but 0, after checking them against the other rows."""
    entity_id = home.get_entity_id(meter, name)
    hours = await get_statistics(home, entity_id, "hour")
    periods = await get_statistics(home, entity_id, "5minute")
    assert min((*hours.values(), *periods.values())) >= 0
    period_sums = await get_statistics(home, entity_id, "5minute", "sum")
    for start, total in (await get_statistics(home, entity_id, "hour", "sum")).items():
        assert period_sums.get(start + timedelta(minutes=55), total) == total
    return [change for change in hours.values() if change]


@pytest.mark.parametrize(
    ("ratios", "totals"),
    [
        ((1, 40), "55 kWh → 640 kWh"),
        ((400, 40), "6040 kWh → 640 kWh"),
        ((40, 1), "601 kWh → 16 kWh"),
        ((3, "12.5"), "57.5 kWh → 200 kWh"),
    ],
)
async def test_each_hour_gets_the_corrected_ratio(berlin_home, meter, ratios, totals):
    home, (old_ratio, new_ratio) = berlin_home, ratios
    await set_ratio(home, meter, old_ratio)
    await consume_hourly(home, meter, 4, 0, 11)
    assert ISSUE not in home.issues
    value = home.get_value(meter, "Energy")
    await set_ratio(home, meter, new_ratio)
    await consume_hourly(home, meter, 1)
    assert await accept_correction(home) == [f"- Energy: {totals}"]
    assert home.get_value(meter, "Energy") == value + Decimal(new_ratio)
    await consume_hourly(home, meter, 2)
    await home.reload()
    await consume_hourly(home, meter, 3)
    assert await get_changes(home, meter) == [
        amount * float(new_ratio) for amount in (4, 11, 1, 2, 3)
    ]
    assert ISSUE not in home.issues


@pytest.mark.parametrize("age", [0, 400, 4000])
@pytest.mark.parametrize(("old_ratio", "new_ratio"), [(1, 40), (400, 40)])
async def test_consumption_that_is_not_compiled_yet_is_corrected(
    berlin_home, meter, age, old_ratio, new_ratio
):
    home = berlin_home
    await set_ratio(home, meter, old_ratio)
    await home.wait(age)
    meter.consume(900)
    await home.read_meter(meter, 2)
    await set_ratio(home, meter, new_ratio)
    await accept_correction(home)
    await consume_hourly(home, meter, 0, 1)
    assert await get_changes(home, meter) == [36000, 40]


async def test_ratio_entered_before_any_consumption_raises_no_repair(
    berlin_home, meter
):
    await berlin_home.wait(4000)
    await set_ratio(berlin_home, meter, 40)
    await consume_hourly(berlin_home, meter, 1)
    assert ISSUE not in berlin_home.issues


async def test_ratio_applies_from_its_date_and_can_be_redated(berlin_home, meter):
    home = berlin_home
    await set_ratio(home, meter, 10)
    await consume_hourly(home, meter, 1)
    await unload_until(home, 2027, 10, 15, 22, 20)
    await consume_hourly(home, meter, 2, 3, 4, 5)
    await set_ratio(home, meter, 40, valid_from="2027-10-16")
    await consume_hourly(home, meter, 6)
    assert await accept_correction(home) == ["- Energy: 390 kWh → 660 kWh"]
    assert await get_changes(home, meter) == [10, 20, 30, 160, 200, 240]
    await home.reload()
    await home.wait(1000)
    assert ISSUE not in home.issues
    await set_ratio(home, meter, 40, valid_from="2027-10-15")
    await accept_correction(home)
    await consume_hourly(home, meter, 7)
    assert await get_changes(home, meter) == [40, 80, 120, 160, 200, 240, 280]


async def test_ratio_that_is_dated_later_is_taken_from_earlier_hours(
    berlin_home, meter
):
    home = berlin_home
    await unload_until(home, 2027, 10, 15, 22, 20)
    await set_ratio(home, meter, 40)
    await consume_hourly(home, meter, 2, 3, 4)
    await set_ratio(home, meter, 40, valid_from="2027-10-16")
    await accept_correction(home)
    await consume_hourly(home, meter, 5)
    assert await get_changes(home, meter) == [2, 3, 160, 200]


async def test_ratio_that_the_meter_reports_raises_no_repair(berlin_home):
    home = berlin_home
    meter = await add_meter(home, DeltaMeter("11111111", 1, ratio=1))
    await set_ratio(home, meter, 40)
    await consume_hourly(home, meter, 1)
    meter.ratio = 40
    await consume_hourly(home, meter, 40, 80)
    assert await get_changes(home, meter) == [40, 40, 80]
    assert ISSUE not in home.issues


async def test_declined_repair_returns_only_with_another_ratio(berlin_home, meter):
    home = berlin_home
    await consume_hourly(home, meter, 4)
    await set_ratio(home, meter, 400)
    dialog = await home.open_repair(ISSUE)
    assert (await dialog.choose("leave"))["reason"] == "ignored"
    await home.reload()
    await consume_hourly(home, meter, 1)
    assert home.issues[ISSUE].dismissed_version
    assert await get_changes(home, meter) == [4, 400]
    await set_ratio(home, meter, 40)
    assert not home.issues[ISSUE].dismissed_version
    await accept_correction(home)
    assert await get_changes(home, meter) == [160, 40]


async def test_repair_ends_when_the_ratio_is_taken_back(berlin_home, meter):
    home = berlin_home
    await consume_hourly(home, meter, 4)
    await set_ratio(home, meter, 40)
    dialogs = [await home.open_repair(ISSUE) for _ in range(2)]
    await set_ratio(home, meter, 1)
    assert ISSUE not in home.issues
    assert (await dialogs[0].choose("correct"))["reason"] == "gone"
    assert (await dialogs[1].choose("leave"))["reason"] == "ignored"
    await consume_hourly(home, meter, 1)
    assert await get_changes(home, meter) == [4, 1]


async def test_repair_returns_after_a_restart_and_ends_with_its_meter(
    berlin_home, meter
):
    await consume_hourly(berlin_home, meter, 4)
    await set_ratio(berlin_home, meter, 40)
    meter.silent = True
    await berlin_home.reload()
    await berlin_home.wait(10)
    assert ISSUE in berlin_home.issues
    await berlin_home.remove_meter(meter)
    assert ISSUE not in berlin_home.issues


async def test_all_tariffs_are_corrected(berlin_home):
    home = berlin_home
    meter = await add_meter(home, DeltaMeter("11111111", 1, variant="T"))
    await consume_hourly(home, meter, (1, 2), (0, 4))
    await set_ratio(home, meter, 40)
    assert await accept_correction(home) == [
        "- Energy: 7 kWh → 280 kWh",
        "- Energy tariff 1: 1 kWh → 40 kWh",
        "- Energy tariff 2: 6 kWh → 240 kWh",
    ]
    await consume_hourly(home, meter, (3, 0))
    assert await get_changes(home, meter) == [120, 160, 120]
    assert await get_changes(home, meter, "Energy tariff 2") == [80, 160]


@pytest.fixture
def saia_burgess_takes_ratios(profile_directory):
    (profile_directory / "sbc.yaml").write_text(TAKES_RATIOS)


@pytest.mark.usefixtures("saia_burgess_takes_ratios")
async def test_sum_of_tariffs_is_corrected(berlin_home):
    home = berlin_home
    meter = await add_meter(home, ALE3("11111111", 1))
    await consume_hourly(home, meter, (1, 2))
    await set_ratio(home, meter, 400)
    await consume_hourly(home, meter, (0, 4))
    await set_ratio(home, meter, 40)
    await consume_hourly(home, meter, (5, 0))
    value = home.get_value(meter, "Energy")
    assert "- Energy: 1803 kWh → 480 kWh" in await accept_correction(home)
    await consume_hourly(home, meter, (1, 1))
    assert home.get_value(meter, "Energy") == value + 80
    assert await get_changes(home, meter) == [120, 160, 200, 80]
    assert await get_changes(home, meter, "Energy tariff 2") == [80, 160, 40]
    assert ISSUE not in home.issues


@pytest.mark.usefixtures("saia_burgess_takes_ratios")
async def test_export_is_corrected(berlin_home):
    home = berlin_home
    meter = await add_meter(home, ALE3Bidirectional("11111111", 1))
    await consume_hourly(home, meter, (1, 2), (3, 4))
    await set_ratio(home, meter, 40)
    await accept_correction(home)
    await consume_hourly(home, meter, (5, 6))
    assert await get_changes(home, meter, "Energy import") == [40, 120, 200]
    assert await get_changes(home, meter, "Energy export") == [80, 160, 240]


@pytest.mark.usefixtures("saia_burgess_takes_ratios")
@pytest.mark.parametrize("old_ratio", [1, 400])
async def test_partial_counter_is_corrected_across_resets(berlin_home, old_ratio):
    home, name = berlin_home, "Partial energy"
    meter = await add_meter(home, ALD1("11111111", 1))
    await set_ratio(home, meter, old_ratio)
    await consume_hourly(home, meter, 3)
    await home.call_action("reset_partial_counter", meter, counter=1)
    await consume_hourly(home, meter, 1, 2)
    await set_ratio(home, meter, 40)
    await accept_correction(home)
    assert home.get_value(meter, name) == 3 * old_ratio
    await consume_hourly(home, meter, 4)
    await home.call_action("reset_partial_counter", meter, counter=1)
    await consume_hourly(home, meter, 5)
    assert await get_changes(home, meter, name) == [120, 40, 80, 160, 200]
    assert home.get_value(meter, name) == 200


async def test_bidirectional_register_is_corrected(berlin_home, meter):
    home = berlin_home
    await consume_hourly(home, meter, 4)
    for _ in range(15):
        meter.consume(-2)
        await home.read_meter(meter)
        await home.wait(60)
    await (await home.open_repair("total_fell")).submit(answer="both_ways")
    await consume_hourly(home, meter, 0)
    await set_ratio(home, meter, 400)
    await consume_hourly(home, meter, 2, -1)
    await set_ratio(home, meter, 40)
    await accept_correction(home)
    await consume_hourly(home, meter, 3)
    hours = await get_statistics(home, home.get_entity_id(meter, "Energy"), "hour")
    assert list(hours.values()) == [160, -1200, 80, -40, 120]


@pytest.mark.parametrize("old_type", [TransformerMeter, ALE3])
@pytest.mark.usefixtures("saia_burgess_takes_ratios")
async def test_predecessor_keeps_its_own_ratio(berlin_home, old_type):
    home = berlin_home
    old = await add_meter(home, old_type("11111111", 1))
    await set_ratio(home, old, 10)
    await consume_hourly(home, old, 1, 2)
    new = await replace_meter(home, TransformerMeter("22222222", 1))
    await consume_hourly(home, new, 3)
    assert ISSUE not in home.issues
    await set_ratio(home, new, 40)
    assert await accept_correction(home) == ["- Energy: 60 kWh → 150 kWh"]
    await consume_hourly(home, new, 4)
    assert await get_changes(home, new) == [10, 20, 120, 160]


async def replace_meter(home, new):
    await home.swap_meter(new, 1900)
    await (await home.open_repair("other_meter")).choose("replace")
    await consume_hourly(home, new, 0)
    return new


async def test_final_reading_of_the_predecessor_keeps_its_ratio(berlin_home, meter):
    home, old = berlin_home, meter
    await set_ratio(home, old, 10)
    await consume_hourly(home, old, 1)
    removed_at = dt_util.now() + timedelta(seconds=1)
    new = await replace_meter(home, TransformerMeter("22222222", 1))
    await home.call_action("enter_reading", new, id=old.id, value=23459, at=removed_at)
    await consume_hourly(home, new, 0, 3)
    await set_ratio(home, new, 40)
    await accept_correction(home)
    assert await get_changes(home, new) == [10, 20, 120]


async def test_late_answer_about_the_predecessor_keeps_its_ratio(berlin_home, meter):
    home, old = berlin_home, meter
    await set_ratio(home, old, 10)
    await consume_hourly(home, old, 1)
    old.totals[1] = Decimal(2)
    await home.read_meter(old, 12)
    new = await replace_meter(home, TransformerMeter("22222222", 1))
    await consume_hourly(home, new, 3)
    await (await home.open_repair("total_fell")).submit(answer="reset")
    await consume_hourly(home, new, 0, 4)
    assert await get_changes(home, new) == [10, 30, 20, 40]
    await set_ratio(home, new, 40)
    await accept_correction(home)
    assert await get_changes(home, new) == [10, 120, 20, 160]


@pytest.mark.parametrize("old_ratio", [1, 400])
async def test_correction_after_restoring_an_older_journal_counts_once(
    berlin_home, meter, old_ratio
):
    home = berlin_home
    await set_ratio(home, meter, old_ratio)
    await consume_hourly(home, meter, 4, 11)
    await set_ratio(home, meter, 40)
    await consume_hourly(home, meter, 1)
    files = home.copy_files()
    await accept_correction(home)
    await consume_hourly(home, meter, 2)
    await home.restart_with_files(files)
    await home.wait(30)
    await accept_correction(home)
    await consume_hourly(home, meter, 3)
    assert await get_changes(home, meter) == [160, 440, 40, 80, 120]


async def test_rollover_and_statistics_in_another_unit(berlin_home):
    home, meter = berlin_home, TransformerMeter("11111111", 1)
    meter.totals[1] = Decimal(99_999_990)
    await add_meter(home, meter)
    er.async_get(home.hass).async_update_entity_options(
        home.get_entity_id(meter, "Energy"), "sensor", {"unit_of_measurement": "MWh"}
    )
    await consume_hourly(home, meter, 4, 11, 5)
    await set_ratio(home, meter, 40)
    await accept_correction(home)
    await consume_hourly(home, meter, 1)
    assert await get_changes(home, meter) == [0.16, 0.44, 0.2, 0.04]


async def test_hour_that_was_cleared_by_hand_stays_cleared(berlin_home, meter):
    home = berlin_home
    await consume_hourly(home, meter, 4, 11, 5)
    get_instance(home.hass).async_adjust_statistics(
        home.get_entity_id(meter, "Energy"),
        datetime(2027, 10, 15, 11, 20, tzinfo=BERLIN),
        -11,
        "kWh",
    )
    await set_ratio(home, meter, 40)
    await accept_correction(home)
    assert await get_changes(home, meter) == [160, 200]


@pytest.mark.parametrize("iteration_count", [0, 30, None])
async def test_correction_survives_a_power_loss(berlin_home, meter, iteration_count):
    """The power fails as the correction begins, during it, or in the pause after it."""
    home = berlin_home
    await consume_hourly(home, meter, 4)
    await set_ratio(home, meter, 400)
    await consume_hourly(home, meter, 11)
    await set_ratio(home, meter, 40)
    await (await home.open_repair(ISSUE)).choose("correct")
    for _ in range(iteration_count or 0):
        await asyncio.sleep(0)
    if iteration_count is None:
        await home.wait(10)
    await home.simulate_power_loss()
    await home.wait(700)
    await consume_hourly(home, meter, 1)
    assert await get_changes(home, meter) == [160, 440, 40]
    assert ISSUE not in home.issues


async def test_failed_write_changes_no_row_and_is_repeated(berlin_home, meter, caplog):
    home = berlin_home
    await consume_hourly(home, meter, 4)
    await set_ratio(home, meter, 400)
    await consume_hourly(home, meter, 11)
    await set_ratio(home, meter, 40)

    def fail_update(*_):
        raise OperationalError("UPDATE", None, OSError("database or disk is full"))

    event.listen(db_schema.StatisticsShortTerm, "before_update", fail_update)
    try:
        await accept_correction(home)
    finally:
        event.remove(db_schema.StatisticsShortTerm, "before_update", fail_update)
    assert await get_changes(home, meter) == [4, 4400]
    assert "Cannot correct the statistics" in caplog.text
    caplog.clear()
    await home.simulate_power_loss()
    await home.wait(700)
    await consume_hourly(home, meter, 1)
    assert await get_changes(home, meter) == [160, 440, 40]


@pytest.mark.parametrize("old_ratio", [1, 400])
async def test_correction_that_is_repeated_after_its_write_counts_once(
    berlin_home, meter, old_ratio
):
    """The recorder commits, and the power fails before we have noted that."""
    home = berlin_home
    await set_ratio(home, meter, old_ratio)
    meter.consume(4)
    await home.read_meter(meter, 2)
    await home.wait(400)
    await set_ratio(home, meter, 40)
    recorder, written = get_instance(home.hass), asyncio.Event()

    def notify_update(*_):
        home.hass.loop.call_soon_threadsafe(written.set)

    dialog = await home.open_repair(ISSUE)
    event.listen(db_schema.StatisticsShortTerm, "after_update", notify_update)
    try:
        await dialog.choose("correct")
        await written.wait()
        await home.simulate_power_loss()
        await recorder.async_block_till_done()
    finally:
        event.remove(db_schema.StatisticsShortTerm, "after_update", notify_update)
    await home.wait(700)
    await consume_hourly(home, meter, 0, 1)
    assert await get_changes(home, meter) == [160, 40]


async def test_dialog_reports_unreadable_statistics(berlin_home, meter_with_months):
    home = berlin_home
    await consume_hourly(home, meter_with_months, 4)
    await set_ratio(home, meter_with_months, 40)
    with patch.object(get_instance(home.hass), "get_session", side_effect=OSError):
        assert (await home.open_repair(ISSUE))["reason"] == "unreadable"
    dialog = await home.open_repair(ISSUE)
    assert dialog["description_placeholders"]["totals"] == "- Energy: 4 kWh → 160 kWh"


async def test_outdated_repair_changes_nothing(berlin_home, meter_with_months):
    home, meter = berlin_home, meter_with_months
    await consume_hourly(home, meter, 4)
    await set_ratio(home, meter, 40)
    recorder = get_instance(home.hass)
    with patch.object(recorder, "async_add_executor_job", side_effect=OSError):
        await set_ratio(home, meter, 1)
    assert (await home.open_repair(ISSUE))["reason"] == "gone"
    await consume_hourly(home, meter, 1)
    assert ISSUE not in home.issues
    assert await get_changes(home, meter) == [4, 1]


@pytest.mark.parametrize("age", [0, 400, 4000])
async def test_second_import_applies_the_ratio(berlin_home, meter_with_months, age):
    home, meter = berlin_home, meter_with_months
    await home.wait(age)
    await home.call_action("import_history", meter)
    assert await get_monthly_changes(home, meter) == MONTHLY_CONSUMPTION
    await set_ratio(home, meter, 40)
    assert ISSUE in home.issues
    response = await home.call_action("import_history", meter, response=True)
    (energy,) = response["imported"]
    assert (energy["sum"], energy["running_month"]) == (52400, 8000)
    assert (len(energy["values"]), response["left_out"]) == (3, [])
    assert await get_monthly_changes(home, meter) == [0, 20000, 24400, 8000]
    await consume_hourly(home, meter, 0, 1)
    assert ISSUE not in home.issues
    response = await home.call_action("import_history", meter, response=True)
    assert response["imported"] == []
    assert await get_changes(home, meter) == [20000, 24400, 8000, 40]


@pytest.mark.parametrize("is_left_out", [False, True])
@pytest.mark.parametrize("old_ratio", [1, 400])
async def test_repair_corrects_imported_months_and_recorded_hours(
    berlin_home, meter_with_months, old_ratio, is_left_out
):
    home, meter = berlin_home, meter_with_months
    await set_ratio(home, meter, old_ratio)
    await home.call_action("import_history", meter, leave_out_running_month=is_left_out)
    await consume_hourly(home, meter, 4, 11)
    await set_ratio(home, meter, 40)
    amount = 1125 if is_left_out else 1325
    assert await accept_correction(home) == [
        f"- Energy: {amount * old_ratio} kWh → {amount * 40} kWh"
    ]
    await home.call_action("import_history", meter)
    await consume_hourly(home, meter, 1)
    running_month = [] if is_left_out else [8000]
    assert await get_changes(home, meter) == [
        20000,
        24400,
        *running_month,
        160,
        440,
        40,
    ]
    assert ISSUE not in home.issues


async def test_months_imported_after_the_correction_fit_the_hours(
    berlin_home, meter_with_months
):
    home, meter = berlin_home, meter_with_months
    await consume_hourly(home, meter, 4)
    await set_ratio(home, meter, 40)
    await accept_correction(home)
    await home.call_action("import_history", meter)
    assert await get_changes(home, meter) == [20000, 24400, 8000, 160]


async def test_copied_hours_between_imported_months_follow_the_months(berlin_home):
    home, meter = berlin_home, TransformerMeter("11111111", 1)
    meter.months, meter.zone = TWELVE_MONTH_END_READINGS, BERLIN
    await add_meter(home, meter)
    await import_hourly_rows(home, build_rows_since_august(0))
    await home.call_action("import_history", meter)
    await continue_statistics(home, meter)
    await consume_hourly(home, meter, 0)
    await set_ratio(home, meter, 40)
    await accept_correction(home)
    assert await get_monthly_changes(home, meter) == [40 * n for n in TWELVE_MONTHS]


async def test_copied_hours_before_the_total_keep_their_changes(berlin_home, meter):
    home = berlin_home
    await import_hourly_rows(home, build_rows_since_august(0))
    await continue_statistics(home, meter)
    await consume_hourly(home, meter, 0, 4)
    *copied, _ = await get_changes(home, meter)
    await set_ratio(home, meter, 40)
    await accept_correction(home)
    assert await get_changes(home, meter) == [*copied, 160]


async def test_date_among_the_imported_months_applies_to_later_ones(
    berlin_home, meter_with_months
):
    home, meter = berlin_home, meter_with_months
    await home.call_action("import_history", meter)
    await consume_hourly(home, meter, 4)
    await set_ratio(home, meter, 40, valid_from="2027-09-01")
    await accept_correction(home)
    assert await get_changes(home, meter) == [500, 24400, 8000, 160]
