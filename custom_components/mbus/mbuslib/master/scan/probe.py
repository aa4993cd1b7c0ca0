"""The requests that both scans send, and the identification of a single meter."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from copy import copy

from ...bus_errors import (
    CorruptResponseError,
    NoisyLineError,
    NoResponseError,
    ScanLimitError,
    UnsolicitedDataError,
)
from ...protocol import commands
from ...protocol.address import (
    ADDRESS_BROADCAST_REPLY,
    ADDRESS_RESERVED,
    ADDRESS_SELECTED,
    SecondaryAddress,
)
from ...protocol.frames import ACK_BYTE, Frame, LongFrame
from ...protocol.readout import Route
from ...protocol.telegram import Telegram, TelegramStructure
from ..burst import try_decode_telegram
from ..master import Master
from ..reader import ReadOptions
from ..timing import (
    DELAY_SAFETY_FACTOR,
    RESPONSE_TIMEOUT,
    get_transmission_time,
    update_peak_delay,
)
from ..transaction import MAX_NOISE_BYTES, BusResponse, is_ack, is_response
from .models import DiscoveredMeter

# 250 simulated meters with random IDs take 1,900 requests, or 3,400 if ACKs vanish.
MAX_PROBES = 10_000
# More than the acknowledgements of a dozen unsynchronized meters.
_MAX_ACK_BYTES = 12
# The customer ports of utility meters send at least every 10 s.
_UNSOLICITED_LISTEN_SECONDS = 11
_SLOW_DELAY_FACTOR = 1.2


def has_data(response: BusResponse) -> bool:
    """Return whether `response` contains a frame, even a corrupt one."""
    return response.frame is not None or response.is_corrupt


class Prober:
    """Sends and counts a scan's requests at one baud rate, and records anomalies."""

    def __init__(
        self, master: Master, baudrate: int, response_window: float = 0
    ) -> None:
        self.baudrate = baudrate
        self.response_window = response_window
        """If not 0, the seconds to listen after each request."""
        self.waits_full_window = bool(response_window)
        """Whether to keep listening after a frame, for that of a slower meter."""
        self.line = master.line
        self.now = asyncio.get_running_loop().time
        self.anomaly_times: tuple[float, ...] = ()
        """The times of received bytes that may have been a late response."""
        self._master = master
        self._probe_count = 0
        self._data_delay = 0.0
        self._selected = False
        self._has_response = self._has_just_read = self._saw_second_frame = False
        self._has_line_noise: bool | None = None

    async def yield_bus(self, *, deselect: bool = False) -> None:
        """Let polls and actions use the bus; then end any selection if `deselect`.

        They may select another meter.
        """
        self._selected |= await self._master.lock.yield_to_waiters()
        if deselect:
            await self.deselect()

    async def _send(
        self,
        request: Frame,
        is_expected: Callable[[Frame], bool],
        response_window: float = 0,
        timeout: float = 0,
        expect_multiple: bool = False,
    ) -> BusResponse:
        self._probe_count += 1
        if self._probe_count > MAX_PROBES:
            raise ScanLimitError(f"more than {MAX_PROBES} probes")
        self._master.reset_fcb_state()
        await self.line.set_baudrate(self.baudrate)
        return await self.line.exchange(
            request,
            is_expected,
            response_window=response_window,
            timeout=timeout,
            expect_multiple=expect_multiple or response_window > 0,
        )

    async def send_command(
        self, request: Frame, *, timeout: float = 0, expect_multiple: bool = True
    ) -> BusResponse:
        """Send `request`, an SND_NKE or a selection, and return the response."""
        follows_data, self._has_just_read = self._has_just_read, False
        response = await self._send(
            request, is_ack, self.response_window, timeout, expect_multiple
        )
        self._selected |= isinstance(request, LongFrame) and bool(
            response.received_without_echo
        )
        if len(response.received_without_echo) > _MAX_ACK_BYTES or _contains_response(
            response.unsolicited
        ):
            self._saw_second_frame |= follows_data
            await self.handle_anomaly()
        elif response.frame is not None:
            self._has_response = True
            if not self.response_window:
                self.line.timing.record_delay(self.baudrate, response.delay)
        return response

    async def request_data(
        self, address: int = ADDRESS_SELECTED, *, timeout: float = 0
    ) -> BusResponse:
        """Request the first telegram from `address`, and return the response.

        By default, the selected meters are addressed.
        """
        request = commands.build_req_ud2(address, fcb=True)
        response_window = (
            self.response_window or RESPONSE_TIMEOUT
        ) * self.waits_full_window
        timeout = max(timeout, DELAY_SAFETY_FACTOR * self._data_delay)
        response = await self._send(request, is_response, response_window, timeout)
        if response.superimposed_data is not None:
            self._data_delay = update_peak_delay(self._data_delay, response.delay)
        self._selected |= address == ADDRESS_SELECTED and bool(
            response.received_without_echo
        )
        self._has_just_read = response.frame is not None
        frame_size = len(bytes(response.frame)) if response.frame else 0
        is_collision = response.is_corrupt and not frame_size
        has_extra_bytes = response.following_frames is None and (
            response.ack_count
            or len(response.received_without_echo) - frame_size > MAX_NOISE_BYTES
        )
        if (has_extra_bytes and not is_collision) or _contains_response(
            response.unsolicited
        ):
            await self.handle_anomaly()
        return response

    async def request_data_with_retry(
        self, address: int = ADDRESS_SELECTED
    ) -> BusResponse:
        """Request data from `address`, which has acknowledged; return the response.

        Use the full response timeout, and retry once.
        """
        if has_data(
            response := await self.request_data(address, timeout=self.response_timeout)
        ):
            return response
        return await self.request_data(address, timeout=self.response_timeout)

    @property
    def response_timeout(self) -> float:
        """Return the response timeout in seconds for a meter known to be present."""
        return self.line.timing.get_response_timeout(self.baudrate)

    async def count_acks(self, response: BusResponse) -> int:
        """Return the minimum number of meters that acknowledged: 0, 1 or 2.

        Noise in `response` counts as 2, unless the line itself is noisy.
        """
        if (
            response.ack_count
            or not response.is_noisy
            or len(response.received_without_echo) > _MAX_ACK_BYTES
        ):
            return min(response.ack_count, 2)
        if self._has_line_noise is None:
            self._has_line_noise = (
                await self.send_command(commands.build_snd_nke(ADDRESS_RESERVED))
            ).is_noisy
        return 0 if self._has_line_noise else 2

    async def select_meter(self, address: SecondaryAddress) -> SecondaryAddress | None:
        """Select `address`; return the mask that was acknowledged, or None."""
        exact, with_fcb, _, *id_only = commands.build_select_variants(address)
        for request in (exact, with_fcb, *id_only):
            if (
                await self.send_command(request, expect_multiple=False)
            ).frame is not None:
                return SecondaryAddress.from_bytes(request.data)
        return None

    async def can_select(self, telegram: Telegram) -> bool:
        """Return whether the sender of `telegram` responds to secondary addressing."""
        address = telegram.secondary
        if address is None or telegram.structure is not TelegramStructure.LONG:
            return False
        if (mask := await self.select_meter(address)) in (None, address):
            return mask is not None
        # Two meters with one ID can overlap into a medium of neither.
        response = await self.request_data(timeout=self.response_timeout)
        repeated_telegram = try_decode_telegram(response.data_frame)
        return (
            repeated_telegram.secondary == address
            if repeated_telegram
            else not response.is_corrupt
        )

    async def deselect(self, *, force: bool = False) -> bool:
        """Send SND_NKE to address 253; return whether a meter acknowledged.

        Without `force`, send nothing if no meter can be selected at present.
        """
        if not (self._selected or force):
            return False
        self._selected = False
        return (
            await self.count_acks(
                await self.send_command(commands.build_snd_nke(ADDRESS_SELECTED))
            )
            > 0
        )

    async def check_line_noise(self) -> None:
        """Raise `NoisyLineError` if even the reserved address returns corrupt data."""
        request = commands.build_req_ud2(ADDRESS_RESERVED, fcb=True)
        for _ in range(3):
            if not (await self._send(request, is_response)).is_corrupt:
                return
        raise NoisyLineError("corrupt data received at every address")

    def record_anomaly(self) -> None:
        """Record the current time as that of a possibly late response."""
        self.anomaly_times += (self.now(),)

    async def handle_anomaly(self) -> None:
        """Record an anomaly. Before any response, check for unsolicited data too."""
        self.record_anomaly()
        if self._has_response:
            return
        self._has_response = True
        await self.check_line_noise()
        if await self._measure_max_delay() is None:
            for _ in range(_UNSOLICITED_LISTEN_SECONDS):
                if len(await self.line.listen_passively(1)) > _MAX_ACK_BYTES:
                    raise UnsolicitedDataError("frames received without a request")

    async def wait_for_late_responses(self, seconds: float) -> None:
        """Listen for `seconds`, and treat any response as an anomaly."""
        if _contains_response(await self.line.listen_passively(seconds)):
            await self.handle_anomaly()

    async def create_slow_prober(self, *, has_meters: bool) -> Prober:
        """Measure the meters' delay, and return a prober that waits that long.

        If `has_meters`, also check for a meter that sends its data after the others.
        """
        await self.wait_for_late_responses(RESPONSE_TIMEOUT)
        delay = await self._measure_max_delay() or 0
        is_slow = (
            delay
            > self.line.timing.get_response_window(self.baudrate) * _SLOW_DELAY_FACTOR
        )
        waits_full_window = is_slow or (has_meters and await self._has_late_sender())
        slow_prober = copy(self)
        slow_prober.response_window, slow_prober.waits_full_window = (
            delay if is_slow else 0,
            waits_full_window,
        )
        return slow_prober

    async def _send_broadcast(self, request: Frame) -> BusResponse | None:
        """Send `request`, listening for 2.5 s before and after it.

        Return the response, or None if the line never becomes idle.
        """
        try:
            await self.line.listen_passively(RESPONSE_TIMEOUT)
            return await self._send(request, lambda _: True, RESPONSE_TIMEOUT)
        except NoisyLineError:
            return None

    async def _measure_max_delay(self) -> float | None:
        """Return the slowest meter's ACK delay in seconds plus a margin, or None."""
        response = await self._send_broadcast(
            commands.build_snd_nke(ADDRESS_BROADCAST_REPLY)
        )
        if (
            response is None
            or not 0 < len(response.received_without_echo) <= 2 * _MAX_ACK_BYTES
        ):
            return None
        return (
            response.duration * _SLOW_DELAY_FACTOR
            if response.duration or response.ack_count
            else None
        )

    async def _has_late_sender(self) -> bool:
        """Return whether a meter starts its data only after the others are done."""
        if self._saw_second_frame:
            return True
        response = await self._send_broadcast(
            commands.build_req_ud2(ADDRESS_BROADCAST_REPLY, fcb=True)
        )
        if response is None:
            return False
        idle_time = response.duration - get_transmission_time(
            len(response.received_without_echo), self.baudrate
        )
        return idle_time > self.line.timing.get_response_window(self.baudrate)


def _contains_response(received: bytes) -> bool:
    return ACK_BYTE in received or len(received) > MAX_NOISE_BYTES


async def identify_meter(
    master: Master, address: int | SecondaryAddress, baudrate: int
) -> DiscoveredMeter:
    """Read the meter at `address` and `baudrate`, and return its identity.

    The caller must hold `master.lock`.
    """
    route, options = (
        Route(address, baudrate),
        ReadOptions(first_only=True, accept_any_address=True),
    )
    telegrams = (await master.read(route, options)).telegrams
    first_telegram, reported_address = telegrams[0], telegrams[0].primary_address
    prober = Prober(
        master, baudrate, master.get_link_state(route, options).response_window
    )
    selectable = await prober.can_select(first_telegram)
    await prober.deselect(force=not isinstance(address, int))
    # Overlapping frames can pass the checksum, and a late response can have another
    # address, but hardly twice.
    is_address_mismatch = isinstance(address, int) and address not in (
        reported_address,
        ADDRESS_BROADCAST_REPLY,
    )
    if is_address_mismatch or not selectable:
        # A battery meter may not respond again so soon.
        with suppress(*([] if is_address_mismatch else [NoResponseError])):
            telegrams += (await master.read(route, options)).telegrams
        if telegrams[-1].secondary != first_telegram.secondary:
            raise CorruptResponseError("the responses identify different meters")
    if isinstance(address, SecondaryAddress):
        selectable = first_telegram.structure is TelegramStructure.LONG
        meter = DiscoveredMeter(
            first_telegram,
            baudrate,
            reported_address,
            selectable,
            has_own_address=False,
        )
    else:
        meter = DiscoveredMeter(first_telegram, baudrate, address, selectable)
    if address == ADDRESS_BROADCAST_REPLY and reported_address is not None:
        is_present = (
            await prober.send_command(commands.build_snd_nke(reported_address))
        ).frame is not None
        meter.set_primary_address(
            reported_address if is_present else ADDRESS_BROADCAST_REPLY
        )
    for telegram in telegrams:
        meter.record_telegram(telegram, is_first=True)
    return meter
