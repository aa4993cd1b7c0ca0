"""Access to the journal's file, and a restart of the process that writes it."""

import asyncio
from contextlib import asynccontextmanager, closing
from pathlib import Path
import re
import sqlite3

JOURNAL_DOCS_PATH = Path(__file__).parents[2] / "docs/contributing/journal.md"
DOCUMENTED_QUERY = re.search(
    r"```sql\n(.*?)```", JOURNAL_DOCS_PATH.read_text(), re.DOTALL
)[1]


def get_journal_path(home):
    return Path(home.hass.config.path(".storage/mbus.journal.db"))


async def execute_sql(home, statement):
    def execute():
        with closing(sqlite3.connect(get_journal_path(home), autocommit=True)) as db:
            return db.execute(statement).fetchall()

    return await asyncio.to_thread(execute)


@asynccontextmanager
async def stop_process(home):
    """Unload the entry and discard the journal's in-memory state; set up on exit."""
    async with home.stop_process():
        yield
    await home.wait(5)
