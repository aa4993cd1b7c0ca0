"""The expected sum and state of a total, after all explanations and profiles."""

from dataclasses import dataclass, field, replace
from decimal import Decimal
import time

from .calendar_days import DatedSetting

ONE = Decimal(1)


@dataclass(frozen=True, slots=True)
class Scaling:
    """The factor and unit of one register. An explanation overrides a profile."""

    sent_unit: str
    profile_factor: Decimal = ONE
    profile_unit: str | None = None
    explained_factor: Decimal | None = None
    explained_unit: str | None = None
    is_power: bool = False
    """Whether the user has explained it as power, by mistake."""

    @property
    def factor(self) -> Decimal:
        """The effective factor."""
        return self.explained_factor or self.profile_factor

    @property
    def unit(self) -> str:
        """The effective unit."""
        return self.explained_unit or self.profile_unit or self.sent_unit

    @property
    def is_explained(self) -> bool:
        """Whether there is an explanation to undo."""
        return self.is_power or self.explained_factor is not None

    def clear_explanation(self) -> Scaling:
        """Return a copy without the explanation, as after Undo."""
        return Scaling(self.sent_unit, self.profile_factor, self.profile_unit)


@dataclass(frozen=True, slots=True, eq=False)
class _Segment:
    """The consumption of one physical meter under one scaling and ratio."""

    meter_id: str
    amount: Decimal
    scaling: Scaling
    ratio: Decimal = ONE
    timestamp: float = 0
    """The time at which it ended."""
    is_imported: bool = False
    corrected_ratio: Decimal | None = None
    """The ratio in the statistics, once the user has had them corrected."""


@dataclass(slots=True)
class ExpectedTotal:
    """The expected values of one sensor, across all its physical meters."""

    initial_reading: Decimal
    """The first meter's display value when it was added."""
    last_reading: Decimal
    """The current meter's display value at the last call of `accumulate`."""
    copied_sum: int = 0
    """The sum copied from a previous sensor. Corrections do not change it."""
    _segments: list[_Segment] = field(default_factory=list)

    @property
    def sum(self) -> Decimal:
        """The long-term sum."""
        amounts = (
            segment.amount
            * segment.scaling.factor
            * (segment.corrected_ratio or segment.ratio)
            for segment in self._segments
        )
        return sum(amounts, Decimal(self.copied_sum))

    @property
    def state(self) -> Decimal:
        """The sensor's state. It excludes imported months, which precede it."""
        counted = (segment for segment in self._segments if not segment.is_imported)
        return sum(
            (s.amount * s.scaling.factor * s.ratio for s in counted),
            self.initial_reading,
        )

    def accumulate(
        self, meter_id: str, reading: Decimal, scaling: Scaling, ratio: Decimal
    ) -> None:
        """Append a segment for the increase up to `reading`, times `ratio`."""
        amount, self.last_reading = reading - self.last_reading, reading
        self._segments.append(_Segment(meter_id, amount, scaling, ratio, time.time()))

    def correct_ratios(self, meter_id: str, ratios: DatedSetting[Decimal]) -> None:
        """Apply `ratios` to the sum of what `meter_id` counted. The state stays."""
        self._segments = [
            replace(segment, corrected_ratio=ratios.get_value(segment.timestamp))
            if segment.meter_id == meter_id
            else segment
            for segment in self._segments
        ]

    def import_months(self, meter_id: str, oldest: Decimal, scaling: Scaling) -> None:
        """Start the sum at the reading `oldest`. A second import changes nothing."""
        if not any(segment.is_imported for segment in self._segments):
            months = _Segment(
                meter_id, self.initial_reading - oldest, scaling, is_imported=True
            )
            self._segments.append(months)

    def undo(self, meter_id: str, scaling: Scaling) -> None:
        """Apply `scaling` to what `meter_id` counted since a factor was explained."""
        meter_segments = [
            segment for segment in self._segments if segment.meter_id == meter_id
        ]
        first = next(
            (segment for segment in meter_segments if segment.scaling.explained_factor),
            None,
        )
        affected = meter_segments[meter_segments.index(first) :] if first else []
        self._segments = [
            replace(segment, scaling=scaling)
            if segment in affected
            or (affected and segment.is_imported and segment in meter_segments)
            else segment
            for segment in self._segments
        ]
