"""The area, role and main meter that each meter had on a given day."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from typing import NamedTuple

from ..mbuslib import Measurand, Quantity
from .assignments import (
    AREA,
    MAIN_METER,
    ROLE,
    Assignment,
    AssignmentKey,
    Assignments,
    MeterRole,
)
from .consumption import MeterBilling
from .timeline import RequestedTime

ELECTRICITY = "electricity"
_DAY = timedelta(1)


@dataclass(frozen=True, slots=True, eq=False)
class BilledMeter:
    """A metering point of a configured meter, which may have been deleted since."""

    unique_id: str
    name: str
    medium: str
    billing: MeterBilling
    assignments: Assignments
    is_selected: bool = True
    """If not, it only counts toward its main meter's balance."""
    device_id: str = ""
    serial_number: str | None = None
    calibrated_until: date | None = None

    def get_medium(self, measurand: Measurand) -> str:
        """Return the medium under which `measurand` is billed."""
        if measurand.quantity is Quantity.COOLING_ENERGY:
            return "cooling"
        return "heat" if self.medium == "heat_and_cooling" else self.medium


class Connection(NamedTuple):
    """How a meter counts in the balance of the meter `main_id`."""

    main_id: str
    role: str
    is_fed: bool
    """Whether a production meter is below it, so that its export is solar energy."""


class Position(NamedTuple):
    """All that decides in which rows a meter's solar energy counts."""

    connection: Connection
    building_id: str
    """The nearest meter above that is a grid meter or is fed, or ""."""
    subtotal_area: tuple[str, frozenset[str]]


class BuildingLayout:
    """The dated settings of `meters`. `get_end` returns the end of a day."""

    def __init__(
        self,
        meters: Mapping[str, BilledMeter],
        get_end: Callable[[date], RequestedTime],
    ) -> None:
        self._meters, self._get_end = meters, get_end
        self._get_main_ids = cache(self._compute_main_ids)
        self._get_fed_meters = cache(self._compute_fed_meters)

    def get_area_and_role(
        self, meter: BilledMeter, day: date
    ) -> tuple[Assignment, str]:
        """Return the area and the role of `meter` on `day`."""
        return self._get_setting(meter, AREA, day), self._get_role(meter, day)

    def get_subtotal_area(
        self, meter: BilledMeter, day: date
    ) -> tuple[str, frozenset[str]]:
        """Return the area that `meter` counts in, and the media counted above it there.

        A sub-meter beside its own main meter would count twice.
        """
        area, role = area_and_role = self.get_area_and_role(meter, day)
        media = frozenset(
            main.get_medium(total.measurand)
            for main in self._iter_mains(meter, day)
            if main.is_selected
            and self.get_area_and_role(main, day) == area_and_role
            and not self._is_removed(main, day)
            for total in main.billing.totals
        )
        return area.value if role == MeterRole.CONSUMPTION else "", media

    def get_connection(self, meter: BilledMeter, day: date) -> Connection:
        """Return the connection of `meter` on `day`."""
        return Connection(
            self._get_main_ids(day)[meter],
            self._get_role(meter, day),
            meter in self._get_fed_meters(day),
        )

    def get_position(self, meter: BilledMeter, day: date) -> Position:
        """Return the position of `meter` on `day`."""
        building_ids = (
            main.unique_id
            for main in self._iter_mains(meter, day)
            if main in self._get_fed_meters(day)
            or self._get_role(main, day) == MeterRole.GRID
        )
        return Position(
            self.get_connection(meter, day),
            next(building_ids, ""),
            self.get_subtotal_area(meter, day),
        )

    def _get_setting(
        self, meter: BilledMeter, key: AssignmentKey, day: date
    ) -> Assignment:
        # At noon, so that a changed time zone does not move a date.
        noon = self._get_end(day).timestamp - _DAY.total_seconds() / 2
        return meter.assignments.get_value_at(key, noon)._replace(valid_from=0)

    def _get_role(self, meter: BilledMeter, day: date) -> str:
        return self._get_setting(meter, ROLE, day).value

    def _is_removed(self, meter: BilledMeter, day: date) -> bool:
        return meter.billing.is_removed_before(self._get_end(day - _DAY))

    def _compute_main_ids(self, day: date) -> dict[BilledMeter, str]:
        """Return the ID of each meter's main meter on `day`, or "".

        The only grid meter is the default for a production meter. It is also that of
        the other electricity meters, unless the user has chosen which are below it.
        """
        main_ids = {
            meter: self._get_setting(meter, MAIN_METER, day).value
            for meter in self._meters.values()
        }
        by_role = defaultdict[str, list[BilledMeter]](list)
        for meter in main_ids:
            if meter.medium == ELECTRICITY and not self._is_removed(meter, day):
                by_role[self._get_role(meter, day)].append(meter)
        if len(by_role[MeterRole.GRID]) != 1:
            return main_ids
        (grid,), consumers = by_role[MeterRole.GRID], by_role[MeterRole.CONSUMPTION]
        if any(main_ids[meter] == grid.unique_id for meter in consumers):
            consumers = []
        return main_ids | {
            meter: grid.unique_id
            for meter in (*by_role[MeterRole.PRODUCTION], *consumers)
            if not main_ids[meter] and meter.unique_id != main_ids[grid]
        }

    def _compute_fed_meters(self, day: date) -> set[BilledMeter]:
        return {
            main
            for meter in self._meters.values()
            if self._get_role(meter, day) == MeterRole.PRODUCTION
            for main in self._iter_mains(meter, day)
        }

    def _iter_mains(self, meter: BilledMeter, day: date) -> Iterator[BilledMeter]:
        """Yield the meters above `meter` on `day`, the nearest first."""
        main_ids, visited = self._get_main_ids(day), {meter}
        while (main := self._meters.get(main_ids[meter])) and main not in visited:
            visited.add(meter := main)
            yield main
