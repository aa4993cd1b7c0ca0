"""Parsers for the JSON value types in our files. Invalid data raises an error.

An object is parsed by a function whose keyword-only parameters are the object's stored
keys. So a missing or unknown key raises too.
"""

from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any

from ..totals.segment import Sample

type JsonObject = dict[str, Any]


def require_type[T](expected_type: type[T], data: object) -> T:
    """Return `data`, or raise `TypeError` if its type is not `expected_type`."""
    if type(data) is not expected_type:
        raise TypeError(f"{data!r} is not of type {expected_type.__name__}")
    return data


def convert_optional[T](convert: Callable[[Any], T], data: object) -> T | None:
    """Return `convert(data)`, or None if `data` is None."""
    return None if data is None else convert(data)


def parse_str(data: object) -> str:
    """Return `data`, which must be a string."""
    return require_type(str, data)


def parse_int(data: object) -> int:
    """Return `data`, which must be an integer."""
    return require_type(int, data)


def parse_bool(data: object) -> bool:
    """Return `data`, which must be a boolean."""
    return require_type(bool, data)


def parse_decimal(data: object) -> Decimal:
    """Return the finite `Decimal` in the string `data`."""
    if not (value := Decimal(parse_str(data))).is_finite():
        raise ValueError(f"{data} is not a finite number")
    return value


def parse_timestamp(data: object) -> float:
    """Return `data`, which must be a Unix time as a float or an integer."""
    return data if type(data) is float else parse_int(data)


def parse_sample(data: Any) -> Sample:
    """Return the sample for `data`, a pair of value and timestamp."""
    value, timestamp = data
    return Sample(parse_decimal(value), parse_timestamp(timestamp))


def serialize_sample(sample: Sample) -> list[object]:
    """Return `sample` as the pair that `parse_sample` reads."""
    return [str(sample.value), sample.timestamp]


def parse_list[T](parse_item: Callable[[Any], T], data: Any) -> tuple[T, ...]:
    """Return the items of the list `data`, each parsed by `parse_item`."""
    return tuple(map(parse_item, data if data == () else require_type(list, data)))


def parse_dict[T](parse_value: Callable[[Any], T], data: Any) -> dict[str, T]:
    """Return the object `data`, with any keys and values parsed by `parse_value`."""
    return {key: parse_value(item) for key, item in require_type(dict, data).items()}


def create_object_parser[T](
    parse_fields: Callable[..., T],
) -> Callable[[Mapping[str, Any]], T]:
    """Return a parser that passes an object's fields to `parse_fields` by keyword."""
    return lambda data: parse_fields(**data)


def parse_str_set(data: Iterable[str]) -> frozenset[str]:
    """Return the strings of the list `data` as a set."""
    return frozenset(parse_list(parse_str, data))
