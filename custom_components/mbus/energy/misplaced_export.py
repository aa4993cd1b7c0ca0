"""Move export totals that the dashboard has as grid import to the grid's export.

A sensor keeps its entity when its meaning is learned. So "Energy tariff 2" can become
"Energy export" while the dashboard still counts it as import.
"""

from collections.abc import Mapping
from copy import deepcopy

from homeassistant.core import HomeAssistant

from ..mbuslib import Quantity
from .dashboard import GRID, IMPORT_FIELDS, get_entries
from .preferences import (
    ENERGY_FROM,
    ENERGY_TO,
    RATE,
    RESOURCE,
    SOURCES,
    TYPE,
    Sections,
)
from .sensor_selection import EnergyMeter, list_energy_meters


def get_grid_totals(sections: Sections, field: str = ENERGY_FROM) -> set[str]:
    """Return the statistic IDs in `field` of all grid sources."""
    return {entry[field] for entry in get_entries(sections, GRID) if entry.get(field)}


def find_misplaced_exports(
    hass: HomeAssistant, sections: Sections
) -> dict[str, EnergyMeter]:
    """Return the running meters, by each export total that is a grid's import.

    A meter whose import is a grid's export too is omitted: it is wired in reverse.
    """
    if not (import_ids := get_grid_totals(sections)):
        return {}
    export_ids = get_grid_totals(sections, ENERGY_TO)
    return {
        sensor.statistic_id: meter
        for meter in list_energy_meters(hass)
        if export_ids.isdisjoint(
            sensor.statistic_id
            for sensor in meter.get_counters(Quantity.ENERGY, outward=False)
        )
        for sensor in meter.get_counters(Quantity.ENERGY, outward=True)
        if sensor.statistic_id in import_ids
    }


def move_to_grid_export(
    hass: HomeAssistant, sections: Sections, meters: Mapping[str, EnergyMeter]
) -> Sections:
    """Return a copy of `sections` in which the keys of `meters` are grid exports.

    The import's price is removed, since it is not what the export earns.
    """
    sections = deepcopy(sections)
    for entry in get_entries(sections, GRID):
        if (total_id := entry[ENERGY_FROM]) not in meters:
            continue
        entry.update(dict.fromkeys(IMPORT_FIELDS))
        if total_id in get_grid_totals(sections, ENERGY_TO):
            if not (entry[ENERGY_TO] or entry.get(RATE)):
                sections[SOURCES].remove(entry)
        elif entry[ENERGY_TO]:
            sections[SOURCES].append(
                {RESOURCE: entry[RESOURCE], TYPE: entry[TYPE], ENERGY_TO: total_id}
            )
        else:
            entry[ENERGY_TO] = total_id
    return sections
