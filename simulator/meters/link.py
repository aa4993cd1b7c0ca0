"""The link layer that all meters share: addressing, selection, FCB and rates."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import partial
from random import Random
import re
from typing import ClassVar, NamedTuple

from .. import clock, frames
from ..faults import (
    SPIKING_FAULTS,
    WRITE_FAULTS,
    Fault,
    apply_fault,
    build_busy_response,
)
from ..frames import Request
from ..outbox import EPSILON
from ..records import convert_to_mode_2, set_more_records_flag
from ..wire import BITS_PER_BYTE, Burst

# How long an optical interface listens after a wake-up or an exchange.
AWAKE_SECONDS = 3.0


type Command = Callable[[], None]


class Answer(NamedTuple):
    """A meter's response `data`, sent `delay` seconds after the request ends."""

    data: bytes
    delay: float
    late: bool = False
    following: tuple[bytes, ...] = ()
    """Further frames, each sent `gap` seconds after the previous one."""
    gap: float = 0

    def build_bursts(self, request_end: float, rate: int, prefix: bytes) -> list[Burst]:
        """Return a burst at baud rate `rate` for each frame; `prefix` comes first."""
        bursts = [Burst(request_end + self.delay, prefix + self.data, rate)]
        for frame in self.following:
            bursts.append(Burst(bursts[-1].end + self.gap, frame, rate))
        return bursts


def stagger_answer_delays(meters: Iterable[Meter]) -> None:
    """Give `meters` different response delays of 50 to 70 ms, like real meters."""
    for number, meter in enumerate(meters):
        meter.answer_delay = (50 + number * 7 % 11 * 2) / 1000


class Meter(ABC):
    """A slave on the bus. Subclasses supply the telegrams and their own commands."""

    RATES: ClassVar[tuple[int, ...]] = tuple(frames.CI_RATES.values())
    RATE_CONTROLS: ClassVar[tuple[int, ...]] = frames.SND_UD
    WRITE_CONTROLS: ClassVar[tuple[int, ...]] = frames.SND_UD
    RATE_FALLBACK_TIMEOUT: ClassVar[float] = 600
    FIRST_ADDRESS: ClassVar[int] = 0
    REPEATS_SAME_BYTES: ClassVar[bool] = True

    manufacturer: str
    version: int
    medium: int

    def __init__(self, id: str, address: int, baudrate: int) -> None:  # noqa: A002
        if not re.fullmatch("[0-9A-Fa-f]{8}", id):
            raise ValueError(f"An ID is 8 hex digits, not {id!r}")
        if not 0 <= address <= frames.LAST_ADDRESS:
            raise ValueError(f"A primary address is 0 to 250, not {address}")
        self.id = id.upper()
        self.address = address
        self.status = 0
        self.access_number = 0
        self.selected = False
        self.silent = False
        self.answer_delay = 0.06
        self.secondary_addressing = True
        self.ignores_writes = False
        self.readouts = 0

        self.sticky_selection = False
        self.prefix_wildcards_only = False
        self.needs_application_reset = False
        self.min_readout_gap = 0.0
        self.sleeps = False
        self.needs_zeros = False
        self.rolling_frame: bool | None = None
        """Whether one request gets all telegrams, or only the first. None: by FCB."""
        self.frame_gap = 0.095
        self.broadcast_reads_only = False
        self.repeats_last_telegram = False
        self.recovery_time = 0.0
        self.data_delay: float | None = None
        self.selection_controls: tuple[int, ...] = frames.SND_UD
        self.bare_id_only = False
        self.selection_rewinds = True
        self.needs_repeated_request = False
        self.reply_address: int | None = None
        self.lost_bytes = 0
        self.mode_2 = False
        self.unreliable_above: int | None = None

        self.faults: list[Fault] = []
        self.late_delay = 1.0
        self.spike_range: tuple[Decimal | int, Decimal | int] = (50, 50000)

        self._baudrate = baudrate
        self._rate_fallback: tuple[float, int] | None = None
        self._fcb: int | None = None
        self._index = 0
        self._last_reply = b""
        self._last_readout = float("-inf")
        self._awake_until = float("-inf")
        self._recovering_until = float("-inf")
        self._awaiting_repeat = False
        self._continues_sequence = False
        self._was_reset = False
        self._withholding = False

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.id!r}, {self.address})"

    @property
    def baudrate(self) -> int:
        """The current baud rate. Assigning it cancels a pending fallback."""
        if self._rate_fallback and clock.get_time() >= self._rate_fallback[0]:
            self.baudrate = self._rate_fallback[1]
        return self._baudrate

    @baudrate.setter
    def baudrate(self, baudrate: int) -> None:
        self._baudrate, self._rate_fallback = baudrate, None

    @property
    def secondary_address(self) -> bytes:
        """ID, manufacturer, version and medium, in transmission order."""
        manufacturer_code = 0
        for letter in self.manufacturer:
            manufacturer_code = manufacturer_code << 5 | ord(letter) - 64
        return (
            bytes.fromhex(self.id)[::-1]
            + manufacturer_code.to_bytes(2, "little")
            + bytes([self.version, self.medium])
        )

    def inject(self, fault: Fault, times: int = 1) -> None:
        """Queue `fault` for the next `times` data responses or write commands."""
        self.faults += [fault] * times

    def wake(self, timestamp: float) -> None:
        """Accept requests until AWAKE_SECONDS after `timestamp`."""
        self._awake_until = timestamp + AWAKE_SECONDS

    def handle(self, request: Request, baudrate: int, random: Random) -> Answer | None:
        """Return the response to `request`, received at `baudrate`, or None."""
        is_asleep = self.sleeps and clock.get_time() > self._awake_until
        is_recovering = (
            self.recovery_time or self.rolling_frame
        ) and clock.get_time() < self._recovering_until
        is_ignored = self.broadcast_reads_only and not (
            request.address == frames.BROADCAST_WITH_REPLY
            and (request.control in frames.REQ_UD2 or request.ci == frames.CI_RESET)
        )
        if (
            self.silent
            or is_asleep
            or is_recovering
            or is_ignored
            or not self._accepts_baudrate(baudrate)
        ):
            return None
        if request.address == frames.SELECTED and request.ci == frames.CI_SELECT:
            answer = self._select(request)
        elif self._is_addressed(request.address):
            self._rate_fallback = None
            answer = self._dispatch(request, random)
        else:
            return None
        if answer:
            size = 5 if request.ci is None else 9 + len(request.data)
            request_end = clock.get_time() + size * BITS_PER_BYTE / baudrate
            response_end = answer.build_bursts(request_end, baudrate, b"")[-1].end
            self._recovering_until = response_end + self.recovery_time - EPSILON
        if self.sleeps:
            size = len(answer.data) if answer else 0
            self.wake(clock.get_time() + size * BITS_PER_BYTE / baudrate)
        return None if request.address == frames.BROADCAST else answer

    @abstractmethod
    def _build_telegram(self, index: int, spike: Decimal) -> bytes:
        """Return telegram `index` of the readout, with `spike` added to registers."""

    def _get_telegram_count(self) -> int:
        return 1

    def _accepts_baudrate(self, baudrate: int) -> bool:
        return baudrate == self.baudrate

    def _count_access(self) -> None:
        self.access_number = (self.access_number + 1) & 0xFF

    def _parse_command(self, request: Request) -> Command | None:
        """Return the command in `request`, or None if it is unsupported."""
        control, ci, data = request.control, request.ci, request.data
        if ci in frames.CI_RATES and control in self.RATE_CONTROLS and not data:
            rate = frames.CI_RATES[ci]
            return partial(self._change_rate, rate) if rate in self.RATES else None
        if ci == frames.CI_RESET and control in frames.SND_UD:
            if self.rolling_frame is not None and data in (b"", b"\x00"):
                return partial(setattr, self, "rolling_frame", bool(data))
            if self.needs_application_reset and data in (b"", b"\x00"):
                return self._reset_application
            return self._parse_reset_command(request)
        if (
            ci == frames.CI_DATA
            and control in self.WRITE_CONTROLS
            and data[:-1] == b"\x01\x7a"
            and self.FIRST_ADDRESS <= data[-1] <= frames.LAST_ADDRESS
            and request.address != frames.BROADCAST
        ):
            return partial(setattr, self, "address", data[-1])
        return None

    def _parse_reset_command(self, request: Request) -> Command | None:
        return self._reset_application if len(request.data) <= 1 else None

    def _reset_application(self) -> None:
        self._was_reset = True
        self._fcb = None

    def _change_rate(self, baudrate: int) -> None:
        self._rate_fallback = (
            clock.get_time() + self.RATE_FALLBACK_TIMEOUT,
            self._baudrate,
        )
        self._baudrate = baudrate

    def _is_addressed(self, address: int) -> bool:
        if address == frames.SELECTED:
            return self.selected
        return address in (self.address, frames.BROADCAST_WITH_REPLY, frames.BROADCAST)

    def _acknowledge(self) -> Answer:
        return Answer(frames.ACK, self.answer_delay)

    def _select(self, request: Request) -> Answer | None:
        if request.control not in self.selection_controls or len(request.data) != 8:
            return None
        if not (self.secondary_addressing and self._matches_selection(request.data)):
            self.selected &= self.sticky_selection
            return None
        self.selected = True
        self._continues_sequence |= self._fcb is not None and not self.selection_rewinds
        self._fcb = self._rate_fallback = None
        return self._acknowledge()

    def _matches_selection(self, mask: bytes) -> bool:
        digits = mask[3::-1].hex().upper()
        if self.prefix_wildcards_only and "F" in digits.rstrip("F"):
            return False
        pairs = zip(digits, self.id.upper(), strict=True)
        if any(mask_digit not in ("F", digit) for mask_digit, digit in pairs):
            return False
        own_address = b"\xff" * 8 if self.bare_id_only else self.secondary_address
        return (
            mask[4:6] in (b"\xff\xff", own_address[4:6])
            and mask[6] in (0xFF, own_address[6])
            and mask[7] in (0xFF, own_address[7])
        )

    def _dispatch(self, request: Request, random: Random) -> Answer | None:
        if request.ci is not None:
            return self._handle_write(request)
        if request.control == frames.SND_NKE:
            if request.address == frames.SELECTED:
                self.selected = False
            if request.address != frames.SELECTED or self.selection_rewinds:
                self._fcb, self._continues_sequence = None, False
            return self._acknowledge()
        if request.control in frames.REQ_UD2 and request.address != frames.BROADCAST:
            return self._handle_read(request.control, random)
        return None

    def _take_next_fault(self, *, write: bool) -> Fault:
        for position, fault in enumerate(self.faults):
            if (fault in WRITE_FAULTS) == write:
                del self.faults[position]
                return fault
        return Fault.NONE

    def _handle_write(self, request: Request) -> Answer | None:
        if (command := self._parse_command(request)) is None:
            return None
        fault = self._take_next_fault(write=True)
        if fault is Fault.LOST_COMMAND:
            return None
        if not self.ignores_writes:
            command()
        self.silent = fault is Fault.SILENT_AFTER_WRITE
        return None if fault is Fault.LOST_ACK else self._acknowledge()

    def _handle_read(self, control: int, random: Random) -> Answer | None:
        self._awaiting_repeat = (
            self.needs_repeated_request and not self._awaiting_repeat
        )
        if self._awaiting_repeat:
            return None
        uses_fcb = control & frames.FCV and self.rolling_frame is None
        fcb = control & frames.FCB if uses_fcb else None
        in_sequence = fcb is not None and (
            self._fcb is not None or self._continues_sequence
        )
        self._continues_sequence = False
        is_repeat = in_sequence and fcb == self._fcb
        index = (
            self._index if is_repeat else self._get_next_index() if in_sequence else 0
        )
        is_new_readout = index == 0 and not is_repeat
        if (
            is_new_readout
            and clock.get_time() - self._last_readout < self.min_readout_gap
        ):
            return None
        if (fault := self._take_next_fault(write=False)) is Fault.SILENCE:
            return None
        if is_new_readout:
            self._begin_readout()
        self._fcb, self._index = fcb, index
        if not (is_repeat and self.REPEATS_SAME_BYTES):
            self._count_access()
            self._last_reply = self._compose_frame(Decimal(0))
        # A fault is one-off: the meter keeps the intact response for a retry.
        if fault in SPIKING_FAULTS:
            return self._build_answer(
                self._compose_frame(self._generate_spike(random)), fault, random
            )
        answer = self._build_answer(self._last_reply, fault, random)
        if not self.rolling_frame:
            return answer
        following = tuple(
            apply_fault(
                self._build_telegram(following_index, Decimal(0)),
                self._take_next_fault(write=False),
                self.address,
                random,
            )
            for following_index in range(1, self._get_telegram_count())
        )
        return answer._replace(following=following, gap=self.frame_gap)

    def _get_next_index(self) -> int:
        last = self._get_telegram_count() - 1
        if self._withholding:
            return 0
        if self._index < last:
            return self._index + 1
        return last if self.repeats_last_telegram else 0

    def _begin_readout(self) -> None:
        self.readouts += 1
        self._last_readout = clock.get_time()
        self._withholding = self.needs_application_reset and not self._was_reset
        self._was_reset = False

    def _compose_frame(self, spike: Decimal) -> bytes:
        frame = self._build_telegram(self._index, spike)
        if self._withholding:
            if frames.has_long_header(frame):
                return frames.build_long_frame(frame[4 : frames.RECORDS])
            return build_busy_response(self.address)
        return set_more_records_flag(frame) if self.repeats_last_telegram else frame

    def _generate_spike(self, random: Random) -> Decimal:
        low, high = (int(limit * 100) for limit in self.spike_range)
        return Decimal(random.randint(low, high)) / 100

    def _build_answer(self, frame: bytes, fault: Fault, random: Random) -> Answer:
        if self.mode_2 and frames.has_long_header(frame):
            frame = convert_to_mode_2(frame)
        if self.reply_address is not None and frames.is_long(frame):
            frame = frames.patch_frame(
                frame, frames.A_FIELD, bytes([self.reply_address])
            )
        if fault is Fault.LATE:
            return Answer(frame, self.late_delay, late=True)
        if self.baudrate > (self.unreliable_above or self.baudrate):
            fault = random.choice((fault, Fault.DAMAGED, Fault.DAMAGED))
        frame = apply_fault(frame, fault, self.address, random)
        middle = len(frame) * 2 // 3
        frame = frame[:middle] + frame[middle + self.lost_bytes :]
        return Answer(frame, self.data_delay or self.answer_delay)
