"""Propose each meter's use, add it to a dashboard draft, and reject double counts."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from decimal import Decimal
from itertools import zip_longest

from homeassistant.core import HomeAssistant
from homeassistant.exceptions import ServiceValidationError

from ..billing.installed_meters import (
    get_main_meter_ids,
    iter_upstream_ids,
)
from ..history.assignments import MeterRole
from ..mbuslib import Quantity
from ..registry.errors import create_validation_error
from ..registry.translations import Translations
from .dashboard import (
    DEVICE,
    GAS,
    GRID,
    HEAT,
    HOME,
    ROLE_USES,
    WATER,
    DashboardDraft,
    DashboardUse,
    EntryGroup,
    get_entries,
    get_entry_group,
    get_medium_uses,
)
from .preferences import (
    CONSUMPTION,
    ENERGY_FROM,
    ENERGY_TO,
    PARENT,
    RATE,
    RATE_CONFIG,
    RESOURCE,
    DashboardEntry,
)
from .sensor_selection import EnergyMeter, EnergySensor, list_energy_meters

_MAX_LABEL_LENGTH = 30
# Home Assistant appends the direction to a two-way connection. This is the longest.
_DIRECTION_LENGTH = len("-Einspeisung")

_SUPPLY_USES = (GRID.name, WATER.name, GAS.name, HEAT.name)
# Hot water and waste water have already passed the cold water's meter.
_DOWNSTREAM_MEDIA = ("warm_water", "hot_water", "waste_water")


def build_entry_name(
    meter_name: str,
    use: DashboardUse,
    sensors: Mapping[str, EnergySensor],
    translations: Translations,
) -> str | None:
    """Return the name of an entry with `sensors` by field, or None for the default.

    The dashboard's legend truncates a label after about 30 characters. A sensor's own
    name, such as "Saia-Burgess ALE3 19400231 Energy import", loses the word that
    distinguishes it from the export. So grid connections and tariffs get a name that is
    short enough.
    """
    tariffs = {s.tariff for field, s in sensors.items() if field != RATE} - {None}
    suffix = "".join(f" T{tariff}" for tariff in tariffs) if len(tariffs) == 1 else ""
    max_length = _MAX_LABEL_LENGTH
    is_grid = use.role is MeterRole.GRID
    if is_grid and ENERGY_TO in sensors:
        if ENERGY_FROM in sensors:
            max_length -= _DIRECTION_LENGTH
        else:
            suffix += f" {translations.name_parts['export']}"
    elif not is_grid and not suffix:
        return None
    return _truncate_middle(meter_name, max_length - len(suffix)) + suffix


def _truncate_middle(name: str, max_length: int) -> str:
    """Shorten `name` to `max_length`; keep its end, often an ID or a flat's number."""
    if len(name) <= max_length:
        return name
    tail = min(8, max_length // 2 + 1)
    return f"{name[: max_length - tail - 1].rstrip()}…{name[-tail:].lstrip()}"


class EnergyPlan:
    """The meters of all running buses, and the dashboard as it would be saved."""

    def __init__(
        self, hass: HomeAssistant, draft: DashboardDraft, translations: Translations
    ) -> None:
        self.draft, self._translations = draft, translations
        meters = {meter.unique_id: meter for meter in list_energy_meters(hass)}
        main_ids = get_main_meter_ids(
            {unique_id: meter.installed for unique_id, meter in meters.items()}
        )
        self.main_meters = {
            meter: [
                meters[main_id]
                for main_id in iter_upstream_ids(main_ids, unique_id)
                if main_id in meters and main_id != unique_id
            ]
            for unique_id, meter in meters.items()
        }
        """Each meter's main meters, the nearest first."""
        self.sub_meters = defaultdict[EnergyMeter, list[EnergyMeter]](list)
        for meter, main_meters in self.main_meters.items():
            for main_meter in main_meters:
                self.sub_meters[main_meter].append(meter)
        self.meters = sorted(meters.values(), key=lambda m: len(self.main_meters[m]))
        """Main meters come before their sub-meters."""
        self.meters_by_statistic = {
            sensor.statistic_id: meter
            for meter in self.meters
            for sensor in meter.sensors.values()
        }
        self.heat_meters_as_gas = {
            meter
            for meter in self.meters
            for _, group, entry in self._iter_counted_totals(meter)
            if group.resource != entry[RESOURCE]
        }
        """Their entries must not be extended until a repair has moved them to heat."""

    def _iter_counted_totals(
        self, meter: EnergyMeter
    ) -> Iterator[tuple[EnergySensor, EntryGroup, DashboardEntry]]:
        """Yield each total of `meter` that the dashboard has, its group and its entry.

        A heat meter's gas entry counts as heat. A repair can move it there at any time,
        and nothing may count twice after that.
        """
        for sensor in meter.sensors.values():
            if entry := self.draft.get_entry_with_total(sensor.statistic_id):
                group = get_entry_group(entry)
                if meter.is_heat and group.resource == GAS.group.resource:
                    group = group._replace(resource=HEAT.group.resource)
                yield sensor, group, entry

    def is_counted(self, meter: EnergyMeter, use: DashboardUse | None = None) -> bool:
        """Return whether the dashboard has a total of `meter`, for `use` or for any."""
        groups = (group for _, group, _ in self._iter_counted_totals(meter))
        return any(use is None or group == use.group for group in groups)

    def get_saved_use(self, meter: EnergyMeter) -> DashboardUse | None:
        """Return the use that the dashboard has for `meter`.

        A meter that counts only the export of a grid source has none.
        """
        uses = self.get_uses(meter).values()
        matches = [
            (use.is_by_tariff == bool(sensor.tariff), use)
            for use in uses
            for sensor, group, entry in self._iter_counted_totals(meter)
            if group == use.group and entry.get(use.total_field) == sensor.statistic_id
        ]
        return max(matches, key=lambda match: match[0], default=(False, None))[1]

    def get_uses(self, meter: EnergyMeter) -> dict[str, DashboardUse]:
        """Return the uses for which `meter` has the sensors, by name."""
        counted = {s.measurand.quantity for s, _, _ in self._iter_counted_totals(meter)}
        uses: dict[str, DashboardUse] = {}
        for use in filter(meter.supports_use, get_medium_uses(meter.medium)):
            # The dashboard takes one home meter, so it cannot add up tariffs.
            if use is HOME and len(meter.get_totals(use.total_quantity)) > 1:
                continue
            # A gas meter may have both a volume and an energy.
            is_preferred = use.total_quantity in counted or (
                not counted and use.total_quantity is self.draft.gas_quantity
            )
            if use.name not in uses or is_preferred:
                uses[use.name] = use
        return uses

    def get_own_entries(
        self, meter: EnergyMeter, use: DashboardUse
    ) -> list[DashboardEntry]:
        """Return the entries in `use.group` that have a sensor of `meter`."""
        entries = {
            id(entry): entry
            for sensor in meter.sensors.values()
            for entry in self.draft.get_referencing_entries(sensor.statistic_id)
            if get_entry_group(entry) == use.group
        }
        return list(entries.values())

    def has_other_source(self, meter: EnergyMeter, use: DashboardUse) -> bool:
        """Return whether `use` is a source, and another meter has that use."""
        if not use.is_source:
            return False
        entry_count = len(get_entries(self.draft.sections, use))
        return entry_count > len(self.get_own_entries(meter, use)) or any(
            self.is_counted(other, use) for other in self.heat_meters_as_gas - {meter}
        )

    def has_foreign_source(self, use: DashboardUse) -> bool:
        """Return whether `use` has a source that is none of the running meters."""
        return use.is_source and any(
            entry.get(use.total_field) not in {None, *self.meters_by_statistic}
            for entry in get_entries(self.draft.sections, use)
        )

    def get_missing_sensors(
        self, meter: EnergyMeter, use: DashboardUse
    ) -> dict[str, list[EnergySensor]]:
        """Return the sensors that `add_meter` would add, by field."""
        has_other_use = self.is_counted(meter) and not self.is_counted(meter, use)
        if has_other_use or meter in self.heat_meters_as_gas:
            return {}
        directions = meter.get_field_directions(use)
        # The user may have chosen the meter's other direction for this use.
        if len(directions) == 1 and self.is_counted_in_reverse(meter, use):
            return {}
        missing = {
            field: self._get_uncounted_totals(meter, use, outward=outward)
            for field, outward in directions.items()
        }
        entries = self.get_own_entries(meter, use)
        has_rate = any(entry.get(RATE) or entry.get(RATE_CONFIG) for entry in entries)
        rate = None if has_rate else meter.get_rate(use)
        if rate and not self.draft.get_referencing_entries(rate.statistic_id):
            missing[RATE] = [rate]
        return {field: sensors for field, sensors in missing.items() if sensors}

    def is_counted_in_reverse(self, meter: EnergyMeter, use: DashboardUse) -> bool:
        """Return whether the dashboard has the direction that `use` would not take."""
        outward = not meter.is_reversed(use)
        counters = meter.get_counters(use.total_quantity, outward=outward)
        return any(self.draft.get_entry_with_total(s.statistic_id) for s in counters)

    def _get_uncounted_totals(
        self, meter: EnergyMeter, use: DashboardUse, *, outward: bool
    ) -> list[EnergySensor]:
        """Return the totals of `meter` in one direction that `use` has yet to count.

        Return none if the dashboard counts this direction with other sensors.
        """
        counted = [
            sensor
            for sensor in meter.get_counters(use.total_quantity, outward=outward)
            if self.draft.get_entry_with_total(sensor.statistic_id)
        ]
        totals = meter.get_use_totals(use, outward=outward)
        if any(sensor not in totals for sensor in counted):
            return []
        return [sensor for sensor in totals if sensor not in counted]

    def find_parent(
        self, meter: EnergyMeter, use: DashboardUse
    ) -> tuple[EnergyMeter, str] | None:
        """Return the nearest main meter that is a device too, and its first total.

        A source is no parent: the dashboard takes all devices as parts of the sources.
        """
        for main_meter in () if use.is_source else self.main_meters[meter]:
            for sensor, group, _ in self._iter_counted_totals(main_meter):
                if group == use.group:
                    return main_meter, sensor.statistic_id
        return None

    def find_conflict(
        self, meter: EnergyMeter, use: DashboardUse
    ) -> ServiceValidationError | None:
        """Return the error that prevents adding `meter` as `use`, if any."""
        if self.is_counted(meter, use):
            return None
        if self.is_counted(meter):
            return create_validation_error("energy_elsewhere", meter.display_name)
        if use is HOME and get_entries(self.draft.sections, HOME):
            return create_validation_error("energy_second_home", meter.display_name)
        if use.is_gas and self.draft.gas_quantity not in (None, use.total_quantity):
            if use.total_quantity is Quantity.ENERGY:
                return create_validation_error(
                    "energy_gas_is_volume", meter.display_name
                )
            return create_validation_error("energy_gas_is_energy", meter.display_name)
        return self.find_hierarchy_conflict(meter, use)

    def find_hierarchy_conflict(
        self, meter: EnergyMeter, use: DashboardUse
    ) -> ServiceValidationError | None:
        """Return the error if a main meter or a sub-meter prevents `use`."""
        if use.is_source:
            for other in (*self.main_meters[meter], *self.sub_meters[meter]):
                if self.is_counted(other, use):
                    return create_validation_error(
                        "energy_counts_twice",
                        meter.display_name,
                        other=other.display_name,
                    )
        elif sub_meter := self._find_unlinked_sub_meter(meter, use):
            return create_validation_error(
                "energy_sub_is_there", meter.display_name, other=sub_meter.display_name
            )
        # A device and its parent must have the same resource.
        parent = self.find_parent(meter, use)
        if parent and parent[0] in self.heat_meters_as_gas:
            return create_validation_error(
                "energy_main_is_gas", meter.display_name, other=parent[0].display_name
            )
        return None

    def _find_unlinked_sub_meter(
        self, meter: EnergyMeter, use: DashboardUse
    ) -> EnergyMeter | None:
        """Return a sub-meter that is a device, and would not be included in `meter`."""
        sub_meters = self.sub_meters[meter]
        subtree_ids = {
            sensor.statistic_id
            for member in (meter, *sub_meters)
            for sensor in member.sensors.values()
        }
        for sub_meter in sub_meters:
            for _, group, entry in self._iter_counted_totals(sub_meter):
                if group == use.group and entry.get(PARENT) not in subtree_ids:
                    return sub_meter
        return None

    def add_meter(self, meter: EnergyMeter, use: DashboardUse) -> None:
        """Fill the empty fields of the entries of `meter`, then add further entries."""
        missing = self.get_missing_sensors(meter, use)
        own_entries = self.get_own_entries(meter, use)
        for field, sensors in missing.items():
            for entry in own_entries:
                if sensors and not entry.get(field):
                    self.draft.set_field(entry, field, sensors.pop(0).statistic_id)
        parent = self.find_parent(meter, use)
        # A further tariff gets the parent that the user has chosen for the first.
        parent_id = own_entries[0].get(PARENT) if own_entries else parent and parent[1]
        for row in zip_longest(*missing.values()):
            fields = {f: s for f, s in zip(missing, row, strict=True) if s}
            entry = {field: sensor.statistic_id for field, sensor in fields.items()}
            if name := build_entry_name(meter.name, use, fields, self._translations):
                entry["name"] = name
            if parent_id and CONSUMPTION in entry:
                entry[PARENT] = parent_id
            self.draft.add_entry(use, entry)


def propose_uses(plan: EnergyPlan) -> dict[str, str]:
    """Add the proposed meters to `plan`, and return their use names by unique ID.

    A wrong source corrupts every sum, so few sources are proposed.
    """
    supplies = {name: _find_supply_meter(plan, name) for name in _SUPPLY_USES}
    choices = {}
    for meter in plan.meters:
        for use in _iter_likely_uses(plan, meter, supplies):
            adds_total = plan.get_missing_sensors(meter, use).keys() - {RATE}
            if adds_total and not plan.find_conflict(meter, use):
                plan.add_meter(meter, use)
                choices[meter.unique_id] = use.name
                break
    return choices


def _iter_likely_uses(
    plan: EnergyPlan, meter: EnergyMeter, supplies: dict[str, EnergyMeter | None]
) -> Iterator[DashboardUse]:
    role = meter.likely_role
    for use in plan.get_uses(meter).values():
        if role:
            # An inverter's or a utility's own sensor may count the same energy.
            is_likely = use is ROLE_USES[role] and not plan.has_foreign_source(use)
        elif use.is_source:
            is_supply = supplies.get(use.name) is meter
            is_likely = is_supply and not plan.has_other_source(meter, use)
        else:
            # Cooling as an electricity device would be subtracted from the electricity.
            is_other_medium = use is DEVICE and meter.medium != "electricity"
            is_likely = not is_other_medium and meter.medium != "waste_water"
        if is_likely or plan.is_counted(meter, use):
            yield use


def _find_supply_meter(plan: EnergyPlan, use_name: str) -> EnergyMeter | None:
    """Return the only eligible meter, or the best that exports or has sub-meters.

    Return None if a meter's role says that it is the supply.
    """
    uses = {
        meter: use
        for meter in plan.meters
        if (use := plan.get_uses(meter).get(use_name))
        # Also if that main meter was deleted: this meter still counts only a part.
        and not meter.installed.meter.settings.building.main_meter
        and meter.medium not in _DOWNSTREAM_MEDIA
        and meter.likely_role in (None, use.role)
    }
    if any(meter.role for meter in uses):
        return None

    def get_rank(meter: EnergyMeter) -> tuple[bool, bool, Decimal]:
        quantity = uses[meter].total_quantity
        has_export = (
            use_name == GRID.name and meter.get_total_value(quantity, outward=True) > 0
        )
        return has_export, bool(plan.sub_meters[meter]), meter.get_total_value(quantity)

    best = max((m for m in uses if not plan.is_counted(m)), key=get_rank, default=None)
    return best if best and (len(uses) == 1 or any(get_rank(best)[:2])) else None
