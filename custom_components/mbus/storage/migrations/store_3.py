"""Parser for store 3, and for cache 1, which had the measurands and the last values.

The keyword-only parameters of the parsers are the stored JSON keys. Do not rename them.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...core.meter_state import MeterState
from ...core.settings import Successor
from ...totals import Total, TotalsState
from ...totals.segment import Segment, SegmentCause
from .. import meter_format
from ..catalog_format import parse_catalog
from ..json_fields import (
    create_object_parser,
    parse_decimal,
    parse_dict,
    parse_list,
    parse_sample,
    parse_str,
)
from ..totals_tables import parse_candidate, parse_scale


def parse_meter(
    cache: Any, name: str, *, totals: Any, successor: Any, silence: Any, **fields: Any
) -> MeterState:
    """Return the meter for the part `name` of a store, completed from its `cache`."""
    meter = replace(
        meter_format.parse_meter(successor=None, **fields),
        totals_state=_parse_totals(totals),
        successor=successor
        and Successor(parse_str(successor[0]), _parse_totals(successor[1])),
    )
    # The cache is only a copy, and may be missing or hold anything at all.
    with suppress(Exception):
        status = dict(cache["meters"][name])
        catalog = parse_catalog(meter.catalog, **cache["kinds"][status.pop("kind")])
        # The store takes precedence if the files were saved at different times.
        if all(
            (catalog.sensors[key].semantic_key, catalog.sensors[key].unit)
            == (measurand.semantic_key, measurand.unit)
            for key, measurand in catalog.measurands.items()
        ):
            meter = replace(meter, catalog=catalog)
            return meter_format.parse_status(meter, **status, silence=silence)
    return meter_format.parse_status(meter, silence=silence)


def _parse_totals(data: Any) -> TotalsState:
    return TotalsState(parse_dict(create_object_parser(_parse_total), data))


def _parse_total(
    *, chain: Any, peak: Any, base: Any, trail: Any, waiting: Any, interrupted: Any
) -> Total:
    return Total(
        parse_list(create_object_parser(_parse_segment), chain),
        parse_decimal(peak),
        parse_decimal(base),
        parse_list(parse_sample, trail),
        waiting and parse_candidate(**waiting),
        interrupted and parse_candidate(**interrupted),
    )


def _parse_segment(
    *, meter: Any, cause: Any, first: Any, last: Any, scale: Any, offset: Any
) -> Segment:
    return Segment(
        *(parse_str(meter), SegmentCause(cause)),
        *(parse_sample(first), parse_sample(last)),
        *(parse_scale(*scale), parse_decimal(offset)),
    )
