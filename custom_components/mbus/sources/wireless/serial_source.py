"""A radio receiver on a serial port, or on a URL that stands for one."""

import asyncio
from typing import override

from homeassistant.const import CONF_DEVICE, CONF_MODE

from ...mbuslib import RadioListener, RadioMode
from ..source_context import SourceContext
from .radio_source import RadioSource


class SerialRadioSource(RadioSource):
    """Runs a `RadioListener`, which detects the receiver and reopens it."""

    def __init__(self, context: SourceContext) -> None:
        super().__init__(context)
        data = context.entry.data
        self.listener = RadioListener(
            data[CONF_DEVICE],
            RadioMode(data[CONF_MODE]),
            self.receive_frame,
            self.set_status,
        )
        self._task: asyncio.Task[None] | None = None

    @override
    def start(self) -> None:
        super().start()
        self._task = self.entry.async_create_background_task(
            self.hass, self.listener.run(), "listen"
        )

    @override
    async def aclose(self) -> None:
        await super().aclose()
        if self._task:
            self._task.cancel()
            await asyncio.wait([self._task])
