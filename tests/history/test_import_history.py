"""Stored months are imported into the real recorder's statistics."""

from datetime import date, timedelta
from decimal import Decimal
from unittest.mock import patch

from homeassistant.components.recorder import get_instance, statistics
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import entity_registry as er, issue_registry as ir
from homeassistant.util import dt as dt_util
import pytest

from simulator import ALD1, Fault, WaterMeter
from simulator.meters.utility import UtilityMeter
from simulator.records import encode_bcd, encode_dib

from .conftest import (
    BERLIN,
    MONTH_END_READINGS,
    MONTHLY_CONSUMPTION,
    create_heat_meter,
    get_monthly_changes,
    get_statistics,
    unload_until,
)


async def import_history(home, meter, key="energy"):
    """Return the import result for `key`, and the reason for each skipped value."""
    response = await home.call_action("import_history", meter, response=True)
    imported = [item for item in response["imported"] if item["key"] == key]
    skipped = [item for item in response["left_out"] if item["key"] == key]
    return imported and imported[0], [item["reason"] for item in skipped]


@pytest.mark.parametrize("recorded", [0, 400, 7500], ids=["none", "minutes", "hours"])
async def test_twelve_month_ends_are_imported_once(berlin_home, heat_meter, recorded):
    home, energy = berlin_home, berlin_home.get_entity_id(heat_meter, "Energy")
    heat_meter.consume(3)
    await home.read_meter(heat_meter)
    await home.wait(recorded)
    before = await get_statistics(home, energy, "hour")
    assert await get_monthly_changes(home, heat_meter) in ([], [3])

    imported, skipped = await import_history(home, heat_meter)
    assert (imported["sum"], len(imported["values"]), skipped) == (13456, 12, [])
    assert imported["from"] == "2026-11-01T00:00:00+01:00"
    first_sums = await get_statistics(home, energy, "hour", "sum")
    assert before.items() <= (await get_statistics(home, energy, "hour")).items()
    assert await import_history(home, heat_meter) == ([], ["already_recorded"] * 12)
    assert await get_statistics(home, energy, "hour", "sum") == first_sums

    heat_meter.consume(7)
    await home.wait(4600)
    assert await get_monthly_changes(home, heat_meter) == [
        *MONTHLY_CONSUMPTION[:-1],
        956 + 3 + 7,
    ]
    hours = await get_statistics(home, energy, "hour")
    assert min(hours.values()) == 0
    # One row for each month, in its last hour.
    assert [(timestamp.date(), timestamp.hour) for timestamp in hours][:12] == [
        (day, 23) for day in MONTH_END_READINGS
    ]
    assert len(await get_monthly_changes(home, heat_meter, "Volume")) == 13


async def test_import_repair_is_raised_once(berlin_home, heat_meter):
    home = berlin_home
    await home.reload()
    await home.wait(1000)
    assert await get_monthly_changes(home, heat_meter) == []
    dialog = await home.open_repair("history")
    assert dialog["description_placeholders"] == {
        "name": home.entry.title,
        "first": "01 Nov 2026",
        "last": "15 Oct 2027",
        "totals": f"- {home.get_subentry(heat_meter).title}: "
        "Energy 13456 kWh (956 kWh of it on 15 Oct 2027); "
        "Volume 578.5 m³ (41.1 m³ of it on 15 Oct 2027)",
        "failed": "",
    }
    assert (await dialog.submit())["type"] == "create_entry"
    assert await get_monthly_changes(home, heat_meter) == MONTHLY_CONSUMPTION
    await home.reload()
    await home.wait(1000)
    assert not home.issues


async def test_ignored_repair_stays_ignored_and_is_deleted_with_its_meter(
    berlin_home, heat_meter
):
    ir.async_ignore_issue(
        berlin_home.hass, "mbus", berlin_home.issues["history"].issue_id, True
    )
    await berlin_home.reload()
    await berlin_home.wait(1000)
    assert berlin_home.issues["history"].dismissed_version
    await berlin_home.remove_meter(heat_meter)
    assert not berlin_home.issues


async def test_button_resolves_the_repair(berlin_home, heat_meter):
    dialog = await berlin_home.open_repair("history")
    button = {"entity_id": berlin_home.get_entity_id(heat_meter, "Import history")}
    for _ in range(2):
        await berlin_home.hass.services.async_call("button", "press", button, True)
    assert await get_monthly_changes(berlin_home, heat_meter) == MONTHLY_CONSUMPTION
    assert (await dialog.submit())["reason"] == "gone"


async def test_meter_without_months_imports_nothing(berlin_home):
    await berlin_home.add_bus(meter := ALD1("11111111", 1))
    response = await berlin_home.call_action("import_history", meter, response=True)
    assert response == {"imported": [], "left_out": []}
    assert "Import history" not in berlin_home.get_entities(meter)
    assert not berlin_home.issues
    meter.silent = True
    with pytest.raises(HomeAssistantError) as exc_info:
        await berlin_home.call_action("import_history", meter)
    assert exc_info.value.translation_key == "no_answer"


async def test_import_without_recorder_raises_error(home):
    await home.add_bus(meter := create_heat_meter())
    assert not home.issues
    with pytest.raises(HomeAssistantError) as exc_info:
        await home.call_action("import_history", meter)
    assert exc_info.value.translation_key == "no_recorder"


@pytest.mark.parametrize("recorded", [0, 4000])
@pytest.mark.parametrize("step", ["import_statistics", "adjust_statistics"])
async def test_interrupted_import_is_completed_by_the_next(
    berlin_home, heat_meter, step, recorded
):
    await berlin_home.wait(recorded)
    dialog = await berlin_home.open_repair("history")
    with patch.object(statistics, step, return_value=False):
        assert (await dialog.submit()).error == "not_imported"
    await berlin_home.call_action("import_history", heat_meter)
    heat_meter.consume(4)
    await berlin_home.wait(4600)
    assert await get_monthly_changes(berlin_home, heat_meter) == [
        *MONTHLY_CONSUMPTION[:-1],
        960,
    ]


async def test_import_succeeds_when_the_meter_limits_readouts(berlin_home, heat_meter):
    heat_meter.min_readout_gap = 4140
    await berlin_home.reload()
    await berlin_home.call_action("import_history", heat_meter)
    assert await get_monthly_changes(berlin_home, heat_meter) == MONTHLY_CONSUMPTION


async def test_false_readout_yields_no_stored_values(berlin_home):
    await berlin_home.add_bus(meter := create_heat_meter(month_end_readings={}))
    meter.months, meter.spike_range = {date(2027, 9, 30): Decimal(5)}, (9e5, 9e5)
    meter.inject(Fault.SPIKE, 6)
    assert await import_history(berlin_home, meter) == ([], [])


@pytest.mark.parametrize("is_adjusted", [False, True])
async def test_gap_is_filled_unless_manually_adjusted(
    berlin_home, heat_meter, is_adjusted
):
    home, energy = berlin_home, berlin_home.get_entity_id(heat_meter, "Energy")
    await home.call_action("import_history", heat_meter)
    heat_meter.months |= {date(2027, 10, 31): 24000, date(2027, 11, 30): 25500}
    await home.wait(3600)
    heat_meter.consume(26000 - 23456)
    await unload_until(home, 2027, 12, 5, 12, 20)
    if is_adjusted:
        await home.wait(3000)
        hour = (dt_util.utcnow() - timedelta(hours=1)).replace(minute=0, second=0)
        get_instance(home.hass).async_adjust_statistics(
            energy, hour.replace(microsecond=0), -2544, "kWh"
        )
    imported, skipped = await import_history(home, heat_meter)
    await home.wait(3600)
    if is_adjusted:
        assert skipped[-2:] == ["contradicts_statistics"] * 2
        assert await get_monthly_changes(home, heat_meter) == [*MONTHLY_CONSUMPTION, 0]
    else:
        assert imported["sum"] == 2044
        assert await get_monthly_changes(home, heat_meter) == [
            *MONTHLY_CONSUMPTION[:-1],
            1500,
            1500,
            500,
        ]


@pytest.mark.parametrize("recorded", [0, 4000])
async def test_import_converts_to_the_statistics_unit(
    berlin_home, heat_meter, recorded
):
    await berlin_home.wait(recorded)
    er.async_get(berlin_home.hass).async_update_entity_options(
        berlin_home.get_entity_id(heat_meter, "Energy"),
        "sensor",
        {"unit_of_measurement": "MWh"},
    )
    await berlin_home.wait(1)
    assert (await import_history(berlin_home, heat_meter))[0]["sum"] == 13456
    await berlin_home.wait(3600)
    assert await get_monthly_changes(berlin_home, heat_meter) == [
        month / 1000 for month in MONTHLY_CONSUMPTION
    ]


async def test_disabled_sensor_is_skipped(berlin_home, heat_meter):
    er.async_get(berlin_home.hass).async_update_entity(
        berlin_home.get_entity_id(heat_meter, "Energy"),
        disabled_by=er.RegistryEntryDisabler.USER,
    )
    await berlin_home.wait(40)
    assert await import_history(berlin_home, heat_meter) == ([], ["no_statistics"] * 12)


async def test_invalid_values_are_skipped(berlin_home):
    invalid_readings = {
        date(2026, 9, 30): 0,
        date(2027, 2, 28): 99,
        date(2027, 9, 30): 30000,
    }
    await berlin_home.add_bus(
        meter := create_heat_meter(
            month_end_readings=MONTH_END_READINGS
            | invalid_readings
            | {date(2027, 12, 31): 1}
        )
    )
    _, skipped = await import_history(berlin_home, meter)
    assert skipped == ["unfilled", "not_rising", "not_rising", "wrong_clock"]
    assert await get_monthly_changes(berlin_home, meter) == [
        *MONTHLY_CONSUMPTION[:4],
        3700,
        *MONTHLY_CONSUMPTION[6:11],
        1556,
    ]


async def test_wrong_meter_clock_prevents_the_import(berlin_home):
    meter = create_heat_meter()
    meter.clock_error = timedelta(days=40)
    await berlin_home.add_bus(meter)
    assert not berlin_home.issues
    assert await import_history(berlin_home, meter) == ([], ["wrong_clock"] * 12)
    button = {"entity_id": berlin_home.get_entity_id(meter, "Import history")}
    with pytest.raises(HomeAssistantError) as exc_info:
        await berlin_home.hass.services.async_call("button", "press", button, True)
    assert exc_info.value.translation_key == "no_history"
    assert "the meter's clock" in str(exc_info.value)


async def test_import_spans_a_rollover(berlin_home):
    meter = WaterMeter("63015520", 1)
    meter.totals[1] = Decimal(15)
    meter.months = dict(
        zip(list(MONTH_END_READINGS)[-3:], (99980, 99991, 4), strict=True)
    )
    await berlin_home.add_bus(meter)
    await berlin_home.call_action("import_history", meter)
    meter.consume(1)
    await berlin_home.wait(4600)
    assert await get_monthly_changes(berlin_home, meter, "Volume") == [0, 11, 13, 12]


class TransformerMeter(UtilityMeter):
    TOTALS, POWER, LOAD = ("23456",), 0, WaterMeter.LOAD
    manufacturer, version, medium = "SIM", 1, 2

    def _encode_counters(self, total, storage):
        return encode_dib(0x0C, storage) + b"\x06" + encode_bcd(total, 4)

    def _encode_measurements(self):
        return b""


async def test_ratio_entered_later_applies_to_imported_months(berlin_home):
    meter = TransformerMeter("11111111", 1)
    meter.months, meter.zone = MONTH_END_READINGS, BERLIN
    await berlin_home.add_bus(meter)
    for ratio in ("400", "40"):
        transformers = {"current_ratio": ratio, "scale_energy": True}
        await berlin_home.configure_meter(
            meter, interval=900, transformers=transformers
        )
        await berlin_home.wait(10)
    await berlin_home.call_action("import_history", meter)
    await berlin_home.wait(3600)
    assert await get_monthly_changes(berlin_home, meter) == [
        40 * month for month in MONTHLY_CONSUMPTION
    ]


async def test_months_before_installation_of_a_used_meter_are_skipped(berlin_home):
    home = berlin_home
    await home.add_bus(create_heat_meter(month_end_readings={}))
    new = await home.swap_meter(create_heat_meter("22222222"), 1900)
    await (await home.open_repair("other_meter")).choose("replace")
    assert await import_history(home, new) == ([], ["other_meter"] * 12)
    new.months |= {date(2027, 10, 31): 23500}
    await home.wait(3600)
    new.consume(100)
    await unload_until(home, 2027, 11, 5, 12, 20)
    await home.call_action("import_history", new)
    await home.wait(3600)
    assert await get_monthly_changes(home, new) == [44, 56]


async def test_months_beyond_the_first_telegram_are_imported(berlin_home):
    await berlin_home.add_bus(meter := create_heat_meter(month_end_readings={}))
    await berlin_home.configure_meter(meter, advanced={"first_telegram_only": True})
    meter.months = MONTH_END_READINGS
    await berlin_home.wait(900)
    names = set(berlin_home.get_entities(meter))
    assert "Import history" in names
    await berlin_home.call_action("import_history", meter)
    assert await get_monthly_changes(berlin_home, meter) == MONTHLY_CONSUMPTION
    assert set(berlin_home.get_entities(meter)) == names


async def test_months_beyond_the_telegram_limit_are_imported(berlin_home):
    older = {date(2025, n, 1) - timedelta(days=1): 500 * n for n in range(2, 13)}
    meter = create_heat_meter(month_end_readings=older | MONTH_END_READINGS)
    meter.months_per_telegram = 1
    await berlin_home.add_bus(meter)
    await berlin_home.wait(30)
    dialog = await berlin_home.open_repair("history")
    assert dialog["description_placeholders"]["first"] == "01 Feb 2025"
    imported, _ = await import_history(berlin_home, meter)
    assert (len(imported["values"]), imported["sum"]) == (23, 23456 - 1000)
    response = await berlin_home.call_action("read_meter", meter, response=True)
    assert len(response["telegrams"]) == 16
