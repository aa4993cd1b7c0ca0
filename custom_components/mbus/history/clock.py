"""The source of readings' timestamps, which tolerates steps of the system clock.

A step does not tell whether the system clock was wrong before it or after it. So the
timestamps never overlap the journal's, and are corrected once the answer is known.

- A step forward is followed at once: the host may have been suspended.
- While the system clock is behind the journal, timestamps are provisional. They advance
  with the monotonic clock until the system clock has passed the journal again.
- A step that restores an earlier offset shows that the clock was wrong in between.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from .events import ClockCorrection, ClockGap, ClockState

# A smaller difference from the monotonic clock is drift.
_MIN_STEP = 10
# Two offsets are equal within this many seconds, as a clock may be set by hand.
_OFFSET_TOLERANCE = 60
# A host without an RTC boots with a stale time, which NTP corrects within this time.
_SYNC_TIMEOUT = 900
# An earlier offset can be restored for as long as it had lasted, or for this long.
_MIN_OFFSET_LIFETIME = 86400
_MAX_GAP_COUNT = 100
# A scan's readings can precede the set-up of their bus by this many seconds.
_MAX_SCAN_AGE = 3600


class _FormerOffset(NamedTuple):
    """An offset from the monotonic clock that a step has ended."""

    offset: float
    start: float
    """The timestamps after this one have a later offset."""
    expires_at: float
    """A monotonic time."""
    is_lower_bound: bool
    """Whether `offset` omits a downtime of unknown length."""


class _ClockLag(NamedTuple):
    """The system clock is behind `start`. Later timestamps are provisional."""

    start: float
    detected_at: float
    """A monotonic time."""
    is_from_boot: bool


class JournalClock:
    """Passes each `ClockCorrection` and each new `ClockState` to `notify`."""

    def __init__(
        self,
        get_system_time: Callable[[], float],
        get_monotonic_time: Callable[[], float],
        notify: Callable[[ClockCorrection | ClockState], None],
    ) -> None:
        self._get_system_time = get_system_time
        self._get_monotonic_time = get_monotonic_time
        self._notify = notify
        self._offset_since = self._setup_at = get_monotonic_time()
        self._boot_time = self._last_time = get_system_time()
        self._offset = self._boot_time - self._offset_since
        self._former_offsets: list[_FormerOffset] = []
        self._gaps: tuple[ClockGap, ...] = ()
        self._lag: _ClockLag | None = None
        self._corrected_time = self._suspect_until = float("-inf")

    def restore(self, state: ClockState, newest_timestamp: float) -> None:
        """Resume from `state`, with a journal that ends at `newest_timestamp`."""
        self._gaps, valid_until = (*state.gaps, *self._gaps), newest_timestamp
        if state.provisional_since is not None:
            # The offset of these timestamps was lost with the process.
            valid_until = state.provisional_since
            self._notify(ClockCorrection(valid_until, 0, valid_until, newest_timestamp))
        now = self._get_monotonic_time()
        if now + self._offset < valid_until - _MIN_STEP:
            self._boot_time = max(newest_timestamp, valid_until)
            self._offset = self._boot_time - now
            self._lag = _ClockLag(valid_until, now, is_from_boot=True)
        else:
            self._add_gap(valid_until, self._boot_time)
        self._notify_state()

    def record_setup(self) -> None:
        """Treat a step forward in the next `_SYNC_TIMEOUT` as the first NTP sync."""
        self.get_time()
        self._setup_at = self._get_monotonic_time()

    def record_timestamps(self, timestamps: Iterable[float]) -> None:
        """Shrink the gaps that contain `timestamps`, as from a scan or a backfill."""
        gaps = list(self._gaps)
        for timestamp in timestamps:
            for index, (start, end) in enumerate(gaps):
                if start < timestamp <= end:
                    is_near_end = end - timestamp < _MAX_SCAN_AGE
                    gaps[index] = (
                        ClockGap(start, timestamp - 1)
                        if is_near_end
                        else ClockGap(timestamp, end)
                    )
        if tuple(gaps) != self._gaps:
            self._gaps = tuple(gaps)
            self._notify_state()

    def get_time(self) -> float:
        """Return the Unix time for a reading."""
        system_time, now = self._get_system_time(), self._get_monotonic_time()
        step = system_time - now - self._offset
        if abs(step) >= _MIN_STEP or self._lag:
            self._handle_step(step, now)
        if self._lag is None:
            self._offset = system_time - now
        self._last_time = now + self._offset if self._lag else system_time
        return self._last_time

    def is_behind(self) -> bool:
        """Return whether the system clock has lagged for longer than an NTP sync."""
        self.get_time()
        now = self._get_monotonic_time()
        return self._lag is not None and now - self._lag.detected_at >= _SYNC_TIMEOUT

    def is_stale(self, timestamp: float) -> bool:
        """Return whether `timestamp` is from a readout that a correction overtook."""
        age = self._get_monotonic_time() - self._offset_since
        return (
            age < _OFFSET_TOLERANCE
            and 0 <= self._corrected_time - timestamp < _OFFSET_TOLERANCE
            and abs(timestamp - self.get_time()) >= _MIN_STEP
        )

    def may_reorder_states(self, last_updated: float) -> bool:
        """Return whether a total's next state could be out of order in the recorder.

        The recorder sorts states by the system clock, and takes 102 before 101 for a
        decrease. That affects the periods that it has yet to compile: those just before
        a step back, and all that get a state from a clock that is ahead. A lasting step
        must not freeze the sensor, so each case is limited to `_SYNC_TIMEOUT`.
        """
        is_lasting, system_time = self.is_behind(), self._get_system_time()
        if self._lag is None:
            is_suspect = self._get_monotonic_time() < self._suspect_until
            return is_suspect or 0 < last_updated - system_time < _SYNC_TIMEOUT
        return self._lag.start - system_time < _SYNC_TIMEOUT or (
            not is_lasting and (self._lag.is_from_boot or system_time < last_updated)
        )

    def _handle_step(self, step: float, now: float) -> None:
        lag, time = self._lag, now + self._offset
        if former := self._remove_former_offset(step, now):
            self._apply_correction(former.start, step, former.start, now, is_undo=True)
        elif lag is None and step < 0:
            self._lag = _ClockLag(self._last_time, now, is_from_boot=False)
            self._notify_state()
            # The system clock may have passed `_last_time` again already.
            self._handle_step(step, now)
        elif lag is None:
            is_sync = 0 <= now - self._setup_at < _SYNC_TIMEOUT
            start = self._setup_at + self._offset if is_sync else time
            self._apply_correction(start, step, start, now)
            self._suspect_until = now + (0 if is_sync else _SYNC_TIMEOUT)
        elif time + step > lag.start:
            self._apply_correction(lag.start, step, lag.start, now)
        elif gap := self._find_false_gap(lag, step, now):
            self._apply_correction(
                gap.end, step, gap.start, now, undated_until=self._boot_time
            )

    def _remove_former_offset(self, step: float, now: float) -> _FormerOffset | None:
        """Return the offset that `step` restores, and remove it and all later ones."""
        tolerance = min(_OFFSET_TOLERANCE, abs(step) / 2)
        offsets = [item for item in self._former_offsets if now < item.expires_at]
        for index, former in enumerate(offsets if abs(step) >= _MIN_STEP else ()):
            error = self._offset + step - former.offset
            if abs(error) < tolerance or (former.is_lower_bound and error > 0 < step):
                self._former_offsets = offsets[:index]
                return former
        self._former_offsets = offsets
        return None

    def _find_false_gap(
        self, lag: _ClockLag, step: float, now: float
    ) -> ClockGap | None:
        """Return the gap that a wrong clock made, if the system clock is now in it.

        The journal skips from 2027 to 2028 and has 20 minutes of readings there. If the
        system clock then says 2027 for over 20 minutes, 2028 was the wrong time.
        """
        for gap in self._gaps:
            if (
                gap.start < gap.end + step + _OFFSET_TOLERANCE
                and now + self._offset + step < gap.end
                and now - lag.detected_at >= max(_SYNC_TIMEOUT, lag.start - gap.end)
            ):
                return gap
        return None

    def _apply_correction(
        self,
        start: float,
        step: float,
        minimum: float,
        now: float,
        *,
        undated_until: float = 0,
        is_undo: bool = False,
    ) -> None:
        """Follow the system clock, and move the timestamps after `start` by `step`."""
        lag = self._lag
        if not is_undo and abs(step) >= _MIN_STEP and not (lag and step > 0):
            self._former_offsets.append(
                _FormerOffset(
                    self._offset,
                    max(minimum, start + min(step, 0)),
                    now + max(_MIN_OFFSET_LIFETIME, now - self._offset_since),
                    is_lower_bound=bool(lag and lag.is_from_boot),
                )
            )
        self._corrected_time, self._suspect_until = now + self._offset, now
        self._offset += step
        self._offset_since, self._setup_at, self._lag = now, float("inf"), None
        kept_until = start if step >= 0 else max(minimum, start + step)
        self._gaps = tuple(gap for gap in self._gaps if gap.end <= kept_until)
        self._add_gap(minimum, start + step)
        self._boot_time = min(self._boot_time, kept_until)
        # Whole seconds round equally in the journal's milliseconds and in the totals.
        self._notify(
            ClockCorrection(start, round(step), minimum, undated_until, is_undo)
        )
        self._notify_state()

    def _add_gap(self, start: float, end: float) -> None:
        if end - start > _SYNC_TIMEOUT:
            # The reading that revealed the step has the timestamp `end`.
            self._gaps = (*self._gaps, ClockGap(start, end - 1))[-_MAX_GAP_COUNT:]

    def _notify_state(self) -> None:
        self._notify(ClockState(self._gaps, self._lag.start if self._lag else None))
