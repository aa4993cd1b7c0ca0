"""The secondary scan, which splits wildcard masks until each selects one meter."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import and_

from ...protocol import commands
from ...protocol.address import (
    ADDRESS_BROADCAST_NO_REPLY,
    ANY_BYTE,
    ANY_DIGIT,
    SecondaryAddress,
)
from ...protocol.commands import FCB, SND_UD
from ...protocol.frames import DATA_OFFSET
from ...protocol.security import LONG_HEADER_SIZE
from ...protocol.telegram import Telegram, TelegramStructure
from ..burst import try_decode_telegram
from ..transaction import MAX_NOISE_BYTES, BusResponse
from .models import ProgressCallback, ScanFindings, UnreadableReason
from .probe import Prober, has_data

MATCH_ALL_MASK = SecondaryAddress()
ELECTRICITY_MASK = SecondaryAddress(medium=0x02)
_COMMON_MEDIA = (0x03, 0x04, 0x06, 0x07, 0x0A, 0x0B, 0x0C, 0x0D, 0x15, 0x16)

# The IDs of the meters under a mask, as numbers. None is a meter of unknown ID.
type MatchedIds = list[int | None]

_MATCH_NONE_MASK = SecondaryAddress("EEEEEEEE", 0, 0, 0)
_DIGITS = range(15)
_MEDIA = range(0x40)
# A collision under a mask such as FFFFFF71 may be one meter with corrupt frames.
_NARROW_MASK_WILDCARDS = 6
_SERIES_DIGITS = 5
_SMALL_BUS_METER_COUNT = 5
# Where a mask's part of the progress bar starts, and how long that part is.
type _ProgressRange = tuple[float, float]


@dataclass(frozen=True, slots=True)
class Collision:
    """The overlapping responses of several meters."""

    common_bits: SecondaryAddress | None = None
    """The bits that all their addresses have, if their frames were synchronous."""
    header_address: SecondaryAddress | None = None
    """The address in the corrupt frame, even if the frame has the wrong length."""

    @classmethod
    def from_response(cls, response: BusResponse) -> Collision:
        """Return a collision with the address in the corrupt `response`, if any."""
        raw = response.corrupt_frame[0] if response.corrupt_frame else b""
        header = raw[DATA_OFFSET:]
        # An authenticated frame begins with another layer.
        if len(header) < LONG_HEADER_SIZE or raw[DATA_OFFSET - 1] & 0x80:
            return cls()
        address = SecondaryAddress.from_bytes(header)
        return cls(address if response.superimposed_data else None, address)

    def is_explained_by(
        self, matched_ids: MatchedIds, checks_parity: bool, *, exactly: bool
    ) -> bool:
        """Return whether the overlap of `matched_ids` explains this collision.

        If `exactly`, their bitwise AND must equal the received ID; otherwise it may
        have fewer bits. `checks_parity` is whether the link turns parity errors into
        00.
        """
        ids = [meter_id for meter_id in matched_ids if meter_id is not None]
        if (
            len(matched_ids) < 2
            or self.common_bits is None
            or len(ids) < len(matched_ids)
        ):
            return len(matched_ids) >= 2
        expected, received = reduce(and_, ids), int(self.common_bits.id, 16)
        if checks_parity:
            # A byte that reads 00 may have failed the parity check.
            expected &= int.from_bytes(bytes(b and 0xFF for b in received.to_bytes(4)))
        return expected == received if exactly else expected & ~received == 0


def filter_values_by_bits(candidates: Iterable[int], bits: int) -> list[int]:
    """Return the `candidates` that have all `bits` set.

    For example, of 0 to 9, only 6 and 7 have the bits of 6.
    """
    return [value for value in candidates if value & bits == bits]


def build_channel_masks(address: SecondaryAddress) -> list[SecondaryAddress]:
    """Return masks for other channels of one device that `address` could hide."""
    media = [
        candidate
        for candidate in filter_values_by_bits(_COMMON_MEDIA, address.medium)
        if candidate != address.medium
    ]
    return [SecondaryAddress(address.id, medium=medium) for medium in media]


type _ProbeResult = Telegram | Collision | MatchedIds


@dataclass(frozen=True, slots=True)
class _PassOptions:
    """The settings of one pass."""

    digit_order: range = range(7, -1, -1)
    """Meters bought together differ in their last digits, so those are split first."""
    strict_selection: bool = False
    """Deselect before each selection, and request data even without an ACK."""
    lenient: bool = False
    """Continue when the responses contradict each other."""
    control: int = SND_UD


_PASSES = (
    _PassOptions(),
    _PassOptions(strict_selection=True),
    _PassOptions(range(8), strict_selection=True, lenient=True),
)


@dataclass(frozen=True, slots=True)
class _SearchState:
    """The state that one pass hands to the next."""

    is_sequence_reset: bool
    """Whether all meters were reset to their first telegram."""
    minimizes_readouts: bool = False
    """Whether to separate the meters by their acknowledgements before reading any."""
    has_response: bool = False
    masks_read: tuple[SecondaryAddress, ...] = ()
    leaves: dict[SecondaryAddress, SecondaryAddress] = field(default_factory=dict)
    """For each meter, the mask under which it seemed to be alone."""
    progress: float = 0


class _InconsistentResponsesError(Exception):
    """The responses contradict each other, so a stricter pass is needed."""


async def scan_secondary_addresses(
    prober: Prober,
    findings: ScanFindings,
    on_progress: ProgressCallback = lambda _: None,
    *,
    thorough: bool,
    is_sequence_reset: bool = True,
) -> None:
    """Add the selectable meters to `findings`. If `thorough`, try rare cases too.

    `is_sequence_reset` is whether all meters were reset to their first telegram.
    """
    new_pass = partial(_SearchPass, prober, findings, on_progress)

    async def run_passes(control: int, state: _SearchState) -> _SearchState:
        for options in (replace(defaults, control=control) for defaults in _PASSES):
            state, is_explained = await new_pass(options, state).run()
            if is_explained:
                break
        lenient = replace(options, lenient=True)
        return await new_pass(lenient, state).find_hidden_meters(thorough)

    state = await run_passes(SND_UD, _SearchState(is_sequence_reset))
    # On a bus that seems to have one meter, a fast result has priority.
    should_check_fcb = (
        thorough
        or len(findings.find_by_mask(MATCH_ALL_MASK)) > 1
        or findings.collision_addresses
    )
    if not state.has_response or (
        should_check_fcb and await _detect_fcb_only_meters(prober)
    ):
        await run_passes(SND_UD | FCB, state)
    on_progress(1)


async def _detect_fcb_only_meters(prober: Prober) -> bool:
    """Return whether a meter accepts a selection only with C = 73.

    Select all meters with 73, deselect those that also accept 53, and check for any
    that remain selected.
    """
    if not (
        await prober.send_command(
            commands.build_select_frame(MATCH_ALL_MASK, SND_UD | FCB)
        )
    ).received_without_echo:
        await prober.deselect(force=True)
        return False
    await prober.send_command(commands.build_select_frame(_MATCH_NONE_MASK))
    return await prober.deselect()


@dataclass(slots=True)
class _SearchPass:
    """One pass over the masks, with one set of options."""

    _prober: Prober
    _findings: ScanFindings
    _on_progress: ProgressCallback
    _options: _PassOptions
    _state: _SearchState
    _hex_masks: set[SecondaryAddress] = field(default_factory=set)

    async def run(self) -> tuple[_SearchState, bool]:
        """Search the bus; return the state and whether all responses are explained."""
        try:
            # The digits A to E are rare. So one mask such as FFFFFFAF is tried at
            # the end, instead of FFFFFFA1, FFFFFFA2 and so on.
            await self._search_mask(
                MATCH_ALL_MASK, defers_hex=True, progress_range=(0, 0.85)
            )
            for mask in sorted(self._hex_masks, key=str):
                await self._search_mask(mask)
        except _InconsistentResponsesError:
            return self._state, False
        return self._state, True

    async def _search_mask(
        self,
        mask: SecondaryAddress,
        defers_hex: bool = False,
        progress_range: _ProgressRange = (0, 0),
    ) -> MatchedIds:
        """Find the meters that match `mask`, and return their IDs."""
        if result := await self._probe_mask(mask):
            self._state = replace(self._state, has_response=True)
        if isinstance(result, Telegram):
            result = await self._confirm_meter(mask, result)
        if isinstance(result, Collision):
            result = await self._split_mask(mask, result, defers_hex, progress_range)
        if sum(progress_range) > self._state.progress:
            self._state = replace(self._state, progress=sum(progress_range))
            self._on_progress(sum(progress_range))
        return result

    def _raise_if_first_pass(self) -> None:
        if not (self._options.strict_selection or self._options.lenient):
            raise _InconsistentResponsesError

    async def _probe_mask(self, mask: SecondaryAddress) -> _ProbeResult:
        prober, options, is_root = self._prober, self._options, mask == MATCH_ALL_MASK
        await prober.yield_bus(deselect=options.strict_selection)
        if is_root and not options.strict_selection:
            self._state = await self._detect_battery_meters()
        # The first request uses the full response timeout, to detect a slow link.
        is_first = is_root and options.control == SND_UD
        request = commands.build_select_frame(mask, options.control)
        ack = await prober.send_command(
            request, timeout=prober.response_timeout * is_first
        )
        ack_count = await prober.count_acks(ack)
        if ack_count > 1 or (ack_count and is_root and self._state.minimizes_readouts):
            return Collision()
        if not (ack_count or is_root or options.strict_selection):
            return []
        if ack_count and not self._findings.find_by_mask(mask):
            response = await prober.request_data_with_retry()
        else:
            expects_response = ack_count > 0 or is_first
            response = await prober.request_data(
                timeout=prober.response_timeout * expects_response
            )
        masks_read = (*self._state.masks_read, mask)
        self._state = replace(self._state, masks_read=masks_read)
        if not has_data(response):
            return self._count_silent_meters(mask) if ack_count else []
        if not ack_count:
            if is_root:
                await prober.check_line_noise()
            self._raise_if_first_pass()
        return self._classify_response(mask, response)

    async def _detect_battery_meters(self) -> _SearchState:
        """Return the state, with `minimizes_readouts` if battery meters may exist.

        Some send data only once an hour, and a collision would waste that readout.
        """
        if known_addresses := [
            meter.secondary for meter in self._findings.meters if meter.secondary
        ]:
            minimizes_readouts = len(known_addresses) > 1 and not all(
                map(ELECTRICITY_MASK.matches, known_addresses)
            )
            return replace(self._state, minimizes_readouts=minimizes_readouts)
        request = commands.build_select_frame(ELECTRICITY_MASK, self._options.control)
        if (await self._prober.send_command(request)).received_without_echo:
            return replace(self._state, minimizes_readouts=False)
        await self._prober.send_command(
            commands.build_snd_nke(ADDRESS_BROADCAST_NO_REPLY)
        )
        return replace(self._state, minimizes_readouts=True, is_sequence_reset=True)

    def _count_silent_meters(self, mask: SecondaryAddress) -> MatchedIds:
        """Return a None for each meter that acknowledged `mask` but sent no data."""
        if not (known_meters := self._findings.find_by_mask(mask)):
            self._findings.add_unreadable(mask.id, UnreadableReason.NO_DATA)
            self._prober.record_anomaly()
        return [None] * max(len(known_meters), 1 + (mask == MATCH_ALL_MASK))

    def _classify_response(
        self, mask: SecondaryAddress, response: BusResponse
    ) -> _ProbeResult:
        if (telegram := try_decode_telegram(response.data_frame)) is None:
            return Collision.from_response(response)
        if self._prober.waits_full_window and (
            response.unexpected_frames or response.is_corrupt
        ):
            return Collision()
        if (
            telegram.secondary is None
            or telegram.structure is not TelegramStructure.LONG
        ):
            return [None]
        if not mask.matches(telegram.secondary):
            self._prober.record_anomaly()
            self._raise_if_first_pass()
            return []
        return telegram

    async def _read_single_meter(self, address: SecondaryAddress) -> BusResponse | None:
        """Return the response of the meter at `address`, or None if not selectable."""
        await self._prober.yield_bus(deselect=self._options.strict_selection)
        if not await self._prober.select_meter(address):
            return None
        return await self._prober.request_data(timeout=self._prober.response_timeout)

    async def _confirm_meter(
        self, mask: SecondaryAddress, telegram: Telegram
    ) -> Collision | MatchedIds:
        """Record the sender of `telegram`; return the IDs for `mask`, or a collision.

        Overlapping frames can pass the checksum and identify a meter that does not
        exist.
        """
        address, findings, state = telegram.secondary, self._findings, self._state
        assert address is not None
        if (meter := findings.find_by_secondary_address(address)) is None:
            exists = await self._prober.can_select(telegram)
            if not exists and ANY_DIGIT in mask.id:
                return Collision(address)
            meter = findings.add_meter(telegram, telegram.primary_address, exists)
        self._state = replace(state, leaves=state.leaves | {address: mask})
        # Unlike SND_NKE, a selection may not reset a meter to its first telegram.
        was_read = any(
            read_mask.matches(address) for read_mask in state.masks_read[:-1]
        )
        is_first = state.is_sequence_reset and not (
            was_read or self._prober.waits_full_window
        )
        meter.record_telegram(telegram, is_first=is_first)
        # Known meters that limit their readouts count too, though they sent no data.
        others = [other for other in findings.find_by_mask(mask) if other is not meter]
        return [int(address.id, 16), *[None] * len(others)]

    async def _is_corrupt_when_isolated(self, address: SecondaryAddress) -> bool:
        """Return whether the response is corrupt with only `address` selected."""
        response = await self._read_single_meter(address)
        if response is None or response.frame is not None or not response.is_corrupt:
            return False
        # A frame that is too long comes from two meters with one identity.
        is_too_long = (
            response.corrupt_frame is not None
            and response.corrupt_frame[1] > MAX_NOISE_BYTES
        )
        if address.has_id and not (
            self._findings.find_by_secondary_address(address) or is_too_long
        ):
            self._findings.add_unreadable(address.id, UnreadableReason.CORRUPT)
        return True

    def _find_next_wildcard(self, mask: SecondaryAddress) -> int | None:
        return next(
            (
                index
                for index in self._options.digit_order
                if mask.id[index] == ANY_DIGIT
            ),
            None,
        )

    async def _split_mask(
        self,
        mask: SecondaryAddress,
        collision: Collision,
        defers_hex: bool,
        progress_range: _ProgressRange,
    ) -> MatchedIds:
        is_narrow = mask.id.count(ANY_DIGIT) <= _NARROW_MASK_WILDCARDS
        if (
            is_narrow
            and collision.header_address
            and await self._is_corrupt_when_isolated(collision.header_address)
        ):
            return [None, None]
        if (position := self._find_next_wildcard(mask)) is None:
            return await self._split_by_medium(mask, collision)
        common_bits = (
            int(collision.common_bits.id[position], 16) if collision.common_bits else 0
        )
        likely_digits = filter_values_by_bits(_DIGITS, common_bits)
        first_digits = [
            digit for digit in likely_digits if digit < 10 or not defers_hex
        ]
        matched_ids: MatchedIds = []
        for index, digit in enumerate(first_digits):
            child, step = (
                mask.replace_digit(position, digit),
                progress_range[1] / len(first_digits),
            )
            matched_ids += await self._search_mask(
                child, defers_hex, (progress_range[0] + index * step, step)
            )
        checks_parity = self._prober.line.link.checks_parity
        if collision.is_explained_by(matched_ids, checks_parity, exactly=True):
            deferred = [digit for digit in likely_digits if digit not in first_digits]
            self._hex_masks |= {
                MATCH_ALL_MASK.replace_digit(position, other_digit)
                for other_digit in deferred
            }
            return matched_ids
        for child in (
            mask.replace_digit(position, other_digit)
            for other_digit in _DIGITS
            if other_digit not in first_digits
        ):
            matched_ids += await self._search_mask(child, defers_hex)
        if self._options.lenient or collision.is_explained_by(
            matched_ids, checks_parity, exactly=False
        ):
            return matched_ids
        if (
            len(matched_ids) == 1
            and mask == MATCH_ALL_MASK
            and self._state.minimizes_readouts
        ):
            return matched_ids
        # One meter's corrupt frame looks like a collision, but only once.
        if len(matched_ids) == 1 and isinstance(await self._probe_mask(mask), Telegram):
            self._prober.record_anomaly()
            return matched_ids
        raise _InconsistentResponsesError

    async def _split_by_medium(
        self, mask: SecondaryAddress, collision: Collision
    ) -> MatchedIds:
        """Split `mask` by medium, and return the matched IDs.

        This separates meters that share an ID, such as the channels of one device.
        """
        await self._prober.check_line_noise()
        matched_ids: MatchedIds = []
        if mask.medium == ANY_BYTE:
            for medium in filter_values_by_bits(
                _MEDIA, collision.common_bits.medium if collision.common_bits else 0
            ):
                matched_ids += await self._search_mask(replace(mask, medium=medium))
        if len(matched_ids) >= 2:
            return matched_ids
        # Either true duplicates, or a meter that stays selected.
        self._raise_if_first_pass()
        return [int(mask.id, 16)] * 2

    async def find_hidden_meters(self, thorough: bool) -> _SearchState:
        """Find meters whose frame was masked by another's; return the new state.

        Similar meters with similar values send nearly the same bytes. An overlap is the
        bitwise AND, so 19004510 and 19004511 together can read as 19004510 alone. If
        `thorough`, also search for other channels of each device.
        """
        probed: set[SecondaryAddress] = set()
        is_small = (
            len(self._findings.find_by_mask(MATCH_ALL_MASK)) <= _SMALL_BUS_METER_COUNT
        )
        while self._state.leaves:
            *remaining, (address, mask) = self._state.leaves.items()
            self._state = replace(self._state, leaves=dict(remaining))
            suspects: list[SecondaryAddress] = []
            has_hidden_meter = None
            if is_small and ELECTRICITY_MASK.matches(address):
                has_hidden_meter = await self._has_hidden_meter(address, mask)
            if has_hidden_meter:
                await self._split_mask(
                    mask, Collision(), defers_hex=False, progress_range=(0, 0)
                )
            elif has_hidden_meter is None:
                suspects += self._build_adjacent_id_masks(address, mask, is_small)
            if is_small and thorough and not ELECTRICITY_MASK.matches(address):
                suspects += build_channel_masks(address)
            for suspect in suspects:
                if suspect not in probed:
                    probed.add(suspect)
                    await self._search_mask(suspect)
        return self._state

    async def _has_hidden_meter(
        self, address: SecondaryAddress, mask: SecondaryAddress
    ) -> bool | None:
        """Return whether `address` hides another meter in `mask`; None if unknown.

        Reading one meter alone makes its access number differ from the hidden meter's.
        """
        if ANY_DIGIT not in mask.id:
            return False
        response = await self._read_single_meter(address)
        isolated_telegram = (
            try_decode_telegram(response.data_frame) if response else None
        )
        if isolated_telegram is None or isolated_telegram.access_number is None:
            self._prober.record_anomaly()
            return None
        meter = self._findings.find_by_secondary_address(address)
        if (
            meter is None
            or isolated_telegram.access_number == meter.telegram.access_number
        ):
            return None
        masked_telegram = await self._probe_mask(mask)
        if not isinstance(masked_telegram, Telegram):
            return isinstance(masked_telegram, Collision)
        if (
            masked_telegram.access_number
            != (isolated_telegram.access_number + 1) & 0xFF
        ):
            return True
        meter.record_telegram(masked_telegram, is_first=False)
        # A hidden meter that needs recovery time or a second request has not sent yet.
        repeated_response = await self._prober.request_data(
            timeout=self._prober.response_timeout
        )
        telegram = try_decode_telegram(repeated_response.data_frame)
        return repeated_response.is_corrupt or bool(
            telegram and telegram.secondary != address
        )

    def _build_adjacent_id_masks(
        self, address: SecondaryAddress, mask: SecondaryAddress, is_small: bool
    ) -> list[SecondaryAddress]:
        """Return masks for the next IDs in a series that `address` could hide."""
        ids = [
            meter.secondary.id
            for meter in self._findings.find_by_mask(MATCH_ALL_MASK)
            if meter.secondary
        ]
        is_in_series = (
            sum(meter_id.startswith(address.id[:_SERIES_DIGITS]) for meter_id in ids)
            > 1
        )
        is_likely = is_in_series or (is_small and not self._state.minimizes_readouts)
        if not is_likely or (position := self._find_next_wildcard(mask)) is None:
            return []
        own_digit, used_digits = (
            int(address.id[position], 16),
            {known_id[position] for known_id in ids},
        )
        # A digit that no known meter has can be ruled out for all at once.
        return [
            (mask if str(digit) in used_digits else MATCH_ALL_MASK).replace_digit(
                position, digit
            )
            for digit in filter_values_by_bits(range(own_digit + 1, 10), own_digit)
        ]
