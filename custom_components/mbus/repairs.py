"""Repair flows of all fixable issues."""

from dataclasses import replace
from decimal import Decimal
from typing import Any

from homeassistant.components.repairs import RepairsFlow, RepairsFlowResult
from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers.selector import BooleanSelector
import voluptuous as vol

from .core import decisions
from .core.encryption import WRONG_KEY
from .core.meter import Meter
from .energy.dashboard_issues import DASHBOARD_CHECKS
from .energy.preferences import adapter
from .flows.base_flows import BusRepair
from .flows.decision_repair import TotalDecreaseRepair, TotalIncreaseRepair
from .flows.form_fields import InputError, UserInput
from .flows.history_repair import HistoryRepair
from .flows.ratio_statistics_repair import RatioStatisticsRepair
from .flows.settings_form import (
    CONF_ENCRYPTION_KEY,
    ENCRYPTION_KEY_SELECTOR,
    async_validate_key,
)
from .flows.silence_repairs import BusSilentRepair, MeterSilentRepair, OtherMeterRepair
from .importing.ratio_offers import RATIO_STATISTICS
from .issues.repair_issues import IssueType, get_unapplied_ratio
from .mbuslib import BusError, CorruptResponseError, Selection
from .registry.errors import translate_errors
from .registry.translations import escape_markdown
from .sources.wired import write_commands

CONF_MOVE = "move"


class DashboardRepair(RepairsFlow):
    """Repair that moves misplaced totals on the energy dashboard."""

    _listed_ids: set[str]

    async def async_step_init(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Go to the confirm step."""
        return await self.async_step_confirm()

    async def async_step_confirm(
        self, user_input: UserInput = None
    ) -> RepairsFlowResult:
        """List the meters; on submit, move their totals if the list is unchanged."""
        check = DASHBOARD_CHECKS[self.issue_id]
        store = await adapter.async_get_store(self.hass)
        sections = store.get_sections()
        if not (meters := check.find_meters(self.hass, sections)):
            return self.async_abort(reason="gone")
        error = None
        if user_input is not None and meters.keys() == self._listed_ids:
            try:
                await store.async_save(check.correct(self.hass, sections, meters))
            except HomeAssistantError:
                error = "not_saved"
            else:
                return self.async_create_entry(data={})
        self._listed_ids = set(meters)
        names = sorted(
            escape_markdown(meter.display_name) for meter in set(meters.values())
        )
        return self.async_show_form(
            step_id="confirm",
            description_placeholders={"names": "\n".join(f"- {n}" for n in names)},
            errors={"base": error} if error else None,
        )


class SharedAddressRepair(BusRepair):
    """Repair for two meters at one primary address that no ID distinguishes."""

    async def async_step_init(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Go to the separate step."""
        return await self.async_step_separate()

    async def async_step_separate(
        self, user_input: UserInput = None
    ) -> RepairsFlowResult:
        """On submit, add the only meter left at the address, and optionally move it."""
        error, move = None, True
        if user_input is not None:
            try:
                await self._async_separate_meters(move=(move := user_input[CONF_MOVE]))
            except CorruptResponseError:
                error = "still_shared"
            except BusError:
                error = "no_answer"
            except HomeAssistantError:
                error = "not_moved"
            else:
                return self.async_create_entry(data={})
        return self.async_show_form(
            step_id="separate",
            data_schema=vol.Schema(
                {vol.Required(CONF_MOVE, default=move): BooleanSelector()}
            ),
            description_placeholders={"address": str(self._subject)},
            errors={"base": error} if error else None,
        )

    async def _async_separate_meters(self, *, move: bool) -> None:
        bus = self._bus
        discovered_meter = await bus.wired.routes.identify(self._subject)
        if bus.wired.find_configured_meter(discovered_meter) is None:
            await bus.wired.async_add_meters([discovered_meter])
        if (
            move
            and (meter := bus.wired.find_configured_meter(discovered_meter)) is not None
        ):
            with translate_errors(meter.state.display_name):
                await write_commands.set_primary_address(bus.wired, meter, None)
        await bus.async_refresh()


class TransformerRatioRepair(BusRepair):
    """Repair for a meter that applies its ratio to energy, but not to live values."""

    _ratio: Decimal

    async def async_step_init(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Show the menu that asks whether to apply the ratio."""
        if (ratio := get_unapplied_ratio(meter := self._meter.state)) is None:
            return self.async_abort(reason="gone")
        self._ratio = ratio
        return self.async_show_menu(
            step_id="init",
            menu_options=["apply", "leave"],
            description_placeholders={
                "name": escape_markdown(meter.display_name),
                "ratio": f"{ratio:f}",
            },
        )

    async def async_step_apply(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Save the ratio, so that current and power are multiplied by it."""
        return await self._async_save_ratio(self._ratio)

    async def async_step_leave(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Keep the configured ratio, and do not raise the issue again."""
        return await self._async_save_ratio(self._meter.state.settings.current_ratio)

    async def _async_save_ratio(self, ratio: Decimal) -> RepairsFlowResult:
        meter = self._meter
        settings = replace(
            meter.state.settings, current_ratio=ratio, was_asked_for_ratio=True
        )
        await self._bus.manager.update_settings(meter, settings)
        return self.async_create_entry(data={})


class EncryptionKeyRepair(BusRepair):
    """Repair for an encrypting meter whose key is missing or wrong."""

    async def async_step_init(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Go to the key step."""
        return await self.async_step_key()

    async def async_step_key(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Show the key form; on submit, validate and save the key."""
        meter = self._meter
        error = WRONG_KEY if WRONG_KEY in meter.state.latest.faults else None
        if user_input is not None:
            key_input, source = user_input[CONF_ENCRYPTION_KEY], self._bus.source
            try:
                key = await async_validate_key(source, meter, key_input)
            except InputError as exception:
                error = exception.error_key
            else:
                if await decisions.enter_key(self._bus.source, self._meter, key):
                    return self.async_create_entry(data={})
                return self.async_abort(reason="key_untried")
        return self.async_show_form(
            step_id="key",
            data_schema=vol.Schema(
                {vol.Required(CONF_ENCRYPTION_KEY): ENCRYPTION_KEY_SELECTOR}
            ),
            description_placeholders={
                "name": escape_markdown(meter.state.display_name)
            },
            errors={"base": error} if error else None,
        )


class ProfileCommandsRepair(BusRepair):
    """Repair for profile commands that are not known to only select data."""

    _displayed_commands: tuple[list[Selection], list[Meter]]

    async def async_step_init(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Go to the confirm step."""
        return await self.async_step_confirm()

    async def async_step_confirm(
        self, user_input: UserInput = None
    ) -> RepairsFlowResult:
        """Show the commands; on submit, confirm them for all meters that await them."""
        source, commands = self._bus.source, self._meter.state.unconfirmed_commands
        if not commands:
            return self.async_abort(reason="gone")
        meters = [
            meter
            for meter in source.manager.meters.values()
            if meter.state.unconfirmed_commands == commands
        ]
        # The profile may have changed while the flow was open.
        if user_input is not None and self._displayed_commands == (commands, meters):
            for meter in meters:
                settings = meter.state.settings
                confirmed = settings.confirmed_commands.union(commands)
                await source.manager.update_settings(
                    meter, replace(settings, confirmed_commands=confirmed)
                )
            await source.try_read(self._meter)
            return self.async_create_entry(data={})
        self._displayed_commands = commands, meters
        return self.async_show_form(
            step_id="confirm",
            description_placeholders={
                "names": escape_markdown(
                    ", ".join(meter.state.display_name for meter in meters)
                ),
                "commands": "\n".join(f"- `{command}`" for command in commands),
            },
        )


_REPAIR_FLOWS: dict[str, type[BusRepair]] = {
    RATIO_STATISTICS: RatioStatisticsRepair,
    IssueType.TRANSFORMER_RATIO: TransformerRatioRepair,
    IssueType.OTHER_METER: OtherMeterRepair,
    IssueType.TOTAL_DECREASE: TotalDecreaseRepair,
    IssueType.TOTAL_INCREASE: TotalIncreaseRepair,
    IssueType.SHARED_ADDRESS: SharedAddressRepair,
    IssueType.ENCRYPTION_KEY: EncryptionKeyRepair,
    IssueType.PROFILE_COMMANDS: ProfileCommandsRepair,
    IssueType.HISTORY: HistoryRepair,
    IssueType.METER_SILENT: MeterSilentRepair,
    IssueType.BUS_SILENT: BusSilentRepair,
}


async def async_create_fix_flow(
    hass: HomeAssistant, issue_id: str, data: dict[str, Any]
) -> RepairsFlow:
    """Return the repair flow for `issue_id` and the issue's `data`."""
    if issue_id in DASHBOARD_CHECKS:
        return DashboardRepair()
    return _REPAIR_FLOWS[data["issue"]](data["entry_id"], data["subject"])
