"""Find and correct dashboard entries that contradict a meter's role or main meter."""

from enum import StrEnum
from typing import NamedTuple

from ..history.assignments import MAIN_METER, MeterRole
from .dashboard import GRID, HOME, ROLE_USES, SOLAR, DashboardUse
from .energy_plan import EnergyPlan
from .preferences import CONSUMPTION, PARENT, RATE, DashboardEntry
from .sensor_selection import EnergyMeter


class MismatchKind(StrEnum):
    """The values are parts of the panel's translation keys."""

    NESTED_SOURCE = "nested_source"
    """The meter and one of its main meters are sources that the dashboard adds up."""
    PARTIAL_SOURCE = "partial_source"
    """The meter is a supply, although its main meter measures the whole supply."""
    ROLE_DIFFERS = "role_differs"
    ROLE_UNSET = "role_unset"
    PARENT_MISSING = "parent_missing"
    PARENT_OUTDATED = "parent_outdated"
    SOLAR_POWER = "solar_power"
    """Production counts as export, and its power is negative or missing."""


class Mismatch(NamedTuple):
    """What is wrong with a meter's entries."""

    kind: MismatchKind
    use: DashboardUse | None
    """The meter's use after the correction. None removes it from the dashboard."""
    main_meter: EnergyMeter | None = None


def find_mismatch(plan: EnergyPlan, meter: EnergyMeter) -> Mismatch | None:
    """Return the most severe mismatch of `meter`, or None."""
    use = plan.get_saved_use(meter)
    if use is None or meter in plan.heat_meters_as_gas:
        return None
    if use.is_source and (mismatch := _find_source_mismatch(plan, meter, use)):
        return mismatch
    if mismatch := _find_role_mismatch(plan, meter, use):
        return mismatch
    if _get_outdated_links(plan, meter, use):
        if parent := plan.find_parent(meter, use):
            return Mismatch(MismatchKind.PARENT_MISSING, use, parent[0])
        return Mismatch(MismatchKind.PARENT_OUTDATED, use)
    lacks_power = meter.is_reversed(use) and RATE in plan.get_missing_sensors(
        meter, use
    )
    if lacks_power or _get_negative_power_entries(plan, meter, use):
        return Mismatch(MismatchKind.SOLAR_POWER, use)
    return None


def _find_source_mismatch(
    plan: EnergyPlan, meter: EnergyMeter, use: DashboardUse
) -> Mismatch | None:
    # Production as a device would count as consumption.
    if meter.role is MeterRole.PRODUCTION and use is not SOLAR:
        return None
    devices = (u for u in plan.get_uses(meter).values() if not u.is_source)
    device = None if use is SOLAR else next(devices, None)
    for main_meter in plan.main_meters[meter]:
        if plan.is_counted(main_meter, use):
            return Mismatch(MismatchKind.NESTED_SOURCE, device, main_meter)
    # The grid meter is the usual main meter of the solar and the home meter.
    for main_meter in () if use in (SOLAR, HOME) else plan.main_meters[meter]:
        if any(use.group == u.group for u in plan.get_uses(main_meter).values()):
            return Mismatch(MismatchKind.PARTIAL_SOURCE, device, main_meter)
    return None


def _find_role_mismatch(
    plan: EnergyPlan, meter: EnergyMeter, use: DashboardUse
) -> Mismatch | None:
    if not meter.accepts_role or (meter.role or MeterRole.CONSUMPTION) is (
        use.role or MeterRole.CONSUMPTION
    ):
        return None
    if meter.role is None:
        return Mismatch(MismatchKind.ROLE_UNSET, use)
    expected = ROLE_USES[meter.role]
    # Another integration's source, or a main meter's, may count this energy already.
    is_redundant = plan.has_foreign_source(expected) or (
        expected.is_source and plan.find_hierarchy_conflict(meter, expected)
    )
    if is_redundant and expected is GRID and use.role is None:
        # The main meter behind a utility's grid source is a device or the home meter.
        return None
    is_possible = not is_redundant and expected.name in plan.get_uses(meter)
    return Mismatch(MismatchKind.ROLE_DIFFERS, expected if is_possible else None)


def _get_outdated_links(
    plan: EnergyPlan, meter: EnergyMeter, use: DashboardUse
) -> list[DashboardEntry]:
    """Return the device entries of `meter` whose parent is not its main meter.

    A parent that the user chose on the dashboard is accepted if it is not one of our
    meters, or if `meter` never had a main meter.
    """
    if use.is_source or MAIN_METER not in meter.assignments.changes:
        return []
    parent = plan.find_parent(meter, use)
    if parent and parent[0] in plan.heat_meters_as_gas:
        return []

    def is_outdated(parent_id: str) -> bool:
        if not plan.draft.get_entry_with_total(parent_id):
            return parent is not None
        linked_meter = plan.meters_by_statistic.get(parent_id)
        return linked_meter not in (None, parent and parent[0])

    entries = plan.get_own_entries(meter, use)
    return [
        entry
        for entry in entries
        if plan.meters_by_statistic.get(entry[CONSUMPTION]) is meter
        and is_outdated(entry.get(PARENT, ""))
    ]


def _get_negative_power_entries(
    plan: EnergyPlan, meter: EnergyMeter, use: DashboardUse
) -> list[DashboardEntry]:
    """Return the solar entries that have the export of `meter` and its signed power."""
    rate = meter.get_rate(use)
    if not (rate and rate.is_inverted) or plan.is_counted_in_reverse(meter, use):
        return []
    signed_ids = {s.statistic_id for s in meter.sensors.values() if not s.is_inverted}
    entries = plan.get_own_entries(meter, use)
    return [entry for entry in entries if entry.get(RATE) in signed_ids]


def remove_mismatch(plan: EnergyPlan, meter: EnergyMeter, mismatch: Mismatch) -> None:
    """Remove the wrong entries or fields of `meter`. `add_meter` replaces them."""
    use = plan.get_saved_use(meter)
    assert use
    if use is not mismatch.use:
        plan.draft.remove_statistics(
            use, {sensor.statistic_id for sensor in meter.sensors.values()}
        )
    for entry in _get_negative_power_entries(plan, meter, use):
        plan.draft.set_field(entry, RATE, None)


def update_parent_links(plan: EnergyPlan) -> None:
    """Correct the parents of all devices. Correcting only one could create a cycle."""
    for meter in plan.meters:
        if (use := plan.get_saved_use(meter)) and meter not in plan.heat_meters_as_gas:
            parent = plan.find_parent(meter, use)
            for entry in _get_outdated_links(plan, meter, use):
                plan.draft.set_field(entry, PARENT, parent and parent[1])
