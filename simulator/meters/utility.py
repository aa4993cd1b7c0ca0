"""Plain water, heat and electricity meters that follow the standard."""

from abc import abstractmethod
from collections.abc import Container, Mapping
from datetime import date, datetime, timedelta, tzinfo
from decimal import Decimal
from math import ceil
from types import MappingProxyType

from ..load import Load
from ..records import (
    MORE,
    encode_bcd,
    encode_date,
    encode_datetime,
    encode_dib,
    encode_integer,
)
from .registers import RegisterMeter, Registers

FLOW_TEMPERATURE, RETURN_TEMPERATURE = 65, 45
# Water holds 1.163 Wh per litre and kelvin.
WH_PER_LITRE = Decimal("1.163") * (FLOW_TEMPERATURE - RETURN_TEMPERATURE)


class UtilityMeter(RegisterMeter):
    """A meter that, if `months` is set, also sends its clock and those months."""

    months: Mapping[date, Decimal] = MappingProxyType({})
    """Its register at the end of these days. Storage 1 is the newest."""
    months_per_telegram = 8
    zone: tzinfo | None = None
    """The time zone of its clock, or None for the local zone."""
    clock_error = timedelta()

    @abstractmethod
    def _encode_counters(self, total: Decimal, storage: int) -> bytes:
        """Return the counter records for `total` with storage number `storage`."""

    @abstractmethod
    def _encode_measurements(self) -> bytes:
        """Return the records of the instantaneous values."""

    def _get_telegram_count(self) -> int:
        return 1 + ceil(len(self.months) / self.months_per_telegram)

    def _build_records(
        self, index: int, totals: Registers, partials: Registers
    ) -> bytes:
        more = bytes([MORE] * (index + 1 < self._get_telegram_count()))
        if index:
            size = self.months_per_telegram
            stored = list(enumerate(sorted(self.months, reverse=True), 1))
            records = [
                encode_dib(0x02, n)
                + b"\x6c"
                + encode_date(end)
                + self._encode_counters(self.months[end], n)
                for n, end in stored[(index - 1) * size : index * size]
            ]
            return b"".join(records) + more
        clock = b"\x04\x6d" + encode_datetime(
            datetime.now(self.zone) + self.clock_error
        )
        current_records = (
            self._encode_counters(totals[1], 0) + self._encode_measurements()
        )
        return current_records + clock + more if self.months else current_records


class WaterMeter(UtilityMeter):
    """Its register is in m³, and its `power` is the flow in l/h."""

    binary_months: Container[int] = ()
    """The storage numbers whose DIF declares BCD but whose data is binary."""

    TOTALS = ("456.789",)
    POWER = 120
    LOAD = Load(mean=40)

    manufacturer = "SIM"
    version = 0x01
    medium = 0x07

    def _encode_counters(self, total: Decimal, storage: int) -> bytes:
        encode = encode_integer if storage in self.binary_months else encode_bcd
        return encode_dib(0x0C, storage) + b"\x13" + encode(total * 1000, 4)

    def _encode_measurements(self) -> bytes:
        return b"\x02\x3b" + encode_integer(self.power, 2)


class HeatMeter(UtilityMeter):
    """Its volume and flow follow from the energy and the power."""

    TOTALS = ("23456",)
    POWER = 5000
    LOAD = Load(mean=4000)

    manufacturer = "SIM"
    version = 0x01
    medium = 0x04

    def _encode_counters(self, total: Decimal, storage: int) -> bytes:
        dib = encode_dib(0x0C, storage)
        energy = dib + b"\x06" + encode_bcd(total, 4)
        return energy + dib + b"\x14" + encode_bcd(total * 100 / WH_PER_LITRE, 4)

    def _encode_measurements(self) -> bytes:
        power = self.power
        return b"".join(
            [
                b"\x04\x2b" + encode_integer(power, 4),
                b"\x04\x3b" + encode_integer(power / WH_PER_LITRE, 4),
                b"\x02\x5a" + encode_integer(FLOW_TEMPERATURE * 10, 2),
                b"\x02\x5e" + encode_integer(RETURN_TEMPERATURE * 10, 2),
                b"\x02\x62"
                + encode_integer((FLOW_TEMPERATURE - RETURN_TEMPERATURE) * 10, 2),
            ]
        )


class ElectricityMeter(UtilityMeter):
    """It sends its energy in Wh, and its power."""

    TOTALS = ("3456.789",)
    POWER = 800
    LOAD = Load(mean=600)

    manufacturer = "SIM"
    version = 0x01
    medium = 0x02

    def _encode_counters(self, total: Decimal, storage: int) -> bytes:
        return encode_dib(0x0E, storage) + b"\x03" + encode_bcd(total * 1000, 6)

    def _encode_measurements(self) -> bytes:
        return b"\x04\x2b" + encode_integer(self.power, 4)
