"""The `get_readings` action: each meter's registers, now and at a given time."""

from datetime import date, datetime
from decimal import Decimal

from homeassistant.core import Context
from homeassistant.exceptions import ServiceValidationError
from homeassistant.util import dt as dt_util
import pytest

from simulator import ALD1, ALE3, DeltaMeter
from tests.telegrams import HEAT
from tests.totals.register_meter import RegisterMeter, add_meter_with_statistics

from .conftest import BERLIN, MONTH_END_READINGS, create_heat_meter, unload_until


async def get_meter_readings(home, timestamp=None):
    return (await home.call_action("get_readings", response=True, at=timestamp))[
        "meters"
    ]


def find_reading(meter, key="energy", section="readings"):
    matches = [
        (reading["value"], reading["source"])
        for reading in meter[section]
        if reading["key"] == key
    ]
    return matches[0] if matches else None


async def test_current_readings_need_no_recorder_or_readout(home):
    await home.add_bus(meter := ALE3("11111111", 1))
    readout_count = meter.readouts
    (entry,) = await get_meter_readings(home)
    assert meter.readouts == readout_count
    assert (entry["id"], entry["name"]) == ("11111111", home.get_subentry(meter).title)
    first = next(
        reading for reading in entry["readings"] if reading["key"] == "energy_tariff_1"
    )
    age = dt_util.now() - datetime.fromisoformat(first.pop("time"))
    assert 0 < age.total_seconds() < 30
    assert first == {
        "key": "energy_tariff_1",
        "name": "Energy tariff 1",
        "value": 12345.67,
        "unit": "kWh",
        "source": "current",
    }
    assert find_reading(entry) == (float(sum(meter.totals.values())), "current")
    assert find_reading((await get_meter_readings(home, "2027-01-01"))[0]) is None
    meter.silent = True
    await home.wait(200)
    assert find_reading((await get_meter_readings(home))[0], "energy_tariff_1") == (
        12345.67,
        "recorded",
    )


async def test_stored_value_is_returned_for_its_date(berlin_home, heat_meter):
    heat_meter.silent = True
    await berlin_home.reload()
    for timestamp in (
        "2026-12-31",
        date(2026, 12, 31),
        " 20261231 ",
        "2027-01-01 00:00:00",
        "2026-12-31T23:59:59",
        "2026-12-31T23:00:00Z",
    ):
        (entry,) = await get_meter_readings(berlin_home, timestamp)
        assert find_reading(entry) == (13900, "stored")
        assert entry["readings"][0]["time"] == "2027-01-01T00:00:00+01:00"
    for timestamp in ("2026-12-30", "2027-01-01", "2026-12-31 12:00"):
        assert (await get_meter_readings(berlin_home, timestamp))[0]["readings"] == []
    for timestamp in ("", "2027-10-15"):
        assert find_reading((await get_meter_readings(berlin_home, timestamp))[0]) == (
            23456,
            "current",
        )


async def test_stored_value_is_returned_after_the_meter_drops_it(
    berlin_home, heat_meter
):
    heat_meter.months = {date(2027, 9, 30): Decimal(22500)}
    await berlin_home.read_meter(heat_meter)
    assert find_reading((await get_meter_readings(berlin_home, "2026-12-31"))[0]) == (
        13900,
        "stored",
    )


async def test_stored_value_in_unpolled_telegram_is_read_once(
    berlin_home, hass, hass_read_only_user
):
    await berlin_home.add_bus(meter := create_heat_meter(month_end_readings={}))
    await berlin_home.configure_meter(meter, advanced={"first_telegram_only": True})
    meter.months = MONTH_END_READINGS
    await berlin_home.read_meter(meter)
    readout_count = meter.readouts
    data = {"config_entry_id": berlin_home.entry.entry_id, "at": "2026-12-31"}
    read_only_context = Context(user_id=hass_read_only_user.id)
    await hass.services.async_call(
        "mbus", "get_readings", data, True, read_only_context, None, True
    )
    assert meter.readouts == readout_count
    for _ in range(2):
        assert find_reading(
            (await get_meter_readings(berlin_home, "2026-12-31"))[0]
        ) == (13900, "stored")
    assert meter.readouts == readout_count + 1


@pytest.mark.parametrize(
    ("timestamp", "error"),
    [
        ("31.12.2026", "invalid_time"),
        ("2026-02-30", "invalid_time"),
        ("0001-01-01", "invalid_time"),
        ("9999-12-31", "invalid_time"),
        ("2027-10-16", "future_time"),
    ],
)
async def test_invalid_time_raises_validation_error(home, timestamp, error):
    await home.add_bus(method="none")
    with pytest.raises(ServiceValidationError) as exc_info:
        await get_meter_readings(home, timestamp)
    assert exc_info.value.translation_key == error


async def test_recorded_reading_is_the_unscaled_register(berlin_home):
    home = berlin_home
    await home.add_bus(meter := DeltaMeter("11111111", 1))
    transformers = {"current_ratio": "40", "scale_energy": True}
    await home.configure_meter(meter, interval=900, transformers=transformers)
    await home.wait(60)
    meter.consume(1)
    expected = float(sum(meter.totals.values()))
    await home.wait(2400)
    meter.consume(1)
    await home.wait(3600)
    (entry,) = await get_meter_readings(home, "2027-10-15 11:00")
    assert find_reading(entry) == (expected, "recorded")
    await unload_until(home, 2027, 11, 20)
    await home.purge_recorder()
    (entry,) = await get_meter_readings(home, "2027-10-15 11:00")
    assert find_reading(entry) == (expected, "recorded")
    # Polls come a few seconds before the hour.
    assert entry["readings"][0]["time"].startswith("2027-10-15T10:59:5")
    for timestamp in ("2027-10-14", "2027-10-31"):
        assert (await get_meter_readings(home, timestamp))[0]["readings"] == []


async def test_replacement_is_listed_as_two_meters(berlin_home):
    home = berlin_home
    await home.add_bus(old := ALD1("11111111", 1))
    await home.wait(600)
    before = dt_util.now(BERLIN)
    old.consume("0.1")
    await home.wait(100)
    new = ALD1("22222222", 1)
    new.totals[1] = Decimal(5)
    await home.swap_meter(new)
    await (await home.open_repair("other_meter")).choose("replace")
    new.consume("0.1")
    await home.wait(100)
    after = dt_util.now(BERLIN)
    new.consume("0.1")
    await home.wait(100)

    first, second = await get_meter_readings(home, before)
    assert (first["id"], find_reading(first)) == ("11111111", (1234.56, "recorded"))
    assert find_reading(first, section="last_readings") == (1234.66, "recorded")
    assert (second["id"], second["readings"]) == ("22222222", [])
    assert find_reading(second, section="first_readings") == (5, "recorded")
    for timestamp, expected in ((after, (5.1, "recorded")), (None, (5.2, "current"))):
        first, second = await get_meter_readings(home, timestamp)
        assert (first["id"], first["in_place"], find_reading(first)) == (
            new.id,
            True,
            expected,
        )
        assert (second["id"], find_reading(second)) == (old.id, (1234.66, "recorded"))


async def play_register_values(home, meter, counts, seconds):
    """Send each of `counts` for `seconds`, and return the end time of each period."""
    timestamps = []
    for count in counts:
        meter.set_registers(count)
        await home.wait(seconds)
        timestamps.append(dt_util.now().isoformat())
    return timestamps


@pytest.mark.parametrize(
    "false_counts",
    [(0, 0, 200), (100, 100, 110)],
    ids=["zeros", "values that it once had"],
)
async def test_false_values_before_a_reversion_are_not_returned(
    berlin_home, false_counts
):
    await add_meter_with_statistics(
        berlin_home, meter := RegisterMeter("0406", HEAT, 50)
    )
    await play_register_values(berlin_home, meter, range(100, 301, 25), 900)
    timestamps = await play_register_values(
        berlin_home, meter, (*false_counts, 310), 900
    )
    await (await berlin_home.open_repair("total_fell")).submit(answer="returned")
    values = [
        find_reading((await get_meter_readings(berlin_home, timestamp))[0])[0]
        for timestamp in timestamps[:3]
    ]
    assert values == [300] * 3
    assert find_reading((await get_meter_readings(berlin_home))[0]) == (310, "current")


@pytest.mark.parametrize(
    ("old", "new", "counts", "expected"),
    [
        ("0406", "040E", (30_000, 30_100, 30_000), 30),
        ("040E", "0406", (8000, 8030, 8000), 8000),
    ],
    ids=["GJ after kWh", "kWh after GJ"],
)
async def test_false_increase_of_successor_in_another_unit_is_not_returned(
    berlin_home, old, new, counts, expected
):
    await add_meter_with_statistics(berlin_home, RegisterMeter(old, HEAT, 5000))
    meter = RegisterMeter(new, HEAT, counts[0])
    meter.id = "22222222"
    await berlin_home.swap_meter(meter, 3600)
    await (await berlin_home.open_repair("other_meter")).choose("replace")
    timestamps = await play_register_values(berlin_home, meter, counts, 900)
    await berlin_home.wait(3600)
    for timestamp in timestamps:
        (reading,) = (await get_meter_readings(berlin_home, timestamp))[0]["readings"]
        age = datetime.fromisoformat(timestamp) - datetime.fromisoformat(
            reading["time"]
        )
        assert (reading["value"], age.total_seconds() < 1900) == (expected, True)


async def test_false_increase_that_is_soon_exceeded_is_not_returned(berlin_home):
    await add_meter_with_statistics(
        berlin_home, meter := RegisterMeter("0406", HEAT, 300)
    )
    timestamps = await play_register_values(berlin_home, meter, (330, 310, 340), 900)
    values = [
        find_reading((await get_meter_readings(berlin_home, timestamp))[0])[0]
        for timestamp in timestamps
    ]
    assert values == [300, 300, 340]


async def test_false_zeros_of_a_new_meter_are_not_returned(
    berlin_home,
):
    await add_meter_with_statistics(
        berlin_home, meter := RegisterMeter("0406", HEAT, 0)
    )
    start_time = dt_util.now()
    timestamps = await play_register_values(berlin_home, meter, (5, 0, 0, 0, 0, 6), 900)
    for timestamp in timestamps[:-1]:
        (reading,) = (await get_meter_readings(berlin_home, timestamp))[0]["readings"]
        was_zero = datetime.fromisoformat(reading["time"]) < start_time
        assert reading["value"] == (0 if was_zero else 5)
    assert find_reading((await get_meter_readings(berlin_home))[0]) == (6, "current")


async def test_false_increase_from_constant_zero_is_not_returned(berlin_home):
    await add_meter_with_statistics(
        berlin_home, meter := RegisterMeter("0406", HEAT, 0)
    )
    timestamps = await play_register_values(berlin_home, meter, (5, 0, 0, 0, 0), 900)
    for timestamp in (None, *timestamps):
        assert find_reading((await get_meter_readings(berlin_home, timestamp))[0]) == (
            0,
            "recorded",
        )


async def test_tariff_sum_is_omitted_while_one_tariff_is_held(berlin_home):
    await add_meter_with_statistics(berlin_home, meter := ALE3("11111111", 1))
    meter.totals[1] += 50_000
    await berlin_home.wait(7200)
    (entry,) = await get_meter_readings(berlin_home, dt_util.now().isoformat())
    assert find_reading(entry, "energy_tariff_2") == (2345.78, "current")
    assert find_reading(entry) is None
