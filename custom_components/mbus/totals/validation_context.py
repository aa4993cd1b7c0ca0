"""The inputs for validating one sample: its register's rate limits and its context."""

from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache

from ..mbuslib import MAX_RATES, Measurand, MeasurandKind, Reading, TransformerScaling
from .segment import ONE, ZERO, Sample, Scale
from .total import Classification, Total

# The highest plausible rate for one building: 250 kW, or 25 m³/h.
TYPICAL_MAX_RATES = {unit: rate / 20 for unit, rate in MAX_RATES.items()}

HOUR = 3600

# Seconds. After a longer gap nearly any spike would be plausible, so a larger increase
# needs a second readout.
MAX_UNCONFIRMED_INTERVAL = 900


@dataclass(frozen=True, slots=True)
class RateLimits:
    """How fast a register can count, and where it rolls over.

    All amounts are in the total's unit, such as kWh, before a profile's factor.
    """

    max_rate: Decimal
    """Per hour: the model's limit, or else 5 MW or 500 m³/h."""
    plausible_rate: Decimal
    """Per hour for one building: 250 kW or 25 m³/h, unless `max_rate` is lower."""
    resolution: Decimal
    rollover_moduli: tuple[Decimal, ...]
    """The values at which the register can roll over to 0."""

    def get_max_increase(self, seconds: float) -> Decimal:
        """Return the increase in `seconds` at `max_rate`, plus two steps."""
        return self.max_rate * int(max(0, seconds) + 1) / HOUR + 2 * self.resolution

    def get_plausible_increase(self, seconds: float) -> Decimal:
        """Return the increase in `seconds` at `plausible_rate`, plus two steps."""
        return (
            self.plausible_rate * int(max(0, seconds) + 1) / HOUR + 2 * self.resolution
        )


def get_rate_limits(reading: Reading) -> RateLimits:
    """Return the rate limits of the register that `reading` comes from."""
    measurand, step = reading.measurand, reading.resolution or ZERO
    return _compute_rate_limits(
        measurand.unit,
        abs(measurand.factor),
        reading.max_rate,
        step,
        reading.capacities,
    )


@lru_cache(maxsize=256)
def _compute_rate_limits(
    unit: str | None,
    gain: Decimal,
    max_rate: Decimal | None,
    step: Decimal,
    rollover_moduli: tuple[Decimal, ...],
) -> RateLimits:
    """Return the rate limits of a register in `unit`, before its `gain` is applied."""
    # A factor of 10 does not slow the register down, so the model's limit still holds.
    limit = max_rate / min(gain, ONE) if max_rate else MAX_RATES[unit] / gain
    plausible_rate = min(TYPICAL_MAX_RATES[unit] / gain, limit)
    scaled_moduli = tuple(modulus / gain for modulus in rollover_moduli)
    return RateLimits(limit, plausible_rate, step / gain, scaled_moduli)


@dataclass(frozen=True, slots=True)
class ValidationContext:
    """One sample with all that is needed to validate it.

    Amounts are in kWh or m³, before any factor.
    """

    total: Total
    measurand: Measurand
    rate_limits: RateLimits
    sample: Sample
    physical_id: str
    scale: Scale
    is_all_zero: bool = False
    """Whether every number of the readout is 0."""
    was_reset_commanded: bool = False
    """Whether the integration has just reset this counter."""
    sibling_classifications: frozenset[Classification] = frozenset()
    """The decreases and jumps that other totals of this unit show at the same time."""
    is_readout_corrupt: bool = False
    """Whether the readout is blank, or lacks a record with this register's header."""
    lifetime_increase: Decimal | None = None
    """For a partial counter: the largest increase of any lifetime total meanwhile."""
    accepts_first_sample: bool = False
    """Whether a first sample needs no confirmation, as none can be requested."""

    @property
    def bidirectional(self) -> bool:
        """Whether the register can count up and down."""
        return self.measurand.kind is MeasurandKind.NET

    @property
    def is_partial_counter(self) -> bool:
        """Whether the register is designed to be reset."""
        return self.measurand.kind is MeasurandKind.PARTIAL

    @property
    def is_electric(self) -> bool:
        """Whether it counts electricity, which can be exported at full load."""
        return self.measurand.scaling is TransformerScaling.ENERGY

    @property
    def last_accepted(self) -> Sample:
        """The last accepted sample."""
        return self.total.current_segment.last

    @property
    def elapsed_seconds(self) -> float:
        """The seconds since `last_accepted`, or 0 if the clock has been set back."""
        return max(0, self.sample.timestamp - self.last_accepted.timestamp)

    @property
    def max_increase(self) -> Decimal:
        """The largest increase that a real load can have caused since `last_accepted`.

        Some meters update their register in batches, at most an hour apart. A register
        that changed between its last two samples has shown that its batches come
        sooner.

        An idle heat meter is read after 15 minutes. About 62 kWh are accepted at once,
        up to this limit of 6,250 with a second readout, and more only by a user
        decision.
        """
        recent_samples, batch_seconds = self.total.recent_samples, float(HOUR)
        if recent_samples and recent_samples[-1].value != self.last_accepted.value:
            batch_seconds = min(
                batch_seconds,
                self.last_accepted.timestamp - recent_samples[-1].timestamp,
            )
        rate_limits, elapsed = self.rate_limits, self.elapsed_seconds
        return max(
            rate_limits.get_max_increase(elapsed + batch_seconds),
            rate_limits.get_plausible_increase(elapsed + HOUR),
        )

    @property
    def max_partial_counter_increase(self) -> Decimal:
        """The most that a partial counter can have counted since `last_accepted`."""
        if self.lifetime_increase is None:
            return (
                self.rate_limits.get_plausible_increase(self.elapsed_seconds)
                + self.rate_limits.resolution
            )
        return self.lifetime_increase + self.rate_limits.resolution

    @property
    def is_suspect(self) -> bool:
        """Whether the rest of the readout indicates that this sample may be false.

        When two records are swapped, 1,000 and 3,000 become 3,000 and 1,000. The
        decrease of the second register shows that the increase of the first may be
        false too.
        """
        return (
            self.is_readout_corrupt
            or Classification.IMPLAUSIBLE_INCREASE in self.sibling_classifications
            or Classification.LARGE_DECREASE in self.sibling_classifications
        )
