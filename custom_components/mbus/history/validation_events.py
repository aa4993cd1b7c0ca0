"""Derives the journal's events from a change of one total."""

from collections.abc import Iterator
from decimal import Decimal

from ..mbuslib import Measurand
from ..totals import Candidate, Classification, Total
from ..totals.questions import get_total_before
from ..totals.segment import Sample, SegmentCause
from ..totals.user_decisions import is_within_segment
from .events import (
    CandidateResolvedEvent,
    JournalEvent,
    RegisterKey,
    RegisterScaling,
    SampleEvent,
    SamplesInvalidatedEvent,
)


def create_sample_event(
    register_key: RegisterKey,
    scaling: RegisterScaling,
    measurand: Measurand,
    total: Total,
    ratio: Decimal,
    *,
    is_billed_electricity: bool,
) -> SampleEvent | None:
    """Return the event for the latest sample of `total`, or None if it is stale."""
    candidate = total.pending_candidate
    sample = candidate.last if candidate else total.current_segment.last
    # A sample below its candidate's highest is a stale reply, unless the register runs
    # backward.
    if candidate and candidate.first.value <= sample.value < candidate.highest.value:
        return None
    raw_sample = Sample(scaling.to_raw_value(sample.value, measurand), sample.timestamp)
    return SampleEvent(
        register_key,
        scaling,
        raw_sample,
        ratio,
        candidate.first.timestamp if candidate else None,
        is_billed_electricity=is_billed_electricity,
    )


def derive_validation_events(
    register_key: RegisterKey, old: Total, new: Total, *, bidirectional: bool
) -> Iterator[JournalEvent]:
    """Yield the events for the transition of a total from `old` to `new`.

    They report accepted and rejected samples.
    """
    open_candidate_starts = [
        *(candidate.first for candidate in new.candidates),
        *(question.candidate.first for question in new.open_questions),
    ]
    for question in old.overtaken_questions:
        if (candidate := question.candidate).first not in open_candidate_starts:
            before, after = (get_total_before(total, question) for total in (old, new))
            is_accepted = any(s.last == candidate.last for s in new.segments)
            yield CandidateResolvedEvent(
                register_key._replace(physical_id=question.physical_id),
                candidate.first.timestamp,
                is_accepted
                and not _has_invalid_start(
                    candidate, before, after, bidirectional=bidirectional
                ),
            )
    for candidate in old.candidates:
        has_ended, is_accepted = (
            candidate.first not in open_candidate_starts,
            new.has_accepted(candidate),
        )
        # A meter sends 30.3, 30.1 and 30.4, or 5 and then always 0. Either the first
        # sample or the decrease was invalid, so neither is reported.
        is_ambiguous = candidate.classification is Classification.REVERSION and (
            candidate.is_persistent or not new.pending_candidate
        )
        if is_ambiguous or (is_accepted and not bidirectional):
            yield from _invalidate_false_increase(register_key, candidate, old, new)
        # The last discontinuity was invalid, and so are all samples since.
        if (
            is_accepted
            and new.current_segment.cause is SegmentCause.RESUMED
            and not _is_same_segment(old, new)
        ):
            yield SamplesInvalidatedEvent(
                register_key,
                new.current_segment.first.timestamp,
                candidate.first.timestamp,
            )
        # The register had jumped, so the samples accepted since were stale responses.
        if is_accepted and old.segments and not _is_same_segment(old, new):
            stale_until = old.current_segment.last.timestamp + 0.1
            if stale_until > candidate.first.timestamp:
                yield SamplesInvalidatedEvent(
                    register_key, candidate.first.timestamp, stale_until
                )
        if has_ended or is_accepted:
            is_accepted = is_accepted and not _has_invalid_start(
                candidate, old, new, bidirectional=bidirectional
            )
            yield CandidateResolvedEvent(
                register_key, candidate.first.timestamp, is_accepted
            )


def _is_same_segment(old: Total, new: Total) -> bool:
    """Return whether `new` has the same current segment as `old`."""
    return bool(old.segments) and new.current_segment.first == old.current_segment.first


def _has_invalid_start(
    candidate: Candidate, old: Total, new: Total, *, bidirectional: bool
) -> bool:
    """Return whether the early samples of an accepted `candidate` are unreliable."""
    is_same_segment = _is_same_segment(old, new)
    # There was no jump, yet the candidate began at 0 or before an accepted sample.
    if is_same_segment and (
        not candidate.first.value
        or candidate.first.timestamp < old.current_segment.last.timestamp
    ):
        return True
    if bidirectional or candidate.classification not in (
        Classification.LARGE_DECREASE,
        Classification.PARTIAL_COUNTER_DECREASE,
    ):
        return False
    # A meter sent 300, 100 and 310, and was not reset. The 100 may have been false.
    if is_same_segment and candidate.last.value >= old.current_segment.last.value:
        return True
    # It sent 300, 100 and 110. The 100 is true only if the segment can have shown it.
    is_continued = is_same_segment or new.current_segment.cause is SegmentCause.RESUMED
    return is_continued and not is_within_segment(new.current_segment, candidate.first)


def _invalidate_false_increase(
    register_key: RegisterKey, candidate: Candidate, old: Total, new: Total
) -> Iterator[SamplesInvalidatedEvent]:
    """Yield an event for the higher samples that `candidate` has refuted.

    A register at 30 that transmitted 34 and then 30 again never showed 34.
    """
    is_decrease = candidate.classification in (
        Classification.REVERSION,
        Classification.LARGE_DECREASE,
        Classification.PARTIAL_COUNTER_DECREASE,
    )
    if is_decrease and _is_same_segment(old, new):
        is_recent = (
            candidate.classification is Classification.REVERSION and old.recent_samples
        )
        since = old.recent_samples[0] if is_recent else old.current_segment.first
        yield SamplesInvalidatedEvent(
            register_key,
            since.timestamp,
            candidate.first.timestamp,
            candidate.last.value,
        )
