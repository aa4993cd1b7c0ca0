"""Tests of entity names and sensor descriptions."""

from datetime import date, datetime
from decimal import Decimal
import json
from pathlib import Path

from homeassistant.components.sensor.const import (
    DEVICE_CLASS_STATE_CLASSES,
    DEVICE_CLASS_UNITS,
)
import pytest

from custom_components import mbus
from custom_components.mbus.mbuslib import ProfileRegistry
from custom_components.mbus.mbuslib.decoding import faults
from custom_components.mbus.mbuslib.decoding.reading import QUANTITY_KINDS
from custom_components.mbus.mbuslib.profile_registry import PYTHON_PROFILES
from custom_components.mbus.mbuslib.profiles.abb import FAULT_BITS
from custom_components.mbus.mbuslib.protocol.media import (
    MEDIUM_NAMES,
    OTHER_MEDIUM_NAME,
)
from custom_components.mbus.mbuslib.protocol.telegram import decode_telegram
from custom_components.mbus.registry.sensor_descriptions import build_sensor_description
from custom_components.mbus.registry.translations import format_name_details
from tests.mbuslib.decoding.test_saia_burgess import build_three_phase_records
from tests.telegrams import (
    ELECTRICITY,
    GAS,
    HEAT,
    WATER,
    generate_random_frames,
    interpret_real_frames,
    interpret_records,
    list_real_frame_names,
)

INTEGRATION_DIRECTORY = Path(mbus.__file__).parent
ENGLISH = json.loads(
    (INTEGRATION_DIRECTORY / "translations/en.json").read_text(encoding="utf-8")
)
SENSORS = ENGLISH["entity"]["sensor"]
NAME_PARTS = ENGLISH["selector"]["name_part"]["options"]
FAULTS = ENGLISH["selector"]["fault"]["options"]
TYPES = {"date": date, "timestamp": datetime, "enum": str}


def get_entity_names(readout):
    return [
        SENSORS[build_sensor_description(r.measurand).translation_key]["name"].format(
            details=format_name_details(r.measurand, NAME_PARTS)
        )
        for r in readout.readings.values()
    ]


def assert_translated(readout):
    assert len(set(get_entity_names(readout))) == len(readout.readings)
    assert set(readout.faults) <= set(FAULTS)
    for reading in readout.readings.values():
        assert all(
            name_part in NAME_PARTS
            for name_part, _ in reading.measurand.details
            if name_part
        )
        description = build_sensor_description(reading.measurand)
        if (device_class := description.device_class) is None:
            continue
        units = DEVICE_CLASS_UNITS.get(device_class, {None})
        assert description.native_unit_of_measurement in units
        state_classes = DEVICE_CLASS_STATE_CLASSES[device_class]
        assert description.state_class in {None, *state_classes}
        assert type(reading.value) in (type(None), TYPES.get(device_class, Decimal))


@pytest.mark.parametrize("name", list_real_frame_names())
def test_real_telegrams_are_translated(name):
    assert_translated(interpret_real_frames(name))


@pytest.mark.parametrize("seed", range(4))
def test_random_telegrams_are_translated(seed):
    for frame in generate_random_frames(seed, 300):
        assert_translated(ProfileRegistry().interpret([decode_telegram(frame)]))


def test_quantities_faults_and_media_have_translations():
    assert all(
        SENSORS[quantity]["name"].endswith("{details}") for quantity in QUANTITY_KINDS
    )
    assert set(FAULTS) >= {
        *FAULT_BITS.values(),
        *faults.APPLICATION_ERRORS.values(),
        *(
            fault
            for profile in PYTHON_PROFILES
            for fault in profile.status_bits.values()
        ),
    }
    media_names = ENGLISH["selector"]["medium"]["options"]
    assert set(media_names) == {
        OTHER_MEDIUM_NAME,
        *MEDIUM_NAMES.values(),
    }


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        (
            "01 13 02  41 13 01  42 6C 9F 2C  42 EC 7E BF 2C  04 6D 00 00 21 01",
            ["Volume", "Volume at due date", "Due date", "Next due date", "Clock"],
        ),
        (
            "81 01 13 01  82 01 6C 9F 2C  12 6C 9F 2C",
            ["Volume (stored value 2)", "Date (stored value 2)", "Date of maximum"],
        ),
        (
            "81 04 FD 22 02  81 04 FD 28 01  C1 04 13 01  81 05 13 01",
            ["Volume (monthly value 2)", "Volume (stored value 10)"],
        ),
        (
            "82 04 6C 81 23  C2 04 6C 81 22  82 05 6C 81 21",
            [f"Date (monthly value {n})" for n in (1, 2, 3)],
        ),
        ("01 3B 01  01 3B 01", ["Flow rate", "Flow rate no. 2"]),
        ("01 7C 03 42 07 41 01", ['Value "A B"']),
        ("01 FF 2D 01  01 7F 01", ["Manufacturer value 2D", "Manufacturer value"]),
    ],
)
def test_records_yield_expected_names(records, expected):
    assert get_entity_names(interpret_records(records)) == expected


def test_bidirectional_meter_has_import_and_export_names():
    readout = interpret_records(
        build_three_phase_records(last="14 00"), "SBC", ELECTRICITY
    )
    assert_translated(readout)
    assert {"Energy import", "Partial energy export", "Voltage L1"} < {
        *get_entity_names(readout)
    }
    descriptions = [
        build_sensor_description(r.measurand) for r in readout.readings.values()
    ]
    assert all(
        description.entity_registry_enabled_default for description in descriptions
    )
    assert set(descriptions[-1].options) == set(SENSORS["power_direction"]["state"])


@pytest.mark.parametrize(
    ("records", "medium", "expected"),
    [
        ("01 13 01", WATER, ("water", "total_increasing", None, True)),
        ("01 13 01", GAS, ("gas", "total_increasing", None, True)),
        ("01 13 01", HEAT, ("volume", "total_increasing", None, True)),
        (
            "81 40 FD 09 07  81 40 13 01",
            HEAT,
            ("water", "total_increasing", None, True),
        ),
        ("01 0E 01", HEAT, ("energy", "total_increasing", None, True)),
        ("01 86 FC 0C 01", ELECTRICITY, ("energy", "total", None, True)),
        ("01 63 01", HEAT, ("temperature_delta", "measurement", None, True)),
        ("01 FB 63 01", HEAT, ("temperature_delta", "measurement", None, True)),
        ("01 FB 2B 01", ELECTRICITY, (None, "measurement", None, False)),
        ("41 13 01", WATER, ("water", "total_increasing", None, True)),
        ("81 08 13 01", WATER, ("water", None, None, False)),
        ("11 2B 01", HEAT, ("power", None, None, False)),
        ("01 93 7F 01", WATER, (None, None, "diagnostic", False)),
        ("04 6D 00 00 21 01", WATER, ("timestamp", None, "diagnostic", False)),
        ("01 22 01", WATER, ("duration", None, "diagnostic", False)),
        ("01 FD 74 01", WATER, ("duration", None, "diagnostic", True)),
        ("0D 7C 01 41 01 41", WATER, (None, None, "diagnostic", False)),
    ],
)
def test_records_yield_expected_descriptions(records, medium, expected):
    (reading,) = interpret_records(records, medium=medium).readings.values()
    description = build_sensor_description(reading.measurand)
    assert (
        description.device_class,
        description.state_class,
        description.entity_category,
        description.entity_registry_enabled_default,
    ) == expected
