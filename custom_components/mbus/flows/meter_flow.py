"""Subentry flow that adds, reconfigures and replaces a meter on a loaded bus."""

from collections.abc import Awaitable, Callable
from typing import override

from homeassistant.config_entries import SubentryFlowContext, SubentryFlowResult
from homeassistant.const import CONF_ADDRESS
from homeassistant.exceptions import HomeAssistantError
import voluptuous as vol

from ..const import CONF_BAUDRATE
from ..core.meter import Meter
from ..core.settings import MeterSettings
from ..mbuslib import (
    BAUD_RATES,
    MAX_PRIMARY_ADDRESS,
    AddressError,
    BusError,
    BusSettings,
    DiscoveredMeter,
    ScanRequest,
    SearchOutcome,
    parse_address,
    scan_other_baudrates,
)
from ..registry.errors import translate_errors
from ..registry.sensor_descriptions import can_replace_meter
from ..registry.translations import escape_markdown
from ..registry.user_profiles import get_profile_registry
from ..sources.wired import baudrates, write_commands
from ..sources.wired.wired_source import WiredSource
from .base_flows import async_get_user_translations
from .form_fields import (
    InputError,
    IntegerSelector,
    UserInput,
    build_translated_select,
    parse_numeric_fields,
)
from .scan_steps import ScanSteps
from .shared_meter_steps import SharedMeterSteps


class MeterSubentryFlow(
    SharedMeterSteps,
    ScanSteps[SubentryFlowContext, SubentryFlowResult, tuple[str, str]],
):
    """Flow of the subentry type `meter` on a wired bus."""

    @property
    @override
    def _write_steps(self) -> list[str]:
        link = self._bus.wired.master.line.link
        return ["address", *["baudrate"] * link.can_switch_baudrate]

    @override
    async def _async_check_route(self, settings: MeterSettings) -> None:
        if await self._bus.wired.routes.is_at_old_address(self._meter.state, settings):
            raise InputError("not_there", "")

    @property
    @override
    def bus_settings(self) -> BusSettings:
        return self._bus.wired.settings

    @property
    @override
    def known_baud_rates(self) -> list[int]:
        return self._bus.wired.routes.baudrates

    @override
    async def async_scan(self, request: ScanRequest) -> SearchOutcome:
        bus, result = self._bus, await self._bus.wired.async_scan(request)
        if not result:
            result = await scan_other_baudrates(bus.wired.master, request) or result
        return SearchOutcome(result, bus.wired.settings)

    @override
    def is_new_meter(self, discovered_meter: DiscoveredMeter) -> bool:
        return self._bus.wired.find_configured_meter(discovered_meter) is None

    @override
    async def async_add_meters(
        self, meters: list[DiscoveredMeter]
    ) -> SubentryFlowResult:
        if not (meters := list(filter(self.is_new_meter, meters))):
            return self.async_abort(reason="nothing_added")
        # A flow creates one subentry; the others are added to the entry directly.
        await self._bus.wired.async_add_meters(meters[:-1])
        (last,) = self._bus.wired.build_subentries(meters[-1:])
        return self._create_subentry(last)

    async def async_step_user(self, user_input: UserInput = None) -> SubentryFlowResult:
        """Show the menu that offers a scan or manual entry of an address."""
        return self._show_add_menu("scan")

    async def _async_identify_meter(
        self, text: str, replaced_meter: Meter | None = None
    ) -> DiscoveredMeter | str:
        """Return the unconfigured meter at the address `text`, or an error key.

        A meter without an ID is also accepted if it matches `replaced_meter`.
        """
        try:
            discovered_meter = await self._bus.wired.routes.identify(
                parse_address(text)
            )
        except AddressError:
            return "invalid_address"
        except BusError as error:
            return str(error.cause)
        # A meter without an ID is indistinguishable from the one that it replaces.
        is_anonymous = (
            discovered_meter.secondary is None or not discovered_meter.secondary.has_id
        )
        configured_meter = self._bus.wired.find_configured_meter(discovered_meter)
        if configured_meter is None or (
            configured_meter is replaced_meter and is_anonymous
        ):
            return discovered_meter
        return (
            "same_meter" if configured_meter is replaced_meter else "already_configured"
        )

    async def async_step_manual(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Add the meter at the address in `user_input`, without a scan."""
        result = (
            await self._async_identify_meter(user_input[CONF_ADDRESS])
            if user_input
            else None
        )
        if isinstance(result, DiscoveredMeter):
            return await self.async_add_meters([result])
        return self._show_address_form("manual", user_input, result)

    async def async_step_address(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Write the primary address in `user_input` to the meter."""
        field = {vol.Required(CONF_ADDRESS): IntegerSelector(1, MAX_PRIMARY_ADDRESS)}
        current_address = self._meter.state.settings.primary_address
        return await self._async_handle_write_step(
            "address",
            vol.Schema(field),
            user_input,
            write_commands.set_primary_address,
            current_address,
        )

    async def async_step_baudrate(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Switch the meter to the baud rate in `user_input`."""
        meter = self._meter.state
        supported_rates = (
            meter.catalog.model.baud_rates if meter.catalog.model else BAUD_RATES
        )
        current_rate = self._bus.wired.routes.get_baudrate(meter.settings)
        options = build_translated_select(
            map(str, sorted({*supported_rates, current_rate})), CONF_BAUDRATE
        )
        field = {vol.Required(CONF_BAUDRATE, default=str(current_rate)): options}
        return await self._async_handle_write_step(
            "baudrate",
            vol.Schema(field),
            user_input,
            baudrates.set_baud_rate,
            current_rate,
        )

    async def _async_handle_write_step(
        self,
        step_id: str,
        schema: vol.Schema,
        user_input: UserInput,
        write: Callable[[WiredSource, Meter, int], Awaitable[None]],
        current_value: int | None,
    ) -> SubentryFlowResult:
        name, error, placeholders = self._meter.state.display_name, None, {}
        if user_input is not None:
            try:
                (value,) = parse_numeric_fields(schema, user_input).values()
                with translate_errors(name):
                    await write(self._bus.wired, self._meter, int(value))
                is_unchanged = int(value) == current_value
                return self.async_abort(
                    reason="unchanged" if is_unchanged else "written"
                )
            except InputError as exception:
                error, placeholders = exception.error_key, exception.placeholders
            except HomeAssistantError as exception:
                error = "not_written"
                placeholders = {
                    "reason": (
                        await async_get_user_translations(self.hass)
                    ).format_error(exception)
                }
        current_text = "?" if current_value is None else str(current_value)
        return self.async_show_form(
            step_id=step_id,
            data_schema=self.add_suggested_values_to_schema(schema, user_input),
            description_placeholders={
                "name": escape_markdown(name),
                "present": current_text,
            }
            | placeholders,
            errors={"base": error} if error else None,
        )

    async def async_step_replace(
        self, user_input: UserInput = None
    ) -> SubentryFlowResult:
        """Identify the replacement meter at the address in `user_input`."""
        if user_input is None:
            address = self._meter.state.settings.primary_address
            suggested_values = None if address is None else {CONF_ADDRESS: str(address)}
            return self._show_address_form("replace", suggested_values, None)
        result = await self._async_identify_meter(
            user_input[CONF_ADDRESS], replaced_meter=self._meter
        )
        if not isinstance(result, DiscoveredMeter):
            return self._show_address_form("replace", user_input, result)
        if not can_replace_meter(
            get_profile_registry(self.hass), self._meter.state.catalog, result.telegram
        ):
            return self._show_address_form("replace", user_input, "different_kind")
        self._successor = result
        return await self.async_step_confirm_replace()
