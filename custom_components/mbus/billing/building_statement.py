"""Builds statements from the journal, for running, disabled and deleted meters."""

from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import timedelta
from typing import NamedTuple

from homeassistant.core import HomeAssistant
from homeassistant.helpers import area_registry as ar, service
from homeassistant.util import dt as dt_util

from ..const import DOMAIN
from ..core.meter_state import MeterState
from ..history.assignments import AREA, ROLE, Assignments, MeterRole
from ..history.building_layout import ELECTRICITY, BilledMeter
from ..history.consumption import MeterBilling
from ..history.readings import MeterReadings
from ..history.statement import (
    Building,
    Statement,
    StatementPeriod,
    get_change_days,
)
from ..registry.assignments import get_assignments
from ..registry.errors import create_validation_error
from ..registry.history_access import async_read_readings, build_history
from ..registry.journal_access import async_get_journal
from ..totals.billing import list_metering_points
from .readings_at_date import async_fetch_stored_months, parse_time_window

_MAX_YEAR = 2200


def parse_period(start: str, end: str) -> StatementPeriod:
    """Return the period between the ISO dates `start` and `end`, or raise.

    Only `end` may be in the future, as in a statement for the current year.
    """
    parse_time_window(start)
    days = [dt_util.parse_date(text.strip()) for text in (start, end)]
    for day, text in zip(days, (start, end), strict=True):
        if day is None or day.year > _MAX_YEAR:
            raise create_validation_error("invalid_date", DOMAIN, date=text)
    period = StatementPeriod(*filter(None, days))
    if period.start > period.end:
        raise create_validation_error("end_before_start", DOMAIN)
    return period


class StatementFilter(NamedTuple):
    """Selects the meters of a statement. None matches any bus or area."""

    entry_id: str | None = None
    area_id: str | None = None
    with_tariffs: bool = False


async def async_build_statements(
    hass: HomeAssistant, periods: Sequence[StatementPeriod], selection: StatementFilter
) -> list[Statement]:
    """Return a statement for each of `periods`, limited to `selection`.

    The journal is read once for all periods.
    """
    journal = async_get_journal(hass)
    has_production = any(
        change.value == MeterRole.PRODUCTION
        for assignments in journal.assignments.values()
        for change in assignments.get_changes(ROLE)
    )
    return await async_evaluate_building(
        hass,
        periods,
        selection,
        lambda building: [building.compute_statement(period) for period in periods],
        with_series=has_production,
    )


async def async_evaluate_building[T](
    hass: HomeAssistant,
    periods: Sequence[StatementPeriod],
    selection: StatementFilter,
    evaluate: Callable[[Building], T],
    timestamps: Collection[float] = (),
    *,
    with_series: bool = False,
) -> T:
    """Return the result of `evaluate`, which runs in the executor.

    The building has the readings for `periods` and `timestamps`. Solar shares need
    `with_series`.
    """
    _validate_selection(hass, selection)
    journal, zone = async_get_journal(hass), dt_util.get_default_time_zone()
    first_days = {day for start, end in periods for day in (start, end + timedelta(1))}
    today = dt_util.now().date()
    until = max((day for day in first_days if day <= today), default=today)
    for entry in hass.config_entries.async_loaded_entries(DOMAIN):
        bus = entry.runtime_data
        await bus.startup.async_wait()
        # A selected main meter may have sub-meters on this bus.
        if selection.entry_id in (None, entry.entry_id) or any(
            meter.settings.building.main_meter for meter in bus.data.values()
        ):
            await async_fetch_stored_months(
                bus.source, dt_util.start_of_local_day(until).timestamp()
            )
    earliest, latest = min(first_days), max(first_days)
    first_days.update(
        day
        for key, meter in journal.meters.items()
        for day in get_change_days(get_assignments(hass, key), meter.removed_at, zone)
        if earliest < day < latest
    )
    midnights = [dt_util.start_of_local_day(day).timestamp() for day in first_days]
    series_ids = [
        key
        for key in journal.meters
        if with_series and _has_electricity(journal.meters[key])
    ]
    readings = await async_read_readings(
        hass, journal.meters, {*midnights, *timestamps}, series_ids
    )
    # The states must be at least as new as the readings.
    meters = {key: meter for key, meter in journal.meters.items() if key in readings}
    now = dt_util.utcnow().timestamp()

    def build_and_evaluate() -> T:
        billed = [
            billed_meter
            for key, meter in meters.items()
            for billed_meter in _iter_billed_meters(
                hass, meter, readings[key], selection
            )
        ]
        return evaluate(Building(billed, selection.area_id, now, zone))

    return await hass.async_add_executor_job(build_and_evaluate)


def _has_electricity(meter: MeterState) -> bool:
    points = list_metering_points(meter.catalog.totals.values(), meter.medium)
    return any(point.medium == ELECTRICITY for point in points)


def _validate_selection(hass: HomeAssistant, selection: StatementFilter) -> None:
    """Raise unless the bus and the area exist, or once had a meter."""
    journal, (entry_id, area_id, _) = async_get_journal(hass), selection
    if entry_id and all(
        meter.entry_id != entry_id for meter in journal.meters.values()
    ):
        service.async_get_config_entry(hass, DOMAIN, entry_id)
    if area_id and not (
        ar.async_get(hass).async_get_area(area_id)
        or any(
            change.value == area_id
            for assignments in journal.assignments.values()
            for change in assignments.get_changes(AREA)
        )
    ):
        raise create_validation_error("no_such_area", DOMAIN, area=area_id)


def _iter_billed_meters(
    hass: HomeAssistant,
    meter: MeterState,
    readings: MeterReadings,
    selection: StatementFilter,
) -> Iterator[BilledMeter]:
    """Yield `meter`, and each meter on one of its pulse inputs."""
    history = build_history(hass, meter, readings)
    outdated_keys = {
        key
        for key, measurand in history.totals.items()
        if meter.is_unresponsive
        or any(
            meter.totals_state[part].pending_candidate
            for part in measurand.parts or (key,)
        )
    }
    # Water on the input of a grid meter is consumption all the same.
    changes = history.assignments.changes
    input_assignments = Assignments({k: v for k, v in changes.items() if k != ROLE})
    for point in list_metering_points(history.totals.values(), meter.medium):
        billing = MeterBilling.from_history(
            history,
            point,
            with_tariffs=selection.with_tariffs,
            inactive_keys=meter.catalog.inactive,
            outdated_keys=outdated_keys,
            removed_at=meter.removed_at,
        )
        yield BilledMeter(
            point.build_id(meter.settings.unique_id),
            meter.name,
            point.medium,
            billing,
            input_assignments if point.input_key else history.assignments,
            selection.entry_id in (None, meter.entry_id),
            meter.device_id,
            meter.settings.serial_number,
            # The meter on an input has a calibration period of its own.
            meter.settings.building.calibrated_until if point.is_primary else None,
        )
