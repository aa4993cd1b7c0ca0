"""Installs a release with the Marketplace's own code, from a GitHub stub.

It runs in the installation's environment and configuration directory, as
`python marketplace.py CHECKOUT ZIP`.
"""

import asyncio
from base64 import b64encode
from importlib import import_module
import json
from pathlib import Path
import subprocess
import sys
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch
from zipfile import ZipFile

from aiohttp import ClientSession, web
from aiohttp.test_utils import TestServer
from homeassistant import loader
from homeassistant.components.lovelace.const import LOVELACE_DATA
from homeassistant.core import HomeAssistant
from homeassistant.helpers import issue_registry

REPOSITORY_NAME = "owner/name"


def create_github_stub(checkout: Path, archive: Path) -> web.Application:
    """Serve a repository with the files of `checkout` and `archive` as its release."""
    with ZipFile(archive) as content:
        tag = f"v{json.loads(content.read('manifest.json'))['version']}"
    listing = subprocess.check_output(
        ["git", "ls-files", "-z"], cwd=checkout, text=True
    )
    paths = [Path(name) for name in listing.split("\0") if name]
    files = {str(path): checkout / path for path in paths}
    directories = {str(directory) for path in paths for directory in path.parents[:-1]}
    tree = [
        {"path": name, "type": "tree" if name in directories else "blob"}
        for name in sorted({*files, *directories})
    ]
    api = f"/api/repos/{REPOSITORY_NAME}"
    responses: dict[str, Any] = {
        api: {"id": 1, "full_name": REPOSITORY_NAME, "default_branch": "main"},
        f"{api}/releases": [{"tag_name": tag, "assets": [{"name": archive.name}]}],
        f"{api}/branches/main": {"commit": {"sha": "0" * 40}},
        f"{api}/git/trees/{tag}": {"tree": tree},
    }
    downloads = {
        f"/raw/{REPOSITORY_NAME}/{tag}/{name}": path for name, path in files.items()
    }
    downloads[f"/web/{REPOSITORY_NAME}/releases/download/{tag}/{archive.name}"] = (
        archive
    )

    async def handle_request(request: web.Request) -> web.StreamResponse:
        if request.path in responses:
            return web.json_response(responses[request.path])
        if request.path in downloads:
            return web.FileResponse(downloads[request.path])
        if path := files.get(request.path.removeprefix(f"{api}/contents/")):
            return web.json_response({"content": b64encode(path.read_bytes()).decode()})
        return web.json_response({"message": "Not Found"}, status=404)

    application = web.Application()
    application.router.add_get("/{path:.*}", handle_request)
    return application


def create_manager(hass: HomeAssistant, session: ClientSession, url: str) -> Any:
    """Return a Marketplace manager that sends all requests to `url`."""
    # Imported dynamically: the Home Assistant that mypy sees may have no Marketplace.
    base = import_module("homeassistant.components.marketplace.base")
    profile = import_module("homeassistant.components.marketplace.profiles")
    local_profile = profile.DownloadProfile(
        id="local",
        operator="local",
        api=f"{url}/api",
        github=f"{url}/web",
        raw=f"{url}/raw",
        catalog=f"{url}/catalog",
    )
    lovelace: Any = SimpleNamespace(resource_mode="storage")
    hass.data[LOVELACE_DATA] = lovelace
    with (
        patch.object(base, "get_profile", return_value=local_profile),
        patch.object(base, "async_get_clientsession", return_value=session),
    ):
        return base.MarketplaceManager(hass, SimpleNamespace(data={}, options={}))


async def install_release(checkout: Path, archive: Path, hacs: dict[str, Any]) -> str:
    """Run "Add from link" and "Install" for `archive`, and return a summary."""
    hass = HomeAssistant(str(Path.cwd()))
    loader.async_setup(hass)
    await issue_registry.async_load(hass)
    async with (
        TestServer(create_github_stub(checkout, archive), host="127.0.0.1") as server,
        ClientSession() as session,
    ):
        marketplace = create_manager(
            hass, session, f"http://{server.host}:{server.port}"
        )
        marketplace.enable_category("integration")
        if errors := await marketplace.async_register_repository(
            REPOSITORY_NAME, "integration"
        ):
            raise errors[0]
        repository = marketplace.repositories.get_by_full_name(REPOSITORY_NAME)
        # The Marketplace drops invalid hacs.json keys, and only logs that.
        if (parsed_manifest := repository.repository_manifest.manifest) != hacs:
            raise ValueError(f"The Marketplace reads hacs.json as {parsed_manifest}.")
        await repository.async_install_repository()
    await hass.async_stop(force=True)
    restart = "a restart" if repository.pending_restart else "no restart"
    return f"{repository.data.installed_version}, asks for {restart}"


if __name__ == "__main__":
    root, release = map(Path, sys.argv[1:])
    settings = json.loads((root / "hacs.json").read_text())
    print(asyncio.run(install_release(root, release, settings)))
