"""Continue a total that is a sum of two billing periods' values across a due date.

Such a register is the due date's value plus a count that restarts at the due date. If
the due date's value is cumulative, the sum just counts on. If it is only the last
period's amount, the sum loses the period before that one: 80 + 49 becomes 50 + 0. A new
segment then begins at 49, so that the total gains 1.
"""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal

from ..mbuslib import MeasurandKind, Reading, has_period_sum
from ..totals import TotalsState
from ..totals.segment import ZERO, Sample, SegmentCause
from ..totals.total import Candidate, Classification
from .meter_state import MeterState

_DUE_DATE_KEY = "date_storage_1"


def continue_period_sums(
    meter: MeterState, totals_state: TotalsState, readings: Iterable[Reading]
) -> TotalsState:
    """Return `totals_state`, with a segment for each sum that `readings` restart."""
    address = meter.settings.secondary_address
    if not (address and has_period_sum(address) and (last_values := meter.last_values)):
        return totals_state
    old_values = last_values[1].values
    readings_by_key = {reading.measurand.key: reading for reading in readings}
    due_date = readings_by_key.get(_DUE_DATE_KEY)
    if not (
        due_date
        and isinstance(due_date.value, date)
        and isinstance(old_due_date := old_values.get(_DUE_DATE_KEY), date)
        and due_date.value > old_due_date
    ):
        return totals_state
    changed_totals = {}
    for key, reading in readings_by_key.items():
        total, due_key = totals_state[key], f"{key}_storage_1"
        if not (
            reading.measurand.kind is MeasurandKind.LIFETIME
            and total.is_tracking_meter(meter.physical_id)
            and isinstance(reading.value, Decimal)
            and (due_reading := readings_by_key.get(due_key))
            and isinstance(due_reading.value, Decimal)
            and isinstance(old_due_value := old_values.get(due_key), Decimal)
        ):
            continue
        segment, gain = total.current_segment, abs(reading.measurand.factor)
        # A cumulative value may be a rounding step below the last sum.
        tolerance = 2 * (reading.resolution or ZERO)
        if reading.value >= segment.last.value * gain - tolerance:
            continue
        due_gain = abs(due_reading.measurand.factor)
        last_count = max(ZERO, segment.last.value - old_due_value / due_gain)
        # After a whole period of silence, the due date's value can be below that count.
        start = min(last_count, due_reading.value / due_gain)
        first = Sample(start, segment.last.timestamp)
        changed_totals[key] = total.accept_candidate(
            Candidate.from_sample(Classification.ROLLOVER, first),
            segment.create_next(SegmentCause.ROLLOVER, first),
            bidirectional=False,
        )
    return totals_state.replace_totals(changed_totals)
