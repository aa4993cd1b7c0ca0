"""One configured meter: from a readout to its next state and its journal events.

`RecentValues` expires the values of a meter that does not send all in each readout.
"""

import asyncio
from collections import Counter, deque
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from decimal import Decimal
import logging
from typing import NamedTuple

from ..history.events import JournalEvent
from ..history.water_history import WaterHistory
from ..mbuslib import (
    CompactFormats,
    Interpretation,
    Measurand,
    ProfileRegistry,
    Quantity,
    Reading,
    Readout,
    RecordValue,
    Telegram,
    renumber_storages,
)
from ..totals import ValidationResult
from ..totals.confirmation import is_held
from ..totals.segment import Sample
from . import journaling
from .catalog import MAX_MEASURANDS, SensorCatalog
from .encryption import decrypt_readout, get_encryption_faults
from .health import get_telegram_timestamp
from .meter_state import MAX_FAILURE_COUNT, Effects, LatestValues, MeterState
from .period_totals import continue_period_sums
from .radio_values import RadioValues
from .reinterpretation import apply_new_measurands
from .sensor_layout import (
    FormerKeys,
    SensorLayout,
    find_hidden_totals,
    get_stored_data,
    split_polled_telegrams,
)
from .settings import MeterSettings
from .startup_recovery import RecoveryData, StartupRecovery
from .stored_markers import detach_from_markers, discard_markers
from .stored_time import get_stored_timestamp
from .transformers import follow_own_ratio

_LOGGER = logging.getLogger(__name__)

# A missing value expires after this many readouts, however much their layouts differ.
_MAX_LAYOUT_CYCLE = 16
TOTAL_HELD = "total_held"
LIMIT_FAULTS = {
    "too_many_telegrams": Readout.MAX_TELEGRAMS,
    "too_many_values": MAX_MEASURANDS,
}
_DAY = 86400


class _ReadoutSummary(NamedTuple):
    keys: frozenset[str]
    record_count: int


class RecentValues:
    """The keys in a meter's last readouts.

    A meter may send several layouts in turn. So a value expires only once another
    layout has been received `MAX_FAILURE_COUNT` times without it.
    """

    def __init__(self) -> None:
        self._summaries: deque[_ReadoutSummary] = deque(maxlen=_MAX_LAYOUT_CYCLE)

    def clear(self) -> None:
        """Expire all values, after a gap in the readouts."""
        self._summaries.clear()

    def add(
        self,
        new_values: Mapping[str, RecordValue],
        readout: Readout,
        *,
        has_values: bool,
    ) -> None:
        """Record the layout of `readout`, from which `new_values` were taken."""
        record_count = sum(len(telegram.records) for telegram in readout.all_telegrams)
        new = _ReadoutSummary(frozenset(new_values), record_count)
        for index, old in enumerate(list(self._summaries)):
            # As many records with fewer values: the meter has withdrawn the others.
            if old == new or (
                has_values and old.record_count == record_count and old.keys > new.keys
            ):
                self._summaries[index] = new
        self._summaries.appendleft(new)

    def get_unexpired(
        self, values: Mapping[str, RecordValue], new_values: Mapping[str, RecordValue]
    ) -> dict[str, RecordValue]:
        """Return the earlier `values` that `new_values` lacks and that are valid."""
        missing = values.keys() - new_values.keys()
        current, layout_counts = set[str](), Counter[frozenset[str]]()
        for summary in self._summaries if missing else ():
            layout_counts[summary.keys] += 1
            if layout_counts[summary.keys] == MAX_FAILURE_COUNT:
                break
            current |= summary.keys
        return {key: values[key] for key in missing & current}


class Meter:
    """Holds a meter's frozen `state`, and its runtime data that is never saved."""

    def __init__(
        self,
        state: MeterState,
        profiles: ProfileRegistry,
        former_keys: FormerKeys,
        get_time_zone: Callable[[], tzinfo] = lambda: UTC,
        compact_formats: CompactFormats | None = None,
    ) -> None:
        self.state = state
        self.profiles = profiles
        self.recovered = asyncio.Event()
        """Set once the totals have been recovered after a start."""
        self.recovery = StartupRecovery()
        self.recent_values = RecentValues()
        self._radio_values = RadioValues()
        self.reset_key: str | None = None
        """The partial counter being reset, whose decrease is accepted at once."""
        self._former_keys, self._compact_formats = former_keys, compact_formats
        self._get_time_zone = get_time_zone
        self._layout: SensorLayout | None = None
        self._journaled_months: object = None

    def configure(self, name: str, settings: MeterSettings) -> None:
        """Set `name` and `settings`, which may call for other sensors."""
        if settings.first_telegram_only != self.state.settings.first_telegram_only:
            self.recent_values.clear()
        self._layout = None
        self.state = replace(self.state.replace_settings(settings), name=name)

    def recover_totals(
        self, recovery_data: RecoveryData, withheld: Collection[str] = ()
    ) -> None:
        """Recover the totals not `withheld` from `recovery_data`; allow readouts."""
        self.state = self.recovery.begin(self.state, recovery_data, withheld)
        self.recovered.set()

    def interpret(self, telegrams: Sequence[Telegram]) -> Interpretation:
        """Interpret `telegrams` under the current settings."""
        return self.state.interpret(self.profiles, telegrams)

    def get_accepted_register(self, key: str, readout: Readout) -> Decimal | None:
        """Return the register `key` in `readout` if its total has accepted it."""
        interpretation = self.interpret(readout.all_telegrams)
        layout = self.get_layout(self.state, interpretation)
        total = self.state.totals_state[key]
        is_accepted = any(
            reading.measurand.key == key
            and reading.value
            == (total.register_value or 0) * abs(reading.measurand.factor)
            for reading in layout.get_readings(interpretation)
        )
        return total.register_value if is_accepted else None

    def get_layout(
        self, meter: MeterState, interpretation: Interpretation
    ) -> SensorLayout:
        """Return the cached or rebuilt layout of `meter` for `interpretation`."""
        layout = self._layout
        if not (
            layout
            and layout.plan is interpretation.plan
            and layout.catalog is meter.catalog
        ):
            layout = self._layout = meter.build_layout(interpretation)
        return layout

    def apply_readout(self, readout: Readout, now: float) -> Effects:
        """Validate `readout`, taken at `now`, and update `state` with its values."""
        meter, settings = self.state, self.state.settings
        readout = decrypt_readout(
            readout, settings.encryption_key, self._compact_formats
        )
        readout, history_telegrams = split_polled_telegrams(
            readout, first_only=settings.first_telegram_only
        )
        interpretation = meter.interpret(self.profiles, readout.all_telegrams)
        if _is_model_mismatch(meter, self.profiles, interpretation):
            interpretation = Interpretation(
                interpretation.model, False, {}, interpretation.faults
            )
        meter = self._bind_sensors(meter, interpretation, readout)
        meter = self.recovery.recover_pending_totals(
            meter, self.get_layout(meter, interpretation).sensors.values()
        )
        layout, previous = self.get_layout(meter, interpretation), meter
        readings = self.recovery.remove_withheld(layout.get_readings(interpretation))
        if layout.extends_catalog and not meter.totals_state.is_blank_readout(
            readings, meter.physical_id
        ):
            changed_readings = meter.catalog.find_changed_readings(readings)
            meter = apply_new_measurands(
                meter,
                meter.catalog.model or interpretation.model,
                changed_readings,
                now,
            )
        meter = follow_own_ratio(meter, interpretation)
        total_readings = [reading for reading in readings if reading.measurand.is_total]
        totals_state = detach_from_markers(
            meter.totals_state, total_readings, meter.physical_id
        )
        totals_state = continue_period_sums(meter, totals_state, readings)
        timestamp = get_telegram_timestamp(readout, totals_state, now)
        stored_at = get_stored_timestamp(
            meter, readout, total_readings, timestamp or now, self._get_time_zone()
        )
        validation = totals_state.validate_readout(
            readings,
            meter.physical_id,
            meter.settings.ratios,
            stored_at or timestamp or now,
            self.reset_key,
            accepts_first_sample=settings.is_radio,
        )
        meter = replace(
            meter,
            catalog=_update_catalog(meter.catalog, validation, interpretation, layout),
            totals_state=validation.totals_state,
            successor=None,
            latest=self._build_latest_values(
                meter,
                readout,
                interpretation,
                layout,
                readings,
                validation,
                timestamp,
                now,
            ),
            flow=_update_flow(meter.flow, layout.water_total, validation),
        )
        resolution_events = [
            *journaling.iter_resolution_events(previous.totals_state, meter)
        ]
        meter, marker_events = discard_markers(
            meter, previous.totals_state, total_readings, now
        )
        sample_events = [
            *journaling.iter_reading_events(
                totals_state, meter, self.get_layout(meter, interpretation)
            )
        ]
        meter, hidden_events = _update_hidden_totals(
            meter, self.profiles, readout, timestamp or now
        )
        meter, monthly_events = self._apply_monthly_values(
            meter, readout, history_telegrams, interpretation, layout, now
        )
        events = [
            *resolution_events,
            *marker_events,
            *hidden_events,
            *sample_events,
            *monthly_events,
        ]
        is_critical = validation.needs_save or meter.amendments != previous.amendments
        # After a power loss, the recorder could restore a new value but not its date.
        is_critical |= bool(stored_at) and any(
            value != previous.totals_state[key].value
            for key, value in validation.values.items()
            if value is not None
        )
        self.state = meter
        return Effects(
            events,
            validation.intermediate_values,
            is_critical,
            validation.needs_confirmation_readout,
        )

    def apply_stored_values(self, telegrams: Sequence[Telegram], now: float) -> Effects:
        """Apply only the stored values in `telegrams`, the reply to a command."""
        meter = self.state
        readout, today = meter.latest.readout, datetime.fromtimestamp(now, UTC).date()
        assert readout is not None
        interpretation = meter.interpret(self.profiles, readout.all_telegrams)
        history_telegrams = list(
            renumber_storages(readout.all_telegrams, telegrams, today)
        )
        layout = self.get_layout(meter, interpretation)
        meter, events = self._apply_monthly_values(
            meter, readout, history_telegrams, interpretation, layout, now
        )
        stored_values = replace(meter.stored_values, history_read_at=now)
        self.state = replace(meter, stored_values=stored_values)
        return Effects(events)

    def _bind_sensors(
        self, meter: MeterState, interpretation: Interpretation, readout: Readout
    ) -> MeterState:
        catalog = meter.catalog
        is_known = self._layout and self._layout.plan is interpretation.plan
        if is_known or all(s.record is not None for s in catalog.sensors.values()):
            return meter
        measurands = [reading.measurand for reading in interpretation.readings.values()]
        former_keys = self._former_keys(self.profiles, readout.all_telegrams)
        return replace(meter, catalog=catalog.bind_records(measurands, former_keys))

    def _build_latest_values(
        self,
        meter: MeterState,
        readout: Readout,
        interpretation: Interpretation,
        layout: SensorLayout,
        readings: list[Reading],
        validation: ValidationResult,
        timestamp: float | None,
        now: float,
    ) -> LatestValues:
        old, new_values = meter.latest, dict[str, RecordValue](validation.values)
        has_values = bool(readings) and not validation.is_blank
        if has_values:
            new_values = meter.settings.ratios.scale_readings(readings) | new_values
        if meter.settings.is_radio:
            unexpired_values = self._radio_values.merge_values(
                old.values if meter.available else {},
                new_values,
                readout.telegrams[0].layout,
                now,
            )
        else:
            self.recent_values.add(new_values, readout, has_values=has_values)
            unexpired_values = self.recent_values.get_unexpired(old.values, new_values)
        keeps_tariff = not has_values or Quantity.ACTIVE_TARIFF in unexpired_values
        faults = [*interpretation.faults, *get_encryption_faults(readout)]
        for fault, is_exceeded in zip(
            LIMIT_FAULTS, (readout.truncated, layout.is_truncated), strict=True
        ):
            faults += [fault] * is_exceeded
            if is_exceeded and fault not in old.faults:
                name, description = meter.display_name, fault.replace("_", " ")
                _LOGGER.warning(
                    "%s sends %s; %d are kept", name, description, LIMIT_FAULTS[fault]
                )
        faults += [TOTAL_HELD] * validation.is_held
        if unexpired_values and old.faults:
            faults += _get_unexpired_faults(meter, unexpired_values)
        return LatestValues(
            readout,
            unexpired_values | new_values,
            tuple(dict.fromkeys(faults)),
            old.active_tariff if keeps_tariff else interpretation.active_tariff,
            (has_values and interpretation.firmware) or old.firmware,
            0 if layout.sensors else old.empty_readouts + 1,
            timestamp,
            interpretation.notices,
        )

    def _apply_monthly_values(
        self,
        meter: MeterState,
        readout: Readout,
        history_telegrams: list[Telegram],
        interpretation: Interpretation,
        layout: SensorLayout,
        now: float,
    ) -> tuple[MeterState, list[JournalEvent]]:
        """Return `meter` and the events for its stored values, on change or daily."""
        events: list[JournalEvent] = []
        stored_values, telegrams = (
            meter.stored_values,
            [*readout.all_telegrams, *history_telegrams],
        )
        # If a total is not accepted, neither are the stored values sent with it.
        if interpretation.readings and not any(
            meter.totals_state[key].pending_candidate for key in layout.scalings
        ):
            interpretation = (
                meter.interpret(self.profiles, telegrams)
                if history_telegrams
                else interpretation
            )
            signature = (
                get_stored_data(telegrams, interpretation),
                interpretation.plan,
                now // _DAY,
            )
            if signature[0] and signature != self._journaled_months:
                self._journaled_months = signature
                stored_values, events = journaling.extract_monthly_values(
                    meter, layout, telegrams, interpretation, now
                )
        model = meter.allowed_model
        has_more = (
            readout.truncated
            or (
                meter.settings.first_telegram_only and readout.telegrams[0].more_follows
            )
            or bool(model and model.months)
        )
        if readout.complete and has_more != stored_values.has_more:
            stored_values = replace(stored_values, has_more=has_more)
        if history_telegrams:
            stored_values = replace(stored_values, history_read_at=now)
        if stored_values is not meter.stored_values:
            meter = replace(meter, stored_values=stored_values)
        return meter, events


def _get_unexpired_faults(
    meter: MeterState, values: Mapping[str, RecordValue]
) -> list[str]:
    """Return the faults of `meter` that may rest on `values`, from another layout."""
    has_flags = any(
        value
        and (measurand := meter.catalog.measurands.get(key)) is not None
        and measurand.quantity in (Quantity.ERROR_FLAGS, Quantity.WARNING_FLAGS)
        for key, value in values.items()
    )
    has_held_total = any(is_held(meter.totals_state[key]) for key in values)
    return [
        fault
        for fault in meter.latest.faults
        if (has_held_total if fault == TOTAL_HELD else has_flags)
    ]


def _is_model_mismatch(
    meter: MeterState, profiles: ProfileRegistry, interpretation: Interpretation
) -> bool:
    """Return whether `interpretation` has another model than the previous readout.

    One missing record can cause that, and would change the kind of the sensors.
    """
    catalog, previous = meter.catalog, meter.latest.readout

    def has_kind_change(interpretation: Interpretation) -> bool:
        return catalog.is_kind_changed_by(
            meter.build_layout(interpretation).get_readings(interpretation)
        )

    return (
        previous is not None
        and catalog.model not in (None, interpretation.model)
        and has_kind_change(interpretation)
        and not has_kind_change(meter.interpret(profiles, previous.all_telegrams))
    )


def _update_catalog(
    catalog: SensorCatalog,
    validation: ValidationResult,
    interpretation: Interpretation,
    layout: SensorLayout,
) -> SensorCatalog:
    """Return `catalog` with the flags of the totals updated from `validation`.

    The model changes only if it was recognized and no total had a large decrease.
    """
    if validation.is_blank:
        return catalog
    if (
        layout.extends_catalog
        and interpretation.recognized
        and not validation.has_large_decrease
    ):
        catalog = catalog.merge_readings(interpretation.model, ())
    totals = {key: validation.totals_state[key] for key in layout.scalings}
    adjusted = {key for key, total in totals.items() if total.is_adjusted}
    nonzero_keys = {key for key, total in totals.items() if total.register_value}
    never_zero = {key for key in nonzero_keys if totals[key].segments[0].first.value}
    return catalog.update_total_flags(nonzero_keys, adjusted, never_zero)


def _update_flow(
    old: WaterHistory | None,
    measurand: Measurand | None,
    validation: ValidationResult,
) -> WaterHistory | None:
    """Return the history `old`, advanced to the last sample of the total `measurand`.

    A held total does not show whether water flows, so it ends the continuous flow.
    """
    if measurand is None or is_held(total := validation.totals_state[measurand.key]):
        return old and old._replace(flow=None)
    if (
        total.pending_candidate
        or total.register_value is None
        or validation.values.get(measurand.key) is None
    ):
        return old
    value, timestamp = total.current_segment.last
    sample = Sample(value * abs(measurand.factor), timestamp)
    return (old or WaterHistory()).add_sample(sample)


def _update_hidden_totals(
    meter: MeterState, profiles: ProfileRegistry, readout: Readout, now: float
) -> tuple[MeterState, list[JournalEvent]]:
    """Accumulate the totals that the user's profile redefines as other values.

    Return the updated `meter` and its journal events.
    """
    old = meter.totals_state
    if not meter.settings.profile or not (
        hidden_totals := find_hidden_totals(
            profiles, readout.all_telegrams, meter.catalog, old.totals
        )
    ):
        return meter, []
    (interpretation, layout), ratios = hidden_totals, meter.settings.ratios
    validation = old.validate_readout(
        layout.get_readings(interpretation), meter.physical_id, ratios, now
    )
    meter = replace(meter, totals_state=validation.totals_state)
    resolution_events = journaling.iter_resolution_events(old, meter)
    return meter, [
        *resolution_events,
        *journaling.iter_reading_events(old, meter, layout),
    ]
