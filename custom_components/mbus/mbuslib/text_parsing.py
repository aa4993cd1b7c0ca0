"""Decoding of text files, and parsing of numbers in any locale's notation."""

from collections.abc import Sequence
from decimal import Decimal
import re

from charset_normalizer import from_bytes

# Short texts fit many code pages, so the candidates are limited to what editors and
# spreadsheets save in Western Europe. "utf_16" and "utf_32" require a BOM.
_FILE_ENCODINGS = ("utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252")
# The default of 0.2 suits prose, and rejects a table of IDs and names such as "N° 5".
# From 2.0 on, repetitive UTF-8 can be mistaken for UTF-16.
_MAX_CHAOS = 1.0


def decode_text(data: bytes, encodings: Sequence[str] = _FILE_ENCODINGS) -> str | None:
    """Return `data` decoded with the best of `encodings`, or None if none fits."""
    match = from_bytes(
        data,
        cp_isolation=list(encodings),
        threshold=_MAX_CHAOS,
        preemptive_behaviour=False,
    ).best()
    return None if match is None else str(match)


def parse_number(text: str) -> list[Decimal]:
    """Return each value that the unsigned number `text` can mean, in ascending order.

    Point and comma can each be the decimal or the thousands separator: "1,5" gives
    [1.5], "1.234,5" gives [1234.5], "1.234" gives [1.234, 1234], and "x" gives [].
    """
    values = set()
    for point, group in (".,", ",."):
        integer = rf"[0-9]*|[1-9][0-9]{{0,2}}(\{group}[0-9]{{3}})+"
        if text and re.fullmatch(rf"({integer})(\{point}[0-9]+)?", text):
            values.add(Decimal(text.replace(group, "").replace(point, ".")))
    return sorted(values)
