"""Parse a YAML profile. docs/adding-a-meter.md describes each key."""

from collections.abc import Iterator, Mapping
import re
from typing import Any

from ..protocol.commands import (
    BAUD_RATES,
    DATE_PLACEHOLDER,
    FCB,
    SND_NKE_SELECTION,
    SND_UD,
    Command,
    Selection,
    StoredValuesRequest,
)
from ..protocol.media import INPUT_MEDIA, MEDIUM_NAMES, SUBSTANCES, THERMAL_MEDIA
from ..protocol.quantity import Quantity
from ..protocol.records import DifFunction
from ..protocol.vif import PHASES, VIFE_MANUFACTURER
from . import profile_document
from .faults import FaultTable
from .profile import is_write_command
from .profile_document import (
    NodeParser,
    ProfileError,
    ProfileErrorCode,
    ProfileNode,
    create_bad_value_error,
    create_choice_parser,
    create_integer_parser,
    create_list_parser,
    parse_boolean,
    parse_document,
)
from .profile_rules import (
    SCALED_UNITS,
    ProfileTable,
    ProfileTables,
    RecordRule,
    RuleCondition,
    split_code_groups,
)
from .reading import QUANTITY_KINDS, MeasurandKind
from .units import QUANTITY_UNITS

MAX_RULES = 500
DIRECTIONS = ("import", "export", "net", "absolute", "forward", "backward")
PHASE_NAMES = (*PHASES.values(), "average", "line_to_line_average")
DETAILS = ("inductive", "capacitive", "demand")
_MEDIUM_CODES_BY_NAME = {
    **{
        n: {c for c in MEDIUM_NAMES if MEDIUM_NAMES[c] == n}
        for n in MEDIUM_NAMES.values()
    },
    "any_water": {c for c, substance in SUBSTANCES.items() if substance == "water"},
    "any_thermal": set(THERMAL_MEDIA),
}
_UNIT_NAMES = {
    *SCALED_UNITS,
    *(u for units in QUANTITY_UNITS.values() for u in units if u),
}
_NON_NUMERIC_QUANTITIES = (Quantity.POWER_DIRECTION, Quantity.DATE)
# The CI codes that manufacturers use to request values. Any other could write to the
# meter.
_REQUEST_CI_RANGE = range(0xB0, 0xB8)
_MAX_SELECTION_BYTES, _MAX_PAGES = 32, 16


def parse_profile(data: bytes, file: str = "") -> ProfileTables:
    """Return the tables in `data`, the content of the profile named `file`.

    Raise only `ProfileError`.
    """
    root = parse_document(data)
    root_fields = _parse_fields(
        root, {**_TABLE_PARSERS, "models": lambda node: node.items}, "maker"
    )
    tables = [*_build_tables(root_fields, root, file)]
    rule_count = len(tables[0].rules)
    for node in root_fields.get("models", ()):
        inherited = {
            key: root_fields[key]
            for key in (*_MATCH_PARSERS, "needs")
            if key in root_fields
        }
        tables += _build_tables(
            inherited | _parse_fields(node, _TABLE_PARSERS), node, file
        )
        if (rule_count := rule_count + 1 + len(tables[-1].rules)) > MAX_RULES:
            raise ProfileError(ProfileErrorCode.TOO_COMPLEX, node.line)
    return tuple(
        table for table in tables if table.rules or table.model or table.traits
    )


def _parse_fields(
    node: ProfileNode, parsers: Mapping[str, NodeParser[Any]], *required: str
) -> dict[str, Any]:
    for key, item in node.entries.items():
        if key not in parsers:
            suggestions = profile_document.format_suggestions(key, parsers)
            raise ProfileError(
                ProfileErrorCode.UNKNOWN_KEY, item.line, key, suggestions
            )
    for key in required:
        if key not in node.entries:
            raise ProfileError(ProfileErrorCode.MISSING_KEY, node.line, expected=key)
    return {key: parsers[key](item) for key, item in node.entries.items()}


def _build_tables(
    fields: dict[str, Any], node: ProfileNode, file: str
) -> Iterator[ProfileTable]:
    """Yield the table with `fields`, and the one for its `later_versions`."""
    stated_criteria = {
        key: frozenset().union(*fields[key]) for key in _MATCH_PARSERS if key in fields
    }
    match_criteria = {
        key: allowed for key, allowed in stated_criteria.items() if "any" not in allowed
    }
    needs, rules = fields.get("needs", ()), fields.get("rules", ())
    yield ProfileTable(
        match_criteria,
        needs,
        rules,
        {
            field: fields[key]
            for key, (field, _) in _MODEL_PARSERS.items()
            if key in fields
        },
        {key: fields[key] for key in _TRAIT_PARSERS if key in fields},
        file,
    )
    if layout := fields.get("later_versions"):
        if "version" not in match_criteria:
            raise ProfileError(
                ProfileErrorCode.MISSING_KEY, node.line, expected="version"
            )
        later_criteria = {
            "version": frozenset(range(max(match_criteria["version"]) + 1, 0x100))
        }
        # A later model has another name, and may have other commands and limits.
        yield ProfileTable(
            match_criteria | later_criteria, needs + layout, rules, file=file
        )


def _create_keyword_parser(*keywords: str) -> NodeParser[str | None]:
    return create_choice_parser(
        {**{keyword: keyword for keyword in keywords}, "none": None}
    )


def _parse_manufacturer(node: ProfileNode) -> set[str | None]:
    if (keyword := node.text.lower()) in ("any", "none"):
        return {None if keyword == "none" else keyword}
    if not re.fullmatch("[A-Za-z]{3}", node.text):
        raise create_bad_value_error(node, "ABB, KAM, …, any, none")
    return {node.text.upper()}


def _parse_meter_id(node: ProfileNode) -> set[str]:
    if not re.fullmatch("[0-9A-Fa-f]{1,8}", node.text):
        raise create_bad_value_error(node, "12345678")
    return {node.text.upper().zfill(8)}


def _parse_media(node: ProfileNode) -> set[int]:
    if re.fullmatch("(?i)(0x)?[0-9a-f]{1,2}h?", node.text):
        return {profile_document.parse_hex_byte(node)}
    return create_choice_parser(_MEDIUM_CODES_BY_NAME)(node)


def _parse_codes(node: ProfileNode) -> tuple[bytes, ...]:
    """Return the code groups in `node`, as sent or as `mbus.read_meter` shows them."""
    if profile_document.parse_keyword(node) == "none":
        return ()
    codes = profile_document.parse_hex_bytes(node)
    return split_code_groups(
        codes[1:] if codes[0] & 0x7F == VIFE_MANUFACTURER else codes
    )


def _parse_unit(node: ProfileNode) -> str:
    # Case-sensitive, since MW is not mW.
    unit = node.text.replace("3", "³")
    unit = {"l": "L", "l/h": "L/h", "C": "°C"}.get(unit, unit)
    if unit not in _UNIT_NAMES:
        raise create_bad_value_error(
            node, profile_document.format_suggestions(unit, sorted(_UNIT_NAMES))
        )
    return unit


def _parse_fault(node: ProfileNode) -> str | None:
    return (
        None
        if profile_document.parse_keyword(node) == "none"
        else profile_document.parse_name(node)
    )


def _create_fault_bits_parser(max_bit: int) -> NodeParser[FaultTable]:
    def parse_fault_bits(node: ProfileNode) -> FaultTable:
        table = []
        for key, item in node.entries.items():
            bounds = [ProfileNode(bound, item.line) for bound in key.split("-", 1)]
            first, last = (
                create_integer_parser(0, max_bit)(bounds[0]),
                create_integer_parser(0, max_bit)(bounds[-1]),
            )
            if first > last:
                raise create_bad_value_error(
                    ProfileNode(key, item.line), f"{last}-{first}"
                )
            table += [
                (1 << bit, 1 << bit, _parse_fault(item))
                for bit in range(first, last + 1)
            ]
        return tuple(table)

    return parse_fault_bits


def _parse_fault_digits(node: ProfileNode) -> FaultTable:
    """Return the fault table in `node`, in which each display digit is one fault."""
    table = []
    for key, item in node.entries.items():
        if not re.fullmatch("0*[1-9a-f]0{0,15}", key):
            raise create_bad_value_error(
                ProfileNode(key, item.line), "1 … 9, 10 … 90, 100 … 900"
            )
        code = int(key, 16)
        table.append(
            (0xF << (code.bit_length() - 1) // 4 * 4, code, _parse_fault(item))
        )
    return tuple(table)


def _parse_status_codes(node: ProfileNode) -> FaultTable:
    """Return the fault table in `node`, which maps each mask to its codes' faults."""
    table = []
    for mask_key, codes in node.entries.items():
        mask = profile_document.parse_hex_byte(ProfileNode(mask_key, codes.line))
        for key, item in codes.entries.items():
            code_node = ProfileNode(key, item.line)
            code = profile_document.parse_hex_byte(code_node)
            if not code or code & ~mask:
                raise create_bad_value_error(
                    code_node, f"{mask & -mask:02X} … {mask:02X}"
                )
            table.append((mask, code, _parse_fault(item)))
    return tuple(table)


def _parse_command(node: ProfileNode) -> Command:
    ci, *data = profile_document.parse_hex_bytes(node)
    return Command(SND_UD | FCB, ci, bytes(data))


def _parse_request(node: ProfileNode) -> Command:
    ci, *data = profile_document.parse_hex_bytes(node)
    if ci not in _REQUEST_CI_RANGE or data:
        raise create_bad_value_error(node, "B0 … B7")
    return Command(SND_UD, ci)


def _parse_selection(node: ProfileNode) -> Selection:
    parts = re.split(rf"(?i)\b{DATE_PLACEHOLDER}\b", node.text, maxsplit=1)
    hex_parts = [
        profile_document.parse_hex_bytes(ProfileNode(part, node.line)).hex(" ").upper()
        if part.strip()
        else ""
        for part in parts
    ]
    selection = Selection(f" {DATE_PLACEHOLDER} ".join(hex_parts).strip())
    if not hex_parts[0] or len(selection.split()) > _MAX_SELECTION_BYTES:
        raise create_bad_value_error(
            node, f"51 01 FF 08 03, 51 02 EC FF F9 19 {DATE_PLACEHOLDER}"
        )
    if is_write_command(selection):
        raise ProfileError(ProfileErrorCode.WRITES, node.line, selection)
    return selection


def _parse_pages(node: ProfileNode) -> tuple[Selection, ...]:
    pages = tuple(dict.fromkeys(create_list_parser(_parse_selection)(node)))
    if len(pages) > _MAX_PAGES:
        raise ProfileError(ProfileErrorCode.TOO_COMPLEX, node.line)
    return pages


def _parse_restore_command(node: ProfileNode) -> Selection:
    return (
        SND_NKE_SELECTION
        if profile_document.parse_keyword(node) == SND_NKE_SELECTION.lower()
        else _parse_selection(node)
    )


def _parse_stored_values_request(node: ProfileNode) -> StoredValuesRequest:
    parsers = {"command": _parse_selection, "back": _parse_restore_command}
    return StoredValuesRequest(**_parse_fields(node, parsers, *parsers))


def _create_numbered_parser[T](
    max_number: int, read: NodeParser[T]
) -> NodeParser[dict[int, T]]:
    return lambda node: {
        create_integer_parser(1, max_number)(ProfileNode(key, item.line)): read(item)
        for key, item in node.entries.items()
    }


def _parse_condition(node: ProfileNode) -> RuleCondition:
    criteria = _parse_fields(
        node, {key: create_list_parser(parser) for key, parser in _WHEN_PARSERS.items()}
    )
    if not criteria:
        raise ProfileError(
            ProfileErrorCode.MISSING_KEY, node.line, expected=", ".join(_WHEN_PARSERS)
        )
    extra_criteria = [criteria.pop(key, ()) for key in ("codes", "order", "count")]
    return RuleCondition(
        {key: frozenset(criteria[key]) for key in criteria}, *extra_criteria
    )


def _parse_assignments(node: ProfileNode) -> dict[str, Any]:
    assignments = _parse_fields(node, _THEN_PARSERS)
    if not assignments:
        raise ProfileError(
            ProfileErrorCode.MISSING_KEY, node.line, expected="quantity, name, …"
        )
    if "fault_digits" in assignments:
        assignments["faults"] = assignments.pop("fault_digits")
    if "detail" in assignments:
        assignments["detail"] = (assignments["detail"],)
    if "unit" in assignments:
        # Without its quantity, a unit could make watts of a temperature.
        _parse_fields(node, _THEN_PARSERS, "quantity")
        units = [
            unit for unit in QUANTITY_UNITS.get(assignments["quantity"], ()) if unit
        ]
        units += [
            unit for unit, (base_unit, _) in SCALED_UNITS.items() if base_unit in units
        ]
        if assignments["unit"] not in units:
            raise create_bad_value_error(node.entries["unit"], ", ".join(units) or "-")
    return assignments


def _expand_rule(node: ProfileNode) -> Iterator[RecordRule]:
    """Yield the rules in `node`, pairing a list in `then` with the last in `when`."""
    rule = _parse_fields(
        node, dict.fromkeys(("when", "then", "source"), _keep_node), "when", "then"
    )
    when, then = rule["when"], rule["then"]
    lists = {
        key: item.content
        for key, item in then.entries.items()
        if isinstance(item.content, list) and not key.startswith("missing")
    }
    if not lists:
        yield RecordRule(_parse_condition(when), _parse_assignments(then), node.line)
        return
    list_keys = [
        k for k, item in when.entries.items() if isinstance(item.content, list)
    ]
    options = when.entries[list_keys[-1]].items if list_keys else []
    for key, items in lists.items():
        if not items or len(items) != len(options):
            raise ProfileError(
                ProfileErrorCode.UNPAIRED_LIST, then.entries[key].line, key
            )
    if len(options) * node.size > MAX_RULES * 10:
        raise ProfileError(ProfileErrorCode.TOO_COMPLEX, node.line)
    for index, option in enumerate(options):
        paired_values = {key: items[index] for key, items in lists.items()}
        yield RecordRule(
            _parse_condition(
                ProfileNode(when.entries | {list_keys[-1]: option}, when.line)
            ),
            _parse_assignments(ProfileNode(then.entries | paired_values, then.line)),
            node.line,
        )


def _parse_rules(node: ProfileNode) -> tuple[RecordRule, ...]:
    rules: list[RecordRule] = []
    for item in node.items:
        rules += _expand_rule(item)
        if len(rules) > MAX_RULES:
            raise ProfileError(ProfileErrorCode.TOO_COMPLEX, item.line)
    return tuple(rules)


def _keep_node(node: ProfileNode) -> ProfileNode:
    return node


_parse_function = create_choice_parser(
    {function.value: function for function in DifFunction}
)
_parse_tariff, _parse_subunit, _parse_storage = (
    create_integer_parser(0, 2**20),
    create_integer_parser(0, 2**10),
    create_integer_parser(0, 2**41),
)
_WHEN_PARSERS: dict[str, NodeParser[Any]] = {
    "header": profile_document.parse_hex_bytes,
    "quantity": create_choice_parser(
        {quantity.value: quantity for quantity in Quantity}
    ),
    "subunit": _parse_subunit,
    "tariff": _parse_tariff,
    "storage": _parse_storage,
    "function": _parse_function,
    "direction": create_choice_parser(
        {keyword: keyword for keyword in DIRECTIONS}
        | {"forward": "import", "backward": "export", "none": None}
    ),
    "phase": _create_keyword_parser(*PHASES.values()),
    "codes": _parse_codes,
    "scale": profile_document.parse_factor,
    "text": lambda node: profile_document.parse_name(node).lower(),
    "order": create_integer_parser(1, 2000),
    "count": create_integer_parser(1, 2000),
}
_THEN_PARSERS: dict[str, NodeParser[Any]] = {
    "quantity": create_choice_parser(
        {q.value: q for q in QUANTITY_KINDS if q not in _NON_NUMERIC_QUANTITIES}
    ),
    "direction": _create_keyword_parser(*DIRECTIONS),
    "phase": _create_keyword_parser(*PHASE_NAMES),
    "tariff": _parse_tariff,
    "storage": _parse_storage,
    "channel": _parse_subunit,
    "input": _parse_subunit,
    "medium": _create_keyword_parser(*INPUT_MEDIA),
    "detail": _create_keyword_parser(*DETAILS),
    "function": _parse_function,
    "partial": parse_boolean,
    "kind": create_choice_parser({kind.value: kind for kind in MeasurandKind}),
    "unit": _parse_unit,
    "factor": profile_document.parse_factor,
    "offset": profile_document.parse_offset,
    "format": _create_keyword_parser("unsigned", "quadrants"),
    "name": profile_document.parse_name,
    "missing": create_list_parser(profile_document.parse_decimal),
    "missing_data": create_list_parser(profile_document.parse_hex_bytes),
    "missing_during": create_list_parser(profile_document.parse_name),
    "faults": _create_fault_bits_parser(63),
    "fault_digits": _parse_fault_digits,
    "inferred": parse_boolean,
    "unexplained": parse_boolean,
    "ignore": parse_boolean,
}
_MATCH_PARSERS: dict[str, NodeParser[Any]] = {
    "maker": create_list_parser(_parse_manufacturer),
    "medium": create_list_parser(_parse_media),
    "version": create_list_parser(lambda node: {profile_document.parse_hex_byte(node)}),
    "id": create_list_parser(_parse_meter_id),
}
_MODEL_PARSERS: dict[str, tuple[str, NodeParser[Any]]] = {
    "manufacturer": ("manufacturer", profile_document.parse_name),
    "model": ("name", profile_document.parse_name),
    "single_telegram": ("single_telegram", parse_boolean),
    "takes_ratios": ("takes_ratios", parse_boolean),
    "baud_rates": (
        "baud_rates",
        create_list_parser(create_choice_parser({str(r): r for r in BAUD_RATES})),
    ),
    "requests": (
        "extra_requests",
        lambda n: tuple(dict.fromkeys(create_list_parser(_parse_request)(n))),
    ),
    "pages": ("pages", _parse_pages),
    "months": ("months", _parse_stored_values_request),
    "tariff_commands": ("tariff_commands", _create_numbered_parser(4, _parse_command)),
    "partial_counters": (
        "partial_counters",
        _create_numbered_parser(2, profile_document.parse_keyword),
    ),
}
_TRAIT_PARSERS: dict[str, NodeParser[Any]] = {
    "read_as": lambda node: min(_parse_media(node)),
    "sends_model": parse_boolean,
    "repeats_as_floats": parse_boolean,
    "max_power": profile_document.parse_positive_decimal,
    "wraps_at": create_list_parser(profile_document.parse_positive_decimal),
    "status": _create_fault_bits_parser(7),
    "status_codes": _parse_status_codes,
    "notices": create_list_parser(_parse_fault),
}
_TABLE_PARSERS: dict[str, NodeParser[Any]] = {
    **_MATCH_PARSERS,
    "source": _keep_node,
    "rules": _parse_rules,
    "needs": create_list_parser(_parse_condition),
    "later_versions": create_list_parser(_parse_condition),
    **{key: parser for key, (_, parser) in _MODEL_PARSERS.items()},
    **_TRAIT_PARSERS,
}
