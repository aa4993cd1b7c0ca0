from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from itertools import pairwise
import json
import socket
import time

import pytest

from simulator import ALD1, ALE3Bidirectional
from tools.demo import check, history, solar
from tools.demo.building import (
    MAIN_WATER,
    InstalledMeter,
    create_building,
    list_consumers,
)
from tools.demo.devices import Device, Reading
from tools.demo.energy import build_preferences, guess_placements
from tools.errors import ToolError
from tools.instance import find_free_port
from tools.instance.log import find_integration_warnings
from tools.instance.requirements import collect_requirements

TIMESTAMP = "2026-12-20 06:20:54.801+00:00"
# The readings of an ALD1 with constant registers.
ALD1_READINGS = {
    "problem": ("off", None),
    "meter_status": ("OK", None),
    "energy": ("1234.56", "kWh"),
    "partial_energy": ("234.56", "kWh"),
    "voltage": ("230", "V"),
    "current": ("5.1", "A"),
    "power": ("1150", "W"),
    "reactive_power": ("230", "var"),
}


def build_device(name, **readings):
    return Device(
        name,
        name,
        name,
        {
            key: Reading(f"sensor.{name}_{key}", key, *fields)
            for key, fields in readings.items()
        },
    )


def find_mismatches(readings):
    building = [InstalledMeter(ALD1("12345678"), None)]
    return list(
        check.compare_with_simulator([build_device("12345678", **readings)], building)
    )


def test_correct_readings_pass():
    assert find_mismatches(ALD1_READINGS) == []


@pytest.mark.parametrize(
    "wrong",
    [
        {"energy": ("1234.55", "kWh")},
        {"energy": ("1234.56", "Wh")},
        {"energy": ("unavailable", "kWh")},
        {"power": ("-1150", "W")},
        {"problem": ("on", None)},
        {"energy_tariff_2": ("0", "kWh")},
    ],
)
def test_wrong_reading_is_reported(wrong):
    (failure,) = find_mismatches(ALD1_READINGS | wrong)
    assert f"sensor.12345678_{next(iter(wrong))} " in failure


def test_missing_sensors_and_meters_are_reported():
    assert len(find_mismatches({"problem": ("off", None)})) == 7
    assert (
        len(
            list(
                check.compare_with_simulator([build_device("other")], create_building())
            )
        )
        == 14
    )


def test_a_real_bus_must_give_values():
    silent = build_device("silent", problem=("off",), energy=("unavailable",))
    working = build_device("working", energy=("1",), power=("unknown",))
    assert list(check.find_meters_without_values([silent, working])) == [
        "silent gives no values."
    ]
    assert list(check.find_meters_without_values([])) == ["The bus has no meters."]


def test_validation_issues_are_flattened():
    issue = {"type": "entity_unavailable", "affected_entities": [["sensor.a", None]]}
    result = {"sources": [[], [issue]], "devices": [[]]}
    assert list(check.list_validation_issues(result)) == [
        "The energy dashboard reports entity_unavailable: sensor.a."
    ]
    assert list(check.list_validation_issues(result, has_history=False))
    issue["type"] = "statistics_not_defined"
    assert list(check.list_validation_issues(result))
    assert not list(check.list_validation_issues(result, has_history=False))


@pytest.mark.parametrize(
    ("record", "is_ours"),
    [
        (
            "WARNING (Main) [custom_components.mbus.core.manager] A is unavailable",
            True,
        ),
        (
            "INFO (Main) [custom_components.mbus.sources.wired.poller] Connected again",
            False,
        ),
        ("WARNING (Main) [frame] Detected that custom integration 'mbus' sets", True),
        ("WARNING (Main) [loop] Blocking call by custom integration 'mbus'", True),
        ("ERROR (Main) [sensor] Error while setting up mbus platform", True),
        ("WARNING (Recorder) [sensor] Entity sensor.ours has a dip", True),
        ('ERROR (Main) [core] Failed\n  File "/x/custom_components/mbus/a.py"', True),
        ('ERROR (Main) [ffmpeg] Failed\n  File "/x/ha-mbus/mbus/lib/a.py"', False),
        (
            "WARNING (Sync) [loader] We found a custom integration mbus which has"
            " not been tested by Home Assistant.",
            False,
        ),
        (
            "INFO (Main) [core] Started\n"
            "/x/custom_components/mbus/a.py:3: DeprecationWarning: old",
            True,
        ),
    ],
)
def test_integration_warnings_are_found(record, is_ours):
    log = f"{TIMESTAMP} ERROR (Main) [camera] Not ours\n{TIMESTAMP} {record}\n"
    assert len(find_integration_warnings(log, ["sensor.ours"])) == is_ours


def test_history_is_continuous_with_registers():
    meter = ALE3Bidirectional("12345678")
    end = int(time.time()) // history.PERIOD * history.PERIOD
    statistics = history.simulate_statistics(InstalledMeter(meter, None), end, days=1)
    since = meter.get_energy_between(end, time.time())
    for register, key in ((1, "energy_import"), (2, "energy_export")):
        rows = statistics[key]
        assert rows[-1].start == end - history.PERIOD
        expected = float(meter.totals[register] - since[register])
        assert rows[-1].state == pytest.approx(expected, abs=0.02)
        assert rows[-1].state <= float(meter.totals[register])
        increase = float(meter.get_energy_between(rows[0].start, end)[register])
        assert rows[-1].sum == pytest.approx(increase, abs=0.011)
        assert all(0 <= a.sum <= b.sum for a, b in pairwise(rows))


@pytest.mark.parametrize("index", [5, 6], ids=["water", "heat"])
def test_month_ends_increase_to_current_register(index):
    meter = create_building()[index].meter
    ends = history.simulate_month_ends(meter)
    days = sorted(ends)
    assert len(days) == 25
    assert {(day + timedelta(days=1)).day for day in days} == {1}
    assert date.today() - days[-1] <= timedelta(days=31)
    values = [0, *(ends[day] for day in days), meter.totals[1]]
    assert all(old < new for old, new in pairwise(values))


def test_the_flats_leave_a_remainder_in_every_month():
    building = create_building()
    (main,) = (item for item in building if item.meter.id == MAIN_WATER)
    flats = [item for item in building if item.list_entry.main_id == MAIN_WATER]
    main_totals, *flat_totals = (
        history.simulate_month_ends(item.meter) for item in (main, *flats)
    )
    remainders = [
        main_totals[day] - sum(part[day] for part in flat_totals)
        for day in sorted(main_totals)
    ]
    assert len(flats) == 3
    assert all(old < new for old, new in pairwise(remainders))


@pytest.mark.parametrize(
    ("actual", "is_match"), [([10, 21, 3], True), ([10, 23, 3], False), ([10], False)]
)
def test_wrong_month_is_detected(actual, is_match):
    expected = [Decimal("10.4"), Decimal("20.5")]
    assert check.matches_months(actual, expected, Decimal(1)) is is_match


def test_only_complete_hours_are_imported():
    totals = [history.Row(300 * n, state=100 + n, sum=n) for n in range(17)]
    assert history.aggregate_hourly(totals) == [history.Row(0, state=111, sum=11)]
    means = [replace(row, state=None, sum=None, mean=row.sum) for row in totals]
    assert history.aggregate_hourly(means) == [history.Row(0, mean=5.5)]


@pytest.mark.parametrize(
    ("change", "current_value", "is_continuous"),
    [(1, 501, True), (1, 499, False), (1, 600, False), (-400, 501, False)],
)
def test_history_discontinuity_is_detected(change, current_value, is_continuous):
    rows = [{"change": 1, "state": 0}] * 300 + [{"change": change, "state": 500}]
    assert check.is_continuous(rows, current_value) is is_continuous


def test_grid_and_roof_supply_the_submeters_in_each_quarter_hour(monkeypatch):
    monkeypatch.setattr(history, "MONTHS", 1)
    monkeypatch.setattr(history, "DAYS", 0)
    building = create_building()
    grid, roof, *consumers = *building[:2], *list_consumers(building)
    for installed in (grid, roof, *consumers):
        exact = replace(installed, resolution=Decimal("1e-6"))
        installed.history.update(history.simulate_registers(exact, int(time.time())))
    period = history.get_last_month()
    quarter_hours = list(
        zip(
            solar.list_increases(grid, *period, register=2),
            *(solar.list_increases(item, *period) for item in (grid, roof, *consumers)),
            strict=True,
        )
    )
    assert len(quarter_hours) >= 28 * 96
    for exported, imported, produced, *consumed in quarter_hours:
        assert 0 <= exported <= produced
        # The common load is 800 W, within -60 % and +90 %.
        assert 0.08 < imported + produced - exported - sum(consumed) < 0.38


@pytest.mark.parametrize(("actual", "count"), [(1.5, 0), (1.52, 1), (None, 1)])
def test_wrong_share_is_reported(actual, count):
    failures = solar.list_differences("A", {"solar": actual}, {"solar": Decimal("1.5")})
    assert len(failures) == count


def test_a_real_bus_gets_a_dashboard():
    devices = [
        build_device("oven", energy=("1",), power=("1",)),
        build_device("heat", energy=("1",), volume=("1", "m³", "volume")),
        build_device("tap", volume=("1", "m³", "water")),
        build_device("main", energy=("1",), energy_import=("1",), energy_export=("1",)),
        build_device("room", temperature=("20",)),
    ]
    assert build_preferences(guess_placements(devices)) == {
        "sources": [
            {
                "resource": "electricity",
                "type": "meter",
                "name": "main",
                "stat_energy_from": "sensor.main_energy_import",
                "stat_energy_to": "sensor.main_energy_export",
            },
            {
                "resource": "water",
                "type": "meter",
                "name": "tap",
                "stat_energy_from": "sensor.tap_volume",
            },
        ],
        "devices": [
            {
                "resource": "electricity",
                "name": "oven",
                "stat_consumption": "sensor.oven_energy",
                "stat_rate": "sensor.oven_power",
            }
        ],
    }


def test_requirements_are_collected_despite_cycles(tmp_path):
    manifests = {
        "a": {"dependencies": ["b"], "requirements": ["one==1"]},
        "b": {"after_dependencies": ["a", "c"]},
        "c": {"requirements": ["two==2"]},
        "unused": {"requirements": ["three==3"]},
    }
    for domain, manifest in manifests.items():
        (tmp_path / domain).mkdir()
        (tmp_path / domain / "manifest.json").write_text(json.dumps(manifest))
    assert collect_requirements(tmp_path, ["a"]) == {"one==1", "two==2"}


@pytest.mark.usefixtures("socket_enabled")
def test_port_in_use_is_reported():
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
        with pytest.raises(ToolError, match=f"port {port}: address already in use"):
            find_free_port(port)
    assert find_free_port(port) == port
