"""Meters that send some of their values only after a command."""

from collections.abc import Mapping
from datetime import date, timedelta
from decimal import Decimal
from functools import partial
from random import Random
from types import MappingProxyType

from .. import frames
from ..frames import Request
from ..load import Load
from ..records import (
    LAST,
    MORE,
    decode_date,
    encode_bcd,
    encode_date,
    encode_dib,
    encode_integer,
)
from .link import Answer, Command
from .registers import RegisterMeter, Registers
from .utility import HeatMeter


class BidirectionalMeter(RegisterMeter):
    """An electricity meter whose register 1 is import, and 2 export."""

    TOTALS = ("10600.02", "1234.56")
    POWER = 2100
    LOAD = Load(mean=600)

    medium = 0x02

    def _allocate_energy(self, imported: Decimal, exported: Decimal) -> Registers:
        return {1: imported, 2: exported}


class IneproPro(BidirectionalMeter):
    """Sends import as a maximum, export as a minimum, and live values after CI B1."""

    manufacturer = "INM"
    version = 0x01

    @property
    def secondary_address(self) -> bytes:
        """The secondary address, with the manufacturer's two bytes swapped."""
        address = super().secondary_address
        return address[:4] + address[5:3:-1] + address[6:]

    def _build_records(
        self, index: int, totals: Registers, partials: Registers
    ) -> bytes:
        if index == 0xB1:
            voltages = (
                encode_dib(0x0B, n) + b"\xfd\x47" + encode_bcd(23000 + n, 3)
                for n in (1, 2, 3)
            )
            return b"".join(voltages) + b"\x04\x2a" + encode_integer(self.power * 10, 4)
        if index == 0xB4:
            phases = (encode_dib(0x0C, n) + b"\x04" for n in (1, 2, 3))
            return b"".join(
                header + encode_bcd(totals[1] * 100 / 3, 4) for header in phases
            )
        amounts = {0x0C: totals[1] + totals[2], 0x1C: totals[1], 0x2C: totals[2]}
        return b"".join(
            bytes([dif, 0x04]) + encode_bcd(v * 100, 4) for dif, v in amounts.items()
        )

    def _dispatch(self, request: Request, random: Random) -> Answer | None:
        if request.ci in (0xB1, 0xB4) and request.control in frames.SND_UD:
            return Answer(
                self._build_telegram(request.ci, Decimal(0)), self.answer_delay
            )
        return super()._dispatch(request, random)


class AbbA43(BidirectionalMeter):
    """The ABB A43, per section 10.4.3 of its manual. SND_NKE ends previous values."""

    manufacturer = "ABB"
    version = 0x20

    months: Mapping[date, tuple[Decimal, Decimal]] = MappingProxyType({})
    """Import and export at the end of these days."""
    selected_until: date | None = None
    """While it sends previous values, the requested date."""

    def _get_periods(self) -> list[date]:
        until = self.selected_until or date.min
        return sorted((end for end in self.months if end < until), reverse=True)

    def _get_telegram_count(self) -> int:
        return max(1, len(self._get_periods()))

    def _build_records(
        self, index: int, totals: Registers, partials: Registers
    ) -> bytes:
        if self.selected_until is None:
            model = b"\x0d\xff\xaa\x00\x0b" + b"A43 513-100"[::-1]
            return _encode_energies(0, totals[1], totals[2]) + model + bytes([LAST])
        if not (periods := self._get_periods()):
            return bytes([LAST])
        timestamp = bytes.fromhex(f"{periods[index] + timedelta(days=1):%y%m%d}000000")
        return (
            encode_dib(0x0E, index + 1)
            + b"\xed\xeb\x00"
            + timestamp[::-1]
            + _encode_energies(index + 1, *self.months[periods[index]])
            + bytes([MORE if index + 1 < len(periods) else LAST])
        )

    def _dispatch(self, request: Request, random: Random) -> Answer | None:
        if request.control == frames.SND_NKE and request.ci is None:
            self.selected_until = None
        return super()._dispatch(request, random)

    def _parse_command(self, request: Request) -> Command | None:
        if (
            request.ci == frames.CI_DATA
            and request.data[:-2] == b"\x02\xec\xff\xf9\x19"
        ):
            return partial(self._select_periods, decode_date(request.data[-2:]))
        return super()._parse_command(request)

    def _select_periods(self, until: date) -> None:
        self.selected_until, self._fcb = until, None


def _encode_energies(storage: int, imported: Decimal, exported: Decimal) -> bytes:
    dib = encode_dib(0x0E, storage)
    first, *rest = dib[1:] or b"\0"
    subunit_1 = bytes([dib[0] | 0x80, first | 0x40, *rest])
    return (
        dib
        + b"\x84\x00"
        + encode_bcd(imported * 100, 6)
        + subunit_1
        + b"\x84\x00"
        + encode_bcd(exported * 100, 6)
    )


class Supercal531(HeatMeter):
    """Page 1 has its counters and page 3 its live values. A page stays selected."""

    manufacturer = "SON"
    version = 0x0D

    page = 1

    def _get_telegram_count(self) -> int:
        return 1

    def _build_records(
        self, index: int, totals: Registers, partials: Registers
    ) -> bytes:
        pages = {1: self._encode_counters(totals[1], 0), 3: self._encode_measurements()}
        return pages.get(self.page, b"")

    def _parse_command(self, request: Request) -> Command | None:
        if request.ci == frames.CI_DATA and request.data[:-1] == b"\x01\xff\x08":
            return partial(setattr, self, "page", request.data[-1])
        return super()._parse_command(request)


class LoggingHeatMeter(HeatMeter):
    """A fictional meter whose stored months are indistinguishable from live values.

    After CI 50 with subcode 40, it sends its months, one in each telegram, laid out
    just like its present values. That lasts until CI 50 with subcode 00.
    """

    sends_months = False

    def _get_telegram_count(self) -> int:
        return len(self.months) if self.sends_months else 1

    def _build_records(
        self, index: int, totals: Registers, partials: Registers
    ) -> bytes:
        if not self.sends_months:
            return (
                b"\x02\x6c"
                + encode_date(date.today())
                + self._encode_counters(totals[1], 0)
            )
        end = sorted(self.months, reverse=True)[index]
        more = bytes([MORE] * (index + 1 < len(self.months)))
        return (
            b"\x02\x6c"
            + encode_date(end)
            + self._encode_counters(self.months[end], 0)
            + more
        )

    def _parse_reset_command(self, request: Request) -> Command | None:
        if request.data in (b"\x40", b"\x00"):
            return partial(self._select_months, enabled=request.data == b"\x40")
        return None

    def _select_months(self, *, enabled: bool) -> None:
        self.sends_months, self._fcb = enabled, None
