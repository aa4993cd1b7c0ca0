"""Preview, serialize and save a plan for the Energy tab.

`choices` holds use names by device ID, unless a function states otherwise. For a meter
on a pulse input, the key is its `EnergyMeter.choice_id`. The choice `correct`, or the
use that a meter has after the correction, corrects its mismatch.
"""

from collections.abc import Callable, Mapping
from typing import Any

from homeassistant.core import HomeAssistant
from homeassistant.exceptions import ServiceValidationError

from ..history.assignments import MeterRole
from ..registry.errors import create_error, create_validation_error
from ..registry.translations import Translations
from .choices import (
    INTEGRATION_NAME,
    apply_choices,
    async_set_role,
    get_meters_by_choice_id,
    get_new_role,
)
from .dashboard import (
    DEVICE,
    GRID,
    GRID_TARIFFS,
    HEAT,
    HOME,
    ROLE_USES,
    SOLAR,
    WATER,
    DashboardDraft,
    DashboardUse,
    async_get_gas_quantity,
    get_medium_uses,
)
from .energy_plan import EnergyPlan, propose_uses
from .mismatches import (
    find_mismatch,
)
from .preferences import ENERGY_DOMAIN, adapter
from .sensor_selection import EnergyMeter

type EnergyTabRow = dict[str, Any]


def build_sensor_rows(
    plan: EnergyPlan, meter: EnergyMeter, use: DashboardUse, translations: Translations
) -> list[EnergyTabRow]:
    """Return a row for each sensor that `meter` would add as `use`."""
    return [
        {
            "field": field,
            "entity_id": sensor.entity_id,
            "name": translations.get_sensor_name(sensor.measurand),
            "is_inverted": sensor.is_inverted,
        }
        for field, sensors in plan.get_missing_sensors(meter, use).items()
        for sensor in sensors
    ]


def build_meter_rows(
    plan: EnergyPlan, choices: Mapping[str, str], translations: Translations
) -> list[EnergyTabRow]:
    """Apply `choices`, use names by unique ID, and return a row for each meter."""
    rows = {
        meter: _describe_saved_state(plan, meter, translations) for meter in plan.meters
    }
    for meter, row in rows.items():
        row |= _apply_choice(plan, meter, choices.get(meter.unique_id), translations)
    for meter, row in rows.items():
        uses = plan.get_uses(meter)
        if use := uses.get(row["use"]):
            row["adds_up"] = plan.has_other_source(meter, use)
        elif not plan.is_counted(meter):
            # Explain why nothing is proposed, as for gas in m³ beside gas in kWh.
            conflicts = [plan.find_conflict(meter, use) for use in uses.values()]
            if conflicts and conflicts[0] and all(conflicts):
                row["obstacle"] = _serialize_error(conflicts[0])
    return list(rows.values())


def _describe_saved_state(
    plan: EnergyPlan, meter: EnergyMeter, translations: Translations
) -> EnergyTabRow:
    """Return the fields that do not depend on the user's choices."""
    installed, main_meters = meter.installed, plan.main_meters[meter]
    uses = plan.get_uses(meter).values()
    state = "new" if uses else "no_total"
    if plan.is_counted(meter):
        state = "there"
    elif not meter.medium:
        state = "unread"
    saved_use, mismatch = plan.get_saved_use(meter), find_mismatch(plan, meter)
    offered = {use: plan.get_missing_sensors(meter, use) for use in uses}
    if offered.get(GRID_TARIFFS) == offered.get(GRID):
        offered.pop(GRID_TARIFFS, None)
    input_sensor = meter.sensors.get(meter.point.input_key)
    return {
        "id": meter.choice_id,
        "device_id": installed.device.id,
        "name": meter.name,
        "input": input_sensor and translations.get_sensor_name(input_sensor.measurand),
        "area": installed.area and installed.area.name,
        "main": main_meters[0].choice_id if main_meters else None,
        "medium": meter.medium,
        "state": state,
        "place": saved_use and saved_use.name,
        "role": meter.role,
        "mismatch": mismatch
        and {
            "kind": mismatch.kind,
            "use": mismatch.use and mismatch.use.name,
            "main": mismatch.main_meter and mismatch.main_meter.display_name,
        },
        "as_gas": meter in plan.heat_meters_as_gas,
        "uses": [use.name for use, sensors in offered.items() if sensors],
    }


def _apply_choice(
    plan: EnergyPlan,
    meter: EnergyMeter,
    use_name: str | None,
    translations: Translations,
) -> EnergyTabRow:
    """Add `meter` to `plan`, and return the fields that describe the result."""
    uses = plan.get_uses(meter)
    use = uses.get(use_name or "")
    if use and plan.is_counted(meter) and not plan.get_missing_sensors(meter, use):
        use = None
    # Without any use, list the disabled totals that the medium's first use would need.
    checked_use = use or (None if uses else get_medium_uses(meter.medium)[0])
    disabled = meter.get_disabled_totals(checked_use) if checked_use else []
    row: EnergyTabRow = {
        "use": use and use.name,
        "sensors": [],
        "disabled": [
            translations.get_sensor_name(sensor.measurand) for sensor in disabled
        ],
    }
    if use is None:
        return row
    if conflict := plan.find_conflict(meter, use):
        return row | {"conflict": _serialize_error(conflict)}
    parent = None if plan.is_counted(meter) else plan.find_parent(meter, use)
    row |= {
        "sensors": build_sensor_rows(plan, meter, use, translations),
        "under": parent and parent[0].display_name,
        "new_role": get_new_role(meter, use),
        "as_electricity": use is DEVICE and meter.medium != "electricity",
    }
    plan.add_meter(meter, use)
    return row


def _serialize_error(error: ServiceValidationError) -> EnergyTabRow:
    """Return `error` in the format of a failed command, which the panel translates."""
    return {
        "translation_domain": error.translation_domain,
        "translation_key": error.translation_key,
        "translation_placeholders": error.translation_placeholders,
    }


async def _async_get_plan_factory(
    hass: HomeAssistant, translations: Translations, name: str = INTEGRATION_NAME
) -> Callable[[], EnergyPlan]:
    """Return a function that creates plans. They are valid until the next `await`."""
    if ENERGY_DOMAIN not in hass.config.components:
        raise create_validation_error("no_energy_dashboard", name)
    store = await adapter.async_get_store(hass)
    gas_quantity = await async_get_gas_quantity(hass, store.get_sections)
    return lambda: EnergyPlan(
        hass, DashboardDraft(store.get_sections(), gas_quantity), translations
    )


async def async_preview_choices(
    hass: HomeAssistant, choices: Mapping[str, str | None], translations: Translations
) -> list[EnergyTabRow]:
    """Return what `choices` would add. A meter that it omits gets a proposal."""
    create_plan = await _async_get_plan_factory(hass, translations)
    plan = create_plan()
    meters = get_meters_by_choice_id(plan)
    use_names = propose_uses(create_plan()) if meters.keys() - choices.keys() else {}
    for choice_id in meters.keys() & choices.keys():
        use_names[meters[choice_id].unique_id] = choices[choice_id] or ""
    return build_meter_rows(plan, use_names, translations)


async def async_save_choices(
    hass: HomeAssistant, choices: Mapping[str, str | None]
) -> int:
    """Apply all `choices` or none, and return how many meters they changed."""
    # The dashboard's names are for all users, so they are in the system's language.
    translations = await Translations.async_load(hass)
    plan = (await _async_get_plan_factory(hass, translations))()
    changes = apply_choices(plan, choices)
    if without_entity := {m: c for m, c in changes.items() if c.keys_without_entity}:
        for meter, (keys, role) in without_entity.items():
            # Only a production meter gets a sensor for the inverted power.
            if role:
                async_set_role(hass, meter, role)
            await meter.installed.bus.async_activate_totals(
                meter.installed.meter.id, keys
            )
        plan = (await _async_get_plan_factory(hass, translations))()
        changes = apply_choices(plan, choices)
        for meter, change in changes.items():
            if change.keys_without_entity:
                raise create_error("no_energy_sensors", meter.display_name)
    # The store is loaded by now, so nothing else runs between planning and saving.
    store = await adapter.async_get_store(hass)
    await store.async_save(plan.draft.sections)
    for meter, change in changes.items():
        if change.role:
            async_set_role(hass, meter, change.role)
    return len(changes)


async def _async_get_plan_and_meter(
    hass: HomeAssistant, device_id: str, name: str, translations: Translations
) -> tuple[EnergyPlan, EnergyMeter]:
    plan = (await _async_get_plan_factory(hass, translations, name))()
    if (meter := get_meters_by_choice_id(plan).get(device_id)) is None:
        raise create_validation_error("energy_meter_gone", name)
    return plan, meter


async def async_get_meter_uses(
    hass: HomeAssistant, device_id: str, name: str, translations: Translations
) -> list[EnergyTabRow]:
    """Return one meter's uses as a source or a device, the likeliest first."""
    plan, meter = await _async_get_plan_and_meter(hass, device_id, name, translations)
    uses = [
        use
        for use in plan.get_uses(meter).values()
        if use not in (GRID_TARIFFS, HOME)
        and (use is not SOLAR or meter.likely_role is MeterRole.PRODUCTION)
        and (plan.is_counted(meter) or not plan.find_conflict(meter, use))
    ]
    # Sources add up, so a second one is more often a sub-meter of the first.
    if (
        uses
        and uses[0] in (GRID, WATER, HEAT)
        and plan.has_other_source(meter, uses[0])
    ):
        uses.reverse()
    if role := meter.likely_role:
        uses.sort(key=lambda use: use is not ROLE_USES[role])
    return [
        {
            "use": use.name,
            "has_other_source": plan.has_other_source(meter, use),
            "sensors": build_sensor_rows(plan, meter, use, translations),
        }
        for use in uses
    ]


async def async_add_meter(
    hass: HomeAssistant, device_id: str, name: str, use_name: str
) -> None:
    """Add one meter as `use_name`, unless it has another use already."""
    translations = await Translations.async_load(hass)
    plan, meter = await _async_get_plan_and_meter(hass, device_id, name, translations)
    use = plan.get_uses(meter).get(use_name)
    if (
        use is None
        or plan.is_counted(meter, use)
        or plan.get_missing_sensors(meter, use)
    ):
        await async_save_choices(hass, {device_id: use_name})
