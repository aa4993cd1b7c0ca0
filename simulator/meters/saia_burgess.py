"""The Saia-Burgess ALD1, ALE3 and AWD3, and their rebranded versions."""

from decimal import Decimal
from functools import partial
from typing import ClassVar, Unpack

from ..frames import CI_RATES, Request
from ..load import Load
from ..records import encode_bcd, encode_integer
from .link import Command
from .phases import Phase, split_into_phases
from .registers import Options, RegisterMeter, Registers

TEMPORARY_ERROR = 0x10
COARSE_FROM = 100_000


class SaiaBurgessMeter(RegisterMeter):
    """The commands and records that the models share."""

    RATES = (300, 2400, 9600)
    RATE_CONTROLS = (0x43,)
    WRITE_CONTROLS = (0x53,)
    CAPACITY: ClassVar[int] = 1_000_000
    COUNTERS: ClassVar[tuple[int, ...]] = (1, 2)
    ALWAYS_COARSE: ClassVar[bool] = False

    version = 0x16
    medium = 0x02
    ratio = 0

    def __init__(
        self,
        id: str,  # noqa: A002
        address: int = 0,
        *,
        manufacturer: str = "SBC",
        early_firmware: bool = False,
        **options: Unpack[Options],
    ) -> None:
        super().__init__(id, address, **options)
        self.manufacturer = manufacturer
        self.early_firmware = early_firmware
        self.starting_up = False
        self.coarse = False

    def _accepts_baudrate(self, baudrate: int) -> bool:
        if self.early_firmware and baudrate in self.RATES:
            self.baudrate = baudrate
        return super()._accepts_baudrate(baudrate)

    def _parse_command(self, request: Request) -> Command | None:
        if self.early_firmware and request.ci in CI_RATES:
            return None
        return super()._parse_command(request)

    def _parse_reset_command(self, request: Request) -> Command | None:
        if request.control not in self.WRITE_CONTROLS:
            return None
        if not request.data:
            return self._reset_application
        if len(request.data) == 1 and request.data[0] in self.COUNTERS:
            return partial(self._reset_partial, request.data[0])
        return None

    def _reset_application(self) -> None:
        super()._reset_application()
        self.access_number = 0

    def _reset_partial(self, register: int) -> None:
        self._fcb = None
        if register in self.partials:
            self.partials[register] = Decimal(0)

    def _get_status(self) -> int:
        return self.status | (TEMPORARY_ERROR if self.starting_up else 0)

    def _build_records(
        self, index: int, totals: Registers, partials: Registers
    ) -> bytes:
        if self.starting_up:
            return b""
        energies = b"".join(
            self._encode_energy(
                register << 4 | storage, values.get(register, Decimal(0))
            )
            for register in self.COUNTERS
            for storage, values in enumerate((totals, partials))
        )
        return energies + self._encode_measurements(self.power)

    def _encode_measurements(self, power: Decimal) -> bytes:
        return b"".join(
            [
                *(
                    self._encode_phase(*item)
                    for item in split_into_phases(power, 3).items()
                ),
                b"\x02\xff\x68" + encode_integer(self.ratio, 2),
                self._encode_powers(0, Phase(power)),
                self._encode_last_record(power),
            ]
        )

    def _encode_last_record(self, power: Decimal) -> bytes:
        return b"\x01\xff\x13\x00"

    def _encode_energy(self, dife: int, value: Decimal) -> bytes:
        value %= self.CAPACITY
        if self.ALWAYS_COARSE or self.coarse or value >= COARSE_FROM:
            return bytes([0x8C, dife, 0x05]) + encode_bcd(value * 10, 4)
        return bytes([0x8C, dife, 0x04]) + encode_bcd(value * 100, 4)

    def _encode_phase(self, number: int, phase: Phase) -> bytes:
        vife, per_ampere = (0xDC, 1) if self.ratio > 1 else (0xDB, 10)
        return (
            bytes([0x02, 0xFD, 0xC9, 0xFF, number])
            + encode_integer(phase.voltage, 2)
            + bytes([0x02, 0xFD, vife, 0xFF, number])
            + encode_integer(phase.current * per_ampere, 2)
            + self._encode_powers(number, phase)
        )

    def _encode_powers(self, number: int, phase: Phase) -> bytes:
        vif, step = (0xAD, 100) if self.ALWAYS_COARSE else (0xAC, 10)
        return (
            bytes([0x02, vif, 0xFF, number])
            + encode_integer(phase.power / step, 2)
            + bytes([0x82, 0x40, vif, 0xFF, number])
            + encode_integer(phase.reactive_power / step, 2)
        )


class ALD1(SaiaBurgessMeter):
    """Single phase."""

    COUNTERS = (1,)
    TOTALS = ("1234.56",)
    PARTIALS = ("234.56",)
    POWER = 1150
    LOAD = Load(mean=900)

    def _encode_measurements(self, power: Decimal) -> bytes:
        return self._encode_phase(1, Phase(power))


class ALE3(SaiaBurgessMeter):
    """Three phases, two tariffs."""

    TOTALS = ("12345.67", "2345.78")
    PARTIALS = ("345.67", "45.78")
    POWER = 3000
    LOAD = Load(mean=1800)

    def _encode_last_record(self, power: Decimal) -> bytes:
        return bytes([0x01, 0xFF, 0x13, 4 if self.tariff == 2 else 0])


class ALE3Bidirectional(SaiaBurgessMeter):
    """Three phases; register 1 is import and register 2 export."""

    TOTALS = ("8765.43", "4321.09")
    PARTIALS = ("765.43", "321.09")
    POWER = 2000
    LOAD = Load(mean=3000, solar=11000, floor=1200)

    def _allocate_energy(self, imported: Decimal, exported: Decimal) -> Registers:
        return {1: imported, 2: exported}

    def _encode_last_record(self, power: Decimal) -> bytes:
        return bytes([0x01, 0xFF, 0x14, 4 if power < 0 else 0])


class AWD3(SaiaBurgessMeter):
    """Three phases behind current transformers; it sends primary values."""

    CAPACITY = 10_000_000
    ALWAYS_COARSE = True
    TOTALS = ("54321.5",)
    PARTIALS = ("4321.5",)
    POWER = 25000
    LOAD = Load(mean=22000)

    ratio = 20
