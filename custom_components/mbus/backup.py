"""Keep the journal file consistent during a Home Assistant backup."""

from homeassistant.core import HomeAssistant

from .registry.journal_access import async_get_journal


async def async_pre_backup(hass: HomeAssistant) -> None:
    """Flush the journal, and pause further writes."""
    await async_get_journal(hass).async_pause_writes()


async def async_post_backup(hass: HomeAssistant) -> None:
    """Resume journal writes, and flush the events queued during the backup."""
    await async_get_journal(hass).async_resume_writes()
