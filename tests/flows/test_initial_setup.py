"""Tests of the initial setup: scan duration, auto-detection and input parsing."""

import asyncio
from decimal import Decimal

from homeassistant.data_entry_flow import FlowResultType
import pytest

from custom_components.mbus.flows import port_validation
from simulator import (
    ALD1,
    ALE3,
    AWD3,
    ALE3Bidirectional,
    DeltaMeter,
    HeatMeter,
    WaterMeter,
)

ENERGY = Decimal("1234.56")


def disable_secondary_addressing(meter):
    meter.secondary_addressing = False
    return meter


def get_suggested_value(dialog, name):
    (key,) = (key for key in dialog["data_schema"].schema if key == name)
    return key.description["suggested_value"]


async def submit_defaults(home, url=None, **port_form):
    dialog = await home.start_flow("serial")
    await dialog.submit(device=url or await home.bus.serve_tcp(), **port_form)
    return await dialog.submit()


async def finish_flow(home, dialog):
    home.entry = (await dialog.submit())["result"]
    await home.wait(1)


@pytest.mark.parametrize("model", [ALD1, ALE3, WaterMeter, HeatMeter])
@pytest.mark.parametrize("address", [0, 1, 77])
async def test_one_meter_is_found_with_few_requests(home, bus, model, address):
    bus.meters.append(meter := model("19004471", address))
    await finish_flow(home, await submit_defaults(home))
    name = "Volume" if model is WaterMeter else "Energy"
    assert home.get_value(meter, name) == sum(meter.totals.values())
    assert len(bus.requests) < 40


async def test_scan_progress_lists_discovered_meters(home, bus):
    bus.meters += [
        disable_secondary_addressing(AWD3("11111111", 4)),
        ALD1("22222222", 77),
    ]
    dialog = await (await home.open_scan_form()).send()
    await asyncio.sleep(6)
    await dialog.refresh()
    assert dialog["description_placeholders"] == {
        "count": "1",
        "meters": "Saia-Burgess AWD3 · ID 11111111 · address 4 · 54321.5 kWh",
    }
    assert len((await dialog.submit()).labels) == 2


@pytest.mark.parametrize("method", ["auto", "secondary"])
async def test_extended_scan_finds_more_meters_and_keeps_the_selection(
    home, bus, method
):
    high_address_meter = disable_secondary_addressing(ALE3("33333333", 200))
    bus.meters += [ALD1("11111111", 1), ALD1("22222222", 77), high_address_meter]
    dialog = await (await home.open_scan_form()).submit(method=method)
    assert len(dialog.labels) == 2
    first = dialog.fields["meters"].config["options"][0]["value"]
    await dialog.submit(meters=[first], search_further=True)
    assert len(dialog.labels) == 3
    await finish_flow(home, dialog)
    assert sorted(d.serial_number for d in home.devices) == ["11111111", "33333333"]


@pytest.mark.parametrize(
    ("serve", "as_raw", "quirks", "expected_settings", "expected_note"),
    [
        ("tcp", False, {"secondary_addressing": False, "address": 99}, {}, ""),
        ("rfc2217", False, {"baudrate": 9600}, {"baudrate": 9600}, "9600 baud"),
        ("pty", False, {"baudrate": 300}, {"baudrate": 300}, "300 baud"),
        ("rfc2217", True, {}, {}, "RFC 2217"),
        ("rfc2217", True, {"address": 99}, {}, "RFC 2217"),
        ("rfc2217", True, {"baudrate": 9600}, {"baudrate": 9600}, "RFC 2217"),
        ("tcp", False, {"answer_delay": 3.5}, {"wait": 4800}, "wait time"),
        ("tcp", False, {"sleeps": True}, {"wake_up": "zeros"}, "wake-up"),
        ("rfc2217", False, {"sleeps": True}, {"wake_up": "pattern"}, "wake-up"),
    ],
)
@pytest.mark.parametrize("model", [ALD1, WaterMeter])
async def test_link_settings_are_detected(
    home, bus, model, serve, as_raw, quirks, expected_settings, expected_note
):
    bus.meters.append(meter := model("11111111", 1))
    for name, value in quirks.items():
        setattr(meter, name, value)
    url = await getattr(bus, f"serve_{serve}")()
    dialog = await submit_defaults(
        home, url.replace("rfc2217", "socket") if as_raw else url
    )
    assert (dialog["step_id"], dialog.error) == ("meters", None)
    assert expected_note in dialog["description_placeholders"]["changes"]
    await finish_flow(home, dialog)
    stored = {**home.entry.data, **home.entry.options}
    assert stored == {"device": url, "baudrate": 2400} | expected_settings
    meter.consume(1 if model is WaterMeter else "0.01")
    await home.wait(1000)
    name = "Volume" if model is WaterMeter else "Energy"
    assert home.get_value(meter, name) == meter.totals[1]


async def test_fallback_scan_finds_meters_at_high_addresses(home, bus):
    bus.meters += [
        disable_secondary_addressing(ALD1(str(n) * 8, 40 * n)) for n in (1, 2)
    ]
    assert len((await submit_defaults(home)).labels) == 2


async def test_meter_outside_the_range_is_reported(home, bus):
    bus.meters.append(ALD1("11111111", 9))
    dialog = await (await home.open_scan_form()).submit(
        method="primary", last_address=3
    )
    assert dialog.error == "meters_elsewhere"


@pytest.mark.parametrize("serve", ["tcp", "rfc2217", "pty"])
@pytest.mark.parametrize(
    ("inject_fault", "expected_error"),
    [
        (lambda bus: None, "no_meters"),
        (lambda bus: setattr(bus, "echo", True), "only_echo"),
        (lambda bus: setattr(bus, "noise_always", b"\xfe"), "noisy_line"),
        (lambda bus: setattr(bus, "babbling", True), "noisy_line"),
        (lambda bus: bus.push(b"\x7e\xa0" + bytes(90) + b"\x7e", 5), "pushing_meter"),
    ],
)
async def test_empty_scan_reports_its_cause_and_allows_a_port_change(
    home, bus, clock, serve, inject_fault, expected_error
):
    url, start_time = await getattr(bus, f"serve_{serve}")(), clock()
    inject_fault(bus)
    dialog = await submit_defaults(home, url)
    assert (dialog.error, get_suggested_value(dialog, "method")) == (
        expected_error,
        "both",
    )
    assert clock() - start_time < 30, "seconds on the virtual clock"
    await dialog.submit(change_port=True)
    assert (dialog["step_id"], get_suggested_value(dialog, "device")) == ("serial", url)


async def test_doubled_ff_without_rfc2217_is_reported(home, bus):
    bus.meters.append(ALD1("11111111", 1))
    bus.doubles_ff = True
    assert (await submit_defaults(home)).error == "telnet_gateway"


async def test_damaged_meter_is_reported_with_the_scan_results(home, bus):
    bus.meters += [ALD1("11111111", 1), broken := ALE3("22222222", 2)]
    broken.lost_bytes = 4
    dialog = await submit_defaults(home)
    assert (len(dialog.labels), dialog.error) == (1, "damaged_meter")
    assert "22222222" in dialog["description_placeholders"]["addresses"]


async def test_optical_option_enables_the_wake_up_pattern(home, bus):
    bus.meters.append(meter := HeatMeter("11111111"))
    meter.sleeps = True
    await finish_flow(
        home, await submit_defaults(home, await bus.serve_pty(), optical=True)
    )
    await home.wait(5)
    assert (home.get_value(meter, "Energy"), home.entry.options) == (
        23456,
        {"wake_up": "pattern"},
    )


async def test_scan_on_a_loaded_entry_tries_other_baud_rates(home, bus):
    await home.add_bus(url=await bus.serve_rfc2217(), method="none")
    bus.meters.append(meter := ALD1("11111111", 1, baudrate=9600))
    await (await (await home.open_meter_dialog("scan")).submit()).submit()
    await home.wait(5)
    assert home.get_value(meter, "Energy") == ENERGY


@pytest.mark.parametrize(
    ("user_input", "url"),
    [
        ("gateway", "socket://gateway:10001"),
        (" 10.0.0.7:26 ", "socket://10.0.0.7:26"),
        ("tcp://Gateway:26", "socket://gateway:26"),
        ("socket://gateway", "socket://gateway:10001"),
        ("http://gateway/", "socket://gateway:10001"),
        ("HTTP://admin@gateway/index.html?a=1", "socket://gateway:10001"),
        ("rfc2217://gateway:2217", "rfc2217://gateway:2217"),
        ("[fe80::1]:26", "socket://[fe80::1]:26"),
    ],
)
def test_host_input_is_normalized(user_input, url):
    assert port_validation.build_gateway_url(user_input, 10001, rfc2217=False) == url


@pytest.mark.parametrize(
    "user_input", ["", "a b", "x:99999", "x:0", "x:y", "ftp://x", "10,0,0,7"]
)
async def test_invalid_host_is_rejected(home, user_input):
    dialog = await (await home.start_flow("network")).submit(host=user_input)
    assert dialog.error == "invalid_host"


async def test_port_in_the_host_overrides_the_port_field(home, bus):
    url, dialog = await bus.serve_tcp(), await home.start_flow("network")
    assert (await dialog.submit(host="x", port="10.001")).error == "invalid_number"
    await dialog.submit(host=url.removeprefix("socket://"))
    assert (await dialog.submit(method="none"))["data"]["device"] == url


@pytest.fixture
async def delta_meter(home, bus):
    await home.add_bus(
        meter := DeltaMeter("11111111", 1), url=await bus.serve_rfc2217()
    )
    return meter


async def test_common_ratio_notations_are_parsed(home, delta_meter):
    for user_input, ratio in {
        "200/5": "40",
        "250 / 5 A": "50",
        "300:5": "60",
        "75A/5A": "15",
        "1,5": "1.5",
        " 40 ": "40",
        "1 kA / 5 A": "200",
        "100A/50mA": "2000",
        "1/0.005 kA": "200",
        "0,125": "0.125",
        1.125: "1.125",
        "1.125": "1.125",
    }.items():
        await home.configure_meter(
            delta_meter, transformers={"current_ratio": user_input}
        )
        assert home.get_subentry(delta_meter).data["current_ratio"] == ratio
    dialog = await home.configure_meter(
        delta_meter, transformers={"voltage_ratio": "10kV/100V"}
    )
    assert dialog["description_placeholders"] == {
        "ratios": "Understood as current ratio 1.125 and voltage ratio 100."
    }


async def test_ambiguous_ratios_are_rejected(home, delta_meter):
    for user_input in (
        *("1,000", "1.500/5", "200 5", "200A", "5/200", "200/0", "200/5/5", "200/5 V"),
        *("100/50 mA", "0", "-40", "1e3", "nan", "", "<b>", 10**6),
    ):
        dialog = await home.configure_meter(
            delta_meter, transformers={"current_ratio": user_input}
        )
        assert dialog.error == "invalid_ratio", user_input
        assert "<" not in dialog["description_placeholders"]["typed"]
    assert home.get_subentry(delta_meter).data["current_ratio"] == "1"


async def test_intervals_addresses_and_timeouts_are_validated(hass, home, delta_meter):
    for user_input, seconds in {
        "15 min": 900,
        "1,5 h": 5400,
        "60s": 60,
        45.0: 45,
    }.items():
        await home.configure_meter(delta_meter, interval=user_input)
        assert home.get_subentry(delta_meter).data["interval"] == seconds
    for user_input in ("1,5", "1.800", "1:30", "15 m", 7.5, "2 d", ""):
        assert (
            await home.configure_meter(delta_meter, interval=user_input)
        ).error == "invalid_number"
    dialog = await home.configure_meter(delta_meter, advanced={"primary_address": 252})
    assert dialog.error == "invalid_number"
    await home.configure_bus(wait="1.500")
    assert home.entry.options == {}
    await home.configure_bus(wait="1,5 s")
    assert home.entry.options["wait"] == 1500
    await home.configure_bus(wait="")
    assert "wait" not in home.entry.options


async def test_meter_menu_sets_address_and_baud_rate(hass, home, bus, delta_meter):
    hass.config.language = "de"
    dialog = await home.configure_meter(delta_meter, advanced={"primary_address": 9})
    assert dialog.error == "not_there"
    bus.meters.append(ALD1("22222222", 2))
    dialog = await home.open_meter_dialog("address", delta_meter)
    assert (await dialog.submit(address="251")).error == "invalid_number"
    await dialog.submit(address="2")
    assert "Adresse 2" in dialog["description_placeholders"]["reason"]
    assert (await dialog.submit(address="9"))["type"] is FlowResultType.ABORT
    await (await home.open_meter_dialog("baudrate", delta_meter)).submit(
        baudrate="9600"
    )
    assert (delta_meter.address, delta_meter.baudrate) == (9, 9600)


async def test_connection_sensor_reflects_the_link_state(hass, home, bus, meter):
    def get_connection_state():
        (sensor,) = (s for s in hass.states.async_all() if "connection" in s.entity_id)
        return sensor.state

    meter.silent = True
    await home.wait(200)
    assert get_connection_state() == "on"
    await bus.unplug()
    await home.wait(300)
    assert get_connection_state() == "off"
    await home.reload()
    await home.wait(1)
    assert get_connection_state() == "off"
    await bus.plug()
    await home.wait(60)
    assert get_connection_state() == "on"


@pytest.mark.parametrize(("choice", "power"), [("apply", 160_000), ("leave", 4000)])
async def test_reported_ratio_raises_one_issue(home, choice, power):
    meters = DeltaMeter("11111111", 1, ratio=40), DeltaMeter("22222222", 2, ratio=1)
    await home.add_bus(*meters, AWD3("33333333", 3))
    await (await home.open_repair("transformer_ratio")).choose(choice)
    await home.reload()
    await home.wait(60)
    assert (home.get_value(meters[0], "Power"), home.issues) == (power, {})
    assert home.get_value(meters[0], "Energy") == Decimal("10001.10")


async def test_ratio_repair_aborts_after_manual_configuration(home):
    await home.add_bus(meter := DeltaMeter("11111111", 1, ratio=40))
    await home.configure_meter(
        meter, interval=0, transformers={"current_ratio": "200/5"}
    )
    assert (await home.open_repair("transformer_ratio"))["reason"] == "gone"


async def test_status_and_device_names_are_translated(hass, home, bus):
    hass.config.language = "de"
    meter, delta = ALE3Bidirectional("11111111", 1), DeltaMeter("22222222", 2)
    await home.add_bus(meter, delta)
    assert [
        home.get_device(simulated_meter).name for simulated_meter in (meter, delta)
    ] == [
        "Saia-Burgess ALE3 Zweirichtung 11111111",
        "ABB Delta-Meter W 4-Leiter 22222222",
    ]
    assert home.get_value(meter, "Status") == "OK"
    meter.starting_up, delta.silent = True, True
    await home.wait(200)
    (fault,) = home.get_state(meter, "Problem").attributes["faults"]
    assert home.get_value(meter, "Status") == fault
    assert home.get_value(delta, "Status") == "Der Zähler antwortet nicht"
    await bus.unplug()
    await home.wait(200)
    assert home.get_value(meter, "Status") == "Adapter oder Gateway nicht erreichbar"


async def test_lifetime_totals_are_added_first(home):
    await home.add_bus(meter := ALE3("11111111", 1))
    counters = [
        name
        for name in home.get_entities(meter)
        if name.startswith(("Energy", "Partial"))
    ]
    assert counters[:3] == ["Energy", "Energy tariff 1", "Energy tariff 2"]


async def test_noise_is_reported_after_a_secondary_scan(home, bus):
    bus.noise_always = b"\xfe"
    dialog = await (await home.open_scan_form()).submit(method="secondary")
    assert dialog.error == "noisy_line"
