"""Learns a radio meter's regular pauses from the timestamps of its telegrams."""

from dataclasses import dataclass

_WEEK = 7 * 86400
_HISTORY_WEEKS = 4
# A pause is regular if it occurred in this many weeks, so one outage is not.
_MIN_WEEKS = 2
# Seconds. Covers a weekend, from Friday 14:00 to Monday 08:00.
MAX_PAUSE = 66 * 3600
# Seconds. Covers an hourly transmitter, and the hour by which DST moves a pause.
_TOLERANCE = 2 * 3600
MIN_TIMEOUT = _TOLERANCE


@dataclass(frozen=True, slots=True)
class TransmitPattern:
    """The gaps between a meter's telegrams in the last four weeks, in Unix time."""

    first_timestamp: float
    last_timestamp: float
    gaps: tuple[tuple[float, float], ...] = ()
    """The start and end of each gap that is longer than `_TOLERANCE`."""

    def add_telegram(self, timestamp: float) -> TransmitPattern:
        """Return the pattern with a telegram that was sent at `timestamp`."""
        gaps = self.gaps
        if timestamp - self.last_timestamp > _TOLERANCE:
            oldest = timestamp - _HISTORY_WEEKS * _WEEK
            gaps = (
                *(gap for gap in gaps if gap[1] >= oldest),
                (self.last_timestamp, timestamp),
            )
        return TransmitPattern(self.first_timestamp, timestamp, gaps)

    def get_timeout(self) -> float:
        """Return the seconds after `last_timestamp` at which the meter is silent.

        For a meter that pauses from 22:00 to 07:00, that is 2 h after a telegram at
        noon, and 9 h + 2 h after one at 21:58.
        """
        if self.last_timestamp - self.first_timestamp < _MIN_WEEKS * _WEEK:
            return MAX_PAUSE
        durations = sorted(
            self._get_gap_duration(self.last_timestamp - week * _WEEK)
            for week in range(1, _HISTORY_WEEKS + 1)
        )
        return min(durations[-_MIN_WEEKS], MAX_PAUSE) + _TOLERANCE

    def _get_gap_duration(self, timestamp: float) -> float:
        """Return the longest gap at `timestamp` or up to `_TOLERANCE` after it."""
        return max(
            (
                end - start
                for start, end in self.gaps
                if start - _TOLERANCE <= timestamp < end
            ),
            default=0,
        )
