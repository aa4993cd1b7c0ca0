"""The VIF and VIFE tables of EN 13757-3, and the parser of a VIB.

A VIF gives the quantity, unit and scale. Combinable VIFEs modify them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from .quantity import Quantity

Q = Quantity
ONE = Decimal(1)
CUBIC_FOOT = Decimal("0.028316846592")
US_GALLON = Decimal("0.003785411784")
JOULES_PER_HOUR = ONE / 3600

SHORT_TIME_UNITS = ("s", "min", "h", "d")
LONG_TIME_UNITS = ("h", "d", "mo", "y")
TIME_UNITS = (*SHORT_TIME_UNITS, "mo", "y")

VIFE_NO_ERROR = 0x00
VIFE_NOT_AVAILABLE = 0x15
VIFE_ERRORS = frozenset((*range(0x01, 0x10), *range(0x15, 0x1D)))
VIFE_EXTENSION = 0x7C
VIFE_MANUFACTURER = 0x7F

VIFE_FACTORS = {
    **{code: ONE.scaleb(code - 0x76) for code in range(0x70, 0x78)},
    0x7D: Decimal(1000),
}
VIFE_DIRECTIONS = {0x3B: "forward", 0x3C: "backward"}

_COMPOUNDS = {
    0x20: ("per_second", "/s"),
    0x21: ("per_minute", "/min"),
    0x22: ("per_hour", "/h"),
    0x23: ("per_day", "/d"),
    0x24: ("per_week", "/w"),
    0x25: ("per_month", "/mo"),
    0x26: ("per_year", "/y"),
    0x27: ("per_revolution", ""),
    0x28: ("per_input_pulse", ""),
    0x29: ("per_second_input_pulse", ""),
    0x2A: ("per_output_pulse", ""),
    0x2B: ("per_second_output_pulse", ""),
    0x2C: ("per_litre", "/L"),
    0x2D: ("per_cubic_metre", "/m³"),
    0x2E: ("per_kilogram", "/kg"),
    0x2F: ("per_kelvin", "/K"),
    0x30: ("per_kilowatt_hour", "/kWh"),
    0x31: ("per_gigajoule", "/GJ"),
    0x32: ("per_kilowatt", "/kW"),
    0x33: ("per_kelvin_litre", "/(K·L)"),
    0x34: ("per_volt", "/V"),
    0x35: ("per_ampere", "/A"),
    0x36: ("times_second", "·s"),
    0x37: ("times_second_per_volt", "·s/V"),
    0x38: ("times_second_per_ampere", "·s/A"),
}

# After the extension code FC.
PHASES = {1: "l1", 2: "l2", 3: "l3", 4: "neutral", 5: "l1_l2", 6: "l2_l3", 7: "l3_l1"}
EXTENDED_DIRECTIONS = {0x0C: "net", 0x10: "absolute"}
VIFE_UNSIGNED = (0x11, 0x12)

_TIME_QUANTITIES = frozenset(
    (Quantity.DATE, Quantity.BATTERY_CHANGE, Quantity.TARIFF_START)
)


class Vif(NamedTuple):
    """The raw number times `factor` is the quantity in `unit`."""

    quantity: Quantity
    unit: str | None = None
    factor: Decimal = ONE


type VifTable = dict[int, Vif]


def build_decade_vifs(
    codes: tuple[int, int],
    quantity: Quantity,
    unit: str | None,
    exponent: int,
    step: Decimal = ONE,
) -> VifTable:
    """Return the VIFs of `quantity` in `unit` for the inclusive range `codes`.

    The first factor is `step` * 10 ** `exponent`; each next one is ten times greater.
    """
    first, last = codes
    return {
        code: Vif(quantity, unit, step.scaleb(exponent + code - first))
        for code in range(first, last + 1)
    }


def _build_duration_vifs(
    first: int, quantity: Quantity, units: Iterable[str] = SHORT_TIME_UNITS
) -> VifTable:
    return {code: Vif(quantity, unit) for code, unit in enumerate(units, first)}


def _build_unitless_vifs(first: int, *quantities: Quantity) -> VifTable:
    return {code: Vif(quantity) for code, quantity in enumerate(quantities, first)}


PRIMARY_VIFS: VifTable = {
    **build_decade_vifs((0x00, 0x07), Q.ENERGY, "kWh", -6),
    **build_decade_vifs((0x08, 0x0F), Q.ENERGY, "GJ", -9),
    **build_decade_vifs((0x10, 0x17), Q.VOLUME, "m³", -6),
    **build_decade_vifs((0x18, 0x1F), Q.MASS, "kg", -3),
    **_build_duration_vifs(0x20, Q.ON_TIME),
    **_build_duration_vifs(0x24, Q.OPERATING_TIME),
    **build_decade_vifs((0x28, 0x2F), Q.POWER, "W", -3),
    **build_decade_vifs((0x30, 0x37), Q.POWER, "W", 0, JOULES_PER_HOUR),
    **build_decade_vifs((0x38, 0x3F), Q.VOLUME_FLOW, "m³/h", -6),
    **build_decade_vifs((0x40, 0x47), Q.VOLUME_FLOW, "m³/h", -7, Decimal(60)),
    **build_decade_vifs((0x48, 0x4F), Q.VOLUME_FLOW, "m³/h", -9, Decimal(3600)),
    **build_decade_vifs((0x50, 0x57), Q.MASS_FLOW, "kg/h", -3),
    **build_decade_vifs((0x58, 0x5B), Q.FLOW_TEMPERATURE, "°C", -3),
    **build_decade_vifs((0x5C, 0x5F), Q.RETURN_TEMPERATURE, "°C", -3),
    **build_decade_vifs((0x60, 0x63), Q.TEMPERATURE_DIFFERENCE, "K", -3),
    **build_decade_vifs((0x64, 0x67), Q.TEMPERATURE, "°C", -3),
    **build_decade_vifs((0x68, 0x6B), Q.PRESSURE, "bar", -3),
    **_build_unitless_vifs(0x6C, Q.DATE, Q.DATE, Q.HEAT_COST_UNITS),
    **_build_duration_vifs(0x70, Q.AVERAGING_DURATION),
    **_build_duration_vifs(0x74, Q.ACTUALITY_DURATION),
    **_build_unitless_vifs(
        0x78, Q.FABRICATION_NUMBER, Q.ENHANCED_IDENTIFICATION, Q.BUS_ADDRESS
    ),
    0x7C: Vif(Q.CUSTOM),
    0x7F: Vif(Q.MANUFACTURER_SPECIFIC),
}

# The US and Fahrenheit codes are from the first edition, and reserved since.
FB_VIFS: VifTable = {
    **build_decade_vifs((0x00, 0x01), Q.ENERGY, "kWh", 2),
    **build_decade_vifs((0x02, 0x03), Q.REACTIVE_ENERGY, "kvarh", 0),
    **build_decade_vifs((0x04, 0x05), Q.APPARENT_ENERGY, "kVAh", 0),
    **build_decade_vifs((0x08, 0x09), Q.ENERGY, "GJ", -1),
    **build_decade_vifs((0x0C, 0x0F), Q.ENERGY, "Gcal", -4),
    **build_decade_vifs((0x10, 0x11), Q.VOLUME, "m³", 2),
    **build_decade_vifs((0x14, 0x17), Q.REACTIVE_POWER, "var", 0),
    **build_decade_vifs((0x18, 0x19), Q.MASS, "kg", 5),
    **build_decade_vifs((0x1A, 0x1B), Q.HUMIDITY, "%", -1),
    0x20: Vif(Q.VOLUME, "m³", CUBIC_FOOT),
    0x21: Vif(Q.VOLUME, "m³", CUBIC_FOOT / 10),
    **build_decade_vifs((0x22, 0x23), Q.VOLUME, "m³", -1, US_GALLON),
    0x24: Vif(Q.VOLUME_FLOW, "m³/h", US_GALLON * 60 / 1000),
    0x25: Vif(Q.VOLUME_FLOW, "m³/h", US_GALLON * 60),
    0x26: Vif(Q.VOLUME_FLOW, "m³/h", US_GALLON),
    **build_decade_vifs((0x28, 0x29), Q.POWER, "W", 5),
    0x2A: Vif(Q.VOLTAGE_ANGLE, "°", Decimal("0.1")),
    0x2B: Vif(Q.PHASE_ANGLE, "°", Decimal("0.1")),
    **build_decade_vifs((0x2C, 0x2F), Q.FREQUENCY, "Hz", -3),
    **build_decade_vifs((0x30, 0x31), Q.POWER, "W", 8, JOULES_PER_HOUR),
    **build_decade_vifs((0x34, 0x37), Q.APPARENT_POWER, "VA", 0),
    **build_decade_vifs((0x58, 0x5B), Q.FLOW_TEMPERATURE, "°F", -3),
    **build_decade_vifs((0x5C, 0x5F), Q.RETURN_TEMPERATURE, "°F", -3),
    **build_decade_vifs((0x60, 0x63), Q.TEMPERATURE_DIFFERENCE, "°F", -3),
    **build_decade_vifs((0x64, 0x67), Q.TEMPERATURE, "°F", -3),
    **_build_unitless_vifs(0x68, *[Q.RATING_FACTOR] * 7),
    **build_decade_vifs((0x70, 0x73), Q.TEMPERATURE_LIMIT, "°F", -3),
    **build_decade_vifs((0x74, 0x77), Q.TEMPERATURE_LIMIT, "°C", -3),
    **build_decade_vifs((0x78, 0x7F), Q.CUMULATIVE_MAXIMUM_POWER, "W", -3),
}

FD_VIFS: VifTable = {
    **build_decade_vifs((0x00, 0x03), Q.CREDIT, None, -3),
    **build_decade_vifs((0x04, 0x07), Q.DEBIT, None, -3),
    **_build_unitless_vifs(
        0x08, Q.ACCESS_NUMBER, Q.DEVICE_TYPE, Q.MANUFACTURER, Q.PARAMETER_SET
    ),
    **_build_unitless_vifs(
        0x0C, Q.MODEL, Q.HARDWARE_VERSION, Q.FIRMWARE_VERSION, Q.SOFTWARE_VERSION
    ),
    **_build_unitless_vifs(
        0x10, Q.CUSTOMER_LOCATION, Q.CUSTOMER, *[Q.ACCESS_CODE] * 4, Q.PASSWORD
    ),
    **_build_unitless_vifs(0x17, Q.ERROR_FLAGS, Q.ERROR_MASK, Q.SECURITY_KEY),
    **_build_unitless_vifs(0x1A, Q.DIGITAL_OUTPUT, Q.DIGITAL_INPUT),
    **_build_unitless_vifs(
        0x1C, Q.BAUD_RATE, Q.RESPONSE_DELAY, Q.RETRIES, Q.REMOTE_CONTROL
    ),
    **_build_unitless_vifs(0x20, Q.FIRST_STORAGE, Q.LAST_STORAGE, Q.STORAGE_BLOCK_SIZE),
    0x23: Vif(Q.TARIFF_DESCRIPTOR),
    **_build_duration_vifs(0x24, Q.STORAGE_INTERVAL, TIME_UNITS),
    **_build_unitless_vifs(0x2A, Q.OPERATOR_DATA, Q.SECOND),
    **_build_duration_vifs(0x2C, Q.TIME_SINCE_READOUT),
    0x30: Vif(Q.TARIFF_START),
    **_build_duration_vifs(0x31, Q.TARIFF_DURATION, SHORT_TIME_UNITS[1:]),
    **_build_duration_vifs(0x34, Q.TARIFF_PERIOD, TIME_UNITS),
    **_build_unitless_vifs(0x3A, Q.DIMENSIONLESS, Q.CONTAINER),
    **_build_duration_vifs(0x3C, Q.TRANSMISSION_PERIOD),
    **build_decade_vifs((0x40, 0x4F), Q.VOLTAGE, "V", -9),
    **build_decade_vifs((0x50, 0x5F), Q.CURRENT, "A", -12),
    **_build_unitless_vifs(
        0x60, Q.RESET_COUNTER, Q.CUMULATION_COUNTER, Q.CONTROL_SIGNAL
    ),
    **_build_unitless_vifs(0x63, Q.DAY_OF_WEEK, Q.WEEK_NUMBER, Q.DAY_CHANGE),
    **_build_unitless_vifs(0x66, Q.PARAMETER_ACTIVATION, Q.SUPPLIER_INFORMATION),
    **_build_duration_vifs(0x68, Q.TIME_SINCE_CUMULATION, LONG_TIME_UNITS),
    **_build_duration_vifs(0x6C, Q.BATTERY_OPERATING_TIME, LONG_TIME_UNITS),
    0x70: Vif(Q.BATTERY_CHANGE),
    0x71: Vif(Q.SIGNAL_STRENGTH, "dBm"),
    **_build_unitless_vifs(0x72, Q.DAYLIGHT_SAVING, Q.LISTENING_WINDOW),
    0x74: Vif(Q.BATTERY_REMAINING, "d"),
    **_build_unitless_vifs(0x75, Q.STOP_COUNTER, Q.CONTAINER),
}

FD_FD_VIFS: VifTable = {
    0x00: Vif(Q.SELECTED_APPLICATION),
    0x02: Vif(Q.BATTERY_REMAINING, "mo"),
}

# By the bytes that lead to a table, longest first. EF is reserved for one.
VIF_TABLES: dict[bytes, VifTable] = {
    b"\xfd\xfd": FD_FD_VIFS,
    b"\xfd": FD_VIFS,
    b"\xfb": FB_VIFS,
    b"\xef": {},
    b"": PRIMARY_VIFS,
}


class ModifierEffect(Enum):
    """How a modifier changes the meaning of the value."""

    VARIANT = auto()
    """Still the live quantity, measured in another way."""
    RELATED = auto()
    """In the quantity's unit, but not the quantity: for example, a limit."""
    COMPOUND = auto()
    """The modifier's unit is appended."""
    REPLACED = auto()
    """The modifier's unit is the unit, and the VIF's scale is ignored."""
    TIME = auto()
    OPAQUE = auto()
    """A structure instead of a value."""


class Modifier(NamedTuple):
    """A combinable VIFE. `tokens` name it, in unique IDs too."""

    tokens: tuple[str, ...]
    effect: ModifierEffect = ModifierEffect.RELATED
    unit: str | None = None
    factor: Decimal = ONE


def _build_event_modifiers(
    first_time_code: int, first_duration_code: int, *tokens: str
) -> dict[int, Modifier]:
    """Return the modifiers for the begin, end and duration of an event.

    They cover its first and last occurrence. Each name starts with `tokens`.
    """
    table = {}
    for bit, occurrence in ((0, "first"), (4, "last")):
        for code, edge in enumerate(("begin", "end"), first_time_code + bit):
            table[code] = Modifier(
                (*tokens, f"{occurrence}_{edge}"), ModifierEffect.TIME
            )
        for code, unit in enumerate(SHORT_TIME_UNITS, first_duration_code + bit):
            table[code] = Modifier(
                (*tokens, f"{occurrence}_duration"), ModifierEffect.REPLACED, unit
            )
    return table


MODIFIERS = {
    0x12: Modifier(("average",)),
    0x13: Modifier(("inverse_compact_profile",), ModifierEffect.OPAQUE),
    0x14: Modifier(("deviation",), ModifierEffect.REPLACED),
    0x1D: Modifier(("standard_content",), ModifierEffect.OPAQUE),
    0x1E: Modifier(("compact_profile_with_registers",), ModifierEffect.OPAQUE),
    0x1F: Modifier(("compact_profile",), ModifierEffect.OPAQUE),
    **{
        code: Modifier((token,), ModifierEffect.COMPOUND, unit)
        for code, (token, unit) in _COMPOUNDS.items()
    },
    0x39: Modifier(("start",), ModifierEffect.TIME),
    0x3A: Modifier(("uncorrected",), ModifierEffect.VARIANT),
    0x3D: Modifier(("non_metric",), ModifierEffect.REPLACED),
    0x3E: Modifier(("base_conditions",), ModifierEffect.VARIANT),
    0x3F: Modifier(("obis_code",), ModifierEffect.OPAQUE),
    0x40: Modifier(("lower_limit",)),
    0x41: Modifier(("below_limit", "count"), ModifierEffect.REPLACED),
    **_build_event_modifiers(0x42, 0x50, "below_limit"),
    0x48: Modifier(("upper_limit",)),
    0x49: Modifier(("above_limit", "count"), ModifierEffect.REPLACED),
    **_build_event_modifiers(0x4A, 0x58, "above_limit"),
    **_build_event_modifiers(0x6A, 0x60),
    0x68: Modifier(("below_limit",)),
    0x69: Modifier(("leakage",)),
    0x6C: Modifier(("above_limit",)),
    0x6D: Modifier(("overflow",)),
    # The record holds the constant, not a value that the constant corrects.
    **{
        code: Modifier(("offset",), factor=ONE.scaleb(code - 0x7B))
        for code in range(0x78, 0x7C)
    },
    0x7E: Modifier(("future",)),
}
# After the extension code FC.
EXTENDED_MODIFIERS = {
    0x08 + index: Modifier((f"q{index + 1}",), ModifierEffect.VARIANT)
    for index in range(4)
}


class Validity(StrEnum):
    """The validity of a record's data, as reported by the meter."""

    VALID = "valid"
    NOT_AVAILABLE = "not_available"
    FAULTY = "faulty"


@dataclass(frozen=True, slots=True)
class ValueInfo:
    """The meaning of a record's value according to the standard."""

    quantity: Quantity
    unit: str | None = None
    factor: Decimal = ONE
    is_time: bool = False
    unsigned: bool = False
    direction: str | None = None
    phase: str | None = None
    modifiers: tuple[Modifier, ...] = ()
    text: str = ""
    """A plain-text unit."""
    reserved: bytes = b""
    """Codes that no table has."""
    manufacturer_codes: bytes | None = None
    """The VIFEs after FF, without their extension bits. None without an FF."""
    validity: Validity = Validity.VALID


def read_vib(vib: bytes, text: str = "") -> ValueInfo:
    """Return the meaning of `vib`, a VIF with its VIFEs, and its unit `text`."""
    prefix = next(prefix for prefix in VIF_TABLES if vib.startswith(prefix))
    code, *extensions = (byte & 0x7F for byte in vib[len(prefix) :])
    vif = VIF_TABLES[prefix].get(code, Vif(Quantity.RESERVED))
    info = ValueInfo(*vif, is_time=vif.quantity in _TIME_QUANTITIES, text=text)
    if vif.quantity is Quantity.MANUFACTURER_SPECIFIC:
        return replace(info, manufacturer_codes=bytes(extensions))
    if vif.quantity is Quantity.RESERVED:
        info = replace(info, reserved=prefix + bytes([code]))

    correction = ONE
    codes = iter(extensions)
    for code in codes:
        if code in VIFE_FACTORS:
            correction *= VIFE_FACTORS[code]
        else:
            info = _apply_vife(info, code, codes)
    return replace(info, factor=info.factor * correction)


def _apply_vife(info: ValueInfo, code: int, following: Iterator[int]) -> ValueInfo:
    if code == VIFE_NO_ERROR:
        return info
    if code == VIFE_NOT_AVAILABLE:
        return replace(info, validity=Validity.NOT_AVAILABLE)
    if code in VIFE_ERRORS:
        return replace(info, validity=Validity.FAULTY)
    if code in VIFE_DIRECTIONS:
        return replace(info, direction=VIFE_DIRECTIONS[code])
    if code in MODIFIERS:
        return _apply_modifier(info, MODIFIERS[code])
    if code == VIFE_MANUFACTURER:
        return replace(info, manufacturer_codes=bytes(following))
    if code == VIFE_EXTENSION:
        return _apply_extended_vife(info, next(following, 0))
    return replace(info, reserved=info.reserved + bytes([code]))


def _apply_extended_vife(info: ValueInfo, code: int) -> ValueInfo:
    if code in PHASES:
        return replace(info, phase=PHASES[code])
    if code in EXTENDED_DIRECTIONS:
        return replace(info, direction=EXTENDED_DIRECTIONS[code])
    if code in EXTENDED_MODIFIERS:
        return _apply_modifier(info, EXTENDED_MODIFIERS[code])
    if code in VIFE_UNSIGNED:
        return replace(info, unsigned=True)
    return replace(info, reserved=info.reserved + bytes([0xFC, code]))


def _apply_modifier(info: ValueInfo, modifier: Modifier) -> ValueInfo:
    info = replace(info, modifiers=(*info.modifiers, modifier))
    if modifier.effect in (ModifierEffect.REPLACED, ModifierEffect.TIME):
        is_time = modifier.effect is ModifierEffect.TIME
        return replace(info, unit=modifier.unit, factor=ONE, is_time=is_time)
    if modifier.unit:
        return replace(info, unit=(info.unit or "1") + modifier.unit)
    return replace(info, factor=info.factor * modifier.factor)
