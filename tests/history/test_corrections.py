"""A correction also applies to history, and Undo restores value, unit and sum."""

from datetime import date
from decimal import Decimal

from homeassistant.helpers import entity_registry as er, issue_registry as ir
from homeassistant.util import dt as dt_util
import pytest

from simulator import ALD1
from tests.flows.test_explain_flow import explain_value, get_value_options, select_value
from tests.registry.test_entity_reinterpretation import get_statistics_metadata
from tests.registry.test_user_profiles import reload_profiles
from tests.telegrams import create_replay_meter, set_replay_records

from .conftest import create_heat_meter, get_monthly_changes, get_statistics
from .test_get_readings import find_reading, get_meter_readings

MONTH_END_READINGS = {
    date(2027, 7, 31): 2160,
    date(2027, 8, 31): 2864,
    date(2027, 9, 30): 8000,
}
GIGAJOULE_PROFILE = """
maker: SIM
rules: [{when: {quantity: energy, storage: 0}, then: {quantity: energy, unit: GJ}}]
"""


def create_meter_at_9000_kwh(meter_id="71260934", address=1):
    meter = create_heat_meter(meter_id, address, MONTH_END_READINGS)
    meter.totals[1] = Decimal(9000)
    return meter


@pytest.fixture
async def heat_meter(berlin_home):
    await berlin_home.add_bus(meter := create_meter_at_9000_kwh())
    return meter


@pytest.fixture(autouse=True)
def assert_no_recorder_warnings(caplog):
    yield
    records = caplog.get_records("call")
    assert [
        record.message
        for record in records
        if "recorder" in record.name and record.levelno >= 30
    ] == []


async def find_option_label(home, meter, prefix):
    labels = get_value_options(await home.open_meter_dialog("explain", meter))
    return next(label for label in labels if label.startswith(f"{prefix}: "))


async def explain_by_name(home, meter, name, **form_values):
    return await explain_value(
        home, meter, await find_option_label(home, meter, name), **form_values
    )


async def undo_correction(home, meter, name):
    await (
        await select_value(home, meter, await find_option_label(home, meter, name))
    ).choose("undo")
    await home.wait(5)


async def consume_and_read(home, meter, amount, seconds=0):
    meter.consume(amount)
    await home.read_meter(meter)
    await home.wait(seconds)


async def get_checked_sum(home, entity_id):
    """Return the sum of `entity_id`, asserting that no period's change is negative."""
    total = await home.get_long_term_sum(entity_id)
    for period in ("hour", "5minute"):
        assert min((await get_statistics(home, entity_id, period)).values()) >= 0
    return total


parametrize_age = pytest.mark.parametrize(
    "age", [0, 400, 4000], ids=["new", "minutes", "hours"]
)


@parametrize_age
async def test_profile_changes_unit_from_kwh_to_gj(
    berlin_home, profile_directory, heat_meter, age
):
    total = berlin_home.get_entity_id(heat_meter, "Energy")
    await berlin_home.wait(age)
    await consume_and_read(berlin_home, heat_meter, 4, 5)
    (profile_directory / "sim.yaml").write_text(GIGAJOULE_PROFILE)
    await reload_profiles(berlin_home)
    await consume_and_read(berlin_home, heat_meter, 4)
    state = berlin_home.hass.states.get(total)
    assert (state.state, state.attributes["unit_of_measurement"]) == ("9008", "GJ")
    assert await get_checked_sum(berlin_home, total) == 8
    assert (await get_statistics_metadata(berlin_home.hass, total))[
        "unit_of_measurement"
    ] == "GJ"
    (month, *_) = (await get_meter_readings(berlin_home, "2027-09-30"))[0]["readings"]
    assert (month["value"], month["unit"]) == (8000, "GJ")


@pytest.mark.parametrize(
    ("quantity", "seconds"),
    [("power", 900), *(("voltage", seconds) for seconds in (10, 7200, 12 * 86400))],
)
async def test_undo_of_quantity_change_restores_sum_and_unit(
    berlin_home, heat_meter, quantity, seconds
):
    total = berlin_home.get_entity_id(heat_meter, "Energy")
    await berlin_home.wait(600)
    await consume_and_read(berlin_home, heat_meter, 400, 3600)
    await explain_by_name(berlin_home, heat_meter, "Energy", quantity=quantity)
    await berlin_home.wait(min(seconds, 7200))
    if seconds > 7200:
        await berlin_home.skip_time(seconds)
        await berlin_home.wait(600)
        await berlin_home.purge_recorder()
    await consume_and_read(berlin_home, heat_meter, 4)
    await undo_correction(
        berlin_home,
        heat_meter,
        er.async_get(berlin_home.hass).async_get(total).original_name,
    )
    await consume_and_read(berlin_home, heat_meter, 4)
    assert await get_checked_sum(berlin_home, total) == 408
    assert (await get_statistics_metadata(berlin_home.hass, total))[
        "unit_of_measurement"
    ] == "kWh"


@parametrize_age
async def test_factor_applies_to_the_import(berlin_home, heat_meter, age):
    await berlin_home.wait(age)
    await explain_by_name(berlin_home, heat_meter, "Energy", factor="10")
    response = await berlin_home.call_action(
        "import_history", heat_meter, response=True
    )
    assert response["imported"][0]["sum"] == 68400
    await consume_and_read(berlin_home, heat_meter, 1, 4600)
    assert await get_monthly_changes(berlin_home, heat_meter) == [0, 7040, 51360, 10010]


async def test_second_import_applies_a_later_factor(berlin_home, heat_meter):
    await berlin_home.call_action("import_history", heat_meter)
    await berlin_home.wait(4000)
    await explain_by_name(berlin_home, heat_meter, "Energy", factor="10")
    await berlin_home.call_action("import_history", heat_meter)
    await consume_and_read(berlin_home, heat_meter, 1, 4600)
    assert await get_monthly_changes(berlin_home, heat_meter) == [0, 7040, 51360, 10010]


@parametrize_age
@pytest.mark.parametrize("is_imported_first", [False, True])
async def test_undo_removes_factor_from_imported_months(
    berlin_home, heat_meter, age, is_imported_first
):
    await berlin_home.wait(age)
    if is_imported_first:
        await berlin_home.call_action("import_history", heat_meter)
    await explain_by_name(berlin_home, heat_meter, "Energy", factor="10")
    await berlin_home.call_action("import_history", heat_meter)
    await consume_and_read(berlin_home, heat_meter, 1, age)
    await undo_correction(berlin_home, heat_meter, "Energy")
    await consume_and_read(berlin_home, heat_meter, 1, 4600)
    assert await get_monthly_changes(berlin_home, heat_meter) == [0, 704, 5136, 1002]
    assert (
        await get_checked_sum(
            berlin_home, berlin_home.get_entity_id(heat_meter, "Energy")
        )
        == 6842
    )


@parametrize_age
@pytest.mark.parametrize("restart", [False, True])
async def test_factor_and_undo_update_past_readings(
    berlin_home, heat_meter, age, restart
):
    total, start_time = berlin_home.get_entity_id(heat_meter, "Energy"), dt_util.now()

    async def get_past_values():
        return [
            find_reading((await get_meter_readings(berlin_home, timestamp))[0])[0]
            for timestamp in ("2027-09-30", start_time)
        ]

    await berlin_home.wait(age)
    await consume_and_read(berlin_home, heat_meter, 20, 300 if age else 0)
    await explain_by_name(berlin_home, heat_meter, "Energy", factor="10")
    assert await get_past_values() == [80000, 90000]
    await consume_and_read(berlin_home, heat_meter, 5, age)
    assert berlin_home.get_value(heat_meter, "Energy") == (9070 if age else 90250)
    await undo_correction(berlin_home, heat_meter, "Energy")
    if restart:
        await berlin_home.reload()
        await berlin_home.wait(5)
    assert (berlin_home.get_value(heat_meter, "Energy"), await get_past_values()) == (
        9025,
        [8000, 9000],
    )
    await consume_and_read(berlin_home, heat_meter, 1)
    assert await get_checked_sum(berlin_home, total) == 26


async def test_total_reinterpreted_as_voltage_keeps_accumulating(
    berlin_home, profile_directory, heat_meter
):
    """The meter is replaced in the meantime, and a profile adds a factor."""
    total = berlin_home.get_entity_id(heat_meter, "Energy")
    await berlin_home.wait(600)
    await explain_by_name(berlin_home, heat_meter, "Energy", quantity="voltage")
    await consume_and_read(berlin_home, heat_meter, 5, 400)
    new = await berlin_home.swap_meter(create_heat_meter("22222222", 1, {}), 2000)
    await (await berlin_home.open_repair("other_meter")).choose("replace")
    await consume_and_read(berlin_home, new, 3, 400)
    (profile_directory / "sim.yaml").write_text(
        GIGAJOULE_PROFILE.replace("quantity: energy, unit: GJ", "factor: 2")
    )
    await reload_profiles(berlin_home)
    await consume_and_read(berlin_home, new, 1, 400)
    await undo_correction(berlin_home, new, "Voltage")
    assert await get_checked_sum(berlin_home, total) == 5 + 3 + 2


async def test_factor_applies_to_consumption_since_the_last_poll(
    berlin_home, heat_meter
):
    await berlin_home.wait(600)
    await berlin_home.configure_meter(heat_meter, interval=86400)
    await consume_and_read(berlin_home, heat_meter, 20, 43200)
    heat_meter.consume(50)
    await explain_by_name(berlin_home, heat_meter, "Energy", factor="10")
    assert (
        await get_checked_sum(
            berlin_home, berlin_home.get_entity_id(heat_meter, "Energy")
        )
        == 520
    )


async def test_factor_does_not_make_normal_consumption_implausible(berlin_home):
    await berlin_home.add_bus(meter := ALD1("11111111", 1))
    await berlin_home.wait(600)
    await explain_by_name(berlin_home, meter, "Energy", factor="10")
    await berlin_home.wait(60)
    meter.consume(40)
    await berlin_home.skip_time(15 * 3600)
    assert (
        await get_checked_sum(berlin_home, berlin_home.get_entity_id(meter, "Energy")),
        berlin_home.issues,
    ) == (
        400,
        {},
    )


async def test_generated_profile_applies_to_a_second_meter(
    berlin_home, profile_directory, heat_meter
):
    dialog = await explain_by_name(berlin_home, heat_meter, "Energy", factor="10")
    text = dialog["description_placeholders"]["profile"].strip("`").removeprefix("yaml")
    (profile_directory / "sim.yaml").write_text(text)
    await reload_profiles(berlin_home)
    berlin_home.bus.meters.append(second := create_meter_at_9000_kwh("22222222", 2))
    await (await berlin_home.open_meter_dialog("manual")).submit(address="2")
    await berlin_home.wait(20)
    await berlin_home.call_action("import_history", second)
    assert await get_monthly_changes(berlin_home, second) == [0, 7040, 51360, 10000]


@pytest.mark.parametrize("seconds", [0, 4000])
async def test_second_correction_matches_its_preview(berlin_home, seconds):
    await berlin_home.add_bus(meter := create_replay_meter("04 FF 01 46740100"))
    await explain_by_name(
        berlin_home, meter, "Manufacturer value 01", quantity="volume"
    )
    total = berlin_home.get_entity_id(meter, "Volume")
    await berlin_home.wait(seconds)
    await undo_correction(berlin_home, meter, "Volume")
    dialog = await select_value(berlin_home, meter, "Manufacturer value 01: 95302")
    await dialog.submit(quantity="volume", factor="0.1")
    assert dialog["description_placeholders"]["after"] == "Volume: 9530.2 m³"
    await dialog.choose("keep")
    await berlin_home.wait(60)
    assert berlin_home.get_value(meter, "Volume") == Decimal("9530.2")
    set_replay_records(meter, "04 FF 01 50740100")
    await berlin_home.wait(1000)
    assert await get_checked_sum(berlin_home, total) == 1


async def test_quantity_change_updates_measurement_statistics(berlin_home):
    await berlin_home.add_bus(meter := create_replay_meter("01 13 01 01 FF 01 05"))
    await explain_by_name(
        berlin_home, meter, "Manufacturer value 01", quantity="voltage"
    )
    await berlin_home.wait(60)
    await explain_by_name(berlin_home, meter, "Voltage", quantity="current")
    await berlin_home.wait(700)
    current = berlin_home.get_entity_id(meter, "Current")
    assert (await get_statistics_metadata(berlin_home.hass, current))[
        "unit_of_measurement"
    ] == "A"
    assert set(
        (await get_statistics(berlin_home, current, "5minute", "mean")).values()
    ) == {5}


async def test_afresh_option_restarts_the_statistics(berlin_home, heat_meter):
    total = berlin_home.get_entity_id(heat_meter, "Energy")
    await consume_and_read(berlin_home, heat_meter, 20, 7200)
    dialog = await (
        await select_value(berlin_home, heat_meter, "Energy: 9020 kWh")
    ).submit(factor="10")
    assert dialog["menu_options"][:2] == ["keep", "afresh"]
    assert "at 9020 kWh" in dialog["description_placeholders"]["note"]
    await dialog.choose("afresh")
    await berlin_home.wait(5)
    assert berlin_home.get_value(heat_meter, "Energy") == 90200
    await consume_and_read(berlin_home, heat_meter, 1)
    assert await get_checked_sum(berlin_home, total) == 10


async def test_correction_raises_no_home_assistant_issue(
    berlin_home, profile_directory, heat_meter
):
    """Home Assistant checks for sensors without a state class at minute 55."""
    await berlin_home.wait(31 * 60)
    (profile_directory / "sim.yaml").write_text(GIGAJOULE_PROFILE)
    await reload_profiles(berlin_home)
    await berlin_home.wait(400)
    assert {domain for domain, _ in ir.async_get(berlin_home.hass).issues} <= {"mbus"}


async def test_correction_applies_immediately_to_a_silent_meter(
    berlin_home, heat_meter
):
    heat_meter.silent = True
    await explain_by_name(berlin_home, heat_meter, "Energy", factor="10")
    assert berlin_home.get_value(heat_meter, "Energy") == 90000
    assert (
        find_reading((await get_meter_readings(berlin_home, "2027-09-30"))[0])[0]
        == 80000
    )


async def test_profile_reload_after_entry_reload_reads_the_meter_once(
    berlin_home, profile_directory, heat_meter
):
    await berlin_home.reload()
    await berlin_home.wait(5)
    readout_count = heat_meter.readouts
    (profile_directory / "sim.yaml").write_text(GIGAJOULE_PROFILE)
    await reload_profiles(berlin_home)
    assert (
        berlin_home.get_state(heat_meter, "Energy").attributes["unit_of_measurement"]
        == "GJ"
    )
    await reload_profiles(berlin_home)
    assert heat_meter.readouts == readout_count + 1
