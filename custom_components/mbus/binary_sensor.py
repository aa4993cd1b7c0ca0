"""Binary sensors: problem, leak and battery per meter; connection and attention."""

from collections.abc import Iterator
from typing import Any, override

from homeassistant.components.binary_sensor import (
    BinarySensorDeviceClass,
    BinarySensorEntity,
    BinarySensorEntityDescription,
)
from homeassistant.const import EntityCategory, Platform
from homeassistant.core import CoreState, HomeAssistant, callback
from homeassistant.helpers import entity_registry as er, issue_registry as ir
from homeassistant.helpers.device_registry import DeviceInfo
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback
from homeassistant.helpers.event import async_call_later
from homeassistant.helpers.restore_state import RestoredExtraData, RestoreEntity
from homeassistant.helpers.start import async_at_started
from homeassistant.helpers.update_coordinator import CoordinatorEntity

from .const import DOMAIN
from .coordinator import MBusConfigEntry, MBusCoordinator
from .core.meter_state import MeterState
from .entity import MeterEntity, create_platform_setup
from .issues.attention import LEAK_FAULTS
from .mbuslib import Quantity
from .registry.entity_lookup import build_entity_unique_id
from .registry.leaks import detect_leak
from .registry.translations import to_local_datetime

PARALLEL_UPDATES = 0
# Seconds after Home Assistant's start, by which automations have attached triggers.
_AUTOMATION_START_DELAY = 5

PROBLEM = BinarySensorEntityDescription(
    key="problem",
    translation_key="problem",
    device_class=BinarySensorDeviceClass.PROBLEM,
    entity_category=EntityCategory.DIAGNOSTIC,
)
LEAK = BinarySensorEntityDescription(
    key="leak", translation_key="leak", device_class=BinarySensorDeviceClass.MOISTURE
)
BATTERY = BinarySensorEntityDescription(
    key="low_battery",
    translation_key="low_battery",
    device_class=BinarySensorDeviceClass.BATTERY,
    entity_category=EntityCategory.DIAGNOSTIC,
)
_BATTERY_QUANTITIES = (
    *(Quantity.BATTERY, Quantity.BATTERY_VOLTAGE, Quantity.BATTERY_REMAINING),
    Quantity.ERROR_FLAGS,
)
# Media whose meters always have a battery. Heat meters can be mains-powered.
_BATTERY_POWERED_MEDIA = ("water", "gas", "heat_cost_allocator", "sensor", "detector")


async def async_setup_entry(
    hass: HomeAssistant,
    entry: MBusConfigEntry,
    async_add_entities: AddConfigEntryEntitiesCallback,
) -> None:
    """Add the binary sensors of the bus `entry` and of its meters."""
    bus = entry.runtime_data
    async_add_entities([ConnectionSensor(bus), AttentionSensor(bus)])
    await create_platform_setup(Platform.BINARY_SENSOR, _create_binary_sensors)(
        hass, entry, async_add_entities
    )


def _create_binary_sensors(
    bus: MBusCoordinator, meter: MeterState
) -> Iterator[MeterEntity]:
    yield ProblemSensor(bus, meter, PROBLEM)
    if meter.counts_water:
        yield LeakSensor(bus, meter, LEAK)
    reports_battery = meter.medium != "electricity" and any(
        measurand.quantity in _BATTERY_QUANTITIES
        for measurand in meter.catalog.measurands.values()
    )
    unique_id = build_entity_unique_id(meter.settings, BATTERY.key)
    if (
        reports_battery
        or meter.medium.endswith(_BATTERY_POWERED_MEDIA)
        or meter.has_low_battery
        or er.async_get(bus.hass).async_get_entity_id(
            "binary_sensor", DOMAIN, unique_id
        )
    ):
        yield BatterySensor(bus, meter, BATTERY)


class AttentionSensor(BinarySensorEntity, RestoreEntity):
    """On while the bus or any of its meters needs attention. Always available.

    Automations notify of each item that a state change adds to `meters`. So the first
    state repeats the last one before the restart, and new alarms follow as changes.
    """

    _attr_has_entity_name = True
    _attr_should_poll = False
    _attr_translation_key = "attention"
    _attr_device_class = BinarySensorDeviceClass.PROBLEM
    # On a full bus, `meters` exceeds the recorder's size limit for attributes.
    _unrecorded_attributes = frozenset(("meters",))

    def __init__(self, coordinator: MBusCoordinator) -> None:
        entry_id = coordinator.config_entry.entry_id
        self._coordinator, self._attention = coordinator, coordinator.attention
        self._reasons: dict[str, list[str]] = {}
        self._is_bus_down = False
        self._attr_unique_id = f"{entry_id}_attention"
        self._attr_device_info = DeviceInfo(identifiers={(DOMAIN, entry_id)})

    @override
    async def async_added_to_hass(self) -> None:
        if stored := await self.async_get_last_extra_data():
            data = stored.as_dict()
            self._reasons, self._is_bus_down = data["reasons"], data["is_bus_down"]
        self._attention.async_restore(self._reasons)
        self.async_on_remove(
            self.hass.bus.async_listen(
                ir.EVENT_REPAIRS_ISSUE_REGISTRY_UPDATED,
                self._attention.async_handle_issue_update,
            )
        )
        # The placeholder of an unloaded entity lacks `meters`, so all would seem new.
        self.hass.states.async_remove(self.entity_id)
        delay = 0 if self.hass.state is CoreState.running else _AUTOMATION_START_DELAY

        @callback
        def subscribe(_: object) -> None:
            self.async_on_remove(self._attention.listeners.add(self._async_refresh))
            source = self._coordinator.source
            self.async_on_remove(source.connection_listeners.add(self._async_refresh))
            self._async_refresh()

        @callback
        def schedule_subscription(hass: HomeAssistant) -> None:
            self.async_on_remove(async_call_later(hass, delay, subscribe))

        self.async_on_remove(async_at_started(self.hass, schedule_subscription))

    @callback
    def _async_refresh(self) -> None:
        # Unloading closes the port and deletes the repairs, which changes no alarm.
        if self._coordinator.manager.is_closing:
            return
        reasons = self._attention.reasons.items()
        self._reasons = {meter_id: texts for meter_id, (_, texts) in reasons}
        if (is_connected := self._coordinator.source.is_connected) is not None:
            self._is_bus_down = not is_connected
        self.async_write_ha_state()

    @property
    @override
    def extra_restore_state_data(self) -> RestoredExtraData:
        return RestoredExtraData(
            {"reasons": self._reasons, "is_bus_down": self._is_bus_down}
        )

    @property
    @override
    def is_on(self) -> bool:
        return self._is_bus_down or bool(self._reasons)

    @property
    @override
    def extra_state_attributes(self) -> dict[str, Any]:
        """An outage has its own items, so its end leaves the others unchanged."""
        disconnected = self._coordinator.translations.statuses["disconnected"]
        items = sorted(
            (meter.display_name, reason)
            for meter_id, meter in self._coordinator.data.items()
            for reason in (
                "; ".join(self._reasons.get(meter_id, ())),
                disconnected if self._is_bus_down else "",
            )
            if reason
        )
        return {"meters": [{"name": name, "reason": reason} for name, reason in items]}


class ConnectionSensor(CoordinatorEntity[MBusCoordinator], BinarySensorEntity):
    """On while the adapter or gateway can be reached."""

    _attr_has_entity_name = True
    _attr_translation_key = "connection"
    _attr_device_class = BinarySensorDeviceClass.CONNECTIVITY
    _attr_entity_category = EntityCategory.DIAGNOSTIC

    def __init__(self, coordinator: MBusCoordinator) -> None:
        super().__init__(coordinator)
        entry_id = coordinator.config_entry.entry_id
        self._attr_unique_id = f"{entry_id}_connection"
        self._attr_device_info = DeviceInfo(identifiers={(DOMAIN, entry_id)})

    @property
    @override
    def available(self) -> bool:
        return True

    @property
    @override
    def is_on(self) -> bool | None:
        return self.coordinator.source.is_connected


class ProblemSensor(MeterEntity, BinarySensorEntity):
    """On while the meter reports a fault that the user has not accepted."""

    @override
    def get_state_inputs(self, meter: MeterState) -> object:
        return meter.latest.faults, meter.faults

    @property
    @override
    def is_on(self) -> bool:
        return bool(self.meter.faults)

    @property
    @override
    def extra_state_attributes(self) -> dict[str, Any]:
        """The faults by name, and by a code that is the same in every language."""
        names, faults = self.coordinator.translations.faults, self.meter.faults
        accepted = [names[f] for f in self.meter.latest.faults if f not in faults]
        return {
            "faults": [names[fault] for fault in faults],
            "fault_codes": list(faults),
        } | ({"accepted_faults": accepted} if accepted else {})


class LeakSensor(MeterEntity, BinarySensorEntity):
    """On while the meter reports a leak or its readings show one."""

    is_removed_when_unlisted = True

    @override
    def get_state_inputs(self, meter: MeterState) -> object:
        return self.is_on, self.extra_state_attributes

    @property
    @override
    def is_on(self) -> bool:
        is_reported = not LEAK_FAULTS.isdisjoint(self.meter.faults)
        return is_reported or detect_leak(self.hass, self.meter) is not None

    @property
    @override
    def extra_state_attributes(self) -> dict[str, Any]:
        """The start of the continuous flow, and its minimum rate in l/h."""
        if (leak := detect_leak(self.hass, self.meter)) is None:
            return {}
        return {
            "since": to_local_datetime(leak.since).isoformat(),
            "lowest_flow": round(leak.min_flow_rate, 1),
        }


class BatterySensor(MeterEntity, BinarySensorEntity):
    """On while the meter reports a low battery."""

    @property
    @override
    def is_on(self) -> bool:
        return self.meter.has_low_battery
