"""Bursts, main meters and hourly readings, through Home Assistant and a restart."""

from decimal import Decimal

from homeassistant.util import dt as dt_util
import pytest

from simulator import Bus, RadioWaterMeter, WaterMeter
from simulator.household import WaterDraw, generate_water_draws
from tests.history.leak_simulation import (
    DAY,
    HOUR,
    create_register,
    iter_alarm_times,
    simulate_histories,
)
from tests.home import Home
from tests.issues.test_needs_attention import get_attention_reasons


def generate_garden_draws(days):
    """Return an hour of watering at 720 l/h for each evening."""
    return [
        WaterDraw(day * DAY + 19.4 * HOUR + minute * 60, 12)
        for day in range(days)
        for minute in range(60)
    ]


def generate_building_draws(seeds, days):
    return sorted(draw for seed in seeds for draw in generate_water_draws(seed, days))


async def replay(home, registers, start_hour, end_hour, step=HOUR):
    """Advance the meters in `registers`; return the first one's Leak at each step."""
    states = []
    for now in range(int(start_hour * HOUR), int(end_hour * HOUR), step):
        for meter, get_litres in registers.items():
            meter.consume(Decimal(get_litres(now + step) - get_litres(now)) / 1000)
        await home.skip_time(step - 8)
        await home.wait(8)
        states.append(home.get_state(next(iter(registers)), "Leak").state)
    return states


async def align_to_polls(home):
    await home.wait(HOUR - dt_util.now().timestamp() % HOUR + 30)


async def assert_alarm_survives_restart(home, meter):
    reasons = get_attention_reasons(home)
    assert list(reasons.values()) == ["Water runs without a pause"]
    async with home.stop_process():
        pass
    await home.wait(1)
    assert home.get_state(meter, "Leak").state == "on"
    assert get_attention_reasons(home) == reasons


@pytest.fixture
async def main_meter(home):
    await home.add_bus(meter := WaterMeter("11111111", 1))
    return meter


@pytest.fixture
async def sub_meter(hass, home, main_meter):
    """Yield a sub-meter on a bus that starts later than that of `main_meter`."""
    async with Bus() as bus:
        other = Home(hass, bus)
        await other.add_bus(meter := WaterMeter("22222222", 2))
        building = {"main_meter": home.get_device(main_meter).id}
        await other.configure_meter(meter, building=building)
        await align_to_polls(home)
        yield meter


@pytest.mark.parametrize("step", [900, HOUR])
async def test_burst_is_detected_within_four_hours(home, main_meter, step):
    await align_to_polls(home)
    usual = create_register([], 30)
    burst = create_register([], 1500, 3.5 * HOUR)
    registers = {main_meter: lambda now: usual(now) + burst(now)}
    assert set(await replay(home, registers, 0, 5, step)) == {"off"}
    await home.reload()
    assert (await replay(home, registers, 5, 7, step))[-1] == "on"
    await assert_alarm_survives_restart(home, main_meter)
    assert (await replay(home, {main_meter: usual}, 7, 8, step))[-1] == "off"


@pytest.mark.parametrize(("leak_hours", "hours"), [(24, 2), (0, 5)])
async def test_watering_or_a_disabled_alarm_is_no_burst(
    home, main_meter, leak_hours, hours
):
    await home.configure_meter(main_meter, building={"leak_hours": leak_hours})
    await align_to_polls(home)
    draws = [WaterDraw(1.5 * HOUR + minute * 60, 25) for minute in range(hours * 60)]
    registers = {
        main_meter: create_register([*draws, WaterDraw(hours * HOUR + 5500, 200)])
    }
    assert set(await replay(home, registers, 0, 7)) == {"off"}


async def test_leak_beside_a_garden_sub_meter_is_detected(home, main_meter, sub_meter):
    garden = generate_garden_draws(4)
    registers = {
        main_meter: create_register(sorted(generate_water_draws(0, 4) + garden), 20),
        sub_meter: create_register(garden, step=10),
    }
    assert set(await replay(home, registers, 0, 40)) == {"off"}
    await home.reload()
    assert (await replay(home, registers, 40, 76))[-3:] == ["on"] * 3
    await assert_alarm_survives_restart(home, main_meter)
    assert round(home.get_state(main_meter, "Leak").attributes["lowest_flow"]) == 20
    assert (await replay(home, {main_meter: lambda _: 0}, 0, 2))[-1] == "off"


@pytest.mark.parametrize("case", ["explained", "silent", "unmetered flats"])
async def test_main_meter_has_no_false_alarm(home, main_meter, sub_meter, case):
    sub_meter.silent = case == "silent"
    drip = create_register([], 20)
    flats = create_register(
        generate_building_draws(range(40 if case == "unmetered flats" else 1), 4)
    )
    registers = {main_meter: lambda now: flats(now) + drip(now), sub_meter: drip}
    states = await replay(home, registers, 0, 40)
    await home.reload()
    assert {*states, *await replay(home, registers, 40, 78)} == {"off"}


@pytest.mark.parametrize("is_metered", [False, True])
async def test_main_meter_reports_only_an_unexplained_burst(
    home, main_meter, sub_meter, is_metered
):
    burst = create_register([], 1500, 26 * HOUR)
    registers = {main_meter: burst, sub_meter: lambda now: burst(now) * is_metered}
    await replay(home, registers, 0, 26)
    await home.reload()
    states = await replay(home, registers, 26, 30, 900)
    assert states[-1] == ("off" if is_metered else "on")


@pytest.mark.parametrize("source", ["hourly polls", "hourly telegrams"])
async def test_busy_household_with_hourly_readings_is_no_leak(home, source):
    """Household 58 uses water in every hour for days, from day 240 on."""
    await home.add_bus(meter := RadioWaterMeter("11111111", 1))
    step = HOUR if source == "hourly polls" else HOUR // 2
    meter.transmit_interval = 120 if source == "hourly polls" else HOUR - 10
    await home.configure_meter(meter, interval=step)
    await align_to_polls(home)
    registers = {meter: create_register(generate_water_draws(58, 245))}
    start = 241 * 24
    assert all(
        registers[meter](hour * HOUR) < registers[meter]((hour + 1) * HOUR)
        for hour in range(start, start + 30)
    )
    states = await replay(home, registers, start, start + 26, step)
    await home.reload()
    states += await replay(home, registers, start + 26, start + 30, step)
    assert set(states) == {"off"}


async def test_leak_hours_apply_to_hourly_readings(home, main_meter):
    await home.configure_meter(main_meter, interval=HOUR, building={"leak_hours": 6})
    await align_to_polls(home)
    states = await replay(home, {main_meter: create_register([], 20)}, 0, 7)
    assert (states[3], states[-1]) == ("off", "on")


@pytest.mark.parametrize(
    ("minutes", "step"), [(5, 1), (60, 1), (15, 100), (24 * 60, 1)]
)
@pytest.mark.parametrize("is_metered", [False, True])
def test_sub_meter_may_have_other_times_and_steps(minutes, step, is_metered):
    """20 l/h flow either through the sub-meter or past it."""
    main = create_register(generate_water_draws(0, 4), 20)
    sub = create_register([], 20 * is_metered, step=step)
    alarm_times = iter_alarm_times(
        simulate_histories(main, 4.2, 900),
        [simulate_histories(sub, 4.2, minutes * 60, start=420)],
    )
    assert any(alarm_times) != is_metered


def test_flats_that_all_have_meters_raise_no_alarm():
    flats = [
        simulate_histories(
            create_register(generate_water_draws(seed, 5)), 5, HOUR, start=seed * 170
        )
        for seed in range(20)
    ]
    main = create_register(generate_building_draws(range(20), 5))
    assert not any(iter_alarm_times(simulate_histories(main, 5, 900), flats))
