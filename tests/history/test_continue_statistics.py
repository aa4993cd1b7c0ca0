"""A total continues the statistics of the sensor that previously read its meter."""

from datetime import UTC, date, datetime, timedelta
from itertools import accumulate, pairwise
from unittest.mock import patch

from homeassistant.components.energy.data import async_get_manager
from homeassistant.components.recorder import statistics
from homeassistant.components.recorder.models import StatisticMeanType
from homeassistant.exceptions import HomeAssistantError, ServiceValidationError
from homeassistant.helpers import entity_registry as er
from homeassistant.setup import async_setup_component
import pytest

from custom_components.mbus.statistics import recorder_adapter
from simulator import ALD1, ALE3, WaterMeter
from tests.recording import wait_for_commit

from .conftest import (
    BERLIN,
    MONTH_END_READINGS,
    MONTHLY_CONSUMPTION,
    START,
    create_heat_meter,
    drop_writes_after,
    get_monthly_changes,
    get_statistics,
)
from .legacy_statistics import build_states, build_wallbox_consumption, compile_rows
from .test_corrections import explain_by_name

OLD_STATISTIC_ID, HOUR = "sensor.old", timedelta(hours=1)
# The heat meter's register is 23,456 kWh when it is added, at 10:20.
FIRST_HOUR, REGISTER = START.replace(minute=0), 23456
UNIT_CLASSES = {"kWh": "energy", "Wh": "energy", "MWh": "energy", "m³": "volume"}


async def import_hourly_rows(
    home, table, name=OLD_STATISTIC_ID, unit="kWh", *, has_sum=True
):
    """Import `table`, of (start, state, sum), as the hourly statistics of `name`."""
    source = name.partition(":")[0] if ":" in name else "recorder"
    add = statistics.async_add_external_statistics
    (statistics.async_import_statistics if source == "recorder" else add)(
        home.hass,
        {
            "statistic_id": name,
            "source": source,
            "name": None if source == "recorder" else "From the cloud",
            "has_sum": has_sum,
            "mean_type": StatisticMeanType.NONE,
            "unit_of_measurement": unit,
            "unit_class": UNIT_CLASSES[unit],
        },
        [
            {"start": timestamp, "state": state, "sum": total}
            for timestamp, state, total in table
        ],
    )
    await wait_for_commit(home.hass)


def build_constant_load_rows(last_state, gap=0, count=48, scale=1):
    """Return `count` rows of 1 kWh per hour, ending `gap` hours before `FIRST_HOUR`."""
    return [
        (
            FIRST_HOUR - (gap + count - n) * HOUR,
            (last_state - count + 1 + n) * scale,
            n * scale,
        )
        for n in range(count)
    ]


async def continue_statistics(
    home, meter, old=OLD_STATISTIC_ID, name="Energy", **extra_data
):
    data = {
        "entity_id": home.get_entity_id(meter, name),
        "statistic_id": old,
    } | extra_data
    return await home.hass.services.async_call(
        "mbus", "continue_statistics", data, blocking=True, return_response=True
    )


async def get_hourly_changes(home, meter):
    return await get_statistics(home, home.get_entity_id(meter, "Energy"), "hour")


@pytest.mark.parametrize("recorded", [0, 400, 7500], ids=["none", "minutes", "hours"])
@pytest.mark.parametrize("gap", [0, 5])
@pytest.mark.parametrize(
    ("register_lag", "gap_consumption"), [(4, 4), (4007, 0), (-300, 0)]
)
async def test_continuation_adds_no_discontinuity(
    berlin_home, heat_meter, recorded, gap, register_lag, gap_consumption
):
    await import_hourly_rows(
        berlin_home, build_constant_load_rows(REGISTER - register_lag, gap)
    )
    original_sums = await get_statistics(berlin_home, OLD_STATISTIC_ID, "hour", "sum")
    heat_meter.consume(3)
    await berlin_home.read_meter(heat_meter)
    await berlin_home.wait(recorded)
    response = await continue_statistics(berlin_home, heat_meter)
    assert (response["hours"], response["sum"]) == (48, 47 + gap_consumption)
    assert response["from"] == (FIRST_HOUR - (gap + 48) * HOUR).isoformat()
    first_changes = await get_hourly_changes(berlin_home, heat_meter)
    assert (await continue_statistics(berlin_home, heat_meter))["hours"] == 0
    assert await get_hourly_changes(berlin_home, heat_meter) == first_changes

    heat_meter.consume(2)
    await berlin_home.wait(4600)
    hours = list((await get_hourly_changes(berlin_home, heat_meter)).values())
    assert hours[:48] == [0] + [1] * 47
    assert (sum(hours), min(hours)) == (47 + gap_consumption + 3 + 2, 0)
    assert (
        await get_statistics(berlin_home, OLD_STATISTIC_ID, "hour", "sum")
        == original_sums
    )


@pytest.mark.parametrize("offset", [0, 5, 4000])
async def test_own_rows_take_precedence_in_overlapping_hours(
    berlin_home, heat_meter, offset
):
    heat_meter.consume(3)
    await berlin_home.wait(11100)
    own_changes = await get_hourly_changes(berlin_home, heat_meter)
    # Between 10:00 and our start at 10:20, the meter counted 1.
    later = [(FIRST_HOUR + n * HOUR, REGISTER + 3 + offset, 51 + n) for n in range(3)]
    await import_hourly_rows(
        berlin_home, build_constant_load_rows(REGISTER - 1 + offset) + later
    )
    assert (await continue_statistics(berlin_home, heat_meter))["sum"] == 48
    assert (own_changes | {FIRST_HOUR: 4}).items() <= (
        await get_hourly_changes(berlin_home, heat_meter)
    ).items()


async def test_external_statistic_without_states_is_converted(berlin_home, heat_meter):
    table = [
        (timestamp, None, total)
        for timestamp, _, total in build_constant_load_rows(0, scale=1000)
    ]
    await import_hourly_rows(berlin_home, table, "cloud:heat", "Wh")
    response = await continue_statistics(berlin_home, heat_meter, "cloud:heat")
    assert (response["sum"], response["unit"], response["between"]) == (47, "kWh", None)


def build_rows_since_august(offset):
    """Return interpolated hourly rows from 20 August until three days ago."""
    ends = [
        (datetime.combine(day + timedelta(1), datetime.min.time(), BERLIN), value)
        for day, value in MONTH_END_READINGS.items()
    ]
    first = datetime(2027, 8, 20, tzinfo=BERLIN), 21840
    samples = [first, *ends[-2:], (FIRST_HOUR - 72 * HOUR, REGISTER - 100)]
    table = [(first[0] - HOUR, first[1] + offset, 0)]
    for (start, low), (end, high) in pairwise(samples):
        count = (end - start) // HOUR
        values = [low + (high - low) * (n + 1) / count for n in range(count)]
        table += [
            (start + n * HOUR, v + offset, v - 21840) for n, v in enumerate(values)
        ]
    return table


@pytest.mark.parametrize("offset", [0, -9000])
@pytest.mark.parametrize("is_import_first", [False, True])
async def test_continuation_combines_with_imported_months(
    berlin_home, heat_meter, offset, is_import_first
):
    await import_hourly_rows(berlin_home, build_rows_since_august(offset))
    if is_import_first:
        await berlin_home.call_action("import_history", heat_meter)
    await continue_statistics(berlin_home, heat_meter)
    await berlin_home.call_action("import_history", heat_meter)
    await berlin_home.wait(4600)
    # With an offset, the last three days are included only if the import runs first.
    lost = 100 if offset and not is_import_first else 0
    assert await get_monthly_changes(berlin_home, heat_meter) == [
        *MONTHLY_CONSUMPTION[:-1],
        MONTHLY_CONSUMPTION[-1] - lost,
    ]
    days = await get_statistics(
        berlin_home, berlin_home.get_entity_id(heat_meter, "Energy"), "day"
    )
    assert days[datetime(2027, 9, 10, tzinfo=BERLIN)] == 20
    assert min(days.values()) == 0


async def test_import_repair_excludes_copied_hours(berlin_home, heat_meter):
    await import_hourly_rows(berlin_home, build_rows_since_august(0))
    await continue_statistics(berlin_home, heat_meter)
    dialog = await berlin_home.open_repair("history")
    while dialog["type"] == "progress":
        await berlin_home.wait(1)
        await dialog.refresh()
    # From 10,000 at the end of October until 21,840 on 20 August.
    assert "Energy 11840 kWh" in dialog["description_placeholders"]["totals"]


async def record_states(home, hours, unit="kWh"):
    """Record a `total_increasing` sensor whose last hour precedes `FIRST_HOUR`."""
    start = FIRST_HOUR.astimezone(UTC) - len(hours) * HOUR
    table = [(start + index * HOUR, *row) for index, *row in compile_rows(hours)]
    await import_hourly_rows(home, table, unit=unit)


async def get_sum(home, meter):
    total = home.get_entity_id(meter, "Energy")
    return pytest.approx(
        sum((await get_statistics(home, total, "month")).values()), abs=1e-5
    )


async def test_wallbox_consumption_is_copied_unchanged(berlin_home):
    await berlin_home.add_bus(meter := ALE3("11111111", 1))
    consumption = build_wallbox_consumption(13)
    await record_states(berlin_home, build_states(consumption, 500_000))
    response = await continue_statistics(berlin_home, meter)
    assert (response["sum"], response["spikes_and_falls"]) == (
        round(sum(consumption), 6),
        [],
    )
    assert sum(consumption) == await get_sum(berlin_home, meter)


async def test_zero_dropout_during_idle_period_is_corrected(berlin_home, heat_meter):
    consumption = [0] + [12] * 400 + [0] * 800 + [3] * 100
    states = build_states(consumption, REGISTER - sum(consumption))
    register, states[1000] = states[1000], 0
    await record_states(berlin_home, states)
    response = await continue_statistics(berlin_home, heat_meter)
    assert response["sum"] == sum(consumption) == await get_sum(berlin_home, heat_meter)
    assert response["spikes_and_falls"] == [
        {"time": (FIRST_HOUR - 300 * HOUR).isoformat(), "change": register, "booked": 0}
    ]


@pytest.mark.parametrize(
    ("states", "corrected", "recorded"),
    [
        ([0, 0, 103], [0, 0, 3], [0, 0, 103]),
        ([9000, 102, 103], [0, 2, 1], [8900, 102, 1]),
        ([99.5, 102, 103], [0, 2, 1], [-0.5, 2.5, 1]),
        ([101, [0, 102], 103], [1, 1, 1], [1, 102, 1]),
        ([4101, 4102, 4103], [4001, 1, 1], [4001, 1, 1]),
        ([101, 9102, 9103], [1, 0, 1], [1, 9001, 1]),
    ],
    ids=["dropout", "spike", "dip", "within an hour", "increase", "above the limit"],
)
@pytest.mark.parametrize("keep", [False, True])
async def test_glitches_are_corrected_unless_kept(
    berlin_home, heat_meter, states, corrected, recorded, keep
):
    await record_states(berlin_home, [*range(53, 101), *states])
    response = await continue_statistics(
        berlin_home, heat_meter, keep_spikes_and_falls=keep
    )
    expected = recorded if keep else corrected
    assert (
        list((await get_hourly_changes(berlin_home, heat_meter)).values())[48:51]
        == expected
    )
    assert [
        (item["change"], item["booked"]) for item in response["spikes_and_falls"]
    ] == [
        (change, change if keep else amount)
        for change, amount in zip(recorded, corrected, strict=True)
        if change != amount
    ]


@pytest.mark.parametrize(("unit", "scale"), [("Wh", 1000), ("MWh", 0.001)])
@pytest.mark.parametrize(("increase", "expected"), [(4900, 4900), (5100, 0)])
async def test_rate_limit_is_converted_to_the_statistics_unit(
    berlin_home, heat_meter, unit, scale, increase, expected
):
    er.async_get(berlin_home.hass).async_update_entity_options(
        berlin_home.get_entity_id(heat_meter, "Energy"),
        "sensor",
        {"unit_of_measurement": "MWh"},
    )
    await berlin_home.wait(1)
    states = build_states([0, 1, 1, increase, 1, 1], 500_000)
    await record_states(berlin_home, [state * scale for state in states], unit)
    response = await continue_statistics(berlin_home, heat_meter)
    assert (response["sum"], response["unit"]) == ((expected + 4) / 1000, "MWh")


async def test_rate_limit_of_the_model_applies(berlin_home):
    """A single-phase meter for 32 A cannot count 100 kWh in an hour."""
    await berlin_home.add_bus(meter := ALD1("11111111", 1))
    await record_states(berlin_home, build_states([0, 1, 1, 100, 7, 1], 500_000))
    assert (await continue_statistics(berlin_home, meter))["sum"] == 10


@pytest.mark.parametrize("value", [0, 26000])
async def test_trailing_glitch_is_not_accumulated(berlin_home, heat_meter, value):
    await record_states(
        berlin_home, [*range(REGISTER - 50, REGISTER - 2), value, value]
    )
    response = await continue_statistics(berlin_home, heat_meter)
    assert (response["sum"], response["between"]) == (50, 3)
    assert [item["booked"] for item in response["spikes_and_falls"]] == [0] * bool(
        value
    )


async def test_rows_without_state_use_their_sums(berlin_home, heat_meter):
    table = [
        (start, state if index % 10 > 4 else None, total)
        for index, (start, state, total) in enumerate(
            build_constant_load_rows(REGISTER - 4, count=52)
        )
    ]
    await import_hourly_rows(berlin_home, table)
    response = await continue_statistics(berlin_home, heat_meter)
    assert (response["sum"], response["spikes_and_falls"]) == (51 + 4, [])


@pytest.mark.parametrize("keep", [False, True])
async def test_dialog_lists_corrections(berlin_home, heat_meter, keep):
    await record_states(berlin_home, [8998, 8999, 9000, 0, 9002, 9003])
    dialog = await open_preview(berlin_home, heat_meter)
    for fact in ("**5 kWh**", "**9002 kWh**", "15 Oct 2027 08:00: 9002 kWh → 2 kWh"):
        assert fact in dialog["description_placeholders"]["facts"]
    assert dialog.form_defaults == {"keep_spikes_and_falls": False}
    await dialog.submit(keep_spikes_and_falls=keep)
    expected = 5 + 9000 * keep
    assert dialog["description_placeholders"]["sum"] == f"{expected} kWh"
    assert expected == await get_sum(berlin_home, heat_meter)


async def test_dialog_preselects_the_main_total(berlin_home):
    meters = create_heat_meter(), ALE3("11111111", 2), ALD1("22222222", 3)
    await berlin_home.add_bus(*meters)
    await berlin_home.enable_all_entities()
    for meter in meters:
        dialog = await berlin_home.open_meter_dialog("continue", meter)
        assert dialog.form_defaults == {
            "entity_id": berlin_home.get_entity_id(meter, "Energy")
        }


async def test_high_load_and_increase_after_idle_period_are_not_spikes(
    berlin_home, heat_meter
):
    changes = [0, *[0.3] * 100, 22, *[0] * 400, 130, *[0.3] * 100]
    start = FIRST_HOUR - len(changes) * HOUR
    await import_hourly_rows(
        berlin_home,
        [(start + n * HOUR, v, v) for n, v in enumerate(accumulate(changes))],
    )
    response = await continue_statistics(berlin_home, heat_meter)
    assert (response["sum"], response["spikes_and_falls"]) == (212, [])


@pytest.mark.parametrize("write_count", range(4))
async def test_second_run_completes_an_interrupted_copy(
    berlin_home, heat_meter, write_count
):
    await import_hourly_rows(
        berlin_home, build_constant_load_rows(REGISTER - 4, gap=5, count=600)
    )
    await berlin_home.wait(7500)
    with drop_writes_after(write_count), pytest.raises(HomeAssistantError) as exc_info:
        await continue_statistics(berlin_home, heat_meter)
    assert exc_info.value.translation_key == "import_not_saved"
    await berlin_home.reload()
    await continue_statistics(berlin_home, heat_meter)
    assert list((await get_hourly_changes(berlin_home, heat_meter)).values()) == [
        0,
        *[1] * 599,
        4,
        0,
        0,
    ]


async def test_copied_hours_are_not_returned_as_readings(berlin_home):
    """Also after both files are lost, and the journal is rebuilt."""
    await berlin_home.add_bus(meter := create_heat_meter(month_end_readings={}))
    await import_hourly_rows(berlin_home, build_constant_load_rows(5000))
    await continue_statistics(berlin_home, meter)
    await berlin_home.wait(4600)
    for is_lost in (False, True):
        if is_lost:
            await berlin_home.restart_without_files()
            await berlin_home.wait(100)
        response = await berlin_home.call_action(
            "get_readings", at=date(2027, 10, 14), response=True
        )
        assert [
            r for m in response["meters"] for r in m["readings"] if r["value"]
        ] == []


@pytest.mark.parametrize(
    ("name", "old", "cause"),
    [
        ("Energy", "sensor.water", "statistic_unit"),
        ("Energy", "sensor.mean", "statistic_without_sum"),
        ("Energy", "sensor.empty", "statistic_without_sum"),
        ("Energy", "sensor.typo", "no_such_statistic"),
        ("Energy", None, "same_statistic"),
        ("Power", OLD_STATISTIC_ID, "not_a_total"),
    ],
)
async def test_invalid_statistic_raises_validation_error(
    berlin_home, heat_meter, name, old, cause
):
    await import_hourly_rows(
        berlin_home, build_constant_load_rows(5), "sensor.water", "m³"
    )
    await import_hourly_rows(
        berlin_home, build_constant_load_rows(5), "sensor.mean", has_sum=False
    )
    await import_hourly_rows(berlin_home, [], "sensor.empty")
    with pytest.raises(ServiceValidationError) as exc_info:
        await continue_statistics(
            berlin_home,
            heat_meter,
            old or berlin_home.get_entity_id(heat_meter, name),
            name,
        )
    assert exc_info.value.translation_key == cause
    assert await get_hourly_changes(berlin_home, heat_meter) == {}


async def configure_energy_dashboard(home, *statistic_ids):
    assert await async_setup_component(home.hass, "energy", {})
    manager = await async_get_manager(home.hass)
    sources = [
        {
            "resource": "heat",
            "type": "meter",
            "stat_energy_from": name,
            "stat_cost": None,
            "entity_energy_price": None,
            "number_energy_price": 0.12,
        }
        for name in statistic_ids
    ]
    devices = [
        {
            "resource": "heat",
            "stat_consumption": "sensor.part",
            "included_in_stat": OLD_STATISTIC_ID,
        }
    ]
    await manager.async_update({"sources": sources, "devices": devices})
    return manager


async def open_preview(home, meter):
    dialog = await home.open_meter_dialog("continue", meter)
    await dialog.submit(entity_id=home.get_entity_id(meter, "Energy"))
    return await dialog.submit(statistic_id=OLD_STATISTIC_ID)


async def test_dialog_previews_copies_and_updates_the_dashboard(
    berlin_home, heat_meter
):
    table = build_constant_load_rows(REGISTER - 4, gap=5)
    await import_hourly_rows(
        berlin_home,
        [(timestamp, state, total + 9000) for timestamp, state, total in table],
    )
    await import_hourly_rows(
        berlin_home, build_constant_load_rows(20000, scale=1000), "cloud:heat", "Wh"
    )
    await import_hourly_rows(berlin_home, build_constant_load_rows(7), "sensor.fridge")
    await import_hourly_rows(
        berlin_home, build_constant_load_rows(REGISTER), "sensor.water", "m³"
    )
    berlin_home.hass.states.async_set("sensor.fridge", "7", {"friendly_name": "Fridge"})
    manager, energy = (
        await configure_energy_dashboard(berlin_home, OLD_STATISTIC_ID),
        berlin_home.get_entity_id(heat_meter, "Energy"),
    )
    await berlin_home.wait(4600)
    dialog = await berlin_home.open_meter_dialog("continue", heat_meter)
    await dialog.submit(entity_id=energy)
    assert [
        option["label"] for option in dialog.fields["statistic_id"].config["options"]
    ] == [
        "sensor.old: 23452 kWh",
        "From the cloud (cloud:heat): 20000 kWh",
        "Fridge (sensor.fridge): 7 kWh",
    ]
    await dialog.submit()
    placeholders = dialog["description_placeholders"]
    assert (placeholders["old_value"], placeholders["value"]) == (
        "23452 kWh",
        "23456 kWh",
    )
    for fact in ("13 Oct 2027 05:00", "**51 kWh**", "the 4 kWh", "9000 kWh → 0 kWh"):
        assert fact in placeholders["facts"]
    assert len(await get_hourly_changes(berlin_home, heat_meter)) == 1

    await dialog.submit()
    assert dialog["description_placeholders"] == {"hours": "48", "sum": "51 kWh"}
    (source,) = manager.data["sources"]
    assert (source["stat_energy_from"], source["number_energy_price"]) == (energy, 0.12)
    assert manager.data["devices"][0]["included_in_stat"] == energy
    second_dialog = await open_preview(berlin_home, heat_meter)
    assert "nothing to copy" in second_dialog["description_placeholders"]["facts"]


async def test_dashboard_with_both_statistics_is_not_changed(berlin_home, heat_meter):
    await import_hourly_rows(berlin_home, build_constant_load_rows(5))
    manager = await configure_energy_dashboard(
        berlin_home, OLD_STATISTIC_ID, berlin_home.get_entity_id(heat_meter, "Energy")
    )
    dialog = await open_preview(berlin_home, heat_meter)
    facts = dialog["description_placeholders"]["facts"]
    assert ("twice" in facts, "Nothing is booked" in facts) == (True, True)
    await continue_statistics(berlin_home, heat_meter, replace_on_dashboard=True)
    assert manager.data["sources"][0]["stat_energy_from"] == OLD_STATISTIC_ID


async def test_copy_continues_after_the_dialog_is_closed(berlin_home, heat_meter):
    await import_hourly_rows(berlin_home, build_constant_load_rows(5, count=600))
    dialog = await (await open_preview(berlin_home, heat_meter)).send()
    dialog.close()
    await berlin_home.wait(100)
    assert sum((await get_hourly_changes(berlin_home, heat_meter)).values()) == 599


@pytest.mark.parametrize("step", ["get_metadata", "statistics_during_period", "write"])
async def test_dialog_reports_a_database_error(berlin_home, heat_meter, step):
    await import_hourly_rows(berlin_home, build_constant_load_rows(5))
    failing_patch = patch.object(
        recorder_adapter,
        "async_import_statistics" if step == "write" else step,
        side_effect=OSError("disk full"),
    )
    dialog = await berlin_home.open_meter_dialog("continue", heat_meter)
    with failing_patch:
        await dialog.submit(entity_id=berlin_home.get_entity_id(heat_meter, "Energy"))
        while dialog["type"] == "form":
            await dialog.submit()
    assert "disk full" in dialog["description_placeholders"]["reason"]


async def test_dialog_aborts_without_statistics_or_totals(berlin_home):
    await berlin_home.add_bus(
        water := WaterMeter("11111111", 1), meter_without_totals := ALE3("2" * 8, 2)
    )
    dialog = await berlin_home.open_meter_dialog("continue", water)
    assert dialog["reason"] == "no_old_statistics"
    with patch(
        "custom_components.mbus.flows.continue_steps.get_enabled_totals",
        return_value={},
    ):
        assert (await berlin_home.open_meter_dialog("continue", meter_without_totals))[
            "reason"
        ] == "no_totals"


@pytest.mark.parametrize("recorded", [0, 11100])
@pytest.mark.parametrize(("register_lag", "gap_consumption"), [(70, 70), (4007, 0)])
async def test_constant_trailing_rows_of_the_old_sensor_are_handled_as_a_gap(
    berlin_home, heat_meter, recorded, register_lag, gap_consumption
):
    """Its source stopped three days ago, and the recorder repeated the last state."""
    heat_meter.consume(3)
    await berlin_home.wait(recorded)
    hours = range(-72, recorded // 3600)
    stuck = [(FIRST_HOUR + n * HOUR, REGISTER - register_lag, 47) for n in hours]
    await import_hourly_rows(
        berlin_home, build_constant_load_rows(REGISTER - register_lag, gap=72) + stuck
    )
    assert (await continue_statistics(berlin_home, heat_meter))[
        "sum"
    ] == 47 + gap_consumption
    assert (await continue_statistics(berlin_home, heat_meter))["hours"] == 0
    assert (
        await berlin_home.get_long_term_sum(
            berlin_home.get_entity_id(heat_meter, "Energy")
        )
        == 47 + gap_consumption + 3
    )


async def test_second_old_sensor_is_copied_after_a_rename(berlin_home, heat_meter):
    await import_hourly_rows(berlin_home, build_constant_load_rows(REGISTER - 4, gap=5))
    await import_hourly_rows(
        berlin_home, build_constant_load_rows(REGISTER - 54, gap=55), "sensor.older"
    )
    await continue_statistics(berlin_home, heat_meter)
    await berlin_home.wait(4600)
    er.async_get(berlin_home.hass).async_update_entity(
        berlin_home.get_entity_id(heat_meter, "Energy"), new_entity_id="sensor.heating"
    )
    await berlin_home.wait(10)
    await berlin_home.reload()
    await berlin_home.wait(10)
    assert (await continue_statistics(berlin_home, heat_meter))["hours"] == 0
    await continue_statistics(berlin_home, heat_meter, "sensor.older")
    assert await berlin_home.get_long_term_sum("sensor.heating") == 47 + 54
    assert min((await get_hourly_changes(berlin_home, heat_meter)).values()) == 0


@pytest.mark.parametrize("meter_status", ["on request", "silent", "replaced"])
async def test_continuation_works_for_unpolled_silent_or_replaced_meter(
    berlin_home, heat_meter, meter_status
):
    await import_hourly_rows(berlin_home, build_constant_load_rows(REGISTER - 4, gap=5))
    total = berlin_home.get_entity_id(heat_meter, "Energy")
    if meter_status == "on request":
        await berlin_home.configure_meter(heat_meter, interval=0)
    heat_meter.silent = meter_status == "silent"
    if meter_status == "replaced":
        heat_meter = create_heat_meter("71000002", month_end_readings={})
        heat_meter.totals[1] *= 0
        await berlin_home.swap_meter(heat_meter, 2000)
        await (await berlin_home.open_repair("other_meter")).choose("replace")
    await berlin_home.wait(7500)
    await continue_statistics(berlin_home, heat_meter)
    heat_meter.silent = False
    heat_meter.consume(2)
    await berlin_home.read_meter(heat_meter)
    assert await berlin_home.get_long_term_sum(total) == 47 + 4 + 2


@pytest.mark.parametrize("order", ["copy", "copy import", "import copy"])
async def test_later_factor_does_not_change_copied_hours(
    berlin_home, heat_meter, order
):
    await import_hourly_rows(berlin_home, build_rows_since_august(0))
    for step in order.split():
        await (
            continue_statistics(berlin_home, heat_meter)
            if step == "copy"
            else berlin_home.call_action("import_history", heat_meter)
        )
    await berlin_home.wait(4600)
    total, before = (
        berlin_home.get_entity_id(heat_meter, "Energy"),
        await get_hourly_changes(berlin_home, heat_meter),
    )
    copied = await get_statistics(berlin_home, total, "hour", "last_reset")
    await explain_by_name(berlin_home, heat_meter, "Energy", factor="10")
    await berlin_home.wait(600)
    heat_meter.consume(2)
    await berlin_home.read_meter(heat_meter)
    await berlin_home.wait(4600)
    after = await get_hourly_changes(berlin_home, heat_meter)
    assert before.items() <= after.items()
    assert sum(after.values()) - sum(before.values()) == pytest.approx(20)
    assert await get_statistics(berlin_home, total, "hour", "last_reset") == copied
