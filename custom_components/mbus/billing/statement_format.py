"""A statement as JSON data, for the action's response and the panel."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

from ..history.assignments import Assignment
from ..history.building_layout import BilledMeter
from ..history.consumption import (
    Amount,
    ConsumptionPart,
    StatementRemark,
    subtract_amounts,
    sum_amounts,
)
from ..history.readings import get_meter_id
from ..history.statement import AreaRow, MainRow, MeterRow, Statement
from ..history.timeline import TimelinePoint
from ..registry.translations import Translations
from ..totals.segment import strip_trailing_zeros
from .readings_at_date import get_reading_time


def serialize_statement(
    statement: Statement,
    translations: Translations,
    serialize_number: Callable[[Decimal], object],
) -> dict[str, Any]:
    """Return `statement` as JSON data, with names from `translations`.

    `serialize_number` gives floats for the action, and strings for the panel.
    """

    def serialize_value(amount: Amount) -> object:
        return None if amount.value is None else serialize_number(amount.value)

    def serialize_medium(medium: str) -> dict[str, Any]:
        name = translations.get_billing_medium_name(medium)
        return {"medium": medium, "medium_name": name}

    def serialize_reading(point: TimelinePoint) -> dict[str, Any]:
        return {
            "value": serialize_number(point.value),
            "unit": point.unit,
            "time": get_reading_time(point.timestamp, point.source).isoformat(),
            "source": str(point.source),
        }

    def serialize_part(part: ConsumptionPart) -> dict[str, Any]:
        return {
            "id": get_meter_id(part.physical_id),
            "start": serialize_reading(part.start),
            "end": serialize_reading(part.end),
            "consumption": serialize_value(part.amount),
        }

    def serialize_meter_row(row: MeterRow) -> dict[str, Any]:
        (measurand, is_tariff), parts, amount = row.consumption
        expiry = row.meter.calibrated_until
        return {
            **_serialize_meter(row.meter, row.area),
            **serialize_medium(row.meter.get_medium(measurand)),
            "role": str(row.role),
            "measures": row.measures,
            "start": row.days.start.isoformat(),
            "end": row.days.end.isoformat(),
            "key": measurand.key,
            "total": translations.get_sensor_name(measurand),
            "is_tariff": is_tariff,
            "unit": measurand.unit,
            "consumption": serialize_value(amount),
            "calibrated_until": expiry and expiry.isoformat(),
            "remarks": _list_remarks(amount),
            "parts": list(map(serialize_part, parts)),
        }

    def serialize_shares(row: AreaRow) -> dict[str, Any]:
        if row.solar is None:
            return {}
        return {
            "solar_consumption": serialize_value(row.solar),
            "grid_consumption": serialize_value(
                subtract_amounts(row.amount, row.solar)
            ),
        }

    def serialize_area_row(row: AreaRow) -> dict[str, Any]:
        return {
            **_serialize_area(row.area),
            **serialize_medium(row.medium),
            "unit": row.unit,
            "consumption": serialize_value(row.amount),
            **serialize_shares(row),
            "remarks": _list_remarks(row.amount, row.solar),
            "is_unused": row.is_unused,
            "text": _describe_amount(row.amount, row.unit, translations),
        }

    def serialize_main_row(row: MainRow) -> dict[str, Any]:
        names = "consumption", "production", "export", "submeters", "remainder"
        return {
            **_serialize_meter(row.meter, row.area),
            "role": str(row.role),
            "unit": row.unit,
            **{name: serialize_value(getattr(row, name)) for name in names},
            "remainder_solar": row.remainder_solar
            and serialize_value(row.remainder_solar),
            "remarks": _list_remarks(row.remainder, row.remainder_solar),
        }

    return {
        "meters": list(map(serialize_meter_row, statement.meters)),
        "areas": list(map(serialize_area_row, statement.subtotals)),
        "mains": list(map(serialize_main_row, statement.mains)),
    }


def _serialize_area(area: Assignment) -> dict[str, Any]:
    return {"area": area.label or None, "area_id": area.value or None}


def _serialize_meter(meter: BilledMeter, area: Assignment) -> dict[str, Any]:
    identity = {"device_id": meter.device_id, "name": meter.name}
    return identity | {"id": meter.serial_number} | _serialize_area(area)


def _list_remarks(*amounts: Amount | None) -> list[str]:
    remarks = sum_amounts(filter(None, amounts)).remarks
    return [str(remark) for remark in StatementRemark if remark in remarks]


def _describe_amount(
    amount: Amount, unit: str | None, translations: Translations
) -> str:
    """Return `amount` for a message: "unknown", or its number with its remarks."""
    if amount.value is None:
        return translations.labels["unknown_amount"]
    # An adjusted figure is exact, and only differs from the readings' difference.
    remarks = [
        translations.remarks[remark]
        for remark in _list_remarks(amount)
        if remark != StatementRemark.ADJUSTED
    ]
    text = translations.format_amount(strip_trailing_zeros(amount.value), unit)
    return f"{text} ({', '.join(remarks)})" if remarks else text
