"""Since when a meter's readings show a continuous flow of water.

A household nearly always has an hour without flow, mostly at night. A leak has none.
Where the readings cannot prove a flow in every hour, the duration restarts.

With late and early use, a day can pass without an idle hour. It then has pauses of half
an hour, which a steady leak has not. So an intermittent flow must last longer, and so
must one whose readings are too far apart to show such pauses.
"""

from typing import NamedTuple

from ..totals.segment import TIMESTAMP_TOLERANCE, Sample

HOUR = 3600
DEFAULT_LEAK_HOURS, MAX_LEAK_HOURS = 24, 168
# Polls that keep to the hour are a little more or a little less than an hour apart.
_MIN_HOUR_SECONDS, MAX_SAMPLE_INTERVAL = HOUR - 60, HOUR + 300
_MAX_CHANGE_INTERVAL = MAX_SAMPLE_INTERVAL / 2
_INTERMITTENT_DURATION_FACTOR = 3
# A leak of 5 l/h takes this long to show its first litre, and has run for that time.
_FIRST_LITRE_SECONDS = HOUR / 5


class ContinuousFlow(NamedTuple):
    """A period without an idle hour. The samples are in m³."""

    since: float
    last_sample: Sample
    changed_at: float
    """When the register first showed its last value."""
    hour_start_sample: Sample
    """The sample at the start of the current hour."""
    paused_at: float
    max_uninterrupted_seconds: float = 0
    """The longest duration in which the register changed every half hour."""
    pause_count: int = 0
    hourly_litres: tuple[float, ...] = ()
    """The volume of each previous hour, the newest last."""

    def is_leak(self, hours: int) -> bool:
        """Return whether this is a leak for the threshold `hours`, which is above 0."""
        duration = self.last_sample.timestamp - self.since
        if self.max_uninterrupted_seconds < hours * HOUR - _FIRST_LITRE_SECONDS:
            # A pause in every hour is a meter that is read or updated once an hour.
            if self.pause_count < duration / MAX_SAMPLE_INTERVAL - 1:
                hours *= _INTERMITTENT_DURATION_FACTOR
            elif hours == DEFAULT_LEAK_HOURS:
                # A busy household can show a flow in every hour of four days.
                hours = MAX_LEAK_HOURS
        min_duration = hours * HOUR - _FIRST_LITRE_SECONDS
        return bool(self.hourly_litres) and duration >= min_duration

    def get_min_flow_rate(self, hours: int) -> float:
        """Return the lowest hourly flow of the last `hours`, in l/h.

        The first hour is excluded, since it may have begun idle.
        """
        return min(self.hourly_litres[-max(hours - 1, 1) :])


def update_continuous_flow(
    flow: ContinuousFlow | None, sample: Sample
) -> ContinuousFlow:
    """Return `flow` extended by `sample`, or a new flow if it was interrupted."""
    value, now = sample
    # The journal rounds to milliseconds, so a repeated telegram can seem to be older.
    if flow is None or not (
        -TIMESTAMP_TOLERANCE
        < (interval := now - flow.last_sample.timestamp)
        <= MAX_SAMPLE_INTERVAL
        and value >= flow.last_sample.value
    ):
        return ContinuousFlow(now, sample, now, sample, now)
    since, last, changed_at, hour_start, paused_at, longest, pause_count, litres = flow
    # The hour is idle if the next sample, one `interval` later, would be too late.
    if value == last.value and now - changed_at + interval > MAX_SAMPLE_INTERVAL:
        return ContinuousFlow(now, sample, changed_at, sample, now)
    if now - changed_at > _MAX_CHANGE_INTERVAL:
        paused_at, pause_count = now, pause_count + (paused_at <= changed_at)
    if value != last.value:
        changed_at = now
    if (seconds := now - hour_start.timestamp) >= _MIN_HOUR_SECONDS:
        litres_per_hour = float(value - hour_start.value) * 1000 * HOUR / seconds
        hour_start, litres = sample, (*litres[-MAX_LEAK_HOURS:], litres_per_hour)
    longest = max(longest, now - paused_at)
    return ContinuousFlow(
        since, sample, changed_at, hour_start, paused_at, longest, pause_count, litres
    )
