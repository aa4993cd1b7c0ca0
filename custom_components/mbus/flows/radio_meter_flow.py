"""Subentry flow that adds, reconfigures and replaces a meter of a radio receiver."""

from homeassistant.config_entries import SubentryFlowResult
from homeassistant.const import CONF_ADDRESS
from homeassistant.helpers.selector import SelectSelectorMode, TextSelector
import voluptuous as vol

from ..registry.translations import escape_markdown
from .base_flows import async_get_user_translations
from .form_fields import CONF_METER, InputError, UserInput, build_labeled_select
from .heard_meters import (
    OPTIONAL_KEY_FIELD,
    build_successor_schema,
    format_heard_meter,
    format_heard_meters,
    list_new_meters,
    parse_new_meter,
    parse_successor,
)
from .settings_form import CONF_ENCRYPTION_KEY
from .shared_meter_steps import SharedMeterSteps

# A longer list is a dropdown, so that the submit button stays in view.
_MAX_LIST_LENGTH = 15
_MANUAL_SCHEMA = vol.Schema(
    {vol.Required(CONF_ADDRESS): TextSelector(), **OPTIONAL_KEY_FIELD}
)


class RadioMeterFlow(SharedMeterSteps):
    """Flow of the subentry type `meter` on a radio receiver."""

    _selected_address: str
    _selected_label: str

    async def async_step_user(self, user_input: UserInput = None) -> SubentryFlowResult:
        """Show the menu that offers the heard meters or manual entry of an ID."""
        return self._show_add_menu("heard")

    def _create_meter(self, address_input: str, key_input: str) -> SubentryFlowResult:
        """Create the subentry of a meter, or raise InputError."""
        address, key = parse_new_meter(self._bus, address_input, key_input)
        return self._create_subentry(self._bus.radio.build_subentry(address, key))

    async def async_step_heard(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """List the heard meters. Submitting without a selection refreshes the list."""
        translations = await async_get_user_translations(self.hass)
        meters = list_new_meters(self._bus)
        for heard in meters:
            if str(heard.address) == (user_input or {}).get(CONF_METER):
                self._selected_address = str(heard.address)
                self._selected_label = format_heard_meter(heard, translations)
                return await self.async_step_key(None if heard.is_encrypted else {})
        selector = build_labeled_select(
            format_heard_meters(meters, translations),
            SelectSelectorMode.DROPDOWN
            if len(meters) > _MAX_LIST_LENGTH
            else SelectSelectorMode.LIST,
        )
        return self.async_show_form(
            step_id="heard",
            data_schema=vol.Schema(
                {vol.Optional(CONF_METER): selector} if meters else {}
            ),
            description_placeholders={"count": str(len(meters))},
        )

    async def async_step_key(self, user_input: UserInput = None) -> SubentryFlowResult:
        """Ask for the key of the selected meter; on submit, check it and add."""
        error = None
        if user_input is not None:
            try:
                return self._create_meter(
                    self._selected_address, user_input.get(CONF_ENCRYPTION_KEY, "")
                )
            except InputError as exception:
                error = exception.error_key
        return self.async_show_form(
            step_id="key",
            data_schema=vol.Schema(OPTIONAL_KEY_FIELD),
            description_placeholders={"found": escape_markdown(self._selected_label)},
            errors={"base": error} if error else None,
        )

    async def async_step_manual(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Add the meter with the ID in `user_input`, also if it is not heard yet."""
        error = None
        if user_input is not None:
            try:
                return self._create_meter(
                    user_input[CONF_ADDRESS], user_input.get(CONF_ENCRYPTION_KEY, "")
                )
            except InputError as exception:
                error = exception.error_key
        return self._show_address_form("manual", user_input, error, _MANUAL_SCHEMA)

    async def async_step_replace(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Find the replacement meter in `user_input` among the heard ones."""
        translations, error = await async_get_user_translations(self.hass), None
        if user_input is not None:
            try:
                self._successor, self._successor_key = parse_successor(
                    self._bus, self._meter, user_input
                )
                return await self.async_step_confirm_replace()
            except InputError as exception:
                error = exception.error_key
        schema = build_successor_schema(self._bus, translations)
        return self._show_address_form("replace", user_input, error, schema)
