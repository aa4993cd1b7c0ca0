"""Telegrams from POST requests to a webhook, which takes only local ones."""

import asyncio
from functools import partial
from http import HTTPMethod, HTTPStatus
from typing import override

from aiohttp.web import Request, Response
from homeassistant.components import webhook
from homeassistant.const import CONF_WEBHOOK_ID
from homeassistant.core import HomeAssistant

from ...const import DOMAIN
from .text_source import MAX_MESSAGE_BYTES, TextRadioSource


class WebhookRadioSource(TextRadioSource):
    """Answers 413 to an oversized body, and 400 to one without any telegram."""

    @override
    def start(self) -> None:
        super().start()
        webhook_id = self.entry.data[CONF_WEBHOOK_ID]
        webhook.async_register(
            self.hass,
            DOMAIN,
            self.entry.title,
            webhook_id,
            self._async_handle_request,
            local_only=True,
            allowed_methods=[HTTPMethod.POST],
        )
        self.entry.async_on_unload(
            partial(webhook.async_unregister, self.hass, webhook_id)
        )
        self.set_status(None)

    async def _async_handle_request(
        self, _hass: HomeAssistant, _webhook_id: str, request: Request
    ) -> Response:
        # A chunked request has no Content-Length, so the limit applies while reading.
        body, stream = b"", request.content
        while chunk := await stream.read(MAX_MESSAGE_BYTES):
            if len(body := body + chunk) > MAX_MESSAGE_BYTES:
                return Response(status=HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
        # The server cancels this handler if the client does not await the response.
        frame_count = await asyncio.shield(self.async_receive_message(body))
        return Response(status=HTTPStatus.OK if frame_count else HTTPStatus.BAD_REQUEST)
