"""The base class of a meter's entities, and the setup of their platforms."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import Self, override

from homeassistant.const import STATE_UNAVAILABLE, Platform
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.device_registry import DeviceInfo
from homeassistant.helpers.entity import EntityDescription
from homeassistant.helpers.entity_platform import AddConfigEntryEntitiesCallback
from homeassistant.helpers.update_coordinator import CoordinatorEntity

from .const import DOMAIN
from .coordinator import MBusConfigEntry, MBusCoordinator
from .core.meter_state import MeterState
from .registry.entity_lookup import build_entity_unique_id
from .registry.errors import translate_errors

# Seconds. Home Assistant gives up adding entities earlier, and does not notify them.
_ADD_TIMEOUT = 600


class MeterEntity(CoordinatorEntity[MBusCoordinator]):
    """Writes its state when its own meter was read, and only if it has changed."""

    _attr_has_entity_name = True
    _is_always_available = False
    is_removed_when_unlisted = False
    """Whether it is deleted once its platform no longer lists it."""

    def __init__(
        self,
        coordinator: MBusCoordinator,
        meter: MeterState,
        description: EntityDescription,
    ) -> None:
        super().__init__(coordinator, meter.id)
        self.managed_meter = coordinator.manager.meters[meter.id]
        """The mutable meter, which actions operate on."""
        self._initial_state = meter
        self.entity_description = description
        self._attr_unique_id = build_entity_unique_id(meter.settings, description.key)
        self._attr_device_info = DeviceInfo(
            identifiers={(DOMAIN, meter.settings.unique_id)}
        )
        self._written_inputs: object = None
        self.is_added = False
        self.add_finished = asyncio.Event()
        """Set once Home Assistant has added this entity or refused to."""
        self.async_on_remove(self.add_finished.set)

    @property
    def meter(self) -> MeterState:
        """The meter as last published. Its entities outlive it for a moment."""
        return self.coordinator.data.get(self._initial_state.id, self._initial_state)

    @property
    @override
    def available(self) -> bool:
        return self._is_always_available or self.meter.available

    def get_state_inputs(self, meter: MeterState) -> object:
        """Return all that the state depends on in `meter`, besides availability.

        This runs for every readout, so it must be fast.
        """
        return self.state

    @property
    def static_properties(self) -> object:
        """The properties that Home Assistant reads only when an entity is added."""
        return None

    @callback
    def async_prepare_replacement(self, old: Self) -> None:
        """Prepare to replace `old`, which has other `static_properties`."""

    @override
    async def async_added_to_hass(self) -> None:
        await super().async_added_to_hass()
        self._written_inputs = self.available, self.get_state_inputs(self.meter)
        self.is_added = True
        self.add_finished.set()

    @override
    async def async_will_remove_from_hass(self) -> None:
        self.is_added = False
        await super().async_will_remove_from_hass()
        # Home Assistant removes a platform's thousands of entities without a pause.
        await asyncio.sleep(0)

    @override
    @callback
    def _handle_coordinator_update(self) -> None:
        meter = self.coordinator.data.get(self._initial_state.id, self._initial_state)
        try:
            current = (
                self._is_always_available or meter.available,
                self.get_state_inputs(meter),
            )
            if current != self._written_inputs:
                self._written_inputs = current
                self._write_state()
        except Exception:
            # The old value must not be shown as current.
            self._written_inputs = None
            old = self.hass.states.get(self.entity_id)
            attributes = old.attributes if old else None
            self.hass.states.async_set(self.entity_id, STATE_UNAVAILABLE, attributes)
            raise

    def _write_state(self) -> None:
        self.async_write_ha_state()

    @override
    async def async_update(self) -> None:
        """Read this meter alone, for `homeassistant.update_entity`."""
        with translate_errors(self.meter.display_name):
            await self.coordinator.source.read_now(self.managed_meter)


type _EntityChange = tuple[MeterEntity | None, MeterEntity | None]
"""The entity to remove and the entity to add; either may be None."""

type _EntityFactory = Callable[[MBusCoordinator, MeterState], Iterable[MeterEntity]]


class _PlatformEntities:
    """Keeps one platform's entities in step with what each meter sends."""

    def __init__(
        self,
        coordinator: MBusCoordinator,
        platform: Platform,
        create_entities: _EntityFactory,
        async_add_entities: AddConfigEntryEntitiesCallback,
    ) -> None:
        self._coordinator, self._create_entities = coordinator, create_entities
        self._platform, self._async_add_entities = platform, async_add_entities
        self._added = defaultdict[str, dict[str, MeterEntity]](dict)

    def get_changes(self, meter: MeterState) -> list[_EntityChange]:
        known = self._added[meter.id]
        entities = self._create_entities(self._coordinator, meter)
        listed = {entity.entity_description.key: entity for entity in entities}
        changes: list[_EntityChange] = [
            (known.pop(key), None)
            for key in known.keys() - listed.keys()
            if known[key].is_removed_when_unlisted
        ]
        for key, entity in listed.items():
            if (
                old := known.get(key)
            ) is None or old.static_properties != entity.static_properties:
                changes.append((old, entity))
                known[key] = entity
        return changes

    async def async_apply_changes(
        self, meter_id: str, changes: list[_EntityChange]
    ) -> None:
        """Remove and add the entities in `changes` for the meter `meter_id`.

        The registry keeps a replaced entity's ID, and with it its history.
        """
        async with self._coordinator.add_entities_lock:
            for old, new in changes:
                if old and old.is_added:
                    await old.async_remove()
                if old and new:
                    new.async_prepare_replacement(old)
                elif old:
                    self._remove_from_registry(old)
            entities = [new for _, new in changes if new]
            if entities and meter_id in self._coordinator.config_entry.subentries:
                self._async_add_entities(entities, config_subentry_id=meter_id)
                # Home Assistant adds them in order, in a task of its own.
                with suppress(TimeoutError):
                    async with asyncio.timeout(_ADD_TIMEOUT):
                        await entities[-1].add_finished.wait()

    def _remove_from_registry(self, entity: MeterEntity) -> None:
        registry = er.async_get(self._coordinator.hass)
        registry_key = self._platform, DOMAIN, entity.unique_id or ""
        if entity_id := registry.async_get_entity_id(*registry_key):
            registry.async_remove(entity_id)


def create_platform_setup(
    platform: Platform, create_entities: _EntityFactory
) -> Callable[..., Awaitable[None]]:
    """Return the `async_setup_entry` of `platform`.

    It adds the result of `create_entities` now, and when a meter or a reading appears.
    """

    async def async_setup_entry(
        hass: HomeAssistant,
        entry: MBusConfigEntry,
        async_add_entities: AddConfigEntryEntitiesCallback,
    ) -> None:
        coordinator = entry.runtime_data
        entities = _PlatformEntities(
            coordinator, platform, create_entities, async_add_entities
        )

        @callback
        def handle_layout_change(meter: MeterState) -> None:
            if changes := entities.get_changes(meter):
                entry.async_create_task(
                    hass, entities.async_apply_changes(meter.id, changes)
                )

        coordinator.manager.layout_listeners.add(handle_layout_change)
        for meter_id in list(coordinator.data):
            if meter := coordinator.data.get(meter_id):
                await entities.async_apply_changes(
                    meter_id, entities.get_changes(meter)
                )
            # A full bus has thousands of entities.
            await asyncio.sleep(0)

    return async_setup_entry
