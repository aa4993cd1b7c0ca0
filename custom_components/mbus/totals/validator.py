"""The totals of one meter: validate a readout, and continue them on a new meter."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from math import inf

from ..mbuslib import Measurand, MeasurandKind, Reading
from .confirmation import REQUIRED_CONFIRMATIONS, Confirmation, is_held
from .cross_check import validate_samples
from .register_value import resolve_register_value
from .segment import ZERO, Sample, Scale, Segment, SegmentCause, TransformerRatios
from .total import JUMP_CLASSIFICATIONS, Candidate, Classification, Total
from .user_decisions import accept_minimum_increase
from .validation_context import ValidationContext, get_rate_limits

# Home Assistant detects a reset only below this fraction of the previous value.
_RESET_DETECTION_RATIO = Decimal("0.9")
_EMPTY_TOTAL = Total()


@dataclass(frozen=True, slots=True)
class ValidationResult:
    """The result of validating one readout."""

    totals_state: TotalsState
    values: Mapping[str, Decimal | None]
    """The current value of each total's sensor."""
    intermediate_values: Mapping[str, Decimal]
    """A 0 to publish first, so Home Assistant detects a partial counter's reset."""
    is_blank: bool
    is_held: bool
    """Whether a total is held at a value that differs from the meter's."""
    has_large_decrease: bool
    """Whether a lifetime total decreased far, so the readout may be another meter's."""
    needs_confirmation_readout: bool
    needs_save: bool
    """Whether the state must be saved, since the journal cannot restore the change."""


@dataclass(frozen=True, slots=True)
class TotalsState:
    """All totals of one meter, validated against their history and each other."""

    totals: Mapping[str, Total] = field(default_factory=dict)

    def __getitem__(self, key: str) -> Total:
        return self.totals.get(key, _EMPTY_TOTAL)

    def replace_totals(self, changed_totals: Mapping[str, Total]) -> TotalsState:
        """Return the state with `changed_totals` replacing the totals of those keys."""
        return (
            TotalsState({**self.totals, **changed_totals}) if changed_totals else self
        )

    @property
    def undecided_candidates(self) -> dict[str, list[Candidate]]:
        """The candidates that await a user decision, by key, the oldest first."""
        return {
            key: [question.candidate for question in questions]
            for key, total in self.totals.items()
            if (questions := total.questions)
        }

    @property
    def start_timestamp(self) -> float:
        """The Unix time at which the oldest segment began, or infinity if none has."""
        segment_lists = (total.segments for total in self.totals.values())
        return min(
            (segments[0].first.timestamp for segments in segment_lists if segments),
            default=inf,
        )

    def validate_readout(
        self,
        readings: Collection[Reading],
        physical_id: str,
        ratios: TransformerRatios,
        now: float,
        reset_counter_key: str | None = None,
        *,
        accepts_first_sample: bool = False,
    ) -> ValidationResult:
        """Validate `readings` of the meter `physical_id`, read at the Unix time `now`.

        `reset_counter_key` names a counter that the integration has just reset. Return
        the new state with the values to publish.
        """
        is_all_zero = _is_all_zero(readings)
        is_blank = is_all_zero and self.is_blank_readout(readings, physical_id)
        total_readings = [r for r in readings if r.measurand.is_total]
        values: dict[str, Decimal | None] = {
            r.measurand.key: None for r in total_readings
        }
        contexts = []
        for reading in (r for r in total_readings if not r.measurand.parts):
            measurand, rate_limits = reading.measurand, get_rate_limits(reading)
            total = self[measurand.key]
            if is_blank and not (
                total.register_value and total.is_tracking_meter(physical_id)
            ):
                values[measurand.key] = total.value
            elif (
                register := resolve_register_value(reading, rate_limits, total)
            ) is not None:
                scale = Scale(ratios.get_factor(measurand.scaling), measurand.factor)
                context_arguments = (
                    total.rescale(scale),
                    measurand,
                    rate_limits,
                    Sample(register, now),
                    physical_id,
                )
                contexts.append(
                    ValidationContext(
                        *context_arguments,
                        scale,
                        is_all_zero,
                        measurand.key == reset_counter_key,
                        accepts_first_sample=accepts_first_sample,
                    )
                )
        new_totals = validate_samples(
            self.totals, contexts, values.keys(), is_blank=is_blank
        )
        for reading in total_readings:
            measurand = reading.measurand
            if measurand.parts and all(part in new_totals for part in measurand.parts):
                parts = [new_totals[part] for part in measurand.parts]
                new_totals[measurand.key] = _sum_tariffs(
                    self[measurand.key], measurand, parts, physical_id, now
                )
            # An error code is published as unknown, even if it parses as a negative.
            is_known = (
                reading.value is not None
                or measurand.parts
                or measurand.kind is MeasurandKind.NET
            )
            if measurand.key in new_totals and (
                is_known or _get_latest_register_value(new_totals[measurand.key]) >= 0
            ):
                values[measurand.key] = new_totals[measurand.key].value
        pending = [
            total.pending_candidate
            for total in new_totals.values()
            if total.pending_candidate
        ]
        return ValidationResult(
            self.replace_totals(new_totals),
            values,
            {
                key: ZERO
                for key in new_totals
                if _is_reset_undetectable(self[key], new_totals[key])
            },
            is_blank,
            any(map(is_held, new_totals.values())),
            any(
                candidate.classification is Classification.LARGE_DECREASE
                for candidate in pending
            ),
            any(
                REQUIRED_CONFIRMATIONS[candidate.classification]
                is Confirmation.SECOND_READOUT
                for candidate in pending
            ),
            any(_needs_save(self[key], total) for key, total in new_totals.items()),
        )

    def is_blank_readout(self, readings: Collection[Reading], physical_id: str) -> bool:
        """Return whether `readings` are all 0, which is impossible for this meter."""
        return _is_all_zero(readings) and any(
            self._must_be_nonzero(reading, physical_id) for reading in readings
        )

    def _must_be_nonzero(self, reading: Reading, physical_id: str) -> bool:
        """Return whether 0 is impossible for `reading` of the meter `physical_id`."""
        if (
            reading.value is not None
            and reading.measurand.kind is MeasurandKind.LIFETIME
        ):
            total = self[reading.measurand.key]
            return bool(total.register_value) and total.is_tracking_meter(physical_id)
        # A meter that measures no voltage at all has no power supply to respond with.
        return reading.value is not None and reading.measurand.is_voltage

    def replace_meter(
        self,
        physical_id: str,
        successor_state: TotalsState,
        measurands: Iterable[Measurand],
    ) -> TotalsState:
        """Return the state with each total continued on the meter `physical_id`.

        `successor_state` is what that meter has counted in the meantime.
        """
        old_state = TotalsState(
            {
                key: accept_minimum_increase(old_total)
                for key, old_total in self.totals.items()
            }
        )
        sum_keys = dict[str, str]()
        # The old meter is not read again, so its sums must catch up with their parts.
        for measurand in measurands:
            if measurand.parts and (total := old_state[measurand.key]).segments:
                parts, last = (
                    [old_state[part] for part in measurand.parts],
                    total.current_segment,
                )
                total = _sum_tariffs(
                    total, measurand, parts, last.physical_id, last.last.timestamp
                )
                old_state = old_state.replace_totals({measurand.key: total})
                sum_keys |= dict.fromkeys(measurand.parts, measurand.key)
        keys = {**self.totals, **successor_state.totals}
        return TotalsState(
            {
                key: old_state[key].replace_meter(
                    physical_id, successor_state[key], sum_keys.get(key)
                )
                for key in keys
            }
        )


def _is_all_zero(readings: Collection[Reading]) -> bool:
    """Return whether no measurement in `readings` has a nonzero value."""
    return not any(
        reading.alternatives
        or (reading.value and reading.measurand.kind is not MeasurandKind.OTHER)
        for reading in readings
    )


def _get_latest_register_value(total: Total) -> Decimal:
    """Return the latest register value of `total`, pending or accepted, or else 0."""
    return (
        total.pending_candidate.last.value
        if total.pending_candidate
        else total.register_value or ZERO
    )


def _sum_tariffs(
    total: Total, measurand: Measurand, parts: list[Total], physical_id: str, now: float
) -> Total:
    """Return `total` advanced to the sum of `parts` at the Unix time `now`.

    The parts are already validated, so their sum is accepted without confirmation.
    """
    if not all(part.is_tracking_meter(physical_id) for part in parts):
        return total
    new_segment, sample = (
        None,
        Sample(sum((part.current_segment.end for part in parts), ZERO), now),
    )
    if not total.is_tracking_meter(physical_id):
        first = sum((part.current_meter_segments[0].start for part in parts), ZERO)
        start = total.current_segment.end if total.segments else first
        new_segment = Segment.create(
            physical_id, SegmentCause.NEW_METER, Sample(first, now), Scale(), start
        )
    candidate = Candidate.from_sample(Classification.PLAUSIBLE_INCREASE, sample)
    return total.accept_candidate(
        candidate, new_segment, bidirectional=measurand.kind is MeasurandKind.NET
    )


def _is_reset_undetectable(old: Total, new: Total) -> bool:
    """Return whether Home Assistant would miss a reset between `old` and `new`.

    A counter went from 100 through 0 to 95, which Home Assistant treats as a dip.
    """
    if new.reset_baseline == old.reset_baseline or not old.value or new.value is None:
        return False
    return new.value >= old.value * _RESET_DETECTION_RATIO


def _needs_save(old: Total, new: Total) -> bool:
    """Return whether the change from `old` to `new` must be saved.

    That is so if a segment was opened, a jump was repeated or a decrease was accepted.
    """
    if not old.segments:
        return False
    before, after = old.current_segment, new.current_segment
    if candidate := new.pending_candidate:
        return after.scale != before.scale or (
            candidate.classification in JUMP_CLASSIFICATIONS
            and candidate.sample_count == 2
        )
    has_decreased = after.last.value < before.last.value and new.is_held_at_peak
    return has_decreased or (after.first, after.scale) != (before.first, before.scale)
