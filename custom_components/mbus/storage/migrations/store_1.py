"""Conversion of store 1, in which a total was a register and an offset, to store 2.

The keyword-only parameters of the converters are the stored JSON keys. Do not rename
them.
"""

from collections.abc import Mapping
from typing import Any

from ...core.settings import get_physical_id
from ...totals.segment import NO_PHYSICAL_ID
from ...totals.total import PERSISTENT_SAMPLE_COUNT
from ..json_fields import JsonObject, parse_decimal
from ..subentry_format import parse_settings


def convert_to_store_2(
    meter_data: Mapping[str, Any], settings: Mapping[str, Any], port: str
) -> JsonObject:
    """Return one subentry's `meter_data` as in store 2, with unchanged totals."""
    physical_id = get_physical_id(parse_settings(settings).secondary_address)
    totals = {
        key: _convert_total(physical_id, **old)
        for key, old in meter_data["totals"].items()
    }
    successor = move = None
    if successor_data := meter_data.get("successor"):
        successor_id, successor_totals = successor_data
        registers = {
            k: _convert_successor_total(successor_id, **old)
            for k, old in successor_totals.items()
            if not old.get("is_sum")
        }
        successor = {"identity": successor_id, "ledger": {"totals": registers}}
    if change := meter_data.get("change"):
        move = dict(zip(("addresses", "baudrates", "at"), change, strict=True))
    return {
        "settings": settings,
        "port": port,
        "catalog": {
            **meter_data,
            "measurands": {
                measurand["key"]: measurand for measurand in meter_data["measurands"]
            },
        },
        "ledger": {"totals": totals},
        "successor": successor,
        "move": move,
    }


def _convert_total(
    physical_id: str,
    *,
    at: float,
    register: str | None = None,
    offset: str = "0",
    factor: str = "1",
    carry: str | None = None,
    before: Any = None,
    fall: Any = None,
    is_provisional: bool = False,
    **_: object,
) -> JsonObject:
    """Return a total in the format of store 2.

    `carry` is a value that awaited a new meter. `before` is the state before a reset.
    """
    if register is None and carry is None:
        return {}
    value, cause = register or "0", "blank" if is_provisional else "meter"
    if register is None or (is_provisional and parse_decimal(value)):
        physical_id, offset = (
            NO_PHYSICAL_ID,
            carry if register is None and carry else offset,
        )
    end = parse_decimal(offset) + parse_decimal(value) * parse_decimal(factor)
    segment = _build_segment(
        physical_id, cause, [value, 0], [value, at], factor, offset
    )
    segments = [segment]
    if before is not None and physical_id:
        old_value = parse_decimal(before[0])
        old_offset = parse_decimal(before[1])
        ended_at = before[2]
        ended = old_offset + old_value * parse_decimal(factor)
        # A partial counter began again from 0. A lifetime total went on from its end.
        start = ended if ended <= end else parse_decimal(offset)
        old_factor_and_offset = factor, str(start - old_value * parse_decimal(factor))
        first = [str((start - parse_decimal(offset)) / parse_decimal(factor)), ended_at]
        closed = _build_segment(
            physical_id,
            "meter",
            [before[0], 0],
            [before[0], ended_at],
            *old_factor_and_offset,
        )
        segments = [closed, segment | {"cause": "reset", "first": first}]
    total: JsonObject = {"chain": segments, "peak": str(end)}
    if fall is not None:
        # Its readings were not counted, so the next that agrees brings the repair back.
        candidate = {
            "sign": "fall",
            "first": fall[:2],
            "last": fall[2:],
            "count": PERSISTENT_SAMPLE_COUNT,
        }
        total |= {"runs": [candidate], "state": "holding"}
    return total


def _convert_successor_total(
    physical_id: str,
    *,
    at: float,
    register: str | None = None,
    offset: str = "0",
    factor: str = "1",
    **_: object,
) -> JsonObject:
    """Return a successor's total in the format of store 2.

    It began at 0, so `offset` determines its first register value.
    """
    if register is None:
        return {}
    first = [str(-parse_decimal(offset) / parse_decimal(factor)), at]
    segment = _build_segment(physical_id, "meter", first, [register, at], factor, "0")
    return {
        "chain": [segment],
        "peak": str(parse_decimal(register) * parse_decimal(factor)),
    }


def _build_segment(
    physical_id: str, cause: str, first: Any, last: Any, factor: str, offset: str
) -> JsonObject:
    endpoints = {"first": first, "last": last}
    return {
        "meter": physical_id,
        "cause": cause,
        **endpoints,
        "factor": factor,
        "offset": offset,
    }
