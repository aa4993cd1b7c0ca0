"""Telegrams by MQTT, from a real Mosquitto on loopback and on the real clock."""

import asyncio
from datetime import timedelta
from decimal import Decimal
import os
import shutil
import subprocess

from homeassistant.util import dt as dt_util
from paho.mqtt import publish
import pytest
from pytest_homeassistant_custom_component.common import (
    MockConfigEntry,
    async_fire_time_changed,
)

from tests.home import Home
from tools.instance import find_free_port

from .text_receiver import (
    add_meter,
    add_receiver,
    build_line,
    create_meter,
    list_heard_ids,
)

HOST = "127.0.0.1"
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")


async def wait_until(condition):
    async with asyncio.timeout(30):
        while not await condition():  # noqa: ASYNC110
            await asyncio.sleep(0.05)


class Broker:
    def __init__(self, directory):
        self.port, self._process = find_free_port(), None
        self._config = directory / "mosquitto.conf"
        self._config.write_text(f"listener {self.port} {HOST}\nallow_anonymous true\n")

    async def start(self):
        self._process = await asyncio.to_thread(
            subprocess.Popen, [MOSQUITTO, "-c", self._config], stderr=subprocess.DEVNULL
        )
        await wait_until(self._is_listening)

    async def _is_listening(self):
        try:
            await self.publish("", topic="probe")
        except ConnectionRefusedError:
            return False
        return True

    async def stop(self):
        self._process.terminate()
        await asyncio.to_thread(self._process.wait)

    async def publish(self, payload, *, topic="wmbus/cellar/telegram", retain=False):
        await asyncio.to_thread(
            publish.single, topic, payload, 1, retain, HOST, self.port
        )


@pytest.fixture
async def broker(socket_enabled, tmp_path):
    if not MOSQUITTO:
        pytest.skip("Mosquitto is not installed (Debian package: mosquitto)")
    await (broker := Broker(tmp_path)).start()
    yield broker
    await broker.stop()


@pytest.fixture
async def mqtt_entry(hass, broker, tmp_path):
    hass.config.config_dir = str(tmp_path)
    (tmp_path / "configuration.yaml").touch()
    entry = MockConfigEntry(
        domain="mqtt",
        data={"broker": HOST, "port": broker.port, "protocol": "5"},
        options={"birth_message": {}},
        version=2,
    )
    entry.add_to_hass(hass)
    assert await hass.config_entries.async_setup(entry.entry_id)
    yield entry
    await hass.config_entries.async_unload(entry.entry_id)


@pytest.fixture
async def mqtt_home(hass, enable_custom_integrations, mqtt_entry):
    home = Home(hass, None)
    await add_receiver(home, "radio_mqtt", topic="wmbus/+/telegram")
    yield home
    await hass.config_entries.async_unload(home.entry.entry_id)


def fire_timers(home, seconds=11):
    """Fire the timers of the next `seconds`, such as MQTT's reconnect after 10 s."""
    async_fire_time_changed(home.hass, dt_util.utcnow() + timedelta(seconds=seconds))


async def wait_for_connection(home, expected_state):
    async def has_expected_state():
        fire_timers(home)
        (state,) = [
            state
            for state in home.hass.states.async_all("binary_sensor")
            if state.attributes.get("device_class") == "connectivity"
        ]
        return state.state == expected_state

    await wait_until(has_expected_state)


async def publish_until_heard(home, broker, meter):
    """Publish repeatedly, since MQTT delays its subscriptions."""

    async def is_heard():
        await broker.publish(build_line(meter, "rtl_433"))
        return meter.id in await list_heard_ids(home)

    await wait_for_connection(home, "on")
    await wait_until(is_heard)


async def test_live_messages_give_values_and_others_do_not(mqtt_home, broker, caplog):
    home, retained, oversized = mqtt_home, *map(create_meter, ("11111111", "22222222"))
    await add_meter(home, meter := create_meter())
    await home.hass.config_entries.async_unload(home.entry.entry_id)
    await broker.publish(build_line(retained), retain=True)
    await home.hass.config_entries.async_setup(home.entry.entry_id)
    await publish_until_heard(home, broker, meter)
    await home.hass.async_block_till_done()
    assert home.get_value(meter, "Volume") == Decimal("456.789")

    await broker.publish(build_line(oversized).ljust(65537, "\n"))
    await broker.publish(build_line(create_meter("33333333")), topic="other")
    await broker.publish(b"\xff\xfe")
    # A sender that sets the retain flag still delivers live messages.
    await broker.publish(build_line(live := create_meter("44444444")), retain=True)
    await publish_until_heard(home, broker, last := create_meter("55555555"))
    assert await list_heard_ids(home) == {meter.id, live.id, last.id}
    assert "decode payload" not in caplog.text


async def test_broker_is_lost_and_returns(mqtt_home, broker):
    await wait_for_connection(mqtt_home, "on")
    await broker.stop()
    await wait_for_connection(mqtt_home, "off")
    await broker.start()
    await publish_until_heard(mqtt_home, broker, create_meter())


async def test_mqtt_is_reloaded_or_loads_late(mqtt_home, broker, mqtt_entry):
    home, entries = mqtt_home, mqtt_home.hass.config_entries
    await entries.async_unload(mqtt_entry.entry_id)
    await wait_for_connection(home, "off")
    await entries.async_setup(mqtt_entry.entry_id)
    await publish_until_heard(home, broker, create_meter("11111111"))

    await entries.async_unload(mqtt_entry.entry_id)
    await home.reload()
    await wait_for_connection(home, "off")
    await entries.async_setup(mqtt_entry.entry_id)
    await publish_until_heard(home, broker, create_meter("22222222"))


async def test_outage_names_mqtt(home, caplog):
    data = {"source": "radio_mqtt", "topic": "wmbus"}
    home.entry = MockConfigEntry(domain="mbus", data=data)
    home.entry.add_to_hass(home.hass)
    assert await home.hass.config_entries.async_setup(home.entry.entry_id)
    await add_meter(home, meter := create_meter())
    await home.wait(130)
    assert home.get_value(meter, "Status") == "MQTT is not connected to its broker"
    assert caplog.text.count("MQTT integration is not connected") == 1
