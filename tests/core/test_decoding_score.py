"""Decodes real readouts with default settings, and prints the accuracy."""

from math import isclose

from homeassistant.helpers import entity_registry as er
import pytest

from simulator import Replay
from tests.telegrams import load_real_readouts

TO_KWH = {"GJ": 1000 / 3.6, "Gcal": 1163}
REQUIRED_NAME_PARTS = ("export", "cooling", "partial", "net")
# Rows with missing values: an export tariff at zero has no sensor yet.
MISSING = {
    "readouts": {"apa-amiplus-w8"},
    "more-readouts": set(),
    "third-readouts": set(),
}
# Rows whose labelled faults are not reported, with the reason.
UNNAMED_FAULTS = {
    "sec-iem3000-d34": "its only bit informs of a power failure, and is no fault",
}


def get_enabled_sensors(home, device):
    """Return enabled sensors as (name, device class, value), and the problem state."""
    sensors, problem = [], None
    for entry in er.async_entries_for_device(er.async_get(home.hass), device.id):
        state = home.hass.states.get(entry.entity_id)
        if entry.original_device_class == "problem":
            problem = state
        elif entry.domain == "sensor":
            try:
                value = float(state.state)
            except ValueError:
                continue
            value *= TO_KWH.get(state.attributes.get("unit_of_measurement"), 1)
            device_class = state.attributes.get("device_class")
            sensors.append((entry.original_name.lower(), device_class, value))
    return sensors, problem


def has_value(sensor, label):
    return isclose(sensor[2], label["value"], rel_tol=1e-6, abs_tol=1e-9)


def matches_label(sensor, label):
    name, device_class, _ = sensor
    is_named = label.get("word", "") in name
    return has_value(sensor, label) and device_class == label["class"] and is_named


def evaluate_readout(row, sensors, problem):
    """Return the incorrect sensors and the missing labels for `row`."""
    incorrect = [
        sensor
        for label in row.get("never", ())
        for sensor in sensors
        if has_value(sensor, label) and sensor[1] == label.get("class", sensor[1])
    ]
    if row.get("problem") is False and problem.state != "off":
        incorrect.append(problem.attributes["faults"])
    missing = []
    for label in row["expect"]:
        name_part = label.get("word", "")
        if any(matches_label(sensor, label) for sensor in sensors):
            continue
        if label["value"] or not name_part.startswith("tariff"):
            missing.append(label["what"])
        # Many sensors are zero, so a zero does not identify a label.
        incorrect += [
            sensor
            for sensor in sensors
            if label["value"]
            and has_value(sensor, label)
            and (sensor[1] != label["class"] or name_part in REQUIRED_NAME_PARTS)
            and not any(matches_label(sensor, other) for other in row["expect"])
        ]
    return incorrect, missing


@pytest.mark.parametrize("corpus", MISSING)
async def test_real_readouts_match_their_labels(home, capsys, corpus):
    rows = [row for row in load_real_readouts(corpus) if row["kind"] != "encrypted"]
    home.bus.paced = False
    await home.add_bus(
        *(
            Replay([bytes.fromhex(frame) for frame in row["frames"]], address)
            for address, row in enumerate(rows, 1)
        )
    )
    devices = {
        home.entry.subentries[device.config_subentry_id].data["primary_address"]: device
        for device in home.devices
    }
    incorrect, missing, unreported_faults = {}, {}, []
    for address, row in enumerate(rows, 1):
        sensors, problem = get_enabled_sensors(home, devices[address])
        incorrect[row["name"]], missing[row["name"]] = evaluate_readout(
            row, sensors, problem
        )
        if row.get("faults") and problem.state != "on":
            unreported_faults.append(row["name"])
    value_count = sum(len(row["expect"]) for row in rows)
    correct_count = value_count - sum(map(len, missing.values()))
    complete_count = sum(not (incorrect[name] or missing[name]) for name in incorrect)
    incorrect = {name: items for name, items in incorrect.items() if items}
    with capsys.disabled():
        print(
            f"\n{len(incorrect)} of {len(rows)} readouts wrong, {complete_count} whole;"
            f" {correct_count} of {value_count} values right. Missing:",
            {name: items for name, items in missing.items() if items},
        )
    assert incorrect == {}
    assert {name for name, items in missing.items() if items} == MISSING[corpus]
    assert unreported_faults == [
        row["name"] for row in rows if row["name"] in UNNAMED_FAULTS
    ]
