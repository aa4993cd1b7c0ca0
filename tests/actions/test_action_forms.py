"""The forms of the actions send what the user types."""

from homeassistant.helpers.service import async_get_all_descriptions
import pytest
import voluptuous as vol

from simulator import ALE3


async def test_no_field_has_a_selector_that_changes_the_input(hass, home):
    """A number selector turns 0,2 into 2; a datetime selector adds 00:00 to a day."""
    await home.add_bus(method="none")
    selector_types = {
        selector_type
        for action in (await async_get_all_descriptions(hass))["mbus"].values()
        for field in action["fields"].values()
        for selector_type in field["selector"]
    }
    assert "text" in selector_types
    assert not selector_types & {"number", "datetime"}


async def test_integer_field_accepts_text_and_rejects_a_fraction(home):
    await home.add_bus(meter := ALE3("11111111", 1))
    with pytest.raises(vol.Invalid):
        await home.call_action("set_primary_address", meter, address="1,5")
    assert meter.address == 1
    await home.call_action("set_primary_address", meter, address="15")
    assert meter.address == 15
