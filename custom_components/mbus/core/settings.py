"""A meter's settings and identity, and which settings a re-added meter inherits."""

from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from enum import StrEnum
import re

from ..history.assignments import MeterRole
from ..mbuslib import SecondaryAddress
from ..totals import TotalsState, TransformerRatios

MIN_INTERVAL = 5
MAX_INTERVAL = 86400
_ELECTRICITY_INTERVAL = 30
# Meters for other media often run on a battery.
_OTHER_INTERVAL = 900
_RADIO_ELECTRICITY_INTERVAL, _RADIO_OTHER_INTERVAL = 10, 60


class Addressing(StrEnum):
    """Which address a readout tries first."""

    AUTO = "auto"
    PRIMARY = "primary"
    SECONDARY = "secondary"


class ResetMode(StrEnum):
    """The application reset before a readout. No subcode here erases anything."""

    NONE = "none"
    NO_SUBCODE = "plain"
    SUBCODE_0 = "subcode_0"


@dataclass(frozen=True, slots=True, kw_only=True)
class BuildingSettings:
    """The user's settings for a meter's role and alarms. No readout needs them."""

    main_meter: str | None = None
    """The unique ID of the meter that counts this one's consumption too."""
    role: MeterRole = MeterRole.CONSUMPTION
    calibrated_until: date | None = None
    leak_hours: int | None = None
    """None is 24, or for a main meter 72. 0 is off."""
    accepted_faults: frozenset[str] = frozenset()
    """The faults that this meter reports although it works."""


@dataclass(frozen=True, slots=True, kw_only=True)
class MeterSettings:
    """How to reach and read a meter."""

    unique_id: str
    """Starts its entities' unique IDs, and stays when the meter is replaced."""
    secondary_address: SecondaryAddress | None
    primary_address: int | None
    selectable: bool = True
    has_own_address: bool = False
    has_duplicate_id: bool = False
    reply_address: int | None = None
    """The address that its replies name, if that is not its own."""
    is_radio: bool = False
    """Whether a receiver hears it. `secondary_address` may then be only an ID."""

    interval: int | None = None
    """Seconds between polls, or at least between two updates of a radio meter.

    None is the medium's default. 0 is no polling, or an update for each telegram.
    """
    addressing: Addressing = Addressing.AUTO
    baudrate: int | None = None
    """None is the bus's rate."""
    first_telegram_only: bool = False
    application_reset: ResetMode = ResetMode.NONE
    month_sensors: bool = False
    """Whether each stored month gets sensors of its own."""
    current_ratio: Decimal = Decimal(1)
    voltage_ratio: Decimal = Decimal(1)
    scale_energy: bool = False
    own_ratio: Decimal | None = None
    """The ratio last reported by the meter, or else by one that it has replaced."""
    was_asked_for_ratio: bool = False
    encryption_key: str | None = field(default=None, repr=False)
    """32 hex digits. They go into the subentry, and nowhere else."""
    pending_key: str | None = field(default=None, repr=False)
    """A key that the user has entered since the meter last sent encrypted data."""
    is_key_verified: bool = False
    """Whether a key has decrypted a telegram that came from a receiver."""
    profile: str = ""
    """What the user has explained of this meter, in the format of a profile."""
    confirmed_commands: frozenset[str] = frozenset()
    """The profile's commands that an administrator has allowed."""
    building: BuildingSettings = BuildingSettings()

    def has_same_readout_as(self, other: MeterSettings) -> bool:
        """Return whether a readout with `other` would give the same values."""
        normalized = replace(self, building=other.building, interval=other.interval)
        return (
            normalized == other
            and self.seconds_between_polls == other.seconds_between_polls
        )

    def strip_keys(self) -> MeterSettings:
        """Return a copy without encryption keys, for any use but the subentry."""
        return replace(self, encryption_key=None, pending_key=None)

    @property
    def seconds_between_polls(self) -> int:
        """The interval in force; 0 if polling is off."""
        if self.interval is not None:
            return self.interval
        if (
            self.secondary_address
            and self.secondary_address.medium_name == "electricity"
        ):
            return (
                _RADIO_ELECTRICITY_INTERVAL if self.is_radio else _ELECTRICITY_INTERVAL
            )
        return _RADIO_OTHER_INTERVAL if self.is_radio else _OTHER_INTERVAL

    @property
    def expects_readouts(self) -> bool:
        """Whether readouts arrive without the user's request."""
        return self.is_radio or self.interval != 0

    @property
    def requires_encryption(self) -> bool:
        """Whether unencrypted telegrams are ignored, since anyone can send them."""
        return self.is_key_verified and bool(self.encryption_key)

    @property
    def is_secondary_only(self) -> bool:
        """Whether the user has cleared its address, which no readout may fill in."""
        return self.addressing is Addressing.SECONDARY and self.primary_address is None

    @property
    def ratios(self) -> TransformerRatios:
        """The transformer ratios."""
        return TransformerRatios(
            self.current_ratio, self.voltage_ratio, self.scale_energy
        )

    def replace_ratios(self, ratios: TransformerRatios) -> MeterSettings:
        """Return the same settings with other transformer ratios."""
        return replace(
            self,
            current_ratio=ratios.current,
            voltage_ratio=ratios.voltage,
            scale_energy=ratios.scale_energy,
        )

    @property
    def serial_number(self) -> str | None:
        """The eight-character ID, if the meter sends one."""
        return self.secondary_address.id if self.secondary_address else None


def format_identity(address: SecondaryAddress) -> str:
    """Return `<manufacturer>-<ID>-<medium>` of `address`, which identifies a meter."""
    manufacturer = address.manufacturer_code or f"{address.manufacturer:04X}"
    return f"{manufacturer}-{address.id}-{address.medium:02X}"


def is_id_only(address: SecondaryAddress) -> bool:
    """Return whether `address` has wildcards for its manufacturer and medium."""
    return address.is_same_meter(SecondaryAddress(address.id))


def is_identity(name: str) -> bool:
    """Return whether the unique ID `name` is an identity, not a bus address."""
    return bool(re.fullmatch(r"\w{3,4}-[0-9A-F]{8}-[0-9A-F]{2}", name))


def get_physical_id(address: SecondaryAddress | None) -> str:
    """Return the ID by which a total's segments refer to the meter at `address`."""
    return format_identity(address) if address else "unnamed"


@dataclass(frozen=True, slots=True)
class Successor:
    """An unexpected meter at a configured meter's address, and its totals."""

    identity: str
    totals_state: TotalsState


def inherit_settings(old: MeterSettings, new: MeterSettings) -> MeterSettings:
    """Return `new` with the unique ID of `old`, for a meter that is added again.

    The ratios, profile and building settings are inherited unless `new` sets them.
    """
    ratios = old.ratios if new.ratios == TransformerRatios() else new.ratios
    return replace(
        new.replace_ratios(ratios),
        unique_id=old.unique_id,
        profile=new.profile or old.profile,
        building=old.building if new.building == BuildingSettings() else new.building,
        own_ratio=old.own_ratio,
    )
