"""Select the sensors of a meter that the energy dashboard can use."""

from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

from homeassistant.core import HomeAssistant
from homeassistant.helpers import entity_registry as er

from ..billing.installed_meters import InstalledMeter, get_installed_meters
from ..core.catalog import INVERTED_SUFFIX, SensorCatalog
from ..history.assignments import ROLE, MeterRole
from ..mbuslib import Measurand, MeasurandKind, Quantity
from ..registry.assignments import get_assignments
from ..registry.entity_lookup import get_sensor_entity_id
from ..totals.billing import (
    MeteringPoint,
    is_export,
    list_metering_points,
    select_overall_totals,
    select_tariff_totals,
)
from .dashboard import HEAT_MEDIA, SOLAR, DashboardUse
from .preferences import ENERGY_TO

# A key counts the same consumption as its value, so adding both would count it twice.
_EQUIVALENT_QUANTITIES = {Quantity.PARTIAL_ENERGY: Quantity.ENERGY}
# A solar plant imports only its inverter's standby energy: 3 kWh against 1,240 kWh. A
# grid connection also imports what the building uses at night.
_MIN_SOLAR_EXPORT_RATIO = 20


def find_invertible_power(catalog: SensorCatalog) -> Measurand | None:
    """Return the overall power of a meter that counts export, or else None."""
    if not select_overall_totals(catalog.totals.values(), Quantity.ENERGY, export=True):
        return None
    measurands = catalog.measurands.values()
    return next(
        (m for m in measurands if m.quantity is Quantity.POWER and not m.details), None
    )


class EnergySensor(NamedTuple):
    """A measurand and its entity."""

    measurand: Measurand
    entity_id: str | None
    """None for a tariff that is still zero, or an inverted power not yet in use."""
    is_disabled: bool
    is_inverted: bool = False

    @property
    def statistic_id(self) -> str:
        """The entity ID, or a placeholder for a plan that is not saved."""
        return self.entity_id or f"mbus:{id(self)}"

    @property
    def tariff(self) -> str | None:
        """The tariff number, or None for a sum of all tariffs."""
        return dict(self.measurand.details).get("tariff")


class EnergyMeter:
    """A metering point of a configured meter, and its sensors."""

    def __init__(
        self, hass: HomeAssistant, installed: InstalledMeter, point: MeteringPoint
    ) -> None:
        self.installed, meter = installed, installed.meter
        self.name, self.medium, self.point = meter.name, point.medium, point
        self.display_name = meter.display_name
        self.unique_id = point.build_id(meter.settings.unique_id)
        self.choice_id = point.build_id(installed.device.id)
        """Its key in the `choices` of the websocket commands."""
        self.is_heat = self.medium in HEAT_MEDIA
        self.assignments = get_assignments(hass, meter.settings.unique_id)
        self.accepts_role = self.medium == "electricity" and not point.input_key
        has_role = self.accepts_role and ROLE in self.assignments.changes
        self.role = meter.settings.building.role if has_role else None
        """None until the user has set one."""
        self.sensors: dict[str, EnergySensor] = {}
        registry, measurands = er.async_get(hass), dict(meter.catalog.measurands)
        inverted_key = None
        if self.accepts_role and (power := find_invertible_power(meter.catalog)):
            inverted_key = power.key + INVERTED_SUFFIX
            measurands[inverted_key] = replace(power, key=inverted_key)
        for key, measurand in measurands.items():
            if measurand.kind is MeasurandKind.OTHER or not point.includes(measurand):
                continue
            entity_id = get_sensor_entity_id(hass, meter, key)
            if entity_id or key in meter.catalog.inactive or key == inverted_key:
                is_disabled = bool(entity_id and registry.entities[entity_id].disabled)
                self.sensors[key] = EnergySensor(
                    measurand, entity_id, is_disabled, key == inverted_key
                )

    def get_totals(
        self, quantity: Quantity, *, outward: bool = False
    ) -> list[EnergySensor]:
        """Return the enabled total of one direction, or else those of its tariffs."""
        enabled = (
            s.measurand for s in self._get_lifetime_totals() if not s.is_disabled
        )
        totals = self._select_totals(enabled, quantity, outward=outward)
        return [self.sensors[measurand.key] for measurand in totals]

    def get_use_totals(self, use: DashboardUse, *, outward: bool) -> list[EnergySensor]:
        """Return the enabled totals that `use` takes for one direction."""
        tariffs = self._get_tariffs(outward=outward) if use.is_by_tariff else []
        enabled = [sensor for sensor in tariffs if not sensor.is_disabled]
        return enabled or self.get_totals(use.total_quantity, outward=outward)

    def _get_tariffs(self, *, outward: bool) -> list[EnergySensor]:
        """Return the energy tariffs of one direction, if there are at least two.

        Return none if only their sum counts, as in a meter with tariffs switched off.
        """
        lifetime = (sensor.measurand for sensor in self._get_lifetime_totals())
        totals = select_tariff_totals(lifetime, Quantity.ENERGY, export=outward)
        tariffs = [self.sensors[measurand.key] for measurand in totals]
        is_counting = self._sum_values(tariffs) or not self.get_total_value(
            Quantity.ENERGY, outward=outward
        )
        return tariffs if is_counting and len(tariffs) > 1 else []

    def _select_totals(
        self, totals: Iterable[Measurand], quantity: Quantity, *, outward: bool
    ) -> list[Measurand]:
        """Return the overall totals of one direction. An input has only one total."""
        if self.point.input_key:
            return [m for m in totals if m.quantity is quantity and not outward]
        return select_overall_totals(totals, quantity, export=outward)

    def get_counters(self, quantity: Quantity, *, outward: bool) -> list[EnergySensor]:
        """Return every sensor that counts all or a part of one direction."""
        return [
            sensor
            for sensor in self.sensors.values()
            if (measurand := sensor.measurand).is_total
            and _EQUIVALENT_QUANTITIES.get(measurand.quantity, measurand.quantity)
            is quantity
            and is_export(measurand) == outward
        ]

    def get_total_value(self, quantity: Quantity, *, outward: bool = False) -> Decimal:
        """Return the sum of the latest values of `get_totals`."""
        return self._sum_values(self.get_totals(quantity, outward=outward))

    def _sum_values(self, sensors: Iterable[EnergySensor]) -> Decimal:
        latest = self.installed.meter.latest.values
        values = (latest.get(sensor.measurand.key) for sensor in sensors)
        return sum((v for v in values if isinstance(v, Decimal)), Decimal(0))

    @property
    def likely_role(self) -> MeterRole | None:
        """The user's role, or else production if almost all energy is export."""
        imported, exported = (
            self.get_total_value(Quantity.ENERGY, outward=outward)
            for outward in (False, True)
        )
        is_solar = self.accepts_role and exported > imported * _MIN_SOLAR_EXPORT_RATIO
        return self.role or (MeterRole.PRODUCTION if is_solar else None)

    def get_field_directions(self, use: DashboardUse) -> dict[str, bool]:
        """Return, for each total field of `use`, whether it takes the outward total."""
        if use.role is MeterRole.GRID:
            return {use.total_field: False, ENERGY_TO: True}
        # A solar plant's meter may be wired in either direction.
        is_reversed = use is SOLAR and (
            self.get_total_value(use.total_quantity, outward=True)
            > self.get_total_value(use.total_quantity)
        )
        return {use.total_field: is_reversed}

    def is_reversed(self, use: DashboardUse) -> bool:
        """Return whether `use.total_field` takes the outward total."""
        return self.get_field_directions(use)[use.total_field]

    def supports_use(self, use: DashboardUse) -> bool:
        """Return whether the meter has an enabled total for `use`."""
        if use.is_by_tariff and not self._get_tariffs(outward=False):
            return False
        return bool(self.get_use_totals(use, outward=self.is_reversed(use)))

    def get_rate(self, use: DashboardUse) -> EnergySensor | None:
        """Return the power or flow sensor. It is inverted if production is export."""
        rates = (
            sensor
            for sensor in self.sensors.values()
            if sensor.measurand.quantity is use.rate_quantity
            and sensor.is_inverted == self.is_reversed(use)
            and not (sensor.measurand.details or sensor.is_disabled)
        )
        return next(rates, None)

    def get_disabled_totals(self, use: DashboardUse) -> list[EnergySensor]:
        """Return the totals that `use` omits only because they are disabled."""
        lifetime = [sensor.measurand for sensor in self._get_lifetime_totals()]
        required: list[Measurand] = []
        for outward in self.get_field_directions(use).values():
            enabled = self.get_use_totals(use, outward=outward)
            if not enabled:
                required += self._select_totals(
                    lifetime, use.total_quantity, outward=outward
                )
            elif enabled[0].tariff:
                required += select_tariff_totals(
                    lifetime, use.total_quantity, export=outward
                )
        sensors = (self.sensors[measurand.key] for measurand in required)
        return [sensor for sensor in sensors if sensor.is_disabled]

    def _get_lifetime_totals(self) -> list[EnergySensor]:
        return [
            s
            for s in self.sensors.values()
            if s.measurand.kind is MeasurandKind.LIFETIME
        ]


def list_energy_meters(hass: HomeAssistant) -> list[EnergyMeter]:
    """Return the metering points of all loaded config entries."""
    meters = []
    for installed in get_installed_meters(hass).values():
        catalog = installed.meter.catalog
        medium = catalog.model.medium if catalog.model else ""
        meters += [
            EnergyMeter(hass, installed, point)
            for point in list_metering_points(catalog.totals.values(), medium)
        ]
    return meters
