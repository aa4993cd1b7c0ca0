"""The same operations with pyMeterBus, for comparison.

Its wheel lacks its command-line tools, so these follow their method with its library:
a timeout of 1 s, and half a second's pause before a selected meter's reply is read.
The tools' five retries and their opening resets are left out, in its favour.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
import time
from typing import Any

import meterbus  # type: ignore[import-untyped]
import serial  # type: ignore[import-untyped]

from simulator import RegisterMeter

from .gateway import serve
from .meters import BAUDRATE, get_expected_energy
from .results import check

_ID_DIGITS = 8


def decode(raw: bytes) -> list[tuple[Any, Any]]:
    """Return the value and unit of each record in the telegram `raw`."""
    return [(record.value, record.unit) for record in meterbus.load(raw).records]


async def read(meters: Sequence[RegisterMeter], rounds: int) -> float:
    """Return the mean seconds to read all `meters`, over `rounds` rounds."""
    with _open_port(meters) as port:
        start_time = time.monotonic()
        for meter in [*meters] * rounds:
            values = _read(port, meter.address)
            # One record has the sum of a Delta-Meter's tariffs; an ALE3 has none.
            expected = (meter.totals[1] * 1000, get_expected_energy(meter) * 1000)
            check(round(values[0]) in expected, f"pyMeterBus misread {meter}")
        return (time.monotonic() - start_time) / rounds


async def scan(meters: Sequence[RegisterMeter], method: str) -> tuple[float, int]:
    """Return the seconds for a scan by `method`, and the number of `meters` found."""
    with _open_port(meters) as port:
        start_time = time.monotonic()
        if method == "primary":
            answering = {address for address in range(251) if _ping(port, address)}
            found = sum(meter.address in answering for meter in meters)
        else:
            ids = set(_search(port, ""))
            found = sum(meter.id in ids for meter in meters)
        return time.monotonic() - start_time, found


@contextmanager
def _open_port(meters: Sequence[RegisterMeter]) -> Iterator[Any]:
    with serve(meters, check_violations=False) as gateway:
        gateway.enable_pacing()
        with serial.serial_for_url(gateway.url, BAUDRATE, parity="E", timeout=1) as p:
            yield p


def _receive(port: Any) -> Any:
    """Return the next frame from `port`, False if invalid, or None on timeout."""
    if not (raw := meterbus.recv_frame(port)):
        return raw
    try:
        return meterbus.load(raw)
    except meterbus.MBusFrameDecodeError:
        return False


def _ping(port: Any, address: int) -> bool:
    meterbus.send_ping_frame(port, address)
    return isinstance(_receive(port), meterbus.TelegramACK)


def _read(port: Any, address: int) -> list[Any]:
    _ping(port, address)
    request, values = None, []
    while True:
        request = meterbus.send_request_frame_multi(port, address, request)
        reply = _receive(port)
        values += [record.value for record in reply.records]
        if not reply.more_records_follow:
            return values
        request.header.cField.parts[0] ^= meterbus.CONTROL_MASK_FCB


def _search(port: Any, prefix: str) -> Iterator[str]:
    for digit in "0123456789":
        meterbus.send_select_frame(port, (prefix + digit).ljust(16, "F"))
        if (reply := _receive(port)) is None:
            continue
        if isinstance(reply, meterbus.TelegramACK):
            meterbus.send_request_frame(port, meterbus.ADDRESS_NETWORK_LAYER)
            time.sleep(0.5)
            reply = _receive(port)
        if isinstance(reply, meterbus.TelegramLong):
            yield reply.secondary_address[:_ID_DIGITS]
        elif len(prefix) + 1 < _ID_DIGITS:
            yield from _search(port, prefix + digit)
