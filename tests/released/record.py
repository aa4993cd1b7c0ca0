"""Records what a release stores. Copy this folder into its tests/, and run it there.

RECORD_TO=path/to/tests/released pytest tests/released/record.py
"""

from decimal import Decimal
import json
import os
from pathlib import Path

from homeassistant.components.recorder import get_instance, history, statistics
from homeassistant.helpers import entity_registry as er
from homeassistant.util import dt as dt_util
from pytest_homeassistant_custom_component.components.recorder.common import (
    async_wait_recording_done,
)

from simulator import ALD1, ALE3, DeltaMeter, Replay
from tests.released import meanings
from tests.telegrams import frame


async def recorded(hass, entities):
    """The hours and the states of each total, and of its display."""
    names = {
        e["entity_id"]
        for e in entities
        if e["state"] and e["attributes"]["unit_of_measurement"] in ("kWh", "m³")
    }
    long_ago = dt_util.utc_from_timestamp(1)
    run = get_instance(hass).async_add_executor_job
    await async_wait_recording_done(hass)
    hours = await run(
        statistics.statistics_during_period,
        hass,
        long_ago,
        None,
        names,
        "hour",
        None,
        {"state", "sum"},
    )
    states = await run(
        history.get_significant_states, hass, long_ago, None, list(names)
    )
    return {
        name: {
            "hours": [
                [row["start"], row["state"], row["sum"]] for row in hours.get(name, ())
            ],
            "states": [
                [s.last_updated_timestamp, s.state, s.attributes] for s in states[name]
            ],
        }
        for name in sorted(names)
    }


async def save(home, storage, name):
    hass, entry = home.hass, home.entry
    entities = [
        {
            "entity_id": entity.entity_id,
            "unique_id": entity.unique_id,
            "subentry_id": entity.config_subentry_id,
            "created_at": entity.created_at.timestamp(),
            "state": state and state.state,
            "attributes": state and dict(state.attributes),
        }
        for entity in er.async_entries_for_config_entry(
            er.async_get(hass), entry.entry_id
        )
        if entity.domain == "sensor" and entity.unit_of_measurement
        for state in [hass.states.get(entity.entity_id)]
    ]
    issues = list(home.issues)
    await hass.config_entries.async_unload(entry.entry_id)
    recording = {
        "entry": entry.as_dict() | {"data": {**entry.data, "device": ""}},
        "store": storage[home.store_key],
        "entities": entities,
        "issues": issues,
        "recorded": await recorded(hass, entities)
        if "recorder" in hass.config.components
        else {},
    }
    text = json.dumps(recording, default=dict, ensure_ascii=False)
    path = Path(os.environ["RECORD_TO"], f"{name}.json")
    await hass.async_add_executor_job(path.write_text, text + "\n")


async def test_totals(home, hass_storage):
    """An offset, a ratio, a wrap, a waiting successor and an open repair."""
    meters = [ALD1(f"1000000{n}", n) for n in (1, 2, 3)]
    meters += [ALE3("10000004", 4), DeltaMeter("10000005", 5)]
    meters[3].totals[2] = Decimal("999999.8")
    await home.add_bus(*meters)
    ratios = {"current_ratio": 40, "voltage_ratio": 1, "scale_energy": True}
    await home.configure(meters[4], interval=30, transformers=ratios)
    home.bus.meters[0] = new = ALD1("20000001", 1)
    new.totals[1] = Decimal(7)
    await home.wait(200)
    await (await home.repair("other_meter")).choose("replace")
    home.bus.meters[1] = waiting = ALD1("20000002", 2)
    await home.wait(200)
    for meter in (new, waiting, meters[4]):
        meter.consume(1)
    meters[2].totals[1] = Decimal("0.5")
    meters[3].consume("0.5", 2)
    await home.wait(900)
    await save(home, hass_storage, "totals")


async def test_meanings(home, hass_storage):
    """Export as a tariff or a channel, kvarh as kWh, and cooling as tariff 1."""
    for address, meter in enumerate(meanings.METERS, 1):
        maker, medium, version, _ = meter
        sent = frame(meanings.records(meter), maker, medium, version=version)
        home.bus.meters.append(Replay([bytes(sent)], address))
        home.bus.meters[-1].id = f"{10000000 + address}"
    await home.add_bus()
    await home.wait(200)
    await save(home, hass_storage, "meanings")
