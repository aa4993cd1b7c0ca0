"""Moves a total's increase to the hour in which the meter counted it.

The recorder books an increase when the sensor changes. A meter that stores its volume
at 00:00 is read at 00:15, so the gas of 23:00 to 24:00 would count for the next day.
"""

import asyncio
from decimal import Decimal
from functools import partial
import time

from homeassistant.core import HomeAssistant

from ..adapters import Feature, is_available
from ..totals.segment import Sample
from .access import (
    HOUR,
    SHORT_TERM_PERIOD,
    async_get_write_lock,
    async_has_recorder,
    async_run_query,
    async_wait_for_catch_up,
    convert_to_unit,
    read_metadata,
)
from .amendments import COMPILE_DELAY
from .import_plan import is_close
from .restated_rows import SumRow
from .row_writer import async_rewrite_rows


async def async_backdate_sample(
    hass: HomeAssistant, entity_id: str, sample: Sample, unit: str | None
) -> None:
    """Raise the rows of `entity_id` to `sample`, its value in `unit`, from that time.

    This waits until the recorder has compiled the value, and is idempotent.
    """
    if not (is_available(Feature.SUM_CARRY_OVER) and await async_has_recorder(hass)):
        return
    await asyncio.sleep(-time.time() % SHORT_TERM_PERIOD + COMPILE_DELAY)
    await async_wait_for_catch_up(hass, entity_id)
    async with async_get_write_lock(hass, entity_id):
        metadata = await async_run_query(hass, read_metadata, entity_id)
        if metadata and (
            value := convert_to_unit(
                sample.value, unit, metadata["unit_of_measurement"]
            )
        ):
            rewrite = partial(_backdate_rows, sample=sample._replace(value=value))
            await async_rewrite_rows(
                hass, entity_id, rewrite, since=sample.timestamp - HOUR
            )


def _backdate_rows(rows: list[SumRow], sample: Sample) -> list[SumRow]:
    """Return `rows`, with those that end from `sample` on raised to its value.

    Only an increase that a later row has booked is moved. So no later sum changes, nor
    the newest row, from which the recorder continues.
    """
    booked = next(
        (
            row
            for row in rows
            if row.end >= sample.timestamp and _is_at_least(row.state, sample.value)
        ),
        None,
    )
    return [
        SumRow(row.end, sample.value, new_sum)
        if booked
        and sample.timestamp <= row.end < booked.end
        and _is_at_least(booked.sum, new_sum := row.sum + sample.value - row.state)
        else row
        for row in rows
    ]


def _is_at_least(value: Decimal, minimum: Decimal) -> bool:
    return value >= minimum or is_close(float(value), float(minimum))
