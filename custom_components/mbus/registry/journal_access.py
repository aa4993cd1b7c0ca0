"""Access the journal that all buses share."""

from functools import partial

from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers import issue_registry as ir
from homeassistant.util.hass_dict import HassKey

from ..const import DOMAIN
from ..storage.journal_file import JournalFile, JournalIssue
from .translations import escape_markdown

_JOURNAL_KEY: HassKey[JournalFile] = HassKey(f"{DOMAIN}_journal")


@callback
def async_get_journal(hass: HomeAssistant) -> JournalFile:
    """Return the shared journal, which `async_setup` has loaded."""
    if _JOURNAL_KEY not in hass.data:
        hass.data[_JOURNAL_KEY] = JournalFile(hass, partial(_async_update_issue, hass))
    return hass.data[_JOURNAL_KEY]


@callback
def _async_update_issue(
    hass: HomeAssistant, issue_type: JournalIssue, detail: str | None
) -> None:
    """Raise the repair `issue_type`, or delete it if `detail` is None."""
    if detail is None:
        ir.async_delete_issue(hass, DOMAIN, issue_type)
        return
    is_damage = issue_type is JournalIssue.DAMAGED
    ir.async_create_issue(
        hass,
        DOMAIN,
        f"{issue_type}_{detail}" if is_damage else issue_type.value,
        is_fixable=False,
        is_persistent=is_damage,
        severity=ir.IssueSeverity.ERROR,
        translation_key=issue_type.value,
        translation_placeholders={
            "file" if is_damage else "detail": escape_markdown(detail)
        },
    )
