"""The Delta-Meter by its manual, and the A and B series."""

import pytest

from custom_components.mbus.mbuslib import MeasurandKind, ProfileRegistry
from custom_components.mbus.storage.catalog_format import parse_model, serialize_model
from tests.telegrams import ELECTRICITY, build_telegram, format_readings

ENERGY = "56 34 12 00 00 00"
SECOND_RECORDS = """
    04 A9 00 10 27 00 00  04 A9 FF 81 18 00 00 00 00  04 A9 FF 82 15 00 00 00 00
    84 80 40 A9 FF 83 00 9C FF FF FF  84 C0 40 A9 00 C8 00 00 00
    0A FD C8 FF 86 00 01 40  0A FD DA FF 81 00 93 22  0A FF D9 00 03 50  1F"""
THIRD_RECORDS = """
    02 FF E0 FF 81 00 4A FC  02 FF D2 00 B6 00  02 FF C2 FF 82 00 50 FB
    02 FF CA FF 83 00 0A 00  01 FF 97 00 04  81 40 FD 9B 00 00  0F"""


def build_first_records(flags=0x40, tariff="15", ratio="15 00 00 00 00"):
    return f"""
        0E 84 00 {ENERGY}  8E B0 00 84 {tariff} {ENERGY}  8E 80 10 84 {tariff} {ENERGY}
        8E 80 40 84 00 {ENERGY}  8E 90 40 84 00 {ENERGY}  01 FF 93 {tariff} 03
        0C FF 92 {ratio}  07 FD 97 00 {flags.to_bytes(8, "little").hex()}
        01 FF 98 00 C8  1F"""


def interpret_telegrams(*texts, version=2, status=0):
    return ProfileRegistry().interpret(
        [
            build_telegram(t, "ABB", ELECTRICITY, version=version, status=status)
            for t in texts
        ]
    )


def test_delta_meter():
    readout = interpret_telegrams(
        build_first_records(tariff="00"), SECOND_RECORDS, THIRD_RECORDS
    )
    assert format_readings(readout) == {
        "energy": "1234.56 kWh",
        "energy_tariff_3": "1234.56 kWh",
        "energy_tariff_4": "1234.56 kWh",
        "reactive_energy": "1234.56 kvarh",
        "active_tariff": "3",
        "error_flags": "64",
        "power_failures": "200",
        "power": "100 W",
        "power_l1": None,
        "reactive_power_l3": "-1 var",
        "apparent_power": "2 VA",
        "voltage_l2_l3": "400.1 V",
        "current_l1": "22.93 A",
        "frequency": "50.03 Hz",
        "power_factor_l1": "-0.95",
        "phase_angle": "18.2 °",
        "voltage_angle_l2": "-120 °",
        "current_angle_l3": "1 °",
        "quadrant": "4",
    }
    assert (readout.faults, readout.active_tariff) == ((), 3)
    model = readout.model
    assert (
        model
        == interpret_telegrams(build_first_records(tariff="00")).model
        == parse_model(**serialize_model(model))
    )
    assert model.takes_ratios
    command = bytes(model.tariff_commands[2].to_frame(1))
    assert command == bytes.fromhex("68 07 07 68 73 01 51 01 FF 13 02 DA 16")


@pytest.mark.parametrize(
    ("flags", "tariff", "name"),
    [
        (0x40, "15", "Delta-Meter W 4-wire"),
        (0x50, "15", "Delta-Meter W 3-wire"),
        (0x60, "15", "Delta-Meter W 2-wire"),
        (0x40, "00", "Delta-Meter T 4-wire"),
        (0xC0, "15", "Delta-Meter K 4-wire"),
        (0x00, "15", "Delta-Meter"),
    ],
)
def test_type_bits_are_not_faults(flags, tariff, name):
    readout = interpret_telegrams(build_first_records(flags, tariff))
    assert (readout.model.name, readout.faults) == (name, ())
    assert bool(readout.model.tariff_commands) == (tariff == "00")


@pytest.mark.parametrize(
    ("byte", "bit", "fault"),
    [
        (1, 0, "memory_error"),
        (2, 2, "voltage_missing_l3"),
        (2, 7, "voltage_high_l2"),
        (3, 6, "current_low_l3"),
        (4, 0, "frequency_low"),
        (4, 4, "current_angle_l2"),
        (5, 1, "negative_power_l3"),
        (5, 3, "self_test_not_run"),
        (5, 5, "internal_error"),
        (8, 7, "error_flags"),
    ],
)
def test_error_bits(byte, bit, fault):
    readout = interpret_telegrams(
        build_first_records(0x40 | 1 << 8 * (byte - 1) + bit), status=0x20
    )
    assert readout.faults == ("installation_error", fault)


def test_ratio_in_the_meter_raises_the_plausible_rate():
    readout = interpret_telegrams(build_first_records(ratio="00 00 02 00 00"))
    assert format_readings(readout)["transformer_ratio"] == "200"
    assert readout.main.max_rate > 200 * 3 * 5 * 0.23


def test_second_telegram_alone_has_the_same_keys():
    assert set(interpret_telegrams(SECOND_RECORDS).readings) < set(
        interpret_telegrams(build_first_records(), SECOND_RECORDS).readings
    )


def test_berg_has_no_status():
    readout = interpret_telegrams(
        f"0E 04 {ENERGY} 01 FF 13 01 0B FF 12 01 00 00 02 FD 17 00 01 1F 00"
    )
    assert format_readings(readout)["energy"] == "1234.56 kWh"
    assert (readout.model.name, readout.faults) == (None, ("error_flags",))


@pytest.mark.parametrize("version", [0x02, 0x20])
def test_series(version):
    readout = interpret_telegrams(
        """01 86 00 01  81 40 86 00 02  81 C0 40 86 00 03  81 80 80 40 86 00 04
        81 80 C0 40 86 00 FB  81 80 80 40 AB 00 06  01 86 FF F2 00 07
        04 FF A0 15 00 00 00 00  01 FF A7 00 06  0D FF AA 00 03 33 34 41
        01 FF AD 00 01  01 AB FF F8 00 01  01 AB 7F 01  81 40 AB 00 01""",
        version=version,
    )
    assert format_readings(readout) == {
        "energy_import": "1 kWh",
        "energy_export": "2 kWh",
        "reactive_energy_export": "3 kvarh",
        "apparent_energy_import": "4 kVAh",
        "energy_net": "-5 kWh",
        "apparent_power": "6 VA",
        "partial_energy_import": "7 kWh",
        "warning_flags": "6",
        "manufacturer_specific_2d": "1",
        "power_manufacturer_specific_78": "1 W",
        "power_manufacturer_specific": "1 W",
        "power_channel_1_manufacturer_specific": "1 W",
    }
    assert readout.readings["energy_net"].measurand.kind is MeasurandKind.NET
    assert (readout.model.name, readout.faults) == ("A43", ("warning_flags",))
    assert not readout.model.takes_ratios
