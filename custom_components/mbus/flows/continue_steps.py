"""Subentry flow steps that continue an old sensor's statistics in a total."""

import asyncio
from decimal import Decimal
from heapq import nlargest
from typing import Any

from homeassistant.config_entries import SubentryFlowResult
from homeassistant.const import ATTR_ENTITY_ID
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.selector import BooleanSelector
import voluptuous as vol

from ..energy.preferences import async_get_statistics_in_use
from ..importing.continue_statistics import (
    async_continue_statistics,
    async_find_old_statistics,
    async_preview_continuation,
    get_enabled_totals,
    get_main_total,
)
from ..registry.translations import Translations, escape_markdown
from ..statistics.importer import CopySummary
from .base_flows import MeterSteps, async_get_user_translations
from .form_fields import UserInput, build_labeled_select

CONF_STATISTIC = "statistic_id"
CONF_ON_DASHBOARD = "replace_on_dashboard"
CONF_KEEP_SPIKES = "keep_spikes_and_falls"
_MAX_LISTED_CORRECTIONS = 10


class ContinueSteps(MeterSteps):
    """Steps that select a total and an old statistic, preview the copy and run it."""

    _entity_id: str
    _old_statistic_id: str
    _copy_task: asyncio.Task[CopySummary]

    async def _async_abort_with_error(
        self, error: HomeAssistantError
    ) -> SubentryFlowResult:
        translations = await async_get_user_translations(self.hass)
        return self.async_abort(
            reason="not_continued",
            description_placeholders={"reason": translations.format_error(error)},
        )

    async def async_step_continue(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Show the form that selects the total, unless the meter has only one."""
        if not (totals := get_enabled_totals(self.hass, self._meter.state)):
            return self.async_abort(reason="no_totals")
        if user_input or len(totals) == 1:
            self._entity_id = user_input[ATTR_ENTITY_ID] if user_input else min(totals)
            return await self.async_step_continue_old()
        translations = await async_get_user_translations(self.hass)
        names = {
            key: translations.get_sensor_name(measurand)
            for key, measurand in totals.items()
        }
        main_total = get_main_total(self._meter.state, totals)
        field = vol.Required(ATTR_ENTITY_ID, default=main_total)
        return self.async_show_form(
            step_id="continue",
            data_schema=vol.Schema({field: build_labeled_select(names)}),
        )

    async def async_step_continue_old(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Show the form that selects the old statistic."""
        if user_input is not None:
            self._old_statistic_id = user_input[CONF_STATISTIC]
            return await self.async_step_continue_confirm()
        translations, meter = (
            await async_get_user_translations(self.hass),
            self._meter.state,
        )
        try:
            old_statistics = await async_find_old_statistics(
                self.hass, meter, self._entity_id
            )
        except HomeAssistantError as error:
            return await self._async_abort_with_error(error)
        if not old_statistics:
            return self.async_abort(reason="no_old_statistics")
        measurand, names = get_enabled_totals(self.hass, meter)[self._entity_id], {}
        for key, name, value in old_statistics:
            state = self.hass.states.get(key)
            title = (
                f"{display_name} ({key})"
                if (display_name := state.name if state else name)
                else key
            )
            names[key] = (
                f"{title}: {_format_amount(translations, value, measurand.unit)}"
            )
        field = vol.Required(CONF_STATISTIC, default=old_statistics[0].statistic_id)
        return self.async_show_form(
            step_id="continue_old",
            data_schema=vol.Schema({field: build_labeled_select(names)}),
            description_placeholders={
                "total": escape_markdown(translations.get_sensor_name(measurand)),
                "value": _format_amount(
                    translations, meter.totals_state[measurand.key].peak, measurand.unit
                ),
            },
        )

    async def async_step_continue_confirm(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Show a preview of the copy, and start the copy on submit."""
        arguments = (
            self.hass,
            self._meter.state,
            self._entity_id,
            self._old_statistic_id,
        )
        if user_input is not None:
            copy_coroutine = async_continue_statistics(
                *arguments,
                replace_on_dashboard=user_input.get(CONF_ON_DASHBOARD, False),
                keep_spikes=user_input.get(CONF_KEEP_SPIKES, False),
                review_offer=self._bus.offers.async_review,
            )
            self._copy_task = self.hass.async_create_background_task(
                copy_coroutine, "mbus dialog"
            )
            return await self.async_step_continue_copy()
        try:
            preview = await async_preview_continuation(*arguments)
        except HomeAssistantError as error:
            return await self._async_abort_with_error(error)
        translations = await async_get_user_translations(self.hass)
        in_use = await async_get_statistics_in_use(self.hass)
        paragraphs = _format_preview(preview, translations)
        fields: dict[Any, Any] = {}
        if preview.time_range and preview.corrections:
            fields[vol.Required(CONF_KEEP_SPIKES, default=False)] = BooleanSelector()
        if {self._old_statistic_id, self._entity_id} <= in_use:
            paragraphs.append(translations.labels["both_on_dashboard"])
        elif self._old_statistic_id in in_use:
            fields[vol.Required(CONF_ON_DASHBOARD, default=True)] = BooleanSelector()
        return self.async_show_form(
            step_id="continue_confirm",
            data_schema=vol.Schema(fields),
            description_placeholders={
                "old": escape_markdown(self._old_statistic_id),
                "old_value": _format_amount(
                    translations, preview.source_value, preview.unit
                ),
                "old_until": translations.format_timestamp(preview.source_end),
                "value": _format_amount(
                    translations, preview.target_value, preview.unit
                ),
                "facts": "\n\n".join(paragraphs),
            },
        )

    async def async_step_continue_copy(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Show a progress bar, since ten years of hours take about a minute."""
        if not self._copy_task.done():
            return self.async_show_progress(
                step_id="continue_copy",
                progress_action="copying",
                progress_task=self._copy_task,
            )
        return self.async_show_progress_done(next_step_id="continue_done")

    async def async_step_continue_done(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Abort with a summary of the copied statistics, or with the error."""
        try:
            summary = self._copy_task.result()
        except HomeAssistantError as error:
            return await self._async_abort_with_error(error)
        amount = _format_amount(
            await async_get_user_translations(self.hass), summary.sum, summary.unit
        )
        return self.async_abort(
            reason="continued",
            description_placeholders={"hours": str(summary.hour_count), "sum": amount},
        )


def _format_amount(
    translations: Translations, value: float | Decimal, unit: str | None
) -> str:
    return translations.format_amount(Decimal(f"{value:z.3f}").normalize(), unit)


def _format_preview(preview: CopySummary, translations: Translations) -> list[str]:
    """Return one paragraph for each effect of the copy that `preview` describes."""
    labels = translations.labels

    def format_value(value: float) -> str:
        return _format_amount(translations, value, preview.unit)

    if preview.time_range is None:
        return [labels["nothing_to_copy"]]
    first, last = map(translations.format_timestamp, preview.time_range)
    paragraphs = [
        labels["to_copy"].format(first=first, last=last, sum=format_value(preview.sum))
    ]
    if preview.gap_consumption is None:
        paragraphs.append(labels["offset"])
    elif preview.gap_consumption:
        paragraphs.append(
            labels["same_register"].format(amount=format_value(preview.gap_consumption))
        )
    if corrections := preview.corrections:
        largest = nlargest(
            _MAX_LISTED_CORRECTIONS,
            corrections,
            key=lambda item: abs(item.change - item.consumption),
        )
        summary = labels["corrected_hours"].format(
            count=len(corrections),
            recorded=format_value(sum(item.change for item in corrections)),
            corrected=format_value(sum(item.consumption for item in corrections)),
        )
        lines = [
            f"- {translations.format_timestamp(start)}: "
            f"{format_value(change)} → {format_value(consumption)}"
            for start, change, consumption in sorted(largest)
        ]
        paragraphs += [summary, "\n".join(lines)]
    return paragraphs
