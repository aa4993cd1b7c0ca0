"""Decide when a candidate is accepted, and which segment it opens."""

from dataclasses import replace
from enum import Enum, auto

from .classifier import assign_candidate, detect_rollover
from .segment import ZERO, Sample, Segment, SegmentCause
from .total import Candidate, Classification, Total
from .user_decisions import (
    accept_minimum_increase,
    get_decision_options,
    get_reset_start,
)
from .validation_context import ValidationContext

_RESET_CAUSES = (SegmentCause.RESET, SegmentCause.COMMANDED_RESET)


class Confirmation(Enum):
    """What is required to accept a candidate. Until then, the total holds."""

    NONE = auto()
    SECOND_READOUT = auto()
    """The meter is read again at once, and must agree."""
    NEXT_POLL = auto()
    """The next readout must agree, whenever that comes."""
    PERSISTENCE = auto()
    """The total then follows the register down, but its sensor is held at the peak."""
    USER_DECISION = auto()
    """The user is asked once the candidate is persistent."""


REQUIRED_CONFIRMATIONS = {
    Classification.FIRST_SAMPLE: Confirmation.SECOND_READOUT,
    Classification.COMMANDED_RESET: Confirmation.NONE,
    Classification.AMBIGUOUS_INCREASE: Confirmation.USER_DECISION,
    Classification.PLAUSIBLE_INCREASE: Confirmation.NONE,
    Classification.ROLLOVER: Confirmation.SECOND_READOUT,
    Classification.LARGE_INCREASE: Confirmation.SECOND_READOUT,
    Classification.IMPLAUSIBLE_INCREASE: Confirmation.USER_DECISION,
    Classification.REVERSION: Confirmation.PERSISTENCE,
    Classification.BACKFLOW: Confirmation.PERSISTENCE,
    Classification.PARTIAL_COUNTER_DECREASE: Confirmation.NEXT_POLL,
    Classification.LARGE_DECREASE: Confirmation.USER_DECISION,
}


def advance_total(context: ValidationContext, candidate: Candidate) -> Total:
    """Return the total after `context.sample`, which belongs to `candidate`."""
    increase = context.total.ambiguous_increase
    if increase and increase.first != candidate.first:
        return _resolve_ambiguous_increase(context)
    return _accept_or_defer_candidate(context, candidate)


def _resolve_ambiguous_increase(context: ValidationContext) -> Total:
    """Return the total after a sample that does not continue its ambiguous increase.

    A meter was reset at 300, showed 350 twice, and now shows 0. Assume that the
    increase resumed the closed segment, which accumulates 50, and classify
    `context.sample` from there: the 0 is a decrease. While that may be a transient
    fault, nothing is accumulated and the increase stays pending. Once the decrease is
    accepted or the user is asked about it, the 50 are accumulated.
    """
    total, resumed_context = (
        context.total,
        replace(context, total=accept_minimum_increase(context.total)),
    )
    candidate = assign_candidate(resumed_context)
    new_total = _accept_or_defer_candidate(resumed_context, candidate)
    if new_total.pending_candidate and not new_total.undecided_candidate:
        return total.defer_candidate(candidate)
    # A partial counter's sensor must still show that increase, so it cannot restart at
    # 0.
    return replace(new_total, reset_baseline=min(new_total.reset_baseline, total.peak))


def _accept_or_defer_candidate(
    context: ValidationContext, candidate: Candidate
) -> Total:
    """Return the total with `candidate` accepted if confirmed, or else pending."""
    total, confirmation = (
        context.total,
        REQUIRED_CONFIRMATIONS[candidate.classification],
    )
    is_confirmed = {
        Confirmation.NONE: True,
        Confirmation.SECOND_READOUT: candidate.sample_count > 1
        or (
            context.accepts_first_sample
            and candidate.classification is Classification.FIRST_SAMPLE
        ),
        # The user decides whether a partial counter was reset with its meter.
        Confirmation.NEXT_POLL: candidate.sample_count > 1 and not context.is_suspect,
        # A new meter sends 0, 5 and 0. However many zeros follow, they may be false.
        # So may a decrease beside another total's jump, as when two records swap.
        Confirmation.PERSISTENCE: candidate.is_persistent
        and not (candidate.is_all_zero or context.is_suspect),
        Confirmation.USER_DECISION: False,
    }[confirmation]
    if not is_confirmed:
        # A later event can overtake the jump before the user is asked about it.
        if candidate.first != candidate.last and confirmation in (
            Confirmation.USER_DECISION,
            Confirmation.NEXT_POLL,
        ):
            options = get_decision_options(context, candidate)
            candidate = replace(candidate, decision_options=options)
        return total.defer_candidate(candidate)
    new_segment = _create_candidate_segment(context, candidate)
    new_total = total.accept_candidate(
        candidate,
        new_segment,
        bidirectional=context.bidirectional,
        is_all_zero=context.is_all_zero,
    )
    # A partial counter's sensor shows the reset, as its display does.
    is_from_zero = (
        new_segment
        and new_segment.cause in _RESET_CAUSES
        and not new_segment.first.value
    )
    return (
        replace(new_total, reset_baseline=total.peak)
        if context.is_partial_counter and is_from_zero
        else new_total
    )


def _create_candidate_segment(
    context: ValidationContext, candidate: Candidate
) -> Segment | None:
    """Return the segment that the accepted `candidate` opens, or None."""
    segments = context.total.segments
    match candidate.classification:
        case Classification.FIRST_SAMPLE:
            cause = (
                SegmentCause.BLANK_READOUT
                if context.is_all_zero
                else SegmentCause.NEW_METER
            )
            start = (
                segments[-1].end
                if segments
                else candidate.first.value * context.scale.factor
            )
            return Segment.create(
                context.physical_id, cause, candidate.first, context.scale, start
            )
        case Classification.COMMANDED_RESET:
            return segments[-1].create_next(
                SegmentCause.COMMANDED_RESET, Sample(ZERO, candidate.first.timestamp)
            )
        case Classification.PARTIAL_COUNTER_DECREASE:
            # From 5,400 to 5,300 is no reset, unless it can have counted the 5,300.
            if (
                first := get_reset_start(context, candidate)
            ).value < context.last_accepted.value * 9 / 10:
                return segments[-1].create_next(SegmentCause.RESET, first)
        case Classification.ROLLOVER if rollover_start := detect_rollover(context):
            return segments[-1].create_next(SegmentCause.ROLLOVER, rollover_start)
    return None


def is_held(total: Total) -> bool:
    """Return whether `total` is held against its meter for more than one readout."""
    if (candidate := total.pending_candidate) is None:
        return total.is_held_at_peak
    is_confirmed_by_readout = REQUIRED_CONFIRMATIONS[candidate.classification] in (
        Confirmation.SECOND_READOUT,
        Confirmation.NEXT_POLL,
    )
    return (
        total.is_held_at_peak
        or candidate.sample_count > 1
        or not is_confirmed_by_readout
    )
