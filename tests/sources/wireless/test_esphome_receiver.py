"""The sticks behind ESPHome's serial proxy, through aioesphomeapi and serialx."""

import asyncio

from aioesphomeapi import api_pb2 as api
import pytest

from tests.mbuslib.wireless.test_drivers import FRAME
from tests.mbuslib.wireless.test_listener import MODELS, assert_reception, run_listener

from ..wired.test_esphome import URL, esphome  # noqa: F401


@pytest.fixture(params=MODELS)
async def stick(request, esphome):  # noqa: F811
    async with request.param() as stick:
        esphome.device.bus, stick.interrupting_frame = stick, FRAME
        yield stick
    assert stick.unsafe_commands == []


async def test_stick_is_detected_and_reopened(esphome, stick):  # noqa: F811
    async with run_listener(URL) as run:
        assert run.listener.info == MODELS[type(stick)]
        assert esphome.device.settings.parity == api.SERIAL_PROXY_PARITY_NONE
        await assert_reception(stick, run)
        await esphome.unload()
        await asyncio.sleep(100)
        assert run.errors[-1].cause == "esphome_unavailable"
        await esphome.load()
        await asyncio.sleep(32)
        await assert_reception(stick, run)
