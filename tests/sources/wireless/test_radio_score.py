"""Receives real radio telegrams with default settings, and prints the accuracy."""

from collections import Counter, defaultdict

from homeassistant.helpers import device_registry as dr
import pytest

from tests.core.test_decoding_score import (
    evaluate_readout,
    get_enabled_sensors,
    has_value,
)
from tests.radio_telegrams import STANDARD_KINDS, load_radio_rows

SUPPORTED_KINDS = (
    *STANDARD_KINDS,
    "proprietary:techem",
    "proprietary:qundis-walk-by",
    "proprietary:apator-162",
    "proprietary:apator-08",
)
# Corrections of labels, by the row's name and the label's `what`.
LABEL_CORRECTIONS = {
    # The module is for water meters, like that of apt-apator08-r1, and sends medium 03.
    ("apt-apator08-r2", "total volume"): {"class": "water"},
    # 10 J/h, which the source rounds to 0.003 W.
    ("bmt-hydrocalm4-r5", "power"): {"value": 0.0028},
}
# The number of labels that no sensor shows, for each row of a supported kind.
MISSING = {
    # It declares six encrypted blocks, and has three.
    "apa-apator162-r20": 1,
    # The source adds up the phases' power.
    "ebz-ebzwmbe-r1": 1,
    # The source calls a single-phase meter's voltage and current L1.
    "gss-gransystems-r1": 2,
    # Temperatures of 0 °C during a sensor fault.
    "kam-kamheat-r11": 2,
    "kam-kamheat-r21": 2,
    "kam-kamheat-r22": 2,
    # They end in two bytes that are no record, so that their format is in doubt.
    "lse-qcaloric-r6": 1,
    "qds-qwaterv2-r1": 1,
}
# Rows that share an ID need separate instances of Home Assistant.
GROUP_COUNT = 7


def group_by_distinct_id(rows):
    """Return `rows` in groups, none of which has two rows with one ID."""
    groups, counts = defaultdict(list), Counter()
    for row in rows:
        groups[counts[row["id"]]].append(row)
        counts[row["id"]] += 1
    return groups


def get_frames(row):
    """Return the frames to send. In mode 7, a higher counter blocks the last one."""
    return row["frames"][-1:] if row["security"] == 7 else row["frames"]


def find_conflicting_sensors(row, sensors, missing):
    """Return the sensors that show another value in place of a `missing` label's."""
    return [
        sensor
        for label in row["expect"]
        for sensor in sensors
        if label["what"] in missing
        and sensor[1] == label["class"]
        and label.get("word", "") in sensor[0]
        and not any(has_value(sensor, other) for other in row["expect"])
    ]


async def receive_rows(home, receiver, rows):
    """Return the enabled sensors of each of `rows`, by name, after its last frame."""
    subentries = {}
    for row in rows:
        await receiver.send_frame(get_frames(row)[0], 0)
        subentries[row["name"]] = await receiver.source.async_add_meter(
            row["id"], row["key"]
        )
    await home.wait(1)
    # Time must pass, or the increase from one frame to the next is implausible.
    await home.skip_time(3600)
    for row in rows:
        for frame in get_frames(row)[1:]:
            await receiver.send_frame(frame, 0)
    await home.wait(1)
    registry = dr.async_get(home.hass)
    devices = {
        device.config_subentry_id: device
        for device in dr.async_entries_for_config_entry(
            registry, receiver.entry.entry_id
        )
    }
    return {
        name: get_enabled_sensors(home, devices[subentry.subentry_id])[0]
        for name, subentry in subentries.items()
    }


@pytest.mark.parametrize("group_index", range(GROUP_COUNT))
async def test_real_radio_telegrams_match_their_labels(
    home, hass_storage, add_receiver, group_index
):
    rows = group_by_distinct_id(load_radio_rows())[group_index]
    hass_storage["mbus.compact_formats"] = {
        "version": 1,
        "data": [row["format"] for row in rows if "format" in row],
    }
    sensors = await receive_rows(home, await add_receiver(), rows)
    incorrect, missing_counts = {}, {}
    for row in rows:
        name = row["name"]
        for label in row["expect"]:
            label |= LABEL_CORRECTIONS.get((name, label["what"]), {})
        incorrect[name], missing = evaluate_readout(row, sensors[name], None)
        incorrect[name] += find_conflicting_sensors(row, sensors[name], missing)
        if row["kind"] in SUPPORTED_KINDS:
            missing_counts[name] = len(missing)
    assert {name: items for name, items in incorrect.items() if items} == {}
    assert missing_counts == {name: MISSING.get(name, 0) for name in missing_counts}


def test_97_percent_of_the_supported_values_are_shown(capsys):
    rows = load_radio_rows()
    assert len(group_by_distinct_id(rows)) == GROUP_COUNT
    value_count = sum(len(r["expect"]) for r in rows if r["kind"] in SUPPORTED_KINDS)
    correct_count = value_count - sum(MISSING.values())
    with capsys.disabled():
        print(f"\n{correct_count} of {value_count} radio values right")
    assert correct_count >= 0.97 * value_count
