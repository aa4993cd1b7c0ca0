"""Correction of the months that were imported with another ratio or factor."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from homeassistant.core import HomeAssistant

from ..totals.corrections import Anchor
from ..totals.segment import ZERO
from .access import (
    HOUR,
    StatisticRow,
    async_get_write_lock,
    async_run_query,
    async_wait_for_writes,
    convert_to_unit,
    read_copied_hours,
    read_metadata_or_default,
    read_rows,
)
from .import_plan import get_hour_start, is_close
from .importer import ImportRequest
from .restated_rows import SumRow, correct_rows
from .row_writer import async_rewrite_rows


@dataclass(frozen=True, slots=True)
class MonthCorrection:
    """The consumption before a total's first reading, in the total's unit."""

    old_consumption: Decimal = ZERO
    new_consumption: Decimal = ZERO
    running_month_consumption: Decimal = ZERO
    rows: Sequence[StatisticRow] = ()
    """The hours of that time, before the correction."""
    anchors: Sequence[Anchor] = ()
    """In the unit of the statistics. Empty if there is nothing to correct."""


def plan_month_correction(
    hass: HomeAssistant, request: ImportRequest
) -> MonthCorrection:
    """Return the correction to `request.values`. This blocks: use `async_run_query`."""
    metadata = read_metadata_or_default(hass, request.entity_id, request.unit)
    scale = convert_to_unit(Decimal(1), request.unit, metadata["unit_of_measurement"])
    if not scale:
        return MonthCorrection()
    start_value, start_time = request.start.value * scale, request.start.timestamp
    hours = [
        row
        for row in read_rows(hass, metadata, "hour", 0, start_time)
        if row.state < start_value or is_close(row.state, float(start_value))
    ]
    if not hours:
        return MonthCorrection()
    rows = [SumRow.create(start + HOUR, state, total) for start, state, total in hours]
    states = {get_hour_start(t): v * scale for t, v in sorted(request.values.items())}
    copied_starts = read_copied_hours(hass, request.entity_id)
    imported = [
        (row, states.get(hour.start))
        for hour, row in zip(hours, rows, strict=True)
        if hour.start not in copied_starts
        and not is_close(hour.state, float(start_value))
    ]
    anchors = [Anchor(r.end, r.state, new) for r, new in imported if new is not None]
    # Another hour means that the sensor is older than the segments of its total.
    if len(anchors) < len(imported) or all(
        is_close(float(old), float(new)) for _, old, new in anchors
    ):
        return MonthCorrection(rows[-1].sum / scale, rows[-1].sum / scale)
    anchors.append(Anchor(start_time, start_value, start_value))
    sums = {row.end: row.sum / scale for row in correct_rows(rows, anchors)}
    consumption = sums[rows[-1].end]
    running_month = consumption - sums[anchors[-2].timestamp]
    return MonthCorrection(
        rows[-1].sum / scale, consumption, running_month, hours, anchors
    )


async def async_correct_months(
    hass: HomeAssistant, request: ImportRequest
) -> MonthCorrection:
    """Set the imported months and the running month to `request.values`."""
    async with async_get_write_lock(hass, request.entity_id):
        await async_wait_for_writes(hass, request.entity_id)
        correction = await async_run_query(hass, plan_month_correction, request)
        if anchors := correction.anchors:
            await async_rewrite_rows(
                hass, request.entity_id, lambda rows: correct_rows(rows, anchors)
            )
    return correction
