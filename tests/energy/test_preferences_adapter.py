"""A changed energy component disables the dashboard feature, and nothing is written."""

from homeassistant.components.energy import resources
from homeassistant.components.energy.data import EnergyManager, async_get_manager
from homeassistant.exceptions import HomeAssistantError
import pytest

from custom_components.mbus.adapters import import_adapter
from simulator import HeatMeter
from tests import test_adapters

from .conftest import (
    OLD_ID,
    build_device,
    build_source,
    continue_statistics,
    convert_to_device_ids,
    get_preferences,
    record_old_statistics,
    save_preferences,
)

fresh_import = test_adapters.fresh_import
DEFAULTS = {"sources": [], "devices": [], "fixed_costs": []}
CHANGES = {
    "moved schema": lambda patch: patch.delattr(resources, "DEVICES_SCHEMA"),
    "moved method": lambda patch: patch.delattr(EnergyManager, "async_listen_updates"),
    "renamed key": lambda patch: patch.setattr(
        EnergyManager,
        "default_preferences",
        lambda: {"meters": [], "devices": [], "fixed_costs": []},
    ),
    "additional key": lambda patch: patch.setattr(
        EnergyManager, "default_preferences", lambda: DEFAULTS | {"vehicles": []}
    ),
}


@pytest.mark.parametrize("change", CHANGES)
async def test_changed_energy_component_disables_the_adapter(
    fresh_import, home, page, monkeypatch, change
):
    before = await save_preferences(page, devices=[build_device("heat", OLD_ID)])
    CHANGES[change](monkeypatch)
    await home.add_bus(meter := HeatMeter("11111111", 1))
    assert home.get_value(meter, "Energy") == 23456
    assert "no_energy_preferences" in home.issues
    for command in ("mbus/energy/plan", "mbus/energy/save"):
        reply = await page.send(
            command, choices=convert_to_device_ids(home, {meter: "heat"})
        )
        assert reply["error"]["translation_key"] == "feature_unavailable"

    await record_old_statistics(home)
    with pytest.raises(HomeAssistantError) as exc_info:
        await continue_statistics(home, meter)
    assert exc_info.value.translation_key == "feature_unavailable"
    # All hours are still to be copied, and the dialog works without the dashboard.
    dialog = await home.open_meter_dialog("continue", meter)
    await dialog.submit(entity_id=home.get_entity_id(meter, "Energy"))
    assert (
        "replace_on_dashboard" not in (await dialog.submit(statistic_id=OLD_ID)).fields
    )
    response = await continue_statistics(home, meter, replace_on_dashboard=False)
    assert response["hours"] == 3
    assert await get_preferences(page) == before


async def test_invalid_preferences_are_not_saved(hass, home, page):
    await home.add_bus(meter := HeatMeter("11111111", 1))
    # The manager stores this, but the schema allows no price for an external statistic.
    source = build_source("water", "utility:water", number_energy_price=2)
    await (await async_get_manager(hass)).async_update({"sources": [source]})
    choices = convert_to_device_ids(home, {meter: "heat"})
    reply = await page.send("mbus/energy/save", choices=choices)
    assert reply["error"]["translation_key"] == "energy_preferences_invalid"
    assert (await get_preferences(page))["sources"] == [source]
