"""Validate the samples of one readout against each other."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from decimal import Decimal

from .classifier import assign_candidate, find_last_discontinuity
from .confirmation import REQUIRED_CONFIRMATIONS, Confirmation, advance_total
from .segment import ZERO
from .total import Candidate, Classification, Total
from .validation_context import ValidationContext


def validate_samples(
    totals: Mapping[str, Total],
    contexts: list[ValidationContext],
    received_keys: Collection[str],
    *,
    is_blank: bool,
) -> dict[str, Total]:
    """Return the new total for each of `contexts`, by key.

    `totals` are all totals of the meter, and `received_keys` those in the readout.
    Each sample is classified alone, and then against the others of the same unit.
    The second pass decides, and is skipped where it cannot change the result.
    """
    candidates = [assign_candidate(context) for context in contexts]
    pending = [
        (context.measurand, candidate)
        for context, candidate in zip(contexts, candidates, strict=True)
        if not context.is_partial_counter
        and REQUIRED_CONFIRMATIONS[candidate.classification]
        in (Confirmation.PERSISTENCE, Confirmation.USER_DECISION)
    ]
    validated_totals = {}
    for context, candidate in zip(contexts, candidates, strict=True):
        others = [
            other
            for measurand, other in pending
            if measurand is not context.measurand
            and measurand.unit == context.measurand.unit
        ]
        sibling_classifications = {
            other.classification
            for other in others
            if _starts_after_last_accepted(context, other)
        }
        # A pending total can also revert, within its candidate.
        if any(other.last.value < other.highest.value for other in others):
            sibling_classifications.add(Classification.REVERSION)
        is_corrupt = is_blank or _is_duplicate_record_missing(
            totals, context, received_keys
        )
        # A partial counter that may have been reset, or may be back at its old
        # value, is compared with the increase of its lifetime total.
        needs_lifetime_increase = context.is_partial_counter and (
            candidate.classification is not Classification.PLAUSIBLE_INCREASE
            or find_last_discontinuity(context.total)
        )
        if sibling_classifications or is_corrupt or needs_lifetime_increase:
            context = replace(
                context,
                sibling_classifications=frozenset(sibling_classifications),
                is_readout_corrupt=is_corrupt,
                lifetime_increase=_get_lifetime_increase(context, contexts),
            )
            candidate = assign_candidate(context)
        validated_totals[context.measurand.key] = advance_total(context, candidate)
    return validated_totals


def _is_duplicate_record_missing(
    totals: Mapping[str, Total],
    context: ValidationContext,
    received_keys: Collection[str],
) -> bool:
    """Return whether `received_keys` lacks a record with this register's header.

    Such records are distinguished by their order. If the first of 1,000 and 3,000
    is missing, its total gets the 3,000.
    """
    return bool(context.total.segments) and any(
        key not in received_keys
        and _strip_occurrence_suffix(key)
        == _strip_occurrence_suffix(context.measurand.key)
        and other_total.segments
        and other_total.current_segment.last.timestamp
        >= context.last_accepted.timestamp
        for key, other_total in totals.items()
    )


def _get_lifetime_increase(
    context: ValidationContext, contexts: list[ValidationContext]
) -> Decimal | None:
    """Return the largest lifetime increase in `contexts`, or None if there is none.

    It is measured from the last accepted sample of the partial counter in `context`.
    """
    increases = [
        (
            other.sample.value
            - _get_register_value(other, context.last_accepted.timestamp)
        )
        * abs(other.measurand.factor / context.measurand.factor)
        for other in contexts
        if context.total.segments
        and not other.is_partial_counter
        and other.measurand.unit == context.measurand.unit
    ]
    return max(increases, default=None)


def _get_register_value(context: ValidationContext, timestamp: float) -> Decimal:
    """Return the register's value at `timestamp`, according to its recent samples.

    If these cannot determine it, return the latest value nearest to `context.sample`.
    """
    total, value = context.total, context.sample.value
    samples = (
        (*total.recent_samples, total.current_segment.last) if total.segments else ()
    )
    is_unreliable = (
        total.pending_candidate
        and total.pending_candidate.classification is not Classification.LARGE_INCREASE
    )
    if not is_unreliable and (
        earlier_values := [
            sample.value for sample in samples if sample.timestamp <= timestamp
        ]
    ):
        return earlier_values[-1]
    reference_values = [
        total.register_value or ZERO,
        *(candidate.last.value for candidate in total.candidates),
    ]
    return min(reference_values, key=lambda reference: abs(value - reference))


def _starts_after_last_accepted(
    context: ValidationContext, candidate: Candidate
) -> bool:
    """Return whether `candidate` began after `context.last_accepted`.

    A decrease that began earlier does not make the register's sample suspect.
    """
    return (
        bool(context.total.segments)
        and candidate.first.timestamp > context.last_accepted.timestamp
    )


def _strip_occurrence_suffix(key: str) -> str:
    """Return `key` without the suffix that distinguishes records with one header."""
    return key.partition("__")[0]
