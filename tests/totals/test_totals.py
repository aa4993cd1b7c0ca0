"""Each classification of a total, tested through the sensors and the real recorder."""

from decimal import Decimal

from homeassistant.helpers import entity_registry as er
import pytest
from pytest_homeassistant_custom_component.components.recorder.common import (
    async_wait_purge_done,
)

from simulator import ALD1, ALE3, AWD3, Fault, HeatMeter, Replay, WaterMeter
from tests.history.journal_file import execute_sql
from tests.telegrams import ELECTRICITY, build_frame

INITIAL_ENERGY, INITIAL_PARTIAL_ENERGY = Decimal("1234.56"), Decimal("234.56")


@pytest.fixture
def meter(recorded_meter):
    return recorded_meter


async def get_long_term_sum(home, meter, name="Energy"):
    return await home.get_long_term_sum(home.get_entity_id(meter, name))


@pytest.mark.parametrize("increase", ["0.01", "3"])
async def test_plausible_increase_is_accepted_immediately(meter, home, increase):
    meter.consume(Decimal(increase))
    await home.read_meter(meter)
    assert home.get_value(meter, "Energy") == INITIAL_ENERGY + Decimal(increase)


async def test_implausible_increase_is_held(meter, home):
    meter.consume(Decimal(5000))
    await home.read_meter(meter, 3)
    assert home.get_value(meter, "Energy") == INITIAL_ENERGY


@pytest.mark.parametrize("size", [(1, 5), (50, 50_000)])
async def test_spikes_are_never_published(meter, home, size):
    meter.spike_range = size
    meter.inject(Fault.SPIKE)
    await home.read_meter(meter)
    assert (
        home.get_value(meter, "Energy"),
        home.get_value(meter, "Partial energy"),
    ) == (
        INITIAL_ENERGY,
        INITIAL_PARTIAL_ENERGY,
    )


async def test_spike_after_a_long_gap_is_rejected(meter, home):
    await home.configure_meter(meter, interval=0)
    await home.skip_time(86400)
    meter.spike_range = (100, 150)
    meter.inject(Fault.SPIKE)
    await home.read_meter(meter)
    assert home.get_value(meter, "Energy") == INITIAL_ENERGY


@pytest.mark.parametrize("faults", [[Fault.SPIKE], [Fault.ZERO] * 4])
async def test_false_first_reading_is_no_baseline(recorded_home, bus, faults):
    home = recorded_home
    await home.add_bus(method="none")
    bus.meters.append(meter := AWD3("11111111", 1))
    for fault in (Fault.NONE, *faults):
        meter.inject(fault)
    await (await home.open_meter_dialog("manual")).submit(address="1")
    assert await consume_and_get_sum(home, meter) == 0
    assert "Energy tariff 2" not in home.get_entities(meter)


async def consume_and_get_sum(home, meter):
    await home.wait(300)
    return await get_long_term_sum(home, meter)


async def test_partial_counter_reset_at_the_keypad_is_accepted(meter, home):
    meter.partials[1] = Decimal(0)
    await home.read_meter(meter)
    assert home.get_value(meter, "Partial energy") == INITIAL_PARTIAL_ENERGY
    meter.consume(Decimal("0.02"))
    await home.read_meter(meter)
    assert home.get_value(meter, "Partial energy") == Decimal("0.02")
    assert await get_long_term_sum(home, meter, "Partial energy") == Decimal("0.02")


async def test_partial_counter_reset_is_detected_near_its_old_value(meter, home):
    """Home Assistant would treat 234.56 to 230 as a dip, and accumulate -4.56."""
    await home.configure_meter(meter, interval=0)
    meter.partials[1] = Decimal(0)
    await home.skip_time(28 * 3600)
    meter.consume(Decimal(230))
    await home.read_meter(meter, 2)
    assert await get_long_term_sum(home, meter, "Partial energy") == 230


async def test_backflow_is_held(meter, home):
    meter.totals[1] -= Decimal("0.5")
    await home.wait(3600)
    assert (home.get_value(meter, "Energy"), home.issues) == (INITIAL_ENERGY, {})
    meter.totals[1] += Decimal("0.51")
    assert await get_long_term_sum(home, meter) == Decimal("0.01")


async def test_rollover_and_resolution_change_keep_the_sums(recorded_home):
    home, meter = recorded_home, ALE3("11111111", 1)
    meter.totals = {1: Decimal("999999.8"), 2: Decimal("99999.95")}
    meter.partials[1] = Decimal("999999.8")
    await home.add_bus(meter)
    await home.wait(600)
    meter.consume(Decimal("0.5"), 1)
    meter.consume(Decimal("0.25"), 2)
    await home.wait(100)
    await home.reload()
    names = ("Energy tariff 1", "Energy tariff 2", "Energy", "Partial energy tariff 1")
    sums = await home.get_long_term_sums(
        *(home.get_entity_id(meter, name) for name in names)
    )
    assert sums == [Decimal("0.5"), Decimal("0.25"), Decimal("0.75"), Decimal("0.5")]
    assert home.get_value(meter, "Energy tariff 1") == Decimal("1000000.3")
    assert home.get_value(meter, "Energy tariff 1 (meter display)") == Decimal("0.3")


async def test_zeros_near_the_capacity_are_not_a_rollover(recorded_home):
    home, meter = recorded_home, ALD1("11111111", 1)
    meter.totals[1] = Decimal("999999.9")
    await home.add_bus(meter)
    meter.inject(Fault.ZERO, 5)
    assert await consume_and_get_sum(home, meter) == 0


async def test_zeros_are_held_across_a_restart(meter, home):
    meter.inject(Fault.ZERO, 40)
    await home.wait(300)
    await home.reload()
    await home.wait(600)
    assert home.get_value(meter, "Energy") == INITIAL_ENERGY
    assert (
        home.get_value(meter, "Partial energy"),
        home.get_value(meter, "Voltage"),
    ) == (
        INITIAL_PARTIAL_ENERGY,
        "unknown",
    )
    assert "total_fell" in home.issues
    assert (
        await get_long_term_sum(home, meter),
        await get_long_term_sum(home, meter, "Partial energy"),
    ) == (
        0,
        0,
    )
    assert home.issues == {}


async def test_tariff_sum_uses_validated_registers(recorded_home):
    home = recorded_home
    await home.add_bus(meter := ALE3("11111111", 1))
    meter.totals[2] = Decimal(0)
    meter.consume(Decimal("0.05"), 1)
    await home.wait(100)
    assert home.get_value(meter, "Energy") == Decimal("14691.50")


async def test_power_loss_keeps_the_total(meter, home):
    meter.consume(Decimal(5))
    await home.wait(400)
    meter.inject(Fault.ZERO, 5)
    await home.simulate_power_loss()
    await home.wait(60)
    assert home.get_value(meter, "Energy") == INITIAL_ENERGY + 5
    assert await get_long_term_sum(home, meter) == 5


@pytest.mark.parametrize(
    "change",
    [
        "segments SET ratio = '0'",
        "segments SET offset = 'NaN'",
        "segments SET offset = '500'",
        "segments SET ratio = '3'",
        "totals SET peak = '9234.56'",
        "totals SET baseline = '1000'",
        "meters SET state = json_set(state, '$.sensors.energy', json('[{}]'))",
        "meters SET catalog = '[]'",
        "checkpoints SET unique_id = 'other'",
    ],
)
async def test_damaged_row_is_preserved_and_totals_recover(meter, home, change):
    async with home.stop_process():
        await execute_sql(home, f"UPDATE {change}")
        damaged = home.journal_path.read_bytes()
        meter.consume(Decimal("0.04"))
        meter.inject(Fault.ZERO, 3)
    assert await consume_and_get_sum(home, meter) == Decimal("0.04")
    name = home.issues["journal_damaged"].translation_placeholders["file"]
    assert home.journal_path.with_name(name).read_bytes() == damaged


async def test_lost_offset_accumulates_nothing(meter, home):
    new = ALD1("22222222", 1)
    new.totals[1] = Decimal(90000)
    await home.swap_meter(new)
    await (await home.open_repair("other_meter")).choose("replace")
    await home.wait(400)
    await home.restart_without_files()
    assert await consume_and_get_sum(home, new) == 0


async def test_recovery_converts_from_the_display_unit(meter, home, hass):
    er.async_get(hass).async_update_entity_options(
        home.get_entity_id(meter, "Energy"), "sensor", {"unit_of_measurement": "MWh"}
    )
    meter.consume(Decimal(2))
    await home.wait(100)
    meter.inject(Fault.ZERO, 5)
    await home.simulate_power_loss()
    await home.wait(60)
    assert float(home.get_value(meter, "Energy")) == pytest.approx(1.23656, abs=1e-9)


async def test_recovery_uses_statistics_when_states_are_purged(meter, home, hass):
    await get_long_term_sum(home, meter)
    await hass.config_entries.async_unload(home.entry.entry_id)
    await home.wait(60)
    await hass.services.async_call(
        "recorder", "purge_entities", {"domains": "sensor"}, True
    )
    await async_wait_purge_done(hass)
    meter.totals[1] = Decimal(1)
    await home.restart_without_files()
    assert await hass.config_entries.async_setup(home.entry.entry_id)
    await home.wait(60)
    assert home.get_value(meter, "Energy") == INITIAL_ENERGY


async def test_negative_register_is_unknown(home):
    def build_energy_telegrams(value):
        return [bytes(build_frame(f"04 03 {value} 04 2B 01000000", medium=ELECTRICITY))]

    await home.add_bus(meter := Replay(build_energy_telegrams("10000000"), 1))
    meter.telegrams = build_energy_telegrams("F0FFFFFF")
    await home.read_meter(meter, 2)
    assert home.get_value(meter, "Energy") == "unknown"


async def inject_spike(home, meter, size):
    meter.spike_range = (size, size)
    meter.inject(Fault.SPIKE)
    await home.read_meter(meter)


async def test_increasing_spikes_are_not_accumulated(meter, home):
    for size in (900, 7000, 12000, 31000, 48000):
        await inject_spike(home, meter, size)
    assert await get_long_term_sum(home, meter, "Energy") == 0


@pytest.mark.parametrize(
    ("model", "name"), [(WaterMeter, "Volume"), (HeatMeter, "Energy")]
)
async def test_initial_zeros_without_a_voltage_are_not_a_baseline(
    recorded_home, bus, model, name
):
    home = recorded_home
    await home.add_bus(method="none")
    bus.meters.append(meter := model("11111111", 1))
    for fault in (Fault.NONE, Fault.ZERO, Fault.ZERO):
        meter.inject(fault)
    await (await home.open_meter_dialog("manual")).submit(address="1")
    await home.wait(3000)
    assert await get_long_term_sum(home, meter, name) == 0


@pytest.mark.parametrize(
    ("start", "values"),
    [
        ("5.00", ["4.99"]),
        ("234.56", ["0", "234.56"]),
    ],
    ids=["last_digit_falls", "returns"],
)
async def test_partial_counter_decrease_without_reset_adds_nothing(
    recorded_home, start, values
):
    home, meter = recorded_home, ALD1("11111111", 1)
    meter.partials[1] = Decimal(start)
    await home.add_bus(meter)
    await home.wait(600)
    for value in values:
        meter.partials[1] = Decimal(value)
        await home.wait(70)
    assert await get_long_term_sum(home, meter, "Partial energy") <= 0


async def test_small_spike_on_low_partial_counter_is_not_accumulated(recorded_home):
    home, meter = recorded_home, ALD1("11111111", 1)
    meter.partials[1] = Decimal(8)
    await home.add_bus(meter)
    await home.wait(600)
    meter.spike_range = (Decimal("0.05"), Decimal("0.05"))
    meter.inject(Fault.SPIKE)
    await home.wait(200)
    meter.consume(Decimal("0.1"))
    assert await get_long_term_sum(home, meter, "Partial energy") == Decimal("0.1")


async def test_underflow_of_new_water_meter_is_not_accumulated(recorded_home):
    """As in the history of libmbus's ram_modularis: 99999.995, then 0.782 m³."""

    def build_volume_telegrams(count):
        return [bytes(build_frame("04 13" + count.to_bytes(4, "little").hex()))]

    home = recorded_home
    await home.add_bus(meter := Replay(build_volume_telegrams(2), 1))
    for count in (2, 99_999_995, 782):
        meter.telegrams = build_volume_telegrams(count)
        await home.wait(3600)
    total = await get_long_term_sum(home, meter, "Volume")
    assert (total, list(home.issues)) == (Decimal("0.78"), [])
