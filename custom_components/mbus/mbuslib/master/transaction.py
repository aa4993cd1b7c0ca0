"""One request and its response, within the timing of EN 13757-2."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
import logging
import re
from typing import NamedTuple

from ..bus_errors import PortError, PortErrorCode, TelnetError
from ..protocol.address import SecondaryAddress
from ..protocol.anonymize import redact_secrets
from ..protocol.commands import CI_SELECT, FCB, REQ_UD2, SND_NKE
from ..protocol.frames import (
    DATA_OFFSET,
    LONG_OVERHEAD,
    STOP_BYTE,
    Ack,
    Frame,
    FrameReader,
    LongFrame,
)
from ..transport.link import Link
from .burst import (
    MAX_BURST_GAP,
    ReceiveLimit,
    announces_more,
    contains_burst,
    is_continuation,
)
from .timing import LATENCY_MARGIN, MIN_RECOVERY_TIME, LinkTiming, get_transmission_time

_SHORT_REQUESTS = {SND_NKE: "SND_NKE", REQ_UD2: "REQ_UD2"}

_LOGGER = logging.getLogger(__name__)


# Converters emit a few bytes as the line settles. The shortest RSP_UD has nine.
MAX_NOISE_BYTES = 4
_LONG_FRAME_START = re.compile(rb"\x68(.)\1\x68", re.DOTALL)
# The C, A and CI fields of a response.
_RESPONSE_FIELDS = re.compile(rb"[\x08\x18\x28\x38].[\x72\x73\x78\x7a\x90]", re.DOTALL)

_WAKE_UP_SECONDS = 2.2
_WAKE_UP_ZEROS = 240
_AWAKE_SECONDS = 1.5
_MAX_EXTRAPOLATION_FACTOR = 12
_MIN_PAUSE_BYTES = 3
_MAX_LAG_SECONDS = 0.02


@dataclass(slots=True)
class BusResponse:
    """The bytes received after a request: expected frame, other frames and noise."""

    request: Frame
    is_expected: Callable[[Frame], bool]
    unsolicited: bytes = b""
    """The bytes received before the request was sent."""
    frame: Frame | None = None
    unexpected_frames: list[LongFrame] = field(default_factory=list)
    """Valid responses that were not expected: late ones, or another meter's."""
    following_frames: list[LongFrame] | None = None
    """If `frame` began a burst, the frames after it, up to the first corrupt one."""
    ack_count: int = 0
    reader: FrameReader = field(default_factory=FrameReader)
    received: bytearray = field(default_factory=bytearray)
    sent_at: float = 0
    delay: float = 0
    """The longest idle time in seconds before or within the response."""
    duration: float = 0
    """The seconds from the request to the last byte."""

    def feed(self, chunk: bytes) -> None:
        """Parse the received `chunk`. An empty chunk means that the line is idle."""
        self.received += chunk
        for frame in self.reader.feed(chunk) if chunk else self.reader.flush():
            self.ack_count += isinstance(frame, Ack)
            if self.frame is None and frame != self.request and self.is_expected(frame):
                self.frame = frame
            elif isinstance(frame, LongFrame) and frame.is_response:
                self.unexpected_frames.append(frame)

    def extract_burst(self) -> None:
        """Set `following_frames` if the expected frame began a burst.

        If the burst's first frame was corrupt, clear `frame`: a later one, which holds
        stored values, must not pass as the first.
        """
        previous, received = self.data_frame, self.received_without_echo
        if previous is None or not any(
            is_continuation(previous, frame) for frame in self.unexpected_frames
        ):
            return
        frames, self.unexpected_frames = self.unexpected_frames, []
        offset = received.find(bytes(previous))
        if offset > MAX_NOISE_BYTES:
            self.frame = None
            return
        self.following_frames = []
        for frame in frames:
            end = offset + len(bytes(previous))
            offset = received.find(bytes(frame), end)
            if not (
                end <= offset <= end + MAX_NOISE_BYTES
                and is_continuation(previous, frame)
            ):
                return
            self.following_frames.append(previous := frame)

    @property
    def was_sent_during_burst(self) -> bool:
        """Return whether the rest of an earlier burst came instead of a response."""
        return (
            self.frame is None
            and len(self.unexpected_frames) > 1
            and contains_burst(self.received)
        )

    @property
    def data_frame(self) -> LongFrame | None:
        """Return the expected frame if it is a long frame, or else None."""
        return self.frame if isinstance(self.frame, LongFrame) else None

    @property
    def received_without_echo(self) -> bytes:
        """Return all received bytes except the echo of the request."""
        return bytes(self.received.replace(bytes(self.request), b"", 1))

    @property
    def is_noisy(self) -> bool:
        """Return whether any received byte belongs to no frame."""
        return self.reader.skipped_byte_count > 0

    @property
    def is_corrupt(self) -> bool:
        """Return whether more bytes were invalid than converter noise explains."""
        return self.reader.skipped_byte_count > MAX_NOISE_BYTES

    @property
    def is_telnet_escaped(self) -> bool:
        """Return whether a frame is valid except for Telnet's doubling of each FF."""
        if self.frame is not None or b"\xff\xff" not in self.received:
            return False
        frames = FrameReader().feed(bytes(self.received).replace(b"\xff\xff", b"\xff"))
        return not self.unexpected_frames and any(
            isinstance(frame, LongFrame) and frame.is_response for frame in frames
        )

    @property
    def corrupt_frame(self) -> tuple[bytes, int] | None:
        """Return a corrupt frame's bytes and its excess length, or else None."""
        if match := _LONG_FRAME_START.search(
            received := self.received_without_echo, 0, MAX_NOISE_BYTES + 4
        ):
            raw = received[match.start() :]
            return raw, len(raw) - raw[1] - LONG_OVERHEAD
        return None

    @property
    def superimposed_data(self) -> bytes | None:
        """Return the data of a frame that is valid except for its checksum.

        Meters that respond synchronously produce such a frame. As a space dominates a
        mark on the line, it holds the bitwise AND of what they sent.
        """
        raw, excess = self.corrupt_frame or (b"", 1)
        return raw[DATA_OFFSET:-2] if not excess and raw[-1] == STOP_BYTE else None

    def describe(self) -> ExchangeDescription:
        """Return the request and the response for display, without secrets."""
        request = self.request
        assert not isinstance(request, Ack)
        name, selected_id = _SHORT_REQUESTS.get(request.control & ~FCB), None
        if isinstance(request, LongFrame):
            name = "SND_UD"
            if request.ci == CI_SELECT and len(request.data) >= 8:
                selected_id = SecondaryAddress.from_bytes(request.data).id
        response_name = "ACK" if isinstance(self.frame, Ack) else "RSP_UD"
        return ExchangeDescription(
            name,
            request.address,
            selected_id,
            None if self.frame is None else response_name,
            redact_secrets(self.unsolicited),
            redact_secrets(self.received_without_echo),
        )


def is_collision_pattern(responses: Sequence[BusResponse]) -> bool:
    """Return whether corrupt `responses` to one repeated request show a collision.

    A bad line loses bytes, or flips different bits each time. A second meter corrupts
    the frame's start, makes the frame longer, or changes it identically each time.
    """

    def is_overlap(response: BusResponse) -> bool:
        if response.corrupt_frame is None:
            return not _RESPONSE_FIELDS.search(
                response.received_without_echo, 0, DATA_OFFSET + MAX_NOISE_BYTES
            )
        excess, is_identical = (
            response.corrupt_frame[1],
            response.received == responses[0].received,
        )
        return excess > MAX_NOISE_BYTES or (excess >= 0 and is_identical)

    return len(responses) > 1 and all(map(is_overlap, responses))


class WakeUpMode(StrEnum):
    """How to wake a meter behind an optical head."""

    NONE = "none"
    PATTERN = "pattern"
    ZEROS = "zeros"


def is_ack(frame: Frame) -> bool:
    """Return whether `frame` is an acknowledgement."""
    return isinstance(frame, Ack)


def is_response(frame: Frame) -> bool:
    """Return whether `frame` is an RSP_UD from any meter."""
    return isinstance(frame, LongFrame) and frame.is_response


class BusLine:
    """Sends only on an idle line, and keeps no parser state between requests."""

    def __init__(self, link: Link, timing: LinkTiming, wake_up: WakeUpMode) -> None:
        self.link = link
        self.timing = timing
        self.request_count = 0
        self.listeners: set[Callable[[BusResponse], None]] = set()
        """Called with the response after every exchange."""
        self.wake_up = wake_up
        self._now = asyncio.get_running_loop().time
        self._busy_until = float("-inf")
        self._awake_until = float("-inf")
        self._has_seen_burst = False
        self._drained_connection_count = 0

    @property
    def _sends_zeros(self) -> bool:
        # The pattern needs 8N1, which raw TCP and UDP cannot configure.
        return self.wake_up is WakeUpMode.ZEROS or (
            self.wake_up is WakeUpMode.PATTERN and not self.link.can_switch_baudrate
        )

    @property
    def _burst_gap(self) -> float:
        """Return the seconds to wait for a burst's next frame; 0 if none is likely."""
        return MAX_BURST_GAP if self._sends_zeros or self._has_seen_burst else 0

    @property
    def _idle_time(self) -> float:
        return max(self.timing.get_response_window(self.link.baudrate), self._burst_gap)

    async def set_baudrate(self, baudrate: int) -> None:
        """Switch to `baudrate`, if the link supports that."""
        if self.link.can_switch_baudrate and baudrate != self.link.baudrate:
            self._awake_until = float("-inf")
            await self.link.configure(baudrate)

    def delay_next_request(self, seconds: float) -> None:
        """Send nothing for `seconds`. Bytes received meanwhile are no response."""
        self._busy_until = max(self._busy_until, self._now() + seconds)

    async def exchange(
        self,
        request: Frame,
        is_expected: Callable[[Frame], bool],
        *,
        response_window: float = 0,
        timeout: float = 0,
        expect_multiple: bool = False,
        repeatable: bool = True,
    ) -> BusResponse:
        """Send `request`, and return the response once `is_expected` accepts a frame.

        On a timeout, its `frame` is None. `response_window` extends the link's response
        window. `timeout` is the response timeout, which extends the wait only for a
        response that has not started or a frame that is incomplete. With
        `expect_multiple`, several meters may respond, so the whole window is awaited. A
        `repeatable` request is sent again after a lost connection, or if it was sent
        during a burst.
        """
        response_window = max(
            response_window, self.timing.get_response_window(self.link.baudrate)
        )
        try:
            response = await self._exchange(
                request, is_expected, response_window, timeout, expect_multiple
            )
            if not (repeatable and response.was_sent_during_burst):
                return response
        except PortError as error:
            # Gateways drop idle connections, which only the next request reveals.
            if error.cause is not PortErrorCode.LOST or not repeatable:
                raise
        # A single-client gateway needs time to detect the disconnect.
        await asyncio.sleep(response_window)
        return await self._exchange(
            request, is_expected, response_window, timeout, expect_multiple
        )

    async def _exchange(
        self,
        request: Frame,
        is_expected: Callable[[Frame], bool],
        response_window: float,
        timeout: float,
        expect_multiple: bool,
    ) -> BusResponse:
        response = BusResponse(request, is_expected, await self.listen_passively(0))
        await self._send_wake_up()
        raw, baudrate = bytes(request), self.link.baudrate
        self.link.write(raw)
        self.request_count += 1
        response.sent_at = self._now()
        # A byte is seen only once it is complete, hence the extra one.
        start = response.sent_at + get_transmission_time(len(raw) + 1, baudrate)
        # Stays in force if this task is cancelled while the meter may still respond.
        self._busy_until = start + response_window
        await self._receive_response(
            response, start, response_window, max(response_window, timeout)
        )
        if expect_multiple and response.frame is not None:
            self._busy_until = start + response_window
            response.feed(
                await self._read_until_idle(
                    get_transmission_time(3, baudrate) + LATENCY_MARGIN
                )
            )
        if announces_more(response.frame):
            await self._receive_burst(response)
        self._has_seen_burst |= response.was_sent_during_burst or (
            response.following_frames is not None
            or contains_burst(response.unsolicited)
        )
        response.duration = max(0, self.link.last_byte_at - start)
        self._busy_until = self.link.last_byte_at + max(
            MIN_RECOVERY_TIME, self._burst_gap if response.is_corrupt else 0
        )
        if response.frame is not None and self.wake_up is WakeUpMode.PATTERN:
            self._awake_until = self._now() + _AWAKE_SECONDS
        if _LOGGER.isEnabledFor(logging.DEBUG):
            received = redact_secrets(bytes(response.received))
            _LOGGER.debug("Sent %s, received %s", raw.hex(" "), received.hex(" "))
        for listener in self.listeners:
            listener(response)
        if response.is_telnet_escaped:
            raise TelnetError("each FF byte is received twice")
        return response

    async def _receive_burst(self, response: BusResponse) -> None:
        """Add the frames to `response` that follow its frame without a request.

        Where no burst is likely, only the pause that precedes any request is awaited.
        """
        has_started = response.reader.in_frame or response.unexpected_frames
        self._busy_until = self.link.last_byte_at + (
            self._idle_time if has_started else max(MIN_RECOVERY_TIME, self._burst_gap)
        )
        response.feed(await self._read_until_idle(self._idle_time))
        response.feed(b"")
        response.extract_burst()

    async def _receive_response(
        self,
        response: BusResponse,
        start: float,
        response_window: float,
        timeout: float,
    ) -> None:
        baudrate = self.link.baudrate
        deadline = start + timeout
        limit = ReceiveLimit(deadline + timeout, baudrate)
        previous_byte_at, frame_start = start, (start, 0)
        while response.frame is None:
            chunk = await self.link.read(deadline)
            # A gateway can delay the echo of the wake-up until after the request.
            may_be_echo = self.wake_up is not WakeUpMode.NONE and not response.received
            if chunk and may_be_echo and not (chunk := chunk.lstrip(b"\x00\x55")):
                continue
            was_in_frame = response.reader.in_frame
            response.feed(chunk)
            if not chunk:
                break
            now = self._now()
            limit.check(response.received, now)
            # Bytes read after the deadline were delayed by this host, not by the link.
            if now <= deadline:
                response.delay = max(response.delay, now - previous_byte_at)
            if response.reader.in_frame:
                frame_start = (
                    frame_start if was_in_frame else (now, len(response.received))
                )
                now = await self._wait_for_frame_remainder(response, now, *frame_start)
                deadline = max(deadline, now + timeout)
            elif not response.is_corrupt:
                deadline = max(deadline, now + response_window)
            elif response.superimposed_data is None:
                deadline = max(start, now) + response_window
            else:
                deadline = max(
                    start + response_window,
                    now + get_transmission_time(3, baudrate) + LATENCY_MARGIN,
                )
            previous_byte_at = max(start, now)
            self._busy_until = max(self._busy_until, now + response_window)

    async def _wait_for_frame_remainder(
        self,
        response: BusResponse,
        now: float,
        frame_started_at: float,
        initial_byte_count: int,
    ) -> float:
        """Pause reading during a frame, and return the time after the pause.

        The pause is extrapolated from the rate at which `response` has grown since
        `frame_started_at`, when it had `initial_byte_count` bytes.
        """
        (received_count, size), timed_count = (
            response.reader.progress,
            len(response.received) - initial_byte_count,
        )
        pause_byte_count = min(
            size - received_count - 1, _MAX_EXTRAPOLATION_FACTOR * timed_count
        )
        nominal_byte_time = get_transmission_time(1, self.link.baudrate)
        # Bytes that lag behind the wire are buffered somewhere, and may come in a
        # burst.
        if (
            pause_byte_count < _MIN_PAUSE_BYTES
            or now - frame_started_at
            > timed_count * nominal_byte_time + _MAX_LAG_SECONDS
        ):
            return now
        byte_time = min((now - frame_started_at) / timed_count, nominal_byte_time)
        self.delay_next_request(pause_byte_count * byte_time + LATENCY_MARGIN)
        await self.link.pause_reading(now + pause_byte_count * byte_time)
        return self._now()

    async def listen_passively(self, seconds: float) -> bytes:
        """Wait for `seconds` and until the line is idle; return the received bytes."""
        await self.link.open()
        if self._drained_connection_count != self.link.connection_count:
            # A burst that was requested before a restart may still be in progress.
            self._drained_connection_count = self.link.connection_count
            self.delay_next_request(self._burst_gap)
        self.delay_next_request(seconds)
        return await self._read_until_idle(self._idle_time)

    async def _read_until_idle(self, idle_time: float) -> bytes:
        """Return the bytes received until the line is idle for `idle_time` seconds."""
        limit = ReceiveLimit(max(self._now(), self._busy_until), self.link.baudrate)
        received = b""
        while chunk := await self.link.read(self._busy_until):
            received += chunk
            if self.link.last_byte_at + idle_time > self._now():
                limit.check(received, self._now())
            self._busy_until = max(self._busy_until, self.link.last_byte_at + idle_time)
        return received

    async def _send_wake_up(self) -> None:
        """Send the zeros before every request, or the pattern unless it still holds.

        A T230 ignores a request that comes 350 ms after the zeros.
        """
        baudrate = self.link.baudrate
        if self._sends_zeros:
            self.link.write(bytes(_WAKE_UP_ZEROS))
            await asyncio.sleep(get_transmission_time(_WAKE_UP_ZEROS, baudrate))
        elif self.wake_up is WakeUpMode.PATTERN and self._now() > self._awake_until:
            await self.link.configure(baudrate, parity=False)
            try:
                self.link.write(b"\x55" * round(_WAKE_UP_SECONDS * baudrate / 10))
                await asyncio.sleep(_WAKE_UP_SECONDS + LATENCY_MARGIN)
            finally:
                await self.link.configure(baudrate)
            self._awake_until = self._now() + _AWAKE_SECONDS
        else:
            return
        # The meter expects a pause of 33 to 330 bit times. An optical head echoes.
        await asyncio.sleep(get_transmission_time(6, baudrate))
        await self.link.open()
        await self.link.read(0)


class ExchangeDescription(NamedTuple):
    """A request and its response, with keys and passwords zeroed in the bytes."""

    request_name: str | None
    address: int
    selected_id: str | None
    response_name: str | None
    unsolicited: bytes
    received: bytes
