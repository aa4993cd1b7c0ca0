"""The primary scan, which probes each primary address."""

from dataclasses import dataclass, field
from math import inf

from ...bus_errors import NoisyLineError
from ...protocol import commands
from ...protocol.address import ADDRESS_BROADCAST_REPLY, ADDRESS_SELECTED
from ...protocol.telegram import Telegram
from ..burst import try_decode_telegram
from ..timing import MAX_RECOVERY_TIME, RESPONSE_TIMEOUT
from ..transaction import BusResponse, is_collision_pattern
from .models import (
    ProgressCallback,
    ScanFindings,
    ScanMethod,
    ScanRequest,
    UnreadableReason,
)
from .probe import Prober, has_data

# This many consecutive noisy addresses are caused by the converter, not by meters.
_MAX_CONSECUTIVE_NOISY = 10
_MAX_CONSECUTIVE_EMPTY = 10
_GATEWAY_DELAY = 0.7
_VERIFICATION_RETRIES = 3


@dataclass(frozen=True, slots=True)
class PrimaryPassResult:
    """The result of the first pass over the primary addresses."""

    acks_are_reliable: bool = False
    """Whether an address that does not acknowledge is empty."""
    probe_times: dict[int, float] = field(default_factory=dict)
    postponed: tuple[int, ...] = ()
    """Addresses that have acknowledged, and are read after the search by ID."""


async def scan_primary_addresses(
    prober: Prober,
    findings: ScanFindings,
    request: ScanRequest,
    on_progress: ProgressCallback,
) -> PrimaryPassResult:
    """Probe `request.addresses`, update `findings`, and return the pass's result.

    `ScanMethod.AUTO` stops after ten consecutive empty addresses.
    """
    # Resets all meters to their first telegram, and measures the link's delay.
    broadcast_response = await prober.send_command(
        commands.build_snd_nke(ADDRESS_BROADCAST_REPLY), timeout=_GATEWAY_DELAY
    )
    # Overlapping acknowledgements can cancel out. Overlapping data cannot.
    acks_are_reliable = await prober.count_acks(broadcast_response) > 0
    primary_scan = PrimaryScan(prober, findings, PrimaryPassResult(acks_are_reliable))
    postpones = request.method is not ScanMethod.PRIMARY and (
        acks_are_reliable or prober.response_window
    )
    max_empty_count = (
        _MAX_CONSECUTIVE_EMPTY if request.method is ScanMethod.AUTO else inf
    )
    probe_times, postponed = {}, []
    noisy_count = empty_count = 0
    for probed_count, address in enumerate(request.addresses, 1):
        await prober.yield_bus()
        probe_times[address] = prober.now()
        # All new meters have address 0. One request would spend all their readouts.
        can_postpone = postpones and address == 0
        response, is_present = await primary_scan.probe_address(
            address, read_data=not can_postpone
        )
        if can_postpone and is_present and address not in findings.collision_addresses:
            postponed.append(address)
        noisy_count = noisy_count + 1 if response.is_noisy and not is_present else 0
        if noisy_count == min(_MAX_CONSECUTIVE_NOISY, max(2, len(request.addresses))):
            await prober.check_line_noise()
            # Noise is tolerated as long as valid responses arrive.
            has_valid_responses = findings.meters or acks_are_reliable
            if not (
                has_valid_responses
                or has_data(await prober.request_data(ADDRESS_BROADCAST_REPLY))
            ):
                raise NoisyLineError("noise received at every address")
        empty_count = 0 if is_present else empty_count + 1
        if empty_count == max_empty_count:
            break
        on_progress(
            probed_count / min(len(request.addresses), probed_count + max_empty_count)
        )
    on_progress(1)
    return PrimaryPassResult(acks_are_reliable, probe_times, tuple(postponed))


@dataclass(frozen=True, slots=True)
class PrimaryScan:
    """Probes with SND_NKE, which spends no readout and passes any gateway at once."""

    _prober: Prober
    _findings: ScanFindings
    _first_pass: PrimaryPassResult

    async def probe_address(
        self, address: int, *, read_data: bool = True
    ) -> tuple[BusResponse, bool]:
        """Probe `address`; return the response and whether a meter is present.

        With `read_data`, also read a meter that acknowledges.
        """
        prober = self._prober
        if not (self._first_pass.acks_are_reliable or prober.response_window):
            response = await prober.request_data(address)
            if response.data_frame and response.data_frame.address != address:
                await prober.handle_anomaly()
                return response, False
            return response, has_data(response) and await self._verify_response(
                address, response
            )
        response = await prober.send_command(commands.build_snd_nke(address))
        if (ack_count := await prober.count_acks(response)) > 1:
            ack_count = await prober.count_acks(
                await prober.send_command(commands.build_snd_nke(address))
            )
        if ack_count > 1 and not prober.response_window:
            self._findings.add_collision(address)
        elif ack_count and read_data:
            await self.read_address(address)
        return response, ack_count > 0

    async def read_address(self, address: int) -> None:
        """Request data from `address`, which has acknowledged; record the result."""
        prober, known_meters = (
            self._prober,
            self._findings.find_by_primary_address(address),
        )
        if len(known_meters) > 1:
            return
        if address in self._first_pass.postponed:
            await prober.send_command(
                commands.build_snd_nke(address), expect_multiple=False
            )
        if known_meters:
            response = await prober.request_data(address, timeout=_GATEWAY_DELAY)
        else:
            response = await prober.request_data_with_retry(address)
        if has_data(response):
            await self._verify_response(address, response)
        elif not known_meters:
            self._findings.add_unreadable(address, UnreadableReason.NO_DATA)
            await prober.handle_anomaly()

    async def retry_first_addresses(self) -> None:
        """Probe the addresses again that directly followed the broadcast.

        A meter can ignore requests for 0.5 s after it has responded to the broadcast.
        """
        started_at = min(self._first_pass.probe_times.values(), default=0)
        for address, probed_at in self._first_pass.probe_times.items():
            if (
                probed_at < started_at + MAX_RECOVERY_TIME
                and self._first_pass.acks_are_reliable
            ):
                await self.probe_address(address)

    async def retry_suspect_addresses(self) -> None:
        """Probe each address again that was probed up to 7.5 s before an anomaly."""
        prober, findings, anomaly_times = (
            self._prober,
            self._findings,
            self._prober.anomaly_times,
        )
        for address, probed_at in self._first_pass.probe_times.items():
            is_suspect = any(
                0 < anomaly_at - probed_at < 3 * RESPONSE_TIMEOUT
                for anomaly_at in anomaly_times
            )
            if is_suspect and (
                prober.waits_full_window
                or not findings.find_by_primary_address(address)
            ):
                await prober.yield_bus()
                findings.clear_failures(address)
                await self.probe_address(address)

    async def _verify_response(self, address: int, response: BusResponse) -> bool:
        """Verify `response` from `address`; return whether a meter is present.

        Overlapping frames can pass the checksum, so a new meter needs a confirmation.
        """
        prober, findings = self._prober, self._findings
        acks_are_reliable = self._first_pass.acks_are_reliable
        previous_telegrams: list[Telegram] = []
        corrupt_responses: list[BusResponse] = []
        for attempt in range(1 + _VERIFICATION_RETRIES):
            if attempt:
                # Without SND_NKE the meter repeats its frame, which reveals corruption.
                if not response.is_corrupt:
                    await prober.send_command(commands.build_snd_nke(address))
                request_data = (
                    prober.request_data_with_retry
                    if acks_are_reliable
                    else prober.request_data
                )
                response = await request_data(address)
            frames = (response.data_frame, *response.unexpected_frames)
            telegrams = [
                telegram for telegram in map(try_decode_telegram, frames) if telegram
            ]
            accepted = [
                await self._accept_telegram(address, telegram, previous_telegrams)
                for telegram in telegrams
            ]
            if accepted and all(accepted):
                if len({telegram.secondary for telegram in telegrams}) > 1:
                    findings.add_collision(address)
                if corrupt_responses:
                    await prober.handle_anomaly()
                return True
            previous_telegrams += telegrams
            if response.is_corrupt and not telegrams:
                corrupt_responses.append(response)
            elif not telegrams:
                break
        if len(corrupt_responses) > 1:
            await prober.check_line_noise()
            if max(corrupt.delay for corrupt in corrupt_responses) > _GATEWAY_DELAY:
                await prober.handle_anomaly()
            if (
                is_collision_pattern(corrupt_responses)
                or len({t.secondary for t in previous_telegrams}) > 1
            ):
                findings.add_collision(address)
            else:
                findings.add_unreadable(address, UnreadableReason.CORRUPT)
            return True
        # A battery meter sends data once, and then only acknowledges.
        if (
            acks_are_reliable
            and len(previous_telegrams) == 1
            and previous_telegrams[0].frame.address == address
        ):
            return await self._accept_telegram(
                address, previous_telegrams[0], previous_telegrams
            )
        await prober.handle_anomaly()
        return False

    async def _accept_telegram(
        self, address: int, telegram: Telegram, earlier: list[Telegram]
    ) -> bool:
        """Record the sender of `telegram` at `address`; return whether accepted.

        It must be known, be selectable, or have sent one of the `earlier` telegrams.
        """
        is_repeat = any(
            previous.secondary == telegram.secondary for previous in earlier
        )
        # A response with another address is late, unless it is repeated.
        if telegram.frame.address not in (address, ADDRESS_SELECTED) and not is_repeat:
            return False
        meter = next(
            (
                candidate
                for candidate in self._findings.meters
                if candidate.is_sender_of(telegram)
            ),
            None,
        )
        if meter is None:
            selectable = await self._prober.can_select(telegram)
            if not (selectable or is_repeat):
                return False
            meter = self._findings.add_meter(telegram, address, selectable)
        meter.set_primary_address(address)
        meter.record_telegram(telegram, is_first=True)
        return True
