"""Config flow steps that add a radio receiver, or move its meters to another one."""

from contextlib import nullcontext
import logging
from typing import Any, override

from homeassistant.components import webhook
from homeassistant.config_entries import SOURCE_RECONFIGURE, ConfigFlowResult
from homeassistant.const import CONF_DEVICE, CONF_MODE, CONF_WEBHOOK_ID
from homeassistant.helpers.network import NoURLAvailableError
from homeassistant.helpers.selector import (
    SelectSelectorMode,
    SerialPortSelector,
    TextSelector,
)
from homeassistant.helpers.service_info.usb import UsbServiceInfo
import voluptuous as vol

from ..const import DOMAIN
from ..mbuslib import BusError, RadioMode, detect_receiver
from ..registry.translations import escape_markdown
from ..sources import CONF_SOURCE
from ..sources.wireless.mqtt_source import CONF_TOPIC
from .base_flows import EntrySteps
from .form_fields import InputError, UserInput, build_translated_select
from .port_validation import build_bus_title, get_stable_path, release_port_temporarily

_LOGGER = logging.getLogger(__name__)

_MQTT_SCHEMA = vol.Schema({vol.Required(CONF_TOPIC): TextSelector()})


class ReceiverSteps(EntrySteps):
    """Steps for a receiver on a port, an MQTT topic or a webhook."""

    _usb_device: str | None = None
    _webhook_id: str | None = None

    @property
    def _current_data(self) -> dict[str, Any]:
        """Return the data of the entry that is being reconfigured, if there is one."""
        return dict(self._entry.data) if self.source == SOURCE_RECONFIGURE else {}

    async def async_step_radio(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Show the menu of receiver types."""
        return self.async_show_menu(
            step_id="radio",
            menu_options=["radio_serial", "radio_mqtt", "radio_webhook"],
        )

    @override
    async def async_step_usb(self, discovery_info: UsbServiceInfo) -> ConfigFlowResult:
        """Offer a discovered stick. Its port is not opened until the user submits."""
        await self.async_set_unique_id(
            f"{discovery_info.vid}:{discovery_info.pid}_{discovery_info.serial_number}"
        )
        self._abort_if_unique_id_configured()
        self._usb_device = await self.hass.async_add_executor_job(
            get_stable_path, discovery_info.device
        )
        await self._async_abort_if_port_configured(self._usb_device)
        self.context["title_placeholders"] = {
            "name": escape_markdown(discovery_info.description)
        }
        return await self.async_step_radio_serial()

    async def async_step_radio_serial(
        self, user_input: UserInput = None
    ) -> ConfigFlowResult:
        """Show the form for a port; on submit, detect the receiver's model."""
        errors, placeholders = None, {}
        if user_input is not None:
            device = await self.hass.async_add_executor_job(
                get_stable_path, user_input[CONF_DEVICE].strip()
            )
            mode = RadioMode(user_input[CONF_MODE])
            try:
                async with (
                    release_port_temporarily(self.hass, self._entry)
                    if await self._async_is_own_port(device)
                    else nullcontext()
                ):
                    receiver = await detect_receiver(device, mode)
                # Another flow may have taken the port during the detection.
                await self._async_is_own_port(device)
            except InputError as error:
                errors, placeholders = {"base": error.error_key}, error.placeholders
            except BusError as error:
                _LOGGER.debug("Cannot use the receiver: %s", error)
                errors = {"base": str(error.cause)}
            else:
                data = {CONF_DEVICE: device, CONF_MODE: mode.value}
                return await self._async_save("radio_serial", data, receiver.model)
        device_key = vol.Required(
            CONF_DEVICE, default=self._usb_device or vol.UNDEFINED
        )
        mode_key = vol.Required(CONF_MODE, default=RadioMode.CT.value)
        fields = {
            device_key: SerialPortSelector(),
            mode_key: build_translated_select(
                RadioMode, "radio_mode", SelectSelectorMode.LIST
            ),
        }
        return self.async_show_form(
            step_id="radio_serial",
            data_schema=self.add_suggested_values_to_schema(
                vol.Schema(fields), user_input or self._current_data
            ),
            description_placeholders=placeholders,
            errors=errors,
        )

    async def async_step_radio_mqtt(
        self, user_input: UserInput = None
    ) -> ConfigFlowResult:
        """Show and handle the form for an MQTT topic."""
        if not self.hass.config_entries.async_loaded_entries("mqtt"):
            return self.async_abort(reason="mqtt_not_loaded")
        # A module-level import would cost users without MQTT up to 2 s.
        from homeassistant.components import mqtt

        errors, placeholders = None, {}
        if user_input is not None:
            try:
                topic = mqtt.valid_subscribe_topic(user_input[CONF_TOPIC].strip())
                for entry in self.hass.config_entries.async_entries(DOMAIN):
                    if entry.data.get(CONF_TOPIC) == topic:
                        self._reject_other_entry(entry.entry_id)
            except InputError as error:
                errors, placeholders = {"base": error.error_key}, error.placeholders
            except vol.Invalid:
                errors = {"base": "invalid_topic"}
            else:
                return await self._async_save("radio_mqtt", {CONF_TOPIC: topic}, "MQTT")
        return self.async_show_form(
            step_id="radio_mqtt",
            data_schema=self.add_suggested_values_to_schema(
                _MQTT_SCHEMA, user_input or self._current_data
            ),
            description_placeholders=placeholders,
            errors=errors,
        )

    async def async_step_radio_webhook(
        self, user_input: UserInput = None
    ) -> ConfigFlowResult:
        """Show the webhook's URL, which a reconfiguration does not change."""
        self._webhook_id = webhook_id = (
            self._webhook_id
            or self._current_data.get(CONF_WEBHOOK_ID)
            or webhook.async_generate_id()
        )
        if user_input is not None:
            data = {CONF_WEBHOOK_ID: webhook_id}
            return await self._async_save("radio_webhook", data, "Webhook")
        try:
            url = webhook.async_generate_url(
                self.hass, webhook_id, allow_external=False, allow_ip=True
            )
        except NoURLAvailableError:
            url = webhook.async_generate_path(webhook_id)
        return self.async_show_form(
            step_id="radio_webhook", description_placeholders={"url": url}
        )

    def _build_title(self, data: dict[str, Any]) -> str:
        if CONF_DEVICE in data:
            return f"Wireless {build_bus_title(self.hass, data[CONF_DEVICE])}"
        return f"Wireless M-Bus {data.get(CONF_TOPIC, 'webhook')}"

    async def _async_save(
        self, source_type: str, fields: dict[str, Any], model: str
    ) -> ConfigFlowResult:
        """Create or update the entry with `source_type` and `fields`."""
        data = {CONF_SOURCE: source_type} | fields
        title = self._build_title(data)
        if self.source != SOURCE_RECONFIGURE:
            return self.async_create_entry(
                title=title,
                data=data,
                description="receiver",
                description_placeholders={"model": escape_markdown(model)},
            )
        entry = self._entry
        is_default_title = entry.title == self._build_title(self._current_data)
        # The unique ID is that of a discovered stick, which may no longer be in use.
        return self.async_update_and_abort(
            entry,
            unique_id=None,
            title=title if is_default_title else entry.title,
            data=data,
            reason="receiver_reconfigured",
        )
