"""The kinds of port, against serialx and a bare UDP socket."""

import asyncio
from pathlib import Path

import pytest

from simulator import Bus

from .master import build_frame, connect_master, connect_udp

ACK = b"\xe5"


@pytest.fixture(params=["tcp", "rfc2217", "pty"])
async def url(request: pytest.FixtureRequest, bus: Bus, tmp_path: Path) -> str:
    if request.param == "pty":
        return await bus.serve_pty(tmp_path / "port")
    return await getattr(bus, f"serve_{request.param}")()


async def test_close_and_reopen(bus: Bus, url: str) -> None:
    for _ in range(3):
        async with connect_master(url) as master:
            assert await master.send_request("53 FD 52 FF FF FF FF FF FF FF FF") == ACK
            assert len(await master.send_request("7B FD")) == 62
            assert bus.clients == 1
        assert bus.clients == 0
    assert bus.connections == 3


@pytest.mark.parametrize("url", ["rfc2217", "pty"], indirect=True)
async def test_master_sets_the_baud_rate(url: str) -> None:
    async with connect_master(url) as master:
        assert await master.send_request("43 01 BD") == ACK
        assert await master.send_request("40 01") == b""
        await master.transport.reconfigure_port(baudrate=9600)
        assert await master.send_request("40 01") == ACK


async def test_raw_tcp_has_a_fixed_rate(bus: Bus) -> None:
    bus.meters[0].baudrate = 9600
    async with connect_master(await bus.serve_tcp(), 9600) as master:
        assert await master.send_request("40 01") == b""


async def test_unplug(bus: Bus, url: str) -> None:
    async with connect_master(url) as master:
        await master.send_request("40 01")
        await bus.unplug()
        await asyncio.sleep(1)
        assert master.is_disconnected
    with pytest.raises(OSError):  # noqa: PT011
        await connect_master(url).__aenter__()
    await bus.plug()
    async with connect_master(url) as master:
        assert await master.send_request("40 01") == ACK


@pytest.mark.parametrize("fault_method", ["hang", "drop_connections"])
async def test_reconnect_recovers_from_connection_fault(
    bus: Bus, url: str, fault_method: str
) -> None:
    async with connect_master(url) as master:
        await master.send_request("40 01")
        getattr(bus, fault_method)()
        assert await master.send_request("40 01") == b""
        assert master.is_disconnected == (fault_method != "hang")
    async with connect_master(url) as master:
        assert await master.send_request("40 01") == ACK
    assert bus.requests == [build_frame("40 01")] * 2


async def test_single_client(bus: Bus) -> None:
    url = await bus.serve_tcp()
    async with connect_master(url) as first, connect_master(url) as second:
        assert second.is_disconnected
        assert await first.send_request("40 01") == ACK
        bus.single_client = False
        async with connect_master(url):
            assert bus.clients == 2


async def test_idle_timeout(bus: Bus, master) -> None:
    bus.idle_timeout = 60
    await asyncio.sleep(50)
    await master.send_request("40 01", 59)
    assert not master.is_disconnected
    await asyncio.sleep(2)
    assert master.is_disconnected


async def test_link_never_replaces_a_file(bus: Bus, tmp_path: Path) -> None:
    (file := tmp_path / "file").write_text("kept")
    with pytest.raises(FileExistsError):
        await bus.serve_pty(file)
    assert file.read_text() == "kept"


async def test_virtual_time_waits_for_socket_data(url: str) -> None:
    async with connect_master(url) as master:
        for _ in range(500):
            assert await master.send_request("40 01", 0.001) == ACK


async def test_reopen_without_having_sent(url: str) -> None:
    for _ in range(3):
        async with connect_master(url) as master:
            assert not master.is_disconnected


@pytest.mark.parametrize(
    ("settings", "sizes"),
    [
        ({}, [62]),
        ({"split": (10, 0.1)}, [10, 52]),
        ({"paced": True, "chunk": 25}, [25, 25, 12]),
        ({"paced": True, "whole_frames": True}, [62]),
        ({"loses_datagrams": True}, []),
    ],
)
async def test_udp_datagrams(bus: Bus, settings: dict, sizes: list[int]) -> None:
    vars(bus).update(settings)
    async with connect_udp(await bus.serve_udp()) as master:
        master.transport.sendto(build_frame("7B 01"))
        await asyncio.sleep(2)
    datagrams = master.datagrams
    assert [len(datagrams.get_nowait()) for _ in range(datagrams.qsize())] == sizes
