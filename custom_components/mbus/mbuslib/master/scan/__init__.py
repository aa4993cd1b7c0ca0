"""The bus scan, which combines the primary and the secondary scan."""

from dataclasses import replace

from ..master import Master
from ..timing import RESPONSE_TIMEOUT
from .models import (
    DiscoveredMeter,
    ProgressCallback,
    ScanFindings,
    ScanMethod,
    ScanRequest,
    ScanResult,
    UnreadableReason,
)
from .primary import PrimaryPassResult, PrimaryScan, scan_primary_addresses
from .probe import Prober, identify_meter
from .secondary import scan_secondary_addresses

__all__ = [
    "DiscoveredMeter",
    "ScanMethod",
    "ScanRequest",
    "ScanResult",
    "UnreadableReason",
    "identify_meter",
    "scan_bus",
]

# A typical secondary scan takes as long as this many primary addresses.
_SECONDARY_WEIGHT = 60
# So that the slowest meter has had time to respond to the first requests.
_MIN_SCAN_SECONDS = RESPONSE_TIMEOUT + 0.6


async def scan_bus(master: Master, request: ScanRequest) -> ScanResult:
    """Return the result of scanning at each baud rate in `request`.

    The scan acquires the lock of `master`, and regularly yields it to other tasks.
    """
    result, completed = ScanResult(), 0.0
    total_weight = sum(1 / baudrate for baudrate in request.baudrates)
    async with master.lock.acquire():
        for baudrate in request.baudrates:
            share = 1 / baudrate / total_weight
            on_progress = _create_progress_subrange(
                request.on_progress, completed, share
            )
            result |= await _scan_at_baudrate(master, baudrate, request, on_progress)
            completed += share
    return result


def _create_progress_subrange(
    on_progress: ProgressCallback, start: float, share: float
) -> ProgressCallback:
    return lambda fraction: on_progress(min(1, start + fraction * share))


async def _scan_at_baudrate(
    master: Master, rate: int, request: ScanRequest, on_progress: ProgressCallback
) -> ScanResult:
    """Return the result of `request` at the baud rate `rate`.

    The primary scan runs first: it reads each meter alone, which saves its battery.
    """
    prober = Prober(master, rate, request.response_window)
    findings, started_at = ScanFindings(rate, request.on_found), prober.now()
    by_address = request.method is not ScanMethod.SECONDARY
    by_id, is_auto = (
        request.method is not ScanMethod.PRIMARY,
        request.method is ScanMethod.AUTO,
    )
    first_pass, share = PrimaryPassResult(), 0.0
    if by_address:
        weight = _SECONDARY_WEIGHT if is_auto else len(request.addresses)
        share = weight / (weight + _SECONDARY_WEIGHT * by_id)
        on_pass_progress = _create_progress_subrange(on_progress, 0, share)
        first_pass = await scan_primary_addresses(
            prober, findings, request, on_pass_progress
        )
    if (
        by_id
        or findings.collision_addresses
        or UnreadableReason.CORRUPT in findings.unreadable.values()
    ):
        on_pass_progress = _create_progress_subrange(on_progress, share, 1 - share)
        await scan_secondary_addresses(
            prober,
            findings,
            on_pass_progress,
            thorough=not is_auto,
            is_sequence_reset=by_address,
        )
    primary_scan = PrimaryScan(prober, findings, first_pass)
    for address in first_pass.postponed:
        await primary_scan.read_address(address)
    if is_auto and any(
        len(findings.find_by_primary_address(collision_address)) < 2
        for collision_address in findings.collision_addresses
    ):
        await scan_secondary_addresses(prober, findings, thorough=True)
    if not (findings.meters or findings.unreadable or findings.collision_addresses):
        await primary_scan.retry_first_addresses()
    await prober.wait_for_late_responses(started_at + _MIN_SCAN_SECONDS - prober.now())
    if prober.anomaly_times and not prober.response_window:
        prober = await prober.create_slow_prober(has_meters=bool(findings.meters))
        await _rescan_slow_meters(prober, findings, first_pass, by_id=by_id)
    await prober.deselect()
    next_address = max(first_pass.probe_times, default=-1) + 1
    return findings.build_result(next_address, None if by_id else request.addresses)


async def _rescan_slow_meters(
    prober: Prober,
    findings: ScanFindings,
    first_pass: PrimaryPassResult,
    *,
    by_id: bool,
) -> None:
    """Rescan with the slow `prober`, and add late responders to `findings`.

    Retry the suspect addresses of `first_pass`, and the secondary scan if `by_id`.
    """
    meter_count = len(findings.meters)
    await PrimaryScan(
        prober, findings, replace(first_pass, acks_are_reliable=True)
    ).retry_suspect_addresses()
    if prober.waits_full_window and (by_id or findings.collision_addresses):
        findings.clear_failures(
            *(address for address in findings.unreadable if isinstance(address, str))
        )
        await scan_secondary_addresses(prober, findings, thorough=False)
    if prober.response_window and len(findings.meters) == meter_count:
        findings.add_unreadable("", UnreadableReason.SLOW)
