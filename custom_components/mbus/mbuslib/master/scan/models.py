"""The request, the intermediate findings and the result of a scan."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
import time
from typing import ClassVar

from ...protocol.address import ADDRESS_SELECTED, MAX_PRIMARY_ADDRESS, SecondaryAddress
from ...protocol.telegram import Telegram
from ..timing import RESPONSE_TIMEOUT

_ALL_ADDRESSES = range(MAX_PRIMARY_ADDRESS + 1)

type ProgressCallback = Callable[[float], None]


class UnreadableReason(StrEnum):
    """Why a meter is present but not listed. Also the key of its translation."""

    CORRUPT = "damaged_meter"
    NO_DATA = "mute_meter"
    SLOW = "slow_meter"


@dataclass(slots=True)
class DiscoveredMeter:
    """A meter that sent a valid telegram."""

    telegram: Telegram
    baudrate: int
    primary: int | None
    selectable: bool
    """Whether its secondary address reaches it, and it alone."""
    has_own_address: bool = True
    has_duplicate_id: bool = False
    """Whether another meter claims the same identity."""
    timestamped_telegrams: list[tuple[float, Telegram]] = field(default_factory=list)
    """Telegrams known to have begun a readout, with their Unix times."""

    @property
    def secondary(self) -> SecondaryAddress | None:
        """Return the secondary address in the meter's telegram, if any."""
        return self.telegram.secondary

    @property
    def reply_address(self) -> int | None:
        """Return the A field of its frames if it differs from `primary`, or None."""
        frame_address = self.telegram.frame.address
        return (
            None
            if self.primary in (None, frame_address)
            or frame_address == ADDRESS_SELECTED
            else frame_address
        )

    def is_sender_of(self, telegram: Telegram) -> bool:
        """Return whether this meter sent `telegram`."""
        frame_addresses = {self.telegram.frame.address, telegram.frame.address}
        is_same_address = (
            len(frame_addresses) == 1 or ADDRESS_SELECTED in frame_addresses
        )
        return self.secondary == telegram.secondary and is_same_address

    def set_primary_address(self, address: int) -> None:
        """Record that the meter has responded at the primary `address`."""
        self.primary = address

    def record_telegram(self, telegram: Telegram, *, is_first: bool) -> None:
        """Store `telegram`, so that its readout need not be repeated.

        `is_first` is whether it is known to be the first telegram of a readout.
        """
        if is_first and not self.timestamped_telegrams:
            self.telegram = telegram
        if (
            is_first or self.timestamped_telegrams
        ) and telegram.layout == self.telegram.layout:
            self.timestamped_telegrams = [
                *self.timestamped_telegrams[-1:],
                (time.time(), telegram),
            ]


@dataclass(frozen=True, slots=True)
class ScanResult:
    """The meters, address conflicts and unreadable meters that a scan found."""

    meters: list[DiscoveredMeter] = field(default_factory=list)
    conflicts: list[int] = field(default_factory=list)
    """Primary addresses at which meters respond that could not be separated."""
    unreadable: dict[int | str, UnreadableReason] = field(default_factory=dict)
    """The reason for each unreadable meter, by primary address or by ID."""
    next_address: int = 0
    """The address at which the primary scan would continue."""

    def __bool__(self) -> bool:
        return bool(self.meters or self.conflicts or self.unreadable)

    def __or__(self, other: ScanResult) -> ScanResult:
        """Return this result merged with `other`, that of another baud rate.

        A meter that responds at both baud rates is listed once.
        """
        meters = self.meters + [
            candidate
            for candidate in other.meters
            if not any(meter.is_sender_of(candidate.telegram) for meter in self.meters)
        ]
        counts = Counter(meter.primary for meter in meters)
        for meter in meters:
            meter.has_own_address &= counts[meter.primary] == 1
        meters.sort(key=lambda meter: (meter.primary or 0, str(meter.secondary)))
        conflicts = sorted({*self.conflicts, *other.conflicts})
        next_address = max(self.next_address, other.next_address)
        return ScanResult(
            meters, conflicts, self.unreadable | other.unreadable, next_address
        )


@dataclass(slots=True)
class ScanFindings:
    """The findings at one baud rate. Only the methods below modify them."""

    _baudrate: int
    _on_found: Callable[[DiscoveredMeter], None]
    meters: tuple[DiscoveredMeter, ...] = ()
    collision_addresses: frozenset[int] = frozenset()
    """The addresses with evidence of two meters."""
    unreadable: dict[int | str, UnreadableReason] = field(default_factory=dict)
    """By address, or by an ID in which an F stands for any digit."""

    def find_by_secondary_address(
        self, address: SecondaryAddress
    ) -> DiscoveredMeter | None:
        """Return the first meter with the secondary `address`, or None."""
        return next(
            (meter for meter in self.meters if meter.secondary == address), None
        )

    def find_by_primary_address(self, address: int) -> list[DiscoveredMeter]:
        """Return the meters at the primary `address`."""
        return [meter for meter in self.meters if meter.primary == address]

    def find_by_mask(self, mask: SecondaryAddress) -> list[DiscoveredMeter]:
        """Return the selectable meters that match `mask`."""
        selectable = (meter for meter in self.meters if meter.selectable)
        return [
            candidate
            for candidate in selectable
            if candidate.secondary and mask.matches(candidate.secondary)
        ]

    def add_meter(
        self, telegram: Telegram, primary: int | None, selectable: bool
    ) -> DiscoveredMeter:
        """Add the sender of `telegram` at the address `primary`, and return it."""
        meter = DiscoveredMeter(telegram, self._baudrate, primary, selectable)
        self.meters += (meter,)
        self._on_found(meter)
        return meter

    def add_collision(self, address: int) -> None:
        """Record that two or more meters respond at `address`."""
        self.collision_addresses |= {address}

    def add_unreadable(self, address: int | str, reason: UnreadableReason) -> None:
        """Record that the meter at `address` is unreadable for `reason`."""
        self.unreadable[address] = reason

    def clear_failures(self, *addresses: int | str) -> None:
        """Remove the failures recorded for `addresses`, before they are retried."""
        self.collision_addresses = self.collision_addresses.difference(addresses)
        self.unreadable = {
            address: reason
            for address, reason in self.unreadable.items()
            if address not in addresses
        }

    def build_result(
        self, next_address: int, address_filter: range | None
    ) -> ScanResult:
        """Return the result for the meters in `address_filter`, or all if None.

        Flag duplicate IDs and shared addresses, and omit resolved failures.
        `next_address` is where the primary scan would continue.
        """
        meters = [
            candidate
            for candidate in self.meters
            if address_filter is None or candidate.primary in address_filter
        ]
        identity_counts = Counter(
            replace(candidate.secondary, version=0)
            for candidate in meters
            if candidate.secondary
        )
        for meter in meters:
            if (
                meter.secondary
                and identity_counts[replace(meter.secondary, version=0)] > 1
            ):
                meter.has_duplicate_id, meter.selectable = True, False
            meter.has_own_address = meter.primary not in self.collision_addresses
        counts: Counter[int | str | None] = Counter(meter.primary for meter in meters)
        unreadable = {
            address: reason
            for address, reason in self.unreadable.items()
            if not counts[address]
        }
        conflicts = sorted(
            address for address in self.collision_addresses if counts[address] < 2
        )
        if UnreadableReason.CORRUPT in (
            reason for address, reason in unreadable.items() if isinstance(address, str)
        ):
            # A single meter sends corrupt frames, which looks like a collision.
            conflicts = [address for address in conflicts if counts[address]]
        return ScanResult(meters, conflicts, unreadable, next_address)


class ScanMethod(StrEnum):
    """Which addresses a scan tries."""

    AUTO = "auto"
    """By ID, and by address until ten in a row are empty."""
    BOTH = "both"
    SECONDARY = "secondary"
    PRIMARY = "primary"


@dataclass(frozen=True, slots=True)
class ScanRequest:
    """The parameters of a scan."""

    SLOW_RESPONSE_WINDOW: ClassVar[float] = RESPONSE_TIMEOUT
    """The `response_window` that suffices for the slowest known meter."""

    method: ScanMethod
    baudrates: Sequence[int]
    addresses: range = _ALL_ADDRESSES
    response_window: float = 0
    """The seconds to wait for each response, if longer than the learned window."""
    on_progress: ProgressCallback = lambda _: None
    on_found: Callable[[DiscoveredMeter], None] = lambda _: None
