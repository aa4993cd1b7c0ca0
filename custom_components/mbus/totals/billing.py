"""Select which of a meter's totals are billed."""

from collections.abc import Iterable
from typing import NamedTuple

from ..mbuslib import Measurand, MeasurandKind, Quantity

_EXPORT_DIRECTIONS = frozenset(("export", "backward"))
_IMPORT_DIRECTIONS = frozenset(("import", "forward"))
_BILLABLE_DETAILS = frozenset(
    (
        *_IMPORT_DIRECTIONS,
        *_EXPORT_DIRECTIONS,
        *("tariff", "inferred", "stored_value", "base_conditions", "uncorrected"),
    )
)
# By the last word of a medium's name.
_USUAL_TOTALS: dict[str, tuple[Quantity, str | None]] = {
    **dict.fromkeys(("electricity", "heat", "cooling"), (Quantity.ENERGY, "kWh")),
    **dict.fromkeys(("water", "gas"), (Quantity.VOLUME, "m³")),
    "allocator": (Quantity.HEAT_COST_UNITS, None),
}


class MeteringPoint(NamedTuple):
    """What is billed as one meter: a meter itself, or one on its pulse input."""

    medium: str
    input_key: str = ""
    """The key of the input's total. Empty for the meter's own totals."""
    is_primary: bool = True
    """Whether it is the one that the meter's ID and device ID refer to."""

    def includes(self, measurand: Measurand) -> bool:
        """Return whether `measurand` belongs to this metering point."""
        return self.input_key == (measurand.key if measurand.medium else "")

    def build_id(self, meter_id: str) -> str:
        """Return its ID, from the unique ID or the device ID `meter_id`."""
        return meter_id if self.is_primary else f"{meter_id}/{self.input_key}"


def list_metering_points(
    totals: Iterable[Measurand], medium: str
) -> list[MeteringPoint]:
    """Return the metering points of a `medium` meter with `totals`.

    A pulse adapter has no billed total of its own, and so only those of its inputs.
    """
    totals = list(totals)
    inputs = _select_input_totals(totals)
    has_own = not inputs or bool(_select_own_totals(totals, medium))
    is_single_input = not has_own and len(inputs) == 1
    return [MeteringPoint(medium)] * has_own + [
        MeteringPoint(total.medium, total.key, is_single_input) for total in inputs
    ]


def _select_input_totals(totals: Iterable[Measurand]) -> list[Measurand]:
    """Return the billable `totals` that have a medium of their own, sorted by key."""
    inputs = (
        measurand
        for measurand in totals
        if measurand.medium
        and measurand.kind is not MeasurandKind.PARTIAL
        and not is_export(measurand)
    )
    return sorted(inputs, key=lambda measurand: measurand.key)


def is_export(measurand: Measurand) -> bool:
    """Return whether `measurand` counts exported energy or backward flow."""
    return not _EXPORT_DIRECTIONS.isdisjoint(dict(measurand.details))


def select_overall_totals(
    totals: Iterable[Measurand], quantity: Quantity, *, export: bool = False
) -> list[Measurand]:
    """Return the overall total of `quantity` in `totals`, or else its tariff totals.

    `export` selects the direction.
    """
    matching = _filter_totals_by_direction(totals, quantity, export=export)
    if overall_totals := [
        measurand for measurand in matching if "tariff" not in dict(measurand.details)
    ]:
        return [
            min(
                overall_totals,
                key=lambda measurand: (_lacks_direction(measurand), measurand.key),
            )
        ]
    return select_tariff_totals(matching, quantity, export=export)


def select_tariff_totals(
    totals: Iterable[Measurand], quantity: Quantity, *, export: bool = False
) -> list[Measurand]:
    """Return the tariff totals of `quantity` in `totals`, for import or `export`."""
    matching = _filter_totals_by_direction(totals, quantity, export=export)
    tariffs = [
        measurand for measurand in matching if "tariff" in dict(measurand.details)
    ]
    return [
        measurand for measurand in tariffs if not _lacks_direction(measurand)
    ] or tariffs


def find_tariffs(totals: Iterable[Measurand], total: Measurand) -> list[Measurand]:
    """Return those of `totals` that are the tariffs of the billable `total`."""
    totals, export = list(totals), is_export(total)
    is_overall = "tariff" not in dict(total.details) and [total] == (
        select_overall_totals(totals, total.quantity, export=export)
    )
    return select_tariff_totals(totals, total.quantity, export=export) * is_overall


def _filter_totals_by_direction(
    totals: Iterable[Measurand], quantity: Quantity, *, export: bool
) -> list[Measurand]:
    """Return the billable `totals` of `quantity`, for import or `export`.

    Of several versions of a gas volume, only the most corrected one is returned.
    """
    billable = [
        measurand
        for measurand in totals
        if measurand.quantity is quantity
        and is_export(measurand) == export
        and dict(measurand.details).keys() <= _BILLABLE_DETAILS
        # A heat cost allocator has nothing but a counter that restarts each year.
        and (
            measurand.kind is not MeasurandKind.PARTIAL
            or quantity is Quantity.HEAT_COST_UNITS
        )
    ]
    best_rank = max((total.correction_rank for total in billable), default=0)
    return [total for total in billable if total.correction_rank == best_rank]


def _lacks_direction(measurand: Measurand) -> bool:
    """Return whether `measurand` has no import direction.

    Next to a total with a direction, one without may be import minus export.
    """
    return _IMPORT_DIRECTIONS.isdisjoint(dict(measurand.details))


def select_billing_totals(
    totals: Iterable[Measurand], medium: str, *, with_tariffs: bool = False
) -> list[Measurand]:
    """Return the `totals` that are billed for `medium`, the main total first.

    These are import and export, heat and cooling, or a volume. `with_tariffs` adds the
    tariff totals. An input's total is returned only if no other is billable.
    """
    totals = list(totals)
    inputs = _select_input_totals(totals)
    return _select_own_totals(totals, medium, with_tariffs=with_tariffs) or (
        inputs if len(inputs) == 1 else []
    )


def _select_own_totals(
    totals: Iterable[Measurand], medium: str, *, with_tariffs: bool = False
) -> list[Measurand]:
    """Return the billed `totals` without those of inputs, the main total first."""
    totals, energy = list(totals), (Quantity.ENERGY, False)
    choices = [[energy, (Quantity.COOLING_ENERGY, False)], [(Quantity.VOLUME, False)]]
    if medium == "electricity":
        choices = [[energy, (Quantity.ENERGY, True)]]
    elif medium == "gas" or medium.endswith("water"):
        choices.reverse()
    for choice in (
        *choices,
        [(Quantity.HEAT_COST_UNITS, False)],
        [(Quantity.MASS, False)],
    ):
        totals_by_key = {
            measurand.key: measurand
            for quantity, export in choice
            for select_totals in (select_overall_totals, select_tariff_totals)[
                : 1 + with_tariffs
            ]
            for measurand in select_totals(totals, quantity, export=export)
        }
        if totals_by_key:
            return list(totals_by_key.values())
    return []


def select_expected_totals(totals: Iterable[Measurand], medium: str) -> list[Measurand]:
    """Return the billed `totals`, or else the usual total of a `medium` meter.

    A meter that has sent no total yet makes its area's consumption unknown.
    """
    quantity, unit = _USUAL_TOTALS.get(medium.rpartition("_")[2], (None, None))
    usual = (
        [
            Measurand(
                key=quantity.value, quantity=quantity, name=quantity.value, unit=unit
            )
        ]
        if quantity
        else []
    )
    return select_billing_totals(totals, medium) or usual


def find_water_total(totals: Iterable[Measurand], medium: str) -> Measurand | None:
    """Return the total for leak detection, or None if the meter counts no water.

    It is a water meter's main total, or else an input's: cold water before warm.
    """
    totals = list(totals)
    own = _select_own_totals(totals, medium)[:1] if medium.endswith("water") else []
    inputs = sorted(
        (total for total in _select_input_totals(totals) if total.substance == "water"),
        key=lambda total: total.medium == "warm_water",
    )
    return next((total for total in (*own, *inputs) if total.unit == "m³"), None)
