"""The registers of one configured meter, across its replacements."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from decimal import Decimal
from functools import cached_property
from math import inf

from ..mbuslib import Measurand, TransformerScaling
from ..totals import TotalsState
from ..totals.billing import find_tariffs
from ..totals.segment import ONE, ZERO
from .assignments import ALWAYS, Assignments
from .readings import MeterReadings, RegisterReadings, get_timestamp
from .register_history import RegisterHistory


@dataclass(frozen=True)
class MeterHistory:
    """Builds each `RegisterHistory` once."""

    totals: Mapping[str, Measurand]
    readings: MeterReadings
    totals_state: TotalsState
    assignments: Assignments
    current_physical_id: str
    time_zone: tzinfo
    _registers: dict[tuple[str, str], RegisterHistory] = field(default_factory=dict)

    @cached_property
    def physical_ids(self) -> list[str]:
        """The physical meters by their first readings, with the current one last."""
        first_timestamps = {self.current_physical_id: inf}
        for (physical_id, _), register in self.readings.items():
            timestamps = map(get_timestamp, register.readings)
            first_timestamps[physical_id] = min(
                [first_timestamps.get(physical_id, inf), *timestamps]
            )
        del first_timestamps[self.current_physical_id]
        former_ids = sorted(first_timestamps, key=first_timestamps.__getitem__)
        return [*former_ids, self.current_physical_id]

    def get_registers(self, key: str) -> list[RegisterHistory]:
        """Return total `key` on each physical meter that has readings, oldest first."""
        registers = (self.get_register(meter, key) for meter in self.physical_ids)
        return [register for register in registers if register.timeline]

    def get_register(self, physical_id: str, key: str) -> RegisterHistory:
        """Return the history of the total `key` on the meter `physical_id`."""
        if (physical_id, key) not in self._registers:
            measurand = self.totals[key]
            has_ratio = measurand.scaling is TransformerScaling.ENERGY
            self._registers[physical_id, key] = RegisterHistory(
                measurand,
                physical_id,
                self.totals_state[key],
                self.readings.get((physical_id, key), RegisterReadings()),
                self.assignments.get_ratios(physical_id)
                if has_ratio
                else [(ALWAYS, ONE)],
                self.time_zone,
                [
                    self.get_register(physical_id, tariff)
                    for tariff in self._get_tariff_keys(physical_id, measurand)
                ],
            )
        return self._registers[physical_id, key]

    def _get_tariff_keys(self, physical_id: str, measurand: Measurand) -> list[str]:
        """Return the keys of the registers that add up to `measurand`.

        A meter that transmits the total itself may transmit only some of its tariffs.
        """
        values = {
            tariff.key: value
            for tariff in find_tariffs(self.totals.values(), measurand)
            if (value := self._get_last_value(physical_id, tariff.key)) is not None
        }
        if (value := self._get_last_value(physical_id, measurand.key)) is None:
            # It has no parts once a successor transmits it.
            segments = self.totals_state[measurand.key].segments
            was_sum = any(segment.physical_id == physical_id for segment in segments)
            parts = [part for part in measurand.parts if part in self.totals]
            return parts or list(values) * was_sum
        # Each register truncates its own fraction.
        return (
            list(values)
            if abs(sum(values.values(), ZERO) - value) < len(values)
            else []
        )

    def _get_last_value(self, physical_id: str, key: str) -> Decimal | None:
        register = self.readings.get((physical_id, key), RegisterReadings())
        last = max(register.readings, key=get_timestamp, default=None)
        return None if last is None else last.value
