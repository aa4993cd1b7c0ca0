"""Tests of radio meters behind a gateway, and of the gateway's own telegram."""

from datetime import timedelta
from decimal import Decimal
import json
import logging

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC
from homeassistant.util import dt as dt_util
import pytest

from custom_components.mbus.diagnostics import async_get_config_entry_diagnostics
from custom_components.mbus.mbuslib.protocol.anonymize import redact_secrets
from simulator import Fault, RadioWaterMeter, Replay, WaterMeter
from simulator.frames import build_response
from tests.panel.conftest import PanelClient
from tests.telegrams import TELEGRAM_DIRECTORY

KEY = "A0A1A2A3A4A5A6A7A8A9AAABACADAEAF"
ID, MANUFACTURER_VERSION_MEDIUM = bytes.fromhex("78563412"), bytes.fromhex("2D4D0107")
# 12.345 m³
VOLUME = bytes.fromhex("0C13 45230100")


def create_real_replay(tag):
    if not TELEGRAM_DIRECTORY.is_dir():
        pytest.skip("the real telegrams are not in ../shared/telegrams")
    rows = map(
        json.loads,
        (TELEGRAM_DIRECTORY / "more-readouts.jsonl").read_text().splitlines(),
    )
    (row,) = (row for row in rows if row["name"].endswith(tag))
    return Replay([bytes.fromhex(row["frames"][0])], 1)


async def get_volume_reading(home, **action_data):
    (meter, *_) = (
        await home.call_action("get_readings", response=True, **action_data)
    )["meters"]
    (reading,) = meter["readings"]
    return reading["value"], dt_util.parse_datetime(reading["time"]), reading["source"]


@pytest.mark.parametrize("container", [None, "record", "tail"])
async def test_stale_telegram_makes_the_meter_unavailable(home, container):
    meter = RadioWaterMeter("11111111", 1)
    meter.container = container
    await home.add_bus(meter, WaterMeter("22222222", 2))
    await home.wait(1000)
    meter.consume(1)
    await home.read_meter(meter)
    last_received, meter.is_in_range = dt_util.now(), False
    meter.consume(1)
    await home.wait(3000)
    assert home.get_value(meter, "Volume") == Decimal("457.789")

    await home.skip_time(66 * 3600)
    await home.wait(2 * 3600)
    for _ in range(2):
        assert home.get_value(meter, "Volume") == "unavailable"
        assert "no new radio telegram" in home.get_value(meter, "Status")
        value, timestamp, source = await get_volume_reading(home)
        assert (value, source) == (457.789, "recorded")
        assert abs(timestamp - last_received) < timedelta(seconds=180)
        await home.reload()
        await home.wait(100)
    assert "meter_silent" in home.issues

    meter.is_in_range = True
    await home.read_meter(meter)
    assert home.get_value(meter, "Volume") == Decimal("458.789")
    assert "meter_silent" not in home.issues


async def test_night_pause_is_learned_and_survives_a_restart(home):
    await home.add_bus(meter := RadioWaterMeter("11111111", 1))
    await home.configure_meter(meter, interval=0)

    async def read_after(hours, *, is_sending):
        meter.is_in_range = is_sending
        await home.skip_time(hours * 3600)
        await home.read_meter(meter, 1 if is_sending else 3)
        return home.get_value(meter, "Volume")

    # Each week has a pause of 9 h, and then telegrams every 1.5 h for 6 h.
    for _ in range(3):
        assert await read_after(8.9, is_sending=False) == Decimal("456.789")
        for hours in (0.1, 1.5, 1.5, 1.5, 1.5, 153):
            await read_after(hours, is_sending=True)
        await home.reload()
    assert await read_after(8.9, is_sending=False) == Decimal("456.789")
    for hours in (0.1, 1.5):
        await read_after(hours, is_sending=True)
    async with home.stop_process():
        pass
    assert await read_after(2.1, is_sending=False) == "unavailable"


async def test_hourly_transmitter_stays_available(home):
    meter = RadioWaterMeter("11111111", 1)
    meter.transmit_interval = 3600
    await home.add_bus(meter)
    await home.configure_meter(meter, interval=60)
    for _ in range(20):
        await home.wait(600)
        assert home.get_value(meter, "Status") == "OK"


async def test_reading_is_dated_by_the_telegram_age(home):
    age = bytes.fromhex("0275") + (600).to_bytes(2, "little")
    data = ID + MANUFACTURER_VERSION_MEDIUM + bytes(4) + age + VOLUME
    await home.add_bus(meter := Replay([build_response(1, 0x72, data)], 1))
    assert home.get_value(meter, "Volume") == Decimal("12.345")
    _, timestamp, _ = await get_volume_reading(home)
    assert abs(dt_util.now() - timestamp - timedelta(hours=10)) < timedelta(seconds=120)


@pytest.mark.parametrize(
    ("raw_value", "dbm"), [(30, -70), (0xA9, -87), (99, "unknown")]
)
async def test_signal_strength_is_converted_to_dbm(home, raw_value, dbm):
    records = VOLUME + bytes([0x01, 0xFD, 0x71, raw_value])
    data = ID + MANUFACTURER_VERSION_MEDIUM + bytes(4) + records
    await home.add_bus(meter := Replay([build_response(1, 0x72, data)], 1))
    await home.enable_all_entities()
    assert home.get_value(meter, "Signal strength") == dbm


def compute_cmac(key, data):
    mac = CMAC(algorithms.AES(key))
    mac.update(data)
    return mac.finalize()


def build_encrypted_layers(mode):
    """Return the OMS layers that follow the radio header, for security `mode`."""
    key, plain = bytes.fromhex(KEY), (b"\x2f\x2f" + VOLUME).ljust(16, b"\x2f")

    def encrypt(key, iv):
        return Cipher(algorithms.AES(key), modes.CBC(iv)).encryptor().update(plain)

    if mode == 5:
        address = MANUFACTURER_VERSION_MEDIUM[:2] + ID + MANUFACTURER_VERSION_MEDIUM[2:]
        return b"\x7a\x2a\x00\x10\x05" + encrypt(key, address + b"\x2a" * 8)
    count = (7).to_bytes(4, "little")
    keys = [
        compute_cmac(key, bytes([key_purpose]) + count + ID + b"\x07" * 7)
        for key_purpose in (0, 1)
    ]
    inner = b"\x7a\x2a\x00\x10\x07\x10" + encrypt(keys[0], bytes(16))
    mac = compute_cmac(keys[1], b"\x25" + count + inner)[:8]
    return b"\x90\x0f\x00\x2c\x25" + count + mac + inner


def create_gateway_replay(layers, *, sender=ID, with_crcs=False):
    body = (
        b"\x44"
        + MANUFACTURER_VERSION_MEDIUM[:2]
        + sender
        + MANUFACTURER_VERSION_MEDIUM[2:]
        + layers
    )
    radio = bytes([len(body)]) + body
    if with_crcs:
        blocks = [radio[:10], *(radio[n : n + 16] for n in range(10, len(radio), 16))]
        radio = b"".join(block + b"\xc1\xc2" for block in blocks)
    header = ID + MANUFACTURER_VERSION_MEDIUM + bytes(4)
    data = header + b"\x0d\xfd\x3b" + bytes([len(radio)]) + radio
    return Replay([build_response(1, 0x72, data)], 1)


@pytest.mark.parametrize("mode", [5, 7])
@pytest.mark.parametrize("with_crcs", [False, True])
async def test_encrypted_radio_telegram_is_decrypted(home, mode, with_crcs):
    meter = create_gateway_replay(
        b"\x8c\x20\x2a" + build_encrypted_layers(mode), with_crcs=with_crcs
    )
    await home.add_bus(meter)
    dialog = await home.open_repair("encryption_key")
    assert (await dialog.submit(encryption_key=KEY[::-1])).error == "wrong_key"
    await dialog.submit(encryption_key=KEY)
    await home.wait(5)
    assert home.get_value(meter, "Volume") == Decimal("12.345")
    report = str(await async_get_config_entry_diagnostics(home.hass, home.entry))
    assert ("45 23 01 00" in report, "78 56 34 12" in report) == (True, False)


@pytest.mark.parametrize(
    ("layers", "sender"),
    [(b"\x7a" + bytes(4) + VOLUME, b"\x99" * 4), (b"\xa1" + VOLUME, ID)],
    ids=["another meter's", "the maker's own format"],
)
async def test_undecodable_radio_telegram_is_a_fault(home, layers, sender):
    await home.add_bus(meter := create_gateway_replay(layers, sender=sender))
    assert "Volume" not in home.get_entities(meter)
    assert home.get_value(meter, "Problem") == "on"


async def test_radio_telegram_status_is_reported(home):
    meter = RadioWaterMeter("11111111", 1)
    meter.container, meter.status = "record", 0x04
    await home.add_bus(meter)
    assert home.get_value(meter, "Low battery") == "on"


@pytest.mark.parametrize("tag", ["f32", "f33"])
async def test_real_containers_require_their_key(home, tag):
    await home.add_bus(meter := create_real_replay(tag))
    assert "encrypted" in home.get_value(meter, "Status")
    dialog = await home.open_repair("encryption_key")
    assert (await dialog.submit(encryption_key=KEY)).error == "wrong_key"


async def test_gateway_has_only_a_status_sensor_and_its_key_is_redacted(
    home, hass_admin_user, caplog
):
    caplog.set_level(logging.DEBUG, "custom_components.mbus")
    await home.add_bus(gateway := create_real_replay("f23"))
    sensors = home.get_entities(gateway).values()
    enabled = [
        e.original_name for e in sensors if e.domain == "sensor" and not e.disabled
    ]
    assert (enabled, home.get_value(gateway, "Status")) == (["Status"], "OK")

    page = PanelClient(home, hass_admin_user)
    await page.get_result("mbus/traffic", config_entry_id=home.entry.entry_id)
    gateway.inject(Fault.DAMAGED)
    outputs = [
        await home.call_action("read_meter", gateway, response=True),
        await page.get_result("mbus/telegram", gateway),
        page.drain_events(),
        await async_get_config_entry_diagnostics(home.hass, home.entry),
        [r.getMessage() for r in caplog.records if "custom_comp" in r.name],
    ]
    page.close()
    for text in map(str, outputs):
        normalized = text.upper().replace(" ", "")
        assert "7C0379656B" in normalized
        assert "A4A5A6" not in normalized
        assert "«ª©" not in text


def test_password_is_redacted_in_valid_and_damaged_frames():
    def build_password_frame(password):
        records = bytes.fromhex("0AFD16") + password + VOLUME
        return build_response(
            1, 0x72, ID + MANUFACTURER_VERSION_MEDIUM + bytes(4) + records
        )

    assert redact_secrets(build_password_frame(b"\x21\x43")) == build_password_frame(
        b"\0\0"
    )
    assert b"\x21\x43" not in redact_secrets(build_password_frame(b"\x21\x43")[:-3])
