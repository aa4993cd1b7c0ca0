"""Statements and manual readings after several events on one meter."""

from datetime import date
from decimal import Decimal

from homeassistant.config_entries import ConfigEntryDisabler
from homeassistant.exceptions import ServiceValidationError
import pytest

from simulator import ALE3, Bus, DeltaMeter, HeatMeter, WaterMeter
from tests.history.conftest import BERLIN, get_statistics
from tests.history.test_corrections import (
    GIGAJOULE_PROFILE,
    explain_by_name,
    undo_correction,
)
from tests.home import Home

from .conftest import (
    TODAY,
    advance_to,
    create_water_meter,
    get_statement,
    get_statement_row,
    make_date,
    replace_water_meter,
)
from .test_annual_statement import RATIO

pytestmark = pytest.mark.usefixtures("recorded_home")


async def get_consumption(home, start, end):
    return (await get_statement_row(home, start, end))["consumption"]


async def replace_meter(home, new):
    await home.swap_meter(new, 2000)
    await (await home.open_repair("other_meter")).choose("replace")
    await home.wait(400)
    return new


@pytest.mark.parametrize("way", ["dialog", "old first", "new first"])
async def test_the_new_meter_is_wired_days_after_it_was_fitted(
    berlin_home, old_meter, way
):
    total, old_meter.silent = berlin_home.get_entity_id(old_meter, "Volume"), True
    await advance_to(berlin_home, make_date(1, 4))
    new = await berlin_home.swap_meter(create_water_meter("22222222", "0.9"), 4000)
    repair = await berlin_home.open_repair("other_meter")
    if way == "dialog":
        replacement_readings = {"final_reading": "500.1", "first_reading": "0"}
        dialog = await (await repair.choose("handover")).submit(
            date="2026-12-31", **replacement_readings
        )
        assert dialog["type"] == "create_entry", dialog["description_placeholders"]
    else:
        await repair.choose("replace")
        replacement_readings = [{"value": 500.1, "id": old_meter.id}, {"value": 0}]
        for reading in (
            replacement_readings if way == "old first" else replacement_readings[::-1]
        ):
            await berlin_home.call_action(
                "enter_reading", new, at="2026-12-31", **reading
            )
    assert await berlin_home.get_long_term_sum(total) == 1
    assert await get_consumption(berlin_home, TODAY, date(2026, 12, 31)) == 0.1
    assert await get_consumption(berlin_home, make_date(1, 1), make_date(1, 4)) == 0.9


async def test_readings_entered_four_months_later(berlin_home, old_meter):
    total, new = await replace_water_meter(berlin_home, old_meter)
    for month in (2, 5):
        new.consume(1)
        await advance_to(berlin_home, make_date(month, 1))
    await berlin_home.reload()
    await berlin_home.call_action("enter_reading", new, value="0", at=TODAY)
    await berlin_home.call_action(
        "enter_reading", new, value="00500,100", at=TODAY, id=old_meter.id
    )
    assert await get_consumption(berlin_home, TODAY, make_date(5, 1)) == 2.35
    assert await berlin_home.get_long_term_sum(total) == Decimal("2.35")


async def test_two_replacements_entered_in_reverse_order(berlin_home, old_meter):
    total, second = await replace_water_meter(berlin_home, old_meter)
    second.consume(2)
    await advance_to(berlin_home, make_date(1, 2))
    third = await replace_meter(berlin_home, create_water_meter("33333333", "0.5"))
    for meter, value, timestamp in (
        (third, 0, make_date(1, 2)),
        (second, 2.3, make_date(1, 2)),
        (second, 0, TODAY),
        (old_meter, 500.1, TODAY),
    ):
        await berlin_home.call_action(
            "enter_reading", third, value=value, at=timestamp, id=meter.id
        )
    result = await get_statement_row(berlin_home, TODAY, make_date(1, 2))
    assert (result["consumption"], len(result["parts"])) == (2.9, 3)
    assert "gap" not in result["remarks"]
    assert await berlin_home.get_long_term_sum(total) == Decimal("2.9")


async def test_the_old_meter_comes_back_from_its_calibration(berlin_home, old_meter):
    total, stand_in = await replace_water_meter(
        berlin_home, old_meter, initial_volume=0
    )
    stand_in.consume(5)
    await advance_to(berlin_home, make_date(1, 2))
    await replace_meter(berlin_home, old_meter)
    old_meter.consume(2)
    await advance_to(berlin_home, make_date(1, 3))
    assert await berlin_home.get_long_term_sum(total) == 7
    assert await get_consumption(berlin_home, TODAY, make_date(1, 3)) == 7
    assert (
        await get_consumption(berlin_home, TODAY, make_date(1, 1))
        + await get_consumption(berlin_home, make_date(1, 2), make_date(1, 3))
        == 7
    )


async def test_manual_reading_with_transformer_ratio(berlin_home):
    await berlin_home.add_bus(first := DeltaMeter("11111111", 1))
    total = berlin_home.get_entity_id(first, "Energy")
    await berlin_home.configure_meter(first, interval=900, transformers=RATIO)
    await berlin_home.wait(2000)
    new = DeltaMeter("22222222", 1)
    new.totals = dict.fromkeys(new.totals, Decimal(0)) | {1: Decimal(2)}
    await berlin_home.swap_meter(new, 2000)
    dialog = await (await berlin_home.open_repair("other_meter")).choose("handover")
    final = sum(first.totals.values()) + 1
    await dialog.submit(final_reading=str(final), first_reading="0")
    assert await berlin_home.get_long_term_sum(total) == 3 * 40
    assert await get_consumption(berlin_home, TODAY, TODAY) == 3 * 40


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (1, 0), (0, 2)])
async def test_reading_entered_as_sum_and_by_tariff(berlin_home, order):
    await berlin_home.add_bus(first := ALE3("11111111", 1))
    total = berlin_home.get_entity_id(first, "Energy")
    await berlin_home.wait(600)
    new = await replace_meter(berlin_home, ALE3("22222222", 1))
    replacement_readings = [{"value": sum(first.totals.values()) + 3}] + [
        {"value": value + tariff, "key": f"energy_tariff_{tariff}"}
        for tariff, value in first.totals.items()
    ]
    for index in order:
        await berlin_home.call_action(
            "enter_reading", new, at=TODAY, id=first.id, **replacement_readings[index]
        )
        await berlin_home.wait(700)
    assert await get_consumption(berlin_home, TODAY, TODAY) == 3
    assert await berlin_home.get_long_term_sum(total) == 3
    assert min((await get_statistics(berlin_home, total, "5minute")).values()) >= 0


@pytest.mark.parametrize("first", ["0,25 MWh", "250 kWh", "250", "0.250 mwh"])
async def test_reading_with_unit_suffix(berlin_home, first):
    await berlin_home.add_bus(meter := HeatMeter("11111111", 1))
    total, new = berlin_home.get_entity_id(meter, "Energy"), HeatMeter("22222222", 1)
    new.totals[1] = Decimal(300)
    await berlin_home.wait(600)
    await replace_meter(berlin_home, new)
    await berlin_home.call_action("enter_reading", new, value=first, at=TODAY)
    assert await berlin_home.get_long_term_sum(total) == 50


@pytest.mark.parametrize("first", ["0,1 kWh", "0 apples", "0e3"])
async def test_incompatible_unit_is_rejected(berlin_home, old_meter, first):
    _, new = await replace_water_meter(berlin_home, old_meter)
    with pytest.raises(ServiceValidationError) as error:
        await berlin_home.call_action("enter_reading", new, value=first, at=TODAY)
    assert error.value.translation_key == "invalid_reading"


async def test_wrong_manual_reading_is_dropped_after_readout(berlin_home, old_meter):
    old_meter.silent = True
    await advance_to(berlin_home, make_date(1, 1))
    await berlin_home.call_action(
        "enter_reading", old_meter, value=520, at="2026-12-31"
    )
    old_meter.consume(3)
    old_meter.silent = False
    await advance_to(berlin_home, make_date(1, 2))
    before = await get_statement_row(berlin_home, TODAY, date(2026, 12, 31))
    assert (before["consumption"], before["remarks"]) == (3, ["nearest_end", "partial"])
    assert await get_consumption(berlin_home, make_date(1, 1), make_date(1, 2)) is None


@pytest.mark.parametrize(("entered_value", "expected"), [(502, [502]), (520, [])])
async def test_wrong_manual_reading_is_excluded_from_readings_at_date(
    berlin_home, old_meter, entered_value, expected
):
    old_meter.silent = True
    await advance_to(berlin_home, make_date(1, 1))
    await berlin_home.call_action(
        "enter_reading", old_meter, value=entered_value, at="2026-12-31"
    )
    old_meter.consume(3)
    old_meter.silent = False
    await advance_to(berlin_home, make_date(1, 2))
    answer = await berlin_home.call_action(
        "get_readings", response=True, at="2026-12-31"
    )
    assert [reading["value"] for reading in answer["meters"][0]["readings"]] == expected


async def test_no_sum_of_an_entered_tariff_and_one_that_was_read_hours_before(
    berlin_home,
):
    await berlin_home.add_bus(meter := ALE3("11111111", 1))
    await advance_to(berlin_home, make_date(1, 1))
    meter.silent = True
    meter.totals.update({1: meter.totals[1] + 4, 2: meter.totals[2] + 5})
    await advance_to(berlin_home, make_date(1, 2))

    async def get_reading_values():
        answer = await berlin_home.call_action(
            "get_readings", response=True, at="2027-01-01"
        )
        return {r["key"]: r["value"] for r in answer["meters"][0]["readings"]}

    replacement_readings = {
        "at": "2027-01-01",
        "key": "energy_tariff_1",
        "value": meter.totals[1],
    }
    await berlin_home.call_action("enter_reading", meter, **replacement_readings)
    assert "energy" not in await get_reading_values()
    replacement_readings |= {"key": "energy_tariff_2", "value": meter.totals[2]}
    await berlin_home.call_action("enter_reading", meter, **replacement_readings)
    assert (await get_reading_values())["energy"] == float(sum(meter.totals.values()))


@pytest.mark.parametrize("is_disabled", [False, True])
async def test_remainder_has_a_remark_while_a_sub_meters_bus_is_off(
    berlin_home, hass, is_disabled
):
    await berlin_home.add_bus(
        main := create_water_meter("11111111", 0),
        local_meter := WaterMeter("33333333", 3),
    )
    building = {"main_meter": berlin_home.get_device(main).id}
    await berlin_home.configure_meter(local_meter, building=building)
    async with Bus(paced=True, chunk=16) as bus:
        await (second := Home(hass, bus)).add_bus(
            remote_meter := WaterMeter("22222222", 1)
        )
        await second.configure_meter(remote_meter, building=building)
        if is_disabled:
            await hass.config_entries.async_set_disabled_by(
                second.entry.entry_id, ConfigEntryDisabler.USER
            )
        else:
            await hass.config_entries.async_unload(second.entry.entry_id)
    for meter, amount in ((main, 10), (local_meter, 3), (remote_meter, 4)):
        meter.consume(amount)
    await advance_to(berlin_home, make_date(1, 1))
    only = {} if is_disabled else {"config_entry_id": berlin_home.entry.entry_id}
    (balance,) = (await get_statement(berlin_home, TODAY, make_date(1, 1), **only))[
        "mains"
    ]
    assert balance["consumption"] == 10
    assert "nearest_end" in balance["remarks"]


@pytest.mark.parametrize(
    ("register", "issue", "answer", "accumulated"),
    [
        (0, "total_fell", "reset", 6),
        (90_000, "total_leapt", "starting_point", 6),
        (90_000, "total_leapt", "consumption", 89_505),
    ],
)
async def test_period_boundary_during_pending_decision(
    berlin_home, old_meter, register, issue, answer, accumulated
):
    old_meter.consume(1)
    await berlin_home.wait(1000)
    old_meter.totals[1] = Decimal(register)
    await berlin_home.wait(3000)
    old_meter.consume(2)
    await advance_to(berlin_home, date(2026, 12, 31))
    await berlin_home.reload()
    old_meter.consume(3)
    await advance_to(berlin_home, make_date(1, 1))
    waiting = await get_statement_row(berlin_home, TODAY, date(2026, 12, 31))
    assert (waiting["consumption"], waiting["remarks"]) == (
        1,
        ["nearest_end", "partial", "unanswered"],
    )
    await (await berlin_home.open_repair(issue)).submit(answer=answer)
    assert (
        await get_consumption(berlin_home, TODAY, date(2026, 12, 31)) == accumulated - 3
    )
    assert await get_consumption(berlin_home, make_date(1, 1), make_date(1, 1)) == 3


async def test_factor_and_its_reversal_apply_to_statement(berlin_home, old_meter):
    total, new = await replace_water_meter(berlin_home, old_meter)
    await explain_by_name(berlin_home, new, "Volume", factor="10")
    await berlin_home.call_action("enter_reading", new, value=0, at=TODAY)
    new.consume(1)
    await advance_to(berlin_home, make_date(1, 1))
    assert await get_consumption(berlin_home, TODAY, make_date(1, 1)) == 12.5
    await undo_correction(berlin_home, new, "Volume")
    assert await get_consumption(berlin_home, TODAY, make_date(1, 1)) == 1.25
    assert await berlin_home.get_long_term_sum(total) == Decimal("1.25")


async def test_a_meter_is_deleted_and_added_again(berlin_home, old_meter):
    _, new = await replace_water_meter(berlin_home, old_meter)
    await berlin_home.call_action("enter_reading", new, value=0, at=TODAY)
    await berlin_home.remove_meter(new)
    new.consume(2)
    await advance_to(berlin_home, make_date(1, 2))
    await (await berlin_home.open_meter_dialog("manual")).submit(address="1")
    await berlin_home.wait(100)
    result = await get_statement_row(berlin_home, TODAY, make_date(1, 2))
    assert (result["consumption"], len(result["parts"])) == (2.25, 2)


@pytest.mark.parametrize("is_replaced", [False, True])
async def test_rollover_reset_and_implausible_increase_survive_power_loss(
    berlin_home, is_replaced
):
    await berlin_home.add_bus(meter := create_water_meter("11111111", 99_995))
    breaks = {
        2: (0, "total_fell", "reset"),
        4: (70_000, "total_leapt", "starting_point"),
    }
    amounts = [100, 2, 3, 4, 5]
    for number, amount in enumerate(amounts, 1):
        if number in breaks:
            register, issue, answer = breaks[number]
            meter.totals[1] = Decimal(register)
            await berlin_home.wait(3600)
            await (await berlin_home.open_repair(issue)).submit(answer=answer)
        await advance_to(berlin_home, make_date(1, number), 6)
        meter.consume(amount)
        await advance_to(berlin_home, make_date(1, number))
    if is_replaced:
        await replace_meter(berlin_home, create_water_meter("22222222", 0))
    await berlin_home.simulate_power_loss()
    await advance_to(berlin_home, make_date(1, 6))
    assert await get_consumption(berlin_home, TODAY, make_date(1, 6)) == 114
    each_day = [
        await get_consumption(berlin_home, make_date(1, n), make_date(1, n))
        for n in range(1, 6)
    ]
    assert each_day == amounts


async def test_false_zeros_are_taken_for_a_reset(berlin_home, old_meter):
    old_meter.totals[1] = Decimal(0)
    await berlin_home.wait(3600)
    await (await berlin_home.open_repair("total_fell")).submit(answer="reset")
    old_meter.totals[1] = Decimal(501)
    await berlin_home.wait(3600)
    await (await berlin_home.open_repair("total_leapt")).submit(answer="returned")
    old_meter.consume(2)
    await advance_to(berlin_home, make_date(1, 1))
    await berlin_home.simulate_power_loss()
    await advance_to(berlin_home, make_date(1, 2))
    assert await get_consumption(berlin_home, TODAY, make_date(1, 2)) == 3


async def test_months_of_a_former_meter_after_its_successor_got_another_unit(
    berlin_home, profile_directory
):
    old, new = HeatMeter("11111111", 1), HeatMeter("22222222", 1)
    old.zone, old.totals[1] = BERLIN, Decimal(1000)
    old.months = {date(2026, 10, 31): Decimal(640), date(2026, 11, 30): Decimal(900)}
    await berlin_home.add_bus(old)
    total = berlin_home.get_entity_id(old, "Energy")
    await berlin_home.wait(600)
    await replace_meter(berlin_home, new)
    (profile_directory / "sim.yaml").write_text(GIGAJOULE_PROFILE)
    await berlin_home.hass.services.async_call("mbus", "reload_profiles", {}, True)
    await berlin_home.wait(4000)
    await berlin_home.call_action("import_history", new)
    assert await berlin_home.get_long_term_sum(total) == 1000 - 640
    row = await get_statement_row(berlin_home, date(2026, 11, 1), date(2026, 11, 30))
    assert (row["consumption"], row["unit"]) == (0.936, "GJ")
