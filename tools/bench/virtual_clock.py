"""The tests' virtual clock, for work that would take hours."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
import os


@contextmanager
def use_virtual_clock() -> Iterator[None]:
    """Run the block on virtual time. The simulator must be in this process."""
    # The jobs on the real clock need the processor more urgently.
    os.nice(10)
    # By name, since the tests are not type-checked.
    with import_module("tests.virtual_time").virtual_time(asyncio.get_running_loop()):
        yield
