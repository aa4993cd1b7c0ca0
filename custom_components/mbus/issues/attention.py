"""Detect why a meter needs attention, and raise the repairs for silent meters."""

from collections.abc import Mapping
from datetime import datetime
import time

from homeassistant.core import Event, HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir

from ..core.encryption import needs_key
from ..core.listeners import Listeners
from ..core.meter import TOTAL_HELD
from ..core.meter_state import MeterState
from ..registry.leaks import detect_leak
from ..registry.translations import Translations
from .repair_issues import IssueManager, IssueType

_TOLERATED_EMPTY_READOUTS = (1, 2)
LEAK_FAULTS = frozenset(("leak", "burst"))

_SILENCE_THRESHOLD_SECONDS = 86400
_SILENCE_THRESHOLD_INTERVALS = 3
_IGNORABLE_ISSUES = (IssueType.TRANSFORMER_RATIO, IssueType.PROFILE_COMMANDS)


def _has_current_faults(meter: MeterState) -> bool:
    """Return whether `meter.faults` describes the meter's present condition."""
    return (
        meter.available and meter.latest.empty_readouts not in _TOLERATED_EMPTY_READOUTS
    )


def get_attention_reasons(
    hass: HomeAssistant,
    meter: MeterState,
    translations: Translations,
    *,
    is_bus_down: bool,
) -> list[str]:
    """Return the reasons why `meter` needs attention, as texts from `translations`.

    Two consecutive failed or empty readouts are not yet a reason.
    """
    statuses, labels, reasons = translations.statuses, translations.labels, []
    if is_bus_down:
        reasons.append(statuses["disconnected"])
    elif (silence := meter.silence) and silence.cause:
        cause = statuses.get(silence.cause, statuses["failed"])
        reasons.append(
            labels["since"].format(
                text=cause, time=translations.format_timestamp(silence.since)
            )
        )
    elif _has_current_faults(meter):
        # Backflow of water also holds a total, and that clears without the user.
        reasons += [translations.faults[f] for f in meter.faults if f != TOTAL_HELD]
        if detect_leak(hass, meter):
            reasons.append(labels["water_runs"])
    if (
        meter.totals_state.undecided_candidates
        or meter.health.is_displaced
        or needs_key(meter)
    ):
        reasons.append(labels["waits_for_answer"])
    return reasons


class AttentionMonitor:
    """Tracks the attention reasons of one bus's meters.

    A readout updates only its own meter, so its cost does not grow with the bus.
    """

    def __init__(
        self,
        hass: HomeAssistant,
        meters: Mapping[str, MeterState],
        issue_manager: IssueManager,
        translations: Translations,
    ) -> None:
        self.reasons: dict[str, tuple[str, list[str]]] = {}
        """The name and own reasons of each meter that has any, by the meter's ID."""
        self.listeners = Listeners[()]()
        self.is_bus_down = False
        self._hass, self._meters, self._issues, self._translations = (
            hass,
            meters,
            issue_manager,
            translations,
        )
        self._silent_meter_ids: set[str] = set()

    def get_reasons(self, meter: MeterState, translations: Translations) -> list[str]:
        """Return the attention reasons of `meter` in the language of `translations`."""
        return self._detect_reasons(meter, translations, is_bus_down=self.is_bus_down)

    def _detect_reasons(
        self, meter: MeterState, translations: Translations, *, is_bus_down: bool
    ) -> list[str]:
        reasons = get_attention_reasons(
            self._hass, meter, translations, is_bus_down=is_bus_down
        )
        if any(self._issues.is_open(issue, meter.id) for issue in _IGNORABLE_ISSUES):
            reasons = [
                *dict.fromkeys((*reasons, translations.labels["waits_for_answer"]))
            ]
        return reasons

    def _update_reasons(self, meter_id: str, outdated_reason: str = "") -> bool:
        """Update `meter_id`; return whether its name or its reasons have changed.

        Until readouts show the meter's condition, its previous reasons are kept, except
        `outdated_reason`. Otherwise each would return as a new alarm.
        """
        previous, meter = self.reasons.pop(meter_id, None), self._meters.get(meter_id)
        if meter is None:
            return previous is not None or self.is_bus_down
        reasons = self._detect_reasons(meter, self._translations, is_bus_down=False)
        if previous and not (_has_current_faults(meter) or meter.is_unresponsive):
            kept = [reason for reason in previous[1] if reason != outdated_reason]
            reasons = [*dict.fromkeys((*kept, *reasons))]
        if reasons:
            self.reasons[meter_id] = meter.display_name, reasons
        return self.reasons.get(meter_id) != previous

    @callback
    def async_restore(self, reasons: Mapping[str, list[str]]) -> None:
        """Continue from the `reasons` before a restart, which are by meter ID."""
        for meter_id, meter in self._meters.items():
            if meter_id in reasons:
                self.reasons[meter_id] = meter.display_name, reasons[meter_id]
            self._update_reasons(meter_id)

    @callback
    def async_handle_issue_update(
        self, event: Event[ir.EventIssueRegistryUpdatedData]
    ) -> None:
        """Update the meter in `event`: fixing or ignoring a repair is no readout."""
        meter_id = event.data["issue_id"].rpartition("_")[2]
        reason = self._translations.labels["waits_for_answer"]
        if meter_id in self._meters and self._update_reasons(meter_id, reason):
            self.listeners.notify()

    @callback
    def async_update_meter(self, meter_id: str) -> None:
        """Update the reasons of `meter_id` after it was read, changed or removed."""
        if self._update_reasons(meter_id):
            self.listeners.notify()
        if (meter := self._meters.get(meter_id)) and meter.silence:
            self._silent_meter_ids.add(meter_id)
        elif meter_id in self._silent_meter_ids:
            self._silent_meter_ids.remove(meter_id)
            self._issues.async_delete_issue(IssueType.METER_SILENT, meter_id)
            self._issues.async_delete_issue(IssueType.BUS_SILENT, "bus")

    @callback
    def async_set_bus_status(self, *, is_down: bool) -> None:
        """Record whether the adapter or gateway `is_down`."""
        if is_down != self.is_bus_down:
            self.is_bus_down = is_down
            self.listeners.notify()

    @callback
    def async_update_silence_issues(self, _: datetime | None = None) -> None:
        """Raise the repairs for silent meters or a silent bus. Call every minute."""
        polled = [m for m in self._meters.values() if m.settings.expects_readouts]
        silent = {m.id: m.silence for m in polled if m.silence}
        now, silent_count = time.time(), len(silent)
        # If no meter of several answers, the fault is in the wires or the converter.
        is_bus_fault = self.is_bus_down or (
            silent_count == len(polled) > 1
            and all(silence.cause for silence in silent.values())
            and not polled[0].settings.is_radio
        )
        if is_bus_fault and silent:
            if (
                now - (since := max(silence.since for silence in silent.values()))
                >= _SILENCE_THRESHOLD_SECONDS
            ):
                self._issues.async_create_issue(
                    IssueType.BUS_SILENT,
                    "bus",
                    name=self._issues.bus_name,
                    since=self._translations.format_timestamp(since),
                )
                for meter_id in silent:
                    self._issues.async_delete_unless_ignored(
                        IssueType.METER_SILENT, meter_id
                    )
            return
        self._issues.async_delete_unless_ignored(IssueType.BUS_SILENT, "bus")
        for meter_id, (since, cause) in silent.items():
            meter = self._meters[meter_id]
            threshold = max(
                _SILENCE_THRESHOLD_SECONDS,
                _SILENCE_THRESHOLD_INTERVALS * meter.settings.seconds_between_polls,
            )
            # Require a failure since the restart. An unexpected meter at the address
            # raises a separate repair.
            has_failed = (
                meter.health.consecutive_failures and not meter.health.is_displaced
            )
            if cause and has_failed and now - since >= threshold:
                self._issues.async_create_issue(
                    IssueType.METER_SILENT,
                    meter_id,
                    name=meter.display_name,
                    since=self._translations.format_timestamp(since),
                )
