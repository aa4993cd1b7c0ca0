"""The recorder's names for changing the unit of statistics, or clearing them."""

from homeassistant.components.recorder import Recorder
from homeassistant.components.recorder.statistics import (
    async_change_statistics_unit,
    can_convert_units,
    update_statistics_issues,
)

async_clear_statistics = Recorder.async_clear_statistics
