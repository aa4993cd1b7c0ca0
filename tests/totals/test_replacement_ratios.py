"""A successor inherits the transformer ratio, unless it applies its own.

All meters here are behind transformers. A Delta-Meter sends secondary current and
power, and primary energy only if a ratio is set in it. An AWD3 sends primary values.
"""

from datetime import timedelta
from decimal import Decimal

from homeassistant.util import dt as dt_util
import pytest

from simulator import AWD3, DeltaMeter
from tests.billing.conftest import get_statement_row
from tests.telegrams import ELECTRICITY, create_replay_meter


async def add_meter(home, meter, **transformers):
    await home.add_bus(meter)
    if transformers:
        await home.configure_meter(meter, transformers=transformers)
    await home.wait(600)
    return home.get_entity_id(meter, "Energy")


async def add_scaled_meter(home):
    old = DeltaMeter("11111111", 1)
    return old, await add_meter(home, old, current_ratio="200/5", scale_energy=True)


async def replace_meter(home, new):
    await home.swap_meter(new, 200)
    await (await home.open_repair("other_meter")).choose("replace")
    await home.wait(100)
    return new


async def get_consumption(home):
    today, day = dt_util.now().date(), timedelta(days=1)
    return (await get_statement_row(home, today - day, today + day))["consumption"]


@pytest.mark.parametrize("route", ["dialog", "other_meter", "meter_silent"])
async def test_successor_applies_its_own_ratio(recorded_home, route):
    home, unrelated_meter = recorded_home, AWD3("33333333", 3)
    old, entity_id = await add_scaled_meter(home)
    current = home.get_value(old, "Current L1")
    new = DeltaMeter("22222222", 1 if route == "other_meter" else 2, ratio=40)
    if route == "other_meter":
        await home.swap_meter(new, 200)
        new.consume(1)
        await home.wait(100)
        await (await home.open_repair(route)).choose("replace")
    elif route == "dialog":
        await home.swap_meter(new)
        dialog = await home.open_meter_dialog("replace", old)
        await (await dialog.submit(address="2")).submit()
    else:
        home.bus.meters[:] = [new, unrelated_meter]
        await (await home.open_meter_dialog("manual")).submit(address="3")
        await home.wait(600)
        await home.skip_time(25 * 3600)
        await home.wait(1800)
        dialog = await (await home.open_repair(route)).submit(next_step_id="replace")
        await (await dialog.submit(meter="0")).submit()
    new.consume(1 if route == "other_meter" else 2)
    await home.wait(400)
    await home.reload()
    new.consume(2)
    assert (await home.get_long_term_sum(entity_id), home.issues) == (4, {})
    assert (home.get_value(new, "Power"), home.get_value(new, "Current L1")) == (
        160_000,
        current,
    )
    if route != "meter_silent":
        assert await get_consumption(home) == 4


@pytest.mark.parametrize(
    ("old_ratio", "new_ratio", "energy", "power"),
    [
        (None, None, 160, 160_000),
        (None, 1, 160, 160_000),
        (None, 60, 4, 240_000),
        (40, None, 160, 160_000),
        (40, 1, 160, 160_000),
        (40, 40, 4, 160_000),
        (40, 60, 4, 240_000),
    ],
)
async def test_ratio_between_two_delta_meters_is_applied_once(
    recorded_home, old_ratio, new_ratio, energy, power
):
    home, old = recorded_home, DeltaMeter("11111111", 1, ratio=old_ratio)
    entity_id = await add_meter(home, old, current_ratio=40, scale_energy=not old_ratio)
    new = await replace_meter(home, DeltaMeter("22222222", 1, ratio=new_ratio))
    new.consume(4)
    assert (await home.get_long_term_sum(entity_id), home.get_value(new, "Power")) == (
        energy,
        power,
    )
    assert (await get_consumption(home), home.issues) == (energy, {})


async def test_ratio_of_an_awd3_is_inherited(recorded_home):
    """The AWD3 reports the ratio 20, and is removed before the journal is lost."""
    entity_id = await add_meter(home := recorded_home, AWD3("11111111", 1))
    new = await home.swap_meter(DeltaMeter("22222222", 1), 200)
    new.consume(1)
    await home.wait(400)
    await home.restart_without_journal()
    await home.wait(200)
    await (await home.open_repair("other_meter")).choose("replace")
    new.consume(3)
    assert (await home.get_long_term_sum(entity_id), home.get_value(new, "Power")) == (
        80,
        80_000,
    )


async def test_third_meter_raises_issue_for_its_own_ratio(recorded_home):
    _, entity_id = await add_scaled_meter(home := recorded_home)
    await replace_meter(home, AWD3("22222222", 1))
    new = await replace_meter(home, DeltaMeter("33333333", 1, ratio=20))
    await (await home.open_repair("transformer_ratio")).choose("apply")
    new.consume(4)
    assert (await home.get_long_term_sum(entity_id), home.get_value(new, "Power")) == (
        4,
        80_000,
    )


@pytest.mark.parametrize("is_first_unreadable", [False, True])
async def test_ratio_reported_after_replacement_is_applied_once(
    recorded_home, is_first_unreadable
):
    _, entity_id = await add_scaled_meter(home := recorded_home)
    new = DeltaMeter("22222222", 1)
    new.faulty = {"transformer_ratio"} if is_first_unreadable else set()
    await replace_meter(home, new)
    new.consume("0.1")
    await home.wait(400)
    await home.hass.config_entries.async_unload(home.entry.entry_id)
    new.ratio, new.faulty = 40, set()
    new.consume(4)
    await home.reload()
    assert (await home.get_long_term_sum(entity_id), home.get_value(new, "Power")) == (
        8,
        160_000,
    )
    assert await get_consumption(home) == 8


async def test_ratio_entered_for_successor_survives_reload(recorded_home):
    entity_id = await add_meter(home := recorded_home, AWD3("11111111", 1))
    new = await replace_meter(home, DeltaMeter("22222222", 1))
    await home.configure_meter(
        new, transformers={"current_ratio": 30, "scale_energy": True}
    )
    await home.reload()
    await home.wait(100)
    new.consume(4)
    assert (await home.get_long_term_sum(entity_id), home.get_value(new, "Power")) == (
        120,
        120_000,
    )


async def test_settings_of_an_earlier_replacement_are_corrected(recorded_home):
    _, entity_id = await add_scaled_meter(home := recorded_home)
    new = await replace_meter(home, DeltaMeter("22222222", 1, ratio=40))
    subentry, entries = home.get_subentry(new), home.hass.config_entries
    await entries.async_unload(home.entry.entry_id)
    data = {key: value for key, value in subentry.data.items() if key != "own_ratio"}
    entries.async_update_subentry(
        home.entry, subentry, data=data | {"scale_energy": True}
    )
    await home.reload()
    new.consume(4)
    assert await home.get_long_term_sum(entity_id) == 4


@pytest.mark.parametrize(("old_ratio", "factor"), [(None, 40), (40, 1)])
async def test_successor_without_ratio_scales_energy_and_power_equally(
    home, old_ratio, factor
):
    """Its energy and its power get the same factor."""
    old = DeltaMeter("11111111", 1, ratio=old_ratio)
    await add_meter(home, old, current_ratio=40, scale_energy=not old_ratio)
    new = await replace_meter(
        home, create_replay_meter("0406 05000000 022B 6400", medium=ELECTRICITY)
    )
    assert home.get_value(new, "Power") == 100 * factor
    assert home.get_subentry(new).data["scale_energy"] is (factor == 40)


async def test_handover_readings_use_the_ratio_of_their_meter(recorded_home):
    old, entity_id = await add_scaled_meter(home := recorded_home)
    new = DeltaMeter("22222222", 1, ratio=40)
    new.totals = {1: Decimal(3)}
    await home.swap_meter(new, 3000)
    dialog = await (await home.open_repair("other_meter")).choose("handover")
    final_reading = sum(old.totals.values()) + Decimal("0.1")
    await dialog.submit(final_reading=str(final_reading), first_reading="1")
    assert (await home.get_long_term_sum(entity_id), await get_consumption(home)) == (
        6,
        6,
    )
