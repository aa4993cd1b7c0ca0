"""Parser for store 2, which included the cache and stored months and omitted defaults.

Its registers included a profile's factor, which is now applied on reading.

The keyword-only parameters of the parsers are the stored JSON keys. Do not rename them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Any

from ...core.catalog import UNKNOWN_UNIT, KnownSensor, SensorCatalog
from ...core.meter_state import MeterState, PendingWrite, StoredValuesState
from ...core.settings import Successor, is_identity
from ...history.backfill import infer_register_scaling
from ...history.events import JournalEvent, RegisterKey, StoredValuesEvent
from ...totals import Candidate, Classification, Total, TotalsState, UserDecision
from ...totals.segment import NO_PHYSICAL_ID, ONE, Sample, Scale, Segment, SegmentCause
from ..catalog_format import parse_measurand, parse_model
from ..json_fields import (
    convert_optional,
    create_object_parser,
    parse_bool,
    parse_decimal,
    parse_dict,
    parse_int,
    parse_list,
    parse_sample,
    parse_str,
    parse_str_set,
    parse_timestamp,
)
from ..meter_format import parse_last_values, parse_move
from ..subentry_format import parse_settings
from ..totals_tables import parse_scale

_CLASSIFICATIONS = {"blank": Classification.FIRST_SAMPLE} | {
    sign.value: sign for sign in Classification
}


def parse_meter(meter_data: Mapping[str, Any]) -> tuple[MeterState, list[JournalEvent]]:
    """Return the meter in `meter_data`, and journal events for its stored months."""
    settings, catalog_data = (
        parse_settings(meter_data["settings"]),
        meter_data["catalog"],
    )
    catalog, archive = _parse_catalog(catalog_data), meter_data.get("archive", {})
    gains = {
        key: gain
        for key, gain in parse_dict(
            parse_decimal, catalog_data.get("factors", {})
        ).items()
        if not (key in catalog.measurands and catalog.measurands[key].parts)
    }
    totals = {
        key: _prepend_predecessor_segment(total, settings.unique_id)
        for key, total in _parse_totals(meter_data["ledger"], gains).items()
    }
    successor = meter_data.get("successor")
    meter = MeterState(
        id="",
        name="",
        settings=settings,
        port=parse_str(meter_data.get("port", "")),
        catalog=catalog,
        totals_state=TotalsState(totals),
        successor=successor
        and Successor(
            parse_str(successor["identity"]),
            TotalsState(_parse_totals(successor["ledger"], {})),
        ),
        pending_write=convert_optional(
            create_object_parser(_parse_move), meter_data.get("move")
        ),
        were_months_offered=parse_bool(archive.get("is_offered", False)),
        cached_values=meter_data.get("last")
        and parse_last_values(catalog.measurands, **meter_data["last"]),
    )
    events = list(_parse_stored_values(meter, archive.get("meters", {}), gains))
    has_more = archive.get("has_more", False)
    read_at = archive.get("read_further_at", 0)
    return replace(
        meter,
        stored_values=StoredValuesState(
            bool(events), parse_bool(has_more), parse_timestamp(read_at)
        ),
    ), events


def _parse_move(
    *, addresses: Any = (), baudrates: Any = (), at: Any = 0
) -> PendingWrite:
    return parse_move(addresses, baudrates, at)


def _parse_catalog(data: Mapping[str, Any]) -> SensorCatalog:
    measurands = {}
    sensors = {
        key: KnownSensor(None, key, UNKNOWN_UNIT)
        for key in parse_str_set(data.get("orphans", ()))
    }
    for key, fields in data["measurands"].items():
        record = convert_optional(parse_str, fields.get("origin"))
        known = {k: v for k, v in fields.items() if k not in ("origin", "former_key")}
        measurands[key] = measurand = parse_measurand(**known, record=record or "")
        sensors[key] = KnownSensor.from_measurand(measurand)._replace(record=record)
    return SensorCatalog(
        sensors,
        parse_dict(parse_str, data.get("aliases", {})),
        adjusted=parse_str_set(data.get("adjusted", ())),
        bidirectional=parse_str_set(data.get("two_way", ())),
        inactive=parse_str_set(data.get("dormant", ())),
        activated=parse_str_set(data.get("woken", ())),
        model=convert_optional(create_object_parser(parse_model), data.get("model")),
        measurands=measurands,
        decimals=parse_dict(parse_int, data["decimals"]),
    )


def _parse_totals(
    state_data: Mapping[str, Any], gains: Mapping[str, Decimal]
) -> dict[str, Total]:
    return {
        key: _parse_total(gains.get(key, ONE), **data)
        for key, data in state_data["totals"].items()
    }


def _parse_total(
    gain: Decimal,
    *,
    chain: Any = (),
    peak: Any = "0",
    base: Any = "0",
    trail: Any = (),
    runs: Any = (),
    state: Any = "following",
    question: Any = None,
) -> Total:
    current_physical_id = chain[-1]["meter"] if chain else NO_PHYSICAL_ID
    segments = tuple(
        _parse_segment(gain if s["meter"] == current_physical_id else ONE, **s)
        for s in chain
    )
    candidates = [
        _parse_candidate(gain, question, **candidate)
        for candidate in runs
        if candidate["sign"] in _CLASSIFICATIONS
    ]
    pending = candidates.pop() if candidates and state != "following" else None
    repeated_jumps = [
        candidate for candidate in candidates if candidate.is_repeated_jump
    ]
    interrupted = max(
        repeated_jumps,
        key=lambda candidate: bool(candidate.decision_options),
        default=None,
    )
    recent_samples = tuple(
        _parse_scaled_sample(sample_data, gain) for sample_data in trail
    )
    return Total(
        segments,
        parse_decimal(peak),
        parse_decimal(base),
        recent_samples,
        pending,
        interrupted,
    )


def _parse_scaled_sample(data: Any, gain: Decimal) -> Sample:
    value, timestamp = parse_sample(data)
    return Sample(value / abs(gain), timestamp)


def _parse_segment(
    gain: Decimal,
    *,
    meter: Any,
    cause: Any,
    first: Any,
    last: Any,
    factor: Any = "1",
    offset: Any = "0",
) -> Segment:
    cause = "scale" if cause == "ratio" else cause
    if not first[1]:
        # It came from store 1, which did not know when a segment began.
        cause = (
            "blank" if cause == "blank" and not parse_decimal(last[0]) else "restored"
        )
        first = last
    endpoints, scale = (
        (_parse_scaled_sample(first, gain), _parse_scaled_sample(last, gain)),
        parse_scale(factor, str(gain)),
    )
    return Segment(
        parse_str(meter), SegmentCause(cause), *endpoints, scale, parse_decimal(offset)
    )


def _parse_candidate(
    gain: Decimal,
    question: Any,
    *,
    sign: Any,
    first: Any,
    last: Any,
    count: Any = 1,
    top: Any = None,
    ratios: Any = (),
) -> Candidate:
    decision_options = (
        question["offers"] if question and question["run"]["first"] == first else {}
    )
    return Candidate(
        *(
            _CLASSIFICATIONS[sign],
            _parse_scaled_sample(first, gain),
            _parse_scaled_sample(last, gain),
            _parse_scaled_sample(top or last, gain),
        ),
        parse_int(count),
        tuple(
            (_parse_scaled_sample(sample_data, gain), parse_scale(ratio, str(gain)))
            for sample_data, ratio in ratios
        ),
        {
            UserDecision(decision): new and _parse_scaled_sample(new["first"], gain)
            for decision, new in decision_options.items()
        },
    )


def _prepend_predecessor_segment(total: Total, unique_id: str) -> Total:
    """Return `total` with a placeholder segment if meter `unique_id` was replaced.

    Store 1 did not record a replaced meter. Its period must not get the current meter's
    months.
    """
    first = total.segments[0] if total.segments else None
    if not (
        first
        and is_identity(unique_id)
        and first.physical_id not in (unique_id, NO_PHYSICAL_ID)
    ):
        return total
    gap = Segment.create(
        NO_PHYSICAL_ID, SegmentCause.NEW_METER, first.first, Scale(), first.start
    )
    return replace(total, segments=(gap, *total.segments))


def _parse_stored_values(
    meter: MeterState, archive: Mapping[str, Any], gains: Mapping[str, Decimal]
) -> Iterator[JournalEvent]:
    for physical_id, registers in archive.items():
        for key in registers.keys() & meter.catalog.measurands.keys():
            series, measurand = registers[key], meter.catalog.measurands[key]
            gain = gains.get(key, ONE) if physical_id == meter.physical_id else ONE
            # A profile's factor had been applied to the months, but not the dialog's.
            applied = ONE if "factor" in meter.settings.profile else gain
            values = parse_dict(parse_decimal, series["values"])
            rollover_moduli = tuple(
                c / abs(gain)
                for c in parse_list(parse_decimal, series.get("capacities", ()))
            )
            yield StoredValuesEvent(
                RegisterKey(meter.settings.unique_id, physical_id, key),
                infer_register_scaling(measurand, gain)._replace(
                    rollover_moduli=rollover_moduli
                ),
                {
                    datetime.fromisoformat(timestamp): v / applied
                    for timestamp, v in values.items()
                },
            )
