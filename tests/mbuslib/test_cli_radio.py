"""`mbus listen`, and `mbus decode` with radio telegrams."""

import asyncio
from decimal import Decimal

import pytest

from simulator import (
    IU891A,
    LINE_FORMATS,
    RadioMeter,
    RadioNetwork,
    WaterMeter,
    format_line,
)

from .test_cli import VOLUME_FRAME, run_mbus  # noqa: F401

# ruff: noqa: F811

pytestmark = pytest.mark.usefixtures("socket_enabled", "skip_time")

VOLUME = Decimal("456.789")


def create_meter(security="none", meter_id="12345678", **options):
    return RadioMeter(WaterMeter(meter_id, moving=False), security, **options)


def get_volume(meter_object):
    return {row["key"]: row["value"] for row in meter_object["readings"]}.get("volume")


async def test_listen_prints_each_telegram(run_mbus):
    meter = create_meter("mode5", rssi=-61)
    async with RadioNetwork([meter], [stick := IU891A()]):
        arguments = ("listen", await stick.serve_tcp(), "--duration", 40)
        without_key = await run_mbus(*arguments)
        with_key = await run_mbus(*arguments, "--key", meter.key)
        as_json = await run_mbus(*arguments, "--key", meter.key, "--json")
    assert (without_key.status, without_key.stderr) == (0, "Listening: IMST iU891A\n")
    assert without_key.rows[1].endswith("12345678 -61 SIM water no key")
    assert with_key.rows[1].endswith(f"12345678 -61 SIM water {VOLUME} m³")
    assert len(as_json.objects) >= 2
    assert {
        (row["id"], row["primary_address"], row["rssi"], get_volume(row))
        for row in as_json.objects
    } == {("12345678", None, -61, VOLUME)}


async def test_listen_reports_a_lost_receiver_once(run_mbus):
    async with IU891A() as stick:
        arguments = ("listen", await stick.serve_tcp(), "--duration", 100)
        task = asyncio.create_task(run_mbus(*arguments))
        await asyncio.sleep(10)
        await stick.unplug()
        result = await task
    assert (result.status, result.stderr.count("Retrying")) == (1, 1)


async def test_listen_fails_without_a_receiver(run_mbus, bus, tmp_path):
    url = await bus.serve_tcp()
    for arguments, cause in (
        ((tmp_path / "missing",), "No such port"),
        ((url,), "No radio receiver"),
        ((url, "--duration", 1), "within --duration"),
    ):
        result = await run_mbus("listen", *arguments)
        assert (result.status, cause in result.stderr) == (1, True)


@pytest.mark.parametrize("line_format", LINE_FORMATS)
async def test_decode_full_and_compact_frame(run_mbus, line_format):
    meter = create_meter("ell", full_frame_period=8)
    lines = [format_line(meter.build_transmission(), line_format) for _ in range(2)]
    text = "\r\n".join(["# Cellar", *lines, ""]).encode("utf-16")
    result = await run_mbus("decode", "--json", "--key", meter.key, stdin=text)
    assert (result.status, list(map(get_volume, result.objects))) == (0, [VOLUME] * 2)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (create_meter("mode7").build_frame().hex(), "--key"),
        (
            create_meter(full_frame_period=8, counter=1).build_frame().hex(),
            "full frame",
        ),
        (create_meter().build_frame()[:-1].hex(), "Line 2 is cut short"),
        ("hello", "Line 2 is not a radio telegram"),
        (VOLUME_FRAME.hex(), "Line 2 is not a radio telegram"),
    ],
)
async def test_decode_errors_name_their_cause(run_mbus, line, cause):
    first_line = "T1;1;1;;;;;0x1844ae4c4455223368077a55000000041389e20100023b0000"
    result = await run_mbus("decode", "--json", stdin=f"{first_line}\n{line}".encode())
    assert (result.status, cause in result.stderr) == (1, True)
    assert [*filter(None, map(get_volume, result.objects))] == [Decimal("123.529")]
