"""Recovers a meter's totals and last values after a restart."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from ..history.water_history import WaterHistory
from ..mbuslib import Measurand, MeasurandKind, Reading
from ..totals import Total
from ..totals.recovery import PublishedValue, advance_to_published_value, derive_sum
from ..totals.segment import Scale
from .meter_state import Health, MeterState
from .transmit_pattern import MAX_PAUSE


@dataclass(frozen=True, slots=True)
class RecoveryData:
    """The last published values of a meter's totals, and its flow at that time."""

    published: Mapping[str, PublishedValue] = field(default_factory=dict)
    flow: WaterHistory | None = None


class StartupRecovery:
    """Advances each of a meter's totals to the `RecoveryData`, once."""

    def __init__(self) -> None:
        self._data = RecoveryData()
        self._pending_keys: set[str] = set()
        self._withheld: set[str] | None = None

    def begin(
        self, meter: MeterState, recovery_data: RecoveryData, withheld: Collection[str]
    ) -> MeterState:
        """Return `meter` with its totals advanced to `recovery_data`.

        The journal may have been lost, and a total of 9,002 on a new meter that shows 2
        must not decrease to 2. So the totals for which there is no data yet are
        `withheld` until a second call.
        """
        known = set(recovery_data.published)
        if self._withheld is not None:
            known &= self._withheld
        self._data, self._withheld = recovery_data, set(withheld)
        self._pending_keys = known - self._withheld
        meter = replace(meter, flow=meter.flow or recovery_data.flow)
        return self.recover_pending_totals(meter, meter.catalog.totals.values())

    def recover_pending_totals(
        self, meter: MeterState, measurands: Iterable[Measurand]
    ) -> MeterState:
        """Return `meter` with the pending totals among `measurands` recovered.

        After the loss of the journal, a total's unit is known only from a readout.
        """
        if not (
            pending := [
                m for m in measurands if m.key in self._pending_keys and m.is_total
            ]
        ):
            return meter
        self._pending_keys -= {measurand.key for measurand in pending}
        return _recover_totals(meter, pending, self._data)

    def remove_withheld(self, readings: list[Reading]) -> list[Reading]:
        """Return `readings` without the withheld totals and their sums."""
        if not (withheld := self._withheld):
            return readings
        return [
            reading
            for reading in readings
            if not (measurand := reading.measurand).is_total
            or withheld.isdisjoint((measurand.key, *measurand.parts))
        ]


def _recover_totals(
    meter: MeterState, measurands: Iterable[Measurand], recovery_data: RecoveryData
) -> MeterState:
    catalog, totals = meter.catalog, dict[str, Total]()
    for measurand in sorted(measurands, key=lambda measurand: bool(measurand.parts)):
        key, published = measurand.key, recovery_data.published[measurand.key]
        # During a correction, the last published value is still the uncorrected one.
        if key in meter.corrected_at:
            continue
        if published.is_adjusted:
            catalog = catalog.update_total_flags(set(), {key})
        if published.bidirectional and measurand.kind is not MeasurandKind.NET:
            catalog = replace(catalog, bidirectional=catalog.bidirectional | {key})
            measurand = replace(measurand, kind=MeasurandKind.NET)
        if (value := published.values_by_unit.get(measurand.unit)) is None:
            continue
        total, physical_id = meter.totals_state[key], meter.physical_id
        if measurand.parts and not total.is_tracking_meter(physical_id):
            parts = [
                totals.get(part) or meter.totals_state[part] for part in measurand.parts
            ]
            total = derive_sum(total, parts, physical_id, value)
        ratio = meter.settings.ratios.get_factor(measurand.scaling)
        totals[key] = advance_to_published_value(
            total, measurand, physical_id, Scale(ratio, measurand.factor), published
        )
    return replace(
        meter, catalog=catalog, totals_state=meter.totals_state.replace_totals(totals)
    )


def restore_cached_values(
    meter: MeterState, now: float, *, is_polled: bool
) -> MeterState:
    """Return `meter` with its values from before the restart, to save its battery.

    They must be younger than the meter's interval, or a radio meter's longest pause. A
    meter that is read only on request keeps them at any age, as it would have without
    the restart. Older values show only in the panel, as those of an unavailable meter.
    """
    cached_values, meter = meter.cached_values, replace(meter, cached_values=None)
    if cached_values is None or meter.health.read_at or meter.successor:
        return meter
    (read_at, latest), interval = cached_values, meter.settings.seconds_between_polls
    if meter.settings.is_radio:
        is_recent = now - read_at < MAX_PAUSE
    else:
        is_recent = 0 <= now - read_at < interval or not (is_polled and interval)
    # After a power cut, the recovered totals are newer than the cached values.
    totals = {
        key: meter.totals_state[key].value
        for key, value in latest.values.items()
        if value is not None and meter.catalog.measurands[key].is_total
    }
    return replace(
        meter,
        health=Health(
            is_recent and not meter.silence, datetime.fromtimestamp(read_at, UTC)
        ),
        latest=replace(latest, values={**latest.values, **totals}),
    )
