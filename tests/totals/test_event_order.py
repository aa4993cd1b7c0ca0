"""Regression tests for event orders that affect the sum, with the real recorder."""

from decimal import Decimal

from homeassistant.helpers import entity_registry as er
import pytest

from simulator import ALD1, ALE3, Bus, DeltaMeter, Fault, HeatMeter, WaterMeter
from tests.flows.test_explain_flow import explain_value
from tests.home import Home
from tests.telegrams import ELECTRICITY, HEAT, WATER

from .register_meter import RegisterMeter, add_meter_with_statistics

RATIO_40 = {"current_ratio": 40, "voltage_ratio": 1, "scale_energy": True}


pytestmark = pytest.mark.usefixtures("recorded_home")


def get_fault_codes(home, meter):
    return home.get_state(meter, "Problem").attributes["fault_codes"]


@pytest.mark.parametrize("polls", [2, 30])
async def test_repeated_spike_is_not_accumulated(home, polls):
    total = await add_meter_with_statistics(home, meter := ALD1("11111111", 1))
    true_value, meter.totals[1] = meter.totals[1], Decimal("999999.99")
    await home.read_meter(meter, polls)
    assert get_fault_codes(home, meter) == ["total_held"]
    assert list(home.issues) == ["total_leapt"] * (polls > 2)
    meter.totals[1] = true_value + Decimal("0.2")
    assert await home.get_long_term_sum(total) == Decimal("0.2")
    assert (home.issues, get_fault_codes(home, meter)) == ({}, [])


async def test_all_nines_during_pending_reset_are_not_a_rollover(home):
    """The value after the nines continues the reset, and is not a rollover."""
    total = await add_meter_with_statistics(
        home, meter := ALD1("11111111", 1), "Energy", 9000
    )
    for register in ("0", "0.1", "999999.99", "0.2"):
        meter.totals[1] = Decimal(register)
        await home.read_meter(meter, 12)
    assert list(home.issues) == ["total_fell"]
    await (await home.open_repair("total_fell")).submit()
    assert await home.get_long_term_sum(total) == Decimal("0.2")


async def test_swapped_records_are_not_accumulated(home):
    await home.add_bus(meter := RegisterMeter("0406", HEAT, 1000, 9000))
    await home.enable_all_entities()
    await home.wait(2000)
    totals = [
        entity.entity_id
        for entity in home.get_entities(meter).values()
        if "energy" in entity.entity_id
    ]
    meter.set_registers(9000, 1000)
    await home.wait(1800)
    meter.set_registers(1000, 9000)
    assert await home.get_long_term_sums(*totals) == [0, 0]


@pytest.mark.parametrize(
    ("model", "name", "register", "outage_seconds"),
    [
        (WaterMeter, "Volume", 18, 0),
        (HeatMeter, "Energy", 300, 0),
        (ALD1, "Energy", 300, 0),
        (HeatMeter, "Energy", 9000, 2 * 86400),
    ],
)
async def test_reversion_after_confirmed_reset_is_not_accumulated(
    home, model, name, register, outage_seconds
):
    total = await add_meter_with_statistics(
        home, meter := model("11111111", 1), name, register
    )
    meter.totals[1] = Decimal(0)
    await home.wait(3600)
    await (await home.open_repair("total_fell")).submit()
    await home.skip_time(outage_seconds)
    meter.totals[1] = Decimal(register)
    await home.wait(3600)
    await (await home.open_repair("total_leapt")).submit()
    assert (await home.get_long_term_sum(total), home.issues) == (0, {})


@pytest.mark.parametrize(
    ("intermediate_counts", "answer", "expected_sum"),
    [
        # A transient fault leaves the question open.
        ([0, 2420, 2420, 2420], ("total_leapt", "consumption"), 2420),
        # After a second reset, the first 300 cannot be verified as consumption.
        ([0, 2, 5], ("total_fell", "reset"), 2120 + 5),
    ],
)
async def test_decrease_after_possible_reversion_follows_the_decision(
    home, intermediate_counts, answer, expected_sum
):
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter("0406", HEAT, 300)
    )
    meter.set_registers(0)
    await home.wait(3600)
    await (await home.open_repair("total_fell")).submit(answer="reset")
    await home.configure_meter(meter, interval=0)
    await home.skip_time(12 * 86400)
    for count in (2420, 2420, *intermediate_counts):
        meter.set_registers(count)
        await home.read_meter(meter)
        await home.wait(900)
    await (await home.open_repair(answer[0])).submit(answer=answer[1])
    assert (await home.get_long_term_sum(total), home.issues) == (expected_sum, {})


async def test_false_increase_known_only_from_statistics_is_not_accumulated(home):
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter("0406", HEAT, 9000)
    )
    for count, seconds in ((9050, 900), (9000, 3600), (0, 3600)):
        meter.set_registers(count)
        await home.wait(seconds)
    async with home.stop_process():
        home.journal_path.unlink()
        await home.skip_time(12 * 86400)
        await home.purge_recorder()
    await home.wait(3600)
    await (await home.open_repair("total_fell")).submit(answer="reset")
    meter.set_registers(60)
    await home.wait(900)
    assert await home.get_long_term_sum(total) == 60


async def test_decrease_after_single_spike_is_not_a_reset(home):
    total = await add_meter_with_statistics(
        home, meter := WaterMeter("11111111", 1), "Volume", 30
    )
    meter.spike_range = (4, 4)
    meter.inject(Fault.SPIKE)
    await home.wait(7200)
    assert (home.get_value(meter, "Volume"), home.issues) == (34, {})
    meter.consume(10)
    await home.wait(900)
    assert await home.get_long_term_sum(total) == 10


async def test_persistent_spike_can_be_declared_false(home):
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter("0406", HEAT, 300)
    )
    meter.set_registers(900)
    await home.wait(7200)
    meter.set_registers(310)
    await home.wait(3600)
    await (await home.open_repair("total_fell")).submit(answer="returned")
    await home.wait(7200)
    assert (home.issues, get_fault_codes(home, meter)) == ({}, ["total_held"])
    meter.set_registers(1000)
    await home.wait(900)
    assert (await home.get_long_term_sum(total), get_fault_codes(home, meter)) == (
        700,
        [],
    )


@pytest.mark.parametrize(
    ("register", "excess", "is_issue_expected"),
    [(9000, 20, False), (50, 20, True), (9000, 400, True)],
)
async def test_partial_counter_reverts_with_its_total(
    home, register, excess, is_issue_expected
):
    meter = ALE3("11111111", 1)
    meter.totals[1], meter.partials[1] = Decimal(register), Decimal(5)
    await home.add_bus(meter)
    await home.enable_all_entities()
    await home.wait(600)
    totals = [
        home.get_entity_id(meter, name)
        for name in ("Energy", "Partial energy tariff 1")
    ]
    for step, outage_seconds in ((excess, 86400), (-excess, 0)):
        meter.totals[1] += step
        meter.partials[1] += step
        await home.skip_time(outage_seconds)
        await home.wait(600)
    if is_issue_expected:
        await (await home.open_repair("total_fell")).submit(answer="returned")
    for _ in range(6):
        await home.wait(600)
        meter.consume(excess // 4)
        await home.skip_time(86400)
    assert await home.get_long_term_sums(*totals) == [excess * 1.5] * 2


async def test_rollover_under_high_load_raises_no_issue(home):
    total = await add_meter_with_statistics(
        home, meter := WaterMeter("11111111", 1), "Volume", 99930
    )
    for _ in range(24):
        meter.consume(25)
        await home.wait(900)
    assert (await home.get_long_term_sum(total), home.issues) == (600, {})


@pytest.mark.parametrize("answer", ["wrapped", None])
async def test_rollover_to_constant_zero_raises_resolvable_issue(home, answer):
    total = await add_meter_with_statistics(
        home, meter := WaterMeter("11111111", 1), "Volume", 99999
    )
    meter.consume(1)
    await home.wait(7200)
    assert (await home.get_long_term_sum(total), list(home.issues)) == (
        0,
        ["total_fell"],
    )
    if answer:
        await (await home.open_repair("total_fell")).submit(answer=answer)
    meter.consume("0.2")
    await home.wait(900)
    assert (await home.get_long_term_sum(total), home.issues) == (Decimal("1.2"), {})


@pytest.mark.parametrize(
    ("header", "medium", "name", "bits"),
    [("0403", ELECTRICITY, "Energy", 31), ("0313", WATER, "Volume", 23)],
)
async def test_binary_register_continues_past_its_sign_bit(
    home, header, medium, name, bits
):
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter(header, medium, 2**bits - 100), name
    )
    meter.set_registers(2**bits + 400)
    await home.wait(900)
    await home.reload()
    assert await home.get_long_term_sum(total) == Decimal("0.5")
    assert home.get_value(meter, name) == Decimal(2**bits + 400) / 1000


@pytest.mark.parametrize("damage", ["cut short", "lost", "lost, states purged"])
async def test_ratio_survives_journal_loss(home, damage):
    total = await add_meter_with_statistics(
        home, meter := DeltaMeter("11111111", 1), register=200
    )
    await home.configure_meter(meter, interval=30, transformers=RATIO_40)
    await home.get_long_term_sum(total)
    async with home.stop_process():
        if "purged" in damage:
            await home.skip_time(12 * 86400)
            await home.purge_recorder()
        if damage == "cut short":
            home.journal_path.write_bytes(home.journal_path.read_bytes()[:2000])
        else:
            home.journal_path.unlink()
    await home.wait(100)
    meter.consume("0.05")
    assert await home.get_long_term_sum(total) == 2


async def test_readded_meter_with_ratio_continues_its_sum(home):
    total = await add_meter_with_statistics(
        home, meter := DeltaMeter("11111111", 1), register=200
    )
    await home.configure_meter(meter, interval=30, transformers=RATIO_40)
    await home.skip_time(86400)
    meter.consume(195)
    await home.wait(400)
    await home.remove_meter(meter)
    await home.skip_time(7200)
    meter.consume(10)
    await (await home.open_meter_dialog("manual")).submit(address="1")
    await home.wait(100)
    await home.configure_meter(meter, interval=30, transformers=RATIO_40)
    assert (
        home.get_entity_id(meter, "Energy"),
        await home.get_long_term_sum(total),
    ) == (total, 8200)


async def test_high_load_during_pending_replacement_is_accumulated(home):
    total = await add_meter_with_statistics(home, HeatMeter("11111111", 1))
    new = HeatMeter("22222222", 1)
    new.totals[1] = Decimal(0)
    await home.swap_meter(new, 400)
    for _ in range(6):
        new.consume(125)
        await home.wait(900)
    await (await home.open_repair("other_meter")).choose("replace")
    assert (await home.get_long_term_sum(total), home.issues) == (750, {})


async def test_readded_bus_continues_sum_after_replacement(home, hass):
    total = await add_meter_with_statistics(home, ALD1("11111111", 1))
    new = ALD1("22222222", 1)
    new.totals[1] = Decimal(7)
    await home.swap_meter(new, 200)
    await (await home.open_repair("other_meter")).choose("replace")
    new.consume(1)
    await home.wait(400)
    await hass.config_entries.async_remove(home.entry.entry_id)
    new.consume(2)
    await home.wait(400)
    await home.add_bus()
    assert (home.get_entity_id(new, "Energy"), await home.get_long_term_sum(total)) == (
        total,
        3,
    )


@pytest.mark.parametrize("deleted", ["meter", "bus"])
async def test_meter_moved_to_second_bus_keeps_entity_and_sum(home, hass, deleted):
    total = await add_meter_with_statistics(home, meter := ALD1("11111111", 1))
    home.bus.meters.clear()
    async with Bus(paced=True, chunk=16) as bus:
        second = Home(hass, bus)
        meter.consume(1)
        await second.add_bus(meter)
        meter.consume(2)
        await home.wait(400)
        if deleted == "meter":
            await home.remove_meter(meter)
        else:
            await hass.config_entries.async_remove(home.entry.entry_id)
        await home.wait(100)
        meter.consume("0.5")
        assert second.get_entity_id(meter, "Energy") == total
        assert await home.get_long_term_sum(total) == Decimal("3.5")
        entities = er.async_get(hass).entities
        assert [name for name in entities if name.startswith(total)] == [total]


@pytest.mark.parametrize("offline_component", ["meter", "bus"])
async def test_sum_continues_after_short_term_statistics_are_purged(
    home, hass, offline_component
):
    total = await add_meter_with_statistics(home, meter := HeatMeter("11111111", 1))
    meter.consume(100)
    await home.wait(900)
    meter.silent = True
    await home.wait(4 * 3600)
    if offline_component == "bus":
        await hass.config_entries.async_unload(home.entry.entry_id)
    await home.skip_time(12 * 86400)
    await home.purge_recorder()
    await home.wait(600)
    meter.consume(200)
    meter.silent = False
    await home.reload()
    assert await home.get_long_term_sum(total) == 300


@pytest.mark.parametrize(
    ("header", "medium", "name", "steps", "expected_sum"),
    [
        pytest.param("0406", HEAT, "Energy", [1250] * 8, 10_000, id="5 MW"),
        pytest.param("0413", WATER, "Volume", [125_000] * 8, 1000, id="500 m³/h"),
        pytest.param(
            "0413", WATER, "Volume", [0, 1, 40_000, 40_000], "80.001", id="burst"
        ),
        pytest.param("0407", HEAT, "Energy", [0, 0, 0, 500] * 3, 15_000, id="batches"),
        pytest.param("0417", WATER, "Volume", [0, 1, 0, 0, 1], 20, id="coarse"),
    ],
)
async def test_plausible_load_raises_no_issue(
    home, header, medium, name, steps, expected_sum
):
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter(header, medium, count := 7000), name
    )
    for step in steps:
        meter.set_registers(count := count + step)
        await home.wait(900)
        assert (home.issues, get_fault_codes(home, meter)) == ({}, [])
    assert await home.get_long_term_sum(total) == Decimal(expected_sum)


@pytest.mark.parametrize(
    ("answer", "expected_sum"), [("starting_point", "0.3"), ("consumption", "5000.3")]
)
async def test_implausible_increase_is_accumulated_per_decision(
    home, answer, expected_sum
):
    total = await add_meter_with_statistics(home, meter := ALD1("11111111", 1))
    meter.totals[1] += 5000
    await home.wait(400)
    meter.consume("0.3")
    await home.reload()
    await home.wait(100)
    dialog = await home.open_repair("total_leapt")
    assert f"books {expected_sum}0 kWh" in dialog["description_placeholders"]["totals"]
    await dialog.submit(answer=answer)
    assert (await home.get_long_term_sum(total), home.issues) == (
        Decimal(expected_sum),
        {},
    )


async def test_each_total_accepts_a_separate_decision(home):
    await add_meter_with_statistics(home, meter := ALE3("11111111", 1))
    meter.totals = {1: Decimal(20000), 2: Decimal(9000)}
    await home.wait(400)
    dialog = await home.open_repair("total_leapt")
    assert (await dialog.submit(totals=[])).error == "does_not_apply"
    await dialog.submit(answer="consumption", totals=["energy_tariff_1"])
    meter.totals[2] = Decimal(70000)
    await home.wait(400)
    assert (await dialog.submit()).error == "changed"
    await dialog.submit()
    assert await home.get_long_term_sum(home.get_entity_id(meter, "Energy")) == Decimal(
        "7654.33"
    )


@pytest.mark.parametrize("journal", ["damaged", "old"])
async def test_pending_implausible_increase_survives_journal_loss(home, journal):
    """One day at 5 MW is plausible, and only the snapshot has the true duration."""
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter("0406", HEAT, 7000)
    )
    await home.reload()
    backup = home.journal_path.read_bytes()
    meter.set_registers(27_000)
    await home.wait(3600)
    async with home.stop_process():
        await home.skip_time(86400)
        home.journal_path.write_bytes(backup if journal == "old" else b"damaged")
        meter.set_registers(27_040)
    await home.wait(3600)
    assert home.get_value(meter, "Energy") == 7000
    await (await home.open_repair("total_leapt")).submit(answer="starting_point")
    assert await home.get_long_term_sum(total) == 40


async def test_second_implausible_increase_is_not_accumulated(home):
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter("0406", HEAT, 7000)
    )
    for count in (27_000, 47_000):
        meter.set_registers(count)
        await home.wait(2000)
    await home.skip_time(86400)
    meter.set_registers(47_005)
    await home.wait(1000)
    await (await home.open_repair("total_leapt")).submit(answer="starting_point")
    assert await home.get_long_term_sum(total) == 5


async def test_stale_reply_during_pending_increase_is_ignored(home):
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter("0406", HEAT, 7000)
    )
    meter.set_registers(27_000)
    await home.wait(3600)
    await home.skip_time(12 * 86400)
    for count in (37_000, 27_000, 37_001):
        meter.set_registers(count)
        await home.read_meter(meter)
    await (await home.open_repair("total_leapt")).submit(answer="starting_point")
    assert await home.get_long_term_sum(total) == 10_001


async def test_hourly_batches_during_pending_increase_are_accumulated(home):
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter("0406", HEAT, 7000)
    )
    for count in (90_000, 94_000, 98_000):
        meter.set_registers(count)
        await home.wait(3600)
    await (await home.open_repair("total_leapt")).submit(answer="starting_point")
    assert await home.get_long_term_sum(total) == 8000


@pytest.mark.parametrize(
    ("issue", "register"), [("total_fell", 0), ("total_leapt", 90_000)]
)
@pytest.mark.parametrize("journal", ["kept", "lost"])
async def test_ratio_change_during_pending_decision_applies_from_then_on(
    home, issue, register, journal
):
    total = await add_meter_with_statistics(
        home, meter := DeltaMeter("11111111", 1), register=2000
    )
    meter.totals[1] = Decimal(register)
    await home.wait(400)
    meter.consume("0.1")
    await home.wait(100)
    await home.configure_meter(meter, interval=30, transformers=RATIO_40)
    await home.wait(100)
    meter.consume("0.1")
    await (home.restart_without_journal() if journal == "lost" else home.reload())
    await home.wait(400)
    await (await home.open_repair(issue)).submit()
    assert await home.get_long_term_sum(total) == Decimal("4.1")


async def test_reset_is_accumulated_when_outage_ends_below_old_value(home):
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter("0406", HEAT, 100)
    )
    for count, outage_seconds in ((5000, 86400), (0, 0), (0, 0), (3000, 86400)):
        await home.skip_time(outage_seconds)
        meter.set_registers(count)
        await home.read_meter(meter)
    await home.wait(1800)
    await (await home.open_repair("total_fell")).submit(answer="reset")
    assert await home.get_long_term_sum(total) == 4900 + 3000


async def test_consumption_after_reset_may_exceed_the_old_value(home):
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter("0406", HEAT, 300)
    )
    meter.set_registers(0)
    await home.wait(3600)
    await (await home.open_repair("total_fell")).submit(answer="reset")
    for count in (60, 120):
        meter.set_registers(count)
        await home.wait(900)
    await home.skip_time(12 * 86400)
    meter.set_registers(900)
    await home.wait(900)
    assert await home.get_long_term_sum(total) == 900


async def test_false_values_rising_to_the_old_value_are_not_a_reset(home):
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter("0406", HEAT, 300)
    )
    for count in (0, 0, 200, 310, 310):
        meter.set_registers(count)
        await home.wait(900)
    await (await home.open_repair("total_fell")).submit(answer="returned")
    assert (await home.get_long_term_sum(total), home.issues) == (10, {})


async def test_rollover_during_move_to_second_bus_is_accumulated(home, hass):
    total = await add_meter_with_statistics(
        home, meter := ALD1("11111111", 1), register="999999.9"
    )
    home.bus.meters.clear()
    async with Bus(paced=True, chunk=16) as bus:
        second = Home(hass, bus)
        meter.consume("0.3")
        await second.add_bus(meter)
        await home.wait(400)
        await home.remove_meter(meter)
        await home.wait(100)
        assert second.get_entity_id(meter, "Energy") == total
        assert await home.get_long_term_sum(total) == Decimal("0.3")


@pytest.mark.parametrize(
    ("answer", "expected_sum"), [("starting_point", 1), ("reset", 5001)]
)
async def test_decrease_during_outage_follows_the_decision(home, answer, expected_sum):
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter("0406", HEAT, 9000)
    )
    await home.skip_time(2 * 86400)
    meter.set_registers(5000)
    await home.wait(3600)
    meter.set_registers(5001)
    await home.wait(900)
    await (await home.open_repair("total_fell")).submit(answer=answer)
    assert (await home.get_long_term_sum(total), home.issues) == (expected_sum, {})


async def test_issue_survives_restart_with_polling_disabled(home):
    await add_meter_with_statistics(home, meter := HeatMeter("11111111", 1))
    await home.configure_meter(meter, interval=0)
    meter.totals[1] = Decimal(3)
    await home.read_meter(meter, 10)
    await home.reload()
    await home.wait(10)
    assert list(home.issues) == ["total_fell"]


@pytest.mark.parametrize("seconds", [20, 3600, 30 * 86400])
async def test_backward_clock_step_does_not_block_updates(home, skip_time, seconds):
    total = await add_meter_with_statistics(home, meter := ALD1("11111111", 1))
    await home.skip_time(seconds)
    await home.wait(60)
    skip_time.__self__.set_wall_clock(-seconds)
    before = home.get_value(meter, "Energy")
    for step_count in range(1, 4):
        meter.consume("0.05")
        await home.wait(65)
        assert Decimal(
            home.hass.states.get(total).state
        ) - before == step_count / Decimal(20)
    assert home.issues == {}


async def test_increase_after_only_zeros_raises_issue(home):
    """The zeros may have been false, and 700 kWh the meter's lifetime total."""
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter("0406", HEAT, 0)
    )
    await home.skip_time(7 * 86400)
    meter.set_registers(700)
    await home.wait(3600)
    await (await home.open_repair("total_leapt")).submit(answer="consumption")
    assert await home.get_long_term_sum(total) == 700


async def test_increase_during_unmeasured_outage_raises_issue(home):
    total = await add_meter_with_statistics(home, meter := ALD1("11111111", 1))
    meter.consume(30)
    await home.wait(70)
    await home.skip_time(2 * 86400)
    await home.wait(600)
    await (await home.open_repair("total_leapt")).submit(answer="consumption")
    assert await home.get_long_term_sum(total) == 30


async def test_first_tariff_consumption_during_journal_loss_is_accumulated(home):
    meter = ALE3("11111111", 1)
    meter.partials[2] = Decimal(0)
    total = await add_meter_with_statistics(home, meter, register=1000)
    async with home.stop_process():
        home.journal_path.unlink()
        await home.skip_time(7200)
        meter.consume(5, 2)
    await home.wait(100)
    meter.consume("0.1", 2)
    assert await home.get_long_term_sum(total) == Decimal("5.1")


@pytest.mark.parametrize("remaining_counts", [(3000, 5000), (1000, 5000)])
async def test_missing_record_with_duplicate_header_is_not_accumulated(
    home, remaining_counts
):
    await home.add_bus(meter := RegisterMeter("0406", HEAT, 1000, 3000, 5000))
    await home.enable_all_entities()
    await home.wait(2000)
    totals = [
        sensor.entity_id for sensor in home.sensors if "energy" in sensor.entity_id
    ]
    meter.set_registers(*remaining_counts)
    await home.wait(900)
    meter.set_registers(1000, 3000, 5000)
    assert await home.get_long_term_sums(*totals) == [0, 0, 0]


async def test_correction_factor_survives_journal_loss(home):
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter("0406", ELECTRICITY, 1000)
    )
    await explain_value(home, meter, "Energy: 1000 kWh", factor="10")
    await home.wait(400)
    async with home.stop_process():
        home.journal_path.unlink()
        await home.skip_time(7200)
        meter.set_registers(1005)
    await home.wait(400)
    assert (await home.get_long_term_sum(total), home.issues) == (50, {})


async def test_correction_factor_during_pending_reset_is_applied(home):
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter("0406", ELECTRICITY, 1000)
    )
    for count in (0, 2):
        meter.set_registers(count)
        await home.wait(1000)
    await explain_value(home, meter, "Energy: 2 kWh", factor="10")
    await home.wait(400)
    meter.set_registers(3)
    await home.wait(400)
    assert await home.get_long_term_sum(total) == 10
    # The 2 kWh since the reset keep the factor of their time.
    await (await home.open_repair("total_fell")).submit(answer="reset")
    assert (await home.get_long_term_sum(total), home.issues) == (12, {})


async def test_monthly_increase_of_stored_total_raises_issue(home):
    meter = RegisterMeter("4406", HEAT, 50_000)
    total = await add_meter_with_statistics(home, meter, "Energy (stored value 1)")
    meter.set_registers(65_000)
    await home.wait(3600)
    await (await home.open_repair("total_leapt")).submit(answer="consumption")
    assert await home.get_long_term_sum(total) == 15_000


async def test_backflow_on_low_register_is_not_a_reset(home):
    total = await add_meter_with_statistics(
        home, meter := RegisterMeter("0413", WATER, 1500), "Volume"
    )
    for count in (2000, 1700):
        meter.set_registers(count)
        await home.wait(7200)
    await (await home.open_repair("total_fell")).submit()
    meter.set_registers(2100)
    await home.wait(900)
    assert await home.get_long_term_sum(total) == Decimal("0.6")


async def test_false_zeros_on_low_partial_counter_are_not_accumulated(home):
    meter = ALD1("11111111", 1)
    meter.partials[1] = Decimal("0.05")
    total = await add_meter_with_statistics(home, meter, "Partial energy", 5000)
    true_value, meter.partials[1] = meter.partials[1], Decimal(0)
    await home.read_meter(meter, 2)
    meter.partials[1] = true_value
    meter.consume("0.01")
    await home.wait(600)
    await (await home.open_repair("total_leapt")).submit()
    assert await home.get_long_term_sum(total) == Decimal("0.01")
