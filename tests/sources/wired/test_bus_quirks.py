"""Tests of non-standard timing and behaviour of meters and gateways."""

import asyncio
from decimal import Decimal

from homeassistant.const import EVENT_STATE_CHANGED
from homeassistant.exceptions import HomeAssistantError
import pytest
from pytest_homeassistant_custom_component.common import async_capture_events

from simulator import (
    ALD1,
    ALE3,
    DeltaMeter,
    Fault,
    HeatMeter,
    Replay,
    WaterMeter,
    stagger_answer_delays,
)
from tests.storage.test_full_disk import fill_disk
from tests.telegrams import HEAT, build_frame, build_raw_frame

ENERGY, VOLUME = Decimal("1234.56"), Decimal("456.789")
DESELECT = bytes.fromhex("10 40 FD 3D 16")
METHODS = ["auto", "both", "primary", "secondary"]


def apply_quirks(meter, **quirks):
    for name, value in quirks.items():
        assert hasattr(meter, name)
        setattr(meter, name, value)
    return meter


async def run_scan(home, *meters, **data):
    """Run the `scan` action; return the IDs, the response and the duration."""
    await home.add_bus(method="none")
    home.bus.meters += meters
    start_time = home.hass.loop.time()
    response = await home.call_action(
        "scan", response=True, **{"last_address": 20} | data
    )
    ids = sorted(meter["id"] for meter in response["meters"])
    return ids, response, home.hass.loop.time() - start_time


@pytest.mark.parametrize("addressing", ["secondary", "auto", "primary"])
async def test_write_never_falls_back_to_a_shared_address(home, bus, addressing):
    await home.add_bus(target := ALD1("11111111", 1))
    await home.configure_meter(target, advanced={"addressing": addressing})
    target.secondary_addressing = False
    await home.wait(200)
    # This meter executes commands, but has reached its readout limit.
    bus.meters.append(other := ALD1("22222222", 1))
    other.inject(Fault.SILENCE, 999)
    with pytest.raises(HomeAssistantError):
        await home.call_action("reset_partial_counter", target, counter=1)
    target.secondary_addressing = True
    await home.call_action("reset_partial_counter", target, counter=1)
    assert (target.partials[1], other.partials[1]) == (0, Decimal("234.56"))


async def test_readout_recovers_if_the_gateway_hangs_in_a_rate_change(home, bus):
    meters = [ALD1("11111111", 1), fast := ALD1("22222222", 2, baudrate=9600)]
    url = await bus.serve_rfc2217()
    await home.add_bus(*meters, url=url, advanced={"other_rates": True})
    await home.read_meter(meters[0])
    bus.hang()
    fast.consume("0.01")
    async with asyncio.timeout(10):
        await home.read_meter(fast)
    assert home.get_value(fast, "Energy") == ENERGY + Decimal("0.01")


@pytest.mark.parametrize(
    ("action", "data"),
    [("set_primary_address", {"address": 17}), ("set_baud_rate", {"baudrate": 9600})],
)
async def test_full_disk_prevents_address_and_rate_changes(home, bus, action, data):
    await home.add_bus(meter := ALD1("11111111", 1), url=await bus.serve_rfc2217())
    with (
        fill_disk(),
        pytest.raises(HomeAssistantError, match="disk full"),
    ):
        await home.call_action(action, meter, **data)
    assert (meter.address, meter.baudrate) == (1, 2400)


@pytest.mark.parametrize("recovery_time", [0.015, 0.02, 0.1, 0.5])
@pytest.mark.parametrize("method", METHODS)
async def test_recovery_time_of_a_meter_is_respected(home, bus, recovery_time, method):
    meter = apply_quirks(
        DeltaMeter("11111111", 1, variant="T"), recovery_time=recovery_time
    )
    await home.add_bus(meter, method=method)
    await home.configure_meter(meter, interval=0)
    await home.read_meter(meter, 4)
    bus.requests.clear()
    await home.read_meter(meter)
    assert len(bus.requests) == 4
    await home.call_action("set_tariff", meter, tariff=2)
    assert meter.tariff == 2


@pytest.mark.parametrize("quirk", [{"data_delay": 0.28}, {"answer_delay": 1.5}])
async def test_one_missed_poll_changes_no_state(hass, home, quirk):
    slow, busy = apply_quirks(ALD1("11111111", 1), **quirk), DeltaMeter("22222222", 2)
    await home.add_bus(slow, busy)
    await home.configure_meter(slow, interval=6)
    await home.configure_meter(busy, interval=5)
    await home.wait(100)
    changes = async_capture_events(hass, EVENT_STATE_CHANGED)
    slow.silent = True
    await home.wait(6)
    slow.silent = False
    await home.wait(200)
    assert changes == []


async def test_one_damaged_reply_causes_no_deselection(home, bus):
    await home.add_bus(first := ALD1("11111111"), ALE3("22222222"))
    await home.configure_bus(retries=0)
    await home.wait(60)
    first.inject(Fault.DAMAGED)
    await home.wait(60)
    bus.requests.clear()
    await home.wait(300)
    assert DESELECT not in bus.requests


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "quirk",
    [
        {"selection_controls": (0x73,)},
        {"bare_id_only": True},
        {"needs_repeated_request": True},
        {"data_delay": 0.9},
    ],
    ids=str,
)
@pytest.mark.parametrize("both", [True, False])
async def test_non_standard_meters_at_address_0_are_read(home, method, quirk, both):
    if (method, both) == ("primary", False) and "needs_repeated_request" in quirk:
        pytest.skip("only a secondary scan can detect this meter")
    first = apply_quirks(ALD1("11111111"), **quirk)
    second = apply_quirks(ALD1("22222222"), **quirk if both else {})
    second.consume(5)
    await home.add_bus(first, second, method=method)
    await home.reload()
    await home.wait(30)
    assert [home.get_value(m, "Energy") for m in (first, second)] == [
        ENERGY,
        ENERGY + 5,
    ]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("acks", ["one", "garbage", "silence"])
async def test_scan_through_a_frame_buffering_gateway(home, bus, method, acks):
    bus.whole_frames, bus.overlapping_acks = True, acks
    meters = [ALE3(str(n) * 8, n) for n in (1, 2, 3)]
    ids, response, _ = await run_scan(home, *meters, method=method)
    assert (ids, response["unread"]) == ([meter.id for meter in meters], [])
    assert bus.violations == 0 or acks == "silence"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("addresses", [(1, 2), (0, 0), (0, 7)])
async def test_meters_limited_to_one_readout_per_hour_are_read(
    home, bus, method, addresses
):
    meters = [WaterMeter("11111111", addresses[0]), HeatMeter("22222222", addresses[1])]
    bus.meters += [apply_quirks(meter, min_readout_gap=3600) for meter in meters]
    if method == "primary":
        stagger_answer_delays(meters)
    await home.add_bus(method=method)
    await home.wait(30)
    values = home.get_value(meters[0], "Volume"), home.get_value(meters[1], "Energy")
    assert values == (VOLUME, 23456)
    meters[0].consume(1)
    await home.wait(7300)
    assert home.get_value(meters[0], "Volume") == VOLUME + 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("count", [1, 3])
async def test_scan_and_first_poll_use_two_readouts(home, method, count):
    meters = [WaterMeter(f"1234567{n}", n) for n in range(1, count + 1)]
    await home.add_bus(*meters, method=method)
    assert [(m.readouts, home.get_value(m, "Volume")) for m in meters] == [
        (2, VOLUME)
    ] * count


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("delay", [0.4, 1.5, 2])
@pytest.mark.parametrize("address", [0, 5])
async def test_scan_finds_a_slow_and_a_fast_meter(home, method, delay, address):
    slow = apply_quirks(ALD1("11111111", address), answer_delay=delay)
    ids, response, _ = await run_scan(home, slow, ALE3("22222222"), method=method)
    assert (ids, response["shared_addresses"]) == (["11111111", "22222222"], [])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("address", [0, 3])
@pytest.mark.parametrize("damage", ["lost", "flipped"])
@pytest.mark.parametrize("selectable", [True, False])
async def test_damaged_reply_in_a_scan_is_not_a_collision(
    home, method, address, damage, selectable
):
    meter = apply_quirks(ALE3("12345678", address), secondary_addressing=selectable)
    if damage == "lost":
        meter.lost_bytes = 4
    else:
        meter.inject(Fault.DAMAGED, 999)
    ids, response, duration = await run_scan(home, meter, method=method)
    assert (ids, response["shared_addresses"], home.issues) == ([], [], {})
    if selectable or method != "secondary":
        assert {entry["reason"] for entry in response["unread"]} == {"damaged_meter"}
    assert duration < 45


async def test_damaged_reply_in_a_poll_is_not_a_collision(home, meter):
    meter.lost_bytes = 4
    await home.wait(600)
    assert (home.get_value(meter, "Energy"), home.issues) == ("unavailable", {})


@pytest.mark.parametrize("method", METHODS)
async def test_doubled_ff_is_reported(home, bus, method):
    bus.doubles_ff = True
    with pytest.raises(HomeAssistantError, match="RFC 2217"):
        await run_scan(home, ALE3("12345678", 1), method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "data",
    [
        bytes(build_frame("04 03 01000000 " * 9)),
        bytes.fromhex("68 1F 1F 68 53 FF 00") + bytes(range(28)) + b"\xcc\x16",
        b"\x7e\xa0" + bytes(range(130, 240)) + b"\x7e",
    ],
    ids=["reply", "dlms", "hdlc"],
)
@pytest.mark.parametrize("interval", [2.5, 5])
async def test_unsolicited_data_aborts_the_scan(
    home, bus, clock, method, data, interval
):
    bus.push(data, interval)
    start_time = clock()
    with pytest.raises(HomeAssistantError, match="by itself"):
        await run_scan(home, method=method, last_address=250)
    assert clock() - start_time < 30


@pytest.mark.parametrize("meter_id", ["11111111", "00000000"])
@pytest.mark.parametrize(
    ("user_input", "reply_address"), [("254", None), ("254", 9), ("1", 2)]
)
async def test_manual_address_may_differ_from_the_reply_address(
    home, meter_id, user_input, reply_address
):
    await home.add_bus(method="none")
    home.bus.meters.append(
        meter := apply_quirks(ALD1(meter_id, 1), reply_address=reply_address)
    )
    await (await home.open_meter_dialog("manual")).submit(address=user_input)
    await home.configure_meter(meter, interval=30)
    meter.consume("0.01")
    await home.reload()
    await home.wait(60)
    assert (home.get_value(meter, "Energy"), home.issues) == (Decimal("1234.57"), {})


async def test_first_telegram_is_read_if_selection_does_not_rewind(home):
    first = build_frame("04 06 39300000 1F", medium=HEAT)
    months = [
        build_frame(f"84 {n + 128:02X} 01 06 01000000 1F", medium=HEAT)
        for n in range(16)
    ]
    months += [
        build_frame(f"84 {n + 128:02X} 02 06 01000000 1F", medium=HEAT)
        for n in range(11)
    ]
    meter = apply_quirks(
        Replay([*map(bytes, (first, *months))], 0), selection_rewinds=False
    )
    await home.add_bus(meter, ALD1("22222222"), method="auto")
    await home.wait(60)
    for _ in range(4):
        await home.read_meter(meter)
        assert home.get_value(meter, "Energy") == 12345
        await home.reload()


async def test_acknowledgement_without_data_is_reported(home):
    meter = ALD1("11111111", 3)
    meter.inject(Fault.SILENCE, 999)
    ids, response, _ = await run_scan(
        home, meter, Replay([bytes(build_raw_frame(0x78, ""))], 9)
    )
    assert {"place": 3, "reason": "mute_meter"} in response["unread"]
    assert "11111111" not in ids


@pytest.fixture
async def mixed_meters(home, bus):
    meters = [
        ALE3("11111111", 1),
        DeltaMeter("22222222", 2),
        ALD1("33333333", 3, early_firmware=True),
        apply_quirks(ALD1("44444444", 4), ignores_writes=True),
        apply_quirks(ALD1("55555555", 5), unreliable_above=2400),
    ]
    await home.add_bus(*meters, url=await bus.serve_rfc2217())
    return meters


async def assert_all_are_read(home, meters):
    before = [home.get_value(meter, "Energy") for meter in meters]
    for meter in meters:
        meter.consume("0.01")
    await home.wait(1500)
    increases = [
        home.get_value(m, "Energy") - old for m, old in zip(meters, before, strict=True)
    ]
    assert increases == [Decimal("0.01")] * len(meters)


async def test_bus_rate_change_reports_each_meter(home, bus, mixed_meters):
    response = await home.call_action("set_baud_rate", response=True, baudrate=9600)
    assert [m["id"] for m in response["moved"]] == ["11111111", "22222222", "33333333"]
    assert [(m["id"], m["baudrate"], m["reason"]) for m in response["stayed"]] == [
        ("44444444", 2400, "ignored"),
        ("55555555", 2400, "unreliable_rate"),
    ]
    assert home.entry.data["baudrate"] == 9600
    await home.reload()
    await home.wait(20)
    await assert_all_are_read(home, mixed_meters)
    assert [meter.baudrate for meter in mixed_meters] == [9600] * 3 + [2400] * 2


async def test_new_meter_is_found_after_a_bus_rate_change(home, bus):
    await home.add_bus(ALD1("11111111", 1), url=await bus.serve_rfc2217())
    await home.call_action("set_baud_rate", baudrate=9600)
    bus.meters.append(new := ALD1("22222222"))
    await (await (await home.open_meter_dialog("scan")).submit()).submit()
    await home.wait(10)
    assert home.get_value(new, "Energy") == ENERGY


@pytest.mark.parametrize("request_count", range(3, 90, 4))
async def test_meters_are_read_after_power_loss_in_a_bus_rate_change(
    home, bus, mixed_meters, request_count
):
    saved = [
        (home.get_subentry(meter), home.get_subentry(meter).data)
        for meter in mixed_meters
    ]
    reached, bus.requests = asyncio.Event(), []
    bus.on_request = lambda _: len(bus.requests) >= request_count and reached.set()
    task = asyncio.create_task(home.call_action("set_baud_rate", baudrate=9600))
    await reached.wait()
    task.cancel()
    await asyncio.wait([task])
    for subentry, data in saved:
        home.hass.config_entries.async_update_subentry(home.entry, subentry, data=data)
    await home.simulate_power_loss()
    await home.wait(200)
    await assert_all_are_read(home, mixed_meters)


async def test_bus_rate_change_is_rejected_over_raw_tcp(home, meter):
    with pytest.raises(HomeAssistantError, match="cannot follow"):
        await home.call_action("set_baud_rate", baudrate=9600)
