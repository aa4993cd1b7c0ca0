"""Converts between a meter's totals and their rows in the journal.

The keyword-only parameters of the parsers are the stored JSON keys. Do not rename them.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
import json
from typing import Any

from ..totals import Candidate, Classification, Total, TotalsState, UserDecision
from ..totals.segment import Sample, Scale, Segment, SegmentCause
from ..totals.total import OpenQuestion
from .json_fields import (
    JsonObject,
    convert_optional,
    parse_decimal,
    parse_int,
    parse_list,
    parse_sample,
    serialize_sample,
)

TOTALS_TABLES = ("totals", "segments", "candidates")

type RowsByTable = Mapping[str, list[tuple[Any, ...]]]
"""The rows of `TOTALS_TABLES`, without `unique_id` and `is_successor`."""


def serialize_totals(totals_state: TotalsState) -> RowsByTable:
    """Return the rows for `totals_state`."""
    totals = totals_state.totals.items()
    return {
        "totals": [
            (
                *(key, str(total.peak), str(total.reset_baseline)),
                json.dumps([*map(serialize_sample, total.recent_samples)]),
            )
            for key, total in totals
        ],
        "segments": [
            (key, position, *_serialize_segment(segment))
            for key, total in totals
            for position, segment in enumerate(total.segments)
        ],
        "candidates": [
            (key, position, status, json.dumps(data))
            for key, total in totals
            for position, (status, data) in enumerate(_serialize_candidates(total))
        ],
    }


def parse_totals(rows: RowsByTable) -> TotalsState:
    """Return the totals in `rows`, which must be sorted by position."""
    segments = defaultdict[str, list[Segment]](list)
    for key, _, *fields in rows["segments"]:
        segments[key].append(_parse_segment(*fields))
    totals = {
        key: Total(
            tuple(segments[key]),
            parse_decimal(peak),
            parse_decimal(baseline),
            parse_list(parse_sample, json.loads(recent)),
        )
        for key, peak, baseline, recent in rows["totals"]
    }
    for key, _, status, data in rows["candidates"]:
        totals[key] = _add_candidate(totals[key], status, json.loads(data))
    return TotalsState(totals)


def is_plain_advance(old: Total, new: Total) -> bool:
    """Return whether `advance_total` makes `new` of `old`, so that no row changes.

    This spares an SD card: most readouts only move the end of the open segment, which
    is the register's last reading.
    """
    if not (old.segments and new.segments) or new.candidates or new.is_held_at_peak:
        return old == new
    return new == replace(
        old,
        segments=(
            *old.segments[:-1],
            old.current_segment.extend_to(new.current_segment.last),
        ),
        peak=new.peak,
        recent_samples=new.recent_samples,
    )


def advance_total(total: Total, last_reading: Sample) -> Total:
    """Return the stored `total` with its open segment extended to `last_reading`."""
    return total.accept_sample(last_reading, bidirectional=True)


def _serialize_segment(segment: Segment) -> tuple[object, ...]:
    return (
        *(segment.physical_id, segment.cause.value),
        *serialize_sample(segment.first),
        *serialize_sample(segment.last),
        *map(str, (*segment.scale, segment.offset)),
    )


def _parse_segment(physical_id: str, cause: str, *fields: Any) -> Segment:
    return Segment(
        *(physical_id, SegmentCause(cause)),
        *(parse_sample(fields[:2]), parse_sample(fields[2:4])),
        *(parse_scale(*fields[4:6]), parse_decimal(fields[6])),
    )


def parse_scale(ratio: Any, gain: Any) -> Scale:
    """Return the scale for a transformer `ratio` and a profile's factor `gain`."""
    if (scale := Scale(parse_decimal(ratio), parse_decimal(gain))).factor <= 0:
        raise ValueError(f"{scale} has no positive factor")
    return scale


def _serialize_candidates(total: Total) -> Iterable[tuple[str, JsonObject]]:
    if total.pending_candidate:
        yield "pending", _serialize_candidate(total.pending_candidate)
    if total.interrupted_candidate:
        yield "interrupted", _serialize_candidate(total.interrupted_candidate)
    for question in total.open_questions:
        candidate = _serialize_candidate(question.candidate)
        yield (
            "question",
            {
                "meter": question.physical_id,
                "candidate": candidate,
                "overtaken": question.is_overtaken,
                "sum": question.sum_key,
            },
        )


def _add_candidate(total: Total, status: str, data: JsonObject) -> Total:
    if status == "pending":
        return replace(total, pending_candidate=parse_candidate(**data))
    if status == "interrupted":
        return replace(total, interrupted_candidate=parse_candidate(**data))
    question = OpenQuestion(
        data["meter"],
        parse_candidate(**data["candidate"]),
        data["overtaken"],
        data["sum"],
    )
    return replace(total, open_questions=(*total.open_questions, question))


def _serialize_candidate(candidate: Candidate) -> JsonObject:
    return {
        "sign": candidate.classification.value,
        "marks": [
            serialize_sample(sample)
            for sample in (candidate.first, candidate.last, candidate.highest)
        ],
        "count": candidate.sample_count,
        "old_scales": [
            [serialize_sample(timed_sample), [*map(str, old)]]
            for timed_sample, old in candidate.previous_scales
        ],
        # A list, since the order counts.
        "offers": [
            [decision.value, convert_optional(serialize_sample, timed_sample)]
            for decision, timed_sample in candidate.decision_options.items()
        ],
    }


def parse_candidate(
    *, sign: Any, marks: Any, count: Any, old_scales: Any, offers: Any
) -> Candidate:
    """Return the candidate for these fields."""
    first, last, highest = parse_list(parse_sample, marks)
    return Candidate(
        *(Classification(sign), first, last, highest, parse_int(count)),
        tuple(
            (parse_sample(sample_data), parse_scale(*old))
            for sample_data, old in old_scales
        ),
        {
            UserDecision(decision): convert_optional(parse_sample, sample_data)
            for decision, sample_data in offers
        },
    )
