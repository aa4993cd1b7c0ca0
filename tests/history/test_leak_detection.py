"""A leak is detected within a day, and normal consumption raises no alarm."""

from decimal import Decimal
from itertools import pairwise
from math import inf
import os

from homeassistant.util import dt as dt_util
import pytest

from custom_components.mbus.history.continuous_flow import update_continuous_flow
from custom_components.mbus.totals.segment import Sample
from simulator import RadioWaterMeter, WaterMeter
from simulator.household import WaterDraw, generate_water_draws
from tests.history.leak_simulation import (
    DAY,
    HOUR,
    create_register,
    iter_alarm_times,
    simulate_histories,
)
from tests.issues.test_needs_attention import get_attention_reasons
from tests.telegrams import WATER, create_replay_meter, set_replay_records

YEARS = int(os.environ.get("SOAK_HOUSEHOLDS", "0"))


def iter_suspicious_periods(draws, interval):
    """Yield the start and end of each period of `draws` that could raise an alarm.

    A period ends with a pause that contains an idle hour for polls at `interval`. It
    can be a leak only if it lasts for most of a day, or has the 825 l of a burst.
    """
    start, litres = draws[0].timestamp, 0
    for draw, following in pairwise([*draws, WaterDraw(inf, 0)]):
        litres += draw.litres
        if following.timestamp - draw.timestamp > 1.1 * HOUR + 2 * interval:
            if litres > 800 or draw.timestamp - start > 20 * HOUR:
                yield start, draw.timestamp
            start, litres = following.timestamp, 0


@pytest.mark.parametrize("seed", range(YEARS) if YEARS else [58])
@pytest.mark.parametrize("jitter", [0, 0.08])
def test_normal_consumption_is_not_a_leak(seed, jitter):
    """Household 58 is the busiest. The suite reads two of its summer weeks."""
    draws = generate_water_draws(seed, 365 if YEARS else 250)
    draws = [draw for draw in draws if YEARS or draw.timestamp > 236 * DAY]
    get_litres, period_count = create_register(draws), 0
    for minutes in (1, 5, 15, 20, 30, 45, 55, 60):
        interval = minutes * 60
        for start, end in iter_suspicious_periods(draws, interval * (1 + jitter)):
            histories = simulate_histories(
                get_litres,
                (end + 2 * interval) / DAY,
                interval,
                jitter * interval,
                start=int(start // interval - 1) * interval,
            )
            assert not list(iter_alarm_times(histories)), minutes
            period_count += 1
    assert period_count


@pytest.mark.parametrize("minutes", [60, 35])
def test_refilling_cistern_is_detected(minutes):
    draws = [WaterDraw(timestamp, 3) for timestamp in range(100, 4 * DAY, minutes * 60)]
    histories = simulate_histories(create_register(draws), 4, 900)
    assert next(iter_alarm_times(histories)) == 72 * HOUR


@pytest.mark.parametrize(
    ("flow_rate", "minutes", "max_hours"),
    [
        *((1500, minutes, 4) for minutes in (1, 5, 15, 20, 30, 60)),
        *((1500, minutes, 5) for minutes in (45, 55)),
        *((5, minutes, 25) for minutes in (1, 5, 15, 20, 30)),
        # The busiest households leave too few hours in which to see a steady rate.
        *((5, minutes, 169 if YEARS else 75) for minutes in (35, 45, 55, 60)),
    ],
)
def test_leak_is_detected_in_time_and_stays_on(flow_rate, minutes, max_hours):
    for seed in range(YEARS or 2):
        start, interval = DAY + seed * 2111, minutes * 60
        end = start + (max_hours + 2) * HOUR
        get_litres = create_register(generate_water_draws(seed, 12), flow_rate, start)
        times = list(
            iter_alarm_times(simulate_histories(get_litres, end / DAY, interval))
        )
        assert start < times[0] <= start + max_hours * HOUR, seed
        polls = range(0, end - 1, interval)
        assert {time for time in polls if time > times[0] + 600} <= set(times), seed


async def simulate_flow(home, meter, hours, litres=20, step=900):
    for _ in range(int(hours * HOUR / step)):
        meter.consume(Decimal(litres) * step / HOUR / 1000)
        await home.skip_time(step - 4)
        await home.wait(4)


def get_leak_state(home, meter):
    return home.get_state(meter, "Leak").state


@pytest.fixture
async def water_meter(home):
    await home.add_bus(meter := WaterMeter("11111111", 1))
    await home.wait(900 - dt_util.now().timestamp() % 900 + 1)
    await simulate_flow(home, meter, 2, 0)
    return meter


async def test_leak_state_survives_restarts(home, water_meter):
    start_time = dt_util.now()
    await simulate_flow(home, water_meter, 12)
    await home.reload()
    await simulate_flow(home, water_meter, 11.5)
    assert get_leak_state(home, water_meter) == "off"
    await simulate_flow(home, water_meter, 0.75)
    assert get_leak_state(home, water_meter) == "on"
    await simulate_flow(home, water_meter, 10)
    await home.simulate_power_loss()
    await simulate_flow(home, water_meter, 0.25)
    state = home.get_state(water_meter, "Leak")
    assert (state.state, round(state.attributes["lowest_flow"])) == ("on", 20)
    assert (
        abs(dt_util.parse_datetime(state.attributes["since"]) - start_time).seconds < 10
    )
    assert home.get_value(water_meter, "Status") == "Water runs without a pause"
    assert len(get_attention_reasons(home)) == 1
    await simulate_flow(home, water_meter, 1.25, 0)
    assert (get_leak_state(home, water_meter), get_attention_reasons(home)) == (
        "off",
        {},
    )


@pytest.mark.parametrize("reason", ["polls far apart", "gap", "held", "turned off"])
async def test_no_leak_when_disabled_or_readings_are_insufficient(
    home, water_meter, reason
):
    interval = 7200 if reason == "polls far apart" else 900
    hours = 0 if reason == "turned off" else 4
    await home.configure_meter(
        water_meter, interval=interval, building={"leak_hours": hours}
    )
    await simulate_flow(home, water_meter, 2)
    water_meter.silent = reason == "gap"
    water_meter.totals[1] += 50_000 * (reason == "held")
    await simulate_flow(home, water_meter, 1.25)
    water_meter.silent = False
    await simulate_flow(home, water_meter, 3)
    assert get_leak_state(home, water_meter) == "off"


async def test_coarse_register_reports_no_leak(home):
    """At 40 l/h, steps of 100 litres come every two and a half hours."""
    await home.add_bus(meter := create_replay_meter("01 15 01", medium=WATER))
    await home.configure_meter(meter, building={"leak_hours": 4})
    for quarter in range(60):
        set_replay_records(meter, f"01 15 {1 + quarter // 10:02X}")
        await home.skip_time(896)
        await home.wait(4)
        assert get_leak_state(home, meter) == "off"
    assert home.get_value(meter, "Volume") == Decimal("0.6")


async def test_replacement_restarts_the_flow_duration(home, water_meter):
    await home.configure_meter(water_meter, building={"leak_hours": 4})
    await simulate_flow(home, water_meter, 5)
    new = await home.swap_meter(WaterMeter("22222222", 1), 2000)
    await (await home.open_repair("other_meter")).choose("replace")
    await home.reload()
    await home.wait(1)
    await simulate_flow(home, new, 2)
    assert get_leak_state(home, new) == "off"
    await simulate_flow(home, new, 2.5)
    assert get_leak_state(home, new) == "on"


async def test_leak_hours_apply_to_a_main_meter(home, water_meter):
    await home.configure_meter(water_meter, building={})
    home.bus.meters.append(submeter := WaterMeter("22222222", 2))
    await (await home.open_meter_dialog("manual")).submit(address="2")
    await home.wait(10)
    await home.configure_meter(
        submeter, building={"main_meter": home.get_device(water_meter).id}
    )
    await simulate_flow(home, water_meter, 26)
    assert get_leak_state(home, water_meter) == "off"
    await home.configure_meter(water_meter, building={"leak_hours": "24 h"})
    assert get_leak_state(home, water_meter) == "on"


async def test_burst_flag_turns_the_leak_sensor_on(home):
    records = "04 13 01000000 02 FF 20 0800"
    await home.add_bus(
        meter := create_replay_meter(records, manufacturer="KAM", medium=0x16)
    )
    assert get_leak_state(home, meter) == "on"


async def test_leak_of_radio_meter_behind_a_gateway_is_detected(home):
    await home.add_bus(meter := RadioWaterMeter("11111111", 1))
    meter.transmit_interval = 1500
    await simulate_flow(home, meter, 2, 0)
    await simulate_flow(home, meter, 12, 5)
    await home.reload()
    await simulate_flow(home, meter, 11, 5)
    assert get_leak_state(home, meter) == "off"
    await simulate_flow(home, meter, 2, 5)
    assert get_leak_state(home, meter) == "on"


async def test_leak_is_detected_with_hourly_polls_across_a_restart(home, water_meter):
    await home.configure_meter(water_meter, interval=3600)
    await home.wait(1)
    await simulate_flow(home, water_meter, 36, 5, HOUR)
    await home.reload()
    await home.wait(1)
    await simulate_flow(home, water_meter, 34, 5, HOUR)
    assert get_leak_state(home, water_meter) == "off"
    await simulate_flow(home, water_meter, 4, 5, HOUR)
    assert get_leak_state(home, water_meter) == "on"


async def test_leak_clears_for_a_meter_read_on_request(home, water_meter):
    await home.configure_meter(water_meter, building={"leak_hours": 4})
    await simulate_flow(home, water_meter, 5)
    assert get_leak_state(home, water_meter) == "on"
    await home.configure_meter(water_meter, interval=0, building={"leak_hours": 4})
    await simulate_flow(home, water_meter, 2, 0)
    await home.read_meter(water_meter)
    assert (get_leak_state(home, water_meter), get_attention_reasons(home)) == (
        "off",
        {},
    )


def test_timestamp_rounded_up_by_the_journal_keeps_the_flow():
    flow = update_continuous_flow(None, Sample(Decimal(1), 0))
    flow = update_continuous_flow(flow, Sample(Decimal(2), 900.001))
    assert update_continuous_flow(flow, Sample(Decimal(2), 900.0006)).since == 0
