"""Repair flows for meters that no longer respond and may have been replaced."""

import asyncio
from contextlib import suppress
from dataclasses import replace

from homeassistant.components.repairs import RepairsFlowResult
from homeassistant.data_entry_flow import AbortFlow
import voluptuous as vol

from ..coordinator import MBusCoordinator
from ..core.meter import Meter
from ..mbuslib import (
    BAUD_RATES,
    BusError,
    DiscoveredMeter,
    MeterError,
    ScanMethod,
    ScanRequest,
    identify_meter,
)
from ..registry.discovery import apply_discovered_addresses
from ..registry.sensor_descriptions import can_replace_meter
from ..registry.translations import escape_markdown
from ..registry.user_profiles import get_profile_registry
from ..sources import is_receiver
from .base_flows import BusRepair, async_get_user_translations
from .form_fields import CONF_METER, InputError, UserInput, build_labeled_select
from .heard_meters import build_successor_schema, parse_successor
from .replacement_form import (
    REPLACEMENT_SCHEMA,
    async_submit_replacement,
    find_configured_meter,
)
from .scan_steps import format_discovered_meter
from .settings_form import omit_key

_MAX_RETRIED_METERS = 3


async def async_search_silent_meter(
    bus: MBusCoordinator, meter: Meter
) -> list[DiscoveredMeter]:
    """Scan `bus` for `meter`, and return the new meters that could replace it.

    If `meter` is found, update its addresses and read it.
    """
    request = ScanRequest(ScanMethod.BOTH, bus.wired.routes.baudrates)
    scanned_meters = (await bus.wired.async_scan(request)).meters
    matches = [
        scanned
        for scanned in scanned_meters
        if bus.wired.find_configured_meter(scanned) is meter
    ]
    for scanned in matches[:1] or await _async_probe_other_baud_rates(bus, meter):
        settings = apply_discovered_addresses(
            meter.state.settings, scanned, bus.wired.master.baudrate
        )
        await bus.manager.update_settings(meter, settings)
        await bus.source.try_read(meter)
    new_meters = (
        scanned
        for scanned in scanned_meters
        if bus.wired.find_configured_meter(scanned) is None
    )
    return [
        scanned
        for scanned in new_meters
        if can_replace_meter(meter.profiles, meter.state.catalog, scanned.telegram)
    ]


async def _async_probe_other_baud_rates(
    bus: MBusCoordinator, meter: Meter
) -> list[DiscoveredMeter]:
    master, address = bus.wired.master, meter.state.settings.secondary_address
    if address and address.has_id and master.line.link.can_switch_baudrate:
        for rate in sorted({*BAUD_RATES} - {*bus.wired.routes.baudrates}, reverse=True):
            with suppress(MeterError):
                async with master.lock.acquire():
                    return [await identify_meter(master, address, rate)]
    return []


class _SuccessorRepair(BusRepair):
    """Base of the repairs that discover a possible replacement for a meter."""

    _successor: DiscoveredMeter
    _successor_key: str | None = None

    def _abort_if_configured(self) -> None:
        if find_configured_meter(self._bus, self._successor) is not None:
            raise AbortFlow("gone")

    async def async_step_handover(
        self, user_input: UserInput = None
    ) -> RepairsFlowResult:
        """Replace the meter, and enter the final and first readings in `user_input`."""
        form_error: dict[str, str] = {}
        if user_input is not None:
            self._abort_if_configured()
            form_error = await async_submit_replacement(
                self._bus, self._meter, self._successor, self._successor_key, user_input
            )
            if not form_error:
                return self.async_create_entry(data={})
        return self.async_show_form(
            step_id="handover",
            data_schema=self.add_suggested_values_to_schema(
                REPLACEMENT_SCHEMA, user_input
            ),
            description_placeholders=form_error,
            errors={"base": form_error["error"]} if form_error else None,
        )


class OtherMeterRepair(_SuccessorRepair):
    """Repair for an unexpected meter at a configured primary address."""

    async def async_step_init(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Identify the meter at the address, and offer to add it or replace with it."""
        translations = await async_get_user_translations(self.hass)
        bus, meter = self._bus, self._meter.state
        try:
            self._successor = await bus.wired.routes.identify(
                meter.settings.primary_address or 0
            )
        except BusError:
            return self.async_abort(reason="no_answer")
        self._abort_if_configured()
        return self.async_show_menu(
            step_id="init",
            menu_options=["replace", "handover", "add"]
            if can_replace_meter(
                get_profile_registry(self.hass), meter.catalog, self._successor.telegram
            )
            else ["add"],
            description_placeholders={
                "name": escape_markdown(meter.display_name),
                "found": escape_markdown(
                    format_discovered_meter(
                        get_profile_registry(self.hass), self._successor, translations
                    )
                ),
            },
        )

    async def async_step_replace(
        self, user_input: UserInput = None
    ) -> RepairsFlowResult:
        """Replace the configured meter, and keep its entities."""
        self._abort_if_configured()
        await self._bus.wired.async_replace_meter(self._meter, self._successor)
        return self.async_create_entry(data={})

    async def async_step_add(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Add the discovered meter with its own entities.

        The old meter is still polled by its secondary address, if it supports
        selection.
        """
        self._abort_if_configured()
        meter = self._meter
        meter.state = replace(meter.state, successor=None)
        if meter.state.settings.selectable:
            # The configured meter is from now on selected by its ID.
            settings = replace(meter.state.settings, primary_address=None)
            await self._bus.manager.update_settings(meter, settings)
        await self._bus.wired.async_add_meters([self._successor])
        return self.async_create_entry(data={})


class MeterSilentRepair(_SuccessorRepair):
    """Repair for a meter that has not responded for a day, or is no longer heard."""

    _search_task: asyncio.Task[list[DiscoveredMeter]] | None = None

    async def async_step_init(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Show the start and the cause of the failures, with a menu of operations."""
        if (silence := (meter := self._meter.state).silence) is None:
            return self.async_abort(reason="gone")
        translations = await async_get_user_translations(self.hass)
        statuses = translations.statuses
        placeholders = {
            "name": escape_markdown(meter.display_name),
            "since": translations.format_timestamp(silence.since),
            "cause": statuses.get(silence.cause or "disconnected", statuses["failed"]),
        }
        if is_receiver(self._bus.config_entry):
            return self.async_show_menu(
                step_id="unheard",
                menu_options=["retry", "successor"],
                description_placeholders=placeholders,
            )
        return self.async_show_menu(
            step_id="init",
            menu_options=["retry", "search", "replace"],
            description_placeholders=placeholders,
        )

    # Home Assistant requires a method for the ID of each step that is shown.
    async_step_unheard = async_step_init

    async def async_step_successor(
        self, user_input: UserInput = None
    ) -> RepairsFlowResult:
        """Find the radio meter's successor in `user_input` among the heard meters."""
        translations, error = await async_get_user_translations(self.hass), None
        if user_input is not None:
            try:
                self._successor, self._successor_key = parse_successor(
                    self._bus, self._meter, user_input
                )
                return await self.async_step_handover()
            except InputError as exception:
                error = exception.error_key
        return self.async_show_form(
            step_id="successor",
            data_schema=self.add_suggested_values_to_schema(
                build_successor_schema(self._bus, translations), omit_key(user_input)
            ),
            errors={"base": error} if error else None,
        )

    async def async_step_retry(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Read the meter, and finish if it responds."""
        await self._bus.source.try_read(self._meter)
        if self._meter.state.silence:
            return self.async_abort(reason="still_silent")
        return self.async_create_entry(data={})

    async def async_step_replace(
        self, user_input: UserInput = None
    ) -> RepairsFlowResult:
        """Go to the search step, since one scan finds the meter and its successor."""
        return await self.async_step_search()

    async def async_step_search(
        self, user_input: UserInput = None
    ) -> RepairsFlowResult:
        """Scan the whole bus, and show a progress bar."""
        if self._search_task is None:
            search = async_search_silent_meter(self._bus, self._meter)
            self._search_task = self.hass.async_create_task(search, eager_start=False)
        if not self._search_task.done():
            return self.async_show_progress(
                step_id="search",
                progress_action="search",
                progress_task=self._search_task,
            )
        return self.async_show_progress_done(next_step_id="found")

    async def async_step_found(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Finish if the meter responds again, or else show its possible successors."""
        if not self._meter.state.silence:
            return self.async_create_entry(data={})
        assert self._search_task is not None
        try:
            successors = self._search_task.result()
        except BusError:
            return self.async_abort(reason="search_failed")
        if not successors:
            return self.async_abort(reason="not_found")
        if user_input is not None:
            self._successor = successors[int(user_input[CONF_METER])]
            return await self.async_step_handover()
        translations = await async_get_user_translations(self.hass)
        names = {
            str(index): format_discovered_meter(
                get_profile_registry(self.hass), successor, translations
            )
            for index, successor in enumerate(successors)
        }
        return self.async_show_form(
            step_id="found",
            data_schema=vol.Schema(
                {vol.Required(CONF_METER): build_labeled_select(names)}
            ),
            description_placeholders={
                "name": escape_markdown(self._meter.state.display_name)
            },
        )


class BusSilentRepair(BusRepair):
    """Repair for a bus on which no meter has been read for a day."""

    async def async_step_init(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Go to the confirm step."""
        return await self.async_step_confirm()

    async def async_step_confirm(
        self, user_input: UserInput = None
    ) -> RepairsFlowResult:
        """Show what to check; on submit, read up to `_MAX_RETRIED_METERS` meters."""
        source, error = self._bus.source, None
        if user_input is not None:
            for meter in list(source.manager.meters.values())[:_MAX_RETRIED_METERS]:
                await source.try_read(meter)
                if not meter.state.silence:
                    return self.async_create_entry(data={})
            error = "still_silent"
        return self.async_show_form(
            step_id="receiver" if is_receiver(self._bus.config_entry) else "confirm",
            errors={"base": error} if error else None,
        )

    async_step_receiver = async_step_confirm
