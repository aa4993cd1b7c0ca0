"""The expected sensor states, computed from the simulator's state."""

from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

from simulator import (
    ALD1,
    ALE3,
    AWD3,
    ALE3Bidirectional,
    DeltaMeter,
    HeatMeter,
    RegisterMeter,
    WaterMeter,
)
from simulator.meters import utility
from simulator.meters.phases import VA_PER_WATT, Phase, split_into_phases

from .building import InstalledMeter
from .devices import Reading


@dataclass(frozen=True, slots=True)
class ExpectedValue:
    """An exact value, from which the sensor may differ by less than `resolution`."""

    value: Decimal | int | str
    unit: str | None = None
    resolution: Decimal | int | str = 1

    def __str__(self) -> str:
        value = f"{self.value:.4f}" if isinstance(self.value, Decimal) else self.value
        return f"{value} {self.unit or ''}".strip()

    def matches(self, reading: Reading) -> bool:
        """Return whether `reading` has this value and unit."""
        if reading.unit != self.unit:
            return False
        if isinstance(self.value, str):
            return reading.state == self.value
        try:
            return abs(Decimal(reading.state) - self.value) < Decimal(self.resolution)
        except InvalidOperation:
            return False


type Values = dict[str, ExpectedValue]


def get_expected_values(installed: InstalledMeter) -> Values:
    """Return the expected value of every sensor of `installed`, by key."""
    meter, rssi = installed.meter, installed.rssi
    return (
        {"problem": ExpectedValue("off"), "meter_status": ExpectedValue("OK")}
        | _get_totals(meter, installed.resolution)
        | _get_measurements(meter)
        | ({} if rssi is None else {"receiver_rssi": ExpectedValue(rssi, "dBm")})
    )


def _get_totals(meter: RegisterMeter, resolution: Decimal) -> Values:
    if isinstance(meter, WaterMeter):
        return {"volume": ExpectedValue(meter.totals[1], "m³", resolution)}
    names, values = {1: "energy"}, {}
    if isinstance(meter, ALE3Bidirectional):
        names = {1: "energy_import", 2: "energy_export"}
    elif len(meter.totals) > 1:
        names = {tariff: f"energy_tariff_{tariff}" for tariff in meter.totals}
        values["energy"] = ExpectedValue(sum(meter.totals.values()), "kWh", resolution)
        values["active_tariff"] = ExpectedValue(meter.tariff)
    for prefix, registers in (("", meter.totals), ("partial_", meter.partials)):
        for register, value in registers.items():
            values[prefix + names[register]] = ExpectedValue(value, "kWh", resolution)
    return values


def _get_measurements(meter: RegisterMeter) -> Values:
    power = meter.power
    match meter:
        case ALD1():
            return _get_saia_burgess_values({"": Phase(power)}, power, 10, "0.1")
        case ALE3():
            return _get_saia_burgess_values(_get_phases(power), power, 10, "0.1")
        case ALE3Bidirectional():
            return _get_saia_burgess_values(_get_phases(power), power, 10, "0.1") | {
                "power_direction": ExpectedValue("export" if power < 0 else "import")
            }
        case AWD3():
            return _get_saia_burgess_values(_get_phases(power), power, 100, "1") | {
                "transformer_ratio": ExpectedValue(meter.ratio)
            }
        case DeltaMeter():
            return _get_electrical_values(_get_phases(power), power, "0.01", "0.01") | {
                "frequency": ExpectedValue(Decimal("49.98"), "Hz", "0.01"),
                "power_factor": ExpectedValue(1 / VA_PER_WATT, None, "0.001"),
                "power_failures": ExpectedValue(meter.power_failures),
            }
        case HeatMeter():
            return _get_heat_values(meter)
        case _:
            return {
                "volume_flow": ExpectedValue(power / 1000, "m³/h", "0.001"),
                "leak": ExpectedValue("off"),
                "low_battery": ExpectedValue("off"),
            }


def _get_phases(power: Decimal) -> dict[str, Phase]:
    return {
        f"_l{number}": phase for number, phase in split_into_phases(power, 3).items()
    }


def _get_electrical_values(
    phases: dict[str, Phase], power: Decimal, watts: int | str, amperes: str
) -> Values:
    values = {"power": ExpectedValue(power, "W", watts)}
    for suffix, phase in phases.items():
        values[f"power{suffix}"] = ExpectedValue(phase.power, "W", watts)
        values[f"voltage{suffix}"] = ExpectedValue(phase.voltage, "V")
        values[f"current{suffix}"] = ExpectedValue(phase.current, "A", amperes)
    return values


def _get_saia_burgess_values(
    phases: dict[str, Phase], power: Decimal, watts: int, amperes: str
) -> Values:
    return _get_electrical_values(phases, power, watts, amperes) | {
        f"reactive_power{suffix}": ExpectedValue(phase.reactive_power, "var", watts)
        for suffix, phase in (phases | {"": Phase(power)}).items()
    }


def _get_heat_values(meter: HeatMeter) -> Values:
    flow_temperature, return_temperature = (
        utility.FLOW_TEMPERATURE,
        utility.RETURN_TEMPERATURE,
    )
    per_litre = utility.WH_PER_LITRE
    return {
        "power": ExpectedValue(meter.power, "W"),
        "volume": ExpectedValue(meter.totals[1] / per_litre, "m³", "0.01"),
        "volume_flow": ExpectedValue(meter.power / per_litre / 1000, "m³/h", "0.001"),
        "flow_temperature": ExpectedValue(flow_temperature, "°C", "0.1"),
        "return_temperature": ExpectedValue(return_temperature, "°C", "0.1"),
        "temperature_difference": ExpectedValue(
            flow_temperature - return_temperature, "K", "0.1"
        ),
    }
