"""The recorder's task queue and tables, for writing five-minute rows.

A sum continues from a five-minute row, but the public import writes only hours. It also
cannot change hours and five-minute rows in one transaction.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from operator import attrgetter
from typing import Any, override

from homeassistant.components.recorder import Recorder
from homeassistant.components.recorder.db_schema import (
    Statistics,
    StatisticsMeta,
    StatisticsRuns,
    StatisticsShortTerm,
)
from homeassistant.components.recorder.models import StatisticData, StatisticMetaData
from homeassistant.components.recorder.statistics import import_statistics
from homeassistant.components.recorder.tasks import RecorderTask
from homeassistant.core import HomeAssistant
from homeassistant.helpers.recorder import get_instance, session_scope

_queue_task = Recorder.queue_task
_RUN_START = StatisticsRuns.start
# Raises if `_Task` no longer overrides these.
attrgetter("run", "commit_before")(RecorderTask)
attrgetter("start_ts", "duration", "created_ts", "state", "sum")(Statistics)
attrgetter("mean", "min", "max")(Statistics)


@dataclass(slots=True)
class _Task(RecorderTask):
    job: Callable[[], None]
    # Without a commit first, our queries would discard every entity's unsaved states.
    commit_before = True

    @override
    def run(self, instance: Recorder) -> None:
        self.job()


def queue_job(hass: HomeAssistant, job: Callable[[], None]) -> None:
    """Run `job` in the recorder's thread, before anything that is queued later."""
    _queue_task(get_instance(hass), _Task(job))


@contextmanager
def edit_rows(
    hass: HomeAssistant, statistic_id: str, since: float, columns: Sequence[str]
) -> Iterator[list[Any]]:
    """Yield the hourly and five-minute rows from `since` on, and commit changes.

    Only rows with a value in all `columns` are included. Call this in the recorder's
    thread, so that no row is compiled in the meantime.
    """
    with session_scope(hass=hass) as session:
        yield [
            row
            for table in (Statistics, StatisticsShortTerm)
            for row in session.query(table)
            .join(StatisticsMeta, table.metadata_id == StatisticsMeta.id)
            .filter(StatisticsMeta.statistic_id == statistic_id)
            .filter(table.start_ts >= since)
            .filter(*(getattr(table, column).is_not(None) for column in columns))
        ]


def write_short_term_rows(
    hass: HomeAssistant, metadata: StatisticMetaData, rows: list[StatisticData]
) -> None:
    """Write five-minute `rows` now. Call this in the recorder's thread."""
    import_statistics(get_instance(hass), metadata, rows, StatisticsShortTerm)


def get_last_compiled_start(hass: HomeAssistant) -> datetime:
    """Return the start of the last compiled period, which no public function tells."""
    with session_scope(hass=hass, read_only=True) as session:
        query = session.query(_RUN_START).order_by(_RUN_START.desc())
        start: datetime = query.limit(1).scalar()
    return start
