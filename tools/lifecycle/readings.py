"""Calls `mbus.get_readings` for many times, and checks it against the displays."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from decimal import Decimal
from itertools import chain
from random import Random
import time
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from homeassistant.exceptions import HomeAssistantError

from simulator import ALE3, DeltaMeter

from .building import Building, MeteringPoint, PhysicalMeter
from .calendar_days import DAY, HOUR, ZONE, get_end_of_day
from .context import DOMAIN, MAX_READOUT_SECONDS, EventContext
from .displays import Display
from .expected_totals import Scaling

_QUERY_COUNT = 60
# A meter takes its values when a readout begins, and the time is that of its end.
_READOUT_SECONDS = 2
# Its three telegrams take 2.9 s at 2400 baud, and there are pauses between them.
_DELTA_READOUT_SECONDS = 3.2
# While a total is explained as power, its newest stored value serves as the total.
_NEWEST_MONTH = "_storage_1"
_LISTS = ("readings", "first_readings", "last_readings")
_MAX_REPORTED_FAILURES = 3


class ReadingsResponse(NamedTuple):
    """One response of the action."""

    requested_at: float
    target: datetime | date | None
    meters: dict[str, Any]
    """By meter ID. An entry for which the action failed adds none."""


async def query_readings(context: EventContext) -> list[ReadingsResponse]:
    """Return the responses for now, sampled times, and each day's and month's end."""
    now, zone = time.time(), ZoneInfo(ZONE)
    physical_meters = context.building.physical_meters
    snapshot_times = sorted(
        {
            timestamp
            for physical_meter in physical_meters
            for timestamp in physical_meter.timeline.times
            if timestamp < now - 1
        }
    )
    times = Random(now // 1).sample(
        snapshot_times, min(len(snapshot_times), _QUERY_COUNT)
    )
    first, today = (
        datetime.fromtimestamp(timestamp, zone).date()
        for timestamp in (snapshot_times[0], now)
    )
    targets = [
        None,
        *(datetime.fromtimestamp(timestamp // 1, zone) for timestamp in sorted(times)),
        *(first + timedelta(days) for days in range((today - first).days)),
        *sorted(
            {end for physical_meter in physical_meters for end in physical_meter.months}
        ),
    ]
    return [
        ReadingsResponse(now, target, await _fetch_readings(context, target))
        for target in targets
    ]


async def _fetch_readings(
    context: EventContext, target: datetime | date | None
) -> dict[str, Any]:
    meters: dict[str, Any] = {}
    for entry in context.hass.config_entries.async_entries(DOMAIN):
        data = {"config_entry_id": entry.entry_id}
        data |= {"at": target.isoformat()} if target else {}
        with suppress(HomeAssistantError):
            response: Any = await context.hass.services.async_call(
                DOMAIN, "get_readings", data, blocking=True, return_response=True
            )
            meters |= {meter["id"]: meter for meter in response["meters"]}
    return meters


def check_readings(
    responses: Sequence[ReadingsResponse], building: Building
) -> Iterator[str]:
    """Yield a message for each wrong or missing reading in `responses`.

    A reading is correct if the meter in `building` displayed it at the stated time.
    """
    known_ids = {physical_meter.meter.id for physical_meter in building.physical_meters}
    for unknown_id in sorted(
        {meter_id for response in responses for meter_id in response.meters} - known_ids
    ):
        yield f"The readings list a meter {unknown_id}, which never existed."
    for metering_point in building.metering_points:
        for physical_meter in metering_point.physical_meters:
            wrong = chain.from_iterable(
                _find_wrong_readings(response, physical_meter) for response in responses
            )
            missing = chain.from_iterable(
                _find_missing_readings(response, metering_point, physical_meter)
                for response in responses
                if metering_point.deleted_at is None
            )
            for failures in (wrong, missing):
                yield from summarize_failures(
                    f"Meter {physical_meter.meter.id}", failures
                )


def summarize_failures(subject: str, failures: Iterable[str]) -> Iterator[str]:
    """Yield the first few distinct `failures` of `subject`, and the others' count."""
    messages = list(dict.fromkeys(failures))
    yield from (f"{subject}: {text}" for text in messages[:_MAX_REPORTED_FAILURES])
    if hidden_count := len(messages[_MAX_REPORTED_FAILURES:]):
        yield f"{subject}: {hidden_count} more failures of this kind."


def _get_expected_displays(
    physical_meter: PhysicalMeter, reading: dict[str, Any]
) -> list[Display]:
    """Return the lowest and highest display that `reading["time"]` can stand for."""
    timestamp, months = (
        datetime.fromisoformat(reading["time"]).timestamp(),
        physical_meter.months,
    )
    if reading["source"] == "stored":
        return [
            display
            for end, display in months.items()
            if 0 <= get_end_of_day(end) - timestamp <= 60
        ]
    if months and reading["key"].endswith(_NEWEST_MONTH):
        return [months[max(months)]]
    meter, timeline = physical_meter.meter, physical_meter.timeline
    before = (
        _DELTA_READOUT_SECONDS if isinstance(meter, DeltaMeter) else _READOUT_SECONDS
    )
    # The time is truncated to seconds.
    after = 1
    if reading["source"] == "recorded" and any(
        start <= timestamp <= end for start, end in physical_meter.lost_spans
    ):
        # The statistics have the last value of each hour, without its time. So the
        # tariffs of a sum may also be from different times.
        if isinstance(meter, ALE3) and reading["key"] == "energy":
            before = after = HOUR
        elif timestamp % HOUR == 0:
            before = HOUR
    if not (highest := timeline.get_display_at(timestamp + after)):
        return []
    return [
        timeline.get_display_at(max(timestamp - before, timeline.times[0])),
        highest,
    ]


def find_reading_error(
    physical_meter: PhysicalMeter, reading: dict[str, Any]
) -> str | None:
    """Return a message if `reading` was not on the display of `physical_meter`."""
    key = reading["key"].removesuffix(_NEWEST_MONTH)
    label = "{source} {key} is {value} {unit} at {time}".format_map(reading)
    scaling = physical_meter.scalings.get(key)
    if scaling and key != reading["key"]:
        # The profiles and explanations are about the live value.
        scaling = Scaling(scaling.sent_unit)
    expected = [
        display[key] * scaling.factor
        for display in _get_expected_displays(physical_meter, reading)
        if scaling and key in display
    ]
    if not (scaling and expected):
        return f"{label}, but the meter showed no such value then."
    value, lowest, highest = Decimal(str(reading["value"])), expected[0], expected[-1]
    if lowest <= value <= highest and reading["unit"] == scaling.unit:
        return None
    return f"{label}, expected {lowest} to {highest} {scaling.unit}."


def _find_wrong_readings(
    response: ReadingsResponse, physical_meter: PhysicalMeter
) -> Iterator[str]:
    listing = response.meters.get(physical_meter.meter.id, {})
    for reading in chain.from_iterable(listing.get(name, ()) for name in _LISTS):
        if error := find_reading_error(physical_meter, reading):
            yield error


def _find_missing_readings(
    response: ReadingsResponse,
    metering_point: MeteringPoint,
    physical_meter: PhysicalMeter,
) -> Iterator[str]:
    listing, target = response.meters.get(physical_meter.meter.id, {}), response.target
    keys = {
        key
        for key, scaling in metering_point.current.scalings.items()
        if not scaling.is_power
    }
    poll_timestamp = _get_latest_required_poll(response, physical_meter)
    is_required = {
        "readings": poll_timestamp is not None or target in physical_meter.months,
        "first_readings": target is None
        and physical_meter is not metering_point.physical_meters[0],
        "last_readings": target is None
        and physical_meter is not metering_point.current,
    }
    before_journal = {
        "first_readings": physical_meter.installed_before_journal,
        "last_readings": physical_meter.removed_before_journal,
    }
    for name in (name for name in _LISTS if is_required[name]):
        times_by_key = {
            reading["key"]: reading["time"] for reading in listing.get(name, ())
        }
        for key in sorted(keys - times_by_key.keys()):
            # A partial counter's statistics do not tell what its display showed.
            if not (before_journal.get(name) and key.startswith("partial")):
                yield f"{name} for {target or 'now'} lack {key}."
    for reading in listing.get("readings", ()) if poll_timestamp else ():
        timestamp = datetime.fromisoformat(reading["time"]).timestamp()
        if (
            poll_timestamp
            and not poll_timestamp - 1
            <= timestamp
            <= _get_target_timestamp(response) + MAX_READOUT_SECONDS * (not target)
        ):
            yield (
                f"{reading['key']} for {target or 'now'} has the time "
                f"{reading['time']}, but a poll was at "
                f"{datetime.fromtimestamp(poll_timestamp, ZoneInfo(ZONE))}."
            )


def _get_latest_required_poll(
    response: ReadingsResponse, physical_meter: PhysicalMeter
) -> float | None:
    """Return the time of the newest poll that `response` must include, or None."""
    target_timestamp = _get_target_timestamp(response)
    if response.target is None:
        earliest, latest = 0.0, target_timestamp
    else:
        # Of each five minutes, hour or day, the journal keeps the last reading.
        age = (response.requested_at - target_timestamp) / DAY
        period = 300 if age < 9 else 3600 if age < 99 else DAY
        earliest, latest = target_timestamp - DAY, target_timestamp // period * period
        if period == DAY:
            day = datetime.fromtimestamp(target_timestamp, ZoneInfo(ZONE)).date()
            latest = get_end_of_day(day - timedelta(1))
    polls = (
        poll.timestamp
        for poll in physical_meter.polls
        if poll.resolution < HOUR
        and earliest < poll.timestamp < latest - MAX_READOUT_SECONDS
    )
    return max(polls, default=None)


def _get_target_timestamp(response: ReadingsResponse) -> float:
    if isinstance(response.target, datetime):
        return response.target.timestamp()
    return get_end_of_day(response.target) if response.target else response.requested_at
