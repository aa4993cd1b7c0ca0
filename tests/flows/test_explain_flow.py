"""Tests of the "Explain a value" subentry flow."""

from decimal import Decimal

import pytest

from custom_components.mbus.mbuslib import ProfileFile, ProfileRegistry
from simulator import ALE3, DeltaMeter
from tests.telegrams import (
    ELECTRICITY,
    HEAT,
    build_telegram,
    create_replay_meter,
    format_readings,
    set_replay_records,
)

RECORDS = "01 06 64  81 40 06 07  02 FF 05 00 09  01 06 09  81 01 2B 03"


@pytest.fixture
async def acme_meter(home):
    await home.add_bus(meter := create_replay_meter(RECORDS, "ACM", ELECTRICITY))
    return meter


def get_value_options(dialog):
    return {
        option["label"]: option["value"]
        for option in dialog.fields["value"].config["options"]
    }


async def select_value(home, meter, label):
    dialog = await home.open_meter_dialog("explain", meter)
    return await dialog.submit(value=get_value_options(dialog)[label])


async def explain_value(home, meter, label, **user_input):
    dialog = await select_value(home, meter, label)
    if dialog["step_id"] == "explained":
        await dialog.choose("meaning")
    await (await dialog.submit(**user_input)).choose("keep")
    await home.wait(5)
    return dialog


async def test_explanation_is_previewed_saved_and_reverted(home, acme_meter):
    assert list(
        get_value_options(await home.open_meter_dialog("explain", acme_meter))
    ) == [
        "Energy channel 1: 7 kWh",
        "Manufacturer value 05: 2304",
        "Energy no. 2: 9 kWh",
        "Energy: 100 kWh",
        "Power (stored value 2): 3 W",
    ]
    entity_id = home.get_entity_id(acme_meter, "Manufacturer value 05")
    dialog = await select_value(home, acme_meter, "Manufacturer value 05: 2304")
    await dialog.submit(quantity="voltage", phase="l1", factor="0,1")
    assert dialog["description_placeholders"]["after"] == "Voltage L1: 230.4 V"
    assert home.hass.states.get(entity_id) is None
    await dialog.choose("keep")
    await home.wait(5)
    state = home.get_state(acme_meter, "Voltage L1")
    assert (state.entity_id, state.state) == (entity_id, "230.4")
    assert state.attributes["device_class"] == "voltage"

    await home.wait(60)
    await home.reload()
    await home.wait(10)
    await (await select_value(home, acme_meter, "Voltage L1: 230.4 V")).choose("undo")
    await home.wait(5)
    reverted_entry = home.get_entities(acme_meter)["Manufacturer value 05"]
    assert (reverted_entry.entity_id, reverted_entry.disabled) == (entity_id, True)
    assert home.get_subentry(acme_meter).data["profile"] == ""


async def test_explanations_are_exported_as_a_profile(home, acme_meter):
    await explain_value(home, acme_meter, "Energy channel 1: 7 kWh", direction="export")
    await explain_value(
        home, acme_meter, "Energy no. 2: 9 kWh", quantity="reactive_energy", tariff="2"
    )
    await explain_value(
        home, acme_meter, "Power (stored value 2): 3 W", phase="l1", is_live=True
    )
    dialog = await (
        await select_value(home, acme_meter, "Energy export: 7 kWh")
    ).choose("show_profile")
    text = dialog["description_placeholders"]["profile"].strip("`").removeprefix("yaml")
    other = build_telegram(RECORDS, "ACM", ELECTRICITY)
    assert format_readings(
        ProfileRegistry([ProfileFile.parse(text.encode())]).interpret([other])
    ) == {
        "energy": "100 kWh",
        "energy_export": "7 kWh",
        "manufacturer_specific_05": "2304",
        "reactive_energy_tariff_2": "9 kvarh",
        "power_l1": "3 W",
    }


async def test_second_explanation_is_combined_with_the_first(home, acme_meter):
    await explain_value(
        home,
        acme_meter,
        "Manufacturer value 05: 2304",
        quantity="voltage",
        factor="0.01",
    )
    await explain_value(
        home, acme_meter, "Voltage: 23.04 V", factor="10", name="  Mains: ``` {a} "
    )
    assert home.get_value(acme_meter, "Mains: ``` {a}") == Decimal("230.4")


async def test_renamed_stored_value_has_no_state_class(home, acme_meter):
    await explain_value(home, acme_meter, "Power (stored value 2): 3 W", name="Peak")
    assert not home.get_entities(acme_meter)["Peak"].capabilities


async def test_explanation_overrides_a_built_in_profile(home):
    heat = create_replay_meter("01 06 05  81 40 16 02", "EFE", HEAT)
    await home.add_bus(heat, ale3 := ALE3("22222222", 2))
    await explain_value(home, heat, "Volume input 1: 2 m³", name="Garden")
    assert home.get_value(heat, "Garden") == 2
    label = next(
        option_label
        for option_label in get_value_options(
            await home.open_meter_dialog("explain", ale3)
        )
        if option_label.startswith("Partial")
    )
    value = home.get_value(ale3, "Partial energy tariff 1")
    await explain_value(home, ale3, label, name="This month")
    assert home.get_value(ale3, "This month") == value
    assert (
        home.get_state(ale3, "This month").attributes["state_class"]
        == "total_increasing"
    )


async def test_renaming_does_not_change_the_value(home):
    algodue = create_replay_meter(
        "81 80 40 FF 91 FF 80 FF 01 05", "ALG", ELECTRICITY, address=2
    )
    await home.add_bus(delta := DeltaMeter("11111111", 1), algodue)
    for meter, name in ((delta, "Frequency"), (algodue, "Apparent energy import L1")):
        before = home.get_state(meter, name)
        labels = get_value_options(await home.open_meter_dialog("explain", meter))
        await explain_value(
            home,
            meter,
            next(
                option_label for option_label in labels if option_label.startswith(name)
            ),
            name="A",
        )
        assert home.get_value(meter, "A") == Decimal(before.state) != 0


@pytest.mark.parametrize(
    ("user_input", "error"),
    [
        *(
            ({"factor": text}, "invalid_factor")
            for text in ("0", "ten", "1,000", "inf")
        ),
        ({"name": "x" * 81}, "invalid_name"),
    ],
)
async def test_invalid_or_discarded_input_changes_nothing(
    home, acme_meter, user_input, error
):
    dialog = await (await select_value(home, acme_meter, "Energy: 100 kWh")).submit(
        **user_input
    )
    assert dialog.error == error
    await (await dialog.submit(direction="export")).choose("discard")
    await home.wait(40)
    assert home.get_value(acme_meter, "Energy") == 100


async def test_medium_is_refused_for_an_unchanged_energy(home, acme_meter):
    dialog = await select_value(home, acme_meter, "Energy: 100 kWh")
    await dialog.submit(quantity="unchanged", medium="water")
    assert dialog.error == "medium_needs_volume"


async def test_new_factor_accumulates_no_consumption(recorded_home):
    home = recorded_home
    await home.add_bus(meter := create_replay_meter("01 06 64", "ACM", ELECTRICITY))
    await home.wait(600)
    dialog = await (await select_value(home, meter, "Energy: 100 kWh")).submit(
        factor="40"
    )
    assert "goes on from where it stands" in dialog["description_placeholders"]["note"]
    await dialog.choose("keep")
    await home.wait(600)
    set_replay_records(meter, "01 06 65")
    assert await home.get_long_term_sum(home.get_entity_id(meter, "Energy")) == 40
    assert home.get_value(meter, "Energy (meter display)") == 4040
    assert not home.issues


async def test_explanation_resolves_the_no_total_state(home):
    await home.add_bus(meter := create_replay_meter("01 FF 01 05"))
    assert home.get_value(meter, "Meaning of values") == "no_total"
    await explain_value(home, meter, "Manufacturer value 01: 5", quantity="volume")
    assert home.get_state(meter, "Volume").attributes["device_class"] == "water"
    assert home.get_value(meter, "Volume") == 5
    assert home.get_value(meter, "Meaning of values") == "none"
    assert home.get_value(meter, "Problem") == "off"


async def test_flow_aborts_without_values(home):
    await home.add_bus(meter := create_replay_meter("0F 01 02"))
    assert (await home.open_meter_dialog("explain", meter))[
        "reason"
    ] == "nothing_to_explain"
    home.bus.meters.clear()
    await home.reload()
    assert (await home.open_meter_dialog("explain", meter))["reason"] == "not_read"


async def test_confirming_an_inferred_value_keeps_its_entity(home):
    energies = "".join(f"09 06 0{n}" for n in range(6)) + "09 FD 3A 00" * 6
    await home.add_bus(meter := create_replay_meter(energies, "PAD", ELECTRICITY))
    entity_id = home.get_entity_id(meter, "Energy export (inferred)")
    await explain_value(home, meter, "Energy export (inferred): 2 kWh")
    assert home.get_entity_id(meter, "Energy export") == entity_id


async def test_new_record_does_not_reuse_an_explained_entity(home):
    await home.add_bus(meter := create_replay_meter("01 86 3B 05", "ACM", ELECTRICITY))
    await explain_value(
        home, meter, "Energy import: 5 kWh", direction="none", tariff="1"
    )
    set_replay_records(meter, "01 86 3B 05  01 FF 01 07")
    await home.read_meter(meter)
    label = "Manufacturer value 01: 7"
    await explain_value(home, meter, label, quantity="energy", direction="import")
    assert [
        home.get_value(meter, f"Energy {suffix}") for suffix in ("tariff 1", "import")
    ] == [
        5,
        7,
    ]


async def test_invalid_stored_explanations_are_ignored(home, acme_meter, caplog):
    subentry = home.get_subentry(acme_meter)
    home.hass.config_entries.async_update_subentry(
        home.entry, subentry, data=subentry.data | {"profile": "rules: ["}
    )
    await home.wait(5)
    assert "explanations are damaged" in caplog.text
    await explain_value(home, acme_meter, "Energy channel 1: 7 kWh", direction="export")
    assert (
        home.get_value(acme_meter, "Energy"),
        home.get_value(acme_meter, "Energy export"),
    ) == (100, 7)
