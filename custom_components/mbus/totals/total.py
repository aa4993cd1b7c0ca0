"""The state of one total: its segments, and the samples that are not yet accepted."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from enum import StrEnum
from itertools import pairwise, takewhile
from math import inf

from .segment import NO_PHYSICAL_ID, ONE, ZERO, Sample, Scale, Segment, SegmentCause

# A total retains this many samples before its last.
_MAX_RECENT_SAMPLE_COUNT = 4
# A candidate is persistent after 10 samples, or after 3 that span 15 minutes.
PERSISTENT_SAMPLE_COUNT = 10
_PERSISTENT_SECONDS = 900


class Classification(StrEnum):
    """How a sample relates to its total's history. See `classify_sample`."""

    FIRST_SAMPLE = "first"
    """The total has no sample of this physical meter yet."""
    COMMANDED_RESET = "erased"
    """A partial counter decreased, because the integration has just reset it."""
    AMBIGUOUS_INCREASE = "return"  # The value in existing stores.
    """An increase within the rate limit that may be the value from before a reset."""
    PLAUSIBLE_INCREASE = "plausible_rise"
    ROLLOVER = "wrap"
    LARGE_INCREASE = "large_rise"
    IMPLAUSIBLE_INCREASE = "leap"
    """An increase that exceeds the rate limit, or is suspect for another reason."""
    REVERSION = "fall_back"
    """A decrease, but not below the lowest of the last five accepted samples."""
    BACKFLOW = "backflow"
    """Slightly below the last five accepted samples."""
    PARTIAL_COUNTER_DECREASE = "partial_fell"
    LARGE_DECREASE = "fall"
    """Far below those five. For electricity, also a small decrease that continues."""


DECREASE_CLASSIFICATIONS = frozenset(
    (Classification.LARGE_DECREASE, Classification.PARTIAL_COUNTER_DECREASE)
)
JUMP_CLASSIFICATIONS = DECREASE_CLASSIFICATIONS | {
    Classification.AMBIGUOUS_INCREASE,
    Classification.IMPLAUSIBLE_INCREASE,
}
"""The register seems to have been set or reset, and may keep counting from there."""


class UserDecision(StrEnum):
    """The user's explanation of an implausible increase or a decrease.

    `user_decisions.py` describes what each accumulates.
    """

    RESET = "reset"
    BIDIRECTIONAL = "both_ways"
    ROLLOVER = "wrapped"
    STARTING_POINT = "starting_point"
    CONSUMPTION = "consumption"
    FALSE_READINGS = "returned"
    DISCARD = "discard"


@dataclass(frozen=True, slots=True)
class Candidate:
    """A sequence of mutually consistent samples that are not yet accepted."""

    classification: Classification
    first: Sample
    last: Sample
    highest: Sample
    """The highest sample. After a stale response, `last` can be lower."""
    sample_count: int = 1
    """The number of its samples since the total last accepted one. Can be 0."""
    previous_scales: tuple[tuple[Sample, Scale], ...] = ()
    """For each change of scale, the last sample before it and the scale until then."""
    decision_options: Mapping[UserDecision, Sample | None] = field(default_factory=dict)
    """The decisions that can apply to a repeated jump, the likeliest first.

    Each maps to the first sample of its new segment, or to None if it opens no segment.
    """

    @classmethod
    def from_sample(cls, classification: Classification, sample: Sample) -> Candidate:
        """Return a candidate that consists of `sample` alone."""
        return cls(classification, sample, sample, sample)

    @property
    def is_repeated_jump(self) -> bool:
        """Whether it is a jump that was read more than once."""
        return self.classification in JUMP_CLASSIFICATIONS and self.first != self.last

    @property
    def is_all_zero(self) -> bool:
        """Whether all its samples are 0."""
        return not self.highest.value

    @property
    def is_persistent(self) -> bool:
        """Whether it has lasted too long to be a transient fault."""
        span = self.last.timestamp - self.first.timestamp
        return self.sample_count >= (
            3 if span >= _PERSISTENT_SECONDS else PERSISTENT_SAMPLE_COUNT
        )

    @property
    def needs_decision(self) -> bool:
        """Whether the user is asked. A partial counter waits for its lifetime total."""
        return (
            bool(self.decision_options)
            and self.is_persistent
            and self.classification is not Classification.PARTIAL_COUNTER_DECREASE
        )

    @property
    def may_have_counted(self) -> bool:
        """Whether it is a jump that no sample has refuted, and that can add an amount.

        Zeros add nothing, unless the register has rolled over to them.
        """
        return bool(self.decision_options and self.sample_count) and (
            not self.is_all_zero
            or (self.is_persistent and UserDecision.ROLLOVER in self.decision_options)
        )


@dataclass(frozen=True, slots=True)
class OpenQuestion:
    """A jump of the meter `physical_id` on which the user has not decided."""

    physical_id: str
    candidate: Candidate
    is_overtaken: bool = True
    """Whether a new segment has followed, so that no sample can continue the jump."""
    sum_key: str | None = None
    """If that meter has been replaced: the tariff sum of which its total was a part."""


@dataclass(frozen=True, slots=True)
class Total:
    """A sensor's total: the end of its last segment. A lifetime total never drops."""

    segments: tuple[Segment, ...] = ()
    peak: Decimal = ZERO
    """The highest end so far. For a bidirectional register, the current end."""
    reset_baseline: Decimal = ZERO
    """The peak at which a partial counter's sensor last restarted from 0."""
    recent_samples: tuple[Sample, ...] = ()
    """The accepted samples before the last, including the last candidate's first."""
    pending_candidate: Candidate | None = None
    """The candidate of the latest sample, unless that sample was accepted."""
    interrupted_candidate: Candidate | None = None
    """A jump that other samples have interrupted, in case the meter returns to it.

    A register jumped to 27,000, has counted on to 27,500, and then sends one false
    zero. The 500 must still be accumulated when the user decides.
    """
    open_questions: tuple[OpenQuestion, ...] = ()
    """All further jumps. Those that a new segment has overtaken stay until answered."""

    @property
    def current_segment(self) -> Segment:
        """The last segment, which is the open one."""
        return self.segments[-1]

    def is_tracking_meter(self, physical_id: str) -> bool:
        """Return whether the current segment belongs to the meter `physical_id`."""
        return bool(self.segments) and self.segments[-1].physical_id == physical_id

    @property
    def overtaken_questions(self) -> tuple[OpenQuestion, ...]:
        """The open questions whose candidate no further sample can continue."""
        questions = self.open_questions
        return questions and tuple(q for q in questions if q.is_overtaken)

    @property
    def candidates(self) -> list[Candidate]:
        """The candidates that a sample can continue, the pending one first."""
        candidates = [self.pending_candidate] if self.pending_candidate else []
        if self.interrupted_candidate:
            candidates.append(self.interrupted_candidate)
        if self.open_questions:
            candidates += [
                q.candidate for q in self.open_questions if not q.is_overtaken
            ]
        return candidates

    @property
    def undecided_candidate(self) -> Candidate | None:
        """The candidate for which the total is held until the user decides, if any.

        That remains an interrupted candidate while the interrupting samples are pending
        too, until they are persistent or one is accepted.
        """
        if (pending := self.pending_candidate) is None:
            return None
        candidates = [pending] if pending.is_persistent else self.candidates
        return next((c for c in candidates if c.needs_decision), None)

    @property
    def questions(self) -> list[OpenQuestion]:
        """All that the user is asked about, the oldest first.

        These are the overtaken jumps, the undecided candidate and the jumps before it.
        """
        if (undecided := self.undecided_candidate) is None:
            return sorted(self.overtaken_questions, key=_get_start_timestamp)
        questions = (
            *self.overtaken_questions,
            *self._create_questions(undecided.first.timestamp, is_overtaken=False),
            OpenQuestion(self.current_segment.physical_id, undecided, False),
        )
        return sorted(questions, key=_get_start_timestamp)

    def _create_questions(
        self, until: float = inf, *, is_overtaken: bool = True
    ) -> tuple[OpenQuestion, ...]:
        """Return a question for each jump that began before the Unix time `until`.

        The display no longer shows these jumps, so the user can also discard them.
        """
        return tuple(
            OpenQuestion(
                self.current_segment.physical_id,
                replace(
                    candidate,
                    decision_options={
                        **candidate.decision_options,
                        UserDecision.DISCARD: None,
                    },
                ),
                is_overtaken,
            )
            for candidate in self.candidates
            if candidate.may_have_counted and candidate.first.timestamp < until
        )

    def replace_candidates(
        self, pending: Candidate | None, others: Iterable[Candidate] = ()
    ) -> Total:
        """Return the total with the candidate `pending` and the interrupted `others`.

        An implausible increase ranks before a decrease, and an all-zero jump last; then
        the longest ranks first.
        """
        ranked = sorted(
            others,
            key=lambda other: (
                other.is_all_zero,
                other.classification is Classification.LARGE_DECREASE,
                other.first.timestamp - other.last.timestamp,
            ),
        )
        questions = [
            OpenQuestion(self.current_segment.physical_id, c, False) for c in ranked[1:]
        ]
        return Total(
            self.segments,
            self.peak,
            self.reset_baseline,
            self.recent_samples,
            pending,
            ranked[0] if ranked else None,
            (*self.overtaken_questions, *questions),
        )

    @property
    def ambiguous_increase(self) -> Candidate | None:
        """A repeated increase, pending only because it may resume a closed segment."""
        repeated = (
            candidate for candidate in self.candidates if candidate.is_repeated_jump
        )
        return next(
            (
                candidate
                for candidate in repeated
                if candidate.classification is Classification.AMBIGUOUS_INCREASE
            ),
            None,
        )

    @property
    def value(self) -> Decimal | None:
        """The sensor's value, or None before the first accepted sample."""
        return self.peak - self.reset_baseline if self.segments else None

    @property
    def register_value(self) -> Decimal | None:
        """The value of the last accepted sample, or None if no meter is tracked."""
        return (
            self.current_segment.last.value
            if self.segments and self.current_segment.physical_id
            else None
        )

    @property
    def is_adjusted(self) -> bool:
        """Whether the sensor differs from the meter's display."""
        return bool(self.segments) and (
            self.current_segment.offset != self.reset_baseline
            or self.current_segment.scale.ratio != ONE
        )

    @property
    def current_meter_segments(self) -> list[Segment]:
        """The segments of the current physical meter, the oldest first."""
        physical_id = self.current_segment.physical_id
        return [
            *takewhile(
                lambda segment: segment.physical_id == physical_id,
                reversed(self.segments),
            )
        ][::-1]

    def get_rollover_modulus(self, physical_id: str) -> Decimal:
        """Return the value at which the meter `physical_id` last rolled over, or 0."""
        moduli = [
            closed.last.value - opened.first.value
            for closed, opened in pairwise(self.segments)
            if opened.cause is SegmentCause.ROLLOVER
            and opened.physical_id == physical_id
        ]
        return moduli[-1] if moduli else ZERO

    @property
    def is_held_at_peak(self) -> bool:
        """Whether the peak exceeds the total for the current register value."""
        return bool(self.segments) and self.peak > self.current_segment.end

    def has_accepted(self, candidate: Candidate) -> bool:
        """Return whether `candidate`, which has just ended, was accepted."""
        return candidate.first in self.recent_samples

    def accept_candidate(
        self,
        candidate: Candidate,
        new_segment: Segment | None,
        *,
        bidirectional: bool,
        is_all_zero: bool = False,
    ) -> Total:
        """Return the total advanced to `candidate.last`.

        `new_segment` is the segment that begins with the candidate, or None to continue
        the current one. It overtakes the jumps before it, which become open questions.
        If `bidirectional`, the peak follows a decrease. If `is_all_zero`, the whole
        readout is, and so it refutes no jump.
        """
        segments = self._extend_segments(candidate, new_segment)
        end = segments[-1].end
        peak = end if bidirectional or not self.segments else max(end, self.peak)
        recent_samples: tuple[Sample, ...] = (
            () if candidate.first == candidate.last else (candidate.first,)
        )
        questions = self.overtaken_questions
        if new_segment:
            until = min(new_segment.first.timestamp, candidate.first.timestamp)
            questions += self._create_questions(until)
        else:
            recent_samples = (
                *self.recent_samples,
                self.current_segment.last,
                *recent_samples,
            )[-_MAX_RECENT_SAMPLE_COUNT:]
        total = Total(
            segments, peak, self.reset_baseline, recent_samples, None, None, questions
        )
        # This sample may be a stale response. So another candidate is retained until
        # four consecutive samples have been accepted since its last. Zeros have counted
        # nothing, and would date a later reset too early.
        others = [
            replace(other, sample_count=0)
            for other in self._get_interrupted_jumps(candidate)
            if not (new_segment or other.is_all_zero)
            and (is_all_zero or other.last.timestamp >= recent_samples[0].timestamp)
        ]
        return total.replace_candidates(None, others) if others else total

    def _extend_segments(
        self, candidate: Candidate, new_segment: Segment | None
    ) -> tuple[Segment, ...]:
        """Return the segments, with `new_segment` if given, up to `candidate.last`.

        Each part of the candidate counts with the transformer ratio of its time.
        """
        segments = self.segments
        if new_segment:
            segments = (*_end_before(segments, candidate.first.timestamp), new_segment)
        # If the ratio changed while it was pending, the open segment has the newest.
        newest_scale = (
            self.current_segment.scale
            if candidate.previous_scales
            else segments[-1].scale
        )
        for last_sample, scale in (
            *candidate.previous_scales,
            (candidate.last, newest_scale),
        ):
            segments = _apply_scale(segments, scale)
            segments = (*segments[:-1], segments[-1].extend_to(last_sample))
        return segments

    def accept_sample(self, sample: Sample, *, bidirectional: bool) -> Total:
        """Return the total advanced to `sample` within the current segment."""
        return self.accept_candidate(
            Candidate.from_sample(Classification.PLAUSIBLE_INCREASE, sample),
            None,
            bidirectional=bidirectional,
        )

    def defer_candidate(self, candidate: Candidate) -> Total:
        """Return the total with its value unchanged and `candidate` pending."""
        return self.replace_candidates(
            candidate, self._get_interrupted_jumps(candidate)
        )

    def _get_interrupted_jumps(self, candidate: Candidate) -> list[Candidate]:
        """Return the repeated jumps besides `candidate` that may still be true.

        An all-zero jump is retained only until `candidate` is persistent, and only if
        it began before `candidate`.
        """
        return [
            other
            for other in self.candidates
            if other.is_repeated_jump
            and other.first != candidate.first
            and not (
                other.is_all_zero
                and (
                    candidate.is_persistent
                    or candidate.first.timestamp < other.first.timestamp
                )
            )
        ]

    def rescale(self, scale: Scale) -> Total:
        """Return the total, counting with `scale` from its last sample on."""
        if not self.segments or (old_scale := self.current_segment.scale) == scale:
            return self
        # A new meter's first samples use only the new scale.
        candidates = [
            c
            if c.classification is Classification.FIRST_SAMPLE
            else replace(c, previous_scales=(*c.previous_scales, (c.last, old_scale)))
            for c in self.candidates
        ]
        pending = candidates.pop(0) if self.pending_candidate else None
        return replace(
            self.replace_candidates(pending, candidates),
            segments=_apply_scale(self.segments, scale),
        )

    def add_unrecorded_consumption(
        self, amount: Decimal, cause: SegmentCause = SegmentCause.ENTERED_READING
    ) -> Total:
        """Return the total plus `amount`, by a new segment with `cause`."""
        old = self.current_segment
        new_segment = Segment.create(
            old.physical_id, cause, old.last, old.scale, old.end + amount
        )
        return replace(
            self, segments=(*self.segments, new_segment), peak=self.peak + amount
        )

    def start_at_sample(self, physical_id: str, first: Sample, scale: Scale) -> Total:
        """Return the total, counting from a new meter's user-entered sample `first`."""
        earlier_segments = [
            segment for segment in self.segments if segment.physical_id != physical_id
        ]
        start = (
            earlier_segments[-1].end if earlier_segments else first.value * scale.factor
        )
        new_segment = Segment.create(
            physical_id, SegmentCause.NEW_METER, first, scale, start
        )
        return Total(
            (*earlier_segments, new_segment),
            self.peak if earlier_segments else start,
            self.reset_baseline,
            open_questions=self.overtaken_questions + self._create_questions(),
        )

    def detach_meter(self) -> Total:
        """Return the total, set to treat the next sample as a new meter's first."""
        segment = self.current_segment
        zero_sample = Sample(ZERO, segment.last.timestamp)
        gap = Segment.create(
            NO_PHYSICAL_ID, SegmentCause.NEW_METER, zero_sample, Scale(), segment.end
        )
        return Total(
            (*self.segments, gap),
            self.peak,
            self.reset_baseline,
            open_questions=self.overtaken_questions + self._create_questions(),
        )

    def convert_to_questions(self) -> Total:
        """Return an empty total with a question about each amount in this one.

        Another meter has followed this total's, which the user never confirmed.
        """
        counted = tuple(
            OpenQuestion(segment.physical_id, _convert_to_candidate(segment, previous))
            for previous, segment in pairwise((*self.segments[:1], *self.segments))
            if segment.end != segment.start
        )
        return Total(
            open_questions=counted + self.overtaken_questions + self._create_questions()
        )

    def _find_successor_candidate(self, successor_total: Total) -> Candidate | None:
        """Return the candidate from which a new meter without an ID is counted.

        That is the nearest to what the meter sends now, in `successor_total`. An
        all-zero candidate is used only if there is no other. If a meter at 5,000 were
        counted from a false 0, its next sample would accumulate the 5,000.
        """
        latest = successor_total.pending_candidate
        return min(
            filter(None, (self.undecided_candidate, *self.candidates)),
            key=lambda candidate: (
                candidate.is_all_zero,
                abs(candidate.last.value - latest.last.value) if latest else ZERO,
            ),
            default=None,
        )

    def replace_meter(
        self, physical_id: str, successor_total: Total, sum_key: str | None = None
    ) -> Total:
        """Return the total continued on the meter `physical_id`.

        `successor_total` is what that meter has counted in the meantime. `sum_key`
        names the old meter's tariff sum, if this total was a part of it.
        """
        if not self.segments:
            return successor_total
        # Two meters without an ID have the same `physical_id`. The new meter's samples
        # were then classified as a jump of the old one, so one candidate is its own.
        old_id = self.current_segment.physical_id
        segments, first_candidate = self.segments, successor_total.pending_candidate
        own, former_ids = None, {s.physical_id for s in segments} - {old_id}
        if old_id == physical_id:
            segments = self.detach_meter().segments
            if own := self._find_successor_candidate(successor_total):
                first_candidate = replace(
                    own, classification=Classification.FIRST_SAMPLE, decision_options={}
                )
        questions = self._create_questions(own.first.timestamp if own else inf)
        questions = tuple(
            replace(question, sum_key=question.sum_key or sum_key)
            if question.physical_id not in former_ids
            else question
            for question in self.overtaken_questions
            + questions
            + successor_total.overtaken_questions
        )
        if not successor_total.segments:
            return Total(
                segments,
                self.peak,
                self.reset_baseline,
                pending_candidate=first_candidate,
                open_questions=questions,
            )
        shift = self.current_segment.end - successor_total.segments[0].start
        segments += tuple(
            replace(segment, offset=segment.offset + shift)
            for segment in successor_total.segments
        )
        # The successor's peak was never published, so a false increase is discarded.
        peak = (
            max(segments[-1].end, self.peak)
            if self.is_held_at_peak
            else segments[-1].end
        )
        return replace(
            successor_total,
            segments=segments,
            peak=peak,
            reset_baseline=self.reset_baseline,
            open_questions=questions
            + tuple(q for q in successor_total.open_questions if not q.is_overtaken),
        )


def _get_start_timestamp(question: OpenQuestion) -> float:
    return question.candidate.first.timestamp


def _convert_to_candidate(segment: Segment, previous: Segment) -> Candidate:
    """Return a candidate whose first option restores `segment` after `previous`."""
    first, decision = segment.first, UserDecision.STARTING_POINT
    if segment.cause is SegmentCause.ROLLOVER:
        first, decision = previous.last, UserDecision.ROLLOVER
    return Candidate(
        *(Classification.IMPLAUSIBLE_INCREASE, first, segment.last, segment.last),
        previous_scales=((segment.last, segment.scale),),
        decision_options={decision: segment.first, UserDecision.DISCARD: None},
    )


def _end_before(segments: tuple[Segment, ...], timestamp: float) -> tuple[Segment, ...]:
    """Return `segments` with a last sample, if stale, dated before `timestamp`."""
    if not segments or (last := segments[-1].last).timestamp <= timestamp:
        return segments
    earlier = max(timestamp - 1, segments[-1].first.timestamp)
    return *segments[:-1], segments[-1].extend_to(Sample(last.value, earlier))


def _apply_scale(segments: tuple[Segment, ...], scale: Scale) -> tuple[Segment, ...]:
    """Return `segments`, with a new segment appended if `scale` is a change."""
    if (old_segment := segments[-1]).scale == scale:
        return segments
    return *segments, Segment.create(
        old_segment.physical_id,
        SegmentCause.SCALE_CHANGE,
        old_segment.last,
        scale,
        old_segment.end,
    )
