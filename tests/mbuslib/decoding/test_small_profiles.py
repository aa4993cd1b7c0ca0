"""The small profiles."""

from custom_components.mbus.mbuslib import MeasurandKind, ProfileRegistry
from tests.telegrams import (
    ELECTRICITY,
    HEAT,
    build_telegram,
    format_readings,
    interpret_records,
)


def test_schneider():
    exact = """0D FD 0C 02 33 69  01 06 01  01 86 FF 09 02  81 40 86 FF 0D 03
        01 86 FF 01 04  05 FF 0A 00 00 C0 3F  05 FF 0B 00 00 48 42  01 FF 10 00
        04 ED FF 0C 00 00 01 01  01 FF 2C 64  01 FD C9 FF 08 64"""
    floats = "05 06 00 00 00 40  05 FF 0A 00 00 00 BF"
    readout = ProfileRegistry().interpret(
        [build_telegram(t, "SEC", ELECTRICITY) for t in (exact, floats)]
    )
    assert format_readings(readout) == {
        "energy_import": "1 kWh",
        "energy_export": "2 kWh",
        "partial_reactive_energy_import": "3 kvarh",
        "energy_import_l1": "4 kWh",
        "power_factor": "0.5",
        "frequency": "50 Hz",
        "active_tariff": None,
        "energy_reset": "2000-01-01 00:00:00",
        "manufacturer_specific_2c": "100",
        "voltage_line_to_line_average": "100 V",
        "power_factor__2": "-0.5",
    }
    assert readout.model.name == "i3"
    assert readout.readings["energy_import_l1"].measurand.kind is MeasurandKind.PARTIAL


def test_multical():
    readout = interpret_records("01 FB 09 01  01 86 3C 02  01 FF 07 03", "KAM", HEAT)
    assert format_readings(readout) == {
        "energy": "1 GJ",
        "cooling_energy": "2 kWh",
        "flow_temperature_volume": "3 m³·°C",
    }
    assert readout.model.name == "Multical"


def test_eastron():
    energies = "".join(f"09 06 0{n}" for n in range(6)) + "09 FD 3A 00" * 6
    live = "".join(f"09 2B 0{n}" for n in range(4)) + "09 FD 49 01"
    readout = ProfileRegistry().interpret(
        [build_telegram(t, "PAD", ELECTRICITY) for t in (energies, live)]
    )
    actual = format_readings(readout)
    assert (actual["energy_import"], actual["energy_export"]) == ("1 kWh", "2 kWh")
    assert (actual["partial_energy_export"], actual["power_l3"]) == ("5 kWh", "3 W")
    assert actual["voltage"] == "1 V"
    (request,) = readout.model.extra_requests
    assert bytes(request.to_frame(1)) == bytes.fromhex("68 03 03 68 53 01 B1 05 16")


def test_gavazzi():
    readout = interpret_records("02 FD BA 73 F6 02  01 FD 3A 01", "GAV", ELECTRICITY)
    assert format_readings(readout) == {"power_factor": "0.758", "dimensionless": "1"}


def test_emu():
    records = "81 80 40 AB FF 02 0E  01 FF E1 FF 01 0D  02 FF 52 F4 01  01 FF 11 01"
    assert format_readings(
        interpret_records(records, "EMU", ELECTRICITY, version=0x10)
    ) == {
        "reactive_power_l2": "14 var",
        "power_factor_l1": "0.13",
        "frequency": "50 Hz",
        "manufacturer_specific_11": "1",
    }
