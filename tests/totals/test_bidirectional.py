"""A register that decreases during solar export, with the real recorder."""

from decimal import Decimal

from homeassistant.util import dt as dt_util
import pytest

from tests.telegrams import ELECTRICITY

from .register_meter import RegisterMeter, add_meter_with_statistics


@pytest.fixture
def meter():
    return RegisterMeter("0403", ELECTRICITY, 4_000_000)


@pytest.fixture
async def total_entity_id(recorded_home, meter):
    """Return the entity ID, after 3 kWh of export were confirmed as bidirectional."""
    home = recorded_home
    total = await add_meter_with_statistics(home, meter)
    for step in range(1, 61):
        meter.set_registers(4_000_000 - 50 * step)
        await home.wait(30)
    await (await home.open_repair("total_fell")).submit(answer="both_ways")
    return total


async def test_confirmed_export_sets_state_class_total(total_entity_id, home, meter):
    assert await home.get_long_term_sum(total_entity_id) == -3
    meter.set_registers(3_998_000)
    await home.reload()
    assert (await home.get_long_term_sum(total_entity_id), home.issues) == (-2, {})
    assert home.get_state(meter, "Energy").attributes["state_class"] == "total"


@pytest.mark.parametrize(
    ("interval", "steps"),
    [
        (86400, [-10_000] * 5),
        (86400, [-10_000, -10_000, 3000] * 3),
        (86400, [-10_000, 3000, 3000] * 4),
        (3600, [-2000] * 3 + [300] * 9),
        (900, [-50, -50, -50, 0, 0, 0, 10] * 2),
    ],
)
@pytest.mark.parametrize("answer", ["both_ways", "reset"])
async def test_alternating_import_and_export_follow_the_decision(
    recorded_home, meter, interval, steps, answer
):
    total = await add_meter_with_statistics(home := recorded_home, meter)
    await home.configure_meter(meter, interval=0)
    count = 4_000_000
    for step in steps:
        await home.skip_time(interval)
        meter.set_registers(count := count + step)
        await home.read_meter(meter)
    await (await home.open_repair("total_fell")).submit(answer=answer)
    actual_sum = await home.get_long_term_sum(total)
    if answer == "both_ways":
        assert actual_sum == Decimal(sum(steps)) / 1000
    else:
        assert actual_sum <= Decimal(sum(step for step in steps if step > 0)) / 1000


async def test_single_small_decrease_raises_no_issue(recorded_home, meter):
    """A meter can lose its unsaved consumption in a power failure."""
    total = await add_meter_with_statistics(home := recorded_home, meter)
    meter.set_registers(3_999_990)
    await home.wait(3600)
    assert home.issues == {}
    meter.set_registers(4_000_500)
    assert await home.get_long_term_sum(total) == Decimal("0.5")


async def get_reading_values(home, timestamp):
    (entry,) = (await home.call_action("get_readings", response=True, at=timestamp))[
        "meters"
    ]
    return [reading["value"] for reading in entry["readings"]]


async def test_false_zeros_are_excluded_from_readings_after_reversion(
    total_entity_id, home, meter
):
    meter.set_registers(0)
    await home.wait(900)
    await (await home.open_repair("total_leapt")).submit(answer="starting_point")
    await home.wait(900)
    fault_time = dt_util.now().isoformat()
    meter.set_registers(3_996_000)
    await home.wait(900)
    await (await home.open_repair("total_leapt")).submit(answer="returned")
    assert await home.get_long_term_sum(total_entity_id) == -4
    assert await get_reading_values(home, fault_time) == [3997]


async def test_false_zeros_before_an_outage_are_excluded_from_readings(
    total_entity_id, home, meter
):
    meter.set_registers(0)
    await home.wait(900)
    fault_time, meter.silent = dt_util.now().isoformat(), True
    await home.skip_time(7200)
    meter.set_registers(1_900_000)
    meter.silent = False
    await home.wait(1800)
    await (await home.open_repair("total_leapt")).submit(answer="consumption")
    assert await home.get_long_term_sum(total_entity_id) == -2100
    assert await get_reading_values(home, fault_time) == [3997]


async def test_reset_is_not_accumulated_as_export(total_entity_id, home, meter):
    for count in (0, 100):
        meter.set_registers(count)
        await home.wait(400)
    await (await home.open_repair("total_leapt")).submit(answer="starting_point")
    assert await home.get_long_term_sum(total_entity_id) == Decimal("-2.9")


async def test_successor_export_during_pending_repair_is_accumulated(
    total_entity_id, home
):
    new = RegisterMeter("0403", ELECTRICITY, 900_000_000)
    new.id = "22222222"
    await home.swap_meter(new, 400)
    await home.skip_time(2 * 86400)
    new.set_registers(870_000_000)
    await home.wait(1000)
    await (await home.open_repair("other_meter")).choose("replace")
    await home.wait(400)
    assert (await home.get_long_term_sum(total_entity_id), home.issues) == (-30_003, {})


@pytest.mark.parametrize(
    ("days", "count", "expected_sum"),
    [(0, 3_996_500, "-3.5"), (12, 3_996_500, "-3.5"), (12, 3_000_000, -1000)],
)
async def test_bidirectional_flag_survives_loss_of_all_files(
    total_entity_id, home, meter, days, count, expected_sum
):
    """After 12 days, the recorder has also purged its states."""
    await home.get_long_term_sum(total_entity_id)
    async with home.stop_process():
        home.journal_path.unlink()
        home.snapshot_path.unlink()
        await home.skip_time(days * 86400)
        await home.purge_recorder()
        meter.set_registers(count)
    await home.wait(400)
    assert (await home.get_long_term_sum(total_entity_id), home.issues) == (
        Decimal(expected_sum),
        {},
    )
    assert home.get_state(meter, "Energy").attributes["state_class"] == "total"


async def test_register_underflow_is_accumulated_as_export(total_entity_id, home):
    new = RegisterMeter("0403", ELECTRICITY, 200)
    new.id = "22222222"
    await home.swap_meter(new, 200)
    await (await home.open_repair("other_meter")).choose("replace")
    for count in range(100, -900, -100):
        new.set_registers(count % 2**32)
        await home.wait(60)
    assert (await home.get_long_term_sum(total_entity_id), home.issues) == (-4, {})
