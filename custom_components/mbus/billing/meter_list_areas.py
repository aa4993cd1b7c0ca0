"""The area of each row of a meter list, from buildings and merged cells."""

from collections.abc import Mapping
from itertools import pairwise
import re
from typing import NamedTuple

from ..history.assignments import MeterRole
from ..registry.input_parsing import (
    fold_text,
)
from .csv_format import (
    CsvRow,
)
from .meter_list_cells import ListedAddress, try_parse_address
from .meter_list_headers import ListColumn, identify_role

_BUILDING_HEADING = re.compile(
    r"(?:house|building|block|haus|gebae?ude|aufgang|batiment|immeuble)\W+\w"
    r"|(?=.*\d).*(?:(?:strasse|str|weg|allee|platz|gasse)\b|\b(?:street|road|rue)\b)"
)
_SHARED_METER_NAME = re.compile(
    r"\b(?:main|house|building|common|communs?|general|principal|total)\b"
    r"|\b(?:haupt|haus(?!halt)|allgemein|gesamt)"
)
_MAX_TEXT_LENGTH = 100


class ListedAreas(NamedTuple):
    """The areas that a list names, and its empty cells that may be merged ones."""

    names: dict[int, str]
    """By line number."""
    source_lines: dict[int, int]
    """For each line with an empty cell below an area, the line of that area."""
    has_repeats: bool
    """Whether adjacent rows spell out one area, which merged cells would not."""

    def is_merge_evident(self, current_areas: Mapping[int, str | None]) -> bool:
        """Return whether the empty cells are merged ones, rather than "no change".

        `current_areas` has the area of each configured meter, by line number.
        """
        pairs = [
            (current_areas[source], current_areas[line])
            for line, source in self.source_lines.items()
            if source in current_areas and line in current_areas
        ]
        if self.has_repeats:
            return False
        if matches := [above == own for above, own in pairs if own]:
            return all(matches)
        # An exported list has an empty cell for each meter without an area.
        if any(above for above, _ in pairs):
            return False
        return len(set(self.source_lines.values())) > 1


def find_areas(
    all_rows: list[CsvRow], meter_rows: list[CsvRow], indexes: Mapping[ListColumn, int]
) -> ListedAreas:
    """Return the areas of `meter_rows`, each as "building / flat" if it has both."""
    buildings = _find_buildings(all_rows, meter_rows, indexes.get(ListColumn.BUILDING))
    area_index = indexes.get(ListColumn.AREA)
    names = {
        row.line_number: " / ".join(filter(None, (buildings[row.line_number], flat)))
        for row in meter_rows
        if (flat := row.get_cell(area_index))
    }
    flat_lines = _find_flat_lines(meter_rows, indexes)
    source_lines: dict[int, int] = {}
    has_repeats = False
    for upper, row in pairwise(all_rows):
        line = row.line_number
        source = source_lines.get(upper.line_number, upper.line_number)
        if source not in names:
            continue
        if line in names:
            has_repeats |= names[line] == names.get(upper.line_number)
        elif (
            line in flat_lines
            and buildings[line] == buildings[source]
            and not row.follows_empty_row
            and area_index not in row.dash_indexes
        ):
            source_lines[line] = source
    return ListedAreas(names, source_lines, has_repeats)


def _find_buildings(
    all_rows: list[CsvRow], meter_rows: list[CsvRow], index: int | None
) -> dict[int, str]:
    """Return the building by line number, from column `index` or from headings."""
    cells = {row.line_number: row.get_cell(index) for row in meter_rows}
    if any(upper and upper == lower for upper, lower in pairwise(cells.values())):
        return cells
    headings = {
        row.line_number: text.rstrip(": ")
        for row in all_rows
        if index is None
        and row.line_number not in cells
        and sum(map(bool, row.cells)) == 1
        and _BUILDING_HEADING.match(
            fold_text((text := row.cells[-1])[:_MAX_TEXT_LENGTH])
        )
    }
    # A single heading is the list's title.
    if len(set(headings.values())) > 1:
        cells |= headings
    buildings, building = {}, ""
    for line, text in sorted(cells.items()):
        buildings[line] = building = text or building
    return buildings


def _find_flat_lines(rows: list[CsvRow], indexes: Mapping[ListColumn, int]) -> set[int]:
    """Return the lines of the `rows` that show no sign of serving a whole building.

    Such a meter is often listed last with an empty cell, and no flat must pay for it.
    """

    def get_text(row: CsvRow, column: ListColumn) -> str:
        return fold_text(row.get_cell(indexes.get(column))[:_MAX_TEXT_LENGTH])

    def get_reference(row: CsvRow, column: ListColumn) -> ListedAddress | str:
        text = get_text(row, column)
        return text and (try_parse_address(text) or text)

    main_meters = {get_reference(row, ListColumn.MAIN_METER) for row in rows} - {""}
    return {
        row.line_number
        for row in rows
        if not (main_meters and get_reference(row, ListColumn.ID) in main_meters)
        and (name := get_text(row, ListColumn.NAME)) not in main_meters
        and not _SHARED_METER_NAME.search(name)
        and identify_role(get_text(row, ListColumn.ROLE))
        in (None, MeterRole.CONSUMPTION)
    }
