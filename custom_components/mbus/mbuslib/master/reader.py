"""The readout of one meter: addressing, retries, the FCB and the sender check."""

import asyncio
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Self

from ..bus_errors import (
    CollisionError,
    CorruptResponseError,
    MeterError,
    NoResponseError,
    UnexpectedMeterError,
)
from ..errors import DecodeError
from ..protocol import commands
from ..protocol.address import ADDRESS_SELECTED, SecondaryAddress
from ..protocol.commands import Command, RestoreCommand
from ..protocol.compact_frames import CompactFormats
from ..protocol.frames import Ack, Frame, LongFrame
from ..protocol.readout import Readout, Route, WiredReadout
from ..protocol.telegram import Telegram, TelegramStructure, decode_telegram
from .timing import MAX_RECOVERY_TIME, MIN_RECOVERY_TIME, MeterLinkState
from .transaction import BusLine, BusResponse, is_ack, is_collision_pattern

_STRUCTURES_WITHOUT_VALUES = (
    TelegramStructure.APPLICATION_ERROR,
    TelegramStructure.UNKNOWN,
)


@dataclass(frozen=True, slots=True, kw_only=True)
class ReadOptions:
    """The expected identity of a meter, and how to read it."""

    expected: SecondaryAddress | None = None
    is_unique: bool = False
    """Whether `expected` alone distinguishes the meter from all others."""
    primary: int | None = None
    """If not `is_unique`, the primary address that a response must also have."""
    reply_address: int | None = None
    """The A field of its responses, if that differs from the requested address."""
    snd_nke_address: int | None = None
    """For SND_NKE, as a selection may not restart the telegrams. None means 255."""
    first_only: bool = False
    max_telegrams: int = Readout.MAX_TELEGRAMS
    single_telegram: bool = False
    compact_formats: CompactFormats | None = field(default=None, kw_only=True)
    """The formats of the compact radio frames that a gateway forwards."""
    encryption_key: str | None = field(default=None, repr=False)
    reset: Command | None = None
    extra_requests: tuple[Command, ...] = ()
    pages: tuple[Command, ...] = ()
    """If the meter accepts these, the readout is one telegram after each of them."""
    restore_command: RestoreCommand | None = None
    """Sent first, if the meter may still be sending stored values."""
    accept_any_address: bool = False
    """Whether to accept a response with any A field."""
    single_attempt: bool = False
    """No retries or response timeout, for a meter that is probably still offline."""
    try_all_select_variants: bool = True
    """Whether to try every variant of the selection frame."""

    def as_identity_check(self) -> Self:
        """Return options that only identify the meter: one telegram, with retries.

        They send no reset, page or restore command.
        """
        return replace(
            self,
            first_only=True,
            reset=None,
            pages=(),
            restore_command=None,
            single_attempt=False,
        )


def _get_layout_key(telegram: Telegram) -> Hashable:
    """Return a key that is equal for `telegram` and a repetition of it.

    A repetition has a new access number and newer values, but the same headers.
    """
    return telegram.layout


def _get_content_key(telegram: Telegram) -> Hashable:
    """Return a key of the layout and the record data of `telegram`."""
    return telegram.layout, *(record.data for record in telegram.records)


class MeterReader:
    """The state of one readout."""

    def __init__(
        self,
        line: BusLine,
        route: Route,
        options: ReadOptions,
        link_state: MeterLinkState,
        retries: int,
    ) -> None:
        self._line = line
        self._route = route
        self._options = options
        self._link_state = link_state
        self._now = asyncio.get_running_loop().time
        self._readout = WiredReadout(route)
        self._fcb = False
        """The FCB of the last REQ_UD2."""
        self._last_response: BusResponse | None = None
        # The full response timeout applies until it first expires, so that a retry does
        # not collide with a slow response.
        self._full_retry_policy = (
            1 + retries,
            line.timing.get_response_timeout(line.link.baudrate),
        )
        self._max_attempts, self._timeout = (
            (1, 0.0) if options.single_attempt else self._full_retry_policy
        )

    async def exchange(
        self,
        request: Frame,
        is_expected: Callable[[Frame], bool] = is_ack,
        *,
        repeatable: bool = True,
    ) -> BusResponse:
        """Send `request` with the meter's learned timing, and return the response.

        `is_expected` and `repeatable` are passed to `BusLine.exchange`.
        """
        line, link_state = self._line, self._link_state
        recovery_time = link_state.recovery_time if repeatable else MAX_RECOVERY_TIME
        line.delay_next_request(
            link_state.last_response_at + recovery_time - self._now()
        )
        response = await line.exchange(
            request,
            is_expected,
            response_window=link_state.response_window,
            timeout=self._timeout,
            repeatable=repeatable,
        )
        self._last_response = response
        if response.frame is not None:
            link_state.record_response(response.delay, line.link.last_byte_at)
        if isinstance(response.frame, Ack):
            line.timing.record_delay(line.link.baudrate, response.delay, link_state)
        return response

    async def address_meter(self) -> bool:
        """Restart the meter's telegram sequence; return whether it acknowledged."""
        address, link_state = self._route.address, self._link_state
        requests: list[tuple[int, Frame]]
        if isinstance(address, int):
            attempt_count = min(2, self._max_attempts)
            requests = [
                (link_state.select_variant_index, commands.build_snd_nke(address))
            ] * attempt_count
        else:
            requests = list(enumerate(commands.build_select_variants(address)))
            requests.sort(
                key=lambda variant: variant[0] != link_state.select_variant_index
            )
            del requests[
                len(requests) if self._options.try_all_select_variants else 1 :
            ]
        initial_timeout = self._timeout
        if not link_state.acknowledges:
            requests, self._timeout = requests[:1], 0
        for variant_index, request in requests:
            response = await self.exchange(request)
            if response.frame is not None:
                # The meter is present, so use all retries and the full timeout.
                link_state.select_variant_index = variant_index
                self._max_attempts, self._timeout = self._full_retry_policy
                return True
            self._timeout = 0
        self._timeout = 0 if link_state.acknowledges else initial_timeout
        return False

    async def read(self, *, fcb: bool) -> WiredReadout:
        """Return the readout, using `fcb` in the first request.

        Only a failure of the first telegram raises; a later one clears `complete`.
        """
        readout, pages = self._readout, self._options.pages
        has_pages = bool(pages) and await self._select_first_page(pages[0])
        readout.telegrams.append(await self._request_next_telegram(fcb))
        if self._options.first_only:
            return readout
        try:
            if has_pages:
                await self._read_pages(pages[1:])
            else:
                await self._read_remaining_telegrams(_get_layout_key)
            for command in self._options.extra_requests:
                request = command.to_frame(self._route.link_address)
                readout.extra[command.ci] = await self._request_telegram(request)
        except MeterError:
            readout.complete = False
        return readout

    async def read_after_command(self, command: Command) -> list[Telegram]:
        """Send the data selection `command`, and return the telegrams received."""
        with suppress(MeterError):
            await self.send_with_retry(command.to_frame(self._route.link_address))
            self._readout.telegrams.append(await self._request_next_telegram(fcb=True))
            # All periods can have the same layout, so compare the data too.
            await self._read_remaining_telegrams(_get_content_key)
        return self._readout.telegrams

    async def send_with_retry(self, request: Frame) -> None:
        """Send the idempotent `request` until it is acknowledged.

        Raise `NoResponseError` after the last attempt.
        """
        for _ in range(self._max_attempts):
            if (await self.exchange(request)).frame is not None:
                return
            self._timeout = 0
        raise NoResponseError("request not acknowledged")

    async def _select_first_page(self, page: Command) -> bool:
        """Select `page`; return False if the meter has never acknowledged a page.

        Such a meter is read without pages.
        """
        try:
            await self.send_with_retry(page.to_frame(self._route.link_address))
        except NoResponseError:
            if self._link_state.supports_pages:
                raise
            return False
        self._link_state.supports_pages = True
        return True

    async def _read_pages(self, pages: Sequence[Command]) -> None:
        for page in pages:
            # Readdress, since meters differ in how a selection counts for the FCB.
            await self.address_meter()
            await self.send_with_retry(page.to_frame(self._route.link_address))
            self._readout.telegrams.append(await self._request_next_telegram(fcb=True))

    async def _read_remaining_telegrams(
        self, get_key: Callable[[Telegram], Hashable]
    ) -> None:
        """Read until the last telegram, or until `get_key` returns a repeated key."""
        telegrams = self._readout.telegrams
        seen_keys = {get_key(telegrams[0])}
        while telegrams[-1].more_follows:
            if (response := self._last_response) and (
                response.following_frames is not None
            ):
                self._readout.is_burst = True
                self._readout.complete = not response.is_corrupt
                for frame in response.following_frames:
                    telegram = decode_telegram(
                        frame,
                        self._options.encryption_key,
                        self._options.compact_formats,
                    )
                    if get_key(telegram) not in seen_keys:
                        seen_keys.add(get_key(telegram))
                        telegrams.append(telegram)
                return
            if len(telegrams) == self._options.max_telegrams:
                self._readout.truncated = True
                return
            telegram = await self._request_next_telegram(not self._fcb)
            if telegram.structure in _STRUCTURES_WITHOUT_VALUES:
                self._readout.complete = False
                return
            if get_key(telegram) in seen_keys:
                return
            seen_keys.add(get_key(telegram))
            telegrams.append(telegram)

    async def _request_next_telegram(self, fcb: bool) -> Telegram:
        self._fcb = fcb
        return await self._request_telegram(
            commands.build_req_ud2(self._route.link_address, fcb=fcb)
        )

    async def _request_telegram(self, request: Frame) -> Telegram:
        """Send `request` with retries, and return the meter's telegram.

        After an SND_UD, the telegram comes immediately or with the next REQ_UD2.
        """
        accepts_ack = isinstance(request, LongFrame)
        error: MeterError = NoResponseError("no response")
        link_state, late_response_wait = self._link_state, 0.0
        recovered_at, is_follow_up = (
            link_state.last_response_at + link_state.recovery_time,
            False,
        )
        corrupt_responses: list[BusResponse] = []
        for attempt in range(self._max_attempts):
            accepted: list[Telegram] = []
            response = await self.exchange(
                request, self._create_frame_filter(accepted, accepts_ack)
            )
            if isinstance(response.frame, Ack):
                return await self._request_next_telegram(not self._fcb)
            is_follow_up |= response.sent_at < recovered_at + MIN_RECOVERY_TIME
            if response.frame is not None:
                self._readout.retries += attempt
                if is_follow_up:
                    link_state.record_follow_up(was_answered=not late_response_wait)
                # If this is a late response to an earlier attempt, another follows.
                self._line.delay_next_request(late_response_wait)
                return accepted[-1]
            if response.is_corrupt:
                corrupt_responses.append(response)
                is_collision = (
                    self._route.link_address != ADDRESS_SELECTED
                    and is_collision_pattern(corrupt_responses)
                )
                error_type = CollisionError if is_collision else CorruptResponseError
                error = error_type(str(response.reader.error))
                continue
            response_window = max(
                self._line.timing.get_response_window(self._line.link.baudrate),
                link_state.response_window,
            )
            late_response_wait += (
                max(response_window, self._timeout) + response_window / 2
            )
            self._timeout = 0
            for frame in response.unexpected_frames:
                error = self._classify_unexpected_frame(frame) or error
        raise error

    def _create_frame_filter(
        self, accepted: list[Telegram], accepts_ack: bool
    ) -> Callable[[Frame], bool]:
        def is_expected(frame: Frame) -> bool:
            if not isinstance(frame, LongFrame) or not frame.is_response:
                return accepts_ack and is_ack(frame)
            try:
                telegram = decode_telegram(
                    frame, self._options.encryption_key, self._options.compact_formats
                )
            except DecodeError:
                return False
            if is_from_meter := self._is_from_meter(telegram):
                accepted.append(telegram)
            return is_from_meter

        return is_expected

    def _classify_unexpected_frame(self, frame: LongFrame) -> MeterError | None:
        try:
            telegram = decode_telegram(frame)
        except DecodeError as error:
            return CorruptResponseError(str(error))
        # A frame from another address is only late, and is no error of this meter.
        if self._route.link_address in (frame.address, ADDRESS_SELECTED):
            return UnexpectedMeterError(telegram)
        return None

    def _is_from_meter(self, telegram: Telegram) -> bool:
        address, sender = self._route.address, telegram.secondary
        expected = self._options.expected
        primary = address if isinstance(address, int) else self._options.primary
        address_matches = primary is None or telegram.frame.address in (
            primary,
            ADDRESS_SELECTED,
            self._options.reply_address,
        )
        address_matches |= self._options.accept_any_address
        if previous_telegrams := self._readout.telegrams:
            expected = previous_telegrams[0].secondary
            address_matches = (
                telegram.frame.address == previous_telegrams[0].frame.address
            )
        if sender is None:
            return address_matches and (
                expected is None
                or bool(previous_telegrams)
                or telegram.structure in _STRUCTURES_WITHOUT_VALUES
            )
        if expected is None:
            return (
                address_matches if isinstance(address, int) else address.matches(sender)
            )
        return expected.is_same_meter(sender) and (
            address_matches or self._options.is_unique
        )
