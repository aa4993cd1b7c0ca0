"""Flow steps that scan a new or a loaded bus and select the meters to add."""

from abc import ABC, abstractmethod
import asyncio
from dataclasses import replace
from decimal import Decimal
from typing import Any

from homeassistant.data_entry_flow import FlowContext, FlowHandler, FlowResult
from homeassistant.helpers.selector import BooleanSelector, SelectSelectorMode
from homeassistant.helpers.typing import VolDictType
import voluptuous as vol

from ..const import CONF_FIRST_ADDRESS, CONF_LAST_ADDRESS, CONF_METHOD
from ..mbuslib import (
    MAX_PRIMARY_ADDRESS,
    BusError,
    BusSettings,
    DiscoveredMeter,
    PortUrl,
    ProfileRegistry,
    ScanMethod,
    ScanRequest,
    ScanResult,
    SearchOutcome,
    UnreadableReason,
)
from ..registry.translations import Translations, escape_markdown
from ..registry.user_profiles import get_profile_registry
from .base_flows import async_get_user_translations
from .form_fields import (
    PRIMARY_ADDRESS_SELECTOR,
    SECTION_ADVANCED,
    InputError,
    UserInput,
    build_labeled_select,
    build_section,
    build_translated_select,
    expand_edited_sections,
    parse_numeric_fields,
    to_form_value,
)

CONF_METERS = "meters"
CONF_SEARCH_FURTHER = "search_further"
CONF_CHANGE_PORT = "change_port"
CONF_OTHER_RATES = "other_rates"
CONF_SLOW = "slow"
NO_SCAN = "none"
# Each further rate costs a whole scan, so only the usual ones are tried.
_COMMON_BAUD_RATES = (2400, 9600, 300)
# The number of most recently discovered meters that the progress bar lists.
_MAX_PROGRESS_METERS = 5


def format_discovered_meter(
    profiles: ProfileRegistry,
    discovered_meter: DiscoveredMeter,
    translations: Translations,
) -> str:
    """Return the model, ID, address and main reading of `discovered_meter`.

    The user can compare these with the physical meter.
    """
    interpretation = profiles.interpret([discovered_meter.telegram])
    parts = [translations.get_full_model_name(interpretation.model)]
    if discovered_meter.secondary is not None:
        parts.append(f"{translations.labels['id']} {discovered_meter.secondary.id}")
    if discovered_meter.primary is not None:
        parts.append(f"{translations.labels['address']} {discovered_meter.primary}")
    if (main := interpretation.main) is not None and isinstance(main.value, Decimal):
        parts.append(translations.format_amount(main.value, main.measurand.unit))
    return " · ".join(parts)


class ScanSteps[C: FlowContext, R: FlowResult[Any, Any], H](FlowHandler[C, R, H], ABC):
    """Steps for the scan form, the progress bar and the list of discovered meters."""

    scan_methods: tuple[str, ...] = tuple(ScanMethod)

    can_go_back = False

    _scan_input: UserInput = None
    _scan_task: asyncio.Task[SearchOutcome] | None = None
    _scan_error: str | None = None
    _request: ScanRequest
    _result = ScanResult()
    _discovered_meters: tuple[DiscoveredMeter, ...] = ()
    """The meters that the running scan has discovered so far."""
    _deselected_keys: frozenset[str] = frozenset()

    @property
    @abstractmethod
    def bus_settings(self) -> BusSettings:
        """Return the settings of the bus to scan."""

    @abstractmethod
    async def async_scan(self, request: ScanRequest) -> SearchOutcome:
        """Run the scan that `request` describes, and return its outcome."""

    @abstractmethod
    async def async_add_meters(self, meters: list[DiscoveredMeter]) -> R:
        """Add `meters`, and return the flow's final result."""

    @property
    def known_baud_rates(self) -> list[int]:
        """Return the baud rates at which meters are expected."""
        return [self.bus_settings.baudrate]

    def is_new_meter(self, discovered_meter: DiscoveredMeter) -> bool:
        """Return whether `discovered_meter` is not configured yet."""
        return True

    def describe_changes(self, translations: Translations) -> str:
        """Return a text on the bus settings that the scan had to change."""
        return ""

    async def async_step_scan(self, user_input: UserInput = None) -> R:
        """Show the scan form, and start the scan if `user_input` is valid."""
        error, self._scan_error = self._scan_error, None
        schema, placeholders = (
            self._build_scan_schema(has_failed=bool(error)),
            self._unlisted_placeholders,
        )
        if user_input is not None:
            if user_input[CONF_METHOD] == NO_SCAN:
                return await self.async_add_meters([])
            self._scan_input, self._result = user_input, ScanResult()
            try:
                self._request = self._build_scan_request(
                    parse_numeric_fields(schema, user_input)
                )
                return await self.async_step_scanning()
            except InputError as exception:
                error, placeholders = exception.error_key, exception.placeholders
        return self.async_show_form(
            step_id="scan",
            data_schema=self.add_suggested_values_to_schema(
                expand_edited_sections(schema, self._scan_input), self._scan_input
            ),
            description_placeholders=placeholders,
            errors={"base": error} if error else None,
        )

    def _build_scan_schema(self, *, has_failed: bool) -> vol.Schema:
        advanced: VolDictType = {
            vol.Optional(CONF_SLOW, default=False): BooleanSelector()
        }
        if PortUrl(self.bus_settings.device).can_switch_baudrate:
            advanced[vol.Optional(CONF_OTHER_RATES, default=False)] = BooleanSelector()
        fields: VolDictType = {}
        if self.can_go_back and has_failed:
            fields[vol.Optional(CONF_CHANGE_PORT, default=False)] = BooleanSelector()
        fields |= {
            vol.Required(
                CONF_METHOD, default=ScanMethod.AUTO.value
            ): build_translated_select(
                self.scan_methods, CONF_METHOD, SelectSelectorMode.LIST
            ),
            vol.Required(
                CONF_FIRST_ADDRESS, default=to_form_value(0)
            ): PRIMARY_ADDRESS_SELECTOR,
            vol.Required(
                CONF_LAST_ADDRESS, default=MAX_PRIMARY_ADDRESS
            ): PRIMARY_ADDRESS_SELECTOR,
            vol.Optional(SECTION_ADVANCED): build_section(advanced, is_open=has_failed),
        }
        return vol.Schema(fields)

    def _build_scan_request(self, values: dict[str, Any]) -> ScanRequest:
        first, last = values[CONF_FIRST_ADDRESS], values[CONF_LAST_ADDRESS]
        if first > last:
            raise InputError("invalid_range", first)
        advanced = values.get(SECTION_ADVANCED, {})
        other_rates = _COMMON_BAUD_RATES if advanced.get(CONF_OTHER_RATES) else ()
        return ScanRequest(
            ScanMethod(values[CONF_METHOD]),
            tuple(dict.fromkeys((*self.known_baud_rates, *other_rates))),
            range(first, last + 1),
            response_window=ScanRequest.SLOW_RESPONSE_WINDOW
            if advanced.get(CONF_SLOW)
            else 0,
            on_progress=self.async_update_progress,
            on_found=self._handle_discovered_meter,
        )

    def _handle_discovered_meter(self, discovered_meter: DiscoveredMeter) -> None:
        if not any(
            meter.is_sender_of(discovered_meter.telegram)
            for meter in self._discovered_meters
        ):
            self._discovered_meters += (discovered_meter,)
            self.async_notify_flow_changed()

    async def async_step_scanning(self, user_input: UserInput = None) -> R:
        """Show the progress bar. Closing the flow cancels the scan task."""
        translations = await async_get_user_translations(self.hass)
        if self._scan_task is None:
            self._discovered_meters = tuple(self._result.meters)
            self._scan_task = self.hass.async_create_task(
                self.async_scan(self._request), eager_start=False
            )
        if not self._scan_task.done():
            names = [
                format_discovered_meter(
                    get_profile_registry(self.hass), meter, translations
                )
                for meter in self._discovered_meters[-_MAX_PROGRESS_METERS:]
            ]
            return self.async_show_progress(
                step_id="scanning",
                progress_action="scanning",
                progress_task=self._scan_task,
                description_placeholders={
                    "count": str(len(self._discovered_meters)),
                    "meters": "\n\n".join(map(escape_markdown, names)),
                },
            )
        task, self._scan_task = self._scan_task, None
        try:
            self._scan_error = self._merge_search_outcome(task.result())
        except BusError as error:
            self._scan_error = str(error.cause)
        if self._result.meters:
            return self.async_show_progress_done(next_step_id="meters")
        if self._request.method is ScanMethod.AUTO and self._scan_input:
            # Preselect the exhaustive scan for the next attempt.
            self._scan_input = self._scan_input | {CONF_METHOD: ScanMethod.BOTH.value}
        return self.async_show_progress_done(next_step_id="scan")

    def _merge_search_outcome(self, outcome: SearchOutcome) -> str | None:
        """Merge `outcome` into the scan result, and return an error key or None."""
        result = self._result | outcome.result
        self._result = replace(
            result, meters=list(filter(self.is_new_meter, result.meters))
        )
        if result.conflicts:
            error = "conflicts" if self._result.meters else "only_conflicts"
        elif result.unreadable:
            error = str(
                min(result.unreadable.values(), key=list(UnreadableReason).index)
            )
        elif self._result.meters:
            return None
        else:
            error = "no_new_meters" if result.meters else outcome.error_key
        return error

    @property
    def _unlisted_placeholders(self) -> dict[str, str]:
        """Return the placeholder for addresses with a collision or unreadable meter."""
        addresses = self._result.conflicts or self._result.unreadable
        labels = (
            str(address).replace("F", "?") for address in addresses if address != ""
        )
        return {"addresses": ", ".join(labels)}

    async def async_step_meters(self, user_input: UserInput = None) -> R:
        """Show the discovered meters; on submit, add the selection or scan further."""
        meters_by_key = {
            f"{meter.secondary or ''}@{meter.primary}": meter
            for meter in self._result.meters
        }
        if user_input is not None:
            selected_keys = user_input[CONF_METERS]
            if user_input[CONF_SEARCH_FURTHER]:
                self._deselected_keys = frozenset(meters_by_key.keys() - selected_keys)
                self._request = self._build_extended_request()
                return await self.async_step_scanning()
            return await self.async_add_meters(
                [meters_by_key[key] for key in meters_by_key if key in selected_keys]
            )
        translations = await async_get_user_translations(self.hass)
        names = {}
        for key, meter in meters_by_key.items():
            names[key] = format_discovered_meter(
                get_profile_registry(self.hass), meter, translations
            )
            await asyncio.sleep(0)
        selector = build_labeled_select(names, multiple=True)
        default_keys = [
            key for key in meters_by_key if key not in self._deselected_keys
        ]
        return self.async_show_form(
            step_id="meters",
            data_schema=vol.Schema(
                {
                    vol.Required(CONF_METERS, default=default_keys): selector,
                    vol.Optional(CONF_SEARCH_FURTHER, default=False): BooleanSelector(),
                }
            ),
            description_placeholders=self._unlisted_placeholders
            | {
                "count": str(len(meters_by_key)),
                "changes": self.describe_changes(translations),
            },
            errors={"base": self._scan_error} if self._scan_error else None,
        )

    def _build_extended_request(self) -> ScanRequest:
        request, rates = self._request, {m.baudrate for m in self._result.meters}
        remaining_addresses = range(self._result.next_address, MAX_PRIMARY_ADDRESS + 1)
        if (
            request.method is ScanMethod.AUTO
            and remaining_addresses
            and not request.addresses.start
        ):
            request = replace(
                request, method=ScanMethod.PRIMARY, addresses=remaining_addresses
            )
        else:
            request = replace(
                request,
                method=ScanMethod.BOTH,
                addresses=range(remaining_addresses.stop),
            )
        return replace(request, baudrates=sorted(rates.union(self.known_baud_rates)))
