"""The base class of meters with registers that a load advances."""

from abc import abstractmethod
from dataclasses import replace
from decimal import Decimal
import time
from typing import ClassVar, TypedDict
import zlib

from .. import clock, frames
from ..load import Load
from .link import Meter

type Registers = dict[int, Decimal]


class Options(TypedDict, total=False):
    """The keyword arguments of every RegisterMeter."""

    baudrate: int
    moving: bool
    seed: int | None


class RegisterMeter(Meter):
    """A meter with exact registers; only its telegrams truncate and roll over."""

    TOTALS: ClassVar[tuple[str, ...]]
    PARTIALS: ClassVar[tuple[str, ...]] = ()
    POWER: ClassVar[int]
    LOAD: ClassVar[Load]

    def __init__(
        self,
        id: str,  # noqa: A002
        address: int = 0,
        *,
        baudrate: int = 2400,
        moving: bool = False,
        seed: int | None = None,
    ) -> None:
        super().__init__(id, address, baudrate)
        if seed is None:
            seed = zlib.crc32(self.id.encode())
        self.load = replace(self.LOAD, seed=seed)
        self._moving = moving
        self._totals = dict(enumerate(map(Decimal, self.TOTALS), 1))
        self._partials = dict(enumerate(map(Decimal, self.PARTIALS), 1))
        self._power: Decimal | None = None
        self._tariff = 1
        self._counted_until = time.time()
        self._epoch = self._counted_until - clock.get_time()

    @property
    def moving(self) -> bool:
        """Whether time advances the registers."""
        return self._moving

    @moving.setter
    def moving(self, moving: bool) -> None:
        self._advance_registers()
        self._moving = moving

    @property
    def totals(self) -> Registers:
        """The lifetime registers."""
        self._advance_registers()
        return self._totals

    @totals.setter
    def totals(self, totals: Registers) -> None:
        self._advance_registers()
        self._totals = totals

    @property
    def partials(self) -> Registers:
        """The resettable registers, on models that have them."""
        self._advance_registers()
        return self._partials

    @partials.setter
    def partials(self, partials: Registers) -> None:
        self._advance_registers()
        self._partials = partials

    @property
    def tariff(self) -> int:
        """The active tariff, from 1."""
        return self._tariff

    @tariff.setter
    def tariff(self, tariff: int) -> None:
        self._advance_registers()
        self._tariff = tariff

    @property
    def power(self) -> Decimal:
        """Total power. An assigned value replaces the load, until None is assigned."""
        if self._power is not None:
            return self._power
        if self._moving:
            return self.load.get_power(self._epoch + clock.get_time())
        return Decimal(self.POWER)

    @power.setter
    def power(self, power: Decimal | int | None) -> None:
        self._advance_registers()
        self._power = None if power is None else Decimal(power)

    def consume(self, amount: Decimal | int | str, register: int = 1) -> None:
        """Add `amount` to the total and the partial counter of `register`."""
        self._totals[register] += Decimal(amount)
        if register in self._partials:
            self._partials[register] += Decimal(amount)

    def get_energy_between(self, start: float, end: float) -> Registers:
        """Return the load's increase per register from Unix time `start` to `end`."""
        return self._allocate_energy(*self.load.integrate_energy(start, end))

    def build_first_telegram(self) -> bytes:
        """Return the wired frame with the current values, without a request."""
        return self._build_telegram(0, Decimal(0))

    @abstractmethod
    def _build_records(
        self, index: int, totals: Registers, partials: Registers
    ) -> bytes:
        """Return the records of telegram `index` for `totals` and `partials`."""

    def _allocate_energy(self, imported: Decimal, exported: Decimal) -> Registers:
        """Return the `imported` and `exported` energy by register."""
        amounts = dict.fromkeys(self._totals, Decimal(0))
        amounts[self._tariff if self._tariff in amounts else 1] = imported
        return amounts

    def _advance_registers(self) -> None:
        start, end = self._counted_until, self._epoch + clock.get_time()
        self._counted_until = end
        if not self._moving or end <= start:
            return
        if self._power is None:
            amounts = self.get_energy_between(start, end)
        else:
            energy = self._power * Decimal(end - start) / 3_600_000
            amounts = self._allocate_energy(
                max(energy, Decimal(0)), max(-energy, Decimal(0))
            )
        for register, amount in amounts.items():
            self.consume(amount, register)

    def _get_status(self) -> int:
        return self.status

    def _build_telegram(self, index: int, spike: Decimal) -> bytes:
        totals = {key: value + spike for key, value in self.totals.items()}
        partials = {key: value + spike for key, value in self._partials.items()}
        header = bytes([self.access_number, self._get_status(), 0, 0])
        return frames.build_response(
            self.address,
            frames.CI_LONG_HEADER,
            self.secondary_address
            + header
            + self._build_records(index, totals, partials),
        )
