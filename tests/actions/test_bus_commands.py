"""Tests of the bus actions: the frames from the datasheets, and the meter's state."""

import asyncio
from decimal import Decimal

from homeassistant.core import Context
from homeassistant.exceptions import (
    HomeAssistantError,
    ServiceValidationError,
    Unauthorized,
)
from homeassistant.helpers import device_registry as dr
import pytest
import voluptuous as vol

from simulator import ALD1, ALE3, AWD3, ALE3Bidirectional, DeltaMeter, Fault, WaterMeter

CI_SELECT = 0x52


def get_write_frames(bus):
    return [
        r.hex(" ").upper() for r in bus.requests if r[0] == 0x68 and r[6] != CI_SELECT
    ]


def expect_error(translation_key, name="11111111", error_type=HomeAssistantError):
    """Expect `error_type` with `translation_key` and `name` in its message."""
    return pytest.raises(
        error_type, match=name, check=lambda e: e.translation_key == translation_key
    )


@pytest.fixture
async def ale3(home, bus):
    await home.add_bus(meter := ALE3("11111111", 5), url=await bus.serve_rfc2217())
    return meter


@pytest.fixture
async def delta_meter(home, bus):
    meter = DeltaMeter("11111111", 5, variant="T")
    await home.add_bus(meter, url=await bus.serve_rfc2217())
    return meter


async def test_read_meter_returns_readings_records_and_telegrams(home, ale3):
    ale3.consume(Decimal("0.03"))
    response = await home.call_action("read_meter", ale3, response=True)
    assert home.get_value(ale3, "Energy tariff 1") == Decimal("12345.70")
    assert response["readings"][0] == {
        "key": "energy_tariff_1",
        "name": "Energy tariff 1",
        "value": 12345.7,
        "unit": "kWh",
    }
    assert len(response["records"]) == 20
    assert response["telegrams"][0].startswith("68 92 92 68 08 05 72 11 11 11 11 43 4C")


async def test_action_has_priority_over_polls_on_a_saturated_bus(home, bus, clock):
    meters = [ALE3(f"1111111{n}", n) for n in range(1, 10)]
    await home.add_bus(*meters)
    for meter in meters:
        await home.configure_meter(meter, interval=5)
    await home.wait(20.3)
    bus.requests.clear()
    await home.read_meter(meters[4])
    assert len(bus.requests) <= 2


async def test_scan_lists_meters_and_validates_the_range(home, bus, ale3):
    bus.meters.append(ALD1("2222222A"))
    response = await home.call_action("scan", response=True, last_address=9)
    assert [
        (m["id"], m["primary_address"], m["configured"]) for m in response["meters"]
    ] == [
        ("2222222A", 0, False),
        ("11111111", 5, True),
    ]
    assert get_write_frames(bus) == []
    with expect_error("invalid_range", "M-Bus"):
        await home.call_action("scan", first_address=9, last_address=251)


@pytest.mark.parametrize("fault", [None, Fault.LOST_ACK])
@pytest.mark.parametrize(
    ("counter", "expected_frame"),
    [(1, "68 04 04 68 53 FD 50 01 A1 16"), (2, "68 04 04 68 53 FD 50 02 A2 16")],
)
async def test_reset_partial_counter(home, bus, ale3, counter, expected_frame, fault):
    before = dict(ale3.partials)
    if fault:
        ale3.inject(fault)
    await home.call_action("reset_partial_counter", ale3, counter=counter)
    assert get_write_frames(bus) == [expected_frame]
    assert ale3.partials == before | {counter: 0}
    assert home.get_value(ale3, f"Partial energy tariff {counter}") == 0


@pytest.mark.parametrize("sticky", [False, True])
async def test_reset_affects_only_the_selected_meter_at_address_0(home, bus, sticky):
    await home.add_bus(
        target := ALE3Bidirectional("11111111"), other := ALE3("22222222")
    )
    await home.read_meter(other)
    target.sticky_selection = other.sticky_selection = sticky
    await home.call_action("reset_partial_counter", target, counter="2")
    assert get_write_frames(bus) == ["68 04 04 68 53 FD 50 02 A2 16"]
    assert home.get_value(target, "Partial energy export") == target.partials[2] == 0
    assert other.partials[2] == Decimal("45.78")


async def test_reset_does_not_affect_a_new_meter_at_the_same_address(home, bus, ale3):
    bus.meters.append(other := ALD1("22222222", 5))
    await home.call_action("reset_partial_counter", ale3, counter=1)
    assert (ale3.partials[1], other.partials[1]) == (0, Decimal("234.56"))


async def test_lost_reset_is_not_retried(home, bus, ale3):
    ale3.inject(Fault.LOST_COMMAND)
    with expect_error("not_acknowledged"):
        await home.call_action("reset_partial_counter", ale3, counter=1)
    assert len(get_write_frames(bus)) == 1
    assert (
        home.get_value(ale3, "Partial energy tariff 1")
        == ale3.partials[1]
        == Decimal("345.67")
    )


async def test_zero_reply_does_not_confirm_a_reset(home, bus, ale3):
    ale3.ignores_writes = True
    bus.on_request = lambda r: r[6:7] == b"\x50" and ale3.inject(Fault.ZERO)
    with expect_error("ignored"):
        await home.call_action("reset_partial_counter", ale3, counter=1)
    assert home.get_value(ale3, "Partial energy tariff 1") == Decimal("345.67")


async def test_reset_without_read_back_is_unconfirmed(home, bus, ale3):
    ale3.inject(Fault.SILENT_AFTER_WRITE)
    with expect_error("unconfirmed"):
        await home.call_action("reset_partial_counter", ale3, counter=1)
    ale3.silent = False
    await home.wait(100)
    assert (
        home.get_value(ale3, "Partial energy tariff 1"),
        len(get_write_frames(bus)),
    ) == (0, 1)


async def test_reset_is_rejected_while_the_meter_starts_up(home, bus, ale3):
    ale3.starting_up = True
    with expect_error("no_values"):
        await home.call_action("reset_partial_counter", ale3, counter=1)
    assert get_write_frames(bus) == []


@pytest.mark.parametrize("fault", [None, Fault.LOST_ACK])
async def test_application_reset(home, bus, ale3, fault):
    ale3.access_number = 77
    if fault:
        ale3.inject(fault)
    await home.call_action("application_reset", ale3)
    assert get_write_frames(bus) == ["68 03 03 68 53 FD 50 A0 16"]
    assert ale3.access_number <= 2
    assert ale3.partials[1] == Decimal("345.67")


async def test_application_reset_subcode_clears_a_partial_counter(home, bus, ale3):
    await home.call_action("application_reset", ale3, subcode=2)
    assert get_write_frames(bus) == ["68 04 04 68 53 FD 50 02 A2 16"]
    assert home.get_value(ale3, "Partial energy tariff 2") == 0


@pytest.mark.parametrize("access_number", [77, 251, 252, 253, 254])
async def test_unsupported_application_reset_is_not_acknowledged(
    home, delta_meter, access_number
):
    delta_meter.access_number = access_number
    with expect_error("not_acknowledged"):
        await home.call_action("application_reset", delta_meter)


@pytest.mark.parametrize("fault", [None, Fault.LOST_ACK])
@pytest.mark.parametrize(
    ("model", "expected_frame"),
    [
        (ALE3, "68 06 06 68 53 FD 51 01 7A 11 2D 16"),
        (DeltaMeter, "68 06 06 68 73 FD 51 01 7A 11 4D 16"),
    ],
)
async def test_set_primary_address(home, bus, model, expected_frame, fault):
    await home.add_bus(meter := model("11111111", 5))
    entities = home.get_entities(meter)
    if fault:
        meter.inject(fault)
    await home.call_action("set_primary_address", meter, address=17)
    assert get_write_frames(bus) == [expected_frame]
    assert meter.address == home.get_subentry(meter).data["primary_address"] == 17
    await home.read_meter(meter)
    assert bus.requests[-1][2] == 17
    assert home.get_entities(meter) == entities


async def test_write_uses_primary_address_without_secondary_addressing(home, bus):
    delta = DeltaMeter("11111111", 5, variant="T")
    delta.secondary_addressing = False
    await home.add_bus(delta)
    await home.call_action("set_tariff", delta, tariff=3)
    index = bus.requests.index(bytes.fromhex("68 07 07 68 73 05 51 01 FF 13 03 DF 16"))
    assert bus.requests[index - 1].hex(" ") == "10 40 05 45 16"


@pytest.mark.parametrize("occupant_count", [1, 2])
async def test_address_in_use_is_rejected(home, bus, ale3, occupant_count):
    bus.meters += [ALD1("22222222", 17), ALE3("33333333", 17)][:occupant_count]
    bus.overlapping_acks = "silence"
    with expect_error("address_in_use", error_type=ServiceValidationError):
        await home.call_action("set_primary_address", ale3, address=17)
    await home.call_action("set_primary_address", ale3, address=5)
    assert (get_write_frames(bus), ale3.address) == ([], 5)


@pytest.mark.parametrize(
    ("action", "data"),
    [
        ("set_primary_address", {"address": 17}),
        ("set_baud_rate", {"baudrate": 9600}),
        ("set_tariff", {"tariff": 2}),
    ],
)
async def test_lost_or_ignored_write_raises_an_error(home, delta_meter, action, data):
    delta_meter.inject(Fault.LOST_COMMAND)
    with expect_error("not_acknowledged"):
        await home.call_action(action, delta_meter, **data)
    delta_meter.ignores_writes = True
    with expect_error("ignored"):
        await home.call_action(action, delta_meter, **data)
    assert (delta_meter.address, delta_meter.baudrate, delta_meter.tariff) == (
        5,
        2400,
        1,
    )
    await home.read_meter(delta_meter)


@pytest.mark.parametrize("request_count", range(1, 11))
@pytest.mark.parametrize(
    ("action", "data"),
    [("set_primary_address", {"address": 17}), ("set_baud_rate", {"baudrate": 9600})],
)
async def test_meter_is_read_after_power_loss_during_a_write(
    home, bus, action, data, request_count
):
    meter = DeltaMeter("11111111", 5)
    meter.secondary_addressing = False
    await home.add_bus(meter, url=await bus.serve_rfc2217())
    await home.configure_meter(meter, advanced={"first_telegram_only": True})
    await home.wait(2)
    subentry, settings = home.get_subentry(meter), home.get_subentry(meter).data
    reached, bus.requests = asyncio.Event(), []
    bus.on_request = lambda _: len(bus.requests) >= request_count and reached.set()
    task = asyncio.create_task(home.call_action(action, meter, **data))
    await reached.wait()
    task.cancel()
    await asyncio.wait([task])
    # Home Assistant delays saving config entries, so that change is lost too.
    home.hass.config_entries.async_update_subentry(home.entry, subentry, data=settings)
    await home.simulate_power_loss()
    meter.consume(Decimal("0.01"))
    await home.wait(120)
    assert home.get_value(meter, "Energy") == Decimal("10001.11")


@pytest.mark.parametrize(
    ("action", "data"),
    [("set_primary_address", {"address": 17}), ("set_baud_rate", {"baudrate": 9600})],
)
@pytest.mark.parametrize("silence_seconds", [5, 700])
async def test_settings_match_the_meter_after_an_unconfirmed_write(
    home, ale3, action, data, silence_seconds
):
    ale3.inject(Fault.SILENT_AFTER_WRITE)
    with expect_error("unconfirmed"):
        await home.call_action(action, ale3, **data)
    await home.wait(silence_seconds)
    ale3.silent = False
    ale3.consume(Decimal("0.01"))
    await home.wait(1500)
    assert home.get_value(ale3, "Energy") == Decimal("14691.46")
    settings = home.get_subentry(ale3).data
    assert (settings["primary_address"], settings["baudrate"] or 2400) == (
        ale3.address,
        ale3.baudrate,
    )


async def test_assign_addresses(home, bus):
    meters = [
        ALD1("11111111"),
        ALE3("22222222"),
        ALD1("33333333", 2),
        ALD1("44444444", 4),
        ALE3("55555555", 4),
    ]
    await home.add_bus(*meters)
    bus.meters += [ALD1("66666666", 1), manual_meter := ALD1("77777777", 9)]
    await (await home.open_meter_dialog("manual")).submit(address=manual_meter.id)
    await home.wait(5)
    response = await home.call_action("assign_addresses", response=True)
    assert [
        (c["id"], c["old_address"], c["new_address"]) for c in response["changed"]
    ] == [
        ("11111111", 0, 3),
        ("22222222", 0, 5),
        ("44444444", 4, 6),
        ("55555555", 4, 7),
    ]
    assert [meter.address for meter in bus.meters] == [3, 5, 2, 6, 7, 1, 9]
    assert get_write_frames(bus)[0] == "68 06 06 68 53 FD 51 01 7A 03 1F 16"
    assert await home.call_action("assign_addresses", response=True) == {"changed": []}


async def test_assign_addresses_continues_after_a_silent_meter(home):
    await home.add_bus(silent := ALD1("11111111"), other := ALE3("22222222"))
    silent.silent = True
    with expect_error("no_answer"):
        await home.call_action("assign_addresses")
    assert (silent.address, other.address) == (0, 1)


@pytest.mark.parametrize("fault", [None, Fault.LOST_ACK])
@pytest.mark.parametrize("serve", ["serve_rfc2217", "serve_pty"])
@pytest.mark.parametrize(
    ("model", "baudrate", "expected_frame"),
    [
        (ALE3, 9600, "68 03 03 68 43 FD BD FD 16"),
        (ALE3, 300, "68 03 03 68 43 FD B8 F8 16"),
        (DeltaMeter, 4800, "68 03 03 68 73 FD BC 2C 16"),
    ],
)
async def test_set_baud_rate(home, bus, serve, model, baudrate, expected_frame, fault):
    meter, other = model("11111111", 5), ALD1("22222222", 1)
    await home.add_bus(meter, other, url=await getattr(bus, serve)())
    await home.configure_meter(meter, interval=0)
    if fault:
        meter.inject(fault)
    await home.call_action("set_baud_rate", meter, baudrate=str(baudrate))
    await home.wait(700)
    await home.read_meter(meter)
    await home.read_meter(other)
    assert get_write_frames(bus) == [expected_frame]
    assert meter.baudrate == home.get_subentry(meter).data["baudrate"] == baudrate


async def test_set_baud_rate_supports_automatic_rate_detection(home, bus):
    meter = ALE3("11111111", 5, early_firmware=True)
    await home.add_bus(meter, url=await bus.serve_rfc2217())
    await home.call_action("set_baud_rate", meter, baudrate=9600)
    await home.call_action("set_baud_rate", meter, baudrate=9600)
    assert (home.get_subentry(meter).data["baudrate"], len(get_write_frames(bus))) == (
        9600,
        1,
    )


async def test_set_baud_rate_is_rejected_over_raw_tcp(home, bus):
    await home.add_bus(meter := ALE3("11111111", 5))
    with expect_error("fixed_rate", error_type=ServiceValidationError):
        await home.call_action("set_baud_rate", meter, baudrate=9600)
    assert get_write_frames(bus) == []


@pytest.mark.parametrize("fault", [None, Fault.LOST_ACK])
async def test_set_tariff(home, bus, delta_meter, fault):
    if fault:
        delta_meter.inject(fault)
    await home.call_action("set_tariff", delta_meter, tariff=3)
    assert get_write_frames(bus) == ["68 07 07 68 73 FD 51 01 FF 13 03 D7 16"]
    assert home.get_value(delta_meter, "Tariff") == delta_meter.tariff == 3
    with expect_error("no_such_tariff"):
        await home.call_action("set_tariff", delta_meter, tariff=5)


async def test_broadcast_tariff(home, bus):
    meters = [DeltaMeter(f"1111111{n}", n, variant="T") for n in (1, 2)]
    await home.add_bus(*meters, ALE3("33333333", 3))
    await home.call_action("set_tariff", tariff=4)
    assert get_write_frames(bus) == ["68 07 07 68 73 FF 51 01 FF 13 04 DA 16"]
    assert [(m.tariff, home.get_value(m, "Tariff")) for m in meters] == [(4, 4)] * 2
    meters[0].silent = True
    with expect_error("tariff_missed"):
        await home.call_action("set_tariff", tariff=4)


async def test_button_and_select_entities_send_commands(hass, home, bus):
    await home.add_bus(
        ale3 := ALE3("11111111", 1), delta := DeltaMeter("22222222", 2, variant="T")
    )
    assert home.get_entities(ale3)["Reset partial energy tariff 2"].disabled
    assert "Tariff" not in home.get_entities(ale3)
    await home.enable_all_entities()

    async def call_entity_action(action, meter, name, **data):
        data["entity_id"] = home.get_entity_id(meter, name)
        await hass.services.async_call(*action.split("."), data, blocking=True)

    await call_entity_action("button.press", ale3, "Reset partial energy tariff 2")
    await call_entity_action("select.select_option", delta, "Tariff", option="2")
    ale3.power = Decimal(1000)
    await call_entity_action("button.press", ale3, "Read now")
    assert (ale3.partials[2], delta.tariff, home.get_value(ale3, "Power")) == (
        0,
        2,
        1000,
    )


@pytest.mark.parametrize(
    ("action", "data", "translation_key"),
    [
        ("reset_partial_counter", {"counter": 2}, "no_such_counter"),
        ("application_reset", {"subcode": 256}, "subcode_out_of_range"),
        ("set_primary_address", {"address": 0}, "address_out_of_range"),
        ("set_primary_address", {"address": 251}, "address_out_of_range"),
        ("set_baud_rate", {"baudrate": 4800}, "unsupported_rate"),
        ("set_tariff", {"tariff": 1}, "no_tariffs"),
    ],
)
async def test_invalid_action_data_sends_no_write(
    home, bus, action, data, translation_key
):
    await home.add_bus(meter := ALD1("11111111", 1), url=await bus.serve_rfc2217())
    with expect_error(translation_key, error_type=ServiceValidationError):
        await home.call_action(action, meter, **data)
    assert get_write_frames(bus) == []


async def test_invalid_targets_are_rejected(hass, home, ale3):
    bus_device = dr.async_get(hass).async_get(home.get_device(ale3).via_device_id)
    with expect_error("not_a_meter", "M-Bus"):
        await home.call_action("read_meter", bus_device)
    with expect_error("no_tariff_meters", "M-Bus"):
        await home.call_action("set_tariff", tariff=1)
    with expect_error("meter_or_bus", "either"):
        await home.call_action(
            "set_tariff", ale3, config_entry_id=home.entry.entry_id, tariff=1
        )
    with pytest.raises(vol.Invalid):
        await home.call_action("set_primary_address", ale3, address=1.5)


WRITE_ACTIONS = {
    "reset_partial_counter": {"counter": 1},
    "application_reset": {},
    "set_primary_address": {"address": 9},
    "set_baud_rate": {"baudrate": 9600},
    "set_tariff": {"tariff": 1},
}


@pytest.mark.parametrize("action", [*WRITE_ACTIONS, "read_meter"])
async def test_action_on_a_silent_meter_sends_no_write(home, bus, ale3, action):
    ale3.silent = True
    with expect_error("no_answer"):
        await home.call_action(action, ale3, **WRITE_ACTIONS.get(action, {}))
    assert get_write_frames(bus) == []


async def test_write_actions_require_an_administrator(
    hass, home, bus, hass_read_only_user
):
    await home.add_bus(meter := WaterMeter("11111111", 1))
    context = Context(user_id=hass_read_only_user.id)
    device = {"device_id": home.get_device(meter).id}
    calls = {action: device | data for action, data in WRITE_ACTIONS.items()}
    calls["assign_addresses"] = {"config_entry_id": home.entry.entry_id}
    for action, data in calls.items():
        with pytest.raises(Unauthorized):
            await hass.services.async_call("mbus", action, data, True, context)
    assert get_write_frames(bus) == []


async def test_reset_is_rejected_after_only_zero_replies(home, bus):
    await home.add_bus(method="none")
    bus.meters.append(meter := ALD1("11111111", 1))
    meter.inject(Fault.ZERO, 50)
    await (await home.open_meter_dialog("manual")).submit(address="1")
    with expect_error("no_values"):
        await home.call_action("reset_partial_counter", meter, counter=1)


async def test_tariff_is_read_back_after_a_busy_reply(home, bus, delta_meter):
    bus.on_request = lambda r: (
        r[6:7] == b"\x51" and delta_meter.inject(Fault.APPLICATION_BUSY)
    )
    await home.call_action("set_tariff", delta_meter, tariff=2)
    assert home.get_value(delta_meter, "Tariff") == 2


async def test_tariff_without_read_back_is_unconfirmed(home, delta_meter):
    delta_meter.inject(Fault.SILENT_AFTER_WRITE)
    with expect_error("unconfirmed"):
        await home.call_action("set_tariff", delta_meter, tariff=2)


@pytest.mark.parametrize("model", [ALD1, AWD3])
async def test_reset_of_a_single_counter(home, bus, model):
    await home.add_bus(meter := model("11111111", 5))
    await home.call_action("reset_partial_counter", meter, counter=1)
    assert get_write_frames(bus) == ["68 04 04 68 53 FD 50 01 A1 16"]
    assert home.get_value(meter, "Partial energy") == meter.partials[1] == 0


async def test_baud_rate_and_tariff_affect_only_the_selected_meter(home, bus):
    target, other = (DeltaMeter(n * 8, variant="T") for n in "12")
    await home.add_bus(target, other, url=await bus.serve_rfc2217())
    await home.call_action("set_tariff", target, tariff=3)
    await home.call_action("set_baud_rate", target, baudrate=9600)
    assert get_write_frames(bus) == [
        "68 07 07 68 73 FD 51 01 FF 13 03 D7 16",
        "68 03 03 68 73 FD BD 2D 16",
    ]
    assert [(m.tariff, m.baudrate) for m in (target, other)] == [(3, 9600), (1, 2400)]


async def test_application_reset_affects_only_the_selected_meter(home, bus):
    await home.add_bus(target := ALD1("11111111"), other := ALE3("22222222"))
    target.access_number = other.access_number = 77
    await home.call_action("application_reset", target)
    assert get_write_frames(bus) == ["68 03 03 68 53 FD 50 A0 16"]
    assert target.access_number <= 2 < 77 <= other.access_number
