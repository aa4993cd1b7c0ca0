"""The statement's rows, subtotals and validation errors."""

from datetime import date
from decimal import Decimal
import re

from homeassistant.core import Context
from homeassistant.exceptions import (
    HomeAssistantError,
    ServiceValidationError,
    Unauthorized,
)
from homeassistant.setup import async_setup_component
import pytest
from pytest_homeassistant_custom_component.common import async_mock_service
import yaml

from simulator import ALE3, Bus, WaterMeter
from tests.history.conftest import BERLIN
from tests.home import Home
from tests.test_docs import ROOT

from .conftest import (
    advance_to,
    get_statement,
    get_statement_row,
    make_date,
    set_name_and_area,
)

DECEMBER = date(2026, 12, 1), date(2026, 12, 31)


def create_meter_with_stored_values(values, register):
    meter = WaterMeter("11111111", 1)
    meter.zone, meter.totals[1] = BERLIN, Decimal(register)
    ends = date(2026, 9, 30), date(2026, 10, 31), date(2026, 11, 30)
    meter.months = dict(zip(ends, map(Decimal, values), strict=True))
    return meter


async def test_rollover_between_stored_months(berlin_home):
    await berlin_home.add_bus(create_meter_with_stored_values((99980, 99991, 4), 15))
    result = await get_statement_row(berlin_home, date(2026, 11, 1), date(2026, 11, 30))
    assert (result["consumption"], result["remarks"]) == (13, ["adjusted"])
    assert result["parts"][0]["end"]["source"] == "stored"


async def test_before_the_first_and_after_the_last_reading(berlin_home):
    await berlin_home.add_bus(
        meter := create_meter_with_stored_values((100, 110, 120), 130)
    )
    result = await get_statement_row(berlin_home, date(2025, 1, 1), date(2025, 12, 31))
    assert (result["consumption"], result["remarks"]) == (None, ["no_readings"])
    meter.silent = True
    for number in range(1, 6):
        await advance_to(berlin_home, make_date(1, number))
    result = await get_statement_row(berlin_home, date(2026, 1, 1), make_date(1, 5))
    assert (result["consumption"], result["remarks"]) == (
        30,
        ["nearest_end", "partial", "unfinished"],
    )
    assert (await get_statement_row(berlin_home, make_date(1, 2), make_date(1, 5)))[
        "consumption"
    ] is None


async def test_a_period_that_has_not_ended(berlin_home):
    await berlin_home.add_bus(create_meter_with_stored_values((100, 110, 120), 130))
    assert (await get_statement_row(berlin_home, DECEMBER[0], date(2026, 12, 30)))[
        "remarks"
    ] == ["unfinished"]
    result = await get_statement_row(berlin_home, *DECEMBER)
    assert (result["consumption"], result["remarks"]) == (10, ["unfinished"])


async def test_tariffs_count_in_no_subtotal(berlin_home):
    await berlin_home.add_bus(meter := ALE3("11111111", 1))
    set_name_and_area(berlin_home, meter, "Power", "Flat")
    meter.consume(2, 1)
    meter.consume(3, 2)
    await advance_to(berlin_home, make_date(1, 1))
    result = await get_statement(
        berlin_home, DECEMBER[0], make_date(1, 1), tariffs=True
    )
    assert [(r["key"], r["consumption"]) for r in result["meters"]] == [
        ("energy", 5),
        ("energy_tariff_1", 2),
        ("energy_tariff_2", 3),
    ]
    assert [area["consumption"] for area in result["areas"]] == [5]


async def test_a_main_meter_on_another_bus(berlin_home, hass):
    await berlin_home.add_bus(
        sub := WaterMeter("11111111", 1), remote_meter := WaterMeter("33333333", 3)
    )
    async with Bus(paced=True, chunk=16) as bus:
        await (second := Home(hass, bus)).add_bus(main := WaterMeter("22222222", 1))
        set_name_and_area(second, main, "Main", "Flat 1")
        for meter, area in ((sub, "Flat 1"), (remote_meter, "Flat 2")):
            set_name_and_area(berlin_home, meter, area, area)
            await berlin_home.configure_meter(
                meter, building={"main_meter": second.get_device(main).id}
            )
        dialog = await second.configure_meter(
            main, building={"main_meter": berlin_home.get_device(sub).id}
        )
        assert dialog.error == "own_main"
        for meter, amount in ((main, 10), (sub, 3), (remote_meter, 4)):
            meter.consume(amount)
        await advance_to(berlin_home, make_date(1, 1))
        result = await get_statement(
            berlin_home, DECEMBER[0], make_date(1, 1), area_id="flat_1"
        )
        assert [r["name"] for r in result["meters"]] == ["Flat 1", "Main"]
        assert [area["consumption"] for area in result["areas"]] == [10]
        assert [(m["submeters"], m["remainder"]) for m in result["mains"]] == [(7, 3)]
        await hass.config_entries.async_unload(second.entry.entry_id)
        result = await get_statement(berlin_home, DECEMBER[0], make_date(1, 1))
        assert [(m["submeters"], m["remainder"]) for m in result["mains"]] == [(7, 3)]
        await berlin_home.configure_meter(sub, building={"calibrated_until": 2031})
        assert berlin_home.get_subentry(sub).data["main_meter"] == "SIM-22222222-07"


@pytest.mark.parametrize(
    ("start", "end", "extra_data", "cause"),
    [
        ("2026-12-05", "2026-12-04", {}, "end_before_start"),
        ("2027-01-05", "2027-01-06", {}, "future_time"),
        ("2026-12-01", "31.12.", {}, "invalid_date"),
        ("2026-12-01", "9999-12-31", {}, "invalid_date"),
        ("2026-12-01", "2026-12-04", {"area_id": "attic"}, "no_such_area"),
    ],
)
async def test_invalid_arguments_are_rejected(
    berlin_home, meter, start, end, extra_data, cause
):
    with pytest.raises(ServiceValidationError) as error:
        await get_statement(berlin_home, start, end, **extra_data)
    assert error.value.translation_key == cause


async def test_only_for_administrators(berlin_home, meter, hass_read_only_user):
    data, context = (
        {"start": "2026-12-01", "end": "2026-12-02"},
        Context(user_id=hass_read_only_user.id),
    )
    with pytest.raises(Unauthorized):
        await berlin_home.hass.services.async_call(
            "mbus", "get_statement", data, True, context, return_response=True
        )


async def test_expiring_calibrations_raise_issue(berlin_home):
    meters = [WaterMeter(f"1111111{n}", n) for n in (1, 2)]
    await berlin_home.add_bus(*meters)
    readouts = meters[0].readouts
    for meter, until in zip(meters, ("2026", "30.6.2027"), strict=True):
        await berlin_home.configure_meter(meter, building={"calibrated_until": until})
    set_name_and_area(berlin_home, meters[0], "Garden")
    await berlin_home.wait(5)
    assert meters[0].readouts == readouts

    def get_issue_meter_list():
        return berlin_home.issues["calibration_ends"].translation_placeholders["meters"]

    assert get_issue_meter_list() == "- Garden: 31 Dec 2026"
    await advance_to(berlin_home, make_date(4, 1))
    assert get_issue_meter_list().endswith("11111112: 30 Jun 2027")
    assert (
        await berlin_home.configure_meter(
            meters[0], building={"calibrated_until": "soon"}
        )
    ).error == "invalid_expiry"
    for meter in meters:
        await berlin_home.configure_meter(meter, building={})
    assert berlin_home.issues == {}


async def test_statement_uses_user_defined_name(berlin_home, meter):
    meter.totals[1] = Decimal(1)
    await berlin_home.read_meter(meter, 10)
    set_name_and_area(berlin_home, meter, "Laundry")
    await berlin_home.wait(1)
    assert berlin_home.issues["total_fell"].translation_placeholders == {
        "name": "Laundry"
    }
    await berlin_home.reload()
    dialog = await berlin_home.open_meter_dialog("settings", meter)
    assert dialog["description_placeholders"]["name"] == "Laundry"
    assert (await berlin_home.call_action("get_readings", response=True))["meters"][0][
        "name"
    ] == "Laundry"
    meter.silent = True
    with pytest.raises(HomeAssistantError, match="Laundry"):
        await berlin_home.read_meter(meter)


async def send_monthly_messages(hass, automation):
    messages = async_mock_service(hass, "persistent_notification", "create")
    assert await async_setup_component(
        hass, "automation", {"automation": yaml.safe_load(automation)}
    )
    target = {"entity_id": "automation.monthly_consumption"}
    for action in ("trigger", "turn_off"):
        await hass.services.async_call("automation", action, target, True)
    return {call.data["title"]: call.data["message"].strip() for call in messages}


async def test_documented_monthly_automation(berlin_home, hass):
    meter = create_meter_with_stored_values((100, 110, 122), 130)
    await berlin_home.add_bus(
        meter, other := WaterMeter("22222222", 2), late := WaterMeter("33333333", 3)
    )
    for number, water in enumerate((meter, other, late), 1):
        set_name_and_area(berlin_home, water, "Water", f"Flat {number}")
    for day, value in (("2026-10-31", 1), ("2026-11-28", 3.5)):
        await berlin_home.call_action("enter_reading", late, value=value, at=day)
    (example,) = re.findall(
        r"```yaml\n(.*?)```", (ROOT / "docs/building.md").read_text(), re.S
    )
    assert await send_monthly_messages(hass, example) == {
        "Flat 1": "- Water: 12 m³",
        "Flat 2": "- Water: unknown",
        "Flat 3": "- Water: 2.5 m³ (no reading at its end)",
    }
