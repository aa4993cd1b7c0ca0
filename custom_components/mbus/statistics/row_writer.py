"""Verified writes of statistics rows, and the carry-over of a long-term sum.

Each write is read back before the next depends on it.

Home Assistant continues a sum from the newest five-minute row only. A sensor without a
value gets no rows, and the old ones are purged after ten days. Its sum would then
restart at 0. So when the value returns, `async_carry_sum_over` copies the last sum into
a new five-minute row. That job and `_async_edit_rows` are the only code of ours that
runs in the recorder's thread.
"""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
import time
from typing import TYPE_CHECKING, Any

from homeassistant.components.sensor import SensorEntityCapabilityAttribute
from homeassistant.core import HomeAssistant, callback
from homeassistant.util import dt as dt_util

from ..adapters import AdapterProxy, Feature, is_available
from .access import (
    HOUR,
    SHORT_TERM_PERIOD,
    StatisticRow,
    async_run_query,
    async_wait_for_writes,
    parse_state_sample,
    read_metadata_or_default,
    read_rows,
    recorder,
    to_statistic_data,
)
from .import_plan import is_close
from .restated_rows import SumRow

if TYPE_CHECKING:
    from homeassistant.components.recorder.models import StatisticMetaData

    from . import queue_adapter as recorder_queue
else:
    recorder_queue = AdapterProxy(Feature.SUM_CARRY_OVER)

# The recorder keeps its rows for at least a day, so no purge takes a younger one.
_PURGE_SAFE_AGE = 12 * HOUR


@callback
def async_carry_sum_over(
    hass: HomeAssistant,
    entity_id: str,
    initial_state: tuple[float, str | None] | None = None,
) -> None:
    """Queue a job that continues the last sum of `entity_id`.

    Call this just before a total gets a value after it had none. If the total has no
    sum at all, one begins at the value and unit of `initial_state`.
    """
    if (
        is_available(Feature.STATISTICS)
        and is_available(Feature.SUM_CARRY_OVER)
        and recorder.DATA_INSTANCE in hass.data
    ):
        recorder_queue.queue_job(
            hass, _SumCarryOverJob(hass, entity_id, initial_state).run
        )


async def async_rewrite_rows(
    hass: HomeAssistant,
    statistic_id: str,
    rewrite: Callable[[list[SumRow]], list[SumRow]],
    marker: int | None = None,
    *,
    since: float = 0,
) -> None:
    """Replace the hourly and five-minute rows with `rewrite(rows)`.

    `marker` and `since` are those of `_async_edit_rows`.
    """

    def get_end(row: Any) -> float:
        return float(row.start_ts + row.duration.total_seconds())

    def edit_sums(stored_rows: list[Any]) -> None:
        stored_rows.sort(key=get_end)
        rows = [SumRow.create(get_end(r), r.state, r.sum) for r in stored_rows]
        for stored, row in zip(stored_rows, rewrite(rows), strict=True):
            stored.state, stored.sum = float(row.state), float(row.sum)

    await _async_edit_rows(
        hass, statistic_id, ("state", "sum"), edit_sums, marker=marker, since=since
    )


async def async_convert_means(
    hass: HomeAssistant,
    statistic_id: str,
    convert: Callable[[float], float],
    marker: int,
    *,
    since: float,
) -> None:
    """Apply the linear function `convert` to each row's mean, minimum and maximum.

    `marker` and `since` are those of `_async_edit_rows`.
    """

    def edit_means(stored_rows: list[Any]) -> None:
        for row in stored_rows:
            row.mean = convert(row.mean)
            # A negative gain swaps them.
            row.min, row.max = sorted((convert(row.min), convert(row.max)))

    columns = "mean", "min", "max"
    await _async_edit_rows(
        hass, statistic_id, columns, edit_means, marker=marker, since=since
    )


async def _async_edit_rows(
    hass: HomeAssistant,
    statistic_id: str,
    columns: Sequence[str],
    edit: Callable[[list[Any]], None],
    *,
    marker: int | None,
    since: float,
) -> None:
    """Call `edit` with the rows that have `columns`, and commit all changes or none.

    `marker` is stored as the rows' creation time, which Home Assistant never reads. A
    call that finds its `marker` changes nothing, so it can be repeated after a crash.
    Rows that start before the Unix time `since` are left out.
    """
    result = Future[None]()

    def rewrite_rows() -> None:
        with recorder_queue.edit_rows(hass, statistic_id, since, columns) as rows:
            if rows and marker not in {row.created_ts or 0 for row in rows}:
                edit(rows)
                for row in rows:
                    row.created_ts = marker or row.created_ts

    def run_job() -> None:
        try:
            if result.set_running_or_notify_cancel():
                rewrite_rows()
                result.set_result(None)
        except Exception as error:  # Each database backend has its own types.
            result.set_exception(error)

    recorder_queue.queue_job(hass, run_job)
    await asyncio.wrap_future(result)


@dataclass(frozen=True, slots=True)
class _SumCarryOverJob:
    """A job for the recorder's queue, so that it precedes compiling the new value."""

    hass: HomeAssistant
    entity_id: str
    initial_state: tuple[float, str | None] | None
    is_retry: bool = False

    def run(self) -> None:
        hass, statistic_id = self.hass, self.entity_id
        short_term_rows = recorder.get_last_short_term_statistics(
            hass, 1, statistic_id, False, {"sum"}
        )
        newest = short_term_rows[statistic_id][0] if short_term_rows else None
        newest_start = newest["start"] if newest else 0
        # While a total is classified as a measurement, its rows have no sum.
        has_sum = newest is not None and newest.get("sum") is not None
        if has_sum and newest_start > dt_util.utcnow().timestamp() - _PURGE_SAFE_AGE:
            return
        metadata = read_metadata_or_default(
            hass, statistic_id, self.initial_state[1] if self.initial_state else None
        )
        if (
            last := _read_last_sum_row(hass, metadata)
            or self._create_initial_row(metadata)
        ) is None:
            return
        start = max(_get_last_compiled_hour_period(hass).timestamp(), newest_start)
        if start > newest_start or not has_sum:
            rows = to_statistic_data([last._replace(start=start)])
            recorder_queue.write_short_term_rows(hass, metadata, rows)
        if not self.is_retry:
            # After twelve days switched off, the last compiled period is itself old
            # enough to be purged. The second try comes behind the recorder's catch-up.
            recorder_queue.queue_job(hass, replace(self, is_retry=True).run)

    def _create_initial_row(self, metadata: StatisticMetaData) -> StatisticRow | None:
        if (
            self.initial_state
            and self.initial_state[1] == metadata["unit_of_measurement"]
        ):
            return StatisticRow(0, self.initial_state[0], 0)
        return None


def _read_last_sum_row(
    hass: HomeAssistant, metadata: StatisticMetaData
) -> StatisticRow | None:
    """Return the newest row with a sum. No hour is newer than a five-minute row."""
    statistic_id = metadata["statistic_id"]
    if short_term_rows := read_rows(hass, metadata, "5minute"):
        return short_term_rows[-1]
    for hour in recorder.get_last_statistics(hass, 1, statistic_id, False, {"sum"}).get(
        statistic_id, ()
    ):
        since = 0 if hour.get("sum") is None else hour["start"]
        return max(read_rows(hass, metadata, "hour", since), default=None)
    return None


def _get_last_compiled_hour_period(hass: HomeAssistant) -> datetime:
    """Return the start of the last five minutes of the last compiled hour.

    With 10:20 compiled, that is 9:55. A row at 10:20 could become the row of the hour,
    with its old state. The clock cannot tell: the recorder may be hours behind.
    """
    last = recorder_queue.get_last_compiled_start(hass)
    period = timedelta(seconds=SHORT_TERM_PERIOD)
    compiled_until = last.replace(tzinfo=last.tzinfo or dt_util.UTC) + period
    return dt_util.as_utc(compiled_until).replace(minute=0) - period


class StatisticsNotSavedError(Exception):
    """The database lacks rows that were queued for writing."""


class NoShortTermRowError(Exception):
    """The sensor has no five-minute row to continue from, and writing one failed."""


def read_existing_rows(
    hass: HomeAssistant, metadata: StatisticMetaData, current_value: float
) -> tuple[list[StatisticRow], StatisticRow]:
    """Return the hourly rows up to now, and the sensor's oldest row."""
    # With its queue empty, the recorder may still lack the period just past.
    uncompiled_start = (time.time() // SHORT_TERM_PERIOD - 1) * SHORT_TERM_PERIOD
    hourly_rows = read_rows(hass, metadata, "hour")
    short_term_rows = read_rows(
        hass, metadata, "5minute", hourly_rows[-1].start + HOUR if hourly_rows else 0
    )
    rows = hourly_rows + short_term_rows or [
        StatisticRow(
            uncompiled_start,
            _read_initial_state(hass, metadata, uncompiled_start, current_value),
            0,
        )
    ]
    # The hours that the recorder has yet to compile count as one row, and stay its own.
    start = (
        min([uncompiled_start, *(row.start for row in short_term_rows)]) // HOUR * HOUR
    )
    latest = StatisticRow(
        start, current_value, rows[-1].sum + current_value - rows[-1].state
    )
    return [*hourly_rows, latest], rows[0]


def _read_initial_state(
    hass: HomeAssistant, metadata: StatisticMetaData, since: float, current_value: float
) -> float:
    """Return the lowest state from `since` on, for the sensor's first row."""
    statistic_id, unit = metadata["statistic_id"], metadata["unit_of_measurement"]
    start = dt_util.utc_from_timestamp(since)
    states = recorder.state_changes_during_period(hass, start, entity_id=statistic_id)
    values = [current_value]
    for state in states.get(statistic_id, ()):
        # A sensor has no class just after a correction, and had other numbers before.
        values = (
            values
            if SensorEntityCapabilityAttribute.STATE_CLASS in state.attributes
            else [current_value]
        )
        values += (
            [float(sample.value)] if (sample := parse_state_sample(state, unit)) else []
        )
    return min(values)


async def async_write_initial_rows(
    hass: HomeAssistant,
    metadata: StatisticMetaData,
    rows: Sequence[StatisticRow],
    *,
    copied: bool = False,
) -> None:
    """Write the first `rows`, and ensure that the live sum continues from them."""
    await async_write_rows(hass, metadata, rows, copied=copied)
    async_carry_sum_over(hass, metadata["statistic_id"])
    await async_wait_for_writes(hass, metadata["statistic_id"])
    if not await async_run_query(hass, _has_short_term_row, metadata["statistic_id"]):
        raise NoShortTermRowError


def _has_short_term_row(hass: HomeAssistant, entity_id: str) -> bool:
    rows = recorder.get_last_short_term_statistics(hass, 1, entity_id, False, {"sum"})
    return bool(rows)


async def async_adjust_sums(
    hass: HomeAssistant, metadata: StatisticMetaData, adjustment: float, since: float
) -> None:
    """Add `adjustment` to the sum of every row from the timestamp `since` on."""
    first, *_ = await async_run_query(hass, read_rows, metadata, "hour", since)
    recorder.async_adjust_statistics(
        recorder.get_instance(hass),
        metadata["statistic_id"],
        dt_util.utc_from_timestamp(since),
        adjustment,
        metadata["unit_of_measurement"],
    )
    await _async_verify_rows(
        hass, metadata, [first._replace(sum=first.sum + adjustment)]
    )


async def async_write_rows(
    hass: HomeAssistant,
    metadata: StatisticMetaData,
    rows: Sequence[StatisticRow],
    *,
    copied: bool = False,
) -> None:
    """Write and verify hourly `rows`. `copied` marks them as another statistic's."""
    recorder.async_import_statistics(
        hass, metadata, to_statistic_data(rows, copied=copied)
    )
    await _async_verify_rows(hass, metadata, rows)


async def _async_verify_rows(
    hass: HomeAssistant, metadata: StatisticMetaData, rows: Sequence[StatisticRow]
) -> None:
    """Raise `StatisticsNotSavedError` unless `rows` are in the database.

    The recorder does not report a failed write to its caller.
    """
    await async_wait_for_writes(hass, metadata["statistic_id"])
    start, end = rows[0].start, rows[-1].start + HOUR
    saved_rows = await async_run_query(hass, read_rows, metadata, "hour", start, end)
    sums = {row.start: row.sum for row in saved_rows}
    if not all(r.start in sums and is_close(sums[r.start], r.sum) for r in rows):
        raise StatisticsNotSavedError
