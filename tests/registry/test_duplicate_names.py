"""Meters that share a name are distinguished in dialogs, repairs and errors."""

from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import area_registry as ar
import pytest

from simulator import WaterMeter
from tests.billing.conftest import set_name_and_area
from tests.issues.test_needs_attention import advance_hours, get_attention_reasons


@pytest.fixture
async def meters(home):
    meters = WaterMeter("11111111", 1), WaterMeter("22222222", 2)
    await home.add_bus(*meters)
    for number, meter in enumerate(meters, 1):
        set_name_and_area(home, meter, "Cold water", f"Flat {number}")
    return meters


async def get_name_in_error(home, meter):
    with pytest.raises(HomeAssistantError) as error:
        await home.call_action("set_tariff", meter, tariff=1)
    return error.value.translation_placeholders["name"]


async def test_error_follows_names_and_areas(hass, home, meters):
    first, second = meters
    assert await get_name_in_error(home, first) == "Cold water (Flat 1)"
    await home.reload()
    assert await get_name_in_error(home, first) == "Cold water (Flat 1)"
    ar.async_get(hass).async_update(home.get_device(first).area_id, name="Attic")
    assert await get_name_in_error(home, first) == "Cold water (Attic)"
    set_name_and_area(home, second, "Cold water", "Attic")
    assert await get_name_in_error(home, first) == "Cold water (Attic, 11111111)"
    await home.remove_meter(second)
    assert await get_name_in_error(home, first) == "Cold water"


async def test_dialog_names_the_area_and_response_does_not(home, meters):
    dialog = await home.open_meter_dialog("settings", meters[1])
    assert dialog["description_placeholders"]["name"] == "Cold water (Flat 2)"
    response = await home.call_action("get_readings", response=True)
    assert [meter["name"] for meter in response["meters"]] == ["Cold water"] * 2


async def test_open_repair_follows_the_other_meters_name(home, meters):
    meters[0].silent = True
    await advance_hours(home, 29)
    dialog = await home.open_repair("meter_silent")
    assert dialog["description_placeholders"]["name"] == "Cold water (Flat 1)"
    assert list(get_attention_reasons(home)) == ["Cold water (Flat 1)"]
    set_name_and_area(home, meters[1], "Garden")
    assert home.issues["meter_silent"].translation_placeholders["name"] == "Cold water"
    assert list(get_attention_reasons(home)) == ["Cold water"]


@pytest.mark.parametrize(
    ("language", "expected"),
    [("en", "31 Dec 2020"), ("de", "31.12.2020"), ("fr", "31/12/2020")],
)
async def test_calibration_repair_has_area_and_localized_date(
    hass, home, meters, language, expected
):
    hass.config.language = language
    await home.reload()
    await home.configure_meter(meters[0], building={"calibrated_until": "2020"})
    placeholders = home.issues["calibration_ends"].translation_placeholders
    assert placeholders["meters"] == f"- Cold water (Flat 1): {expected}"


async def test_main_meter_field_lists_areas_and_rejects_a_deleted_meter(home, meters):
    dialog = await home.open_meter_dialog("settings", meters[0])
    options = dialog.fields["building"].schema.schema["main_meter"].config["options"]
    labels = [option["label"] for option in options]
    assert labels == ["Cold water (Flat 1)", "Cold water (Flat 2)"]
    await home.remove_meter(meters[1])
    await dialog.submit(building={"main_meter": options[1]["value"]})
    assert dialog.error == "main_is_no_meter"
