"""The `mbus` command, against the simulator and real telegrams."""

from dataclasses import dataclass
from decimal import Decimal
import io
import json
from pathlib import Path

import pytest

from custom_components.mbus.mbuslib import Measurand, cli
from custom_components.mbus.mbuslib.bus_errors import BusError, PortErrorCode
from custom_components.mbus.mbuslib.cli.english import (
    ERROR_MESSAGES,
    get_measurand_name,
)
from simulator import (
    ALD1,
    ALE3,
    AbbA43,
    DeltaMeter,
    Fault,
    HeatMeter,
    IneproPro,
    Replay,
    Supercal531,
    WaterMeter,
)
from tests.telegrams import build_frame, list_real_frame_names, load_real_bytes
from tools.fuzz.encryption import encrypt_frame

TRANSLATIONS = json.loads(
    (Path(cli.__file__).parents[2] / "translations/en.json").read_text(encoding="utf-8")
)
KEY = "000102030405060708090A0B0C0D0E0F"
# A volume of 12,345 litres, in BCD.
VOLUME_RECORD = "0C 13 45230100"
VOLUME_FRAME = bytes(build_frame(VOLUME_RECORD))
METER_TYPES = [ALE3, DeltaMeter, AbbA43, IneproPro, Supercal531, HeatMeter, WaterMeter]


@dataclass
class Result:
    status: int
    stdout: str
    stderr: str

    @property
    def objects(self):
        lines = self.stdout.splitlines()
        return [json.loads(line, parse_float=Decimal) for line in lines]

    @property
    def values(self):
        (meter,) = self.objects
        return {reading["name"]: reading["value"] for reading in meter["readings"]}

    @property
    def rows(self):
        return [" ".join(line.split()) for line in self.stdout.splitlines()]


@pytest.fixture
def run_mbus(capsys, monkeypatch):
    monkeypatch.delenv("MBUS_KEY", raising=False)

    async def run_mbus(*arguments, stdin=b""):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        capsys.readouterr()
        try:
            status = await cli.run_command_line([str(value) for value in arguments])
        except SystemExit as error:
            status = error.code
        return Result(status, *capsys.readouterr())

    return run_mbus


@pytest.fixture
async def url(bus):
    bus.single_client = False
    return await bus.serve_tcp()


def get_write_requests(bus):
    return [request for request in bus.requests if request[6:9] == b"\x51\x01\x7a"]


async def test_scan_lists_meters_and_shows_progress(run_mbus, bus, url):
    bus.meters += [ALD1("11111111", 1), WaterMeter("22222222", 200)]
    result = await run_mbus("scan", url, "--json")
    assert result.status == 0
    assert [(meter["id"], meter["primary_address"]) for meter in result.objects] == [
        (meter.id, meter.address) for meter in bus.meters
    ]
    progress = result.stderr.splitlines()
    assert progress[0] == "Scanning:   0 %, 0 found"
    assert progress[-1] == "Scanning: 100 %, 2 found"
    assert len(progress) > 4

    result = await run_mbus("scan", url, "--method", "primary", "--last-address", 3)
    header, row = result.rows
    assert header == "Address ID Manufacturer Model Medium"
    assert row.startswith("1 11111111 Saia")


async def test_scan_fails_on_an_empty_bus(run_mbus, url):
    result = await run_mbus("scan", url)
    assert (result.status, result.stdout) == (1, "")
    assert "No meters found at 2400 baud" in result.stderr


async def test_scan_fails_if_a_meter_is_unreadable(run_mbus, bus, url):
    bus.meters += [ALD1("11111111", 1), corrupt_meter := ALD1("22222222", 2)]
    corrupt_meter.faults = [Fault.DAMAGED] * 1000
    result = await run_mbus("scan", url, "--json")
    assert (result.status, [meter["id"] for meter in result.objects]) == (
        1,
        ["11111111"],
    )
    assert "corrupt" in result.stderr


@pytest.mark.parametrize("address", ["5", "12345678", "254"])
async def test_read_shows_named_values(run_mbus, bus, url, address):
    bus.meters.append(meter := ALD1("12345678", 5))
    meter.consume("12.34")
    result = await run_mbus("read", url, address)
    assert (result.status, result.stderr) == (0, "")
    assert f"Energy {meter.totals[1]} kWh" in result.rows
    result = await run_mbus("read", url, address, "--json")
    assert result.values["Energy"] == meter.totals[1]


async def test_read_sends_two_requests_for_one_telegram(run_mbus, bus, url):
    bus.meters.append(WaterMeter("12345678", 5))
    await run_mbus("read", url, 5)
    assert [request.hex() for request in bus.requests] == ["1040054516", "107b058016"]


@pytest.mark.parametrize("meter_type", METER_TYPES)
async def test_read_matches_the_integration(run_mbus, home, bus, meter_type):
    bus.single_client = False
    url = await bus.serve_tcp()
    entry = await home.add_bus(meter := meter_type("12345678", 1), url=url)
    bus.requests.clear()
    await home.read_meter(meter)
    poll_requests = list(bus.requests)
    entities = home.get_entities(meter)
    await home.hass.config_entries.async_unload(entry.entry_id)

    bus.requests.clear()
    result = await run_mbus("read", url, 1, "--json")
    assert result.status == 0
    for reading in result.objects[0]["readings"]:
        assert entities[reading["name"]].unique_id.endswith(reading["key"])
    if meter_type is ALE3:
        # The integration omits SND_NKE once it knows the model.
        assert len(bus.requests) == len(poll_requests) + 1
    elif meter_type in (IneproPro, Supercal531):
        # SND_NKE and REQ_UD2 identify the model first.
        assert bus.requests[2:] == poll_requests
    else:
        assert bus.requests == poll_requests


@pytest.mark.parametrize("method", ["auto", "secondary"])
async def test_scan_sends_the_requests_of_the_integration(
    run_mbus, home, bus, url, method
):
    bus.meters += [ALD1("11111111", 1), WaterMeter("12222222", 0)]
    await run_mbus("scan", url, "--method", method)
    requests = list(bus.requests)
    dialog = await home.open_scan_form(url)
    bus.requests.clear()
    await dialog.submit(method=method)
    dialog.close()
    await home.hass.async_block_till_done()
    assert requests == bus.requests


async def test_read_fails_if_a_later_telegram_is_missing(run_mbus, bus, url):
    bus.meters.append(meter := DeltaMeter("12345678", 1))
    meter.faults = [Fault.NONE, *[Fault.SILENCE] * 10]
    result = await run_mbus("read", url, 1, "--json")
    assert result.status == 1
    assert result.values
    assert "incomplete" in result.stderr


@pytest.mark.parametrize("mode", [5, 7])
async def test_read_with_a_key(run_mbus, bus, url, monkeypatch, mode):
    frame = encrypt_frame(build_frame(VOLUME_RECORD), KEY, mode)
    bus.meters.append(Replay([bytes(frame)], 1))
    for options, cause in (((), "--key"), (("--key", "FF" * 16), "key is wrong")):
        result = await run_mbus("read", url, 1, *options)
        assert result.status == 1
        assert cause in result.stderr
    monkeypatch.setenv("MBUS_KEY", KEY)
    result = await run_mbus("read", url, 1, "--json")
    assert (result.status, result.values) == (0, {"Volume": Decimal("12.345")})


async def test_bus_errors_name_their_cause(run_mbus, bus, url, tmp_path):
    async def assert_read_fails(port, cause):
        result = await run_mbus("read", port, 1)
        assert (result.status, result.stdout) == (1, "")
        assert cause in result.stderr

    await assert_read_fails(url, "No response")
    bus.meters += [ALD1("11111111", 1), WaterMeter("22222222", 1)]
    await assert_read_fails(url, "Several meters may share the address")
    await bus.unplug()
    await assert_read_fails(url, "refuses the connection")
    await assert_read_fails(tmp_path / "ttyUSB0", "No such port")


def test_each_bus_error_has_a_message():
    error_types = [BusError]
    for error_type in error_types:
        error_types += error_type.__subclasses__()
    causes = {getattr(error_type, "cause", None) for error_type in error_types}
    assert {*causes - {None}, *PortErrorCode} <= ERROR_MESSAGES.keys()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("read", "251"), "neither a primary address"),
        (("read", "1", "--key", KEY[:-1]), "32 hex digits"),
        (("read", "1", "--timeout", "nan"), "number of seconds"),
        (("set-address", "1", "0"), "from 1 to 250"),
        (("scan", "--first-address", "9", "--last-address", "3"), "is above"),
    ],
)
async def test_invalid_arguments(run_mbus, bus, url, arguments, cause):
    result = await run_mbus(arguments[0], url, *arguments[1:])
    assert result.status != 0
    assert cause in result.stderr
    assert KEY[:-1] not in result.stderr
    assert not bus.requests


@pytest.mark.parametrize("meter_type", [ALD1, DeltaMeter, WaterMeter])
@pytest.mark.parametrize("address", ["0", "12345678"])
async def test_set_address(run_mbus, bus, url, meter_type, address):
    bus.meters.append(meter := meter_type("12345678", 0))
    result = await run_mbus("set-address", url, address, 7, "--json")
    assert (result.status, meter.address) == (0, 7)
    assert result.objects[0]["primary_address"] == 7
    assert (await run_mbus("set-address", url, 7, 7)).status == 0
    assert len(get_write_requests(bus)) == 1


async def test_set_address_at_a_shared_address_needs_the_id(run_mbus, bus, url):
    bus.meters += [ALD1("11111111", 0), WaterMeter("22222222", 0)]
    assert (await run_mbus("set-address", url, 0, 7)).status == 1
    assert not get_write_requests(bus)
    assert (await run_mbus("set-address", url, "22222222", 7)).status == 0
    assert [meter.address for meter in bus.meters] == [0, 7]


async def test_set_address_refuses_an_address_in_use(run_mbus, bus, url):
    bus.meters += [ALD1("11111111", 1), WaterMeter("22222222", 2)]
    result = await run_mbus("set-address", url, 1, 2)
    assert result.status == 1
    assert "Address 2 is in use" in result.stderr
    assert not get_write_requests(bus)


@pytest.mark.parametrize(
    ("fault", "status", "cause"),
    [
        (Fault.LOST_ACK, 0, ""),
        (Fault.LOST_COMMAND, 1, "did not acknowledge"),
        (Fault.SILENT_AFTER_WRITE, 1, "no longer responds"),
        (None, 1, "meter acknowledged"),
    ],
)
async def test_set_address_verifies_by_reading_back(
    run_mbus, bus, url, fault, status, cause
):
    bus.meters.append(meter := ALD1("11111111", 1))
    meter.faults, meter.ignores_writes = [fault] if fault else [], fault is None
    result = await run_mbus("set-address", url, 1, 7)
    assert result.status == status
    assert cause in result.stderr
    assert len(get_write_requests(bus)) == 1


@pytest.mark.parametrize(
    "content",
    [
        VOLUME_FRAME.hex().encode(),
        VOLUME_FRAME.hex(" ").upper().encode("utf-16"),
        VOLUME_FRAME.hex(":").encode("utf-8-sig"),
        VOLUME_FRAME.hex("\n", 8).replace("\n", "\r\n").encode(),
        ", ".join(f"0x{byte:02X}" for byte in VOLUME_FRAME).encode(),
        f"# Küche\n10 40 01 41 16\nE5\n{VOLUME_FRAME.hex()}\n".encode("cp1252"),
    ],
    ids=range(6),
)
async def test_decode_accepts_pasted_hex(run_mbus, tmp_path, content):
    (path := tmp_path / "telegram.hex").write_bytes(content)
    result = await run_mbus("decode", "--json", stdin=content)
    assert (result.status, result.values) == (0, {"Volume": Decimal("12.345")})
    assert await run_mbus("decode", "--json", path) == result


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no response telegram"),
        ("\n68 1", "Line 2 is not hex"),
        (VOLUME_FRAME[:-3].hex(), "cut short"),
        (VOLUME_FRAME[:-2].hex() + "0016", "checksum"),
    ],
)
async def test_decode_errors_name_their_cause(run_mbus, text, cause):
    result = await run_mbus("decode", stdin=text.encode())
    assert (result.status, result.stdout) == (1, "")
    assert cause in result.stderr


async def test_decode_fails_for_a_missing_file(run_mbus, tmp_path):
    result = await run_mbus("decode", tmp_path / "missing.hex")
    assert result.status == 1
    assert "No such file" in result.stderr


async def test_decode_groups_telegrams_into_readouts(run_mbus, bus, url):
    bus.meters += [DeltaMeter("11111111", 1), ALD1("22222222", 2)]
    readouts = [
        (await run_mbus("read", url, address, "--json")).objects[0]
        for address in (1, 2, 2)
    ]
    assert len(readouts[0]["telegrams"]) > 1
    lines = [line for readout in readouts for line in readout["telegrams"]]
    result = await run_mbus("decode", "--json", stdin="\n".join(lines).encode())
    assert result.objects == readouts


@pytest.mark.parametrize("name", list_real_frame_names("libmbus/*"))
async def test_decode_real_telegram(run_mbus, name):
    frame = load_real_bytes(name)
    result = await run_mbus("decode", stdin=frame.hex(" ").encode())
    assert bool(result.status) == bool(result.stderr)
    if frame[6] == 0x72:
        assert frame[10:6:-1].hex().upper() in result.rows[1]


@pytest.mark.parametrize("options", [(), ("--json",)])
async def test_meter_text_cannot_inject_terminal_escapes(run_mbus, options):
    text = b"A\x1b[2J\x9b\x07\rZ"[::-1]
    field = f"{len(text):02X}{text.hex()}"
    # The text is the unit of the first record, and the value of the second.
    frame = build_frame(f"01 7C {field} 05 0D 13 {field}")
    result = await run_mbus("decode", *options, stdin=bytes(frame).hex().encode())
    assert "[2J" in result.stdout
    assert (result.stdout + result.stderr).replace("\n", "").isprintable()


def test_control_characters_are_escaped():
    assert cli.output.escape_control_characters("³\x1b\x9b\u202e") == (
        r"³\x1b\x9b\u202e"
    )


def test_names_match_the_english_translations():
    def get_name(key, *details):
        return get_measurand_name(
            Measurand(key="", quantity=None, name=key, details=details)
        )

    for key, sensor in TRANSLATIONS["entity"]["sensor"].items():
        if "{details}" in sensor.get("name", ""):
            assert get_name(key) == sensor["name"].format(details="")
    for key, text in TRANSLATIONS["selector"]["name_part"]["options"].items():
        assert get_name("energy", (key, "")) in (f"Energy {text}", f"Energy ({text})")
