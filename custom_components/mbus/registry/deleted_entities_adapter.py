"""The entity registry's record of deleted entities."""

from homeassistant.core import HomeAssistant
from homeassistant.helpers import entity_registry as er

from ..const import DOMAIN

if "deleted_entities" not in er.EntityRegistry.__annotations__:
    raise ImportError("EntityRegistry has no attribute 'deleted_entities'")


def get_deleted_entity_ids(hass: HomeAssistant, domain: str) -> dict[str, str]:
    """Return the entity IDs of our deleted entities in `domain`, by unique ID."""
    return {
        entry.unique_id: entry.entity_id
        for key, entry in er.async_get(hass).deleted_entities.items()
        if key[:2] == (domain, DOMAIN)
    }
