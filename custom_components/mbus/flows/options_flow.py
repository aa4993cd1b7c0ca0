"""Options flow of a bus."""

from homeassistant.config_entries import ConfigFlowResult, OptionsFlow
import voluptuous as vol

from ..const import CONF_RETRIES, CONF_WAIT, CONF_WAKE_UP
from ..mbuslib import Master, WakeUpMode
from .form_fields import (
    MILLISECONDS_PER_UNIT,
    InputError,
    IntegerSelector,
    UserInput,
    build_translated_select,
    parse_numeric_fields,
    to_form_value,
)

_OPTIONS_SCHEMA = vol.Schema(
    {
        vol.Optional(CONF_WAIT): IntegerSelector(0, 10_000, MILLISECONDS_PER_UNIT),
        vol.Required(CONF_RETRIES, default=Master.DEFAULT_RETRIES): IntegerSelector(
            0, 5
        ),
        vol.Required(
            CONF_WAKE_UP, default=WakeUpMode.NONE.value
        ): build_translated_select(WakeUpMode, CONF_WAKE_UP),
    }
)


class BusOptionsFlow(OptionsFlow):
    """Options for the response timeout, the retry count and the optical wake-up."""

    async def async_step_init(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Show the options form, and save `user_input` if it is valid."""
        if self.hass.config_entries.async_get_entry(self.handler) is None:
            return self.async_abort(reason="deleted")
        errors, placeholders = None, {}
        if user_input is not None:
            try:
                return self.async_create_entry(
                    data=parse_numeric_fields(_OPTIONS_SCHEMA, user_input)
                )
            except InputError as error:
                errors, placeholders = {"base": error.error_key}, error.placeholders
        values = user_input or self.config_entry.options
        return self.async_show_form(
            step_id="init",
            data_schema=self.add_suggested_values_to_schema(
                _OPTIONS_SCHEMA,
                {key: to_form_value(value) for key, value in values.items()},
            ),
            description_placeholders=placeholders,
            errors=errors,
        )
