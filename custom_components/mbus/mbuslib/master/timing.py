"""Response timeouts, and the timing learned for a link and for each meter."""

from dataclasses import dataclass

from ..protocol.frames import BITS_PER_BYTE

# For the adapter and the operating system. Slower links are learned.
LATENCY_MARGIN = 0.008
# The default response timeout in seconds. The slowest known meter needs 2 s.
RESPONSE_TIMEOUT = 2.5
# After its own response, ABB's A43 needs the minimum, and a Sontex 531 needs 0.5 s.
MIN_RECOVERY_TIME, MAX_RECOVERY_TIME = 0.020, 0.540
DELAY_SAFETY_FACTOR = 1.5
# Applied per response, so that one late response does not slow the bus for long.
_PEAK_DECAY = 0.95
_MAX_LEARNED_DELAY = 3.0

_RECOVERY_TIME_FACTOR = 6
# Learned behaviour is tested again after this many uses.
_RETEST_INTERVAL = 100


def get_transmission_time(byte_count: int, baudrate: int) -> float:
    """Return the time in seconds to transmit `byte_count` bytes at `baudrate`."""
    return byte_count * BITS_PER_BYTE / baudrate


def get_standard_response_window(baudrate: int) -> float:
    """Return EN 13757-2's limit in seconds for a response to start at `baudrate`."""
    return 330 / baudrate + 0.050


def update_peak_delay(peak: float, delay: float) -> float:
    """Return the decayed `peak`, or the capped new `delay` if that is greater."""
    return max(peak * _PEAK_DECAY, min(delay, _MAX_LEARNED_DELAY))


class LinkTiming:
    """The response window and response timeout of a link.

    The standard's window is extended by the measured delays, or to `fixed_timeout`.
    """

    def __init__(self, fixed_timeout: float | None = None) -> None:
        self.fixed_timeout = fixed_timeout
        self.peak_delays: dict[int, float] = {}
        """The decaying peak of the link's delay in seconds, by baud rate."""
        self._last_meter_delay: tuple[object, float] = (None, _MAX_LEARNED_DELAY)
        self._other_delay = _MAX_LEARNED_DELAY

    def get_response_window(self, baudrate: int) -> float:
        """Return the idle seconds after which no response is expected at `baudrate`."""
        link_window = self.fixed_timeout or DELAY_SAFETY_FACTOR * self.peak_delays.get(
            baudrate, 0
        )
        return max(get_standard_response_window(baudrate) + LATENCY_MARGIN, link_window)

    def get_response_timeout(self, baudrate: int) -> float:
        """Return the response timeout in seconds for a known meter at `baudrate`.

        It is `fixed_timeout` if set, or else `RESPONSE_TIMEOUT`, and at least the
        response window.
        """
        return max(
            self.get_response_window(baudrate), self.fixed_timeout or RESPONSE_TIMEOUT
        )

    def record_delay(self, baudrate: int, delay: float, meter: object = None) -> None:
        """Update the link's peak delay at `baudrate` with the `delay` of an ACK.

        If `meter` is given, only the part that it shares with another meter counts.
        """
        if meter is not None:
            if meter is not self._last_meter_delay[0]:
                self._other_delay = self._last_meter_delay[1]
            self._last_meter_delay = meter, delay
            delay = min(delay, self._other_delay)
        self.peak_delays[baudrate] = update_peak_delay(
            self.peak_delays.get(baudrate, 0), delay
        )


@dataclass(slots=True, eq=False)
class MeterLinkState:
    """The learned link behaviour of one meter.

    It is kept until a restart, however many requests fail.
    """

    peak_delay: float = 0
    recovery_time: float = MIN_RECOVERY_TIME
    """The seconds for which it ignores requests after its own response."""
    last_response_at: float = float("-inf")
    acknowledges: bool = True
    select_variant_index: int = 0
    """The index in `commands.build_select_variants` that it last acknowledged."""
    supports_pages: bool = False
    may_be_mid_sequence: bool = True
    """Whether its next telegram may not be its first."""
    _follow_up_streak: int = 0
    _deselection_count: int = 0

    @property
    def response_window(self) -> float:
        """Return the idle seconds after which its response is no longer expected."""
        return DELAY_SAFETY_FACTOR * self.peak_delay

    def record_response(self, delay: float, now: float) -> None:
        """Record a response that took `delay` seconds and was received at `now`."""
        self.peak_delay, self.last_response_at = (
            update_peak_delay(self.peak_delay, delay),
            now,
        )

    def record_follow_up(self, *, was_answered: bool) -> None:
        """Adapt `recovery_time` after a request that directly followed a response.

        `was_answered` is whether the meter responded to that request.
        """
        streak = self._follow_up_streak
        self._follow_up_streak = (
            max(streak, 0) + 1 if was_answered else min(streak, 0) - 1
        )
        if self._follow_up_streak == -2:
            self.recovery_time, self._follow_up_streak = (
                min(self.recovery_time * _RECOVERY_TIME_FACTOR, MAX_RECOVERY_TIME),
                0,
            )
        elif self._follow_up_streak == _RETEST_INTERVAL:
            self.recovery_time, self._follow_up_streak = (
                max(self.recovery_time / _RECOVERY_TIME_FACTOR, MIN_RECOVERY_TIME),
                0,
            )

    @property
    def needs_deselection(self) -> bool:
        """Return whether it must be deselected before another meter is selected."""
        return (
            self._deselection_count > 1
            and self._deselection_count % _RETEST_INTERVAL > 0
        )

    def record_selection_change(self, *, needed_deselection: bool) -> None:
        """Count the consecutive selection changes that `needed_deselection`.

        A single corrupt response has the same symptom, so only the second one counts.
        """
        self._deselection_count = (
            self._deselection_count + 1 if needed_deselection else 0
        )
