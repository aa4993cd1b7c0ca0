"""Import of past values, or of another statistic's hours, into a total's statistics.

All functions require a recorder.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import batched, pairwise
from typing import TYPE_CHECKING, NamedTuple, Self

from homeassistant.const import ATTR_UNIT_OF_MEASUREMENT
from homeassistant.core import HomeAssistant
from homeassistant.util import dt as dt_util

from ..mbuslib import Measurand, RejectionReason
from ..totals import Total
from ..totals.segment import Sample
from .access import (
    HOUR,
    StatisticRow,
    async_get_write_lock,
    async_run_query,
    async_wait_for_catch_up,
    convert_to_unit,
    read_copied_hours,
    read_metadata,
    read_metadata_or_default,
    recorder,
)
from .glitch_filter import HourCorrection, HourlyRateLimits, clean_rows
from .import_plan import (
    CopyPlan,
    ImportPlan,
    TargetStatistics,
    build_copy_plan,
    build_import_plan,
)
from .row_writer import (
    async_adjust_sums,
    async_write_initial_rows,
    async_write_rows,
    read_existing_rows,
)

if TYPE_CHECKING:
    from homeassistant.components.recorder.models import StatisticMetaData

# The recorder saves the house's states between two batches.
_BATCH_SIZE = 100


@dataclass(frozen=True, slots=True)
class ImportRequest:
    """A total's sensor values at past timestamps, and its current value."""

    entity_id: str
    unit: str | None
    values: Mapping[float, Decimal]
    current_value: Decimal
    start: Sample
    """The total at its first reading."""
    exclude_current_month: bool | None = None
    """Whether to omit the consumption from the newest value to the first hour."""

    @classmethod
    def create(
        cls,
        entity_id: str,
        measurand: Measurand,
        values: Mapping[float, Decimal],
        total: Total,
    ) -> Self:
        """Return the request to import `values` into the sensor of `total`."""
        start = Sample(total.segments[0].start, total.segments[0].first.timestamp)
        return cls(entity_id, measurand.unit, values, total.peak, start)

    def convert_value(self, value: Decimal | float, unit: str | None) -> float:
        """Return `value`, given in the total's unit, in the compatible `unit`."""
        return float(convert_to_unit(Decimal(value), self.unit, unit) or 0)

    def convert_values(self, unit: str | None) -> dict[float, float]:
        """Return `values` in the compatible `unit`."""
        return {t: self.convert_value(v, unit) for t, v in self.values.items()}


async def async_preview_import(
    hass: HomeAssistant, request: ImportRequest
) -> ImportPlan:
    """Return the plan for `request`, with consumption in `request.unit`."""
    return (await async_run_query(hass, _plan_import, request))[1]


async def async_import_values(
    hass: HomeAssistant, request: ImportRequest
) -> ImportPlan:
    """Import `request.values` and return the plan. Each step is verified first."""
    entity_id = request.entity_id
    async with async_get_write_lock(hass, entity_id):
        await async_wait_for_catch_up(hass, entity_id)
        metadata, plan = await async_run_query(hass, _plan_import, request)
        if metadata is None:
            return plan
        if plan.initial_row:
            await async_write_initial_rows(hass, metadata, [plan.initial_row])
        if plan.newest_month_row:
            await async_write_rows(hass, metadata, [plan.newest_month_row])
        if plan.sum_adjustment:
            await async_adjust_sums(
                hass, metadata, plan.sum_adjustment, plan.adjustment_start
            )
        if plan.rows:
            await async_write_rows(hass, metadata, plan.rows)
    return plan


def _read_recorded_metadata(
    hass: HomeAssistant, entity_id: str
) -> StatisticMetaData | None:
    """Return the present or future metadata of `entity_id`, or None if unrecorded."""
    state = hass.states.get(entity_id)
    if not (state and recorder.is_entity_recorded(hass, entity_id)):
        return None
    display_unit = state.attributes.get(ATTR_UNIT_OF_MEASUREMENT)
    return read_metadata_or_default(hass, entity_id, display_unit)


def _plan_import(
    hass: HomeAssistant, request: ImportRequest
) -> tuple[StatisticMetaData | None, ImportPlan]:
    metadata = _read_recorded_metadata(hass, request.entity_id)
    unit = metadata["unit_of_measurement"] if metadata else None
    scale = request.convert_value(1, unit)
    if not (metadata and metadata["has_sum"] and scale):
        reason = (
            RejectionReason.CONTRADICTS_STATISTICS
            if metadata
            else RejectionReason.NO_STATISTICS
        )
        return None, ImportPlan(rejected=dict.fromkeys(request.values, reason))
    current_value = request.convert_value(request.current_value, unit)
    plan = build_import_plan(
        request.convert_values(unit),
        *read_existing_rows(hass, metadata, current_value),
        exclude_current_month=request.exclude_current_month,
    )
    return metadata, replace(
        plan,
        consumption=plan.consumption / scale,
        current_month_consumption=plan.current_month_consumption / scale,
    )


class CannotContinueError(Exception):
    """The source statistic cannot be copied into this total."""

    def __init__(self, cause: str, **details: object) -> None:
        super().__init__(cause)
        self.cause, self.details = cause, details


class SourceStatistic(NamedTuple):
    """A statistic in a compatible unit, with its last value in the total's unit."""

    statistic_id: str
    name: str | None
    value: Decimal


@dataclass(frozen=True, slots=True)
class CopyRequest:
    """Which statistic to copy into which total."""

    total: ImportRequest
    source_id: str
    rate_limits: HourlyRateLimits
    """In `total.unit`."""
    bidirectional: bool
    keep_spikes: bool
    """Whether to copy the recorded sums without corrections."""


@dataclass(frozen=True, slots=True)
class CopySummary:
    """The effect of a copy. Amounts are in `unit`, that of the total's statistics."""

    unit: str | None
    source_unit: str | None
    source_value: float
    source_end: float
    target_value: float
    time_range: tuple[float, float] | None
    """From the start of the first new hour to the end of the last."""
    hour_count: int
    sum: float
    """The consumption of the new hours, including `gap_consumption`."""
    gap_consumption: float | None
    corrections: list[HourCorrection]


def find_source_statistics(
    hass: HomeAssistant, total: ImportRequest, excluded_ids: Collection[str]
) -> list[SourceStatistic]:
    """Return the statistics compatible with `total`, nearest last value first.

    Skip `excluded_ids`. This blocks: run it with `async_run_query`.
    """
    sources = []
    for statistic_id, (_, metadata) in recorder.get_metadata(
        hass, statistic_type="sum"
    ).items():
        scale = convert_to_unit(Decimal(1), metadata["unit_of_measurement"], total.unit)
        if statistic_id in excluded_ids or scale is None:
            continue
        last = recorder.get_last_statistics(
            hass, 1, statistic_id, False, {"state", "sum"}
        )
        for row in last.get(statistic_id, ()):
            value = row["sum"] if row["state"] is None else row["state"]
            sources.append(
                SourceStatistic(
                    statistic_id, metadata["name"], Decimal(str(value or 0)) * scale
                )
            )
    return sorted(sources, key=lambda source: abs(source.value - total.current_value))


async def async_preview_copy(hass: HomeAssistant, request: CopyRequest) -> CopySummary:
    """Return the summary of `async_copy_statistics` for `request`, without writing."""
    return (await async_run_query(hass, _plan_copy, request))[-1]


async def async_copy_statistics(
    hass: HomeAssistant, request: CopyRequest
) -> CopySummary:
    """Copy the hours that `request.total` lacks, and return the summary.

    The source statistic is only read.
    """
    entity_id = request.total.entity_id
    async with async_get_write_lock(hass, entity_id):
        await async_wait_for_catch_up(hass, entity_id)
        metadata, copy_plan, summary = await async_run_query(hass, _plan_copy, request)
        if copy_plan.anchor_rows:
            await async_write_initial_rows(
                hass, metadata, copy_plan.anchor_rows, copied=True
            )
        if copy_plan.sum_adjustment:
            await async_adjust_sums(hass, metadata, copy_plan.sum_adjustment, 0)
        for rows in batched(copy_plan.rows, _BATCH_SIZE, strict=False):
            await async_write_rows(hass, metadata, rows, copied=True)
    return summary


def _plan_copy(
    hass: HomeAssistant, request: CopyRequest
) -> tuple[StatisticMetaData, CopyPlan, CopySummary]:
    total, bidirectional = request.total, request.bidirectional
    metadata = _read_recorded_metadata(hass, total.entity_id)
    unit = metadata["unit_of_measurement"] if metadata else None
    if not (metadata and metadata["has_sum"] and total.convert_value(1, unit)):
        raise CannotContinueError("total_not_recorded")
    if (source_metadata := read_metadata(hass, request.source_id)) is None:
        raise CannotContinueError("no_such_statistic")
    recorded = _read_source_rows(hass, source_metadata, unit)
    limits = HourlyRateLimits(
        *(total.convert_value(rate, unit) for rate in request.rate_limits)
    )
    source_rows, corrections = clean_rows(recorded, limits, bidirectional=bidirectional)
    if request.keep_spikes:
        source_rows = recorded
        corrections = [item._replace(consumption=item.change) for item in corrections]
    # An MQTT sensor keeps its last value when its tool stops, and gets rows for ever.
    while len(source_rows) > 1 and source_rows[-1].sum == source_rows[-2].sum:
        source_rows.pop()
    current_value = total.convert_value(total.current_value, unit)
    existing_rows, first_row = read_existing_rows(hass, metadata, current_value)
    target = TargetStatistics(
        existing_rows,
        first_row,
        read_copied_hours(hass, total.entity_id),
        total.convert_values(unit),
        bidirectional,
    )
    copy_plan = build_copy_plan(source_rows, target)
    starts = {row.start for row in (*copy_plan.anchor_rows, *copy_plan.rows)}
    row_pairs = pairwise([StatisticRow(0, 0, 0), *source_rows])
    copied = [row.sum - before.sum for before, row in row_pairs if row.start in starts]
    summary = CopySummary(
        unit=unit,
        source_unit=source_metadata["unit_of_measurement"],
        source_value=source_rows[-1].state,
        source_end=source_rows[-1].start + HOUR,
        target_value=current_value,
        time_range=(min(starts), max(starts) + HOUR) if starts else None,
        hour_count=len(copied),
        sum=sum(copied) + (copy_plan.gap_consumption or 0),
        gap_consumption=copy_plan.gap_consumption,
        corrections=[
            item
            for item in corrections
            # A glitch at the very end is among the rows that were dropped above.
            if item.start in starts
            or source_rows[-1].start < item.start < existing_rows[0].start
        ],
    )
    return metadata, copy_plan, summary


def _read_source_rows(
    hass: HomeAssistant, metadata: StatisticMetaData, unit: str | None
) -> list[StatisticRow]:
    """Return the hourly rows in `unit`. A missing state follows the sum."""
    statistic_id = metadata["statistic_id"]
    if not metadata["has_sum"]:
        raise CannotContinueError("statistic_without_sum")
    old_unit, unit_class = metadata["unit_of_measurement"], metadata["unit_class"]
    if (factor := convert_to_unit(Decimal(1), old_unit, unit)) is None:
        raise CannotContinueError(
            "statistic_unit", old_unit=old_unit or "?", unit=unit or "?"
        )
    units = {unit_class: old_unit} if unit_class and old_unit else None
    rows_by_id = recorder.statistics_during_period(
        hass,
        dt_util.utc_from_timestamp(0),
        None,
        {statistic_id},
        "hour",
        units,
        {"state", "sum"},
    )
    scale = float(factor)
    recorded = [
        (row["start"], row["state"], total)
        for row in rows_by_id.get(statistic_id, ())
        if (total := row["sum"]) is not None
    ]
    if not recorded:
        raise CannotContinueError("statistic_without_sum")
    offsets = (state - total for _, state, total in recorded if state is not None)
    rows, offset = [], next(offsets, 0)
    for start, state, total in recorded:
        offset = offset if state is None else state - total
        value = total + offset if state is None else state
        rows.append(StatisticRow(start, value * scale, total * scale))
    return rows
