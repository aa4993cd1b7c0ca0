"""Database servers from Debian's packages, on a Unix socket in a temp directory."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
import os
from pathlib import Path
import pwd
import subprocess
from tempfile import TemporaryDirectory
from typing import Any

from sqlalchemy import create_engine, text
from sqlalchemy.exc import OperationalError

from tools.commands import run_command
from tools.errors import ToolError
from tools.instance import wait_until

_UNPACK = Path(__file__).parents[2] / "scripts/lib/unpack-debian"

type DatabaseFactory = Callable[[str], str | None]
"""Create an empty database with the given name, and return its URL."""


@asynccontextmanager
async def use_sqlite() -> AsyncIterator[DatabaseFactory]:
    """Yield a factory that returns None: the default SQLite needs no server or URL."""
    yield lambda _: None


@asynccontextmanager
async def run_postgresql() -> AsyncIterator[DatabaseFactory]:
    """Run a PostgreSQL server, and yield a factory for its databases."""
    with TemporaryDirectory() as name:
        root = _unpack(Path(name), "postgresql", "usr/lib/postgresql/*/bin/*")
        (programs,) = root.glob("usr/lib/postgresql/*/bin")
        data = ("--pgdata", f"{name}/data")
        options = (
            "--username=lifecycle",
            "--auth=trust",
            "--encoding=UTF8",
            "--no-locale",
        )
        initdb = await _start(Path(name), programs / "initdb", *data, *options)
        await initdb.wait()
        command = (programs / "postgres", "-D", data[1], "-k", name, "-h", "", "-F")
        url = f"postgresql+psycopg2://lifecycle@/{{}}?host={name}"
        async with _run_server(Path(name), command, url, "postgres") as create_database:
            yield create_database


@asynccontextmanager
async def run_mariadb() -> AsyncIterator[DatabaseFactory]:
    """Run a MariaDB server, and yield a factory for its databases."""
    with TemporaryDirectory() as name:
        root = _unpack(Path(name), "mariadb-server-core", "usr/sbin/mariadbd")
        (data := Path(name, "data")).mkdir()
        _change_owner(data)
        command = (
            *(root / "usr/sbin/mariadbd", "--no-defaults", f"--basedir={root}/usr"),
            *(f"--datadir={data}", f"--socket={name}/socket", f"--tmpdir={name}"),
            *("--skip-networking", "--skip-grant-tables"),
            "--innodb-flush-log-at-trx-commit=0",
        )
        query = f"unix_socket={name}/socket&charset=utf8mb4"
        url = f"mysql+pymysql://lifecycle@/{{}}?{query}"
        async with _run_server(Path(name), command, url, "") as create_database:
            yield create_database


DATABASES = {
    "sqlite": use_sqlite,
    "postgresql": run_postgresql,
    "mariadb": run_mariadb,
}


def _unpack(directory: Path, package: str, programs: str) -> Path:
    run_command(_UNPACK, root := directory / "root", programs, package)
    _change_owner(directory)
    return root


def _get_server_owner() -> dict[str, Any]:
    """Return the `user` and `group` for a server process, which must not be root."""
    if os.getuid():
        return {}
    nobody = pwd.getpwnam("nobody")
    return {"user": nobody.pw_uid, "group": nobody.pw_gid}


def _change_owner(directory: Path) -> None:
    if owner := _get_server_owner():
        os.chown(directory, owner["user"], owner["group"])


async def _start(directory: Path, *command: str | Path) -> asyncio.subprocess.Process:
    with (directory / "server.log").open("ab") as log:
        return await asyncio.create_subprocess_exec(
            *command,
            cwd=directory,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            **_get_server_owner(),
        )


@asynccontextmanager
async def _run_server(
    directory: Path, command: Sequence[str | Path], url: str, first_database: str
) -> AsyncIterator[DatabaseFactory]:
    engine = create_engine(url.format(first_database), isolation_level="AUTOCOMMIT")
    server = await _start(directory, *command)

    async def is_listening() -> bool:
        if server.returncode is not None:
            log = (directory / "server.log").read_text()
            raise ToolError(f"The database server did not start:\n{log}")
        with suppress(OperationalError), engine.connect():
            return True
        return False

    def create_database(name: str) -> str:
        with engine.connect() as connection:
            connection.execute(text(f"CREATE DATABASE {name}"))
        return url.format(name)

    try:
        await wait_until(is_listening, "the database server")
        yield create_database
    finally:
        engine.dispose()
        with suppress(ProcessLookupError):
            server.terminate()
        await server.wait()
