"""Which transformer ratios we apply when a meter, or the ratio set in it, changes.

The transformers stay in place, so each value must get their ratio exactly once: from
the meter or from us.
"""

from dataclasses import replace
from decimal import Decimal

from ..mbuslib import Interpretation, TransformerScaling
from ..totals import TransformerRatios
from ..totals.segment import ONE, round_decimal
from .meter_state import MeterState
from .settings import MeterSettings


def inherit_ratios(settings: MeterSettings, successor: Interpretation) -> MeterSettings:
    """Return the settings for the meter that sent `successor`."""
    return replace(_adjust_ratios(settings, successor), was_asked_for_ratio=False)


def follow_own_ratio(meter: MeterState, interpretation: Interpretation) -> MeterState:
    """Return `meter` with its ratios adapted if `interpretation` has a new one.

    While it reports the same one, the user's settings hold. Its first report changes
    nothing either, unless we scale its energy on behalf of a predecessor.
    """
    settings, own_ratio = meter.settings, interpretation.internal_ratio
    if own_ratio in (None, settings.own_ratio):
        return meter
    has_predecessor = any(
        total.segments and total.segments[0].physical_id != meter.physical_id
        for total in meter.totals_state.totals.values()
    )
    if settings.own_ratio or (settings.scale_energy and has_predecessor):
        return meter.replace_settings(_adjust_ratios(settings, interpretation))
    return meter.replace_settings(replace(settings, own_ratio=own_ratio))


def _adjust_ratios(
    settings: MeterSettings, interpretation: Interpretation
) -> MeterSettings:
    ratios, own_ratio = settings.ratios, interpretation.internal_ratio
    old_ratio = settings.own_ratio or ONE
    was_applied_by_meter = old_ratio > 1 and not ratios.scale_energy
    if not interpretation.model.takes_ratios:
        return replace(
            settings.replace_ratios(TransformerRatios()), own_ratio=own_ratio
        )
    if interpretation.energy_ratio is None:
        # A meter of another model has all values primary, or all secondary. If ratios
        # are set in the meters here, it is taken to be set up like its predecessor.
        if was_applied_by_meter or (own_ratio or ONE) > 1:
            ratios = TransformerRatios()
    elif interpretation.energy_ratio > 1:
        # If we have not scaled the measurements so far, a repair offers that.
        is_scaled = ratios.get_factor(TransformerScaling.POWER) != 1
        product = interpretation.energy_ratio if is_scaled else ONE
        ratios = _split_ratio(product, ratios, scale_energy=False)
    elif was_applied_by_meter:
        ratios = _split_ratio(old_ratio, ratios, scale_energy=True)
    return replace(
        settings.replace_ratios(ratios), own_ratio=own_ratio or settings.own_ratio
    )


def _split_ratio(
    product: Decimal, ratios: TransformerRatios, *, scale_energy: bool
) -> TransformerRatios:
    """Split `product` into a current ratio and the voltage ratio of `ratios`.

    A meter reports current ratio times voltage ratio. If keeping the latter leaves no
    exact current ratio, other voltage transformers were fitted too.
    """
    current = round_decimal(product / ratios.voltage, 6)
    if current * ratios.voltage == product:
        return TransformerRatios(current, ratios.voltage, scale_energy)
    return TransformerRatios(product, ONE, scale_energy)
