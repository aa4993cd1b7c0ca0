"""The bus line: delivers requests to the meters and merges their responses."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from random import Random
from typing import Literal

from . import clock
from .frames import ACK, LAST_ADDRESS, Request
from .meters.link import Answer, Meter
from .outbox import EPSILON, Gateway, Outbox
from .ports.connection import Connection
from .wire import BITS_PER_BYTE, Burst, merge_bursts

GARBLED_ACK = b"\xa1"
MAX_BURST_SIZE = 1024
# Meters discard a frame that is interrupted for this many seconds.
FRAME_GAP = 0.5
# A wake-up is 2.2 s of 55 at 8N1, or about 210 zero bytes. The minimums are lower.
WAKE_BYTE, WAKE_BITS, WAKE_SECONDS, WAKE_ZEROS = 0x55, 10, 2.0, 190
# A meter that `needs_zeros` ignores a request that starts this long after them.
MAX_PAUSE_AFTER_ZEROS = 0.35


class Line(ABC):
    """The meters, the line conditions and a log of the master's requests."""

    def __init__(
        self,
        meters: Iterable[Meter],
        *,
        baudrate: int,
        paced: bool,
        seed: int,
        record: bool,
        chunk: int,
    ) -> None:
        self.meters = list(meters)
        self.baudrate = baudrate
        self.paced = paced
        self.chunk = chunk

        self.record = record
        self.requests: list[bytes] = []
        self.request_times: list[float] = []
        self.violations = 0
        self.on_request: Callable[[bytes], None] | None = None

        self.echo = False
        self.noise_before = b""
        self.noise_always = b""
        self.latency = 0.0
        self.whole_frames = False
        self.doubles_ff = False
        self.split: tuple[int, float] | None = None
        self.overlapping_acks: Literal["one", "garbage", "silence"] = "one"

        self._babbling = False
        self._random = Random(seed)
        self._outbox = Outbox(self._write)
        self._master_busy_until = self._meters_busy_until = self._request_start = float(
            "-inf"
        )
        self._stray_byte, self._stray_count = b"", 0
        self._zeros_valid_until = float("-inf")
        self._line_settings: tuple[Connection, int, int] | None = None

    @abstractmethod
    def _write(self, data: bytes) -> None:
        """Write `data` to every connected master."""

    def _transmit(self, connection: Connection, data: bytes, rate: int) -> None:
        """Deliver `data` from `connection` to the meters at baud rate `rate`."""
        now, splitter = clock.get_time(), connection.splitter
        line_settings = connection, connection.configuration_count, rate
        if line_settings != self._line_settings:
            self._line_settings, self._stray_count = line_settings, 0
            self._zeros_valid_until = float("-inf")
        if now - self._master_busy_until > FRAME_GAP:
            splitter.pending = b""
        start = max(now, self._master_busy_until)
        if not splitter.pending:
            self._request_start = start
        bits = BITS_PER_BYTE if data.strip(bytes([WAKE_BYTE])) else WAKE_BITS
        byte_time = bits / rate if self.paced else 0
        self._master_busy_until = start + len(data) * byte_time
        if self.echo:
            # A burst has 11 bits per byte, so the echo of 8N1 needs a higher rate.
            self._send([Burst(start, data, rate * BITS_PER_BYTE // bits)], start)
        position = -len(splitter.pending)
        for frame in splitter.feed(data):
            position += len(frame)
            end = start + max(position, 0) * byte_time
            if len(frame) == 1:
                self._handle_stray_byte(frame, rate, end, connection.has_parity)
            else:
                self._handle_request(frame, rate, end)
            self._request_start = end

    def _handle_stray_byte(
        self, byte: bytes, rate: int, end: float, has_parity: bool
    ) -> None:
        count = self._stray_count + 1 if byte == self._stray_byte else 1
        self._stray_byte, self._stray_count = byte, count
        wake_counts = {0: WAKE_ZEROS, WAKE_BYTE: WAKE_SECONDS * rate / WAKE_BITS}
        if count >= wake_counts.get(byte[0], float("inf")):
            # The master waits for the transmission time even on an unpaced bus.
            wake_time = end if self.paced else end + count * BITS_PER_BYTE / rate
            for meter in self.meters:
                meter.wake(wake_time)
            if byte == b"\x00" and has_parity:
                self._zeros_valid_until = wake_time + MAX_PAUSE_AFTER_ZEROS

    def _handle_request(self, frame: bytes, rate: int, end: float) -> None:
        follows_zeros = self._request_start < self._zeros_valid_until - EPSILON
        self._stray_count, self._zeros_valid_until = 0, float("-inf")
        if self._request_start < self._meters_busy_until - 2 * EPSILON:
            self.violations += 1
        if self.record:
            self.requests.append(frame)
            self.request_times.append(self._request_start)
        if self.on_request:
            self.on_request(frame)
        request = Request.parse(frame)
        address = request.address
        answers = [
            answer
            for meter in self.meters
            if meter.address == address or address > LAST_ADDRESS
            if follows_zeros or not meter.needs_zeros
            if (answer := meter.handle(request, rate, self._random))
        ]
        self._send([Burst(end, self.noise_always, rate)], end)
        if not self._babbling:
            self._send_answers(self._collide_acks(answers), rate, end)

    def _collide_acks(self, answers: list[Answer]) -> list[Answer]:
        if len(answers) < 2 or any(answer.data != ACK for answer in answers):
            return answers
        if self.overlapping_acks == "garbage":
            return [answer._replace(data=GARBLED_ACK) for answer in answers]
        return [] if self.overlapping_acks == "silence" else answers

    def _send_answers(self, answers: list[Answer], rate: int, end: float) -> None:
        for late in (False, True):
            bursts = [
                burst
                for answer in answers
                if answer.late == late
                for burst in answer.build_bursts(end, rate, self.noise_before)
            ]
            if bursts:
                send_time = min(burst.start for burst in bursts) if late else end
                busy_until = (
                    max(burst.end for burst in bursts) if self.paced else send_time
                )
                self._meters_busy_until = max(self._meters_busy_until, busy_until)
                self._send(bursts, send_time)

    def _send(self, bursts: list[Burst], unpaced_at: float) -> None:
        if not any(burst.data for burst in bursts):
            return
        chunk = MAX_BURST_SIZE if self.whole_frames else self.chunk
        gateway = Gateway(self.latency, self.split, chunk)
        if self.paced:
            self._outbox.send_paced(bursts, gateway)
        else:
            self._outbox.send(merge_bursts(bursts)[0], unpaced_at, gateway)
