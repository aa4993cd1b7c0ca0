"""Access the energy dashboard's preferences, and replace a statistic in them."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from decimal import Decimal
from itertools import chain
from typing import TYPE_CHECKING, Any

from homeassistant.const import ATTR_UNIT_OF_MEASUREMENT
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError

from ..adapters import AdapterProxy, Feature, is_available
from ..const import DOMAIN
from ..statistics.access import convert_to_unit

if TYPE_CHECKING:
    from . import preferences_adapter

    adapter = preferences_adapter
else:
    adapter = AdapterProxy(Feature.ENERGY_DASHBOARD)

type DashboardEntry = dict[str, Any]
type Sections = dict[str, list[DashboardEntry]]

ENERGY_DOMAIN = "energy"
SOURCES, DEVICES = "sources", "devices"
RESOURCE, TYPE = "resource", "type"
ENERGY_FROM, ENERGY_TO = "stat_energy_from", "stat_energy_to"
CONSUMPTION, PARENT = "stat_consumption", "included_in_stat"
RATE, RATE_CONFIG = "stat_rate", "rate_config"
_PRICE = "number_energy_price"


def is_dashboard_accessible(hass: HomeAssistant) -> bool:
    """Return whether the energy component is set up and the adapter is available."""
    is_set_up = ENERGY_DOMAIN in hass.config.components
    return is_set_up and is_available(Feature.ENERGY_DASHBOARD)


def require_dashboard_access(hass: HomeAssistant) -> None:
    """Raise a translated error if there is a dashboard that is not accessible."""
    if ENERGY_DOMAIN in hass.config.components and not is_dashboard_accessible(hass):
        raise HomeAssistantError(
            translation_domain=DOMAIN, translation_key="feature_unavailable"
        )


def iter_statistic_ids(entry: Mapping[str, Any]) -> Iterator[str]:
    """Yield the IDs of the totals, rates and costs of `entry`, but not its parent's."""
    for field, value in {**entry, **(entry.get(RATE_CONFIG) or {})}.items():
        if field.startswith("stat_") and value:
            yield value


async def async_get_statistics_in_use(hass: HomeAssistant) -> set[str]:
    """Return the dashboard's statistic IDs, or none if it is not accessible."""
    if not is_dashboard_accessible(hass):
        return set()
    sections = (await adapter.async_get_store(hass)).get_sections()
    entries = chain.from_iterable(sections.values())
    return set(chain.from_iterable(map(iter_statistic_ids, entries)))


async def async_replace_statistic(
    hass: HomeAssistant, old_id: str, new_id: str, old_unit: str | None
) -> None:
    """Replace `old_id` with `new_id`, keeping names and prices.

    Nothing changes if `new_id` is in use already. `old_unit` is the unit of the old
    statistics, and applies if `old_id` has no state.
    """
    in_use = await async_get_statistics_in_use(hass)
    if old_id not in in_use or new_id in in_use:
        return
    store = await adapter.async_get_store(hass)
    sections = deepcopy(store.get_sections())
    for entry in chain.from_iterable(sections.values()):
        for field, value in entry.items():
            if value == old_id and (field.startswith("stat_") or field == PARENT):
                entry[field] = new_id
    # A gas price is per unit of the sensor: 120 per MWh becomes 0.12 per kWh. The other
    # resources have a fixed price unit, such as kWh for heat.
    old_unit = _get_state_unit(hass, old_id) or old_unit
    factor = convert_to_unit(Decimal(1), _get_state_unit(hass, new_id), old_unit) or 1
    for source in sections[SOURCES]:
        is_replaced_gas = source[RESOURCE] == "gas" and source[ENERGY_FROM] == new_id
        if is_replaced_gas and source.get(_PRICE):
            source[_PRICE] = float(Decimal(str(source[_PRICE])) * factor)
    await store.async_save(sections)


def _get_state_unit(hass: HomeAssistant, entity_id: str) -> str | None:
    state = hass.states.get(entity_id)
    return state.attributes.get(ATTR_UNIT_OF_MEASUREMENT) if state else None
