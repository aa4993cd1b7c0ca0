"""Repair flow that corrects a meter's past statistics to its transformer ratios."""

from homeassistant.components.repairs import RepairsFlowResult
from homeassistant.helpers import issue_registry as ir

from ..const import DOMAIN
from ..importing.import_history import round_amount
from ..importing.ratio_offers import RatioCorrection, async_plan_correction
from ..registry.translations import escape_markdown
from .base_flows import BusRepair, async_get_user_translations
from .form_fields import UserInput


class RatioStatisticsRepair(BusRepair):
    """Repair for statistics that were counted with another ratio than now applies."""

    _correction: RatioCorrection

    async def async_step_init(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Show each total's amount before and after the correction."""
        translations = await async_get_user_translations(self.hass)
        state = self._meter.state
        try:
            self._correction = await async_plan_correction(self.hass, state)
        except Exception:  # The recorder and the journal report their own faults.
            return self.async_abort(reason="unreadable")
        meter, lines = self._meter.state, []
        for key, amounts in self._correction.get_amounts(meter).items():
            measurand = meter.catalog.totals[key]
            before, after = (
                translations.format_amount(round_amount(amount), measurand.unit)
                for amount in amounts
            )
            name = translations.get_sensor_name(measurand)
            lines.append(f"- {escape_markdown(f'{name}: {before} → {after}')}")
        if not lines:
            return self.async_abort(reason="gone")
        return self.async_show_menu(
            step_id="init",
            menu_options=["correct", "leave"],
            description_placeholders={
                "name": escape_markdown(meter.display_name),
                "totals": "\n".join(lines),
            },
        )

    async def async_step_correct(
        self, user_input: UserInput = None
    ) -> RepairsFlowResult:
        """Correct the statistics, unless the ratios have changed meanwhile."""
        if not self._is_issue_open():
            return self.async_abort(reason="gone")
        await self._bus.offers.ratios.async_apply(self._meter, self._correction)
        return self.async_create_entry(data={})

    async def async_step_leave(self, user_input: UserInput = None) -> RepairsFlowResult:
        """Ignore the repair, where the user can still find it."""
        if self._is_issue_open():
            ir.async_ignore_issue(self.hass, DOMAIN, self.issue_id, ignore=True)
        return self.async_abort(reason="ignored")

    def _is_issue_open(self) -> bool:
        return bool(ir.async_get(self.hass).async_get_issue(DOMAIN, self.issue_id))
