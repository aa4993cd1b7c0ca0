"""Loads the modules that use names which Home Assistant does not promise.

Each such use is in a module named `*_adapter.py`, and nothing imports one directly. An
adapter imports or checks all its names at module level. If one has moved, its feature
is unavailable and a repair says so; the meters are still read.

    if TYPE_CHECKING:
        from . import recorder_adapter as recorder
    else:
        recorder = AdapterProxy(Feature.STATISTICS)
"""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

from homeassistant.core import HomeAssistant, callback
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import issue_registry as ir

from ..const import DOMAIN


class Feature(StrEnum):
    """A feature that depends on internal names. The value is its repair's key."""

    STATISTICS = "no_statistics"
    STATISTICS_CORRECTION = "no_statistics_correction"
    SUM_CARRY_OVER = "sums_not_carried"
    ENERGY_DASHBOARD = "no_energy_preferences"
    USER_LANGUAGE = "no_user_language"
    DELETED_ENTITIES = "no_deleted_entities"
    SENSOR_UNIT_RESET = "no_sensor_unit_reset"
    MOVED_PORT = "no_moved_port"
    PANEL = "no_panel"
    KEEPALIVE = "no_keepalive"


# KEEPALIVE depends on serialx, and the link checks it when it connects.
ADAPTER_MODULES = {
    Feature.STATISTICS: "statistics.recorder_adapter",
    Feature.STATISTICS_CORRECTION: "statistics.correction_adapter",
    Feature.SUM_CARRY_OVER: "statistics.queue_adapter",
    Feature.ENERGY_DASHBOARD: "energy.preferences_adapter",
    Feature.USER_LANGUAGE: "flows.language_adapter",
    Feature.DELETED_ENTITIES: "registry.deleted_entities_adapter",
    Feature.SENSOR_UNIT_RESET: "registry.sensor_options_adapter",
    Feature.MOVED_PORT: "sources.wired.usb_adapter",
    Feature.PANEL: "panel.frontend_adapter",
}


@cache
def import_adapter(feature: Feature) -> ModuleType | Exception:
    """Return the adapter of `feature`, or the error that importing it raised."""
    try:
        return import_module(f"..{ADAPTER_MODULES[feature]}", __name__)
    except Exception as error:  # A changed module can raise anything.
        return error


def is_available(feature: Feature) -> bool:
    """Return whether the adapter of `feature` could be imported."""
    return isinstance(import_adapter(feature), ModuleType)


class AdapterProxy:
    """Forwards attribute access to the adapter of `feature`."""

    def __init__(self, feature: Feature) -> None:
        self._feature = feature

    def __getattr__(self, name: str) -> Any:
        """Raise a translated error if the adapter is unavailable."""
        if isinstance(adapter := import_adapter(self._feature), ModuleType):
            return getattr(adapter, name)
        if name.startswith("_"):
            raise AttributeError(name)
        raise HomeAssistantError(
            translation_domain=DOMAIN, translation_key="feature_unavailable"
        ) from adapter


async def async_load_adapter(hass: HomeAssistant, feature: Feature) -> bool:
    """Import an adapter off the event loop, and return whether it is available."""
    adapter = await hass.async_add_import_executor_job(import_adapter, feature)
    is_loaded = isinstance(adapter, ModuleType)
    # An ImportError ends with the file's path in parentheses.
    cause = None if is_loaded else str(adapter).partition(" (")[0]
    async_report_feature(hass, feature, cause)
    return is_loaded


@contextmanager
def isolate_feature(hass: HomeAssistant, feature: Feature) -> Iterator[None]:
    """Turn an error in the block into the repair of `feature`.

    A name can still exist with another signature. That must not fail a set-up.
    """
    try:
        yield
    except Exception as error:  # A changed function can raise anything.
        if is_available(feature):
            async_report_feature(hass, feature, repr(error))


@callback
def async_report_feature(
    hass: HomeAssistant, feature: Feature, cause: str | None
) -> None:
    """Raise the repair of `feature` with `cause`, or delete it if `cause` is None."""
    if cause is None:
        ir.async_delete_issue(hass, DOMAIN, feature)
        return
    ir.async_create_issue(
        hass,
        DOMAIN,
        feature,
        is_fixable=False,
        severity=ir.IssueSeverity.WARNING,
        translation_key=feature,
        translation_placeholders={"names": f"`{cause}`"},
    )
