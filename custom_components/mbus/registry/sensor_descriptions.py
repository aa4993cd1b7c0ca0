"""Map each measurand to a sensor entity description."""

from functools import lru_cache

from homeassistant.components.sensor import (
    SensorDeviceClass,
    SensorEntityDescription,
    SensorStateClass,
)
from homeassistant.const import EntityCategory

from ..core.catalog import SensorCatalog
from ..mbuslib import (
    Measurand,
    MeasurandKind,
    MeasurandRole,
    ProfileRegistry,
    Quantity,
    Telegram,
    ValueForm,
)

_STATE_CLASSES = {
    MeasurandKind.LIFETIME: SensorStateClass.TOTAL_INCREASING,
    MeasurandKind.PARTIAL: SensorStateClass.TOTAL_INCREASING,
    MeasurandKind.NET: SensorStateClass.TOTAL,
    MeasurandKind.MEASUREMENT: SensorStateClass.MEASUREMENT,
}
_CLASSES_BY_FORM = {
    ValueForm.DATE: SensorDeviceClass.DATE,
    ValueForm.DATETIME: SensorDeviceClass.TIMESTAMP,
}
_CLASSES_BY_UNIT: dict[str | None, SensorDeviceClass] = {
    **dict.fromkeys(("kWh", "GJ", "Gcal"), SensorDeviceClass.ENERGY),
    "kvarh": SensorDeviceClass.REACTIVE_ENERGY,
    "W": SensorDeviceClass.POWER,
    "var": SensorDeviceClass.REACTIVE_POWER,
    "VA": SensorDeviceClass.APPARENT_POWER,
    "V": SensorDeviceClass.VOLTAGE,
    "A": SensorDeviceClass.CURRENT,
    "Hz": SensorDeviceClass.FREQUENCY,
    "m³": SensorDeviceClass.VOLUME,
    "m³/h": SensorDeviceClass.VOLUME_FLOW_RATE,
    "kg": SensorDeviceClass.WEIGHT,
    **dict.fromkeys(("°C", "°F"), SensorDeviceClass.TEMPERATURE),
    "K": SensorDeviceClass.TEMPERATURE_DELTA,
    "bar": SensorDeviceClass.PRESSURE,
    "%": SensorDeviceClass.HUMIDITY,
    "dBm": SensorDeviceClass.SIGNAL_STRENGTH,
    **dict.fromkeys(("s", "min", "h", "d"), SensorDeviceClass.DURATION),
}
# For live values whose unit does not determine the device class.
_CLASSES_BY_QUANTITY = {
    Quantity.POWER_FACTOR: SensorDeviceClass.POWER_FACTOR,
    Quantity.POWER_DIRECTION: SensorDeviceClass.ENUM,
}
_CLASSES_BY_SUBSTANCE: dict[str | None, SensorDeviceClass] = {
    "water": SensorDeviceClass.WATER,
    "gas": SensorDeviceClass.GAS,
}

# Totals and live measurements are enabled, except for these quantities.
_DISABLED_QUANTITIES = frozenset(
    (
        Quantity.PHASE_ANGLE,
        Quantity.VOLTAGE_ANGLE,
        Quantity.CURRENT_ANGLE,
        Quantity.QUADRANT,
        Quantity.FLOW_TEMPERATURE_VOLUME,
        Quantity.RETURN_TEMPERATURE_VOLUME,
        Quantity.CUMULATIVE_MAXIMUM_POWER,
    )
)
# Any other quantity is a disabled diagnostic, except for these two groups.
_PRIMARY_QUANTITIES = frozenset(
    (
        Quantity.ACTIVE_TARIFF,
        Quantity.POWER_DIRECTION,
        Quantity.CREDIT,
        Quantity.DEBIT,
        Quantity.DIMENSIONLESS,
        Quantity.CUSTOM,
    )
)
_ENABLED_DIAGNOSTICS = frozenset(
    (Quantity.BATTERY_REMAINING, Quantity.POWER_FAILURES, Quantity.TRANSFORMER_RATIO)
)


@lru_cache(maxsize=4096)
def build_sensor_description(measurand: Measurand) -> SensorEntityDescription:
    """Return the entity description of the sensor for `measurand`."""
    device_class = _get_device_class(measurand)
    is_diagnostic, is_enabled = _get_visibility(measurand)
    return SensorEntityDescription(
        key=measurand.key,
        translation_key=measurand.name,
        device_class=device_class,
        state_class=_STATE_CLASSES.get(measurand.kind),
        native_unit_of_measurement=measurand.unit,
        options=["import", "export"]
        if device_class is SensorDeviceClass.ENUM
        else None,
        entity_category=EntityCategory.DIAGNOSTIC if is_diagnostic else None,
        entity_registry_enabled_default=is_enabled,
    )


def _get_device_class(measurand: Measurand) -> SensorDeviceClass | None:
    if measurand.form in _CLASSES_BY_FORM:
        return _CLASSES_BY_FORM[measurand.form]
    if measurand.role is MeasurandRole.UNEXPLAINED:
        return None
    if measurand.quantity is Quantity.BATTERY:
        return SensorDeviceClass.BATTERY
    if (
        measurand.role is MeasurandRole.LIVE
        and measurand.quantity in _CLASSES_BY_QUANTITY
    ):
        return _CLASSES_BY_QUANTITY[measurand.quantity]
    if measurand.unit == "m³" and measurand.kind is MeasurandKind.MEASUREMENT:
        return SensorDeviceClass.VOLUME_STORAGE
    if measurand.unit == "m³" and measurand.substance in _CLASSES_BY_SUBSTANCE:
        return _CLASSES_BY_SUBSTANCE[measurand.substance]
    if measurand.unit == "°F" and measurand.quantity is Quantity.TEMPERATURE_DIFFERENCE:
        return SensorDeviceClass.TEMPERATURE_DELTA
    return _CLASSES_BY_UNIT.get(measurand.unit)


def _get_visibility(measurand: Measurand) -> tuple[bool, bool]:
    """Return `(is_diagnostic, is_enabled)` for the sensor of `measurand`."""
    quantity, is_live = measurand.quantity, measurand.role is MeasurandRole.LIVE
    if (
        measurand.role is MeasurandRole.UNEXPLAINED
        or quantity is Quantity.SIGNAL_STRENGTH
    ):
        return True, False
    if quantity in (Quantity.BATTERY, Quantity.BATTERY_VOLTAGE):
        return True, is_live
    if measurand.label:
        # A value with a label was named on purpose, so enable it.
        return False, True
    if quantity in _DISABLED_QUANTITIES:
        return False, False
    if quantity is Quantity.DATE:
        # A stored value's date belongs beside the value.
        return is_live, False
    if quantity is Quantity.CUSTOM and measurand.form is ValueForm.TEXT:
        return True, False
    if (
        MeasurandKind.from_quantity(quantity) not in (None, MeasurandKind.OTHER)
        or quantity in _PRIMARY_QUANTITIES
    ):
        return False, is_live
    return True, is_live and quantity in _ENABLED_DIAGNOSTICS


def can_replace_meter(
    profiles: ProfileRegistry, catalog: SensorCatalog, telegram: Telegram
) -> bool:
    """Return whether the sender of `telegram` can continue the totals in `catalog`.

    A water meter cannot continue the statistics of a gas meter.
    """
    interpretation = profiles.interpret([telegram])
    if catalog.model is None or catalog.model.medium == interpretation.model.medium:
        return True
    by_semantic_key = {
        measurand.semantic_key: measurand for measurand in catalog.measurands.values()
    }
    return any(
        (existing := by_semantic_key.get(key)) is not None
        and existing.kind is MeasurandKind.LIFETIME
        and _get_device_class(existing) is _get_device_class(reading.measurand)
        for key, reading in interpretation.readings.items()
    )
