"""The JSON in a meter's rows: its state, but for its totals and its measurands.

The keyword-only parameters of the parsers are the stored JSON keys. Do not rename them.
"""

from collections.abc import Callable, Mapping
from dataclasses import astuple, replace
from datetime import date, datetime
from typing import Any

from ..core.catalog import KnownSensor, SensorCatalog
from ..core.meter_state import (
    LatestValues,
    MeterState,
    PendingWrite,
    Silence,
    StoredValuesState,
)
from ..core.reception import Reception
from ..core.settings import Successor
from ..core.transmit_pattern import TransmitPattern
from ..mbuslib import Interpretation, Measurand, RecordValue, ValueForm
from ..totals import TotalsState
from ..totals.corrections import (
    Anchor,
    MeanConversion,
    Restatement,
    StatisticsAmendment,
)
from .catalog_format import parse_stored_selection
from .json_fields import (
    JsonObject,
    convert_optional,
    create_object_parser,
    parse_bool,
    parse_decimal,
    parse_dict,
    parse_int,
    parse_list,
    parse_str,
    parse_str_set,
    parse_timestamp,
)
from .subentry_format import parse_settings, serialize_settings

_VALUE_PARSERS: dict[ValueForm, Callable[[Any], RecordValue]] = {
    ValueForm.NUMBER: parse_decimal,
    ValueForm.TEXT: parse_str,
    ValueForm.DATE: date.fromisoformat,
    ValueForm.DATETIME: datetime.fromisoformat,
}


def serialize_meter(meter: MeterState) -> JsonObject:
    """Return the JSON object for `meter`.

    It includes a copy of the settings, for when the subentry has been deleted.
    """
    catalog, successor, write = meter.catalog, meter.successor, meter.pending_write
    return {
        "settings": serialize_settings(meter.settings.strip_keys()),
        "port": meter.port,
        "sensors": {key: list(sensor) for key, sensor in catalog.sensors.items()},
        "aliases": dict(catalog.aliases),
        "adjusted": sorted(catalog.adjusted),
        "two_way": sorted(catalog.bidirectional),
        "dormant": sorted(catalog.inactive),
        "woken": sorted(catalog.activated),
        "successor": successor and successor.identity,
        "move": write
        and [list(write.addresses), list(write.baudrates), write.deadline],
        "way_back": meter.restore_command,
        "amendments": [
            _serialize_amendment(amendment) for amendment in meter.amendments
        ],
        "corrected_at": dict(meter.corrected_at),
        "converted_since": dict(catalog.converted_since),
        "months_offered": meter.were_months_offered,
    }


def parse_meter(
    *,
    settings: Any,
    port: Any,
    sensors: Any,
    aliases: Any,
    adjusted: Any,
    two_way: Any,
    dormant: Any,
    woken: Any,
    successor: Any,
    move: Any,
    way_back: Any,
    amendments: Any,
    corrected_at: Any,
    months_offered: Any,
    converted_since: Any = None,
) -> MeterState:
    """Return the meter for these fields, without its name and its totals."""
    return MeterState(
        id="",
        name="",
        settings=parse_settings(settings),
        port=parse_str(port),
        catalog=SensorCatalog(
            parse_dict(lambda data: _parse_sensor(*data), sensors),
            parse_dict(parse_str, aliases),
            adjusted=parse_str_set(adjusted),
            bidirectional=parse_str_set(two_way),
            inactive=parse_str_set(dormant),
            activated=parse_str_set(woken),
            converted_since=parse_dict(parse_timestamp, converted_since or {}),
        ),
        successor=convert_optional(
            lambda data: Successor(parse_str(data), TotalsState()),
            successor,
        ),
        pending_write=convert_optional(lambda data: parse_move(*data), move),
        restore_command=convert_optional(parse_stored_selection, way_back),
        amendments=parse_list(create_object_parser(_parse_amendment), amendments),
        corrected_at=parse_dict(parse_timestamp, corrected_at),
        were_months_offered=parse_bool(months_offered),
    )


def _parse_sensor(record: Any, meaning: Any, unit: Any, is_stated: Any) -> KnownSensor:
    return KnownSensor(
        convert_optional(parse_str, record),
        parse_str(meaning),
        convert_optional(parse_str, unit),
        parse_bool(is_stated),
    )


def parse_move(addresses: Any, baudrates: Any, timestamp: Any) -> PendingWrite:
    """Return the pending write with a meter's possible `addresses` and `baudrates`."""
    return PendingWrite(
        parse_list(parse_int, addresses),
        parse_list(parse_int, baudrates),
        parse_timestamp(timestamp),
    )


def _serialize_amendment(amendment: StatisticsAmendment) -> JsonObject:
    conversion = amendment.mean_conversion
    return {
        "key": amendment.key,
        "units": [amendment.old_unit, amendment.new_unit],
        "restatements": [
            [
                restatement.since,
                str(restatement.old_value),
                str(restatement.new_value),
                str(restatement.excess),
                *([time, str(old), str(new)] for time, old, new in restatement.anchors),
            ]
            for restatement in amendment.restatements
        ],
        "afresh": amendment.clears_statistics,
        "opening": convert_optional(str, amendment.initial_value),
        "means": conversion
        and [
            str(conversion.gain),
            str(conversion.offset),
            conversion.since,
            conversion.created_at,
        ],
    }


def _parse_amendment(
    *,
    key: Any,
    units: Any,
    restatements: Any,
    afresh: Any,
    opening: Any,
    means: Any = None,
) -> StatisticsAmendment:
    old_unit, new_unit = (convert_optional(parse_str, unit) for unit in units)
    parsed_restatements = tuple(
        Restatement(
            parse_timestamp(since),
            parse_decimal(old),
            parse_decimal(new),
            parse_decimal(excess),
            tuple(
                Anchor(parse_timestamp(time), *map(parse_decimal, values))
                for time, *values in anchors
            ),
        )
        for since, old, new, excess, *anchors in restatements
    )
    return StatisticsAmendment(
        parse_str(key),
        old_unit,
        new_unit,
        parsed_restatements,
        parse_bool(afresh),
        convert_optional(parse_decimal, opening),
        convert_optional(lambda data: _parse_mean_conversion(*data), means),
    )


def _parse_mean_conversion(
    gain: Any, offset: Any, since: Any, created_at: Any
) -> MeanConversion:
    return MeanConversion(
        parse_decimal(gain),
        parse_decimal(offset),
        parse_timestamp(since),
        parse_timestamp(created_at),
    )


def serialize_status(meter: MeterState) -> JsonObject:
    """Return the JSON object for the part of `meter` that mere polling changes."""
    stored_values = meter.stored_values
    return {
        "archive": [
            stored_values.has_dates,
            stored_values.has_more,
            stored_values.history_read_at,
        ],
        "last": _serialize_last_values(meter),
        "silence": meter.silence and list(meter.silence),
        "transmit_pattern": meter.transmit_pattern and astuple(meter.transmit_pattern),
        "reception": meter.reception and astuple(meter.reception),
    }


def parse_status(
    meter: MeterState,
    *,
    archive: Any = (False, False, 0),
    last: Any = None,
    silence: Any = None,
    transmit_pattern: Any = None,
    reception: Any = None,
) -> MeterState:
    """Return `meter`, which must have its measurands, with these fields."""
    has_dates, has_more, read_at = archive
    return replace(
        meter,
        stored_values=StoredValuesState(
            parse_bool(has_dates), parse_bool(has_more), parse_timestamp(read_at)
        ),
        cached_values=last and parse_last_values(meter.catalog.measurands, **last),
        silence=silence
        and Silence(
            parse_timestamp(silence[0]), convert_optional(parse_str, silence[1])
        ),
        transmit_pattern=transmit_pattern and _parse_pattern(*transmit_pattern),
        reception=reception and _parse_reception(*reception),
    )


def _parse_reception(
    fingerprints: Any, access_number: Any, is_numbered: Any, counter: Any, rssi: Any
) -> Reception:
    return Reception(
        tuple((parse_int(crc), parse_timestamp(time)) for crc, time in fingerprints),
        convert_optional(parse_int, access_number),
        parse_bool(is_numbered),
        convert_optional(parse_int, counter),
        convert_optional(parse_int, rssi),
    )


def _parse_pattern(first: Any, last: Any, gaps: Any) -> TransmitPattern:
    return TransmitPattern(
        parse_timestamp(first),
        parse_timestamp(last),
        tuple((parse_timestamp(start), parse_timestamp(end)) for start, end in gaps),
    )


def _serialize_last_values(meter: MeterState) -> JsonObject | None:
    last = meter.last_values
    return last and {
        "at": last[0],
        "values": {
            key: convert_optional(str, value) for key, value in last[1].values.items()
        },
        "faults": list(last[1].faults),
        "notices": list(last[1].notices),
        "active_tariff": last[1].active_tariff,
        "firmware": last[1].firmware,
    }


def parse_last_values(
    measurands: Mapping[str, Measurand],
    *,
    at: Any,
    values: Any,
    faults: Any = (),
    notices: Any = (),
    active_tariff: Any = None,
    firmware: Any = None,
) -> tuple[float, LatestValues] | None:
    """Return the timestamp and the last `values` of a meter, or None if empty."""
    parsed_values: dict[str, RecordValue] = {
        key: convert_optional(_VALUE_PARSERS[measurands[key].form], value)
        for key, value in values.items()
        if key in measurands
    }
    tariff, version = (
        convert_optional(parse_int, active_tariff),
        convert_optional(parse_str, firmware),
    )
    latest = LatestValues(
        None,
        parsed_values,
        parse_list(parse_str, faults),
        tariff,
        version,
        notices=parse_list(parse_str, notices),
    )
    # A meter that lacks its key has no values, and may not answer again for hours.
    return (
        (parse_timestamp(at), latest)
        if parsed_values or Interpretation.FAULT_ENCRYPTED in latest.faults
        else None
    )
