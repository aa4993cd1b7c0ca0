"""Meters without a profile. The keys in here are a promise to users' history."""

from decimal import Decimal

import pytest

from custom_components.mbus.mbuslib import (
    MeasurandKind,
    MeterModel,
    ProfileRegistry,
    TransformerScaling,
)
from custom_components.mbus.mbuslib.decoding.units import convert_unit
from custom_components.mbus.mbuslib.protocol.telegram import decode_telegram
from tests.telegrams import (
    ELECTRICITY,
    build_raw_frame,
    build_telegram,
    format_readings,
    interpret_records,
)

VOLUME = "0C 13 01 00 00 00"


@pytest.mark.parametrize(
    ("record", "key", "value", "kind"),
    [
        ("01 13 05", "volume", "0.005 m³", MeasurandKind.LIFETIME),
        ("01 13 FB", "volume", None, MeasurandKind.LIFETIME),
        ("0D 13 01 41", "volume", None, MeasurandKind.LIFETIME),
        ("01 93 18 05", "volume", None, MeasurandKind.LIFETIME),
        ("01 93 3C FB", "volume_backward", "0.005 m³", MeasurandKind.LIFETIME),
        ("01 93 3A 05", "volume_uncorrected", "0.005 m³", MeasurandKind.LIFETIME),
        ("81 50 16 05", "volume_tariff_1_channel_1", "5 m³", MeasurandKind.LIFETIME),
        ("01 FB 20 64", "volume", "2.83 m³", MeasurandKind.LIFETIME),
        ("01 86 FC 0C FB", "energy_net", "-5 kWh", MeasurandKind.NET),
        ("01 FB 82 FC 08 05", "reactive_energy_q1", "5 kvarh", MeasurandKind.LIFETIME),
        ("01 6E 05", "heat_cost_units", "5", MeasurandKind.PARTIAL),
        ("01 36 24", "power", "10000 W", MeasurandKind.MEASUREMENT),
        ("05 2B 00 00 20 40", "power", "2.5 W", MeasurandKind.MEASUREMENT),
        ("01 FD C9 FC 05 64", "voltage_l1_l2", "100 V", MeasurandKind.MEASUREMENT),
        ("01 7C 03 48 52 25 32", "humidity", "50 %", MeasurandKind.MEASUREMENT),
        ("41 16 05", "volume_storage_1", "5 m³", MeasurandKind.LIFETIME),
        ("41 2B 05", "power_storage_1", "5 W", MeasurandKind.OTHER),
        ("11 2B 05", "power_maximum", "5 W", MeasurandKind.OTHER),
        ("3A 2B 99 99", "power_during_error", None, MeasurandKind.OTHER),
        ("01 96 28 05", "volume_per_input_pulse", "5 m³", MeasurandKind.OTHER),
        ("01 AB 48 05", "power_upper_limit", "5 W", MeasurandKind.OTHER),
        ("12 AB 6F 9F 2C", "power_last_end_maximum", "2020-12-31", MeasurandKind.OTHER),
        ("01 96 7F 05", "volume_manufacturer_specific", "5 m³", MeasurandKind.OTHER),
        ("01 96 10 05", "volume_code_10", "5 m³", MeasurandKind.OTHER),
        ("01 96 FC 7A 05", "volume_code_fc7a", "5 m³", MeasurandKind.OTHER),
        ("0D 7C 02 44 49 02 42 41", "custom_id", "AB", MeasurandKind.OTHER),
        ("03 6D 05 2A 0C", "time", "12:42:05", MeasurandKind.OTHER),
    ],
)
def test_meaning(record, key, value, kind):
    readout = interpret_records(record)
    assert format_readings(readout) == {key: value}
    assert readout.readings[key].measurand.kind is kind


@pytest.mark.parametrize("record", ["01 93 15 00", "00 13", "0C 78 11 22 33 44"])
def test_no_reading(record):
    assert interpret_records(record).readings == {}


def test_duplicate_records_keep_keys_when_one_is_unavailable():
    assert list(interpret_records("01 13 01 01 13 02").readings) == [
        "volume",
        "volume__2",
    ]
    assert list(interpret_records("01 93 15 00 01 13 02").readings) == ["volume__2"]


def test_repeated_telegram_adds_nothing():
    assert list(ProfileRegistry().interpret([build_telegram(VOLUME)] * 2).readings) == [
        "volume"
    ]


def test_total():
    reading = interpret_records(VOLUME).main
    assert reading.resolution == Decimal("0.001")
    assert (reading.capacities, reading.max_rate) == ((100_000,), 500)
    assert interpret_records("02 06 01 00").main.capacities == (32768, 65536)


def test_electricity():
    readout = interpret_records(
        "01 86 3C 01 01 86 3B 02 01 2B 01 01 FD 49 01 01 FD 5C 01", medium=ELECTRICITY
    )
    assert {k: r.measurand.scaling for k, r in readout.readings.items()} == {
        "energy_export": TransformerScaling.ENERGY,
        "energy_import": TransformerScaling.ENERGY,
        "power": TransformerScaling.POWER,
        "voltage": TransformerScaling.VOLTAGE,
        "current": TransformerScaling.CURRENT,
    }
    assert readout.readings["voltage"].measurand.is_voltage
    assert readout.main.measurand.key == "energy_import"
    assert readout.model == MeterModel(
        manufacturer="XYZ", name=None, medium="electricity", takes_ratios=True
    )


def test_heat_and_cooling():
    readout = interpret_records(
        "01 13 01 01 06 01 01 86 3C 02 09 FD 0E 12", "LUG", 0x0D
    )
    assert list(readout.readings) == ["volume", "energy", "cooling_energy"]
    assert readout.main.measurand.key == "energy"
    assert (readout.model.manufacturer, readout.firmware) == ("Landis+Gyr", "12")


def test_room_sensor():
    readout = interpret_records("01 FB 1B 32 01 67 15", medium=0)
    assert (readout.model.medium, readout.main.value) == ("room_sensor", 21)


@pytest.mark.parametrize(
    ("response", "faults", "recognized"),
    [
        (build_telegram(VOLUME, status=0xE0), (), True),
        (
            build_telegram(VOLUME, status=0x0E),
            ("application_error", "power_low", "permanent_error"),
            True,
        ),
        (build_telegram(VOLUME + "01 FD 17 04"), ("error_flags",), True),
        (build_telegram(VOLUME + "01 FD 17 00 41 FD 17 04"), (), True),
        (build_telegram(VOLUME + "04"), ("undecodable_record",), True),
        (build_telegram("0F 01 02"), ("manufacturer_data_only",), True),
        (build_telegram("01 FF 01 02"), ("manufacturer_data_only",), True),
        (build_telegram(""), ("no_values",), False),
        (build_telegram("5A" * 16, signature="1005"), ("encrypted",), False),
        (decode_telegram(build_raw_frame(0x70, "09")), ("too_many_readouts",), False),
        (decode_telegram(build_raw_frame(0x70, "")), ("application_error",), False),
        (decode_telegram(build_raw_frame(0xA0, "01")), ("unknown_format",), False),
        (
            decode_telegram(build_raw_frame(0x73, "78563412 01 05 E9 69" + "00" * 8)),
            ("power_low",),
            True,
        ),
    ],
)
def test_faults(response, faults, recognized):
    readout = ProfileRegistry().interpret([response])
    assert (readout.faults, readout.recognized) == (faults, recognized)


@pytest.mark.parametrize(
    ("record", "value", "unit", "expected"),
    [
        ("01 06 01", 1000, "GJ", Decimal("3.6")),
        ("01 0E 01", 9, "kWh", 2500),
        ("01 06 01", 1, "kWh", 1),
        ("01 06 01", 1, "m³", None),
        ("01 23 01", 2, "h", 48),
        ("01 FB 5B 01", 212, "°C", 100),
        ("01 FB 63 01", 9, "K", 5),
    ],
)
def test_convert_unit(record, value, unit, expected):
    (reading,) = interpret_records(record).readings.values()
    assert convert_unit(Decimal(value), reading.measurand, unit) == expected
