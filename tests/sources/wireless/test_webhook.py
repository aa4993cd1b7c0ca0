"""Telegrams by POST requests to the webhook."""

import asyncio
from decimal import Decimal
from http import HTTPStatus

from homeassistant.components.webhook import async_handle_webhook
from homeassistant.const import MATCH_ALL
from homeassistant.util.aiohttp import MockRequest
import pytest
from pytest_homeassistant_custom_component.common import async_capture_events

from simulator import LINE_FORMATS, create_neighbours

from .text_receiver import (
    add_meter,
    add_receiver,
    build_line,
    create_meter,
    list_heard_ids,
)

MAX_BODY_BYTES = 65536


@pytest.fixture
async def path(home):
    await add_receiver(home, "radio_webhook")
    return f"/api/webhook/{home.entry.data['webhook_id']}"


@pytest.fixture
async def client(path, hass_client_no_auth):
    return await hass_client_no_auth()


async def test_each_line_format_gives_the_value(home, client, path):
    await add_meter(home, meter := create_meter())
    for line_format in LINE_FORMATS:
        meter.model.consume("0.001")
        response = await client.post(path, data=build_line(meter, line_format))
        assert response.status == HTTPStatus.OK
        await home.wait(61)
        assert home.get_value(meter, "Volume") == meter.model.totals[1]


async def test_batch_is_received_in_order_and_in_no_event(home, client, path):
    await add_meter(home, meter := create_meter())
    events = async_capture_events(home.hass, MATCH_ALL)
    (neighbour,) = create_neighbours(1)
    lines = ["rtl_wmbus: started", "", build_line(neighbour)]
    for _ in range(3):
        meter.model.consume("0.001")
        lines.append(build_line(meter))
    body = "\r\n".join(lines).encode("utf-8-sig") + b"\n\xff\xfe"
    assert (await client.post(path, data=body)).status == HTTPStatus.OK
    await home.wait(61)
    assert home.get_value(meter, "Volume") == Decimal("456.792")
    assert not [e for e in events if neighbour.id in str(e.data)]
    assert await list_heard_ids(home) == {meter.id, neighbour.id}


@pytest.mark.parametrize("chunked", [None, True])
async def test_size_limit(home, client, path, chunked):
    meter = create_meter()
    body = build_line(meter).ljust(MAX_BODY_BYTES, "\n")
    response = await client.post(path, data=body + "\n", chunked=chunked)
    assert response.status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE
    assert await list_heard_ids(home) == set()
    response = await client.post(path, data=body, chunked=chunked)
    assert response.status == HTTPStatus.OK
    assert await list_heard_ids(home) == {meter.id}


async def test_body_without_a_telegram_is_rejected(client, path):
    for body in (b"", b"hello", b"\xff\x00", b'{"data": 1}'):
        assert (await client.post(path, data=body)).status == HTTPStatus.BAD_REQUEST


async def test_only_post_is_allowed(home, client, path):
    response = await client.put(path, data=build_line(create_meter()))
    assert response.status == HTTPStatus.METHOD_NOT_ALLOWED
    assert await list_heard_ids(home) == set()


def build_mock_request(lines, remote="127.0.0.1"):
    return MockRequest("\n".join(lines).encode(), "test", "POST", remote=remote)


@pytest.mark.parametrize(("remote", "count"), [("203.0.113.1", 0), ("192.168.1.9", 1)])
async def test_only_local_senders_are_accepted(home, path, remote, count):
    request = build_mock_request([build_line(create_meter())], remote)
    await async_handle_webhook(home.hass, home.entry.data["webhook_id"], request)
    assert len(await list_heard_ids(home)) == count


async def test_batch_yields_to_the_event_loop_and_survives_cancellation(home, path):
    request = build_mock_request(map(build_line, create_neighbours(100)))
    task = home.hass.async_create_task(
        async_handle_webhook(home.hass, home.entry.data["webhook_id"], request)
    )
    await asyncio.sleep(0)
    await asyncio.sleep(0)
    assert 0 < len(await list_heard_ids(home)) < 100
    task.cancel()
    await asyncio.sleep(1)
    assert len(await list_heard_ids(home)) == 100


async def test_webhook_survives_a_restart(home, client, path):
    await add_meter(home, meter := create_meter())
    async with home.stop_process():
        pass
    await client.post(path, data=build_line(meter))
    await home.wait(15)
    assert home.get_value(meter, "Volume") == Decimal("456.789")
