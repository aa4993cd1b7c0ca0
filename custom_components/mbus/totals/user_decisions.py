"""The user's decisions on a jump, and what each `UserDecision` accumulates.

A total was at 9,000. Its register decreased to 2 and has counted on to 5:

- `RESET` counts from 0, and accumulates 5. If no load can have counted the first 2 in
  the elapsed time, it counts from there, and accumulates 3.
- `STARTING_POINT` counts from the candidate's first sample, and accumulates 3. If a
  decrease has continued, it counts from the last sample.
- `ROLLOVER` counts across the register's modulus.
- `BIDIRECTIONAL` and `CONSUMPTION` accumulate the whole difference, a decrease as a
  negative amount. After an undecided jump, `CONSUMPTION` and `ROLLOVER` can count from
  its end, and the question about that jump stays open.
- `FALSE_READINGS` states that there was no reset or jump, and that some samples were
  false. If these had opened a segment, the total continues from the segment before.
  Otherwise it follows the register within the current segment; if the register is lower
  than before, the sensor is held at its peak.
- `DISCARD` states that a jump which the display no longer shows was false.
"""

from dataclasses import replace

from .classifier import (
    find_last_discontinuity,
    find_resume_sample,
    find_rollover_start,
    may_resume_closed_segment,
)
from .segment import ZERO, Sample, Segment, SegmentCause
from .total import (
    DECREASE_CLASSIFICATIONS,
    Candidate,
    OpenQuestion,
    Total,
    UserDecision,
)
from .validation_context import HOUR, MAX_UNCONFIRMED_INTERVAL, ValidationContext

# A gateway may have repeated an old response for this long before a rollover.
_MAX_FROZEN_SECONDS = 6 * HOUR
_CAUSE_BY_DECISION = {
    UserDecision.RESET: SegmentCause.RESET,
    UserDecision.STARTING_POINT: SegmentCause.STARTING_POINT,
    UserDecision.ROLLOVER: SegmentCause.ROLLOVER,
    UserDecision.CONSUMPTION: SegmentCause.STARTING_POINT,
}


type _DecisionOptions = dict[UserDecision, Sample | None]


def get_decision_options(
    context: ValidationContext, candidate: Candidate
) -> _DecisionOptions:
    """Return the decisions that can apply to `candidate`, the default first.

    Each maps to the first sample of its new segment, or to None if it opens no segment.
    """
    is_decrease, has_reached_last_accepted = (
        candidate.classification in DECREASE_CLASSIFICATIONS,
        candidate.last.value >= context.last_accepted.value,
    )
    options: _DecisionOptions = {
        UserDecision.STARTING_POINT: candidate.first,
        UserDecision.CONSUMPTION: None,
    }
    if is_decrease:
        options = _get_decrease_options(context, candidate)
    # The register may have counted on from an earlier jump that awaits its decision.
    origins = [context.last_accepted] + [
        other.last
        for other in context.total.candidates
        if other.may_have_counted
        and not other.is_all_zero
        and other.last.timestamp < candidate.first.timestamp
    ]
    nearest = max(
        (s for s in origins if s.value <= candidate.first.value), default=None
    )
    distance = abs(candidate.first.value - context.last_accepted.value)
    if nearest and candidate.first.value - nearest.value < distance:
        options[UserDecision.CONSUMPTION] = nearest
    if rollover_start := _find_rollover_option(context, origins):
        options[UserDecision.ROLLOVER] = rollover_start

    # Determine whether FALSE_READINGS comes first, last or not at all.
    resume_sample = find_resume_sample(context)
    if may_resume_closed_segment(context):
        if has_reached_last_accepted:
            options[UserDecision.CONSUMPTION] = None
        return {UserDecision.FALSE_READINGS: resume_sample, **options}
    if is_decrease and (
        has_reached_last_accepted or _may_be_backflow(context, candidate)
    ):
        return {UserDecision.FALSE_READINGS: None, **options}
    if is_decrease and is_within_segment(context.total.current_segment, candidate.last):
        return {**options, UserDecision.FALSE_READINGS: None}
    return (
        {**options, UserDecision.FALSE_READINGS: resume_sample}
        if resume_sample
        else options
    )


def _find_rollover_option(
    context: ValidationContext, origins: list[Sample]
) -> Sample | None:
    """Return the start of the likeliest rollover from one of `origins`.

    That is at the largest modulus, since few registers roll over at their sign bit, and
    then by the smallest step.
    """
    (value, now), rollovers = context.sample, []
    for origin in origins:
        seconds = now - origin.timestamp + _MAX_FROZEN_SECONDS
        max_increase = context.rate_limits.get_max_increase(seconds)
        if start := find_rollover_start(context, origin, max_increase):
            modulus = abs(origin.value - start.value)
            rollovers.append((-modulus, abs(value - start.value), start))
    return min(rollovers)[-1] if rollovers else None


def is_within_segment(segment: Segment, sample: Sample) -> bool:
    """Return whether the lower `sample` can belong to `segment` without a reset.

    The register began at 300, increased to 900 and decreased to 310. The 900 may have
    been false. That cannot explain a decrease to far below 300, or to 0.
    """
    lowest = (
        ZERO if segment.cause is SegmentCause.RESTORED else segment.first.value * 9 / 10
    )
    return bool(sample.value) and sample.value >= lowest


def _may_be_backflow(context: ValidationContext, candidate: Candidate) -> bool:
    """Return whether the decrease to `candidate` is small enough to be backflow.

    A new meter goes from 2.0 to 1.7. As a reset, that would accumulate 1.7 again.
    """
    decrease, rate_limits = (
        context.last_accepted.value - candidate.first.value,
        context.rate_limits,
    )
    return (
        decrease < candidate.first.value
        and decrease <= rate_limits.get_plausible_increase(MAX_UNCONFIRMED_INTERVAL)
    )


def _get_decrease_options(
    context: ValidationContext, candidate: Candidate
) -> _DecisionOptions:
    """Return the decision options for the large decrease `candidate`."""
    rate_limits, last, first = (
        context.rate_limits,
        context.last_accepted,
        candidate.first,
    )
    seconds, start = (
        first.timestamp - last.timestamp,
        get_reset_start(context, candidate),
    )
    options: _DecisionOptions = {}
    # A reset is not the default if it would accumulate more than is plausible.
    if not start.value and first.value > rate_limits.get_plausible_increase(seconds):
        options[UserDecision.STARTING_POINT] = _get_lowest_sample(candidate)
    if first.value <= max(
        rate_limits.get_max_increase(seconds + HOUR), last.value / 10
    ):
        options[UserDecision.RESET] = start
    # Only electricity is exported, and no faster than it can be imported.
    if (
        context.is_electric
        and first.value
        and last.value - first.value <= rate_limits.get_max_increase(seconds)
    ):
        options[UserDecision.BIDIRECTIONAL] = None
    return options | {UserDecision.STARTING_POINT: _get_lowest_sample(candidate)}


def get_reset_start(context: ValidationContext, candidate: Candidate) -> Sample:
    """Return the first sample of the segment after a reset to `candidate`.

    Its value is 0 if the register can have counted up to the candidate since the last
    accepted sample, and otherwise the candidate's lowest.
    """
    first, last, rate_limits = (
        candidate.first,
        context.last_accepted,
        context.rate_limits,
    )
    max_increase = rate_limits.get_max_increase(first.timestamp - last.timestamp)
    if context.is_partial_counter:
        is_reachable_from_zero = first.value <= max(
            max_increase,
            rate_limits.get_plausible_increase(first.timestamp - last.timestamp + HOUR),
        )
    else:
        # A register that is only slightly lower has run backward, and was not reset.
        is_reachable_from_zero = first.value <= min(max_increase, last.value * 9 / 10)
    is_increasing = ZERO <= first.value <= candidate.last.value
    return (
        Sample(ZERO, first.timestamp)
        if is_reachable_from_zero and is_increasing
        else _get_lowest_sample(candidate)
    )


def _get_lowest_sample(candidate: Candidate) -> Sample:
    """Return the lower of `candidate`'s first and last value, at its start time."""
    return Sample(
        min(candidate.first.value, candidate.last.value), candidate.first.timestamp
    )


def create_resumed_segment(total: Total, first: Sample) -> Segment:
    """Return a segment at `first` that resumes the last closed segment of `total`.

    That is the segment before the last discontinuity.
    """
    closed, _ = find_last_discontinuity(total) or (total.current_segment, None)
    return Segment.create(
        closed.physical_id,
        SegmentCause.RESUMED,
        first,
        total.current_segment.scale,
        closed.end,
    )


def accept_minimum_increase(total: Total) -> Total:
    """Return `total` with the minimum of its ambiguous increase accumulated.

    The minimum applies whether or not the register resumed a closed segment. A meter
    was reset at 300 and then sends 350. It has counted 350, or at least 50. If the
    user has been asked, the question about the other 300 stays open.
    """
    if (increase := total.ambiguous_increase) is None or (
        discontinuity := find_last_discontinuity(total)
    ) is None:
        return total
    new_segment = create_resumed_segment(total, discontinuity[0].last)
    others = [candidate for candidate in total.candidates if candidate is not increase]
    new_total = total.accept_candidate(increase, new_segment, bidirectional=False)
    if increase.needs_decision:
        options: _DecisionOptions = {
            UserDecision.FALSE_READINGS: new_segment.first,
            UserDecision.CONSUMPTION: None,
        }
        question = OpenQuestion(
            new_segment.physical_id, replace(increase, decision_options=options)
        )
        new_total = replace(
            new_total, open_questions=(*new_total.open_questions, question)
        )
    return new_total.replace_candidates(next(iter(others), None), others[1:])


def accept_by_decision(
    total: Total, candidate: Candidate, decision: UserDecision, *, bidirectional: bool
) -> Total:
    """Return `total` advanced to `candidate` by `decision`, one of its options."""
    segment = total.current_segment
    if (first := candidate.decision_options[decision]) is None:
        new_segment = None
    elif decision is UserDecision.FALSE_READINGS:
        new_segment = create_resumed_segment(total, first)
    else:
        new_segment = segment.create_next(_CAUSE_BY_DECISION[decision], first)
    return total.accept_candidate(
        candidate,
        new_segment,
        bidirectional=bidirectional or decision is UserDecision.BIDIRECTIONAL,
    )
