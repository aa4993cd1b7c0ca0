"""The units of quantities, their rate limits, and conversions between them."""

from decimal import Decimal

from ..protocol.quantity import Quantity
from .reading import ENERGY_UNIT_SIZES, Measurand, TransformerScaling

Q = Quantity


FLAG_QUANTITIES = (Q.ERROR_FLAGS, Q.WARNING_FLAGS)

# The units that a profile can give a quantity. The first is the usual one.
_QUANTITIES_BY_UNITS: dict[tuple[str | None, ...], tuple[Quantity, ...]] = {
    ("kWh", "GJ", "Gcal"): (Q.ENERGY, Q.PARTIAL_ENERGY, Q.COOLING_ENERGY),
    ("kvarh",): (Q.REACTIVE_ENERGY, Q.PARTIAL_REACTIVE_ENERGY),
    ("kVAh",): (Q.APPARENT_ENERGY,),
    ("m³",): (Q.VOLUME, Q.COOLING_VOLUME),
    ("kg",): (Q.MASS,),
    ("W",): (Q.POWER, Q.CUMULATIVE_MAXIMUM_POWER),
    ("var",): (Q.REACTIVE_POWER,),
    ("VA",): (Q.APPARENT_POWER,),
    ("V",): (Q.VOLTAGE, Q.BATTERY_VOLTAGE),
    ("A",): (Q.CURRENT,),
    ("Hz",): (Q.FREQUENCY,),
    ("°",): (Q.PHASE_ANGLE, Q.VOLTAGE_ANGLE, Q.CURRENT_ANGLE),
    ("m³/h",): (Q.VOLUME_FLOW,),
    ("kg/h",): (Q.MASS_FLOW,),
    ("°C", "°F"): (Q.FLOW_TEMPERATURE, Q.RETURN_TEMPERATURE, Q.TEMPERATURE),
    ("K", "°F"): (Q.TEMPERATURE_DIFFERENCE,),
    ("bar",): (Q.PRESSURE,),
    ("%",): (Q.HUMIDITY, Q.BATTERY),
    ("dBm",): (Q.SIGNAL_STRENGTH,),
    ("m³·°C",): (Q.FLOW_TEMPERATURE_VOLUME, Q.RETURN_TEMPERATURE_VOLUME),
    ("d", "s", "min", "h", "mo", "y"): (Q.BATTERY_REMAINING,),
    ("h", "s", "min", "d"): (Q.ON_TIME, Q.OPERATING_TIME),
    (None,): (Q.POWER_FACTOR, Q.HEAT_COST_UNITS, Q.DIMENSIONLESS, *FLAG_QUANTITIES),
}
QUANTITY_UNITS = {
    quantity: units
    for units, group in _QUANTITIES_BY_UNITS.items()
    for quantity in group
}

# By unit, since a modifier can turn a power into a duration or a date.
UNIT_SCALINGS: dict[str | None, TransformerScaling] = {
    "A": TransformerScaling.CURRENT,
    "V": TransformerScaling.VOLTAGE,
    **dict.fromkeys(("W", "var", "VA"), TransformerScaling.POWER),
    **dict.fromkeys(("kWh", "kvarh", "kVAh"), TransformerScaling.ENERGY),
}

# The maximum increase per hour, unless a profile states one: 5 MW, or 500 m³/h.
MAX_RATES: dict[str | None, Decimal] = {
    **dict.fromkeys(("kWh", "kvarh", "kVAh"), Decimal(5000)),
    "GJ": Decimal(18),
    "Gcal": Decimal("4.3"),
    "m³": Decimal(500),
    "kg": Decimal(500_000),
    None: Decimal(2000),
}

# Units of one dimension, each in a common small unit.
_DIMENSIONS: tuple[dict[str | None, int], ...] = (
    ENERGY_UNIT_SIZES,
    {"s": 1, "min": 60, "h": 3_600, "d": 86_400},
    {"mo": 1, "y": 12},
    {"K": 9, "°C": 9, "°F": 5},
)
_TEMPERATURE_OFFSETS: dict[str | None, Decimal] = {
    "°F": Decimal(32),
    "K": Decimal("273.15"),
}


def convert_unit(
    value: object, measurand: Measurand, target: str | None
) -> Decimal | None:
    """Return `value` of `measurand` in the unit `target`, or None if inconvertible."""
    if not isinstance(value, Decimal):
        return None
    source, is_difference = (
        measurand.unit,
        measurand.quantity is Quantity.TEMPERATURE_DIFFERENCE,
    )
    if source == target:
        return value
    offsets = {} if is_difference else _TEMPERATURE_OFFSETS
    for sizes in _DIMENSIONS:
        if source in sizes and target in sizes:
            scaled = (value - offsets.get(source, 0)) * sizes[source] / sizes[target]
            return scaled + offsets.get(target, 0)
    return None


def get_unit_factor(unit: str | None, target_unit: str | None) -> Decimal:
    """Return the factor from a total's `unit` to `target_unit`: 0.0036 for kWh to GJ.

    Only energy has several units; the factor is otherwise 1.
    """
    if unit in ENERGY_UNIT_SIZES and target_unit in ENERGY_UNIT_SIZES:
        return Decimal(ENERGY_UNIT_SIZES[unit]) / ENERGY_UNIT_SIZES[target_unit]
    return Decimal(1)
