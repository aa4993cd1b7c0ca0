"""Declaration of actions, lookup of their targets, and permission checks.

Bus access needs a permission, since a readout occupies the bus and drains a meter's
battery.
"""

from collections.abc import Callable, Coroutine, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from homeassistant.auth.permissions.const import POLICY_CONTROL
from homeassistant.const import ATTR_CONFIG_ENTRY_ID, ATTR_DEVICE_ID
from homeassistant.core import ServiceCall, ServiceResponse, SupportsResponse
from homeassistant.exceptions import Unauthorized, UnknownUser
from homeassistant.helpers import (
    config_validation as cv,
    entity_registry as er,
    service,
)
import voluptuous as vol

from ..const import DOMAIN
from ..coordinator import MBusCoordinator, get_coordinator
from ..core.meter import Meter
from ..registry.errors import create_validation_error, translate_errors

type ActionFields = dict[Any, Any]
type ActionHandler = Callable[[ServiceCall], Coroutine[Any, Any, ServiceResponse]]

METER_FIELDS: ActionFields = {vol.Required(ATTR_DEVICE_ID): cv.string}
BUS_FIELDS: ActionFields = {vol.Required(ATTR_CONFIG_ENTRY_ID): cv.string}
METER_OR_BUS_FIELDS = {
    vol.Optional(str(key)): cv.string for key in METER_FIELDS | BUS_FIELDS
}


class ActionDefinition(NamedTuple):
    """The arguments with which an action is registered in Home Assistant."""

    handler: ActionHandler
    fields: ActionFields
    response: SupportsResponse
    allows_non_admin: bool
    """Whether users who are not administrators may call the action."""


ACTIONS: dict[str, ActionDefinition] = {}


def register_action(
    name: str,
    fields: ActionFields,
    response: SupportsResponse = SupportsResponse.NONE,
    *,
    allows_non_admin: bool = False,
) -> Callable[[ActionHandler], ActionHandler]:
    """Return a decorator that declares the action `mbus.<name>` with these `fields`."""

    def register_handler(handler: ActionHandler) -> ActionHandler:
        ACTIONS[name] = ActionDefinition(handler, fields, response, allows_non_admin)
        return handler

    return register_handler


def validate_integer(value: Any) -> int:
    """Return `value` as an integer, or raise `vol.Invalid`.

    Selectors send text or floats, and 1.5 must not be truncated to 1.
    """
    number = vol.Coerce(float)(value)
    if not number.is_integer():
        raise vol.Invalid("expected a whole number")
    return int(number)


def build_integer_field(field: str) -> ActionFields:
    """Return the schema of the required integer `field`.

    The handler checks the range, so that its error can name the meter.
    """
    return {vol.Required(field): validate_integer}


def get_target_bus(call: ServiceCall) -> MBusCoordinator:
    """Return the coordinator of the config entry that `call` targets."""
    return get_coordinator(call.hass, call.data[ATTR_CONFIG_ENTRY_ID])


@contextmanager
def resolve_target_meter(call: ServiceCall) -> Iterator[tuple[MBusCoordinator, Meter]]:
    """Yield the bus and the meter that `call` targets.

    Errors raised within the context are translated and name that meter.
    """
    device, entry = service.async_get_device_and_config_entry(
        call.hass, DOMAIN, call.data[ATTR_DEVICE_ID]
    )
    bus: MBusCoordinator = entry.runtime_data
    if (meter := bus.manager.meters.get(device.config_subentry_id or "")) is None:
        raise create_validation_error("not_a_meter", entry.title)
    with translate_errors(meter.state.display_name):
        yield bus, meter


def get_bus_entities(call: ServiceCall) -> list[er.RegistryEntry]:
    """Return the entities of the bus that `call` targets.

    Permission to control one of them grants access to the bus.
    """
    entry_id = call.data[ATTR_CONFIG_ENTRY_ID]
    return er.async_entries_for_config_entry(er.async_get(call.hass), entry_id)


async def async_has_control_permission(
    call: ServiceCall, entities: Iterable[er.RegistryEntry]
) -> bool:
    """Return whether the user of `call` may control one of `entities`.

    A call without a user, such as an automation's, is always permitted.
    """
    if (user_id := call.context.user_id) is None:
        return True
    if (user := await call.hass.auth.async_get_user(user_id)) is None:
        raise UnknownUser(context=call.context)
    return user.is_admin or any(
        user.permissions.check_entity(entity.entity_id, POLICY_CONTROL)
        for entity in entities
    )


async def async_require_control_permission(
    call: ServiceCall, entities: Iterable[er.RegistryEntry]
) -> None:
    """Raise Unauthorized unless the user of `call` may control one of `entities`."""
    if not await async_has_control_permission(call, entities):
        raise Unauthorized(context=call.context, permission=POLICY_CONTROL)
