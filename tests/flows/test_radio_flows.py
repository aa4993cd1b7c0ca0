"""The dialogs, repairs and actions of a radio receiver, on a simulated stick."""

from decimal import Decimal
import json

from homeassistant.config_entries import ConfigEntryState
from homeassistant.data_entry_flow import FlowResultType
from homeassistant.exceptions import HomeAssistantError, ServiceValidationError
from homeassistant.helpers.service_info.usb import UsbServiceInfo
from homeassistant.setup import async_setup_component
import pytest
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.mbus.diagnostics import async_get_config_entry_diagnostics
from simulator import (
    ALE3,
    CUL,
    IU891A,
    DeltaMeter,
    HeatMeter,
    RadioMeter,
    Transmission,
    WaterMeter,
)
from tests.home import Dialog

WRONG_KEY = "00112233445566778899AABBCCDDEEFF"


def create_water_meter(meter_id="12345678", security="none", **options):
    return RadioMeter(WaterMeter(meter_id, moving=False), security, **options)


async def start_flow(home, source, data=None, **context):
    flows = home.hass.config_entries.flow
    result = await flows.async_init(
        "mbus", context={"source": source} | context, data=data
    )
    return Dialog(home.hass, flows, result)


async def open_receiver_form(home, step):
    return await (await home.start_flow("radio")).choose(step)


async def reconfigure_receiver(home, step):
    dialog = await start_flow(home, "reconfigure", entry_id=home.entry.entry_id)
    return await dialog.choose(step)


async def add_stick(home, stick):
    home.url = await stick.serve_tcp()
    dialog = await open_receiver_form(home, "radio_serial")
    home.entry = (await dialog.submit(device=home.url))["result"]
    await home.wait(20)
    return dialog


async def transmit(home, stick, *meters):
    for meter in meters:
        stick.deliver(meter.build_transmission())
        await home.wait(2)


async def add_meter(home, stick, meter, **fields):
    await transmit(home, stick, meter)
    dialog = await home.open_meter_dialog("manual")
    await dialog.submit(address=meter.id, **fields)
    assert dialog["type"] is FlowResultType.CREATE_ENTRY, dialog.error
    await home.wait(2)
    return meter


def get_options(dialog, field):
    return {o["value"]: o["label"] for o in dialog.fields[field].config["options"]}


@pytest.fixture
async def stick(home):
    """Return a stick whose config entry is `home.entry`."""
    async with IU891A() as stick:
        await add_stick(home, stick)
        yield stick


async def test_stick_is_detected_and_added_once(home):
    async with IU891A() as stick:
        dialog = await add_stick(home, stick)
        assert "iU891A" in dialog["description_placeholders"]["model"]
        expected = {"source": "radio_serial", "device": home.url, "mode": "ct"}
        assert home.entry.data == expected
        assert not home.entry.subentries
        assert not home.entry.supports_options
        dialog = await open_receiver_form(home, "radio_serial")
        assert (await dialog.submit(device=home.url)).error == "used_by_other_entry"
        assert (await home.open_scan_form()).error == "used_by_other_entry"
        assert not stick.unsafe_commands


async def test_port_errors_name_the_cause(home, tmp_path):
    dialog = await open_receiver_form(home, "radio_serial")
    assert (await dialog.submit(device=str(tmp_path / "tty"))).error == "port_not_found"
    url = await home.bus.serve_tcp()
    assert (await dialog.submit(device=url, mode="s")).error == "no_receiver"
    assert dialog.form_defaults == {"device": url, "mode": "s"}


async def test_usb_discovery_opens_the_port_only_after_confirmation(home):
    async with IU891A() as stick:
        url = await stick.serve_tcp()
        info = UsbServiceInfo(url, "04B4", "0003", "A1", "IMST", "iU891A")
        dialog = await start_flow(home, "usb", info)
        await home.wait(60)
        assert not stick.connections
        assert (await dialog.submit())["result"].data["device"] == url
        assert (await start_flow(home, "usb", info))["reason"] == "already_configured"


async def test_usb_discovery_ignores_a_stick_that_was_added_by_hand(home, stick):
    info = UsbServiceInfo(home.url, "04B4", "0003", "A1", "IMST", "iU891A")
    assert (await start_flow(home, "usb", info))["reason"] == "already_configured"


async def test_reconfigure_changes_the_mode_or_the_stick(home, stick):
    meter = await add_meter(home, stick, create_water_meter())
    dialog = await reconfigure_receiver(home, "radio_serial")
    assert dialog.form_defaults == {"device": home.url, "mode": "ct"}
    await dialog.submit(device=home.url, mode="s")
    await home.wait(20)
    assert stick.modes == "S"
    async with CUL() as other_stick:
        url = await other_stick.serve_tcp()
        await (await reconfigure_receiver(home, "radio_serial")).submit(device=url)
        await home.wait(30)
        assert home.entry.title == f"Wireless M-Bus {url.removeprefix('socket://')}"
        meter.model.consume("0.01")
        await transmit(home, other_stick, meter)
        assert home.get_value(meter, "Volume") == Decimal("456.799")


async def test_webhook_keeps_its_url_and_is_not_in_diagnostics(home):
    dialog = await open_receiver_form(home, "radio_webhook")
    url = dialog["description_placeholders"]["url"]
    home.entry = (await dialog.submit())["result"]
    await home.wait(1)
    webhook_id = home.entry.data["webhook_id"]
    assert url.endswith(f"/api/webhook/{webhook_id}")
    diagnostics = await async_get_config_entry_diagnostics(home.hass, home.entry)
    assert webhook_id not in json.dumps(diagnostics)
    # With TLS and no internal URL, Home Assistant knows no local address of its own.
    home.hass.config.api.use_ssl = True
    dialog = await reconfigure_receiver(home, "radio_webhook")
    assert dialog["description_placeholders"]["url"] == f"/api/webhook/{webhook_id}"
    home.hass.config.internal_url = "http://127.0.0.1:8123"
    dialog = await reconfigure_receiver(home, "radio_webhook")
    expected_url = f"http://127.0.0.1:8123/api/webhook/{webhook_id}"
    assert dialog["description_placeholders"]["url"] == expected_url
    # An entry without a port must not disturb the check for a port in use.
    assert (await home.open_scan_form())["step_id"] == "scan"


async def test_mqtt_needs_its_integration(home):
    dialog = await open_receiver_form(home, "radio_mqtt")
    assert dialog["reason"] == "mqtt_not_loaded"


async def test_mqtt_topic_is_validated_and_added_once(home):
    mqtt_entry = MockConfigEntry(domain="mqtt", state=ConfigEntryState.LOADED)
    mqtt_entry.add_to_hass(home.hass)
    # An entry that is not loaded does not subscribe, so this test needs no broker.
    home.entry = MockConfigEntry(
        domain="mbus",
        title="Cellar",
        data={"source": "radio_mqtt", "topic": "old"},
    )
    home.entry.add_to_hass(home.hass)
    dialog = await reconfigure_receiver(home, "radio_mqtt")
    for topic in (" ", "wmbus/#/telegram"):
        assert (await dialog.submit(topic=topic)).error == "invalid_topic"
    await dialog.submit(topic=" wmbus/+ ")
    assert home.entry.data == {"source": "radio_mqtt", "topic": "wmbus/+"}
    assert home.entry.title == "Cellar"
    dialog = await reconfigure_receiver(home, "radio_mqtt")
    assert (await dialog.submit(topic="wmbus/+"))["reason"] == "receiver_reconfigured"
    dialog = await open_receiver_form(home, "radio_mqtt")
    assert (await dialog.submit(topic="wmbus/+")).error == "used_by_other_entry"


async def test_heard_meters_are_listed_and_picked(home, stick):
    dialog = await home.open_meter_dialog("heard")
    assert dialog["description_placeholders"]["count"] == "0"
    plain = create_water_meter("11111111", rssi=-90)
    encrypted = create_water_meter("22222222", "mode5", rssi=-50)
    await transmit(home, stick, encrypted, plain)
    (first, first_label), (second, second_label) = get_options(
        await dialog.submit(), "meter"
    ).items()
    assert first_label.startswith("22222222 · SIM · Water meter · -50 dBm · last heard")
    assert first_label.endswith("needs a key")
    assert second_label.endswith("needs no key")
    await dialog.submit(meter=first)
    assert (await dialog.submit(encryption_key="12")).error == "invalid_key"
    assert (await dialog.submit(encryption_key=WRONG_KEY)).error == "wrong_key"
    await dialog.submit(encryption_key=encrypted.key)
    await home.wait(1)
    dialog = await home.open_meter_dialog("heard")
    assert list(get_options(dialog, "meter")) == [second]
    await dialog.submit(meter=second)
    await home.wait(1)
    for meter in (plain, encrypted):
        assert home.get_value(meter, "Volume") == Decimal("456.789")


async def test_meter_is_added_by_id_before_it_is_heard(home, stick):
    meter = create_water_meter(security="mode7")
    dialog = await home.open_meter_dialog("manual")
    for address in ("water", "5", "00000000"):
        await dialog.submit(address=address, encryption_key=meter.key)
        assert dialog.error == "invalid_id"
        assert dialog.form_defaults == {"address": address}
    await dialog.submit(address=meter.id, encryption_key=meter.key)
    await home.wait(1)
    for _ in range(2):
        dialog = await home.open_meter_dialog("manual")
        assert (await dialog.submit(address=meter.id)).error == "already_configured"
        await transmit(home, stick, meter)
    assert home.get_value(meter, "Volume") == Decimal("456.789")


async def test_id_of_two_heard_meters_is_refused(home, stick):
    await transmit(home, stick, create_water_meter(), RadioMeter(HeatMeter("12345678")))
    dialog = await home.open_meter_dialog("manual")
    assert (await dialog.submit(address="12345678")).error == "ambiguous_id"


async def test_settings_show_only_what_applies(home, stick):
    meter = await add_meter(home, stick, create_water_meter())
    dialog = await home.open_meter_dialog("settings", meter)
    assert dialog["description_placeholders"]["interval"].startswith("The shortest")
    assert dialog.form_defaults["interval"] == 60
    assert dialog.form_defaults["advanced"] == {"month_sensors": False}
    await dialog.submit(**dialog.form_defaults | {"interval": "5"})
    await home.wait(6)
    meter.model.consume("0.001")
    await transmit(home, stick, meter)
    assert home.get_value(meter, "Volume") == Decimal("456.790")


async def test_key_repair_uses_the_last_telegram(home, stick):
    meter = await add_meter(home, stick, create_water_meter(security="mode5"))
    dialog = await home.open_repair("encryption_key")
    assert (await dialog.submit(encryption_key=WRONG_KEY)).error == "wrong_key"
    await dialog.submit(encryption_key=meter.key)
    assert dialog["type"] is FlowResultType.CREATE_ENTRY
    await home.wait(1)
    assert home.get_value(meter, "Volume") == Decimal("456.789")


async def test_key_is_entered_or_corrected_before_the_meter_is_heard(home, stick):
    meter = create_water_meter(security="ell")
    await (await home.open_meter_dialog("manual")).submit(address=meter.id)
    await home.wait(1)
    dialog = await home.configure_meter(meter, encryption_key=WRONG_KEY)
    assert "could not be tried" in dialog["description_placeholders"]["ratios"]
    await transmit(home, stick, meter)
    dialog = await home.open_repair("encryption_key")
    assert dialog.error == "wrong_key"
    await dialog.submit(encryption_key=meter.key)
    await home.wait(1)
    assert home.get_value(meter, "Volume") == Decimal("456.789")


async def test_ignored_stick_is_not_offered_again(home, meter):
    info = UsbServiceInfo("/dev/ttyACM9", "04B4", "0003", "A1", "IMST", "iU891A")
    await start_flow(home, "usb", info)
    (flow,) = home.hass.config_entries.flow.async_progress()
    unique_id = flow["context"]["unique_id"]
    await start_flow(home, "ignore", {"unique_id": unique_id, "title": "iU891A"})
    assert (await start_flow(home, "usb", info))["reason"] == "already_configured"
    await home.simulate_power_loss()
    await home.read_meter(meter)
    assert not home.issues


@pytest.mark.parametrize(
    ("wired_meter", "control"),
    [
        (ALE3("11111111", 1), "reset_"),
        (DeltaMeter("11111111", 1, variant="T"), "tariff_select"),
    ],
)
async def test_controls_that_write_exist_only_on_a_wire(home, wired_meter, control):
    def has_control():
        entities = home.get_entities(wired_meter).values()
        return any(control in entity.unique_id for entity in entities)

    await home.add_bus(wired_meter)
    assert has_control()
    response = await home.call_action("read_meter", wired_meter, response=True)
    # From the CI field to the checksum. Its long header names the meter.
    payload = bytes.fromhex(response["telegrams"][0])[6:-2]
    link_header = (
        bytes([len(payload) + 9, 0x44]) + payload[5:7] + payload[1:5] + payload[7:9]
    )
    async with IU891A() as stick:
        await add_stick(home, stick)
        stick.deliver(Transmission(link_header + payload))
        await home.wait(1)
        await (await home.open_meter_dialog("manual")).submit(address=wired_meter.id)
        await home.wait(5)
        assert any("Energy" in name for name in home.get_entities(wired_meter))
        assert not has_control()


async def test_value_is_explained(home, stick):
    meter = await add_meter(home, stick, create_water_meter())
    entity_id = home.get_entity_id(meter, "Volume")
    dialog = await home.open_meter_dialog("explain", meter)
    options = get_options(dialog, "value")
    index = next(key for key in options if options[key].startswith("Volume:"))
    await (await (await dialog.submit(value=index)).submit(factor="10")).choose("keep")
    await home.wait(1)
    assert Decimal(home.hass.states.get(entity_id).state) == Decimal("4567.89")


async def test_replacement_continues_the_total(home, stick):
    meter = await add_meter(home, stick, create_water_meter())
    successor = create_water_meter("22222222", "mode5")
    successor.model.totals[1] = Decimal(1)
    heat_meter = RadioMeter(HeatMeter("33333333"))
    compact = create_water_meter(
        "44444444", full_frame_period=8, counter=1, layouts=[{0}]
    )
    await transmit(home, stick, successor, heat_meter, compact)
    dialog = await home.open_meter_dialog("replace", meter)
    assert len(get_options(dialog, "address")) == 3
    for address, expected_error in {
        meter.id: "same_meter",
        "99999999": "not_heard",
        successor.id: "key_needed",
        heat_meter.id: "different_kind",
        compact.id: "no_values",
    }.items():
        assert (await dialog.submit(address=address)).error == expected_error
    await dialog.submit(address=successor.id, encryption_key=successor.key)
    assert (await dialog.submit())["reason"] == "replaced"
    await home.wait(60)
    successor.model.consume("0.011")
    await transmit(home, stick, successor)
    assert home.get_value(successor, "Volume") == Decimal("456.800")


async def advance_days(home, stick, day_count, *meters):
    """Skip `day_count` days, in which only `meters` transmit."""
    for _ in range(day_count):
        await home.skip_time(86400)
        await home.wait(20)
        await transmit(home, stick, *meters)
    await home.wait(130)


async def test_silence_repair_finds_the_successor(home, stick):
    await add_meter(home, stick, create_water_meter())
    other = await add_meter(home, stick, create_water_meter("33333333"))
    successor = create_water_meter("22222222")
    await advance_days(home, stick, 5, other, successor)
    dialog = await home.open_repair("meter_silent")
    assert (await dialog.choose("retry"))["reason"] == "still_silent"
    dialog = await (await home.open_repair("meter_silent")).choose("successor")
    assert (await dialog.submit(address="99999999")).error == "not_heard"
    (address,) = get_options(dialog, "address")
    await (await dialog.submit(address=address)).submit()
    await home.wait(70)
    assert "meter_silent" not in home.issues
    assert home.get_value(successor, "Volume") == Decimal("456.789")


async def test_repair_for_a_receiver_that_hears_nobody(home, stick):
    meter = await add_meter(home, stick, create_water_meter())
    await advance_days(home, stick, 5)
    with pytest.raises(HomeAssistantError, match="no current telegram"):
        await home.read_meter(meter)
    dialog = await home.open_repair("bus_silent")
    assert dialog["step_id"] == "receiver"
    assert (await dialog.submit()).error == "still_silent"
    await transmit(home, stick, meter)
    assert (await dialog.submit())["type"] is FlowResultType.CREATE_ENTRY


async def test_actions_that_need_a_wire_are_refused(home, stick):
    with pytest.raises(ServiceValidationError, match="only listens"):
        await home.call_action("assign_addresses")
    meter = await add_meter(home, stick, create_water_meter())
    for action, target, fields in (
        ("reset_partial_counter", meter, {"counter": 1}),
        ("application_reset", meter, {}),
        ("set_primary_address", meter, {"address": 5}),
        ("set_baud_rate", meter, {"baudrate": 300}),
        ("set_baud_rate", None, {"baudrate": 300}),
        ("set_tariff", meter, {"tariff": 1}),
        ("set_tariff", None, {"tariff": 1}),
        ("send_command", meter, {"ci": "50"}),
    ):
        with pytest.raises(ServiceValidationError, match="only listens"):
            await home.call_action(action, target, **fields)
    assert "Read now" not in home.get_entities(meter)


async def test_read_meter_and_update_entity_publish_the_newest_telegram(home, stick):
    assert await async_setup_component(home.hass, "homeassistant", {})
    meter = await add_meter(home, stick, create_water_meter())
    meter.model.consume("0.001")
    await transmit(home, stick, meter)
    assert home.get_value(meter, "Volume") == Decimal("456.789")
    response = await home.call_action("read_meter", meter, response=True)
    assert 456.79 in [reading["value"] for reading in response["readings"]]
    assert home.get_value(meter, "Volume") == Decimal("456.790")
    meter.model.consume("0.001")
    await transmit(home, stick, meter)
    target = {"entity_id": home.get_entity_id(meter, "Volume")}
    await home.hass.services.async_call("homeassistant", "update_entity", target, True)
    assert home.get_value(meter, "Volume") == Decimal("456.791")


async def test_neighbours_are_in_the_scan_but_not_in_diagnostics(home, stick):
    meter = create_water_meter(security="mode5", rssi=-55, module_id="55667788")
    await add_meter(home, stick, meter, encryption_key=meter.key)
    await transmit(home, stick, create_water_meter("77310001", rssi=-95))
    response = await home.call_action("scan", response=True)
    assert {
        (m["id"], m["rssi"], m["encrypted"], m["configured"], m["device_id"])
        for m in response["meters"]
    } == {
        ("12345678", -55, True, True, home.get_device(meter).id),
        ("77310001", -95, False, False, None),
    }
    diagnostics = await async_get_config_entry_diagnostics(home.hass, home.entry)
    assert "iU891A" in diagnostics["bus"]["receiver"]["model"]
    assert diagnostics["meters"][0]["rssi"] == -55
    assert diagnostics["bus"]["heard_meters"] == 2
    assert len(diagnostics["meters"][0]["telegrams"]) == 1
    text = json.dumps(diagnostics, default=str).upper().replace(" ", "")
    for secret in (
        "77310001",
        "01003177",
        "12345678",
        "78563412",
        "88776655",
        meter.key,
        home.url,
    ):
        assert secret.upper() not in text
