"""A gap is filled only with readings that the meter has shown at their time."""

from decimal import Decimal
import time

import pytest

from custom_components.mbus.history.backfill import (
    RecorderHistory,
    derive_events_from_statistics,
)
from custom_components.mbus.mbuslib import Measurand, MeasurandKind, Quantity
from custom_components.mbus.totals import Total
from custom_components.mbus.totals.segment import Sample, Scale, Segment, SegmentCause
from simulator import ALD1
from tests.history.conftest import (  # noqa: F401
    berlin_home,
    create_heat_meter,
    mock_recorder_before_hass,
    skip_time,
)
from tests.history.journal_file import DOCUMENTED_QUERY, execute_sql
from tests.history.test_corrections import (
    GIGAJOULE_PROFILE,
    explain_by_name,
    undo_correction,
)
from tests.registry.test_user_profiles import reload_profiles
from tests.telegrams import HEAT
from tests.totals.test_meter_replacement import create_register_meter, replace_meter

HOUR = 3600


def create_samples(values_by_hour):
    return [Sample(Decimal(v), hour * HOUR) for hour, v in values_by_hour.items()]


def derive_readings(kind, total, history):
    measurand = Measurand(
        key="energy", quantity=Quantity.ENERGY, name="energy", unit="kWh", kind=kind
    )
    events = derive_events_from_statistics("m", measurand, total, history, 900, "m")
    return {event.sample.timestamp / HOUR: event.sample.value for event in events}


def create_segment(cause, values_by_hour, ratio=1, start=None):
    first, last = create_samples(values_by_hour)
    start = first.value * ratio if start is None else Decimal(start)
    segment = Segment.create("m", cause, first, Scale(Decimal(ratio)), start)
    return segment.extend_to(last)


def test_hours_that_repeat_the_state_of_a_long_downtime_are_no_readings():
    """Home Assistant stopped in hour 4 at 15 kWh, and compiled only the last days."""
    segment = create_segment(SegmentCause.NEW_METER, {0: 10, 310: 18})
    hours = {1: 10, 2: 12, 3: 14} | dict.fromkeys(range(60, 300), 15) | {300: 16}
    history = RecorderHistory(create_samples(hours))
    total = Total((segment,), segment.end)
    readings = derive_readings(MeasurandKind.LIFETIME, total, history)
    assert readings == {1: 10, 2: 12, 3: 14, 300: 16}


@pytest.mark.parametrize("imported", [{}, {59: 5}])
def test_first_hours_from_a_long_downtime_are_no_readings(imported):
    """Home Assistant stopped before its first full hour. A row may be imported."""
    segment = create_segment(SegmentCause.NEW_METER, {0: 10, 310: 18})
    hours = imported | dict.fromkeys(range(60, 300), 10) | {300: 16, 301: 17}
    history = RecorderHistory(create_samples(hours))
    readings = derive_readings(
        MeasurandKind.LIFETIME, Total((segment,), segment.end), history
    )
    assert readings == {300: 16, 301: 17}


def test_downtime_after_the_first_hour_gives_no_readings():
    """The meter counts 1 kWh an hour. Home Assistant was off in hours 3 and 4."""
    segment = create_segment(SegmentCause.NEW_METER, {0: 10, 9: 19})
    history = RecorderHistory(create_samples({1: 11, 2: 12, 3: 12, 4: 12, 5: 15}))
    total = Total((segment,), segment.end)
    readings = derive_readings(MeasurandKind.LIFETIME, total, history)
    assert readings == {1: 11, 2: 12, 5: 15}


def test_states_with_a_ratio_that_was_corrected_since_are_no_readings():
    """The register rose by 1 an hour. In hour 2, the sensor had the ratio 30."""
    first = create_segment(SegmentCause.NEW_METER, {0: 10, 1: 11}, 20)
    second = create_segment(SegmentCause.SCALE_CHANGE, {1: 11, 5: 15}, 20, first.end)
    history = RecorderHistory(
        state_samples=create_samples({2: 250, 4: 280}),
        display_values=frozenset(map(Decimal, range(10, 16))),
        adjusted_at=0,
    )
    total = Total((first, second), second.end)
    assert derive_readings(MeasurandKind.LIFETIME, total, history) == {4: 14}


def test_partial_counter_is_filled_wherever_its_baseline_is_known():
    """It got the ratio 40 in hour 3, and was reset in hour 6."""
    segments = (
        create_segment(SegmentCause.NEW_METER, {0: 10, 2.5: 12}),
        create_segment(SegmentCause.SCALE_CHANGE, {2.5: 12, 5.5: 15}, 40, 12),
        create_segment(SegmentCause.RESET, {5.6: 0, 9: 3}, 40, 132),
    )
    hours = {1: 11, 2: 12, 3: 52, 4: 92, 5: 132, 6: 40, 7: 80}
    history = RecorderHistory(create_samples(hours), adjusted_at=2.6 * HOUR)
    total = Total(segments, Decimal(252), Decimal(132))
    readings = derive_readings(MeasurandKind.PARTIAL, total, history)
    assert readings == {1: 11, 2: 12, 6: 1, 7: 2}


async def read_energies(home):
    rows = await execute_sql(
        home,
        "SELECT at / 1000.0, value FROM readings JOIN registers ON register = id"
        " WHERE key = 'energy' ORDER BY at",
    )
    return [(timestamp, Decimal(value)) for timestamp, value in rows]


@pytest.mark.usefixtures("berlin_home")
async def test_states_from_before_a_correction_are_no_readings(home):
    await home.add_bus(meter := ALD1("11111111", 1))
    shown = {meter.totals[1]}
    await explain_by_name(home, meter, "Energy", factor="10")
    for step in range(2):
        for amount in ("0.01", "0.3"):
            meter.consume(amount)
            shown.add(meter.totals[1])
            await home.wait(1200)
        if not step:
            await undo_correction(home, meter, "Energy")
    await home.restart_without_journal()
    await home.wait(400)
    values = [value for _, value in await read_energies(home)]
    assert (values, len(set(values)) > 2) == (sorted(values), True)
    assert set(values) <= shown


@pytest.mark.usefixtures("berlin_home")
@pytest.mark.parametrize("has_snapshot", [True, False])
async def test_imported_months_are_no_readings(home, has_snapshot):
    added_at = time.time()
    await home.add_bus(meter := create_heat_meter())
    await home.call_action("import_history", meter)
    await home.wait(3 * HOUR)
    await (
        home.restart_without_journal if has_snapshot else home.restart_without_files
    )()
    await home.wait(1300)
    readings = await read_energies(home)
    assert len(readings) > 3
    assert readings[0][0] > added_at


@pytest.mark.usefixtures("berlin_home")
@pytest.mark.parametrize("restart", ["simulate_power_loss", "restart_without_journal"])
async def test_successor_with_another_unit_keeps_its_readings(home, restart):
    """The sensor has kWh, and the new meter counts in MJ."""
    await home.add_bus(create_register_meter("0406", HEAT, 18_000, 1))
    meter = await replace_meter(home, create_register_meter("040E", HEAT, 361, 2))
    for count in (362, 365, 367):
        meter.set_registers(count)
        await home.wait(1000)
    expected = home.get_value(meter, "Energy")
    await getattr(home, restart)()
    await home.wait(2000)
    rows = await execute_sql(home, DOCUMENTED_QUERY)
    assert {row[3:] for row in rows if meter.id in row[1]} == {
        (count / 1000, "GJ") for count in (361, 362, 365, 367)
    }
    assert home.get_value(meter, "Energy") == expected
    assert await execute_sql(home, "SELECT * FROM candidates") == []


@pytest.mark.usefixtures("berlin_home")
async def test_unit_stated_for_a_successor_keeps_the_old_readings(
    home, profile_directory
):
    await home.add_bus(old := create_heat_meter("11111111"))
    await home.wait(1000)
    await replace_meter(home, create_heat_meter("22222222"))
    (profile_directory / "sim.yaml").write_text(GIGAJOULE_PROFILE)
    await reload_profiles(home)
    await home.wait(2000)
    await home.restart_without_journal()
    await home.wait(400)
    rows = await execute_sql(home, DOCUMENTED_QUERY)
    assert {row[3:] for row in rows if old.id in row[1] and row[2] == "energy"} == {
        (old.totals[1], "kWh")
    }
