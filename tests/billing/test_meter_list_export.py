"""The exported meter list as a handover sheet. Today is 30 December 2026."""

from decimal import Decimal

from simulator import ALE3
from tests.panel.conftest import PanelClient

from .conftest import replace_water_meter
from .test_meter_list import export_meter_list, get_changes


async def test_list_has_address_model_and_reading(berlin_home, hass_admin_user):
    meter = ALE3("11111111", 7)
    meter.totals.update({1: Decimal("1000.15"), 2: Decimal("234.41")})
    await berlin_home.add_bus(meter)
    page, bus = PanelClient(berlin_home, hass_admin_user), berlin_home.entry.entry_id
    for language, separator, reading in (
        ("en", ",", "1234.56"),
        ("de", ";", "1234,56"),
        ("fr", ";", "1234,56"),
    ):
        result = await page.get_result(
            "mbus/list/get", config_entry_id=bus, language=language
        )
        address, model, *cells = result["text"].splitlines()[1].split(separator)[9:]
        assert (address, *cells) == ("7", reading, "kWh", "2026-12-30")
        assert "ALE3" in model
        assert await get_changes(berlin_home, result["text"]) == []


async def test_reading_is_that_of_the_installed_meter(home, old_meter):
    await replace_water_meter(home, old_meter, "0.251")
    assert (await export_meter_list(home)).endswith(",0.251,m³,2026-12-30\r\n")
