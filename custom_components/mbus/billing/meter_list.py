"""Preview and import of a bus's meter list, for the actions and the panel."""

from base64 import b64decode
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

from homeassistant.config_entries import ConfigSubentry
from homeassistant.core import HomeAssistant
from homeassistant.helpers import area_registry as ar, device_registry as dr

from ..coordinator import MBusCoordinator, get_coordinator
from ..core.encryption import check_key, set_pending_key
from ..core.meter_state import MeterState
from ..core.settings import MeterSettings
from ..mbuslib import decode_text
from ..registry.assignment_dates import (
    can_set_ratios,
    find_duplicate_ratio,
    get_energy_ratio,
    get_start_date,
)
from ..registry.errors import create_validation_error, translate_errors
from ..registry.translations import Translations
from ..sources import is_receiver
from ..storage.subentry_format import parse_settings, serialize_settings
from ..totals import TransformerRatios
from . import meter_list_cells
from .csv_format import is_workbook, normalize_whitespace, recover_encoding
from .installed_meters import (
    InstalledMeter,
    can_be_main_meter,
    get_main_meter_ids,
    iter_upstream_ids,
)
from .meter_index import MeterIndex, format_address, get_listed_interval
from .meter_list_areas import ListedAreas
from .meter_list_dates import RowDates
from .meter_list_headers import ListColumn
from .meter_list_parser import (
    MAX_LIST_BYTES,
    MeterList,
    MeterListRow,
    parse_meter_list,
)

_MAX_NEW_METERS = 250


def _normalize_name(name: str) -> str:
    """Return `name` in the form in which Home Assistant compares area names."""
    return normalize_whitespace(name).casefold().replace(" ", "")


def _matches_exported_text(text: str, current_text: str) -> bool:
    """Return whether the cell `text` is `current_text` after export and import."""
    return text == normalize_whitespace(current_text) or text == normalize_whitespace(
        recover_encoding(current_text)
    )


def _check_meter_key(installed: InstalledMeter, key: str) -> bool | None:
    """Return whether `key` decrypts the last data of `installed`; None if unknown."""
    settings = installed.meter.settings
    if settings.is_radio and settings.secondary_address:
        return installed.bus.radio.check_key(settings.secondary_address, key)
    return check_key(installed.meter.latest.readout, key)


def _validate_change(
    installed: InstalledMeter, label: str, column: ListColumn, value: Any
) -> None:
    """Raise if `installed`, which the list calls `label`, cannot take the `value`."""
    meter = installed.meter
    has_no_model = meter.settings.is_radio and meter.catalog.model is None
    match column:
        case ListColumn.KEY if _check_meter_key(installed, value) is False:
            raise create_validation_error("list_wrong_key", label)
        case ListColumn.ROLE if has_no_model and meter.medium != "electricity":
            raise create_validation_error("list_not_heard", label)
        case ListColumn.RATIO if has_no_model and not can_set_ratios(meter):
            raise create_validation_error("list_not_heard", label)
        case ListColumn.ROLE if meter.medium != "electricity":
            raise create_validation_error("list_no_role", label)
        case ListColumn.RATIO if not can_set_ratios(meter):
            raise create_validation_error("list_no_ratio", label)
        case ListColumn.RATIO if own_ratio := find_duplicate_ratio(meter, value):
            raise create_validation_error(
                "list_ratio_twice", label, ratio=f"{own_ratio:f}"
            )


def _replace_energy_ratio(settings: MeterSettings, ratio: Decimal) -> MeterSettings:
    """Return `settings` with ratios whose product is `ratio`, applied to energy too.

    The voltage ratio stays if it divides `ratio`: 50 x 6 becomes 40 x 6 for 240.
    """
    voltage = settings.voltage_ratio
    if ratio % voltage and ratio != settings.current_ratio * voltage:
        voltage = Decimal(1)
    current = Decimal(f"{(ratio / voltage).normalize():f}")
    return settings.replace_ratios(TransformerRatios(current, voltage, ratio != 1))


class MeterListPlan:
    """The changes that a list makes to a bus. Conflicts go to the list's errors."""

    def __init__(
        self, bus: MBusCoordinator, meter_list: MeterList, *, merge_areas: bool | None
    ) -> None:
        self._bus, self._areas = bus, ar.async_get(bus.hass)
        self._meter_index = MeterIndex(bus)
        self._is_radio = is_receiver(bus.config_entry)
        self._rows: dict[str, MeterListRow] = {}
        """By unique ID, or by the listed address if the meter is not configured."""
        self._changes = defaultdict[str, dict[ListColumn, Any]](dict)
        self._new_areas: dict[str, str] = {}
        self.new_subentries: dict[str, ConfigSubentry] = {}
        """Those of a receiver's listed meters that are not configured, by unique ID."""
        self._module_addresses = {
            heard.header.link_address.id: heard.address
            for heard in (bus.radio.list_heard_meters() if self._is_radio else ())
            if heard.header.link_address.id != heard.address.id
        }
        for row in meter_list.rows:
            with meter_list.collect_errors(row.line_number):
                self._match_row(row)
        self.areas_merged = (
            meter_list.areas.is_merge_evident(self._get_current_areas())
            if merge_areas is None
            else merge_areas
        )
        if self.areas_merged:
            self._fill_merged_areas(meter_list.areas)
        self._unique_ids_by_name = self._index_names()
        for key, row in self._rows.items():
            for column, value in row.values.items():
                if column is not ListColumn.VALID_FROM:
                    with meter_list.collect_errors(row.line_number):
                        self._plan_cell_change(key, column, value)
        self._reject_cycles(meter_list)
        self._dates = {
            key: RowDates(bus.hass, installed.meter, row, self._changes[key])
            for key, row in self._rows.items()
            if (installed := self._meter_index.bus_meters.get(key))
        }

    def _match_row(self, row: MeterListRow) -> None:
        """Assign `row` to its meter. Raise if it is ambiguous or a duplicate."""
        unique_ids, address_text = (
            self._meter_index.find_unique_ids(row.address) or self._plan_new_meter(row),
            format_address(row.address),
        )
        if len(unique_ids) > 1:
            choices = ", ".join(map(self._meter_index.get_label, unique_ids))
            raise create_validation_error(
                "list_shared_id", address_text, choices=choices
            )
        first_row = self._rows.setdefault(
            unique_ids[0] if unique_ids else address_text, row
        )
        if first_row is not row:
            raise create_validation_error(
                "list_id_twice",
                meter_list_cells.format_cell_for_error(address_text),
                line=first_row.line_number,
            )

    def _plan_new_meter(self, row: MeterListRow) -> list[str]:
        """Return the unique ID of the radio meter in `row`, which is added if new.

        The list is empty on a wired bus, and for a meter that another entry has.
        """
        address, meter_index = row.address, self._meter_index
        if not self._is_radio or isinstance(address, int) or not address.has_id:
            return []
        # The number on a meter may be that of its radio module.
        for candidate in (address, self._module_addresses.get(address.id, address)):
            if meter_index.find_unique_ids(candidate, all_buses=True):
                return meter_index.find_unique_ids(candidate)
        if len(self.new_subentries) >= _MAX_NEW_METERS:
            raise create_validation_error("list_too_many", "", limit=_MAX_NEW_METERS)
        # A unique ID keeps the ID of a replaced meter or of a module, which is not new.
        if any(
            f"-{address.id}" in key and meter.settings.serial_number != address.id
            for key, (_, meter, _, _) in meter_index.bus_meters.items()
        ):
            return []
        subentry = self._bus.radio.build_subentry(
            address, row.values.get(ListColumn.KEY)
        )
        # Without its key, so that the key is validated and previewed as a change.
        meter = MeterState(
            "", subentry.title, parse_settings(subentry.data).strip_keys()
        )
        device = dr.DeviceEntry(config_entry_id=self._bus.config_entry.entry_id)
        key = meter_index.add_planned_meter(
            InstalledMeter(self._bus, meter, device, None)
        )
        self.new_subentries[key] = subentry
        return [key]

    def _get_current_areas(self) -> dict[int, str | None]:
        """Return the area ID of each listed meter of the bus, by line number."""
        return {
            row.line_number: installed.device.area_id
            for key, row in self._rows.items()
            if (installed := self._meter_index.bus_meters.get(key))
        }

    def _fill_merged_areas(self, areas: ListedAreas) -> None:
        """Give each row with an empty cell below one of `areas` that area."""
        for key, row in self._rows.items():
            if source_line := areas.source_lines.get(row.line_number):
                values = row.values | {ListColumn.AREA: areas.names[source_line]}
                self._rows[key] = row._replace(values=values)

    def _get_planned_name(self, key: str) -> str:
        """Return the name of the meter `key` after the list is applied."""
        name: str | None = self._changes.get(key, {}).get(ListColumn.NAME)
        return name or self._meter_index.meters[key].meter.name

    def _index_names(self) -> dict[str, list[str]]:
        """Return the unique IDs by normalized name. Planned names take precedence."""
        current_names = {
            key: installed.meter.name
            for key, installed in self._meter_index.meters.items()
        }
        planned_names = current_names | {
            key: name
            for key, row in self._rows.items()
            if (name := row.values.get(ListColumn.NAME))
        }
        unique_ids_by_name: dict[str, list[str]] = {}
        for names in (current_names, planned_names):
            index = defaultdict(list)
            for key, name in names.items():
                index[_normalize_name(name)].append(key)
            unique_ids_by_name |= index
        return unique_ids_by_name

    def _plan_cell_change(self, key: str, column: ListColumn, value: Any) -> None:
        """Validate `value` for `column`, and record it if it changes meter `key`."""
        installed = self._meter_index.bus_meters.get(key)
        old = self._get_current_values(key)[column] if installed else None
        if column in (ListColumn.NAME, ListColumn.AREA):
            if old and _matches_exported_text(value, old):
                return
            value = meter_list_cells.parse_name_cell(value)
        elif column is ListColumn.RATIO:
            # The export always has a decimal point, so its 1.234 is not ambiguous.
            if old and value == str(old):
                return
            value = meter_list_cells.parse_ratio_cell(value)
        elif column is ListColumn.MAIN_METER:
            value = self._resolve_main_meter(key, value, old)
        if installed and column is ListColumn.AREA:
            value = self._resolve_area_name(value)
        if installed and value not in (old, None):
            label = self._meter_index.get_label(key)
            _validate_change(installed, label, column, value)
            if column is ListColumn.MAIN_METER and not can_be_main_meter(
                self._meter_index.meters[value].meter, installed.meter
            ):
                main_label = self._meter_index.get_label(value, all_buses=True)
                raise create_validation_error(
                    "list_main_medium", label, main=main_label
                )
            self._changes[key][column] = value

    def _get_current_values(self, key: str) -> dict[ListColumn, Any]:
        """Return the current value of each column for the meter `key`."""
        _, meter, _, area = self._meter_index.bus_meters[key]
        return {
            ListColumn.NAME: meter.name,
            ListColumn.AREA: area and area.name,
            ListColumn.MAIN_METER: meter.settings.building.main_meter,
            ListColumn.INTERVAL: get_listed_interval(meter.settings),
            ListColumn.KEY: meter.settings.encryption_key,
            ListColumn.CALIBRATED_UNTIL: meter.settings.building.calibrated_until,
            ListColumn.RATIO: get_energy_ratio(meter.settings),
            ListColumn.ROLE: meter.settings.building.role,
        }

    def _resolve_area_name(self, text: str) -> str:
        """Return the area name that `text` matches, or plan a new area."""
        if area := self._areas.async_get_area_by_name(text):
            return area.name
        if len(areas := self._areas.async_get_areas_by_alias(text)) == 1:
            return areas[0].name
        return self._new_areas.setdefault(_normalize_name(text), text)

    def _resolve_main_meter(
        self, key: str, text: str, current_main_id: str | None
    ) -> str | None:
        """Return the unique ID of the main meter that `text` names for meter `key`.

        Return None if that meter is in the list but is not configured.
        """
        meter_index, unique_ids = self._meter_index, []
        if current_main_id in meter_index.meters and _matches_exported_text(
            text, meter_index.get_label(current_main_id, all_buses=True)
        ):
            return current_main_id
        if (address := meter_list_cells.try_parse_address(text)) is not None:
            unique_ids = meter_index.find_unique_ids(address, all_buses=True)
            if not unique_ids and format_address(address) in self._rows:
                unique_ids = [format_address(address)]
        if not (
            unique_ids := unique_ids
            or self._unique_ids_by_name.get(_normalize_name(text), [])
        ):
            raise create_validation_error(
                "list_rounded_id"
                if meter_list_cells.is_scientific_notation(text)
                else "list_unknown_main",
                meter_list_cells.format_cell_for_error(text),
            )
        if len(unique_ids) > 1:
            raise create_validation_error(
                "list_unclear_main", meter_list_cells.format_cell_for_error(text)
            )
        if unique_ids == [key]:
            raise create_validation_error(
                "list_own_main", meter_list_cells.format_cell_for_error(text)
            )
        return unique_ids[0] if unique_ids[0] in meter_index.meters else None

    def _reject_cycles(self, meter_list: MeterList) -> None:
        """Add an error to `meter_list` for each main meter that forms a cycle."""
        changed_main_ids = {
            key: changes[ListColumn.MAIN_METER]
            for key, changes in self._changes.items()
            if ListColumn.MAIN_METER in changes
        }
        main_meter_ids = get_main_meter_ids(self._meter_index.meters) | changed_main_ids
        for key in changed_main_ids:
            if key in (upstream_ids := list(iter_upstream_ids(main_meter_ids, key))):
                cycle = " → ".join(
                    map(self._meter_index.get_display_id, (key, *upstream_ids))
                )
                with meter_list.collect_errors(self._rows[key].line_number):
                    raise create_validation_error("list_circle", "", circle=cycle)

    def _format_preview_value(self, column: ListColumn, value: Any) -> str | int | None:
        """Return `value` of `column` for the preview. A key gives None."""
        if value is None or column is ListColumn.KEY:
            return None
        if column is ListColumn.MAIN_METER:
            return (
                self._get_planned_name(value)
                if value in self._meter_index.meters
                else None
            )
        return value if isinstance(value, int) else str(value)

    def _build_change_rows(self, key: str) -> list[dict[str, Any]]:
        """Return the changes of the meter `key`. A corrected date keeps its value."""
        installed, dates = self._meter_index.bus_meters[key], self._dates[key]
        old_values = self._get_current_values(key)
        new_values = self._changes[key] | {c: old_values[c] for c in dates.old_dates}
        return [
            {
                "id": self._meter_index.get_display_id(key),
                "device_id": None
                if key in self.new_subentries
                else installed.device.id,
                "meter": installed.meter.name,
                "field": column.value,
                "old": self._format_preview_value(column, old_values[column]),
                "new": self._format_preview_value(column, value),
                "valid_from": (day := get_start_date(dates.get_valid_from(column)))
                and day.isoformat(),
                "old_valid_from": (day := dates.old_dates.get(column))
                and day.isoformat(),
            }
            for column, value in new_values.items()
        ]

    def build_preview(self) -> dict[str, Any]:
        """Return the changes, the new areas and the unmatched meters as JSON data."""
        bus_meters, get_display_id = (
            self._meter_index.bus_meters,
            self._meter_index.get_display_id,
        )
        missing = [
            row.address for key, row in self._rows.items() if key not in bus_meters
        ]
        return {
            "changes": [
                change for key in self._dates for change in self._build_change_rows(key)
            ],
            "new_areas": list(self._new_areas.values()),
            "new_meters": list(map(get_display_id, self.new_subentries)),
            "not_found": [
                format_address(address) if isinstance(address, int) else address.id
                for address in missing
            ],
            "not_listed": [
                get_display_id(key) for key in bus_meters if key not in self._rows
            ],
        }

    def apply_changes(self) -> None:
        """Update the devices, areas and subentries, with no await in between.

        The plan must have no `new_subentries`.
        """
        hass, entry = self._bus.hass, self._bus.config_entry
        for key, dates in self._dates.items():
            installed, changes = self._meter_index.bus_meters[key], self._changes[key]
            stored_values = {column: str(value) for column, value in changes.items()}
            device_changes: dict[str, Any] = {}
            if name := changes.get(ListColumn.NAME):
                device_changes["name_by_user"] = name
            if area := changes.get(ListColumn.AREA):
                device_changes["area_id"] = self._areas.async_get_or_create(area).id
                stored_values[ListColumn.AREA] = device_changes["area_id"]
            dates.apply_dates(stored_values)
            dr.async_get(hass).async_update_device(
                installed.device.id, **device_changes
            )

            subentry = entry.subentries[installed.meter.id]
            values, old_settings = (
                self._get_current_values(key) | changes,
                parse_settings(subentry.data),
            )
            settings = replace(
                old_settings,
                interval=changes.get(ListColumn.INTERVAL, old_settings.interval),
                building=replace(
                    old_settings.building,
                    main_meter=values[ListColumn.MAIN_METER],
                    role=values[ListColumn.ROLE],
                    calibrated_until=values[ListColumn.CALIBRATED_UNTIL],
                ),
            )
            if ratio := changes.get(ListColumn.RATIO):
                settings = _replace_energy_ratio(settings, ratio)
            if new_key := changes.get(ListColumn.KEY):
                settings = set_pending_key(
                    settings, new_key, installed.meter.latest.readout
                )
            hass.config_entries.async_update_subentry(
                entry,
                subentry,
                title=name or subentry.title,
                data=subentry.data
                if settings == old_settings
                else serialize_settings(settings),
            )


def decode_list_file(base64_data: str) -> str | None:
    """Return the text of the file `base64_data`, or None if invalid or too large."""
    try:
        data = b64decode(base64_data, validate=True)
    except ValueError:
        return None
    return decode_text(data) if len(data) <= MAX_LIST_BYTES else None


async def _async_parse_list(
    hass: HomeAssistant, text: str, columns: Sequence[ListColumn | None]
) -> MeterList:
    """Parse `text` in the executor, or return an error if it is too large."""
    truncated = text[: MAX_LIST_BYTES + 1]
    if len(truncated.encode(errors="replace")) > MAX_LIST_BYTES and not is_workbook(
        text
    ):
        return MeterList(errors=[(1, create_validation_error("list_too_large", ""))])
    return await hass.async_add_executor_job(parse_meter_list, text, columns)


async def async_set_meter_list(
    hass: HomeAssistant,
    entry_id: str,
    text: str,
    language: str,
    *,
    apply: bool,
    columns: Sequence[ListColumn | None] = (),
    merge_areas: bool | None = None,
) -> dict[str, Any]:
    """Return the preview of the list `text` for the bus `entry_id`.

    Errors are translated to `language`. If `apply` is set and there is no error, the
    changes are also applied. `columns` and `merge_areas` override what is detected.
    """
    translations = await Translations.async_load(hass, language)
    meter_list = await _async_parse_list(hass, text, columns)
    # The bus may have been reloaded during an await, so it is looked up afterwards.
    bus = get_coordinator(hass, entry_id)
    plan = MeterListPlan(bus, meter_list, merge_areas=merge_areas)
    errors = [
        {
            "line": line,
            "cause": translations.format_error(error),
            "code": str(error.translation_key).removeprefix("list_"),
        }
        for line, error in sorted(meter_list.errors, key=lambda item: item[0])
    ]
    response = plan.build_preview() | {
        "columns": [
            {"header": header, "field": column and column.value}
            for header, column in meter_list.columns
        ],
        "skipped_lines": meter_list.skipped_lines,
        "empty_area_lines": list(meter_list.areas.source_lines),
        "areas_merged": plan.areas_merged,
        "errors": errors,
        "applied": apply and not errors,
    }
    if response["applied"]:
        if plan.new_subentries:
            for subentry in plan.new_subentries.values():
                hass.config_entries.async_add_subentry(bus.config_entry, subentry)
            bus.subentries.async_synchronize()
            plan = MeterListPlan(bus, meter_list, merge_areas=plan.areas_merged)
        plan.apply_changes()
    return response


def raise_first_error(response: dict[str, Any]) -> None:
    """Raise the first error in `response`, for callers that request no response."""
    if errors := response["errors"]:
        raise create_validation_error(
            "list_refused", "", line=errors[0]["line"], reason=errors[0]["cause"]
        )


async def async_add_listed_meter(
    hass: HomeAssistant, entry_id: str, meter_id: str, key_input: str
) -> None:
    """Add the meter `meter_id` to the entry `entry_id`.

    `key_input` is a radio meter's key, or empty.
    """
    address, bus = (
        meter_list_cells.parse_id_cell(meter_id),
        get_coordinator(hass, entry_id),
    )
    if is_receiver(bus.config_entry) and not isinstance(address, int):
        key = meter_list_cells.parse_key_cell(key_input) if key_input.strip() else None
        if meter := bus.radio.find_configured_meter(address):
            raise create_validation_error(
                "list_already_added", meter.state.display_name
            )
        if key and bus.radio.check_key(address, key) is False:
            raise create_validation_error("heard_wrong_key", address.id)
        await bus.radio.async_add_meter(address, key)
        return
    with translate_errors(format_address(address)):
        discovered = await bus.wired.routes.identify(address)
    bus = get_coordinator(hass, entry_id)
    if configured := bus.wired.find_configured_meter(discovered):
        raise create_validation_error(
            "list_already_added", configured.state.display_name
        )
    await bus.wired.async_add_meters([discovered])
