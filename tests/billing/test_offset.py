"""Tests of a module that counts 777.77 m³ above the dial."""

from decimal import Decimal

import pytest

from tests.billing.conftest import TODAY, get_statement_row
from tests.flows.test_explain_flow import explain_value, get_value_options, select_value
from tests.history.conftest import get_statistics
from tests.panel.conftest import PanelClient
from tests.telegrams import ELECTRICITY, create_replay_meter, set_replay_records

DISPLAY = "Volume (meter display)"
# 800 m³ on 30 November 2026.
STORED_MONTH = "4C13 00008000 426C 5E3B"


def build_volume(cubic_meters):
    liters = int(Decimal(cubic_meters) * 1000)
    return f"0C13 {bytes.fromhex(f'{liters:08}')[::-1].hex()}"


async def set_volume(home, meter, cubic_meters):
    set_replay_records(meter, build_volume(cubic_meters))
    await home.read_meter(meter, 2)


async def get_readings(home, **data):
    """Return the first total's value of each physical meter, by ID."""
    response = await home.call_action("get_readings", response=True, **data)
    return {m["id"]: m["readings"][0]["value"] for m in response["meters"]}


async def get_parts(home, start=TODAY, end=TODAY):
    """Return the statement's consumption, and each meter's start and end."""
    row = await get_statement_row(home, start, end)
    parts = [(part["start"]["value"], part["end"]["value"]) for part in row["parts"]]
    return row["consumption"], parts


async def test_set_change_and_undo_book_nothing(recorded_home, berlin_home):
    home = berlin_home
    await home.add_bus(meter := create_replay_meter(build_volume(1000)))
    await home.wait(600)
    await explain_value(home, meter, "Volume: 1000.000 m³", offset="-777,77")
    await set_volume(home, meter, 1001)
    await home.simulate_power_loss()
    await home.wait(10)
    await set_volume(home, meter, 1002)
    assert home.get_value(meter, DISPLAY) == Decimal("224.23")
    assert await get_parts(home) == (2, [(222.23, 224.23)])

    await explain_value(home, meter, "Volume: 224.230 m³", offset="5000")
    assert await get_readings(home) == {meter.id: 6002}
    await (await select_value(home, meter, "Volume: 6002.000 m³")).choose("undo")
    await set_volume(home, meter, 1003)
    await home.wait(5)
    assert await get_parts(home) == (3, [(1000, 1003)])
    assert DISPLAY not in home.get_entities(meter)
    assert await home.get_long_term_sum(home.get_entity_id(meter, "Volume")) == 3
    assert not home.issues


@pytest.mark.parametrize("is_lost", [False, True])
async def test_older_journal_takes_no_offset_for_consumption(
    is_lost, recorded_home, berlin_home
):
    home = berlin_home
    await home.add_bus(meter := create_replay_meter(build_volume(1000)))
    await home.wait(600)
    files = home.copy_files()
    await explain_value(home, meter, "Volume: 1000.000 m³", offset="-7")
    await set_volume(home, meter, 1001)
    await home.wait(20)
    await home.restart_with_files({} if is_lost else files)
    await home.wait(10)
    await set_volume(home, meter, 1002)
    await home.wait(600)
    assert await get_parts(home) == (2, [(993, 995)])
    changes = await get_statistics(home, home.get_entity_id(meter, "Volume"), "5minute")
    assert sum(changes.values()) == 2


async def test_stored_and_entered_readings_and_panel(berlin_home, hass_admin_user):
    home = berlin_home
    await home.add_bus(meter := create_replay_meter(build_volume(1000) + STORED_MONTH))
    await home.call_action("enter_reading", meter, value="2.23", at="2026-10-31")
    await explain_value(home, meter, "Volume: 1000.000 m³", offset="-777.77")
    await home.call_action("enter_reading", meter, value="122.23", at="2026-12-15")
    await home.reload()
    await home.wait(10)
    assert await get_readings(home, at="2026-11-30") == {meter.id: 22.23}
    assert await get_parts(home, "2026-11-01", "2026-11-30") == (20, [(2.23, 22.23)])
    assert await get_parts(home, "2026-12-16") == (100, [(122.23, 222.23)])
    labels = get_value_options(await home.open_meter_dialog("explain", meter))
    assert [label.split(": ")[1] for label in labels] == ["222.230 m³", "22.230 m³"]

    panel = PanelClient(home, hass_admin_user)
    await panel.get_result("mbus/meters")
    await home.wait(2)
    (row,) = panel.drain_events()[0]["meters"].values()
    panel.close()
    assert "222.23" in str(row["reading"])


async def test_module_rolls_over_before_the_dial(berlin_home):
    home = berlin_home
    await home.add_bus(meter := create_replay_meter(build_volume("99999.9")))
    await explain_value(home, meter, "Volume: 99999.900 m³", offset="-777.77")
    await home.wait(900)
    await set_volume(home, meter, "0.1")
    await home.wait(3600)
    assert home.get_value(meter, DISPLAY) == Decimal("99222.33")
    assert await get_parts(home) == (0.2, [(99222.13, 99222.33)])
    assert not home.issues


async def test_successor_has_no_offset(berlin_home):
    home = berlin_home
    await home.add_bus(old := create_replay_meter(build_volume(1000)))
    await explain_value(home, old, "Volume: 1000.000 m³", offset="-777.77")
    await set_volume(home, old, 1001)
    new = create_replay_meter(build_volume(5))
    new.id = "22222222"
    await home.swap_meter(new, 2000)
    await (await home.open_repair("other_meter")).choose("replace")
    await home.simulate_power_loss()
    await home.wait(600)
    await set_volume(home, new, 7)
    assert await get_parts(home) == (3, [(222.23, 223.23), (5, 7)])
    assert home.get_value(new, DISPLAY) == 7


async def test_successor_without_an_id_has_no_offset(berlin_home):
    home, meter = berlin_home, create_replay_meter(build_volume(1000))
    meter.id = "00000000"
    await home.add_bus(meter)
    await explain_value(home, meter, "Volume: 1000.000 m³", offset="-777.77")
    await set_volume(home, meter, 5)
    dialog = await home.open_meter_dialog("replace", meter)
    await (await dialog.submit(address="1")).submit()
    await set_volume(home, meter, 6)
    assert await get_readings(home) == {meter.id: 6}


async def test_profile_offsets_with_a_ratio(berlin_home, profile_directory):
    """The meter sends 1000 kWh and 21 °C. The offset is the display's, not primary."""
    home, meter = (
        berlin_home,
        create_replay_meter("0206 E803 0167 15", "ACM", ELECTRICITY),
    )
    await home.add_bus(meter)
    await home.configure_meter(
        meter, transformers={"current_ratio": 40, "scale_energy": True}
    )
    (profile_directory / "acme.yaml").write_text("""
maker: ACM
rules: [{when: {quantity: temperature}, then: {offset: -1.5}}]
models:
  - id: 10000001
    rules:
      - when: {quantity: energy}
        then: {quantity: energy, unit: MWh, factor: 0.001, offset: -0.1}
  - id: 10000002
    rules: [{when: {quantity: energy}, then: {offset: 5}}]
""")
    await home.hass.services.async_call("mbus", "reload_profiles", blocking=True)
    await home.wait(100)
    set_replay_records(meter, "0206 E903 0167 15")
    await home.read_meter(meter, 2)
    assert await get_parts(home) == (40, [(900, 901)])
    assert home.get_value(meter, "Energy") == 1040
    assert home.get_value(meter, "Temperature") == Decimal("19.5")


@pytest.mark.parametrize("offset", ["abc", "1,000", "1e13", "1e-20"])
async def test_invalid_offset_is_refused(berlin_home, offset):
    await berlin_home.add_bus(meter := create_replay_meter(build_volume(1000)))
    dialog = await select_value(berlin_home, meter, "Volume: 1000.000 m³")
    assert (await dialog.submit(offset=offset)).error == "invalid_offset"
