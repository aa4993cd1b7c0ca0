"""The radio channel, which carries the meters' frames to every receiver."""

import asyncio
from collections.abc import Callable, Coroutine, Iterable
from dataclasses import replace
from random import Random
import time
from typing import Self

from .link_layer import Transmission
from .meter import RadioMeter
from .receiver import Receiver
from .telegram import mark_as_repeated


class RadioNetwork:
    """While it is entered, each meter transmits once per `interval` of loop time."""

    def __init__(
        self,
        meters: Iterable[RadioMeter] = (),
        receivers: Iterable[Receiver] = (),
        *,
        seed: int = 0,
    ) -> None:
        self.receivers = list(receivers)
        self.on_transmission: Callable[[Transmission], None] | None = None
        self._initial_meters = list(meters)
        self._random = Random(seed)
        self._tasks: set[asyncio.Task[None]] = set()

    async def __aenter__(self) -> Self:
        for meter in self._initial_meters:
            self.add_meter(meter)
        return self

    async def __aexit__(self, *_: object) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for receiver in self.receivers:
            await receiver.close()

    def add_meter(self, meter: RadioMeter) -> None:
        """Make `meter` transmit periodically, first within one `interval`."""
        self._start_task(self._run_meter(meter, self._random.random() * meter.interval))

    def transmit(self, meter: RadioMeter) -> None:
        """Transmit the next frame of `meter` now, and schedule its repeaters."""
        transmission = meter.build_transmission()
        self._deliver_with_faults(meter, transmission)
        for delay in meter.repeater_delays:
            self._start_task(self._repeat(meter, transmission, delay))

    def deliver(self, transmission: Transmission) -> None:
        """Pass `transmission` to every receiver, and to `on_transmission`."""
        for receiver in self.receivers:
            receiver.deliver(transmission)
        if self.on_transmission:
            self.on_transmission(transmission)

    def _deliver_with_faults(
        self, meter: RadioMeter, transmission: Transmission
    ) -> None:
        if self._random.random() >= meter.loss_rate:
            is_cut = self._random.random() < meter.cut_rate
            self.deliver(replace(transmission, is_cut=is_cut))

    def _start_task(self, coroutine: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(coroutine)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _run_meter(self, meter: RadioMeter, initial_delay: float) -> None:
        await asyncio.sleep(initial_delay)
        while True:
            is_paused = meter.is_paused_at and meter.is_paused_at(time.time())
            if not (is_paused or meter.model.silent):
                self.transmit(meter)
            await asyncio.sleep(meter.interval)

    async def _repeat(
        self, meter: RadioMeter, original: Transmission, delay: float
    ) -> None:
        await asyncio.sleep(delay)
        copy = replace(original, frame=mark_as_repeated(original.frame))
        self._deliver_with_faults(meter, copy)
