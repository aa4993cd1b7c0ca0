"""Faults of the integration's database: damage, an old copy, a killed migration."""

from contextlib import closing
from enum import StrEnum
from itertools import count
import os
from pathlib import Path
from random import Random
import signal
import sqlite3
import sys
from typing import Any

DATABASE = ".storage/mbus.journal.db"
_PAGE_SIZE = 4096


class DatabaseFault(StrEnum):
    """What happens to the database while Home Assistant is off."""

    DAMAGE = "damaged database"
    OLD_COPY = "old copy of the database"


class KillPoint(StrEnum):
    """The step of the migration at which the process gets `kill -9`."""

    TRANSACTION = "transaction"
    """Before one of its inserts, or else before its commit."""
    RENAME = "rename"
    """After its commit, before it renames the first of the old files."""


def damage_database(path: Path, random: Random) -> None:
    """Truncate the file `path`, or overwrite its header or its second half."""
    content = path.read_bytes()
    half = len(content) // 2 // _PAGE_SIZE * _PAGE_SIZE
    variants = (
        b"",
        content[:half],
        bytes(_PAGE_SIZE) + content[_PAGE_SIZE:],
        content[:half] + random.randbytes(len(content) - half),
    )
    path.write_bytes(random.choice(variants))


def copy_database(path: Path, copy: Path) -> None:
    """Write a consistent copy of the database at `path`, which may be open."""
    with (
        closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as source,
        closing(sqlite3.connect(copy)) as target,
    ):
        source.backup(target)


def arm_migration_kill(kill_point: KillPoint, random: Random) -> None:
    """Make this process kill itself when the migration reaches `kill_point`."""
    if kill_point is KillPoint.RENAME:
        sys.addaudithook(_kill_on_store_rename)
        return
    connect, insert_numbers = sqlite3.connect, count(1)
    fatal_insert, has_inserted = random.randrange(2, 40), False

    def trace_statement(statement: str) -> None:
        nonlocal has_inserted
        is_insert = statement.lstrip().upper().startswith(("INSERT", "REPLACE"))
        has_inserted |= is_insert
        if (is_insert and next(insert_numbers) == fatal_insert) or (
            has_inserted and statement.startswith("COMMIT")
        ):
            os.kill(os.getpid(), signal.SIGKILL)

    def connect_with_trace(database: Any, *args: Any, **kwargs: Any) -> Any:
        connection = connect(database, *args, **kwargs)
        if DATABASE in str(database):
            connection.set_trace_callback(trace_statement)
        return connection

    sqlite3.connect = connect_with_trace


def _kill_on_store_rename(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "os.rename":
        name = Path(os.fsdecode(arguments[0])).name
        if name.startswith("mbus.") and not name.startswith("mbus.journal"):
            os.kill(os.getpid(), signal.SIGKILL)
