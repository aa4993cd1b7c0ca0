"""Repair flow that imports the monthly values stored in the meters of a bus."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from homeassistant.components.repairs import RepairsFlowResult
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.selector import BooleanSelector, SelectSelectorMode
import voluptuous as vol

from ..coordinator import MBusCoordinator
from ..importing.import_history import (
    ImportJob,
    async_import_from_journal,
    format_date_range,
    format_imported_consumption,
)
from ..registry.translations import Translations, escape_markdown
from .base_flows import BusRepair, async_get_user_translations
from .form_fields import UserInput, build_labeled_select

CONF_METERS = "meters"
CONF_LEAVE_OUT = "leave_out_running_month"
CONF_IGNORE = "ignore"
# Longer lists would push the form's fields off the screen.
_MAX_LIST_LINES = 10
# A preview that takes longer than this gets a progress bar.
_PROGRESS_THRESHOLD_SECONDS = 2

type ImportPreviews = Mapping[str, list[ImportJob]]
"""The jobs that an import would run, by meter ID."""
type ImportFailures = Mapping[str, HomeAssistantError]


def _format_meter_lines(
    bus: MBusCoordinator, previews: ImportPreviews, translations: Translations
) -> dict[str, str]:
    """Return a line for each meter in `previews`, by meter ID and sorted by name."""
    lines = {}
    for meter in sorted(
        bus.data.values(), key=lambda state: state.display_name.casefold()
    ):
        if meter.id in previews:
            totals = "; ".join(
                format_imported_consumption(job, translations)
                for job in previews[meter.id]
            )
            lines[meter.id] = translations.labels["meter_totals"].format(
                name=escape_markdown(meter.display_name),
                totals=totals or translations.labels["no_preview"],
            )
    return lines


def _format_truncated_list(lines: Sequence[str], translations: Translations) -> str:
    visible_lines = list(lines[:_MAX_LIST_LINES])
    if count := len(lines) - len(visible_lines):
        visible_lines.append(translations.labels["more_meters"].format(count=count))
    return "\n".join(f"- {line}" for line in visible_lines)


def build_offer_schema(
    bus: MBusCoordinator, previews: ImportPreviews, translations: Translations
) -> vol.Schema:
    """Return the schema that selects among the meters in `previews`.

    An empty selection means all meters, so that nobody has to deselect 249 of 250.
    """
    lines = _format_meter_lines(bus, previews, translations)
    meters = build_labeled_select(lines, SelectSelectorMode.DROPDOWN, multiple=True)
    return vol.Schema(
        {
            vol.Optional(CONF_METERS): meters,
            vol.Required(CONF_LEAVE_OUT, default=False): BooleanSelector(),
            vol.Required(CONF_IGNORE, default=False): BooleanSelector(),
        }
    )


def build_offer_placeholders(
    bus: MBusCoordinator,
    previews: ImportPreviews,
    failures: ImportFailures,
    translations: Translations,
) -> dict[str, str]:
    """Return the description placeholders for `previews` and `failures`."""
    first, last = format_date_range(
        [job for jobs in previews.values() for job in jobs], translations
    )
    return {
        "name": escape_markdown(bus.config_entry.title),
        "first": first,
        "last": last,
        "totals": _format_truncated_list(
            list(_format_meter_lines(bus, previews, translations).values()),
            translations,
        ),
        "failed": _format_truncated_list(
            list(map(translations.format_error, failures.values())), translations
        ),
    }


async def async_import_meters(
    bus: MBusCoordinator,
    meter_ids: Sequence[str],
    report_progress: Callable[[float], None],
    *,
    leave_out_running: bool,
) -> ImportFailures:
    """Import `meter_ids` sequentially, and return the errors by meter ID."""
    failures = {}
    for index, meter_id in enumerate(meter_ids):
        report_progress(index / len(meter_ids))
        try:
            if meter := bus.manager.meters.get(meter_id):
                await async_import_from_journal(
                    bus.hass,
                    bus.issues,
                    meter,
                    leave_out_running=leave_out_running or None,
                )
        except HomeAssistantError as error:
            failures[meter_id] = error
    return failures


class HistoryRepair(BusRepair):
    """Repair for meters with stored months that are missing from the statistics."""

    _background_task: asyncio.Task[ImportPreviews]
    _suggested_values: UserInput = None
    _failures: ImportFailures

    async def async_step_init(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Start computing the import previews."""
        bus, self._failures = self._bus, {}
        self._background_task = bus.config_entry.async_create_background_task(
            self.hass, bus.offers.async_review(), "preview"
        )
        await asyncio.wait([self._background_task], timeout=_PROGRESS_THRESHOLD_SECONDS)
        if self._background_task.done():
            return await self.async_step_confirm()
        return await self.async_step_preview()

    async def async_step_preview(
        self, user_input: UserInput = None
    ) -> RepairsFlowResult:
        """Show a progress bar until the previews of a large bus are computed."""
        if self._background_task.done():
            return self.async_show_progress_done(next_step_id="confirm")
        return self.async_show_progress(
            step_id="preview",
            progress_action="preview",
            progress_task=self._get_or_create_progress_task(),
        )

    async def async_step_confirm(
        self, user_input: UserInput = None
    ) -> RepairsFlowResult:
        """Show the date range and the sums; on submit, import or ignore the offer."""
        bus = self._bus
        if self._background_task.cancelled() or not bus.issues.offered_meter_ids:
            return self.async_abort(reason="gone")
        previews = self._background_task.result()
        if user_input is None:
            translations = await async_get_user_translations(self.hass)
            return self.async_show_form(
                step_id="confirm",
                data_schema=self.add_suggested_values_to_schema(
                    build_offer_schema(bus, previews, translations),
                    self._suggested_values,
                ),
                description_placeholders=build_offer_placeholders(
                    bus, previews, self._failures, translations
                ),
                errors={"base": "not_imported"} if self._failures else None,
            )
        if user_input[CONF_IGNORE]:
            bus.issues.async_ignore_offer()
            return self.async_abort(reason="ignored")
        selected_ids = user_input.get(CONF_METERS) or list(previews)
        self._background_task = bus.config_entry.async_create_background_task(
            self.hass,
            self._async_import(
                bus, selected_ids, leave_out_running=user_input[CONF_LEAVE_OUT]
            ),
            "import",
            eager_start=False,
        )
        return await self.async_step_importing()

    async def _async_import(
        self, bus: MBusCoordinator, meter_ids: list[str], *, leave_out_running: bool
    ) -> ImportPreviews:
        self._failures = await async_import_meters(
            bus,
            meter_ids,
            self.async_update_progress,
            leave_out_running=leave_out_running,
        )
        previews = await bus.offers.async_review()
        failed_ids = [meter_id for meter_id in self._failures if meter_id in previews]
        self._suggested_values = {
            CONF_METERS: failed_ids,
            CONF_LEAVE_OUT: leave_out_running,
        }
        return previews

    async def async_step_importing(
        self, user_input: UserInput = None
    ) -> RepairsFlowResult:
        """Show a progress bar until the import has finished."""
        if self._background_task.done():
            return self.async_show_progress_done(next_step_id="imported")
        return self.async_show_progress(
            step_id="importing",
            progress_action="importing",
            progress_task=self._get_or_create_progress_task(),
        )

    async def async_step_imported(
        self, user_input: UserInput = None
    ) -> RepairsFlowResult:
        """Finish the flow, or return to the form if an import failed.

        Abort if other meters remain, since creating an entry would delete the issue.
        """
        if self._background_task.cancelled() or self._failures:
            return await self.async_step_confirm()
        if self._background_task.result() or self._bus.issues.offered_meter_ids:
            return self.async_abort(reason="others_remain")
        return self.async_create_entry(data={})

    def _get_or_create_progress_task(self) -> asyncio.Task[Any]:
        """Return a task that waits for the background task.

        Closing the flow cancels only the returned task, so the background task
        continues.
        """
        return self.async_get_progress_task() or self.hass.async_create_background_task(
            asyncio.wait([self._background_task]), "progress"
        )
