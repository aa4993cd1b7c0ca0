"""The immutable state of a meter, and the effects of a change to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import NamedTuple

from ..history.events import JournalEvent
from ..history.water_history import WaterHistory
from ..mbuslib import (
    BusError,
    Interpretation,
    MeterModel,
    ProfileRegistry,
    Quantity,
    Readout,
    RecordValue,
    Selection,
    StoredValue,
    Telegram,
)
from ..totals import TotalsState, TransformerRatios
from ..totals.billing import find_water_total
from ..totals.corrections import StatisticsAmendment
from .catalog import SensorCatalog
from .reception import Reception
from .sensor_layout import SensorLayout
from .settings import MeterSettings, Successor, get_physical_id
from .transmit_pattern import TransmitPattern

# One or two missed readouts change nothing.
MAX_FAILURE_COUNT = 3
# Slowly polled meters get one more, as some refuse all readouts for over an hour.
_RATE_LIMITED_INTERVAL = 600
_BATTERY_FAULTS = frozenset(("battery_low", "battery_expired"))


@dataclass(frozen=True, slots=True)
class Health:
    """A meter's readout statistics and current failures."""

    is_current: bool = False
    """Whether it has answered since the start, or since the bus was last down."""
    read_at: datetime | None = None
    readout_seconds: float | None = None
    consecutive_failures: int = 0
    """Reset by each successful readout."""
    failing_since: float = 0
    failed_readouts: int = 0
    last_error: str | None = None
    same_error_count: int = 0
    unexpected_meter_id: str | None = None
    """The physical ID of the unexpected meter that last answered at its address."""
    is_displaced: bool = False
    """Whether the same unexpected meter answered twice, so it is no stray reply."""
    good_readouts: int = 0


class Silence(NamedTuple):
    """Since when a meter has been unavailable. This outlasts a restart."""

    since: float
    cause: str | None
    """None if the whole bus cannot be reached."""


@dataclass(frozen=True, slots=True)
class LatestValues:
    """The accepted values and faults from a meter's latest readouts."""

    readout: Readout | None = None
    values: Mapping[str, RecordValue] = field(default_factory=dict)
    faults: tuple[str, ...] = ()
    active_tariff: int | None = None
    firmware: str | None = None
    empty_readouts: int = 0
    telegram_timestamp: float | None = None
    """When the meter sent these values, if a gateway has kept them for a while."""
    notices: tuple[str, ...] = ()
    """The conditions that only the status sensor shows."""


@dataclass(frozen=True, slots=True)
class PendingWrite:
    """An unconfirmed write: the other addresses and baud rates the meter may have."""

    addresses: tuple[int, ...] = ()
    """The old primary address, if there was one, and the new."""
    baudrates: tuple[int, ...] = ()
    deadline: float = 0
    """By when the write will have been sent."""


@dataclass(frozen=True, slots=True)
class StoredValuesState:
    """What is known of the meter's own stored values. The journal has the values."""

    has_dates: bool = False
    has_more: bool = False
    """Whether polls end before the meter's last telegram, or it has a command."""
    history_read_at: float = 0
    rejected_values: Mapping[str, tuple[StoredValue, ...]] = field(default_factory=dict)
    """The unusable stored values of the last readout, by their total's key."""

    @property
    def may_have_history(self) -> bool:
        """Whether the meter keeps dated values, or may in later telegrams."""
        return self.has_dates or self.has_more


class MeterStatus(StrEnum):
    """The summary of a meter's availability and faults."""

    OK = "ok"
    FAULTY = "faulty"
    MISSED = "missed"
    """It has missed a readout, but its values still hold."""
    LOST = "lost"
    UNREACHABLE = "unreachable"
    WAITING = "waiting"
    OFF = "off"


@dataclass(frozen=True, slots=True)
class MeterState:
    """The immutable state of a meter, as other modules see it."""

    id: str
    """Chosen by the caller of `add_meter`. In Home Assistant, the subentry ID."""
    name: str
    """The device name, which the user may have changed."""
    settings: MeterSettings
    qualified_name: str | None = None
    """`name` with the area or serial number, if another meter has the same `name`."""
    port: str = ""
    """The port of its bus, which distinguishes meters that have no ID of their own."""
    entry_id: str = ""
    device_id: str = ""
    removed_at: float | None = None
    """When the user deleted it, unless it has been added again."""
    catalog: SensorCatalog = field(default_factory=SensorCatalog)
    totals_state: TotalsState = field(default_factory=TotalsState)
    successor: Successor | None = None
    pending_write: PendingWrite | None = None
    restore_command: Selection | None = None
    """The command that restores the default readout, if another may be selected."""
    amendments: tuple[StatisticsAmendment, ...] = ()
    """The pending amendments to the statistics, in order of application."""
    corrected_at: Mapping[str, float] = field(default_factory=dict)
    """The sensors whose statistics pause after a correction, and the time of that."""
    were_months_offered: bool = False
    stored_values: StoredValuesState = field(default_factory=StoredValuesState)
    silence: Silence | None = None
    transmit_pattern: TransmitPattern | None = None
    """None unless it is a radio meter."""
    reception: Reception | None = None
    """None unless a receiver has heard it."""
    flow: WaterHistory | None = None
    cached_values: tuple[float, LatestValues] | None = None
    """The last values from before the restart, and when they were read."""
    health: Health = field(default_factory=Health)
    latest: LatestValues = field(default_factory=LatestValues)

    @property
    def display_name(self) -> str:
        """The name for dialogs, repairs, errors and the log."""
        return self.qualified_name or self.name

    @property
    def physical_id(self) -> str:
        """The ID of the currently installed physical meter."""
        return get_physical_id(self.settings.secondary_address)

    @property
    def last_values(self) -> tuple[float, LatestValues] | None:
        """The values that outlast a restart, and when they were read."""
        if (read_at := self.health.read_at) is None:
            return self.cached_values
        latest, measurands = self.latest, self.catalog.measurands
        values = {key: item for key, item in latest.values.items() if key in measurands}
        # A meter that lacks its key has no values, and may not answer again for hours.
        if not (values or Interpretation.FAULT_ENCRYPTED in latest.faults):
            return None
        return read_at.timestamp(), LatestValues(
            None,
            values,
            latest.faults,
            latest.active_tariff,
            latest.firmware,
            notices=latest.notices,
        )

    @property
    def medium(self) -> str:
        """The medium, such as `warm_water`; from the address until it is read."""
        model, address = self.catalog.model, self.settings.secondary_address
        return model.medium if model else (address.medium_name if address else "")

    @property
    def counts_water(self) -> bool:
        """Whether this is a water meter, or has one on a pulse input."""
        return self.medium.endswith("water") or bool(
            find_water_total(self.catalog.totals.values(), self.medium)
        )

    @property
    def unconfirmed_commands(self) -> list[Selection]:
        """The profile's commands that an administrator has yet to confirm."""
        if (model := self.catalog.model) is None:
            return []
        return model.get_unconfirmed_selections(
            self.settings.secondary_address, self.settings.confirmed_commands
        )

    @property
    def allowed_model(self) -> MeterModel | None:
        """The model, without the pages or months whose commands are unconfirmed."""
        model, unconfirmed = self.catalog.model, set(self.unconfirmed_commands)
        if model is None or not unconfirmed:
            return model
        return replace(
            model,
            pages=model.pages if unconfirmed.isdisjoint(model.pages) else (),
            months=model.months if unconfirmed.isdisjoint(model.months or ()) else None,
        )

    @property
    def is_unresponsive(self) -> bool:
        """Whether it has missed too many readouts, or its radio timeout."""
        if self.settings.is_radio:
            return self.health.consecutive_failures > 0
        is_rate_limited = self.settings.seconds_between_polls >= _RATE_LIMITED_INTERVAL
        return self.health.consecutive_failures >= MAX_FAILURE_COUNT + is_rate_limited

    @property
    def available(self) -> bool:
        """Whether its entities have anything to show."""
        health = self.health
        return health.is_current and not (
            health.consecutive_failures and self.is_unresponsive
        )

    @property
    def failure_cause(self) -> str | None:
        """Why its readouts fail, if they do. That may be from before a restart."""
        if self.health.consecutive_failures:
            return self.health.last_error
        return self.silence.cause if self.silence else None

    @property
    def rssi(self) -> int | None:
        """The signal strength of a radio meter's last telegram in dBm, if known."""
        return self.reception.rssi if self.reception else None

    @property
    def own_ratio(self) -> Decimal | None:
        """The transformer ratio that is set in the meter, unless that is 1."""
        ratio = self.latest.values.get(Quantity.TRANSFORMER_RATIO)
        return ratio if isinstance(ratio, Decimal) and ratio > 1 else None

    def interpret(
        self, profiles: ProfileRegistry, telegrams: Sequence[Telegram]
    ) -> Interpretation:
        """Interpret `telegrams` with `profiles` and this meter's own profile."""
        return profiles.interpret(telegrams, self.settings.profile)

    def build_layout(self, interpretation: Interpretation) -> SensorLayout:
        """Return the mapping from the readings of `interpretation` to sensors."""
        with_months = self.settings.month_sensors
        return SensorLayout.from_interpretation(
            interpretation, self.catalog, with_months=with_months
        )

    def replace_settings(self, settings: MeterSettings) -> MeterState:
        """Return a copy with `settings`, its last values rescaled to their ratios."""
        state, new = replace(self, settings=settings), settings.ratios
        if new == self.settings.ratios:
            return state
        cached_values = self.cached_values and (
            self.cached_values[0],
            self._rescale_values(self.cached_values[1], new),
        )
        return replace(
            state,
            latest=self._rescale_values(self.latest, new),
            cached_values=cached_values,
        )

    def _rescale_values(
        self, latest: LatestValues, new: TransformerRatios
    ) -> LatestValues:
        """Return `latest` rescaled to the ratios `new`. Totals continue unchanged."""
        old, values = self.settings.ratios, dict(latest.values)
        for key, measurand in self.catalog.measurands.items():
            if not measurand.is_total and isinstance(value := values.get(key), Decimal):
                values[key] = (
                    value
                    / old.get_factor(measurand.scaling)
                    * new.get_factor(measurand.scaling)
                )
        return replace(latest, values=values)

    def get_fault_signature(self, fault: str) -> str:
        """Return `fault` with its error codes, as stored when the user accepts it.

        If error code 2 is accepted, code 6 is a new fault.
        """
        if fault not in (Quantity.ERROR_FLAGS, Quantity.WARNING_FLAGS):
            return fault
        known, values = self.catalog.measurands.items(), self.latest.values
        codes = (
            str(values.get(key))
            for key, measurand in known
            if measurand.quantity == fault
        )
        return ":".join((fault, *codes))

    @property
    def faults(self) -> tuple[str, ...]:
        """The reported faults that the user has not accepted."""
        if not (accepted := self.settings.building.accepted_faults):
            return self.latest.faults
        return tuple(
            f for f in self.latest.faults if self.get_fault_signature(f) not in accepted
        )

    @property
    def has_low_battery(self) -> bool:
        """Whether a fault means low battery. For electricity, "power low" is mains."""
        is_power_low = "power_low" in self.faults and self.medium != "electricity"
        return is_power_low or not _BATTERY_FAULTS.isdisjoint(self.faults)

    def has_other_layout_than(self, previous: MeterState) -> bool:
        """Return whether it may need entities that `previous` did not."""
        return (
            self.catalog is not previous.catalog
            or self.stored_values.may_have_history
            != previous.stored_values.may_have_history
            or (self.has_low_battery and not previous.has_low_battery)
            or (self.rssi is not None and previous.rssi is None)
        )

    def get_status(self, *, is_bus_down: bool, is_bus_polled: bool) -> MeterStatus:
        """Return the meter's status, given `is_bus_down` and `is_bus_polled`."""
        if self.available and self.health.consecutive_failures:
            return MeterStatus.MISSED
        if self.available:
            return MeterStatus.FAULTY if self.faults else MeterStatus.OK
        if is_bus_down:
            return MeterStatus.UNREACHABLE
        if self.failure_cause:
            return MeterStatus.LOST
        is_polled = is_bus_polled and self.settings.expects_readouts
        return MeterStatus.WAITING if is_polled else MeterStatus.OFF


@dataclass(frozen=True, slots=True)
class Effects:
    """The side effects of a change of a meter's state."""

    events: Sequence[JournalEvent] = ()
    """The events to append to the journal."""
    reset_values: Mapping[str, Decimal] = field(default_factory=dict)
    """A 0 to show first, so that Home Assistant notices a partial counter's reset."""
    is_critical: bool = False
    """Whether the meter must be saved before anything else happens."""
    read_again: bool = False

    def merge(self, later: Effects) -> Effects:
        """Return these effects combined with those of a `later` readout."""
        return Effects(
            (*self.events, *later.events),
            {**self.reset_values, **later.reset_values},
            self.is_critical or later.is_critical,
            later.read_again,
        )


NO_EFFECTS = Effects()
CRITICAL = Effects(is_critical=True)


@dataclass(frozen=True, slots=True)
class MeterResult:
    """The result of one readout, failure or step of a write."""

    meter: MeterState
    effects: Effects = NO_EFFECTS
    readout: Readout | None = None
    error: BusError | None = None
