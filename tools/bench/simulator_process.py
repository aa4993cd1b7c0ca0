"""The simulator in a process of its own, so that its CPU time is not counted."""

import asyncio
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
import inspect
import multiprocessing
from multiprocessing.connection import Connection
from typing import Any

type Server[*A] = Callable[[Connection, *A], Coroutine[Any, Any, None]]


@dataclass(frozen=True, slots=True)
class SimulatorProxy[T]:
    """A proxy for the `target` of `serve_commands` in another process."""

    url: str
    _pipe: Connection

    def invoke[*A](self, action: Callable[[T, *A], object], *args: *A) -> Any:
        """Call `action(target, *args)` in that process; return its result."""
        self._pipe.send((action, args))
        return self._pipe.recv()


@contextmanager
def run_simulator[*A](
    server: Server[*A], *args: *A
) -> Iterator[tuple[str, Connection]]:
    """Run `server(pipe, *args)` in a new process; yield its URL and command pipe."""
    context = multiprocessing.get_context("spawn")
    parent_pipe, child_pipe = context.Pipe()
    process = context.Process(
        target=_run_server, args=(server, child_pipe, *args), daemon=True
    )
    process.start()
    child_pipe.close()
    try:
        yield parent_pipe.recv(), parent_pipe
    finally:
        parent_pipe.close()
        process.join()


async def serve_commands(pipe: Connection, url: str, target: object) -> None:
    """Send `url`, then apply each command from `pipe` to `target` until it closes."""
    pipe.send(url)
    while True:
        try:
            action, args = await asyncio.to_thread(pipe.recv)
        except EOFError:
            return
        result = action(target, *args)
        pipe.send(await result if inspect.isawaitable(result) else result)


def _run_server[*A](server: Server[*A], pipe: Connection, *args: *A) -> None:
    asyncio.run(server(pipe, *args))
