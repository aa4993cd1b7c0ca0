"""Searches an instance's files for meter IDs."""

from collections.abc import Collection, Iterator
import gzip
from pathlib import Path
import re

_GZIP_SIGNATURE = b"\x1f\x8b"


def _build_pattern(meter_id: str) -> re.Pattern[bytes]:
    """Return a pattern for `meter_id` as text, and as transmitted, raw or in hex."""
    transmitted = bytes.fromhex(meter_id)[::-1]
    hex_dump = "[ :-]?".join(f"{byte:02X}" for byte in transmitted)
    return re.compile(
        b"|".join((f"(?i:{meter_id}|{hex_dump})".encode(), re.escape(transmitted)))
    )


def find_ids(directory: Path, meter_ids: Collection[str]) -> Iterator[tuple[str, Path]]:
    """Yield each of `meter_ids` with each file below `directory` that contains it.

    A gzip file, such as the journal's snapshot, is searched decompressed.
    """
    patterns = {meter_id: _build_pattern(meter_id) for meter_id in meter_ids}
    for path in filter(Path.is_file, sorted(directory.rglob("*"))):
        if (data := path.read_bytes()).startswith(_GZIP_SIGNATURE):
            data = gzip.decompress(data)
        for meter_id, pattern in patterns.items():
            if pattern.search(data):
                yield meter_id, path.relative_to(directory)


def check_files(
    directory: Path, neighbour_ids: Collection[str], added_id: str
) -> Iterator[str]:
    """Yield a message for each of `neighbour_ids` in a file below `directory`.

    As a control, `added_id` must be found in a database and in a compressed file.
    """
    for meter_id, path in find_ids(directory, neighbour_ids):
        yield f"{path} contains the ID {meter_id} of a neighbour's meter."
    suffixes = {path.suffix for _, path in find_ids(directory, [added_id])}
    for suffix in sorted({".db", ".gz"} - suffixes):
        yield f"The search found the added meter {added_id} in no {suffix} file."
