"""Tests of encrypted meters, from the scan to the decrypted values."""

from dataclasses import replace
from decimal import Decimal
import gzip
import json
import logging

from homeassistant.data_entry_flow import FlowResultType
from homeassistant.helpers.json import json_dumps
import pytest

from custom_components.mbus import diagnostics
from custom_components.mbus.core.meter import Meter
from custom_components.mbus.core.meter_state import MeterState
from custom_components.mbus.core.settings import MeterSettings
from custom_components.mbus.mbuslib import ProfileRegistry
from custom_components.mbus.mbuslib.protocol.readout import Readout, Route
from custom_components.mbus.mbuslib.protocol.telegram import decode_telegram
from simulator import Bus, Fault, Replay, load_meters
from tests.panel.conftest import PanelClient
from tools.fuzz.encryption import encrypt_frame

from .home import Home
from .telegrams import TELEGRAM_DIRECTORY, build_frame

KEY, OTHER_KEY = "A1B2C3D4E5F60718293A4B5C6D7E8F90", "0F1E2D3C4B5A69788796A5B4C3D2E1F0"
VOLUME = "0C 13 67452301"
parametrize_security_mode = pytest.mark.parametrize("mode", [5, 7])


def load_encrypted_readout_params():
    if not (path := TELEGRAM_DIRECTORY / "readouts.jsonl").exists():
        return [pytest.param({}, marks=pytest.mark.skip(reason=f"no {path.name}"))]
    rows = map(json.loads, path.read_text().splitlines())
    return [pytest.param(row, id=row["name"]) for row in rows if "key" in row]


def build_encrypted_frames(mode, *records, key=KEY, number="12345678"):
    frames = [build_frame(record) for record in records or [VOLUME]]
    id_bytes = bytes.fromhex(number)[::-1]
    return [
        bytes(encrypt_frame(replace(f, data=id_bytes + f.data[4:]), key, mode))
        for f in frames
    ]


def get_fault_codes(home, meter):
    return home.get_state(meter, "Problem").attributes["fault_codes"]


async def enter_key(home, key):
    dialog = await (await home.open_repair("encryption_key")).submit(encryption_key=key)
    await home.hass.async_block_till_done()
    return dialog


def get_entity_states(home):
    (device,) = home.devices
    return {
        name: entry.disabled or home.get_state(device, name).state
        for name, entry in home.get_entities(device).items()
        if not entry.unique_id.endswith(("last_reading", "meter_status"))
    }


@pytest.mark.parametrize("row", load_encrypted_readout_params())
async def test_decrypted_real_readout_matches_its_plaintext(hass, home, row):
    await home.add_bus(Replay([bytes.fromhex(frame) for frame in row["frames"]], 1))
    assert home.sensors == []
    assert (await enter_key(home, row["key"]))["type"] is FlowResultType.CREATE_ENTRY
    assert not home.issues
    states = [state.state for state in home.sensors]
    values = [float(state) for state in states if state.replace(".", "").isdigit()]
    assert row["expect"][0]["value"] in values
    async with Bus() as bus:
        plaintext_home = Home(hass, bus)
        await plaintext_home.add_bus(
            Replay([bytes.fromhex(frame) for frame in row["plain"]], 1)
        )
        # This row's last blocks are noise, which only its plaintext frame omits.
        differences = {"Problem": "on"} if row["name"] == "efe-version-00-m0" else {}
        assert (
            get_entity_states(home) == get_entity_states(plaintext_home) | differences
        )


@parametrize_security_mode
@pytest.mark.parametrize("method", ["primary", "secondary"])
async def test_scan_lists_encrypted_meters_by_id(home, bus, mode, method):
    meter_ids = ["12345678", "12345671", "87654321"]
    bus.meters += [
        Replay(build_encrypted_frames(mode, number=number), address)
        for address, number in enumerate(meter_ids, 1)
    ]
    dialog = await (await home.open_scan_form()).submit(method=method, last_address=3)
    assert sorted(label.split("ID ")[1][:8] for label in dialog.labels) == sorted(
        meter_ids
    )


@parametrize_security_mode
async def test_repair_verifies_the_key_immediately(home, mode):
    telegrams = build_encrypted_frames(
        mode, VOLUME + "1F", "02 5B 1500 1F", "02 5F 1200"
    )
    await home.add_bus(meter := Replay(telegrams, 1))
    assert get_fault_codes(home, meter) == ["encrypted"]
    dialog = await home.open_repair("encryption_key")
    assert dialog.error is None
    assert (await dialog.submit(encryption_key=KEY[1:])).error == "invalid_key"
    assert (await dialog.submit(encryption_key=OTHER_KEY)).error == "wrong_key"
    assert home.sensors == []
    await dialog.submit(encryption_key=bytes.fromhex(KEY).hex(" ", 2))
    await home.wait(0)
    for _ in range(2):
        names = ("Volume", "Flow temperature", "Return temperature", "Problem")
        values = [home.get_value(meter, name) for name in names]
        assert values == [Decimal("1234.567"), 21, 18, "off"]
        assert not home.issues
        await home.reload()
        await home.wait(10)


@parametrize_security_mode
async def test_changed_key_raises_an_issue(home, mode):
    await home.add_bus(meter := Replay(build_encrypted_frames(mode), 1))
    await enter_key(home, KEY)
    meter.telegrams = build_encrypted_frames(mode, "0C 13 68452301", key=OTHER_KEY)
    await home.read_meter(meter)
    assert get_fault_codes(home, meter) == ["encrypted", "wrong_key"]
    assert home.get_value(meter, "Volume") == Decimal("1234.567")
    meter.inject(Fault.APPLICATION_BUSY)
    await home.read_meter(meter)
    assert "encryption_key" in home.issues
    await home.read_meter(meter, 2)
    assert home.get_value(meter, "Volume") == "unknown"
    assert (await home.open_repair("encryption_key")).error == "wrong_key"
    await home.configure_meter(meter, encryption_key=OTHER_KEY.lower())
    assert home.get_value(meter, "Volume") == Decimal("1234.568")
    assert not home.issues


async def test_wrong_mac_publishes_nothing(home):
    await home.add_bus(meter := Replay(valid_frames := build_encrypted_frames(7), 1))
    await enter_key(home, KEY)
    (other,) = build_encrypted_frames(7, "0C 13 68452301")
    meter.telegrams = [other[:15] + valid_frames[0][15:23] + other[23:]]
    await home.read_meter(meter)
    assert get_fault_codes(home, meter) == ["encrypted", "wrong_key"]
    assert home.get_value(meter, "Volume") == Decimal("1234.567")
    meter.telegrams = valid_frames
    await home.read_meter(meter)
    assert (get_fault_codes(home, meter), home.issues) == ([], {})


async def test_settings_form_verifies_and_keeps_the_key(home, meter):
    assert (
        "encryption_key" not in (await home.open_meter_dialog("settings", meter)).fields
    )
    home.bus.meters.append(water := Replay(build_encrypted_frames(5), 2))
    await (await home.open_meter_dialog("manual")).submit(address="Nr. 1234 5678")
    await home.wait(10)
    dialog = await home.configure_meter(water, encryption_key=OTHER_KEY, interval=0)
    assert dialog.error == "wrong_key"
    await dialog.submit(encryption_key=KEY, interval=0)
    await home.wait(1)
    assert home.get_value(water, "Volume") == Decimal("1234.567")
    assert home.get_subentry(water).data["interval"] == 0
    # Neither an empty field nor a wrong key overwrites the correct key.
    await home.configure_meter(water, encryption_key=" ", interval=60)
    assert (
        await home.configure_meter(water, encryption_key=OTHER_KEY)
    ).error == "wrong_key"
    await home.read_meter(water)
    assert get_fault_codes(home, water) == []


async def test_key_is_verified_against_the_last_readout(home):
    await home.add_bus(meter := Replay(build_encrypted_frames(7), 1))
    meter.silent = True
    assert (await enter_key(home, OTHER_KEY)).error == "wrong_key"
    assert (await enter_key(home, KEY))["type"] is FlowResultType.CREATE_ENTRY
    meter.silent = False
    await home.wait(1000)
    assert home.get_value(meter, "Volume") == Decimal("1234.567")
    assert not home.issues


@parametrize_security_mode
async def test_replacement_with_its_own_key_continues_the_total(home, mode):
    await home.add_bus(Replay(build_encrypted_frames(mode), 1))
    await enter_key(home, KEY)
    new = {"key": OTHER_KEY, "number": "22222222"}
    meter = await home.swap_meter(
        Replay(build_encrypted_frames(mode, "0C 13 00500000", **new), 1), 3000
    )
    await (await home.open_repair("other_meter")).choose("replace")
    await enter_key(home, OTHER_KEY)
    await home.read_meter(meter)
    assert home.get_value(meter, "Volume") == Decimal("1234.567")
    meter.telegrams = build_encrypted_frames(mode, "0C 13 03500000", **new)
    await home.read_meter(meter, 2)
    assert home.get_value(meter, "Volume") == Decimal("1234.570")
    assert not home.issues


async def test_unsupported_mode_is_a_fault_and_requests_no_key(home):
    await home.add_bus(
        meter := Replay([bytes(build_frame("5A" * 16, signature="100F"))], 1)
    )
    assert "mode 15" in home.get_state(meter, "Problem").attributes["faults"][1]
    assert not home.issues


def dump_files(home):
    files = home.copy_files()
    return repr([files[home.journal_path], gzip.decompress(files[home.snapshot_path])])


@parametrize_security_mode
async def test_key_and_id_are_not_leaked(hass, home, caplog, tmp_path, mode):
    caplog.set_level(logging.DEBUG, "custom_components.mbus")
    await home.add_bus(
        meter := Replay(build_encrypted_frames(mode, VOLUME + "0C 78 78563412"), 1)
    )

    async def download():
        data = await diagnostics.async_get_config_entry_diagnostics(hass, home.entry)
        text = json_dumps({"data": data})
        assert "12345678" not in text
        assert "78 56 34 12" not in text
        return text

    await download()
    dialog = await home.configure_meter(meter, encryption_key=KEY, interval=1)
    assert dialog.error == "interval_too_short"
    forms = [dialog.result, await home.open_meter_dialog("settings", meter)]
    await dialog.submit(interval=60)
    await home.wait(10)
    # A second key, which cannot be verified while the meter is silent.
    meter.silent = True
    await home.reload()
    await home.configure_meter(meter, encryption_key=OTHER_KEY)
    untried = await download()
    await home.reload()
    untried += dump_files(home)
    assert OTHER_KEY not in untried
    meter.silent = False
    await home.read_meter(meter)
    poller = home.entry.runtime_data.wired
    (state,) = home.entry.runtime_data.data.values()
    outputs = [
        text := await download(),
        [(vars(key), key.default) for f in forms for key in f["data_schema"].schema],
        (state, poller.routes.build_read_options(state)),
        await home.call_action("read_meter", meter, response=True),
        await home.call_action("scan", response=True, method="primary", last_address=1),
        [entity_state.as_dict() for entity_state in hass.states.async_all()],
    ]
    await home.reload()
    outputs.append(dump_files(home))
    await home.remove_meter(meter)
    outputs.append(dump_files(home))
    # The harness itself logs what Home Assistant stores.
    outputs += [r.getMessage() for r in caplog.records if "pytest" not in r.name]
    assert KEY not in repr(outputs).upper().replace(" ", "")

    (path := tmp_path / "download.json").write_text(text)
    async with Bus(load_meters(path)) as replayed:
        await (replay_home := Home(hass, replayed)).add_bus()
        assert replay_home.get_value(replayed.meters[0], "Volume") == Decimal(
            "1234.567"
        )


@parametrize_security_mode
def test_first_telegram_read_without_the_key_is_decrypted(mode):
    first = decode_telegram(encrypt_frame(build_frame(VOLUME + "1F"), KEY, mode))
    settings = MeterSettings(
        unique_id="k", secondary_address=None, primary_address=1, encryption_key=KEY
    )
    meter = Meter(MeterState("id", "Water", settings), ProfileRegistry(), dict)
    for now in (0, 1):
        meter.apply_readout(Readout(Route(1, 2400), [first]), now)
    latest = meter.state.latest
    assert (latest.values["volume"], latest.faults) == (Decimal("1234.567"), ())
    assert not latest.readout.complete


async def restart_with_silent_meter(home, mode):
    await home.add_bus(meter := Replay(build_encrypted_frames(mode), 1))
    await enter_key(home, KEY)
    meter.silent = True
    await home.reload()
    await home.wait(10)
    return meter


@parametrize_security_mode
@pytest.mark.parametrize("entry_method", ["settings", "list"])
async def test_unverified_wrong_key_does_not_replace_the_correct_key(
    home, mode, entry_method, hass_admin_user
):
    meter = await restart_with_silent_meter(home, mode)
    if entry_method == "list":
        text = f"ID;Key\n12345678;{OTHER_KEY}"
        page = PanelClient(home, hass_admin_user)
        await page.get_result(
            "mbus/list/set", config_entry_id=home.entry.entry_id, text=text, apply=True
        )
        page.close()
    else:
        dialog = await home.configure_meter(meter, encryption_key=OTHER_KEY)
        assert "could not be tried" in dialog["description_placeholders"]["ratios"]
    await home.reload()
    meter.silent, meter.telegrams = (
        False,
        build_encrypted_frames(mode, "0C 13 68452301"),
    )
    await home.read_meter(meter)
    assert home.get_value(meter, "Volume") == Decimal("1234.568")
    assert OTHER_KEY not in home.get_subentry(meter).data.values()
    assert not home.issues


@parametrize_security_mode
async def test_unverified_correct_key_is_adopted_at_the_next_readout(home, mode):
    meter = await restart_with_silent_meter(home, mode)
    await home.configure_meter(meter, encryption_key=OTHER_KEY)
    await home.reload()
    meter.silent = False
    meter.telegrams = build_encrypted_frames(mode, "0C 13 68452301", key=OTHER_KEY)
    await home.read_meter(meter)
    assert home.get_value(meter, "Volume") == Decimal("1234.568")
    assert KEY not in home.get_subentry(meter).data.values()
    assert not home.issues


async def test_key_is_not_saved_until_the_form_is_valid(home):
    await home.add_bus(meter := Replay(build_encrypted_frames(5), 1))
    dialog = await home.configure_meter(meter, encryption_key=KEY, interval="soon")
    assert dialog.error == "invalid_number"
    await home.read_meter(meter)
    assert home.sensors == []
    assert KEY not in home.get_subentry(meter).data.values()

    await dialog.submit(interval="1 h")
    await home.wait(10)
    assert home.get_value(meter, "Volume") == Decimal("1234.567")


@pytest.mark.parametrize(("key", "is_correct"), [(KEY, True), (OTHER_KEY, False)])
async def test_key_issue_persists_after_reload_of_a_silent_meter(home, key, is_correct):
    await home.add_bus(meter := Replay(build_encrypted_frames(7), 1))
    meter.silent = True
    await home.reload()
    await home.wait(10)
    assert "encryption_key" in (await home.open_meter_dialog("settings", meter)).fields

    assert (await enter_key(home, key))["reason"] == "key_untried"
    assert not home.issues
    meter.silent = False
    await home.wait(2000)
    if is_correct:
        assert home.get_value(meter, "Volume") == Decimal("1234.567")
        assert not home.issues
    else:
        assert (await home.open_repair("encryption_key")).error == "wrong_key"
