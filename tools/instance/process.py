"""Starting and stopping Home Assistant."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path
import socket
from typing import Self

from aiohttp import ClientError, ClientSession

from tools.errors import ToolError

from .client import Client, wait_until
from .configuration import HOST, prepare_config_directory
from .onboarding import log_in

START_TIMEOUT = 300
STOP_TIMEOUT = 30
RESTART_STATUS = 100
_LAUNCHER = Path(__file__).with_name("launch.py")


def find_free_port(preferred_port: int = 0) -> int:
    """Return `preferred_port`, or any free port for 0. Raises if it is in use."""
    try:
        with socket.create_server((HOST, preferred_port)) as server:
            return int(server.getsockname()[1])
    except OSError as error:
        reason = str(error.strerror).partition(" (")[0].lower()
        raise ToolError(f"Cannot listen on port {preferred_port}: {reason}.") from error


class Instance:
    """A context manager that runs an onboarded Home Assistant.

    `directory` may be empty, hold custom components, or come from an earlier run.
    """

    def __init__(
        self, python: Path, directory: Path, port: int = 0, language: str = "en"
    ) -> None:
        # Resolving the interpreter's link would leave its environment.
        self._python = python.absolute()
        self._language = language
        self.directory = directory.absolute()
        self.port = find_free_port(port)
        self.url = f"http://{HOST}:{self.port}"
        self.log = self.directory / "output.log"
        """All that the process prints: its log, and Python's own warnings."""

    async def __aenter__(self) -> Self:
        prepare_config_directory(self.directory, self.port)
        self.log.write_bytes(b"")
        await self._spawn()
        try:
            await self._wait_for_start()
        except BaseException:
            await self._stop()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stop()

    @asynccontextmanager
    async def open_client(self) -> AsyncIterator[Client]:
        """Yield a client that is logged in as the owner."""
        async with ClientSession() as session:
            token = await log_in(session, self.url, self._language)
            yield Client(session, self.url, token)

    async def wait(self) -> int:
        """Wait for the process, respawning it on a restart; return its exit status."""
        while (status := await self._process.wait()) == RESTART_STATUS:
            await self._spawn()
        return status

    async def _spawn(self) -> None:
        with self.log.open("ab") as output:
            self._process = await asyncio.create_subprocess_exec(
                *(self._python, "-P", "-W", "default::DeprecationWarning", _LAUNCHER),
                *("--config", self.directory, "--log-no-color"),
                cwd=self.directory,
                stdin=asyncio.subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )

    async def _wait_for_start(self) -> None:
        await wait_until(
            self._is_frontend_ready, "Home Assistant's frontend", START_TIMEOUT
        )
        async with self.open_client() as client:

            async def is_running() -> bool:
                config = await client.send_command("get_config")
                if config["recovery_mode"]:
                    raise self._create_error("started in recovery mode")
                return bool(config["state"] == "RUNNING")

            await wait_until(is_running, "Home Assistant to start", START_TIMEOUT)

    async def _is_frontend_ready(self) -> bool:
        if self._process.returncode is not None:
            raise self._create_error("exited during startup")
        with suppress(ClientError):
            async with (
                ClientSession() as session,
                session.get(f"{self.url}/manifest.json") as response,
            ):
                return response.ok
        return False

    def _create_error(self, description: str) -> ToolError:
        tail = "\n".join(self.log.read_text().splitlines()[-15:])
        return ToolError(
            f"Home Assistant {description}. The end of {self.log}:\n{tail}"
        )

    async def _stop(self) -> None:
        try:
            with suppress(ProcessLookupError, TimeoutError):
                self._process.terminate()
                await asyncio.wait_for(self._process.wait(), STOP_TIMEOUT)
        finally:
            if self._process.returncode is None:
                self._process.kill()
                await self._process.wait()
