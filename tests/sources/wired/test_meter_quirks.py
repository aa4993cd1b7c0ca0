"""Tests of meters that need extra requests or send incomplete headers."""

from datetime import timedelta
from decimal import Decimal

from homeassistant.util import dt as dt_util
import pytest

from simulator import ALD1, Bus, HeatMeter, Replay, WaterMeter
from tests.home import Home
from tests.telegrams import (
    ELECTRICITY,
    build_frame,
    build_raw_frame,
    create_replay_meter,
    set_replay_records,
)


async def test_eastron_live_values_are_requested(home, bus):
    energies = build_frame(
        "0C 04 01000000 " * 6 + "0C FD 3A 01000000 " * 6, "PAD", ELECTRICITY
    )
    voltages = build_frame("0B FD 47 123002 " * 6, "PAD", ELECTRICITY)
    meter = Replay([bytes(energies)], 1, extra={0xB1: bytes(voltages)})
    await home.add_bus(meter)
    assert bytes.fromhex("68 03 03 68 53 01 B1 05 16") in bus.requests
    assert home.get_value(meter, "Voltage L1") == Decimal("230.12")
    assert home.get_value(meter, "Energy import (inferred)") == Decimal("0.01")


@pytest.mark.parametrize(("ci", "header"), [(0x7A, "2A 00 0000"), (0x78, "")])
async def test_meter_without_an_id_is_read(home, ci, header):
    await home.add_bus(
        Replay([bytes(build_raw_frame(ci, f"{header} 04 03 E8030000"))], 4)
    )
    (device,) = home.devices
    assert (device.serial_number, home.get_value(device, "Energy")) == (None, 1)
    (found,) = (await home.call_action("scan", response=True, last_address=5))["meters"]
    assert (found["id"], found["primary_address"], found["configured"]) == (
        None,
        4,
        True,
    )


async def test_same_id_on_two_buses_is_independent(hass, home):
    await home.add_bus(first_meter := ALD1("11111111", 1))
    async with Bus() as other_bus:
        other_home = Home(hass, other_bus)
        second_meter = ALD1("11111111", 1)
        second_meter.totals[1] = Decimal(7)
        await other_home.add_bus(second_meter)
        assert home.get_value(first_meter, "Energy") == Decimal("1234.56")
        assert other_home.get_value(second_meter, "Energy") == 7


@pytest.mark.parametrize(
    ("telegram", "fault"),
    [
        (build_frame("A7" * 16, signature="1005"), "encrypted"),
        (build_frame("0F 01 02 03"), "manufacturer_data_only"),
    ],
)
async def test_undecodable_data_is_a_fault_and_yields_no_sensors(home, telegram, fault):
    await home.add_bus(meter := Replay([bytes(telegram)], 1))
    assert home.get_state(meter, "Problem").attributes["fault_codes"] == [fault]
    assert home.sensors == []


async def test_markup_from_a_meter_is_escaped(home, meter):
    """Schneider's profile shows the model name that the meter sends."""
    name = b"<b>[x](y)*z*"
    records = f"0D FD 0C {len(name):02X} {name[::-1].hex()} 04 03 01000000"
    await home.swap_meter(Replay([bytes(build_frame(records, "SEC", ELECTRICITY))], 1))
    await home.wait(100)
    description = (await home.open_repair("other_meter"))["description_placeholders"][
        "found"
    ]
    assert "(y)" in description
    assert not set(description) & set("<>[]*")


# An ALD1's records: 1,234.56 and 234.56 kWh, 230 V, 5 A, 1.15 kW, 0.01 kvar.
ALD1_RECORDS = [
    *("8C1004 56341200", "8C1104 56340200", "02FDC9FF01 E600"),
    *("02FDDBFF01 3200", "02ACFF01 7300", "8240ACFF01 0100"),
]


@pytest.mark.parametrize("missing_index", range(len(ALD1_RECORDS)))
async def test_one_reply_without_a_record_changes_no_sensor(home, missing_index):
    await home.add_bus(
        meter := create_replay_meter(" ".join(ALD1_RECORDS), "SBC", ELECTRICITY)
    )

    def get_snapshot():
        names = set(home.get_entities(meter)) - {"Problem", "Status"}
        states = filter(None, (home.get_state(meter, name) for name in names))
        return names, {s.entity_id: (s.state, s.attributes) for s in states}

    before, records = (
        get_snapshot(),
        ALD1_RECORDS[:missing_index] + ALD1_RECORDS[missing_index + 1 :],
    )
    set_replay_records(meter, " ".join(records))
    await home.read_meter(meter)
    assert (get_snapshot(), home.get_device(meter).model) == (before, "ALD1")


async def test_total_continues_after_a_permanent_layout_change(home):
    await home.add_bus(
        meter := create_replay_meter(" ".join(ALD1_RECORDS), "SBC", ELECTRICITY)
    )
    total = home.get_entity_id(meter, "Energy")
    set_replay_records(meter, " ".join(["8C1004 57341200", *ALD1_RECORDS[2:]]))
    await home.wait(65)
    assert home.hass.states.get(total).state == "1234.57"


@pytest.mark.parametrize("method", ["primary", "secondary"])
async def test_mode_2_byte_order_is_decoded(home, method):
    meter = HeatMeter("12345678", 1)
    meter.mode_2 = True
    await home.add_bus(meter, method=method)
    assert home.get_value(meter, "Energy") == 23456
    assert home.get_value(meter, "Flow temperature") == 65
    response = await home.call_action("read_meter", meter, response=True)
    assert response["telegrams"][0][18:32] == "76 12 34 56 78"


async def test_password_is_redacted_in_mode_2(home):
    data = "12345678 0442 01 07 00 00 0000  04 13 00000005  04 FD 16 C0FFEE11"
    await home.add_bus(Replay([bytes(build_raw_frame(0x76, data))], 1))
    response = await home.call_action("read_meter", *home.devices, response=True)
    assert response["readings"][0]["value"] == 0.005
    assert "04 FD 16 00 00 00 00" in response["telegrams"][0]


@pytest.mark.parametrize(
    ("litres", "binary", "expected"),
    [
        pytest.param((52646, 53968, 56234), {1}, 56.234, id="no BCD"),
        pytest.param((21000, 21500, 0x5612), {1}, 22.034, id="BCD that does not fit"),
        pytest.param((52646, 53968, 0xEEEEEE), {1}, None, id="an error mark"),
        pytest.param((52646, 53968, 56234), {1, 2, 3}, None, id="no neighbour"),
    ],
)
async def test_binary_monthly_value_declared_as_bcd(home, litres, binary, expected):
    meter, month_ends = WaterMeter("12345678", 1), [dt_util.now().date()]
    for _ in litres:
        month_ends.insert(0, month_ends[0].replace(day=1) - timedelta(days=1))
    meter.months = dict(
        zip(month_ends, (Decimal(n) / 1000 for n in litres), strict=False)
    )
    meter.binary_months = binary
    await home.add_bus(meter)
    response = await home.call_action(
        "get_readings", response=True, date=str(month_ends[-2])
    )
    found = [r["value"] for result in response["meters"] for r in result["readings"]]
    assert found == [expected] * (expected is not None)
