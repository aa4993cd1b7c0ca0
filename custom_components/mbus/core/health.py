"""Updates a meter's health and pending write, and determines a telegram's age.

The age matters because a gateway repeats a radio meter's last telegram.
"""

from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal

from ..mbuslib import Quantity, Readout
from ..totals import TotalsState
from .meter_state import Health, MeterState, PendingWrite, Silence
from .transmit_pattern import TransmitPattern

# No meter reverts a baud rate change later than 10 minutes after it.
_PENDING_WRITE_LIFETIME = 900
OLD_TELEGRAM = "old_telegram"
_SECONDS_PER_UNIT = {"s": 1, "min": 60, "h": 3600, "d": 86400}
# Seconds. An age is in whole minutes, so one telegram's timestamp varies by this much.
_JITTER = 65


def apply_success(meter: MeterState, now: float, duration: float) -> MeterState:
    """Return `meter` after a successful readout that took `duration` seconds."""
    old, pending_write = meter.health, meter.pending_write
    sent_at = meter.latest.telegram_timestamp or now
    health = Health(
        is_current=True,
        read_at=datetime.fromtimestamp(sent_at, UTC),
        readout_seconds=duration,
        failed_readouts=old.failed_readouts,
        last_error=old.last_error,
        good_readouts=old.good_readouts + 1,
    )
    if pending_write and now > pending_write.deadline + _PENDING_WRITE_LIFETIME:
        pending_write = None
    pattern, readout = meter.transmit_pattern, meter.latest.readout
    # From a receiver, an age is that of the measurement, not of the transmission.
    heard_at = now if meter.settings.is_radio else sent_at
    if meter.settings.is_radio or (readout and _get_telegram_age(readout) is not None):
        pattern = pattern or TransmitPattern(heard_at, heard_at)
        pattern = pattern.add_telegram(heard_at)
    return replace(
        meter,
        health=health,
        pending_write=pending_write,
        silence=None,
        transmit_pattern=pattern,
    )


def apply_failure(meter: MeterState, cause: str, now: float) -> MeterState:
    """Return `meter` after a readout that failed with `cause` at `now`."""
    old = meter.health
    health = replace(
        old,
        consecutive_failures=old.consecutive_failures + 1,
        failing_since=old.failing_since or now,
        failed_readouts=old.failed_readouts + 1,
        same_error_count=old.same_error_count + 1 if cause == old.last_error else 1,
        last_error=cause,
        is_displaced=False,
    )
    meter = replace(meter, health=health)
    # An outage of the whole bus does not count toward this meter's silence.
    silence = meter.silence if meter.silence and meter.silence.cause else None
    if meter.is_unresponsive:
        silence = Silence(silence.since if silence else health.failing_since, cause)
    return replace(meter, silence=silence)


def apply_outage(meter: MeterState, now: float) -> MeterState:
    """Return `meter`, unavailable from `now` until the bus outage ends."""
    health = replace(meter.health, is_current=False)
    return replace(meter, health=health, silence=meter.silence or Silence(now, None))


def apply_outage_end(meter: MeterState) -> MeterState:
    """Return `meter` with its last values available again after a bus outage.

    No poll would restore a meter that is read only on request, or a radio meter.
    """
    if meter.silence is None or meter.silence.cause:
        return meter
    health = replace(meter.health, is_current=bool(meter.health.read_at))
    return replace(meter, health=health, silence=None)


def add_pending_write(
    meter: MeterState, addresses: list[int], baudrates: list[int], timestamp: float
) -> MeterState:
    """Return `meter` with `addresses` and `baudrates` as additional routes to try.

    `timestamp` is the time by which the write will have been sent.
    """
    old = meter.pending_write or PendingWrite()
    baudrates = sorted({*old.baudrates, *baudrates})
    pending_write = PendingWrite(
        tuple(addresses) or old.addresses,
        tuple(baudrates),
        max(timestamp, old.deadline),
    )
    return replace(meter, pending_write=pending_write)


def _get_telegram_age(readout: Readout) -> float | None:
    """Return the age in seconds that `readout` states, if any."""
    return max(
        (
            float(value) * _SECONDS_PER_UNIT.get(info.unit or "", 0)
            for record in readout.telegrams[0].records
            if (info := record.header.info).quantity is Quantity.ACTUALITY_DURATION
            and not (record.header.storage or record.header.subunit or info.modifiers)
            and isinstance(value := record.value, Decimal)
        ),
        default=None,
    )


def get_telegram_timestamp(
    readout: Readout, totals_state: TotalsState, now: float
) -> float | None:
    """Return when `readout` was sent; None unless it states an age of 60 s or more."""
    if (age := _get_telegram_age(readout) or 0) < 60:
        return None
    # The timestamp must not precede any sample in `totals_state`.
    totals = totals_state.totals.values()
    samples = [total.current_segment.last for total in totals if total.segments]
    samples += [candidate.last for total in totals for candidate in total.candidates]
    return min(max([now - age, *(sample.timestamp for sample in samples)]), now)


def is_stale_telegram(meter: MeterState, now: float) -> bool:
    """Return whether the readout of `meter` repeats a telegram past its timeout."""
    sent_at, pattern = meter.latest.telegram_timestamp, meter.transmit_pattern
    if sent_at is None or pattern is None or meter.settings.is_radio:
        return False
    return (
        sent_at - pattern.last_timestamp < _JITTER
        and now - sent_at > pattern.get_timeout()
    )
