"""From when the changes in a row of a meter list apply."""

from collections.abc import Collection
from datetime import date

from homeassistant.core import HomeAssistant

from ..core.meter_state import MeterState
from ..history.assignments import (
    ALWAYS,
    AREA,
    MAIN_METER,
    ROLE,
    AssignmentField,
    AssignmentKey,
)
from ..registry.assignment_dates import async_redate, get_ratio_key, get_start_date
from ..registry.assignments import async_assign, get_assignments, resolve_valid_from
from .meter_list_headers import ListColumn
from .meter_list_parser import MeterListRow

_LIST_DATE = AssignmentKey(AssignmentField.LIST_DATE)


class RowDates:
    """Applies the `Valid from` of `row`, which changes `changed_columns` of `meter`.

    It dates a changed area, main meter, role or ratio. If none of them changes, it
    corrects the date of the most recent change.
    """

    def __init__(
        self,
        hass: HomeAssistant,
        meter: MeterState,
        row: MeterListRow,
        changed_columns: Collection[ListColumn],
    ) -> None:
        self._hass, self._unique_id = hass, meter.settings.unique_id
        self._meter = meter
        self._day: date | None = row.values.get(ListColumn.VALID_FROM)
        keys = {
            ListColumn.AREA: AREA,
            ListColumn.MAIN_METER: MAIN_METER,
            ListColumn.ROLE: ROLE,
            ListColumn.RATIO: get_ratio_key(meter),
        }
        # A row that names only an area must not move the date of a ratio.
        self._keys = {c: key for c, key in keys.items() if c in row.values} or keys
        self._changed_columns = self._keys.keys() & changed_columns
        self.old_dates = self._find_dates_to_correct()
        """The present date of each column whose date is corrected."""

    def _find_latest_changes(self) -> dict[ListColumn, date]:
        """Return the columns that were changed most recently, with that day."""
        assignments = get_assignments(self._hass, self._unique_id)
        days = {
            column: day
            for column, key in self._keys.items()
            if (day := get_start_date(assignments.get_changes(key)[-1].valid_from))
        }
        return {c: day for c, day in days.items() if day == max(days.values())}

    def _build_marker(self) -> str:
        """Return `Valid from` with the day of the most recent change.

        A first area applies to the whole past, whatever its row's date. Without this
        marker, that row would correct another date when it is applied again.
        """
        return f"{self._day} {max(self._find_latest_changes().values(), default='')}"

    def _find_dates_to_correct(self) -> dict[ListColumn, date]:
        marker = get_assignments(self._hass, self._unique_id).get_changes(_LIST_DATE)
        if (
            self._day is None
            or self._changed_columns
            or marker[-1].value == self._build_marker()
        ):
            return {}
        return {c: d for c, d in self._find_latest_changes().items() if d != self._day}

    def get_valid_from(self, column: ListColumn) -> float:
        """Return the Unix time from which the row's value of `column` applies."""
        if (key := self._keys.get(column)) is None:
            return ALWAYS
        return resolve_valid_from(self._hass, self._unique_id, key, self._day)

    def apply_dates(self, values: dict[ListColumn, str]) -> None:
        """Store the dates, with the `values` of the changed columns.

        Call it before the device and the settings are changed.
        """
        hass, unique_id = self._hass, self._unique_id
        for column in self._changed_columns:
            key, valid_from = self._keys[column], self.get_valid_from(column)
            async_assign(hass, unique_id, key, values[column], valid_from)
        for column in self.old_dates:
            key, valid_from = self._keys[column], self.get_valid_from(column)
            async_redate(hass, self._meter, key, valid_from)
        if self._day and (self._changed_columns or self.old_dates):
            async_assign(hass, unique_id, _LIST_DATE, self._build_marker(), ALWAYS)
