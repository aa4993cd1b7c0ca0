"""The base of the sources that get telegrams in text messages."""

import asyncio

from ...mbuslib import parse_text_line
from ..source_context import SourceContext
from .radio_source import RadioSource

MAX_MESSAGE_BYTES = 64 * 1024


class TextRadioSource(RadioSource):
    """A subclass passes each message to `async_receive_message`."""

    def __init__(self, context: SourceContext) -> None:
        super().__init__(context)
        # An older telegram after a newer one would look like a decreasing total.
        self._message_lock = asyncio.Lock()

    async def async_receive_message(self, message: bytes) -> int:
        """Receive the telegram on each line of `message`; return the frame count."""
        frame_count = 0
        async with self._message_lock:
            for index, line in enumerate(filter(None, message.splitlines())):
                # A message can have thousands of lines, so yield between them.
                if index:
                    await asyncio.sleep(0)
                if frame := parse_text_line(line.decode(errors="replace")):
                    self.receive_frame(frame)
                    frame_count += 1
        return frame_count
