"""Resolve a register field that can represent several numbers."""

from decimal import Decimal

from ..mbuslib import MeasurandKind, Reading
from .segment import ONE, ZERO
from .total import Classification, Total
from .validation_context import HOUR, RateLimits

_MAX_BACKFLOW = ONE
_REFERENCE_CLASSIFICATIONS = (
    Classification.FIRST_SAMPLE,
    Classification.AMBIGUOUS_INCREASE,
    Classification.IMPLAUSIBLE_INCREASE,
)


def resolve_register_value(
    reading: Reading, rate_limits: RateLimits, total: Total
) -> Decimal | None:
    """Return the value of `reading` before a profile's factor, or None if invalid.

    A binary field of FF FF FF FE is 4,294,967,294 if the register of `total` has
    counted up to there, -2 if it has run backward through 0, and an error code
    otherwise.
    """
    measurand, accepted_value = reading.measurand, total.register_value
    gain = abs(measurand.factor)
    value = reading.value / gain if isinstance(reading.value, Decimal) else None
    alternatives = [alternative / gain for alternative in reading.alternatives]
    # Backflow turns a new water meter's rollers to all nines: 99,999.9 can be -0.1.
    if (
        measurand.unit == "m³"
        and value
        and accepted_value is not None
        and accepted_value < _MAX_BACKFLOW
    ):
        negative_value = value - 10 ** (value.adjusted() + ONE)
        alternatives += (
            [negative_value]
            if value >= 100 and -negative_value <= _MAX_BACKFLOW
            else []
        )
    if not alternatives:
        return value
    # Select the alternative that is nearest to the register's recent values.
    candidates = [
        candidate
        for candidate in total.candidates
        if candidate.classification in _REFERENCE_CLASSIFICATIONS
    ]
    reference_values = [candidate.last.value for candidate in candidates]
    if accepted_value is not None and not (
        value is None
        and any(
            reference_candidate.is_repeated_jump for reference_candidate in candidates
        )
    ):
        # The value before the last reset counts too, since that reset may prove false.
        reference_values.append(
            max(
                segment.last.value
                for segment in total.segments[-2:]
                if segment.physical_id == total.current_segment.physical_id
            )
        )
    if not reference_values:
        return value
    nearest = min(
        alternatives if value is None else (value, *alternatives),
        key=lambda option: min(
            abs(option - reference) for reference in reference_values
        ),
    )
    latest = (
        total.pending_candidate.last.value
        if total.pending_candidate
        else accepted_value or ZERO
    )
    has_flowed_back = (
        measurand.kind is MeasurandKind.LIFETIME
        and latest - nearest <= rate_limits.get_plausible_increase(HOUR)
    )
    return (
        nearest
        if nearest >= 0 or measurand.kind is MeasurandKind.NET or has_flowed_back
        else value
    )
