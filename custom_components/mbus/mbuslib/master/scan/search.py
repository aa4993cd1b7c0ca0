"""The search on a new bus, with fallback settings and a diagnosis on failure."""

import asyncio
from contextlib import aclosing, suppress
from dataclasses import dataclass, replace

from ...bus_errors import BusError, PortError, TelnetError
from ...transport.link import can_switch_baudrate
from ...transport.port_url import PortUrl
from ...transport.udp import is_udp
from ..bus_settings import BusSettings
from ..master import Master
from ..transaction import BusResponse, WakeUpMode
from . import scan_bus
from .fallback import get_all_fallbacks, identify_single_meter, run_fallback_scan
from .models import ScanMethod, ScanRequest, ScanResult, UnreadableReason

# A transparent gateway never responds to the handshake.
_RFC2217_HANDSHAKE_TIMEOUT = 2


@dataclass(frozen=True, slots=True)
class SearchOutcome:
    """A scan result with its settings, and the diagnosis if it has no meters."""

    result: ScanResult
    settings: BusSettings
    error_key: str = "no_meters"


async def search_new_bus(settings: BusSettings, request: ScanRequest) -> SearchOutcome:
    """Return the outcome of `request` on the bus with `settings`.

    On failure, check for a web server, which looks like silence, noise or a disconnect.
    """
    web_page_outcome = SearchOutcome(ScanResult(), settings, error_key="web_page")
    try:
        outcome = await _scan_with_fallbacks(settings, request)
    except BusError:
        if await settings.is_http_server():
            return web_page_outcome
        raise
    return (
        outcome
        if outcome.result.meters or not await settings.is_http_server()
        else web_page_outcome
    )


async def _scan_with_fallbacks(
    settings: BusSettings, request: ScanRequest
) -> SearchOutcome:
    """Return the outcome of `request`, starting with `settings`.

    If no meter is found, try RFC 2217, other baud rates, timeouts and wake-ups.
    """
    responses: list[BusResponse] = []
    try:
        initial_result = await _run_initial_scan(settings, request, responses)
    except TelnetError:
        if (rfc2217_settings := await _try_rfc2217(settings)) is None:
            raise
        return await _scan_with_fallbacks(rfc2217_settings, request)
    # An RFC 2217 gateway used as raw TCP passes only frames without an FF.
    passes_ff = any(
        0xFF in bytes(response.request) + bytes(response.frame)
        for response in responses
        if response.frame is not None
    )
    if not passes_ff and (rfc2217_settings := await _try_rfc2217(settings)):
        if initial_result:
            return await _scan_with_fallbacks(rfc2217_settings, request)
        return await _run_fallback_scan(rfc2217_settings, request, rescan=True)
    # Very late responses look like a meter that sends no data.
    if (
        initial_result.meters
        or initial_result.conflicts
        or UnreadableReason.CORRUPT in initial_result.unreadable.values()
    ):
        return SearchOutcome(initial_result, settings)
    fallback_outcome = await _run_fallback_scan(settings, request, rescan=False)
    return (
        SearchOutcome(initial_result, settings)
        if initial_result and not fallback_outcome.result.meters
        else fallback_outcome
    )


async def _run_initial_scan(
    settings: BusSettings, request: ScanRequest, responses: list[BusResponse]
) -> ScanResult:
    async with aclosing(settings.create_master()) as master:
        master.line.listeners.add(responses.append)
        # Behind an optical head there is one meter, and each timeout costs a wake-up.
        if (
            settings.wake_up is not WakeUpMode.NONE
            and request.method is ScanMethod.AUTO
        ):
            return await identify_single_meter(master, request, settings.baudrate)
        return await scan_bus(master, request)


async def _try_rfc2217(settings: BusSettings) -> BusSettings | None:
    """Return `settings` changed to RFC 2217 if the raw TCP gateway supports it."""
    url = PortUrl(settings.device).to_tcp_url(rfc2217=True)
    if url and not can_switch_baudrate(settings.device):
        rfc2217_settings = replace(settings, device=url)
        await asyncio.sleep(Master.RECONNECT_DELAY)
        with suppress(PortError, TimeoutError):
            async with aclosing(rfc2217_settings.create_master()) as master:
                await asyncio.wait_for(
                    master.line.link.open(), _RFC2217_HANDSHAKE_TIMEOUT
                )
            return rfc2217_settings
    return None


async def _run_fallback_scan(
    settings: BusSettings, request: ScanRequest, *, rescan: bool
) -> SearchOutcome:
    responses: list[BusResponse] = []
    await asyncio.sleep(Master.RECONNECT_DELAY)
    async with aclosing(settings.create_master()) as master:
        master.line.listeners.add(responses.append)
        outcome = await run_fallback_scan(
            master, request, get_all_fallbacks(master), rescan=rescan
        )
    if outcome is not None:
        line_settings, result = outcome
        return SearchOutcome(
            result,
            replace(
                settings,
                baudrate=line_settings.baudrate,
                wake_up=line_settings.wake_up,
                wait=line_settings.fixed_timeout,
            ),
        )
    if any(response.ack_count for response in responses):
        error_key = "meters_elsewhere"
    elif (
        sum(bool(response.received_without_echo) for response in responses)
        > len(responses) / 2
    ):
        error_key = "noisy_line"
    elif any(response.received for response in responses):
        error_key = "only_echo"
    else:
        # Over UDP, a gateway that is off is as silent as an empty bus.
        error_key = "udp_silent" if is_udp(settings.device) else "no_meters"
    return SearchOutcome(ScanResult(), settings, error_key)
