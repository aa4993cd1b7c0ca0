"""Tests that a sensor keeps its entity and statistics when it is reinterpreted."""

from datetime import timedelta
from decimal import Decimal

from homeassistant.components.recorder import get_instance, statistics
from homeassistant.components.recorder.db_schema import StatisticsShortTerm
from homeassistant.components.recorder.models import StatisticMeanType
from homeassistant.helpers import entity_registry as er
from homeassistant.util import dt as dt_util
import pytest

from tests.recording import wait_for_commit
from tests.released import meanings, upgrade
from tests.telegrams import ELECTRICITY, GAS, create_replay_meter, set_replay_records

# The old unique ID's suffix, mapped to the current name, device class and unit.
EXPECTED_ENTITIES = {
    "10000001-02_energy": ("Energy net", "energy", "kWh"),
    "10000001-02_energy_tariff_1": ("Energy import", "energy", "kWh"),
    "10000001-02_energy_tariff_2": ("Energy export", "energy", "kWh"),
    "10000001-02_energy_channel_1": ("Reactive energy net", "reactive_energy", "kvarh"),
    "10000001-02_energy_channel_2": ("Apparent energy", None, "kVAh"),
    "10000001-02_voltage_channel_1": ("Voltage L1", "voltage", "V"),
    "10000001-02_power_channel_6": ("Reactive power", "reactive_power", "var"),
    "10000002-02_energy": ("Energy import", "energy", "kWh"),
    "10000002-02_energy_channel_5": ("Energy export", "energy", "kWh"),
    "10000002-02_power_channel_1": ("Power L1", "power", "W"),
    "10000003-0D_energy": ("Energy", "energy", "kWh"),
    "10000003-0D_energy_tariff_1": ("Cooling energy", "energy", "kWh"),
    "10000003-0D_volume": ("Volume", "volume", "m³"),
    "10000004-02_energy_import": ("Energy import", "energy", "kWh"),
    "10000004-02_energy_import__2": ("Energy export", "energy", "kWh"),
    "10000005-02_energy": ("Energy", "energy", "kWh"),
    "10000005-02_energy_channel_1": ("Energy channel 1", None, "kWh"),
}


def connect_meters(home):
    home.bus.meters[:] = [
        create_replay_meter(
            meanings.records(meter), *meter[:2], version=meter[2], address=address
        )
        for address, meter in enumerate(meanings.METERS, 1)
    ]
    return home.bus.meters


async def get_statistics_metadata(hass, entity_id):
    await wait_for_commit(hass)
    metadata = await get_instance(hass).async_add_executor_job(
        lambda: statistics.get_metadata(hass, statistic_ids={entity_id})
    )
    return metadata[entity_id][1]


def import_statistics(hass, entity_id, state, unit="kWh", total=50):
    metadata = {
        "has_sum": True,
        "mean_type": StatisticMeanType.NONE,
        "name": None,
        "source": "recorder",
        "statistic_id": entity_id,
        "unit_class": "energy",
        "unit_of_measurement": unit,
    }
    start = dt_util.utcnow().replace(minute=0, second=0, microsecond=0)
    row = {"start": start - timedelta(hours=1), "state": state, "sum": total}
    get_instance(hass).async_import_statistics(metadata, [row], StatisticsShortTerm)


def assert_entities_reinterpreted(home, recording):
    registry, actual = er.async_get(home.hass), {}
    for old in recording["entities"]:
        if old["state"]:
            entry = registry.async_get(old["entity_id"])
            state = home.hass.states.get(old["entity_id"])
            assert entry.unique_id == old["unique_id"]
            assert Decimal(state.state) == Decimal(old["state"])
            actual[entry.unique_id[4:]] = (
                entry.original_name,
                state.attributes.get("device_class"),
                state.attributes["unit_of_measurement"],
            )
    assert actual == EXPECTED_ENTITIES


async def test_upgrade_preserves_entities_and_statistics(
    recorded_home, hass_storage, caplog
):
    home, hass, entity_ids = recorded_home, recorded_home.hass, {}
    meters = connect_meters(home)

    async def import_old_statistics(recording):
        for old in recording["entities"]:
            if (
                "energy" in (key := old["unique_id"][4:])
                and EXPECTED_ENTITIES[key][0] != "Energy channel 1"
            ):
                entity_ids[key] = old["entity_id"]
                # This statistic was recorded in a user-selected display unit.
                if key == "10000001-02_energy_channel_1":
                    import_statistics(
                        hass, entity_ids[key], float(old["state"]) * 1000, "Wh", 50000
                    )
                else:
                    import_statistics(hass, entity_ids[key], float(old["state"]))
        await wait_for_commit(hass)

    recording = await upgrade(home, hass_storage, "meanings", import_old_statistics)
    await home.wait(60)
    assert_entities_reinterpreted(home, recording)
    assert len(home.get_entities(meters[0])) == 7 + 5
    await home.reload()
    await home.wait(60)
    assert_entities_reinterpreted(home, recording)

    for meter, definition in zip(meters, meanings.METERS, strict=True):
        set_replay_records(meter, meanings.records(definition, 1))
        await home.read_meter(meter)
    steps = {"1": Decimal("0.01"), "2": Decimal("0.1"), "4": Decimal("0.001")}
    sums = await home.get_long_term_sums(*entity_ids.values())
    assert sums == [50 + steps.get(key[7], 1) for key in entity_ids]
    for key, entity_id in entity_ids.items():
        assert (await get_statistics_metadata(hass, entity_id))[
            "unit_of_measurement"
        ] == EXPECTED_ENTITIES[key][2]
    assert not home.issues
    assert "cannot be converted" not in caplog.text


async def test_reinterpretation_survives_loss_of_the_journal(
    recorded_home, hass_storage
):
    home = recorded_home
    janitza, *_ = connect_meters(home)
    await upgrade(home, hass_storage, "meanings")
    await home.wait(60)
    export = home.get_entity_id(janitza, "Energy export")
    await wait_for_commit(home.hass)
    hass_storage.clear()
    await home.restart_without_files()
    await home.wait(60)
    assert home.get_entity_id(janitza, "Energy export") == export
    assert home.get_value(janitza, "Energy export") == 300


async def test_replacement_matches_totals_by_measurand(home, hass_storage):
    meters = connect_meters(home)
    await upgrade(home, hass_storage, "meanings")
    await home.wait(60)
    entity_ids = [
        home.get_entity_id(meters[0], f"Energy {direction}")
        for direction in ("import", "export", "net")
    ]
    meters[0] = new = create_replay_meter("01 06 05  01 86 3C 02", "NEW", ELECTRICITY)
    await home.wait(200)
    await (await home.open_repair("other_meter")).choose("replace")
    set_replay_records(new, "01 06 06  01 86 3C 04")
    await home.wait(200)
    states = [home.hass.states.get(entity_id).state for entity_id in entity_ids]
    assert states == ["1001.00", "302.00", "unknown"]


async def test_tariff_sensor_is_created_at_the_first_nonzero_value(recorded_home):
    home = recorded_home
    await home.add_bus(
        meter := create_replay_meter("81 10 06 00  81 20 06 00", medium=ELECTRICITY)
    )
    await home.reload()
    await home.wait(400)
    assert [name for name in home.get_entities(meter) if "Energy" in name] == [
        "Energy tariff 1"
    ]
    set_replay_records(meter, "81 10 06 00  81 20 06 02")
    await home.wait(100)
    assert home.get_value(meter, "Energy tariff 2") == 2
    assert (
        await home.get_long_term_sum(home.get_entity_id(meter, "Energy tariff 2")) == 2
    )


@pytest.mark.parametrize(
    ("numeric_record", "text_record"),
    [
        ("01 7C 01 41 05", "0D 7C 01 41 02 4B 4F"),
        ("01 FD 3A 05", "0D FD 3A 02 4B 4F"),
    ],
)
async def test_numeric_sensor_is_unknown_while_its_record_is_text(
    home, caplog, numeric_record, text_record
):
    await home.add_bus(meter := create_replay_meter(f"01 13 01 {numeric_record}"))
    (name,) = [name for name in home.get_entities(meter) if "alue" in name]
    set_replay_records(meter, f"01 13 02 {text_record}")
    await home.read_meter(meter)
    assert (home.get_value(meter, name), home.get_value(meter, "Volume")) == (
        "unknown",
        Decimal("0.002"),
    )
    set_replay_records(meter, f"01 13 02 {numeric_record}")
    await home.read_meter(meter)
    assert home.get_value(meter, name) == 5
    assert "Traceback" not in caplog.text


async def test_stored_value_does_not_replace_a_known_total(home):
    await home.add_bus(meter := create_replay_meter("01 13 09  41 13 05", medium=GAS))
    set_replay_records(meter, "41 13 05")
    await home.read_meter(meter)
    assert home.get_entities(meter)["Volume (stored value 1)"].disabled


async def test_battery_sensors_are_diagnostic(home):
    await home.add_bus(
        meter := create_replay_meter("01 13 01  01 FD 74 61  01 FD 48 1D", "AXI")
    )
    entities = home.get_entities(meter)
    for name, device_class in (("Battery", "battery"), ("Battery voltage", "voltage")):
        assert entities[name].original_device_class == device_class
        assert entities[name].entity_category == "diagnostic"
    assert home.get_value(meter, "Battery") == 97
