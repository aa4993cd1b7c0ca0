"""Raise and delete the repair issues of a bus and its meters.

`repairs.py` selects the fix flow for each issue type.
"""

from collections.abc import Collection, Iterable, Sequence
from datetime import timedelta
from decimal import Decimal
from enum import StrEnum
from math import inf
from zlib import crc32

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir
from homeassistant.util import dt as dt_util

from ..const import DOMAIN
from ..core.encryption import needs_key
from ..core.meter_state import MAX_FAILURE_COUNT, MeterResult, MeterState
from ..mbuslib import MAX_PRIMARY_ADDRESS, CollisionError
from ..registry.translations import Translations, escape_markdown
from ..totals import TransformerRatios
from ..totals.total import DECREASE_CLASSIFICATIONS, JUMP_CLASSIFICATIONS

CALIBRATION_ENDS = "calibration_ends"
# Three months.
_CALIBRATION_NOTICE_PERIOD = timedelta(days=92)


class IssueType(StrEnum):
    """The types of repair issue. The values are translation keys and ID prefixes."""

    OTHER_METER = "other_meter"
    TOTAL_DECREASE = "total_fell"
    TOTAL_INCREASE = "total_leapt"
    SHARED_ADDRESS = "shared_address"
    TRANSFORMER_RATIO = "transformer_ratio"
    ENCRYPTION_KEY = "encryption_key"
    PROFILE_COMMANDS = "profile_commands"
    HISTORY = "history"
    METER_SILENT = "meter_silent"
    BUS_SILENT = "bus_silent"


CLASSIFICATIONS_BY_ISSUE = {
    IssueType.TOTAL_DECREASE: DECREASE_CLASSIFICATIONS,
    IssueType.TOTAL_INCREASE: JUMP_CLASSIFICATIONS - DECREASE_CLASSIFICATIONS,
}


def build_offer_issue_id(owner_id: str) -> str:
    """Return the issue ID of the offer to import the stored months of `owner_id`.

    `owner_id` is a config entry's ID. Earlier releases had one offer per subentry.
    """
    return f"{IssueType.HISTORY}_{owner_id}"


def _build_issue_id(issue_type: IssueType, entry_id: str, subject: str | int) -> str:
    return f"{issue_type}_{entry_id}_{subject}"


@callback
def async_delete_orphaned_issues(hass: HomeAssistant) -> None:
    """Delete the repairs of removed buses and meters, including ignored ones."""
    entries = hass.config_entries.async_entries(DOMAIN)
    valid_issue_ids = {
        _build_issue_id(issue_type, entry.entry_id, subject)
        for issue_type in IssueType
        for entry in entries
        for subject in (
            "bus",
            *entry.subentries,
            *map(str, range(MAX_PRIMARY_ADDRESS + 1)),
        )
    } | {
        build_offer_issue_id(owner_id)
        for e in entries
        for owner_id in (e.entry_id, *e.subentries)
    }
    for domain, issue_id in list(ir.async_get(hass).issues):
        is_bus_issue = domain == DOMAIN and issue_id.startswith(tuple(IssueType))
        if is_bus_issue and issue_id not in valid_issue_ids:
            ir.async_delete_issue(hass, DOMAIN, issue_id)


def get_unapplied_ratio(meter: MeterState) -> Decimal | None:
    """Return the ratio that `meter` reports, if the user has yet to decide on it."""
    model = meter.catalog.model
    is_undecided = (
        meter.settings.ratios == TransformerRatios()
        and not meter.settings.was_asked_for_ratio
    )
    return meter.own_ratio if is_undecided and model and model.takes_ratios else None


class IssueManager:
    """Raises and deletes the repairs of one bus.

    A `subject` is a subentry's ID, a primary address, or "bus".
    """

    def __init__(self, hass: HomeAssistant, entry: ConfigEntry) -> None:
        self._hass = hass
        self._entry_id, self._entry = entry.entry_id, entry
        self._collision_addresses: dict[str, int] = {}
        """The primary address at which responses collided, by meter ID."""
        self._question_timestamps: dict[tuple[IssueType, str], float] = {}
        """When the newest jump began that a meter's repair has asked about."""

    @property
    def bus_name(self) -> str:
        """The title of the bus's config entry."""
        return self._entry.title

    def is_open(self, issue_type: IssueType, subject: str) -> bool:
        """Return whether the `issue_type` repair of `subject` is active, unignored."""
        issue_id = _build_issue_id(issue_type, self._entry_id, subject)
        issue = ir.async_get(self._hass).async_get_issue(DOMAIN, issue_id)
        return bool(issue and issue.active and not issue.dismissed_version)

    @callback
    def async_create_issue(
        self, issue_type: IssueType, subject: str | int, **details: object
    ) -> None:
        """Raise a repair of `issue_type` for `subject`; `details` are placeholders."""
        ir.async_create_issue(
            self._hass,
            DOMAIN,
            _build_issue_id(issue_type, self._entry_id, subject),
            data={"issue": issue_type, "entry_id": self._entry_id, "subject": subject},
            is_fixable=True,
            severity=ir.IssueSeverity.ERROR,
            translation_key=issue_type,
            translation_placeholders={
                key: escape_markdown(text) for key, text in details.items()
            },
        )

    @callback
    def async_delete_issue(self, issue_type: IssueType, subject: str | int) -> None:
        """Delete the `issue_type` repair of `subject`, even if it is ignored."""
        issue_id = _build_issue_id(issue_type, self._entry_id, subject)
        ir.async_delete_issue(self._hass, DOMAIN, issue_id)

    @callback
    def async_delete_unless_ignored(self, issue_type: IssueType, subject: str) -> None:
        """Delete the `issue_type` repair of `subject`, unless it is ignored."""
        self._async_delete_unless_ignored(
            _build_issue_id(issue_type, self._entry_id, subject)
        )

    @callback
    def _async_delete_unless_ignored(self, issue_id: str) -> None:
        """Delete `issue_id` unless ignored: if it recurs, "Ignore" must still hold."""
        issue = ir.async_get(self._hass).async_get_issue(DOMAIN, issue_id)
        if issue and not issue.dismissed_version:
            ir.async_delete_issue(self._hass, DOMAIN, issue_id)

    def _get_offer_issue(self, owner_id: str) -> ir.IssueEntry | None:
        return ir.async_get(self._hass).async_get_issue(
            DOMAIN, build_offer_issue_id(owner_id)
        )

    @property
    def offered_meter_ids(self) -> list[str]:
        """The IDs of the meters in the import offer, even if the offer is ignored."""
        offer = self._get_offer_issue(self._entry_id)
        return str(offer.data["subject"]).split() if offer and offer.data else []

    @callback
    def async_add_to_offer(self, meter_id: str) -> None:
        """Add `meter_id` to the import offer; raise a new repair if it was ignored."""
        if meter_id in self.offered_meter_ids:
            return
        if (offer := self._get_offer_issue(self._entry_id)) and offer.dismissed_version:
            self._async_write_offer([])
        self._async_write_offer([*self.offered_meter_ids, meter_id])

    @callback
    def async_remove_from_offer(self, meter_ids: Collection[str]) -> None:
        """Remove `meter_ids` from the import offer; delete its repair once empty."""
        self._async_write_offer(
            [m for m in self.offered_meter_ids if m not in meter_ids]
        )

    @callback
    def async_ignore_offer(self) -> None:
        """Ignore the import offer, as the repair's "Ignore" button does."""
        ir.async_ignore_issue(
            self._hass, DOMAIN, build_offer_issue_id(self._entry_id), ignore=True
        )

    @callback
    def async_restore_offer(self) -> set[str]:
        """Migrate earlier releases' per-meter offers; return all offered meter IDs."""
        meters = self._entry.subentries
        self.async_remove_from_offer(set(self.offered_meter_ids) - meters.keys())
        legacy_offers = {
            key: offer for key in meters if (offer := self._get_offer_issue(key))
        }
        offered_ids = {*self.offered_meter_ids, *legacy_offers}
        for meter_id, offer in legacy_offers.items():
            ir.async_delete_issue(self._hass, DOMAIN, offer.issue_id)
            if not offer.dismissed_version:
                self.async_add_to_offer(meter_id)
        if legacy_offers and not self.offered_meter_ids:
            # All were ignored. The user can still find them among the ignored repairs.
            self._async_write_offer(list(legacy_offers))
            self.async_ignore_offer()
        return offered_ids

    @callback
    def _async_write_offer(self, meter_ids: Sequence[str]) -> None:
        if not meter_ids:
            ir.async_delete_issue(
                self._hass, DOMAIN, build_offer_issue_id(self._entry_id)
            )
            return
        ir.async_create_issue(
            self._hass,
            DOMAIN,
            build_offer_issue_id(self._entry_id),
            data={
                "issue": IssueType.HISTORY,
                "entry_id": self._entry_id,
                # A repair's data cannot hold a list.
                "subject": " ".join(meter_ids),
            },
            is_fixable=True,
            is_persistent=True,
            severity=ir.IssueSeverity.WARNING,
            translation_key=IssueType.HISTORY,
            translation_placeholders={"name": escape_markdown(self.bus_name)},
        )

    @callback
    def async_update_issues(self, result: MeterResult) -> None:
        """Raise or delete the repairs of `result.meter` according to `result`."""
        self._async_update_decision_issues(result.meter)
        self._async_update_address_issues(result)

    @callback
    def _async_update_decision_issues(self, meter: MeterState) -> None:
        undecided = [
            candidate
            for candidates in meter.totals_state.undecided_candidates.values()
            for candidate in candidates
        ]
        pending = {
            candidate.classification
            for total in meter.totals_state.totals.values()
            for candidate in total.candidates
        }
        for issue_type, classifications in CLASSIFICATIONS_BY_ISSUE.items():
            if timestamps := [
                candidate.first.timestamp
                for candidate in undecided
                if candidate.classification in classifications
            ]:
                # "Ignore" must not hide a later question, for which a total is held.
                subject, newest = (issue_type, meter.id), max(timestamps)
                if newest > self._question_timestamps.get(subject, inf):
                    self.async_delete_issue(*subject)
                self._question_timestamps[subject] = newest
                self.async_create_issue(issue_type, meter.id, name=meter.display_name)
            elif classifications & pending:
                self.async_delete_unless_ignored(issue_type, meter.id)
            else:
                self.async_delete_issue(issue_type, meter.id)
        if needs_key(meter):
            self.async_create_issue(
                IssueType.ENCRYPTION_KEY, meter.id, name=meter.display_name
            )
        elif meter.settings.pending_key or (
            meter.latest.readout and not meter.latest.empty_readouts
        ):
            self.async_delete_issue(IssueType.ENCRYPTION_KEY, meter.id)
        if meter.unconfirmed_commands:
            self.async_create_issue(
                IssueType.PROFILE_COMMANDS, meter.id, name=meter.display_name
            )
        elif meter.catalog.model:
            self.async_delete_issue(IssueType.PROFILE_COMMANDS, meter.id)
        if get_unapplied_ratio(meter):
            self.async_create_issue(
                IssueType.TRANSFORMER_RATIO, meter.id, name=meter.display_name
            )
        elif meter.available:
            self.async_delete_issue(IssueType.TRANSFORMER_RATIO, meter.id)

    @callback
    def _async_update_address_issues(self, result: MeterResult) -> None:
        meter, address = result.meter, result.meter.settings.primary_address
        if result.readout:
            self.async_delete_issue(IssueType.OTHER_METER, meter.id)
            for cleared_address in (
                self._collision_addresses.pop(meter.id, None),
                result.readout.route and result.readout.route.address,
            ):
                if isinstance(cleared_address, int):
                    self.async_delete_issue(IssueType.SHARED_ADDRESS, cleared_address)
        elif result.error and meter.health.is_displaced:
            self.async_create_issue(
                IssueType.OTHER_METER, meter.id, name=meter.display_name
            )
        elif (
            isinstance(result.error, CollisionError)
            and meter.health.same_error_count >= MAX_FAILURE_COUNT
            and address is not None
        ):
            self._collision_addresses[meter.id] = address
            self.async_create_issue(IssueType.SHARED_ADDRESS, address, address=address)

    @callback
    def async_update_meter_name(self, meter: MeterState) -> None:
        """Update the name placeholder in the active repairs of `meter`."""
        registry = ir.async_get(self._hass)
        for issue_type in IssueType:
            issue_id = _build_issue_id(issue_type, self._entry_id, meter.id)
            if (issue := registry.async_get_issue(DOMAIN, issue_id)) and issue.active:
                details = dict(issue.translation_placeholders or {})
                del details["name"]
                self.async_create_issue(
                    issue_type, meter.id, name=meter.display_name, **details
                )

    @callback
    def async_delete_all_unless_ignored(self) -> None:
        """Delete the bus's repairs unless ignored: a stopped bus cannot fix them."""
        for _, issue_id in list(ir.async_get(self._hass).issues):
            if f"_{self._entry_id}_" in issue_id:
                self._async_delete_unless_ignored(issue_id)


@callback
def async_update_calibration_issue(
    hass: HomeAssistant,
    entry_id: str,
    meters: Iterable[MeterState],
    translations: Translations,
) -> None:
    """Raise, update or delete the repair for `meters` whose calibration ends soon.

    The bus `entry_id` has one such repair, which lists all of these meters.
    """
    limit, prefix = (
        dt_util.now().date() + _CALIBRATION_NOTICE_PERIOD,
        f"{CALIBRATION_ENDS}_{entry_id}_",
    )
    expiries = sorted(
        (until, meter.settings.unique_id, meter)
        for meter in meters
        if (until := meter.settings.building.calibrated_until) and until <= limit
    )
    # The ID depends on the list, so a further meter raises an ignored repair again.
    issue_id = prefix + str(crc32(repr([expiry[:2] for expiry in expiries]).encode()))
    for domain, existing_id in list(ir.async_get(hass).issues):
        if (
            domain == DOMAIN
            and existing_id.startswith(prefix)
            and existing_id != issue_id
        ):
            ir.async_delete_issue(hass, DOMAIN, existing_id)
    if expiries:
        lines = (
            f"- {escape_markdown(m.display_name)}: {translations.format_date(until)}"
            for until, _, m in expiries
        )
        ir.async_create_issue(
            hass,
            DOMAIN,
            issue_id,
            is_fixable=False,
            severity=ir.IssueSeverity.WARNING,
            translation_key=CALIBRATION_ENDS,
            translation_placeholders={
                "count": str(len(expiries)),
                "meters": "\n".join(lines),
            },
        )
