"""Adding a radio meter, also before it is heard, and what its Status says."""

from decimal import Decimal

import pytest

from simulator import ElectricityMeter, HeatMeter, RadioMeter, Replay
from simulator.frames import build_response
from tests.registry.test_user_profiles import EXPORT_PROFILE, reload_profiles

from .meters import VOLUME, create_meter, restart

OTHER_KEY = "11" * 16


@pytest.mark.parametrize("security", ["none", "mode5", "mode7", "mode10", "ell"])
async def test_unheard_meter_gets_its_device_and_first_value(home, receiver, security):
    meter = await receiver.add_meter(create_meter(security))
    assert home.get_value(meter, "Status") == "Not heard yet"
    await receiver.transmit(meter)
    assert home.get_value(meter, "Volume") == VOLUME
    assert home.get_value(meter, "Status") == "OK"
    assert home.get_state(meter, "Signal strength").state == "-70"
    assert home.get_device(meter).name.endswith("Water meter 12345678")
    assert "Read now" not in home.get_entities(meter)


async def test_heard_meter_shows_its_last_telegram_at_once(home, receiver):
    await receiver.transmit(meter := create_meter("mode5"), 600)
    await receiver.add_meter(meter)
    assert home.get_value(meter, "Volume") == VOLUME
    assert home.get_subentry(meter).unique_id == "SIM-12345678-07"


def create_duplicate_id_meter(security="none"):
    """Return another manufacturer's meter with the same ID."""
    meter = create_meter(security, key=OTHER_KEY)
    meter.model.manufacturer = "ABC"
    meter.model.consume(100)
    return meter


async def test_identity_and_entities_outlast_a_restart(home, receiver):
    meter = await receiver.add_meter(create_meter())
    await restart(home)
    await receiver.transmit(meter)
    entity_id = home.get_entity_id(meter, "Volume")
    await restart(home)
    for other in (create_duplicate_id_meter(), RadioMeter(HeatMeter(meter.id))):
        await receiver.transmit(other, 61)
        await receiver.transmit(other, 61)
    assert home.get_entity_id(meter, "Volume") == entity_id
    assert home.get_value(meter, "Volume") == VOLUME
    assert "Energy" not in home.get_entities(meter)


@pytest.mark.parametrize("security", ["none", "mode5"])
async def test_key_selects_among_meters_with_one_id(home, receiver, security):
    meter, duplicate = create_meter("mode5"), create_duplicate_id_meter(security)
    await receiver.transmit(meter)
    await receiver.transmit(duplicate)
    await receiver.add_meter(meter)
    await receiver.transmit(duplicate, 61)
    assert home.get_value(meter, "Volume") == VOLUME


async def test_encrypted_duplicate_id_does_not_identify_an_unheard_meter(
    home, receiver
):
    meter = await receiver.add_meter(create_meter("mode5"))
    await receiver.transmit(create_duplicate_id_meter("mode5"))
    await receiver.transmit(meter)
    assert home.get_value(meter, "Volume") == VOLUME
    assert home.get_value(meter, "Status") == "OK"


async def test_ambiguous_id_gives_no_value(home, receiver):
    await receiver.transmit(meter := create_meter())
    await receiver.transmit(create_duplicate_id_meter())
    await receiver.add_meter(meter)
    await receiver.transmit(meter)
    assert home.get_value(meter, "Status").startswith("Several meters send this ID")
    assert "Volume" not in home.get_entities(meter)


@pytest.mark.parametrize("entered_id", ["12345678", "87654321"])
async def test_meter_with_a_module_is_added_by_either_id(home, receiver, entered_id):
    await receiver.source.async_add_meter(entered_id)
    await home.wait(1)
    await receiver.transmit(meter := create_meter(module_id="87654321"))
    assert home.get_value(meter, "Volume") == VOLUME


async def test_deleted_meter_continues_when_added_again(home, receiver):
    meter = await receiver.add_meter(create_meter())
    await receiver.transmit(meter)
    unique_id = home.get_subentry(meter).unique_id
    await home.remove_meter(meter)
    await restart(home)
    await receiver.add_meter(meter)
    meter.model.consume("0.001")
    await receiver.transmit(meter)
    assert home.get_subentry(meter).unique_id == unique_id
    assert home.get_value(meter, "Volume") == VOLUME + Decimal("0.001")


@pytest.mark.parametrize(
    ("key", "expected"), [("", "without the right key"), (OTHER_KEY, "key is wrong")]
)
async def test_entered_key_decrypts_the_last_telegram(home, receiver, key, expected):
    meter = await receiver.add_meter(create_meter("mode7"), key)
    await receiver.transmit(meter)
    assert expected in home.get_value(meter, "Status")
    await (await home.open_repair("encryption_key")).submit(encryption_key=meter.key)
    await home.wait(1)
    assert home.get_value(meter, "Volume") == VOLUME
    assert home.issues == {}


async def test_changed_key_is_reported_on_the_third_telegram(home, receiver):
    meter = await receiver.add_meter(create_meter("mode5"))
    await receiver.transmit(meter)
    meter.key = OTHER_KEY
    for _ in range(3):
        assert home.get_value(meter, "Volume") == VOLUME
        await receiver.transmit(meter)
    assert home.get_value(meter, "Volume") == "unknown"
    assert "key is wrong" in home.get_value(meter, "Status")


async def test_status_names_cut_full_frames_and_unknown_formats(home, receiver):
    meter = await receiver.add_meter(create_meter(full_frame_period=2, counter=1))
    await receiver.transmit(meter)
    assert "Waiting for a full frame" in home.get_value(meter, "Status")
    await receiver.send_frame((frame := meter.build_frame())[:-3])
    await receiver.transmit(meter)
    assert "cut short by the receiver" in home.get_value(meter, "Status")
    await receiver.send_frame(frame[:10] + b"\xa9" + frame[11:])
    assert "unknown format" in home.get_value(meter, "Status")
    assert "Volume" not in home.get_entities(meter)


async def test_status_names_a_cut_first_frame_that_is_encrypted(home, receiver):
    meter = await receiver.add_meter(create_meter("mode5"))
    await receiver.send_frame(meter.build_frame()[:-3])
    assert "cut short by the receiver" in home.get_value(meter, "Status")


async def test_compact_formats_are_shared_and_stored(home, receiver):
    await receiver.transmit(await receiver.add_meter(create_meter("ell")), 11)
    await restart(home)
    meter = create_meter("ell", "22222222", full_frame_period=8, counter=1)
    await receiver.transmit(await receiver.add_meter(meter))
    assert home.get_value(meter, "Volume") == VOLUME


async def test_wired_gateway_shares_the_compact_formats(home, receiver):
    await receiver.transmit(await receiver.add_meter(create_meter()))
    meter = create_meter(meter_id="22222222", full_frame_period=8, counter=1)
    frame = meter.build_frame()
    container = b"\x0d\xfd\x3b" + bytes([len(frame)]) + frame
    data = meter.model.secondary_address + bytes(4) + container
    await home.add_bus(Replay([build_response(1, 0x72, data)], 1))
    assert home.get_value(meter, "Volume") == VOLUME


async def test_reloaded_profile_applies_to_the_last_telegram(
    home, receiver, profile_directory
):
    meter = await receiver.add_meter(RadioMeter(ElectricityMeter("12345678")))
    body = meter.build_frame()[1:] + bytes.fromhex("81 40 06 07")
    await receiver.send_frame(bytes([len(body)]) + body)
    profile = EXPORT_PROFILE.replace("ACM", "SIM")
    (profile_directory / "sim.yaml").write_text(profile)
    await reload_profiles(home)
    assert home.get_value(meter, "Energy export") == 7
