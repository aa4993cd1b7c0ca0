"""A simulated bus in a process of its own."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from multiprocessing.connection import Connection
from typing import cast

from simulator import Bus, RegisterMeter

from .meters import BAUDRATE
from .results import check
from .simulator_process import SimulatorProxy, run_simulator, serve_commands

_REQ_UD2, _FCB_AND_FCV = 0x4B, 0x30


class Gateway(SimulatorProxy[Bus]):
    """A proxy for a simulated bus in another process."""

    def enable_pacing(self) -> None:
        """Make the bus send each byte at the baud rate."""
        self.invoke(setattr, "paced", True)

    def get_meters(self) -> list[RegisterMeter]:
        """Return copies of the meters in their current state."""
        return cast(list[RegisterMeter], self.invoke(getattr, "meters"))

    def get_data_requests(self, since: float) -> list[tuple[float, int]]:
        """Return the monotonic time and address of each REQ_UD2 from `since` on."""
        return cast(list[tuple[float, int]], self.invoke(list_data_requests, since))


def list_data_requests(bus: Bus, since: float) -> list[tuple[float, int]]:
    """Return the start time and address of each REQ_UD2 on `bus` from `since` on."""
    return [
        (timestamp, frame[2])
        for timestamp, frame in zip(bus.request_times, bus.requests, strict=True)
        if timestamp >= since
        and frame[1] & ~_FCB_AND_FCV == _REQ_UD2
        and len(frame) == 5
    ]


def consume(bus: Bus, amount: Decimal) -> None:
    """Add `amount` to register 1 of every meter on `bus`."""
    for meter in bus.meters:
        cast(RegisterMeter, meter).consume(amount)


def set_all(bus: Bus, name: str, value: object) -> None:
    """Set attribute `name` to `value` on every meter on `bus`."""
    for meter in bus.meters:
        setattr(meter, name, value)


def check_no_violations(violations: int) -> None:
    """Raise if `violations`, the requests sent while a response was due, is not 0."""
    check(not violations, f"{violations} requests were sent during a response")


@contextmanager
def serve(
    meters: Sequence[RegisterMeter],
    *,
    check_violations: bool = True,
    rfc2217: bool = False,
) -> Iterator[Gateway]:
    """Serve `meters` on loopback and yield the proxy. It starts unpaced, for speed."""
    with run_simulator(_serve_bus, meters, rfc2217) as (url, pipe):
        yield (gateway := Gateway(url, pipe))
        if check_violations:
            check_no_violations(gateway.invoke(getattr, "violations"))


async def _serve_bus(
    pipe: Connection, meters: Sequence[RegisterMeter], rfc2217: bool
) -> None:
    async with Bus(meters, baudrate=BAUDRATE) as bus:
        url = await (bus.serve_rfc2217() if rfc2217 else bus.serve_tcp())
        await serve_commands(pipe, url, bus)
