"""A callback list that isolates other listeners and polling from exceptions."""

import asyncio
from collections.abc import Callable
import logging

_LOGGER = logging.getLogger(__name__)


class Listeners[*Arguments]:
    """Logs a listener's error once, and again only after the listener has worked."""

    def __init__(self) -> None:
        self._has_failed: dict[Callable[[*Arguments], object], bool] = {}
        self._is_empty = asyncio.Event()
        self._is_empty.set()

    def add(self, listener: Callable[[*Arguments], object]) -> Callable[[], None]:
        """Add `listener`, and return the function that removes it."""
        self._has_failed[listener] = False
        self._is_empty.clear()

        def remove() -> None:
            self._has_failed.pop(listener, None)
            if not self._has_failed:
                self._is_empty.set()

        return remove

    async def async_wait_until_empty(self) -> None:
        """Wait until the last listener has been removed."""
        await self._is_empty.wait()

    def notify(self, *arguments: *Arguments) -> None:
        """Call each listener with `arguments`, in the order of addition."""
        for listener, had_failed in list(self._has_failed.items()):
            has_failed = False
            try:
                listener(*arguments)
            except Exception:
                has_failed = True
                if not had_failed:
                    _LOGGER.exception("Unexpected error in %s", listener)
            if listener in self._has_failed:
                self._has_failed[listener] = has_failed
