"""Tests of user-defined profiles."""

from decimal import Decimal

import pytest

from tests.telegrams import ELECTRICITY, HEAT, create_replay_meter

EXPORT_PROFILE = """\
maker: ACM
rules:
  - when: {subunit: 1}
    then: {direction: export}
"""


@pytest.fixture
def acme_meter():
    return create_replay_meter("01 06 64  81 40 06 07", "ACM", ELECTRICITY)


async def reload_profiles(home):
    await home.hass.services.async_call("mbus", "reload_profiles", {}, blocking=True)
    await home.wait(3)


@pytest.mark.parametrize("name", ["acme.yaml", "Acme.YML", "acme.yaml.txt"])
async def test_profile_is_loaded_at_setup(home, profile_directory, acme_meter, name):
    (profile_directory / name).write_text(EXPORT_PROFILE, "utf-16", newline="\r\n")
    (profile_directory / f"._{name}").write_bytes(b"\0\5\26")
    (profile_directory / "notes.txt").write_text("{")
    await home.add_bus(acme_meter)
    assert home.get_value(acme_meter, "Energy export") == 7
    assert home.get_entities(acme_meter)["Energy export"].unique_id.endswith(
        "_energy_export"
    )
    assert not home.issues


async def test_entity_is_preserved_when_a_profile_is_added_and_removed(
    home, profile_directory, acme_meter
):
    await home.add_bus(acme_meter)
    before = home.get_entities(acme_meter)["Energy channel 1"]
    assert before.disabled
    response = await home.call_action("read_meter", acme_meter, response=True)
    assert response["meter"] == {"maker": "ACM", "medium": "02", "version": "01"}
    assert home.get_value(acme_meter, "Meaning of values") == "unexplained"

    (profile_directory / "acme.yaml").write_text(EXPORT_PROFILE)
    await reload_profiles(home)
    state = home.get_state(acme_meter, "Energy export")
    assert (state.entity_id, state.state) == (before.entity_id, "7")
    assert state.attributes["state_class"] == "total_increasing"
    assert home.get_entities(acme_meter)["Energy export"].entity_category is None
    assert home.get_value(acme_meter, "Meaning of values") == "none"

    await home.wait(60)
    (profile_directory / "acme.yaml").unlink()
    await reload_profiles(home)
    after = home.get_entities(acme_meter)["Energy channel 1"]
    assert (after.id, after.disabled, after.original_device_class) == (
        before.id,
        True,
        None,
    )


async def test_invalid_file_keeps_the_last_valid_profile(
    home, profile_directory, acme_meter, hass_storage
):
    (profile_directory / "acme.yaml").write_text(EXPORT_PROFILE)
    await home.add_bus(acme_meter)
    (profile_directory / "acme.yaml").write_text(
        EXPORT_PROFILE.replace("export", "<b>exprot")
    )
    await reload_profiles(home)
    assert home.issues["bad_profile"].translation_placeholders == {
        "file": "mbus/profiles/acme.yaml",
        "line": "4",
        "cause": "The value “\uff1cb\uff1eexprot” does not fit. Possible are: export.",
    }
    await home.read_meter(acme_meter)
    assert home.get_value(acme_meter, "Energy export") == 7
    # A restart loads the last valid version from this store.
    assert hass_storage["mbus.profiles"]["data"] == {"acme.yaml": EXPORT_PROFILE}

    (profile_directory / "acme.yaml").write_text(EXPORT_PROFILE)
    await reload_profiles(home)
    assert not home.issues


async def test_unreadable_path_raises_an_issue(home, profile_directory, acme_meter):
    (profile_directory / "acme.yaml").mkdir()
    await home.add_bus(acme_meter)
    assert (
        "cannot be opened"
        in home.issues["bad_profile"].translation_placeholders["cause"]
    )
    (profile_directory / "acme.yaml").rmdir()
    profile_directory.rmdir()
    profile_directory.write_text(EXPORT_PROFILE)
    await reload_profiles(home)
    assert (
        home.issues["bad_profile"].translation_placeholders["file"] == "mbus/profiles/"
    )
    assert home.get_value(acme_meter, "Energy") == 100


async def test_user_profile_extends_a_built_in_one_with_custom_names(
    home, profile_directory
):
    (profile_directory / "mine.yaml").write_text(
        """
        maker: KAM
        status: {5: Lid is open}
        rules:
          - when: {subunit: 1}
            then: {name: "Garden {tap}"}
        """
    )
    meter = create_replay_meter("01 86 3C 02  81 40 13 03", "KAM", HEAT, status=0x20)
    await home.add_bus(meter)
    assert home.get_value(meter, "Cooling energy") == 2
    assert home.get_value(meter, "Garden {tap}") == Decimal("0.003")
    assert home.get_state(meter, "Problem").attributes["faults"] == ["Lid is open"]


async def test_reload_does_not_read_unaffected_meters(home, profile_directory):
    await home.add_bus(meter := create_replay_meter("01 13 01"))
    read_at = (state := home.entry.runtime_data.data)[next(iter(state))].health.read_at
    (profile_directory / "acme.yaml").write_text(EXPORT_PROFILE)
    await reload_profiles(home)
    assert state[home.get_subentry(meter).subentry_id].health.read_at == read_at


async def test_read_as_overrides_the_medium(home, profile_directory):
    await home.add_bus(meter := create_replay_meter("01 16 05", "ACM", 0))
    (profile_directory / "acme.yaml").write_text("maker: ACM\nread_as: gas")
    await reload_profiles(home)
    assert home.get_state(meter, "Volume").attributes["device_class"] == "gas"


async def test_reload_response_reports_matches_and_errors_per_file(
    home, profile_directory, acme_meter
):
    await home.add_bus(acme_meter)
    (profile_directory / "a.yaml").write_text(
        EXPORT_PROFILE + "  - {when: {subunit: 7}, then: {tariff: 1}}"
    )
    (profile_directory / "b.yaml").write_text("version: 02\n" + EXPORT_PROFILE)
    (profile_directory / "c.yaml").write_text("maker: ACM\npages: 51 01 7A 05")
    response = await home.hass.services.async_call(
        "mbus", "reload_profiles", {}, blocking=True, return_response=True
    )
    device = home.get_device(acme_meter)
    meter = {"device_id": device.id, "id": acme_meter.id, "name": device.name}
    meter |= {"maker": "ACM", "medium": "02", "version": "01"}
    matching, other_version, rejected = response["files"]
    assert matching == {
        "file": "a.yaml",
        "error": None,
        "meters": [meter],
        "unused_rules": [{"line": 5}],
        "other_meters_of_maker": [],
    }
    assert other_version["meters"] == []
    assert other_version["other_meters_of_maker"] == [meter]
    assert rejected["error"]["line"] == 2
    assert "would change the meter" in rejected["error"]["cause"]


@pytest.mark.parametrize(
    ("age", "factors", "expected"),
    [
        pytest.param(0, [10, 0.1], Decimal("0.7"), id="typo"),
        pytest.param(4000, [1, 10, 1], 7, id="reverted"),
    ],
)
async def test_corrected_factor_leaves_no_display_sensor(
    home, profile_directory, acme_meter, age, factors, expected
):
    await home.add_bus(acme_meter)
    for factor in factors:
        text = EXPORT_PROFILE.replace("export}", f"export, factor: {factor}}}")
        (profile_directory / "acme.yaml").write_text(text)
        await reload_profiles(home)
        await home.wait(age + 60)
    assert home.get_value(acme_meter, "Energy export") == expected
    await home.reload()
    await home.wait(60)
    assert not [name for name in home.get_entities(acme_meter) if "display" in name]


async def test_order_is_counted_across_all_matching_records(home, profile_directory):
    """Uses the example from the manual."""
    meter = create_replay_meter(
        "81 10 06 01  81 20 06 02  81 10 06 03  81 20 06 04", "ACM", 2
    )
    await home.add_bus(meter)
    combined_rule = "- {when: {tariff: [1, 2], order: 2}, then: {direction: export}}"
    separate_rules = "\n".join(
        combined_rule.replace("[1, 2]", tariff) for tariff in "12"
    )
    for rules, expected_values in ((combined_rule, [2]), (separate_rules, [3, 4])):
        (profile_directory / "acme.yaml").write_text(f"maker: ACM\nrules:\n{rules}")
        await reload_profiles(home)
        await home.wait(60)
        names = sorted(name for name in home.get_entities(meter) if "export" in name)
        assert [home.get_value(meter, name) for name in names] == expected_values
    assert not [name for name in home.get_entities(meter) if "display" in name]
