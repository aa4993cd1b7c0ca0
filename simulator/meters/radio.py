"""A radio water meter behind a gateway, which makes it a wired slave."""

from decimal import Decimal
from typing import Literal

from .. import clock, frames
from ..records import encode_bcd, encode_integer
from .utility import WaterMeter

_GATEWAY_NUMBER = 62001234


class RadioWaterMeter(WaterMeter):
    """The gateway repeats the last radio telegram, and puts its age first."""

    is_in_range = True
    """Whether the gateway still receives it."""
    transmit_interval = 120
    dbm = -70
    container: Literal["record", "tail"] | None = None
    """Where the gateway puts a radio telegram that it does not open."""
    _last_received: tuple[float, bytes] | None = None

    def _get_telegram_count(self) -> int:
        return 1

    def _build_telegram(self, index: int, spike: Decimal) -> bytes:
        now = clock.get_time()
        if not self._last_received or (
            self.is_in_range and now - self._last_received[0] >= self.transmit_interval
        ):
            self._last_received = (
                now,
                super()._build_telegram(0, spike)[frames.HEADER : -2],
            )
        received_at, data = self._last_received
        gateway_records = b"\x0c\x78" + encode_bcd(_GATEWAY_NUMBER, 4)
        gateway_records += b"\x02\x75" + encode_integer(int(now - received_at) // 60, 2)
        gateway_records += b"\x01\xfd\x71" + encode_integer((self.dbm + 130) // 2, 1)
        records = data[12:]
        if self.container:
            radio = b"\x44" + data[4:6] + data[:4] + data[6:8] + b"\x7a" + data[8:]
            wrapper = b"\x0d\xfd\x3b" if self.container == "record" else b"\x0f\x0d\x7f"
            records = wrapper + bytes([len(radio) + 1, len(radio)]) + radio
        header = data[:9] + bytes([0 if self.container else data[9], 0, 0])
        return frames.build_response(
            self.address, frames.CI_LONG_HEADER, header + gateway_records + records
        )
