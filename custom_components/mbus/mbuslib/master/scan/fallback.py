"""The fallback scan: other line settings to try when a scan finds no meter."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from ...bus_errors import MeterError
from ...protocol import commands
from ...protocol.address import ADDRESS_BROADCAST_REPLY, ADDRESS_RESERVED
from ..master import Master
from ..timing import RESPONSE_TIMEOUT
from ..transaction import MAX_NOISE_BYTES, BusResponse, WakeUpMode, is_ack, is_response
from . import ScanMethod, ScanRequest, ScanResult, identify_meter, scan_bus

_BAUD_RATES_BY_LIKELIHOOD = (2400, 9600, 300, 4800, 1200, 600, 19200, 38400)
_MAX_RESPONSE_DELAY = 4
# The longest frame's time, for a gateway that forwards it whole.
_FRAME_SECONDS = 1.3


@dataclass(frozen=True, slots=True)
class LineSettings:
    """The baud rate, wake-up mode and fixed response timeout of a master."""

    baudrate: int
    wake_up: WakeUpMode
    fixed_timeout: float | None

    @classmethod
    def from_master(cls, master: Master) -> LineSettings:
        """Return the current settings of `master`."""
        line = master.line
        return cls(master.baudrate, line.wake_up, line.timing.fixed_timeout)


def get_baudrate_fallbacks(master: Master) -> list[LineSettings]:
    """Return the settings of `master` at each other baud rate.

    These are the fallbacks that leave a running bus unchanged.
    """
    current = LineSettings.from_master(master)
    baudrates = (
        _BAUD_RATES_BY_LIKELIHOOD if master.line.link.can_switch_baudrate else ()
    )
    return [
        replace(current, baudrate=baudrate)
        for baudrate in baudrates
        if baudrate != current.baudrate
    ]


def get_all_fallbacks(master: Master) -> list[LineSettings]:
    """Return the settings for `master` to try, in order.

    They cover a longer response timeout, other baud rates and the optical wake-ups.
    """
    current = LineSettings.from_master(master)
    if current.wake_up is not WakeUpMode.NONE:
        # Each attempt costs a wake-up, and optical heads support few baud rates.
        return [
            current,
            replace(current, wake_up=WakeUpMode.ZEROS),
            *get_baudrate_fallbacks(master)[:3],
        ]
    wake_ups = [WakeUpMode.PATTERN] * master.line.link.can_switch_baudrate + [
        WakeUpMode.ZEROS
    ]
    with_wake_up = [replace(current, wake_up=wake_up) for wake_up in wake_ups]
    return [current, *get_baudrate_fallbacks(master), *with_wake_up]


@contextmanager
def _apply_line_settings(master: Master, settings: LineSettings) -> Iterator[None]:
    line, previous = master.line, LineSettings.from_master(master)
    line.wake_up, line.timing.fixed_timeout = settings.wake_up, settings.fixed_timeout
    try:
        yield
    finally:
        line.wake_up, line.timing.fixed_timeout = (
            previous.wake_up,
            previous.fixed_timeout,
        )


async def _probe_broadcast(
    master: Master, baudrate: int, timeout: float
) -> BusResponse | None:
    """Send SND_NKE to address 254 at `baudrate`, and wait up to `timeout` seconds.

    Return the response, or None if there is none or only noise.
    """
    exchange, request = (
        master.line.exchange,
        commands.build_snd_nke(ADDRESS_BROADCAST_REPLY),
    )
    async with master.lock.acquire():
        await master.line.set_baudrate(baudrate)
        master.reset_fcb_state()
        ack = await exchange(request, is_ack, timeout=timeout, expect_multiple=True)
        if ack.frame is not None:
            return ack
        if ack.received_without_echo:
            reserved_response = await exchange(
                commands.build_snd_nke(ADDRESS_RESERVED), is_ack
            )
            return None if reserved_response.received_without_echo else ack
        # Overlapping acknowledgements can cancel out.
        data_response = await exchange(
            commands.build_req_ud2(ADDRESS_BROADCAST_REPLY, fcb=True), is_response
        )
        return (
            data_response
            if len(data_response.received_without_echo) > MAX_NOISE_BYTES
            else None
        )


async def identify_single_meter(
    master: Master, request: ScanRequest, rate: int
) -> ScanResult:
    """Return the meter at address 254 and baud rate `rate`, if there is only one."""
    with suppress(MeterError):
        async with master.lock.acquire():
            meter = await identify_meter(master, ADDRESS_BROADCAST_REPLY, rate)
        request.on_found(meter)
        return ScanResult([meter])
    return ScanResult()


async def run_fallback_scan(
    master: Master,
    request: ScanRequest,
    fallbacks: list[LineSettings],
    *,
    rescan: bool = False,
) -> tuple[LineSettings, ScanResult] | None:
    """Run `request` with each of `fallbacks` that gets a response to a broadcast.

    Return the first settings with a non-empty result, and that result, or else None.
    The current settings of `master` count as already scanned, unless `rescan` is set.
    """
    current = LineSettings.from_master(master)
    for settings in fallbacks:
        timeout = _MAX_RESPONSE_DELAY if settings == current else 0
        with _apply_line_settings(master, settings):
            response = await _probe_broadcast(master, settings.baudrate, timeout)
        if response is None:
            continue
        if response.delay > RESPONSE_TIMEOUT - _FRAME_SECONDS:
            settings = replace(
                settings, fixed_timeout=round(response.delay + _FRAME_SECONDS, 1)
            )
        single_rate_request = replace(
            request, baudrates=[settings.baudrate], on_progress=lambda _: None
        )
        is_new, has_valid_frame = (
            rescan or settings != current,
            response.frame is not None,
        )
        with _apply_line_settings(master, settings):
            result = await _scan_with_settings(
                master,
                single_rate_request,
                is_new=is_new,
                has_valid_frame=has_valid_frame,
            )
        if result:
            return settings, result
    return None


async def _scan_with_settings(
    master: Master, request: ScanRequest, *, is_new: bool, has_valid_frame: bool
) -> ScanResult:
    (baudrate,), result = request.baudrates, ScanResult()
    may_broadcast = request.method in (ScanMethod.AUTO, ScanMethod.BOTH)
    is_optical = master.line.wake_up is not WakeUpMode.NONE
    if is_new and not (is_optical and may_broadcast):
        result = await scan_bus(master, request)
    if may_broadcast and not result:
        result = await identify_single_meter(master, request, baudrate)
    if request.method is ScanMethod.AUTO and has_valid_frame and not result:
        # There are several meters at high addresses, which ignore selection by ID.
        result = await scan_bus(master, replace(request, method=ScanMethod.BOTH))
    return result


async def scan_other_baudrates(master: Master, request: ScanRequest) -> ScanResult:
    """Return the first non-empty result of `request` at another baud rate."""
    outcome = await run_fallback_scan(master, request, get_baudrate_fallbacks(master))
    return outcome[1] if outcome else ScanResult()
