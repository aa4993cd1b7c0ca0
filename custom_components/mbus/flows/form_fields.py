"""Selectors and sections that several flows share.

A browser's number input drops unknown characters, so 200/5 arrives as 2005 and 1,5 as
15. Numeric fields therefore take text, and reject ambiguous input.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from typing import Any, override
import unicodedata

from homeassistant.data_entry_flow import section
from homeassistant.helpers.selector import (
    SelectOptionDict,
    SelectSelector,
    SelectSelectorConfig,
    SelectSelectorMode,
    TextSelector,
    TextSelectorConfig,
)
from homeassistant.helpers.typing import VolDictType
from homeassistant.util import dt as dt_util
import voluptuous as vol

from ..billing.manual_readings import ParsedReading, parse_reading
from ..mbuslib import BAUD_RATES, MAX_PRIMARY_ADDRESS
from ..registry.input_parsing import (
    parse_expiry_date,
    parse_quantity,
    parse_ratio,
    parse_start_date,
    round_ratio,
)
from ..registry.translations import escape_markdown

MILLISECONDS_PER_UNIT = {"ms": 1, "s": 1000}


type UserInput = dict[str, Any] | None
"""A step's argument: None at first, then the submitted form."""

SECTION_ADVANCED = "advanced"
CONF_METER = "meter"
CONF_CALIBRATED_UNTIL = "calibrated_until"
BAUD_RATE_OPTIONS = [str(rate) for rate in BAUD_RATES]


class InputError(Exception):
    """`user_input` is invalid. `error_key` is the translation key of the error."""

    def __init__(self, error_key: str, user_input: object, **details: object) -> None:
        super().__init__(error_key)
        self.error_key = error_key
        self.placeholders = {
            name: escape_markdown(value)
            for name, value in {"typed": user_input, **details}.items()
        }


def to_form_value[T](value: T) -> T | str:
    """Return `value`, but 0 as "0", because a text box shows the number as empty."""
    return "0" if value == 0 else value


class NumericTextSelector(TextSelector, ABC):
    """A text selector that also accepts the numbers that scripts send."""

    @override
    def __call__(self, data: Any) -> Any:
        is_number = isinstance(data, int | float) and not isinstance(data, bool)
        return data if is_number else super().__call__(data)

    @abstractmethod
    def parse(self, user_input: str | float) -> object:
        """Return the value of `user_input`, or raise InputError."""


class IntegerSelector(NumericTextSelector):
    """An integer in a range, with an optional unit. The first unit is the base."""

    def __init__(
        self, minimum: int, maximum: int, units: Mapping[str, int] | None = None
    ) -> None:
        self._minimum, self._maximum, self._units = minimum, maximum, units or {}
        super().__init__(
            TextSelectorConfig(suffix=next(iter(units))) if units else None
        )

    @override
    def parse(self, user_input: str | float) -> int:
        if isinstance(user_input, str):
            quantity = parse_quantity(
                unicodedata.normalize("NFKC", user_input), self._units
            )
            number = quantity[0] if quantity else None
        else:
            number = Decimal(str(user_input))
        if number is None or not self._minimum <= number <= self._maximum or number % 1:
            raise InputError(
                "invalid_number", user_input, low=self._minimum, high=self._maximum
            )
        return int(number)


class ExpiryDateSelector(NumericTextSelector):
    """A year, month or date, parsed to its last day in ISO format."""

    @override
    def parse(self, user_input: str | float) -> str:
        if (expiry := parse_expiry_date(str(user_input))) is None:
            raise InputError("invalid_expiry", user_input)
        return expiry.isoformat()


class StartDateSelector(NumericTextSelector):
    """A year, month or date that is not in the future, parsed to its first day.

    Home Assistant's date picker cannot be cleared once it has a value.
    """

    @override
    def parse(self, user_input: str | float) -> date:
        if (start := parse_start_date(str(user_input))) is None:
            raise InputError("invalid_date", user_input)
        if start > dt_util.now().date():
            raise InputError("future_date", user_input)
        return start


class ReadingSelector(NumericTextSelector):
    """A meter reading, parsed to all its interpretations: 1.234 has two."""

    @override
    def parse(self, user_input: str | float) -> list[ParsedReading]:
        if not (numbers := parse_reading(user_input)):
            raise InputError("invalid_reading", user_input)
        return numbers


class RatioSelector(NumericTextSelector):
    """A transformer ratio, as a number (40) or as on the nameplate (200/5 A)."""

    def __init__(self, unit: str, current_ratio: Decimal) -> None:
        super().__init__()
        self._unit, self._current_text = unit, f"{current_ratio:f}"

    @override
    def parse(self, user_input: str | float) -> str:
        # The prefilled value always has a decimal point, so 1.234 is not ambiguous.
        if isinstance(user_input, str) and user_input != self._current_text:
            ratio = parse_ratio(user_input, self._unit)
        else:
            ratio = round_ratio(Decimal(str(user_input)))
        if ratio is None:
            raise InputError("invalid_ratio", user_input)
        return str(ratio)


def parse_numeric_fields(
    schema: vol.Schema, user_input: Mapping[str, Any]
) -> dict[str, Any]:
    """Return `user_input` with the numeric fields of `schema` parsed.

    Empty optional fields are omitted. Raise InputError for an invalid value.
    """
    fields = {str(key): field for key, field in schema.schema.items()}
    required = [key for key in schema.schema if isinstance(key, vol.Required)]
    values: dict[str, Any] = {}
    for name, value in user_input.items():
        match fields.get(name):
            case section() as inner:
                values[name] = parse_numeric_fields(inner.schema, value)
            case NumericTextSelector() as field if value is not None:
                if value != "" or name in required:
                    values[name] = field.parse(value)
            case _:
                values[name] = value
    return values


def build_translated_select(
    options: Iterable[str],
    translation_key: str,
    mode: SelectSelectorMode = SelectSelectorMode.DROPDOWN,
) -> SelectSelector:
    """Return a selector for `options`, with labels under `translation_key`."""
    return SelectSelector(
        SelectSelectorConfig(
            options=[str(option) for option in options],
            translation_key=translation_key,
            mode=mode,
        )
    )


def build_labeled_select(
    labels: Mapping[str, str],
    mode: SelectSelectorMode = SelectSelectorMode.LIST,
    *,
    multiple: bool = False,
) -> SelectSelector:
    """Return a selector for the keys of `labels`, which shows their values."""
    options = [SelectOptionDict(value=key, label=text) for key, text in labels.items()]
    return SelectSelector(
        SelectSelectorConfig(options=options, mode=mode, multiple=multiple)
    )


def build_suggested_field(key: str, value: object) -> vol.Optional:
    """Return the optional field `key`, prefilled with `value` but clearable."""
    return vol.Optional(key, description={"suggested_value": value})


class _ClearableSection(section):
    """A section that returns None for each field that the user has cleared."""

    @override
    def __call__(self, value: Any) -> Any:
        validated, fields = super().__call__(value), self.schema.schema
        # The dialog sends all fields but the empty ones. A script sends only those
        # that it wants to change.
        is_dialog = all(key in value for key in fields if isinstance(key, vol.Required))
        for key in fields:
            if isinstance(key, vol.Optional) and (
                validated[key] == "" if key in validated else is_dialog
            ):
                validated[str(key)] = None
        return validated


def _to_text(value: object) -> str:
    return "" if value is None else str(value)


def _get_prefilled_value(key: Any) -> object:
    """Return the suggested value of the schema marker `key`, or its default."""
    default = None if key.default is vol.UNDEFINED else key.default()
    return (key.description or {}).get("suggested_value", default)


def build_section(fields: VolDictType, *, is_open: bool = False) -> section:
    """Return a section with `fields`, collapsed unless `is_open`."""
    return _ClearableSection(vol.Schema(fields), {"collapsed": not is_open})


def expand_edited_sections(schema: vol.Schema, user_input: UserInput) -> vol.Schema:
    """Return `schema` with each section expanded that `user_input` has changed."""
    fields = dict(schema.schema)
    for name, field in fields.items():
        if isinstance(field, section) and user_input:
            section_input, section_fields = (
                user_input.get(str(name), {}),
                field.schema.schema,
            )
            if any(
                _to_text(section_input[key]) != _to_text(_get_prefilled_value(key))
                for key in section_fields
                if key in section_input
            ):
                fields[name] = build_section(section_fields, is_open=True)
    return vol.Schema(fields)


PRIMARY_ADDRESS_SELECTOR = IntegerSelector(0, MAX_PRIMARY_ADDRESS)
