"""A meter's sensors, and which record each of them shows."""

from collections.abc import Collection, Iterable, Mapping, Set
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from functools import partial
from itertools import count
from typing import NamedTuple, Self

from ..mbuslib import (
    Measurand,
    MeasurandKind,
    MeasurandRole,
    MeterModel,
    Reading,
    RecordValue,
    ValueForm,
    convert_unit,
)

# The fullest real telegram in the tests has 38 readings.
MAX_MEASURANDS = 500
UNKNOWN_UNIT = "?"
"""The unit of a sensor that is in the entity registry but not in the journal."""
INVERTED_SUFFIX = "_inverted"
"""The key suffix of the sensor that shows a power with the opposite sign."""
_MAX_DECIMALS = 6
# What a one-way meter counts is what a two-way meter calls import, or forward.
_EQUIVALENT_TOTAL_KEYS = (
    ("energy", "energy_import", "energy_forward"),
    ("volume", "volume_forward"),
)
_TYPES_BY_FORM = {
    ValueForm.NUMBER: Decimal,
    ValueForm.DATE: date,
    ValueForm.DATETIME: datetime,
}


class ProfileGap(StrEnum):
    """What a user profile could still define for a meter."""

    NONE = "none"
    UNEXPLAINED = "unexplained"
    NO_TOTAL = "no_total"


class KnownSensor(NamedTuple):
    """The properties of a sensor that cannot be derived from a readout."""

    record: str | None
    """Empty for a sum, and after a replacement. None if it is not known."""
    semantic_key: str
    unit: str | None = None
    has_stated_unit: bool = False

    @classmethod
    def from_measurand(cls, measurand: Measurand) -> KnownSensor:
        """Return the sensor that shows `measurand`."""
        return cls(
            measurand.record,
            measurand.semantic_key,
            measurand.unit,
            measurand.has_stated_unit,
        )


@dataclass(frozen=True, slots=True)
class SensorCatalog:
    """A meter's sensors. Each keeps its key forever, but its measurand can change."""

    sensors: Mapping[str, KnownSensor] = field(default_factory=dict)
    aliases: Mapping[str, str] = field(default_factory=dict)
    """A successor's totals that continue a sensor of another key, by semantic key."""
    adjusted: frozenset[str] = frozenset()
    """The totals that have differed from the display since their last correction."""
    bidirectional: frozenset[str] = frozenset()
    """The totals that the user has declared bidirectional."""
    inactive: frozenset[str] = frozenset()
    """The tariffs and inputs that have only ever been zero or without a value."""
    activated: frozenset[str] = frozenset()
    """The formerly inactive totals that have begun to count from zero."""
    offsets: Mapping[str, Mapping[str, Decimal]] = field(default_factory=dict)
    """The totals' offsets in the display's unit, by physical ID and sensor key."""
    converted_since: Mapping[str, float] = field(default_factory=dict)
    """The Unix time from which a measurement's statistics follow its explanation."""

    # These three fields are derived again from the next readout.
    model: MeterModel | None = None
    measurands: Mapping[str, Measurand] = field(default_factory=dict)
    decimals: Mapping[str, int] = field(default_factory=dict)

    @property
    def totals(self) -> dict[str, Measurand]:
        """The measurands that are totals, by sensor key."""
        return {
            key: replace(measurand, kind=MeasurandKind.NET)
            if key in self.bidirectional
            else measurand
            for key, measurand in self.measurands.items()
            if measurand.is_total
        }

    @property
    def profile_gap(self) -> ProfileGap:
        """Whether the meter lacks a total, or has an unexplained numeric value."""
        numeric = [m for m in self.measurands.values() if m.form is ValueForm.NUMBER]
        measures_consumption = (
            self.model is not None and self.model.measures_consumption
        )
        if (
            measures_consumption
            and numeric
            and not any(measurand.is_total for measurand in numeric)
        ):
            return ProfileGap.NO_TOTAL
        has_unexplained = any(
            measurand.role is MeasurandRole.UNEXPLAINED for measurand in numeric
        )
        return ProfileGap.UNEXPLAINED if has_unexplained else ProfileGap.NONE

    def map_to_sensors(
        self, reported: Collection[Measurand], *, with_months: bool
    ) -> dict[str, Measurand]:
        """Map each key in `reported` that gets a sensor to that sensor's measurand."""
        keys, free_slots = (
            self._assign_sensor_keys(reported),
            MAX_MEASURANDS - len(self.sensors),
        )
        sensors = {}
        for received in reported:
            is_known = keys[received.key] in self.sensors
            if is_known or (free_slots > 0 and (with_months or not received.is_month)):
                free_slots -= not is_known
                known = self._update_measurand(received, keys)
                if known.key in self.bidirectional and known.is_total:
                    known = replace(known, kind=MeasurandKind.NET)
                sensors[received.key] = received if known == received else known
        return sensors

    def _assign_sensor_keys(self, reported: Collection[Measurand]) -> dict[str, str]:
        """Map each key in `reported` to a sensor key.

        A sensor stays bound to its record. Only a new record is matched by its semantic
        key, and only if the sensor can continue with it.
        """
        by_record = {s.record: key for key, s in self.sensors.items() if s.record}
        by_semantic_key = {s.semantic_key: key for key, s in self.sensors.items()} | {
            **self.aliases
        }
        keys = {m.key: by_record[m.record] for m in reported if m.record in by_record}
        assigned_keys, reported_keys = set(keys.values()), {m.key for m in reported}
        for measurand in (m for m in reported if m.key not in keys):
            name = measurand.key
            key = by_semantic_key.get(name, name)
            if (
                key in assigned_keys
                or (key in self.sensors and name not in by_semantic_key)
                or self._would_change_former_medium(key, measurand)
            ):
                used = assigned_keys | reported_keys | self.sensors.keys()
                key = next(k for n in count(2) if (k := f"{name}__{n}") not in used)
            keys[name] = key
            assigned_keys.add(key)
        return keys

    def _would_change_former_medium(self, key: str, reported: Measurand) -> bool:
        """Return whether a successor's `reported` lacks the medium of sensor `key`.

        A sensor's medium applies to its whole history, so continuing it would change
        the replaced meter's past statements.
        """
        known = self.measurands.get(key)
        return (
            known is not None
            and self.sensors[key].record == ""
            and known.medium not in ("", reported.medium)
        )

    def _update_measurand(
        self, reported: Measurand, keys: Mapping[str, str]
    ) -> Measurand:
        """Return the measurand of the sensor for `reported`, updated from it.

        `keys` maps the readout's keys to sensor keys.
        """
        key = keys[reported.key]
        known, sensor = self.measurands.get(key), self.sensors.get(key)
        new = replace(
            reported,
            key=key,
            learned_key="" if key == reported.key else reported.key,
            parts=tuple(keys[part] for part in reported.parts),
        )
        if reported.is_substitute_total and any(
            other.is_total and other.quantity is reported.quantity
            for name, other in self.measurands.items()
            if name != key and self.sensors[name].record != ""
        ):
            new = replace(new, kind=MeasurandKind.OTHER, role=MeasurandRole.DERIVED)
        if known is not None:
            if self.aliases.get(
                reported.key
            ) == key and known.semantic_key in _get_equivalent_keys(reported.key):
                new = replace(new, learned_key=known.learned_key, details=known.details)
            # A number that is sent as text once does not change the measurand.
            is_other_form = (
                new.form is not known.form and new.semantic_key == known.semantic_key
            )
            kind = (
                known.kind if key in self.bidirectional and new.is_total else new.kind
            )
            # A register can replace a sum at any time, but a sum cannot continue one.
            keeps_parts = new.parts == known.parts or bool(new.parts and self.model)
            if is_other_form or (
                replace(new, kind=kind).semantic_signature == known.semantic_signature
                and keeps_parts
            ):
                return replace(
                    known,
                    record=new.record,
                    sent_unit=new.sent_unit,
                    is_month=new.is_month,
                )
        # A sensor keeps its unit when its meter goes from kWh to GJ. Only a unit
        # stated in a profile changes it, since that applies to past values too.
        keeps_unit = sensor and not (sensor.has_stated_unit or new.has_stated_unit)
        if (
            sensor
            and keeps_unit
            and (zero := convert_unit(Decimal(0), new, sensor.unit)) is not None
            and (offset := convert_unit(new.offset, new, sensor.unit)) is not None
        ):
            return replace(new, unit=sensor.unit, offset=offset - zero)
        return new

    def bind_records(
        self, reported: Collection[Measurand], former_keys: Mapping[str, str]
    ) -> Self:
        """Return a catalog whose unbound sensors are bound to records in `reported`.

        `former_keys` maps each record to the sensor key that it may have had.
        """
        unbound_keys = {
            key for key, sensor in self.sensors.items() if sensor.record is None
        }
        bound_sensors = {
            key: self.sensors[key]._replace(record=received.record)
            for received in reported
            if (key := former_keys.get(received.record, "")) in unbound_keys
            # After a lost journal only the keys remain, and they may be current keys.
            and (key in self.measurands or received.key not in unbound_keys)
        }
        renamed = _find_renamed_totals(
            {m.key for m in reported}, unbound_keys - self.measurands.keys()
        )
        if not (bound_sensors or renamed.keys() - self.aliases.keys()):
            return self
        aliases = {**renamed, **self.aliases}
        return replace(self, sensors={**self.sensors, **bound_sensors}, aliases=aliases)

    def find_changed_readings(self, readings: Iterable[Reading]) -> list[Reading]:
        """Return the `readings` that have no sensor yet, or change its measurand."""
        known = {**self.measurands, **self.totals}
        return [
            reading
            for reading in readings
            if (measurand := reading.measurand) != known.get(measurand.key)
            or measurand.record != self.sensors[measurand.key].record
        ]

    def is_kind_changed_by(self, readings: Iterable[Reading]) -> bool:
        """Return whether `readings` would change the kind of a known sensor."""
        known = {**self.measurands, **self.totals}
        return any(
            (measurand := r.measurand).kind
            is not known.get(measurand.key, measurand).kind
            for r in readings
        )

    def merge_readings(
        self, model: MeterModel, changed_readings: Collection[Reading]
    ) -> Self:
        """Return a catalog with `model` and `changed_readings`; `self` if unchanged."""
        new = {reading.measurand.key: reading.measurand for reading in changed_readings}
        measurands = {**self.measurands, **new}
        model = _translate_counter_keys(model, measurands)
        if not new and model == self.model:
            return self
        decimals = {
            r.measurand.key: min(max(0, -r.resolution.adjusted()), _MAX_DECIMALS)
            for r in changed_readings
            if r.resolution
        }
        new_zero_keys = {
            r.measurand.key for r in changed_readings if not r.value
        } - self.sensors.keys()
        return replace(
            self,
            sensors={
                **self.sensors,
                **{k: KnownSensor.from_measurand(m) for k, m in new.items()},
            },
            model=model,
            measurands=measurands,
            decimals={**self.decimals, **decimals},
            inactive=frozenset(
                key
                for key in self.inactive | new_zero_keys
                if key not in measurands
                or _is_optional_total(measurands[key], measurands.values())
            ),
        )

    def update_total_flags(
        self, nonzero: Set[str], adjusted: Set[str], never_zero: Set[str] = frozenset()
    ) -> Self:
        """Return a catalog with the totals `nonzero` active and `adjusted` flagged.

        `nonzero` are above 0, and `adjusted` differ from the meter's display. Those in
        `never_zero` had no value before, so their first value is not consumption.
        """
        activated_keys = self.inactive & nonzero
        if not activated_keys and adjusted <= self.adjusted:
            return self
        return replace(
            self,
            adjusted=self.adjusted | adjusted,
            inactive=self.inactive - activated_keys,
            activated=self.activated | (activated_keys - never_zero),
        )

    def update_offsets(self, physical_id: str, readings: Iterable[Reading]) -> Self:
        """Return a catalog with the offsets of `readings` for `physical_id`."""
        known = self.offsets.get(physical_id, {})
        changed = {
            m.key: m.to_display_value(m.offset)
            for m in (reading.measurand for reading in readings)
            if m.is_total and not m.parts and (m.offset or m.key in known)
        }
        if not changed:
            return self
        return replace(
            self, offsets={**self.offsets, physical_id: {**known, **changed}}
        )

    def prepare_for_replacement(self, reported: Set[str]) -> Self:
        """Return the catalog for a successor that sends the keys `reported`.

        Its records continue these sensors by semantic key alone, without an offset.
        """
        by_semantic_key = {
            sensor.semantic_key: key for key, sensor in self.sensors.items()
        }
        return replace(
            self,
            model=None,
            measurands={
                key: replace(measurand, offset=Decimal(0))
                for key, measurand in self.measurands.items()
            },
            sensors={key: s._replace(record="") for key, s in self.sensors.items()},
            aliases={
                new: by_semantic_key[old]
                for new, old in _find_renamed_totals(
                    reported, by_semantic_key.keys()
                ).items()
            },
        )


def convert_to_sensor_readings(
    readings: Mapping[str, Reading], sensors: Mapping[str, Measurand]
) -> list[Reading]:
    """Return the `readings` that have one of `sensors`, in its unit and form."""
    return [
        reading
        if (reading := readings[key]).measurand is measurand
        else _convert_reading(reading, measurand)
        for key, measurand in sensors.items()
    ]


def _convert_reading(reading: Reading, known: Measurand) -> Reading:
    received = reading.measurand
    if known.form is not received.form:
        return Reading(known, _coerce_to_form(reading.value, known.form))
    if known.unit == received.unit:
        return replace(reading, measurand=known)
    convert = partial(convert_unit, measurand=received, target=known.unit)
    return Reading(
        known,
        convert(reading.value),
        convert(reading.resolution),
        tuple(filter(None, map(convert, reading.capacities))),
        convert(reading.max_rate),
        tuple(filter(None, map(convert, reading.alternatives))),
        frozenset(filter(None, map(convert, reading.markers))),
    )


def _get_equivalent_keys(key: str) -> list[str]:
    return [
        k for names in _EQUIVALENT_TOTAL_KEYS if key in names for k in names if k != key
    ]


def _find_renamed_totals(reported: Set[str], known: Set[str]) -> dict[str, str]:
    """Map each new total in `reported` to the `known` key that it continues."""
    missing_keys = known - reported
    return {
        new: old
        for new in reported - known
        for old in _get_equivalent_keys(new)
        if old in missing_keys
    }


def _coerce_to_form(value: RecordValue, form: ValueForm) -> RecordValue:
    if form is ValueForm.TEXT:
        return None if value is None else str(value)
    return value if type(value) is _TYPES_BY_FORM[form] else None


def _translate_counter_keys(
    model: MeterModel, measurands: Mapping[str, Measurand]
) -> MeterModel:
    if not model.partial_counters:
        return model
    keys = {m.learned_key: key for key, m in measurands.items() if m.learned_key}
    counters = {n: keys.get(key, key) for n, key in model.partial_counters.items()}
    return replace(model, partial_counters=counters) if keys else model


def _is_optional_total(measurand: Measurand, others: Iterable[Measurand]) -> bool:
    """Return whether `measurand` is a tariff or input, and not the first total."""

    def is_tariff_or_input(other: Measurand) -> bool:
        return not {"tariff", "channel", "input"}.isdisjoint(dict(other.details))

    totals = [other for other in others if other.is_total]
    is_first = all(map(is_tariff_or_input, totals)) and measurand in totals[:1]
    return (
        measurand.is_total
        and is_tariff_or_input(measurand)
        and not (is_first or measurand.label or measurand.medium)
    )
