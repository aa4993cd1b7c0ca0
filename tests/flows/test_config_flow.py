"""Tests of the config, reconfigure and options flows of a bus."""

import asyncio
from decimal import Decimal
import fcntl
import os

from homeassistant.data_entry_flow import (
    EVENT_DATA_ENTRY_FLOW_PROGRESS_UPDATE,
    FlowResultType,
)
import pytest
from pytest_homeassistant_custom_component.common import async_capture_events

from custom_components.mbus.flows import port_validation
from simulator import ALD1, ALE3, ALE3Bidirectional, Bus, Fault


def build_network_input(url):
    return {"host": "127.0.0.1", "port": int(url.rpartition(":")[2])}


async def test_network_flow_scans_and_adds_meters(hass, home, bus):
    bus.meters += [ALE3Bidirectional("0500023E", 7), ALD1("11111111"), ALE3("22222222")]
    url = await bus.serve_tcp()
    progress = async_capture_events(hass, EVENT_DATA_ENTRY_FLOW_PROGRESS_UPDATE)
    dialog = await home.start_flow("network")
    await dialog.submit(**build_network_input(url))
    assert dialog["step_id"] == "scan"
    await dialog.submit()
    assert dialog.labels == [
        "Saia-Burgess ALD1 · ID 11111111 · address 0 · 1234.56 kWh",
        "Saia-Burgess ALE3 · ID 22222222 · address 0 · 14691.45 kWh",
        "Saia-Burgess ALE3 bidirectional · ID 0500023E · address 7 · 8765.43 kWh",
    ]
    fractions = [event.data["progress"] for event in progress]
    assert fractions == sorted(fractions)
    assert fractions[0] < 0.1 < 0.99 < fractions[-1]
    assert bus.clients == 0

    home.entry = (await dialog.submit())["result"]
    await home.wait(10)
    assert home.entry.data == {"device": url, "baudrate": 2400}
    assert {s.subentry_type for s in home.entry.subentries.values()} == {"meter"}
    assert home.get_value(bus.meters[0], "Energy export") == Decimal("4321.09")
    assert home.get_value(bus.meters[1], "Energy") == Decimal("1234.56")
    assert home.get_value(bus.meters[2], "Energy") == Decimal("14691.45")


async def test_rfc2217_option_sets_the_url_scheme(home, bus):
    url = await bus.serve_rfc2217()
    dialog = await home.start_flow("network")
    await dialog.submit(**build_network_input(url), advanced={"rfc2217": True})
    await dialog.submit(method="none")
    assert dialog["data"]["device"] == url
    assert bus.requests == []


async def test_only_selected_meters_are_added(home, bus):
    bus.meters += [ALD1("11111111", 1), ALD1("22222222", 2)]
    dialog = await home.open_scan_form()
    await dialog.submit(method="secondary")
    await dialog.submit(meters=[dialog.fields["meters"].config["options"][1]["value"]])
    assert [s.title for s in dialog["result"].subentries.values()] == [
        "Saia-Burgess ALD1 22222222"
    ]


@pytest.mark.parametrize(
    ("device", "error"),
    [
        ("/dev/no-such-port", "port_not_found"),
        ("/dev", "invalid_port"),
        ("nonsense://x", "invalid_port"),
        ("socket://127.0.0.1", "invalid_port"),
        ("socket://[", "invalid_port"),
        ("udp://127.0.0.1", "invalid_port"),
        ("udp://[", "invalid_port"),
        ("a\0b", "invalid_port"),
    ],
)
async def test_invalid_port_can_be_corrected(home, bus, device, error):
    dialog = await home.start_flow("serial")
    assert (await dialog.submit(device=device)).error == error
    assert (await dialog.submit(device=await bus.serve_tcp()))["step_id"] == "scan"


async def test_locked_port_is_reported_as_in_use(home, bus):
    path = await bus.serve_pty()
    other_program = os.open(path, os.O_RDWR | os.O_NOCTTY)
    fcntl.flock(other_program, fcntl.LOCK_EX)
    dialog = await home.start_flow("serial")
    assert (await dialog.submit(device=path)).error == "port_in_use"
    os.close(other_program)


async def test_invalid_host_and_refused_connection_are_reported(home, bus):
    address = build_network_input(await bus.serve_tcp())
    dialog = await home.start_flow("network")
    assert (await dialog.submit(host="a b", port=1)).error == "invalid_host"
    _, other_client = await asyncio.open_connection(*address.values())
    assert (await dialog.submit(**address)).error == "gateway_refused"
    other_client.close()
    await bus.unplug()
    assert (await dialog.submit(**address)).error == "gateway_refused"


def test_ipv6_host_is_bracketed():
    assert (
        port_validation.build_gateway_url(" ::1 ", 23, rfc2217=False)
        == "socket://[::1]:23"
    )


def test_by_id_path_is_preferred(tmp_path, monkeypatch):
    (tmp_path / "usb-other").symlink_to("/dev/ttyUSB8")
    (tmp_path / "usb-ours").symlink_to("/dev/ttyUSB9")
    monkeypatch.setattr(port_validation, "_BY_ID", tmp_path)
    assert port_validation.get_stable_path("/dev/ttyUSB9") == str(tmp_path / "usb-ours")
    assert port_validation.get_stable_path("/dev/ttyUSB7") == "/dev/ttyUSB7"


async def test_duplicate_bus_is_detected_through_a_symlink(home, bus, tmp_path):
    link = tmp_path / "adapter"
    await home.add_bus(url=await bus.serve_pty(link), method="none")
    dialog = await home.start_flow("serial")
    await dialog.submit(device=f" {link.resolve()} ")
    assert dialog.error == "used_by_other_entry"


async def test_concurrent_flow_for_the_same_port_aborts(home):
    first, second = await home.open_scan_form(), await home.open_scan_form()
    await first.submit(method="none")
    assert (await second.submit(method="none"))["reason"] == "already_configured"


async def test_slow_scan_finds_a_delayed_meter(home, bus):
    bus.meters.append(meter := ALD1("11111111", 2))
    meter.answer_delay = 2
    dialog = await home.open_scan_form()
    await dialog.submit(first_address=3, last_address=2)
    assert dialog.error == "invalid_range"
    await dialog.submit(method="primary", last_address=3, advanced={"slow": True})
    assert len(dialog.labels) == 1


async def test_scan_finds_meters_at_other_baud_rates(home, bus):
    meters = [
        ALD1("11111111", 1, baudrate=300),
        ALD1("22222222", 2, baudrate=9600),
        ALD1("33333333", 3, early_firmware=True),
    ]
    await home.add_bus(
        *meters, url=await bus.serve_rfc2217(), advanced={"other_rates": True}
    )
    assert [home.get_subentry(m).data["baudrate"] for m in meters] == [300, 9600, None]
    assert [home.get_value(m, "Energy") for m in meters] == [Decimal("1234.56")] * 3


async def test_continuous_noise_is_reported(home, bus):
    bus.noise_always = b"\xfe"
    assert (await (await home.open_scan_form()).submit()).error == "noisy_line"


async def test_unresolvable_collision_is_reported(home, bus):
    bus.meters += [ALD1("11111111", 2), ALE3("22222222", 2)]
    for meter in bus.meters:
        meter.secondary_addressing = False
    dialog = await home.open_scan_form()
    assert (await dialog.submit(last_address=3)).error == "only_conflicts"
    bus.meters.append(ALD1("33333333", 3))
    assert (await dialog.submit(last_address=3)).error == "conflicts"
    assert dialog["description_placeholders"] == {
        "count": "1",
        "addresses": "2",
        "changes": "",
    }


@pytest.mark.parametrize("delay", [0, 0.1, 3])
async def test_closing_the_dialog_stops_the_scan(home, bus, delay):
    dialog = await (await home.open_scan_form()).send()
    assert dialog["type"] is FlowResultType.SHOW_PROGRESS
    await asyncio.sleep(delay)
    dialog.close()
    await home.wait(0.5)
    request_count = len(bus.requests)
    await home.wait(10)
    assert (bus.clients, len(bus.requests)) == (0, request_count)


async def test_reconfigure_to_another_gateway_preserves_entities(home, bus):
    await home.add_bus(meter := ALD1("11111111", 1), url=await bus.serve_pty())
    before = home.get_entities(meter)
    context = {"source": "reconfigure", "entry_id": home.entry.entry_id}
    async with Bus([bus.meters.pop()]) as other:
        url = await other.serve_tcp()
        dialog = await home.start_flow("network", **context)
        await dialog.submit(**build_network_input(url))
        assert dialog["reason"] == "reconfigure_successful"
        meter.consume(Decimal("0.01"))
        await home.wait(5)
        assert home.get_entities(meter) == before
        assert home.get_value(meter, "Energy") == Decimal("1234.57")
        assert home.entry.title == f"M-Bus {url.removeprefix('socket://')}"

        # The entry's own open port must not be reported as in use.
        dialog = await home.start_flow("network", **context)
        await dialog.submit(**build_network_input(url), baudrate="9600")
        await home.wait(1)
        assert home.entry.data == {"device": url, "baudrate": 9600}


async def test_bus_options_are_stored_and_applied(home, bus):
    await home.add_bus(meter := ALD1("11111111", 1))
    meter.sleeps = True
    await home.configure_bus(wait=500, retries=0, wake_up="zeros")
    meter.consume(Decimal("0.01"))
    await home.wait(35)
    assert home.get_value(meter, "Energy") == Decimal("1234.57")
    assert home.entry.options == {"wait": 500, "retries": 0, "wake_up": "zeros"}


async def test_discovered_meter_labels_are_translated(hass, home, bus):
    hass.config.language = "de"
    bus.meters.append(ALD1("11111111", 1))
    dialog = await (await home.open_scan_form()).submit(method="secondary")
    assert dialog.labels == [
        "Saia-Burgess ALD1 · ID 11111111 · Adresse 1 · 1234,56 kWh"
    ]


@pytest.mark.parametrize("retries", [0, 4])
async def test_timeout_and_retries_are_applied(home, bus, retries):
    await home.add_bus(meter := ALD1("11111111", 1))
    await home.configure_bus(wait=700, retries=retries)
    await home.configure_meter(meter, interval=0)
    await home.read_meter(meter)
    meter.inject(Fault.SILENCE, 1 + retries)
    request_count = len(bus.requests)
    await home.read_meter(meter)
    timestamps = [
        timestamp
        for timestamp, request in zip(
            bus.request_times[request_count:], bus.requests[request_count:], strict=True
        )
        if request[:3] in (b"\x10\x5b\x01", b"\x10\x7b\x01")
    ]
    assert len(timestamps) == 1 + retries
    # The timeout of 700 ms starts after the request's 23 ms.
    assert bus.request_times[request_count + 1] - timestamps[0] == pytest.approx(
        0.725, abs=0.01
    )
