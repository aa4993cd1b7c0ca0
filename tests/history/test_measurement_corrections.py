"""A measurement's statistics follow its explanation, and Undo restores them."""

from homeassistant.helpers import entity_registry as er
import pytest

from custom_components.mbus.mbuslib import ProfileEditor
from simulator import IU891A, HeatMeter, RadioMeter
from tests.flows.test_radio_flows import add_meter, add_stick, transmit
from tests.telegrams import ELECTRICITY, HEAT, build_telegram, create_replay_meter

from .conftest import get_statistics
from .test_corrections import explain_by_name, undo_correction

# 100 kWh, and a flow temperature of 50 °C.
RECORDS = "01 06 64  01 5B 32"
NAME = "Flow temperature"


async def get_recorded_values(home, entity_id):
    """Return each mean, minimum and maximum in the statistics of `entity_id`."""
    return {
        value
        for period in ("5minute", "hour")
        for column in ("mean", "min", "max")
        for value in (await get_statistics(home, entity_id, period, column)).values()
    }


@pytest.mark.parametrize(
    ("unit", "meaning", "original", "explained"),
    [
        ("°C", {"factor": "10"}, 50, 500),
        ("°F", {"factor": "-2", "offset": "110"}, 122, 50),
    ],
)
async def test_undo_restores_the_statistics(
    berlin_home, unit, meaning, original, explained
):
    home = berlin_home
    await home.add_bus(meter := create_replay_meter(RECORDS, "ACM", HEAT))
    entity_id = home.get_entity_id(meter, NAME)
    er.async_get(home.hass).async_update_entity_options(
        entity_id, "sensor", {"unit_of_measurement": unit}
    )
    await home.wait(900)
    await explain_by_name(home, meter, NAME, **meaning)
    await home.wait(3000)
    after_explanation = await get_recorded_values(home, entity_id)
    await home.reload()
    await home.wait(5)
    await undo_correction(home, meter, NAME)
    await home.wait(700)
    assert await get_recorded_values(home, entity_id) == {original}
    assert after_explanation == {explained}


async def test_undo_reverts_two_equal_factors(berlin_home):
    home = berlin_home
    await home.add_bus(meter := create_replay_meter(RECORDS, "ACM", HEAT))
    for _ in range(2):
        await home.wait(700)
        await explain_by_name(home, meter, NAME, factor="2")
    await undo_correction(home, meter, NAME)
    await home.wait(700)
    assert await get_recorded_values(home, home.get_entity_id(meter, NAME)) == {50}


async def test_factor_keeps_the_statistics_of_the_predecessor(berlin_home):
    home = berlin_home
    await home.add_bus(old := create_replay_meter(RECORDS, "ACM", HEAT))
    await home.wait(700)
    new = create_replay_meter("01 06 01  01 5B 05", "XYZ", HEAT)
    home.bus.meters[:] = [new]
    dialog = await home.open_meter_dialog("replace", old)
    await (await dialog.submit(address="1")).submit()
    await home.wait(1000)
    entity_id = home.get_entity_id(new, NAME)
    await explain_by_name(home, new, NAME, factor="10")
    await home.wait(5)
    first, *_, last = (await get_statistics(home, entity_id, "5minute", "max")).values()
    assert (first, last) == (50, 50)


async def test_undo_restores_the_inverted_power(berlin_home):
    home = berlin_home
    meter = create_replay_meter("01 86 3C 64  01 2B 32", "ACM", ELECTRICITY)
    await home.add_bus(meter)
    await home.configure_meter(meter, building={"role": "production"})
    await home.wait(700)
    (entity_id,) = (
        entry.entity_id
        for entry in home.get_entities(meter).values()
        if entry.unique_id.endswith("_inverted")
    )
    await explain_by_name(home, meter, "Power", factor="10", offset="3")
    await home.wait(700)
    await undo_correction(home, meter, "Power")
    await home.wait(700)
    assert await get_recorded_values(home, entity_id) == {-50}


async def test_second_explanation_after_undo_and_reload(berlin_home):
    """The undone sensor is disabled, so its conversion may wait in the journal."""
    home, name = berlin_home, "Manufacturer value 01"
    await home.add_bus(meter := create_replay_meter("01 13 01  01 FF 01 17"))
    await explain_by_name(home, meter, name, quantity="voltage", factor="0.1")
    await home.wait(700)
    await undo_correction(home, meter, "Voltage")
    await home.reload()
    await home.wait(40)
    await explain_by_name(home, meter, name, quantity="voltage", factor="10")
    await home.wait(100)
    entity_id = home.get_entity_id(meter, "Voltage")
    assert await get_recorded_values(home, entity_id) == {230}


async def test_undo_keeps_statistics_that_were_never_converted(berlin_home):
    """Earlier releases stored the explanation, and left the older rows as they were."""
    home = berlin_home
    await home.add_bus(meter := create_replay_meter(RECORDS, "ACM", HEAT))
    await home.wait(700)
    subentry = home.get_subentry(meter)
    editor = ProfileEditor("", [build_telegram(RECORDS, "ACM", HEAT)])
    profile = editor.render_with_rule(1, {"factor": "10"})
    home.hass.config_entries.async_update_subentry(
        home.entry, subentry, data=subentry.data | {"profile": profile}
    )
    await home.wait(100)
    assert home.get_value(meter, NAME) == 500
    await undo_correction(home, meter, NAME)
    assert min(await get_recorded_values(home, home.get_entity_id(meter, NAME))) == 50


async def test_undo_restores_the_statistics_of_a_radio_meter(berlin_home):
    home, meter = berlin_home, RadioMeter(HeatMeter("33333333", moving=False))
    async with IU891A() as stick:
        await add_stick(home, stick)
        await add_meter(home, stick, meter)
        original = float(home.get_value(meter, NAME))
        await home.wait(400)
        await explain_by_name(home, meter, NAME, factor="10")
        await transmit(home, stick, meter)
        await home.wait(700)
        await undo_correction(home, meter, NAME)
        entity_id = home.get_entity_id(meter, NAME)
        assert await get_recorded_values(home, entity_id) == {original}
