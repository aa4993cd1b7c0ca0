"""Measures what the integration writes to files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

from homeassistant.helpers.storage import _FileStoreIO

from custom_components.mbus.const import DOMAIN


@dataclass(slots=True)
class DiskWrites:
    """The result of `measure_disk_writes`, complete once its block has ended."""

    byte_count: int = 0


@contextmanager
def measure_disk_writes() -> Iterator[DiskWrites]:
    """Count this process's bytes to files, except those of Home Assistant's stores."""
    writes, write = DiskWrites(-_get_bytes_written()), _FileStoreIO._write

    def write_store(store: _FileStoreIO, mode: str, data: str | bytes) -> None:
        if not store._key.startswith(DOMAIN):
            writes.byte_count -= len(data)
        write(store, mode, data)

    with patch.object(_FileStoreIO, "_write", write_store):
        yield writes
    writes.byte_count += _get_bytes_written()


def _get_bytes_written() -> int:
    """Return the bytes that this process has written to files, not to sockets."""
    return int(Path("/proc/self/io").read_text().split("wchar:")[1].split()[0])
