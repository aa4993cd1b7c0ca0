"""Import a meter's stored values into its statistics, and describe the result."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from typing import Any

from homeassistant.core import HomeAssistant
from homeassistant.helpers.dispatcher import async_dispatcher_send
from homeassistant.util import dt as dt_util

from ..const import DOMAIN, SIGNAL_CHECK_RATIOS
from ..core.meter import Meter
from ..core.meter_source import MeterSource
from ..core.meter_state import MeterState
from ..history.stored_series import ProjectedValue
from ..issues.repair_issues import IssueManager
from ..mbuslib import BusError, Measurand, RejectionReason, StoredValue
from ..registry.entity_lookup import get_sensor_entity_id
from ..registry.errors import create_error, create_validation_error
from ..registry.history_access import async_project_stored_values
from ..registry.translations import Translations, escape_markdown, to_local_datetime
from ..statistics.access import HOUR, StatisticRow, async_wait_for_recorder
from ..statistics.amendments import is_correction_blocked
from ..statistics.import_plan import ImportPlan, get_hour_start
from ..statistics.importer import (
    CannotContinueError,
    ImportRequest,
    async_import_values,
)
from ..statistics.month_correction import (
    MonthCorrection,
    async_correct_months,
)
from ..statistics.row_writer import NoShortTermRowError, StatisticsNotSavedError
from ..totals import Total

# The recorder's queue can be long, as during the nightly purge.
_IMPORT_TIMEOUT = 600


@dataclass(frozen=True, slots=True)
class ImportJob:
    """One total's stored values, and the result of importing them."""

    measurand: Measurand
    entity_id: str | None
    total: Total
    values: list[ProjectedValue]
    unusable_values: tuple[StoredValue, ...]
    rows: list[StatisticRow] = field(default_factory=list)
    imported_consumption: Decimal = Decimal(0)
    """The consumption in the new rows, in the total's unit."""
    running_month_consumption: Decimal = Decimal(0)
    """The running month: from the newest stored value to the first recorded hour."""
    running_month_time: datetime | None = None
    """The hour to which the running month is added, or None if it is excluded."""

    @property
    def usable_values(self) -> dict[float, Decimal]:
        """The sensor values that were not rejected, by timestamp."""
        return {
            v.reading.timestamp: v.sensor_value
            for v in self.values
            if isinstance(v.sensor_value, Decimal)
        }

    @property
    def request(self) -> ImportRequest | None:
        """The request to import `usable_values`, or None if there can be none."""
        if not (self.usable_values and self.entity_id):
            return None
        return ImportRequest.create(
            self.entity_id, self.measurand, self.usable_values, self.total
        )

    @property
    def is_imported(self) -> bool:
        """Whether the statistics have any of the values, from this or a prior run."""
        sensor_values = (value.sensor_value for value in self.values)
        return bool(self.rows) or RejectionReason.ALREADY_RECORDED in sensor_values

    @property
    def span(self) -> tuple[datetime, datetime]:
        """The end times of the first and the last new row."""
        return to_local_datetime(self.rows[0].start + HOUR), to_local_datetime(
            self.rows[-1].start + HOUR
        )

    def reject_values(
        self, rejection_reasons: dict[float, RejectionReason]
    ) -> ImportJob:
        """Return a copy that rejects the values in `rejection_reasons`, by time."""
        values = [
            ProjectedValue(
                v.reading, rejection_reasons.get(v.reading.timestamp, v.sensor_value)
            )
            for v in self.values
        ]
        return replace(self, values=values)


async def async_collect_import_jobs(
    hass: HomeAssistant, meter: MeterState
) -> list[ImportJob]:
    """Return a job for each total of `meter` that has stored values.

    The values come from the journal, and include those of replaced physical meters.
    """
    rejected = meter.stored_values.rejected_values
    return [
        ImportJob(
            meter.catalog.totals[key],
            get_sensor_entity_id(hass, meter, key),
            meter.totals_state[key],
            values,
            rejected.get(key, ()),
        )
        for key, values in (await async_project_stored_values(hass, meter)).items()
        if meter.totals_state[key].segments and (values or rejected.get(key))
    ]


async def async_run_import_job(
    hass: HomeAssistant,
    job: ImportJob,
    run_import: Callable[[HomeAssistant, ImportRequest], Awaitable[ImportPlan]],
    *,
    leave_out_running: bool | None = None,
) -> ImportJob:
    """Return `job` with the result of `run_import`, an import or its preview.

    `leave_out_running` True excludes the running month. False also adds one that was
    excluded before, and None leaves that as it is.
    """
    if (request := job.request) is None:
        return job.reject_values(
            dict.fromkeys(job.usable_values, RejectionReason.NO_STATISTICS)
        )
    plan = await run_import(
        hass, replace(request, exclude_current_month=leave_out_running)
    )
    running_consumption = round_amount(plan.current_month_consumption)
    return replace(
        job.reject_values(plan.rejected),
        rows=plan.rows,
        imported_consumption=round_amount(plan.consumption),
        running_month_consumption=running_consumption,
        running_month_time=to_local_datetime(plan.current_month_row_start)
        if running_consumption
        else None,
    )


def round_amount(amount: float | Decimal) -> Decimal:
    """Return `amount` without the errors of the recorder's floats."""
    return Decimal(f"{amount:.6f}").normalize() + 0


async def async_import_history(
    hass: HomeAssistant,
    source: MeterSource,
    issue_manager: IssueManager,
    meter: Meter,
    *,
    leave_out_running: bool | None = None,
) -> list[ImportJob]:
    """Read all telegrams of `meter`, import its stored values, and return the jobs."""
    # Without a recorder, the readout would drain a battery needlessly.
    if await async_wait_for_recorder(hass):
        try:
            await source.read_now(meter, with_history=True)
        except BusError as error:
            # A battery meter may not respond soon after a poll with the same values.
            if not meter.state.stored_values.has_dates:
                raise create_error(error.cause, meter.state.display_name) from error
    return await async_import_from_journal(
        hass, issue_manager, meter, leave_out_running=leave_out_running
    )


async def async_import_from_journal(
    hass: HomeAssistant,
    issue_manager: IssueManager,
    meter: Meter,
    *,
    leave_out_running: bool | None,
) -> list[ImportJob]:
    """Import the stored values that `meter` has sent so far, and return the jobs."""
    name = meter.state.display_name
    if not await async_wait_for_recorder(hass):
        raise create_validation_error("no_recorder", name)
    # A separate task continues after a timeout or the caller's cancellation.
    task = hass.async_create_background_task(
        _async_import_meter(
            hass, issue_manager, meter, leave_out_running=leave_out_running
        ),
        f"{DOMAIN} import",
    )
    await asyncio.wait([task], timeout=_IMPORT_TIMEOUT)
    if not task.done():
        raise create_error("recorder_busy", name)
    return task.result()


@contextmanager
def translate_statistics_errors(name: str, **details: object) -> Iterator[None]:
    """Re-raise a statistics error as a translated one, with `name` and `details`."""
    try:
        yield
    except CannotContinueError as error:
        raise create_validation_error(
            error.cause, name, **details, **error.details
        ) from error
    except NoShortTermRowError as error:
        raise create_error("import_too_early", name) from error
    except StatisticsNotSavedError as error:
        raise create_error("import_not_saved", name) from error
    except Exception as error:  # Each database backend has its own exception types.
        raise create_error("import_failed", name, error=error) from error


async def _async_import_meter(
    hass: HomeAssistant,
    issue_manager: IssueManager,
    meter: Meter,
    *,
    leave_out_running: bool | None,
) -> list[ImportJob]:
    state = meter.state
    jobs = await async_collect_import_jobs(hass, state)
    completed_jobs = []
    with translate_statistics_errors(state.display_name):
        for job in jobs:
            correction = MonthCorrection()
            if job.request and can_correct_months(hass, state, job.measurand.key):
                correction = await async_correct_months(hass, job.request)
            result = await async_run_import_job(
                hass, job, async_import_values, leave_out_running=leave_out_running
            )
            completed_jobs.append(_add_correction(result, job, correction))
    async_dispatcher_send(hass, SIGNAL_CHECK_RATIOS, state.id)
    if any(completed_job.is_imported for completed_job in completed_jobs):
        meter.state = replace(meter.state, were_months_offered=True)
        issue_manager.async_remove_from_offer([meter.state.id])
    return completed_jobs


def can_correct_months(hass: HomeAssistant, meter: MeterState, key: str) -> bool:
    """Return whether the statistics of `key` are writable, and on the total's scale."""
    return not is_correction_blocked(hass) and all(
        amendment.key != key for amendment in meter.amendments
    )


def _add_correction(
    result: ImportJob, job: ImportJob, correction: MonthCorrection
) -> ImportJob:
    """Return the `result` of `job`, with the months of `correction` as imported."""
    if not correction.anchors:
        return result
    starts = {row.start for row in correction.rows}
    running_consumption = round_amount(correction.running_month_consumption)
    return replace(
        result,
        values=[
            value if get_hour_start(value.reading.timestamp) in starts else rejected
            for value, rejected in zip(job.values, result.values, strict=True)
        ],
        rows=sorted({*correction.rows, *result.rows}),
        imported_consumption=result.imported_consumption
        + round_amount(correction.new_consumption),
        running_month_consumption=running_consumption,
        running_month_time=to_local_datetime(max(starts))
        if running_consumption
        else None,
    )


def describe_import(
    import_jobs: list[ImportJob], translations: Translations
) -> dict[str, Any]:
    """Return the action's response for `import_jobs`, with values as displayed."""
    imported, rejected = [], []
    for job in import_jobs:
        total, zone = job.measurand, dt_util.get_default_time_zone()
        common_fields = {
            "key": total.key,
            "name": translations.get_sensor_name(total),
            "unit": total.unit,
        }
        values = [
            (
                v.reading.value,
                to_local_datetime(v.reading.timestamp),
                v.sensor_value if isinstance(v.sensor_value, RejectionReason) else None,
            )
            for v in job.values
        ]
        if job.rows:
            first, last = job.span
            imported.append(
                common_fields
                | {
                    "entity_id": job.entity_id,
                    "from": first.isoformat(),
                    "to": last.isoformat(),
                    "sum": float(job.imported_consumption),
                    "running_month": float(job.running_month_consumption),
                    "running_month_at": job.running_month_time
                    and job.running_month_time.isoformat(),
                    "values": [
                        _serialize_dated_value(v, value_time)
                        for v, value_time, reason in values
                        if not reason
                    ],
                }
            )
        unusable = [
            (
                v.value,
                v.timestamp and v.timestamp.replace(tzinfo=zone),
                v.rejection_reason,
            )
            for v in job.unusable_values
        ]
        rejected += [
            common_fields
            | _serialize_dated_value(value, value_time)
            | {"reason": str(reason)}
            for value, value_time, reason in (*values, *unusable)
            if reason
        ]
    return {"imported": imported, "left_out": rejected}


def _serialize_dated_value(
    value: Decimal | None, value_time: datetime | None
) -> dict[str, Any]:
    return {
        "time": value_time and value_time.isoformat(),
        "value": None if value is None else float(value),
    }


def format_imported_consumption(job: ImportJob, translations: Translations) -> str:
    """Return the consumption of `job`, and the part that is added to a single day."""
    unit = job.measurand.unit
    text = (
        f"{translations.get_sensor_name(job.measurand)} "
        f"{translations.format_amount(job.imported_consumption, unit)}"
    )
    if job.running_month_time:
        text = translations.labels["running_month"].format(
            text=text,
            amount=translations.format_amount(job.running_month_consumption, unit),
            day=translations.format_date(job.running_month_time),
        )
    return escape_markdown(text)


def format_rejection_reasons(
    import_jobs: list[ImportJob], translations: Translations
) -> list[str]:
    """Return a sentence per rejection reason in `import_jobs`, most frequent first."""
    counts = Counter(
        reason
        for job in import_jobs
        for reason in (
            *(v.sensor_value for v in job.values),
            *(v.rejection_reason for v in job.unusable_values),
        )
        if isinstance(reason, RejectionReason)
    )
    return [
        translations.rejection_reasons[reason] for reason, _ in counts.most_common()
    ]


def format_import_result(
    name: str, import_jobs: list[ImportJob], translations: Translations
) -> str:
    """Return a Markdown summary of `import_jobs` for the meter `name`."""
    if written_jobs := [job for job in import_jobs if job.rows]:
        first, last = format_date_range(written_jobs, translations)
        heading = translations.labels["imported"].format(
            name=escape_markdown(name), first=first, last=last
        )
    else:
        heading = translations.labels["nothing_imported"].format(
            name=escape_markdown(name)
        )
    totals = "\n".join(
        f"- {format_imported_consumption(job, translations)}" for job in written_jobs
    )
    reasons = " ".join(format_rejection_reasons(import_jobs, translations))
    return "\n\n".join(part for part in (heading, totals, reasons) if part)


def format_date_range(
    import_jobs: list[ImportJob], translations: Translations
) -> tuple[str, str]:
    """Return the first and the last day of `import_jobs`, or "?" if there is none."""
    days = sorted(end.date() for job in import_jobs for end in job.span)
    if not days:
        return "?", "?"
    return translations.format_date(days[0]), translations.format_date(days[-1])
