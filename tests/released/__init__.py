"""What 51098a1, 40fbf2f, a924f3c and 2e9d74f stored, as record*.py recorded it."""

import asyncio
from contextlib import closing
import json
from pathlib import Path
import sqlite3

import attr
from homeassistant.components.recorder import statistics
from homeassistant.components.recorder.models import StatisticMeanType
from homeassistant.helpers import entity_registry as er
from homeassistant.util import dt as dt_util
from pytest_homeassistant_custom_component.common import MockConfigEntry
from pytest_homeassistant_custom_component.components.recorder.common import (
    async_wait_recording_done,
)

RECORDED_URL = "socket://127.0.0.1:10001"


def restore_journal(dump_path, journal_path):
    """Create the SQLite file `journal_path` from the SQL in `dump_path`."""
    journal_path.parent.mkdir(exist_ok=True)
    with closing(sqlite3.connect(journal_path)) as connection:
        connection.executescript(dump_path.read_text())


async def upgrade(home, storage, name, before_start=None, *, with_states=True):
    """Set up the entry, files and entities of the recording `name`, and return it.

    `storage` is the `hass_storage` fixture. `before_start` is awaited with the
    recording just before the setup. `with_states` also restores the recorded states.
    """
    path, url = Path(__file__).with_name(f"{name}.json"), await home.bus.serve_tcp()
    # The cache is valid only for the port on which it was recorded.
    recording = json.loads(path.read_text().replace(RECORDED_URL, url))
    recorded_entry = recording["entry"]
    home.entry = MockConfigEntry(
        domain="mbus",
        entry_id=recorded_entry["entry_id"],
        version=recorded_entry["version"],
        minor_version=recorded_entry["minor_version"],
        data=recorded_entry["data"] | {"device": url},
        subentries_data=recorded_entry["subentries"],
    )
    home.entry.add_to_hass(home.hass)
    storage[f"mbus.{home.entry.entry_id}"] = recording["store"]
    storage.update(recording.get("other_stores", {}))
    if (dump_path := path.with_suffix(".sql")).exists():
        journal_path = Path(home.hass.config.path(".storage/mbus.journal.db"))
        await asyncio.to_thread(restore_journal, dump_path, journal_path)
    registry = er.async_get(home.hass)
    for entity in recording["entities"]:
        entry = registry.async_get_or_create(
            "sensor",
            "mbus",
            entity["unique_id"],
            suggested_object_id=entity["entity_id"].removeprefix("sensor."),
            config_entry=home.entry,
            config_subentry_id=entity["subentry_id"],
            disabled_by=None
            if entity["state"]
            else er.RegistryEntryDisabler.INTEGRATION,
        )
        if timestamp := entity.get("created_at"):
            created_at = dt_util.utc_from_timestamp(timestamp)
            registry.entities[entry.entity_id] = attr.evolve(
                entry, created_at=created_at
            )
    for entity_id, history in recording.get("recorded", {}).items():
        await import_recorded_history(
            home.hass, entity_id, history["hours"], history["states"], with_states
        )
    if before_start:
        await before_start(recording)
    assert await home.hass.config_entries.async_setup(recorded_entry["entry_id"])
    return recording


async def import_recorded_history(hass, entity_id, hours, states, with_states):
    """Import the statistics `hours` of `entity_id`, and `states` if `with_states`."""
    unit = states[-1][2].get("unit_of_measurement")
    metadata = {
        "has_sum": True,
        "mean_type": StatisticMeanType.NONE,
        "name": None,
        "source": "recorder",
        "statistic_id": entity_id,
        "unit_class": {"kWh": "energy", None: "unitless"}.get(unit, "volume"),
        "unit_of_measurement": unit,
    }
    rows = [
        {"start": dt_util.utc_from_timestamp(start), "state": state, "sum": total}
        for start, state, total in hours
    ]
    if rows:
        statistics.async_import_statistics(hass, metadata, rows)
    for timestamp, state, attributes in states if with_states else ():
        hass.states.async_set(entity_id, state, attributes, timestamp=timestamp)
    hass.states.async_remove(entity_id)
    # The first wait lets the recorder process the states, and the second commits.
    for _ in range(2):
        await async_wait_recording_done(hass)
