"""Tests of entering and correcting a gateway, and of reconfiguring a bus to it."""

import asyncio

import pytest

from simulator import ALD1, Bus, HeatMeter, WaterMeter

from .test_initial_setup import get_suggested_value

HOST = "127.0.0.1"


def parse_port(url):
    return int(url.rpartition(":")[2])


def get_suggested_values(dialog):
    return [get_suggested_value(dialog, name) for name in ("host", "port", "protocol")]


async def start_reconfigure_flow(home, link="network"):
    return await home.start_flow(
        link, source="reconfigure", entry_id=home.entry.entry_id
    )


@pytest.fixture
async def second_bus(bus):
    """Yield a second simulated bus without meters."""
    async with Bus(paced=True, chunk=16) as other:
        yield other


@pytest.fixture(params=["refuses garbage", "waits for a request"])
async def web_port(request, bus):
    writers = []

    async def serve(reader, writer):
        writers.append(writer)
        received = b""
        while chunk := await reader.read(1000):
            received += chunk
            if request.param == "refuses garbage" or b"\r\n\r\n" in received:
                writer.write(b"HTTP/1.1 400 Bad Request\r\n\r\n<html></html>")
                break
        writer.close()

    async with await asyncio.start_server(serve, HOST, 0) as server:
        yield server.sockets[0].getsockname()[1]
        for writer in writers:
            writer.close()


@pytest.mark.parametrize(
    "form",
    [
        {"host": "udp://127.0.0.1:{}", "port": "1"},
        {"host": "UDP://127.0.0.1", "port": "{}"},
        {"host": "127.0.0.1", "port": "{}", "protocol": "udp"},
        {"host": "127.0.0.1:{}", "protocol": "udp"},
    ],
)
async def test_udp_is_selected_by_scheme_or_field(home, bus, form):
    bus.meters.append(meter := ALD1("11111111", 1))
    url, dialog = await bus.serve_udp(), await home.start_flow("network")
    await dialog.submit(
        **{key: text.format(parse_port(url)) for key, text in form.items()}
    )
    home.entry = (await (await dialog.submit()).submit())["result"]
    await home.wait(5)
    assert home.entry.data == {"device": url, "baudrate": 2400}
    assert home.entry.title == f"M-Bus {HOST}:{parse_port(url)}"
    assert home.get_value(meter, "Energy") == meter.totals[1]


async def test_tcp_scheme_overrides_the_protocol_field(home, bus):
    url, dialog = await bus.serve_tcp(), await home.start_flow("network")
    await dialog.submit(host=url.replace("socket", "tcp"), protocol="udp")
    assert (await dialog.submit(method="none"))["data"]["device"] == url


@pytest.mark.parametrize("protocol", ["tcp", "udp"])
async def test_udp_bus_is_not_added_twice(home, bus, protocol):
    await home.add_bus(url=await bus.serve_udp(), method="none")
    dialog = await home.start_flow("network")
    await dialog.submit(host=HOST, port=parse_port(home.url), protocol=protocol)
    assert dialog.error == "used_by_other_entry"


async def test_no_response_over_udp_has_its_own_error(home, bus):
    bus.loses_datagrams = True
    dialog = await home.open_scan_form(await bus.serve_udp())
    assert (await dialog.submit()).error == "udp_silent"


@pytest.mark.parametrize(("protocol", "scheme"), [("tcp", ""), ("udp", "udp://")])
async def test_port_in_the_host_can_be_corrected(
    home, bus, second_bus, protocol, scheme
):
    url = await getattr(bus, f"serve_{protocol}")()
    closed_port = parse_port(await getattr(second_bus, f"serve_{protocol}")())
    await second_bus.unplug()
    dialog = await home.start_flow("network")
    await dialog.submit(host=f"{scheme}{HOST}:{closed_port}", port=parse_port(url))
    assert (dialog.error, get_suggested_values(dialog)) == (
        "gateway_refused",
        [HOST, closed_port, protocol],
    )
    await dialog.submit(host=HOST, port=parse_port(url), protocol=protocol)
    assert (await dialog.submit(method="none"))["data"]["device"] == url


async def test_scan_reports_an_http_port(home, web_port):
    dialog = await home.start_flow("network")
    await dialog.submit(host=f"http://{HOST}:{web_port}/")
    assert (await dialog.submit()).error == "web_page"
    await dialog.submit(change_port=True)
    assert get_suggested_values(dialog) == [HOST, web_port, "tcp"]


@pytest.mark.parametrize("rfc2217", [False, True])
async def test_reconfigure_rejects_an_http_port(home, meter, web_port, rfc2217):
    dialog = await start_reconfigure_flow(home)
    for _ in range(2):
        await dialog.submit(host=HOST, port=web_port, advanced={"rfc2217": rfc2217})
        assert dialog.error == "web_page"


@pytest.mark.parametrize(
    ("before", "optical", "after"),
    [
        ("pattern", False, None),
        ("zeros", False, None),
        ("zeros", True, "zeros"),
        ("none", True, "pattern"),
    ],
)
async def test_reconfigure_optical_head(home, meter, before, optical, after):
    await home.configure_bus(wait=300, retries=1, wake_up=before)
    dialog = await start_reconfigure_flow(home)
    assert get_suggested_value(dialog, "optical") == (before != "none")
    await dialog.submit(host=home.url, optical=optical)
    await home.wait(1)
    options = dict(home.entry.options)
    assert options.pop("wake_up", None) == after
    assert options == {"wait": 300, "retries": 1}


@pytest.mark.parametrize("protocol", ["tcp", "udp"])
@pytest.mark.parametrize("occupant", ["empty", "unexpected meter", "noise"])
async def test_reconfigure_warns_if_no_configured_meter_responds(
    home, meter, second_bus, protocol, occupant
):
    if occupant == "unexpected meter":
        second_bus.meters.append(ALD1("99999999", meter.address))
    second_bus.babbling = occupant == "noise"
    url, dialog = (
        await getattr(second_bus, f"serve_{protocol}")(),
        await start_reconfigure_flow(home),
    )
    assert (await dialog.submit(host=url)).error == "no_meter_answers"
    assert home.entry.data["device"] == home.url
    form = dict(
        zip(("host", "port", "protocol"), get_suggested_values(dialog), strict=True)
    )
    assert (await dialog.submit(**form))["reason"] == "reconfigure_successful"
    assert home.entry.data["device"] == url
    await home.wait(1)


async def test_corrected_reconfigure_input_is_validated_again(
    home, bus, meter, second_bus
):
    dialog, url = await start_reconfigure_flow(home), await second_bus.serve_tcp()
    for form in ({"host": url}, {"host": await second_bus.serve_udp()}):
        assert (await dialog.submit(**form)).error == "no_meter_answers"
    second_bus.meters.append(bus.meters.pop())
    assert (await dialog.submit(host=url))["reason"] == "reconfigure_successful"
    await home.wait(1)


@pytest.mark.parametrize(
    "quirks",
    [{}, {"secondary_addressing": False}, {"bare_id_only": True}, {"answer_delay": 2}],
)
async def test_reconfigure_requests_no_readout(home, bus, second_bus, quirks):
    absent_meter, meter = ALD1("11111111", 1), WaterMeter("22222222", 2)
    vars(meter).update(quirks)
    await home.add_bus(absent_meter, meter, advanced={"slow": "answer_delay" in quirks})
    await home.hass.config_entries.async_unload(home.entry.entry_id)
    second_bus.meters.append(bus.meters.pop())
    dialog = await (await start_reconfigure_flow(home)).submit(
        host=await second_bus.serve_udp()
    )
    assert dialog["reason"] == "reconfigure_successful"
    # SND_NKE and selections, but no REQ_UD2.
    assert {request[1] for request in second_bus.requests if len(request) == 5} == {
        0x40
    }


async def test_reconfigure_wakes_an_optical_meter(home, bus, second_bus):
    await home.add_bus(meter := HeatMeter("11111111", 1))
    second_bus.meters.append(bus.meters.pop())
    meter.sleeps = True
    dialog = await start_reconfigure_flow(home, "serial")
    await dialog.submit(device=await second_bus.serve_rfc2217(), optical=True)
    assert dialog["reason"] == "reconfigure_successful"
    await home.wait(1)


async def test_reconfigure_from_tcp_to_udp(home, bus, meter):
    form = {"host": HOST, "port": parse_port(home.url), "protocol": "udp"}
    dialog = await start_reconfigure_flow(home)
    assert (await dialog.submit(**form)).error == "gateway_refused"
    url = await bus.serve_udp(parse_port(home.url))
    assert (await dialog.submit(**form))["reason"] == "reconfigure_successful"
    meter.consume("0.01")
    await home.wait(35)
    assert home.entry.data["device"] == url
    assert home.get_value(meter, "Energy") == meter.totals[1]
    assert get_suggested_values(await start_reconfigure_flow(home)) == list(
        form.values()
    )
