"""All that a user can observe at a checkpoint, without random IDs and jitter."""

import asyncio
from contextlib import closing
from datetime import timedelta
import json
import re
import sqlite3

from homeassistant.components.recorder import get_instance, statistics
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import (
    device_registry as dr,
    entity_registry as er,
    issue_registry as ir,
)
from homeassistant.util import dt as dt_util

from tests.recording import wait_for_commit

RANDOM_ID = re.compile(r"(?<![0-9A-Za-z])(01[0-9A-Z]{24}|[0-9a-f]{32})(?![0-9A-Za-z])")
# The simulator's port, also in an entity ID or in escaped Markdown.
PORT = re.compile(r"(127\W*_?0\W*_?0\W*_?1\W*_?)\d{4,5}")
# Unix times of 2027 in seconds or milliseconds, and ISO times, with their fractions.
SUBSECOND_TIME = re.compile(
    r"(?<![\w.])(18\d{8})(?:\.\d+|\d{3})(?![\w.])|(\d\d:\d\d:\d\d)\.\d+"
)


async def call_action(home, action, **data):
    """Return the response of `action`, or the translation of its error."""
    services = home.hass.services
    has_response = services.supports_response("mbus", action) != "none"
    try:
        return await services.async_call(
            "mbus", action, data, blocking=True, return_response=has_response
        )
    except HomeAssistantError as error:
        return {"error": [error.translation_key, error.translation_placeholders]}


def describe_dialog(dialog):
    keys = ("type", "step_id", "reason", "errors", "description_placeholders")
    return {key: dialog.result.get(key) for key in (*keys, "menu_options")}


def read_tables(path):
    """Return the rows of each table in the SQLite file `path`, by table name."""
    with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as connection:
        names = connection.execute("SELECT name FROM sqlite_schema WHERE type='table'")
        return {
            name: [
                json.dumps(row) for row in connection.execute(f"SELECT * FROM {name}")
            ]
            for (name,) in names.fetchall()
        }


class Snapshots:
    """Takes the checkpoints of one history, and numbers its random IDs."""

    def __init__(self, home, first_day):
        self.home, self.first_day = home, first_day
        self.aliases = {}
        self.times = []

    async def take(self, event, outcomes):
        hass, entry = self.home.hass, self.home.entry
        self.times.append(dt_util.now().replace(microsecond=0))
        devices = dr.async_entries_for_config_entry(dr.async_get(hass), entry.entry_id)
        for random_id in (entry.entry_id, *entry.subentries, *(d.id for d in devices)):
            self.aliases.setdefault(random_id, f"<id {len(self.aliases)}>")
        checkpoint = {
            "event": event,
            "time": self.times[-1],
            "outcomes": outcomes,
            "subentries": {key: s.as_dict() for key, s in entry.subentries.items()},
            "devices": {
                d.id: [d.name, d.manufacturer, d.model, d.serial_number]
                for d in devices
            },
            "entities": self.get_entities(),
            "repairs": self.get_repairs(),
            "files": await self.read_files(),
            "readings": await self.get_readings(),
            "statements": await self.get_statements(),
        }
        if event == "reload" and "recorder" in hass.config.components:
            checkpoint["statistics"] = await self.get_statistics()
        text = json.dumps(checkpoint, default=str, ensure_ascii=False)
        text = RANDOM_ID.sub(lambda match: self.aliases.get(match[0], match[0]), text)
        text = SUBSECOND_TIME.sub(lambda match: match[1] or match[2], text)
        return json.loads(PORT.sub(r"\1port", text))

    def get_entities(self):
        hass, entities = self.home.hass, {}
        registry, entry_id = er.async_get(hass), self.home.entry.entry_id
        for entity in er.async_entries_for_config_entry(registry, entry_id):
            state = hass.states.get(entity.entity_id)
            entities[entity.entity_id] = {
                "unique_id": entity.unique_id,
                "name": entity.original_name,
                "category": entity.entity_category,
                "state": state and state.state,
                "attributes": state and state.attributes,
            }
        return entities

    def get_repairs(self):
        return {
            issue.issue_id: [
                *(issue.translation_key, issue.translation_placeholders),
                *(issue.severity, issue.is_fixable, issue.data),
            ]
            for issue in ir.async_get(self.home.hass).issues.values()
            if issue.domain == "mbus"
        }

    async def read_files(self):
        tables = await asyncio.to_thread(read_tables, self.home.journal_path)
        # One is random, and the other's checksums cover fractions of a second.
        del tables["revision"], tables["checkpoints"]
        return tables

    async def get_readings(self):
        today, entry_id = dt_util.now().date(), self.home.entry.entry_id
        times = ["2027-01-31", today - timedelta(1), self.times[len(self.times) // 2]]
        queries = {"now": {}} | {str(at): {"at": str(at)} for at in times}
        return {
            name: await call_action(
                self.home, "get_readings", config_entry_id=entry_id, **data
            )
            for name, data in queries.items()
        }

    async def get_statements(self):
        today, middle = dt_util.now().date(), self.times[len(self.times) // 2].date()
        periods = [("2027-02-01", today), (self.first_day, middle), (middle, middle)]
        return {
            f"{start} to {end}": await call_action(
                self.home,
                "get_statement",
                start=str(start),
                end=str(end),
                tariffs=start == middle,
            )
            for start, end in periods
        }

    async def get_statistics(self):
        hass = self.home.hass
        await wait_for_commit(hass)
        totals = {
            state.entity_id
            for state in hass.states.async_all("sensor")
            if state.attributes.get("state_class") in ("total", "total_increasing")
        }
        return await get_instance(hass).async_add_executor_job(
            statistics.statistics_during_period,
            *(hass, dt_util.utc_from_timestamp(1), None, totals),
            *("hour", None, {"state", "sum"}),
        )
