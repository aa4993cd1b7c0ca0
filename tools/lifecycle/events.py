"""The events that can occur while Home Assistant runs."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from random import Random

from . import (
    assignments,
    continue_statistics,
    corrections,
    manual_readings,
    operations,
    radio,
    ratios,
    removal,
    replacements,
    settings,
)
from .context import EventContext

# An event that needs the recorder may have to wait for two slow backups.
_RECORDER_EVENT_SECONDS = 2 * operations.SLOW_BACKUP_SECONDS + 30
_CHANGE_SECONDS = 60
_UNDO_SECONDS = 3 * _CHANGE_SECONDS + corrections.MAX_UNDO_DELAY


@dataclass(frozen=True, slots=True)
class Event:
    """An action of the user, a meter or Home Assistant."""

    handler: Callable[[EventContext, Random], Awaitable[None]]
    max_duration: float = 0
    """In seconds. The process runs at least this long after the event starts."""
    needs_integration: bool = True
    """Whether the control run skips it."""
    is_serialized: bool = True
    """Whether it may have to wait for the user's earlier changes."""
    needs_statistics: bool = False
    """A factor for a total without statistics would apply to its whole history."""

    @property
    def name(self) -> str:
        """The name that the report prints."""
        return self.handler.__name__.replace("_", " ")


def _create_host_event(
    handler: Callable[[EventContext, Random], Awaitable[None]], max_duration: float = 0
) -> Event:
    return Event(handler, max_duration, needs_integration=False, is_serialized=False)


ADD_BUS = Event(operations.add_bus, 180)
ADD_IDLE_BUS = Event(operations.add_idle_bus, 180 + operations.FIRST_STATISTICS_DELAY)
ADD_RADIO_METER = Event(radio.add_radio_meter, radio.ADD_SECONDS)
UNDO_POWER_EXPLANATIONS = Event(
    corrections.undo_power_explanations, 4 * _CHANGE_SECONDS
)
ENTER_READINGS = Event(manual_readings.enter_readings, 20)
BACKDATE_ROLE = Event(assignments.backdate_role, 5)
BACKDATE_MAIN_METERS = Event(assignments.backdate_main_meters, 5)

EVENTS_OF_ALL_RELEASES = (
    Event(operations.reload, 30),
    Event(operations.mute_meter),
    Event(operations.switch_tariff, is_serialized=False),
    Event(ratios.change_ratio, _CHANGE_SECONDS),
    Event(settings.change_display_unit, 20),
    Event(settings.rename_device, 20),
    Event(settings.rename_entity, 20),
    Event(replacements.replace_by_repair, 2 * _CHANGE_SECONDS),
    Event(replacements.replace_by_dialog, 2 * _CHANGE_SECONDS),
    _create_host_event(operations.run_quick_backup, _RECORDER_EVENT_SECONDS),
)
EVENTS = (
    *EVENTS_OF_ALL_RELEASES,
    Event(operations.reload, 30),
    Event(operations.mute_meter),
    Event(operations.import_months, _RECORDER_EVENT_SECONDS),
    Event(continue_statistics.continue_old_sensor, 2 * _RECORDER_EVENT_SECONDS),
    Event(settings.change_display_unit, 20),
    Event(ratios.correct_mistyped_ratio, _CHANGE_SECONDS + ratios.CORRECTION_DELAY),
    Event(
        ratios.correct_ratio_statistics,
        2 * _CHANGE_SECONDS + ratios.CORRECTION_DELAY,
        needs_statistics=True,
    ),
    Event(ratios.backdate_ratio, _CHANGE_SECONDS),
    Event(ratios.backdate_listed_ratio, _CHANGE_SECONDS),
    BACKDATE_ROLE,
    Event(assignments.move_meter, 5),
    Event(assignments.backdate_move, 5),
    Event(assignments.assign_main_meters, 5),
    Event(removal.delete_meter, _CHANGE_SECONDS),
    Event(removal.delete_and_add_meter, _CHANGE_SECONDS + removal.MAX_ABSENCE_SECONDS),
    Event(removal.disable_bus, _CHANGE_SECONDS + removal.MAX_ABSENCE_SECONDS),
    Event(corrections.explain_factor, 2 * _CHANGE_SECONDS, needs_statistics=True),
    Event(corrections.explain_as_power, 2 * _CHANGE_SECONDS),
    Event(corrections.undo_explanation, _UNDO_SECONDS, needs_statistics=True),
    Event(corrections.set_profile_factor, _CHANGE_SECONDS),
    Event(corrections.set_profile_unit, _CHANGE_SECONDS),
    Event(corrections.delete_profile, _UNDO_SECONDS),
    _create_host_event(operations.purge),
    _create_host_event(operations.purge),
    _create_host_event(operations.run_slow_backup, _RECORDER_EVENT_SECONDS),
)
