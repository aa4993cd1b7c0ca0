"""Creating the owner, and logging in."""

from typing import Any

from aiohttp import ClientSession

USERNAME = "demo"
PASSWORD = "demo"


async def log_in(session: ClientSession, url: str, language: str) -> str:
    """Return an access token for `url`, onboarding a new instance in `language`."""
    client_id = f"{url}/"

    async def send_post(path: str, **body: Any) -> Any:
        async with session.post(url + path, **body, raise_for_status=True) as response:
            return await response.json()

    login = {"client_id": client_id, "username": USERNAME, "password": PASSWORD}
    if await _is_new(session, url):
        owner = login | {"name": "Demo", "language": language}
        code = (await send_post("/api/onboarding/users", json=owner))["auth_code"]
    else:
        flow_request = {
            "client_id": client_id,
            "redirect_uri": client_id,
            "handler": ["homeassistant", None],
        }
        flow = await send_post("/auth/login_flow", json=flow_request)
        code = (await send_post(f"/auth/login_flow/{flow['flow_id']}", json=login))[
            "result"
        ]
    grant = {"grant_type": "authorization_code", "code": code, "client_id": client_id}
    return str((await send_post("/auth/token", data=grant))["access_token"])


async def _is_new(session: ClientSession, url: str) -> bool:
    async with session.get(f"{url}/api/onboarding") as response:
        return response.ok and not all(step["done"] for step in await response.json())
