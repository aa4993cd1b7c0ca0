"""The value on a meter's display, where its module counts with an offset."""

from dataclasses import replace
from decimal import Decimal

from ..mbuslib import Measurand, Reading
from ..totals.segment import add_offset, round_decimal
from .meter_state import MeterState


def get_dial_value(meter: MeterState, measurand: Measurand) -> Decimal | None:
    """Return the display value of the total `measurand` in its unit, if it is known."""
    if (register := meter.totals_state[measurand.key].register_value) is None:
        return None
    value, modulus = register * abs(measurand.factor), _get_modulus(meter, measurand)
    return round_decimal(add_offset(value, measurand.offset, modulus), 9)


def get_dial_reading(
    meter: MeterState, measurand: Measurand, reading: Reading
) -> Reading:
    """Return the received `reading` of the sensor `measurand` as the display has it."""
    value, received = reading.value, reading.measurand
    if isinstance(value, Decimal):
        modulus = measurand.to_display_value(_get_modulus(meter, measurand))
        value = add_offset(value, received.offset, modulus)
    return Reading(replace(measurand, unit=received.unit, offset=Decimal(0)), value)


def _get_modulus(meter: MeterState, measurand: Measurand) -> Decimal:
    total = meter.totals_state[measurand.key]
    return total.get_rollover_modulus(meter.physical_id) * abs(measurand.factor)
