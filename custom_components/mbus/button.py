"""Buttons to read a meter now, import its history and reset its partial counters."""

from collections.abc import Iterator
from typing import override

from homeassistant.components import persistent_notification
from homeassistant.components.button import ButtonEntity, ButtonEntityDescription
from homeassistant.const import EntityCategory, Platform

from .const import DOMAIN
from .coordinator import MBusCoordinator
from .core.meter_state import MeterState
from .entity import MeterEntity, create_platform_setup
from .importing.import_history import (
    async_import_history,
    format_import_result,
    format_rejection_reasons,
)
from .registry.errors import create_validation_error, translate_errors
from .registry.translations import format_name_details
from .sources.wired.wired_source import WiredSource
from .sources.wired.write_commands import reset_partial_counter

# The bus lock serializes requests.
PARALLEL_UPDATES = 0

READ_NOW = ButtonEntityDescription(
    key="read_now",
    translation_key="read_now",
    entity_category=EntityCategory.DIAGNOSTIC,
)
IMPORT_HISTORY = ButtonEntityDescription(
    key="import_history",
    translation_key="import_history",
    entity_category=EntityCategory.CONFIG,
)


def _create_buttons(
    coordinator: MBusCoordinator, meter: MeterState
) -> Iterator[MeterEntity]:
    if coordinator.source.can_request_readout:
        yield ReadButton(coordinator, meter, READ_NOW)
    if meter.stored_values.may_have_history:
        yield ImportButton(coordinator, meter, IMPORT_HISTORY)
    if meter.catalog.model and isinstance(coordinator.source, WiredSource):
        for counter, key in meter.catalog.model.partial_counters.items():
            if key in meter.catalog.measurands:
                yield ResetButton(coordinator, meter, counter, key)


async_setup_entry = create_platform_setup(Platform.BUTTON, _create_buttons)


class ReadButton(MeterEntity, ButtonEntity):
    """Reads the meter now. Always available, so that a silent meter can be retried."""

    _is_always_available = True

    @override
    async def async_press(self) -> None:
        await self.async_update()


class ImportButton(MeterEntity, ButtonEntity):
    """Imports stored values. Always available, since the journal retains them."""

    _is_always_available = True

    @override
    async def async_press(self) -> None:
        bus, name = self.coordinator, self.meter.display_name
        jobs = await async_import_history(
            self.hass, bus.source, bus.issues, self.managed_meter
        )
        if not any(job.is_imported for job in jobs):
            if reasons := format_rejection_reasons(jobs, bus.translations):
                raise create_validation_error(
                    "no_history", name, reasons=" ".join(reasons)
                )
            raise create_validation_error("no_stored_values", name)
        persistent_notification.async_create(
            self.hass,
            format_import_result(name, jobs, bus.translations),
            bus.translations.labels["import_title"],
            f"{DOMAIN}_import_{self.meter.id}",
        )


class ResetButton(MeterEntity, ButtonEntity):
    """Resets a partial counter irreversibly, so it is disabled by default."""

    def __init__(
        self, coordinator: MBusCoordinator, meter: MeterState, counter: int, key: str
    ) -> None:
        description = ButtonEntityDescription(
            key=f"reset_{key}",
            translation_key="reset_partial_counter",
            entity_category=EntityCategory.CONFIG,
            entity_registry_enabled_default=False,
        )
        super().__init__(coordinator, meter, description)
        self._counter = counter
        text = format_name_details(
            meter.catalog.measurands[key], coordinator.translations.name_parts
        )
        self._attr_translation_placeholders = {"details": text}

    @override
    async def async_press(self) -> None:
        with translate_errors(self.meter.display_name):
            await reset_partial_counter(
                self.coordinator.wired, self.managed_meter, self._counter
            )
