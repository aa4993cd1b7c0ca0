"""Detects the copies and replays among a radio meter's telegrams."""

from dataclasses import dataclass

# Fewer than the 256 access numbers, after which an idle meter repeats a telegram.
_MAX_FINGERPRINTS = 64
# Seconds. Below the shortest silence timeout, so that an idle meter stays available.
_COPY_TIMEOUT = 5400.0
# Seconds. Without access numbers, a meter's new telegram can equal an earlier one.
_UNNUMBERED_COPY_TIMEOUT = 300


@dataclass(frozen=True, slots=True)
class Reception:
    """What is kept of a radio meter's last readable telegrams."""

    fingerprints: tuple[tuple[int, float], ...] = ()
    """The checksum and Unix time of each, the oldest first."""
    access_number: int | None = None
    is_numbered: bool = False
    """Whether the access number has ever changed."""
    counter: int | None = None
    """The highest authenticated message counter."""
    rssi: int | None = None

    def is_new(self, fingerprint: int, counter: int | None, now: float) -> bool:
        """Return False for a copy of a recent telegram, or an outdated `counter`."""
        timeout = _COPY_TIMEOUT if self.is_numbered else _UNNUMBERED_COPY_TIMEOUT
        if counter is not None and self.counter is not None:
            if counter != self.counter:
                return counter > self.counter
            timeout = float("inf")
        return not any(
            known == fingerprint and now - timestamp < timeout
            for known, timestamp in self.fingerprints
        )

    def add_telegram(
        self,
        fingerprint: int,
        counter: int | None,
        access_number: int | None,
        now: float,
    ) -> Reception:
        """Return the state after a new telegram that was received at `now`."""
        return Reception(
            (*self.fingerprints[1 - _MAX_FINGERPRINTS :], (fingerprint, now)),
            access_number,
            self.is_numbered or self.access_number not in (None, access_number),
            self.counter if counter is None else counter,
            self.rssi,
        )
