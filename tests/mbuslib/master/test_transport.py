"""Opening ports, and naming the cause when that fails."""

import asyncio
import errno
import os
import socket
import termios
from unittest.mock import AsyncMock, patch

import pytest
import serialx

from custom_components.mbus.mbuslib.bus_errors import PortError
from custom_components.mbus.mbuslib.transport.link import Link


async def test_real_port_is_opened_at_8e1():
    with patch(
        "serialx.create_serial_connection", return_value=(None, None)
    ) as open_calls:
        await Link("/dev/ttyUSB9", 2400).open()
    assert open_calls.call_args.kwargs == {
        "baudrate": 2400,
        "parity": serialx.Parity.EVEN,
        "dtr_on_close": serialx.PinState.UNDEFINED,
        "rts_on_close": serialx.PinState.UNDEFINED,
    }


async def test_pseudo_terminal_can_be_opened_again():
    client_socket, server_socket = os.openpty()
    link = Link(os.ttyname(server_socket), 2400)
    for _ in range(3):
        await link.open()
        await link.disconnect()
    assert link.connection_count == 3
    os.close(client_socket)
    os.close(server_socket)


@pytest.mark.parametrize(
    ("url", "error", "cause"),
    [
        ("/dev/ttyUSB9", OSError(errno.EACCES, ""), "no_permission"),
        ("/dev/ttyUSB9", OSError(errno.EIO, ""), "cannot_open"),
        ("socket://gateway:1", socket.gaierror(-2, ""), "unknown_host"),
        ("socket://gateway:1", TimeoutError(), "gateway_unreachable"),
        ("socket://gateway:1", OSError("Multiple exceptions"), "gateway_refused"),
    ],
)
async def test_port_error_codes_that_loopback_cannot_produce(url, error, cause):
    with (
        patch("serialx.create_serial_connection", AsyncMock(side_effect=error)),
        pytest.raises(PortError, match=cause),
    ):
        await Link(url, 2400).open()


@pytest.mark.parametrize("iterations", range(12))
async def test_closing_while_it_opens_leaves_no_connection(bus, iterations):
    link = Link(await bus.serve_tcp(), 2400)
    opening = asyncio.create_task(link.open())
    for _ in range(iterations):
        await asyncio.sleep(0)
    await link.close()
    await asyncio.gather(opening, return_exceptions=True)
    await asyncio.sleep(1)
    assert bus.clients == 0


async def test_local_port_checks_parity_and_keeps_its_power_lines():
    client_socket, server_socket = os.openpty()
    link = Link(os.ttyname(server_socket), 2400)
    await link.open()
    for rate in (2400, 9600):
        inputs, _, controls, *_ = termios.tcgetattr(server_socket)
        assert (inputs & termios.INPCK, controls & termios.HUPCL) == (termios.INPCK, 0)
        await link.configure(rate * 2)
    await link.close()
    os.close(client_socket)
    os.close(server_socket)


@pytest.mark.parametrize("serve", ["serve_tcp", "serve_rfc2217"])
async def test_sockets_have_keepalive(bus, serve):
    link = Link(await getattr(bus, serve)(), 2400)
    await link.open()
    connection = link._transport._tcp_transport.get_extra_info("socket")
    assert connection.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
    await link.close()
