"""Gas volumes and meters on pulse inputs, on the Energy tab and in the statement."""

from datetime import timedelta
from decimal import Decimal

from homeassistant.setup import async_setup_component
import pytest

from custom_components.mbus.mbuslib import ProfileFile, ProfileRegistry
from simulator import Replay
from tests.billing.conftest import TODAY, advance_to, get_statement, set_name_and_area
from tests.energy.conftest import get_preferences, set_main_meter
from tests.flows.test_explain_flow import explain_value, select_value
from tests.panel import conftest as panel_fixtures
from tests.telegrams import (
    ELECTRICITY,
    GAS,
    HEAT,
    WATER,
    build_telegram,
    create_replay_meter,
    format_readings,
    interpret_records,
    load_real_readouts,
    set_replay_records,
)

page = panel_fixtures.page

DAY = TODAY + timedelta(1)
UNCORRECTED, BASE_CONDITIONS, CONVERTED = "0C 94 3A", "0C 94 3E", "0C 14"
INPUT_1 = "Volume channel 1"


@pytest.fixture
async def home(recorder_mock, home, hass):
    await hass.config.async_set_time_zone("Europe/Berlin")
    assert await async_setup_component(hass, "energy", {})
    return home


def encode_bcd(number):
    return bytes.fromhex(f"{number:08}")[::-1].hex()


def build_heat_records(energy, input_1, input_2=0):
    """Return `energy` in kWh, a volume, and two inputs in steps of 0.01 m³."""
    return (
        f"0C 06 {encode_bcd(energy)} 0C 14 {encode_bcd(energy * 3)}"
        f" 8C 40 14 {encode_bcd(input_1)} 8C 80 40 14 {encode_bcd(input_2)}"
    )


def build_multical_401_records(input_a, block_size=50):
    block = "00" * 30 + input_a + "00 25 00 00" + "00" * (block_size - 38)
    return f"04 06 CF 54 01 00 04 14 15 2C 04 00 0F {block}"


async def consume_for_a_day(home, records_by_meter):
    """Change each meter's records during `DAY`, and restart after its end."""
    await advance_to(home, DAY, 0)
    for meter, records in records_by_meter.items():
        set_replay_records(meter, records)
    for hour in (12, 13):
        await advance_to(home, DAY, hour)
    await advance_to(home, DAY + timedelta(1), 0)
    await restart(home)


async def restart(home):
    async with home.stop_process():
        pass
    await home.wait(30)


async def get_consumption(home, section="meters"):
    rows = (await get_statement(home, DAY, DAY))[section]
    return [(row["medium"], row["consumption"]) for row in rows]


async def get_energy_rows(page):
    return (await page.get_result("mbus/energy/plan"))["meters"]


async def save_proposal(page):
    """Save what the Energy tab proposes, and return the sources' totals by resource."""
    choices = {row["id"]: row["use"] for row in await get_energy_rows(page)}
    await page.get_result("mbus/energy/save", choices=choices)
    sources = (await get_preferences(page))["sources"]
    return {source["resource"]: source["stat_energy_from"] for source in sources}


@pytest.mark.parametrize(
    ("headers", "name", "expected"),
    [
        ([UNCORRECTED], "Volume uncorrected", 1),
        ([BASE_CONDITIONS], "Volume at base conditions", 1),
        ([BASE_CONDITIONS, UNCORRECTED], "Volume at base conditions", 1),
        ([UNCORRECTED, CONVERTED, BASE_CONDITIONS], "Volume at base conditions", 3),
        ([UNCORRECTED, CONVERTED], "Volume", 2),
    ],
)
async def test_most_corrected_gas_volume_is_billed(home, page, headers, name, expected):
    def build_records(step):
        return " ".join(
            f"{header} {encode_bcd(91700 + step * position)}"
            for position, header in enumerate(headers, 1)
        )

    await home.add_bus(meter := create_replay_meter(build_records(0), "ACM", GAS))
    await consume_for_a_day(home, {meter: build_records(100)})
    assert await get_consumption(home) == [("gas", expected)]
    assert await save_proposal(page) == {"gas": home.get_entity_id(meter, name)}


@pytest.mark.parametrize("order", [1, -1])
def test_stored_substitute_is_the_volume_at_base_conditions(order):
    records = ["4C 94 3A 00 17 09 00", "4C 94 3E 00 00 09 00"][::order]
    assert interpret_records(" ".join(records), "ACM", GAS).main.value == 900


async def test_first_record_is_not_billed_by_default(home):
    def build_records(value):
        return f"8C 40 14 {encode_bcd(value)} 8C 80 40 14 {encode_bcd(value * 2)}"

    await home.add_bus(meter := create_replay_meter(build_records(100), "ACM", WATER))
    await consume_for_a_day(home, {meter: build_records(200)})
    assert await get_consumption(home) == [("water", None)]
    await home.call_action(
        "enter_reading", meter, key="volume_channel_1", value="0.5", at="2026-12-01"
    )
    await explain_value(home, meter, "Volume channel 2: 4.00 m³", medium="warm_water")
    assert await get_consumption(home) == [("warm_water", 2)]


async def test_real_input_becomes_water_and_is_reverted(home, page):
    readouts = load_real_readouts("more-readouts")
    (readout,) = (row for row in readouts if row["name"].endswith("-f13"))
    await home.add_bus(meter := Replay([bytes.fromhex(readout["frames"][0])], 1))
    name = "Volume channel 1"
    entity_id = home.get_entity_id(meter, name)
    await explain_value(home, meter, f"{name}: 0.18 m³", medium="cold_water")
    await restart(home)
    state = home.get_state(meter, f"{name} (cold water)")
    assert (state.entity_id, state.state) == (entity_id, "0.18")
    assert state.attributes["device_class"] == "water"
    assert await save_proposal(page) == {
        "heat": home.get_entity_id(meter, "Energy"),
        "water": entity_id,
    }
    assert [(row["input"], row["state"]) for row in await get_energy_rows(page)] == [
        (None, "there"),
        (f"{name} (cold water)", "there"),
    ]

    dialog = await select_value(home, meter, f"{name} (cold water): 0.18 m³")
    await dialog.choose("undo")
    await home.wait(40)
    state = home.get_state(meter, name)
    assert (state.entity_id, state.attributes["device_class"]) == (entity_id, "volume")
    assert len(await get_energy_rows(page)) == 1
    assert "Leak" not in home.get_entities(meter)
    rows = (await get_statement(home, TODAY, TODAY))["meters"]
    assert [row["medium"] for row in rows] == ["heat", "cooling"]


async def test_inputs_are_billed_with_their_history(home):
    main, flat = (
        create_replay_meter(build_heat_records(100, 1000), "ACM", HEAT, address=address)
        for address in (1, 2)
    )
    await home.add_bus(main, flat)
    set_name_and_area(home, main, "A", "House")
    set_name_and_area(home, flat, "B", "House")
    await set_main_meter(home, main, flat)
    await consume_for_a_day(
        home, {main: build_heat_records(150, 1020), flat: build_heat_records(130, 1050)}
    )
    await explain_value(home, main, f"{INPUT_1}: 10.20 m³", medium="cold_water")
    await explain_value(home, flat, f"{INPUT_1}: 10.50 m³", medium="cold_water")
    await explain_value(home, flat, "Volume channel 2: 0.00 m³", medium="gas")
    await restart(home)

    assert home.get_value(flat, "Volume channel 2 (gas)") == 0
    assert await get_consumption(home) == [
        *(("heat", 50), ("cold_water", 0.2)),
        *(("heat", 30), ("cold_water", 0.5), ("gas", 0)),
    ]
    assert dict(await get_consumption(home, "areas")) == {
        "heat": 50,
        "cold_water": 0.7,
        "gas": 0,
    }
    (balance,) = (await get_statement(home, DAY, DAY))["mains"]
    assert (balance["unit"], balance["remainder"]) == ("kWh", 20)

    await home.call_action(
        "enter_reading", flat, key="volume_channel_1", value="7", at="2026-11-30"
    )
    response = await home.call_action("get_readings", response=True, at="2026-11-30")
    assert [
        (reading["name"], reading["value"])
        for listing in response["meters"]
        for reading in listing["readings"]
    ] == [(f"{INPUT_1} (cold water)", 7)]
    rows = (await get_statement(home, "2026-12-01", DAY))["meters"]
    assert [r["consumption"] for r in rows if r["medium"] == "cold_water"] == [0.2, 3.5]


async def test_leak_on_an_input_is_detected(home):
    main, flat = (
        create_replay_meter(build_heat_records(100, 1000), "ACM", HEAT, address=address)
        for address in (1, 2)
    )
    await home.add_bus(main, flat)
    await set_main_meter(home, main, flat)
    assert "Leak" not in home.get_entities(main)
    for meter in (main, flat):
        await explain_value(home, meter, f"{INPUT_1}: 10.00 m³", medium="cold_water")
    await home.configure_meter(main, building={"leak_hours": 3})
    for step in range(1, 21):
        # 40 l/h on both. The flat's water does not pass the main heat meter's input.
        for meter in (main, flat):
            set_replay_records(meter, build_heat_records(100, 1000 + step))
        await home.wait(900)
    await restart(home)
    assert [home.get_value(meter, "Leak") for meter in (main, flat)] == ["on", "off"]


async def test_input_is_a_sub_meter_of_a_main_water_meter(home):
    main = create_replay_meter(f"0C 14 {encode_bcd(500)}", "ACM", WATER)
    flat = create_replay_meter(build_heat_records(100, 1000), "ACM", HEAT, address=2)
    await home.add_bus(main, flat)
    await explain_value(home, flat, f"{INPUT_1}: 10.00 m³", medium="cold_water")
    await explain_value(
        home, flat, f"{INPUT_1} (cold water): 10.00 m³", medium="warm_water"
    )
    await set_main_meter(home, main, flat)
    await consume_for_a_day(
        home, {main: f"0C 14 {encode_bcd(580)}", flat: build_heat_records(130, 1050)}
    )
    assert ("warm_water", 0.5) in await get_consumption(home)
    (balance,) = (await get_statement(home, DAY, DAY))["mains"]
    assert (balance["unit"], balance["remainder"]) == ("m³", 0.3)


async def test_pulse_count_on_a_grid_meter_is_consumption(home):
    def build_records(pulses):
        return f"0C 06 {encode_bcd(100)} 8C 40 FD 3A {encode_bcd(pulses)}"

    await home.add_bus(
        meter := create_replay_meter(build_records(7), "ACM", ELECTRICITY)
    )
    set_name_and_area(home, meter, "Grid", "House")
    await home.configure_meter(meter, building={"role": "grid"})
    dialog = await home.open_meter_dialog("explain", meter)
    await (await dialog.submit(value="1")).submit(medium="water")
    assert dialog.error == "medium_needs_volume"
    await dialog.submit(medium="water", quantity="volume", factor="0.01")
    assert dialog["description_placeholders"]["after"] == f"{INPUT_1} (water): 0.07 m³"
    await dialog.choose("keep")
    await home.wait(100)
    await consume_for_a_day(home, {meter: build_records(32)})
    assert await get_consumption(home, "areas") == [("water", 0.25)]


async def test_input_with_an_offset_agrees_with_its_dial(home):
    meter = create_replay_meter(build_heat_records(100, 1000), "ACM", HEAT)
    await home.add_bus(meter)
    await explain_value(
        home, meter, f"{INPUT_1}: 10.00 m³", medium="water", offset="200"
    )
    await consume_for_a_day(home, {meter: build_heat_records(100, 1050)})
    _, row = (await get_statement(home, DAY, DAY))["meters"]
    assert (row["medium"], row["consumption"]) == ("water", 0.5)
    assert row["parts"][0]["end"]["value"] == 210.5


@pytest.mark.parametrize(
    ("manufacturer", "successor_input", "later_media"),
    [
        ("ACM", "", ["heat"]),
        ("ACM", "8C 40 14 00 03 00 00", ["heat", "water"]),
        ("XYZ", "8C 40 14 00 03 00 00", ["heat"]),
    ],
)
async def test_replacement_keeps_the_past_rows_of_an_input(
    home, manufacturer, successor_input, later_media
):
    meter = create_replay_meter(build_heat_records(100, 1000), "ACM", HEAT)
    await home.add_bus(meter)
    await explain_value(home, meter, f"{INPUT_1}: 10.00 m³", medium="water")
    await consume_for_a_day(home, {meter: build_heat_records(130, 1050)})
    expected = [("heat", 30), ("water", 0.5)]
    assert await get_consumption(home) == expected

    records = f"0C 06 {encode_bcd(1)} {successor_input}"
    successor = create_replay_meter(records, manufacturer, HEAT)
    successor.id = "22222222"
    await home.swap_meter(successor, 2000)
    await (await home.open_repair("other_meter")).choose("replace")
    await home.wait(2000)
    assert await get_consumption(home) == expected
    later_day = DAY + timedelta(2)
    await advance_to(home, later_day, 0)
    await advance_to(home, later_day + timedelta(1), 0)
    await restart(home)
    assert await get_consumption(home) == expected
    rows = (await get_statement(home, later_day, later_day))["meters"]
    assert [row["medium"] for row in rows] == later_media

    if manufacturer == "XYZ":
        await explain_value(home, successor, f"{INPUT_1}: 3.00 m³", medium="gas")
        rows = await get_consumption(home)
        assert [row for row in rows if row[1] is not None] == expected
        rows = (await get_statement(home, later_day, later_day))["meters"]
        assert [row["medium"] for row in rows] == ["heat", "gas"]


async def test_multical_401_input_is_billed_as_water(home, page):
    meter = create_replay_meter(build_multical_401_records("83 10 14 00"), "KAM", HEAT)
    await home.add_bus(meter)
    assert home.get_value(meter, "Volume input 2 (inferred)") == 25
    await explain_value(
        home, meter, "Volume input 1 (inferred): 1410.83 m³", medium="water"
    )
    await consume_for_a_day(home, {meter: build_multical_401_records("13 11 14 00")})
    name = "Volume input 1 (water)"
    assert home.get_value(meter, name) == Decimal("1411.13")
    assert await get_consumption(home) == [("heat", 0), ("water", 0.3)]
    assert (await save_proposal(page))["water"] == home.get_entity_id(meter, name)


@pytest.mark.parametrize(
    ("medium", "version", "block_size"),
    [(ELECTRICITY, 1, 50), (HEAT, 2, 50), (HEAT, 1, 57)],
)
def test_other_manufacturer_blocks_have_no_inputs(medium, version, block_size):
    records = build_multical_401_records("83 10 14 00", block_size)
    interpretation = interpret_records(records, "KAM", medium, version=version)
    assert list(format_readings(interpretation)) == ["energy", "volume"]


def test_profile_assigns_a_medium():
    profile = b"""
        maker: ACM
        rules:
          - when: {subunit: [1, 2]}
            then: {input: [1, 2], medium: [warm_water, gas]}
    """
    interpretation = ProfileRegistry([ProfileFile.parse(profile)]).interpret(
        [build_telegram(build_heat_records(1, 2, 3), "ACM", HEAT)]
    )
    assert {
        key: (reading.measurand.medium, reading.measurand.substance)
        for key, reading in interpretation.readings.items()
    } == {
        "energy": ("", None),
        "volume": ("", None),
        "volume_input_1": ("warm_water", "water"),
        "volume_input_2": ("gas", "gas"),
    }
