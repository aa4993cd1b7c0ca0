"""The recorder's names for reading statistics and states, and for importing hours."""

from operator import attrgetter

from homeassistant.components.recorder import Recorder, is_entity_recorded
from homeassistant.components.recorder.history import (
    get_last_state_changes,
    state_changes_during_period,
)
from homeassistant.components.recorder.models import StatisticMeanType
from homeassistant.components.recorder.statistics import (
    STATISTIC_UNIT_TO_UNIT_CONVERTER,
    async_import_statistics,
    async_update_statistics_metadata,
    get_last_short_term_statistics,
    get_last_statistics,
    get_metadata,
    statistics_during_period,
)
from homeassistant.components.sensor.const import UNIT_CONVERTERS
from homeassistant.helpers.recorder import (
    DATA_INSTANCE,
    async_migration_in_progress,
    get_instance,
)

async_adjust_statistics = Recorder.async_adjust_statistics

# `async_db_ready` is an instance attribute, which only the constructor names.
if "async_db_ready" not in vars(Recorder)["__static_attributes__"]:
    raise ImportError("Recorder has no attribute 'async_db_ready'")
attrgetter("async_add_executor_job")(Recorder)
