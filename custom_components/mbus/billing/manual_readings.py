"""Validation and recording of readings that users take from a meter's display."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from math import inf
import re
import time
from typing import NamedTuple

from homeassistant.core import HomeAssistant
from homeassistant.util import dt as dt_util

from ..coordinator import MBusCoordinator
from ..core.decisions import add_unread_amount, set_first_sample
from ..core.meter import Meter
from ..core.meter_state import MeterState
from ..history.backfill import infer_register_scaling
from ..history.entered_readings import (
    InconsistentReadingError,
    TimeWindow,
    compute_missing_amounts,
    compute_unrecorded_consumption,
    find_consistent_timestamp,
)
from ..history.events import EnteredReadingEvent, RegisterKey, RegisterScaling
from ..history.meter_history import MeterHistory
from ..history.readings import (
    DisplayReading,
    MeterReadings,
    ReadingSource,
    get_meter_id,
    get_reading_date,
)
from ..history.timeline import Timeline, TimelinePoint
from ..mbuslib import Measurand, convert_unit, parse_number
from ..registry.errors import create_error, create_validation_error
from ..registry.history_access import (
    async_read_meter_history,
)
from ..registry.journal_access import async_get_journal
from ..registry.translations import Translations
from ..totals.billing import select_billing_totals
from ..totals.segment import Sample, round_decimal

_SAMPLE_STEP_SECONDS = 900
_MAX_SAMPLE_STEPS = 100
_READING_LIMIT = 10**12
# The unit suffixes that users enter, each as (factor, base unit).
_UNIT_ALIASES = {
    **dict.fromkeys(("m³", "m3", "cbm"), ("1", "m³")),
    **dict.fromkeys(("l", "liter", "liters", "litre", "litres"), ("0.001", "m³")),
    "wh": ("0.001", "kWh"),
    "kwh": ("1", "kWh"),
    "mwh": ("1000", "kWh"),
    "mj": ("0.001", "GJ"),
    "gj": ("1", "GJ"),
    "gcal": ("1", "Gcal"),
}


class ParsedReading(NamedTuple):
    """A number and its unit suffix, which is "" if the user entered none."""

    number: Decimal
    unit: str

    def convert_to_unit(self, unit: str | None, measurand: Measurand) -> Decimal | None:
        """Return the number in `unit` of `measurand`, or None if incompatible.

        Example: 0.25 MWh gives 250 for kWh.
        """
        if self.unit.lower() in ("", (unit or "").lower()):
            return self.number
        factor, base_unit = _UNIT_ALIASES.get(self.unit.lower(), ("1", self.unit))
        value = convert_unit(
            self.number * Decimal(factor), replace(measurand, unit=base_unit), unit
        )
        return None if value is None else round_decimal(value, 9)


@dataclass(frozen=True, slots=True)
class ManualReading:
    """A reading as the user entered it, before validation."""

    values: Sequence[ParsedReading]
    """The interpretations of the input. Exactly one must be consistent."""
    window: TimeWindow
    key: str | None = None
    """The total's key. None selects the main total."""
    physical_id: str | None = None
    """The physical meter. None selects the installed one."""


def parse_reading(user_input: object) -> list[ParsedReading]:
    """Return the interpretations of `user_input`, most likely first.

    The text "1.234" gives 1.234 and 1234. Invalid input gives an empty list.
    """
    text = (
        f"{Decimal(str(user_input)):f}"
        if isinstance(user_input, float)
        else str(user_input)
    )
    text = re.sub(r"[\s'\u2019]", "", text[:60])
    unit = re.sub(r"^[0-9][0-9.,]*", "", text)
    numbers = parse_number(text.removesuffix(unit))
    return [
        ParsedReading(number, unit)
        for number in numbers[: 2 if isinstance(user_input, str) else 1]
        if number < _READING_LIMIT
    ]


def select_total(meter: MeterState, key: str | None) -> Measurand:
    """Return the total `key` of `meter`, or its main billing total without `key`."""
    totals = meter.catalog.totals
    billing_totals = select_billing_totals(totals.values(), meter.medium)
    if not (totals if key else billing_totals):
        raise create_validation_error("no_total", meter.display_name)
    if key and key not in totals:
        raise create_validation_error(
            "no_such_total", meter.display_name, key=key, keys=", ".join(totals)
        )
    return totals[key] if key else billing_totals[0]


async def async_resolve_physical_id(
    hass: HomeAssistant, meter: MeterState, meter_id: str
) -> str:
    """Return the physical ID of the current or former `meter` with ID `meter_id`."""
    history = await async_read_meter_history(hass, meter)
    physical_ids = {
        get_meter_id(physical_id): physical_id for physical_id in history.physical_ids
    }
    normalized_id = "".join(meter_id.upper().split()).zfill(8)
    if normalized_id not in physical_ids:
        ids = ", ".join(filter(None, physical_ids))
        raise create_validation_error(
            "no_such_id", meter.display_name, id=meter_id, ids=ids
        )
    return physical_ids[normalized_id]


async def async_load_timelines(
    hass: HomeAssistant, meter: MeterState, measurand: Measurand, window: TimeWindow
) -> tuple[MeterHistory, list[Timeline]]:
    """Return the history of `meter` and the timelines of `measurand`.

    They contain a reading for every 15 minutes of `window`, and the samples of open
    questions, which a display showed too.
    """
    step_count = min(
        int(window.latest - window.earliest) // _SAMPLE_STEP_SECONDS + 1,
        _MAX_SAMPLE_STEPS,
    )
    timestamps = [
        window.earliest,
        *(window.latest - step * _SAMPLE_STEP_SECONDS for step in range(step_count)),
    ]
    history = await async_read_meter_history(hass, meter, timestamps)
    return history, [
        register.build_displayed_timeline()
        for register in history.get_registers(measurand.key)
    ]


def validate_manual_reading(
    meter: MeterState,
    manual_reading: ManualReading,
    timelines: list[Timeline],
    translations: Translations,
) -> tuple[ParsedReading, Sample]:
    """Return the consistent interpretation of `manual_reading`, and its sample.

    Raise ServiceValidationError unless exactly one is consistent with `timelines`.
    """
    measurand = select_total(meter, manual_reading.key)
    physical_id = manual_reading.physical_id or meter.physical_id
    timeline_index = next(
        (
            index
            for index, timeline in enumerate(timelines)
            if timeline.physical_id == physical_id
        ),
        len(timelines),
    )
    window, known_points = (
        _clamp_to_installation_period(
            meter.display_name,
            manual_reading.window,
            timelines,
            timeline_index,
            translations,
        ),
        list[TimelinePoint](),
    )
    for timeline in timelines[timeline_index : timeline_index + 1]:
        timestamps = {
            point.timestamp for points in timeline.registers for point in points
        }
        known_points += {
            point
            for timestamp in timestamps
            for point in timeline.get_adjacent_points(timestamp)
        }
        known_points += [
            point
            for point in timeline.entered_points
            if _get_reading_date(point.timestamp) != _get_reading_date(window.latest)
        ]
    unit = known_points[0].unit if known_points else measurand.unit
    consistent, conflicts = [], []
    for parsed in manual_reading.values:
        if (value := parsed.convert_to_unit(unit, measurand)) is None:
            text = f"{parsed.number} {parsed.unit}"
            raise create_validation_error(
                "invalid_reading", meter.display_name, value=text
            )
        try:
            consistent.append(
                (
                    parsed,
                    Sample(
                        value, find_consistent_timestamp(value, window, known_points)
                    ),
                )
            )
        except InconsistentReadingError as error:
            conflicts.append((value, error.conflicting_point))
    if len(consistent) > 1:
        first_text, second_text = (
            translations.format_amount(parsed.number, None) for parsed, _ in consistent
        )
        raise create_validation_error(
            "two_meanings", meter.display_name, value=first_text, other=second_text
        )
    if consistent:
        return consistent[0]
    value, point = conflicts[0]
    raise create_validation_error(
        "does_not_fit",
        # The name belongs to the installed meter, and may contain its ID.
        meter.display_name
        if physical_id == meter.physical_id
        else translations.labels["meter_with_id"].format(
            id=get_meter_id(physical_id) or "?"
        ),
        value=translations.format_amount(value, point.unit),
        other=translations.format_amount(point.value, point.unit),
        time=translations.format_reading_time(point.timestamp),
    )


def _clamp_to_installation_period(
    name: str,
    window: TimeWindow,
    timelines: list[Timeline],
    timeline_index: int,
    translations: Translations,
) -> TimeWindow:
    """Return the part of `window` in which meter `timeline_index` was installed.

    Raise ServiceValidationError for the meter `name` if that part is empty.
    """

    def get_first_points(selected: list[Timeline]) -> list[TimelinePoint]:
        return [
            point for timeline in selected for point in timeline.get_adjacent_points(0)
        ]

    def get_last_points(selected: list[Timeline]) -> list[TimelinePoint]:
        return [
            point
            for timeline in selected
            for point in timeline.get_adjacent_points(inf)
        ]

    earliest, latest = window.earliest, min(window.latest, time.time())
    earliest, own_timelines = (
        min(earliest, latest),
        timelines[timeline_index : timeline_index + 1],
    )
    for point in get_last_points(timelines[:timeline_index]):
        if latest < (earliest := max(earliest, point.timestamp + 0.001)):
            raise create_validation_error(
                "not_yet_fitted",
                name,
                time=translations.format_reading_time(point.timestamp),
            )
    for point in get_first_points(timelines[timeline_index + 1 :]):
        if (latest := min(latest, point.timestamp - 0.001)) < earliest:
            raise create_validation_error(
                "already_removed",
                name,
                time=translations.format_reading_time(point.timestamp),
            )
    # On the day of a replacement, a reading is the old meter's last or the new one's
    # first. A final reading that is too low would otherwise be dated earlier.
    for point in get_last_points(
        own_timelines if timelines[timeline_index + 1 :] else []
    ):
        earliest = point.timestamp if earliest < point.timestamp <= latest else earliest
    for point in get_first_points(own_timelines if timeline_index else []):
        latest = (
            point.timestamp - 0.001 if earliest < point.timestamp <= latest else latest
        )
    return TimeWindow(earliest, latest)


def _get_reading_date(timestamp: float) -> date:
    return get_reading_date(timestamp, dt_util.get_default_time_zone())


async def async_enter_manual_reading(
    bus: MBusCoordinator, meter: Meter, manual_reading: ManualReading
) -> None:
    """Write `manual_reading` of `meter` to the journal.

    Consumption that it reveals around a replacement is added to the totals.
    """
    await bus.startup.async_wait()
    # No readout or other entry may come between the two journal reads.
    async with bus.manager.lock.acquire(urgent=True):
        hass, state = bus.hass, meter.state
        if bus.manager.is_closing:
            raise create_error("bus_closed", state.display_name)
        measurand, physical_id = (
            select_total(state, manual_reading.key),
            manual_reading.physical_id or state.physical_id,
        )
        history, timelines = await async_load_timelines(
            hass, state, measurand, manual_reading.window
        )
        _, (value, timestamp) = validate_manual_reading(
            state, manual_reading, timelines, bus.translations
        )
        scaling = _get_register_scaling(history.readings, physical_id, measurand)
        display_reading = DisplayReading(
            timestamp, value / scaling.factor, scaling, ReadingSource.ENTERED
        )
        register_key = RegisterKey(state.settings.unique_id, physical_id, measurand.key)
        async_get_journal(hass).async_enqueue_events(
            [
                EnteredReadingEvent(
                    register_key,
                    scaling,
                    _get_reading_date(timestamp),
                    Sample(display_reading.raw_value, timestamp),
                )
            ]
        )
        new_history, new_timelines = await async_load_timelines(
            hass, state, measurand, manual_reading.window
        )
        if (
            not new_timelines[-1].registers
            and new_timelines[-1].physical_id == physical_id
            and not measurand.parts
        ):
            first_point = new_timelines[-1].first
            display_reading = DisplayReading(
                first_point.timestamp, first_point.value / scaling.factor, scaling
            )
            set_first_sample(meter, measurand, display_reading.to_sample(measurand))
        previous = compute_unrecorded_consumption(history)
        for key, amount in compute_missing_amounts(new_history, previous).items():
            add_unread_amount(meter, key, amount, timestamp, time.time())
        await bus.manager.commit_state(meter)


def _get_register_scaling(
    readings: MeterReadings, physical_id: str, measurand: Measurand
) -> RegisterScaling:
    """Return the latest scaling of `measurand` on `physical_id` in `readings`.

    A sum of tariffs takes the unit of its parts.
    """
    for key in (measurand.key, *measurand.parts):
        if (register := readings.get((physical_id, key))) and register.readings:
            scaling = register.readings[-1].scaling
            return (
                scaling
                if key == measurand.key
                else RegisterScaling(
                    Decimal(1), scaling.unit, sensor_unit=measurand.unit
                )
            )
    return infer_register_scaling(measurand, measurand.factor)
