"""Subentry flow steps that wired and radio meters share."""

from typing import Any

from homeassistant.config_entries import ConfigSubentry, SubentryFlowResult
from homeassistant.const import CONF_ADDRESS
from homeassistant.helpers.selector import TextSelector
import voluptuous as vol

from ..core.decisions import enter_key
from ..core.settings import MeterSettings
from ..mbuslib import (
    DiscoveredMeter,
)
from ..registry.assignment_dates import (
    async_assign_ratio,
    find_duplicate_ratio,
    get_energy_ratio,
)
from ..registry.translations import escape_markdown
from ..registry.user_profiles import get_profile_registry
from ..sources import is_receiver
from ..storage.subentry_format import serialize_settings
from ..totals import TransformerRatios
from .base_flows import async_get_user_translations
from .continue_steps import ContinueSteps
from .explain_steps import ExplainSteps
from .form_fields import (
    InputError,
    UserInput,
    expand_edited_sections,
    parse_numeric_fields,
)
from .replacement_form import (
    REPLACEMENT_SCHEMA,
    async_submit_replacement,
    find_configured_meter,
)
from .scan_steps import format_discovered_meter
from .settings_form import (
    CONF_ENCRYPTION_KEY,
    async_validate_key,
    build_settings_schema,
    omit_key,
    parse_ratio_date,
    parse_settings_form,
)

_ADDRESS_SCHEMA = vol.Schema({vol.Required(CONF_ADDRESS): TextSelector()})


class SharedMeterSteps(ExplainSteps, ContinueSteps):
    """The menus, the settings form and the confirmation of a replacement."""

    _successor: DiscoveredMeter
    _successor_key: str | None = None
    _encryption_key: str | None = None
    _warned_ratios: TransformerRatios | None = None
    """Submitting the same ratios again saves them anyway."""

    @property
    def _write_steps(self) -> list[str]:
        """Return the IDs of the steps that write to the meter."""
        return []

    async def _async_check_route(self, settings: MeterSettings) -> None:
        """Raise InputError if the meter cannot be reached with `settings`."""

    def _create_subentry(self, subentry: ConfigSubentry) -> SubentryFlowResult:
        return self.async_create_entry(
            title=subentry.title, data=subentry.data, unique_id=subentry.unique_id
        )

    def _show_add_menu(self, search_step: str) -> SubentryFlowResult:
        return self.async_show_menu(
            step_id="user",
            menu_options=[search_step, "manual"],
            description_placeholders={
                "name": escape_markdown(self._bus.config_entry.title)
            },
        )

    def _show_address_form(
        self,
        step_id: str,
        values: UserInput,
        error: str | None,
        schema: vol.Schema = _ADDRESS_SCHEMA,
    ) -> SubentryFlowResult:
        return self.async_show_form(
            step_id=step_id,
            data_schema=self.add_suggested_values_to_schema(schema, omit_key(values)),
            errors={"base": error} if error else None,
        )

    async def async_step_reconfigure(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Show the menu of operations on a configured meter."""
        return self.async_show_menu(
            step_id="reconfigure",
            menu_options=[
                "settings",
                "explain",
                "continue",
                *self._write_steps,
                "replace",
            ],
            description_placeholders={
                "name": escape_markdown(self._meter.state.display_name)
            },
        )

    async def async_step_settings(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Show the settings form, and save `user_input` only if all of it is valid."""
        error, placeholders = None, {}
        if user_input is not None:
            try:
                await self._async_validate_settings(user_input)
                return await self._async_save_settings(user_input)
            except InputError as exception:
                error, placeholders = exception.error_key, exception.placeholders
        translations, meter = (
            await async_get_user_translations(self.hass),
            self._meter.state,
        )
        schema = expand_edited_sections(
            build_settings_schema(self.hass, meter, translations), user_input
        )
        interval_help = translations.labels[
            "update_interval"
            if is_receiver(self._bus.config_entry)
            else "poll_interval"
        ]
        return self.async_show_form(
            step_id="settings",
            data_schema=self.add_suggested_values_to_schema(schema, user_input),
            description_placeholders={
                "name": escape_markdown(meter.display_name),
                "interval": interval_help,
            }
            | placeholders,
            errors={"base": error} if error else None,
        )

    def _parse_fields(self, user_input: dict[str, Any]) -> dict[str, Any]:
        meter = self._meter.state
        schema = build_settings_schema(self.hass, meter, self._bus.translations)
        return parse_numeric_fields(schema, user_input)

    async def _async_validate_settings(self, user_input: dict[str, Any]) -> None:
        # Keep the key in the flow, since a redisplayed form never contains it.
        if key_input := user_input.pop(CONF_ENCRYPTION_KEY, "").strip():
            self._encryption_key = None
            self._encryption_key = await async_validate_key(
                self._bus.source, self._meter, key_input
            )
        meter = self._meter.state
        settings = parse_settings_form(self.hass, meter, self._parse_fields(user_input))
        await self._async_check_route(settings)
        own_ratio = find_duplicate_ratio(meter, get_energy_ratio(settings))
        if own_ratio and settings.ratios != self._warned_ratios:
            self._warned_ratios = settings.ratios
            raise InputError("ratio_applied_twice", f"{own_ratio:f}")

    async def _async_save_settings(
        self, user_input: dict[str, Any]
    ) -> SubentryFlowResult:
        """Save `user_input`, and report the parsed ratios and an unverified key."""
        translations, notes = await async_get_user_translations(self.hass), []
        if self._encryption_key and not await enter_key(
            self._bus.source, self._meter, self._encryption_key
        ):
            notes.append(translations.labels["key_untried"])
        meter, values = self._meter.state, self._parse_fields(user_input)
        settings = parse_settings_form(self.hass, meter, values)
        async_assign_ratio(
            self.hass, meter, settings, parse_ratio_date(self.hass, meter, values)
        )
        if settings.ratios != meter.settings.ratios:
            current = translations.format_amount(settings.current_ratio, None)
            voltage = translations.format_amount(settings.voltage_ratio, None)
            notes.append(
                translations.labels["ratios"].format(current=current, voltage=voltage)
            )
        self.hass.config_entries.async_update_subentry(
            self._get_entry(),
            self._get_reconfigure_subentry(),
            data=serialize_settings(settings),
        )
        return self.async_abort(
            reason="reconfigure_successful",
            description_placeholders={"ratios": " ".join(notes)},
        )

    async def async_step_confirm_replace(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Show the identified meter, and perform the replacement on submit."""
        translations, form_error = (
            await async_get_user_translations(self.hass),
            dict[str, str](),
        )
        if user_input is not None:
            # Another flow may have added it in the meantime.
            if find_configured_meter(self._bus, self._successor) not in (
                None,
                self._meter,
            ):
                return self._show_address_form("replace", None, "already_configured")
            form_error = await async_submit_replacement(
                self._bus, self._meter, self._successor, self._successor_key, user_input
            )
            if not form_error:
                return self.async_abort(reason="replaced")
        return self.async_show_form(
            step_id="confirm_replace",
            data_schema=self.add_suggested_values_to_schema(
                REPLACEMENT_SCHEMA, user_input
            ),
            errors={"base": form_error["error"]} if form_error else None,
            description_placeholders={
                "name": escape_markdown(self._meter.state.display_name),
                "found": escape_markdown(
                    format_discovered_meter(
                        get_profile_registry(self.hass), self._successor, translations
                    )
                ),
            }
            | form_error,
        )
