"""A question stays answerable after a replacement, a second jump or a restart."""

from datetime import timedelta
from decimal import Decimal

from homeassistant.helpers import issue_registry as ir
from homeassistant.util import dt as dt_util
import pytest

from simulator import ALD1, ALE3, DeltaMeter, WaterMeter
from tests.billing.conftest import create_water_meter, get_statement_row

from .register_meter import add_meter_with_statistics

pytestmark = pytest.mark.usefixtures("recorded_home")


async def get_row(home):
    today, day = dt_util.now().date(), timedelta(days=1)
    return await get_statement_row(home, today - day, today + day)


async def set_register(home, meter, value, consumption, tariff=1):
    """Set a register to `value`, and let it count until a repair asks about that."""
    meter.totals[tariff] = Decimal(value)
    await home.read_meter(meter, 2)
    await home.skip_time(3600)
    meter.totals[tariff] += Decimal(consumption)
    await home.read_meter(meter, 3)


async def replace_meter(home, new):
    await home.swap_meter(new, 2000)
    await (await home.open_repair("other_meter")).choose("replace")
    await home.wait(100)
    return new


async def answer(home, repair, decision):
    return await (await home.open_repair(repair)).submit(answer=decision)


@pytest.fixture
async def old_meter(home):
    """A meter that was reset at 500 m³, and has counted 0.4 since."""
    await add_meter_with_statistics(
        home, meter := WaterMeter("11111111", 1), "Volume", 500
    )
    await set_register(home, meter, 0, "0.4")
    assert home.issues.keys() == {"total_fell"}
    return meter


@pytest.mark.parametrize("steps", ["answer enter", "enter answer"])
async def test_replacement_while_reset_question_is_open(home, old_meter, steps):
    """The old meter is removed at 0.5 m³, and the new one counts 0.3."""
    total = home.get_entity_id(old_meter, "Volume")
    new = await replace_meter(home, create_water_meter("22222222", 0))
    new.consume("0.3")
    await home.read_meter(new, 2)
    assert "unanswered" in (await get_row(home))["remarks"]
    for step in steps.split():
        await home.reload()
        await home.wait(60)
        if step == "answer":
            await answer(home, "total_fell", "reset")
        else:
            await home.call_action(
                "enter_reading",
                new,
                value="0.5",
                at=dt_util.now().date(),
                id=old_meter.id,
            )
    row = await get_row(home)
    assert (row["consumption"], "unanswered" in row["remarks"]) == (0.8, False)
    assert (await home.get_long_term_sum(total), home.issues) == (Decimal("0.8"), {})


@pytest.mark.parametrize(("decision", "amount"), [("reset", "0.4"), ("discard", "0")])
async def test_late_answer_is_published_for_a_silent_meter(
    home, old_meter, decision, amount
):
    new = await replace_meter(home, create_water_meter("22222222", 7))
    new.silent = True
    dialog = await home.open_repair("total_fell")
    assert "500" in dialog["description_placeholders"]["first"]
    await dialog.submit(answer=decision)
    assert home.get_value(new, "Volume") == 500 + Decimal(amount)
    assert (await get_row(home))["consumption"] == float(amount)
    assert home.issues == {}


@pytest.mark.parametrize("order", [1, -1])
async def test_jump_after_an_unanswered_reset(home, old_meter, order):
    total = home.get_entity_id(old_meter, "Volume")
    await set_register(home, old_meter, 30_000, "0.2")
    assert home.issues.keys() == {"total_fell", "total_leapt"}
    for answered in [("total_fell", "reset"), ("total_leapt", "starting_point")][
        ::order
    ]:
        await home.reload()
        await home.wait(60)
        await answer(home, *answered)
    assert (await get_row(home))["consumption"] == 0.6
    assert (await home.get_long_term_sum(total), home.issues) == (Decimal("0.6"), {})


async def test_three_resets_are_asked_in_one_dialog(home, old_meter):
    total = home.get_entity_id(old_meter, "Volume")
    await set_register(home, old_meter, 0, "0.2")
    await set_register(home, old_meter, 0, "0.1")
    dialog = await home.open_repair("total_fell")
    for _ in range(3):
        await dialog.submit(answer="reset")
    assert (await home.get_long_term_sum(total), home.issues) == (Decimal("0.7"), {})


async def test_questions_are_withdrawn_when_the_old_count_returns(home):
    total = await add_meter_with_statistics(
        home, meter := WaterMeter("11111111", 1), "Volume", 500
    )
    for value in (60_000, 40_000, 20_000):
        await set_register(home, meter, value, "0.1")
    await set_register(home, meter, 500, "0.3")
    assert (await home.get_long_term_sum(total), home.issues) == (Decimal("0.3"), {})


async def test_ignored_question_does_not_hide_a_later_one(home, old_meter):
    new = await replace_meter(home, create_water_meter("22222222", 700))
    ir.async_ignore_issue(home.hass, "mbus", home.issues["total_fell"].issue_id, True)
    await home.read_meter(new)
    assert home.issues["total_fell"].dismissed_version
    await set_register(home, new, 0, "0.1")
    assert not home.issues["total_fell"].dismissed_version


@pytest.mark.parametrize("models", [(ALE3, ALE3), (ALE3, ALD1), (ALD1, ALE3)])
async def test_late_answer_reaches_the_tariff_sum(home, models):
    old, new = models[0]("11111111", 1), models[1]("22222222", 1)
    total = await add_meter_with_statistics(home, old, register=9000)
    await set_register(home, old, 0, 2)
    await replace_meter(home, new)
    await home.reload()
    await home.wait(60)
    await answer(home, "total_fell", "reset")
    new.consume(1)
    await home.wait(100)
    assert (await get_row(home))["consumption"] == 3
    assert (await home.get_long_term_sum(total), home.issues) == (3, {})


async def test_statement_has_more_than_24_resets(home):
    await add_meter_with_statistics(
        home, meter := WaterMeter("11111111", 1), "Volume", 500
    )
    await home.configure_meter(meter, interval=0)
    for index in range(1, 27):
        await set_register(home, meter, 3500 * index, "0.5")
        await answer(home, "total_leapt", "starting_point")
    today = dt_util.now().date()
    row = await get_statement_row(home, today - timedelta(days=3), today)
    assert row["consumption"] == 13


async def test_second_replacement_before_the_first_is_confirmed(home):
    """The meter in between counts 0.05 kWh behind transformers of ratio 40."""
    old, stand_in = DeltaMeter("11111111", 1), DeltaMeter("22222222", 1)
    total = await add_meter_with_statistics(home, old, register=200)
    ratios = {"current_ratio": 40, "voltage_ratio": 1, "scale_energy": True}
    await home.configure_meter(old, interval=30, transformers=ratios)
    await home.swap_meter(stand_in, 300)
    stand_in.consume("0.05")
    await home.wait(600)
    await replace_meter(home, DeltaMeter("33333333", 1))
    await home.reload()
    await home.wait(60)
    await answer(home, "total_leapt", "starting_point")
    assert (await get_row(home))["consumption"] == 2
    assert (await home.get_long_term_sum(total), home.issues) == (2, {})


@pytest.mark.parametrize(
    ("decision", "amount"), [("consumption", 350), ("returned", 50)]
)
async def test_ambiguous_increase_is_answered_after_a_replacement(
    home, decision, amount
):
    """The meter was reset at 300 m³, and shows 350 after two days of silence."""
    meter = WaterMeter("11111111", 1)
    total = await add_meter_with_statistics(home, meter, "Volume", 300)
    await set_register(home, meter, 0, 0)
    await answer(home, "total_fell", "reset")
    meter.silent = True
    await home.skip_time(2 * 86400)
    meter.silent, meter.totals[1] = False, Decimal(350)
    await set_register(home, meter, 350, 0)
    await replace_meter(home, create_water_meter("22222222", 0))
    await answer(home, "total_leapt", decision)
    today = dt_util.now().date()
    row = await get_statement_row(home, today - timedelta(days=3), today)
    assert (row["consumption"], await home.get_long_term_sum(total)) == (amount, amount)


async def test_rollover_after_an_unanswered_jump(home):
    meter = WaterMeter("11111111", 1)
    total = await add_meter_with_statistics(home, meter, "Volume", 500)
    await set_register(home, meter, 99_998, 1)
    await set_register(home, meter, 2, 1)
    await answer(home, "total_fell", "wrapped")
    await answer(home, "total_leapt", "starting_point")
    assert (await get_row(home))["consumption"] == 5
    assert (await home.get_long_term_sum(total), home.issues) == (5, {})
