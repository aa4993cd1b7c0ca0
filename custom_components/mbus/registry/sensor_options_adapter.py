"""The entity options in which the sensor component keeps a sensor's first unit."""

from homeassistant.components.sensor import SensorDeviceClass, SensorEntity


class _ProbeSensor(SensorEntity):
    _attr_device_class = SensorDeviceClass.ENERGY
    _attr_native_unit_of_measurement = "kWh"
    _attr_suggested_unit_of_measurement = "Wh"


# The key is `sensor.private`. Asking for it, rather than naming it, follows a rename.
(UNIT_OPTIONS_KEY,) = _ProbeSensor().get_initial_entity_options() or {}
