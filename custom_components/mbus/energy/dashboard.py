"""The kinds of energy dashboard entry, and an editable copy of the preferences."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

from homeassistant.const import ATTR_UNIT_OF_MEASUREMENT
from homeassistant.core import HomeAssistant
from homeassistant.helpers import entity_registry as er
from homeassistant.util.unit_conversion import EnergyConverter, VolumeConverter

from ..history.assignments import MeterRole
from ..mbuslib import Quantity
from ..statistics.access import async_has_recorder, async_run_query, read_metadata
from .preferences import (
    CONSUMPTION,
    DEVICES,
    ENERGY_FROM,
    ENERGY_TO,
    PARENT,
    RESOURCE,
    SOURCES,
    TYPE,
    DashboardEntry,
    Sections,
    iter_statistic_ids,
)


class EntryGroup(NamedTuple):
    """Identifies entries that the dashboard adds up."""

    resource: str
    source_type: str | None = None
    """None for individual devices."""

    @property
    def section(self) -> str:
        """The key of the list that holds these entries."""
        return SOURCES if self.source_type else DEVICES


@dataclass(frozen=True, slots=True)
class DashboardUse:
    """A kind of entry. `name` is a value of `choices` in the websocket commands."""

    name: str
    group: EntryGroup
    total_field: str
    total_quantity: Quantity = Quantity.ENERGY
    rate_quantity: Quantity | None = Quantity.POWER
    role: MeterRole | None = None
    """The role that a meter gets when it is saved with this use."""
    is_by_tariff: bool = False
    """Whether it takes a meter's tariffs rather than their sum."""

    @property
    def is_source(self) -> bool:
        """Whether the entry is a source, and not an individual device."""
        return self.group.source_type is not None

    @property
    def is_gas(self) -> bool:
        """Whether the entry is a gas source or a gas device."""
        return self.group.resource == "gas"


_VOLUME = Quantity.VOLUME, Quantity.VOLUME_FLOW
GRID = DashboardUse(
    "grid", EntryGroup("electricity", "meter"), ENERGY_FROM, role=MeterRole.GRID
)
GRID_TARIFFS = replace(GRID, name="grid_tariffs", is_by_tariff=True)
SOLAR = DashboardUse(
    "solar",
    EntryGroup("electricity", "production"),
    ENERGY_FROM,
    role=MeterRole.PRODUCTION,
)
HOME = DashboardUse("home", EntryGroup("electricity", "home"), ENERGY_TO)
DEVICE = DashboardUse("device", EntryGroup("electricity"), CONSUMPTION)
WATER = DashboardUse("water", EntryGroup("water", "meter"), ENERGY_FROM, *_VOLUME)
WATER_DEVICE = DashboardUse("water_device", EntryGroup("water"), CONSUMPTION, *_VOLUME)
GAS = DashboardUse("gas", EntryGroup("gas", "meter"), ENERGY_FROM, *_VOLUME)
GAS_DEVICE = DashboardUse("gas_device", EntryGroup("gas"), CONSUMPTION, *_VOLUME)
HEAT = DashboardUse("heat", EntryGroup("heat", "meter"), ENERGY_FROM)
HEAT_DEVICE = DashboardUse("heat_device", EntryGroup("heat"), CONSUMPTION)
# The rate of gas is always a flow, so gas in kWh has none.
_GAS_AS_ENERGY = [
    replace(use, total_quantity=Quantity.ENERGY, rate_quantity=None)
    for use in (GAS, GAS_DEVICE)
]

ROLE_USES = {
    MeterRole.CONSUMPTION: DEVICE,
    MeterRole.GRID: GRID,
    MeterRole.PRODUCTION: SOLAR,
}
IMPORT_FIELDS = (ENERGY_FROM, "stat_cost", "entity_energy_price", "number_energy_price")
"""The fields of a grid source that belong to its import."""

HEAT_MEDIA = ("heat", "heat_and_cooling", "steam")

_QUANTITY_BY_UNIT = {
    **dict.fromkeys(EnergyConverter.VALID_UNITS, Quantity.ENERGY),
    **dict.fromkeys(VolumeConverter.VALID_UNITS, Quantity.VOLUME),
}


def get_medium_uses(medium: str) -> list[DashboardUse]:
    """Return the uses for `medium`. Two with the same name differ in their quantity."""
    if medium == "electricity":
        return [GRID, GRID_TARIFFS, SOLAR, HOME, DEVICE]
    if medium in HEAT_MEDIA:
        return [HEAT, HEAT_DEVICE]
    if medium == "gas":
        return [GAS, GAS_DEVICE, *_GAS_AS_ENERGY]
    if medium.endswith("water"):
        return [WATER, WATER_DEVICE]
    return [DEVICE]


def get_entry_group(entry: DashboardEntry) -> EntryGroup:
    """Return the resource and source type of `entry`."""
    return EntryGroup(entry[RESOURCE], entry.get(TYPE))


def get_entries(sections: Sections, use: DashboardUse) -> list[DashboardEntry]:
    """Return the entries in `use.group`."""
    entries = sections[use.group.section]
    return [entry for entry in entries if get_entry_group(entry) == use.group]


class DashboardDraft:
    """An editable copy of the preferences, indexed by statistic ID."""

    def __init__(self, sections: Sections, gas_quantity: Quantity | None) -> None:
        self.sections = deepcopy(sections)
        self.gas_quantity = gas_quantity
        """Volume or energy, which all gas sources and gas devices must share."""
        self._build_index()

    def _build_index(self) -> None:
        self._by_total: dict[str, DashboardEntry] = {}
        self._by_statistic: dict[str, list[DashboardEntry]] = {}
        for entry in chain.from_iterable(self.sections.values()):
            self._index_entry(entry)

    def _index_entry(self, entry: DashboardEntry) -> None:
        for field, value in entry.items():
            if field == CONSUMPTION or (field.startswith("stat_energy_") and value):
                self._by_total.setdefault(value, entry)
        for statistic_id in iter_statistic_ids(entry):
            self._by_statistic.setdefault(statistic_id, []).append(entry)

    def get_entry_with_total(self, statistic_id: str) -> DashboardEntry | None:
        """Return the first entry that has `statistic_id` as a total."""
        return self._by_total.get(statistic_id)

    def get_referencing_entries(self, statistic_id: str) -> list[DashboardEntry]:
        """Return the entries that have `statistic_id` as a total, a rate or a cost."""
        return self._by_statistic.get(statistic_id, [])

    def add_entry(self, use: DashboardUse, fields: DashboardEntry) -> None:
        """Append an entry with `fields` to `use.group`."""
        entry = {RESOURCE: use.group.resource, **fields}
        if use.is_source:
            entry[TYPE] = use.group.source_type
        self.sections[use.group.section].append(entry)
        self._index_entry(entry)
        if use.is_gas:
            self.gas_quantity = self.gas_quantity or use.total_quantity

    def set_field(
        self, entry: DashboardEntry, field: str, statistic_id: str | None
    ) -> None:
        """Set `field` of `entry`, or delete it if `statistic_id` is None."""
        if statistic_id:
            entry[field] = statistic_id
        else:
            entry.pop(field, None)
        self._build_index()

    def remove_statistics(self, use: DashboardUse, statistic_ids: set[str]) -> None:
        """Remove the entries of `use` with a total in `statistic_ids`.

        Their children get their parent. Another meter's grid export is kept.
        """
        for entry in get_entries(self.sections, use):
            total_ids = {entry.get(use.total_field), entry.get(ENERGY_TO)} - {None}
            if total_ids and total_ids <= statistic_ids:
                self.sections[use.group.section].remove(entry)
                for child in self.sections[DEVICES]:
                    if child.get(PARENT) in total_ids:
                        self.set_field(child, PARENT, entry.get(PARENT))
            elif entry[use.total_field] in statistic_ids:
                entry.update(dict.fromkeys(IMPORT_FIELDS))
        self._build_index()


def _get_gas_totals(sections: Sections) -> list[str]:
    return [
        entry[use.total_field]
        for use in (GAS, GAS_DEVICE)
        for entry in get_entries(sections, use)
    ]


async def async_get_gas_quantity(
    hass: HomeAssistant, get_sections: Callable[[], Sections]
) -> Quantity | None:
    """Return whether the dashboard's gas is a volume or an energy, if it has gas."""
    while True:
        statistic_ids, quantity = _get_gas_totals(get_sections()), None
        for statistic_id in statistic_ids:
            unit = await _async_get_statistic_unit(hass, statistic_id)
            if quantity := _QUANTITY_BY_UNIT.get(unit):
                break
        # The preferences may have been saved during a query of the recorder.
        if statistic_ids == _get_gas_totals(get_sections()):
            return quantity


def get_entity_unit(hass: HomeAssistant, entity_id: str) -> str | None:
    """Return the unit in the state of `entity_id`, or else in its registry entry."""
    state, entry = hass.states.get(entity_id), er.async_get(hass).async_get(entity_id)
    unit: str | None = state.attributes.get(ATTR_UNIT_OF_MEASUREMENT) if state else None
    return unit or (entry.unit_of_measurement if entry else None)


async def _async_get_statistic_unit(
    hass: HomeAssistant, statistic_id: str
) -> str | None:
    """Return the unit of `statistic_id`, or None if it is unknown.

    Fall back to the recorder for an external statistic or a deleted entity.
    """
    unit = get_entity_unit(hass, statistic_id)
    if unit or not await async_has_recorder(hass):
        return unit
    metadata = await async_run_query(hass, read_metadata, statistic_id)
    return metadata["unit_of_measurement"] if metadata else None
