"""The previews and errors of a meter's dialogs state the right value and meter."""

from decimal import Decimal

import pytest

from simulator import ALD1, DeltaMeter, WaterMeter
from tests.history.test_corrections import (
    explain_by_name,
    find_option_label,
    undo_correction,
)
from tests.telegrams import create_replay_meter, set_replay_records

from .test_explain_flow import select_value
from .test_radio_flows import (
    add_meter,
    create_water_meter,
    stick as stick,
    transmit,
)


async def get_preview(home, meter, name, **user_input):
    dialog = await select_value(home, meter, await find_option_label(home, meter, name))
    return (await dialog.submit(**user_input))["description_placeholders"]


async def test_preview_after_undo_shows_the_current_value(home):
    await home.add_bus(meter := create_replay_meter("02 FF 01 88 13"))
    name, meaning = "Manufacturer value 01", {"quantity": "volume", "factor": "0.1"}
    await explain_by_name(home, meter, name, **meaning)
    await home.wait(60)
    assert home.get_value(meter, "Volume") == 500
    await undo_correction(home, meter, "Volume")
    await home.skip_time(86400)
    set_replay_records(meter, "02 FF 01 EC 13")
    await home.read_meter(meter)
    preview = await get_preview(home, meter, name, **meaning)
    assert preview["after"] == "Volume: 510.0 m³"

    # Like a radio meter, it gives no new readout when the explanation is saved.
    meter.silent = True
    await explain_by_name(home, meter, name, **meaning)
    await home.wait(40)
    assert home.get_state(meter, "Volume").state in ("unknown", "unavailable")
    meter.silent = False
    await home.read_meter(meter, 2)
    assert home.get_value(meter, "Volume") == 510


@pytest.mark.parametrize(("name", "unit"), [("Power", "W"), ("Energy", "kWh")])
async def test_preview_states_the_ratio_separately(home, name, unit):
    meter = create_replay_meter("01 06 64  01 2B 64", "ACM", 2)
    await home.add_bus(meter)
    await home.configure_meter(
        meter, transformers={"current_ratio": "200/5", "scale_energy": True}
    )
    await home.wait(5)
    preview = await get_preview(home, meter, name, factor="2")
    assert preview["after"] == f"{name}: 200 {unit}"
    assert f"transformer ratio of 40, that is 8000 {unit}" in preview["note"]


async def test_preview_after_replacement_shows_the_new_display(recorded_home):
    home, old, new = recorded_home, ALD1("11111111", 1), ALD1("22222222", 1)
    old.totals, new.totals = {1: Decimal(9000)}, {1: Decimal(7)}
    new.partials = dict(new.totals)
    await home.add_bus(old)
    await home.wait(600)
    home.bus.meters[:] = [new]
    dialog = await home.open_meter_dialog("replace", old)
    await (await dialog.submit(address="1")).submit()
    await home.wait(20)
    preview = await get_preview(home, new, "Energy", factor="10")
    assert preview["after"] == "Energy: 70.0 kWh"
    assert "the sensor shows 9000" in preview["note"]


async def test_radio_preview_after_replacement_shows_the_new_display(home, stick):
    old, new = create_water_meter(), create_water_meter("22222222")
    new.model.totals[1] = Decimal("1.5")
    await add_meter(home, stick, old)
    await transmit(home, stick, new)
    dialog = await home.open_meter_dialog("replace", old)
    await (await dialog.submit(address=new.id)).submit()
    await home.wait(60)
    await transmit(home, stick, new)
    assert (await get_preview(home, new, "Volume"))["after"] == "Volume: 1.500 m³"


@pytest.mark.parametrize("meter_type", [WaterMeter, DeltaMeter])
async def test_meter_with_cleared_address_gets_its_own_address(home, meter_type):
    await home.add_bus(meter := meter_type("11111111", 1))
    home.bus.meters.append(WaterMeter("22222222", 2))
    await home.configure_meter(meter, advanced={"primary_address": ""})
    assert home.get_subentry(meter).data["primary_address"] is None
    dialog = await (await home.open_meter_dialog("address", meter)).submit(address="2")
    assert "another meter has it" in dialog["description_placeholders"]["reason"]
    assert (await dialog.submit(address="1")).error is None
    await home.wait(5)
    assert home.get_subentry(meter).data["primary_address"] == meter.address == 1


async def test_cleared_address_can_be_entered_again(home):
    await home.add_bus(meter := WaterMeter("11111111", 1))
    await home.configure_meter(meter, advanced={"primary_address": ""})
    dialog = await home.configure_meter(meter, advanced={"primary_address": "1"})
    assert dialog.error is None
    assert home.get_subentry(meter).data["primary_address"] == 1


async def assert_errors_name_the_right_meter(dialog, old, new):
    assert (await dialog.submit(address=old.id)).error == "same_meter"
    await dialog.submit(address=new.id)
    for readings, expected, other in (
        ({"final_reading": "0.5", "first_reading": ""}, old, new),
        ({"final_reading": "", "first_reading": "99999"}, new, old),
    ):
        await dialog.submit(**readings)
        reason = dialog["description_placeholders"]["reason"]
        assert expected.id in reason
        assert other.id not in reason


async def test_replacement_errors_name_the_right_meter(home):
    await home.add_bus(old := WaterMeter("11111111", 1), WaterMeter("33333333", 3))
    home.bus.meters.append(new := WaterMeter("22222222", 2))
    dialog = await home.open_meter_dialog("replace", old)
    assert (await dialog.submit(address="3")).error == "already_configured"
    await assert_errors_name_the_right_meter(dialog, old, new)


async def test_radio_replacement_errors_name_the_right_meter(home, stick):
    old = await add_meter(home, stick, create_water_meter())
    other = await add_meter(home, stick, create_water_meter("33333333"))
    await transmit(home, stick, new := create_water_meter("22222222"))
    dialog = await home.open_meter_dialog("replace", old)
    assert (await dialog.submit(address=other.id)).error == "already_configured"
    await assert_errors_name_the_right_meter(dialog, old, new)
