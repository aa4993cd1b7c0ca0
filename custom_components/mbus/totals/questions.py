"""Apply the user's answer to a question, also after later events.

A meter was reset at 9,000, counted to 5 and was replaced. The new one has counted 2.
The answer "reset" inserts the segment from 0 to 5 before the new meter's. The later
segments keep their offsets, since their values were published, and a last segment with
the cause `LATE_DECISION` raises the total from 9,002 to 9,007.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise

from ..mbuslib import Measurand, MeasurandKind
from .segment import TIMESTAMP_TOLERANCE, ZERO, Sample, Scale, Segment, SegmentCause
from .total import (
    DECREASE_CLASSIFICATIONS,
    Candidate,
    Classification,
    OpenQuestion,
    Total,
    UserDecision,
)
from .user_decisions import accept_by_decision
from .validator import TotalsState


def _find_position(total: Total, question: OpenQuestion) -> slice:
    """Return the segments that the answer to the overtaken `question` replaces.

    The slice is empty, unless `accept_minimum_increase` has opened a segment for it.
    """
    candidate = question.candidate
    resume_sample = candidate.decision_options.get(UserDecision.FALSE_READINGS)
    positions = [(False, 0)]
    for index, segment in enumerate(total.segments):
        if segment.cause is SegmentCause.RESUMED and segment.first == resume_sample:
            return slice(index, index + 1)
        if segment.first.timestamp <= candidate.first.timestamp:
            positions.append((segment.physical_id == question.physical_id, index + 1))
    _, position = max(positions)
    return slice(position, position)


def get_total_before(total: Total, question: OpenQuestion) -> Total:
    """Return `total` up to the segment from which the register of `question` jumped.

    For a meter that was never confirmed, that is a new one at its first sample.
    """
    if not question.is_overtaken:
        return total
    segments = total.segments[: _find_position(total, question).start]
    if not Total(segments).is_tracking_meter(question.physical_id):
        candidate, start = question.candidate, segments[-1].end if segments else ZERO
        scale = [Scale(), *(scale for _, scale in candidate.previous_scales)][-1]
        cause = SegmentCause.NEW_METER
        segments += (
            Segment.create(question.physical_id, cause, candidate.first, scale, start),
        )
    return Total(segments, segments[-1].end)


def answer_question(
    total: Total, question: OpenQuestion, decision: UserDecision, *, bidirectional: bool
) -> Total:
    """Return `total` after `decision` on `question`, one of `total.questions`."""
    candidate = question.candidate
    if decision is UserDecision.DISCARD:
        return _discard_question(total, question, bidirectional=bidirectional)
    if question.is_overtaken:
        return _insert_segments(total, question, decision, bidirectional=bidirectional)
    new_total = accept_by_decision(
        total, candidate, decision, bidirectional=bidirectional
    )
    later = [
        _rebase_candidate(other, candidate.last)
        for other in total.candidates
        if other.is_repeated_jump and _is_continuation(other, candidate)
    ]
    return new_total.replace_candidates(later[0], later[1:]) if later else new_total


def _discard_question(
    total: Total, question: OpenQuestion, *, bidirectional: bool
) -> Total:
    """Return `total` without `question`. What counted from its end starts earlier."""
    candidate = question.candidate
    remaining = (q for q in total.open_questions if q != question)
    total = replace(
        total, open_questions=tuple(_drop_origin(q, candidate.last) for q in remaining)
    )
    others = [
        other
        for other in total.candidates
        if other.first != candidate.first and other is not total.pending_candidate
    ]
    total = total.replace_candidates(total.pending_candidate, others)
    for index, (closed, opened) in enumerate(pairwise(total.segments)):
        if opened.first == candidate.last and opened.physical_id == closed.physical_id:
            earlier = (*total.segments[:index], closed.extend_to(opened.last))
            return _replace_segments(
                total, earlier, index + 2, opened.end, bidirectional
            )
    return total


def _drop_origin(question: OpenQuestion, origin: Sample) -> OpenQuestion:
    """Return `question` without the options that count from the false `origin`."""
    options = {
        decision: None if first == origin else first
        for decision, first in question.candidate.decision_options.items()
        if decision is not UserDecision.ROLLOVER
        or not first
        or first.timestamp != origin.timestamp
    }
    return replace(
        question, candidate=replace(question.candidate, decision_options=options)
    )


def _insert_segments(
    total: Total, question: OpenQuestion, decision: UserDecision, *, bidirectional: bool
) -> Total:
    """Return `total` with the overtaken `question` accepted at its time."""
    candidate, position = question.candidate, _find_position(total, question)
    before = get_total_before(total, question)
    old_end = before.current_segment.end
    for segment in total.segments[position]:
        timestamp = max(segment.last.timestamp, candidate.first.timestamp)
        last, old_end = Sample(segment.last.value, timestamp), segment.end
        candidate = replace(candidate, last=last, previous_scales=())
    after = accept_by_decision(before, candidate, decision, bidirectional=bidirectional)
    bidirectional |= decision is UserDecision.BIDIRECTIONAL
    total = _replace_segments(
        total, after.segments, position.stop, old_end, bidirectional
    )
    return replace(
        total, open_questions=tuple(_iter_remaining_questions(total, question))
    )


def _replace_segments(
    total: Total,
    segments: tuple[Segment, ...],
    count: int,
    old_end: Decimal,
    bidirectional: bool,
) -> Total:
    """Return `total` with `segments` for its first `count`, up to `old_end`."""
    new_total = replace(total, segments=(*segments, *total.segments[count:]))
    if count < len(total.segments):
        new_total = new_total.add_unrecorded_consumption(
            segments[-1].end - old_end, SegmentCause.LATE_DECISION
        )
    return _update_peak(new_total, total, bidirectional)


def _update_peak(new: Total, old: Total, bidirectional: bool) -> Total:
    """Return `new` with its end as the peak, but not below a lifetime total's `old`."""
    end = new.current_segment.end
    return replace(new, peak=end if bidirectional else max(end, old.peak))


def _is_continuation(candidate: Candidate, accepted: Candidate) -> bool:
    """Return whether `candidate` began and ended after `accepted` did."""
    return (
        candidate.first.timestamp > accepted.first.timestamp
        and candidate.last.timestamp > accepted.last.timestamp
    )


def _iter_remaining_questions(
    total: Total, answered: OpenQuestion
) -> Iterator[OpenQuestion]:
    """Yield the open questions of `total` that accepting `answered` has not settled."""
    accepted = answered.candidate
    for question in total.open_questions:
        before = get_total_before(total, question)
        if question == answered:
            continue
        if not question.is_overtaken or before.current_segment.last != accepted.last:
            yield question
        elif _is_continuation(question.candidate, accepted):
            candidate = _rebase_candidate(question.candidate, accepted.last)
            yield replace(question, candidate=candidate)


def _rebase_candidate(candidate: Candidate, baseline: Sample) -> Candidate:
    """Return `candidate` as a jump from `baseline`, with the remaining options."""
    valid_decisions = {UserDecision.STARTING_POINT, UserDecision.DISCARD}
    classification = candidate.classification
    if candidate.first.value >= baseline.value:
        classification = Classification.IMPLAUSIBLE_INCREASE
    else:
        valid_decisions.add(UserDecision.RESET)
        if classification not in DECREASE_CLASSIFICATIONS:
            classification = Classification.LARGE_DECREASE
    options = {
        decision: first
        for decision, first in candidate.decision_options.items()
        if decision in valid_decisions
        or (first and first.timestamp == baseline.timestamp)
    }
    if classification is Classification.IMPLAUSIBLE_INCREASE:
        options[UserDecision.CONSUMPTION] = None
    return replace(candidate, classification=classification, decision_options=options)


def answer_questions(
    state: TotalsState,
    questions: Mapping[str, OpenQuestion],
    decision: UserDecision,
    measurands: Mapping[str, Measurand],
) -> dict[str, Total]:
    """Return the totals of `state` that `decision` on `questions` changes, by key."""
    net_keys = [key for key, m in measurands.items() if m.kind is MeasurandKind.NET]
    changed = dict[str, Total]()
    for key, question in questions.items():
        old, candidate = state[key], question.candidate
        changed[key] = answer_question(
            old, question, decision, bidirectional=key in net_keys
        )
        if question.is_overtaken:
            changed |= _update_tariff_sums(
                state.replace_totals(changed), key, old, question, measurands
            )
        elif (
            candidate.classification is Classification.LARGE_DECREASE
            and candidate.decision_options[decision] is None
            and decision is not UserDecision.DISCARD
        ):
            changed |= _accept_partial_counter_decreases(state, candidate, net_keys)
    return changed


def _accept_partial_counter_decreases(
    state: TotalsState, decrease: Candidate, net_keys: Collection[str]
) -> dict[str, Total]:
    """Return the partial counters that decreased with `decrease`, accepted.

    The meter was not reset, so neither were they.
    """
    return {
        key: total.accept_candidate(pending, None, bidirectional=key in net_keys)
        for key, total in state.totals.items()
        if (pending := total.pending_candidate)
        and pending.classification is Classification.PARTIAL_COUNTER_DECREASE
        and pending.first.timestamp <= decrease.first.timestamp + TIMESTAMP_TOLERANCE
    }


def _update_tariff_sums(
    state: TotalsState,
    key: str,
    old_part: Total,
    question: OpenQuestion,
    measurands: Mapping[str, Measurand],
) -> dict[str, Total]:
    """Return the sums that the late answer to `question` changes, by key.

    The total `key` went from `old_part` to that in `state`. A former meter may have had
    a register where its successor has a sum of tariffs, or the reverse.
    """
    amount = state[key].current_segment.end - old_part.current_segment.end
    sums = {}
    for sum_key, measurand in measurands.items():
        total, is_part = state[sum_key], key in measurand.parts
        if not (amount and total.segments and (is_part or sum_key == question.sum_key)):
            continue
        segments = [*total.segments]
        current = segments[-1]
        was_part = sum_key == question.sum_key or (
            current.physical_id == question.physical_id
        )
        if was_part:
            _extend_sum_segment(segments, question, amount)
        if segments[-1] is current:
            value = current.last.value + (amount if is_part else ZERO)
            segments.append(
                Segment.create(
                    current.physical_id,
                    SegmentCause.LATE_DECISION,
                    current.last._replace(value=value),
                    current.scale,
                    current.end + (amount if was_part else ZERO),
                )
            )
        sums[sum_key] = _update_peak(
            replace(total, segments=tuple(segments)),
            total,
            measurand.kind is MeasurandKind.NET,
        )
    return sums


def _extend_sum_segment(
    segments: list[Segment], question: OpenQuestion, amount: Decimal
) -> None:
    """Add `amount` to the last of `segments` from the meter of `question`."""
    for index in reversed(range(len(segments))):
        if (segment := segments[index]).physical_id == question.physical_id:
            timestamp = max(segment.last.timestamp, question.candidate.last.timestamp)
            last = Sample(segment.last.value + amount, timestamp)
            segments[index] = segment.extend_to(last)
            return
