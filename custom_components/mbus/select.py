"""A select for the active tariff of meters that accept a tariff command."""

from collections.abc import Iterator
from typing import override

from homeassistant.components.select import SelectEntity, SelectEntityDescription
from homeassistant.const import Platform

from .coordinator import MBusCoordinator
from .core.meter_state import MeterState
from .entity import MeterEntity, create_platform_setup
from .registry.errors import translate_errors
from .sources.wired.wired_source import WiredSource
from .sources.wired.write_commands import set_tariff

# The bus lock serializes requests.
PARALLEL_UPDATES = 0


def _create_selects(
    coordinator: MBusCoordinator, meter: MeterState
) -> Iterator[MeterEntity]:
    model = meter.catalog.model
    if model and model.tariff_commands and isinstance(coordinator.source, WiredSource):
        description = SelectEntityDescription(
            key="tariff_select",
            translation_key="tariff",
            options=[str(tariff) for tariff in model.tariff_commands],
        )
        yield TariffSelect(coordinator, meter, description)


async_setup_entry = create_platform_setup(Platform.SELECT, _create_selects)


class TariffSelect(MeterEntity, SelectEntity):
    """Shows the tariff that the meter reports, never an optimistic state."""

    @property
    @override
    def current_option(self) -> str | None:
        tariff = self.meter.latest.active_tariff
        return None if tariff is None else str(tariff)

    @override
    async def async_select_option(self, option: str) -> None:
        with translate_errors(self.meter.display_name):
            await set_tariff(self.coordinator.wired, self.managed_meter, int(option))
