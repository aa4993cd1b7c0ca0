"""The simulated meters and their expected values, which persist across boots."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from decimal import Decimal
import time
from typing import NamedTuple
from zoneinfo import ZoneInfo

from simulator import (
    ALD1,
    ALE3,
    DeltaMeter,
    HeatMeter,
    RadioMeter,
    RegisterMeter,
    WaterMeter,
)
from simulator.meters.utility import UtilityMeter

from .calendar_days import HOUR, ZONE, DatedSetting, is_midnight
from .displays import Display, Timeline, build_display
from .expected_totals import ONE, ExpectedTotal, Scaling

_STORED_MONTHS = 12
INITIAL_AREAS: dict[type, str] = {
    ALD1: "North",
    ALE3: "North",
    WaterMeter: "North",
    HeatMeter: "South",
}
_MEDIA: dict[type, str] = {HeatMeter: "heat", WaterMeter: "water"}


class Poll(NamedTuple):
    """A readout for which the database must contain a reading."""

    timestamp: float
    """Up to 10 s before the readout."""
    resolution: float = 0
    """A reading up to this many seconds away may substitute for it."""


@dataclass(slots=True, eq=False)
class PhysicalMeter:
    """One physical meter of a metering point. Its scalings are fixed on removal."""

    timeline: Timeline
    scalings: dict[str, Scaling]
    ratios: DatedSetting[Decimal]
    polls: list[Poll] = field(default_factory=list)
    entered_times: dict[date, float] = field(default_factory=dict)
    """The time of the reading that the user entered for each day."""
    lost_spans: list[tuple[float, float]] = field(default_factory=list)
    """The times for which the database has lost its readings."""
    installed_before_journal: bool = False
    """Whether it was installed under an earlier release, which had no journal."""
    removed_before_journal: bool = False
    removed_at: float | None = None
    name_by_user: str | None = None
    """The name that the user had given its device when it was removed."""

    @property
    def meter(self) -> RegisterMeter:
        """The simulated meter."""
        return self.timeline.meter

    @property
    def is_explained_as_power(self) -> bool:
        """Whether one of its totals is explained as power."""
        return any(scaling.is_power for scaling in self.scalings.values())

    @property
    def has_backdated_ratio(self) -> bool:
        """Whether a ratio applies from a midnight on."""
        return any(map(is_midnight, self.ratios.changes))

    @property
    def months(self) -> dict[date, Display]:
        """The stored display values, by the last day of each month."""
        meter = self.meter
        months = meter.months if isinstance(meter, UtilityMeter) else {}
        return {
            end: build_display(meter, {1: total}, {}) for end, total in months.items()
        }


@dataclass(slots=True, eq=False)
class MeteringPoint:
    """One address, which is one device in Home Assistant."""

    physical_meters: list[PhysicalMeter]
    expected_totals: dict[str, ExpectedTotal] = field(default_factory=dict)
    silent_until: float = 0
    areas: DatedSetting[str | None] = field(default_factory=lambda: DatedSetting(None))
    main_meters: DatedSetting[MeteringPoint | None] = field(
        default_factory=lambda: DatedSetting(None)
    )
    roles: DatedSetting[str] = field(
        default_factory=lambda: DatedSetting("consumption")
    )
    added_at: float = 0
    deleted_at: float | None = None
    """None again once the user has added it again."""
    radio: RadioMeter | None = None
    """The transmitter of a meter that is not on the bus."""

    @property
    def medium(self) -> str:
        """The medium, as the statement names it."""
        return _MEDIA.get(type(self.meter), "electricity")

    @property
    def billed_keys(self) -> list[str]:
        """The keys of its rows in a statement: the main total, then any tariffs."""
        if isinstance(self.meter, ALE3):
            return ["energy", "energy_tariff_1", "energy_tariff_2"]
        return ["volume" if isinstance(self.meter, WaterMeter) else "energy"]

    @property
    def current(self) -> PhysicalMeter:
        """The physical meter that is installed now."""
        return self.physical_meters[-1]

    @property
    def meter(self) -> RegisterMeter:
        """The simulated meter that is installed now."""
        return self.current.meter

    @property
    def address_input(self) -> dict[str, str]:
        """The dialog fields that identify the meter that is installed now."""
        if self.radio:
            return {"address": self.radio.id, "encryption_key": self.radio.key}
        return {"address": str(self.meter.address)}

    def set_moving(self, *, moving: bool) -> None:
        """Start or stop the meter, and accumulate its consumption up to now."""
        self.meter.moving = moving
        self.current.timeline.take_snapshot()
        for key, reading in self.current.timeline.get_current_display().items():
            expected_total = self.expected_totals.setdefault(
                key, ExpectedTotal(reading, reading)
            )
            expected_total.accumulate(
                self.meter.id,
                reading,
                self.current.scalings[key],
                self.current.ratios.latest,
            )

    def import_months(self) -> None:
        """Add the first meter's stored months to the totals. No successor has any."""
        first = self.physical_meters[0]
        for key, oldest in first.months[min(first.months)].items():
            self.expected_totals[key].import_months(
                first.meter.id, oldest, first.scalings[key]
            )

    def replace_meter(self, share: Decimal) -> None:
        """Install a meter of the same model, with `share` times the old registers."""
        old, self.current.removed_at = self.meter, time.time()
        new = type(old)(f"{int(old.id) + 1:08}", old.address)
        new.totals = {n: value * share for n, value in old.totals.items()}
        new.partials = {n: value * share for n, value in old.partials.items()}
        if self.radio:
            old.silent = True
            self.radio = replace(self.radio, model=new, key="", counter=0)
        ratios = DatedSetting(self.current.ratios.latest)
        self.physical_meters.append(
            PhysicalMeter(Timeline(new), dict(self.current.scalings), ratios)
        )
        self.current.timeline.take_snapshot()
        for key, reading in self.current.timeline.get_current_display().items():
            self.expected_totals[key].last_reading = reading


@dataclass(slots=True)
class Building:
    """The ground truth, independent of what Home Assistant has recorded."""

    metering_points: list[MeteringPoint]
    database_copied_at: float | None = None

    @property
    def meters(self) -> list[RegisterMeter]:
        """The simulated meters that are on the bus."""
        return [point.meter for point in self.metering_points if not point.radio]

    @property
    def radio_meters(self) -> list[RadioMeter]:
        """The transmitters of the meters that are not on the bus."""
        return [point.radio for point in self.metering_points if point.radio]

    @property
    def wired_points(self) -> list[MeteringPoint]:
        """The configured metering points that are on the bus."""
        return [point for point in self.configured_points if not point.radio]

    @property
    def configured_points(self) -> list[MeteringPoint]:
        """The metering points that the user has not deleted."""
        return [point for point in self.metering_points if point.deleted_at is None]

    @property
    def physical_meters(self) -> list[PhysicalMeter]:
        """All meters that were ever installed."""
        return [
            physical_meter
            for metering_point in self.metering_points
            for physical_meter in metering_point.physical_meters
        ]

    @property
    def replaced_ids(self) -> list[str]:
        """The removed meters as the log names them: by the user's name or by ID."""
        removed = (
            physical_meter
            for metering_point in self.metering_points
            for physical_meter in metering_point.physical_meters[:-1]
        )
        return [
            physical_meter.name_by_user or physical_meter.meter.id
            for physical_meter in removed
        ]

    def find_metering_points(self, *models: type[RegisterMeter]) -> list[MeteringPoint]:
        """Return the configured points whose meter is of one of `models`."""
        return [
            metering_point
            for metering_point in self.configured_points
            if isinstance(metering_point.meter, models)
        ]

    def mark_before_journal(self) -> None:
        """Mark all installations and removals so far as predating the journal."""
        for metering_point in self.metering_points:
            for physical_meter in metering_point.physical_meters:
                physical_meter.installed_before_journal = True
                physical_meter.removed_before_journal = (
                    physical_meter is not metering_point.current
                )

    def discard_polls(self, since: float) -> None:
        """Stop requiring the readouts from timestamp `since` on.

        Home Assistant may lose them without any defect in the integration.
        """
        for physical_meter in self.physical_meters:
            physical_meter.polls = [
                poll for poll in physical_meter.polls if poll.timestamp < since
            ]

    def mark_polls_as_lost(self, since: float) -> None:
        """Require only the hourly statistics' readings from timestamp `since` on."""
        for physical_meter in self.physical_meters:
            physical_meter.lost_spans.append((since, time.time()))
            physical_meter.polls = [
                poll if poll.timestamp < since else Poll(poll.timestamp, HOUR)
                for poll in physical_meter.polls
            ]


def create_building(today: date) -> Building:
    """Return a building with three electricity meters, a heat and a water meter.

    The last two have stored values for the twelve months before `today`.
    """
    heat, water = HeatMeter("33333333", 3), WaterMeter("44444444", 4)
    for meter, monthly_consumption in ((heat, Decimal(570)), (water, Decimal("9.5"))):
        months, end = {}, today
        for age in range(1, _STORED_MONTHS + 1):
            end = end.replace(day=1) - timedelta(days=1)
            months[end] = meter.totals[1] - age * monthly_consumption
        meter.months, meter.zone = months, ZoneInfo(ZONE)
    saia_meters = ALD1("11111111", 1), ALE3("22222222", 2)
    meters = (*saia_meters, heat, water, DeltaMeter("55555555", 5))
    return Building([create_metering_point(meter) for meter in meters])


def create_metering_point(meter: RegisterMeter) -> MeteringPoint:
    """Return a metering point in which `meter` is installed now."""
    timeline = Timeline(meter)
    timeline.take_snapshot()
    scalings = {
        key: Scaling("m³" if key == "volume" else "kWh")
        for key in timeline.get_current_display()
    }
    return MeteringPoint([PhysicalMeter(timeline, scalings, DatedSetting(ONE))])
