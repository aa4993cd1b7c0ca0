"""A water meter's recent readings, as leak detection needs them."""

from array import array
from bisect import bisect_left, bisect_right
from typing import NamedTuple

from ..totals.segment import TIMESTAMP_TOLERANCE, Sample
from .continuous_flow import (
    HOUR,
    MAX_LEAK_HOURS,
    MAX_SAMPLE_INTERVAL,
    ContinuousFlow,
    update_continuous_flow,
)

HISTORY_SECONDS = (MAX_LEAK_HOURS + 2) * HOUR
# The journal keeps the last reading of each such period, so a restart changes nothing.
SAMPLE_PERIOD = 300


class WaterHistory(NamedTuple):
    """A week of one register's readings. The arrays are never modified."""

    flow: ContinuousFlow | None = None
    """None while the total is held."""
    timestamps: array[float] = array("d")
    litres: array[float] = array("d")
    min_step: float = float("inf")
    """The smallest increase so far, in litres. The resolution is at least as fine."""

    def add_sample(self, sample: Sample) -> WaterHistory:
        """Return a copy with `sample`, in m³. A decrease starts a new history."""
        flow, timestamps, litres, min_step = self
        now, value = sample.timestamp, float(sample.value * 1000)
        start, end = bisect_left(timestamps, now - HISTORY_SECONDS), len(timestamps)
        if end:
            increase = value - litres[-1]
            if increase < 0 or now < timestamps[-1] - TIMESTAMP_TOLERANCE:
                start = end
            min_step = min(min_step, increase) if increase > 0 else min_step
            end -= now // SAMPLE_PERIOD <= timestamps[-1] // SAMPLE_PERIOD
        timestamps, litres = timestamps[start:end], litres[start:end]
        timestamps.append(now)
        litres.append(value)
        flow = update_continuous_flow(flow, sample)
        return WaterHistory(flow, timestamps, litres, min_step)

    def estimate_litres(self, timestamp: float) -> float | None:
        """Return the register at `timestamp`, or None if no reading is near enough."""
        timestamps, litres = self.timestamps, self.litres
        index = bisect_left(timestamps, timestamp)
        if index in (0, len(timestamps)):
            index = -1 if index else 0
            is_near = timestamps and abs(timestamps[index] - timestamp) <= SAMPLE_PERIOD
            return litres[index] if is_near else None
        increase = litres[index] - litres[index - 1]
        interval = timestamps[index] - timestamps[index - 1]
        if increase and interval > MAX_SAMPLE_INTERVAL:
            return None
        return litres[index] - increase * (timestamps[index] - timestamp) / interval

    def get_min_volume(self, start: float, end: float) -> float:
        """Return the litres that certainly flowed between `start` and `end`."""
        first = bisect_left(self.timestamps, start)
        last = bisect_right(self.timestamps, end) - 1
        if first >= last:
            return 0
        return max(0, self.litres[last] - self.litres[first] - self.min_step)
