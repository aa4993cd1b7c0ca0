"""A meter's rows give its state back, and a poll changes none of them."""

from dataclasses import replace
import json

import pytest

from custom_components.mbus.core.health import apply_success
from custom_components.mbus.core.meter import Meter
from custom_components.mbus.core.meter_state import MeterState
from custom_components.mbus.core.settings import MeterSettings
from custom_components.mbus.mbuslib import ProfileRegistry
from custom_components.mbus.mbuslib.protocol.readout import Readout, Route
from custom_components.mbus.mbuslib.protocol.telegram import decode_telegram
from custom_components.mbus.registry.journal_access import async_get_journal
from custom_components.mbus.storage.meter_format import parse_meter, serialize_meter
from simulator import HeatMeter
from tests.history.journal_file import execute_sql
from tests.telegrams import build_telegram, generate_random_frames

from .memory_journal import MemoryJournal


def build_state_from_telegram(sent_telegram):
    settings = MeterSettings(
        unique_id="m", secondary_address=sent_telegram.secondary, primary_address=1
    )
    meter = Meter(MeterState("", "", settings), ProfileRegistry(), dict)
    for timestamp in (1.0, 2.0):
        meter.apply_readout(Readout(Route(1, 2400), [sent_telegram]), timestamp)
    meter.state = apply_success(meter.state, 2.0, 1.0)
    return meter.state


def test_meter_round_trips():
    for frame in generate_random_frames(2, 300):
        state = build_state_from_telegram(decode_telegram(frame))
        journal = MemoryJournal()
        journal.add(state)
        journal.write()
        restored = journal.read_meter()
        assert (restored.catalog, restored.totals_state, restored.settings) == (
            state.catalog,
            state.totals_state,
            state.settings,
        )
        if state.latest.values:
            assert restored.cached_values == (
                2.0,
                replace(state.latest, readout=None, empty_readouts=0),
            )


@pytest.mark.parametrize("corruption", [1.5, [[[1]]], {"a": [1]}, "missing", "unknown"])
def test_corrupt_field_is_rejected(corruption):
    state = build_state_from_telegram(build_telegram("81 10 13 01"))
    fields = json.loads(json.dumps(serialize_meter(state)))
    for name, value in fields.items():
        # Journals of earlier releases lack this field.
        if (name, corruption) == ("converted_since", "missing"):
            continue
        others = {key: item for key, item in fields.items() if key != name}
        changes = {"missing": {}, "unknown": {f"{name}_": value}}
        with pytest.raises((LookupError, TypeError, ValueError)):
            parse_meter(**others | changes.get(str(corruption), {name: corruption}))


async def test_polls_write_neither_meters_nor_the_snapshot(home):
    await home.add_bus(meter := HeatMeter("11111111", 1))
    await home.wait(3600)
    snapshot, segment_ends = home.snapshot_path.stat().st_ino, set()
    for _ in range(24):
        meter.consume(1)
        await home.wait(3600)
        assert home.snapshot_path.stat().st_ino == snapshot
        segment_ends.update(
            await execute_sql(home, "SELECT max(last_time) FROM segments")
        )
    # The last values are written every six hours.
    assert 4 <= len(segment_ends) <= 5
    meter.silent = True
    await home.simulate_power_loss()
    await home.wait(5)
    ((stored,),) = [async_get_journal(home.hass).meters.values()]
    assert stored.totals_state["energy"].value == meter.totals[1]
