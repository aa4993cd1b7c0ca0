"""Parsing of a meter list's cells. No error message contains an encryption key."""

from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
import re

from homeassistant.util import dt as dt_util

from ..core.settings import MAX_INTERVAL, MIN_INTERVAL
from ..history.assignments import MeterRole
from ..mbuslib import (
    AddressError,
    HexError,
    SecondaryAddress,
    normalize_input,
    parse_address,
    parse_key,
)
from ..registry.errors import create_validation_error
from ..registry.input_parsing import (
    SECONDS_PER_UNIT,
    fold_text,
    parse_date_range,
    parse_quantity,
    parse_ratio,
)
from .csv_format import (
    REPLACEMENT_CHARACTER,
)
from .meter_list_headers import identify_role

type ListedAddress = int | SecondaryAddress

_MAX_CELL_LENGTH = 255
_MAX_QUOTED_LENGTH = 60
_GROUP_SEPARATOR = r"(?:[ :.-]{1,3}(?:0X)?|, ?0X|, |\\X)"
# 16 hex digits in equal groups, unlike "2026-01-01 - 2026-12-31", or in one word with
# one typo at most.
_SHORT_KEY_FORMS = (
    *(
        _GROUP_SEPARATOR.join([f"[0-9A-F]{{{size}}}"] * (16 // size))
        for size in (2, 4, 8)
    ),
    r"(?=[0-9A-Z]{15,17}(?![0-9A-Z]))[0-9A-F]*+[G-Z]?[0-9A-F]*+",
)
_SHORT_KEY = re.compile(
    rf"(?<![0-9A-Z])(?:0X|\\X)?(?:{'|'.join(_SHORT_KEY_FORMS)})H?(?![0-9A-Z])"
)
_SCIENTIFIC_NOTATION = re.compile(r"\d+[.,]\d+ ?E[+-]?\d+|\d+ ?E[+-]\d+")
# As a spreadsheet formats a number: 47, 63015520.0 or 63,015,520.
_FORMATTED_INTEGER = re.compile(
    r"([0-9]{1,8}|[0-9]{1,3}(?:[.,'\u2019 ][0-9]{3}){1,2})(?:[.,]0{1,2})?"
)
_FRACTION = re.compile(r"\d+[.,]\d\d?")
_THOUSANDS_SPACE = re.compile(r"(?<=\d) (?=\d{3}\b)")
_DURATION_PATTERN = re.compile(r"([0-9]{1,2}):([0-5][0-9]):([0-5][0-9])")
# As in x40 or 40-fach.
_MULTIPLICATION_SIGN = re.compile(r"^[x*\u00d7]|(?:[x\u00d7]|-?fach)$")
_DIRECT_METER = re.compile(r"dire[ck]t|direktmessung|none|keine?r?|ohne|aucun|sans")
_DAY_AND_MONTH = re.compile(r"(\d\d?)[/-](\d\d?)[/-]")
# A spreadsheet's day count, from 1990 to 2059. Its fraction is the time of day.
_DATE_SERIAL = re.compile(r"([0-9]{5})(?:[.,][0-9]+)?")
_DATE_SERIALS, _SERIAL_EPOCH = range(32_874, 58_441), date(1899, 12, 30)
_INTERVAL_PREFIX = re.compile(r"^(?:every|alle|jede[nr]?|tou(?:te)?s les|1 ?x|once) ")
_SECONDS_BY_INTERVAL_NAME = {
    name: seconds
    for seconds, names in {
        900: "quarter-hourly, viertelstundlich",
        1800: "half-hourly, halbstundlich",
        3600: "hourly, hour, stundlich, stuendlich, stunde, horaire, heures",
        86400: "daily, day, a day, taglich, taeglich, tag, quotidien, quotidienne, "
        "journalier, jours",
    }.items()
    for name in names.split(", ")
}


def looks_like_key(text: str) -> bool:
    """Return whether `text` resembles a key of 32 or of 16 digits."""
    return looks_like_aes_key(text) or contains_short_key(text)


def contains_short_key(text: str) -> bool:
    """Return whether `text` has 16 hex digits, as a PRIOS key does."""
    return bool(_SHORT_KEY.search(normalize_input(text[:_MAX_CELL_LENGTH])))


def looks_like_aes_key(text: str) -> bool:
    """Return whether `text` resembles an AES key with at most two typos.

    That is the case if 26 of 28 consecutive characters are hex digits.
    """
    letters = re.sub(
        r"0X|\\X|(?<=\w\w)H\b|[\W_]", "", normalize_input(text[:_MAX_CELL_LENGTH])
    )
    is_hex = [letter in "0123456789ABCDEF" for letter in letters]
    return any(
        sum(is_hex[start : start + 28]) >= 26 for start in range(len(letters) - 25)
    )


def format_cell_for_error(text: str) -> str:
    """Return `text` truncated for an error message, or masked if it is a key."""
    if looks_like_key(text):
        return "•" * 8
    return text if len(text) <= _MAX_QUOTED_LENGTH else f"{text[:_MAX_QUOTED_LENGTH]}…"


def is_scientific_notation(text: str) -> bool:
    """Return whether `text` is a number that a spreadsheet rounded, as 6.30E+07."""
    return len(text) <= _MAX_QUOTED_LENGTH and bool(
        _SCIENTIFIC_NOTATION.fullmatch(normalize_input(text))
    )


def try_parse_address(text: str) -> ListedAddress | None:
    """Return the address in `text`, or None.

    A bare number is an ID. A primary address needs its label, as in "address 5".
    """
    if len(text) > _MAX_QUOTED_LENGTH or is_scientific_notation(text):
        return None
    text = normalize_input(text).lstrip("'")
    if match := _FORMATTED_INTEGER.fullmatch(text):
        text = re.sub(r"\D", "", match[1]).zfill(8)
    with suppress(AddressError):
        return None if _FRACTION.fullmatch(text) else parse_address(text)
    return None


def parse_id_cell(text: str) -> ListedAddress:
    """Return the address in `text`, or raise ServiceValidationError."""
    if is_scientific_notation(text):
        raise create_validation_error("list_rounded_id", format_cell_for_error(text))
    if (address := try_parse_address(text)) is None:
        raise create_validation_error(
            "list_invalid_id" if text else "list_no_id", format_cell_for_error(text)
        )
    return address


def parse_name_cell(text: str) -> str:
    """Return `text` if it is a valid meter or area name, or else raise."""
    if looks_like_key(text):
        raise create_validation_error("list_misplaced_key", "")
    if REPLACEMENT_CHARACTER in text:
        raise create_validation_error("list_garbled", format_cell_for_error(text))
    if len(text) > _MAX_CELL_LENGTH:
        raise create_validation_error(
            "list_long_name", format_cell_for_error(text), limit=_MAX_CELL_LENGTH
        )
    return text


def parse_interval_cell(text: str, unit_seconds: int) -> int:
    """Return the interval `text` in seconds. `unit_seconds` scales a bare number."""
    folded = _INTERVAL_PREFIX.sub("", fold_text(text[:_MAX_CELL_LENGTH]))
    seconds = _SECONDS_BY_INTERVAL_NAME.get(folded, -1)
    ungrouped = _THOUSANDS_SPACE.sub("", folded)
    if duration := _DURATION_PATTERN.fullmatch(text):
        seconds = int(duration[1]) * 3600 + int(duration[2]) * 60 + int(duration[3])
    elif len(folded) <= 20 and (
        quantity := parse_quantity(ungrouped, SECONDS_PER_UNIT)
    ):
        number = quantity[0] * (1 if quantity[1] else unit_seconds)
        seconds = -1 if number % 1 else int(number)
    if seconds and not MIN_INTERVAL <= seconds <= MAX_INTERVAL:
        raise create_validation_error(
            "list_invalid_interval", format_cell_for_error(text), low=MIN_INTERVAL
        )
    return seconds


def parse_key_cell(text: str) -> str:
    """Return the key in `text` as 32 or 16 hex digits, or else raise."""
    try:
        return parse_key(text[:_MAX_CELL_LENGTH])
    except HexError:
        raise create_validation_error("list_invalid_key", "") from None


def parse_ratio_cell(text: str) -> Decimal:
    """Return the transformer ratio in `text`, such as 200/5 or 40, or else raise."""
    folded = _MULTIPLICATION_SIGN.sub("", fold_text(text[:_MAX_CELL_LENGTH]))
    if ratio := parse_ratio("1" if _DIRECT_METER.fullmatch(folded) else folded, "a"):
        return ratio
    raise create_validation_error("list_invalid_ratio", format_cell_for_error(text))


def parse_role_cell(text: str) -> MeterRole:
    """Return the role that `text` names, or else raise."""
    if role := identify_role(text[:_MAX_CELL_LENGTH]):
        return role
    raise create_validation_error("list_invalid_role", format_cell_for_error(text))


def is_day_first(column: Iterable[str]) -> bool | None:
    """Return whether the dates in `column` put the day first.

    Return None if no date shows the order, or if both orders occur.
    """
    orders = {
        int(match[1]) > 12
        for match in map(_DAY_AND_MONTH.match, column)
        if match and max(map(int, match.groups())) > 12
    }
    return orders.pop() if len(orders) == 1 else None


def parse_expiry_cell(text: str, *, day_first: bool | None) -> date:
    """Return the calibration expiry date in `text`, in the order `day_first`."""
    return _parse_period_cell(text, day_first=day_first)[1]


def parse_valid_from_cell(text: str, *, day_first: bool | None) -> date:
    """Return the first day of the period in `text`. Raise if it is in the future."""
    if (day := _parse_period_cell(text, day_first=day_first)[0]) > dt_util.now().date():
        raise create_validation_error("list_future_date", format_cell_for_error(text))
    return day


def _parse_period_cell(text: str, *, day_first: bool | None) -> tuple[date, date]:
    truncated = text[:_MAX_QUOTED_LENGTH]
    if (serial := _DATE_SERIAL.fullmatch(text)) and int(serial[1]) in _DATE_SERIALS:
        day = _SERIAL_EPOCH + timedelta(days=int(serial[1]))
        return day, day
    if period := parse_date_range(truncated, day_first=day_first):
        return period
    is_ambiguous = parse_date_range(truncated, day_first=True)
    raise create_validation_error(
        "list_unclear_date" if is_ambiguous else "list_invalid_date",
        format_cell_for_error(text),
    )
