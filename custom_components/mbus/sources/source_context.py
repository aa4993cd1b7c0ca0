"""What a source gets from its config entry's coordinator."""

from typing import NamedTuple

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import HomeAssistant

from ..core.manager import MeterManager
from ..issues.repair_issues import IssueManager
from ..registry.translations import Translations
from ..storage.journal_file import JournalFile


class SourceContext(NamedTuple):
    """The arguments of a source's constructor."""

    hass: HomeAssistant
    entry: ConfigEntry
    manager: MeterManager
    issues: IssueManager
    translations: Translations
    journal: JournalFile
