"""Tests of ESPHome's serial proxy, through aioesphomeapi and its serialx transport."""

import asyncio
from decimal import Decimal
from types import SimpleNamespace

from aioesphomeapi import APIClient, api_pb2 as api
from homeassistant.config_entries import ConfigEntryState
from homeassistant.exceptions import HomeAssistantError
from homeassistant.setup import async_setup_component
import pytest
from pytest_homeassistant_custom_component.common import MockConfigEntry

from simulator import ALD1, ALE3, HeatMeter

from ...esphome import FakeESPHomeDevice, import_serial_proxy

URL = "esphome-hass://esphome/cellar?port_name=mbus"
PROXY = import_serial_proxy()


class FakeESPHomeIntegration:
    """The subset of the ESPHome integration that a serial proxy needs."""

    def __init__(self, hass, client, device):
        self.hass, self.client, self.device = hass, client, device
        self.entry = MockConfigEntry(
            domain="esphome", entry_id="cellar", title="Cellar"
        )
        self.entry.add_to_hass(hass)
        self._unregister = None

    async def load(self):
        self._unregister = PROXY.register_serialx_transport(self.hass.loop)
        await self.client.connect(login=True)
        self.entry.runtime_data = SimpleNamespace(client=self.client)
        self.entry.mock_state(self.hass, ConfigEntryState.LOADED)

    async def unload(self):
        self.entry.mock_state(self.hass, ConfigEntryState.NOT_LOADED)
        await self.client.disconnect()
        self._unregister(None)


@pytest.fixture
async def esphome(hass, home, bus):
    assert await async_setup_component(hass, "usb", {})
    device = FakeESPHomeDevice(bus)
    async with await asyncio.start_server(device.serve, "127.0.0.1", 0) as server:
        client = APIClient("127.0.0.1", server.sockets[0].getsockname()[1], None)
        esphome = FakeESPHomeIntegration(hass, client, device)
        await esphome.load()
        yield esphome
        await esphome.unload()
        await home.wait(1)


async def test_scan_readout_and_baud_rate_change(home, esphome):
    meters = ALD1("11111111"), ALE3("22222222")
    await home.add_bus(*meters, url=URL, method="auto")
    assert home.entry.title == "M-Bus Cellar mbus"
    assert esphome.device.settings.parity == api.SERIAL_PROXY_PARITY_EVEN
    await home.call_action("set_baud_rate", baudrate=9600)
    meters[0].consume("0.01")
    await home.wait(60)
    assert home.get_value(meters[0], "Energy") == Decimal("1234.57")
    assert [meter.baudrate for meter in meters] == [9600, 9600]


@pytest.mark.parametrize("event", ["start before ESPHome", "device restarts"])
async def test_values_recover_when_esphome_connects(home, esphome, caplog, event):
    await home.add_bus(meter := ALD1("11111111", 1), url=URL)
    if event == "device restarts":
        esphome.device.drop()
        await home.wait(1)
    await esphome.unload()
    if event == "start before ESPHome":
        await home.reload()
    await home.wait(100)
    assert home.get_value(meter, "Energy") == "unavailable"
    with pytest.raises(HomeAssistantError, match="ESPHome device is not connected"):
        await home.read_meter(meter)
    await esphome.load()
    await home.wait(35)
    assert home.get_value(meter, "Energy") == Decimal("1234.56")
    assert "Traceback" not in caplog.text


async def test_proxy_errors_are_translated(home, bus, esphome):
    dialog = await home.start_flow("serial")
    for url in (URL.replace("cellar", "attic"), URL.replace("mbus", "uart")):
        assert (await dialog.submit(device=url)).error == "esphome_unavailable"
    bus.attach(other := FakeESPHomeDevice(bus))
    assert (await dialog.submit(device=URL)).error == "port_in_use"
    bus.detach(other)


async def add_meter_at_baudrate(home, meter, baudrate):
    meter.baudrate = home.bus.baudrate = baudrate
    await home.add_bus(meter, url=URL)
    await home.configure_meter(meter, interval=0)


@pytest.mark.parametrize("baudrate", [300, 600, 1200, 2400, 4800, 9600, 19200, 38400])
@pytest.mark.parametrize("wake_up", ["pattern", "zeros"])
async def test_wake_up_is_sent_as_one_complete_burst(home, esphome, wake_up, baudrate):
    await add_meter_at_baudrate(home, meter := HeatMeter("11111111", 1), baudrate)
    await home.configure_bus(wake_up=wake_up)
    meter.sleeps = True
    meter.consume(5)
    await home.wait(60)
    esphome.device.bursts.clear()
    await home.read_meter(meter)
    assert home.get_value(meter, "Energy") == meter.totals[1]
    burst = esphome.device.bursts[0]
    if wake_up == "pattern":
        assert set(burst.data) == {0x55}
        assert burst.end - burst.start == pytest.approx(2.2, abs=0.001)
    else:
        assert burst.data == bytes(240)
    assert esphome.device.dropped == 0


@pytest.mark.parametrize("baudrate", [300, 2400])
@pytest.mark.parametrize("echo", [False, True])
async def test_long_command_is_sent_as_one_complete_burst(
    home, bus, esphome, baudrate, echo
):
    await add_meter_at_baudrate(home, meter := HeatMeter("11111111", 1), baudrate)
    bus.echo, data = echo, bytes(range(240))
    await home.call_action(
        "send_command", meter, ci=0x51, data=data.hex(), response=True
    )
    (request,) = (frame for frame in bus.requests if data in frame)
    assert request in [burst.data for burst in esphome.device.bursts]
    assert bus.violations == 0
