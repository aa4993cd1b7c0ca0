"""Tests of the repair flows, from the fault to its resolution."""

from decimal import Decimal
import re

from homeassistant.data_entry_flow import FlowResultType
import pytest

from custom_components.mbus.registry.translations import escape_markdown
from simulator import ALD1, ALE3, Fault, WaterMeter

INITIAL_ENERGY = Decimal("1234.56")


@pytest.fixture
def old_meter(recorded_meter):
    return recorded_meter


@pytest.mark.parametrize("register", ["0", "0.5", "1234.00", "98765.43"])
async def test_replacement_continues_the_statistics(old_meter, home, register):
    totals = [
        home.get_entity_id(old_meter, name) for name in ("Energy", "Partial energy")
    ]
    new = ALD1("22222222", 1)
    new.totals[1] = new.partials[1] = Decimal(register)
    await home.swap_meter(new)
    assert home.get_value(old_meter, "Energy") == "unavailable"
    new.consume(Decimal("0.1"))
    await home.reload()
    await home.wait(200)
    dialog = await (await home.open_repair("other_meter")).choose("replace")
    assert (dialog["type"], home.issues) == (FlowResultType.CREATE_ENTRY, {})
    new.consume(Decimal("0.02"))
    assert await home.get_long_term_sums(*totals) == [Decimal("0.12")] * 2
    assert home.get_entity_id(new, "Energy") == totals[0]
    assert home.get_value(new, "Energy (meter display)") == Decimal(register) + Decimal(
        "0.12"
    )


async def test_replacement_after_power_loss_keeps_the_sum(old_meter, home):
    """Installing a meter cuts the power, so the last readings are usually lost."""
    entity_id = home.get_entity_id(old_meter, "Energy")
    old_meter.consume(Decimal(2))
    await home.wait(400)
    home.bus.meters.clear()
    await home.simulate_power_loss()
    await home.swap_meter(ALE3("22222222", 1))
    await (await home.open_repair("other_meter")).choose("replace")
    assert await home.get_long_term_sums(entity_id) == [2]


async def test_replacement_at_the_factory_address(home):
    await home.add_bus(ALD1("11111111"))
    new = await home.swap_meter(ALD1("22222222"))
    await (await home.open_repair("other_meter")).choose("replace")
    assert home.get_value(new, "Energy") == INITIAL_ENERGY


async def test_unexpected_meter_is_added_as_new(old_meter, home):
    new = await home.swap_meter(WaterMeter("22222222", 1))
    dialog = await home.open_repair("other_meter")
    assert dialog["menu_options"] == ["add"]
    await dialog.choose("add")
    await home.wait(600)
    assert home.get_value(new, "Volume") == Decimal("456.789")
    assert (home.get_value(old_meter, "Energy"), home.issues) == ("unavailable", {})


async def test_issue_is_deleted_when_the_configured_meter_returns(old_meter, home):
    new = await home.swap_meter(ALD1("22222222", 1))
    new.silent = True
    assert (await home.open_repair("other_meter"))["reason"] == "no_answer"
    home.bus.meters[:] = [old_meter]
    assert (await home.open_repair("other_meter"))["reason"] == "gone"
    await home.wait(300)
    assert (home.get_value(old_meter, "Energy"), home.issues) == (INITIAL_ENERGY, {})


@pytest.mark.parametrize("removed_item", ["bus", "meter"])
async def test_repair_aborts_after_unload_or_removal(
    old_meter, home, hass, removed_item
):
    await home.swap_meter(ALD1("22222222", 1))
    dialog = await home.open_repair("other_meter")
    if removed_item == "bus":
        await hass.config_entries.async_unload(home.entry.entry_id)
    else:
        hass.config_entries.async_remove_subentry(
            home.entry, home.get_subentry(old_meter).subentry_id
        )
    assert ((await dialog.choose("replace"))["reason"], home.issues) == ("gone", {})


async def test_confirmed_reset_continues_the_total(old_meter, home):
    old_meter.totals[1] = old_meter.partials[1] = Decimal(0)
    for _ in range(12):
        await home.wait(30)
        old_meter.consume(Decimal("0.01"))
    assert home.get_value(old_meter, "Energy") == INITIAL_ENERGY
    dialog = await home.open_repair("total_fell")
    assert re.fullmatch(
        r"- Energy: 1234.56 kWh \(DATE\) → 0.11 kWh \(DATE\)\n"
        r"  - The meter was reset: books 0.11 kWh\n"
        r"  - It is a new starting point: books 0.11 kWh".replace(
            "DATE", r"\d\d? [A-Z][a-z]{2} \d{4} \d\d:\d\d"
        ),
        dialog["description_placeholders"]["totals"],
    )
    await dialog.submit()
    assert await home.get_long_term_sums(home.get_entity_id(old_meter, "Energy")) == [
        Decimal("0.12")
    ]
    assert (home.get_value(old_meter, "Energy (meter display)"), home.issues) == (
        Decimal("0.12"),
        {},
    )


async def test_mistakenly_confirmed_reset_can_be_reverted(old_meter, home):
    old_meter.totals[1] = Decimal(3)
    await home.wait(400)
    await (await home.open_repair("total_fell")).submit()
    await home.reload()
    await home.wait(60)
    old_meter.totals[1] = INITIAL_ENERGY + Decimal("0.3")
    await home.wait(400)
    await (await home.open_repair("total_leapt")).submit(answer="returned")
    assert await home.get_long_term_sums(home.get_entity_id(old_meter, "Energy")) == [
        Decimal("0.3")
    ]


async def test_repair_aborts_if_the_total_recovers(old_meter, home):
    old_meter.inject(Fault.ZERO, 15)
    await home.wait(400)
    dialog = await home.open_repair("total_fell")
    await home.wait(200)
    assert (await dialog.submit())["reason"] == "gone"


async def test_shared_address_repair_moves_one_meter(home, bus):
    configured, other = ALD1("11111111", 3), ALE3("22222222", 3)
    configured.secondary_addressing = other.secondary_addressing = False
    await home.add_bus(configured)
    bus.meters.append(other)
    await home.wait(200)
    assert home.get_value(configured, "Energy") == "unavailable"
    dialog = await home.open_repair("shared_address")
    assert (await dialog.submit()).error == "still_shared"
    configured.silent = other.silent = True
    assert (await dialog.submit()).error == "no_answer"
    other.silent, other.ignores_writes = False, True
    assert (await dialog.submit()).error == "not_moved"
    other.ignores_writes = False
    assert (await dialog.submit())["type"] is FlowResultType.CREATE_ENTRY
    configured.silent = False
    await home.wait(300)
    assert (configured.address, other.address, home.issues) == (3, 1, {})
    assert (home.get_value(configured, "Energy"), home.get_value(other, "Energy")) == (
        INITIAL_ENERGY,
        Decimal("14691.45"),
    )


async def test_scan_reports_a_shared_address(home, bus):
    await home.add_bus(method="none")
    bus.meters += [ALD1("00000000", 3), ALE3("00000000", 3)]
    response = await home.call_action(
        "scan", response=True, method="primary", last_address=4
    )
    assert (response["shared_addresses"], list(home.issues)) == (
        [3],
        ["shared_address"],
    )


async def test_markup_in_names_is_escaped(old_meter, home, hass):
    name = "<img src=x> [a](https://example.org) **b** _c_ `d`\n# www.example.org"
    hass.config_entries.async_update_subentry(
        home.entry, home.get_subentry(old_meter), title=name
    )
    await home.swap_meter(ALD1("22222222", 1))
    dialog = await home.open_repair("other_meter")
    for placeholders in (
        home.issues["other_meter"].translation_placeholders,
        dialog["description_placeholders"],
    ):
        assert not set(placeholders["name"]) & set("<>[]*_`#\n")
        assert "https:" not in placeholders["name"]
        assert "www." not in placeholders["name"]


def test_plain_names_are_not_escaped():
    assert (
        escape_markdown("M-Bus usb-FTDI_FT232R (Küche) 1.5")
        == "M-Bus usb-FTDI_FT232R (Küche) 1.5"
    )


async def test_shared_address_issue_is_deleted_when_noise_ends(home):
    await home.add_bus(meter := ALD1("11111111", 0))
    meter.inject(Fault.DAMAGED, 200)
    await home.wait(200)
    meter.faults.clear()
    await home.wait(3600)
    assert (home.get_value(meter, "Energy"), list(home.issues)) == (INITIAL_ENERGY, [])


async def test_silent_meter_without_an_id_is_not_replaced(home, bus):
    await home.add_bus(configured := ALD1("00000000", 1))
    bus.meters.append(ALD1("00000000", 2))
    await (await home.open_meter_dialog("manual")).submit(address="2")
    configured.silent = True
    await home.wait(600)
    assert list(home.issues) == []
