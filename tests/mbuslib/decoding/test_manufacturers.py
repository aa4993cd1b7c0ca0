"""Each maker's table, and what holds for makers that have none."""

from dataclasses import replace

import pytest

from custom_components.mbus.mbuslib import MeasurandKind, MeasurandRole, ProfileRegistry
from custom_components.mbus.mbuslib.protocol.frames import parse_frame
from custom_components.mbus.mbuslib.protocol.telegram import decode_telegram
from tests.telegrams import (
    ELECTRICITY,
    GAS,
    HEAT,
    WATER,
    build_raw_frame,
    build_telegram,
    format_readings,
    interpret_records,
    load_real_readouts,
)

HEAT_AND_COOLING = 0x0D
JANITZA, EM340 = ("JAN", ELECTRICITY, 0x09), ("GAV", ELECTRICITY, 0xC7)
NEMO, CONTO = ("IME", ELECTRICITY, 0x1D), ("IME", ELECTRICITY, 0x66)
ALGODUE, SCHNEIDER = ("ALG", ELECTRICITY, 4), ("SEC", ELECTRICITY, 0x15)


def interpret_meter_records(meter, records, **header):
    manufacturer, medium, version = meter
    return interpret_records(records, manufacturer, medium, version=version, **header)


@pytest.mark.parametrize(
    ("meter", "record", "key", "value"),
    [
        (JANITZA, "01 06 FB", "energy_net", "-5 kWh"),
        (JANITZA, "81 20 06 05", "energy_export", "5 kWh"),
        (JANITZA, "81 60 06 FB", "reactive_energy_capacitive", "-5 kvarh"),
        (JANITZA, "81 80 40 06 05", "apparent_energy", "5 kVAh"),
        (JANITZA, "81 C0 C0 40 2B 05", "apparent_power", "5 VA"),
        (EM340, "81 C0 80 40 05 05", "energy_export", "0.5 kWh"),
        (EM340, "81 C0 80 40 FB 82 75 05", "reactive_energy_export", "0.5 kvarh"),
        (EM340, "81 80 80 40 05 05", "partial_energy_import", "0.5 kWh"),
        (EM340, "81 C0 C0 40 05 05", "energy_import_tariff_2", "0.5 kWh"),
        (EM340, "81 C0 80 40 2A 05", "power_demand_maximum", "0.5 W"),
        (EM340, "81 80 C0 40 FD 48 05", "voltage_l2_l3", "0.5 V"),
        (EM340, "04 2A 01 02 FF 7F", "power", None),
        (EM340, "04 2A 01 02 00 80", "power", None),
        (NEMO, "81 A0 40 06 05", "partial_reactive_energy", "5 kvarh"),
        (NEMO, "81 60 2B 05", "power_export", "5 W"),
        (CONTO, "81 90 10 FF 80 84 3C 05", "energy_export", "0.05 kWh"),
        (CONTO, "81 A0 10 FF 80 84 3B 05", "partial_energy_import", "0.05 kWh"),
        (CONTO, "81 90 20 FF 88 48 05", "voltage_l2_l3", "0.5 V"),
        (CONTO, "01 FF 80 85 3B 05", "manufacturer_specific_00053b", "5"),
        (ALGODUE, "01 82 FF 80 FF 01 05", "energy_import_l1", "0.0005 kWh"),
        (ALGODUE, "01 82 FF 81 FF 00 05", "energy_export", "0.0005 kWh"),
        (ALGODUE, "01 82 FF 81 FF 82 FF 00 05", "partial_energy_export", "0.0005 kWh"),
        (
            ALGODUE,
            "01 FF 93 FF 21 05",
            "reactive_energy_export_l1_inductive",
            "0.0005 kvarh",
        ),
        (ALGODUE, "81 80 40 FF 90 FF 02 05", "apparent_power_l2", "0.005 VA"),
        (("GMC", ELECTRICITY, 1), "02 FF 94 FF 50 10 27", "frequency", "10 Hz"),
        (("EMH", ELECTRICITY, 0), "81 02 FD 49 05", "voltage_l2", "5 V"),
        (("APA", HEAT_AND_COOLING, 0x42), "81 40 16 05", "cooling_volume", "5 m³"),
        (("GSS", ELECTRICITY, 1), "81 40 FD 49 05", "voltage_l1", "5 V"),
        (("KAM", ELECTRICITY, 0x18), "01 FF F7 4D 05", "current_l2", "0.05 A"),
        (("EMU", 0x20, 5), "81 80 40 06 05", "reactive_energy", "5 kvarh"),
        (("ESY", ELECTRICITY, 1), "01 AB FF 03 05", "power_l3", "5 W"),
        (("EBZ", ELECTRICITY, 1), "01 AB FF 01 05", "power_l1", "5 W"),
        (("ZPA", ELECTRICITY, 1), "01 AB FF 81 00 05", "power_l1", "5 W"),
        (("KAM", HEAT, 1), "01 86 FF 02 05", "cooling_energy", "5 kWh"),
        (
            ("KAM", HEAT, 1),
            "01 86 FF 01 05",
            "energy_manufacturer_specific_01",
            "5 kWh",
        ),
        (("KAM", HEAT, 0x30), "01 8E FF 02 0F", "cooling_energy", "0.015 GJ"),
        (("KAM", HEAT, 0x30), "02 59 44 48", "flow_temperature", None),
        (("NZR", ELECTRICITY, 1), "04 83 7F 05000000", "partial_energy", "0.005 kWh"),
        (("EMH", ELECTRICITY, 0), "C4 00 2A FBFFFFFF", "power", "-0.5 W"),
        (("LSE", 0x0E, 0x18), "01 7C 06 545441422025 61", "battery", "97 %"),
        (SCHNEIDER, "01 86 3C 05", "energy_export", "5 kWh"),
        (("ZRI", HEAT_AND_COOLING, 0x88), "81 10 06 05", "cooling_energy", "5 kWh"),
        (("DME", HEAT_AND_COOLING, 0x41), "81 20 16 05", "cooling_volume", "5 m³"),
        (("DME", HEAT, 0x41), "81 10 06 05", "energy_tariff_1", "5 kWh"),
        (("BMT", HEAT_AND_COOLING, 0x1A), "81 10 16 05", "cooling_volume", "5 m³"),
        (("EFE", HEAT_AND_COOLING, 0), "81 80 40 16 05", "volume_input_2", "5 m³"),
        (("APA", HEAT_AND_COOLING, 0x42), "81 40 06 05", "cooling_energy", "5 kWh"),
        (("AXI", WATER, 1), "01 FD 74 61", "battery", "97 %"),
        (("AXI", WATER, 1), "02 59 F0 D8", "flow_temperature", None),
        (("XYZ", WATER, 1), "01 FD 48 1D", "battery_voltage", "2.9 V"),
        (
            ("ACW", WATER, 1),
            "01 7C 09 656D6974202E746162 05",
            "battery_remaining",
            "5 d",
        ),
    ],
)
def test_meaning(meter, record, key, value):
    assert format_readings(interpret_meter_records(meter, record)) == {key: value}


def test_hydrocal_m3_matches_by_record_order():
    records = "01 06 01  01 16 02  01 06 03  01 16 04  01 16 05  01 16 06"
    assert list(
        interpret_meter_records(("BMT", HEAT_AND_COOLING, 0x0B), records).readings
    ) == [
        *("energy", "volume", "cooling_energy"),
        *("cooling_volume", "volume_input_1", "volume_input_2"),
    ]


def test_eastron_marks_inferred_values_and_accepts_a_direction():
    bare = "09 FD 3A 00" * 6
    by_order = interpret_records("09 06 01" * 6 + bare, "PAD", ELECTRICITY).readings
    assert ("inferred", "") in by_order["energy_export"].measurand.details
    coded = interpret_records(
        "09 06 01 09 86 3C 02" + "09 06 03" * 4 + bare, "PAD", ELECTRICITY
    )
    live = {
        k for k, r in coded.readings.items() if r.measurand.role is MeasurandRole.LIVE
    }
    assert live == {"energy", "energy_export"}
    assert format_readings(coded)["energy_export"] == "2 kWh"


@pytest.mark.parametrize(
    ("meter", "records", "unexplained"),
    [
        (("XYZ", ELECTRICITY, 1), "01 06 01  81 40 06 02", ["energy_channel_1"]),
        (("XYZ", ELECTRICITY, 1), "01 2B 01  01 2C 02", ["power__2"]),
        (("XYZ", ELECTRICITY, 1), "81 10 06 01  81 40 FD 49 02", []),
        (("XYZ", 0, 1), "01 FD 59 01  81 40 06 02", ["energy_channel_1"]),
        (("XYZ", HEAT_AND_COOLING, 1), "01 06 01  81 10 06 02", ["energy_tariff_1"]),
        (("XYZ", HEAT_AND_COOLING, 1), "01 86 3C 01  81 10 06 02", []),
        (("XYZ", HEAT, 1), "81 10 06 01  81 40 06 02", []),
        (("JAN", ELECTRICITY, 1), "81 20 06 01", ["energy_tariff_2"]),
        (("GAV", ELECTRICITY, 1), "81 C0 80 40 05 01", ["energy_channel_5"]),
    ],
)
def test_unknown_records_stay_unexplained(meter, records, unexplained):
    readings = interpret_meter_records(meter, records).readings
    assert unexplained == [
        key
        for key, r in readings.items()
        if r.measurand.role is MeasurandRole.UNEXPLAINED
    ]


@pytest.mark.parametrize(
    ("meter", "record", "faults"),
    [
        (
            ("KAM", HEAT, 0x39),
            "04 FF 22 02 00 01 00",
            ("battery_low", "flow_sensor_communication"),
        ),
        (("KAM", HEAT, 0x39), "04 FF 22 00 04 00 80", ("leak", "error_flags")),
        (("KAM", HEAT, 0x30), "02 FD 17 02 00", ("reverse_flow",)),
        (("KAM", WATER, 1), "02 FF 20 71 00", ("dry",)),
        (("KAW", WATER, 1), "02 FF 20 70 80", ()),
        (SCHNEIDER, "03 FD 17 40 00 00", ()),
        (SCHNEIDER, "03 FD 17 50 00 00", ("phase_sequence",)),
        (("EFE", HEAT, 0), "01 FD 17 10", ("flow_measurement",)),
        (
            ("ZRI", HEAT_AND_COOLING, 0x88),
            "02 FD 17 24 00",
            ("return_sensor_open", "dry"),
        ),
        (("APA", WATER, 0x15), "03 FD 17 1C 03 00", ()),
        (("APA", WATER, 0x15), "03 FD 17 00 04 01", ("battery_low", "magnet")),
        (("GSS", ELECTRICITY, 1), "04 FD 17 00 00 02 01", ()),
        (("GSS", ELECTRICITY, 1), "04 FD 17 01 00 02 01", ("hardware_error",)),
        (("GSS", ELECTRICITY, 1), "04 FD 17 84 00 02 01", ("error_flags",)),
        (("EFE", HEAT, 0), "01 FD 17 40", ()),
        (("EFE", WATER, 3), "02 FD 17 80 00", ("reverse_flow",)),
        (("KAM", WATER, 1), "04 FF 23 C0 00 00 00", ("temperature_low", "flow_high")),
        (("KAM", WATER, 1), "04 FF 23 00 02 00 00", ("no_consumption",)),
        (("KAM", HEAT, 0x1C), "02 FD 17 08 02", ("flow_sensor_error", "burst")),
        (("APA", HEAT, 0x42), "02 FD 17 84 00", ("return_sensor_error", "battery_low")),
        (("DWZ", WATER, 2), "02 FD 17 40 00", ("leak_or_no_use",)),
    ],
)
def test_faults(meter, record, faults):
    assert interpret_meter_records(meter, record).faults == faults


def test_emu_export_needs_a_repeated_tariff():
    def get_readings(records):
        emu = ("EMU", ELECTRICITY, 0x10)
        return format_readings(interpret_meter_records(emu, records))

    assert get_readings("81 A0 40 06 01  81 A0 40 06 FB") == {
        "reactive_energy_import_tariff_2": "1 kvarh",
        "reactive_energy_export_tariff_2": "5 kvarh",
    }
    assert list(get_readings("01 06 01  01 06 FB")) == ["energy", "energy__2"]


def test_status_bits():
    faults = interpret_meter_records(
        ("BMT", WATER, 0x18), "01 13 01", status=0x44
    ).faults
    assert faults == ("power_low", "tampering")


@pytest.mark.parametrize(
    ("records", "totals"),
    [
        ("41 13 01", ["volume_storage_1"]),
        ("41 13 01  42 6C 9F 2C  81 01 13 02  82 01 6C BF 21", ["volume_storage_2"]),
        ("41 13 01  01 13 02", ["volume"]),
        ("41 13 01  1F", []),
        ("81 08 13 01", []),
    ],
)
def test_newest_stored_value_substitutes_for_a_total(records, totals):
    readings = interpret_records(records, medium=GAS).readings
    assert [
        k for k, r in readings.items() if r.measurand.kind is MeasurandKind.LIFETIME
    ] == totals


def test_record_keys():
    first, second = build_telegram("01 78 01  01 13 02"), build_telegram("01 5B 03")
    keys = (None, "volume", "flow_temperature", "flow_temperature")
    assert ProfileRegistry().interpret([first, second, second]).record_keys == keys
    assert ProfileRegistry().interpret([first]).record_keys == keys[:2]


GAVAZZI = """
    01 05 01  01 FD 48 01  81 80 80 40 FD 48 01
    81 40 FD 59 01  81 80 40 FD 59 01  81 C0 40 FD 59 01
"""


@pytest.mark.parametrize(
    ("version", "records", "has_export"),
    [
        (0xE0, GAVAZZI, True),
        (0xC4, GAVAZZI, False),
        (0xE0, GAVAZZI + "81 40 05 01", False),
        (0xE0, "01 05 01  01 FD 48 01  01 FD 59 01", False),
    ],
    ids=["later", "earlier", "another energy", "one phase"],
)
def test_later_version_with_the_same_records(version, records, has_export):
    parts = (records, "81 C0 80 40 05 05")
    interpretation = ProfileRegistry().interpret(
        [build_telegram(p, "GAV", ELECTRICITY, version=version) for p in parts]
    )
    assert ("energy_export" in interpretation.readings) == has_export
    assert interpretation.model.name is None


@pytest.mark.parametrize("name", ["d87", "d51", "d43", "d54", "d106", "d152", "d134"])
def test_real_meter_has_same_readings_with_later_version(name):
    (row,) = (row for row in load_real_readouts() if row["name"].endswith(f"-{name}"))
    frames = [parse_frame(bytes.fromhex(item)) for item in row["frames"]]
    later = [replace(f, data=f.data[:6] + b"\xf0" + f.data[7:]) for f in frames]
    assert format_readings(
        ProfileRegistry().interpret([*map(decode_telegram, later)])
    ) == format_readings(ProfileRegistry().interpret([*map(decode_telegram, frames)]))


@pytest.mark.parametrize(
    ("code", "manufacturer"),
    [
        ("25 CD", "Inepro"),
        ("25 4D", "Siemens"),
        ("97 A6", "Itron"),
        ("14 C5", "Engelmann"),
    ],
)
def test_manufacturer_code_in_either_byte_order(code, manufacturer):
    sent = build_raw_frame(0x72, f"78563412 {code} 01 02 00 00 0000 01 06 01")
    assert (
        ProfileRegistry().interpret([decode_telegram(sent)]).model.manufacturer
        == manufacturer
    )


@pytest.mark.parametrize(
    ("medium", "record", "value"),
    [
        (HEAT, "0C 2D 49 36 48 47", None),
        (HEAT, "0C 2B 49 36 48 47", None),
        (HEAT, "0C 2E 00 00 00 05", None),
        (HEAT, "0C 2E 00 00 40 00", "400000000 W"),
        (HEAT, "04 2A FF FF FF 7F", None),
        (HEAT, "0B 3B 99 99 99", None),
        (HEAT, "02 5A 0F 27", None),
        (HEAT, "0A 59 99 99", "99.99 °C"),
        (HEAT, "02 5B 1C 02", "540 °C"),
        (WATER, "04 3E 98 3A 00 00", "15000 m³/h"),
        (WATER, "04 3E 20 A1 07 00", None),
        (GAS, "04 3E 20 A1 07 00", "500000 m³/h"),
        (ELECTRICITY, "04 FD 49 60 CC 05 00", "380000 V"),
        (ELECTRICITY, "04 FD 49 00 00 00 40", None),
        (ELECTRICITY, "05 2B 00 00 00 CF", None),
    ],
)
def test_out_of_range_values_are_unknown(medium, record, value):
    assert [*format_readings(interpret_records(record, medium=medium)).values()] == [
        value
    ]
