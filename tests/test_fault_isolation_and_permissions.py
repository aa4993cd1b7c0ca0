"""Tests of entity fault isolation, ignored issues and action permissions."""

from decimal import Decimal
from unittest.mock import patch

from homeassistant.auth.permissions import PolicyPermissions
from homeassistant.core import Context
from homeassistant.exceptions import Unauthorized, UnknownUser
from homeassistant.helpers import issue_registry as ir
import pytest
from pytest_homeassistant_custom_component.common import MockUser

from simulator import ALD1, DeltaMeter


async def test_entity_exception_does_not_affect_other_entities(home, hass, caplog):
    await home.add_bus(broken := ALD1("11111111", 1), other := ALD1("22222222", 2))
    names = ("Energy", "Power")
    sensors = [
        hass.data["sensor"].get_entity(home.get_entity_id(broken, n)) for n in names
    ]
    with (
        patch.object(sensors[0], "async_write_ha_state", side_effect=ValueError),
        patch.object(sensors[1], "async_write_ha_state", side_effect=ValueError),
    ):
        for _ in range(3):
            for meter in (broken, other):
                meter.consume(1)
                meter.power += 100
            await home.wait(100)
        assert home.get_value(other, "Energy") == Decimal("1237.56")
        assert home.get_value(broken, "Partial energy") == Decimal("237.56")
        assert {home.get_value(broken, name) for name in names} == {"unavailable"}
    assert caplog.text.count("Unexpected error in") == 2
    await home.wait(40)
    assert [home.get_value(broken, name) for name in names] == [
        Decimal("1237.56"),
        1450,
    ]


async def trigger_decrease(home):
    await home.add_bus(meter := ALD1("11111111", 1))
    meter.totals[1] = Decimal(5)
    return meter


async def trigger_implausible_increase(home):
    await home.add_bus(meter := ALD1("11111111", 1))
    meter.consume(90000)
    return meter


async def trigger_unexpected_meter(home):
    await home.add_bus(meter := ALD1("11111111", 1))
    await home.swap_meter(ALD1("22222222", 1))
    return meter


async def trigger_transformer_ratio(home):
    await home.add_bus(meter := DeltaMeter("11111111", 1, variant="T", ratio=4))
    return meter


ISSUE_TRIGGERS = {
    "total_fell": trigger_decrease,
    "total_leapt": trigger_implausible_increase,
    "other_meter": trigger_unexpected_meter,
    "transformer_ratio": trigger_transformer_ratio,
}


async def trigger_and_ignore_issue(home, issue_key):
    meter = await ISSUE_TRIGGERS[issue_key](home)
    await home.wait(1000)
    ir.async_ignore_issue(home.hass, "mbus", home.issues[issue_key].issue_id, True)
    return meter


@pytest.mark.parametrize("issue_key", ISSUE_TRIGGERS)
async def test_ignored_issue_stays_ignored_after_restart(home, issue_key):
    meter = await trigger_and_ignore_issue(home, issue_key)
    for restart in (home.reload, home.simulate_power_loss):
        await restart()
        await home.wait(1000)
        assert home.issues[issue_key].dismissed_version
    await home.remove_meter(meter)
    assert not home.issues


async def test_ignored_issue_is_deleted_with_its_entry(home, hass):
    await trigger_and_ignore_issue(home, "total_fell")
    await hass.config_entries.async_remove(home.entry.entry_id)
    assert not home.issues


async def test_new_decrease_raises_an_issue_after_an_ignored_one(home):
    meter = await trigger_and_ignore_issue(home, "total_fell")
    for value in ("1234.6", "7"):
        meter.totals[1] = Decimal(value)
        await home.wait(1000)
    assert not home.issues["total_fell"].dismissed_version


def build_action_data(home, meter):
    return {
        "read_meter": {"device_id": home.get_device(meter).id},
        "scan": {
            "config_entry_id": home.entry.entry_id,
            "method": "primary",
            "last_address": 2,
        },
    }


@pytest.mark.parametrize("action", ["read_meter", "scan"])
async def test_read_actions_require_entity_permission(
    home, hass, meter, hass_read_only_user, action
):
    async def call_as_user(user_id):
        data, context = build_action_data(home, meter)[action], Context(user_id=user_id)
        await hass.services.async_call("mbus", action, data, True, context)

    def create_user_with_access(entity_id):
        user = MockUser().add_to_hass(hass)
        policy = {"entities": {"entity_ids": {entity_id: True}}}
        user.permissions = PolicyPermissions(policy, user.perm_lookup)
        return user

    readouts = meter.readouts
    for user in (hass_read_only_user, create_user_with_access("light.hall")):
        with pytest.raises(Unauthorized):
            await call_as_user(user.id)
    with pytest.raises(UnknownUser):
        await call_as_user("deleted")
    assert meter.readouts == readouts
    await call_as_user(
        create_user_with_access(home.get_entity_id(meter, "Read now")).id
    )
    assert meter.readouts > readouts


async def test_missing_serialx_attribute_raises_an_issue(home):
    # serialx needs the real attribute, so patch the name that we look up.
    with patch(
        "custom_components.mbus.mbuslib.transport.link._PRIVATE_TRANSPORT", "_moved"
    ):
        await home.add_bus(meter := ALD1("11111111", 1))
    assert home.get_value(meter, "Energy") == Decimal("1234.56")
    assert "moved" in home.issues["no_keepalive"].translation_placeholders["names"]
    await home.reload()
    await home.wait(40)
    assert not home.issues
