"""Parsing of a meter list into rows of values, independent of the configured meters.

No error message contains an encryption key, even one in the wrong column.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
import re
from typing import Any, NamedTuple

from homeassistant.exceptions import ServiceValidationError

from ..mbuslib import (
    SecondaryAddress,
)
from ..registry.errors import create_validation_error
from .csv_format import (
    SEPARATORS,
    CsvRow,
    is_workbook,
    recover_encoding,
    split_rows,
)
from .meter_list_areas import ListedAreas, find_areas
from .meter_list_cells import (
    ListedAddress,
    contains_short_key,
    format_cell_for_error,
    is_day_first,
    looks_like_aes_key,
    parse_expiry_cell,
    parse_id_cell,
    parse_interval_cell,
    parse_key_cell,
    parse_role_cell,
    parse_valid_from_cell,
    try_parse_address,
)
from .meter_list_headers import ListColumn, parse_header_unit
from .meter_list_layout import (
    ListHeader,
    find_header,
    select_columns,
    select_meter_rows,
)

MAX_LIST_BYTES = 1_000_000
# `contains_key` splits this much in 0.2 s at most. A full bus's list has 40 kB.
_MAX_SPLIT_LENGTH = 100_000
# It searches only this far for the header, since each cell costs several lookups.
_MAX_HEADER_OFFSET = 2000
_MAX_ERRORS = 100
# Matches each cell, and captures those that are long enough for a key.
_LONG_CELL = re.compile(
    rf'("[^"\n]{{15,}}"|[^{SEPARATORS}"\r\n]{{15,}})|"[^"\n]*"|[^{SEPARATORS}"\r\n]+'
)


class MeterListRow(NamedTuple):
    """A row without its empty cells. Names, areas, main meters and ratios are text."""

    line_number: int
    address: ListedAddress
    values: dict[ListColumn, Any]


@dataclass(slots=True)
class MeterList:
    """The parsed rows, and the errors with their line numbers."""

    rows: list[MeterListRow] = field(default_factory=list)
    errors: list[tuple[int, ServiceValidationError]] = field(default_factory=list)
    columns: list[tuple[str, ListColumn | None]] = field(default_factory=list)
    """The header and the meaning of each column. None means that it is ignored."""
    skipped_lines: list[int] = field(default_factory=list)
    areas: ListedAreas = field(
        default_factory=lambda: ListedAreas({}, {}, has_repeats=False)
    )

    @contextmanager
    def collect_errors(self, line_number: int) -> Iterator[None]:
        """Record a validation error at `line_number`, so that all are shown at once."""
        try:
            yield
        except ServiceValidationError as error:
            if len(self.errors) < _MAX_ERRORS:
                self.errors.append((line_number, error))


def parse_meter_list(text: str, columns: Sequence[ListColumn | None] = ()) -> MeterList:
    """Return the rows and errors of `text`. This is slow, so use the executor.

    `columns` overrides the meaning of the columns, from left to right.
    """
    result = MeterList()
    with result.collect_errors(1):
        if is_workbook(text):
            raise create_validation_error("list_workbook", "")
        header = find_header(text := recover_encoding(text))
        all_rows = list(split_rows(text, header.separator))
        rows = [row for row in all_rows if row.line_number > header.line_number]
        labels = map(format_cell_for_error, header.labels)
        columns = columns or select_columns(header, rows)
        result.columns = list(zip(labels, columns, strict=False))
        with result.collect_errors(header.line_number):
            indexes = _get_column_indexes(result.columns)
            meter_rows = select_meter_rows(header, rows, indexes[ListColumn.ID])
            result.skipped_lines = sorted(
                {row.line_number for row in rows}
                - {row.line_number for row in meter_rows}
            )
            result.areas = find_areas(all_rows, meter_rows, indexes)
            _parse_rows(result, header, meter_rows, indexes)
    return result


def _get_column_indexes(
    columns: list[tuple[str, ListColumn | None]],
) -> dict[ListColumn, int]:
    """Return the index of each of `columns`. Raise for a duplicate or a missing ID."""
    indexes: dict[ListColumn, int] = {}
    for index, (label, column) in enumerate(columns):
        if column and (first_index := indexes.setdefault(column, index)) != index:
            raise create_validation_error(
                "list_column_twice", columns[first_index][0], other=label
            )
    if ListColumn.ID not in indexes:
        raise create_validation_error("list_no_header", "")
    return {column: indexes[column] for column in ListColumn if column in indexes}


def _parse_rows(
    result: MeterList,
    header: ListHeader,
    rows: list[CsvRow],
    indexes: dict[ListColumn, int],
) -> None:
    """Parse `rows` by the column `indexes`, and add rows and errors to `result`."""
    day_first = is_day_first(
        row.get_cell(indexes.get(column))
        for row in rows
        for column in (ListColumn.CALIBRATED_UNTIL, ListColumn.VALID_FROM)
    )
    labels, interval_index = header.labels, indexes.get(ListColumn.INTERVAL)
    unit_seconds = (
        1 if interval_index is None else parse_header_unit(labels[interval_index])
    )
    parsers: dict[ListColumn, Callable[[str], Any]] = {
        ListColumn.INTERVAL: partial(parse_interval_cell, unit_seconds=unit_seconds),
        ListColumn.KEY: parse_key_cell,
        ListColumn.CALIBRATED_UNTIL: partial(parse_expiry_cell, day_first=day_first),
        ListColumn.ROLE: parse_role_cell,
        ListColumn.VALID_FROM: partial(parse_valid_from_cell, day_first=day_first),
    }
    for row in rows:
        texts = {
            column: text
            for column, index in indexes.items()
            if column is not ListColumn.BUILDING and (text := row.get_cell(index))
        }
        id_text = texts.pop(ListColumn.ID, "")
        if area := result.areas.names.get(row.line_number):
            texts[ListColumn.AREA] = area
        with result.collect_errors(row.line_number):
            if row.has_open_quote:
                raise create_validation_error("list_open_quote", "")
            if (count := len(row.cells)) > (limit := len(labels)):
                raise create_validation_error(
                    "list_extra_cells", "", count=count, limit=limit
                )
            if id_text or texts:
                result.rows.append(
                    MeterListRow(row.line_number, parse_id_cell(id_text), {})
                )
                for column, text in texts.items():
                    with result.collect_errors(row.line_number):
                        result.rows[-1].values[column] = parsers.get(column, str)(text)


def contains_key(text: str) -> bool:
    """Return whether a cell of the list `text` resembles a key, in whatever column.

    A secondary address has 16 digits too, so only its column tells it from a key.
    This parses no values, so that an action's schema can call it in the event loop.
    """
    cells = set(filter(None, _LONG_CELL.findall(text := text[:MAX_LIST_BYTES])))
    if any(map(looks_like_aes_key, cells)):
        return True
    if not any(map(contains_short_key, cells)):
        return False
    if len(text) > _MAX_SPLIT_LENGTH:
        return True
    text = recover_encoding(text)
    try:
        header = find_header(text[:_MAX_HEADER_OFFSET])
    except ServiceValidationError:
        return True
    columns = {
        index: ranked[0] for index, ranked in enumerate(header.ranked_columns) if ranked
    }
    return any(
        contains_short_key(cell) and not _is_address_cell(cell, columns.get(index))
        for row in split_rows(text, header.separator)
        for index, cell in enumerate(row.cells)
    )


def _is_address_cell(text: str, column: ListColumn | None) -> bool:
    """Return whether `text` is a secondary address in a `column` that takes one.

    A main meter needs a decimal ID, which the start of only 2 % of all keys is.
    """
    address = try_parse_address(text)
    return isinstance(address, SecondaryAddress) and (
        column is ListColumn.ID
        or (column is ListColumn.MAIN_METER and address.id.isdecimal())
    )
