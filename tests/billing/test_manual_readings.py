"""Manual readings, at a replacement and at other times."""

from decimal import Decimal

from homeassistant.exceptions import ServiceValidationError
import pytest

from simulator import ALE3, Replay
from tests.test_encryption import KEY, build_encrypted_frames, enter_key

from .conftest import TODAY, create_water_meter, get_statement_row, replace_water_meter

pytestmark = pytest.mark.usefixtures("recorded_home")


async def test_repair_flow_accepts_replacement_readings(berlin_home, old_meter):
    total = berlin_home.get_entity_id(old_meter, "Volume")
    berlin_home.bus.meters[:] = [new := create_water_meter("22222222", "0.25")]
    dialog = await (await berlin_home.open_meter_dialog("replace", old_meter)).submit(
        address="1"
    )
    for replacement_readings, error in (
        ({"final_reading": "499.9"}, "not_entered"),
        ({"first_reading": "0,3"}, "not_entered"),
        ({"first_reading": "about 3"}, "invalid_reading"),
    ):
        assert (await dialog.submit(**replacement_readings)).error == error
        assert berlin_home.get_device(old_meter)
    replacement_readings = {
        "final_reading": "500,100 m³",
        "first_reading": 0,
        "calibrated_until": "2032",
    }
    assert (await dialog.submit(date=str(TODAY), **replacement_readings))[
        "reason"
    ] == "replaced"
    result = await get_statement_row(berlin_home, TODAY, TODAY)
    assert (result["consumption"], result["calibrated_until"]) == (0.35, "2032-12-31")
    assert "gap" not in result["remarks"]
    new.consume(1)
    assert await berlin_home.get_long_term_sum(total) == Decimal("1.35")


async def test_repair_flow_rejects_inconsistent_reading(berlin_home, old_meter):
    await berlin_home.swap_meter(create_water_meter("22222222", "0.25"), 2000)
    dialog = await (await berlin_home.open_repair("other_meter")).choose("handover")
    await dialog.submit(final_reading="50010")
    assert "showed 500.000 m³" in dialog["description_placeholders"]["reason"]


async def test_late_and_repeated_entries(berlin_home, old_meter):
    total, new = await replace_water_meter(berlin_home, old_meter)
    assert "gap" in (await get_statement_row(berlin_home, TODAY, TODAY))["remarks"]
    await berlin_home.skip_time(3 * 86400)
    await berlin_home.wait(600)
    for final, accumulated in ((501, "1.25"), (501, "1.25"), (500.1, "0.35")):
        await berlin_home.call_action(
            "enter_reading", new, value=final, at=TODAY, id="1111 1111"
        )
        await berlin_home.call_action("enter_reading", new, value=0, at=TODAY)
        await berlin_home.simulate_power_loss()
        assert await berlin_home.get_long_term_sum(total) == Decimal(accumulated)
        result = await get_statement_row(berlin_home, TODAY, TODAY)
        assert (result["consumption"], result["remarks"]) == (
            float(accumulated),
            ["nearest_end", "partial"],
        )
    assert berlin_home.get_state(new, "Problem").state == "off"
    listed = (await berlin_home.call_action("get_readings", response=True))["meters"][1]
    (last,) = listed["last_readings"]
    assert (last["value"], last["source"]) == (500.1, "entered")


async def test_manual_reading_of_unresponsive_meter_before_replacement(
    berlin_home, old_meter
):
    old_meter.silent = True
    await berlin_home.wait(7200)
    await berlin_home.call_action("enter_reading", old_meter, value=502, at=TODAY)
    assert (await get_statement_row(berlin_home, TODAY, TODAY))["consumption"] == 2
    total = berlin_home.get_entity_id(old_meter, "Volume")
    berlin_home.bus.meters[:] = [create_water_meter("22222222", 0)]
    await (
        await (await berlin_home.open_meter_dialog("replace", old_meter)).submit(
            address="1"
        )
    ).submit()
    assert await berlin_home.get_long_term_sum(total) == 2


async def test_a_meter_that_answers_again_counts_once(berlin_home, old_meter):
    total, old_meter.silent = berlin_home.get_entity_id(old_meter, "Volume"), True
    old_meter.consume(2)
    await berlin_home.wait(1000)
    await berlin_home.call_action("enter_reading", old_meter, value=502, at=TODAY)
    old_meter.silent = False
    await berlin_home.read_meter(old_meter)
    assert await berlin_home.get_long_term_sum(total) == 2


async def test_new_meter_with_readout_limit(berlin_home, old_meter):
    total = berlin_home.get_entity_id(old_meter, "Volume")
    berlin_home.bus.meters[:] = [new := create_water_meter("22222222", "0.25")]
    dialog = await (await berlin_home.open_meter_dialog("replace", old_meter)).submit(
        address="1"
    )
    new.silent = True
    await dialog.submit(first_reading="0")
    await berlin_home.wait(600)
    new.silent = False
    assert await berlin_home.get_long_term_sum(total) == Decimal("0.25")


async def test_a_sum_of_tariffs(recorded_home, berlin_home):
    await berlin_home.add_bus(old := ALE3("11111111", 1))
    total, new = berlin_home.get_entity_id(old, "Energy"), ALE3("22222222", 1)
    new.totals = {1: Decimal(2), 2: Decimal(1)}
    await berlin_home.wait(600)
    await berlin_home.swap_meter(new, 200)
    dialog = await (await berlin_home.open_repair("other_meter")).choose("handover")
    await dialog.submit(
        final_reading=str(sum(old.totals.values()) + 1), first_reading="0"
    )
    assert (await get_statement_row(berlin_home, TODAY, TODAY))["consumption"] == 4
    assert await berlin_home.get_long_term_sum(total) == 4


async def test_each_tariff_is_entered(recorded_home, berlin_home):
    await berlin_home.add_bus(old := ALE3("11111111", 1))
    total, new = berlin_home.get_entity_id(old, "Energy"), ALE3("22222222", 1)
    await berlin_home.wait(600)
    await berlin_home.swap_meter(new, 200)
    await (await berlin_home.open_repair("other_meter")).choose("replace")
    for tariff, value in old.totals.items():
        which = {"key": f"energy_tariff_{tariff}", "id": old.id}
        await berlin_home.call_action(
            "enter_reading", new, value=value + tariff, at=TODAY, **which
        )
    assert (await get_statement_row(berlin_home, TODAY, TODAY))["consumption"] == 3
    assert await berlin_home.get_long_term_sum(total) == 3


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"value": 499.9, "id": "11111111"}, "does_not_fit"),
        ({"value": 0.3}, "does_not_fit"),
        ({"value": 50010, "id": "11111111"}, "does_not_fit"),
        ({"value": 0.3, "at": "2026-12-30 10:30"}, "does_not_fit"),
        ({"value": 0, "at": "2026-12-29"}, "not_yet_fitted"),
        ({"value": 501, "id": "11111111", "at": "2026-12-30 10:40"}, "already_removed"),
        ({"value": 1, "id": "33333333"}, "no_such_id"),
        ({"value": 1, "key": "energy"}, "no_such_total"),
        ({"value": -1}, "invalid_reading"),
        ({"value": 1, "at": "2027-01-05"}, "future_time"),
    ],
)
async def test_invalid_readings_are_rejected(berlin_home, old_meter, data, cause):
    total, new = await replace_water_meter(berlin_home, old_meter)
    with pytest.raises(ServiceValidationError) as error:
        await berlin_home.call_action("enter_reading", new, **{"at": TODAY} | data)
    assert error.value.translation_key == cause
    assert berlin_home.hass.states.get(total).state == "500.000"


async def test_readings_for_new_meter_without_key(berlin_home, old_meter):
    total = berlin_home.get_entity_id(old_meter, "Volume")
    new = Replay(build_encrypted_frames(5, "0C 13 50020000", number="22222222"), 1)
    berlin_home.bus.meters[:] = [new]
    dialog = await (await berlin_home.open_meter_dialog("replace", old_meter)).submit(
        address="1"
    )
    await dialog.submit(date=str(TODAY), final_reading="500.1", first_reading="0")
    assert dialog["reason"] == "replaced"
    await enter_key(berlin_home, KEY)
    await berlin_home.read_meter(new, 2)
    assert (await get_statement_row(berlin_home, TODAY, TODAY))["consumption"] == 0.35
    assert await berlin_home.get_long_term_sum(total) == Decimal("0.35")


async def test_meters_without_id_take_no_replacement_readings(berlin_home):
    await berlin_home.add_bus(old := create_water_meter("00000000", 500))
    berlin_home.bus.meters[:] = [create_water_meter("00000000", 0)]
    dialog = await (await berlin_home.open_meter_dialog("replace", old)).submit(
        address="1"
    )
    assert (await dialog.submit(final_reading="500.1")).error == "no_id_for_readings"
    assert (await dialog.submit())["reason"] == "replaced"
