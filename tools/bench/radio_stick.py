"""A simulated iU891A stick and its radio meters, in a process of their own."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from multiprocessing.connection import Connection

from simulator import IU891A, RadioMeter, RadioNetwork, Transmission, WaterMeter

from .simulator_process import SimulatorProxy, run_simulator, serve_commands

_ID_BYTES = slice(4, 8)


@dataclass(slots=True)
class RadioSimulation:
    """The state of the simulator's process. Its methods are the proxy's commands."""

    network: RadioNetwork
    meters: list[RadioMeter] = field(default_factory=list)

    def add_meters(self, meters: Sequence[RadioMeter]) -> None:
        """Make `meters` transmit periodically."""
        self.meters.extend(meters)
        for meter in meters:
            self.network.add_meter(meter)

    def count_telegrams(self) -> int:
        """Return the number of telegrams that the meters have transmitted."""
        return sum(meter.counter for meter in self.meters)

    def stop_counting(self) -> None:
        """Freeze the meters' registers; they continue to transmit."""
        for meter in self.meters:
            meter.model.moving = False

    def transmit_ids(self, meter_ids: range) -> None:
        """Transmit one unencrypted telegram for each of `meter_ids`."""
        frame = bytearray(RadioMeter(WaterMeter("00000000")).build_frame())
        for meter_id in meter_ids:
            frame[_ID_BYTES] = bytes.fromhex(f"{meter_id:08}")[::-1]
            self.network.deliver(Transmission(bytes(frame)))


@contextmanager
def serve_stick() -> Iterator[SimulatorProxy[RadioSimulation]]:
    """Serve a stick on loopback, with no meter yet, and yield the proxy."""
    with run_simulator(_serve_stick) as (url, pipe):
        yield SimulatorProxy(url, pipe)


async def _serve_stick(pipe: Connection) -> None:
    async with RadioNetwork(receivers=[stick := IU891A()]) as network:
        await serve_commands(pipe, await stick.serve_tcp(), RadioSimulation(network))
