"""How an error message names the time of a reading."""

from datetime import datetime

import pytest

from custom_components.mbus.registry.translations import Translations


@pytest.mark.parametrize(
    ("iso_time", "expected"),
    [
        ("2027-02-11T00:00:00+01:00", "10.02.2027"),
        ("2027-02-10T23:59:59.999+01:00", "10.02.2027"),
        ("2027-03-29T00:00:00+02:00", "28.03.2027"),
        ("2027-02-11T00:01:00+01:00", "11.02.2027 00:01"),
        ("2027-02-10T23:59:00+01:00", "10.02.2027 23:59"),
        ("2027-02-11T00:00:00+00:00", "11.02.2027 01:00"),
    ],
)
async def test_reading_at_the_end_of_a_day_has_only_its_date(
    hass, home, iso_time, expected
):
    await hass.config.async_set_time_zone("Europe/Berlin")
    translations = await Translations.async_load(hass, "de")
    timestamp = datetime.fromisoformat(iso_time).timestamp()
    assert translations.format_reading_time(timestamp) == expected
