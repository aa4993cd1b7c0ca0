"""Sums stay correct when a meter is replaced, or removed and added again."""

from decimal import Decimal

from homeassistant.helpers import entity_registry as er
import pytest

from simulator import ALD1, ALE3, AWD3, ALE3Bidirectional, DeltaMeter, Fault, Replay
from tests.telegrams import ELECTRICITY, HEAT, WATER, build_frame

from .register_meter import RegisterMeter, add_meter_with_statistics


@pytest.fixture
def meter(recorded_meter):
    return recorded_meter


@pytest.mark.parametrize(
    "models",
    [
        (ALE3, ALD1),
        (ALE3, AWD3),
        (ALE3, ALE3Bidirectional),
        (ALE3, DeltaMeter),
        (ALE3, ALD1, ALE3, ALE3),
        (ALD1, ALE3, ALD1),
    ],
)
async def test_sum_of_tariffs_and_register_continue_each_other(recorded_home, models):
    home = recorded_home
    total = await add_meter_with_statistics(home, models[0]("11111111", 1))
    for number, model in enumerate(models[1:], 2):
        new = await home.swap_meter(model(str(number) * 8, 1), 300)
        new.consume("0.2")
        await home.wait(300)
        await (await home.open_repair("other_meter")).choose("replace")
        new.consume("0.3")
        await home.wait(100)
        await home.reload()
    assert (await home.get_long_term_sum(total), home.issues) == (
        len(models[1:]) / 2,
        {},
    )


async def test_tariff_rollover_of_successor_is_accumulated(recorded_home):
    total = await add_meter_with_statistics(home := recorded_home, ALD1("11111111", 1))
    new = ALE3("22222222", 1)
    new.totals[2] = Decimal("999999.9")
    await home.swap_meter(new, 300)
    await (await home.open_repair("other_meter")).choose("replace")
    new.consume("0.3", 2)
    await home.wait(400)
    assert (await home.get_long_term_sum(total), home.issues) == (Decimal("0.3"), {})


async def test_display_sensor_uses_the_unit_of_the_successor(recorded_home):
    await add_meter_with_statistics(
        home := recorded_home, RegisterMeter("0406", HEAT, 9000)
    )
    new = RegisterMeter("040E", HEAT, 3605)
    new.id = "22222222"
    await home.swap_meter(new, 3000)
    await (await home.open_repair("other_meter")).choose("replace")
    await home.wait(900)
    for _ in range(2):
        display = home.get_state(new, "Energy (meter display)")
        assert (display.state, display.attributes["unit_of_measurement"]) == (
            "3.605",
            "GJ",
        )
        assert home.get_state(new, "Energy").attributes["unit_of_measurement"] == "kWh"
        # Version 0.1 has registered it in kWh.
        await home.hass.config_entries.async_unload(home.entry.entry_id)
        registry = er.async_get(home.hass)
        registry.async_update_entity(display.entity_id, unit_of_measurement="kWh")
        await home.reload()
        await home.wait(10)

    # The next meter counts in kWh again.
    last = RegisterMeter("0406", HEAT, 17)
    last.id = "33333333"
    await home.swap_meter(last, 4000)
    await (await home.open_repair("other_meter")).choose("replace")
    await home.wait(900)
    display = home.get_state(last, "Energy (meter display)")
    assert (display.state, display.attributes["unit_of_measurement"]) == ("17", "kWh")


async def test_ratios_are_not_applied_to_successor_with_primary_values(recorded_home):
    """The AWD3 sends primary values."""
    home = recorded_home
    await home.add_bus(old := DeltaMeter("11111111", 1))
    await home.configure_meter(
        old,
        interval=30,
        transformers={"current_ratio": 20, "voltage_ratio": 1, "scale_energy": True},
    )
    await home.wait(600)
    entity_id = home.get_entity_id(old, "Energy")
    new = await home.swap_meter(AWD3("22222222", 1), 200)
    await (await home.open_repair("other_meter")).choose("replace")
    await home.wait(100)
    new.consume(Decimal(5))
    assert (await home.get_long_term_sum(entity_id), home.get_value(new, "Power")) == (
        5,
        25000,
    )


async def test_startup_values_of_successor_are_not_accumulated(recorded_home):
    home = recorded_home
    await home.add_bus(old := ALE3("11111111", 1))
    await home.wait(600)
    entity_id = home.get_entity_id(old, "Energy")
    new = await home.swap_meter(ALE3("22222222", 1), 200)
    new.starting_up = True
    dialog = await home.open_repair("other_meter")
    new.starting_up = False
    await dialog.choose("replace")
    assert await home.get_long_term_sum(entity_id) == 0


async def test_readded_meter_keeps_entity_and_sum(meter, home, hass):
    entity_id = home.get_entity_id(meter, "Energy")
    meter.totals[1] = Decimal(500)
    await home.wait(400)
    await (await home.open_repair("total_fell")).submit()
    await home.wait(400)
    hass.config_entries.async_remove_subentry(
        home.entry, home.get_subentry(meter).subentry_id
    )
    await home.wait(60)
    await (await home.open_meter_dialog("manual")).submit(address="1")
    await home.wait(60)
    assert home.get_entity_id(meter, "Energy") == entity_id
    assert await home.get_long_term_sum(entity_id) == 0


async def test_replacement_without_id_accumulates_nothing(recorded_home):
    """A 32 A meter cannot have counted 97,000 kWh in a minute."""
    home = recorded_home
    await home.add_bus(old := ALD1("00000000", 1))
    await home.wait(600)
    entity_id = home.get_entity_id(old, "Energy")
    new = ALD1("00000000", 1)
    new.totals[1] = Decimal("98765.43")
    await home.swap_meter(new, 200)
    dialog = await home.open_meter_dialog("replace", new)
    await (await dialog.submit(address="1")).submit()
    assert await home.get_long_term_sum(entity_id) == 0


@pytest.mark.parametrize("damage", ["lost", "behind"])
async def test_tariff_sum_is_validated_after_journal_loss(recorded_home, hass, damage):
    home = recorded_home
    if damage == "lost":
        await home.add_bus(ALD1("11111111", 1))
        await home.wait(600)
        meter = await home.swap_meter(ALE3("22222222", 1), 200)
        await (await home.open_repair("other_meter")).choose("replace")
        await home.wait(400)
        await home.restart_without_files()
        expected_sum = 0
    else:
        meter = ALE3("11111111", 1)
        meter.totals = {1: Decimal(10), 2: Decimal(5)}
        await home.add_bus(meter)
        er.async_get(hass).async_update_entity(
            home.get_entity_id(meter, "Energy tariff 1"),
            disabled_by=er.RegistryEntryDisabler.USER,
        )
        await home.wait(600)
        await hass.services.async_call(
            "recorder",
            "purge_entities",
            {"entity_id": home.get_entity_id(meter, "Energy tariff 1")},
            True,
        )
        meter.consume(expected_sum := Decimal(3))
        await home.wait(400)
        meter.inject(Fault.ZERO, 2)
        await home.simulate_power_loss()
    await home.wait(100)
    assert (
        await home.get_long_term_sum(home.get_entity_id(meter, "Energy"))
        == expected_sum
    )


async def test_meter_is_never_assigned_to_two_devices(meter, home):
    new = await home.swap_meter(ALD1("22222222", 1), 200)
    dialog = await (await home.open_meter_dialog("replace", meter)).submit(address="1")
    await (await home.open_repair("other_meter")).choose("add")
    await dialog.submit()
    await home.wait(100)
    assert [device.serial_number for device in home.devices].count(new.id) == 1


async def test_bidirectional_successor_continues_statistics(meter, home):
    """The dialog states that the statistics continue."""
    entity_id = home.get_entity_id(meter, "Energy")
    new = await home.swap_meter(ALE3Bidirectional("22222222", 1), 200)
    await (await home.open_repair("other_meter")).choose("replace")
    await home.wait(100)
    new.consume(Decimal(1), 1)
    total = await home.get_long_term_sum(entity_id)
    assert (home.hass.states.get(entity_id).state != "unknown", total) == (True, 1)


async def test_foreign_reply_during_pending_replacement_is_ignored(meter, home):
    entity_id = home.get_entity_id(meter, "Energy")
    new = await home.swap_meter(ALD1("22222222", 1), 200)
    new.consume(Decimal(2))
    await home.wait(1000)
    new.inject(Fault.FOREIGN, 3)
    await home.wait(2000)
    await (await home.open_repair("other_meter")).choose("replace")
    assert await home.get_long_term_sum(entity_id) == 2


def create_register_meter(header, medium, count, number):
    meter = RegisterMeter(header, medium, count)
    meter.id = str(number) * 8
    return meter


async def replace_meter(home, new):
    await home.swap_meter(new, 3000)
    await (await home.open_repair("other_meter")).choose("replace")
    await home.wait(900)
    return new


@pytest.mark.parametrize("journal", ["kept", "lost"])
@pytest.mark.parametrize(
    ("medium", "name", "old", "new", "step", "expected_sum"),
    [
        (WATER, "Volume", "0416", "04963B", 1, 2),
        (WATER, "Volume forward", "04963B", "0416", 1, 2),
        (HEAT, "Energy", "0406", "04863B", 1, 2),
        (ELECTRICITY, "Energy", "0406", "04863B", 1, 2),
        (ELECTRICITY, "Energy import", "04863B", "0406", 1, 2),
        pytest.param(HEAT, "Energy", "0406", "040E", 180, 100, id="kWh to MJ"),
        pytest.param(HEAT, "Energy", "040E", "0406", 50, "0.36", id="MJ to kWh"),
    ],
)
async def test_successor_with_another_name_or_unit_continues_the_sum(
    recorded_home, journal, medium, name, old, new, step, expected_sum
):
    total = await add_meter_with_statistics(
        home := recorded_home, create_register_meter(old, medium, 18_000, 1), name
    )
    meter = await replace_meter(home, create_register_meter(new, medium, 360, 2))
    meter.set_registers(360 + step)
    await home.wait(1000)
    meter.set_registers(360 + 2 * step)
    if journal == "lost":
        await home.restart_without_files()
    await home.wait(4000)
    assert (await home.get_long_term_sum(total), home.issues) == (
        Decimal(expected_sum),
        {},
    )


async def test_successor_with_only_a_stored_total_gets_a_sensor(recorded_home):
    await add_meter_with_statistics(
        home := recorded_home, create_register_meter("0406", HEAT, 900, 1)
    )
    meter = await replace_meter(home, create_register_meter("4406", HEAT, 5, 2))
    state = home.get_state(meter, "Energy (stored value 1)")
    assert (state.state, state.attributes["state_class"]) == ("5", "total_increasing")


async def test_successor_total_in_second_telegram_is_accumulated(recorded_home):
    def build_telegrams(count):
        records = "025B 3C00 1F", f"0206 {count:02X}00"
        return [bytes(build_frame(record, medium=HEAT)) for record in records]

    total = await add_meter_with_statistics(
        home := recorded_home, Replay(build_telegrams(200), 1)
    )
    new = Replay(build_telegrams(10), 1)
    new.id = "22222222"
    await home.swap_meter(new, 2000)
    new.telegrams, new.id = build_telegrams(60), new.id
    await home.wait(4000)
    await (await home.open_repair("other_meter")).choose("replace")
    assert (await home.get_long_term_sum(total), home.issues) == (50, {})
