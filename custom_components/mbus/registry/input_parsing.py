"""Parsing of quantities and dates that users enter in English, German or French."""

from calendar import monthrange
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from decimal import Decimal
import re
from typing import Any
import unicodedata

from ..mbuslib import MAX_INPUT_LENGTH, parse_number

_NUMBER = r"([0-9]+(?:[.,][0-9]+)?|[.,][0-9]+)"
_QUANTITY = re.compile(rf"\+?{_NUMBER} ?([^\W\d]*)\.?")
SECONDS_PER_UNIT = {
    **dict.fromkeys(("s", "sec", "sek", "seconds", "sekunden", "secondes"), 1),
    **dict.fromkeys(("min", "minute", "minutes", "minuten"), 60),
    **dict.fromkeys(("h", "std", "hour", "hours", "stunde", "stunden", "heure"), 3600),
    **dict.fromkeys(("d", "day", "tag", "j", "jour"), 86400),
}
# In English, German and French. A prefix also matches, such as "Dez".
_MONTH_NAMES = (
    "january januar janner janvier",
    "february februar fevrier",
    "march marz maerz mrz mars",
    "april avril",
    "may mai",
    "june juni juin",
    "july juli juillet",
    "august aout",
    "september septembre",
    "october oktober octobre",
    "november novembre",
    "december dezember decembre",
)
_MIN_RATIO, _MAX_RATIO = Decimal("0.001"), 100_000
_VALID_YEARS = range(1990, 2101)
# A time of day, an ordinal's ending, or the fraction that a spreadsheet gives a year.
_IGNORED_DATE_PARTS = re.compile(
    r"[t, ]+\d\d?:\d\d[\d:.+ -]*(?:z|[ap]m)?$"
    r"|(?<=\d)(?:st|nd|rd|th|er)\b|(?<=^\d{4})[.,]0+$"
)


def parse_quantity(text: str, units: Mapping[str, Any]) -> tuple[Decimal, str] | None:
    """Return the number in `text` times its factor in `units`, and the unit's name.

    Return None if `text` is invalid or ambiguous: "1.500" is 1.5 or 1500.
    """
    match = _QUANTITY.fullmatch(" ".join(text.lower().split()))
    if not match or match[2] not in ("", *units):
        return None
    values = parse_number(match[1])
    return (values[0] * units.get(match[2], 1), match[2]) if len(values) == 1 else None


def parse_ratio(text: str, unit: str) -> Decimal | None:
    """Return the transformer ratio in `text`, such as 40 or 200/5 A for `unit` "a".

    Return None if `text` is invalid or ambiguous.
    """
    units = {unit: 1, f"k{unit}": 1000, f"m{unit}": Decimal("0.001")}
    sides = re.split("[/:\u2044]", unicodedata.normalize("NFKC", text))
    match [parse_quantity(side, units) for side in sides]:
        case [(number, "")]:
            return round_ratio(number)
        case [(primary, primary_unit), (secondary, secondary_unit)]:
            # In 10/0.1 kV, one unit stands for both sides.
            if not primary_unit and secondary_unit.startswith("k"):
                primary *= 1000
            elif (
                bool(primary_unit) != bool(secondary_unit)
                and len(primary_unit or secondary_unit) > 1
            ):
                return None
            # A ratio such as 5/200 may have its sides swapped by mistake.
            if 0 < secondary <= primary:
                return round_ratio(primary / secondary)
    return None


def round_ratio(ratio: Decimal) -> Decimal | None:
    """Return `ratio` with at most six decimals, or None if it is out of range."""
    if not _MIN_RATIO <= ratio <= _MAX_RATIO:
        return None
    return Decimal(f"{round(ratio, 6).normalize():f}")


def fold_text(text: str) -> str:
    """Return `text` in lower case without accents: "Décembre" gives "decembre"."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(
        char for char in letters if unicodedata.category(char) not in ("Mn", "Cf")
    )


def parse_expiry_date(text: str, *, day_first: bool | None = None) -> date | None:
    """Return the last day of the period that `parse_date_range` finds in `text`."""
    period = parse_date_range(text, day_first=day_first)
    return period[1] if period else None


def parse_start_date(text: str, *, day_first: bool | None = None) -> date | None:
    """Return the first day of the period that `parse_date_range` finds in `text`."""
    period = parse_date_range(text, day_first=day_first)
    return period[0] if period else None


def parse_date_range(text: str, *, day_first: bool | None) -> tuple[date, date] | None:
    """Return the first and last day of the year, month or day in `text`.

    `day_first` resolves dates such as 01/02/2029. Return None if `text` is invalid or
    remains ambiguous.
    """
    if len(text) > MAX_INPUT_LENGTH:
        return None
    text = _IGNORED_DATE_PARTS.sub("", fold_text(text).strip())
    if not re.fullmatch(r"[a-z0-9][a-z0-9\s.,/-]{3,40}", text):
        return None
    # Only day-first locales separate with points.
    order = True if "." in text else day_first
    # 12/31/2029 has one meaning, whichever order was expected.
    periods = _get_possible_periods(text, order) or _get_possible_periods(text, None)
    return periods.pop() if len(periods) == 1 else None


def _get_possible_periods(text: str, day_first: bool | None) -> set[tuple[date, date]]:
    """Return each valid period that `text` can mean in the order `day_first`."""
    periods = set()
    for year_text, month, day in _split_date(text, day_first):
        year = int(year_text) + 2000 * (len(year_text) == 2)
        with suppress(ValueError):
            if year in _VALID_YEARS:
                first = date(year, int(month or 1), int(day or 1))
                last_month = int(month or 12)
                last_day = int(day or monthrange(year, last_month)[1])
                periods.add((first, date(year, last_month, last_day)))
    return periods


def _split_date(text: str, day_first: bool | None) -> list[tuple[str, str, str]]:
    """Return each (year, month, day) that `text` can mean. A missing part is ""."""
    parts = re.findall(r"[a-z]+|[0-9]+", text)
    shape = "".join("M" if p.isalpha() else "Y" if len(p) > 2 else "n" for p in parts)
    parts = [_parse_month_name(part) if part.isalpha() else part for part in parts]
    if shape == "Y":
        return [(parts[0][:4], parts[0][4:6], parts[0][6:])] * (len(parts[0]) in (4, 8))
    # 12/30 is a month and a year, but 03/04 is as likely a day and a month.
    if shape == "nn" and int(parts[1]) > 12:
        shape = "Mn"
    numeric_orders = {True: ["dmy"], False: ["mdy"], None: ["dmy", "mdy"]}[day_first]
    orders = {
        **dict.fromkeys(("nY", "MY", "Mn"), ("my",)),
        **dict.fromkeys(("Yn", "YM"), ("ym",)),
        **dict.fromkeys(("Ynn", "YMn"), ("ymd",)),
        **dict.fromkeys(("nMY", "nMn"), ("dmy",)),
        **dict.fromkeys(("MnY", "Mnn"), ("mdy",)),
        **dict.fromkeys(("nnY", "nnn"), numeric_orders),
    }.get(shape, ())
    candidates = [dict(zip(order, parts, strict=True)) for order in orders]
    return [(fields["y"], fields["m"], fields.get("d", "")) for fields in candidates]


def _parse_month_name(month_name: str) -> str:
    """Return the number of the one month that starts with `month_name`, or "0"."""
    numbers = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if f" {month_name}" in f" {names}"
    ]
    return str(numbers[0]) if len(numbers) == 1 and len(month_name) > 2 else "0"
