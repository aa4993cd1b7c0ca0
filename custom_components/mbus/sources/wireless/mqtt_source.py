"""Telegrams from an MQTT topic, through Home Assistant's own MQTT integration."""

import asyncio
from typing import TYPE_CHECKING, cast, override

from homeassistant.core import callback

from ...mbuslib import BusError
from .text_source import MAX_MESSAGE_BYTES, TextRadioSource

if TYPE_CHECKING:
    from homeassistant.components.mqtt import ReceiveMessage

CONF_TOPIC = "topic"
MQTT_UNAVAILABLE = "mqtt_unavailable"
_RETRY_SECONDS = 5


class MqttRadioSource(TextRadioSource):
    """Subscribes once: MQTT keeps a subscription across reconnects and reloads."""

    @override
    def start(self) -> None:
        super().start()
        self.entry.async_create_background_task(
            self.hass, self._async_subscribe(), "subscribe"
        )

    @property
    @override
    def disconnection_cause(self) -> str:
        return MQTT_UNAVAILABLE if self._error else super().disconnection_cause

    async def _async_subscribe(self) -> None:
        while not self.hass.config_entries.async_loaded_entries("mqtt"):
            self._async_update_status(is_connected=False)
            await asyncio.sleep(_RETRY_SECONDS)
        # A module-level import would cost users without MQTT up to 2 s.
        from homeassistant.components import mqtt

        topic, on_unload = self.entry.data[CONF_TOPIC], self.entry.async_on_unload
        # With an encoding, MQTT would log each payload that is not valid in it.
        on_unload(
            await mqtt.async_subscribe(
                self.hass, topic, self._async_handle_message, encoding=None
            )
        )
        on_unload(
            mqtt.async_subscribe_connection_status(self.hass, self._async_update_status)
        )
        self._async_update_status(mqtt.is_connected(self.hass))

    @callback
    def _async_update_status(self, is_connected: bool) -> None:
        error = BusError()
        error.cause = MQTT_UNAVAILABLE
        self.set_status(None if is_connected else error)

    async def _async_handle_message(self, message: ReceiveMessage) -> None:
        # The broker sets `retain` only on a stored message, whose age is unknown.
        if not message.retain and len(message.payload) <= MAX_MESSAGE_BYTES:
            await self.async_receive_message(cast(bytes, message.payload))
