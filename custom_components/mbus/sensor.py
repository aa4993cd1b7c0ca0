"""A sensor for each measurand, and diagnostic sensors for the meter and the bus."""

import asyncio
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from textwrap import shorten
from typing import Self, override

from homeassistant.components.sensor import (
    SensorDeviceClass,
    SensorEntity,
    SensorEntityDescription,
    SensorStateClass,
)
from homeassistant.const import (
    MAX_LENGTH_STATE_STATE,
    PERCENTAGE,
    SIGNAL_STRENGTH_DECIBELS_MILLIWATT,
    STATE_UNAVAILABLE,
    STATE_UNKNOWN,
    EntityCategory,
    Platform,
    UnitOfVolume,
)
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.device_registry import DeviceInfo
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback
from homeassistant.helpers.event import async_call_later
from homeassistant.util import dt as dt_util

from .const import DOMAIN
from .coordinator import MBusConfigEntry, MBusCoordinator
from .core.catalog import INVERTED_SUFFIX, ProfileGap
from .core.dial import get_dial_value
from .core.meter_state import MeterState, MeterStatus
from .energy.sensor_selection import find_invertible_power
from .entity import MeterEntity, create_platform_setup
from .history.assignments import MeterRole
from .importing.sensor_corrections import (
    async_amend_statistics,
    async_apply_description_change,
    async_reset_sensor_unit,
)
from .mbuslib import Measurand, MeasurandKind, RecordValue
from .registry.entity_lookup import DISPLAY_SUFFIX, get_sensor_entity_id
from .registry.leaks import detect_leak
from .registry.sensor_descriptions import build_sensor_description
from .registry.translations import format_name_details
from .statistics.access import ATTR_DIAL_OFFSET, convert_to_unit
from .statistics.row_writer import async_carry_sum_over

PARALLEL_UPDATES = 0
# Applies only to the bus load sensor, which averages over this interval.
SCAN_INTERVAL = timedelta(minutes=5)

LAST_READING = SensorEntityDescription(
    key="last_reading",
    translation_key="last_reading",
    device_class=SensorDeviceClass.TIMESTAMP,
)
FAILED_READOUTS = SensorEntityDescription(
    key="failed_readouts",
    translation_key="failed_readouts",
    state_class=SensorStateClass.TOTAL_INCREASING,
)
STATUS = SensorEntityDescription(
    key="meter_status",
    translation_key="meter_status",
    entity_category=EntityCategory.DIAGNOSTIC,
)
SIGNAL_STRENGTH = SensorEntityDescription(
    key="receiver_rssi",
    translation_key="receiver_rssi",
    device_class=SensorDeviceClass.SIGNAL_STRENGTH,
    native_unit_of_measurement=SIGNAL_STRENGTH_DECIBELS_MILLIWATT,
    state_class=SensorStateClass.MEASUREMENT,
    entity_category=EntityCategory.DIAGNOSTIC,
)
EXPLANATION = SensorEntityDescription(
    key="explanation",
    translation_key="explanation",
    device_class=SensorDeviceClass.ENUM,
    options=[gap.value for gap in ProfileGap],
    entity_category=EntityCategory.DIAGNOSTIC,
)


async def async_setup_entry(
    hass: HomeAssistant,
    entry: MBusConfigEntry,
    async_add_entities: AddConfigEntryEntitiesCallback,
) -> None:
    """Add the sensors of the bus `entry` and of its meters."""
    if entry.runtime_data.source.can_request_readout:
        async_add_entities([BusLoadSensor(entry.runtime_data)])
    await create_platform_setup(Platform.SENSOR, _create_sensors)(
        hass, entry, async_add_entities
    )


def _create_sensors(
    coordinator: MBusCoordinator, meter: MeterState
) -> Iterator[MeterEntity]:
    catalog = meter.catalog

    def is_registered(key: str) -> bool:
        return get_sensor_entity_id(coordinator.hass, meter, key) is not None

    # The energy dashboard suggests counters in the order in which they were added.
    for key, measurand in sorted(catalog.measurands.items(), key=_get_sort_key):
        if key in catalog.inactive and not is_registered(key):
            continue
        if measurand.is_total:
            is_newly_active = key in catalog.activated and not is_registered(key)
            yield TotalSensor(
                coordinator, meter, measurand, starts_at_zero=is_newly_active
            )
        else:
            yield ReadingSensor(coordinator, meter, measurand)
        if key in catalog.adjusted or (measurand.is_total and measurand.offset):
            yield RegisterSensor(coordinator, meter, measurand)
    if (power := find_invertible_power(catalog)) and (
        meter.settings.building.role is MeterRole.PRODUCTION
        or is_registered(power.key + INVERTED_SUFFIX)
    ):
        yield InvertedPowerSensor(coordinator, meter, power)
    if catalog.profile_gap is not ProfileGap.NONE or is_registered(EXPLANATION.key):
        yield ExplanationSensor(coordinator, meter, EXPLANATION)
    if meter.rssi is not None:
        yield SignalStrengthSensor(coordinator, meter, SIGNAL_STRENGTH)
    yield StatusSensor(coordinator, meter, STATUS)
    for description in (LAST_READING, FAILED_READOUTS):
        yield HealthSensor(coordinator, meter, description)


def _get_sort_key(item: tuple[str, Measurand]) -> tuple[bool, bool]:
    return item[1].kind is not MeasurandKind.LIFETIME, bool(item[1].details)


def _to_native_value(value: RecordValue) -> RecordValue:
    if isinstance(value, Decimal):
        # Use fixed point, or 3200 could show as 3.2E+3. Adding 0 turns -0 into 0.
        return Decimal(f"{value:f}") + 0
    if isinstance(value, datetime):
        # A meter's clock has no time zone; it is in Home Assistant's building.
        return value.replace(tzinfo=dt_util.get_default_time_zone())
    return value


class ReadingSensor(MeterEntity, SensorEntity):
    """One reading of a meter."""

    def __init__(
        self, coordinator: MBusCoordinator, meter: MeterState, measurand: Measurand
    ) -> None:
        super().__init__(coordinator, meter, self._build_description(measurand))
        self._key = measurand.key
        self._measurand = measurand
        self._signature = self._build_signature(measurand)
        self._amend_task: asyncio.Task[None] | None = None
        self._attr_translation_placeholders = {
            "details": self._format_details(measurand)
        }
        if measurand.label:
            self._attr_name = measurand.label + self._format_details(
                replace(measurand, details=())
            )
        self._attr_suggested_display_precision = meter.catalog.decimals.get(self._key)

    def _build_description(self, measurand: Measurand) -> SensorEntityDescription:
        return build_sensor_description(measurand)

    def _format_details(self, measurand: Measurand) -> str:
        return format_name_details(measurand, self.coordinator.translations.name_parts)

    @property
    @override
    def static_properties(self) -> object:
        return self._signature

    def _build_signature(self, measurand: Measurand) -> object:
        return measurand.semantic_signature, self._build_description(
            measurand
        ).native_unit_of_measurement

    @override
    @callback
    def async_prepare_replacement(self, old: Self) -> None:
        assert self.unique_id
        async_apply_description_change(
            self.coordinator.hass,
            self.unique_id,
            old.entity_description,
            self.entity_description,
        )

    @override
    def _write_state(self) -> None:
        # After the measurand has changed, only the replacing entity writes its value.
        current_measurand = self.meter.catalog.measurands[self._key]
        if (
            current_measurand is self._measurand
            or self._build_signature(current_measurand) == self._signature
        ):
            super()._write_state()
            self._amend_statistics()

    @override
    async def async_added_to_hass(self) -> None:
        await super().async_added_to_hass()
        self._amend_statistics()

    @override
    async def async_will_remove_from_hass(self) -> None:
        if self._amend_task:
            self._amend_task.cancel()
        await super().async_will_remove_from_hass()

    @property
    def _are_statistics_paused(self) -> bool:
        """Whether the statistics are paused after a correction of the measurand."""
        return self.entity_description.key in self.meter.corrected_at

    def _amend_statistics(self) -> None:
        if self._are_statistics_paused and (
            self._amend_task is None or self._amend_task.done()
        ):
            bus = self.coordinator
            coroutine = async_amend_statistics(
                self.hass,
                bus.manager,
                self.managed_meter,
                self.entity_description.key,
                self.entity_id,
                self.device_class,
            )
            self._amend_task = bus.config_entry.async_create_background_task(
                self.hass, coroutine, "amend the statistics", eager_start=False
            )

    @property
    @override
    def state_class(self) -> SensorStateClass | None:
        default_class = self.entity_description.state_class
        if (
            default_class
            and self._key in self.meter.catalog.bidirectional
            and self._measurand.is_total
        ):
            default_class = SensorStateClass.TOTAL
        return None if self._are_statistics_paused else default_class

    @override
    def get_state_inputs(self, meter: MeterState) -> object:
        return meter.latest.values.get(self._key), meter.catalog, meter.corrected_at

    @property
    def _value(self) -> RecordValue:
        return self.meter.latest.values.get(self._key)

    @property
    @override
    def native_value(self) -> RecordValue:
        return _to_native_value(self._value)


class TotalSensor(ReadingSensor):
    """A validated total, of which Home Assistant keeps a long-term sum."""

    def __init__(
        self,
        coordinator: MBusCoordinator,
        meter: MeterState,
        measurand: Measurand,
        *,
        starts_at_zero: bool,
    ) -> None:
        super().__init__(coordinator, meter, measurand)
        self._starts_at_zero = starts_at_zero

    @property
    @override
    def _value(self) -> RecordValue:
        return Decimal(0) if self._starts_at_zero else super()._value

    @override
    def get_state_inputs(self, meter: MeterState) -> object:
        # An unchanged volume is reported too. Without that, the Derivative helper
        # spreads the first use after a pause of five hours over those five hours.
        is_volume = self._measurand.unit == UnitOfVolume.CUBIC_METERS
        return super().get_state_inputs(meter), is_volume and meter.health.read_at

    @override
    async def async_added_to_hass(self) -> None:
        await super().async_added_to_hass()
        self._carry_sum_over_if_resuming()
        if self._starts_at_zero:
            self.async_on_remove(
                async_call_later(self.hass, 0.01, self._publish_first_value)
            )

    @callback
    def _publish_first_value(self, _: datetime) -> None:
        """Publish the real value after the initial 0, from which statistics count."""
        self._starts_at_zero = False
        self._write_state()

    @override
    def _write_state(self) -> None:
        state = self.hass.states.get(self.entity_id)
        last_updated = state.last_updated_timestamp if state else 0
        if self.coordinator.clock.may_reorder_states(last_updated):
            # The next readout tries again.
            self._written_inputs = None
            return
        self._carry_sum_over_if_resuming()
        super()._write_state()

    def _carry_sum_over_if_resuming(self) -> None:
        previous_state = self.hass.states.get(self.entity_id)
        had_value = previous_state and previous_state.state not in (
            STATE_UNAVAILABLE,
            STATE_UNKNOWN,
        )
        if not had_value and self.available and self._value is not None:
            async_carry_sum_over(self.hass, self.entity_id)


class RegisterSensor(ReadingSensor):
    """The register value on the meter's display, where the total differs from it."""

    is_removed_when_unlisted = True

    def __init__(
        self, coordinator: MBusCoordinator, meter: MeterState, measurand: Measurand
    ) -> None:
        super().__init__(coordinator, meter, measurand)
        if measurand.display_unit != measurand.unit:
            self._attr_suggested_display_precision = 3

    @override
    async def async_prepare_to_add_to_hass(self) -> None:
        """Reset the stored unit, since the meter's may have changed meanwhile."""
        if entity_id := get_sensor_entity_id(
            self.hass, self.meter, self.entity_description.key
        ):
            async_reset_sensor_unit(
                self.hass, entity_id, self.native_unit_of_measurement
            )
        await super().async_prepare_to_add_to_hass()

    @override
    def _build_description(self, measurand: Measurand) -> SensorEntityDescription:
        return replace(
            build_sensor_description(measurand),
            key=measurand.key + DISPLAY_SUFFIX,
            native_unit_of_measurement=measurand.display_unit,
            state_class=None,
            entity_category=EntityCategory.DIAGNOSTIC,
        )

    @override
    def _format_details(self, measurand: Measurand) -> str:
        label = self.coordinator.translations.labels["meter_display"]
        return f"{super()._format_details(measurand)} ({label})"

    @override
    def get_state_inputs(self, meter: MeterState) -> object:
        return super().get_state_inputs(meter), meter.totals_state[
            self._key
        ].register_value

    @property
    @override
    def _value(self) -> RecordValue:
        measurand = self._measurand
        value = get_dial_value(self.meter, measurand)
        if value is None or not measurand.is_total or super()._value is None:
            return None
        return measurand.to_display_value(value)

    @property
    @override
    def extra_state_attributes(self) -> dict[str, float] | None:
        """The offset in the state, so that recovery can derive the register from it."""
        measurand = self._measurand
        if (
            not measurand.offset
            or (value := get_dial_value(self.meter, measurand)) is None
        ):
            return None
        register = self.meter.totals_state[self._key].register_value or 0
        offset = value - register * abs(measurand.factor)
        converted = convert_to_unit(offset, measurand.unit, self.unit_of_measurement)
        return {
            ATTR_DIAL_OFFSET: float(converted or measurand.to_display_value(offset))
        }


class InvertedPowerSensor(ReadingSensor):
    """The power, positive on export. The dashboard cannot invert a solar source's."""

    @override
    def _build_description(self, measurand: Measurand) -> SensorEntityDescription:
        key = measurand.key + INVERTED_SUFFIX
        return replace(build_sensor_description(measurand), key=key)

    @override
    def _format_details(self, measurand: Measurand) -> str:
        label = self.coordinator.translations.labels["inverted"]
        return f"{super()._format_details(measurand)} ({label})"

    @property
    @override
    def _value(self) -> RecordValue:
        value = super()._value
        return -value if isinstance(value, Decimal) else None


class ExplanationSensor(MeterEntity, SensorEntity):
    """Reports that values are uninterpreted, and where the user can define them."""

    @property
    @override
    def native_value(self) -> str:
        return self.meter.catalog.profile_gap.value


class SignalStrengthSensor(MeterEntity, SensorEntity):
    """The signal strength of a radio meter's last telegram."""

    @override
    def get_state_inputs(self, meter: MeterState) -> object:
        return meter.rssi

    @property
    @override
    def native_value(self) -> int | None:
        return self.meter.rssi


class StatusSensor(MeterEntity, SensorEntity):
    """Reports as text why the meter is unavailable or its problem sensor is on."""

    _is_always_available = True

    @override
    def get_state_inputs(self, meter: MeterState) -> object:
        status = self.coordinator.get_status(meter)
        return (
            status,
            self.coordinator.source.disconnection_cause,
            meter.failure_cause,
            meter.health.is_displaced,
            meter.latest.faults,
            meter.latest.notices,
            meter.faults,
            bool(detect_leak(self.hass, meter)),
        )

    @property
    @override
    def native_value(self) -> str:
        meter, translations = self.meter, self.coordinator.translations
        match self.coordinator.get_status(meter):
            case MeterStatus.UNREACHABLE:
                return translations.statuses[
                    self.coordinator.source.disconnection_cause
                ]
            case MeterStatus.LOST:
                return translations.statuses.get(
                    meter.failure_cause or "", translations.statuses["failed"]
                )
            case MeterStatus.WAITING | MeterStatus.OFF:
                is_radio = meter.settings.is_radio
                return translations.statuses["not_heard" if is_radio else "waiting"]
        if meter.health.is_displaced:
            return translations.statuses["foreign_answer"]
        texts = [translations.faults[fault] for fault in meter.faults]
        texts += [translations.labels["water_runs"]] * bool(
            detect_leak(self.hass, meter)
        )
        texts = texts or [translations.statuses["ok"]]
        texts += [
            translations.labels["accepted"].format(fault=translations.faults[fault])
            for fault in meter.latest.faults
            if fault not in meter.faults
        ]
        texts += [
            translations.labels["notice"].format(fault=translations.faults[notice])
            for notice in meter.latest.notices
        ]
        return shorten("; ".join(texts), MAX_LENGTH_STATE_STATE)


class HealthSensor(MeterEntity, SensorEntity):
    """Reports readout health. Always available, as it matters most during failures."""

    _attr_entity_category = EntityCategory.DIAGNOSTIC
    _attr_entity_registry_enabled_default = False
    _is_always_available = True

    @property
    @override
    def native_value(self) -> datetime | int | None:
        if self.entity_description is LAST_READING:
            return self.meter.health.read_at
        return self.meter.health.failed_readouts


class BusLoadSensor(SensorEntity):
    """The share of time in which the bus was in use."""

    _attr_has_entity_name = True
    _attr_translation_key = "bus_load"
    _attr_native_unit_of_measurement = PERCENTAGE
    _attr_state_class = SensorStateClass.MEASUREMENT
    _attr_entity_category = EntityCategory.DIAGNOSTIC
    _attr_entity_registry_enabled_default = False

    def __init__(self, coordinator: MBusCoordinator) -> None:
        entry_id = coordinator.config_entry.entry_id
        self._attr_unique_id = f"{entry_id}_bus_load"
        self._attr_device_info = DeviceInfo(identifiers={(DOMAIN, entry_id)})
        self._bus_lock = coordinator.manager.lock

    async def async_update(self) -> None:
        """Set the state to the average bus load of the last five minutes."""
        self._attr_native_value = self._bus_lock.load
