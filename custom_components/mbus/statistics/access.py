"""Access to the recorder: queries, waiting for writes, and unit conversion.

The `read_*` functions block, so run them with `async_run_query`. Values need conversion
because the user may display kWh as MWh.
"""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterable
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Literal, NamedTuple

from homeassistant.components.sensor import SensorDeviceClass
from homeassistant.const import ATTR_UNIT_OF_MEASUREMENT
from homeassistant.core import HomeAssistant, State, callback
from homeassistant.util import dt as dt_util
from homeassistant.util.hass_dict import HassKey
from homeassistant.util.unit_conversion import (
    EnergyConverter,
    MassConverter,
    ReactiveEnergyConverter,
    VolumeConverter,
)

from ..adapters import AdapterProxy, Feature, is_available
from ..const import DOMAIN
from ..totals.segment import Sample

if TYPE_CHECKING:
    from homeassistant.components.recorder.models import (
        StatisticData,
        StatisticMetaData,
    )

    from . import recorder_adapter

    recorder = recorder_adapter
else:
    recorder = AdapterProxy(Feature.STATISTICS)

_WRITE_LOCKS = HassKey[defaultdict[str, asyncio.Lock]](f"{DOMAIN}_statistics_writers")

_CONVERTERS = (EnergyConverter, ReactiveEnergyConverter, VolumeConverter, MassConverter)

ATTR_DIAL_OFFSET = "dial_offset"
HOUR = 3600
SHORT_TERM_PERIOD = 300
_COPIED_MARKER = dt_util.utc_from_timestamp(HOUR)


async def async_has_recorder(hass: HomeAssistant) -> bool:
    """Return whether a recorder is usable. This waits while it opens its database."""
    return is_available(Feature.STATISTICS) and await async_wait_for_recorder(hass)


async def async_wait_for_recorder(hass: HomeAssistant) -> bool:
    """Return whether a recorder runs. Raise if its adapter is unavailable."""
    instance = hass.data.get(recorder.DATA_INSTANCE)
    # Shielded, because cancelling would cancel the recorder's own future.
    return instance is not None and await asyncio.shield(instance.async_db_ready)


async def async_run_query[T, *Arguments](
    hass: HomeAssistant,
    query: Callable[[HomeAssistant, *Arguments], T],
    *arguments: *Arguments,
) -> T:
    """Return `query(hass, *arguments)` from the executor. Requires a recorder."""
    instance = recorder.get_instance(hass)
    return await instance.async_add_executor_job(query, hass, *arguments)


@callback
def async_get_write_lock(hass: HomeAssistant, entity_id: str) -> asyncio.Lock:
    """Return the lock for `entity_id`. Hold it from a read until the write ends."""
    return hass.data.setdefault(_WRITE_LOCKS, defaultdict(asyncio.Lock))[entity_id]


async def async_wait_for_writes(hass: HomeAssistant, entity_id: str) -> None:
    """Wait until the recorder has processed all tasks that are queued now.

    Its own `async_block_till_done` returns while the last write is still running. So
    this queues an update that changes nothing, which reports when it is done.
    """
    done = asyncio.Event()

    def notify_done() -> None:
        hass.loop.call_soon_threadsafe(done.set)

    recorder.async_update_statistics_metadata(hass, entity_id, on_done=notify_done)
    await done.wait()


async def async_wait_for_catch_up(hass: HomeAssistant, entity_id: str) -> None:
    """Wait twice: at a start, the recorder queues its catch-up behind the first."""
    await async_wait_for_writes(hass, entity_id)
    await async_wait_for_writes(hass, entity_id)


def convert_to_all_units(value: Decimal, unit: str | None) -> dict[str | None, Decimal]:
    """Return `value`, given in `unit`, in each compatible unit."""
    return {
        target_unit: Decimal(
            f"{converter.convert(float(value), unit, target_unit):.12g}"
        )
        for converter in _CONVERTERS
        if unit in converter.VALID_UNITS
        for target_unit in converter.VALID_UNITS
    } | {unit: value}


def convert_to_unit(
    value: Decimal, unit: str | None, target_unit: str | None
) -> Decimal | None:
    """Return `value` in `target_unit`, or None if `unit` is incompatible."""
    return (
        value
        if unit == target_unit
        else convert_to_all_units(value, unit).get(target_unit)
    )


def parse_state_sample(state: State, unit: str | None) -> Sample | None:
    """Return the value of `state` in `unit`, or None if it has no such value.

    For a "meter display" sensor this is the register, without the offset of that time.
    """
    try:
        number = Decimal(state.state)
        number -= Decimal(str(state.attributes.get(ATTR_DIAL_OFFSET, 0)))
    except InvalidOperation:
        return None
    value = convert_to_unit(
        number, state.attributes.get(ATTR_UNIT_OF_MEASUREMENT), unit
    )
    return None if value is None else Sample(value, state.last_updated.timestamp())


class StatisticRow(NamedTuple):
    """An hour or five minutes, in the statistics' unit, with its final values."""

    start: float
    state: float
    sum: float


def to_statistic_data(
    rows: Iterable[StatisticRow], *, copied: bool = False
) -> list[StatisticData]:
    """Return `rows` in the recorder's format, marked if `copied`.

    An hour that was copied from another statistic is marked with a `last_reset`, which
    our own rows never have. The marker persists even if all our files are lost.
    """
    return [
        {
            "start": dt_util.utc_from_timestamp(start),
            "state": state,
            "sum": total,
            "last_reset": _COPIED_MARKER if copied else None,
        }
        for start, state, total in rows
    ]


def read_copied_hours(hass: HomeAssistant, statistic_id: str) -> set[float]:
    """Return the starts of the hours that were copied into `statistic_id`."""
    rows = recorder.statistics_during_period(
        hass, _COPIED_MARKER, None, {statistic_id}, "hour", None, {"last_reset"}
    )
    return {row["start"] for row in rows.get(statistic_id, ()) if row.get("last_reset")}


def get_unit_class(
    unit: str | None, device_class: SensorDeviceClass | None = None
) -> str | None:
    """Return the class of `unit`. K is a temperature unless `device_class` differs."""
    converter = recorder.UNIT_CONVERTERS.get(device_class)
    if converter is None or unit not in converter.VALID_UNITS:
        converter = recorder.STATISTIC_UNIT_TO_UNIT_CONVERTER.get(unit)
    return converter.UNIT_CLASS if converter else None


def read_metadata(hass: HomeAssistant, entity_id: str) -> StatisticMetaData | None:
    """Return the statistics metadata of `entity_id`, or None if it has none."""
    metadata_by_id = recorder.get_metadata(hass, statistic_ids={entity_id})
    return metadata_by_id[entity_id][1] if metadata_by_id else None


def read_metadata_or_default(
    hass: HomeAssistant, entity_id: str, unit: str | None
) -> StatisticMetaData:
    """Return the metadata of `entity_id`, or that of a new total in `unit`."""
    return read_metadata(hass, entity_id) or {
        "mean_type": recorder.StatisticMeanType.NONE,
        "has_sum": True,
        "name": None,
        "source": "recorder",
        "statistic_id": entity_id,
        "unit_class": get_unit_class(unit),
        "unit_of_measurement": unit,
    }


def read_rows(
    hass: HomeAssistant,
    metadata: StatisticMetaData,
    period: Literal["5minute", "hour"],
    start: float = 0,
    end: float | None = None,
) -> list[StatisticRow]:
    """Return the rows of length `period` that begin between `start` and `end`."""
    statistic_id, unit = metadata["statistic_id"], metadata["unit_of_measurement"]
    rows = recorder.statistics_during_period(
        hass,
        dt_util.utc_from_timestamp(start),
        None if end is None else dt_util.utc_from_timestamp(end),
        {statistic_id},
        period,
        {metadata["unit_class"]: unit} if metadata["unit_class"] and unit else None,
        {"state", "sum"},
    )
    return [
        StatisticRow(row["start"], state, total)
        for row in rows.get(statistic_id, ())
        if (state := row.get("state")) is not None
        and (total := row.get("sum")) is not None
    ]
