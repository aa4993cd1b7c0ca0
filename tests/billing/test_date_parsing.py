"""Parsing of the date formats that users enter."""

from datetime import date

import pytest

from custom_components.mbus.registry.input_parsing import parse_expiry_date

YEAR_END_INPUTS = (
    "2029|2029.0|12/2029|12.2029|2029-12|Dez 2029|Dec-29|31.12.2029|31.12.29|"
    "31. 12. 2029|2029-12-31|2029-12-31 00:00:00|2029-12-31T00:00:00+01:00|"
    "2029/12/31|31/12/2029|12/31/2029|12/31/29 12:00 AM|31-12-2029|31 Dec 2029|"
    "December 31, 2029|December 31st, 2029|31. Dezember 2029|31 décembre 2029|"
    "31 déc. 2029|31-Dec-29|20291231|12.31.2029"
)


@pytest.mark.parametrize("text", YEAR_END_INPUTS.split("|"))
def test_equivalent_date_formats(text):
    assert parse_expiry_date(text) == date(2029, 12, 31)


@pytest.mark.parametrize(
    ("text", "day_first", "expected"),
    [
        ("02/2028", None, date(2028, 2, 29)),
        ("März 2029", None, date(2029, 3, 31)),
        ("01.02.2029", None, date(2029, 2, 1)),
        ("02/02/2029", None, date(2029, 2, 2)),
        ("01/02/2029", None, None),
        ("01/02/2029", True, date(2029, 2, 1)),
        ("01/02/2029", False, date(2029, 1, 2)),
        ("12/31/2029", True, date(2029, 12, 31)),
    ],
)
def test_order_of_day_and_month(text, day_first, expected):
    assert parse_expiry_date(text, day_first=day_first) == expected


@pytest.mark.parametrize(
    "text",
    ["", "soon", "1989", "2101", "29", "47483", "31.02.2029", "13/2029", "jui 2029"],
)
def test_invalid_date_returns_none(text):
    assert parse_expiry_date(text) is None
