"""Maps readings to sensors, computed once for each layout of a readout."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from ..history.events import RegisterScaling
from ..mbuslib import (
    Interpretation,
    Measurand,
    ProfileRegistry,
    Reading,
    Readout,
    Telegram,
)
from ..totals.billing import find_water_total, select_billing_totals
from .catalog import SensorCatalog, convert_to_sensor_readings

MAX_HISTORY_TELEGRAMS = 128
"""The most telegrams that are read for the stored months: ten years, at one each."""

type FormerKeys = Callable[[ProfileRegistry, Sequence[Telegram]], Mapping[str, str]]
"""For a sensor whose record is not known: the key that each record may have had."""


@dataclass(frozen=True, slots=True)
class SensorLayout:
    """Maps readings to sensors. Valid while `plan` and `catalog` are identical."""

    plan: object
    catalog: SensorCatalog
    sensors: Mapping[str, Measurand]
    """By the key that each reading has in the readout."""
    scalings: Mapping[str, RegisterScaling]
    """The scaling of each register, by their sensor's key."""
    extends_catalog: bool
    """Whether merging its readings would change the catalog."""
    is_truncated: bool
    """Whether readings are left out, as there are too many."""
    water_total: Measurand | None = None
    """A water meter's main total."""
    billed_electricity_keys: frozenset[str] = frozenset()
    """The keys of the registers behind an electricity meter's statement."""

    @classmethod
    def from_interpretation(
        cls,
        interpretation: Interpretation,
        catalog: SensorCatalog,
        *,
        with_months: bool,
    ) -> SensorLayout:
        """Build the layout of `interpretation` for the sensors in `catalog`."""
        reported = [reading.measurand for reading in interpretation.readings.values()]
        sensors = catalog.map_to_sensors(reported, with_months=with_months)
        scalings = {
            measurand.key: RegisterScaling.from_reading(
                interpretation.readings[key], measurand
            )
            for key, measurand in sensors.items()
            if measurand.is_total and not measurand.parts
        }
        changed_readings = catalog.find_changed_readings(
            convert_to_sensor_readings(interpretation.readings, sensors)
        )
        extends_catalog = (
            catalog.merge_readings(interpretation.model, changed_readings)
            is not catalog
        )
        is_truncated = any(
            measurand.key not in sensors and (with_months or not measurand.is_month)
            for measurand in reported
        )
        water_total = find_water_total(
            (measurand for measurand in sensors.values() if measurand.key in scalings),
            interpretation.model.medium,
        )
        medium = (catalog.model or interpretation.model).medium
        billed_totals = (
            select_billing_totals(catalog.totals.values(), medium, with_tariffs=True)
            if medium == "electricity"
            else ()
        )
        return cls(
            interpretation.plan,
            catalog,
            sensors,
            scalings,
            extends_catalog,
            is_truncated,
            water_total,
            frozenset(key for m in billed_totals for key in (m.key, *m.parts)),
        )

    def get_readings(self, interpretation: Interpretation) -> list[Reading]:
        """Return the readings of `interpretation`, converted for their sensors."""
        return convert_to_sensor_readings(interpretation.readings, self.sensors)


def find_hidden_totals(
    profiles: ProfileRegistry,
    telegrams: Sequence[Telegram],
    catalog: SensorCatalog,
    total_keys: Collection[str],
) -> tuple[Interpretation, SensorLayout] | None:
    """Return the default interpretation and layout of the redefined totals, or None.

    These are the `total_keys` that the user's profile redefines as other values. They
    are still accumulated, unpublished, so that Undo loses nothing.
    """
    keys = {
        measurand.record: key
        for key in total_keys
        if (measurand := catalog.measurands.get(key)) and not measurand.is_total
    }
    if not keys:
        return None
    interpretation, sensors, scalings = profiles.interpret(telegrams), {}, {}
    for name, reading in interpretation.readings.items():
        if (
            (measurand := reading.measurand).is_total
            and measurand.record
            and measurand.record in keys
        ):
            sensors[name] = measurand = replace(measurand, key=keys[measurand.record])
            scalings[measurand.key] = RegisterScaling.from_reading(reading, measurand)
    return interpretation, SensorLayout(
        interpretation.plan, catalog, sensors, scalings, False, False
    )


def get_stored_data(
    telegrams: Sequence[Telegram], interpretation: Interpretation
) -> list[bytes]:
    """Return the data of the stored-value records in `telegrams`, to detect changes."""
    records = (record for telegram in telegrams for record in telegram.records)
    return [
        record.data
        for record, key in zip(records, interpretation.record_keys, strict=True)
        if (
            record.header.storage
            and not (key and interpretation.readings[key].measurand.is_live_total)
        )
        or (key is None and record.header.is_compact_profile)
    ]


def split_polled_telegrams(
    readout: Readout, *, first_only: bool
) -> tuple[Readout, list[Telegram]]:
    """Split `readout` into what a poll reads and the rest, which gets no sensors."""
    end = 1 if first_only else Readout.MAX_TELEGRAMS
    if not (history_telegrams := readout.telegrams[end:]):
        return readout, []
    polled = replace(
        readout,
        telegrams=readout.telegrams[:end],
        extra={} if first_only else readout.extra,
        truncated=not (first_only or readout.is_burst),
    )
    return polled, history_telegrams
