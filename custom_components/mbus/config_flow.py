"""Config flow that adds a bus or a receiver, or moves it to another port."""

from contextlib import aclosing, nullcontext
from dataclasses import replace
import logging
from typing import Any, override

from homeassistant.config_entries import (
    SOURCE_RECONFIGURE,
    ConfigEntry,
    ConfigFlowContext,
    ConfigFlowResult,
    ConfigSubentryFlow,
)
from homeassistant.const import CONF_DEVICE, CONF_HOST, CONF_PORT, CONF_PROTOCOL
from homeassistant.core import callback
from homeassistant.helpers.selector import (
    BooleanSelector,
    SelectSelectorMode,
    SerialPortSelector,
    TextSelector,
)
import voluptuous as vol

from .const import CONF_BAUDRATE, CONF_WAIT, CONF_WAKE_UP, DOMAIN, SUBENTRY_METER
from .flows import port_validation
from .flows.form_fields import (
    BAUD_RATE_OPTIONS,
    SECTION_ADVANCED,
    InputError,
    IntegerSelector,
    UserInput,
    build_section,
    build_translated_select,
    expand_edited_sections,
    parse_numeric_fields,
)
from .flows.meter_flow import MeterSubentryFlow
from .flows.options_flow import BusOptionsFlow
from .flows.port_validation import build_meter_routes, release_port_temporarily
from .flows.radio_meter_flow import RadioMeterFlow
from .flows.receiver_steps import ReceiverSteps
from .flows.scan_steps import CONF_CHANGE_PORT, NO_SCAN, ScanSteps
from .mbuslib import (
    DEFAULT_BAUD_RATE,
    BusSettings,
    DiscoveredMeter,
    PortError,
    PortUrl,
    Route,
    ScanMethod,
    ScanRequest,
    SearchOutcome,
    WakeUpMode,
    search_new_bus,
)
from .registry.journal_setup import async_load_journal
from .registry.translations import Translations
from .sources import is_receiver
from .sources.wired.bus_settings import build_subentries, parse_bus_settings

_LOGGER = logging.getLogger(__name__)

CONF_RFC2217 = "rfc2217"
CONF_OPTICAL = "optical"

_CONNECTION_TYPES = ["serial", "network"]
_DEFAULT_GATEWAY_PORT = 10001
_TCP, _UDP = "tcp", "udp"
_LINE_FIELDS = {
    vol.Required(
        CONF_BAUDRATE, default=str(DEFAULT_BAUD_RATE)
    ): build_translated_select(BAUD_RATE_OPTIONS, CONF_BAUDRATE),
    vol.Optional(CONF_OPTICAL, default=False): BooleanSelector(),
}
_CONNECTION_SCHEMAS = {
    "serial": vol.Schema(
        {vol.Required(CONF_DEVICE): SerialPortSelector(), **_LINE_FIELDS}
    ),
    "network": vol.Schema(
        {
            vol.Required(CONF_HOST): TextSelector(),
            vol.Required(CONF_PORT, default=_DEFAULT_GATEWAY_PORT): IntegerSelector(
                1, 65535
            ),
            vol.Required(CONF_PROTOCOL, default=_TCP): build_translated_select(
                (_TCP, _UDP), CONF_PROTOCOL, SelectSelectorMode.LIST
            ),
            **_LINE_FIELDS,
            vol.Optional(SECTION_ADVANCED): build_section(
                {vol.Optional(CONF_RFC2217, default=False): BooleanSelector()}
            ),
        }
    ),
}


def _get_port_form_values(device: str) -> dict[str, Any]:
    """Return the connection form's values for the port `device`."""
    if (gateway := PortUrl(device).gateway) is None:
        return {CONF_DEVICE: device}
    return {
        CONF_HOST: gateway[0],
        CONF_PORT: gateway[1],
        CONF_PROTOCOL: _UDP if PortUrl(device).is_udp else _TCP,
        SECTION_ADVANCED: {CONF_RFC2217: device.startswith(CONF_RFC2217)},
    }


class MBusConfigFlow(
    ReceiverSteps, ScanSteps[ConfigFlowContext, ConfigFlowResult, str], domain=DOMAIN
):
    """Flow that validates a port, scans it and creates a bus with its meters."""

    # Also the version of the subentries' data and of the unique IDs' scheme.
    VERSION = 1
    MINOR_VERSION = 1

    scan_methods = (*ScanMethod, NO_SCAN)
    can_go_back = True
    _connection_step: tuple[str, UserInput] = ("", None)
    """The ID of the connection step, and the values to prefill its form with."""
    _entered_settings: BusSettings
    _settings: BusSettings
    _warned_settings: BusSettings | None = None
    """Settings with which no meter responded. Resubmitting them saves them anyway."""

    @staticmethod
    @callback
    @override
    def async_get_options_flow(config_entry: ConfigEntry) -> BusOptionsFlow:
        return BusOptionsFlow()

    @classmethod
    @callback
    @override
    def async_supports_options_flow(cls, config_entry: ConfigEntry) -> bool:
        return not is_receiver(config_entry)

    @classmethod
    @callback
    @override
    def async_get_supported_subentry_types(
        cls, config_entry: ConfigEntry
    ) -> dict[str, type[ConfigSubentryFlow]]:
        flow = RadioMeterFlow if is_receiver(config_entry) else MeterSubentryFlow
        return {SUBENTRY_METER: flow}

    @override
    async def async_step_user(self, user_input: UserInput = None) -> ConfigFlowResult:
        return self.async_show_menu(
            step_id="user", menu_options=[*_CONNECTION_TYPES, "radio"]
        )

    async def async_step_reconfigure(
        self, user_input: UserInput = None
    ) -> ConfigFlowResult:
        """Show the connection menu. Meters and history do not depend on the port."""
        if is_receiver(self._entry):
            return await self.async_step_radio()
        return self.async_show_menu(
            step_id="reconfigure", menu_options=_CONNECTION_TYPES
        )

    async def async_step_serial(self, user_input: UserInput = None) -> ConfigFlowResult:
        """Show and handle the form for a serial port."""
        return await self._async_handle_connection_step("serial", user_input)

    async def async_step_network(
        self, user_input: UserInput = None
    ) -> ConfigFlowResult:
        """Show and handle the form for a network gateway."""
        return await self._async_handle_connection_step("network", user_input)

    async def _async_handle_connection_step(
        self, step_id: str, user_input: UserInput
    ) -> ConfigFlowResult:
        errors, placeholders, schema = None, {}, _CONNECTION_SCHEMAS[step_id]
        if user_input is not None:
            self._connection_step = step_id, user_input
            try:
                await self._async_parse_port_settings(
                    parse_numeric_fields(schema, user_input)
                )
                # A port left in the host field would override a corrected port field.
                self._connection_step = (
                    step_id,
                    user_input | _get_port_form_values(self._settings.device),
                )
                await self._async_check_port()
            except InputError as error:
                errors, placeholders = {"base": error.error_key}, error.placeholders
            except PortError as error:
                _LOGGER.debug("Cannot use the port: %s", error)
                errors = {"base": str(error.cause)}
            else:
                if self.source == SOURCE_RECONFIGURE:
                    return self._finish_reconfigure()
                return await self.async_step_scan()
        values = self._connection_step[1] or self._get_current_form_values()
        return self.async_show_form(
            step_id=step_id,
            data_schema=self.add_suggested_values_to_schema(
                expand_edited_sections(schema, values), values
            ),
            description_placeholders=placeholders,
            errors=errors,
        )

    @override
    async def async_step_scan(self, user_input: UserInput = None) -> ConfigFlowResult:
        if user_input and user_input.get(CONF_CHANGE_PORT):
            self._scan_input = None
            return await self._async_handle_connection_step(
                self._connection_step[0], None
            )
        return await super().async_step_scan(user_input)

    def _get_current_form_values(self) -> dict[str, Any]:
        if self.source != SOURCE_RECONFIGURE:
            return {}
        current_settings = parse_bus_settings(self._entry)
        return _get_port_form_values(current_settings.device) | {
            CONF_BAUDRATE: str(current_settings.baudrate),
            CONF_OPTICAL: current_settings.wake_up is not WakeUpMode.NONE,
        }

    async def _async_parse_port_settings(self, user_input: dict[str, Any]) -> None:
        if CONF_DEVICE in user_input:
            device = await self.hass.async_add_executor_job(
                port_validation.get_stable_path, user_input[CONF_DEVICE].strip()
            )
        else:
            device = port_validation.build_gateway_url(
                user_input[CONF_HOST],
                user_input[CONF_PORT],
                rfc2217=user_input.get(SECTION_ADVANCED, {}).get(CONF_RFC2217, False),
                udp=user_input[CONF_PROTOCOL] == _UDP,
            )
        rate = int(user_input[CONF_BAUDRATE])
        settings = BusSettings(device, rate)
        if self.source == SOURCE_RECONFIGURE:
            current_settings = parse_bus_settings(self._entry)
            settings = replace(current_settings, device=device, baudrate=rate)
        if not user_input[CONF_OPTICAL]:
            settings = replace(settings, wake_up=WakeUpMode.NONE)
        elif settings.wake_up is WakeUpMode.NONE:
            settings = replace(settings, wake_up=WakeUpMode.PATTERN)
        self._entered_settings = self._settings = settings

    async def _async_check_port(self) -> None:
        """Raise PortError if the port fails, or InputError if no meter responds."""
        settings = self._settings
        is_own_port = await self._async_is_own_port(settings.device)
        if self.source != SOURCE_RECONFIGURE:
            await self._async_probe_meters([])
            return
        entry = self._entry
        if self._data != entry.data:
            is_warned = settings == self._warned_settings
            routes = [] if is_warned else build_meter_routes(entry, settings.baudrate)
            async with (
                release_port_temporarily(self.hass, entry)
                if is_own_port
                else nullcontext()
            ):
                await self._async_probe_meters(routes)

    async def _async_probe_meters(self, routes: list[Route]) -> None:
        settings = self._settings
        try:
            async with aclosing(settings.create_master()) as master:
                await master.check_port()
                if not routes or await master.is_any_meter_present(routes):
                    return
        except PortError:
            await self._async_reject_http_server()
            raise
        await self._async_reject_http_server()
        self._warned_settings = settings
        raise InputError("no_meter_answers", "")

    async def _async_reject_http_server(self) -> None:
        if await self._settings.is_http_server():
            raise InputError("web_page", "")

    @property
    def _data(self) -> dict[str, Any]:
        return {
            CONF_DEVICE: self._settings.device,
            CONF_BAUDRATE: self._settings.baudrate,
        }

    @property
    def _options(self) -> dict[str, Any]:
        settings, options = self._settings, dict[str, Any]()
        if settings.wake_up is not WakeUpMode.NONE:
            options[CONF_WAKE_UP] = settings.wake_up.value
        if settings.wait:
            options[CONF_WAIT] = round(settings.wait * 1000)
        return options

    def _finish_reconfigure(self) -> ConfigFlowResult:
        entry = self._entry
        title = entry.title
        if port_validation.has_default_bus_title(
            self.hass, title, entry.data[CONF_DEVICE]
        ):
            title = port_validation.build_bus_title(self.hass, self._settings.device)
        options = {k: v for k, v in entry.options.items() if k != CONF_WAKE_UP}
        return self.async_update_and_abort(
            entry,
            title=title,
            data_updates=self._data,
            options=options | self._options,
            reason="reconfigure_successful",
        )

    @property
    @override
    def bus_settings(self) -> BusSettings:
        return self._settings

    @override
    async def async_scan(self, request: ScanRequest) -> SearchOutcome:
        outcome = await search_new_bus(self._settings, request)
        if outcome.result:
            self._settings = outcome.settings
        return outcome

    @override
    def describe_changes(self, translations: Translations) -> str:
        entered, effective, notes = self._entered_settings, self._settings, []
        if effective.device != entered.device:
            notes.append(translations.labels["kept_rfc2217"])
        if effective.baudrate != entered.baudrate:
            notes.append(
                translations.labels["kept_rate"].format(baudrate=effective.baudrate)
            )
        if effective.wake_up != entered.wake_up:
            notes.append(translations.labels["kept_wake_up"])
        if effective.wait:
            notes.append(translations.labels["kept_wait"])
        return " ".join(notes)

    @override
    async def async_add_meters(self, meters: list[DiscoveredMeter]) -> ConfigFlowResult:
        translations = await Translations.async_load(self.hass)
        # Another flow may have taken the port while this one scanned.
        await self._async_abort_if_port_configured(self._settings.device)
        subentries = build_subentries(
            self.hass,
            await async_load_journal(self.hass),
            meters,
            self.flow_id,
            self._settings,
            translations,
        )
        return self.async_create_entry(
            title=port_validation.build_bus_title(self.hass, self._settings.device),
            data=self._data,
            options=self._options,
            subentries=[subentry.as_dict() for subentry in subentries],
        )
