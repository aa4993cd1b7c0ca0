"""Telegrams and commands, against the bytes of the datasheets."""

import asyncio
from decimal import Decimal
import time

import pytest

from simulator import (
    ALD1,
    ALE3,
    AWD3,
    ALE3Bidirectional,
    DeltaMeter,
    HeatMeter,
    WaterMeter,
)

from .master import build_frame, read_first_telegram, send_request

ID = "12345678"
ACK = b"\xe5"


def get_hex_range(telegram: bytes, first: int, last: int) -> str:
    """Return bytes `first` to `last` of `telegram` as hex, counting from 1."""
    return telegram[first - 1 : last].hex(" ").upper()


def read_all_telegrams(meter: DeltaMeter) -> list[bytes]:
    return [
        read_first_telegram(meter),
        send_request(meter, "5B FE"),
        send_request(meter, "7B FE"),
    ]


def test_ald1() -> None:
    assert read_first_telegram(ALD1(ID, 5)) == build_frame(
        "08 05 72 78 56 34 12 43 4C 16 02 01 00 00 00"
        "8C 10 04 56 34 12 00  8C 11 04 56 34 02 00  02 FD C9 FF 01 E6 00"
        "02 FD DB FF 01 33 00  02 AC FF 01 73 00  82 40 AC FF 01 17 00"
    )


def test_ale3() -> None:
    meter = ALE3("0500023E")
    meter.tariff = 2
    telegram = read_first_telegram(meter)
    assert get_hex_range(telegram, 1, 11) == "68 92 92 68 08 00 72 3E 02 00 05"
    assert (
        get_hex_range(telegram, 34, 47) == "8C 20 04 78 45 23 00 8C 21 04 78 45 00 00"
    )
    assert get_hex_range(telegram, 102, 108) == "02 FD C9 FF 03 E5 00"
    assert get_hex_range(telegram, 129, 139) == "02 FF 68 00 00 02 AC FF 00 2C 01"
    assert get_hex_range(telegram, 140, 150) == "82 40 AC FF 00 3C 00 01 FF 13 04"


def test_exporting() -> None:
    meter = ALE3Bidirectional(ID)
    meter.power = Decimal(-650)
    assert get_hex_range(read_first_telegram(meter), 138, 139) == "BF FF"
    assert get_hex_range(read_first_telegram(meter), 147, 150) == "01 FF 14 04"


def test_awd3() -> None:
    telegram = read_first_telegram(AWD3(ID))
    assert get_hex_range(telegram, 20, 26) == "8C 10 05 15 32 54 00"
    assert get_hex_range(telegram, 34, 40) == "8C 20 05 00 00 00 00"
    assert get_hex_range(telegram, 55, 61) == "02 FD DC FF 01 37 00"
    assert get_hex_range(telegram, 129, 139) == "02 FF 68 14 00 02 AD FF 00 FA 00"


@pytest.mark.parametrize(
    ("model", "total", "expected"),
    [
        (ALD1, "99999.999", "04 99 99 99 09"),
        (ALD1, "100000", "05 00 00 00 01"),
        (ALE3, "1000000.01", "04 01 00 00 00"),
        (AWD3, "9999999.9", "05 99 99 99 99"),
        (AWD3, "10000000.1", "05 01 00 00 00"),
    ],
)
def test_register_resolution_and_rollover(
    model: type[ALD1], total: str, expected: str
) -> None:
    meter = model(ID)
    meter.totals[1] = Decimal(total)
    assert get_hex_range(read_first_telegram(meter), 22, 26) == expected


def test_starting_up() -> None:
    meter = ALE3(ID, manufacturer="FIN")
    meter.starting_up = True
    assert read_first_telegram(meter) == build_frame(
        "08 00 72 78 56 34 12 2E 19 16 02 01 10 00 00"
    )


def test_saia_burgess_commands() -> None:
    meter = ALE3(ID, 1)
    read_first_telegram(meter)
    assert send_request(meter, "53 01 50") == send_request(meter, "53 01 50 02") == ACK
    assert meter.access_number == 0
    assert meter.partials == {1: Decimal("345.67"), 2: 0}
    assert send_request(meter, "53 01 51 01 7A 09") == ACK
    assert meter.address == 9


@pytest.mark.parametrize(
    ("model", "request_"),
    [
        (ALD1, "53 01 50 02"),
        (ALE3, "73 01 50 01"),
        (ALE3, "73 01 51 01 7A 09"),
        (ALE3, "53 01 51 01 7A FB"),
        (ALE3, "53 01 BD"),
        (ALE3, "43 01 BC"),
        (ALE3, "5A 01"),
        (DeltaMeter, "53 01 BD"),
        (DeltaMeter, "53 01 51 01 7A 09"),
        (DeltaMeter, "73 01 50"),
        (DeltaMeter, "73 01 51 01 FF 13 02"),
    ],
)
def test_unknown_requests(model: type[ALD1], request_: str) -> None:
    assert send_request(model(ID, 1), request_) == b""


@pytest.mark.usefixtures("virtual_clock")
@pytest.mark.parametrize("confirmed", [False, True])
@pytest.mark.parametrize(
    ("model", "command", "seconds"),
    [(ALE3, "43 01 BD", 600), (DeltaMeter, "73 01 BD", 30)],
)
async def test_baud_rate_change_and_fallback(
    model: type[ALE3], command: str, seconds: int, confirmed: bool
) -> None:
    meter = model(ID, 1)
    assert send_request(meter, command) == ACK
    await asyncio.sleep(seconds - 1)
    assert send_request(meter, "40 01") == b""
    if confirmed:
        assert send_request(meter, "40 01", 9600) == ACK
    await asyncio.sleep(2)
    assert meter.baudrate == (9600 if confirmed else 2400)


def test_early_firmware() -> None:
    meter = AWD3(ID, 1, early_firmware=True)
    assert send_request(meter, "43 01 BD") == send_request(meter, "40 01", 4800) == b""
    assert (
        send_request(meter, "40 01", 300) == send_request(meter, "40 01", 9600) == ACK
    )


def test_delta_combination_meter() -> None:
    meter = DeltaMeter(ID, variant="K")
    meter.error_bits = 0x0100
    meter.faulty = {"frequency"}
    first, second, third = read_all_telegrams(meter)
    assert [first[1], second[1], third[1]] == [0x98, 0xCC, 0xD4]
    assert get_hex_range(first, 12, 15) == "42 04 02 02"
    assert get_hex_range(first, 20, 28) == "0E 84 00 10 01 00 01 00 00"
    assert get_hex_range(first, 49, 59) == "8E B0 00 84 15 00 00 00 00 00 00"
    assert get_hex_range(first, 139, 144) == "07 FD 97 00 C0 01"
    assert get_hex_range(first, 151, 156) == "01 FF 98 00 03 1F"
    assert get_hex_range(second, 20, 26) == "04 A9 00 80 1A 06 00"
    assert get_hex_range(second, 138, 145) == "0A FD C8 FF 81 00 00 23"
    assert get_hex_range(second, 202, 208) == "0A FF D9 18 98 49 1F"
    assert get_hex_range(third, 88, 95) == "02 FF C2 FF 82 00 B0 04"
    assert get_hex_range(third, 209, 216) == "81 80 40 FD 9A 15 00 0F"


def test_delta_three_wires() -> None:
    first, second, _ = read_all_telegrams(DeltaMeter(ID, wires=3))
    assert get_hex_range(first, 143, 143) == "50"
    assert get_hex_range(second, 143, 145) == "15 00 00"
    assert get_hex_range(second, 162, 169) == "0A FD C8 FF 85 00 90 39"


def test_delta_tariff_by_broadcast() -> None:
    meter = DeltaMeter(ID, variant="T")
    assert send_request(meter, "73 FF 51 01 FF 13 03") == b""
    assert get_hex_range(read_first_telegram(meter), 126, 130) == "01 FF 93 00 03"
    assert (
        get_hex_range(read_first_telegram(meter), 60, 70)
        == "8E 80 10 84 00 44 00 10 00 00 00"
    )


def test_water_and_heat() -> None:
    assert (
        get_hex_range(read_first_telegram(WaterMeter(ID)), 20, 29)
        == "0C 13 89 67 45 00 02 3B 78 00"
    )
    assert (
        get_hex_range(read_first_telegram(HeatMeter(ID)), 20, 25) == "0C 06 56 34 02 00"
    )


@pytest.mark.usefixtures("virtual_clock")
async def test_registers_integrate_the_load() -> None:
    meter, static_meter = ALE3Bidirectional(ID, moving=True), ALE3Bidirectional(ID)
    start = time.time()
    for _ in range(24 * 60):
        before = sum(meter.totals.values())
        await asyncio.sleep(60)
        assert sum(meter.totals.values()) - before > Decimal("0.01")
    for register, amount in meter.get_energy_between(start, time.time()).items():
        assert amount > 10
        counted = meter.totals[register] - static_meter.totals[register]
        assert abs(counted - amount) < Decimal("0.0001")
