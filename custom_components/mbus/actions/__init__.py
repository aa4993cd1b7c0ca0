"""Action handlers. Importing a module adds its actions to `ACTIONS`."""

from . import bus_actions, history_actions
from .action_registration import ACTIONS

__all__ = ["ACTIONS", "bus_actions", "history_actions"]
