"""Home Assistant's REST and websocket APIs, as far as the tools need them."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from aiohttp import ClientError, ClientSession

from tools.errors import ToolError


class Client:
    """An administrator's API client, valid for its token's 30 minutes."""

    def __init__(self, session: ClientSession, url: str, token: str) -> None:
        self._session, self._url, self._token = session, url, token

    async def send_request(self, method: str, path: str, body: Any = None) -> Any:
        """Send `body` to `/api/<path>` with `method`; return the JSON response."""
        headers = {"Authorization": f"Bearer {self._token}"}
        try:
            async with self._session.request(
                method, f"{self._url}/api/{path}", json=body, headers=headers
            ) as response:
                if not response.ok:
                    raise ToolError(f"{path} failed: {await response.text()}")
                return await response.json()
        except ClientError as error:
            raise ToolError(f"{path} failed: {error}") from error

    async def send_command(self, command_type: str, /, **fields: Any) -> Any:
        """Send `command_type` with `fields` on a new websocket; return the result."""
        return await self._exchange(command_type, fields, "result")

    async def fetch_first_event(self, command_type: str, /, **fields: Any) -> Any:
        """Subscribe to `command_type` with `fields`; return its first event."""
        return await self._exchange(command_type, fields, "event")

    async def _exchange(
        self, command_type: str, fields: dict[str, Any], message_type: str
    ) -> Any:
        """Send a command; return the content of the first `message_type` message."""
        try:
            async with self._session.ws_connect(
                f"{self._url}/api/websocket", max_msg_size=0
            ) as socket:
                await socket.receive_json()
                await socket.send_json({"type": "auth", "access_token": self._token})
                if (await socket.receive_json())["type"] != "auth_ok":
                    raise ToolError("Home Assistant rejected the access token.")
                await socket.send_json({"id": 1, "type": command_type} | fields)
                message = result = await socket.receive_json()
                while result["success"] and message["type"] != message_type:
                    message = await socket.receive_json()
        # aiohttp raises TypeError where a close frame comes in place of text.
        except (ClientError, TypeError) as error:
            raise ToolError(f"{command_type} failed: {error}") from error
        if not result["success"]:
            raise ToolError(f"{command_type} failed: {result['error']['message']}")
        return message[message_type]

    async def call_action(self, domain: str, action: str, /, **data: Any) -> None:
        """Call `domain.action` with `data`, and wait until it completes."""
        await self.send_command(
            "call_service", domain=domain, service=action, service_data=data
        )

    async def get_states(self) -> dict[str, dict[str, Any]]:
        """Return all states by entity ID."""
        return {
            state["entity_id"]: state
            for state in await self.send_request("GET", "states")
        }


async def wait_until[T](
    probe: Callable[[], Awaitable[T | None]],
    description: str,
    timeout_seconds: float = 60,
) -> T:
    """Return the first truthy result of `probe`; raise after `timeout_seconds`."""
    try:
        async with asyncio.timeout(timeout_seconds):
            while True:
                if result := await probe():
                    return result
                await asyncio.sleep(0.25)
    except TimeoutError:
        raise ToolError(
            f"Timed out after {timeout_seconds:g} s waiting for {description}."
        ) from None
