"""Runs the test harness on a newer Home Assistant than it pins."""

from importlib import import_module
from unittest.mock import Mock

# Home Assistant must be imported before httpx, and the harness's patches before the
# modules that they patch.
import_module("homeassistant")
for patch_name in ("patch_json", "patch_recorder", "patch_time"):
    import_module(f"pytest_homeassistant_custom_component.{patch_name}")

# The harness refers to these removed names. No test of ours calls them.
for module_name, name in (
    ("homeassistant.components.logger", "_clear_logger_overwrites"),
    ("habluetooth.util", "recover_adapter"),
):
    vars(import_module(module_name)).setdefault(name, Mock())
