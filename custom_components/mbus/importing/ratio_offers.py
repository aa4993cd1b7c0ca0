"""Offer to correct a meter's statistics to its dated transformer ratios."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
import logging
from typing import NamedTuple
from zlib import crc32

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir
from homeassistant.helpers.dispatcher import async_dispatcher_connect

from ..const import DOMAIN, SIGNAL_CHECK_RATIOS
from ..core.manager import MeterManager
from ..core.meter import Meter
from ..core.meter_state import MeterState
from ..core.reinterpretation import apply_restated_totals, restate_energy_totals
from ..history.assignments import AssignmentField
from ..history.entered_readings import compute_unrecorded_consumption
from ..registry.assignments import get_assignments
from ..registry.history_access import (
    async_read_meter_history,
)
from ..registry.translations import escape_markdown
from ..statistics.access import async_has_recorder, async_run_query
from ..statistics.amendments import is_correction_blocked
from ..statistics.month_correction import MonthCorrection, plan_month_correction
from ..totals import Total
from ..totals.corrections import DatedRatios, Restatement
from ..totals.segment import Sample
from .import_history import (
    async_collect_import_jobs,
    can_correct_months,
)

_LOGGER = logging.getLogger(__name__)

RATIO_STATISTICS = "ratio_statistics"


class Amounts(NamedTuple):
    """What a total's statistics have counted, before and after the correction."""

    before: Decimal
    after: Decimal


@dataclass(frozen=True, slots=True)
class RatioCorrection:
    """What the correction of a meter needs from the journal and the recorder."""

    ratios: Mapping[str, DatedRatios]
    samples: Mapping[str, Mapping[str, list[Sample]]]
    final_amounts: Mapping[str, Decimal]
    months: Mapping[str, MonthCorrection]

    def restate_totals(
        self, meter: MeterState
    ) -> dict[str, tuple[Total, list[Restatement]]]:
        """Return the totals of `meter` whose statistics change, restated, by key."""
        results = restate_energy_totals(
            meter, self.ratios, self.samples, self.final_amounts
        )
        return {
            key: (total, restatements)
            for key, (total, restatements) in results.items()
            if self.months[key].anchors
            or any(restatement.changes_consumption for restatement in restatements)
        }

    def get_amounts(self, meter: MeterState) -> dict[str, Amounts]:
        """Return the amounts of the totals of `meter` that change, by key."""
        amounts = {}
        for key, (new, _) in self.restate_totals(meter).items():
            old, months = meter.totals_state[key], self.months[key]
            amounts[key] = Amounts(
                months.old_consumption + old.peak - old.segments[0].start,
                months.new_consumption + new.peak - new.segments[0].start,
            )
        return amounts


def _get_ratios(hass: HomeAssistant, meter: MeterState) -> dict[str, DatedRatios]:
    assignments = get_assignments(hass, meter.settings.unique_id)
    return {
        physical_id: assignments.get_ratios(physical_id)
        for field, physical_id in sorted(assignments.changes)
        if field is AssignmentField.RATIO
    }


async def async_plan_correction(
    hass: HomeAssistant, meter: MeterState
) -> RatioCorrection:
    """Return the correction of `meter` to its dated ratios. Requires a recorder."""
    history = await async_read_meter_history(hass, meter)
    samples = defaultdict[str, dict[str, list[Sample]]](dict)
    for (physical_id, key), readings in history.readings.items():
        if key in history.totals and readings.readings:
            register = history.get_register(physical_id, key)
            stored = (
                reading
                for reading in register.stored_readings
                if isinstance(register.get_sensor_value(reading), Decimal)
            )
            samples[key][physical_id] = [
                reading.to_sample(register.segment_measurand)
                for reading in (*readings.all_readings, *stored)
            ]
    predecessor_id = [None, *history.physical_ids][-2]
    others = compute_unrecorded_consumption(history, unremoved_id=predecessor_id)
    final_amounts = {
        key: amount - others[key]
        for key, amount in compute_unrecorded_consumption(history).items()
    }
    months = defaultdict[str, MonthCorrection](MonthCorrection)
    for job in await async_collect_import_jobs(hass, meter):
        key, request = job.measurand.key, job.request
        if request and can_correct_months(hass, meter, key):
            months[key] = await async_run_query(hass, plan_month_correction, request)
    return RatioCorrection(_get_ratios(hass, meter), samples, final_amounts, months)


class RatioOffers:
    """Raises a repair for each meter whose statistics differ from its ratios."""

    def __init__(
        self, hass: HomeAssistant, entry: ConfigEntry, manager: MeterManager
    ) -> None:
        self._hass, self._entry, self._manager = hass, entry, manager
        self._signatures: dict[str, object] = {}
        """What each meter's newest evaluation depends on, by meter ID."""

    @callback
    def async_start(self) -> None:
        """Check each meter now, and whenever `SIGNAL_CHECK_RATIOS` names it."""
        self._entry.async_on_unload(
            async_dispatcher_connect(
                self._hass, SIGNAL_CHECK_RATIOS, self._async_recheck
            )
        )
        for meter_id in self._manager.meters:
            self.async_check_meter(meter_id)

    @callback
    def _async_recheck(self, meter_id: str) -> None:
        self._signatures.pop(meter_id, None)
        self.async_check_meter(meter_id)

    @callback
    def async_check_meter(self, meter_id: str) -> None:
        """Schedule an evaluation if the ratios or segments of `meter_id` changed."""
        meter = self._manager.meters.get(meter_id)
        if meter and (ratios := _get_ratios(self._hass, state := meter.state)):
            lengths = [len(t.segments) for t in state.totals_state.totals.values()]
            signature = ratios, lengths, state.display_name, state.amendments
            if signature != self._signatures.get(meter_id):
                self._signatures[meter_id] = signature
                self._entry.async_create_background_task(
                    self._hass,
                    self._async_evaluate(meter, signature),
                    "check the ratios",
                    eager_start=False,
                )

    async def _async_evaluate(self, meter: Meter, signature: object) -> None:
        hass, meter_id = self._hass, meter.state.id
        await meter.recovered.wait()
        if not await async_has_recorder(hass) or is_correction_blocked(hass):
            return
        try:
            correction = await async_plan_correction(hass, meter.state)
        except Exception:  # The recorder and the journal report their own faults.
            _LOGGER.debug("Could not compare the ratios", exc_info=True)
            self._signatures.pop(meter_id, None)
            return
        is_newest = self._signatures.get(meter_id) is signature
        if not (is_newest and meter_id in self._entry.subentries):
            return
        if not correction.restate_totals(meter.state):
            self._async_delete_issues(meter_id)
            return
        # The ID depends on the ratios, so a further change raises an ignored one again.
        checksum = crc32(repr(correction.ratios).encode())
        issue_id = f"{self._get_issue_prefix(meter_id)}{checksum}"
        self._async_delete_issues(meter_id, issue_id)
        name = meter.state.display_name
        ir.async_create_issue(
            hass,
            DOMAIN,
            issue_id,
            data={
                "issue": RATIO_STATISTICS,
                "entry_id": self._entry.entry_id,
                "subject": meter_id,
            },
            config_entry_id=self._entry.entry_id,
            config_subentry_id=meter_id,
            is_fixable=True,
            severity=ir.IssueSeverity.WARNING,
            translation_key=RATIO_STATISTICS,
            translation_placeholders={"name": escape_markdown(name)},
        )

    def _get_issue_prefix(self, meter_id: str) -> str:
        return f"{RATIO_STATISTICS}_{self._entry.entry_id}_{meter_id}_"

    @callback
    def _async_delete_issues(self, meter_id: str, kept_id: str | None = None) -> None:
        prefix = self._get_issue_prefix(meter_id)
        for _, issue_id in list(ir.async_get(self._hass).issues):
            if issue_id.startswith(prefix) and issue_id != kept_id:
                ir.async_delete_issue(self._hass, DOMAIN, issue_id)

    async def async_apply(self, meter: Meter, correction: RatioCorrection) -> None:
        """Restate the totals of `meter`. Their sensors then amend the statistics."""
        async with self._manager.lock.acquire(urgent=True):
            meter.state = apply_restated_totals(
                meter.state,
                correction.restate_totals(meter.state),
                self._manager.clock(),
            )
            await self._manager.commit_state(meter)
