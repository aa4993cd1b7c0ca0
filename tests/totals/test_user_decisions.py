"""A repair offers only applicable decisions, and a correct one releases the total."""

from decimal import Decimal

import pytest

from simulator import ALD1, ALE3, WaterMeter

from .register_meter import add_meter_with_statistics

pytestmark = pytest.mark.usefixtures("recorded_home")


@pytest.mark.parametrize(
    ("model", "name", "register", "is_offered"),
    [
        (WaterMeter, "Volume", "8950", False),
        (ALD1, "Energy", "285", False),
        (ALD1, "Energy", "8999.99", True),
    ],
)
async def test_both_ways_is_offered_only_for_export(
    home, model, name, register, is_offered
):
    await add_meter_with_statistics(home, meter := model("11111111", 1), name, 9000)
    for step in range(12):
        meter.totals[1] = Decimal(register) - Decimal(step) / 100
        await home.wait(60)
        await home.read_meter(meter)
    answers = (await home.open_repair("total_fell")).fields["answer"].config["options"]
    assert ("both_ways" in answers) == is_offered
    assert "starting_point" in answers


@pytest.mark.parametrize(
    ("register", "answer"), [(0, "reset"), (285, "starting_point")]
)
async def test_correct_decision_releases_the_partial_counter(home, register, answer):
    total = await add_meter_with_statistics(
        home, meter := ALD1("11111111", 1), "Energy", 9000
    )
    partial = home.get_entity_id(meter, "Partial energy")
    meter.totals[1], meter.partials[1] = Decimal(register), Decimal(0)
    await home.wait(600)
    meter.consume("0.5")
    await home.wait(600)
    assert home.get_state(meter, "Problem").state == "on"
    await (await home.open_repair("total_fell")).submit(answer=answer)
    await home.wait(100)
    assert (home.get_state(meter, "Problem").state, home.issues) == ("off", {})
    assert home.get_value(meter, "Partial energy") == Decimal("0.5")
    assert await home.get_long_term_sums(total, partial) == [Decimal("0.5")] * 2


async def test_decision_does_not_apply_to_later_partial_counter_decrease(home):
    await add_meter_with_statistics(home, meter := ALE3("11111111", 1))
    await home.enable_all_entities()
    await home.wait(600)
    partial = home.get_entity_id(meter, "Partial energy tariff 2")
    await home.configure_meter(meter, interval=0)
    meter.totals[1] -= 500
    await home.read_meter(meter, 12)
    meter.partials[2] = Decimal(0)
    await home.read_meter(meter)
    await (await home.open_repair("total_fell")).submit(answer="returned")
    await home.skip_time(3600)
    meter.consume(2, 2)
    await home.read_meter(meter, 2)
    assert await home.get_long_term_sum(partial) == 2
