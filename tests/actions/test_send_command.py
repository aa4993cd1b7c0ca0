"""Tests of the `send_command` action, which sends a raw CI field and data."""

from decimal import Decimal
from pathlib import Path
import re

from homeassistant.core import Context
from homeassistant.exceptions import (
    HomeAssistantError,
    ServiceValidationError,
    Unauthorized,
)
from homeassistant.setup import async_setup_component
from homeassistant.util import dt as dt_util
import pytest
import yaml

from custom_components.mbus.mbuslib.protocol.datatypes import read_time
from simulator import Fault, Replay
from tests.telegrams import build_frame

SET_CLOCK = bytes.fromhex("04 6D 1E 09 54 3C")
STORED_TELEGRAMS = [
    bytes(build_frame("04 13 05000000 1F")),
    bytes(build_frame("44 13 04000000")),
]


class CommandRecordingMeter(Replay):
    """Records each command, and sends `STORED_TELEGRAMS` after subcode 0x30."""

    def __init__(self):
        super().__init__([bytes(build_frame("04 13 09000000"))], 1)
        self.commands = []

    def _parse_command(self, request):
        def execute():
            self.commands.append((request.ci, request.data))
            if request.data == b"\x30":
                self.telegrams = STORED_TELEGRAMS

        return execute if request.ci in (0x50, 0x51) else None


@pytest.fixture
async def water_meter(home):
    await home.add_bus(meter := CommandRecordingMeter())
    return meter


async def test_common_hex_notations_are_accepted(home, water_meter):
    data_by_ci = {
        "51": "04 6D 1E 09 54 3C",
        "0x51": "046d1e09543c",
        " 51h": "0x4, 0x6D, 0x1E, 0x9, 0x54, 0x3C",
        0x51: "04:6d:1e:09:54:3c",
        51: "04-6D-1E\n09-54-3C\n",
    }
    for ci, data in data_by_ci.items():
        response = await home.call_action(
            "send_command", water_meter, ci=ci, data=data, response=True
        )
        assert response == {"acknowledged": True}
    await home.call_action("send_command", water_meter, ci=80.0)
    assert water_meter.commands == [(0x51, SET_CLOCK)] * len(data_by_ci) + [(0x50, b"")]


async def test_invalid_input_sends_no_request(home, bus, water_meter):
    bus.requests.clear()
    for translation_key, fields in [
        *(("invalid_ci", {"ci": ci}) for ci in ("", "5", "5151", "zz", 5, 256, 81.5)),
        *(("invalid_data", {"ci": "51", "data": d}) for d in ("46D", "0G", 66, [4])),
        ("data_too_long", {"ci": "51", "data": "00" * 253}),
        ("data_too_long", {"ci": "51", "data": "not even hex " * 300_000}),
        ("invalid_ci", {"ci": "51" + " " * 4_000_000}),
    ]:
        with pytest.raises(ServiceValidationError) as exc_info:
            await home.call_action("send_command", water_meter, **fields)
        assert exc_info.value.translation_key == translation_key
    assert not bus.requests


async def test_read_returns_telegrams_without_publishing_them(home, bus, water_meter):
    response = await home.call_action(
        "send_command", water_meter, ci="50", data="30", read=True, response=True
    )
    assert [
        bytes.fromhex(telegram) for telegram in response["telegrams"]
    ] == STORED_TELEGRAMS
    assert [record["value"] for record in response["records"]] == [0.005, 0.004]
    assert home.get_value(water_meter, "Volume") == Decimal("0.009")
    command, first, second = list(bus.requests)[-3:]
    assert (command[6:8], first[1], second[1]) == (b"\x50\x30", 0x7B, 0x5B)


async def test_unsupported_command_is_not_acknowledged(home, meter):
    response = await home.call_action(
        "send_command", meter, ci="51", read=True, response=True
    )
    assert (response["acknowledged"], len(response["telegrams"])) == (False, 1)
    with pytest.raises(HomeAssistantError, match="did not acknowledge"):
        await home.call_action("send_command", meter, ci="51")


async def test_command_is_not_retried(home, water_meter):
    water_meter.inject(Fault.LOST_ACK)
    response = await home.call_action(
        "send_command", water_meter, ci="51", response=True
    )
    assert (response, len(water_meter.commands)) == ({"acknowledged": False}, 1)
    water_meter.inject(Fault.SILENT_AFTER_WRITE)
    with pytest.raises(HomeAssistantError, match="was sent"):
        await home.call_action("send_command", water_meter, ci="51", read=True)


async def test_send_command_requires_an_administrator(
    hass, home, water_meter, hass_read_only_user
):
    data = {"device_id": home.get_device(water_meter).id, "ci": "51"}
    context = Context(user_id=hass_read_only_user.id)
    with pytest.raises(Unauthorized):
        await hass.services.async_call("mbus", "send_command", data, True, context)
    assert not water_meter.commands


async def test_documented_automation_sets_the_clock(hass, home, water_meter):
    page = (Path(__file__).parents[2] / "docs" / "commands.md").read_text()
    (block,) = re.findall(r"```yaml\n(.*?)```", page, re.S)
    example = yaml.safe_load(
        block.replace("YOUR_METER", home.get_device(water_meter).id)
    )
    assert await async_setup_component(hass, "automation", {"automation": [example]})
    now = dt_util.now().replace(second=0, microsecond=0, tzinfo=None)
    automation = {"entity_id": "automation.set_the_meter_clock"}
    await hass.services.async_call("automation", "trigger", automation, True)
    await hass.services.async_call("automation", "turn_off", automation, True)
    ((ci, data),) = water_meter.commands
    assert (ci, data[:2]) == (0x51, b"\x04\x6d")
    assert (read_time(data[2:]) - now).total_seconds() in (0, 60)
