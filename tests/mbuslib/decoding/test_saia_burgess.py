"""Telegrams put together from the Saia-Burgess datasheets."""

from decimal import Decimal

import pytest

from custom_components.mbus.mbuslib import MeasurandKind
from tests.telegrams import ELECTRICITY, format_readings, interpret_records

TARIFF_1 = "8C 10 04 56 34 12 00  8C 11 04 50 01 00 00"
TARIFF_2 = "8C 20 05 10 00 00 00  8C 21 04 06 00 00 00"
PHASE = """02 FD C9 FF 0{0} E6 00  02 FD DB FF 0{0} 20 00
    02 AC FF 0{0} 4F 00  82 40 AC FF 0{0} EE FF"""
ALD1 = TARIFF_1 + PHASE.format(1)


def build_three_phase_records(ratio=0, last="13 04"):
    phases = "".join(PHASE.format(phase) for phase in (1, 2, 3))
    powers = "02 AC FF 00 C0 FE  82 40 AD FF 00 02 00"
    return (
        f"{TARIFF_1} {TARIFF_2} {phases} 02 FF 68 {ratio:02X} 00 {powers} 01 FF {last}"
    )


def interpret_sbc_records(records, manufacturer="SBC", status=0):
    return interpret_records(records, manufacturer, ELECTRICITY, status=status)


def test_ald1():
    readout = interpret_sbc_records(ALD1)
    assert format_readings(readout) == {
        "energy": "1234.56 kWh",
        "partial_energy": "1.5 kWh",
        "voltage": "230 V",
        "current": "3.2 A",
        "power": "790 W",
        "reactive_power": "-180 var",
    }
    assert readout.readings["partial_energy"].measurand.kind is MeasurandKind.PARTIAL
    assert 32 * Decimal("0.23") < readout.main.max_rate < 10
    model = readout.model
    assert (model.write_control, model.baud_control) == (0x53, 0x43)
    assert model.single_telegram
    assert not model.takes_ratios


def test_two_tariffs():
    readout = interpret_sbc_records(build_three_phase_records())
    assert format_readings(readout)["energy"] == "1235.56 kWh"
    assert readout.main.measurand.parts == ("energy_tariff_1", "energy_tariff_2")
    assert readout.readings["energy_tariff_2"].capacities == (10**6, 10**7)
    assert readout.active_tariff == 2
    assert "transformer_ratio" not in readout.readings


def test_sum_needs_both_parts():
    assert (
        interpret_sbc_records(
            build_three_phase_records().replace("56 34 12", "56 EE 12")
        ).main.value
        is None
    )


def test_bidirectional():
    actual = format_readings(
        interpret_sbc_records(build_three_phase_records(last="14 04"))
    )
    assert (actual["energy_import"], actual["energy_export"]) == (
        "1234.56 kWh",
        "1 kWh",
    )
    assert (actual["power"], actual["power_direction"]) == ("-3200 W", "export")
    assert "energy" not in actual


def test_awd3_sends_primary_values():
    actual = format_readings(
        interpret_sbc_records(build_three_phase_records(60, "13 00"))
    )
    assert (actual["energy"], actual["transformer_ratio"]) == ("1234.56 kWh", "60")
    assert not [key for key in actual if "tariff" in key]


@pytest.mark.parametrize(
    ("records", "manufacturer_code", "name", "counters"),
    [
        (ALD1, "SBC", "ALD1", 1),
        (ALD1, "FIN", "7E.23", 1),
        (build_three_phase_records(), "SBC", "ALE3", 2),
        (build_three_phase_records(), "@@@", None, 2),
        (build_three_phase_records(1), "ELT", "DSZ15DM", 2),
        (build_three_phase_records(1), "SBC", "AWD3", 1),
        (build_three_phase_records(last="14 00"), "SBC", "ALE3 bidirectional", 2),
        (build_three_phase_records(20, "14 00"), "SBC", "AWD3 bidirectional", 2),
    ],
)
def test_models(records, manufacturer_code, name, counters):
    readout = interpret_sbc_records(records, manufacturer_code)
    assert readout.model.name == name
    assert len(readout.model.partial_counters) == counters
    assert set(readout.model.partial_counters.values()) <= set(readout.readings)


@pytest.mark.parametrize("records", ["", ALD1, build_three_phase_records()])
@pytest.mark.parametrize("manufacturer_code", ["SBC", "FIN"])
def test_starting_up(records, manufacturer_code):
    readout = interpret_sbc_records(records, manufacturer_code, status=0x10)
    assert (readout.readings, readout.recognized) == ({}, False)
    assert readout.faults == ("starting_up",)


def test_truncated_telegram_cannot_distinguish_export_from_tariff_2():
    readout = interpret_sbc_records(build_three_phase_records(last="14"))
    assert (readout.readings, readout.faults) == ({}, ("undecodable_record",))


def test_faults_do_not_hide_values():
    readout = interpret_sbc_records(ALD1, status=0x2A)
    assert readout.faults == (
        "internal_communication",
        "meter_type_not_found",
        "refresh_not_ready",
    )
    assert readout.main.value == Decimal("1234.56")


def test_further_records_are_not_guessed():
    actual = format_readings(
        interpret_sbc_records(ALD1 + "01 FF 55 01  01 AB FF 09 01")
    )
    assert {"manufacturer_specific_55", "power_manufacturer_specific_09"} < set(actual)
