"""What manufacturers' alarms and special records become in Home Assistant."""

from decimal import Decimal

import pytest

from custom_components.mbus.mbuslib import ProfileRegistry
from custom_components.mbus.storage.migrations.former_keys import compute_former_keys
from simulator import Replay
from tests.telegrams import (
    ELECTRICITY,
    HEAT,
    WATER,
    build_telegram,
    create_replay_meter,
    load_real_readouts,
    set_replay_records,
)

COLD_WATER = 0x16
VOLUME = "04 13 01000000"
MINOMESS, QALCOSONIC = ("ZRI", COLD_WATER, 1), ("AXI", WATER, 0x10)
ULTRIMIS, AQUASTREAM = ("APA", COLD_WATER, 0x20), ("IMT", WATER, 0x10)
ENGELMANN, KADEN = ("EFE", WATER, 0), ("KDN", WATER, 1)
APATOR, ISTA = ("APA", WATER, 0x15), ("IST", WATER, 0x49)

# The meter, its error flags record, its status byte and the expected faults.
LEAK_REPORTS = [
    (MINOMESS, "02 FD 17 00 20", 0, ["leak"]),
    (MINOMESS, "02 FD 17 00 80", 0, ["burst"]),
    (QALCOSONIC, "", 0x30, ["leak"]),
    (QALCOSONIC, "", 0xB4, ["power_low", "burst"]),
    (ENGELMANN, "01 FD 17 20", 0, ["leak"]),
    (ULTRIMIS, "03 FD 17 00 80 80", 0, ["leak"]),
    (ULTRIMIS, "03 FD 17 20 20 00", 0, ["burst"]),
    (KADEN, "", 0x63, ["leak"]),
    (("ECM", WATER, 5), "", 0x23, ["leak"]),
    (AQUASTREAM, "02 FD 17 08 00", 0, ["leak"]),
    (AQUASTREAM, "02 FD 17 04 00", 0, ["burst"]),
    (("KAM", COLD_WATER, 0x1B), "02 FF 20 04 00", 0, ["leak"]),
]
OTHER_FAULT_REPORTS = [
    (MINOMESS, "02 FD 17 00 48", 0, ["reverse_flow", "removed"]),
    (QALCOSONIC, "", 0x10, ["dry"]),
    (QALCOSONIC, "", 0x70, ["reverse_flow"]),
    (QALCOSONIC, "", 0x90, ["frost"]),
    (ENGELMANN, "01 FD 17 40", 0, ["blocked"]),
    (ULTRIMIS, "03 FD 17 00 00 02", 0, ["battery_low"]),
    (KADEN, "", 0x02, ["application_error"]),
    (APATOR, "03 FD 17 00 00 01", 0xFE, ["power_low", "magnet"]),
    (ISTA, "01 FD 17 06", 0, ["error_flags"]),
]
# Past events, and bits that working meters set.
NO_FAULT_REPORTS = [
    (MINOMESS, "02 FD 17 E0 14", 0, []),
    (ULTRIMIS, "03 FD 17 14 FF 08", 0, []),
    (AQUASTREAM, "02 FD 17 80 00", 0, []),
    (APATOR, "03 FD 17 1E 0B 08", 0xFA, []),
    (ISTA, "01 FD 17 02", 0, []),
]

# Import 1,364 and 7 Wh, export 8,218 and 0 Wh, in two tariffs.
EMU_RECORDS = "84 10 03 54050000  84 20 03 07000000  84 10 03 {}  84 20 03 00000000"


def create_water_meter(model, flags, status, address=1):
    manufacturer, medium, version = model
    return create_replay_meter(
        f"{VOLUME} {flags}",
        manufacturer,
        medium,
        version=version,
        status=status,
        address=address,
    )


def encode_integer(number):
    return number.to_bytes(4, "little", signed=True).hex()


@pytest.mark.parametrize(
    ("reports", "leak_state"),
    [(LEAK_REPORTS, "on"), (OTHER_FAULT_REPORTS, "off"), (NO_FAULT_REPORTS, "off")],
    ids=["leak", "other_fault", "harmless"],
)
async def test_water_meter_reports(home, reports, leak_state):
    meters = [
        create_water_meter(*report[:3], address)
        for address, report in enumerate(reports, 1)
    ]
    home.bus.paced = False
    await home.add_bus(*meters)
    assert [
        (
            home.get_state(meter, "Problem").attributes["fault_codes"],
            home.get_state(meter, "Leak").state,
        )
        for meter in meters
    ] == [(report[3], leak_state) for report in reports]


async def test_notice_shows_in_status_and_outlasts_a_reload(home):
    await home.add_bus(meter := create_water_meter(ISTA, "01 FD 17 02", 0))
    expected = "OK; note: Meter sets a flag of unknown meaning"
    assert home.get_value(meter, "Status") == expected
    await home.configure_meter(meter, interval=86400)
    set_replay_records(meter, f"{VOLUME} 01 FD 17 00")
    await home.reload()
    await home.wait(1)
    assert home.get_value(meter, "Status") == expected
    await home.read_meter(meter)
    assert home.get_value(meter, "Status") == "OK"


async def test_real_working_water_meters_need_no_attention(home):
    rows = load_real_readouts() + load_real_readouts("more-readouts")
    rows = [
        row for row in rows if row["name"].endswith(("-d26", "-f9", "-f16", "-f17"))
    ]
    meters = [
        Replay([bytes.fromhex(frame) for frame in row["frames"]], address)
        for address, row in enumerate(rows, 1)
    ]
    await home.add_bus(*meters)
    assert [home.get_value(meter, "Problem") for meter in meters] == ["off"] * 4
    assert all(
        home.get_value(meter, "Status").startswith("OK; note: ") for meter in meters
    )
    (attention,) = (
        state
        for state in home.hass.states.async_all("binary_sensor")
        if state.entity_id.endswith("needs_attention")
    )
    assert attention.state == "off"


async def test_multical_temperature_is_unknown_during_a_sensor_fault(home):
    def build_records(flow, outlet, flags):
        return (
            f"04 06 01000000  04 59 {encode_integer(flow * 100)}"
            f"  04 5D {encode_integer(outlet * 100)}"
            f"  04 61 {encode_integer((flow - outlet) * 100)}"
            f"  04 FF 22 {encode_integer(flags)}"
        )

    meter = create_replay_meter(build_records(60, 40, 0), "KAM", HEAT, version=0x34)
    await home.add_bus(meter)
    names = ("Flow temperature", "Return temperature", "Temperature difference")
    for sent, expected in (
        ((185, 40, 1 << 3), ["unknown", 40, "unknown"]),
        ((0, 40, 1 << 5), ["unknown", 40, "unknown"]),
        ((60, 185, 1 << 4), [60, "unknown", "unknown"]),
        ((60, 0, 1 << 6), [60, "unknown", "unknown"]),
        ((5, 0, 0), [5, 0, 5]),
    ):
        set_replay_records(meter, build_records(*sent))
        await home.read_meter(meter)
        assert [home.get_value(meter, name) for name in names] == expected


async def test_emu_export_rises_while_its_register_falls(home):
    records = EMU_RECORDS.format(encode_integer(-8218))
    meter = create_replay_meter(records, "EMU", ELECTRICITY, version=0x10)
    await home.add_bus(meter)
    name = "Energy export tariff 1 (inferred)"
    assert home.get_value(meter, "Energy import tariff 1") == Decimal("1.364")
    assert home.get_value(meter, name) == Decimal("8.218")
    assert home.get_state(meter, name).attributes["state_class"] == "total_increasing"
    for watt_hours in (8230, 8241):
        set_replay_records(meter, EMU_RECORDS.format(encode_integer(-watt_hours)))
        await home.wait(65)
        assert home.get_value(meter, name) == Decimal(watt_hours) / 1000
        await home.reload()


def test_first_release_keys_are_unchanged():
    for records, manufacturer, medium, expected in (
        ("01 86 FF 02 05", "KAM", HEAT, ["energy_manufacturer_specific_02"]),
        (
            "81 10 03 01  81 10 03 FF",
            "EMU",
            ELECTRICITY,
            ["energy_tariff_1", "energy_tariff_1__2"],
        ),
    ):
        telegram = build_telegram(records, manufacturer, medium, version=0x10)
        keys = compute_former_keys(ProfileRegistry(), [telegram])
        assert list(keys.values()) == expected
