"""Tests of a UDP gateway."""

import socket
import threading
from unittest.mock import patch

from homeassistant.exceptions import ServiceValidationError
import pytest

from simulator import ALD1, ALE3, DeltaMeter

from ...simulator.master import read_first_telegram


@pytest.fixture
async def meter(home, bus):
    await home.add_bus(meter := ALD1("11111111", 1), url=await bus.serve_udp())
    return meter


def is_connected(home):
    states = home.hass.states.async_all("binary_sensor")
    (sensor,) = (state for state in states if "connection" in state.entity_id)
    return sensor.state == "on"


@pytest.mark.parametrize(
    "gateway",
    [{"whole_frames": True}, {"chunk": 1}, {"split": (7, 0.1)}, {"echo": True}],
)
async def test_scan_and_polls(home, bus, gateway):
    vars(bus).update(gateway)
    meters = ALD1("11111111"), ALE3("22222222"), DeltaMeter("33333333", 3)
    await home.add_bus(*meters, url=await bus.serve_udp(), method="auto")
    for meter in meters:
        meter.consume("0.01")
    await home.wait(40)
    for meter in meters:
        assert home.get_value(meter, "Energy") == sum(meter.totals.values())
    assert (
        len((await home.call_action("scan", response=True, last_address=3))["meters"])
        == 3
    )


async def test_baud_rate_change_is_rejected(home, meter):
    with pytest.raises(ServiceValidationError, match="UDP gateway cannot follow"):
        await home.call_action("set_baud_rate", meter, baudrate=9600)
    assert meter.baudrate == 2400


async def test_datagrams_from_other_senders_are_ignored(home, bus, meter):
    forged = ALD1(meter.id, 1)
    forged.consume("0.02")
    meter.consume("0.01")
    master_address = bus._clients[0].address
    with socket.socket(type=socket.SOCK_DGRAM) as other_socket:
        bus.on_request = lambda _: other_socket.sendto(
            read_first_telegram(forged), master_address
        )
        await home.read_meter(meter)
        bus.on_request = None
    assert home.get_value(meter, "Energy") == meter.totals[1]


async def test_empty_datagram_is_ignored(home, bus, meter):
    bus.on_request = lambda _: bus._clients[0].write(b"")
    meter.consume("0.01")
    request_count = len(bus.requests)
    await home.read_meter(meter)
    assert home.get_value(meter, "Energy") == meter.totals[1]
    assert len(bus.requests) == request_count + 1


@pytest.mark.parametrize("delay", [2.7, 3.2, 1000], ids=["late", "later", "lost"])
async def test_partial_frame_is_discarded(home, bus, meter, delay):
    await home.configure_meter(meter, interval=0)
    meter.consume("0.01")
    splits = [(30, delay)]
    bus.on_request = lambda _: setattr(bus, "split", splits.pop() if splits else None)
    request_count = len(bus.requests)
    await home.read_meter(meter)
    assert home.get_value(meter, "Energy") == meter.totals[1]
    assert len(bus.requests) > request_count + 1


async def test_values_recover_after_port_unreachable(home, bus, meter, caplog):
    await bus.unplug()
    await home.wait(200)
    assert (home.get_value(meter, "Energy"), is_connected(home)) == (
        "unavailable",
        False,
    )
    meter.consume("0.01")
    await bus.plug()
    await home.wait(65)
    assert (home.get_value(meter, "Energy"), is_connected(home)) == (
        meter.totals[1],
        True,
    )
    assert "Traceback" not in caplog.text


async def test_values_recover_after_datagram_loss(home, bus, meter):
    bus.loses_datagrams = True
    await home.wait(600)
    assert home.get_value(meter, "Energy") == "unavailable"
    meter.consume("0.01")
    bus.loses_datagrams = False
    await home.wait(330)
    assert home.get_value(meter, "Energy") == meter.totals[1]


async def test_name_is_resolved_in_a_thread_and_ipv4_preferred(home, bus):
    url, threads = await bus.serve_udp(), set()

    def resolve(host, port, family=0, *_):
        threads.add(threading.current_thread())
        if host != "gateway":
            raise socket.gaierror(socket.EAI_NONAME, "")
        addresses = {
            socket.AF_INET6: ("::1", port, 0, 0),
            socket.AF_INET: ("127.0.0.1", port),
        }
        return [
            (address_family, socket.SOCK_DGRAM, socket.IPPROTO_UDP, "", address)
            for address_family, address in addresses.items()
            if family in (0, address_family)
        ]

    with patch("socket.getaddrinfo", resolve):
        dialog = await home.start_flow("network")
        assert (await dialog.submit(host="udp://other")).error == "unknown_host"
        meter = ALD1("11111111", 1)
        await home.add_bus(meter, url=url.replace("127.0.0.1", "gateway"))
    assert home.get_value(meter, "Energy") == meter.totals[1]
    assert threading.current_thread() not in threads
