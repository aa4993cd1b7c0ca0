"""Tests of the entities for real telegrams and for the simulated models."""

from decimal import Decimal
import logging

from homeassistant.components.energy.data import async_get_manager
from homeassistant.components.energy.resources import ENERGY_SOURCE_SCHEMA
from homeassistant.components.energy.validate import async_validate
from homeassistant.components.sensor.const import (
    DEVICE_CLASS_STATE_CLASSES,
    DEVICE_CLASS_UNITS,
)
from homeassistant.const import EVENT_STATE_CHANGED, EVENT_STATE_REPORTED
from homeassistant.core import callback
from homeassistant.helpers import device_registry as dr
from homeassistant.setup import async_setup_component
import pytest

from simulator import (
    ALD1,
    ALE3,
    AWD3,
    ALE3Bidirectional,
    DeltaMeter,
    Fault,
    HeatMeter,
    Replay,
    WaterMeter,
)
from tests.telegrams import (
    GAS,
    HEAT,
    build_frame,
    list_real_frame_names,
    load_real_bytes,
)

KWH = ("kWh", "energy", "total_increasing")
WATT = ("W", "power", "measurement")
VAR = ("var", "reactive_power", "measurement")
VOLT = ("V", "voltage", "measurement")
AMPERE = ("A", "current", "measurement")

# These warn about any custom integration, and about a missing zlib accelerator.
UNRELATED_LOGGERS = ("homeassistant.loader", "aiohttp_fast_zlib")

REAL_METERS = {
    "libmbus/SBC_Saia-Burgess-ALE3": (
        "Saia-Burgess",
        {
            "Energy import": ("2.93", *KWH),
            "Energy export": ("0.06", *KWH),
            "Partial energy import": ("2.93", *KWH),
            "Voltage L1": ("223", *VOLT),
        },
    ),
    "libmbus/electricity-meter-1": (
        "Saia-Burgess",
        {
            "Energy tariff 1": ("12.52", *KWH),
            "Energy tariff 2": ("17744.33", *KWH),
            "Energy": ("17756.85", *KWH),
            "Power": ("3200", *WATT),
            "Reactive power": ("-650", *VAR),
            "Current L3": ("6.9", *AMPERE),
        },
    ),
    "libmbus/FIN-Finder-7E.23.8.230.0020": (
        "Finder",
        {
            "Energy": ("1728.68", *KWH),
            "Power": ("90", *WATT),
            "Reactive power": ("-30", *VAR),
        },
    ),
    "field/eltako-dsz15dm": (
        "Eltako",
        {
            "Energy tariff 1": ("289.68", *KWH),
            "Partial energy tariff 1": ("289.68", *KWH),
            "Power": ("980", *WATT),
            "Voltage L2": ("239", *VOLT),
        },
    ),
}


def summarize_state(state):
    keys = ("unit_of_measurement", "device_class", "state_class")
    return (state.state, *(state.attributes.get(key) for key in keys))


def get_logged_warnings(caplog):
    return [
        record.getMessage()
        for record in caplog.get_records("call")
        if record.levelno >= logging.WARNING and record.name not in UNRELATED_LOGGERS
    ]


@pytest.mark.parametrize("serve", ["serve_tcp", "serve_pty"])
@pytest.mark.parametrize("name", REAL_METERS)
async def test_real_saia_burgess_telegrams(home, bus, name, serve):
    meter = Replay([load_real_bytes(name)])
    await home.add_bus(meter, url=await getattr(bus, serve)())
    manufacturer, expected = REAL_METERS[name]
    assert home.get_device(meter).manufacturer == manufacturer
    assert {
        name: summarize_state(home.get_state(meter, name)) for name in expected
    } == expected


@pytest.mark.parametrize("name", list_real_frame_names())
async def test_real_telegram_yields_valid_entities(home, caplog, name):
    await home.add_bus(Replay([load_real_bytes(name)], 1))
    await home.enable_all_entities()
    (device,) = home.devices
    for entity_name, entry in home.get_entities(device).items():
        assert not set(entity_name) & set("{}_")
        state, unit, device_class, state_class = summarize_state(
            home.hass.states.get(entry.entity_id)
        )
        assert state != "unavailable"
        if entry.domain != "sensor":
            continue
        assert unit in DEVICE_CLASS_UNITS.get(device_class, [unit])
        assert state_class in {
            None,
            *DEVICE_CLASS_STATE_CLASSES.get(device_class, [state_class]),
        }
    assert get_logged_warnings(caplog) == []


@pytest.mark.parametrize(
    "meter",
    [
        lambda: ALD1("11111111", 1),
        lambda: ALE3("11111111", 1),
        lambda: ALE3Bidirectional("11111111", 1),
        lambda: AWD3("11111111", 1),
        lambda: DeltaMeter("11111111", 1, variant="T", wires=2),
        lambda: DeltaMeter("11111111", 1, variant="K"),
        lambda: HeatMeter("11111111", 1),
    ],
    ids=["ald1", "ale3", "bidirectional", "awd3", "delta-t", "delta-k", "heat"],
)
async def test_entities_and_unique_ids(home, snapshot, meter):
    """The snapshot's unique IDs are stable: lines may be added, never removed."""
    await home.add_bus(meter := meter())
    assert snapshot == sorted(
        f"{entry.unique_id} | {name} | "
        + (
            "disabled"
            if entry.disabled
            else " ".join(filter(None, summarize_state(home.get_state(meter, name))))
        )
        for name, entry in home.get_entities(meter).items()
    )


async def test_device_info_and_display_precision(hass, home):
    await home.add_bus(meter := ALE3("0500023E", 1))
    device = home.get_device(meter)
    assert (device.name, device.model) == ("Saia-Burgess ALE3 0500023E", "ALE3")
    assert dr.async_get(hass).async_get(device.via_device_id).name == home.entry.title
    options = home.get_entities(meter)["Energy"].options
    assert options["sensor"]["suggested_display_precision"] == 2


async def test_faults_are_reported_and_valid_values_remain(home):
    await home.add_bus(delta := DeltaMeter("11111111", 1))
    assert home.get_value(delta, "Problem") == "off"
    delta.error_bits |= 1 << 9
    delta.faulty.add("voltage_l2")
    await home.read_meter(delta)
    assert home.get_value(delta, "Problem") == "on"
    assert any(
        "L2" in fault for fault in home.get_state(delta, "Problem").attributes["faults"]
    )
    assert (
        home.get_value(delta, "Voltage L1"),
        home.get_value(delta, "Voltage L2"),
    ) == (
        230,
        "unknown",
    )


async def test_application_error_is_reported(home):
    await home.add_bus(meter := ALD1("11111111", 1))
    meter.inject(Fault.APPLICATION_BUSY)
    await home.read_meter(meter)
    assert "busy" in home.get_state(meter, "Problem").attributes["faults"][0]
    assert home.get_value(meter, "Energy") == Decimal("1234.56")


async def test_new_record_creates_a_sensor(home):
    await home.add_bus(meter := Replay([bytes(build_frame("04 13 01000000"))], 1))
    meter.telegrams = [bytes(build_frame("02 5B 1500 0C 14 01000000"))]
    await home.read_meter(meter)
    assert home.get_value(meter, "Flow temperature") == 21
    assert home.get_value(meter, "Volume") == Decimal("0.01")


async def test_sensor_keeps_its_unit(home):
    await home.add_bus(
        meter := Replay([bytes(build_frame("04 06 E8030000", medium=HEAT))], 1)
    )
    meter.telegrams = [bytes(build_frame("04 0E 22 0E 00 00", medium=HEAT))]  # 3618 MJ
    await home.read_meter(meter)
    assert home.get_value(meter, "Energy") == 1005
    assert home.get_state(meter, "Energy").attributes["unit_of_measurement"] == "kWh"


async def test_unchanged_values_write_no_state(hass, home):
    await home.add_bus(meter := ALE3("11111111", 1), ALE3("22222222", 2))
    written = []

    @callback
    def record_write(data):
        written.append(data["entity_id"])
        return False

    for event in (EVENT_STATE_CHANGED, EVENT_STATE_REPORTED):
        hass.bus.async_listen(event, lambda _: None, event_filter=record_write)
    meter.consume(Decimal("0.01"))
    await home.wait(300)
    names = ("Energy", "Energy tariff 1", "Partial energy tariff 1")
    assert sorted(written) == sorted(home.get_entity_id(meter, name) for name in names)


async def test_diagnostic_sensors(hass, home):
    await home.add_bus(meter := ALE3("11111111", 1))
    assert home.get_entities(meter)["Last reading"].disabled
    await home.enable_all_entities()
    await home.configure_meter(meter, interval=5)
    await home.wait(700)
    (load,) = [s for s in hass.states.async_all() if s.entity_id.endswith("bus_load")]
    assert load.state == "16"  # 0.78 s in every 5
    assert home.get_value(meter, "Failed readouts") == 0
    meter.silent = True
    await home.wait(120)
    assert home.get_value(meter, "Failed readouts") >= 3
    assert home.get_state(meter, "Last reading").state.startswith("20")


async def test_totals_pass_energy_dashboard_validation(recorded_home, hass):
    home = recorded_home
    grid = ALE3Bidirectional("11111111", 1)
    water = WaterMeter("22222222", 2)
    heat = HeatMeter("33333333", 3)
    gas = Replay([bytes(build_frame("0C 14 00100000", medium=GAS))], 4)
    await home.add_bus(grid, water, heat, gas)
    for _ in range(30):
        grid.consume(Decimal("0.11"), 1)
        grid.consume(Decimal("0.07"), 2)
        await home.wait(240)
    totals = (
        home.get_entity_id(grid, "Energy import"),
        home.get_entity_id(grid, "Energy export"),
    )
    assert await home.get_long_term_sums(*totals) == [Decimal("3.3"), Decimal("2.1")]

    assert await async_setup_component(hass, "energy", {})
    sources = [
        {
            "resource": "electricity",
            "type": "meter",
            "stat_energy_from": totals[0],
            "stat_energy_to": totals[1],
            "stat_rate": home.get_entity_id(grid, "Power"),
        },
        {
            "resource": "water",
            "type": "meter",
            "stat_energy_from": home.get_entity_id(water, "Volume"),
        },
        {
            "resource": "gas",
            "type": "meter",
            "stat_energy_from": home.get_entity_id(gas, "Volume"),
        },
        {
            "resource": "heat",
            "type": "meter",
            "stat_energy_from": home.get_entity_id(heat, "Energy"),
        },
    ]
    manager = await async_get_manager(hass)
    await manager.async_update({"sources": ENERGY_SOURCE_SCHEMA(sources)})
    assert (await async_validate(hass)).as_dict()["sources"] == [[]] * 4


async def test_tank_level_is_a_measurement(home):
    await home.add_bus(meter := Replay([bytes(build_frame("0A 14 6045", "TEC", 1))], 1))
    meter.telegrams = [bytes(build_frame("0A 14 0030", "TEC", 1))]
    await home.read_meter(meter)
    assert summarize_state(home.get_state(meter, "Volume")) == (
        "30.00",
        "m³",
        "volume_storage",
        "measurement",
    )


async def test_schneider_apparent_power(home):
    """The manual DOCA0005EN-04 lists 85 80 40 2E as the total apparent power."""
    await home.add_bus(
        meter := Replay([bytes(build_frame("85 80 40 2E 00000040", "SEC", 2))], 1)
    )
    assert summarize_state(home.get_state(meter, "Apparent power"))[:2] == (
        "2000",
        "VA",
    )
