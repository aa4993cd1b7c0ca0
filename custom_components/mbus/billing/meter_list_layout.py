"""Finds the header of a meter list, and tells its meters from headings and footers."""

from itertools import chain, islice, pairwise, zip_longest
import re
from typing import NamedTuple

from ..registry.errors import create_validation_error
from ..registry.input_parsing import (
    fold_text,
)
from .csv_format import (
    SEPARATORS,
    CsvRow,
    split_rows,
)
from .meter_list_cells import is_scientific_notation, try_parse_address
from .meter_list_headers import ListColumn, identify_column, is_contradicted

_MAX_COLUMNS = 200
_MAX_TITLE_ROWS = 50
# No heading starts like this, so it is a row with a typo or another separator.
_STARTS_WITH_ID = re.compile(r"\W*\d{6}")
_DATE = re.compile(r"\d\d?[./-]\d\d?[./-]\d\d|\d{4}-\d\d-\d\d")
_FOOTER_LABEL = re.compile(
    r"\W*(?:(?:sub|grand )?totals?|sum|(?:zwischen|gesamt)?summe|(?:ins)?gesamt|somme"
    r"|count|number of|anzahl|nombre|page|seite|created|printed|exported|generated"
    r"|erstellt|gedruckt|stand|as of|date|datum|signature|unterschrift)\b",
    re.IGNORECASE,
)

type RankedColumn = tuple[ListColumn, int]


class ListHeader(NamedTuple):
    """A header of one or two rows, which ends at `line_number`."""

    separator: str
    rows: tuple[CsvRow, ...]
    ranked_columns: list[RankedColumn | None]

    @property
    def line_number(self) -> int:
        """The line of its last row."""
        return self.rows[-1].line_number

    @property
    def labels(self) -> list[str]:
        """The text of each column, from all rows."""
        columns = zip_longest(*(row.cells for row in self.rows), fillvalue="")
        return [" ".join(cells).strip() for cells in columns]

    @property
    def columns(self) -> set[ListColumn]:
        """The columns that it names."""
        return {column for column, _ in filter(None, self.ranked_columns)}


def find_header(text: str) -> ListHeader:
    """Return the header of `text` with an ID and the most known columns.

    If no row names an ID, return the one above the first ID, for the user to assign.
    """
    candidates, fallbacks = [], []
    for separator in SEPARATORS:
        headers = (
            ListHeader(
                separator, (row,), list(map(identify_column, row.cells[:_MAX_COLUMNS]))
            )
            for row in islice(split_rows(text, separator), _MAX_TITLE_ROWS)
        )
        for upper, lower in pairwise(chain(headers, [None])):
            assert upper
            header = upper
            if lower and _has_address(lower):
                if not _has_address(upper):
                    fallbacks.append(upper)
            elif lower:
                header = _join_headers(upper, lower)
            if ListColumn.ID in header.columns:
                candidates.append(header)
                # "Zähler" alone may be a title, but not beside another known header.
                if len(header.columns) > 1:
                    break
    if not (candidates := candidates or fallbacks):
        raise create_validation_error("list_no_header", "")
    return max(
        candidates,
        key=lambda header: (
            len(header.columns),
            (ListColumn.ID, 0) in header.ranked_columns,
            len(header.ranked_columns),
        ),
    )


def _has_address(header: ListHeader) -> bool:
    """Return whether `header` has an ID, and so is rather a meter's row."""
    return any(
        try_parse_address(cell) is not None for cell in header.labels[:_MAX_COLUMNS]
    )


def _join_headers(upper: ListHeader, lower: ListHeader) -> ListHeader:
    """Return the header that two adjacent rows form, or `upper` if they form none.

    `lower` completes a name ("Geeicht" above "bis"), gives a unit, or translates.
    """
    if sum(map(bool, upper.labels)) < 2:
        return upper
    ranked_columns, group, is_continued = [], "", False
    for top, bottom in islice(
        zip_longest(upper.labels, lower.labels, fillvalue=""), _MAX_COLUMNS
    ):
        # A cell that is merged across columns has its text in the first one.
        group = top or group
        ranked = None
        if bottom:
            ranked = identify_column(f"{group} {bottom}") or identify_column(bottom)
            is_continued |= ranked is not None
        if not bottom or ListColumn.ID in upper.columns:
            ranked = ranked or identify_column(top)
        ranked_columns.append(ranked)
    joined = ListHeader(upper.separator, upper.rows + lower.rows, ranked_columns)
    if ListColumn.ID in lower.columns and joined.columns <= lower.columns:
        return lower
    return joined if is_continued and ListColumn.ID in joined.columns else upper


def select_columns(header: ListHeader, rows: list[CsvRow]) -> list[ListColumn | None]:
    """Return the meaning of each column of `header`; None if another ranks better."""
    ranked_columns = [
        None
        if is_contradicted(label, (row.get_cell(index) for row in rows))
        else ranked
        for index, (label, ranked) in enumerate(
            zip(header.labels, header.ranked_columns, strict=False)
        )
    ]
    best_ranks = dict(sorted(filter(None, ranked_columns), reverse=True))
    return [
        ranked[0] if ranked and best_ranks[ranked[0]] == ranked[1] else None
        for ranked in ranked_columns
    ]


def select_meter_rows(
    header: ListHeader, rows: list[CsvRow], id_index: int
) -> list[CsvRow]:
    """Return `rows` without headings, repeated headers, sums and the footer."""
    header_cells = [list(map(fold_text, row.cells)) for row in header.rows]
    rows = [
        row
        for row in rows
        if not _is_heading(row, row.get_cell(id_index), len(rows))
        and list(map(fold_text, row.cells)) not in header_cells
    ]
    # Below the last ID, an empty line or a sentence starts the footer.
    end = len(rows)
    for index in range(len(rows) - 1, 0, -1):
        row, id_text = rows[index], rows[index].get_cell(id_index)
        if _resembles_id(id_text):
            break
        if " " in id_text or row.follows_empty_row:
            end = index
    return rows[:end]


def _resembles_id(text: str) -> bool:
    """Return whether `text` is an ID, even a mistyped or rounded one."""
    return (
        try_parse_address(text) is not None
        or is_scientific_notation(text)
        or bool(_STARTS_WITH_ID.match(text))
    )


def _is_heading(row: CsvRow, id_text: str, row_count: int) -> bool:
    """Return whether `row` is a sum row, or a single cell such as "First floor"."""
    first_cell, *other_cells = filter(None, row.cells)
    if not other_cells:
        return not _resembles_id(id_text) and not _STARTS_WITH_ID.match(first_cell)
    # A footer may have the number of meters, or a date, in the ID column.
    is_count = re.fullmatch("[1-9][0-9]{0,2}", id_text) and int(id_text) < row_count
    return bool(_FOOTER_LABEL.match(first_cell)) and (
        bool(is_count or _DATE.match(id_text)) or not _resembles_id(id_text)
    )
