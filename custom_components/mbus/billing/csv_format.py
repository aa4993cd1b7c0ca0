"""CSV parsing and cell encoding, with a guard against spreadsheet formulas."""

from collections.abc import Iterator
from contextlib import suppress
import csv
import re
from typing import NamedTuple

from ..mbuslib import decode_text

SEPARATORS = "\t;,|"
REPLACEMENT_CHARACTER = "\N{REPLACEMENT CHARACTER}"

_MAX_LINES_PER_ROW = 100
# Browsers keep the five bytes that Windows-1252 leaves undefined, as Latin-1 does.
_WINDOWS_1252 = {
    ord(bytes([byte]).decode("cp1252", "ignore") or chr(byte)): byte
    for byte in range(0x80, 0xA0)
}
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0e-\x1b\x7f\ud800-\udfff]")
# An .xlsx or .ods file is a ZIP archive. An .xls starts with D0 CF 11 E0 A1 B1 1A.
_WORKBOOK = re.compile(r"PK\x03\x04|.{0,2}\x11.{0,3}\x1a")
_FORMULA_PREFIX = "[=+@\uff1d\uff0b\uff0d\uff20-]"
_NEEDS_FORMULA_GUARD = re.compile(rf"'*{_FORMULA_PREFIX}|'+\d")
_FORMULA_GUARD = re.compile(rf"^'(?='*(?:{_FORMULA_PREFIX}|\d))")
# Such as 00471108, 1234E567 or flat 3.1, which would become a number or a date.
_NUMBER_LIKE = re.compile(r"(?=.*\d)[\d .,:/%eE-]{1,40}")
_PLAIN_NUMBER = re.compile(r"0|[1-9][0-9]{0,7}")
_QUOTED = re.compile(r' *"((?:[^"]|"")*+)" *')
_DASH = re.compile(r":?[-\u2010-\u2015\u2212]+:?")


class CsvRow(NamedTuple):
    """A non-empty row, without its trailing empty cells."""

    line_number: int
    cells: list[str]
    has_open_quote: bool
    follows_empty_row: bool
    dash_indexes: tuple[int, ...]
    """The cells that had only a dash, and so were left empty on purpose."""

    def get_cell(self, index: int | None) -> str:
        """Return the cell at `index`, or "" if there is none."""
        return "" if index is None or index >= len(self.cells) else self.cells[index]


def is_workbook(text: str) -> bool:
    """Return whether `text` starts with the signature of .xlsx, .ods or .xls."""
    return bool(_WORKBOOK.match(text))


def recover_encoding(text: str) -> str:
    """Return pasted `text` with mojibake ("KÃ¼che") repaired, no BOM and LF endings."""
    with suppress(UnicodeError):
        data = text.translate(_WINDOWS_1252).encode("latin-1")
        text = decode_text(data, ("utf_8", "utf_16")) or text
    # UTF-16 that was read as UTF-8 has a NUL beside each letter.
    text = (
        text.replace("\0", "")
        .lstrip(f"\ufeff{REPLACEMENT_CHARACTER}")
        .removeprefix("ï»¿")
    )
    return re.sub(r"\r\n?", "\n", text)


def normalize_whitespace(text: str) -> str:
    """Return `text` as one single-spaced line, with U+FFFD for control characters."""
    return _UNPRINTABLE.sub(REPLACEMENT_CHARACTER, " ".join(text.split()))


def split_rows(text: str, separator: str) -> Iterator[CsvRow]:
    """Yield the non-empty rows of `text`, split at `separator`."""
    # In strict mode, the csv module rejects spaces after a closing quote.
    text = re.sub(rf'(?<!")("(?:"")*+) ++(?=[{separator}\n]|\Z)', r"\1", text)
    lines = [f"{line}\n" for line in text.split("\n")]
    index, follows_empty_row = 0, False
    while index < len(lines):
        reader = csv.reader(
            lines[index : index + _MAX_LINES_PER_ROW],
            delimiter=separator,
            skipinitialspace=True,
            strict=True,
        )
        try:
            cells, line_count, has_open_quote = next(reader), reader.line_num, False
        except csv.Error:
            # A stray quote must not consume the following rows, so it is literal.
            cells, line_count = lines[index].rstrip("\n").split(separator), 1
            has_open_quote = any(re.fullmatch('"[^"]*', cell) for cell in cells)
            cells = [
                match[1].replace('""', '"')
                if (match := _QUOTED.fullmatch(cell))
                else cell
                for cell in cells
            ]
        dash_indexes = tuple(
            column for column, cell in enumerate(cells) if _DASH.fullmatch(cell.strip())
        )
        cells = [_decode_cell(cell) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield CsvRow(
                index + 1, cells, has_open_quote, follows_empty_row, dash_indexes
            )
        follows_empty_row = not cells
        index += line_count


def _decode_cell(text: str) -> str:
    """Return `text` without the escaping of `encode_cell`. A dash gives ""."""
    if not text or _DASH.fullmatch(text := normalize_whitespace(text)):
        return ""
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1].strip()
    return _FORMULA_GUARD.sub("", text)


def encode_cell(text: str) -> str:
    """Return `text` escaped so that a spreadsheet reads no formula or number in it."""
    text = normalize_whitespace(text)
    is_number_like = _NUMBER_LIKE.fullmatch(text) and not _PLAIN_NUMBER.fullmatch(text)
    if is_number_like and not _NEEDS_FORMULA_GUARD.match(text):
        return _quote_cell(f'="{text}"')
    return encode_plain_cell(text)


def encode_plain_cell(text: str) -> str:
    """Return `text` escaped so that it is no formula. An ID such as 00471108 stays."""
    text = normalize_whitespace(text)
    return _quote_cell(f"'{text}" if _NEEDS_FORMULA_GUARD.match(text) else text)


def _quote_cell(text: str) -> str:
    # csv.writer quotes only its own separator. A spreadsheet in another locale would
    # split `a;=1+1` and run the formula.
    if any(character in text for character in f'"{SEPARATORS}'):
        return '"{}"'.format(text.replace('"', '""'))
    return text
