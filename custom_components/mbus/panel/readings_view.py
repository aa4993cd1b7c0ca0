"""The rows of the readings export, serialized for the panel's Readings tab."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from homeassistant.helpers.json import json_dumps

from ..billing.readings_at_date import get_reading_time
from ..billing.readings_export import ExportRow
from ..history.consumption import StatementRemark
from ..registry.translations import Translations


def serialize_export_rows(translations: Translations, rows: Iterable[ExportRow]) -> str:
    """Return the batch `rows` as a JSON array.

    Encoding a million objects as one message would block the event loop, and parsing
    them would freeze the page.
    """
    get_total_name = cache(translations.get_sensor_name)

    @cache
    def describe_remarks(remarks: frozenset[StatementRemark]) -> str:
        # `adjusted` has no text: the figure is exact.
        texts = (translations.remarks.get(r) for r in StatementRemark if r in remarks)
        return ", ".join(filter(None, texts))

    def serialize_row(row: ExportRow) -> dict[str, Any]:
        point, (consumption, remarks) = row.reading, row.amount
        return {
            "time": row.time,
            "id": row.meter_id,
            "name": row.name,
            "area": row.area,
            "medium": translations.get_billing_medium_name(row.medium),
            "total": get_total_name(row.measurand),
            "reading": point
            and {
                "number": f"{point.value:zf}",
                "time": get_reading_time(point.timestamp, point.source).isoformat(),
                "source": point.source,
            },
            "consumption": None if consumption is None else f"{consumption:zf}",
            "unit": row.measurand.unit,
            "remarks": describe_remarks(remarks),
        }

    return json_dumps(list(map(serialize_row, rows)))
