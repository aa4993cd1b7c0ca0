"""Loading capture files, and `python -m simulator`."""

import asyncio
import json
from pathlib import Path
import sys

import pytest
import serialx

from simulator import CaptureError, load_meters
from simulator.__main__ import main

from .master import build_frame, connect_udp

FRAME = build_frame("08 07 72 78 56 34 12 2D 2C 01 07 2A 00 00 00 01 FD 17 AB")
TEXT = FRAME.hex(" ")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    "text",
    [
        FRAME.hex(),
        TEXT.upper() + "\r\n",
        FRAME.hex("\n", 4),
        "{" + ", ".join(f"0x{byte:X}" for byte in FRAME) + "}",
        f"# Zähler\n10 7B 07 82 16\n{TEXT}\nE5",
    ],
)
def test_hex(tmp_path: Path, text: str, encoding: str) -> None:
    (file := tmp_path / "meter.hex").write_bytes(text.encode(encoding))
    assert [meter.telegrams for meter in load_meters(file)] == [[FRAME]]


def test_frames_are_grouped_by_meter(tmp_path: Path) -> None:
    other = TEXT.replace("78 56", "79 56")
    (file := tmp_path / "bus.hex").write_text(f"{TEXT}\n{other}\n{TEXT}")
    actual = [(meter.id, len(meter.telegrams)) for meter in load_meters(file)]
    assert actual == [("12345678", 2), ("12345679", 1)]


def test_diagnostics(tmp_path: Path) -> None:
    meters = [
        {"primary_address": 3, "telegrams": [TEXT], "extra_telegrams": {"B1": TEXT}},
        {"primary_address": 4},
        {"primary_address": None, "telegrams": [TEXT]},
    ]
    (file := tmp_path / "bus.json").write_text(json.dumps({"data": {"meters": meters}}))
    actual = [(meter.address, meter.extra) for meter in load_meters(file)]
    assert actual == [(3, {0xB1: FRAME}), (7, {})]


DOWNLOAD = json.dumps({"data": {"meters": [{"telegrams": [TEXT]}]}}, indent=2)


@pytest.mark.parametrize("content", [DOWNLOAD, TEXT], ids=["download", "hex"])
@pytest.mark.parametrize(
    "post",
    [
        "```json\n%s\n```",
        "```%s```",
        "# from the forum\n%s",
        '// {"not": this}\r\n%s\r\n',
        "Here is mine:\n\n~~~\n%s\n~~~\nThanks {again}!",
        "<details><summary>Log</summary>\n\n````text\n%s\n````\n</details>",
        "[code]%s[/code]",
    ],
)
@pytest.mark.parametrize("margin", ["", "> ", "\u00a0 "])
def test_pasted_from_a_forum(
    tmp_path: Path, content: str, post: str, margin: str
) -> None:
    text = "".join(margin + line for line in (post % content).splitlines(True))
    (file := tmp_path / "post.txt").write_bytes(text.encode())
    assert [meter.telegrams for meter in load_meters(file)] == [[FRAME]]


def test_part_of_a_download_with_curly_quotes(tmp_path: Path) -> None:
    text = f"Mine: {{“meters”: [{{“telegrams”: [“{TEXT}”]}}]}}"
    (file := tmp_path / "post.txt").write_bytes(text.encode())
    assert [meter.telegrams for meter in load_meters(file)] == [[FRAME]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no telegram"),
        ("68 03\n03 6G", "line 2, column 4: '6G' is not hex"),
        (TEXT[:-6], "cut off after 23 of its 25 bytes"),
        (f"{TEXT}\n00 01", r"line 2, column 1 \(byte 26\): a telegram starts"),
        ('{"data": ', "line 1, column 10: not valid JSON"),
        ('See:\n```\n{"data": \n```', "line 4, column 1: not valid JSON"),
        ("See:\n```\n68 0G\n```", "line 3, column 4: '0G' is not hex"),
        ('{"data": {}}', "no data.meters"),
        ('{"data": {"meters": [{"telegrams": [1]}]}}', r"meters\[0\].telegrams\[0\]"),
    ],
)
def test_bad_capture(tmp_path: Path, text: str, message: str) -> None:
    (file := tmp_path / "bad.txt").write_text(text)
    with pytest.raises(CaptureError, match=f"bad.txt: .*{message}"):
        load_meters(file)


@pytest.mark.parametrize(
    ("spec", "message"),
    [("ale4", "Unknown model"), ("ALE3:251", "0 to 250"), ("ale3:1:12", "8 hex")],
)
def test_bad_meter(
    monkeypatch: pytest.MonkeyPatch,
    capsys: pytest.CaptureFixture[str],
    spec: str,
    message: str,
) -> None:
    monkeypatch.setattr(sys, "argv", ["simulator", "--meter", spec])
    with pytest.raises(SystemExit):
        main()
    assert message in capsys.readouterr().err


@pytest.mark.usefixtures("socket_enabled")
async def test_serves_the_default_meters(pytestconfig: pytest.Config) -> None:
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "simulator"),
        stdout=asyncio.subprocess.PIPE,
        cwd=pytestconfig.rootpath,
    )
    try:
        url, _, port = (await process.stdout.readline()).decode().rpartition(":")
        assert url == "socket://127.0.0.1"
        reader, writer = await asyncio.open_connection("127.0.0.1", int(port))
        for address, length in enumerate([0x38, 0x92, 0x92, 0x92, 0x98], 1):
            writer.write(build_frame(f"7B {address:02X}"))
            assert (await reader.readexactly(length + 6))[1] == length
        writer.close()
    finally:
        process.terminate()
        await process.communicate()
    assert process.returncode == 0


@pytest.mark.usefixtures("socket_enabled")
async def test_serves_udp(pytestconfig: pytest.Config) -> None:
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "simulator", "--udp", "0"),
        stdout=asyncio.subprocess.PIPE,
        cwd=pytestconfig.rootpath,
    )
    try:
        url = (await process.stdout.readline()).decode().strip()
        async with connect_udp(url) as master:
            master.transport.sendto(build_frame("7B 01"))
            assert len(await asyncio.wait_for(master.datagrams.get(), 10)) == 62
    finally:
        process.terminate()
        await process.communicate()


async def test_replays_a_file_over_a_paced_terminal(tmp_path, pytestconfig) -> None:
    (capture := tmp_path / "meter.hex").write_text(TEXT)
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-m", "simulator", "--pty", "--paced", "--replay", capture),
        stdout=asyncio.subprocess.PIPE,
        cwd=pytestconfig.rootpath,
    )
    try:
        path = (await process.stdout.readline()).decode().strip()
        async with serialx.async_serial_for_url(path, baudrate=2400) as port:
            await port.write(build_frame("7B 07"))
            assert await port.readexactly(len(FRAME)) == FRAME
    finally:
        process.terminate()
        await process.communicate()
