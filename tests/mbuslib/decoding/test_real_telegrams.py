"""Real telegrams, against the values given with them."""

import pytest

from custom_components.mbus.mbuslib import MeasurandKind, ProfileRegistry
from custom_components.mbus.mbuslib.decoding.stored_values import read_stored_values
from custom_components.mbus.mbuslib.protocol.frames import parse_frame
from custom_components.mbus.mbuslib.protocol.telegram import decode_telegram
from tests.telegrams import format_readings, interpret_real_frames, load_real_readouts

EXPECTED = {
    "libmbus/SBC_Saia-Burgess-ALE3": {
        "energy_import": "2.93 kWh",
        "energy_export": "0.06 kWh",
    },
    "libmbus/electricity-meter-1": {
        "energy_tariff_1": "12.52 kWh",
        "energy_tariff_2": "17744.33 kWh",
        "energy": "17756.85 kWh",
        "power": "3200 W",
        "reactive_power": "-650 var",
    },
    "libmbus/FIN-Finder-7E.23.8.230.0020": {"energy": "1728.68 kWh", "power": "90 W"},
    "field/abb-b23-first": {"energy_import": "0.03 kWh", "energy_export": "0 kWh"},
    "field/abb-b23-last": {
        "power": "11.61 W",
        "voltage_l1": "232.5 V",
        "voltage_l2": "232.8 V",
        "voltage_l3": "232.1 V",
        "current_l1": "0.456 A",
        "frequency": "50.05 Hz",
        "power_factor": "0.11",
        "energy_import_l1": "6856.83 kWh",
    },
    "field/eltako-dsz15dm": {
        "energy_tariff_1": "289.68 kWh",
        "partial_energy_tariff_1": "289.68 kWh",
        "power": "980 W",
        "voltage_l1": "238 V",
        "voltage_l2": "239 V",
        "voltage_l3": "238 V",
    },
    "field/techem-ultra-s3": {
        "power": "-99 W",
        "energy": "102526 kWh",
        "temperature_difference": "0 K",
    },
    "field/zenner-zelsius-c5": {
        "energy": "147 kWh",
        "volume": "82.627 m³",
        "flow_temperature": "30.34 °C",
        "return_temperature": "25.53 °C",
        "energy_storage_9": None,
        "date_storage_9": None,
    },
    "field/schneider-iem3135-second": {
        "energy_export": "0.017 kWh",
        "partial_energy_import": "33387.175 kWh",
        "reactive_energy_export": "0 kvarh",
    },
    "field/gavazzi-em111": {
        "energy": "0.3 kWh",
        "power": "48 W",
        "reactive_power": "-41.4 var",
        "apparent_power": "63.3 VA",
        "voltage": "236.1 V",
        "current": "0.268 A",
        "power_factor": "0.758",
        "frequency": "50 Hz",
    },
    "field/itron-cyble-water": {"volume": "3589.25 m³"},
    "field/lse-water": {
        "volume": "0.183 m³",
        "date_storage_1": None,
        "volume_flow_below_limit_last_duration": "0 h",
    },
    "field/elster-water": {"volume": "274.15 m³", "volume_backward": "0.001 m³"},
}


@pytest.mark.parametrize("name", EXPECTED)
def test_values(name):
    actual = format_readings(interpret_real_frames(name))
    assert {key: actual[key] for key in EXPECTED[name]} == EXPECTED[name]


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("field/itron-cyble-water", ["volume"]),
        ("field/lse-water", ["volume"]),
        ("field/sontex-531-history", []),
    ],
)
def test_only_expected_readings_are_live(name, keys):
    readings = interpret_real_frames(name).readings
    assert [
        k for k, r in readings.items() if r.measurand.kind is not MeasurandKind.OTHER
    ] == keys


def test_b23():
    first = interpret_real_frames("field/abb-b23-first")
    assert first.model.name == "B23 212-100"
    assert "primary_current" not in first.readings
    whole = interpret_real_frames("field/abb-b23-first", "field/abb-b23-last")
    assert whole.model == first.model
    assert whole.readings.items() >= first.readings.items()


def test_stored_value_declared_as_bcd_holds_binary():
    (row,) = (
        r for r in load_real_readouts("more-readouts") if r["name"].endswith("f21")
    )
    telegrams = [
        decode_telegram(parse_frame(bytes.fromhex(item))) for item in row["frames"]
    ]
    series = read_stored_values(
        telegrams, ProfileRegistry().interpret(telegrams).readings
    )["volume"]
    assert {
        f"{v.timestamp:%F}": float(v.value) for v in series if not v.rejection_reason
    } == {label["date"]: label["value"] for label in row["history"]}
