"""The JSON of a meter's model and measurands, which each readout provides again.

The keyword-only parameters of the parsers are the stored JSON keys. Do not rename them.
"""

from dataclasses import replace
from functools import partial
from typing import Any

from ..core.catalog import SensorCatalog
from ..mbuslib import (
    BAUD_RATES,
    Command,
    Measurand,
    MeasurandKind,
    MeasurandRole,
    MeterModel,
    Quantity,
    Selection,
    StoredValuesRequest,
    TransformerScaling,
    ValueForm,
    is_selection,
)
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
)


def serialize_catalog(catalog: SensorCatalog) -> JsonObject:
    """Return the JSON object for the parts of `catalog` that readouts provide."""
    return {
        "model": convert_optional(serialize_model, catalog.model),
        "measurands": [
            _serialize_measurand(measurand) for measurand in catalog.measurands.values()
        ],
        "decimals": dict(catalog.decimals),
        "offsets": {
            physical_id: {key: str(offset) for key, offset in offsets.items()}
            for physical_id, offsets in catalog.offsets.items()
        },
    }


def parse_catalog(
    catalog: SensorCatalog,
    *,
    model: Any,
    measurands: Any,
    decimals: Any,
    offsets: Any = None,
) -> SensorCatalog:
    """Return `catalog` with `model`, `measurands`, `decimals` and `offsets`."""
    return replace(
        catalog,
        model=convert_optional(create_object_parser(parse_model), model),
        measurands={
            measurand.key: measurand
            for measurand in parse_list(
                create_object_parser(parse_measurand), measurands
            )
        },
        decimals=parse_dict(parse_int, decimals),
        offsets=parse_dict(partial(parse_dict, parse_decimal), offsets or {}),
    )


def serialize_model(model: MeterModel) -> JsonObject:
    """Return the JSON object for the names and capabilities of `model`."""
    return {
        "manufacturer": model.manufacturer,
        "name": model.name,
        "medium": model.medium,
        "single_telegram": model.single_telegram,
        "extra_requests": [
            _serialize_command(command) for command in model.extra_requests
        ],
        "pages": list(model.pages),
        "months": convert_optional(list, model.months),
        "write_control": model.write_control,
        "baud_control": model.baud_control,
        "baud_rates": list(model.baud_rates),
        "partial_counters": {str(n): key for n, key in model.partial_counters.items()},
        "tariff_commands": {
            str(n): _serialize_command(c) for n, c in model.tariff_commands.items()
        },
        "takes_ratios": model.takes_ratios,
    }


def parse_model(
    *,
    manufacturer: Any,
    name: Any,
    medium: Any,
    partial_counters: Any,
    tariff_commands: Any,
    single_telegram: Any = False,
    extra_requests: Any = (),
    pages: Any = (),
    months: Any = None,
    write_control: Any = 0x73,
    baud_control: Any = 0x73,
    baud_rates: Any = [*BAUD_RATES],  # noqa: B006
    takes_ratios: Any = False,
) -> MeterModel:
    """Return the model for these fields. Store 2 omitted those with a default."""
    return MeterModel(
        manufacturer=convert_optional(parse_str, manufacturer),
        name=convert_optional(parse_str, name),
        medium=parse_str(medium),
        single_telegram=parse_bool(single_telegram),
        extra_requests=parse_list(_parse_command, extra_requests),
        pages=parse_list(parse_stored_selection, pages),
        months=convert_optional(
            lambda data: StoredValuesRequest(*parse_list(parse_stored_selection, data)),
            months,
        ),
        write_control=parse_int(write_control),
        baud_control=parse_int(baud_control),
        baud_rates=parse_list(parse_int, baud_rates),
        partial_counters={
            int(n): k for n, k in parse_dict(parse_str, partial_counters).items()
        },
        tariff_commands={
            int(n): c for n, c in parse_dict(_parse_command, tariff_commands).items()
        },
        takes_ratios=parse_bool(takes_ratios),
    )


def parse_stored_selection(data: Any) -> Selection:
    """Return `data` as a profile's selection command, or raise `ValueError`."""
    if not is_selection(parse_str(data)):
        raise ValueError("not a selection")
    return Selection(data)


def _serialize_command(command: Command) -> str:
    return (bytes([command.control, command.ci]) + command.data).hex()


def _parse_command(data: str) -> Command:
    control, ci, *rest = bytes.fromhex(data)
    return Command(control, ci, bytes(rest))


def _serialize_measurand(measurand: Measurand) -> JsonObject:
    return {
        "key": measurand.key,
        "quantity": measurand.quantity.value,
        "name": measurand.name,
        "details": [list(pair) for pair in measurand.details],
        "unit": measurand.unit,
        "kind": measurand.kind.value,
        "scaling": measurand.scaling.value,
        "form": measurand.form.value,
        "role": measurand.role.value,
        "substance": measurand.substance,
        "parts": list(measurand.parts),
        "label": measurand.label,
        "factor": str(measurand.factor),
        "offset": str(measurand.offset),
        "has_stated_unit": measurand.has_stated_unit,
        "sent_unit": measurand.sent_unit,
        "record": measurand.record,
        "is_month": measurand.is_month,
        "learned_key": measurand.learned_key,
    }


def parse_measurand(
    *,
    key: Any,
    quantity: Any,
    name: Any,
    details: Any = (),
    unit: Any = None,
    kind: Any = "other",
    scaling: Any = "none",
    form: Any = "number",
    role: Any = "live",
    substance: Any = None,
    parts: Any = (),
    label: Any = "",
    factor: Any = "1",
    offset: Any = "0",
    has_stated_unit: Any = False,
    sent_unit: Any = None,
    record: Any = "",
    is_month: Any = False,
    learned_key: Any = "",
) -> Measurand:
    """Return the measurand. Stores 1 and 2 lack the fields that have a default."""
    return Measurand(
        key=parse_str(key),
        quantity=Quantity(quantity),
        name=parse_str(name),
        details=parse_list(
            lambda pair: (parse_str(pair[0]), parse_str(pair[1])), details
        ),
        unit=convert_optional(parse_str, unit),
        kind=MeasurandKind(kind),
        scaling=TransformerScaling(scaling),
        form=ValueForm(form),
        role=MeasurandRole(role),
        substance=convert_optional(parse_str, substance),
        parts=parse_list(parse_str, parts),
        label=parse_str(label),
        factor=parse_decimal(factor),
        offset=parse_decimal(offset),
        has_stated_unit=parse_bool(has_stated_unit),
        sent_unit=convert_optional(parse_str, sent_unit),
        record=parse_str(record),
        is_month=parse_bool(is_month),
        learned_key=parse_str(learned_key),
    )
