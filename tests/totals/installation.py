"""Meter specifications, a fake recorder statistic, and a synchronous poll loop."""

from dataclasses import dataclass, field, replace
from datetime import UTC
from decimal import Decimal
from functools import lru_cache

from custom_components.mbus.core.decisions import apply_decision
from custom_components.mbus.core.meter import TOTAL_HELD, Meter
from custom_components.mbus.core.meter_state import (
    CRITICAL,
    NO_EFFECTS,
    Effects,
    MeterState,
)
from custom_components.mbus.core.replacement import (
    register_unexpected_meter,
    switch_to_successor,
    track_successor,
)
from custom_components.mbus.core.settings import MeterSettings, get_physical_id
from custom_components.mbus.core.startup_recovery import RecoveryData
from custom_components.mbus.history.assignments import (
    Assignment,
    AssignmentField,
    AssignmentKey,
    Assignments,
)
from custom_components.mbus.history.backfill import derive_events_from_segments
from custom_components.mbus.history.building_layout import BilledMeter
from custom_components.mbus.history.consumption import MeterBilling
from custom_components.mbus.history.meter_history import MeterHistory
from custom_components.mbus.history.statement import Building
from custom_components.mbus.mbuslib import ProfileRegistry
from custom_components.mbus.mbuslib.protocol import telegram
from custom_components.mbus.mbuslib.protocol.address import SecondaryAddress
from custom_components.mbus.mbuslib.protocol.frames import LongFrame
from custom_components.mbus.mbuslib.protocol.readout import Readout, Route
from custom_components.mbus.storage.journal_queries import read_meter_histories
from custom_components.mbus.totals.billing import MeteringPoint
from custom_components.mbus.totals.recovery import PublishedValue

from .journal_model import JournalModel

ZERO = Decimal(0)
HOUR = 3600
MIDNIGHT = 1_800_057_600.0


@dataclass(frozen=True, eq=False)
class MeterSpec:
    """A meter model whose registers count in units of `step`, modulo `size`."""

    manufacturer: int
    medium: int
    interval: int
    rate_limit: Decimal
    """The maximum consumption per hour."""
    step: Decimal
    size: int
    headers: dict[str, str]
    extra_records: str = ""
    """Additional records in hex, as space-separated `header:data` pairs."""
    is_binary: bool = False
    sums: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def capacity(self):
        return self.size * self.step

    @property
    def lifetime_keys(self):
        return [key for key in self.headers if not key.startswith("partial")]

    @property
    def active_keys(self):
        """The keys of the registers that increase; only one tariff is active."""
        return list(self.headers)[:2]

    def build_telegram(self, meter_id, registers, *, is_dead=False):
        return _build_telegram(self, meter_id, tuple(registers.items()), is_dead)


@lru_cache(maxsize=1024)
def _build_telegram(spec, meter_id, registers, is_dead):
    address = SecondaryAddress(meter_id, spec.manufacturer, 1, spec.medium)
    data = bytes(address) + bytes(4)
    for key, register in registers:
        count = int(register / spec.step) % spec.size
        data += bytes.fromhex(spec.headers[key]) + (
            count.to_bytes(3 if spec.size == 2**24 else 4, "little")
            if spec.is_binary
            else bytes.fromhex(f"{count:08}")[::-1]
        )
    for record in spec.extra_records.split():
        header, value = map(bytes.fromhex, record.split(":"))
        data += header + (bytes(len(value)) if is_dead else value)
    return telegram.decode_telegram(LongFrame(0x08, 1, 0x72, data))


class _CachingRegistry(ProfileRegistry):
    """Interprets a repeated telegram once, since most polls find an idle meter."""

    _telegram = _interpretation = None

    def interpret(self, telegrams, meter_profile=""):
        if telegrams[0] is not self._telegram:
            self._telegram = telegrams[0]
            self._interpretation = super().interpret(telegrams, meter_profile)
        return self._interpretation


_PROFILES = _CachingRegistry()


def _build_phase_records(phase):
    return (
        f"02FDC9FF0{phase}:E600 02FDDBFF0{phase}:3200 "
        f"02ACFF0{phase}:7300 8240ACFF0{phase}:0100 "
    )


SBC, OTHER_MANUFACTURER = 0x4C43, 0x4D2D
LITRE, HUNDREDTH = Decimal("0.001"), Decimal("0.01")
WATER = MeterSpec(
    OTHER_MANUFACTURER,
    7,
    900,
    Decimal(500),
    LITRE,
    10**8,
    {"volume": "0C13"},
    "023B:7800",
)
METER_SPECS = {
    "water": WATER,
    "24 bits": replace(WATER, size=2**24, headers={"volume": "0313"}, is_binary=True),
    "one header": MeterSpec(
        *(OTHER_MANUFACTURER, 4, 30, Decimal(5000), LITRE, 2**32),
        {"energy": "0403", "energy__2": "0403"},
        "022B:E600",
        is_binary=True,
    ),
    # Connected through current transformers.
    "32 bits": MeterSpec(
        *(OTHER_MANUFACTURER, 2, 30, Decimal(5000), LITRE, 2**32),
        {"energy_tariff_1": "841003", "energy_tariff_2": "842003"},
        "02FD49:E600",
        is_binary=True,
    ),
    # A bidirectional register.
    "solar": MeterSpec(
        *(OTHER_MANUFACTURER, 2, 30, Decimal(5000), LITRE, 10**8),
        {"energy": "0C03"},
        "02FD49:E600",
    ),
    # An ALD1 and an ALE3, at 230 V and their current limits.
    "ALD1": MeterSpec(
        *(SBC, 2, 30, Decimal("7.36"), HUNDREDTH, 10**8),
        {"energy": "8C1004", "partial_energy": "8C1104"},
        _build_phase_records(1),
    ),
    "ALE3": MeterSpec(
        *(SBC, 2, 30, Decimal("44.85"), HUNDREDTH, 10**8),
        {
            "energy_tariff_1": "8C1004",
            "partial_energy_tariff_1": "8C1104",
            "energy_tariff_2": "8C2004",
            "partial_energy_tariff_2": "8C2104",
        },
        _build_phase_records(1)
        + _build_phase_records(2)
        + _build_phase_records(3)
        + "02FF68:0000 02ACFF00:0100 8240ACFF00:0100 01FF13:00",
        sums={"energy": ("energy_tariff_1", "energy_tariff_2")},
    ),
}


class FakeStatistic:
    """A sensor's sum, computed by the rules of components/sensor/recorder.py."""

    def __init__(self):
        self.sum = self.tolerated_error = ZERO
        self.state = self.display = None
        self.since = self.recorded_at = 0
        self.bidirectional = self.is_adjusted = self.is_hourly = False

    def record_state(self, state, timestamp, bidirectional):
        assert state >= 0 or bidirectional
        if self.state is not None:
            is_reset = state < Decimal("0.9") * self.state and not bidirectional
            self.sum += state if is_reset else state - self.state
        if state != self.state:
            self.since, self.is_hourly = timestamp, False
        self.state, self.recorded_at, self.bidirectional = (
            state,
            timestamp,
            bidirectional,
        )

    def purge(self, now):
        """Discard the states, so that only the hourly statistics row remains."""
        # The row has the end of its hour, which is not the time of any readout.
        hour_end = (self.recorded_at // HOUR + 1) * HOUR
        self.since, self.display = min(now + 0.5, hour_end), None
        self.is_hourly = True

    def get_published(self):
        def build_amounts(value):
            return None if value is None else dict.fromkeys(("kWh", "m³"), value)

        display = self.display if self.is_adjusted else self.state
        fields = (
            self.since,
            self.bidirectional,
            build_amounts(display),
            self.is_adjusted,
        )
        return PublishedValue(build_amounts(self.state), *fields, self.is_hourly)


class Installation:
    """One `Meter` with an in-memory journal and recorder statistics."""

    def __init__(self, spec, meter_id, now):
        address = SecondaryAddress(meter_id, spec.manufacturer, 1, spec.medium)
        settings = MeterSettings(
            unique_id="m", secondary_address=address, primary_address=1
        )
        self.now = now
        self.statistics = {key: FakeStatistic() for key in (*spec.headers, *spec.sums)}
        self.meter = Meter(MeterState("m", "m", settings), _PROFILES, dict)
        self.journal, self.backup = JournalModel(self.meter.state), None
        self.assignments = Assignments()

    @property
    def totals(self):
        return self.meter.state.totals_state.totals

    @property
    def questions(self):
        """The candidate for which each total is held, by key."""
        return {
            key: candidate
            for key, total in self.totals.items()
            if (candidate := total.undecided_candidate)
        }

    @property
    def past_questions(self):
        """Each key and question about a jump that the display no longer shows."""
        return [
            (key, question)
            for key, total in self.totals.items()
            for question in total.questions
            if question.candidate is not total.undecided_candidate
        ]

    def get_question_baseline(self, key):
        """Return the accepted register value that the question on `key` displays."""
        return self.totals[key].register_value

    @property
    def has_problem(self):
        return TOTAL_HELD in self.meter.state.latest.faults

    @property
    def is_steady(self):
        """Whether repeating the last readout would change nothing but timestamps."""
        state = self.meter.state
        totals = (state.successor or state).totals_state.totals.values()
        return all(
            total.pending_candidate.is_persistent
            if total.pending_candidate
            else not total.candidates
            and len(total.recent_samples) == 4
            and {s.value for s in total.recent_samples} == {total.register_value}
            for total in totals
        )

    def apply_effects(self, effects):
        self.journal.add_result(self.meter.state, effects, self.now)

    def save(self):
        self.apply_effects(CRITICAL)

    def start(self, *, states_purged=False, has_gap=False):
        """Restart from what the journal and the recorder have."""
        settings = self.meter.state.settings
        state = self.journal.load_state() or MeterState("m", "m", settings)
        self.meter = Meter(replace(state, id="m", settings=settings), _PROFILES, dict)
        for statistic in self.statistics.values() if states_purged else ():
            statistic.purge(self.now)
        published = {
            key: statistic.get_published()
            for key, statistic in self.statistics.items()
            if statistic.state is not None
        }
        self.meter.recover_totals(RecoveryData(published))
        events = [
            event
            for key, measurand in self.meter.state.catalog.totals.items()
            if has_gap and key in self.totals and not measurand.parts
            for event in derive_events_from_segments("m", measurand, self.totals[key])
        ]
        self.apply_effects(Effects(events))
        # The table `gaps` would repeat the backfill after a power loss.
        if has_gap:
            self.journal.write()

    def get_accepted_readings(self):
        """Return (timestamp, value, key, physical ID) of the journal's readings."""
        self.journal.write()
        query = (
            "SELECT at / 1000.0, value, key, meter FROM registers JOIN ("
            " SELECT at, value, register FROM readings WHERE run IS NULL"
            " UNION SELECT first_at, first_value, register FROM ends"
            " UNION SELECT last_at, last_value, register FROM ends) ON id = register"
        )
        return self.journal.get_database().execute(query).fetchall()

    def build_building(self, midnights):
        """Return the `Building` for periods that begin and end at `midnights`."""
        self.journal.write()
        state, timestamps = self.meter.state, midnights + self.assignments.ratio_dates
        readings = read_meter_histories(self.journal.get_database(), ["m"], timestamps)
        history = MeterHistory(
            *(state.catalog.totals, readings["m"], state.totals_state),
            *(self.assignments, state.physical_id, UTC),
        )
        billing = MeterBilling.from_history(
            history,
            MeteringPoint(state.medium),
            inactive_keys=state.catalog.inactive,
            removed_at=state.removed_at,
        )
        meter = BilledMeter("m", "m", state.medium, billing, self.assignments)
        return Building([meter], None, self.now, UTC)

    def configure(self, **changes):
        self.meter.configure("m", replace(self.meter.state.settings, **changes))

    def assign(self, key, value, requested):
        """Date `value` as the user's change of `key`, with the date `requested`."""
        today = self.now - self.now % (24 * HOUR)
        valid_from = self.assignments.resolve_valid_from(key, requested, today)
        self.assignments = self.assignments.assign(key, Assignment(valid_from, value))

    def assign_ratio(self, physical_id, ratio, valid_from=None):
        key = AssignmentKey(AssignmentField.RATIO, physical_id)
        self.assign(key, str(ratio), valid_from)

    def set_ratio(self, ratio, valid_from=None):
        self.assign_ratio(self.meter.state.physical_id, ratio, valid_from)
        self.configure(current_ratio=Decimal(ratio), scale_energy=True)

    def set_removed_at(self, timestamp):
        self.meter.state = replace(self.meter.state, removed_at=timestamp)
        self.save()

    def submit_decision(self, key, question, decision):
        self.apply_effects(
            apply_decision(self.meter, {key: question}, decision, self.now)
        )

    def replace_meter(self, reply):
        self.apply_effects(switch_to_successor(self.meter, reply, self.now))
        self.configure(secondary_address=reply.secondary)

    def poll(self, send):
        """Poll with `send` as the poller does, and return the readout count."""
        effects = NO_EFFECTS
        for readout_count in (1, 2, 3):  # noqa: B007 (returned after the loop)
            self.now += 1
            reply = send()
            if not reply.secondary.is_same_meter(
                self.meter.state.settings.secondary_address
            ):
                return self._observe_unexpected_meter(reply, send)
            effects = effects.merge(
                self.meter.apply_readout(Readout(Route(1, 2400), [reply]), self.now)
            )
            if not effects.read_again:
                break
        self.apply_effects(effects)
        state = self.meter.state
        for key, statistic in self.statistics.items():
            for value in (effects.reset_values.get(key), state.latest.values.get(key)):
                if value is not None:
                    statistic.record_state(
                        value, self.now + 0.1, key in state.catalog.bidirectional
                    )
                    statistic.is_adjusted |= key in state.catalog.adjusted
                    statistic.display = state.totals_state[key].register_value
        return readout_count

    def _observe_unexpected_meter(self, reply, send):
        self.meter.state = register_unexpected_meter(
            self.meter.state, get_physical_id(reply.secondary)
        )
        if effects := track_successor(self.meter, [reply], self.now):
            if effects.read_again:
                self.now += 1
                effects = effects.merge(track_successor(self.meter, [send()], self.now))
            self.apply_effects(effects)
        return 0
