"""The master of one bus: readouts, writes and presence checks."""

import asyncio
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from ..bus_errors import (
    MeterError,
    NoisyLineError,
    NoResponseError,
    PortError,
    PortErrorCode,
    TelnetError,
)
from ..lock import BusLock
from ..protocol import commands
from ..protocol.address import (
    ADDRESS_BROADCAST_NO_REPLY,
    ADDRESS_RESERVED,
    ADDRESS_SELECTED,
    ANY_BYTE,
)
from ..protocol.commands import Command, RestoreCommand
from ..protocol.readout import Route, WiredReadout
from ..protocol.telegram import Telegram
from ..transport.link import Link
from ..transport.udp import is_udp
from .reader import MeterReader, ReadOptions
from .timing import MAX_RECOVERY_TIME, LinkTiming, MeterLinkState
from .transaction import BusLine, WakeUpMode, is_ack, is_response

# A user is waiting, and a silent meter takes 4 s if every request variant is tried.
_THOROUGH_PRESENCE_CHECKS = 3
_PRESENCE_CHECK_TIMEOUT = 20


async def run_presence_check(line: BusLine, routes: Iterable[Route]) -> bool:
    """Return whether a meter on `line` acknowledges on any of `routes`.

    No data is requested, so a battery meter spends no readout.
    """
    now = asyncio.get_running_loop().time
    deadline = now() + _PRESENCE_CHECK_TIMEOUT
    with suppress(NoisyLineError, TelnetError):
        for index, route in enumerate(routes):
            if now() < deadline and await _ping_meter(
                line, route, thorough=index < _THOROUGH_PRESENCE_CHECKS
            ):
                return True
    return False


async def _ping_meter(line: BusLine, route: Route, *, thorough: bool) -> bool:
    """Return whether the meter at `route` acknowledges.

    If `thorough`, use the full response timeout and try every request variant.
    """
    await line.set_baudrate(route.baudrate)
    first_request, *other_requests = (
        [commands.build_snd_nke(route.address)] * 2
        if isinstance(route.address, int)
        else commands.build_select_variants(route.address)
    )
    timeout = line.timing.get_response_timeout(line.link.baudrate) if thorough else 0
    response = await line.exchange(first_request, is_ack, timeout=timeout)
    while thorough and other_requests and response.frame is None:
        response = await line.exchange(other_requests.pop(0), is_ack)
    if response.frame is not None and route.link_address == ADDRESS_SELECTED:
        # Some meters stay selected until they are explicitly deselected.
        await line.exchange(
            commands.build_snd_nke(ADDRESS_SELECTED),
            is_ack,
            response_window=response.delay,
        )
    return response.frame is not None


# A gateway can hang with its socket open, and a receiver can lose sync for good.
_REOPEN_AFTER_FAILURES = 2
_REOPEN_AFTER_SECONDS = 60
# How long a gateway that serves another client takes to close the connection.
_DISCONNECT_CHECK_SECONDS = 0.1


class Master:
    """Reads and writes meters. Callers hold `lock` around every method."""

    DEFAULT_RETRIES = 2
    RECONNECT_DELAY = 0.2
    """Seconds that a single-client gateway needs to notice a disconnect."""

    def __init__(
        self,
        url: str,
        baudrate: int,
        *,
        fixed_timeout: float | None = None,
        retries: int = DEFAULT_RETRIES,
        wake_up: WakeUpMode = WakeUpMode.NONE,
        lock: BusLock | None = None,
    ) -> None:
        self.baudrate = baudrate
        """The default baud rate of the bus."""
        self.line = BusLine(Link(url, baudrate), LinkTiming(fixed_timeout), wake_up)
        self.lock = lock or BusLock()
        self.error_counts: Counter[str] = Counter()
        self._retries = retries
        self._now = asyncio.get_running_loop().time
        self._next_fcb: dict[int, bool] = {}
        self._link_states: defaultdict[object, MeterLinkState] = defaultdict(
            MeterLinkState
        )
        self._selected_link_state = MeterLinkState()
        self._failure_count = 0
        self._link_verified_at = self._now()

    async def check_port(self) -> None:
        """Open the port, and raise `PortError` unless it stays open."""
        await self.line.link.open()
        if is_udp(self.line.link.url):
            # A closed UDP port shows only when something is sent. No meter responds.
            self.line.link.write(bytes(commands.build_snd_nke(ADDRESS_RESERVED)))
        try:
            await self.line.link.read(self._now() + _DISCONNECT_CHECK_SECONDS)
        except PortError as error:
            raise PortError(PortErrorCode.REFUSED, "closed by the gateway") from error

    async def aclose(self) -> None:
        """Close the port. A transaction in progress fails immediately."""
        await self.line.link.close()

    def reset_fcb_state(self) -> None:
        """Discard the FCB state, so that each meter's next readout readdresses it.

        Call this after other requests have been sent to the meters.
        """
        self._next_fcb.clear()

    async def read(self, route: Route, options: ReadOptions) -> WiredReadout:
        """Return a readout of the meter at `route`, according to `options`."""
        await self.line.set_baudrate(route.baudrate)
        try:
            if options.restore_command:
                # Only the expected meter may receive the command.
                await self._read_with_deselection(route, options.as_identity_check())
                await self.restore_default_readout(
                    route, options, options.restore_command
                )
            readout = await self._read_with_deselection(route, options)
        except (MeterError, NoisyLineError) as error:
            self.error_counts[error.cause] += 1
            self._failure_count += not options.single_attempt
            if (
                self._failure_count >= _REOPEN_AFTER_FAILURES
                or self._now() - self._link_verified_at > _REOPEN_AFTER_SECONDS
            ):
                self._mark_link_verified()
                await self.line.link.disconnect()
            raise
        except PortError as error:
            self.error_counts[error.cause] += 1
            raise
        self._mark_link_verified()
        return readout

    def _mark_link_verified(self) -> None:
        self._failure_count = 0
        self._link_verified_at = self._now()

    def get_link_state(self, route: Route, options: ReadOptions) -> MeterLinkState:
        """Return the link state of the meter at `route`.

        If `options` identify the meter uniquely, all its routes share one state.
        """
        if options.expected and options.is_unique:
            return self._link_states[replace(options.expected, version=ANY_BYTE)]
        return self._link_states[route.address]

    def _create_reader(self, route: Route, options: ReadOptions) -> MeterReader:
        link_state = self.get_link_state(route, options)
        return MeterReader(self.line, route, options, link_state, self._retries)

    async def _read_with_deselection(
        self, route: Route, options: ReadOptions
    ) -> WiredReadout:
        """Return a readout from `route`, deselecting the previous meter if needed.

        Some meters stay selected when another is selected, until they receive SND_NKE.
        """
        if isinstance(route.address, int):
            return await self._read(route, options)
        link_state = self.get_link_state(route, options)
        previous_state = (
            MeterLinkState()
            if self._selected_link_state is link_state
            else self._selected_link_state
        )
        self._selected_link_state = link_state
        if not previous_state.needs_deselection:
            try:
                readout = await self._read(route, options)
            except NoResponseError:
                raise
            except MeterError:
                pass
            else:
                previous_state.record_selection_change(needed_deselection=False)
                return readout
        await self._broadcast_snd_nke(
            ADDRESS_SELECTED,
            max(previous_state.response_window, link_state.response_window),
        )
        readout = await self._read(route, options)
        previous_state.record_selection_change(needed_deselection=True)
        return readout

    async def _read(self, route: Route, options: ReadOptions) -> WiredReadout:
        reader, link_state = (
            self._create_reader(route, options),
            self.get_link_state(route, options),
        )
        address = route.address
        fcb = self._next_fcb.pop(route.link_address, None)
        if fcb is None or not options.single_telegram or options.reset or options.pages:
            is_mid_sequence = (
                link_state.may_be_mid_sequence and not options.single_telegram
            )
            if is_mid_sequence and not isinstance(address, int):
                await self._broadcast_snd_nke(
                    options.snd_nke_address, link_state.response_window
                )
            fcb, acknowledged = True, await reader.address_meter()
            if options.reset:
                await reader.exchange(options.reset.to_frame(route.link_address))
                await reader.address_meter()
        else:
            acknowledged = link_state.acknowledges
        readout = await reader.read(fcb=fcb)
        # Its acknowledgement may have been lost, so each readout waits for one again.
        link_state.acknowledges = acknowledged
        link_state.may_be_mid_sequence = readout.telegrams[-1].more_follows
        first_telegram = readout.telegrams[0]
        self._next_fcb.pop(first_telegram.frame.address, None)
        if (
            isinstance(address, int)
            and options.single_telegram
            and not first_telegram.more_follows
        ):
            self._next_fcb[address] = not fcb
        return readout

    async def _broadcast_snd_nke(
        self, address: int | None, response_window: float
    ) -> None:
        """Send SND_NKE to `address` (255 if None), allowing several responses."""
        if address is None:
            address = ADDRESS_BROADCAST_NO_REPLY
        if address == ADDRESS_BROADCAST_NO_REPLY:
            self.reset_fcb_state()
        self._next_fcb.pop(address, None)
        request = commands.build_snd_nke(address)
        await self.line.exchange(
            request, is_ack, response_window=response_window, expect_multiple=True
        )

    async def write(self, route: Route, options: ReadOptions, command: Command) -> bool:
        """Send `command` once to `route`; return whether it was acknowledged.

        The meter is read first: a valid response with the identity in `options` shows
        that the route reaches only this meter. That also leaves its FCB ready for C =
        53.
        """
        await self.line.set_baudrate(route.baudrate)
        self.reset_fcb_state()
        if not isinstance(route.address, int):
            await self._broadcast_snd_nke(
                ADDRESS_SELECTED, self.get_link_state(route, options).response_window
            )
            self._selected_link_state = self.get_link_state(route, options)
        await self._read(route, options.as_identity_check())
        return await self.send(route, options, command, readdress=command.has_fcb)

    async def send(
        self, route: Route, options: ReadOptions, command: Command, *, readdress: bool
    ) -> bool:
        """Send `command` once to `route`; return whether it was acknowledged.

        Unlike `write`, skip the identity check. If `readdress`, address the meter
        first.
        """
        await self.line.set_baudrate(route.baudrate)
        self.reset_fcb_state()
        check_options = replace(
            options.as_identity_check(), try_all_select_variants=False
        )
        if readdress:
            self.line.delay_next_request(MAX_RECOVERY_TIME)
            await self._create_reader(route, check_options).address_meter()
        try:
            response = await self._create_reader(route, check_options).exchange(
                command.to_frame(route.link_address), repeatable=False
            )
        except PortError, NoisyLineError:
            # The command may have arrived anyway. The caller verifies by reading.
            return False
        return response.frame is not None

    async def read_addressed_meter(
        self, route: Route, options: ReadOptions
    ) -> WiredReadout:
        """Return a readout of the just addressed meter at `route`.

        It is not addressed again, so no other request comes in between.
        """
        return await self._create_reader(route, options).read(fcb=True)

    async def read_after_command(
        self, route: Route, options: ReadOptions, command: Command
    ) -> list[Telegram]:
        """Send `command` to the just read meter at `route`; return its telegrams."""
        reader = self._create_reader(route, options)
        await reader.address_meter()
        return await reader.read_after_command(command)

    async def restore_default_readout(
        self, route: Route, options: ReadOptions, restore_command: RestoreCommand
    ) -> None:
        """Send `restore_command` to the just read meter at `route`.

        This ends a data selection. Raise `NoResponseError` if it is not acknowledged.
        """
        self.reset_fcb_state()
        reader, address = self._create_reader(route, options), route.link_address
        await reader.address_meter()
        request = (
            restore_command.command.to_frame(address)
            if restore_command.command
            else commands.build_snd_nke(address)
        )
        await reader.send_with_retry(request)
        if address == ADDRESS_SELECTED:
            await self._broadcast_snd_nke(
                options.snd_nke_address,
                self.get_link_state(route, options).response_window,
            )

    async def broadcast_command(self, baudrate: int, command: Command) -> None:
        """Send `command` to all meters at `baudrate`. No meter responds."""
        await self.line.set_baudrate(baudrate)
        self.reset_fcb_state()
        for request in (
            commands.build_snd_nke(ADDRESS_BROADCAST_NO_REPLY),
            command.to_frame(ADDRESS_BROADCAST_NO_REPLY),
        ):
            self.line.delay_next_request(MAX_RECOVERY_TIME)
            await self.line.exchange(request, is_ack, expect_multiple=True)

    async def is_address_free(self, address: int, baudrate: int) -> bool:
        """Return whether primary `address` is unused at `baudrate`.

        A corrupt response also counts as a meter.
        """
        await self.line.set_baudrate(baudrate)
        self.reset_fcb_state()
        if (await self.line.exchange(commands.build_snd_nke(address), is_ack)).frame:
            return False
        # Overlapping acknowledgements can cancel out; overlapping data cannot.
        response = await self.line.exchange(
            commands.build_req_ud2(address, fcb=True),
            is_response,
            timeout=self.line.timing.get_response_timeout(self.line.link.baudrate),
        )
        return response.frame is None and not response.is_corrupt

    async def is_any_meter_present(self, routes: Iterable[Route]) -> bool:
        """Return whether a meter acknowledges on any of `routes`. None is read."""
        return await run_presence_check(self.line, routes)
