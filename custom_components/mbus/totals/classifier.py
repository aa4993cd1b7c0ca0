"""Classify a sample against its total's history, and assign it to a candidate.

This includes detecting a rollover, and a return to the value of a closed segment.
"""

from dataclasses import replace
from decimal import Decimal

from .segment import ZERO, Sample, Segment, SegmentCause
from .total import JUMP_CLASSIFICATIONS, Candidate, Classification, Total
from .validation_context import HOUR, MAX_UNCONFIRMED_INTERVAL, ValidationContext

DISCONTINUITY_CAUSES = (
    SegmentCause.ROLLOVER,
    SegmentCause.RESET,
    SegmentCause.STARTING_POINT,
    SegmentCause.RESUMED,
)
"""The causes of a segment that was opened on the evidence of samples."""
_IRREVERSIBLE_CAUSES = (SegmentCause.COMMANDED_RESET, SegmentCause.RESTORED)

# A decrease is small up to what the plausible rate counts in this many seconds.
_SMALL_DECREASE_SECONDS = 30

# A second sample confirms the first within this many seconds at the plausible rate.
_CONFIRMATION_TOLERANCE_SECONDS = 300


def detect_rollover(context: ValidationContext) -> Sample | None:
    """Return `find_rollover_start` from the last accepted sample, at the rate limit."""
    return find_rollover_start(context, context.last_accepted, context.max_increase)


def find_rollover_start(
    context: ValidationContext, last: Sample, max_increase: Decimal
) -> Sample | None:
    """Return the first sample of the segment after a rollover to `context.sample`.

    Return None if that takes more than `max_increase` from the sample `last`.

    A register with the modulus 100,000 goes from 99,998 to 3. The segment begins at -2,
    so the total gains 5.
    """
    value, moduli = context.sample.value, context.rate_limits.rollover_moduli
    for modulus in moduli if context.bidirectional or value < last.value else ():
        shift = -modulus if context.bidirectional and value > last.value else modulus
        increase = value + shift - last.value
        # A register that has exceeded a modulus does not roll over at it.
        fits = max(value, last.value) < modulus or modulus == moduli[-1]
        if (
            fits
            and 0
            <= (abs(increase) if context.bidirectional else increase)
            <= max_increase
        ):
            return Sample(last.value - shift, last.timestamp)
    return None


def find_last_discontinuity(total: Total) -> tuple[Segment, Segment] | None:
    """Return the segments that the last discontinuity of `total` closed and opened.

    Return None if there is no discontinuity that can still prove false.
    """
    for index in range(len(total.segments) - 1, 0, -1):
        closed, opened = total.segments[index - 1 : index + 1]
        if (
            closed.physical_id != opened.physical_id
            or opened.cause in _IRREVERSIBLE_CAUSES
        ):
            break
        if opened.cause in DISCONTINUITY_CAUSES:
            return closed, opened
    return None


def find_resume_sample(context: ValidationContext) -> Sample | None:
    """Return the register's sample before its last discontinuity.

    Return None if the register cannot have counted from there to `context.sample`.
    """
    if (segments := find_last_discontinuity(context.total)) is None:
        return None
    last_sample = segments[0].last
    max_increase = context.rate_limits.get_max_increase(
        context.sample.timestamp - last_sample.timestamp + HOUR
    )
    for shift in (ZERO, *context.rate_limits.rollover_moduli):
        increase = context.sample.value - (last_sample.value - shift)
        if (-max_increase if context.bidirectional else 0) <= increase <= max_increase:
            return Sample(last_sample.value - shift, last_sample.timestamp)
    return None


def may_resume_closed_segment(context: ValidationContext) -> bool:
    """Return whether `context.sample` suggests that the last discontinuity was false.

    A meter was at 300 and sent zeros, and the user confirmed a reset. Now it sends 301,
    or even 2,000. That could be a real load, but if not, the 300 would be accumulated
    again. Once the meter has counted a third of the way, to 100, the reset is real.
    """
    segments, value = find_last_discontinuity(context.total), context.sample.value
    if not (segments and value) or segments[1].cause is SegmentCause.RESUMED:
        return False
    value_before, value_after = segments[0].last.value, segments[1].first.value
    discontinuity_size = abs(value_before - value_after)
    if abs(context.last_accepted.value - value_after) >= discontinuity_size / 3:
        return False
    distance_to_closed = abs(value - value_before)
    rollover_start = None if context.bidirectional else detect_rollover(context)
    distance_to_current = min(
        abs(value - sample.value)
        for sample in (context.last_accepted, rollover_start)
        if sample
    )
    # A partial counter that was reset at 2 may really count to 5 before the next poll.
    # That is ordinary, unless it lands within a tenth of its old value.
    is_explained_by_consumption = (
        context.is_partial_counter
        and distance_to_current <= context.max_partial_counter_increase
    )
    if is_explained_by_consumption and distance_to_closed > discontinuity_size / 10:
        return False
    return (
        distance_to_closed < distance_to_current
        and find_resume_sample(context) is not None
    )


def classify_sample(context: ValidationContext) -> Classification:
    """Return the first classification that matches `context.sample`."""
    total, value = context.total, context.sample.value
    if not total.is_tracking_meter(context.physical_id):
        return Classification.FIRST_SAMPLE
    has_decreased = value < context.last_accepted.value and not context.bidirectional
    if has_decreased and context.was_reset_commanded and not context.is_suspect:
        return Classification.COMMANDED_RESET
    if may_resume_closed_segment(context):
        if has_decreased:
            return Classification.LARGE_DECREASE
        return (
            Classification.AMBIGUOUS_INCREASE
            if _is_large_increase(context) and not context.bidirectional
            else Classification.IMPLAUSIBLE_INCREASE
        )
    if not has_decreased and _is_plausible_increase(context):
        return Classification.PLAUSIBLE_INCREASE
    if _is_rollover(context):
        return Classification.ROLLOVER
    if not has_decreased:
        return (
            Classification.LARGE_INCREASE
            if _is_large_increase(context)
            else Classification.IMPLAUSIBLE_INCREASE
        )
    return (
        _classify_partial_counter_decrease(context)
        if context.is_partial_counter
        else _classify_decrease(context)
    )


def _get_increase(context: ValidationContext) -> Decimal:
    """Return the increase of `context.sample` over the peak, in register units.

    For a bidirectional register, return the absolute difference.
    """
    segment = context.total.current_segment
    increase = (
        context.sample.value
        - (context.total.peak - segment.offset) / segment.scale.factor
    )
    return abs(increase) if context.bidirectional else increase


def _is_plausible_increase(context: ValidationContext) -> bool:
    """Return whether `context.sample` can be accepted without confirmation.

    The limit is 250 kW for at most 15 minutes, plus two steps of the register.
    """
    # A bidirectional register at 3 kWh could really decrease to 0. But if the whole
    # readout is zeros and is suspect, that small step is as unreliable as the rest.
    if context.bidirectional and context.is_suspect and context.is_all_zero:
        return False
    return _get_increase(context) <= context.rate_limits.get_plausible_increase(
        min(context.elapsed_seconds, MAX_UNCONFIRMED_INTERVAL)
    )


def _is_large_increase(context: ValidationContext) -> bool:
    """Return whether `context.sample` is within the rate limit and is not suspect."""
    value, last, total = (
        context.sample.value,
        context.last_accepted.value,
        context.total,
    )
    # If a new meter's zeros were false, its whole register would be accumulated.
    was_blank = total.current_segment.cause is SegmentCause.BLANK_READOUT and not last
    # Given enough time, any increase is within the rate limit: 5 MW for a day is 120
    # MWh. So a value that is nearer to a pending implausible increase than to the last
    # accepted sample is implausible too.
    is_near_implausible_increase = any(
        abs(value - sample.value) < abs(value - last)
        for candidate in total.candidates
        for sample in (candidate.first, candidate.last)
        if candidate.classification is Classification.IMPLAUSIBLE_INCREASE
    )
    # After an outage, a swapped record can be within the other total's recent range.
    may_be_swapped = (
        Classification.REVERSION in context.sibling_classifications
        and not context.is_partial_counter
    )
    is_unreliable = (
        was_blank
        or may_be_swapped
        or is_near_implausible_increase
        or context.is_suspect
        or not value
    )
    return _get_increase(context) <= context.max_increase and not is_unreliable


def _is_rollover(context: ValidationContext) -> bool:
    """Return whether `context.sample` is classified as a rollover.

    The step across the modulus must be at most a tenth of the modulus, or as large as
    the register's recent increase. Zero proves no rollover, since a faulty meter sends
    it too.
    """
    if (
        not context.sample.value
        or context.is_suspect
        or (start := detect_rollover(context)) is None
        or _may_be_rollover_of_jump(context)
    ):
        return False
    modulus = abs(context.last_accepted.value - start.value)
    last_step = max(
        (
            abs(context.last_accepted.value - sample.value)
            for sample in context.total.recent_samples
        ),
        default=0,
    )
    max_increase = min(max(modulus / 10, Decimal(last_step)), modulus / 2)
    return abs(context.sample.value - start.value) <= max_increase


def _may_be_rollover_of_jump(context: ValidationContext) -> bool:
    """Return whether an undecided increase can have rolled over to `context.sample`.

    The sample then does not prove that the increase was false, so the user is asked.
    """
    return any(
        find_rollover_start(
            context,
            jump.last,
            context.rate_limits.get_max_increase(
                context.sample.timestamp - jump.last.timestamp
            ),
        )
        for jump in context.total.candidates
        if jump.classification is Classification.IMPLAUSIBLE_INCREASE
        and jump.may_have_counted
    )


def _get_recent_minimum(context: ValidationContext) -> Decimal:
    """Return the lowest value of the last five accepted samples of `context.total`.

    A 0 counts only among the newest two. Otherwise a second reset of a recently reset
    meter would be classified as a reversion to an earlier sample.
    """
    recent_samples = context.total.recent_samples
    recent_values = (
        sample.value
        for sample in recent_samples
        if sample.value or sample is recent_samples[-1]
    )
    return min([context.last_accepted.value, *recent_values])


def _is_small_decrease(context: ValidationContext, lowest: Decimal) -> bool:
    """Return whether `context.sample` is only slightly below the value `lowest`.

    The decrease must be at most a tenth of the register, and at most an hour at the
    plausible rate. Up to 30 seconds at that rate is always small; a decrease to 0 never
    is.
    """
    get_plausible_increase = context.rate_limits.get_plausible_increase
    max_decrease = max(
        min(lowest / 10, get_plausible_increase(HOUR)),
        get_plausible_increase(_SMALL_DECREASE_SECONDS),
    )
    return bool(context.sample.value) and lowest - context.sample.value <= max_decrease


def _classify_decrease(context: ValidationContext) -> Classification:
    """Classify a decrease of a lifetime total to `context.sample`.

    Water can flow back, but an electricity register that decreases repeatedly is
    running backward.
    """
    total, value = context.total, context.sample.value
    if _may_be_rollover_of_jump(context) and not _is_small_decrease(
        context, context.last_accepted.value
    ):
        return Classification.LARGE_DECREASE
    if value >= _get_recent_minimum(context):
        return Classification.REVERSION
    candidate = total.pending_candidate
    is_still_decreasing = (
        candidate
        and candidate.classification is Classification.BACKFLOW
        and value < candidate.first.value
    )
    if context.is_electric and (is_still_decreasing or total.is_held_at_peak):
        return Classification.LARGE_DECREASE
    return (
        Classification.BACKFLOW
        if _is_small_decrease(context, _get_recent_minimum(context))
        else Classification.LARGE_DECREASE
    )


def _classify_partial_counter_decrease(context: ValidationContext) -> Classification:
    """Classify a decrease of a partial counter to `context.sample`.

    If its lifetime total decreases too, both are classified alike. Otherwise a large
    decrease is a reset. From 234 to 230 is a reset only if the meter has counted 230 in
    the meantime.
    """
    value = context.sample.value
    if context.is_suspect or not value:
        return Classification.PARTIAL_COUNTER_DECREASE
    if (
        value >= _get_recent_minimum(context)
        or Classification.REVERSION in context.sibling_classifications
    ):
        return Classification.REVERSION
    is_reset = value <= context.max_partial_counter_increase or not _is_small_decrease(
        context, _get_recent_minimum(context)
    )
    return (
        Classification.PARTIAL_COUNTER_DECREASE
        if is_reset and Classification.BACKFLOW not in context.sibling_classifications
        else Classification.BACKFLOW
    )


def assign_candidate(context: ValidationContext) -> Candidate:
    """Return the candidate that `context.sample` continues, extended, or a new one."""
    classification, sample = classify_sample(context), context.sample
    if not (
        candidates := [
            candidate
            for candidate in context.total.candidates
            if _continues_candidate(context, classification, candidate)
        ]
    ):
        return Candidate.from_sample(classification, sample)
    candidate = min(
        candidates, key=lambda candidate: abs(sample.value - candidate.last.value)
    )
    is_below_highest = (
        sample.value < candidate.highest.value and not context.bidirectional
    )
    highest = candidate.highest if is_below_highest else sample
    return replace(
        candidate, last=sample, highest=highest, sample_count=candidate.sample_count + 1
    )


def _continues_candidate(
    context: ValidationContext, classification: Classification, candidate: Candidate
) -> bool:
    """Return whether `context.sample` belongs to `candidate`.

    `classification` is that of the sample alone. A pending jump can also take a sample
    that would be accepted alone. A meter decreased from 300 to 0 and has counted up to
    200. Its 301 is then not a plausible increase.
    """
    if classification is Classification.COMMANDED_RESET or not _is_in_candidate_range(
        context, candidate
    ):
        return False
    if classification is candidate.classification:
        return True
    if (
        classification is Classification.FIRST_SAMPLE
        or candidate.classification not in JUMP_CLASSIFICATIONS
    ):
        return False
    # A rollover to exactly 0 was classified as a decrease. The next step reveals the
    # rollover, so that sample begins a new candidate.
    if classification is Classification.ROLLOVER and candidate.is_all_zero:
        return False
    value = context.sample.value
    is_nearer = abs(value - candidate.last.value) < abs(
        value - context.last_accepted.value
    )
    return (
        classification in JUMP_CLASSIFICATIONS
        or is_nearer
        or _may_have_counted_from_decrease(context, classification, candidate)
    )


def _may_have_counted_from_decrease(
    context: ValidationContext, classification: Classification, candidate: Candidate
) -> bool:
    """Return whether the register may have counted from `candidate` to the sample.

    This applies to a repeated large decrease. A meter decreased from 300 to a constant
    0. If it then sends 301, the zeros were a fault. If it sends 900, it has counted 600
    or 900, so the user must decide.
    """
    if (
        candidate.classification is not Classification.LARGE_DECREASE
        or not candidate.is_repeated_jump
    ):
        return False
    has_counted = candidate.highest.value > candidate.first.value
    is_ambiguous = (
        classification in (Classification.LARGE_INCREASE, Classification.REVERSION)
        or context.is_suspect
    )
    was_superseded = candidate.sample_count == 0
    return has_counted or (is_ambiguous and not was_superseded)


def _is_in_candidate_range(context: ValidationContext, candidate: Candidate) -> bool:
    """Return whether a register that was at `candidate` can show `context.sample`.

    The range grows with time. A day after the candidate's last sample it is 120 MWh, at
    5 MW.
    """
    (value, now), rate_limits = context.sample, context.rate_limits
    if candidate.last.value and not value:
        return False
    # The register may have kept counting behind false zeros. So for an all-zero
    # candidate, the time is measured from its first sample.
    seconds = (
        now
        - (candidate.first if candidate.is_all_zero else candidate.highest).timestamp
    )
    if candidate.classification in JUMP_CLASSIFICATIONS or candidate.sample_count > 1:
        # The meter may update its register in hourly batches.
        max_increase = rate_limits.get_max_increase(seconds + HOUR)
    else:
        max_increase = rate_limits.get_max_increase(
            seconds
        ) + rate_limits.get_plausible_increase(_CONFIRMATION_TOLERANCE_SECONDS)
    # A stale response can have any value since the candidate's first.
    lowest = candidate.first.value
    is_decreasing = candidate.classification in (
        Classification.LARGE_DECREASE,
        Classification.BACKFLOW,
    ) or (context.is_partial_counter and context.is_suspect)
    if context.bidirectional or (is_decreasing and context.is_electric):
        lowest = min(lowest, candidate.last.value - max_increase)
    elif is_decreasing:
        backflow = rate_limits.get_plausible_increase(
            min(seconds, MAX_UNCONFIRMED_INTERVAL)
        )
        lowest = min(lowest, candidate.last.value - backflow)
    return lowest <= value <= candidate.highest.value + max_increase
