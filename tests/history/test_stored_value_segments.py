"""The projection of stored values onto a total's segments."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from custom_components.mbus.history.events import RegisterScaling
from custom_components.mbus.history.readings import (
    DisplayReading,
    ReadingSource,
    RegisterReadings,
)
from custom_components.mbus.history.register_history import RegisterHistory
from custom_components.mbus.mbuslib import (
    Measurand,
    MeasurandKind,
    Quantity,
    RejectionReason,
)
from custom_components.mbus.totals.segment import Sample, Scale, Segment, SegmentCause
from custom_components.mbus.totals.total import Total

ENERGY = Measurand(
    key="energy",
    quantity=Quantity.ENERGY,
    name="energy",
    unit="kWh",
    kind=MeasurandKind.LIFETIME,
)
SCALING = RegisterScaling(Decimal(1), "kWh", rollover_moduli=(Decimal(1000),))
DAY = 86400


def make_sample(value, day):
    return Sample(Decimal(value), day * DAY)


def make_segment(meter, cause, first, last, factor, offset):
    ends = make_sample(*first), make_sample(*last)
    return Segment(meter, cause, *ends, Scale(Decimal(factor)), Decimal(offset))


def build_register(total, meter, stored_samples, ratio=1, tariffs=()):
    """Return the history of a meter that was read at the end of its last segment."""
    last = [s.last for s in total.segments if s.physical_id == meter][-1]
    readings = RegisterReadings(
        [] if tariffs else [DisplayReading(last.timestamp, last.value, SCALING)],
        stored_values={
            datetime.fromtimestamp(timestamp, UTC).replace(tzinfo=None): DisplayReading(
                0, value, SCALING, ReadingSource.STORED
            )
            for value, timestamp in stored_samples
        },
    )
    return RegisterHistory(
        ENERGY, meter, total, readings, [(0, Decimal(ratio))], UTC, tariffs
    )


def get_sensor_values(register):
    return [register.get_sensor_value(stored) for stored in register.stored_readings]


# A ratio of 2, a rollover at 1000 during a gap, a new ratio, a reset, a new meter.
TOTAL = Total(
    (
        make_segment("a", SegmentCause.NEW_METER, (900, 10), (950, 20), 2, 0),
        make_segment("a", SegmentCause.ROLLOVER, (-50, 20), (50, 40), 2, 2000),
        make_segment("a", SegmentCause.SCALE_CHANGE, (50, 40), (70, 50), 5, 1850),
        make_segment("a", SegmentCause.RESET, (0, 60), (10, 70), 5, 2200),
        make_segment("b", SegmentCause.NEW_METER, (500, 80), (600, 90), 1, 1750),
    )
)


@pytest.mark.parametrize(
    ("meter", "value", "day", "total"),
    [
        ("a", 800, 5, 1600),
        ("a", 920, 15, 1840),
        ("a", 990, 24, 1980),
        ("a", 10, 26, 2020),
        ("a", 60, 45, 2150),
        ("a", 5, 65, 2225),
        ("b", 550, 85, 2300),
        ("a", 960, 15, RejectionReason.NOT_RISING),
        ("a", 500, 25, RejectionReason.NOT_RISING),
        ("b", 400, 5, RejectionReason.OTHER_METER),
        ("b", 490, 75, RejectionReason.OTHER_METER),
        ("b", 600, 91, RejectionReason.WRONG_CLOCK),
    ],
)
def test_register_value_is_projected_to_sensor_value(meter, value, day, total):
    register = build_register(TOTAL, meter, [make_sample(value, day)], ratio=2)
    assert get_sensor_values(register) == [total]


def test_tariff_sum_has_only_dates_common_to_all_tariffs():
    def build_tariff(value, *stored):
        segment = make_segment(
            "a", SegmentCause.NEW_METER, (value, 9), (value, 9), 2, 0
        )
        samples = [make_sample(number, day) for day, number in stored]
        return build_register(Total((segment,)), "a", samples, ratio=2)

    total = Total(
        (make_segment("a", SegmentCause.NEW_METER, (220, 9), (220, 9), 1, 0),)
    )
    tariffs = (
        build_tariff(100, (2, 70), (3, 80), (4, 90)),
        build_tariff(10, (2, 7), (4, 9)),
    )
    register = build_register(total, "a", [], ratio=2, tariffs=tariffs)
    assert [reading.value for reading in register.stored_readings] == [77, 99]
    assert get_sensor_values(register) == [154, 198]
