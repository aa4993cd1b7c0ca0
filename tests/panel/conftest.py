"""A websocket client for the panel's commands, on the virtual clock."""

from itertools import count
import json
import logging

from homeassistant.components.websocket_api import ActiveConnection
from homeassistant.helpers.json import json_bytes
import pytest

from tests.sources.wireless.conftest import add_receiver, receiver  # noqa: F401


class PanelClient:
    """Sends commands through `ActiveConnection`, and buffers the messages received."""

    def __init__(self, home, user):
        self._home, self._user = home, user
        self._ids, self._messages, self._connection = count(1), [], None

    def _receive(self, message):
        text = json_bytes(message) if isinstance(message, dict) else message
        self._messages.append(json.loads(text))

    async def send(self, command, **fields):
        """Send `command` with `fields`, and return the result or error message."""
        self._connection = self._connection or ActiveConnection(
            logging.getLogger(__name__),
            self._home.hass,
            self._receive,
            self._user,
            None,
            None,
        )
        message_id = next(self._ids)
        self._connection.async_handle({"id": message_id, "type": command} | fields)
        while not (replies := [m for m in self._messages if m["id"] == message_id]):
            await self._home.wait(0.01)
        return replies[0]

    async def get_result(self, command, meter=None, **fields):
        if meter is not None:
            fields["device_id"] = self._home.get_device(meter).id
        reply = await self.send(command, **fields)
        assert reply["success"], reply["error"]
        return reply["result"]

    def drain_events(self):
        """Return the events received since the previous call."""
        events = [m["event"] for m in self._messages if m["type"] == "event"]
        self._messages.clear()
        return events

    def close(self):
        if self._connection:
            self._connection.async_handle_close()
        self._connection = None


@pytest.fixture
def page(home, hass_admin_user):
    page = PanelClient(home, hass_admin_user)
    yield page
    page.close()
