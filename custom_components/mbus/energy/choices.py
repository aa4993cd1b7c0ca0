"""Apply the choices of a save to a plan, and store the roles that follow from them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from homeassistant.core import HomeAssistant, callback

from ..history.assignments import MAIN_METER, ROLE, MeterRole
from ..registry.assignments import async_assign
from ..registry.errors import create_validation_error
from ..storage.subentry_format import parse_settings, serialize_settings
from .dashboard import DashboardUse
from .energy_plan import EnergyPlan
from .mismatches import (
    MismatchKind,
    find_mismatch,
    remove_mismatch,
    update_parent_links,
)
from .sensor_selection import EnergyMeter

INTEGRATION_NAME = "M-Bus"
_CORRECT = "correct"
_SUB_METER_KINDS = (MismatchKind.NESTED_SOURCE, MismatchKind.PARTIAL_SOURCE)


class MeterChange(NamedTuple):
    """What a save changes in a meter itself."""

    keys_without_entity: set[str]
    role: MeterRole | None


def get_new_role(meter: EnergyMeter, use: DashboardUse) -> MeterRole | None:
    """Return the role that `meter` gets with `use`, or None if it keeps its own."""
    return use.role if meter.accepts_role and use.role is not meter.role else None


def get_meters_by_choice_id(plan: EnergyPlan) -> dict[str, EnergyMeter]:
    """Return the meters of `plan`, by their key in `choices`."""
    return {meter.choice_id: meter for meter in plan.meters}


def apply_choices(
    plan: EnergyPlan, choices: Mapping[str, str | None]
) -> dict[EnergyMeter, MeterChange]:
    """Apply `choices` to `plan`, and return the meters that they change."""
    meters, changes = get_meters_by_choice_id(plan), {}
    if any(name and choice_id not in meters for choice_id, name in choices.items()):
        raise create_validation_error("energy_meter_gone", INTEGRATION_NAME)
    for choice_id, meter in meters.items():
        if (name := choices.get(choice_id)) and (
            change := _correct_meter(plan, meter, name) or _add_meter(plan, meter, name)
        ):
            changes[meter] = change
    return changes


def _correct_meter(
    plan: EnergyPlan, meter: EnergyMeter, choice: str
) -> MeterChange | None:
    """Correct the mismatch of `meter`, if it has one and `choice` selects that."""
    mismatch = find_mismatch(plan, meter)
    if mismatch is None:
        return None
    use = mismatch.use if choice == _CORRECT else plan.get_uses(meter).get(choice)
    if choice != _CORRECT and not (
        use and mismatch.use and use.group == mismatch.use.group
    ):
        return None
    remove_mismatch(plan, meter, mismatch)
    change = _add_sensors(plan, meter, use) if use else MeterChange(set(), None)
    update_parent_links(plan)
    if mismatch.kind in _SUB_METER_KINDS and meter.role is MeterRole.GRID:
        return change._replace(role=MeterRole.CONSUMPTION)
    return change


def _add_meter(plan: EnergyPlan, meter: EnergyMeter, choice: str) -> MeterChange | None:
    """Add `meter` with the use named `choice`. Return None if it has nothing to add."""
    if choice == _CORRECT:
        return None
    if (use := plan.get_uses(meter).get(choice)) is None:
        raise create_validation_error("no_energy_sensors", meter.display_name)
    if conflict := plan.find_conflict(meter, use):
        raise conflict
    return (
        _add_sensors(plan, meter, use) if plan.get_missing_sensors(meter, use) else None
    )


def _add_sensors(
    plan: EnergyPlan, meter: EnergyMeter, use: DashboardUse
) -> MeterChange:
    keys = {
        sensor.measurand.key
        for sensors in plan.get_missing_sensors(meter, use).values()
        for sensor in sensors
        if not sensor.entity_id
    }
    plan.add_meter(meter, use)
    return MeterChange(keys, get_new_role(meter, use))


@callback
def async_set_role(hass: HomeAssistant, meter: EnergyMeter, role: MeterRole) -> None:
    """Write `role` into the subentry of `meter`, unless that was deleted."""
    entry = meter.installed.bus.config_entry
    if (subentry := entry.subentries.get(meter.installed.meter.id)) is None:
        return
    settings = parse_settings(subentry.data)
    if role is MeterRole.CONSUMPTION:
        # A sub-meter that was saved as the grid has been a consumer for as long as it
        # has had its main meter, and not only from today.
        valid_from = max(
            meter.assignments.get_changes(key)[-1].valid_from
            for key in (MAIN_METER, ROLE)
        )
        async_assign(hass, settings.unique_id, ROLE, role.value, valid_from)
    settings = replace(settings, building=replace(settings.building, role=role))
    hass.config_entries.async_update_subentry(
        entry, subentry, data=serialize_settings(settings)
    )
